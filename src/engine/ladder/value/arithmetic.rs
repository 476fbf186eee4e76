//! The operators of the property language, on what is known of their operands.

use super::{Range, Strict, Value};
use crate::basics::number::{NumberError, Real};
use crate::engine::interval::Interval;
use crate::front::logic::truth::Truth;
use crate::front::model::expr::{self, Operator, Relation};

impl Value {
    fn exactly(result: Result<Real, NumberError>) -> Value {
        match result {
            Ok(value) => Value::Exact(value),
            Err(NumberError::DivisionByZero | NumberError::NotReal(_)) => Value::Undefined,
            Err(_) => Value::Unsure,
        }
    }

    pub fn unary(self, operator: Operator) -> Value {
        match (operator, self) {
            (_, Value::Exact(value)) => Value::exactly(expr::unary(operator, value)),
            (_, Value::Range(range)) => range.unary(operator),
            (Operator::Negate, Value::Infinite { positive }) => {
                Value::Infinite { positive: !positive }
            }
            (Operator::Reciprocal, Value::Infinite { .. }) => Value::ZERO,
            (_, value) => value,
        }
    }

    pub fn binary(&self, operator: Operator, other: &Value) -> Value {
        match (operator, self, other) {
            (_, Value::Undefined, _) | (_, _, Value::Undefined) => Value::Undefined,
            (_, Value::Unsure, _) | (_, _, Value::Unsure) => Value::Unsure,
            // What is too long to keep exactly falls through, and is enclosed.
            (_, Value::Exact(x), Value::Exact(y))
                if let exact @ (Value::Exact(_) | Value::Undefined) =
                    Value::exactly(expr::binary(operator, x.clone(), y.clone())) =>
            {
                exact
            }
            (Operator::Min, ..) if self.is_surely(Relation::AtMost, other) => self.clone(),
            (Operator::Min, ..) if self.is_surely(Relation::AtLeast, other) => other.clone(),
            (Operator::Max, ..) if self.is_surely(Relation::AtMost, other) => other.clone(),
            (Operator::Max, ..) if self.is_surely(Relation::AtLeast, other) => self.clone(),
            (_, Value::Infinite { .. }, _) | (_, _, Value::Infinite { .. }) => {
                self.with_infinity(operator, other)
            }
            (Operator::Multiply, ..) if self.is_zero() || other.is_zero() => Value::ZERO,
            (Operator::Add, ..) if self.is_zero() => other.clone(),
            (Operator::Add, ..) if other.is_zero() => self.clone(),
            (Operator::Power, _, Value::Exact(power)) if power.is_zero() => Value::ONE,
            _ => self.enclosed(operator, other),
        }
    }

    /// An operator on two defined values, of which at least one is infinite.
    fn with_infinity(&self, operator: Operator, other: &Value) -> Value {
        let is_positive = |value: &Value| value.compare(Relation::Greater, &Value::ZERO);
        let may_vanish =
            |value: &Value| value.compare(Relation::Equal, &Value::ZERO).may_be(Truth::TRUE);
        match (operator, self, other) {
            (Operator::Add, Value::Infinite { positive: x }, Value::Infinite { positive: y })
                if x != y =>
            {
                Value::Undefined
            }
            (Operator::Add, Value::Infinite { .. }, _) => self.clone(),
            (Operator::Add, ..) => other.clone(),
            (Operator::Multiply, ..) if self.is_zero() || other.is_zero() => Value::Undefined,
            (Operator::Multiply, ..) if may_vanish(self) || may_vanish(other) => Value::Unsure,
            (Operator::Multiply, ..) => {
                Value::Infinite { positive: is_positive(self) == is_positive(other) }
            }
            _ => Value::Undefined,
        }
    }

