//! Vectors with a proved error, and the arithmetic of the errors themselves.

use std::ops::{Add, Mul};

use rug::Float;

use super::Scalar;
use crate::basics::budget::Stop;
use crate::engine::interval::{Interval, down, up};

/// A nonnegative bound. Arithmetic on it rounds up, and its exponent has MPFR's range.
#[derive(Clone, Debug, PartialEq, PartialOrd)]
pub struct Upper(Float);

impl Upper {
    pub fn zero() -> Upper {
        Upper(Float::new(64))
    }

    pub fn power_of_two(exponent: i32) -> Upper {
        Upper(Float::with_val(64, 1) << exponent.max(rug::float::exp_min()))
    }

    /// At least the absolute value.
    pub fn of<S: Scalar>(value: &S) -> Upper {
        Upper(up(64, &*value.to_float().as_abs()))
    }

    pub fn float(&self) -> &Float {
        &self.0
    }

    pub fn max(self, other: &Upper) -> Upper {
        Upper(self.0.max(&other.0))
    }

    /// At least the bound divided by any number from `divisor` up, which must be positive.
    pub fn over(&self, divisor: &Float) -> Upper {
        Upper(up(64, &self.0 / divisor))
    }

    /// The natural logarithm, roughly; for guesses only.
    pub fn ln(&self) -> f64 {
        self.0.clone().ln().to_f64()
    }
}

impl Add<&Upper> for Upper {
    type Output = Upper;

    fn add(self, other: &Upper) -> Upper {
        Upper(up(64, &self.0 + &other.0))
    }
}

impl Mul<&Upper> for Upper {
    type Output = Upper;

    fn mul(self, other: &Upper) -> Upper {
        Upper(up(64, &self.0 * &other.0))
    }
}

impl Mul<u64> for Upper {
    type Output = Upper;

    fn mul(self, count: u64) -> Upper {
        Upper(up(64, &self.0 * count))
    }
}

/// At least `exp(r)` for any relative error `r` that [`Approx::after`] lets pass.
const GREATEST_FACTOR: f64 = 1.3;

/// Stands for a nonnegative vector whose entry `i` lies between
/// `values[i] * exp(-relative) - absolute` and `values[i] * exp(relative) + absolute`.
/// Relative errors add, and are kept below 1/4.
#[derive(Clone, Debug)]
pub struct Approx<S> {
    pub values: Vec<S>,
    pub relative: Upper,
    pub absolute: Upper,
}

impl<S: Scalar> Approx<S> {
    pub fn exact(values: Vec<S>) -> Approx<S> {
        Approx { values, relative: Upper::zero(), absolute: Upper::zero() }
    }

    /// Adds the errors of the inputs from which the values were computed as if they were exact.
    /// The map must be `x -> Tx + c` with `T` substochastic and `c` nonnegative; see "Errors of
    /// vectors" in proofs/rounding.md.
    pub fn after(self, relative: &Upper, absolute: &Upper) -> Result<Approx<S>, Stop> {
        let relative = self.relative + relative;
        if relative > Upper::power_of_two(-2) {
            return Err(Stop::unable("rounding errors would swamp the value in this arithmetic"));
        }
        // The inputs' relative error scales the map's own absolute error.
        let absolute = self.absolute * &Upper::of(&GREATEST_FACTOR) + absolute;
        Ok(Approx { values: self.values, relative, absolute })
    }

    /// Encloses an entry, by `1 - r <= exp(-r)` and `exp(r) <= 1 + r + r^2`.
    pub fn interval(&self, index: usize) -> Interval {
        let value = self.values[index].to_float();
        let bits = value.prec() + 8;
        let growth = self.relative.clone() * &self.relative + &self.relative;
        let radius = Upper::of(&value) * &growth + &self.absolute;
        Interval::new(
            down(bits, &value - radius.float()).max(&Float::new(1)),
            up(bits, &value + radius.float()),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_of_the_inputs_scales_that_of_the_map() {
        let own =
            Approx { values: vec![0.0, 1.0], relative: Upper::zero(), absolute: Upper::of(&0.5) };
        let result = own.after(&Upper::of(&0.25), &Upper::zero()).unwrap();
        assert!(
            result.interval(0).high >= 0.5 * 0.25f64.exp()
                && result.interval(1).high >= 1.5 * 0.25f64.exp()
        );
    }
}
