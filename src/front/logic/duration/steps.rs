//! A condition on multiples of one sum is a step function of that sum.
//!
//! For example, `Y <= 3 & -2Y < -2` is false up to and at 1, true after it and at 3, and false
//! beyond.

use num_traits::{One, Zero};

use super::Problem;
use crate::basics::number::Rational;

/// A value of the sum at which the condition may change, and whether it holds around there.
pub struct Step {
    pub bound: Rational,
    pub before: bool,
    pub at: bool,
    pub after: bool,
}

impl Problem {
    /// The steps of the condition, in order, if all sums are multiples of the first.
    pub(super) fn steps(&self) -> Option<Vec<Step>> {
        let factors = self.factors()?;
        let holds = |value: &Rational| {
            self.condition.holds(&|sum| self.limits[sum].admits(&(value * &factors[sum])))
        };
        let mut bounds: Vec<Rational> =
            self.limits.iter().zip(&factors).map(|(limit, factor)| &limit.bound / factor).collect();
        bounds.sort();
        bounds.dedup();
        let mut steps = Vec::new();
        let mut before = holds(&(&bounds[0] - Rational::one()));
        for (index, bound) in bounds.iter().enumerate() {
            let after = holds(&match bounds.get(index + 1) {
                Some(next) => (bound + next) / Rational::from_integer(2.into()),
                None => bound + Rational::one(),
            });
            steps.push(Step { bound: bound.clone(), before, at: holds(bound), after });
            before = after;
        }
        Some(steps)
    }

    /// The factors by which each sum is a multiple of the first, if there are such and none is 0.
    fn factors(&self) -> Option<Vec<Rational>> {
        let pivot = self.drifts_of(0).position(|drift| !drift.is_zero())? as u32;
        let factor = |sum: usize| {
            let factor = self.drift(sum, pivot) / self.drift(0, pivot);
            let mut pairs = self.drifts_of(sum).zip(self.drifts_of(0));
            let fits = pairs.all(|(own, first)| *own == first * &factor);
            (fits && !factor.is_zero()).then_some(factor)
        };
        (0..self.limits.len()).map(factor).collect()
    }
}
