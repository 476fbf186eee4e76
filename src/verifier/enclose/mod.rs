//! The rules that enclose the values of a plan, in natural numbers that count units of `2^-bits`.

mod extrapolation;
mod linear;
pub mod near;
pub mod poisson;
pub mod replay;
mod squaring;
pub mod strides;

use malachite::base::num::arithmetic::traits::{AbsDiff, DivRound, SaturatingSub};
use malachite::base::rounding_modes::RoundingMode::Ceiling;
use malachite::{Natural, Rational};

use super::Bounds;
use super::format::{PlanEvidence, Stepping, Vector};
use super::number::{admitted, greatest, power_of_two, reserve, weights_below};
use super::rule::{Checked, Rule};
use crate::basics::budget::Budget;
use crate::basics::number::Real;
use crate::front::plan::{Phase, Plan, Ports, Target};
use near::Near;
use replay::Replay;
use strides::Strides;

/// A plan, and the unit in which its values are counted.
#[derive(Clone, Copy)]
pub struct Grid<'a> {
    pub plan: &'a Plan,
    pub bits: u64,
    pub budget: &'a Budget,
}

/// Each value lies between its entry of `lows` and that plus `width`.
#[derive(Default)]
pub struct Band {
    lows: Vec<Natural>,
    width: Natural,
}

/// What the ends of a run are taken to be worth.
#[derive(Default)]
pub struct Exits {
    ports: Vec<Natural>,
    accept: Natural,
    reject: Natural,
}

impl Exits {
    fn value<'a>(&'a self, target: Target, nodes: &'a [Natural]) -> &'a Natural {
        match target {
            Target::Node(node) => &nodes[node as usize],
            Target::Port(port) => &self.ports[port as usize],
            Target::Accept => &self.accept,
            Target::Reject => &self.reject,
        }
    }

    fn greatest(&self) -> Natural {
        greatest(self.ports.iter().chain([&self.accept]))
    }
}

impl Band {
    /// The farthest that any value can be from its guess.
    fn distance(&self, guesses: &[Natural]) -> Natural {
        let farthest = |(low, guess): (&Natural, &Natural)| {
            low.abs_diff(guess).max((low + &self.width).abs_diff(guess))
        };
        self.lows.iter().zip(guesses).map(farthest).max().unwrap_or_default()
    }
}

/// Encloses the value of each start.
///
/// The phases are evaluated as if each port were worth its guess. A run ends at no more than one port, so the starts
/// are then off by no more than the guesses are.
pub fn enclose(plan: &Plan, evidence: &PlanEvidence, budget: &Budget) -> Checked<Bounds> {
    let grid = Grid { plan, bits: admitted(evidence.bits)?, budget };
    reserve(plan.size() + plan.starts.len(), 2 * grid.bits)?;
    let (restarts, classes) = match &plan.ports {
        Ports::None => (&[][..], &[][..]),
        Ports::Restarts(nodes) => (&nodes[..], &[][..]),
        Ports::Averages(classes) => (&[][..], &classes[..]),
    };
    let exits = Exits {
        ports: evidence.ports.read(restarts.len() + classes.len())?,
        accept: grid.one(),
        ..Exits::default()
    };
    let starts = plan
        .starts
        .iter()
        .filter_map(|start| if let Target::Node(node) = start { Some(*node) } else { None });
    let watched: Vec<u32> = restarts.iter().copied().chain(starts).collect();
    let mut band = grid.pass(evidence, &exits, &evidence.solution, &watched)?;
    let mut lows = band.lows.split_off(restarts.len()).into_iter();

    let averages = linear::averages(grid, classes, &evidence.biases)?;
    let error = if restarts.is_empty() {
        let ends = averages
            .iter()
            .zip(&exits.ports)
            .flat_map(|(ends, guess)| ends.iter().map(move |end| end.abs_diff(guess)));
        ends.max().unwrap_or_default()
    } else {
        grid.restarts(evidence, restarts, band.distance(&exits.ports))?
    };
    let bounds = |start: &Target| match start {
        Target::Port(port) if restarts.is_empty() => averages[*port as usize].clone(),
        Target::Node(_) | Target::Port(_) => {
            let low = if let Target::Port(port) = start {
                Some(exits.ports[*port as usize].clone())
            } else {
                lows.next()
            };
            let low = low.unwrap_or_default();
            [(&low).saturating_sub(&error), low + &band.width + &error]
        }
        end => [0; 2].map(|_| exits.value(*end, &[]).clone()),
    };
    Ok(plan
        .starts
        .iter()
        .map(bounds)
        .map(|ends| ends.map(|end| Rational::from(end) >> grid.bits))
        .collect())
}

