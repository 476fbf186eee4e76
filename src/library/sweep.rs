//! The values of `--const`: single ones, ranges `from:to` and `from:step:to`, and lists of these.

use num_bigint::BigInt;
use num_traits::{One, Signed, ToPrimitive, Zero};

use crate::basics::error::{Error, Result};
use crate::basics::limits;
use crate::basics::number::Rational;
use crate::basics::source::Source;
use crate::basics::text::split_outside_brackets;
use crate::front::model::Scope;
use crate::front::model::expr::Type;
use crate::front::syntax;

/// One value for each constant.
pub type Point = Vec<(String, String)>;

/// Every combination of the values, the last constant changing fastest.
pub fn points(flags: &[String]) -> Result<Vec<Point>> {
    let mut constants: Vec<(String, Vec<String>)> = Vec::new();
    for item in flags
        .iter()
        .flat_map(|flag| split_outside_brackets(flag, ','))
        .filter(|item| !item.is_empty())
    {
        let values = match item.split_once('=') {
            Some((name, values)) => {
                constants.push((name.trim().into(), Vec::new()));
                values.trim()
            }
            None => item,
        };
        let malformed = || {
            Error::new(format!("--const has `{item}`, which is not `name=value`"))
                .hint("as in `--const N=2,T=0:0.5:10`")
        };
        let (name, list) = constants.last_mut().ok_or_else(malformed)?;
        let listed = values
            .strip_prefix(['[', '{'])
            .and_then(|rest| rest.strip_suffix([']', '}']))
            .unwrap_or(values);
        for value in split_outside_brackets(listed, ',') {
            expand(name, value, list)?;
        }
    }
    let count =
        constants.iter().fold(1u64, |count, (_, values)| count.saturating_mul(values.len() as u64));
    limits::SWEEP_POINTS
        .admit(count)
        .map_err(|refusal| Error::new(format!("--const makes {count} points: {refusal}")))?;
    Ok(constants.iter().fold(vec![Point::new()], |points, (name, values)| {
        let extend = |point: &Point, value: &String| {
            point.iter().cloned().chain([(name.clone(), value.clone())]).collect()
        };
        points
            .iter()
            .flat_map(|point| values.iter().map(move |value| extend(point, value)))
            .collect()
    }))
}

/// Each constant whose values look like a number with a decimal comma, as in `T=0,5`, and the two values.
pub fn possible_decimals(flag: &str) -> Vec<(&str, &str, &str)> {
    let is_digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let items: Vec<&str> = split_outside_brackets(flag, ',').collect();
    let pairs = items
        .chunk_by(|_, next| !next.contains('='))
        .filter(|items| items.len() == 2 && is_digits(items[1]));
    let named = pairs
        .filter_map(|pair| pair[0].split_once('=').map(|(name, first)| (name, first, pair[1])));
    named.filter(|(_, first, _)| is_digits(first.trim_start_matches('-'))).collect()
}

fn expand(name: &str, text: &str, values: &mut Vec<String>) -> Result<()> {
    let number = |text: &str| {
        let expr = syntax::parse_expression(&Source::new(format!("<--const {name}>"), text))?;
        Scope::default()
            .typed(&expr, Type::Double)?
            .evaluate(&[])?
            .rational()
            .ok_or_else(|| expr.span.error("a range needs fractions"))
    };
    let (from, step, to) = match text.split(':').collect::<Vec<_>>()[..] {
        [from, to] => (number(from)?, Rational::one(), number(to)?),
        [from, step, to] => (number(from)?, number(step)?, number(to)?),
        _ => {
            values.push(text.into());
            return Ok(());
        }
    };
    if step.is_zero() || ((&to - &from) / &step).is_negative() {
        return Err(Error::new(format!("the range `{name}={text}` never gets to its end"))
            .hint("a range is `from:to` or `from:step:to`"));
    }
    let steps = ((to - &from) / &step).floor().numer().to_u64().unwrap_or(u64::MAX);
    let words: u64 = [&from, &step]
        .iter()
        .map(|number| (number.numer().bits() + number.denom().bits()) / 64)
        .sum();
    limits::SWEEP_POINTS
        .admit(steps.saturating_add(1 + values.len() as u64))
        .and(limits::EXPANSION.admit(steps.saturating_mul(words)))
        .map_err(|refusal| Error::new(format!("the range `{name}={text}` is {refusal}")))?;
    values.extend((0..=steps).map(|index| spell(&(&from + &step * BigInt::from(index)))));
    Ok(())
}

/// As a decimal where that is short, and else as a fraction.
fn spell(value: &Rational) -> String {
    let scaled = (1..=30)
        .map(|places| (places, value * BigInt::from(10).pow(places as u32)))
        .find(|(_, scaled)| scaled.is_integer());
    match scaled.filter(|_| !value.is_integer()) {
        None => value.to_string(),
        Some((places, scaled)) => {
            let digits =
                format!("{:0>width$}", scaled.numer().abs().to_string(), width = places + 1);
            let (whole, fraction) = digits.split_at(digits.len() - places);
            format!("{}{whole}.{fraction}", if value.is_negative() { "-" } else { "" })
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn spelt(flag: &str) -> Result<String> {
        let point = |point: &Point| {
            point.iter().map(|(_, value)| value.as_str()).collect::<Vec<_>>().join("&")
        };
        Ok(points(&[flag.into()])?.iter().map(point).collect::<Vec<_>>().join(" "))
    }

    #[test]
    fn ranges_and_lists_are_exact_and_in_order() {
        for (flag, expected) in [
            ("T=0:0.1:0.3", "0 0.1 0.2 0.3"),
            ("N=1:2,T=0:1/3:0.5", "1&0 1&1/3 2&0 2&1/3"),
            ("T=1,5,7:8,b=true", "1&true 5&true 7&true 8&true"),
            ("T=[0.05,pow(2,3)]", "0.05 pow(2,3)"),
            ("T=0.05:-0.1:-0.1", "0.05 -0.05"),
        ] {
            assert_eq!(spelt(flag).unwrap(), expected);
        }
    }

    #[test]
    fn endless_and_huge_ranges_are_refused() {
        for flag in ["5", "T=0:0:1", "T=2:1", "T=0:1e-30:1", "A=1:1000,B=1:1000"] {
            assert!(spelt(flag).is_err(), "{flag}");
        }
    }
}
