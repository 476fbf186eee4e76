//! The rule that ends a replay early, once the iterates move along a geometric series.

use malachite::base::num::arithmetic::traits::UnsignedAbs;
use malachite::base::num::logic::traits::BitIterable;
use malachite::{Integer, Natural};

use super::poisson::Poisson;
use crate::verifier::number::{FLOOR, units};

/// The units by which the error of [`Extrapolation::series`] can move a result.
const SERIES: u64 = 1;

/// A replay that has not yet come to its first weight. All is counted in units of `2^-digits`, of
/// which there are at least 63, and no iterate passes 1.
pub struct Extrapolation<'a> {
    pub poisson: &'a Poisson,
    pub digits: u64,
    /// The most that one step loses.
    pub loss: &'a Natural,
    /// The most that the result may be off.
    pub tolerance: &'a Natural,
}

impl Extrapolation<'_> {
    /// **Extrapolation.** From iterate `step` and the next two, bounds below the weighted sum of
    /// all later ones, at most twice the tolerance short; `None` if that is not yet proved.
    ///
    /// Differences of iterates obey `d_(k+1) = P d_k`. If `|Pd - ratio * d| <= s` for a ratio in
    /// `[0, 1)`, then `|P^i d - ratio^i d| <= is`, and `j` further steps add
    /// `d (1 - ratio^j) / (1 - ratio)`, give or take `j^2 s`.
    pub fn finish(
        &self,
        step: u64,
        [iterate, next, after]: &[Vec<Natural>; 3],
        wanted: &[u32],
    ) -> Option<Vec<Natural>> {
        let difference = differences(iterate, next);
        let image = differences(next, after);
        let ratio = self.guess_ratio(&difference, &image)?;

        let steps = Natural::from(self.poisson.end());
        let from_ratio = &steps * &steps * self.residual(&difference, &image, &ratio)?;
        let from_difference = steps * self.loss;
        if from_ratio + from_difference + units(SERIES + FLOOR) > *self.tolerance {
            return None;
        }

        let mass = self.poisson.weights.iter().sum::<Natural>();
        let series = Integer::from(self.series(&ratio, step));
        let low = |node: usize| {
            let so_far = Integer::from((&iterate[node] * &mass) << self.digits);
            let estimate = (so_far + &difference[node] * &series) >> (2 * self.digits);
            Natural::try_from(estimate - Integer::from(self.tolerance)).unwrap_or_default()
        };
        Some(wanted.iter().map(|node| low(*node as usize)).collect())
    }

    fn one(&self) -> Natural {
        units(1) << self.digits
    }

    /// Any ratio in `[0, 1)` is sound; this is the one at the node that moves most.
    fn guess_ratio(&self, difference: &[Integer], image: &[Integer]) -> Option<Natural> {
        let pairs = difference.iter().zip(image);
        let (moved, moves) = pairs.max_by_key(|(moved, _)| moved.unsigned_abs_ref())?;
        let ratio = if *moved == 0 { Integer::default() } else { (moves << self.digits) / moved };
        Some(Natural::try_from(ratio).unwrap_or_default().min(self.one() - units(1)))
    }

    /// A bound on `|Pd - ratio * d|`. The `image` of `d` is within one step's loss of `Pd`.
    fn residual(&self, d: &[Integer], image: &[Integer], ratio: &Natural) -> Option<Natural> {
        let ratio = Integer::from(ratio);
        let miss = |(d, image): (&Integer, &Integer)| image - ((d * &ratio) >> self.digits);
        let most = d.iter().zip(image).map(miss).map(UnsignedAbs::unsigned_abs).max()?;
        Some(most + self.loss + units(FLOOR))
    }

    /// The sum of `weight_n (1 - ratio^(n - step)) / (1 - ratio)`, in units squared and within two
    /// of them.
    fn series(&self, ratio: &Natural, step: u64) -> Natural {
        // A power below 2^62 is short by fewer than 2^63 of these finer units, which the division
        // cannot bring to one unit squared.
        let fine = 4 * self.digits;
        let one = units(1) << fine;
        let mut power = one.clone();
        for bit in (self.poisson.first - step).bits().rev() {
            power = (&power * &power) >> fine;
            if bit {
                power = (power * ratio) >> self.digits;
            }
        }
        let mut sum = units(0);
        for weight in &self.poisson.weights {
            sum += weight * (&one - &power);
            power = (power * ratio) >> self.digits;
        }
        (sum / (self.one() - ratio)) >> (2 * self.digits)
    }
}

fn differences(from: &[Natural], to: &[Natural]) -> Vec<Integer> {
    from.iter().zip(to).map(|(from, to)| Integer::from(to) - Integer::from(from)).collect()
}
