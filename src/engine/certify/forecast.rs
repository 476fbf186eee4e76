//! What the verifier's rules will give for a plan, without running them.
//!
//! The engine's enclosure holds the value that its guesses give, with the error that the verifier will prove from the
//! same guesses by the same theorems. The verifier adds only its own rounding, which is known in advance. A fault here
//! could get a certificate rejected, and never a false one accepted. Debug builds compare whenever the rules do run.

use malachite::base::num::arithmetic::traits::SaturatingSub;
use malachite::base::num::logic::traits::SignificantBits;
use malachite::{Natural, Rational};
use rug::Float;
use rug::float::Round;
use rug::integer::Order;

use super::enclosure::real_exponent;
use crate::basics::graph::Graph;
use crate::basics::number::Real;
use crate::engine::enclose::Bounds;
use crate::engine::interval::Interval;
use crate::front::plan::{Phase, Ports, Target};
use crate::verifier;
use crate::verifier::enclose::Grid;
use crate::verifier::enclose::near::Near;
use crate::verifier::enclose::replay::Replay;
use crate::verifier::enclose::strides::Strides;
use crate::verifier::format::Stepping;
use crate::verifier::number::{all_below, greatest, halved};
use crate::verifier::rule::Checked;

/// The binary digits to which the guesses were cut, and the exponents of their greatest entries.
#[derive(Clone, Copy)]
pub struct Doubts {
    pub digits: i64,
    /// That of the ports and the solution.
    pub top: i64,
    pub jumps: i64,
    pub rounds: i64,
    pub biases: i64,
}

pub struct Forecast<'a> {
    pub grid: Grid<'a>,
    pub timed: &'a [Stepping],
    /// The part of the first phase that the engine used too. Its enclosure has the chance of leaving it.
    pub near: Option<&'a Near<'a>>,
    pub doubts: Doubts,
    pub known: &'a dyn Bounds,
}

/// The interval in whole units of `2^-bits`, rounded outward and widened by `slack` of them. No value is negative.
pub fn widened(
    Interval { low, high }: Interval,
    bits: u64,
    slack: &Natural,
) -> Option<[Rational; 2]> {
    let units = |end: Float, round| {
        let (whole, _) = (end << bits as u32).to_integer_round(round)?;
        Some(Natural::from_owned_limbs_asc(whole.max(0.into()).to_digits(Order::Lsf)))
    };
    let ends = [units(low, Round::Down)?.saturating_sub(slack), units(high, Round::Up)? + slack];
    Some(ends.map(|end| Rational::from(end) >> bits))
}

impl Forecast<'_> {
    /// `None` where the verifier may prove less from the guesses than the engine did.
    pub fn bounds(&self) -> Checked<Option<verifier::Bounds>> {
        let Some(slack) = self.slack()? else { return Ok(None) };
        Ok((0..self.grid.plan.starts.len())
            .map(|start| widened(self.known.at(start), self.grid.bits, &slack))
            .collect())
    }

    /// Whether what the rules gave lies within what was foreseen, if anything was.
    pub fn allows(&self, given: &verifier::Bounds) -> bool {
        let holds = |([least, most], [low, high]): (&[Rational; 2], &[Rational; 2])| {
            least <= low && high <= most
        };
        self.bounds().ok().flatten().is_none_or(|bounds| bounds.iter().zip(given).all(holds))
    }

    /// At least `2^exponent`, in units.
    fn units(&self, exponent: i64) -> Natural {
        (self.grid.one() << exponent) + Natural::from(1u8)
    }

    fn slack(&self) -> Checked<Option<Natural>> {
        let (plan, Doubts { digits, top, jumps, rounds, biases }) = (self.grid.plan, self.doubts);
        let degree = plan.graphs().map(Graph::degree).max().unwrap_or(0);
        let is_unbounded = plan.phases.iter().any(|phase| phase.duration.is_none());
        let has_nodes = plan.starts.iter().any(|start| matches!(start, Target::Node(_)));
        let cut = self.units(top.max(0) - digits);
        Ok(match &plan.ports {
            // Cutting a guess moves its drift by twice the exit rate, of which the yardstick falls by a quarter.
            Ports::None if is_unbounded => Some(
                self.timed_width()? + ((cut * Natural::from(2 + degree / 1024)) << (jumps + 4)),
            ),
            Ports::None => Some(self.timed_width()?),
            // The rounds fall by a half, less their own rounding.
            Ports::Restarts(_) if !is_unbounded => {
                Some((self.timed_width()? + cut) << (rounds + 5))
            }
            Ports::Averages(_) if !has_nodes => {
                let fastest = plan.rates.iter().map(real_exponent).fold(0, i64::max);
                Some(
                    (self.units(biases.max(0) + fastest - digits) * Natural::from(degree + 1))
                        << 3u8,
                )
            }
            _ => None,
        })
    }

    /// The width that the timed phases add.
    fn timed_width(&self) -> Checked<Natural> {
        let (mut ceiling, mut width) =
            (self.grid.one() << self.doubts.top.max(0), Natural::default());
        for (index, (phase, way)) in self.grid.plan.phases.iter().zip(self.timed).enumerate().rev()
        {
            let Some(duration) = &phase.duration else { continue };
            let payoffs = phase.payoff.as_ref().map_or(&[][..], |payoff| &payoff.values);
            ceiling += greatest(&all_below(payoffs, &self.grid.scale())?);
            let near = self.near.filter(|_| index == 0);
            if let Some(near) = near {
                let (_, doubt) = self.phase(&near.leaving, duration, self.grid.one(), *way)?;
                width += near.loss(self.grid, duration, ceiling.clone(), doubt)?;
            }
            let (top, own) =
                self.phase(near.map_or(phase, |near| &near.inside), duration, ceiling, *way)?;
            (ceiling, width) = (top, width + own + Natural::from(2u8));
        }
        Ok(width)
    }

    /// A bound on the values of a phase, and the width that it adds.
    fn phase(
        &self,
        phase: &Phase,
        duration: &Real,
        ceiling: Natural,
        way: Stepping,
    ) -> Checked<(Natural, Natural)> {
        if way.strides > 0 {
            return Strides::new(self.grid, phase, duration, ceiling, way)
                .map(|strides| (strides.top, strides.width));
        }
        let replay =
            Replay::new(self.grid, phase, &halved(duration, way.squarings)?, ceiling.clone(), way)?;
        if way.squarings == 0 {
            return Ok((replay.top, replay.width));
        }
        // Each squaring doubles what the rows lack, and adds that times the greatest value to what the constant lacks.
        let top = ((replay.top - &ceiling) << way.squarings) + ceiling;
        let lack = (replay.width + Natural::from(2u8)) * Natural::from(phase.graph.len());
        let doublings = way.squarings + 1 + top.significant_bits() - self.grid.bits;
        Ok((top, (lack * Natural::from(way.squarings + 2)) << doublings))
    }
}