    /// An operator on two finite values, by interval arithmetic.
    fn enclosed(&self, operator: Operator, other: &Value) -> Value {
        let Some((x, y)) = self.ranges(other) else { return Value::Unsure };
        match operator {
            Operator::Add => Value::Range(x.sum(&y)),
            Operator::Multiply => Value::Range(x.product(&y)),
            Operator::Min => x.bounds.min(&y.bounds).into(),
            Operator::Max => x.bounds.max(&y.bounds).into(),
            Operator::Power if x.bounds.low > 0 => (&x.bounds.ln() * &y.bounds).exp().into(),
            Operator::Power => signed_power(&x.bounds, other),
            Operator::Log => logarithm(&x.bounds, &y.bounds),
            _ => Value::Unsure,
        }
    }
}

impl Range {
    fn unary(self, operator: Operator) -> Value {
        match operator {
            Operator::Negate => Value::Range(self.negated()),
            Operator::Reciprocal if self.bounds.holds_zero() => Value::Unsure,
            Operator::Reciprocal => (&Interval::of(2, 1) / &self.bounds).into(),
            Operator::Floor => self.floor(),
            Operator::Ceil => self.negated().floor().unary(Operator::Negate),
            Operator::Round => Range::from(&self.bounds + &Interval::of(2, 0.5)).floor(),
            _ => Value::Range(self),
        }
    }

    fn negated(self) -> Range {
        let strict = Strict { low: self.strict.high, high: self.strict.low };
        Range { bounds: -&self.bounds, strict }
    }

    /// A value strictly below the integer `n` has a floor of at most `n - 1`.
    fn floor(self) -> Value {
        let Range { bounds, strict } = self;
        let is_below_integer = strict.high && bounds.high.is_integer();
        let top = Interval::of(bounds.bits(), &bounds.high.floor());
        let high = (&top - &Interval::of(2, u8::from(is_below_integer))).high;
        let low = bounds.low.floor();
        if low == high
            && let Some(whole) = low.to_integer().and_then(|whole| whole.to_i64())
        {
            return Value::Exact(whole.into());
        }
        Interval::new(low, high).into()
    }

    /// An end is strict if that of either term is, since rounding only moves it outward.
    fn sum(&self, other: &Range) -> Range {
        let strict = Strict {
            low: self.strict.low || other.strict.low,
            high: self.strict.high || other.strict.high,
        };
        Range { bounds: &self.bounds + &other.bounds, strict }
    }

    /// Among factors that are not negative, a positive one keeps a strict inequality strict.
    fn product(&self, other: &Range) -> Range {
        let bounds = &self.bounds * &other.bounds;
        if !(self.bounds.low >= 0 && other.bounds.low >= 0) {
            return bounds.into();
        }
        let is_positive = |range: &Range| range.bounds.low > 0 || range.strict.low;
        let strict = Strict {
            low: bounds.low == 0 && is_positive(self) && is_positive(other),
            high: (self.strict.high && is_positive(other))
                || (other.strict.high && is_positive(self)),
        };
        Range { bounds, strict }
    }
}

/// A power of a base that may be negative or 0, which needs a whole exponent.
///
/// The base is `p - n`, its positive part less its negative part. One of them is 0, so its `k`-th
/// power is `p^k + (-1)^k n^k`.
fn signed_power(base: &Interval, exponent: &Value) -> Value {
    let Value::Exact(exponent) = exponent else { return Value::Unsure };
    let Some(power) = exponent.integer() else {
        let is_fraction = exponent.rational().is_some_and(|exponent| !exponent.is_integer());
        return if base.high < 0 && is_fraction { Value::Undefined } else { Value::Unsure };
    };
    let zero = Interval::of(2, 0);
    let positive = base.max(&zero).powi(power.unsigned_abs());
    let negative = (-base).max(&zero).powi(power.unsigned_abs());
    let sum = if power % 2 == 0 { &positive + &negative } else { &positive - &negative };
    if power < 0 { Value::from(sum).unary(Operator::Reciprocal) } else { sum.into() }
}

fn logarithm(argument: &Interval, base: &Interval) -> Value {
    if argument.high <= 0 || base.high <= 0 {
        Value::Undefined
    } else if argument.low > 0 && base.low > 0 && !base.ln().holds_zero() {
        (&argument.ln() / &base.ln()).into()
    } else {
        Value::Unsure
    }
}
