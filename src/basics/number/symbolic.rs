//! Expressions with irrational values, enclosed by interval arithmetic on fractions.

use std::cmp::Ordering;
use std::fmt;

use num_traits::{Signed, Zero};

use super::transcendental::{Side, exp, ln, round};
use super::{NumberError, Rational, Real};

/// Enclosing walks the whole tree, and sharing can double it with each constant.
const MOST_OPERATIONS: u32 = 2_000;

/// Below this exponent, the power of a fraction of machine words needs no test of its size.
const MODEST_EXPONENT: u64 = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operation {
    Add,
    Multiply,
    Divide,
    /// Of a positive base.
    Power,
    /// Of a positive number, to a positive base other than 1.
    Logarithm,
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Symbolic {
    pub operation: Operation,
    pub left: Real,
    pub right: Real,
    size: u32,
}

/// A lower and an upper bound.
type Bounds = (Rational, Rational);

impl Symbolic {
    pub fn new(operation: Operation, left: Real, right: Real) -> Result<Symbolic, NumberError> {
        let size = 1 + [&left, &right]
            .iter()
            .filter_map(|side| side.as_symbolic())
            .map(|side| side.size)
            .sum::<u32>();
        if size > MOST_OPERATIONS {
            return Err(NumberError::Unsupported(
                "an irrational number is built from more than 2000 operations",
            ));
        }
        let symbolic = Symbolic { operation, left, right, size };
        if operation == Operation::Power && symbolic.is_too_large() {
            return Err(NumberError::TooLarge);
        }
        Ok(symbolic)
    }

    /// Whether a power has more digits than the limit, so that it cannot be enclosed.
    fn is_too_large(&self) -> bool {
        let is_modest = |(top, bottom): (i64, i64)| (top / bottom).unsigned_abs() < MODEST_EXPONENT;
        if self.left.small().is_some() && self.right.small().is_some_and(is_modest) {
            return false;
        }
        // At low precision a base close to 0 can fail too, so a failure is confirmed.
        self.bounds(64).is_none() && self.bounds(8192).is_none()
    }

    pub fn as_power(&self) -> Option<(&Real, &Real)> {
        (self.operation == Operation::Power).then_some((&self.left, &self.right))
    }

    /// The sign, where those of the operands give it.
    pub fn plain_sign(&self) -> Option<Ordering> {
        let signs = |origin: &Real| {
            Some((self.left.compare(origin).ok()?, self.right.compare(origin).ok()?))
        };
        let product = |(left, right): (Ordering, Ordering)| (left as i8 * right as i8).cmp(&0);
        match self.operation {
            Operation::Power => Some(Ordering::Greater),
            Operation::Logarithm => signs(&Real::ONE).map(product),
            Operation::Multiply | Operation::Divide => signs(&Real::ZERO).map(product),
            Operation::Add => {
                signs(&Real::ZERO).filter(|(left, right)| left == right).map(|(sign, _)| sign)
            }
        }
    }

    /// Encloses the value: each operation is monotone in each operand on a box that avoids its
    /// poles.
    pub fn bounds(&self, bits: u64) -> Option<Bounds> {
        let left = self.left.bounds(bits)?;
        let right = self.right.bounds(bits)?;
        let logarithm = |(low, high): Bounds| {
            low.is_positive().then(|| (ln(&low, bits, Side::Below), ln(&high, bits, Side::Above)))
        };
        let (low, high) = match self.operation {
            Operation::Add => (left.0 + right.0, left.1 + right.1),
            Operation::Multiply => product(&left, &right),
            Operation::Divide => product(&left, &reciprocal(right)?),
            Operation::Logarithm => product(&logarithm(left)?, &reciprocal(logarithm(right)?)?),
            Operation::Power => {
                let (low, high) = product(&logarithm(left)?, &right);
                (exp(&low, bits, Side::Below)?, exp(&high, bits, Side::Above)?)
            }
        };
        Some((round(&low, bits, Side::Below), round(&high, bits, Side::Above)))
    }
}

fn product(x: &Bounds, y: &Bounds) -> Bounds {
    let mut corners = [&x.0 * &y.0, &x.0 * &y.1, &x.1 * &y.0, &x.1 * &y.1];
    // Cross products, because the library's comparison recurses once for each shared digit.
    corners.sort_by(|a, b| (a.numer() * b.denom()).cmp(&(b.numer() * a.denom())));
    let [low, _, _, high] = corners;
    (low, high)
}

fn reciprocal((low, high): Bounds) -> Option<Bounds> {
    (!low.is_zero() && low.signum() == high.signum()).then(|| (high.recip(), low.recip()))
}

/// Written so that SymPy reads it.
impl fmt::Display for Symbolic {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Symbolic { left, right, .. } = self;
        match self.operation {
            Operation::Add => write!(f, "({left} + {right})"),
            Operation::Multiply => write!(f, "({left})*({right})"),
            Operation::Divide => write!(f, "({left})/({right})"),
            Operation::Power => write!(f, "({left})**({right})"),
            Operation::Logarithm => write!(f, "log({left}, {right})"),
        }
    }
}
