//! What is known about a number in a state, and arithmetic on such knowledge.

use std::cmp::Ordering;

use rug::Float;
use rug::float::Special;

use crate::basics::number::{NumberError, Real};
use crate::engine::interval::Interval;
use crate::front::logic::truth::Truth;
use crate::front::model::expr::{self, Operator, Relation};

#[derive(Clone, Debug)]
pub enum Value {
    Exact(Real),
    /// Finite, even where an end of the range is not.
    Range(Range),
    Infinite {
        positive: bool,
    },
    Undefined,
    /// Nothing is known, not even that it is defined.
    Unsure,
}

#[derive(Clone, Debug)]
pub struct Range {
    pub bounds: Interval,
    /// Whether the value is known to differ from the lower and the upper end, as by graph analysis.
    pub strict: (bool, bool),
}

impl From<Interval> for Value {
    fn from(bounds: Interval) -> Value {
        Value::Range(Range { bounds, strict: (false, false) })
    }
}

impl Value {
    pub const ZERO: Value = Value::Exact(Real::ZERO);
    pub const ONE: Value = Value::Exact(Real::ONE);

    /// A value within `bounds` that is known to be positive, and if `is_probability`, below 1.
    pub fn positive(bounds: &Interval, is_probability: bool) -> Value {
        let top = if is_probability {
            Float::with_val(2, 1)
        } else {
            Float::with_val(2, Special::Infinity)
        };
        let bounds = bounds.meet(&Interval::new(Float::new(2), top));
        let strict = (bounds.low == 0, is_probability && bounds.high == 1);
        Value::Range(Range { bounds, strict })
    }

    pub fn is_zero(&self) -> bool {
        matches!(self, Value::Exact(value) if value.is_zero())
    }

    /// Whether more work could add nothing.
    pub fn is_final(&self) -> bool {
        !matches!(self, Value::Range(_) | Value::Unsure)
    }

    /// The range of a finite value. An exact one is enclosed to `bits` bits.
    pub fn range(&self, bits: u32) -> Option<Range> {
        match self {
            Value::Exact(value) => {
                Some(Range { bounds: Interval::of_real(bits, value), strict: (false, false) })
            }
            Value::Range(range) => Some(range.clone()),
            _ => None,
        }
    }

    /// The ranges of two finite values, at a precision that loses nothing of either.
    pub fn ranges(&self, other: &Value) -> Option<(Range, Range)> {
        let bits =
            |value: &Value| if let Value::Range(range) = value { range.bounds.bits() } else { 64 };
        let bits =
            bits(self).max(bits(other)) + if self.is_final() || other.is_final() { 8 } else { 0 };
        self.range(bits).zip(other.range(bits))
    }

    /// Whether the value may be less than, equal to and greater than `other`; `None` unless both are defined.
    fn orders(&self, other: &Value) -> Option<[bool; 3]> {
        let only = |order: Ordering| [order.is_lt(), order.is_eq(), order.is_gt()];
        let rank = |value: &Value| match value {
            Value::Infinite { positive } => Some(if *positive { 1 } else { -1 }),
            Value::Exact(_) | Value::Range(_) => Some(0),
            Value::Undefined | Value::Unsure => None,
        };
        match (rank(self)?, rank(other)?, self, other) {
            (_, _, Value::Exact(x), Value::Exact(y)) => Some(x.compare(y).map_or([true; 3], only)),
            (0, 0, ..) => {
                let (x, y) = self.ranges(other)?;
                let is_below = |x: &Range, y: &Range| {
                    x.bounds.high < y.bounds.low
                        || (x.bounds.high == y.bounds.low && (x.strict.1 || y.strict.0))
                };
                Some([
                    x.bounds.low < y.bounds.high,
                    !is_below(&x, &y) && !is_below(&y, &x),
                    x.bounds.high > y.bounds.low,
                ])
            }
            (x, y, ..) => Some(only(x.cmp(&y))),
        }
    }

