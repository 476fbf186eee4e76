//! The plain rule for timed phases: uniformization, in integers that are only ever rounded down.

use malachite::base::num::arithmetic::traits::CheckedSub;
use malachite::base::num::conversion::traits::SaturatingFrom;
use malachite::base::num::logic::traits::SignificantBits;
use malachite::{Natural, Rational};
use rayon::prelude::*;

use super::extrapolation::Extrapolation;
use super::poisson::Poisson;
use super::timed::{Ends, TimedPhase};
use super::word::PRODUCT;
pub use super::word::{ONE_WORD, TWO_WORDS, Word};
use super::{Enclosure, Exits, Grid};
use crate::basics::graph::{Edge, Graph};
use crate::basics::number::{Real, Weights};
use crate::front::plan::{Phase, Target};
use crate::verifier::format::Stepping;
use crate::verifier::number::{
    CONVERSION, FLOOR, admitted, all_below, greatest, power_of_two, reserve, units, weights_below,
};
use crate::verifier::rule::{Checked, Rule};

const MOST_STEPS: u64 = 1 << 40;
/// The rows that one thread takes at a time.
const ROWS_PER_TASK: usize = 2048;
/// An early end is first tried after so many steps, and then no more often than that.
const FIRST_TRIAL: u64 = 64;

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

/// **Replay.** Encloses the values of the `wanted` nodes by uniformization, step by step.
pub fn enclose(
    timed: &TimedPhase,
    stepping: &Stepping,
    ends: Ends,
    wanted: &[u32],
) -> Checked<Enclosure> {
    let replay = Replay::new(timed, ends.greatest(), stepping)?;
    let lows = replay.run(ends.last, Some(ends.exits), wanted)?;
    Ok(Enclosure { lows, width: replay.width })
}

/// The values of a phase are the Poisson mean of the iterates `x_0 = last`,
/// `x_(k+1) = P x_k + source`, where no number is negative and the rows of `P` sum to at most 1.
/// So rounding down gives lower bounds, and what the steps lose only adds up.
///
/// The iterates are [`Word`]s: values, scaled by a power of 2 so that none passes 1.
pub struct Replay<'a> {
    grid: Grid<'a>,
    phase: &'a Phase,
    digits: u64,
    /// For each rate, its probability in one step, less than [`CONVERSION`] units short.
    probabilities: Vec<Natural>,
    /// What each node earns in a step, as a word.
    earnings: Vec<Natural>,
    poisson: Poisson,
    /// The most units of a word that one step loses.
    loss: Natural,
    /// The most units of a word by which an early end may be off; 0 if there is to be none.
    tolerance: Natural,
    /// Multiplying a value by `2^shift` gives its word.
    shift: i64,
    /// No iterate that has weight passes this value.
    pub top: Natural,
    /// The most by which the results of [`Replay::run`] are short.
    pub width: Natural,
}

/// One step `x -> Px + source`, rounded down.
struct Step<W> {
    /// The edges from each node to other nodes.
    moves: Graph,
    probabilities: Vec<W>,
    /// The diagonal of `P`.
    stays: Vec<W>,
    sources: Vec<W>,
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

impl<'a> Replay<'a> {
    /// `ceiling` must bound the values at the end of the phase, and those of its exits.
    pub fn new(timed: &TimedPhase<'a>, ceiling: Natural, stepping: &Stepping) -> Checked<Self> {
        let TimedPhase { grid, phase, .. } = *timed;
        let digits = admitted(stepping.digits)?;
        Rule::Replay
            .require(digits >= ONE_WORD, || format!("it needs at least {ONE_WORD} digits"))?;
        let mean = mean_steps(&grid.plan.rates, &phase.graph, &timed.duration)?;
        let mean = u64::saturating_from(&mean);
        Rule::Replay.require(mean <= MOST_STEPS, || "the phase has too many steps to replay")?;
        reserve(phase.graph.len(), digits)?;

        // Turns a total for the phase into that of one step, in units of `2^-places`.
        let per_step = |places: i64| power_of_two(places) / Rational::from(mean);
        let jumps = timed.over_duration(&grid.plan.rates)?;
        let probabilities = all_below(&jumps, &per_step(digits as i64))?;
        let poisson = Poisson::new(mean, digits, grid.budget)?;

        // Iterate k is at most `ceiling + k * growth`.
        let earned = total_earnings(timed)?;
        let growth = match &earned {
            Some(earned) => {
                let each = all_below(&earned.values, &per_step(grid.bits as i64))?;
                greatest(&each) + units(CONVERSION)
            }
            None => units(0),
        };
        let top = &ceiling + &growth * Natural::from(poisson.end());
        let shift = digits as i64 - top.significant_bits() as i64;
        let earnings =
            weights_below(earned.as_ref(), &per_step(grid.bits as i64 + shift), phase.graph.len())?;

        let loss = units(step_loss(phase.graph.degree() as u64));
        let tolerance = match stepping.tolerance {
            Some(bits) => units(1) << admitted(bits)?,
            None => units(0),
        };
        let unweighted = missed_by_weights(&poisson, mean, digits, ceiling, growth);
        // Cutting `last` to words counts as one more step.
        let rounding = Natural::from(poisson.end() + 1) * &loss;
        let early_end = &tolerance << 1u8;
        // The last is for turning the result from a word into a value.
        let width = unweighted + ((rounding + early_end) >> shift) + units(FLOOR) + units(FLOOR);
        Ok(Replay {
            grid,
            phase,
            digits,
            probabilities,
            earnings,
            poisson,
            loss,
            tolerance,
            shift,
            top,
            width,
        })
    }

