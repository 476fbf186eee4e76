//! Powers and logarithms: a fraction wherever the result is one, and else an expression.

use std::cmp::Ordering;

use num_bigint::BigInt;
use num_integer::Integer;
use num_traits::{One, ToPrimitive, Zero};

use super::error::{NumberError, Outcome};
use super::symbolic::{Operation, Symbolic};
use super::{Rational, Real};
use crate::basics::limits;

impl Real {
    /// `self` to the power `exponent`: a fraction whenever both are fractions and the result is
    /// one.
    pub fn pow(&self, exponent: &Real) -> Outcome {
        if exponent.is_zero() || *self == Real::ONE {
            return Ok(Real::ONE);
        }
        match self.sign()? {
            Ordering::Equal if exponent.sign()?.is_lt() => Err(NumberError::DivisionByZero),
            Ordering::Equal => Ok(Real::ZERO),
            Ordering::Less => self.power_of_negative(exponent),
            Ordering::Greater => self.power_of_positive(exponent),
        }
    }

    fn power_of_negative(&self, exponent: &Real) -> Outcome {
        let power = exponent.rational().ok_or(NumberError::Unsupported(
            "cannot tell whether the power of a negative number is whole",
        ))?;
        if !power.is_integer() {
            return Err(NumberError::NotReal("a negative number has no fractional power"));
        }
        let magnitude = self.neg()?.pow(exponent)?;
        if power.numer().is_odd() { magnitude.neg() } else { Ok(magnitude) }
    }

    /// With `p/q` in lowest terms, `x^(p/q)` is a fraction exactly when the `q`th root of `x` is.
    fn power_of_positive(&self, exponent: &Real) -> Outcome {
        if let Some((base, inner)) = self.as_symbolic().and_then(Symbolic::as_power) {
            return base.pow(&inner.mul(exponent)?);
        }
        if let Some(base) = self.rational()
            && let Some(power) = exponent.rational()
            && let Some(root) = exact_root(&base, power.denom())
        {
            let times = power.numer().to_i32().ok_or(NumberError::TooLarge)?;
            let root_bits = root.numer().bits().max(root.denom().bits()) - 1;
            let bits = root_bits.saturating_mul(times.unsigned_abs().into());
            limits::DIGITS.admit(bits / 10 * 3).map_err(|_| NumberError::TooLarge)?;
            return Ok(root.pow(times).into());
        }
        Real::symbolic(Operation::Power, self, exponent)
    }

    /// The logarithm of `self` to `base`: a fraction whenever both are fractions and the result is
    /// one.
    pub fn log(&self, base: &Real) -> Outcome {
        if self.sign()? != Ordering::Greater || base.sign()? != Ordering::Greater {
            return Err(NumberError::NotReal(
                "a logarithm needs a positive number and a positive base",
            ));
        }
        if base.compare(&Real::ONE)? == Ordering::Equal {
            return Err(NumberError::NotReal("a logarithm to base 1 has no value"));
        }
        if *self == Real::ONE {
            return Ok(Real::ZERO);
        }
        if let Some((root, exponent)) = self.as_symbolic().and_then(Symbolic::as_power) {
            return root.log(base)?.mul(exponent);
        }
        match self.rational().zip(base.rational()).and_then(|(x, base)| exact_logarithm(x, base)) {
            Some(value) => Ok(value.into()),
            None => Real::symbolic(Operation::Logarithm, self, base),
        }
    }
}

/// The root of a positive fraction, if that is a fraction.
fn exact_root(base: &Rational, degree: &BigInt) -> Option<Rational> {
    let root = |value: &BigInt| {
        if value.is_one() {
            return Some(BigInt::one());
        }
        let degree = degree.to_u32().filter(|degree| u64::from(*degree) <= value.bits())?;
        Some(value.nth_root(degree)).filter(|root| root.pow(degree) == *value)
    };
    Some(Rational::new_raw(root(base.numer())?, root(base.denom())?))
}

/// The logarithm is a fraction exactly when both numbers are powers of one fraction,
/// and then Euclid's algorithm on the exponents runs by exact divisions.
fn exact_logarithm(x: Rational, base: Rational) -> Option<Rational> {
    let above_one =
        |value: Rational| if value < Rational::one() { (value.recip(), -1) } else { (value, 1) };
    let (mut x, x_sign) = above_one(x);
    let (mut base, base_sign) = above_one(base);
    let mut quotients = Vec::new();
    while !base.is_one() {
        let mut count = 0;
        while x.numer() >= base.numer() {
            let (numerator, numerator_rest) = x.numer().div_rem(base.numer());
            let (denominator, denominator_rest) = x.denom().div_rem(base.denom());
            if !numerator_rest.is_zero() || !denominator_rest.is_zero() || numerator < denominator {
                return None;
            }
            x = Rational::new_raw(numerator, denominator);
            count += 1;
        }
        quotients.push(Rational::from_integer(count.into()));
        std::mem::swap(&mut x, &mut base);
    }
    // The quotients are the continued fraction of the logarithm.
    let value = quotients.into_iter().rev().reduce(|tail, quotient| quotient + tail.recip())?;
    Some(value * BigInt::from(x_sign * base_sign))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::basics::number::parse_rational;

    fn real(text: &str) -> Real {
        parse_rational(text).unwrap().into()
    }

    #[test]
    fn rational_powers_and_logarithms_are_exact() {
        assert_eq!(real("27/8").pow(&real("-2/3")), Ok(real("4/9")));
        assert_eq!(real("-2").pow(&real("3")), Ok(real("-8")));
        assert_eq!(real("2").pow(&real("1/2")).unwrap().pow(&real("4")), Ok(real("4")));
        assert_eq!(real("8").log(&real("1/4")), Ok(real("-3/2")));
        assert_eq!(real("4/9").log(&real("27/8")), Ok(real("-2/3")));
        for (x, base) in [("10", "2"), ("3", "3/2"), ("9/2", "3"), ("3/2", "3"), ("12", "18")] {
            assert_eq!(real(x).log(&real(base)).unwrap().rational(), None);
        }
    }

    #[test]
    fn an_irrational_tie_is_undecided_not_guessed() {
        let root = real("2").pow(&real("1/2")).unwrap();
        assert_eq!(root.compare(&real("1.41421356237309504880168872")), Ok(Ordering::Greater));
        assert_eq!(root.mul(&root).unwrap().compare(&real("2")), Err(NumberError::Undecided));
    }
}
