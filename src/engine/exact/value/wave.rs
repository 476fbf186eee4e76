//! The terms that sums of exponentials are made of.

use std::cmp::Ordering;
use std::sync::Arc;

use rug::{Integer, Rational};

use crate::engine::exact::algebra::sparse::{Monomial, Sparse};

/// A sum of exponentials with algebraic exponents and coefficients, which is real and rational in
/// its waves.
///
/// Products of root sums are not multiplied out, so a sum with terms may still be 0.
pub type Expression = Sparse<Wave>;

/// `t^power * exp(shift * t)` times some root sums. Only a function of an open time has a `t`;
/// otherwise it is 1.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Wave {
    pub sums: Vec<RootSum>,
    pub shift: Rational,
    pub power: u32,
}

impl Monomial for Wave {
    fn times(&self, other: &Wave) -> Wave {
        let shift = if other.shift.is_zero() {
            self.shift.clone()
        } else {
            (&self.shift + &other.shift).into()
        };
        Wave { sums: self.sums.times(&other.sums), shift, power: self.power + other.power }
    }
}

/// The sum of `g^index / m'(g) * exp(g t)` over the roots `g` of a polynomial `m`, for an index
/// below its degree.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct RootSum {
    pub roots: Roots,
    pub index: usize,
}

/// The roots of a monic, square-free polynomial of degree 2 or more.
#[derive(Clone, Debug)]
pub struct Roots(Arc<(Vec<Rational>, Integer)>);

impl Roots {
    pub fn new(lower: Vec<Rational>, scale: Integer) -> Roots {
        Roots(Arc::new((lower, scale)))
    }

    /// The coefficients below the leading 1, from the constant up.
    pub fn lower(&self) -> &[Rational] {
        &self.0.0
    }

    /// A positive integer whose products with the roots are algebraic integers.
    pub fn scale(&self) -> &Integer {
        &self.0.1
    }

    pub fn degree(&self) -> usize {
        self.lower().len()
    }
}

impl Ord for Roots {
    fn cmp(&self, other: &Roots) -> Ordering {
        if Arc::ptr_eq(&self.0, &other.0) {
            return Ordering::Equal;
        }
        self.degree()
            .cmp(&other.degree())
            .then_with(|| self.lower().iter().rev().cmp(other.lower().iter().rev()))
    }
}

impl PartialOrd for Roots {
    fn partial_cmp(&self, other: &Roots) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Roots {
    fn eq(&self, other: &Roots) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Roots {}