    /// Lower bounds on the values of the `wanted` nodes. With no `exits`, nothing is collected
    /// before the end: neither at an exit nor as an earning.
    pub fn run(
        &self,
        last: &[Natural],
        exits: Option<&Exits>,
        wanted: &[u32],
    ) -> Checked<Vec<Natural>> {
        let words = match self.digits {
            ONE_WORD => self.iterate::<u64>(last, exits, wanted)?,
            TWO_WORDS => self.iterate::<u128>(last, exits, wanted)?,
            _ => self.iterate::<Natural>(last, exits, wanted)?,
        };
        Ok(words.into_iter().map(|word| word >> self.shift).collect())
    }

    fn step<W: Word>(&self, exits: Option<&Exits>) -> Checked<Step<W>> {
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

    fn advance<W: Word>(&self, step: &Step<W>, current: &[W], next: &mut [W]) -> Checked<()> {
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

    /// The weighted sum of the iterates, as words. No word overflows, as each is below the true
    /// value that it stands for, and that is at most `top`.
    fn iterate<W: Word>(
        &self,
        last: &[Natural],
        exits: Option<&Exits>,
        wanted: &[u32],
    ) -> Checked<Vec<Natural>> {
        let step = self.step::<W>(exits)?;
        let mut current: Vec<W> = last.iter().map(|value| W::of(&(value << self.shift))).collect();
        let mut next = current.clone();
        let mut sums = vec![W::default(); wanted.len()];

        let extrapolation = Extrapolation {
            poisson: &self.poisson,
            digits: self.digits,
            loss: &self.loss,
            tolerance: &self.tolerance,
        };
        let mut trial = if self.tolerance > 0 { FIRST_TRIAL } else { u64::MAX };
        let mut since_trial: Vec<Vec<Natural>> = Vec::new();

        for count in 0..self.poisson.end() {
            if count > 0 {
                self.advance(&step, &current, &mut next)?;
                std::mem::swap(&mut current, &mut next);
            }
            if count >= self.poisson.first {
                let weight = W::of(&self.poisson.weight(count));
                for (sum, node) in sums.iter_mut().zip(wanted) {
                    let term = (&weight, &current[*node as usize]);
                    *sum = W::dot(sum, [term].into_iter(), self.digits);
                }
            } else if count >= trial {
                since_trial.push(current.iter().cloned().map(W::into).collect());
                if let Ok(three) = since_trial[..].try_into() {
                    if let Some(lows) = extrapolation.finish(trial, three, wanted) {
                        return Ok(lows);
                    }
                    // Trials thin out, so that they stay cheap beside the steps.
                    trial = count + FIRST_TRIAL.max(count / 16);
                    since_trial.clear();
                }
            }
        }
        Ok(sums.into_iter().map(W::into).collect())
    }
}

/// At least what is lost because the weights are short, if iterate `k` is at most
/// `ceiling + k * growth`. The true weights have the total 1 and the mean `mean`.
fn missed_by_weights(
    poisson: &Poisson,
    mean: u64,
    digits: u64,
    ceiling: Natural,
    growth: Natural,
) -> Natural {
    let mut lost_mass = units(1) << digits;
    let mut lost_steps = Natural::from(mean) << digits;
    for (weight, count) in poisson.weights.iter().zip(poisson.first..) {
        lost_mass -= weight;
        lost_steps -= weight * Natural::from(count);
    }
    ((lost_mass * ceiling + lost_steps * growth) >> digits) + units(FLOOR)
}
