//! From the front end's numbers and the certificate's texts to malachite's, and back.

use std::str::FromStr;

use malachite::base::num::arithmetic::traits::Floor;
use malachite::base::num::conversion::traits::FromStringBase;
use malachite::base::num::logic::traits::SignificantBits;
use malachite::{Integer, Natural, Rational};
use num_bigint::{BigInt, BigUint, Sign};

use super::format::Vector;
use super::rule::{Checked, Rule};
use crate::basics::budget::Stop;
use crate::basics::limits;
use crate::basics::memory;
use crate::basics::number::{self, Real, Weights};

/// The most characters in one number, which bounds the time that a single operation can take.
pub const LONGEST_NUMBER: usize = 1 << 22;

/// [`below`] is short by fewer units than this: one for the enclosure of an irrational number, and
/// one for taking the whole part.
pub const CONVERSION: u64 = 2;
/// A division or a shift that rounds down loses less than this.
pub const FLOOR: u64 = 1;

/// So many units of a fixed-point number.
pub fn units(count: u64) -> Natural {
    Natural::from(count)
}

pub fn fraction(value: &number::Rational) -> Rational {
    let natural = |value: &BigInt| Natural::from_owned_limbs_asc(value.magnitude().to_u64_digits());
    Rational::from_sign_and_naturals(
        value.numer().sign() != Sign::Minus,
        natural(value.numer()),
        natural(value.denom()),
    )
}

/// The converse of [`fraction`].
pub fn rational_of(value: &Rational) -> number::Rational {
    let whole = |sign, value: &Natural| {
        let bytes: Vec<u8> = value.limbs().flat_map(u64::to_le_bytes).collect();
        BigInt::from_biguint(sign, BigUint::from_bytes_le(&bytes))
    };
    let sign = if *value < 0 { Sign::Minus } else { Sign::Plus };
    number::Rational::new_raw(
        whole(sign, value.numerator_ref()),
        whole(Sign::Plus, value.denominator_ref()),
    )
}

pub fn real(value: &Rational) -> Real {
    rational_of(value).into()
}

/// The value, unless it is irrational.
pub fn rational(value: &Real) -> Option<Rational> {
    match value.small() {
        Some((numerator, denominator)) => Some(Rational::from_signeds(numerator, denominator)),
        None => value.rational().map(|value| fraction(&value)),
    }
}

/// Fractions below and above the value, which differ by at most `2^-bits` of either.
pub fn enclosure(value: &Real, bits: u64) -> Checked<[Rational; 2]> {
    if let Some(value) = rational(value) {
        return Ok([value.clone(), value]);
    }
    let (low, high) = value.enclose(bits)?;
    Ok([fraction(&low), fraction(&high)])
}

/// The whole part of a fraction, or 0 if it is negative.
pub fn whole_part(value: Rational) -> Natural {
    Natural::try_from(value.floor()).unwrap_or_default()
}

/// An `n` with `n <= value * factor < n + CONVERSION`, where neither is negative.
pub fn below(value: &Real, factor: &Rational) -> Checked<Natural> {
    if let Some(value) = rational(value) {
        return Ok(whole_part(value * factor));
    }
    // With one bit more than the product has, the enclosure is narrower than a unit.
    let [_, rough] = enclosure(value, 1)?;
    let [low, _] = enclosure(value, whole_part(rough * factor).significant_bits() + 1)?;
    Ok(whole_part(low * factor))
}

pub fn all_below(values: &[Real], factor: &Rational) -> Checked<Vec<Natural>> {
    reserve(values.len(), factor.numerator_ref().significant_bits())?;
    values.iter().map(|value| below(value, factor)).collect()
}

/// [`below`] for the weight of each node; 0 if there are no weights.
pub fn weights_below(
    weights: Option<&Weights>,
    factor: &Rational,
    size: usize,
) -> Checked<Vec<Natural>> {
    let Some(weights) = weights else { return Ok(vec![Natural::default(); size]) };
    let values = all_below(&weights.values, factor)?;
    reserve(size, greatest(&values).significant_bits())?;
    Ok(weights.indices.iter().map(|index| values[*index as usize].clone()).collect())
}

pub fn power_of_two(exponent: i64) -> Rational {
    Rational::from(1) << exponent
}

/// The value divided by 2 so many times.
pub fn halved(value: &Real, times: u64) -> Checked<Real> {
    Ok(value.mul(&real(&power_of_two(-(admitted(times)? as i64))))?)
}

/// The greatest entry, or 0.
pub fn greatest<'a>(values: impl IntoIterator<Item = &'a Natural>) -> Natural {
    values.into_iter().max().cloned().unwrap_or_default()
}

/// A count of bits from the certificate, if it is within the limit.
pub fn admitted(bits: u64) -> Checked<u64> {
    limits::PRECISION
        .admit(bits)
        .map_err(|refusal| Stop::unable(format!("{bits} bits are {refusal}")))?;
    Ok(bits)
}

/// Fails unless a few vectors of so many numbers of so many bits fit the memory.
pub fn reserve(count: usize, bits: u64) -> Checked<()> {
    Ok(memory::require(
        count.saturating_mul(4 * (48 + bits as usize / 8)),
        "verify the certificate",
    )?)
}

fn entries<T>(text: &str, count: usize, read: impl Fn(&str) -> Option<T>) -> Checked<Vec<T>> {
    let found = text.split_ascii_whitespace().count();
    Rule::Format.require(found == count, || {
        format!("a list has {found} numbers where {count} are needed")
    })?;
    let entry = |word: &str| {
        let number = if word.len() <= LONGEST_NUMBER { read(word) } else { None };
        number.ok_or_else(|| {
            Rule::Format.broken(format!("`{word:.40}` is no number of the right kind"))
        })
    };
    text.split_ascii_whitespace().map(entry).collect()
}

/// Exactly `count` integers or fractions in decimal, with spaces between them.
pub fn list<T: FromStr>(text: &str, count: usize) -> Checked<Vec<T>> {
    entries(text, count, |word| word.parse().ok())
}

/// Exactly `count` integers in hexadecimal, which may be negative.
pub fn integers(text: &str, count: usize) -> Checked<Vec<Integer>> {
    entries(text, count, |word| Integer::from_string_base(16, word))
}

impl Vector {
    pub fn read(&self, count: usize) -> Checked<Vec<Natural>> {
        reserve(count, admitted(self.shift)?)?;
        let read = |word: &str| Some(Natural::from_string_base(16, word)? << self.shift);
        let mut values = entries(&self.entries, count, read)?;
        if let Some(shifts) = &self.shifts {
            let shifts = list::<u64>(shifts, count)?;
            reserve(count, admitted(shifts.iter().copied().max().unwrap_or(0))?)?;
            for (value, shift) in values.iter_mut().zip(shifts) {
                *value <<= shift;
            }
        }
        let longest = greatest(&values).significant_bits();
        reserve(count, admitted(longest / 2)? * 2)?;
        Ok(values)
    }
}
