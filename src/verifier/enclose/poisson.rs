//! Poisson probabilities, rounded down, from the ratios of neighbours alone.

use malachite::Natural;
use malachite::base::num::logic::traits::SignificantBits;

use crate::basics::budget::Budget;
use crate::verifier::number::reserve;
use crate::verifier::rule::Checked;

/// Lower bounds on `2^digits * P(N = first + k)`. All others count as 0.
pub struct Poisson {
    pub first: u64,
    pub weights: Vec<Natural>,
}

impl Poisson {
    /// For a whole, positive `mean` below `2^62`.
    ///
    /// The terms are taken relative to that at the mean, and outwards until they round to 0. The ratios are at most 1,
    /// so each step loses less than a unit. With `n` one past the last term, rounding has lost at most `n^2` units in
    /// all, and so have the two tails, which are geometric and start below `n` units.
    pub fn new(mean: u64, digits: u64, budget: &Budget) -> Checked<Poisson> {
        let bits = digits + 2 * (2 * mean + 8 * digits).significant_bits() + 8;
        reserve(
            4 * ((u128::from(mean) * u128::from(bits)).isqrt() as usize + bits as usize / 8),
            bits,
        )?;
        let outwards = |ratios: &mut dyn Iterator<Item = (u64, u64)>| {
            let mut terms = vec![Natural::from(1u8) << bits];
            while let Some((term, (above, below))) =
                terms.last().filter(|term| **term > 0).zip(ratios.next())
            {
                budget.check()?;
                terms.push(term * Natural::from(above) / Natural::from(below));
            }
            Checked::Ok(terms)
        };
        let left = outwards(&mut (1..=mean).rev().map(|k| (k, mean)))?;
        let right = outwards(&mut (mean + 1..).map(|k| (mean, k)))?;
        let (first, end) = (mean + 1 - left.len() as u64, Natural::from(mean + right.len() as u64));
        let terms = left.iter().rev().chain(&right[1..]);
        let total = terms.clone().sum::<Natural>() + ((&end * &end) << 1u8);
        let weights = terms.map(|term| budget.check().map(|()| (term << digits) / &total));
        let mut weights = weights.collect::<Result<Vec<Natural>, _>>()?;
        let zeros = weights.iter().take_while(|weight| **weight == 0).count();
        weights.retain(|weight| *weight > 0);
        Ok(Poisson { first: first + zeros as u64, weights })
    }

    pub fn weight(&self, step: u64) -> Natural {
        step.checked_sub(self.first)
            .and_then(|at| self.weights.get(at as usize))
            .cloned()
            .unwrap_or_default()
    }

    /// One past the last step that has weight.
    pub fn end(&self) -> u64 {
        self.first + self.weights.len() as u64
    }
}
