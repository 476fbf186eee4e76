//! One step `x -> Px + source` of the uniformized chain, in words that are only ever rounded down.

use malachite::base::num::arithmetic::traits::CheckedSub;
use malachite::{Natural, Rational};
use rayon::prelude::*;

use super::timed::TimedPhase;
use super::word::{ONE_WORD, PRODUCT, Word};
use super::{Exits, Grid};
use crate::basics::graph::{Edge, Graph};
use crate::basics::number::{Real, Weights};
use crate::front::plan::{Phase, Target};
use crate::verifier::number::{
    CONVERSION, FLOOR, admitted, all_below, greatest, power_of_two, reserve, units, weights_below,
};
use crate::verifier::rule::{Checked, Rule};

pub const MOST_STEPS: u64 = 1 << 40;
/// The rows that one thread takes at a time.
const ROWS_PER_TASK: usize = 2048;

/// The units that one step can lose, where no node has more than `degree` edges.
pub fn step_loss(degree: u64) -> u64 {
    // The edge's probability is rounded down, and multiplied by a value.
    const PER_EDGE: u64 = CONVERSION + PRODUCT;
    const STAYING: u64 = PRODUCT;
    // The exits' values are cut to words, their weighted sum is, and the earning is converted.
    const SOURCE: u64 = FLOOR + FLOOR + CONVERSION;
    const POISSON_WEIGHT: u64 = PRODUCT;
    PER_EDGE * degree + STAYING + SOURCE + POISSON_WEIGHT
}

/// The digits of a word, as a certificate gives them.
pub fn word_digits(digits: u64) -> Checked<u64> {
    Rule::Replay.require(digits >= ONE_WORD, || format!("it needs at least {ONE_WORD} digits"))?;
    admitted(digits)
}

/// The edges of a node, without its loops.
fn leaving(graph: &Graph, node: u32) -> impl Iterator<Item = &Edge> {
    graph.row(node).iter().filter(move |edge| edge.target != node)
}

pub(super) fn times(values: &[Real], factor: &Real) -> Checked<Vec<Real>> {
    Ok(values.iter().map(|value| value.mul(factor)).collect::<Result<_, _>>()?)
}

/// A whole number that passes every node's exit rate times `duration` by at least 1.
pub fn mean_steps(rates: &[Real], graph: &Graph, duration: &Real) -> Checked<Natural> {
    const PLACES: u8 = 16;
    /// Leaves room for rounding in the probability of staying.
    const MARGIN: u64 = 1;
    let mut jumps = all_below(&times(rates, duration)?, &power_of_two(PLACES.into()))?;
    for jumps in &mut jumps {
        *jumps += units(CONVERSION);
    }
    let exit = |node| leaving(graph, node).map(|edge| &jumps[edge.rate as usize]).sum::<Natural>();
    let most = (0..graph.len() as u32).map(exit).max().unwrap_or_default();
    Ok((most >> PLACES) + units(FLOOR + MARGIN))
}

/// What each node earns if it is held for the whole duration.
fn total_earnings(timed: &TimedPhase) -> Checked<Option<Weights>> {
    let Some(earning) = &timed.phase.earning else { return Ok(None) };
    let values = timed.over_duration(&earning.values)?;
    Ok(Some(Weights { values, indices: earning.indices.clone() }))
}

/// Turns a total for the phase into that of one of so many steps, in units of `2^-places`.
fn per_step(places: i64, steps: u64) -> Rational {
    power_of_two(places) / Rational::from(steps)
}

/// At least what any node earns in one of so many steps.
pub fn most_earned(timed: &TimedPhase, steps: u64) -> Checked<Natural> {
    let Some(earned) = total_earnings(timed)? else { return Ok(units(0)) };
    let each = all_below(&earned.values, &per_step(timed.grid.bits as i64, steps))?;
    Ok(greatest(&each) + units(CONVERSION))
}

