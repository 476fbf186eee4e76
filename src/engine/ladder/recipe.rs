//! How the value of a `P`, `S` or `R` operator follows from the values of one or two plans.

use rug::Float;

use super::part::Part;
use super::terms::{difference, share};
use super::value::{Range, Strict, Value};
use crate::basics::budget::Stop;
use crate::basics::number::Real;
use crate::engine::exact::Term;
use crate::engine::interval::Interval;
use crate::front::logic::measure;
use crate::front::model::expr::Operator;

/// Starts with their weights, which are positive fractions that sum to 1.
pub type Mix<'a> = &'a [(usize, Real)];

pub type Recipe = measure::Recipe<Part>;

/// The weighted mean of the starts' values.
pub fn mean(mix: Mix, value: impl Fn(usize) -> Value) -> Value {
    if let [(start, _)] = mix {
        return value(*start);
    }
    let mut sum = Value::ZERO;
    for (start, weight) in mix {
        let weighted = value(*start).binary(Operator::Multiply, &Value::Exact(weight.clone()));
        sum = sum.binary(Operator::Add, &weighted);
    }
    sum
}

pub fn rational_term(value: &Real) -> Result<Term, Stop> {
    value.rational().map(Term::Rational).ok_or_else(|| {
        Stop::unable(format!("{value} is irrational, and exact values need rational numbers"))
    })
}

impl Recipe {
    pub fn value(&self, mix: Mix) -> Value {
        match self {
            Recipe::Waiting { is_probability: true } => Value::ZERO.either(&Value::ONE),
            Recipe::Waiting { is_probability: false } => Value::Unsure,
            Recipe::Direct(weights) => {
                mean(mix, |start| Value::Exact(weights.get(start as u32).clone()))
            }
            Recipe::Plain(part) => part.value(mix),
            Recipe::Between(worst, best) => between(&worst.value(mix), &best.value(mix)),
            Recipe::Ratio(hit, miss) => ratio(&hit.value(mix), &miss.value(mix)),
            Recipe::Difference(gain, loss) => {
                gain.value(mix).binary(Operator::Add, &loss.value(mix).unary(Operator::Negate))
            }
        }
    }

    /// An exact description of a finite value; `None` while an argument is open.
    pub fn term(&self, mix: Mix) -> Result<Option<Term>, Stop> {
        Ok(match self {
            Recipe::Waiting { .. } | Recipe::Between(..) | Recipe::Direct(_) => None,
            Recipe::Plain(part) => Some(part.term(mix)?),
            Recipe::Ratio(hit, miss) => Some(share(hit.term(mix)?, miss.term(mix)?)),
            Recipe::Difference(gain, loss) => Some(difference(gain.term(mix)?, loss.term(mix)?)),
        })
    }
}

/// Encloses a value that is at least `worst` and at most `best`.
fn between(worst: &Value, best: &Value) -> Value {
    match worst.ranges(best) {
        Some((low, high)) if !(worst.is_final() && best.is_final()) => Value::Range(Range {
            strict: Strict { low: low.strict.low, high: high.strict.high },
            bounds: Interval::new(low.bounds.low, high.bounds.high),
        }),
        _ => worst.either(best),
    }
}

/// Encloses `hit / (hit + miss)`, where each is either exactly 0 or positive.
///
/// The quotient rises with `hit` and falls with `miss`, so its ends come from opposite ends of the
/// two.
pub fn ratio(hit: &Value, miss: &Value) -> Value {
    match (hit.is_zero(), miss.is_zero()) {
        (true, true) => return Value::Undefined,
        (true, false) => return Value::ZERO,
        (false, true) => return Value::ONE,
        (false, false) => {}
    }
    match hit.ranges(miss) {
        Some((x, y)) if !(hit.is_final() && miss.is_final()) => {
            let bits = x.bounds.bits().max(y.bounds.bits());
            let quotient = |hit: &Float, miss: &Float| {
                let hit = Interval::of(bits, hit);
                &hit / &(&hit + &Interval::of(miss.prec(), miss))
            };
            let low = quotient(&x.bounds.low, &y.bounds.high).low;
            let high = quotient(&x.bounds.high, &y.bounds.low).high;
            Value::positive(&Interval::new(low, high), true)
        }
        _ => {
            let total = hit.binary(Operator::Add, miss);
            hit.binary(Operator::Multiply, &total.unary(Operator::Reciprocal))
        }
    }
}
