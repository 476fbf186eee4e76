//! Decimal strings that are rounded outward.

use rug::float::Round;
use rug::ops::Pow;
use rug::{Float, Integer};

use crate::engine::convert::to_rug;
use crate::engine::ladder::value::Value;

/// `0.digits * 10^exponent`, in plain notation unless that takes many zeros.
fn spell(negative: bool, digits: &str, exponent: i64) -> String {
    let digits = digits.trim_end_matches('0');
    if digits.is_empty() {
        return "0".into();
    }
    let zeros = |count: i64| "0".repeat(count as usize);
    let length = digits.len() as i64;
    let magnitude = match exponent {
        -4..=0 => format!("0.{}{digits}", zeros(-exponent)),
        1..=21 if exponent >= length => format!("{digits}{}", zeros(exponent - length)),
        1..=21 => {
            let (whole, fraction) = digits.split_at(exponent as usize);
            format!("{whole}.{fraction}")
        }
        _ if length == 1 => format!("{digits}e{}", exponent - 1),
        _ => format!("{}.{}e{}", &digits[..1], &digits[1..], exponent - 1),
    };
    if negative { format!("-{magnitude}") } else { magnitude }
}

fn infinity(positive: bool) -> String {
    if positive { "inf" } else { "-inf" }.into()
}

/// MPFR rounds correctly in the direction that it is given.
fn of_float(value: &Float, digits: usize, round: Round) -> String {
    if value.is_infinite() {
        return infinity(*value > 0);
    }
    let (negative, digits, exponent) = value.to_sign_string_exp_round(10, Some(digits), round);
    spell(negative, &digits, exponent.unwrap_or(0).into())
}

/// Scales by a power of ten and rounds to an integer, all exactly. So a fraction with a short
/// decimal form keeps it, which a binary enclosure would lose.
fn of_fraction(value: &rug::Rational, digits: usize, upward: bool) -> String {
    // A wrong estimate of the exponent would change the number of digits, but not the direction.
    let (estimate, _) = Float::with_val_round(64, value, Round::Zero);
    let (_, _, exponent) = estimate.to_sign_string_exp_round(10, Some(4), Round::Zero);
    let shift = digits as i32 - exponent.unwrap_or(0);
    let scaled = rug::Rational::from(10).pow(shift) * value;
    let rounded = if upward { scaled.ceil() } else { scaled.floor() };
    let whole: &Integer = rounded.numer();
    let spelt = whole.as_abs().to_string();
    spell(*whole < 0, &spelt, spelt.len() as i64 - i64::from(shift))
}

/// A lower or an upper bound on `value` with about `digits` significant digits; `None` if it may
/// have no value.
pub fn bound(value: &Value, digits: usize, upward: bool) -> Option<String> {
    /// More than log2(10), so that enclosing an irrational number costs no digit.
    const BITS_PER_DIGIT: u32 = 4;
    const SPARE_BITS: u32 = 16;
    if let Value::Infinite { positive } = value {
        return Some(infinity(*positive));
    }
    if let Value::Exact(number) = value
        && let Some(fraction) = number.rational()
    {
        return Some(of_fraction(&to_rug(&fraction), digits, upward));
    }
    let bounds = value.range(BITS_PER_DIGIT * digits as u32 + SPARE_BITS)?.bounds;
    Some(if upward {
        of_float(&bounds.high, digits, Round::Up)
    } else {
        of_float(&bounds.low, digits, Round::Down)
    })
}

/// The pieces of a decimal such as `5.76e-870`: `5`, `76` and `e-870`.
struct Pieces<'a> {
    whole: &'a str,
    fraction: &'a str,
    exponent: &'a str,
}

impl Pieces<'_> {
    fn of(number: &str) -> Pieces<'_> {
        let (mantissa, exponent) = number.split_at(number.find('e').unwrap_or(number.len()));
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        Pieces { whole, fraction, exponent }
    }

    /// The fraction with zeros after it. Padding by `format!` would panic beyond 65,535 places.
    fn padded(&self, places: usize) -> String {
        self.fraction.to_string() + &"0".repeat(places - self.fraction.len())
    }
}

/// Two bounds for a person: `0.63212[05..06]`, with the shared digits once, where they share any.
pub fn compact(lower: &str, upper: &str) -> String {
    if lower == upper {
        return lower.into();
    }
    let low = Pieces::of(lower);
    let high = Pieces::of(upper);
    let places = low.fraction.len().max(high.fraction.len());
    let from = low.padded(places);
    let to = high.padded(places);
    let shared = from.bytes().zip(to.bytes()).take_while(|(a, b)| a == b).count();
    if low.whole != high.whole || low.exponent != high.exponent || shared == 0 {
        return format!("[{lower}, {upper}]");
    }
    let Pieces { whole, exponent, .. } = low;
    format!("{whole}.{}[{}..{}]{exponent}", &from[..shared], &from[shared..], &to[shared..])
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::basics::number::{Real, parse_rational};
    use crate::engine::interval::Interval;

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 1000,
            rng_seed: RngSeed::Fixed(6),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn bounds_are_rounded_outward_and_stay_close(
            numerator: i64,
            dropped_bits in 0..63,
            exponent in -40..40,
            denominator in 1..9,
            digits in 2..30usize,
        ) {
            let fraction = |text: String| parse_rational(&text).unwrap();
            let truth = fraction(format!("{}e{exponent}/{denominator}", numerator >> dropped_bits));
            let number = Real::from(truth.clone());
            for value in [Interval::of_real(120, &number).into(), Value::Exact(number)] {
                let low = fraction(bound(&value, digits, false).unwrap());
                let high = fraction(bound(&value, digits, true).unwrap());
                prop_assert!(low <= truth && truth <= high);
                let scaled_width = (high - low) * fraction(format!("0.4e{}", digits - 1));
                prop_assert!(scaled_width <= num_traits::abs(truth.clone()));
            }
        }
    }

    #[test]
    fn shared_digits_are_written_once() {
        for (lower, upper, expected) in [
            ("0.6321205", "0.63212061", "0.632120[50..61]"),
            ("5.759e-870", "5.76e-870", "5.7[59..60]e-870"),
            ("0.3", "0.3", "0.3"),
            ("0.99", "1", "[0.99, 1]"),
            ("1.5", "inf", "[1.5, inf]"),
        ] {
            assert_eq!(compact(lower, upper), expected);
        }
        let long = format!("0.{}", "3".repeat(70_000));
        assert_eq!(compact(&long, &format!("{long}4")), format!("{long}[0..4]"));
    }
}
