//! One-sided bounds on `exp` and `ln` in integers, so that the front end needs no floating point.

use num_bigint::BigInt;
use num_integer::Integer;
use num_traits::{One, Signed, ToPrimitive, Zero};

use super::Rational;
use super::real::reduced;
use crate::basics::limits;

/// Extra bits that keep the bounds close. Each step rounds to its side, so none is needed for
/// truth.
const GUARD_BITS: u64 = 32;

/// The side of the true value on which a bound lies.
#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    Below,
    Above,
}

impl Side {
    fn opposite(self) -> Side {
        if self == Side::Below { Side::Above } else { Side::Below }
    }

    fn divide(self, numerator: &BigInt, denominator: &BigInt) -> BigInt {
        if self == Side::Below {
            numerator.div_floor(denominator)
        } else {
            numerator.div_ceil(denominator)
        }
    }
}

/// A fraction of about `bits` significant bits on the given side of `x`.
pub fn round(x: &Rational, bits: u64, side: Side) -> Rational {
    let shift = (bits + x.denom().bits()).saturating_sub(x.numer().bits());
    reduced(side.divide(&(x.numer() << shift), x.denom()), BigInt::one() << shift)
}

/// Bounds `2 atanh(z) * 2^bits` for `z = numerator / denominator` in `[0, 1/3]`.
///
/// The terms are positive and each is rounded to `side`. They fall by a factor of 9 at least,
/// so those left out sum to less than twice the first of them.
fn double_atanh(numerator: &BigInt, denominator: &BigInt, bits: u64, side: Side) -> BigInt {
    let unit = BigInt::one() << bits;
    let mut power = side.divide(&(numerator << bits), denominator);
    let square = side.divide(&(&power * &power), &unit);
    let mut sum = BigInt::zero();
    let mut odd = BigInt::one();
    while power > BigInt::one() {
        sum += side.divide(&power, &odd);
        power = side.divide(&(power * &square), &unit);
        odd += 2;
    }
    if side == Side::Above {
        let tail = power * 2;
        sum += tail;
    }
    sum * 2
}

/// Bounds `ln x` for `x > 0`, as `e ln 2 + 2 atanh((m - 1) / (m + 1))` where `x = m 2^e` and `1 <=
/// m < 2`.
pub fn ln(x: &Rational, bits: u64, side: Side) -> Rational {
    if x.numer() < x.denom() {
        return -ln(&x.recip(), bits, side.opposite());
    }
    let mut exponent = x.numer().bits() - x.denom().bits();
    if *x.numer() < x.denom() << exponent {
        exponent -= 1;
    }
    let scaled = x.denom() << exponent;
    let bits = bits + GUARD_BITS;
    let mantissa = double_atanh(&(x.numer() - &scaled), &(x.numer() + &scaled), bits, side);
    let two = double_atanh(&BigInt::one(), &BigInt::from(3), bits, side);
    reduced(mantissa + two * exponent, BigInt::one() << bits)
}

/// Bounds `exp x`, unless it has more digits than the limit: a Taylor sum at `x / 2^s <= 1/2`,
/// squared `s` times.
///
/// The terms are positive and each is rounded to `side`. They fall by half at least,
/// so those left out sum to at most twice the first of them.
pub fn exp(x: &Rational, bits: u64, side: Side) -> Option<Rational> {
    if x.is_negative() {
        return exp(&-x, bits, side.opposite()).map(|value| value.recip());
    }
    // `exp x` has more than `x / 3` digits.
    let magnitude =
        x.ceil().numer().to_u64().filter(|magnitude| magnitude / 3 <= limits::DIGITS.get())?;
    let halvings = u64::from(u64::BITS - magnitude.leading_zeros()) + 1;
    let bits = bits + halvings + GUARD_BITS;
    let unit = BigInt::one() << bits;
    let small = side.divide(&(x.numer() << (bits - halvings)), x.denom());
    let mut sum = BigInt::zero();
    let mut term = unit.clone();
    let mut index = 1u32;
    while term > BigInt::one() {
        sum += &term;
        term = side.divide(&(term * &small), &(&unit * index));
        index += 1;
    }
    if side == Side::Above {
        let tail = term * 2;
        sum += tail;
    }
    let mut value = reduced(sum, unit);
    for _ in 0..halvings {
        value = round(&Rational::new_raw(value.numer().pow(2), value.denom().pow(2)), bits, side);
    }
    Some(value)
}

#[cfg(test)]
mod tests {
    use rug::Float;

    use super::*;

    fn float(x: &Rational) -> Float {
        Float::with_val(4000, x.to_string().parse::<rug::Rational>().unwrap())
    }

    #[test]
    fn bounds_hold_the_values_from_mpfr_closely() {
        let mut rng = fastrand::Rng::with_seed(2);
        for _ in 0..300 {
            let x = Rational::new(rng.i64(1..5000).into(), rng.i64(1..5000).into());
            let y = &x * BigInt::from(rng.i64(-30..30));
            let bits = rng.u64(8..300);
            let logarithm = (ln(&x, bits, Side::Below), float(&x).ln(), ln(&x, bits, Side::Above));
            let exponential = (
                exp(&y, bits, Side::Below).unwrap(),
                float(&y).exp(),
                exp(&y, bits, Side::Above).unwrap(),
            );
            for (low, truth, high) in [logarithm, exponential] {
                assert!(float(&low) <= truth && truth <= float(&high), "{x} {y} {bits}");
                assert!(float(&(high - low)) << bits as u32 <= truth.abs(), "{x} {y} {bits}");
            }
        }
    }
}
