//! Intervals of fractions, whose ends may be open or infinite.

use std::cmp::Ordering::{self, Equal, Greater, Less};

use malachite::Rational;
use malachite::base::num::arithmetic::traits::{Floor, Reciprocal};
use malachite::base::num::logic::traits::SignificantBits;

/// The binary exponents that ends are kept within.
const MOST_EXPONENT: i64 = 1 << 24;

/// Ordered as on the line. An open end lies just inside its number: `Greater` at the bottom, `Less`
/// at the top.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum End {
    Bottom,
    At(Rational, Ordering),
    Top,
}

/// Holds a finite number.
#[derive(Clone)]
pub struct Range {
    pub low: End,
    pub high: End,
}

impl End {
    pub fn closed(value: impl Into<Rational>) -> End {
        End::At(value.into(), Equal)
    }

    pub fn number(&self) -> Option<&Rational> {
        if let End::At(value, _) = self { Some(value) } else { None }
    }

    fn negated(&self) -> End {
        match self {
            End::Bottom => End::Top,
            End::At(value, side) => End::At(-value, side.reverse()),
            End::Top => End::Bottom,
        }
    }

    /// The sum of two lower ends, or of two upper ends.
    fn plus(&self, other: &End) -> End {
        match (self, other) {
            (End::At(x, side), End::At(y, other_side)) => End::At(x + y, side.then(*other_side)),
            (End::At(..), infinite) | (infinite, _) => infinite.clone(),
        }
    }

    /// A lower end that is no greater, and that has `bits` significant bits if this one has far
    /// more. Its exponent stays within [`MOST_EXPONENT`], which powers of powers would pass without
    /// end.
    fn shortened(self, bits: u64) -> End {
        let Some(value) = self.number() else { return self };
        let above = value.numerator_ref().significant_bits();
        let below = value.denominator_ref().significant_bits();
        let exponent = above as i64 - below as i64;
        if exponent > MOST_EXPONENT {
            let cap = End::closed(Rational::from(1) << MOST_EXPONENT);
            return if *value < 0 { End::Bottom } else { cap };
        }
        if above.min(below) <= 2 * bits && exponent >= -MOST_EXPONENT {
            return self;
        }
        let places = (bits as i64 - exponent).min(MOST_EXPONENT);
        End::closed(Rational::from((value << places).floor()) >> places)
    }
}

impl Range {
    pub const EVERYTHING: Range = Range { low: End::Bottom, high: End::Top };

    pub fn closed([low, high]: [Rational; 2]) -> Range {
        Range { low: End::closed(low), high: End::closed(high) }
    }

    /// The least range that holds all the numbers.
    pub fn spanning(numbers: &[Rational]) -> Range {
        let ends = numbers.iter().min().cloned().zip(numbers.iter().max().cloned());
        ends.map_or(Range::EVERYTHING, |ends| Range::closed(ends.into()))
    }

    /// The part above 0, and with `below_one`, below 1.
    pub fn positive(self, below_one: bool) -> Range {
        let top = if below_one { End::At(1.into(), Less) } else { End::Top };
        Range { low: self.low.max(End::At(0.into(), Greater)), high: self.high.min(top) }
    }

    pub fn ends(&self) -> Option<[&Rational; 2]> {
        self.low.number().zip(self.high.number()).map(Into::into)
    }

    /// Whether the number may stand in this order to one in `other`.
    pub fn may_be(&self, order: Ordering, other: &Range) -> bool {
        match order {
            Less => self.low < other.high,
            Equal => self.high >= other.low && self.low <= other.high,
            Greater => self.high > other.low,
        }
    }

    pub fn shortened(self, bits: u64) -> Range {
        Range { low: self.low.shortened(bits), high: self.high.negated().shortened(bits).negated() }
    }

    pub fn negated(&self) -> Range {
        Range { low: self.high.negated(), high: self.low.negated() }
    }

    pub fn plus(&self, other: &Range) -> Range {
        Range { low: self.low.plus(&other.low), high: self.high.plus(&other.high) }
    }

    pub fn times(&self, other: &Range) -> Range {
        let zero = End::closed(0);
        let product = match self.ends().zip(other.ends()) {
            Some(([a, b], [c, d])) => Range::spanning(&[a * c, a * d, b * c, b * d]),
            None => Range::EVERYTHING,
        };
        if self.low <= zero || other.low <= zero {
            return product;
        }
        // Of positive factors, one that stays below its upper end keeps the product below its own.
        let high = match (&self.high, &other.high) {
            (End::At(b, side), End::At(d, other_side)) => End::At(b * d, side.then(*other_side)),
            _ => End::Top,
        };
        Range { high, ..product }.positive(false)
    }

    /// `None` if the number may be 0.
    pub fn reciprocal(&self) -> Option<Range> {
        if self.high < End::closed(0) {
            return self.negated().reciprocal().map(|range| range.negated());
        }
        let invert = |end: &End| match end {
            End::At(value, side) if *value != 0 => End::At(value.reciprocal(), side.reverse()),
            End::Top => End::At(0.into(), Greater),
            _ => End::Top,
        };
        let is_positive = self.low > End::closed(0);
        is_positive.then(|| Range { low: invert(&self.high), high: invert(&self.low) })
    }

    pub fn floor(&self) -> Range {
        let floor = |end: &End| match end {
            End::At(value, Less) => End::closed(-(-value).floor() - malachite::Integer::from(1)),
            End::At(value, _) => End::closed(value.floor()),
            infinite => infinite.clone(),
        };
        Range { low: floor(&self.low), high: floor(&self.high) }
    }
}
