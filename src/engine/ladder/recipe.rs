//! How the value of a `P`, `S` or `R` operator follows from the values of one or two plans.

use std::sync::Arc;

use super::value::{Range, Value};
use crate::basics::budget::Stop;
use crate::basics::number::Real;
use crate::engine::enclose::Bounds;
use crate::engine::exact::Term;
use crate::engine::interval::Interval;
use crate::front::logic::measure;
use crate::front::model::expr::Operator;
use crate::front::plan::{Plan, Scale};

/// Starts with their weights, which are positive fractions that sum to 1.
pub type Mix<'a> = &'a [(usize, Real)];

/// A plan, and the enclosures of it so far.
pub struct Part {
    pub plan: Arc<Plan>,
    pub scale: Scale,
    pub bounds: Vec<Box<dyn Bounds>>,
}

pub type Recipe = measure::Recipe<Part>;

/// The weighted mean of the starts' values.
pub fn mean(mix: Mix, value: impl Fn(usize) -> Value) -> Value {
    match mix {
        [(start, _)] => value(*start),
        _ => mix.iter().fold(Value::ZERO, |sum, (start, weight)| {
            sum.binary(
                Operator::Add,
                &value(*start).binary(Operator::Multiply, &Value::Exact(weight.clone())),
            )
        }),
    }
}

pub fn rational_term(value: &Real) -> Result<Term, Stop> {
    value.rational().map(Term::Rational).ok_or_else(|| {
        Stop::unable(format!("{value} is irrational, and exact values need rational numbers"))
    })
}

impl Part {
    pub fn new(plan: Plan, scale: Scale) -> Part {
        Part { plan: Arc::new(plan), scale, bounds: Vec::new() }
    }

    fn at(&self, start: usize) -> Value {
        self.plan.plain_value(start).map(Value::Exact).unwrap_or_else(|| {
            let known = self.bounds.iter().map(|bounds| bounds.at(start)).reduce(|a, b| a.meet(&b));
            Value::positive(
                &known.unwrap_or_else(Interval::everything),
                self.scale == Scale::Probability,
            )
        })
    }

    pub fn value(&self, mix: Mix) -> Value {
        match mean(mix, |start| self.at(start)) {
            // A mean is not exact only if one of its terms is not, and that one lies strictly inside.
            Value::Range(range) if mix.len() > 1 => {
                Value::positive(&range.bounds, self.scale == Scale::Probability)
            }
            value => value,
        }
    }

    pub fn term(&self, mix: Mix) -> Result<Term, Stop> {
        let term = |start: usize| {
            if let Some(value) = self.plan.plain_value(start) {
                rational_term(&value)
            } else {
                Ok(Term::Value(self.plan.clone(), start))
            }
        };
        match mix {
            [(start, _)] => term(*start),
            _ => mix
                .iter()
                .map(|(start, weight)| {
                    Ok(Term::Product(vec![rational_term(weight)?, term(*start)?]))
                })
                .collect::<Result<_, _>>()
                .map(Term::Sum),
        }
    }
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
            Recipe::Between(worst, best) => {
                let (worst, best) = (worst.value(mix), best.value(mix));
                match worst.ranges(&best) {
                    Some((low, high)) if !(worst.is_final() && best.is_final()) => {
                        Value::Range(Range {
                            strict: (low.strict.0, high.strict.1),
                            bounds: Interval::new(low.bounds.low, high.bounds.high),
                        })
                    }
                    _ => worst.either(&best),
                }
            }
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
            Recipe::Ratio(hit, miss) => Some(Term::Quotient(
                Box::new(hit.term(mix)?),
                Box::new(Term::Sum(vec![hit.term(mix)?, miss.term(mix)?])),
            )),
            Recipe::Difference(gain, loss) => {
                Some(Term::Sum(vec![gain.term(mix)?, Term::Negation(Box::new(loss.term(mix)?))]))
            }
        })
    }
}

/// Encloses `hit / (hit + miss)`, which rises with `hit` and falls with `miss`. Each is exactly 0, or else positive.
pub fn ratio(hit: &Value, miss: &Value) -> Value {
    match hit.ranges(miss) {
        Some((x, y))
            if !(hit.is_zero() || miss.is_zero() || (hit.is_final() && miss.is_final())) =>
        {
            let share = |hit: &rug::Float, miss: &rug::Float| {
                let hit = Interval::of(x.bounds.bits().max(y.bounds.bits()), hit);
                &hit / &(&hit + &Interval::of(miss.prec(), miss))
            };
            Value::positive(
                &Interval::new(
                    share(&x.bounds.low, &y.bounds.high).low,
                    share(&x.bounds.high, &y.bounds.low).high,
                ),
                true,
            )
        }
        _ if miss.is_zero() && !hit.is_zero() => Value::ONE,
        _ if hit.is_zero() && !miss.is_zero() => Value::ZERO,
        _ => hit.binary(
            Operator::Multiply,
            &hit.binary(Operator::Add, miss).unary(Operator::Reciprocal),
        ),
    }
}