    pub fn compare(&self, relation: Relation, other: &Value) -> Truth {
        match self.orders(other) {
            Some(possible) => {
                (possible.into_iter().zip([Ordering::Less, Ordering::Equal, Ordering::Greater]))
                    .filter(|(possible, _)| *possible)
                    .fold(Truth::NONE, |truth, (_, order)| {
                        truth.union(Truth::of(relation.holds(order)))
                    })
            }
            None if matches!(self, Value::Undefined) || matches!(other, Value::Undefined) => {
                Truth::UNDEFINED
            }
            None => Truth::ANY,
        }
    }

    /// What is known of a value that is one of the two.
    pub fn either(&self, other: &Value) -> Value {
        match (self, other, self.ranges(other)) {
            (Value::Undefined, Value::Undefined, _) => Value::Undefined,
            _ if self.is_final() && self.compare(Relation::Equal, other) == Truth::TRUE => {
                self.clone()
            }
            (.., Some((x, y))) => x.bounds.hull(&y.bounds).into(),
            _ => Value::Unsure,
        }
    }

    /// An operator on any number of operands, from the left.
    pub fn apply(operator: Operator, first: Value, rest: impl IntoIterator<Item = Value>) -> Value {
        let mut rest = rest.into_iter().peekable();
        if rest.peek().is_none() {
            first.unary(operator)
        } else {
            rest.fold(first, |left, right| left.binary(operator, &right))
        }
    }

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
            (Operator::Negate, Value::Infinite { positive }) => {
                Value::Infinite { positive: !positive }
            }
            (Operator::Reciprocal, Value::Infinite { .. }) => Value::ZERO,
            (Operator::Negate, Value::Range(Range { bounds, strict })) => {
                Value::Range(Range { bounds: -&bounds, strict: (strict.1, strict.0) })
            }
            (Operator::Reciprocal, Value::Range(range)) if range.bounds.holds_zero() => {
                Value::Unsure
            }
            (Operator::Reciprocal, Value::Range(range)) => {
                (&Interval::of(2, 1) / &range.bounds).into()
            }
            (Operator::Ceil, value @ Value::Range(_)) => {
                value.unary(Operator::Negate).unary(Operator::Floor).unary(Operator::Negate)
            }
            (Operator::Round, Value::Range(range)) => {
                Value::from(&range.bounds + &Interval::of(2, 0.5)).unary(Operator::Floor)
            }
            (Operator::Floor, Value::Range(Range { bounds, strict })) => {
                let is_below_integer = strict.1 && bounds.high.is_integer();
                let high = Interval::of(bounds.bits(), &bounds.high.floor());
                let bounds = Interval::new(
                    bounds.low.floor(),
                    (&high - &Interval::of(2, u8::from(is_below_integer))).high,
                );
                let whole = bounds
                    .low
                    .to_integer()
                    .filter(|_| bounds.low == bounds.high)
                    .and_then(|whole| whole.to_i64());
                whole.map_or_else(|| bounds.into(), |whole| Value::Exact(whole.into()))
            }
            (_, value) => value,
        }
    }

    pub fn binary(&self, operator: Operator, other: &Value) -> Value {
        let surely = |relation, right: &Value| self.compare(relation, right) == Truth::TRUE;
        match (operator, self, other) {
            (_, Value::Undefined, _) | (_, _, Value::Undefined) => Value::Undefined,
            (_, Value::Unsure, _) | (_, _, Value::Unsure) => Value::Unsure,
            // What is too long to keep exactly can still be enclosed.
            (_, Value::Exact(x), Value::Exact(y))
                if let exact @ (Value::Exact(_) | Value::Undefined) =
                    Value::exactly(expr::binary(operator, x.clone(), y.clone())) =>
            {
                exact
            }
            (Operator::Min | Operator::Max, ..) if surely(Relation::AtMost, other) => {
                if operator == Operator::Min { self } else { other }.clone()
            }
            (Operator::Min | Operator::Max, ..) if surely(Relation::AtLeast, other) => {
                if operator == Operator::Min { other } else { self }.clone()
            }
            (_, Value::Infinite { .. }, _) | (_, _, Value::Infinite { .. }) => {
                self.with_infinity(operator, other)
            }
            (Operator::Multiply, ..) if self.is_zero() || other.is_zero() => Value::ZERO,
            (Operator::Add, ..) if self.is_zero() => other.clone(),
            (Operator::Add, ..) if other.is_zero() => self.clone(),
            (Operator::Power, _, Value::Exact(power)) if power.is_zero() => Value::ONE,
            _ => self.ranges(other).map_or(Value::Unsure, |(x, y)| x.binary(operator, &y, other)),
        }
    }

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
}

