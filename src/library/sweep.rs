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

/// A constant, and the values that it takes in turn.
struct Swept {
    name: String,
    values: Vec<String>,
}

/// Every combination of the values, the last constant changing fastest.
pub fn points(flags: &[String]) -> Result<Vec<Point>> {
    let constants = parse(flags)?;
    let sizes = constants.iter().map(|constant| constant.values.len() as u64);
    let count = sizes.fold(1, u64::saturating_mul);
    limits::SWEEP_POINTS
        .admit(count)
        .map_err(|refusal| Error::new(format!("--const makes {count} points: {refusal}")))?;
    let mut points = vec![Point::new()];
    for Swept { name, values } in &constants {
        let mut longer = Vec::with_capacity(points.len() * values.len());
        for point in &points {
            for value in values {
                longer.push([&point[..], &[(name.clone(), value.clone())]].concat());
            }
        }
        points = longer;
    }
    Ok(points)
}

/// An item with no `=` gives further values to the constant before it, as in `T=1,5,N=2`.
fn parse(flags: &[String]) -> Result<Vec<Swept>> {
    let mut constants = Vec::new();
    let items = flags.iter().flat_map(|flag| split_outside_brackets(flag, ','));
    for item in items.filter(|item| !item.is_empty()) {
        let mut values = item;
        if let Some((name, rest)) = item.split_once('=') {
            constants.push(Swept { name: name.trim().into(), values: Vec::new() });
            values = rest.trim();
        }
        let Some(constant) = constants.last_mut() else {
            return Err(Error::new(format!("--const has `{item}`, which is not `name=value`"))
                .hint("as in `--const N=2,T=0:0.5:10`"));
        };
        let list = values.strip_prefix(['[', '{']).and_then(|rest| rest.strip_suffix([']', '}']));
        for value in split_outside_brackets(list.unwrap_or(values), ',') {
            constant.add(value)?;
        }
    }
    Ok(constants)
}

/// Two values that look like one number with a decimal comma, as in `T=0,5`.
pub struct PossibleDecimal<'a> {
    pub name: &'a str,
    pub whole: &'a str,
    pub fraction: &'a str,
}

pub fn possible_decimals(flag: &str) -> Vec<PossibleDecimal<'_>> {
    let is_digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let items: Vec<&str> = split_outside_brackets(flag, ',').collect();
    let mut found = Vec::new();
    for of_one_constant in items.chunk_by(|_, next| !next.contains('=')) {
        if let [first, fraction] = *of_one_constant
            && let Some((name, whole)) = first.split_once('=')
            && is_digits(whole.trim_start_matches('-'))
            && is_digits(fraction)
        {
            found.push(PossibleDecimal { name, whole, fraction });
        }
    }
    found
}

impl Swept {
    /// Adds one value, which is kept as it is written, or all those of a range.
    fn add(&mut self, text: &str) -> Result<()> {
        match text.split(':').collect::<Vec<_>>()[..] {
            [from, to] => {
                self.add_range(text, self.fraction(from)?, Rational::one(), self.fraction(to)?)
            }
            [from, step, to] => {
                self.add_range(text, self.fraction(from)?, self.fraction(step)?, self.fraction(to)?)
            }
            _ => {
                self.values.push(text.into());
                Ok(())
            }
        }
    }

    fn fraction(&self, text: &str) -> Result<Rational> {
        let expr =
            syntax::parse_expression(&Source::new(format!("<--const {}>", self.name), text))?;
        let value = Scope::default().typed(&expr, Type::Double)?.evaluate(&[])?;
        value.rational().ok_or_else(|| expr.span.error("a range needs fractions"))
    }

    fn add_range(
        &mut self,
        text: &str,
        from: Rational,
        step: Rational,
        to: Rational,
    ) -> Result<()> {
        let name = &self.name;
        let distance = to - &from;
        if step.is_zero() || (&distance / &step).is_negative() {
            return Err(Error::new(format!("the range `{name}={text}` never gets to its end"))
                .hint("a range is `from:to` or `from:step:to`"));
        }
        let steps = (distance / &step).floor().numer().to_u64().unwrap_or(u64::MAX);
        let refused = |refusal| Error::new(format!("the range `{name}={text}` is {refusal}"));
        let count = steps.saturating_add(1 + self.values.len() as u64);
        limits::SWEEP_POINTS.admit(count).map_err(refused)?;
        // Few values can still fill the memory if each is long.
        let words = |number: &Rational| (number.numer().bits() + number.denom().bits()) / 64;
        limits::EXPANSION
            .admit(steps.saturating_mul(words(&from) + words(&step)))
            .map_err(refused)?;
        self.values.extend((0..=steps).map(|index| spell(&(&from + &step * BigInt::from(index)))));
        Ok(())
    }
}

/// As a decimal where that is short, and else as a fraction.
fn spell(value: &Rational) -> String {
    const MOST_PLACES: usize = 30;
    if value.is_integer() {
        return value.to_string();
    }
    for places in 1..=MOST_PLACES {
        let scaled = value * BigInt::from(10).pow(places as u32);
        if scaled.is_integer() {
            let digits = format!("{:0>1$}", scaled.numer().abs().to_string(), places + 1);
            let (whole, fraction) = digits.split_at(digits.len() - places);
            return format!("{}{whole}.{fraction}", if value.is_negative() { "-" } else { "" });
        }
    }
    value.to_string()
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
