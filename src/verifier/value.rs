//! What is known about a number in a state, and arithmetic on such knowledge.

use std::cmp::Ordering::{self, Equal, Greater, Less};

use malachite::Rational;

use super::number::{enclosure, real};
use super::range::{End, Range};
use super::term::{Operation, Term};
use crate::basics::number::{NumberError, Real};
use crate::front::logic::truth::Truth;
use crate::front::model::expr::{self, Operator, Relation};

/// The highest power of a positive value that is multiplied out.
const MOST_FACTORS: i64 = 1024;

#[derive(Clone)]
pub enum Value {
    Exact(Real),
    /// A finite number in the range, which the term describes.
    Within(Range, Term),
    Infinite {
        positive: bool,
    },
    Undefined,
    /// Nothing is known, not even that it is defined.
    Unsure,
}

/// Operations on values, which keep this many significant bits.
#[derive(Clone, Copy)]
pub struct Arithmetic(pub u64);

impl Value {
    pub const ZERO: Value = Value::Exact(Real::ZERO);
    pub const ONE: Value = Value::Exact(Real::ONE);

    pub fn is_zero(&self) -> bool {
        matches!(self, Value::Exact(value) if value.is_zero())
    }

    pub fn term(&self) -> Term {
        match self {
            Value::Exact(number) => Term::Number(number.clone()),
            Value::Within(_, term) => term.clone(),
            _ => Term::Opaque,
        }
    }

    /// The same value, which is known to be positive unless it is exact, and with `below_one`,
    /// below 1.
    pub fn positive(self, below_one: bool) -> Value {
        if let Value::Within(range, term) = self {
            Value::Within(range.positive(below_one), term)
        } else {
            self
        }
    }

    fn exactly(result: Result<Real, NumberError>) -> Value {
        match result {
            Ok(value) => Value::Exact(value),
            Err(NumberError::DivisionByZero | NumberError::NotReal(_)) => Value::Undefined,
            Err(_) => Value::Unsure,
        }
    }
}

impl Arithmetic {
    /// The range of a finite value.
    pub fn range(self, value: &Value) -> Option<Range> {
        match value {
            Value::Exact(number) => {
                Some(enclosure(number, self.0).map_or(Range::EVERYTHING, Range::closed))
            }
            Value::Within(range, _) => Some(range.clone()),
            _ => None,
        }
    }

    /// The orders in which `x` may stand to `y`; `None` unless both are defined.
    fn orders(self, x: &Value, y: &Value) -> Option<Vec<Ordering>> {
        // Where a value lies in relation to the finite numbers.
        let rank = |value: &Value| match value {
            Value::Infinite { positive } => Some(if *positive { Greater } else { Less }),
            Value::Exact(_) | Value::Within(..) => Some(Equal),
            Value::Undefined | Value::Unsure => None,
        };
        let mut orders = vec![Less, Equal, Greater];
        match (rank(x)?, rank(y)?, x, y) {
            (.., Value::Exact(x), Value::Exact(y)) => {
                if let Ok(order) = x.compare(y) {
                    orders = vec![order];
                }
            }
            (Equal, Equal, ..) => {
                let x = self.range(x)?;
                let y = self.range(y)?;
                orders.retain(|order| x.may_be(*order, &y));
            }
            (x, y, ..) => orders = vec![x.cmp(&y)],
        }
        Some(orders)
    }

    pub fn compare(self, x: &Value, relation: Relation, y: &Value) -> Truth {
        if matches!(x, Value::Undefined) || matches!(y, Value::Undefined) {
            return Truth::UNDEFINED;
        }
        let Some(orders) = self.orders(x, y) else { return Truth::ANY };
        let outcomes = orders.into_iter().map(|order| Truth::of(relation.holds(order)));
        outcomes.fold(Truth::NONE, Truth::union)
    }

    pub fn surely(self, x: &Value, relation: Relation, y: &Value) -> bool {
        self.compare(x, relation, y) == Truth::TRUE
    }