impl Range {
    /// `right` is the value whose range is `other`.
    fn binary(&self, operator: Operator, other: &Range, right: &Value) -> Value {
        let (x, y) = (&self.bounds, &other.bounds);
        let whole_power = if let Value::Exact(power) = right { power.integer() } else { None };
        match (operator, whole_power) {
            // An end is strict if the exact sum of the ends is, since rounding only moves it outward.
            (Operator::Add, _) => Value::Range(Range {
                bounds: x + y,
                strict: (self.strict.0 || other.strict.0, self.strict.1 || other.strict.1),
            }),
            (Operator::Multiply, _) if x.low >= 0 && y.low >= 0 => {
                let is_positive = |range: &Range| range.bounds.low > 0 || range.strict.0;
                let is_below =
                    (self.strict.1 && is_positive(other)) || (other.strict.1 && is_positive(self));
                let bounds = x * y;
                Value::Range(Range {
                    strict: (bounds.low == 0 && is_positive(self) && is_positive(other), is_below),
                    bounds,
                })
            }
            (Operator::Multiply, _) => (x * y).into(),
            (Operator::Min, _) => x.min(y).into(),
            (Operator::Max, _) => x.max(y).into(),
            (Operator::Power, _) if x.low > 0 => (&x.ln() * y).exp().into(),
            (Operator::Power, Some(power)) => {
                let zero = Interval::of(2, 0);
                let (above, below) = (
                    x.max(&zero).powi(power.unsigned_abs()),
                    (-x).max(&zero).powi(power.unsigned_abs()),
                );
                let value =
                    Value::from(if power % 2 == 0 { &above + &below } else { &above - &below });
                if power < 0 { value.unary(Operator::Reciprocal) } else { value }
            }
            (Operator::Power, None)
                if x.high < 0
                    && matches!(right, Value::Exact(power) if power.rational().is_some_and(|power| !power.is_integer())) =>
            {
                Value::Undefined
            }
            (Operator::Log, _) if x.high <= 0 || y.high <= 0 => Value::Undefined,
            (Operator::Log, _) if x.low > 0 && y.low > 0 && !y.ln().holds_zero() => {
                (&x.ln() / &y.ln()).into()
            }
            _ => Value::Unsure,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn arithmetic_on_ranges_holds_the_exact_result() {
        use Operator::*;
        let mut rng = fastrand::Rng::with_seed(5);
        let mut draw = || {
            let point = Real::from(rng.i64(-12..12)).div(&rng.i64(1..5).into()).unwrap();
            let margins = [0.0, 0.0, 0.25, 1.0, 1e-9];
            let (below, above) = (margins[rng.usize(..5)], margins[rng.usize(..5)]);
            let bounds = &Interval::of_real(60, &point)
                + &Interval::new(Float::with_val(53, -below), Float::with_val(53, above));
            let range = Value::Range(Range { bounds, strict: (below > 0.0, above > 0.0) });
            (
                if rng.u8(..4) == 0 { Value::Exact(point.clone()) } else { range },
                Value::Exact(point),
            )
        };
        for _ in 0..1500 {
            let ((a, x), (b, y)) = (draw(), draw());
            let unary = [Negate, Reciprocal, Floor, Ceil, Round]
                .map(|op| (op, a.clone().unary(op), x.clone().unary(op)));
            let binary = [Add, Multiply, Min, Max, Power, Log]
                .map(|op| (op, a.binary(op, &b), x.binary(op, &y)));
            for (operator, known, truth) in unary.into_iter().chain(binary) {
                let expected =
                    if matches!(truth, Value::Undefined) { Truth::UNDEFINED } else { Truth::TRUE };
                let fits = known.compare(Relation::Equal, &truth).may_be(expected);
                let claims_defined = matches!(known, Value::Exact(_) | Value::Range(_));
                assert!(
                    fits && !(claims_defined && expected == Truth::UNDEFINED),
                    "{operator:?} {a:?} {b:?}: {known:?}, not {truth:?}"
                );
            }
        }
    }
}
