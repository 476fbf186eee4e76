//! What is known about a number in a state.
//!
//! Every operation here encloses: if the operands are true of two numbers, the result is true of
//! the exact result on them.

mod arithmetic;
#[cfg(test)]
mod tests;

use std::cmp::Ordering;

use rug::Float;
use rug::float::Special;

use crate::basics::number::Real;
use crate::engine::interval::Interval;
use crate::front::logic::truth::Truth;
use crate::front::model::expr::Relation;

/// An exact number is enclosed with at least so many bits, where it meets another value.
const EXACT_BITS: u32 = 64;
/// And with so many more than the other has, so that it adds little to the width.
const GUARD_BITS: u32 = 8;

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
    pub strict: Strict,
}

/// The ends of a range that the value is known to differ from, as by graph analysis.
#[derive(Clone, Copy, Debug, Default)]
pub struct Strict {
    pub low: bool,
    pub high: bool,
}

/// The ways in which one value may stand to another.
struct Orders {
    less: bool,
    equal: bool,
    greater: bool,
}

impl Orders {
    const ANY: Orders = Orders { less: true, equal: true, greater: true };

    fn only(order: Ordering) -> Orders {
        Orders { less: order.is_lt(), equal: order.is_eq(), greater: order.is_gt() }
    }
}

impl From<Interval> for Range {
    fn from(bounds: Interval) -> Range {
        Range { bounds, strict: Strict::default() }
    }
}

impl From<Interval> for Value {
    fn from(bounds: Interval) -> Value {
        Value::Range(bounds.into())
    }
}

impl Range {
    /// Whether every value of this range is less than every value of `other`.
    fn is_below(&self, other: &Range) -> bool {
        let touches = self.bounds.high == other.bounds.low;
        self.bounds.high < other.bounds.low || (touches && (self.strict.high || other.strict.low))
    }

    fn orders(&self, other: &Range) -> Orders {
        Orders {
            less: self.bounds.low < other.bounds.high,
            equal: !self.is_below(other) && !other.is_below(self),
            greater: self.bounds.high > other.bounds.low,
        }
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
        let strict = Strict { low: bounds.low == 0, high: is_probability && bounds.high == 1 };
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
            Value::Exact(value) => Some(Interval::of_real(bits, value).into()),
            Value::Range(range) => Some(range.clone()),
            _ => None,
        }
    }

    /// The ranges of two finite values, at a precision that loses nothing of either.
    pub fn ranges(&self, other: &Value) -> Option<(Range, Range)> {
        let precision = |value: &Value| match value {
            Value::Range(range) => range.bounds.bits(),
            _ => EXACT_BITS,
        };
        let bits = precision(self).max(precision(other)) + GUARD_BITS;
        self.range(bits).zip(other.range(bits))
    }

    /// `None` unless both are known to be defined.
    fn orders(&self, other: &Value) -> Option<Orders> {
        // Minus infinity, the finite numbers and infinity, in their order.
        let rank = |value: &Value| match value {
            Value::Infinite { positive: false } => Some(-1),
            Value::Exact(_) | Value::Range(_) => Some(0),
            Value::Infinite { positive: true } => Some(1),
            Value::Undefined | Value::Unsure => None,
        };
        if let (Value::Exact(x), Value::Exact(y)) = (self, other) {
            return Some(x.compare(y).map_or(Orders::ANY, Orders::only));
        }
        match self.ranges(other) {
            Some((x, y)) => Some(x.orders(&y)),
            None => Some(Orders::only(rank(self)?.cmp(&rank(other)?))),
        }
    }

    /// The outcomes that the comparison may have.
    pub fn compare(&self, relation: Relation, other: &Value) -> Truth {
        if matches!(self, Value::Undefined) || matches!(other, Value::Undefined) {
            return Truth::UNDEFINED;
        }
        let Some(Orders { less, equal, greater }) = self.orders(other) else { return Truth::ANY };
        let mut truth = Truth::NONE;
        for (order, is_possible) in
            [(Ordering::Less, less), (Ordering::Equal, equal), (Ordering::Greater, greater)]
        {
            if is_possible {
                truth = truth.union(Truth::of(relation.holds(order)));
            }
        }
        truth
    }

    pub fn is_surely(&self, relation: Relation, other: &Value) -> bool {
        self.compare(relation, other) == Truth::TRUE
    }

    /// How the value stands to 0, if that is known.
    pub fn sign(&self) -> Option<Ordering> {
        match self.orders(&Value::ZERO)? {
            Orders { less: true, equal: false, greater: false } => Some(Ordering::Less),
            Orders { less: false, equal: true, greater: false } => Some(Ordering::Equal),
            Orders { less: false, equal: false, greater: true } => Some(Ordering::Greater),
            _ => None,
        }
    }

    /// What is known of one value, of which both are true.
    pub fn meet(self, other: &Value) -> Value {
        let (Value::Range(x), Value::Range(y)) = (&self, other) else { return self };
        let bounds = x.bounds.meet(&y.bounds);
        let excludes_low = |range: &Range| range.strict.low && range.bounds.low == bounds.low;
        let excludes_high = |range: &Range| range.strict.high && range.bounds.high == bounds.high;
        let strict = Strict {
            low: excludes_low(x) || excludes_low(y),
            high: excludes_high(x) || excludes_high(y),
        };
        Value::Range(Range { bounds, strict })
    }

    /// What is known of a value that is one of the two.
    pub fn either(&self, other: &Value) -> Value {
        if let (Value::Undefined, Value::Undefined) = (self, other) {
            return Value::Undefined;
        }
        if self.is_final() && self.is_surely(Relation::Equal, other) {
            return self.clone();
        }
        self.ranges(other).map_or(Value::Unsure, |(x, y)| x.bounds.hull(&y.bounds).into())
    }
}
