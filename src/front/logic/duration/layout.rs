//! The invariants that the method of cones solves; see "Cones" in proofs/durations.md.

use num_traits::Signed;

use super::{Problem, Test, Watched};
use crate::basics::number::Rational;

#[derive(Clone, PartialEq)]
pub enum Layout {
    /// Two sums that must both keep to their limits.
    Pair,
    Stretches(Stretches),
}

/// One sum, in two stretches of time. The length of the second takes the place of a second slack.
#[derive(Clone, PartialEq)]
pub struct Stretches {
    pub sum: usize,
    pub times: [Rational; 2],
    /// Whether both lie in the first phase, and the limit counts in the second only, as in
    /// `G[a,b]`. Otherwise they are two phases.
    pub is_late: bool,
}

impl Layout {
    pub fn of(problem: &Problem) -> Option<Layout> {
        let horizon = problem.horizon().filter(|_| problem.test != Test::Finally)?;
        let suffices = |sum| problem.condition.holds(&|other| other == sum);
        match (problem.limits.len(), problem.last_phase()) {
            (1, 1) => {
                let times = [0, 1].map(|phase| problem.product.durations[phase].clone());
                Some(Layout::Stretches(Stretches { sum: 0, times, is_late: false }))
            }
            (2, 0) if !suffices(0) && !suffices(1) => Some(Layout::Pair),
            (2, 0) => Stretches::late(problem, &horizon).map(Layout::Stretches),
            _ => None,
        }
    }
}

impl Stretches {
    fn late(problem: &Problem, horizon: &Rational) -> Option<Stretches> {
        let Watched { sum, from } = problem.watched()?;
        if !from.is_positive() || from >= *horizon || needs_open_start(problem, sum, &from) {
            return None;
        }
        let rest = horizon - &from;
        Some(Stretches { sum, times: [from, rest], is_late: true })
    }

    /// The coordinates that must not fall below 0 in the first stretch.
    pub fn walls(&self) -> &'static [usize] {
        if self.is_late { &[] } else { &[1] }
    }
}

/// Whether it matters that the limit of `sum` does not count at `start` itself. A sum that has had
/// only one drift may be at its bound just then, and below it ever after.
fn needs_open_start(problem: &Problem, sum: usize, start: &Rational) -> bool {
    let own = &problem.limits[sum];
    let clock = &problem.limits[1 - sum];
    let ties = |drift: &Rational| drift.is_negative() && drift * start == own.bound;
    !clock.strict && own.strict && problem.drifts_of(sum).any(ties)
}
