//! Linear duration properties: path formulas that constrain how long a path spends where (proofs/durations.md).
//!
//! A formula is split into an ordinary path formula and tests on accumulated quantities. On a chain, its probability
//! is then a signed sum of [`Piece`]s, each a plan or a [`Problem`] for the duration engine.

mod condition;
mod course;
pub mod fan;
pub mod levels;
mod lower;
mod outlook;
mod problem;
mod product;
mod rescale;
mod simplify;
mod single;
mod split;

use std::sync::Arc;

pub use condition::Condition;
pub use course::Course;
#[cfg(test)]
pub use course::Node;
pub use lower::has_duration;
pub use problem::{Limit, Problem, Test};
pub use simplify::{DriftSign, Piece, Sum};
pub use split::probability;

use super::path::{Path, Shape};
use crate::basics::number::Rational;
use crate::basics::source::Span;
use crate::front::model::Rewards;

/// A path formula with duration constraints, perhaps under a condition.
pub struct Durations {
    /// In its shape and in `given`, the atom of each of `constraints` stands for the whole constrained operator.
    pub path: Path,
    pub given: Option<Shape>,
    pub constraints: Vec<Constraint>,
    pub inequalities: Vec<Inequality>,
    /// The structures bounded in Storm's spelling, which no state may make negative.
    pub nonnegative: Vec<(Arc<Rewards>, Span)>,
}

/// The constraint of one temporal operator.
pub struct Constraint {
    /// The until that says when the quantities stop growing.
    pub atom: usize,
    /// Whether that until is never decided, and counts as true for it: an unbounded `G`.
    pub is_endless: bool,
    /// Whether the condition must hold at every moment until then, and not just at the last.
    pub is_invariant: bool,
    pub condition: Condition,
}

/// The sum of `terms`, counted while `atom` is undecided, keeps to `limit`.
pub struct Inequality {
    pub atom: usize,
    pub terms: Vec<(Rational, Quantity)>,
    pub limit: Limit,
}

#[derive(Clone)]
pub enum Quantity {
    Elapsed,
    /// The time spent where this argument of the path holds.
    Time(usize),
    /// What the states earn; the structure has no transition rewards.
    Reward(Arc<Rewards>),
}
