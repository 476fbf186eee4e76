//! Problems that have one constraint, though perhaps several inequalities. These are the ones that
//! a certificate can cover.

use num_traits::{Signed, Zero};

use super::steps::Step;
use super::{Condition, Limit, Piece, Problem, Test};
use crate::basics::number::Rational;
use crate::front::plan::Target;

/// A condition that holds before the time `from`, and after it just when `sum` keeps to its limit.
pub struct Watched {
    pub sum: usize,
    pub from: Rational,
}

impl Problem {
    /// Whether the condition is one inequality.
    pub fn is_single(&self) -> bool {
        self.limits.len() == 1 && self.condition == Condition::Holds(0)
    }

    /// Whether Sericola's recurrence gives the value once there is a time bound: for one phase, or
    /// under a final test for two, by a convolution.
    pub fn fits_sericola(&self) -> bool {
        let most_phases = if self.test == Test::Finally { 2 } else { 1 };
        self.is_single() && self.last_phase() < most_phases
    }

    /// Whether levels give the value: one inequality, and one phase that never ends.
    pub fn fits_levels(&self) -> bool {
        self.is_single() && self.last_phase() == 0 && self.horizon().is_none()
    }

    /// The drift of a sum that only tells the time: for as long as sums change, all nodes have that
    /// drift and no run is accepted.
    fn pace(&self, sum: usize) -> Option<&Rational> {
        let last = self.last_phase();
        let pace = self.drifts_of(sum).next()?;
        let keeps_pace = |node: u32| {
            let accepts = self.product.targets_until(last, node).any(|to| to == Target::Accept);
            self.product.node(node).phase > last || (self.drift(sum, node) == pace && !accepts)
        };
        (0..self.size() as u32).all(keeps_pace).then_some(pace)
    }

    /// The condition, if it is one inequality, or has the form "it is still early, or this one".
    pub fn watched(&self) -> Option<Watched> {
        if self.is_single() {
            return Some(Watched { sum: 0, from: Rational::zero() });
        }
        let either = Condition::Any(vec![Condition::Holds(0), Condition::Holds(1)]);
        if self.limits.len() != 2 || self.condition != either {
            return None;
        }
        (0..2).find_map(|clock| {
            let pace = self.pace(clock).filter(|pace| pace.is_positive())?;
            Some(Watched { sum: 1 - clock, from: &self.limits[clock].bound / pace })
        })
    }

    /// The value as a signed sum in which no invariant is negated and each final test is of one
    /// inequality. `None` if the problem is such a one already, or has several constraints.
    pub fn parts(&self) -> Option<Vec<(bool, Piece)>> {
        match self.test {
            Test::NotAlways if self.watched().is_some() => {
                let held = Problem { test: Test::Always, ..self.clone() };
                Some(vec![self.all_accepted(), (false, Piece::Problem(held))])
            }
            Test::Finally if !self.is_single() => self.final_parts(),
            _ => None,
        }
    }

    fn all_accepted(&self) -> (bool, Piece) {
        (true, Piece::Plan(self.product.plan()))
    }

    /// A step function is its last value, plus a signed test `Y < c` or `Y <= c` for each change.
    fn final_parts(&self) -> Option<Vec<(bool, Piece)>> {
        let condition = self.without_clocks();
        if let Some(holds) = condition.as_constant() {
            return Some(if holds { vec![self.all_accepted()] } else { Vec::new() });
        }
        let problem = Problem { condition, ..self.clone() }.trimmed();
        let test = |bound: &Rational, strict| {
            Piece::Problem(problem.single(0, Limit { bound: bound.clone(), strict }, Test::Finally))
        };
        let steps = problem.steps()?;
        let mut parts = Vec::new();
        for Step { bound, before, at, after } in &steps {
            if before != at {
                parts.push((*before, test(bound, true)));
            }
            if at != after {
                parts.push((*at, test(bound, false)));
            }
        }
        if steps.last().is_some_and(|step| step.after) {
            parts.push(self.all_accepted());
        }
        Some(parts)
    }

    /// The condition at the horizon, where a sum that only tells the time is a constant.
    fn without_clocks(&self) -> Condition {
        let horizon = self.horizon();
        self.condition.substituted(&mut |sum| match (self.pace(sum), &horizon) {
            (Some(pace), Some(time)) => {
                Condition::constant(self.limits[sum].admits(&(pace * time)))
            }
            _ => Condition::Holds(sum),
        })
    }
}
