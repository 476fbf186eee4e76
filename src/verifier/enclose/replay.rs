//! The rule for timed phases: uniformization, replayed in integers that are only ever rounded down.

use malachite::base::num::arithmetic::traits::{AddMulAssign, CheckedSub};
use malachite::base::num::conversion::traits::SaturatingFrom;
use malachite::base::num::logic::traits::SignificantBits;
use malachite::{Natural, Rational};
use rayon::prelude::*;

use super::extrapolation::Extrapolation;
use super::poisson::Poisson;
use super::{Exits, Grid};
use crate::basics::graph::{Edge, Graph};
use crate::basics::number::{Real, Weights};
use crate::front::plan::{Phase, Target};
use crate::verifier::format::Stepping;
use crate::verifier::number::{
    admitted, all_below, greatest, power_of_two, reserve, weights_below,
};
use crate::verifier::rule::{Checked, Rule};

/// The digits that one machine word holds, and those that two do.
pub const ONE_WORD: u64 = 63;
pub const TWO_WORDS: u64 = 124;

/// A number from 0 to 1, in units of `2^-digits`.
pub trait Word: Clone + Default + Send + Sync + Into<Natural> {
    fn of(value: &Natural) -> Self;

    /// `start` plus the sum of the products, which must not pass 1. Loses less than 2 units for each product.
    fn dot<'a>(
        start: &Self,
        pairs: impl Iterator<Item = (&'a Self, &'a Self)>,
        digits: u64,
    ) -> Self
    where
        Self: 'a;
}

impl Word for u64 {
    fn of(value: &Natural) -> u64 {
        u64::saturating_from(value)
    }

    #[inline(always)]
    fn dot<'a>(start: &u64, pairs: impl Iterator<Item = (&'a u64, &'a u64)>, _: u64) -> u64 {
        start
            + (pairs.fold(0, |sum, (a, b)| sum + u128::from(*a) * u128::from(*b)) >> ONE_WORD)
                as u64
    }
}

impl Word for u128 {
    fn of(value: &Natural) -> u128 {
        u128::saturating_from(value)
    }

    #[inline(always)]
    fn dot<'a>(start: &u128, pairs: impl Iterator<Item = (&'a u128, &'a u128)>, _: u64) -> u128 {
        const HALF: u64 = TWO_WORDS / 2;
        let halves = |x: &u128| [(x >> HALF) as u64, *x as u64 % (1 << HALF)].map(u128::from);
        pairs.fold(*start, |sum, (a, b)| {
            let ([a1, a0], [b1, b0]) = (halves(a), halves(b));
            sum + a1 * b1 + ((a1 * b0 + a0 * b1) >> HALF)
        })
    }
}

impl Word for Natural {
    fn of(value: &Natural) -> Natural {
        value.clone()
    }

    fn dot<'a>(
        start: &Natural,
        pairs: impl Iterator<Item = (&'a Natural, &'a Natural)>,
        digits: u64,
    ) -> Natural {
        let mut sum = Natural::default();
        pairs.for_each(|(a, b)| sum.add_mul_assign(a, b));
        (sum >> digits) + start
    }
}

/// **Replay.** With `mean` steps expected, the values of a phase are the Poisson mean of the iterates
/// `x_0 = last`, `x_(k+1) = P x_k + source`, where no number is negative and the rows of `P` sum to at most 1.
pub struct Replay<'a> {
    grid: Grid<'a>,
    phase: &'a Phase,
    digits: u64,
    /// For each rate, its probability in one step, at most 2 units short.
    chances: Vec<Natural>,
    /// What each node earns in a step, in the units of a word.
    earnings: Vec<Natural>,
    poisson: Poisson,
    /// The most units that one step loses, and that an early end may.
    loss: Natural,
    tolerance: Natural,
    /// Multiplying a value by `2^shift` gives its word.
    shift: i64,
    /// No iterate that has weight passes this.
    pub top: Natural,
    /// The most by which the results of [`Replay::run`] are short.
    pub width: Natural,
}

fn leaving(graph: &Graph, node: u32) -> impl Iterator<Item = &Edge> {
    graph.row(node).iter().filter(move |edge| edge.target != node)
}

