//! A real number given by a model: a fraction, or a power or logarithm kept as an expression.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use num_bigint::BigInt;
use num_integer::Integer;
use num_traits::{Signed, ToPrimitive, Zero};

use super::Rational;
use super::error::{NumberError, Outcome};
use super::symbolic::{Operation, Symbolic};
use crate::basics::limits;

/// The precisions, in bits, at which the sign or the floor of an irrational number is tried.
const DECIDING_BITS: [u64; 4] = [64, 256, 1024, 4096];

/// The extra bits that are tried in turn, to make up for cancellation in an irrational number.
const GUARD_BITS: [u64; 3] = [32, 256, 8192];

/// An exact real number. `==` compares spellings, which for fractions is equality.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Real(Form);

/// A fraction that fits machine words is always `Small`, so arithmetic on usual rates never
/// allocates.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Form {
    Small(i64, i64),
    Big(Arc<Reduced>),
    Symbolic(Arc<Symbolic>),
}

/// A fraction in lowest terms, compared and hashed by its parts, which is far quicker than by
/// value.
#[derive(Debug)]
struct Reduced(Rational);

impl PartialEq for Reduced {
    fn eq(&self, other: &Self) -> bool {
        self.0.numer() == other.0.numer() && self.0.denom() == other.0.denom()
    }
}

impl Eq for Reduced {}

impl Hash for Reduced {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.0.numer(), self.0.denom()).hash(state);
    }
}

/// `numerator / denominator` in lowest terms, for a positive denominator.
///
/// Euclid's remainders cut long numbers down first; the binary gcd alone takes a pass for each bit.
pub(super) fn reduced(numerator: BigInt, denominator: BigInt) -> Rational {
    // A power of two, as enclosures have, needs only shifts.
    if let Some(twos) = denominator.trailing_zeros().filter(|twos| twos + 1 == denominator.bits()) {
        let common = numerator.trailing_zeros().map_or(twos, |own| own.min(twos));
        return Rational::new_raw(numerator >> common, denominator >> common);
    }
    let mut a = numerator.abs();
    let mut b = denominator.clone();
    while !b.is_zero() {
        if let (Some(x), Some(y)) = (a.to_u128(), b.to_u128()) {
            a = x.gcd(&y).into();
            break;
        }
        a %= &b;
        std::mem::swap(&mut a, &mut b);
    }
    Rational::new_raw(numerator / &a, denominator / a)
}

impl From<i64> for Real {
    fn from(value: i64) -> Real {
        Real(Form::Small(value, 1))
    }
}

impl From<Rational> for Real {
    fn from(value: Rational) -> Real {
        match (value.numer().to_i64(), value.denom().to_i64()) {
            (Some(numerator), Some(denominator)) => Real(Form::Small(numerator, denominator)),
            _ => Real(Form::Big(Arc::new(Reduced(value)))),
        }
    }
}

impl Real {
    pub const ZERO: Real = Real(Form::Small(0, 1));
    pub const ONE: Real = Real(Form::Small(1, 1));

    fn fraction(numerator: i128, denominator: i128) -> Real {
        if let (Ok(n), Ok(d)) = (i64::try_from(numerator), i64::try_from(denominator)) {
            let common = if d == 1 { 1 } else { n.unsigned_abs().gcd(&d.unsigned_abs()) as i64 };
            return Real(Form::Small(n / common, d / common));
        }
        reduced(numerator.into(), denominator.into()).into()
    }

    fn within_limit(value: Rational) -> Outcome {
        let bits = value.numer().bits().max(value.denom().bits());
        // A bit is about 3/10 of a digit.
        limits::DIGITS.admit(bits * 3 / 10).map_err(|_| NumberError::TooLarge)?;
        Ok(value.into())
    }

    pub(super) fn symbolic(operation: Operation, left: &Real, right: &Real) -> Outcome {
        Ok(Real(Form::Symbolic(Arc::new(Symbolic::new(operation, left.clone(), right.clone())?))))
    }