/// A phase that is cut into steps, with its values scaled to [`Word`]s.
pub struct Scaling<'a> {
    grid: Grid<'a>,
    phase: &'a Phase,
    pub digits: u64,
    /// Multiplying a value by `2^shift` gives its word.
    pub shift: i64,
    /// For each rate, its probability in one step, less than [`CONVERSION`] units short.
    probabilities: Vec<Natural>,
    /// What each node earns in a step, as a word.
    earnings: Vec<Natural>,
}

pub struct Step<W> {
    /// The edges from each node to other nodes.
    moves: Graph,
    probabilities: Vec<W>,
    /// The diagonal of `P`.
    stays: Vec<W>,
    sources: Vec<W>,
}

impl<'a> Scaling<'a> {
    /// `steps` must be at least [`mean_steps`], and `digits` come from [`word_digits`].
    pub fn new(timed: &TimedPhase<'a>, steps: u64, digits: u64, shift: i64) -> Checked<Self> {
        let TimedPhase { grid, phase, .. } = *timed;
        reserve(phase.graph.len(), digits)?;
        let jumps = timed.over_duration(&grid.plan.rates)?;
        let probabilities = all_below(&jumps, &per_step(digits as i64, steps))?;
        let to_words = per_step(grid.bits as i64 + shift, steps);
        let earnings =
            weights_below(total_earnings(timed)?.as_ref(), &to_words, phase.graph.len())?;
        Ok(Scaling { grid, phase, digits, shift, probabilities, earnings })
    }

    /// With no `exits`, nothing is collected: neither at an exit nor as an earning.
    pub fn step<W: Word>(&self, exits: Option<&Exits>) -> Checked<Step<W>> {
        let graph = &self.phase.graph;
        let one = units(1) << self.digits;
        let mut step = Step {
            moves: Graph::with_capacity(graph.len(), graph.edges().len()),
            probabilities: self.probabilities.iter().map(W::of).collect(),
            stays: Vec::with_capacity(graph.len()),
            sources: Vec::with_capacity(graph.len()),
        };
        for node in 0..graph.len() as u32 {
            // An upper bound on the probability of leaving, and a lower one on what exits pay.
            let mut leaves = units(0);
            let mut paid = units(0);
            for edge in leaving(graph, node) {
                let probability = &self.probabilities[edge.rate as usize];
                leaves += probability;
                leaves += units(CONVERSION);
                match (Target::unpack(edge.target), exits) {
                    (Target::Node(_), _) => step.moves.push(*edge),
                    (exit, Some(exits)) => {
                        paid += probability * (exits.value(exit, &[]) << self.shift);
                    }
                    (_, None) => {}
                }
            }
            step.moves.end_row();
            let Some(stay) = (&one).checked_sub(leaves) else {
                return Err(Rule::Replay.broken("it has too few digits"));
            };
            step.stays.push(W::of(&stay));
            step.sources.push(match exits {
                Some(_) => W::of(&((paid >> self.digits) + &self.earnings[node as usize])),
                None => W::default(),
            });
        }
        Ok(step)
    }

    /// Each entry of `next` is short by less than [`step_loss`]. None may pass 1.
    pub fn advance<W: Word>(&self, step: &Step<W>, current: &[W], next: &mut [W]) -> Checked<()> {
        let advance_rows = |(task, entries): (usize, &mut [W])| {
            for (entry, node) in entries.iter_mut().zip(task * ROWS_PER_TASK..) {
                let moves = step.moves.row(node as u32).iter().map(|edge| {
                    (&step.probabilities[edge.rate as usize], &current[edge.target as usize])
                });
                let stay = (&step.stays[node], &current[node]);
                *entry = W::dot(&step.sources[node], moves.chain([stay]), self.digits);
            }
            self.grid.budget.check()
        };
        Ok(next.par_chunks_mut(ROWS_PER_TASK).enumerate().try_for_each(advance_rows)?)
    }
}
