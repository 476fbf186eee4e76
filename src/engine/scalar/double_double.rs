//! Numbers of about 106 bits, as the sum of two doubles.
//!
//! With `e = 2^-53`, Joldes, Muller and Popescu (ACM TOMS 44, 2017) bound the relative error of
//! this sum by `3e^2 + 13e^3`, of this product by `6e^2` and of this quotient by `15e^2 + 56e^3`.
//! The unit is `32e^2`.

use rug::Float;

use super::{Scalar, Upper};

/// `high` is the sum rounded to nearest, so the derived order is the order of the values.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct DoubleDouble {
    pub high: f64,
    pub low: f64,
}

/// The exact sum.
#[inline(always)]
fn two_sum(a: f64, b: f64) -> DoubleDouble {
    let high = a + b;
    let part = high - a;
    DoubleDouble { high, low: (a - (high - part)) + (b - part) }
}

/// The sum, which is exact when `large` has the greater exponent.
#[inline(always)]
fn fast_two_sum(large: f64, small: f64) -> DoubleDouble {
    let high = large + small;
    DoubleDouble { high, low: small - (high - large) }
}

impl Scalar for DoubleDouble {
    const RANGE: i32 = f64::RANGE;

    fn unit(_: u32) -> Upper {
        Upper::power_of_two(-101)
    }

    fn tiny() -> Upper {
        f64::tiny()
    }

    #[inline(always)]
    fn from_f64(high: f64, _: u32) -> Self {
        DoubleDouble { high, low: 0.0 }
    }

    fn from_float(value: &Float, _: u32) -> Self {
        let high = value.to_f64();
        fast_two_sum(high, Float::with_val(53, value - high).to_f64())
    }

    fn to_float(&self) -> Float {
        let exponent = |part: f64| (part.to_bits() >> 52 & 0x7ff) as u32;
        let gap =
            if self.low == 0.0 { 0 } else { exponent(self.high).abs_diff(exponent(self.low)) };
        // The bits from the first of `high` to the last of `low`, and two to spare.
        Float::with_val(gap + f64::MANTISSA_DIGITS + 2, self.high) + self.low
    }

    #[inline(always)]
    fn to_f64(&self) -> f64 {
        self.high
    }

    #[inline(always)]
    fn plus(&self, other: &Self) -> Self {
        let highs = two_sum(self.high, other.high);
        let lows = two_sum(self.low, other.low);
        let partial = fast_two_sum(highs.high, highs.low + lows.high);
        fast_two_sum(partial.high, lows.low + partial.low)
    }

    #[inline(always)]
    fn minus(&self, other: &Self) -> Self {
        self.plus(&DoubleDouble { high: -other.high, low: -other.low })
    }

    #[inline(always)]
    fn times(&self, other: &Self) -> Self {
        let high = self.high * other.high;
        let cross = self.low.mul_add(other.high, self.high * other.low);
        fast_two_sum(high, self.high.mul_add(other.high, -high) + cross)
    }

    fn over(&self, other: &Self) -> Self {
        let quotient = self.high / other.high;
        let back = other.times(&Self::from_f64(quotient, 0));
        fast_two_sum(quotient, ((self.high - back.high) + (self.low - back.low)) / other.high)
    }

    #[inline(always)]
    fn abs(&self) -> Self {
        if self.high < 0.0 { DoubleDouble { high: -self.high, low: -self.low } } else { *self }
    }

    fn scaled(&self, exponent: i32) -> Self {
        DoubleDouble { high: self.high.scaled(exponent), low: self.low.scaled(exponent) }
    }

    fn is_tame(&self) -> bool {
        self.high.is_tame() && self.low.is_tame()
    }
}
