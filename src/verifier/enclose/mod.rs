//! The rules that enclose the values of a plan, in natural numbers that count units of `2^-bits`.
//!
//! "Enclosures" in proofs/certificates.md proves each rule, and derives each named constant.

pub mod chebyshev;
pub mod cut;
pub mod defect;
mod extrapolation;
mod linear;
pub mod poisson;
pub mod replay;
mod squaring;
pub mod step;
pub mod strides;
pub mod timed;
pub mod truncation;
pub mod word;

use malachite::base::num::arithmetic::traits::{AbsDiff, DivRound, SaturatingSub};
use malachite::base::rounding_modes::RoundingMode::Ceiling;
use malachite::{Natural, Rational};

use super::Bounds;
use super::format::{PlanEvidence, Vector};
use super::number::{
    CONVERSION, admitted, all_below, greatest, power_of_two, reserve, units, weights_below,
};
use super::rule::{Checked, Rule};
use crate::basics::budget::Budget;
use crate::front::plan::{Plan, Ports, Target};
use defect::{Guesser, Written};
use timed::{Ends, TimedPhase};
use truncation::Truncation;

/// A plan, and the unit in which its values are counted.
#[derive(Clone, Copy)]
pub struct Grid<'a> {
    pub plan: &'a Plan,
    pub bits: u64,
    pub guesser: &'a dyn Guesser,
    pub budget: &'a Budget,
}

/// Each value lies between its entry of `lows` and that plus `width`.
#[derive(Default)]
pub struct Enclosure {
    lows: Vec<Natural>,
    width: Natural,
}

impl Enclosure {
    /// With the width of the widest range.
    fn around(ranges: Vec<Range>) -> Enclosure {
        let width = ranges.iter().map(|[low, high]| high - low).max().unwrap_or_default();
        Enclosure { lows: ranges.into_iter().map(|[low, _]| low).collect(), width }
    }

    fn into_ranges(self) -> Vec<Range> {
        self.lows.into_iter().map(|low| [low.clone(), low + &self.width]).collect()
    }
}

/// Bounds below and above one value.
type Range = [Natural; 2];

/// What the ends of a run are taken to be worth.
#[derive(Default)]
pub struct Exits {
    ports: Vec<Natural>,
    accept: Natural,
    /// Always 0. It is here to be referred to.
    reject: Natural,
}

