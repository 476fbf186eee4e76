//! The plain rule for timed phases: uniformization, in integers that are only ever rounded down.

use malachite::Natural;
use malachite::base::num::conversion::traits::SaturatingFrom;
use malachite::base::num::logic::traits::SignificantBits;

use super::extrapolation::Extrapolation;
use super::poisson::Poisson;
use super::step::{MOST_STEPS, Scaling, mean_steps, most_earned, step_loss, word_digits};
use super::timed::{Ends, TimedPhase};
use super::word::{ONE_WORD, TWO_WORDS, Word};
use super::{Enclosure, Exits};
use crate::verifier::format::Stepping;
use crate::verifier::number::{FLOOR, admitted, units};
use crate::verifier::rule::{Checked, Rule};

/// An early end is first tried after so many steps, and then no more often than that.
const FIRST_TRIAL: u64 = 64;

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
    scaling: Scaling<'a>,
    poisson: Poisson,
    /// The most units of a word that one step loses.
    loss: Natural,
    /// The most units of a word by which an early end may be off; 0 if there is to be none.
    tolerance: Natural,
    /// No iterate that has weight passes this value.
    pub top: Natural,
    /// The most by which the results of [`Replay::run`] are short.
    pub width: Natural,
}

impl<'a> Replay<'a> {
    /// `ceiling` must bound the values at the end of the phase, and those of its exits.
    pub fn new(timed: &TimedPhase<'a>, ceiling: Natural, stepping: &Stepping) -> Checked<Self> {
        let TimedPhase { grid, phase, .. } = *timed;
        let digits = word_digits(stepping.digits)?;
        let mean = mean_steps(&grid.plan.rates, &phase.graph, &timed.duration)?;
        let mean = u64::saturating_from(&mean);
        Rule::Replay.require(mean <= MOST_STEPS, || "the phase has too many steps to replay")?;
        let poisson = Poisson::new(mean, digits, grid.budget)?;

        // Iterate k is at most `ceiling + k * growth`.
        let growth = most_earned(timed, mean)?;
        let top = &ceiling + &growth * Natural::from(poisson.end());
        let shift = digits as i64 - top.significant_bits() as i64;
        let scaling = Scaling::new(timed, mean, digits, shift)?;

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
        Ok(Replay { scaling, poisson, loss, tolerance, top, width })
    }

    /// Lower bounds on the values of the `wanted` nodes. With no `exits`, nothing is collected
    /// before the end: neither at an exit nor as an earning.
    pub fn run(
        &self,
        last: &[Natural],
        exits: Option<&Exits>,
        wanted: &[u32],
    ) -> Checked<Vec<Natural>> {
        let words = match self.scaling.digits {
            ONE_WORD => self.iterate::<u64>(last, exits, wanted)?,
            TWO_WORDS => self.iterate::<u128>(last, exits, wanted)?,
            _ => self.iterate::<Natural>(last, exits, wanted)?,
        };
        Ok(words.into_iter().map(|word| word >> self.scaling.shift).collect())
    }

    /// The weighted sum of the iterates, as words. No word overflows, as each is below the true
    /// value that it stands for, and that is at most `top`.
    fn iterate<W: Word>(
        &self,
        last: &[Natural],
        exits: Option<&Exits>,
        wanted: &[u32],
    ) -> Checked<Vec<Natural>> {
        let step = self.scaling.step::<W>(exits)?;
        let mut current: Vec<W> =
            last.iter().map(|value| W::of(&(value << self.scaling.shift))).collect();
        let mut next = current.clone();
        let mut sums = vec![W::default(); wanted.len()];

        let extrapolation = Extrapolation {
            poisson: &self.poisson,
            digits: self.scaling.digits,
            loss: &self.loss,
            tolerance: &self.tolerance,
        };
        let mut trial = if self.tolerance > 0 { FIRST_TRIAL } else { u64::MAX };
        let mut since_trial: Vec<Vec<Natural>> = Vec::new();

        for count in 0..self.poisson.end() {
            if count > 0 {
                self.scaling.advance(&step, &current, &mut next)?;
                std::mem::swap(&mut current, &mut next);
            }
            if count >= self.poisson.first {
                let weight = W::of(&self.poisson.weight(count));
                for (sum, node) in sums.iter_mut().zip(wanted) {
                    let term = (&weight, &current[*node as usize]);
                    *sum = W::dot(sum, [term].into_iter(), self.scaling.digits);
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
