//! Doubles with an exponent of their own, for guesses whose entries leave the range of doubles.

use std::cmp::Ordering;
use std::ops::{Add, Div, Mul, Sub};

use rug::Float;

use crate::engine::scalar::Scalar;

const FRACTION_BITS: u32 = 52;
const EXPONENT_FIELD: u64 = 0x7ff << FRACTION_BITS;
const BIAS: i64 = 1023;

/// `mantissa * 2^exponent`, where the size of the mantissa is in `[1, 2)` unless it is 0 or NaN.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Wide {
    mantissa: f64,
    exponent: i64,
}

/// `2^exponent`, or 0 or infinity past the range of normal doubles.
#[inline(always)]
fn power_of_two(exponent: i64) -> f64 {
    f64::from_bits(((exponent.clamp(-BIAS, BIAS + 1) + BIAS) as u64) << FRACTION_BITS)
}

impl Wide {
    /// Its exponent is below all others, so that a sum needs no special case.
    pub const ZERO: Wide = Wide { mantissa: 0.0, exponent: i64::MIN / 4 };

    /// `value * 2^exponent`. A subnormal value counts as 0.
    #[inline(always)]
    pub fn new(value: f64, exponent: i64) -> Wide {
        let bits = value.to_bits();
        match bits & EXPONENT_FIELD {
            0 => Wide::ZERO,
            EXPONENT_FIELD => Wide { mantissa: f64::NAN, exponent: 0 },
            field => Wide {
                mantissa: f64::from_bits(bits & !EXPONENT_FIELD | 1f64.to_bits()),
                exponent: exponent + (field >> FRACTION_BITS) as i64 - BIAS,
            },
        }
    }

    pub fn of<S: Scalar>(value: &S) -> Wide {
        let double = value.to_f64();
        if double.is_normal() || *value == value.scaled(1) {
            Wide::new(double, 0)
        } else {
            Wide::of_float(&value.to_float())
        }
    }

    pub fn of_float(value: &Float) -> Wide {
        let (mantissa, exponent) = value.to_f64_exp();
        Wide::new(mantissa, exponent.into())
    }

    pub fn to_scalar<S: Scalar>(self, bits: u32) -> S {
        let exponent = self.exponent.clamp(i32::MIN.into(), i32::MAX.into());
        S::from_f64(self.mantissa, bits).scaled(exponent as i32)
    }

    /// The double that is this number in units of `2^exponent`.
    #[inline(always)]
    pub fn in_units(self, exponent: i64) -> f64 {
        self.mantissa * power_of_two(self.exponent - exponent)
    }

    #[inline(always)]
    pub fn abs(self) -> Wide {
        Wide { mantissa: self.mantissa.abs(), ..self }
    }

    /// The exponent of the greatest of `values` in size, or 0 if all are 0.
    pub fn top_exponent(values: impl IntoIterator<Item = Wide>) -> i64 {
        let nonzero = values.into_iter().filter(|value| value.mantissa != 0.0);
        nonzero.map(|value| value.exponent).max().unwrap_or(0)
    }
}

impl From<f64> for Wide {
    #[inline(always)]
    fn from(value: f64) -> Wide {
        Wide::new(value, 0)
    }
}

impl Add for Wide {
    type Output = Wide;

    #[inline(always)]
    fn add(self, other: Wide) -> Wide {
        let top = self.exponent.max(other.exponent);
        Wide::new(self.in_units(top) + other.in_units(top), top)
    }
}

impl Sub for Wide {
    type Output = Wide;

    #[inline(always)]
    fn sub(self, other: Wide) -> Wide {
        self + Wide { mantissa: -other.mantissa, ..other }
    }
}

impl Mul for Wide {
    type Output = Wide;

    #[inline(always)]
    fn mul(self, other: Wide) -> Wide {
        Wide::new(self.mantissa * other.mantissa, self.exponent + other.exponent)
    }
}

impl Div for Wide {
    type Output = Wide;

    #[inline(always)]
    fn div(self, other: Wide) -> Wide {
        Wide::new(self.mantissa / other.mantissa, self.exponent - other.exponent)
    }
}

impl PartialOrd for Wide {
    #[inline(always)]
    fn partial_cmp(&self, other: &Wide) -> Option<Ordering> {
        (*self - *other).mantissa.partial_cmp(&0.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_rounds_as_mpfr_does_far_out_of_the_range_of_doubles() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let scale = rng.i64(-100_000..100_000);
            let [a, b] = [(); 2].map(|()| match rng.u8(..10) {
                0 => Wide::ZERO,
                _ => Wide::new(rng.f64() - 0.5, scale + rng.i64(-70..70)),
            });
            let [x, y] = [a, b].map(|value| value.to_scalar::<Float>(53));
            assert_eq!(a + b, Wide::of(&x.plus(&y)));
            assert_eq!(a - b, Wide::of(&x.minus(&y)));
            assert_eq!(a * b, Wide::of(&x.times(&y)));
            assert!(b == Wide::ZERO || a / b == Wide::of(&x.over(&y)));
            assert_eq!(a.partial_cmp(&b), x.partial_cmp(&y));
        }
    }
}