impl Exits {
    /// The value of a target, where the nodes are worth `nodes`.
    pub fn value<'a>(&'a self, target: Target, nodes: &'a [Natural]) -> &'a Natural {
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

/// Encloses the value of each start.
pub fn enclose(plan: &Plan, evidence: &PlanEvidence, budget: &Budget) -> Checked<Bounds> {
    let guesses = Written::new(&evidence.guesses);
    let bounds = enclose_with(plan, evidence, &guesses, budget)?;
    guesses.finish()?;
    Ok(bounds)
}

/// As [`enclose`], with the guesses for stiff phases from any source.
///
/// The phases are evaluated as if each port were worth its guess. A run ends at no more than one
/// port, so the starts are then off by no more than the guesses are.
pub fn enclose_with(
    plan: &Plan,
    evidence: &PlanEvidence,
    guesser: &dyn Guesser,
    budget: &Budget,
) -> Checked<Bounds> {
    let grid = Grid { plan, bits: admitted(evidence.bits)?, guesser, budget };
    reserve(plan.size() + plan.starts.len(), 2 * grid.bits)?;
    let (restarts, bsccs) = match &plan.ports {
        Ports::None => (&[][..], &[][..]),
        Ports::Restarts(nodes) => (&nodes[..], &[][..]),
        Ports::Averages(bsccs) => (&[][..], &bsccs[..]),
    };
    let guesses = evidence.ports.read(restarts.len() + bsccs.len())?;
    let exits = Exits { ports: guesses, accept: grid.one(), ..Exits::default() };

    // The restarts come first, then the starts that are nodes.
    let mut wanted = restarts.to_vec();
    for start in &plan.starts {
        if let Target::Node(node) = start {
            wanted.push(*node);
        }
    }
    let values = grid.pass(evidence, &exits, &evidence.solution, &wanted)?;

    let averages = linear::averages(grid, bsccs, evidence)?;
    let port_error = if restarts.is_empty() {
        distance(&exits.ports, &averages)
    } else {
        grid.restarts(evidence, restarts, distance(&exits.ports, &values))?
    };
    let widened = |[low, high]: &Range| [low.saturating_sub(&port_error), high + &port_error];

    let mut next_node = restarts.len();
    let mut bounds = Vec::with_capacity(plan.starts.len());
    for start in &plan.starts {
        let ends = match *start {
            Target::Node(_) => {
                next_node += 1;
                widened(&values[next_node - 1])
            }
            Target::Port(port) if restarts.is_empty() => averages[port as usize].clone(),
            Target::Port(port) => {
                let guess = &exits.ports[port as usize];
                let [low, high] = &values[port as usize];
                widened(&[guess.clone(), guess + high - low])
            }
            Target::Accept => [grid.one(), grid.one()],
            Target::Reject => [units(0), units(0)],
        };
        bounds.push(ends.map(|end| Rational::from(end) >> grid.bits));
    }
    Ok(bounds)
}

/// The farthest that any of the first values can be from its guess.
fn distance(guesses: &[Natural], values: &[Range]) -> Natural {
    let farthest =
        |(guess, [low, high]): (&Natural, &Range)| low.abs_diff(guess).max(high.abs_diff(guess));
    guesses.iter().zip(values).map(farthest).max().unwrap_or_default()
}

impl Grid<'_> {
    pub fn one(&self) -> Natural {
        units(1) << self.bits
    }

    /// The factor that turns a number into units.
    pub fn scale(&self) -> Rational {
        power_of_two(self.bits as i64)
    }

    /// The plan's rates in units, each less than [`CONVERSION`] short.
    fn rates(&self) -> Checked<Vec<Natural>> {
        all_below(&self.plan.rates, &self.scale())
    }

    /// Encloses the values of the `wanted` nodes of the first phase, from the last phase backwards.
    /// `solution` is the guess for the unbounded phase with these `exits`.
    fn pass(
        self,
        evidence: &PlanEvidence,
        exits: &Exits,
        solution: &Vector,
        wanted: &[u32],
    ) -> Checked<Vec<Range>> {
        let mut values = Vec::new();
        for (index, phase) in self.plan.phases.iter().enumerate().rev() {
            let nodes = if index == 0 { wanted.to_vec() } else { all_nodes(phase.graph.len()) };
            values = match TimedPhase::new(self, phase) {
                Some(timed) => {
                    let later = Enclosure::around(values);
                    step_back(&timed, index, evidence, exits, later, &nodes)?.into_ranges()
                }
                None => {
                    linear::unbounded(self, phase, exits, solution, &evidence.lyapunov, &nodes)?
                }
            };
        }
        Ok(values)
    }

    /// **Restarts.** Bounds the error of guesses that one round moves by at most `residual`.
    ///
    /// A round maps the ports `x` to `Tx + c` with `T >= 0`. If `z - Tz >= m > 0`, then `x` plus or
    /// minus `z * residual / m` is mapped inward, so the fixed point lies between the two.
    fn restarts(
        self,
        evidence: &PlanEvidence,
        nodes: &[u32],
        residual: Natural,
    ) -> Checked<Natural> {
        let rounds = Exits { ports: evidence.rounds.read(nodes.len())?, ..Exits::default() };
        let image = self.pass(evidence, &rounds, &evidence.rounds_solution, nodes)?;
        let fall = |(z, [_, high]): (&Natural, &Range)| z.saturating_sub(high);
        let margin = rounds.ports.iter().zip(&image).map(fall).min().unwrap_or_default();
        Rule::Restarts.require(
            margin > 0,
            || "the number of rounds does not fall from one restart to the next",
        )?;
        Ok((residual * rounds.greatest()).div_round(margin, Ceiling).0)
    }
}

/// Encloses the `wanted` nodes of timed phase number `index`, given the `later` phase's values.
///
/// A phase takes means of the values at its end, so it hands on their width without enlarging it.
fn step_back(
    timed: &TimedPhase,
    index: usize,
    evidence: &PlanEvidence,
    exits: &Exits,
    later: Enclosure,
    wanted: &[u32],
) -> Checked<Enclosure> {
    let Some(stepping) = evidence.timed.get(index) else {
        return Err(Rule::Format.broken("a timed phase has no entry"));
    };
    let phase = timed.phase;
    let mut last = weights_below(phase.payoff.as_ref(), &timed.grid.scale(), phase.graph.len())?;
    for (value, next) in last.iter_mut().zip(&phase.onward) {
        *value += exits.value(*next, &later.lows);
    }
    let ends = Ends { last: &last, exits };
    let own = match &evidence.kept {
        Some(kept) if index == 0 => {
            Truncation::new(phase, kept)?.enclose(timed, stepping, ends, wanted)?
        }
        _ => timed.enclose(stepping, ends, wanted)?,
    };
    let payoff_loss = units(CONVERSION);
    Ok(Enclosure { lows: own.lows, width: own.width + later.width + payoff_loss })
}

fn all_nodes(size: usize) -> Vec<u32> {
    (0..size as u32).collect()
}

/// The entries of the `wanted` nodes.
fn select(values: &[Natural], wanted: &[u32]) -> Vec<Natural> {
    wanted.iter().map(|node| values[*node as usize].clone()).collect()
}
