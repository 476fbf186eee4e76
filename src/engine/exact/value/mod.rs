//! Exact values: quotients of sums of exponentials with algebraic exponents and coefficients.

mod enclose;
mod moments;
mod poles;
mod print;
pub mod wave;

use std::cmp::Ordering;
use std::fmt;
use std::ops::{Add, Mul, Neg, Sub};

use super::algebra::common_denominator;
use super::algebra::ring::Ring;
use super::algebra::sparse::SparseRing;
use super::guard::Guard;
use crate::basics::budget::{Budget, Stop};
use crate::basics::limits;
use crate::basics::number::Rational;
use crate::engine::convert::{from_rug, to_rug};
use crate::engine::interval::Interval;
use print::Formula;

pub use moments::Moments;
pub use poles::{Clock, Poles};
pub use wave::{Expression, Wave};

/// A quotient of two sums of `c * exp(g)`, with algebraic `c` and `g`: the form of every
/// probability and expected reward of a chain with rational rates and times.
///
/// Arithmetic, equality and order are exact. Like those of big integers they have no time limit,
/// and the cost of proving two products equal grows with the product of their numbers of exponents.
/// `Display` gives a form that SymPy reads, which is a reduced fraction whenever the value is
/// rational.
///
/// ```
/// use lindemann::{ExactValue, Rational};
///
/// let whole = |n: i32| ExactValue::from(Rational::from_integer(n.into()));
/// let decay = ExactValue::exp(&Rational::from_integer((-1).into()));
/// let (less, more) = (&whole(1) - &decay, &whole(1) + &decay);
/// assert_eq!((&less * &more).to_string(), "1 - exp(-2)");
/// assert_eq!(&less + &more, whole(2));
/// assert!(less < more);
/// ```
#[derive(Clone)]
pub struct ExactValue {
    numerator: Expression,
    /// Is not 0. A rational value has a constant numerator, over 1.
    denominator: Expression,
}

impl ExactValue {
    /// `exp(exponent)`.
    pub fn exp(exponent: &Rational) -> ExactValue {
        let numerator =
            Expression::term(Wave { shift: to_rug(exponent), ..Wave::default() }, 1.into());
        ExactValue { numerator, denominator: Expression::constant(1.into()) }
    }

    /// The value as a fraction; `None` proves that it is irrational.
    pub fn rational(&self) -> Option<Rational> {
        self.numerator.ratio(&self.denominator).map(|ratio| from_rug(&ratio))
    }

    /// The quotient, unless `divisor` is 0.
    pub fn checked_div(&self, divisor: &ExactValue) -> Option<ExactValue> {
        let reciprocal = ExactValue {
            numerator: divisor.denominator.clone(),
            denominator: divisor.numerator.clone(),
        };
        (!divisor.numerator.is_empty()).then(|| self * &reciprocal)
    }

    /// How the value compares with 0. Gives `None` only where [`ExactValue::enclosure`] does.
    pub fn sign(&self) -> Option<Ordering> {
        self.enclose(1, &Budget::default()).ok()?.low.cmp0()
    }

    /// Fractions below and above the value, which differ by at most `2^-bits` times its magnitude.
    ///
    /// Gives `None` if that needs more than the limit on precision, or a binary exponent beyond a
    /// billion.
    pub fn enclosure(&self, bits: u32) -> Option<(Rational, Rational)> {
        let Interval { low, high } = self.enclose(bits, &Budget::default()).ok()?;
        Some((from_rug(&low.to_rational()?), from_rug(&high.to_rational()?)))
    }

    /// The same value with all products multiplied out, so that equal sums are written alike.
    ///
    /// The degree of the result can reach the product of the degrees. A quotient is not brought to
    /// lowest terms.
    pub fn canonical(&self) -> ExactValue {
        let canonical = |part| Guard::unbounded(|guard| Moments::of(part, guard)?.canonical(guard));
        let (numerator, denominator) =
            balanced(canonical(&self.numerator), canonical(&self.denominator));
        ExactValue { numerator, denominator }
    }

    /// The closed form as LaTeX, for math mode.
    pub fn latex(&self) -> String {
        self.formula().latex()
    }

    /// Encloses the value, to a relative width of `2^-bits`. Only a value with no terms is 0, so
    /// precision gets there.
    pub(crate) fn enclose(&self, bits: u32, budget: &Budget) -> Result<Interval, Stop> {
        let mut working = bits.saturating_add(64);
        loop {
            limits::PRECISION.admit(working.into()).map_err(Stop::Unable)?;
            let enclose = |part| enclose::enclose(part, working, budget);
            let bounds = &enclose(&self.numerator)? / &enclose(&self.denominator)?;
            if is_narrow(&bounds, bits) {
                return Ok(bounds);
            }
            working *= 2;
        }
    }

    /// The quotient of two expressions with no open time, recognised if it is rational. The divisor
    /// is not 0.
    pub(super) fn new(
        numerator: Expression,
        denominator: Expression,
        guard: &Guard,
    ) -> Result<ExactValue, Stop> {
        if let Some(ratio) = rational_ratio(&numerator, &denominator, guard)? {
            return Ok(from_rug(&ratio).into());
        }
        let (numerator, denominator) =
            balanced(tidied(numerator, guard)?, tidied(denominator, guard)?);
        Ok(ExactValue { numerator, denominator })
    }

    fn formula(&self) -> Formula {
        quotient(&self.numerator, &self.denominator, Clock::Fixed, "")
    }
}

fn is_narrow(bounds: &Interval, bits: u32) -> bool {
    let least = bounds.low.clone().abs().min(&bounds.high.as_abs());
    bounds.low == bounds.high || !bounds.holds_zero() && bounds.width() <= least >> bits
}

