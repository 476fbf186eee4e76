//! The arithmetics in which the enclosing engine runs: doubles, pairs of doubles, and MPFR.

mod approx;
mod double_double;
#[cfg(test)]
mod spiteful;

use rug::Float;
use rug::ops::NegAssign;

pub use approx::{Approx, Upper};
pub use double_double::DoubleDouble;
#[cfg(test)]
pub use spiteful::Spiteful;

use super::interval::Interval;
use crate::basics::budget::Stop;
use crate::basics::number::Real;

/// More than doubles or double-doubles have.
const HARDWARE_BITS: u32 = 128;
/// With this many bits more, a first rounding is lost beside the second; see proofs/rounding.md.
const SPARE_BITS: u32 = 24;

/// Rounded arithmetic with one contract, on which every error bound rests (proofs/rounding.md):
/// `plus`, `minus`, `times`, `over` and `from_float` give the exact result times a factor `f` with
/// `|ln f| <= unit`, give or take `tiny`; `add_product` errs no more than `times` and then `plus`.
///
/// `bits` is the precision of MPFR numbers; the other types have their own and pass over it.
pub trait Scalar: Clone + PartialOrd + Send + Sync + std::fmt::Debug + 'static {
    /// Rates and rewards must lie within `2^±RANGE`, which keeps sums of a few products of them far
    /// from overflow.
    const RANGE: i32;

    /// Bounds the relative error of one operation.
    fn unit(bits: u32) -> Upper;
    /// Far more than underflow can cost one row of a product, or one operation.
    fn tiny() -> Upper;
    /// Exact.
    fn from_f64(value: f64, bits: u32) -> Self;
    fn from_float(value: &Float, bits: u32) -> Self;
    /// Exact.
    fn to_float(&self) -> Float;
    /// Roughly; for guesses only.
    fn to_f64(&self) -> f64;
    fn plus(&self, other: &Self) -> Self;
    fn minus(&self, other: &Self) -> Self;
    fn times(&self, other: &Self) -> Self;
    fn over(&self, other: &Self) -> Self;
    fn abs(&self) -> Self;
    /// Times `2^exponent`, which is exact short of underflow.
    fn scaled(&self, exponent: i32) -> Self;
    /// False for a number that is not finite, or so large that arithmetic on it could overflow.
    fn is_tame(&self) -> bool;

    #[inline(always)]
    fn add_product(&mut self, a: &Self, b: &Self) {
        *self = self.plus(&a.times(b));
    }

    fn zero(bits: u32) -> Self {
        Self::from_f64(0.0, bits)
    }

    /// `value` with at least [`SPARE_BITS`] more than this arithmetic has, or a refusal if it is
    /// out of range.
    fn precisely(value: &Real, bits: u32) -> Result<Float, Stop> {
        let wanted = bits.max(HARDWARE_BITS) + SPARE_BITS;
        let Interval { low, high } = Interval::of_real(wanted + 8, value);
        let is_narrow = Float::with_val(32, &high - &low) << wanted <= *low.as_abs();
        if !is_narrow || low.get_exp().is_some_and(|exponent| exponent.abs() > Self::RANGE) {
            return Err(Stop::unable("a rate or reward is out of the range of this arithmetic"));
        }
        Ok(low)
    }

    /// Within one `unit` of `value`, which leaves room for the first rounding beside the second.
    fn from_real(value: &Real, bits: u32) -> Result<Self, Stop> {
        Ok(Self::from_float(&Self::precisely(value, bits)?, bits))
    }

    fn from_reals(values: &[Real], bits: u32) -> Result<Vec<Self>, Stop> {
        values.iter().map(|value| Self::from_real(value, bits)).collect()
    }
}

/// The greatest absolute value, or a refusal if some value is not tame.
pub fn magnitude<'a, S: Scalar>(
    values: impl IntoIterator<Item = &'a S>,
    bits: u32,
) -> Result<S, Stop> {
    let mut most = S::zero(bits);
    for value in values {
        let size = value.abs();
        if !size.is_tame() {
            return Err(Stop::unable("a value is out of the range of this arithmetic"));
        }
        if size > most {
            most = size;
        }
    }
    Ok(most)
}

/// `2^-900`. The kernel flushes smaller values to zero, since subnormal numbers are slow on some
/// processors.
pub const FLUSH: f64 = f64::from_bits((1023 - 900) << 52);

impl Scalar for f64 {
    const RANGE: i32 = 150;

    /// Twice the rounding error of one operation.
    fn unit(_: u32) -> Upper {
        Upper::power_of_two(-52)
    }

    fn tiny() -> Upper {
        Upper::power_of_two(-890)
    }

