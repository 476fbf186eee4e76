//! Fixed-point numbers from 0 to 1, in one machine word, in two, or of any length.

use malachite::Natural;
use malachite::base::num::arithmetic::traits::{AddMulAssign, CheckedSub};
use malachite::base::num::conversion::traits::SaturatingFrom;

/// The binary digits that one machine word holds.
pub const ONE_WORD: u64 = 63;
/// Those that two do. Each half has 62, so that a sum of two products of halves fits.
pub const TWO_WORDS: u64 = 124;

/// [`Word::dot`] loses fewer units than this for each product: one by rounding down, and in two
/// words one more by leaving out the product of the low halves.
pub const PRODUCT: u64 = 2;

/// A number from 0 to 1, in units of `2^-digits`.
pub trait Word:
    Clone + Default + Ord + CheckedSub<Output = Self> + Send + Sync + Into<Natural>
{
    fn of(value: &Natural) -> Self;

    /// `start` plus the sum of the products, rounded down. The result must not pass 1.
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
        let sum = pairs.fold(0, |sum, (a, b)| sum + u128::from(*a) * u128::from(*b));
        start + (sum >> ONE_WORD) as u64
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
            let [a_high, a_low] = halves(a);
            let [b_high, b_low] = halves(b);
            sum + a_high * b_high + ((a_high * b_low + a_low * b_high) >> HALF)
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
        for (a, b) in pairs {
            sum.add_mul_assign(a, b);
        }
        (sum >> digits) + start
    }
}
