//! The rule that ends a replay early, once the iterates move along a geometric series.

use malachite::base::num::arithmetic::traits::UnsignedAbs;
use malachite::base::num::logic::traits::BitIterable;
use malachite::{Integer, Natural};

use super::poisson::Poisson;

/// A replay that has not yet come to its first weight. All is counted in units of `2^-digits`.
pub struct Extrapolation<'a> {
    pub poisson: &'a Poisson,
    pub digits: u64,
    /// The most that one step loses.
    pub loss: Natural,
    /// The most that the result may be off.
    pub tolerance: &'a Natural,
}

impl Extrapolation<'_> {
    /// **Extrapolation.** From iterate `step` and the next two, bounds below the weighted sum of all later ones, at
    /// most twice the tolerance short; `None` if that is not yet proved.
    ///
    /// Differences of iterates obey `d_(k+1) = P d_k`. If `|Pd - ratio * d| <= s` for a ratio in `[0, 1]`, then
    /// `|P^i d - ratio^i d| <= is`, and `j` further steps add `d (1 - ratio^j) / (1 - ratio)`, give or take `j^2 s`.
    pub fn finish(
        &self,
        step: u64,
        [x, next, after]: &[Vec<Natural>; 3],
        wanted: &[u32],
    ) -> Option<Vec<Natural>> {
        let differences = |from: &[Natural], to: &[Natural]| {
            Vec::from_iter(
                from.iter().zip(to).map(|(from, to)| Integer::from(to) - Integer::from(from)),
            )
        };
        let (first, second) = (differences(x, next), differences(next, after));
        // Any ratio will do; this is the one at the node that moves most.
        let (moved, moves) =
            first.iter().zip(&second).max_by_key(|(moved, _)| moved.unsigned_abs_ref())?;
        let ratio = if *moved == 0 { Integer::default() } else { (moves << self.digits) / moved };
        let ratio =
            Natural::try_from(ratio).unwrap_or_default().min(self.one() - Natural::from(1u8));
        let signed = Integer::from(&ratio);
        let misses = first
            .iter()
            .zip(&second)
            .map(|(d, image)| (image - ((d * &signed) >> self.digits)).unsigned_abs());
        let (slack, end) =
            (misses.max()? + &self.loss + Natural::from(1u8), Natural::from(self.poisson.end()));
        if &end * &end * slack + end * &self.loss + Natural::from(2u8) > *self.tolerance {
            return None;
        }
        let (mass, series) = (
            self.poisson.weights.iter().sum::<Natural>(),
            Integer::from(self.series(&ratio, step)),
        );
        let low = |node: usize| {
            let sum = Integer::from((&x[node] * &mass) << self.digits) + &first[node] * &series;
            Natural::try_from((sum >> (2 * self.digits)) - Integer::from(self.tolerance))
                .unwrap_or_default()
        };
        Some(wanted.iter().map(|node| low(*node as usize)).collect())
    }

    fn one(&self) -> Natural {
        Natural::from(1u8) << self.digits
    }

    /// The sum of `weight_n (1 - ratio^(n - step)) / (1 - ratio)`, in units squared and within two of them.
    fn series(&self, ratio: &Natural, step: u64) -> Natural {
        // A power below 2^62 is short by fewer than 2^63 of these finer units, which the division cannot bring to one.
        let fine = 4 * self.digits;
        let one = Natural::from(1u8) << fine;
        let mut power = (self.poisson.first - step).bits().rev().fold(one.clone(), |power, bit| {
            let square = (&power * &power) >> fine;
            if bit { (square * ratio) >> self.digits } else { square }
        });
        let mut sum = Natural::default();
        for weight in &self.poisson.weights {
            sum += weight * (&one - &power);
            power = (power * ratio) >> self.digits;
        }
        (sum / (self.one() - ratio)) >> (2 * self.digits)
    }
}
