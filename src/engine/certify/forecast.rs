//! What the verifier's rules will give for a plan, without running them.
//!
//! The engine's enclosure holds the value that its guesses give, with the error that the verifier
//! will prove from the same guesses by the same theorems. The verifier adds only its own rounding,
//! which is known in advance. A fault here could get a certificate rejected, and never a false one
//! accepted. Debug builds compare whenever the rules do run.

use malachite::base::num::arithmetic::traits::SaturatingSub;
use malachite::base::num::logic::traits::SignificantBits;
use malachite::{Natural, Rational};
use rug::Float;
use rug::float::Round;
use rug::integer::Order;

use super::vector::real_exponent;
use crate::basics::graph::Graph;
use crate::engine::enclose::Bounds;
use crate::engine::interval::Interval;
use crate::front::plan::{Ports, Target};
use crate::verifier;
use crate::verifier::enclose::Grid;
use crate::verifier::enclose::replay::Replay;
use crate::verifier::enclose::strides::Strides;
use crate::verifier::enclose::timed::TimedPhase;
use crate::verifier::enclose::truncation::{self, Truncation};
use crate::verifier::format::Stepping;
use crate::verifier::number::{CONVERSION, FLOOR, all_below, greatest, units};
use crate::verifier::rule::Checked;

/// The binary digits to which the guesses were cut, and the exponents of their greatest entries.
#[derive(Clone, Copy)]
pub struct Magnitudes {
    pub digits: i64,
    /// That of the ports and the solution.
    pub values: i64,
    pub lyapunov: i64,
    pub rounds: i64,
    pub biases: i64,
}

pub struct Forecast<'a> {
    pub grid: Grid<'a>,
    pub timed: &'a [Stepping],
    /// The engine used the same, so its enclosure has the probability of reaching the frontier.
    pub truncation: Option<&'a Truncation>,
    pub magnitudes: Magnitudes,
    pub known: &'a dyn Bounds,
}

/// The interval in whole units of `2^-bits`, rounded outward and widened by `slack` of them. No
/// value is negative.
pub fn widened(
    Interval { low, high }: Interval,
    bits: u64,
    slack: &Natural,
) -> Option<[Rational; 2]> {
    let in_units = |end: Float, round| {
        let (whole, _) = (end << bits as u32).to_integer_round(round)?;
        Some(Natural::from_owned_limbs_asc(whole.max(0.into()).to_digits(Order::Lsf)))
    };
    let low = in_units(low, Round::Down)?.saturating_sub(slack);
    let high = in_units(high, Round::Up)? + slack;
    Some([low, high].map(|end| Rational::from(end) >> bits))
}

impl Forecast<'_> {
    /// `None` where the verifier may prove less from the guesses than the engine did.
    pub fn bounds(&self) -> Checked<Option<verifier::Bounds>> {
        if self.known.witness().is_entrywise() {
            return Ok(None);
        }
        let Some(slack) = self.slack()? else { return Ok(None) };
        let starts = 0..self.grid.plan.starts.len();
        Ok(starts.map(|start| widened(self.known.at(start), self.grid.bits, &slack)).collect())
    }

    /// Whether what the rules gave lies within what was foreseen, if anything was.
    pub fn allows(&self, given: &verifier::Bounds) -> bool {
        let Ok(Some(foreseen)) = self.bounds() else { return true };
        foreseen.iter().zip(given).all(|([least, most], [low, high])| least <= low && high <= most)
    }

    /// At least `2^exponent`, in units.
    fn power(&self, exponent: i64) -> Natural {
        (self.grid.one() << exponent) + units(FLOOR)
    }

    /// The most by which the verifier's bounds can be wider than the engine's, on each side.
    fn slack(&self) -> Checked<Option<Natural>> {
        let plan = self.grid.plan;
        let Magnitudes { digits, values, lyapunov, rounds, biases } = self.magnitudes;
        let degree = plan.graphs().map(Graph::degree).max().unwrap_or(0);
        let is_unbounded = plan.phases.iter().any(|phase| phase.duration.is_none());
        let has_nodes = plan.starts.iter().any(|start| matches!(start, Target::Node(_)));
        // What writing a guess in fixed point changes it by.
        let cut = self.power(values.max(0) - digits);
        let slack = match &plan.ports {
            Ports::None if is_unbounded => {
                // The cut moves a drift by twice the exit rate, and the Lyapunov vector falls by a
                // quarter of that rate.
                let from_cut = (cut * Natural::from(2 + degree / 1024)) << (lyapunov + 4);
                self.timed_width()? + from_cut
            }
            Ports::None => self.timed_width()?,
            // The rounds fall by a half, less their own rounding.
            Ports::Restarts(_) if !is_unbounded => (self.timed_width()? + cut) << (rounds + 5),
            Ports::Averages(_) if !has_nodes => {
                let fastest = plan.rates.iter().map(real_exponent).fold(0, i64::max);
                let per_edge = self.power(biases.max(0) + fastest - digits);
                (per_edge * Natural::from(degree + 1)) << 3u8
            }
            _ => return Ok(None),
        };
        Ok(Some(slack))
    }

    /// The width that the timed phases add.
    fn timed_width(&self) -> Checked<Natural> {
        let grid = self.grid;
        let mut ceiling = grid.one() << self.magnitudes.values.max(0);
        let mut width = units(0);
        for (index, (phase, stepping)) in grid.plan.phases.iter().zip(self.timed).enumerate().rev()
        {
            let Some(mut timed) = TimedPhase::new(grid, phase) else { continue };
            if let Some(payoff) = &phase.payoff {
                ceiling += greatest(&all_below(&payoff.values, &grid.scale())?);
            }
            if let Some(truncation) = self.truncation
                && index == 0
            {
                let escape = effect(&timed.in_phase(&truncation.escape), grid.one(), stepping)?;
                width += truncation::loss(&timed, ceiling.clone(), escape.width)?;
                timed = timed.in_phase(&truncation.kept);
            }
            let own = effect(&timed, ceiling, stepping)?;
            ceiling = own.top;
            width += own.width + units(CONVERSION);
        }
        Ok(width)
    }
}

/// What the rule for a timed phase will find.
struct Effect {
    /// A bound on the values at the start of the phase.
    top: Natural,
    /// The width that the phase adds.
    width: Natural,
}

/// `ceiling` must bound the values at the end of the phase, and those of its exits.
fn effect(timed: &TimedPhase, ceiling: Natural, stepping: &Stepping) -> Checked<Effect> {
    if stepping.strides > 0 {
        let Strides { top, width, .. } = Strides::new(timed, ceiling, stepping)?;
        Ok(Effect { top, width })
    } else if stepping.squarings > 0 {
        effect_of_squaring(timed, ceiling, stepping)
    } else {
        let Replay { top, width, .. } = Replay::new(timed, ceiling, stepping)?;
        Ok(Effect { top, width })
    }
}

/// Each squaring doubles the deficit of the rows, and adds that times the greatest value to the
/// width of the constant.
fn effect_of_squaring(
    timed: &TimedPhase,
    ceiling: Natural,
    stepping: &Stepping,
) -> Checked<Effect> {
    let squarings = stepping.squarings;
    let replay = Replay::new(&timed.part(squarings)?, ceiling.clone(), stepping)?;
    let top = ((replay.top - &ceiling) << squarings) + ceiling;
    let deficit = (replay.width + units(2 * FLOOR)) * Natural::from(timed.phase.graph.len());
    let doublings = squarings + 1 + top.significant_bits() - timed.grid.bits;
    Ok(Effect { top, width: (deficit * Natural::from(squarings + 2)) << doublings })
}
