//! Unbounded phases and long-run averages: solved by any means, and then proved (proofs/linear.md).
//!
//! For a graph with rates `R`, write `(Mx)_i` for the sum over the edges of node `i` of
//! `R (x_i - x_target)`, where `x` is 0 at every target that is no node.
//!
//! The proofs are in `system`, `lyapunov`, `transient` and `average`. All else only guesses.

mod anchor;
mod average;
mod cost;
mod factors;
mod guess;
mod krylov;
mod lyapunov;
mod shifted;
mod sweeps;
mod system;
#[cfg(test)]
mod tests;
mod transient;
mod wide;

use std::collections::BTreeMap;

pub use self::average::{Average, AverageProof, AverageSolver, Cycle};
pub use self::guess::Guesser;
pub use self::shifted::{Shifted, ShiftedSolver};
pub use self::system::System;
pub use self::transient::{Accuracy, Transient};

/// The methods that were found to suit one plan, with their factors. They depend on no arithmetic,
/// so a wider one takes up where one that was refused left off.
#[derive(Default)]
pub struct Solvers {
    pub unbounded: Guesser,
    /// By the number of the BSCC.
    pub averages: BTreeMap<usize, AverageSolver>,
}