    pub fn as_symbolic(&self) -> Option<&Symbolic> {
        if let Form::Symbolic(symbolic) = &self.0 { Some(symbolic) } else { None }
    }

    /// The value, unless it involves an irrational power or logarithm.
    pub fn rational(&self) -> Option<Rational> {
        match &self.0 {
            Form::Small(numerator, denominator) => {
                Some(Rational::new_raw((*numerator).into(), (*denominator).into()))
            }
            Form::Big(value) => Some(value.0.clone()),
            Form::Symbolic(_) => None,
        }
    }

    /// Numerator and positive denominator, where both fit a machine word.
    pub fn small(&self) -> Option<(i64, i64)> {
        if let Form::Small(numerator, denominator) = self.0 {
            Some((numerator, denominator))
        } else {
            None
        }
    }

    pub fn integer(&self) -> Option<i64> {
        self.small().and_then(|(numerator, denominator)| (denominator == 1).then_some(numerator))
    }

    /// Whether this is the fraction 0.
    pub fn is_zero(&self) -> bool {
        matches!(self.0, Form::Small(0, _))
    }

    pub fn add(&self, other: &Real) -> Outcome {
        if let (Some((a, b)), Some((c, d))) = (self.small(), other.small()) {
            let [a, b, c, d] = [a, b, c, d].map(i128::from);
            return Ok(if b == d {
                Real::fraction(a + c, b)
            } else {
                Real::fraction(a * d + c * b, b * d)
            });
        }
        match (self.rational(), other.rational()) {
            _ if self.is_zero() => Ok(other.clone()),
            _ if other.is_zero() => Ok(self.clone()),
            (Some(x), Some(y)) => Real::within_limit(reduced(
                x.numer() * y.denom() + y.numer() * x.denom(),
                x.denom() * y.denom(),
            )),
            _ => Real::symbolic(Operation::Add, self, other),
        }
    }

    pub fn sub(&self, other: &Real) -> Outcome {
        if self == other { Ok(Real::ZERO) } else { self.add(&other.neg()?) }
    }

    pub fn neg(&self) -> Outcome {
        self.mul(&Real::from(-1))
    }

    pub fn mul(&self, other: &Real) -> Outcome {
        if let (Some((a, b)), Some((c, d))) = (self.small(), other.small()) {
            return Ok(Real::fraction(
                i128::from(a) * i128::from(c),
                i128::from(b) * i128::from(d),
            ));
        }
        match (self.rational(), other.rational()) {
            _ if self.is_zero() || other.is_zero() => Ok(Real::ZERO),
            _ if *self == Real::ONE => Ok(other.clone()),
            _ if *other == Real::ONE => Ok(self.clone()),
            (Some(x), Some(y)) => {
                Real::within_limit(reduced(x.numer() * y.numer(), x.denom() * y.denom()))
            }
            _ => Real::symbolic(Operation::Multiply, self, other),
        }
    }

    pub fn div(&self, other: &Real) -> Outcome {
        if other.sign()? == Ordering::Equal {
            return Err(NumberError::DivisionByZero);
        }
        if let Some((numerator, denominator)) =
            other.small().filter(|(numerator, _)| *numerator != i64::MIN)
        {
            return self.mul(&Real(Form::Small(denominator * numerator.signum(), numerator.abs())));
        }
        match other.rational() {
            Some(divisor) => self.mul(&divisor.recip().into()),
            None if self == other => Ok(Real::ONE),
            None if self.is_zero() => Ok(Real::ZERO),
            None => Real::symbolic(Operation::Divide, self, other),
        }
    }

    pub fn floor(&self) -> Outcome<i64> {
        if let Some((numerator, denominator)) = self.small() {
            return Ok(numerator.div_euclid(denominator));
        }
        let floor =
            self.settle(|low, high| Some(low.floor()).filter(|floor| *floor == high.floor()))?;
        floor.numer().to_i64().ok_or(NumberError::Overflow)
    }