    #[inline(always)]
    fn from_f64(value: f64, _: u32) -> f64 {
        value
    }

    fn from_float(value: &Float, _: u32) -> f64 {
        value.to_f64()
    }

    fn to_float(&self) -> Float {
        Float::with_val(53, *self)
    }

    #[inline(always)]
    fn to_f64(&self) -> f64 {
        *self
    }

    #[inline(always)]
    fn plus(&self, other: &f64) -> f64 {
        self + other
    }

    #[inline(always)]
    fn minus(&self, other: &f64) -> f64 {
        self - other
    }

    #[inline(always)]
    fn times(&self, other: &f64) -> f64 {
        self * other
    }

    #[inline(always)]
    fn over(&self, other: &f64) -> f64 {
        self / other
    }

    #[inline(always)]
    fn abs(&self) -> f64 {
        f64::abs(*self)
    }

    #[inline(always)]
    fn scaled(&self, exponent: i32) -> f64 {
        // Two factors, each of which is a normal double.
        let exponent = exponent.clamp(-2044, 2044);
        let half = exponent / 2;
        let power = |exponent: i32| f64::from_bits(((1023 + exponent) as u64) << 52);
        self * power(half) * power(exponent - half)
    }

    #[inline(always)]
    fn is_tame(&self) -> bool {
        f64::abs(*self) <= 1e120
    }
}

impl Scalar for Float {
    const RANGE: i32 = 1 << 26;

    /// Twice the rounding error of one operation.
    fn unit(bits: u32) -> Upper {
        Upper::power_of_two(1 - bits as i32)
    }

    fn tiny() -> Upper {
        Upper::power_of_two(rug::float::exp_min() + 64)
    }

    fn from_f64(value: f64, bits: u32) -> Float {
        Float::with_val(bits, value)
    }

    fn from_float(value: &Float, bits: u32) -> Float {
        Float::with_val(bits, value)
    }

    fn to_float(&self) -> Float {
        self.clone()
    }

    fn to_f64(&self) -> f64 {
        Float::to_f64(self)
    }

    fn plus(&self, other: &Float) -> Float {
        Float::with_val(self.prec(), self + other)
    }

    fn minus(&self, other: &Float) -> Float {
        Float::with_val(self.prec(), self - other)
    }

    fn times(&self, other: &Float) -> Float {
        Float::with_val(self.prec(), self * other)
    }

    fn over(&self, other: &Float) -> Float {
        Float::with_val(self.prec(), self / other)
    }

    fn abs(&self) -> Float {
        let mut value = self.clone();
        if value.is_sign_negative() {
            value.neg_assign();
        }
        value
    }

    fn scaled(&self, exponent: i32) -> Float {
        self.clone() << exponent
    }

    fn is_tame(&self) -> bool {
        self.is_finite() && self.get_exp().is_none_or(|exponent| exponent <= 4 * Self::RANGE)
    }

    fn add_product(&mut self, a: &Float, b: &Float) {
        *self += a * b;
    }
}

#[cfg(test)]
mod tests {
    use rug::Rational;

    use super::*;

    fn keeps_its_contract<S: Scalar>(bits: u32) {
        let mut rng = fastrand::Rng::with_seed(4);
        let exact = |value: &S| value.to_float().to_rational().unwrap();
        let unit = S::unit(bits).float().to_rational().unwrap();
        let mut previous = Rational::from(1);
        for _ in 0..20_000 {
            let fresh = Rational::from((rng.i128(1..) >> rng.u32(..100), rng.i128(1..)));
            // Near neighbours make sums cancel.
            let nearby = previous.clone() + (fresh.clone() >> rng.u32(30..120));
            let sources = [previous.clone(), if rng.bool() { nearby } else { fresh.clone() }];
            let [a, b] =
                [0, 1].map(|index| S::from_float(&Float::with_val(400, &sources[index]), bits));
            let x = exact(&a);
            let y = exact(&b);
            let results = [
                (a.plus(&b), x.clone() + &y),
                (a.minus(&b), x.clone() - &y),
                (a.times(&b), x.clone() * &y),
                (a.over(&b), x / &y),
                (a, previous),
            ];
            for (index, (result, truth)) in results.into_iter().enumerate() {
                assert!(
                    (exact(&result) - &truth).abs() * 3 <= truth.abs() * &unit * 2,
                    "operation {index}: {sources:?}"
                );
            }
            previous = fresh;
        }
    }

    #[test]
    fn every_arithmetic_errs_by_less_than_its_unit() {
        keeps_its_contract::<f64>(0);
        keeps_its_contract::<DoubleDouble>(0);
        keeps_its_contract::<Float>(130);
    }
}
