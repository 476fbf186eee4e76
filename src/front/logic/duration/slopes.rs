//! How fast the sum of each inequality grows in each state of the chain.

use num_traits::Zero;

use super::build::Numbered;
use super::{Durations, Quantity};
use crate::basics::error::Result;
use crate::basics::number::{Rational, Real, Weights};
use crate::front::chain::Chain;

/// States in which all sums have the same drifts are of one kind, and share their entry.
pub struct Slopes {
    /// For each state, its kind.
    pub kinds: Vec<usize>,
    /// For each kind, the drift of each sum.
    pub drifts: Vec<Vec<Rational>>,
}

impl Slopes {
    pub fn new(chain: &Chain, formula: &Durations, truth: &[Vec<bool>]) -> Result<Slopes> {
        check_nonnegative(chain, formula)?;
        let mut slopes = Slopes {
            kinds: vec![0; chain.len()],
            drifts: vec![vec![Rational::zero(); formula.inequalities.len()]],
        };
        for (sum, inequality) in formula.inequalities.iter().enumerate() {
            for (factor, quantity) in &inequality.terms {
                let weights = match quantity {
                    Quantity::Elapsed => Weights::indicator(chain.states().map(|_| true)),
                    Quantity::Time(argument) => {
                        Weights::indicator(truth[*argument].iter().copied())
                    }
                    Quantity::Reward(rewards) => chain.evaluate(&rewards.state, chain.states())?,
                };
                slopes.add_term(sum, factor, &weights, formula)?;
            }
        }
        Ok(slopes)
    }

    /// Adds `factor * weights` to the drifts of `sum`, and splits the kinds that this tells apart.
    fn add_term(
        &mut self,
        sum: usize,
        factor: &Rational,
        weights: &Weights,
        formula: &Durations,
    ) -> Result<()> {
        let mut pairs = Numbered::new();
        for (kind, weight) in self.kinds.iter_mut().zip(&weights.indices) {
            *kind = pairs.index((*kind, *weight));
        }
        let mut refined = Vec::new();
        for (kind, weight) in pairs.values {
            let mut drifts = self.drifts[kind].clone();
            drifts[sum] += factor * formula.rational(&weights.values[weight as usize])?;
            refined.push(drifts);
        }
        self.drifts = refined;
        Ok(())
    }
}

fn check_nonnegative(chain: &Chain, formula: &Durations) -> Result<()> {
    for (rewards, span) in &formula.nonnegative {
        let earned = chain.evaluate(&rewards.state, chain.states())?;
        let is_negative = |state: &u32| earned.get(*state).sign().is_ok_and(|sign| sign.is_lt());
        if let Some(state) = chain.states().find(is_negative) {
            let message =
                "a reward bound in braces needs nonnegative rewards, but this one is negative";
            let hint = "`F goal with reward(\"name\") <= 5` tests the reward at the first visit";
            return Err(span.error(message).in_state(&chain.describe(state)).hint(hint));
        }
    }
    Ok(())
}

impl Durations {
    pub(super) fn rational(&self, value: &Real) -> Result<Rational> {
        let refusal =
            || format!("duration properties need rational rewards and times, but one is {value}");
        value.rational().ok_or_else(|| self.path.span.error(refusal()))
    }
}