    pub fn sign(&self) -> Outcome<Ordering> {
        match &self.0 {
            Form::Small(numerator, _) => Ok(numerator.cmp(&0)),
            Form::Big(value) => Ok(value.0.numer().cmp(&BigInt::ZERO)),
            Form::Symbolic(symbolic) if let Some(sign) = symbolic.plain_sign() => Ok(sign),
            Form::Symbolic(_) => self.settle(|low, high| {
                if low.is_positive() {
                    Some(Ordering::Greater)
                } else {
                    high.is_negative().then_some(Ordering::Less)
                }
            }),
        }
    }

    pub fn compare(&self, other: &Real) -> Outcome<Ordering> {
        if let (Some((a, b)), Some((c, d))) = (self.small(), other.small()) {
            return Ok((i128::from(a) * i128::from(d)).cmp(&(i128::from(c) * i128::from(b))));
        }
        match (self.rational(), other.rational()) {
            (Some(x), Some(y)) => Ok((x.numer() * y.denom()).cmp(&(y.numer() * x.denom()))),
            _ => self.sub(other)?.sign(),
        }
    }

    /// Narrows the enclosure until `judge` can answer from its ends.
    fn settle<T>(&self, judge: impl Fn(&Rational, &Rational) -> Option<T>) -> Outcome<T> {
        DECIDING_BITS
            .into_iter()
            .find_map(|bits| self.bounds(bits).and_then(|(low, high)| judge(&low, &high)))
            .ok_or(NumberError::Undecided)
    }

    /// Fractions below and above the value, from arithmetic on `bits` bits; `None` if that is too
    /// few.
    pub fn bounds(&self, bits: u64) -> Option<(Rational, Rational)> {
        match &self.0 {
            Form::Symbolic(symbolic) => symbolic.bounds(bits),
            _ => self.rational().map(|value| (value.clone(), value)),
        }
    }

    /// Fractions below and above the value that differ by at most `2^-bits` of either.
    ///
    /// Fails only for an irrational spelling of a number that cannot be told from 0.
    pub fn enclose(&self, bits: u64) -> Outcome<(Rational, Rational)> {
        let narrow = |(low, high): &(Rational, Rational)| {
            // Both ends, times the product of the denominators.
            let scaled_low = low.numer() * high.denom();
            let scaled_high = high.numer() * low.denom();
            (&scaled_high - &scaled_low) << bits <= scaled_low.abs().min(scaled_high.abs())
        };
        GUARD_BITS
            .into_iter()
            .find_map(|guard| self.bounds(bits + guard).filter(narrow))
            .ok_or(NumberError::Undecided)
    }
}

impl fmt::Display for Real {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match &self.0 {
            Form::Small(numerator, 1) => write!(f, "{numerator}"),
            Form::Small(numerator, denominator) => write!(f, "{numerator}/{denominator}"),
            Form::Big(value) => write!(f, "{}", value.0),
            Form::Symbolic(symbolic) => write!(f, "{symbolic}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn small_and_big_arithmetic_agree_with_fractions() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut draw = || {
            let numerator = [rng.i64(..), rng.i64(-9..9), i64::MIN, i64::MAX][rng.usize(..4)];
            let denominator = [rng.i64(1..), rng.i64(1..9)][rng.usize(..2)];
            Rational::new(BigInt::from(numerator) << (70 * rng.usize(..2)), denominator.into())
        };
        for _ in 0..5000 {
            let x = draw();
            let y = draw();
            let a = Real::from(x.clone());
            let b = Real::from(y.clone());
            assert_eq!(a.add(&b), Ok((&x + &y).into()));
            assert_eq!(a.sub(&b), Ok((&x - &y).into()));
            assert_eq!(a.mul(&b), Ok((&x * &y).into()));
            assert_eq!(a.compare(&b), Ok(x.cmp(&y)));
            assert_eq!(a.div(&b).ok(), (!y.is_zero()).then(|| (&x / &y).into()));
        }
    }
}