pub(super) fn times(values: &[Real], factor: &Real) -> Checked<Vec<Real>> {
    Ok(values.iter().map(|value| value.mul(factor)).collect::<Result<_, _>>()?)
}

/// A whole number that passes every node's exit rate times `duration` by at least 1.
pub fn mean_steps(rates: &[Real], graph: &Graph, duration: &Real) -> Checked<Natural> {
    const BITS: u8 = 16;
    let mut jumps = all_below(&times(rates, duration)?, &power_of_two(BITS.into()))?;
    jumps.iter_mut().for_each(|jumps| *jumps += Natural::from(2u8));
    let exit = |node| leaving(graph, node).map(|edge| &jumps[edge.rate as usize]).sum::<Natural>();
    Ok(((0..graph.len() as u32).map(exit).max().unwrap_or_default() >> BITS) + Natural::from(2u8))
}

impl<'a> Replay<'a> {
    /// `ceiling` must bound the values at the end of the phase, and those of its exits.
    pub fn new(
        grid: Grid<'a>,
        phase: &'a Phase,
        duration: &Real,
        ceiling: Natural,
        stepping: Stepping,
    ) -> Checked<Self> {
        const MOST_STEPS: u64 = 1 << 40;
        let digits = stepping.digits;
        Rule::Replay.require(admitted(digits)? >= ONE_WORD, || {
            format!("it needs at least {ONE_WORD} digits")
        })?;
        let (size, mean) = (
            phase.graph.len(),
            u64::saturating_from(&mean_steps(&grid.plan.rates, &phase.graph, duration)?),
        );
        Rule::Replay.require(mean <= MOST_STEPS, || "the phase has too many steps to replay")?;
        reserve(size, digits)?;
        let per_step = |exponent: i64| power_of_two(exponent) / Rational::from(mean);
        let chances = all_below(&times(&grid.plan.rates, duration)?, &per_step(digits as i64))?;
        let earned = |earning: &Weights| {
            Checked::Ok(Weights {
                values: times(&earning.values, duration)?,
                indices: earning.indices.clone(),
            })
        };
        let earned = phase.earning.as_ref().map(earned).transpose()?;
        let most_earned = earned
            .as_ref()
            .map(|earned| all_below(&earned.values, &per_step(grid.bits as i64)))
            .transpose()?;
        let growth =
            most_earned.map_or(Natural::default(), |each| greatest(&each) + Natural::from(2u8));

        let poisson = Poisson::new(mean, digits, grid.budget)?;
        let top = &ceiling + &growth * Natural::from(poisson.end());
        let shift = digits as i64 - top.significant_bits() as i64;
        let earnings = weights_below(earned.as_ref(), &per_step(grid.bits as i64 + shift), size)?;

        // Iterate k is at most `ceiling + k * growth`, and the true weights have the total 1 and the mean `mean`.
        let weighted = poisson
            .weights
            .iter()
            .zip(poisson.first..)
            .map(|(weight, step)| weight * Natural::from(step));
        let lost_mass = (Natural::from(1u8) << digits) - poisson.weights.iter().sum::<Natural>();
        let lost_steps = (Natural::from(mean) << digits) - weighted.sum::<Natural>();
        // A step loses 2 units for each edge's chance, 2 for each product, 4 in the source and 2 in the weighted sum.
        let degree = phase.graph.degree();
        let loss = Natural::from(4 * degree + 8);
        let tolerance = stepping
            .tolerance
            .map(admitted)
            .transpose()?
            .map_or(Natural::default(), |bits| Natural::from(1u8) << bits);
        let rounding = Natural::from(poisson.end() + 1) * &loss + (&tolerance << 1u8);
        let width = ((lost_mass * ceiling + lost_steps * growth) >> digits)
            + (rounding >> shift)
            + Natural::from(3u8);
        Ok(Replay {
            grid,
            phase,
            digits,
            chances,
            earnings,
            poisson,
            loss,
            tolerance,
            shift,
            top,
            width,
        })
    }

