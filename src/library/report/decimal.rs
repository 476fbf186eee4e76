//! Decimal strings that are rounded outward.

use rug::float::Round;
use rug::ops::Pow;
use rug::{Float, Integer};

use crate::engine::convert::to_rug;
use crate::engine::ladder::value::Value;

/// `0.digits * 10^exponent`, in plain notation unless that takes many zeros.
fn spell(negative: bool, digits: &str, exponent: i64) -> String {
    let (sign, digits) = (if negative { "-" } else { "" }, digits.trim_end_matches('0'));
    let length = digits.len() as i64;
    match exponent {
        _ if digits.is_empty() => "0".into(),
        -4..=0 => format!("{sign}0.{}{digits}", "0".repeat(-exponent as usize)),
        1..=21 if exponent >= length => {
            format!("{sign}{digits}{}", "0".repeat((exponent - length) as usize))
        }
        1..=21 => {
            format!("{sign}{}.{}", &digits[..exponent as usize], &digits[exponent as usize..])
        }
        _ => format!(
            "{sign}{}{}{}e{}",
            &digits[..1],
            if length > 1 { "." } else { "" },
            &digits[1..],
            exponent - 1
        ),
    }
}

fn of_float(value: &Float, digits: usize, upward: bool) -> String {
    if value.is_infinite() {
        return if *value > 0 { "inf" } else { "-inf" }.into();
    }
    let (negative, digits, exponent) = value.to_sign_string_exp_round(
        10,
        Some(digits),
        if upward { Round::Up } else { Round::Down },
    );
    spell(negative, &digits, exponent.unwrap_or(0).into())
}

/// A fraction with a short decimal form keeps it, which a binary enclosure would lose.
fn of_fraction(value: &rug::Rational, digits: usize, upward: bool) -> String {
    let magnitude = Float::with_val_round(64, value, Round::Zero)
        .0
        .to_sign_string_exp_round(10, Some(4), Round::Zero)
        .2;
    let shift = digits as i32 - magnitude.unwrap_or(0);
    let scaled = rug::Rational::from(10).pow(shift) * value;
    let whole: Integer = if upward { scaled.ceil() } else { scaled.floor() }.into_numer_denom().0;
    let spelt = whole.as_abs().to_string();
    spell(whole < 0, &spelt, spelt.len() as i64 - i64::from(shift))
}

/// A bound on `value` with about `digits` significant digits; `None` if it may have no value.
pub fn bound(value: &Value, digits: usize, upward: bool) -> Option<String> {
    if let Value::Infinite { positive } = value {
        return Some(if *positive { "inf" } else { "-inf" }.into());
    }
    if let Some(fraction) = if let Value::Exact(number) = value { number.rational() } else { None }
    {
        return Some(of_fraction(&to_rug(&fraction), digits, upward));
    }
    let bounds = value.range(4 * digits as u32 + 16)?.bounds;
    Some(of_float(if upward { &bounds.high } else { &bounds.low }, digits, upward))
}

/// Two bounds for a person: `0.63212[05..06]`, with the shared digits once, where they share any.
pub fn compact(lower: &str, upper: &str) -> String {
    let parts = |number: &'_ str| {
        let (mantissa, exponent) = number.split_at(number.find('e').unwrap_or(number.len()));
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        (whole.to_string(), fraction.to_string(), exponent.to_string())
    };
    let ((whole, low, exponent), (other_whole, high, other_exponent)) =
        (parts(lower), parts(upper));
    let width = low.len().max(high.len());
    // Padding by `format!` panics beyond 65,535 places.
    let [low, high] = [low, high].map(|digits| digits.clone() + &"0".repeat(width - digits.len()));
    let shared = low.bytes().zip(high.bytes()).take_while(|(a, b)| a == b).count();
    if lower == upper {
        lower.into()
    } else if whole == other_whole && exponent == other_exponent && shared > 0 {
        format!("{whole}.{}[{}..{}]{exponent}", &low[..shared], &low[shared..], &high[shared..])
    } else {
        format!("[{lower}, {upper}]")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::basics::number::{Real, parse_rational};
    use crate::engine::interval::Interval;

    #[test]
    fn bounds_are_rounded_outward_and_stay_close() {
        let mut rng = fastrand::Rng::with_seed(6);
        for _ in 0..2000 {
            let truth = parse_rational(&format!(
                "{}e{}/{}",
                rng.i64(..) >> rng.u32(..63),
                rng.i32(-40..40),
                rng.u32(1..9)
            ))
            .unwrap();
            let (number, digits) = (Real::from(truth.clone()), rng.usize(2..30));
            for value in [Interval::of_real(120, &number).into(), Value::Exact(number)] {
                let [low, high] = [false, true]
                    .map(|upward| parse_rational(&bound(&value, digits, upward).unwrap()).unwrap());
                assert!(low <= truth && truth <= high, "{truth} {digits}");
                assert!(
                    (high - low) * parse_rational(&format!("0.4e{}", digits - 1)).unwrap()
                        <= num_traits::abs(truth.clone())
                );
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