    /// What is known of a value that is one of the two, or lies between them.
    pub fn hull(self, x: &Value, y: &Value) -> Value {
        match (x, y, self.range(x).zip(self.range(y))) {
            (Value::Undefined, Value::Undefined, _) => Value::Undefined,
            _ if self.surely(x, Relation::Equal, y) => x.clone(),
            (.., Some((a, b))) => Value::Within(
                Range { low: a.low.min(b.low), high: a.high.max(b.high) },
                Term::Opaque,
            ),
            _ => Value::Unsure,
        }
    }

    pub fn plus(self, x: &Value, y: &Value) -> Value {
        self.binary(Operator::Add, x, y)
    }

    pub fn minus(self, x: &Value, y: &Value) -> Value {
        self.plus(x, &self.unary(Operator::Negate, y))
    }

    pub fn over(self, x: &Value, y: &Value) -> Value {
        self.binary(Operator::Multiply, x, &self.unary(Operator::Reciprocal, y))
    }

    pub fn apply(self, operator: Operator, operands: &[Value]) -> Value {
        match operands {
            [only] => self.unary(operator, only),
            [first, rest @ ..]
                if matches!(operator, Operator::Power | Operator::Log | Operator::Mod) =>
            {
                rest.iter().fold(first.clone(), |x, y| self.binary(operator, &x, y))
            }
            _ => self.fold(operator, operands),
        }
    }

    /// An associative operator on any number of values, in halves, so that no term grows deep.
    pub fn fold(self, operator: Operator, values: &[Value]) -> Value {
        match values {
            [] => Value::ZERO,
            [only] => only.clone(),
            _ => {
                let (left, right) = values.split_at(values.len() / 2);
                self.binary(operator, &self.fold(operator, left), &self.fold(operator, right))
            }
        }
    }

    pub fn unary(self, operator: Operator, value: &Value) -> Value {
        let negated = |value: &Value| self.unary(Operator::Negate, value);
        match (operator, value) {
            (_, Value::Exact(value)) => Value::exactly(expr::unary(operator, value.clone())),
            (Operator::Negate, Value::Infinite { positive }) => {
                Value::Infinite { positive: !positive }
            }
            (Operator::Reciprocal, Value::Infinite { .. }) => Value::ZERO,
            (Operator::Negate, Value::Within(range, term)) => {
                Value::Within(range.negated(), term.negated())
            }
            (Operator::Reciprocal, Value::Within(range, term)) => {
                let Some(range) = range.reciprocal() else { return Value::Unsure };
                Value::Within(range, Term::apply(Operation::Divide, &Term::Number(Real::ONE), term))
            }
            (Operator::Ceil, Value::Within(..)) => {
                negated(&self.unary(Operator::Floor, &negated(value)))
            }
            (Operator::Round, Value::Within(..)) => {
                let half = Value::Exact(real(&Rational::from_signeds(1, 2)));
                self.unary(Operator::Floor, &self.plus(value, &half))
            }
            (Operator::Floor, Value::Within(range, _)) => match range.floor() {
                Range { low: End::At(low, _), high: End::At(high, _) } if low == high => {
                    Value::Exact(real(&low))
                }
                range => Value::Within(range, Term::Opaque),
            },
            _ => value.clone(),
        }
    }

    pub fn binary(self, operator: Operator, x: &Value, y: &Value) -> Value {
        let is_min = operator == Operator::Min;
        // A whole power keeps a term, unless it is so high that the term would be of no use. A base
        // that may not be positive has no other way.
        let is_by_products = |power: &i64| {
            power.checked_abs().is_some_and(|size| {
                size <= MOST_FACTORS || !self.surely(x, Relation::Greater, &Value::ZERO)
            })
        };
        match (operator, x, y) {
            (_, Value::Undefined, _) | (_, _, Value::Undefined) => Value::Undefined,
            (_, Value::Unsure, _) | (_, _, Value::Unsure) => Value::Unsure,
            (_, Value::Exact(x), Value::Exact(y)) => {
                Value::exactly(expr::binary(operator, x.clone(), y.clone()))
            }
            (Operator::Min | Operator::Max, ..) if self.surely(x, Relation::AtMost, y) => {
                if is_min { x } else { y }.clone()
            }
            (Operator::Min | Operator::Max, ..) if self.surely(x, Relation::AtLeast, y) => {
                if is_min { y } else { x }.clone()
            }
            (_, Value::Infinite { .. }, _) => self.with_infinity(operator, x, y),
            (_, _, Value::Infinite { .. }) => self.with_infinity(operator, y, x),
            (Operator::Multiply, ..) if x.is_zero() || y.is_zero() => Value::ZERO,
            (Operator::Power, _, Value::Exact(power))
                if let Some(power) = power.integer().filter(is_by_products) =>
            {
                self.power(x, power)
            }
            _ => self.finite(operator, x, y).unwrap_or(Value::Unsure),
        }
    }