    /// Lower bounds on the values of the `wanted` nodes. With no `exits`, nothing is collected before the end.
    pub fn run(
        &self,
        last: &[Natural],
        exits: Option<&Exits>,
        wanted: &[u32],
    ) -> Checked<Vec<Natural>> {
        let (graph, one) = (&self.phase.graph, Natural::from(1u8) << self.digits);
        let (mut inner, mut stays, mut sources) =
            (Graph::with_capacity(graph.len(), graph.edges().len()), vec![], vec![]);
        for node in 0..graph.len() as u32 {
            let (mut leaves, mut gain) = (Natural::default(), Natural::default());
            for edge in leaving(graph, node) {
                let chance = &self.chances[edge.rate as usize];
                leaves += chance;
                leaves += Natural::from(2u8);
                match (Target::unpack(edge.target), exits) {
                    (Target::Node(_), _) => inner.push(*edge),
                    (exit, Some(exits)) => gain += chance * (exits.value(exit, &[]) << self.shift),
                    (_, None) => {}
                }
            }
            inner.end_row();
            stays.push(
                (&one)
                    .checked_sub(leaves)
                    .ok_or_else(|| Rule::Replay.broken("it has too few digits"))?,
            );
            sources.push(exits.map_or(Natural::default(), |_| {
                (gain >> self.digits) + &self.earnings[node as usize]
            }));
        }
        let first: Vec<Natural> = last.iter().map(|value| value << self.shift).collect();
        let iterate = match self.digits {
            ONE_WORD => Self::iterate::<u64>,
            TWO_WORDS => Self::iterate::<u128>,
            _ => Self::iterate::<Natural>,
        };
        iterate(self, &inner, [&stays, &sources, &first], wanted)
    }

    /// No word overflows, as each is below the true value that it stands for, and that is at most `top`.
    fn iterate<W: Word>(
        &self,
        inner: &Graph,
        vectors: [&[Natural]; 3],
        wanted: &[u32],
    ) -> Checked<Vec<Natural>> {
        const ROWS: usize = 2048;
        const FIRST_TRIAL: u64 = 64;
        let words = |values: &[Natural]| values.iter().map(W::of).collect::<Vec<W>>();
        let ([stays, sources, mut current], chances) = (vectors.map(words), words(&self.chances));
        let (mut next, mut sums, digits) =
            (current.clone(), vec![W::default(); wanted.len()], self.digits);
        let early = Extrapolation {
            poisson: &self.poisson,
            digits,
            loss: self.loss.clone(),
            tolerance: &self.tolerance,
        };
        let (mut trial, mut recent) =
            (if self.tolerance > 0 { FIRST_TRIAL } else { u64::MAX }, Vec::new());
        for step in 0..self.poisson.end() {
            if step > 0 {
                next.par_chunks_mut(ROWS).enumerate().try_for_each(|(chunk, entries)| {
                    for (entry, node) in entries.iter_mut().zip(chunk * ROWS..) {
                        let moves = inner.row(node as u32).iter();
                        let moves = moves.map(|edge| {
                            (&chances[edge.rate as usize], &current[edge.target as usize])
                        });
                        *entry = W::dot(
                            &sources[node],
                            moves.chain([(&stays[node], &current[node])]),
                            digits,
                        );
                    }
                    self.grid.budget.check()
                })?;
                std::mem::swap(&mut current, &mut next);
            }
            if let Some(index) = step.checked_sub(self.poisson.first) {
                let weight = W::of(&self.poisson.weights[index as usize]);
                for (sum, node) in sums.iter_mut().zip(wanted) {
                    *sum = W::dot(sum, [(&weight, &current[*node as usize])].into_iter(), digits);
                }
            } else if step >= trial {
                recent.push(current.iter().cloned().map(W::into).collect());
                let Ok(iterates) = recent[..].try_into() else { continue };
                if let Some(lows) = early.finish(trial, iterates, wanted) {
                    return Ok(lows.into_iter().map(|low| low >> self.shift).collect());
                }
                (trial, recent) = (step + FIRST_TRIAL.max(step / 16), Vec::new());
            }
        }
        Ok(sums.into_iter().map(|sum| sum.into() >> self.shift).collect())
    }
}
