//! Numbers as people write them, read exactly.

use num_bigint::BigInt;
use num_traits::{Pow, Zero};

use super::Rational;
use crate::basics::limits;

/// Reads a decimal such as `-12.5e-3`.
pub fn parse_decimal(text: &str) -> Result<Rational, String> {
    let malformed = || format!("`{}` is not a number", text.chars().take(40).collect::<String>());
    let is_digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
    let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
    let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let exponent_digits = exponent.strip_prefix(['-', '+']).unwrap_or(exponent);
    let digit_count = whole.len() + fraction.len();
    if digit_count == 0
        || exponent_digits.is_empty()
        || ![whole, fraction, exponent_digits].into_iter().all(is_digits)
    {
        return Err(malformed());
    }
    let exponent = exponent.parse::<i32>().map_or(i64::from(i32::MAX), i64::from);
    limits::DIGITS
        .admit(digit_count as u64 + exponent.unsigned_abs())
        .map_err(|refusal| format!("this number is too large or too long: {refusal}"))?;
    let mut digits: BigInt = format!("{whole}{fraction}").parse().map_err(|_| malformed())?;
    if text.starts_with('-') {
        digits = -digits;
    }
    let shift = exponent - fraction.len() as i64;
    let scale = BigInt::from(10).pow(shift.unsigned_abs());
    Ok(if shift >= 0 {
        Rational::from_integer(digits * scale)
    } else {
        super::real::reduced(digits, scale)
    })
}

/// Reads a decimal or a quotient of two, such as `1/3`.
pub fn parse_rational(text: &str) -> Result<Rational, String> {
    let Some((numerator, denominator)) = text.split_once('/') else {
        return parse_decimal(text.trim());
    };
    let numerator = parse_decimal(numerator.trim())?;
    let denominator = parse_decimal(denominator.trim())?;
    if denominator.is_zero() {
        return Err(format!("`{text}` divides by zero"));
    }
    Ok(numerator / denominator)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_exactly() {
        for (text, numerator, denominator) in
            [("0.1", 1, 10), ("-2.5e-1", -1, 4), (".5E1", 5, 1), ("1/0.3", 10, 3)]
        {
            assert_eq!(
                parse_rational(text),
                Ok(Rational::new(numerator.into(), denominator.into())),
                "{text}"
            );
        }
    }

    #[test]
    fn refuses_what_is_no_number_or_too_large() {
        for text in ["", ".", "1e", "1/0", "1_0", "--1", "1e999999999", "1e-99999999999999999999"] {
            assert!(parse_rational(text).is_err(), "{text}");
        }
    }
}