    fn with_infinity(self, operator: Operator, infinite: &Value, other: &Value) -> Value {
        let has_sign = |relation| self.surely(other, relation, &Value::ZERO);
        match (operator, other) {
            (Operator::Add, Value::Infinite { .. })
                if !self.surely(infinite, Relation::Equal, other) =>
            {
                Value::Undefined
            }
            (Operator::Add, _) => infinite.clone(),
            (Operator::Multiply, _) if has_sign(Relation::Greater) => infinite.clone(),
            (Operator::Multiply, _) if has_sign(Relation::Less) => {
                self.unary(Operator::Negate, infinite)
            }
            (Operator::Multiply, _) if !other.is_zero() => Value::Unsure,
            _ => Value::Undefined,
        }
    }

    fn power(self, base: &Value, exponent: i64) -> Value {
        match exponent {
            0 => Value::ONE,
            ..0 => self.unary(Operator::Reciprocal, &self.power(base, -exponent)),
            1 => base.clone(),
            _ => {
                let half = self.power(base, exponent / 2);
                let rest = if exponent % 2 == 0 {
                    half.clone()
                } else {
                    self.binary(Operator::Multiply, &half, base)
                };
                self.binary(Operator::Multiply, &half, &rest)
            }
        }
    }

    /// The operator on finite values, or `None` if their ranges are too wide to tell anything.
    fn finite(self, operator: Operator, x: &Value, y: &Value) -> Option<Value> {
        let a = self.range(x)?;
        let b = self.range(y)?;
        let zero = End::closed(0);
        let one = End::closed(1);
        let (range, operation) = match (operator, y) {
            (Operator::Add, _) => (a.plus(&b), Some(Operation::Add)),
            (Operator::Multiply, _) => (a.times(&b), Some(Operation::Multiply)),
            (Operator::Min, _) => {
                (Range { low: a.low.min(b.low), high: a.high.min(b.high) }, Some(Operation::Either))
            }
            (Operator::Max, _) => {
                (Range { low: a.low.max(b.low), high: a.high.max(b.high) }, Some(Operation::Either))
            }
            (Operator::Power, _) if a.low > zero => (self.corners(operator, &a, &b)?, None),
            (Operator::Power, Value::Exact(power))
                if a.high < zero && !power.rational()?.is_integer() =>
            {
                return Some(Value::Undefined);
            }
            (Operator::Log, _) if a.high <= zero || b.high <= zero => {
                return Some(Value::Undefined);
            }
            (Operator::Log, _) if b.high < one || b.low > one => {
                (self.corners(operator, &a, &b)?, None)
            }
            _ => return None,
        };
        let term = operation
            .map_or(Term::Opaque, |operation| Term::apply(operation, &x.term(), &y.term()));
        Some(Value::Within(range.shortened(self.0), term))
    }

    /// Encloses an operator that is monotone in each operand on the box, by its values at the
    /// corners.
    fn corners(self, operator: Operator, a: &Range, b: &Range) -> Option<Range> {
        let mut ends = Vec::new();
        for x in a.ends()? {
            for y in b.ends()? {
                let corner = expr::binary(operator, real(x), real(y)).ok()?;
                ends.extend(enclosure(&corner, self.0).ok()?);
            }
        }
        Some(Range::spanning(&ends))
    }
}
