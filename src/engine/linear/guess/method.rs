//! What a method of guessing must offer. Nothing that it returns needs to be right.

use rug::Float;

use crate::basics::budget::{Budget, Stop};
use crate::basics::graph::Graph;
use crate::engine::linear::wide::Wide;
use crate::engine::scalar::Scalar;

/// The operator `M`, apart from any arithmetic, and what the arithmetic can make use of.
pub struct Matrix<'a> {
    pub graph: &'a Graph,
    pub rates: Vec<Wide>,
    /// Numbers outside the range of doubles matter.
    pub needs_range: bool,
    /// The precision of the arithmetic, if that is more than a double has.
    pub bits: Option<u32>,
    pub budget: &'a Budget,
}

/// One right side.
pub struct Task<'a> {
    pub rhs: &'a (dyn Fn(usize) -> Wide + Sync),
    /// A method that is not entrywise aims at `|rhs - Mx| <= tolerance * scale(node)`.
    pub scale: &'a (dyn Fn(usize) -> f64 + Sync),
    pub tolerance: Wide,
    pub leave: &'a Leave<'a>,
}

/// How long an iteration may go on.
pub struct Leave<'a> {
    /// From 1 up. An iteration takes so many times its usual steps before it gives up.
    pub effort: usize,
    /// An iteration asks before each step, with the cost so far and its estimate of the rest.
    pub may_go_on: &'a (dyn Fn(f64, f64) -> bool + Sync),
}

pub enum Readiness {
    Ready,
    /// The method does not apply, or did not converge at this cost.
    Failed {
        wasted: f64,
    },
}

pub fn not_ready() -> Stop {
    Stop::unable("no solver is ready")
}

pub enum Values {
    /// In units of `2^exponent`.
    Doubles {
        values: Vec<f64>,
        exponent: i64,
    },
    Wide(Vec<Wide>),
    /// With as many digits as it takes to have the differences between neighbours right.
    Precise(Vec<Float>),
}

pub struct Solution {
    pub values: Values,
    /// The cost of an iteration that fell short of its aim.
    pub wasted: Option<f64>,
}

pub trait Method: Send + Sync {
    /// Whether it gets each entry to many digits of its own, however small beside the others.
    fn is_entrywise(&self) -> bool;

    /// Whether it is sure to succeed, so that it is chosen by its cost and nothing comes after it.
    fn is_direct(&self) -> bool {
        false
    }

    /// For a direct method, whether it fits in memory and costs less than this.
    fn finishes_within(&self, _matrix: &Matrix, _cost: f64) -> bool {
        false
    }

    /// Does what all right sides share, unless that is done.
    fn prepare(&mut self, matrix: &Matrix, leave: &Leave) -> Result<Readiness, Stop>;

    /// Comes after a [`Self::prepare`] that succeeded.
    fn solve(&self, matrix: &Matrix, task: &Task) -> Result<Solution, Stop>;

    /// Frees what was prepared, as another method takes its turn.
    fn release(&mut self);
}

impl Matrix<'_> {
    /// `None` if a product of a few rates could leave the range of doubles.
    pub fn doubles(&self) -> Option<Vec<f64>> {
        let double = |rate: &Wide| Some(rate.in_units(0)).filter(|x| (1e-100..1e100).contains(x));
        self.rates.iter().map(double).collect()
    }

    pub fn exit_rates(&self) -> Vec<Wide> {
        (0..self.graph.len() as u32).map(|node| self.rate_to(node, |end| end != node)).collect()
    }

    /// The total rate from `node` to the targets that are `chosen`.
    pub fn rate_to(&self, node: u32, chosen: impl Fn(u32) -> bool) -> Wide {
        let edges = self.graph.row(node).iter().filter(|edge| chosen(edge.target));
        edges.fold(Wide::ZERO, |sum, edge| sum + self.rates[edge.rate as usize])
    }
}

impl Task<'_> {
    /// The right side in units of a power of two that makes it about 1, and that power.
    pub fn doubles(&self, size: usize) -> (Vec<f64>, i64) {
        let exponent = Wide::top_exponent((0..size).map(self.rhs));
        ((0..size).map(|node| (self.rhs)(node).in_units(exponent)).collect(), exponent)
    }
}

impl Values {
    pub fn entry(&self, node: usize) -> Wide {
        match self {
            Values::Doubles { values, exponent } => Wide::new(values[node], *exponent),
            Values::Wide(values) => values[node],
            Values::Precise(values) => Wide::of_float(&values[node]),
        }
    }

    pub fn into_scalars<S: Scalar>(self, bits: u32) -> Vec<S> {
        match self {
            Values::Doubles { values, exponent } => {
                values.into_iter().map(|value| Wide::new(value, exponent).to_scalar(bits)).collect()
            }
            Values::Wide(values) => values.iter().map(|value| value.to_scalar(bits)).collect(),
            Values::Precise(values) => values.iter().map(|x| S::from_float(x, bits)).collect(),
        }
    }
}