/// A closed form in which an open time is a variable.
#[derive(Clone)]
pub struct ExactFunction(Formula);

impl ExactFunction {
    pub(super) fn new(numerator: Expression, denominator: Expression, time: &str) -> ExactFunction {
        let (numerator, denominator) = match numerator.ratio(&denominator) {
            Some(ratio) => (Expression::constant(ratio), Expression::constant(1.into())),
            None => balanced(numerator, denominator),
        };
        ExactFunction(quotient(&numerator, &denominator, Clock::Open, time))
    }

    /// The closed form as LaTeX, for math mode.
    pub fn latex(&self) -> String {
        self.0.latex()
    }
}

impl fmt::Display for ExactFunction {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

fn quotient(numerator: &Expression, denominator: &Expression, clock: Clock, time: &str) -> Formula {
    let above = Formula::of(numerator, clock, time);
    if *denominator == Expression::constant(1.into()) {
        above
    } else {
        above.over(Formula::of(denominator, clock, time))
    }
}

/// The quotient, if it is a fraction. Only the ratio of the leading moments can be.
fn rational_ratio(
    numerator: &Expression,
    denominator: &Expression,
    guard: &Guard,
) -> Result<Option<rug::Rational>, Stop> {
    if let Some(ratio) = numerator.ratio(denominator) {
        return Ok(Some(ratio));
    }
    let leading = |part| Moments::of(part, guard)?.leading(guard);
    let (index, below) = leading(denominator)?.ok_or_else(|| Stop::unable("division by zero"))?;
    let ratio = match leading(numerator)? {
        None => return Ok(Some(rug::Rational::new())),
        Some((own, _)) if own != index => return Ok(None),
        Some((_, above)) => above / below,
    };
    let mut difference = numerator.clone();
    difference.add_multiple(&-ratio.clone(), denominator);
    Ok(leading(&difference)?.is_none().then_some(ratio))
}

/// The canonical form, where that is quick to find and no harder to read.
fn tidied(expression: Expression, guard: &Guard) -> Result<Expression, Stop> {
    const MOST_ORDER: usize = 40;
    if expression.terms().len() > MOST_ORDER
        || expression.terms().all(|(wave, _)| wave.sums.is_empty())
    {
        return Ok(expression);
    }
    let moments = Moments::of(&expression, guard)?;
    if moments.order() > MOST_ORDER {
        return Ok(expression);
    }
    let length =
        |expression: &Expression| Formula::of(expression, Clock::Fixed, "").to_string().len();
    Ok(std::cmp::min_by_key(moments.canonical(guard)?, expression, length))
}

/// The same quotient, with a denominator that is 1 or has whole coefficients, the slowest term
/// first and positive.
fn balanced(numerator: Expression, denominator: Expression) -> (Expression, Expression) {
    let slowest = denominator.terms().max_by_key(|(wave, _)| (wave.sums.is_empty(), &wave.shift));
    let Some((slowest, leading)) = slowest else { return (numerator, denominator) };
    let coefficients: Vec<rug::Rational> =
        denominator.terms().map(|(_, value)| (value / leading).into()).collect();
    let factor = common_denominator(&coefficients) / leading.clone();
    let shift = slowest.shift.clone();
    let divided = |part: Expression| {
        let moved = |wave: &Wave| Wave { shift: (&wave.shift - &shift).into(), ..wave.clone() };
        part.terms().map(|(wave, value)| (moved(wave), (value * &factor).into())).collect()
    };
    (divided(numerator), divided(denominator))
}

impl From<Rational> for ExactValue {
    fn from(value: Rational) -> ExactValue {
        ExactValue {
            numerator: Expression::constant(to_rug(&value)),
            denominator: Expression::constant(1.into()),
        }
    }
}

impl Add for &ExactValue {
    type Output = ExactValue;

    fn add(self, other: &ExactValue) -> ExactValue {
        Guard::unbounded(|guard| {
            if self.denominator == other.denominator {
                let mut sum = self.numerator.clone();
                sum.add_multiple(rug::Rational::ONE, &other.numerator);
                return ExactValue::new(sum, self.denominator.clone(), guard);
            }
            let ring = SparseRing::new(guard);
            let mut sum = ring.product(&self.numerator, &other.denominator)?;
            ring.add_product(&mut sum, &other.numerator, &self.denominator)?;
            ExactValue::new(sum, ring.product(&self.denominator, &other.denominator)?, guard)
        })
    }
}

impl Neg for &ExactValue {
    type Output = ExactValue;

    fn neg(self) -> ExactValue {
        ExactValue {
            numerator: self.numerator.scaled(rug::Rational::NEG_ONE),
            denominator: self.denominator.clone(),
        }
    }
}

impl Sub for &ExactValue {
    type Output = ExactValue;

    fn sub(self, other: &ExactValue) -> ExactValue {
        self + &-other
    }
}

impl Mul for &ExactValue {
    type Output = ExactValue;

    fn mul(self, other: &ExactValue) -> ExactValue {
        Guard::unbounded(|guard| {
            let ring = SparseRing::new(guard);
            let numerator = ring.product(&self.numerator, &other.numerator)?;
            ExactValue::new(numerator, ring.product(&self.denominator, &other.denominator)?, guard)
        })
    }
}

impl PartialEq for ExactValue {
    fn eq(&self, other: &ExactValue) -> bool {
        (self - other).numerator.is_empty()
    }
}

impl Eq for ExactValue {}

impl PartialOrd for ExactValue {
    fn partial_cmp(&self, other: &ExactValue) -> Option<Ordering> {
        (self - other).sign()
    }
}

impl fmt::Display for ExactValue {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.formula().fmt(f)
    }
}

impl fmt::Debug for ExactValue {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
