//! Linear duration properties: path formulas that constrain how long a path spends where.
//!
//! A formula is split into an ordinary path formula and tests on accumulated quantities. On a
//! chain, its probability is then a signed sum of [`Piece`]s, each a plan or a [`Problem`] for the
//! duration engine. proofs/durations.md defines the words (sum, drift, limit, slack) and has the
//! arguments.

mod build;
mod condition;
mod constraint;
pub mod fan;
mod layout;
pub mod levels;
mod lower;
mod problem;
mod product_chain;
mod qualitative;
mod rescale;
mod simplify;
mod single;
mod slopes;
mod split;
mod steps;

use std::sync::Arc;

pub use condition::Condition;
pub use layout::{Layout, Stretches};
pub use lower::has_duration;
pub use problem::{Limit, Problem, Test};
#[cfg(test)]
pub use product_chain::Node;
pub use product_chain::ProductChain;
pub use simplify::{DriftSign, Piece, Sum};
pub use single::Watched;
pub use split::probability;

use super::path::{Path, Shape};
use crate::basics::number::Rational;
use crate::basics::source::Span;
use crate::front::model::Rewards;

/// A path formula with duration constraints, perhaps under a condition.
pub struct Durations {
    /// In its shape and in `given`, the atom of each of `constraints` stands for the whole
    /// constrained operator.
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
