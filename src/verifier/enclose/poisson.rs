//! Poisson probabilities, rounded down, from the ratios of neighbours alone.

use malachite::Natural;
use malachite::base::num::logic::traits::SignificantBits;

use crate::basics::budget::Budget;
use crate::verifier::number::{reserve, units};
use crate::verifier::rule::Checked;

/// Lower bounds on `2^digits * P(N = first + k)`. All others count as 0.
pub struct Poisson {
    pub first: u64,
    pub weights: Vec<Natural>,
}

impl Poisson {
    /// For a whole, positive `mean` below `2^62`.
    ///
    /// The terms are taken relative to that at the mean, and outwards until they round to 0. Each
    /// is a lower bound, so dividing it by an upper bound on their true total gives a lower bound.
    pub fn new(mean: u64, digits: u64, budget: &Budget) -> Checked<Poisson> {
        // Any number of bits is sound. These make what the total is raised by negligible.
        let likely_end = 2 * mean + 8 * digits;
        let bits = digits + 2 * likely_end.significant_bits() + 8;
        let likely_count =
            4 * ((u128::from(mean) * u128::from(bits)).isqrt() as usize + bits as usize / 8);
        reserve(likely_count, bits)?;

        let left = falling_terms(bits, (1..=mean).rev().map(|k| (k, mean)), budget)?;
        let right = falling_terms(bits, (mean + 1..).map(|k| (mean, k)), budget)?;
        let terms = left.iter().rev().chain(&right[1..]);

        // A term `j` places from the mean is short by less than `j` units. The two tails are below
        // geometric series that start at less than `end` units.
        let end = Natural::from(mean + right.len() as u64);
        let lost_by_rounding = &end * &end;
        let lost_in_tails = &end * &end;
        let total = terms.clone().sum::<Natural>() + lost_by_rounding + lost_in_tails;

        let mut first = mean + 1 - left.len() as u64;
        let mut weights = Vec::new();
        for term in terms {
            budget.check()?;
            let weight = (term << digits) / &total;
            // The terms rise and then fall, so zeros are only at the two ends.
            if weight > 0 {
                weights.push(weight);
            } else if weights.is_empty() {
                first += 1;
            }
        }
        Ok(Poisson { first, weights })
    }

    pub fn weight(&self, step: u64) -> Natural {
        let weight = step.checked_sub(self.first).and_then(|at| self.weights.get(at as usize));
        weight.cloned().unwrap_or_default()
    }

    /// One past the last step that has weight.
    pub fn end(&self) -> u64 {
        self.first + self.weights.len() as u64
    }
}

/// `2^bits`, multiplied by one ratio after the other and rounded down, up to the first 0. A ratio
/// is a numerator and a denominator, and at most 1.
fn falling_terms(
    bits: u64,
    ratios: impl Iterator<Item = (u64, u64)>,
    budget: &Budget,
) -> Checked<Vec<Natural>> {
    let mut term = units(1) << bits;
    let mut terms = vec![term.clone()];
    for (numerator, denominator) in ratios {
        budget.check()?;
        term = term * Natural::from(numerator) / Natural::from(denominator);
        terms.push(term.clone());
        if term == 0 {
            break;
        }
    }
    Ok(terms)
}