impl Grid<'_> {
    pub fn one(&self) -> Natural {
        Natural::from(1u8) << self.bits
    }

    /// Turns a number into units.
    pub fn scale(&self) -> Rational {
        power_of_two(self.bits as i64)
    }

    /// Encloses the values of some nodes of the first phase, from the last phase backwards.
    ///
    /// A phase takes means of the values at its end, so it hands on their uncertainty without enlarging it.
    fn pass(
        self,
        evidence: &PlanEvidence,
        exits: &Exits,
        solution: &Vector,
        watched: &[u32],
    ) -> Checked<Band> {
        let mut later = Band::default();
        for (index, phase) in self.plan.phases.iter().enumerate().rev() {
            let size = phase.graph.len();
            let wanted = if index == 0 { watched.to_vec() } else { (0..size as u32).collect() };
            let Some(duration) = &phase.duration else {
                later = linear::unbounded(
                    self,
                    phase,
                    exits,
                    [solution, &evidence.yardstick],
                    &wanted,
                )?;
                continue;
            };
            let stepping = evidence
                .timed
                .get(index)
                .ok_or_else(|| Rule::Format.broken("a timed phase has no entry"))?;
            let mut last = weights_below(phase.payoff.as_ref(), &self.scale(), size)?;
            last.iter_mut()
                .zip(&phase.onward)
                .for_each(|(last, next)| *last += exits.value(*next, &later.lows));
            let band = match evidence.near.as_ref().filter(|_| index == 0) {
                Some(gaps) => Near::new(phase, gaps)?.run(
                    self,
                    (duration, *stepping),
                    (last, exits),
                    &wanted,
                )?,
                None => self.timed(phase, (duration, *stepping), (last, exits), &wanted)?,
            };
            later = Band { width: band.width + later.width + Natural::from(2u8), ..band };
        }
        Ok(later)
    }

    /// Encloses the values of the `wanted` nodes of a timed phase, given those at its end and at its exits.
    fn timed(
        self,
        phase: &Phase,
        (duration, stepping): (&Real, Stepping),
        (last, exits): (Vec<Natural>, &Exits),
        wanted: &[u32],
    ) -> Checked<Band> {
        let ceiling = greatest(&last).max(exits.greatest());
        if stepping.strides > 0 {
            let strides = Strides::new(self, phase, duration, ceiling, stepping)?;
            Ok(Band { lows: strides.run(last, exits, wanted)?, width: strides.width })
        } else if stepping.squarings == 0 {
            let replay = Replay::new(self, phase, duration, ceiling, stepping)?;
            Ok(Band { lows: replay.run(&last, Some(exits), wanted)?, width: replay.width })
        } else {
            squaring::squaring(self, phase, duration, stepping, (&last, exits), wanted)
        }
    }

    /// **Restarts.** Bounds the error of guesses that one round moves by at most `defect`.
    ///
    /// A round maps the ports `x` to `Tx + c` with `T >= 0`. If `z - Tz >= m > 0`, then `x` plus or minus
    /// `z * defect / m` is mapped inward, so the fixed point lies between the two.
    fn restarts(self, evidence: &PlanEvidence, nodes: &[u32], defect: Natural) -> Checked<Natural> {
        let rounds = Exits { ports: evidence.rounds.read(nodes.len())?, ..Exits::default() };
        let image = self.pass(evidence, &rounds, &evidence.rounds_solution, nodes)?;
        let fall = |(z, low): (&Natural, &Natural)| z.saturating_sub(low + &image.width);
        let margin = rounds.ports.iter().zip(&image.lows).map(fall).min().unwrap_or_default();
        Rule::Restarts.require(
            margin > 0,
            || "the number of rounds does not fall from one restart to the next",
        )?;
        Ok((defect * rounds.greatest()).div_round(margin, Ceiling).0)
    }
}
