//! BiCGSTAB as a method. It makes the greatest entry of the residual small.

use std::sync::OnceLock;

use super::method::{Leave, Readiness, not_ready};
use super::{
    Aim, COST_PER_WASTE, Guesser, Matrix, Method, NEGLIGIBLE_COST, Solution, Task, Values, methods,
};
use crate::basics::budget::Stop;
use crate::basics::threads::attended;
use crate::engine::linear::cost;
use crate::engine::linear::krylov::{FULL_REDUCTION, Goal, Krylov};
use crate::engine::linear::wide::Wide;
use crate::engine::scalar::Scalar;

#[derive(Default)]
pub struct Iteration(Option<Krylov>);

impl Method for Iteration {
    fn is_entrywise(&self) -> bool {
        false
    }

    fn prepare(&mut self, matrix: &Matrix, _: &Leave) -> Result<Readiness, Stop> {
        if self.0.is_none()
            && let Some(rates) = matrix.doubles()
        {
            self.0 = Some(Krylov::open(matrix.graph, &rates, 0.0)?);
        }
        Ok(if self.0.is_some() { Readiness::Ready } else { Readiness::Failed { wasted: 0.0 } })
    }

    fn solve(&self, matrix: &Matrix, task: &Task) -> Result<Solution, Stop> {
        let krylov = self.0.as_ref().ok_or_else(not_ready)?;
        Ok(iterate(krylov, matrix, task))
    }

    fn release(&mut self) {
        self.0 = None;
    }
}

fn iterate(krylov: &Krylov, matrix: &Matrix, task: &Task) -> Solution {
    let (rhs, exponent) = task.doubles(matrix.graph.len());
    let step = cost::iteration(matrix.graph);
    let goal = Goal {
        scale: task.scale,
        tolerance: task.tolerance.in_units(exponent),
        reduction: FULL_REDUCTION,
        effort: task.leave.effort,
        may_go_on: &|taken, left| (task.leave.may_go_on)(taken * step, left * step),
    };
    let iterate = attended(krylov.threads() - 1, || krylov.solve(rhs, &goal, matrix.budget));
    Solution {
        values: Values::Doubles { values: iterate.values, exponent },
        wasted: (!iterate.has_converged).then_some(iterate.steps as f64 * step),
    }
}

/// Iteration for a closed graph, for as long as eliminating it would cost more.
#[derive(Default)]
pub struct BiasGuesser {
    krylov: Option<Krylov>,
    elimination_cost: OnceLock<f64>,
    wasted: f64,
}

impl BiasGuesser {
    /// A guess at an `x` for which `rhs - Mx` is constant; `None` if iteration is not worthwhile.
    pub fn solve<S: Scalar>(
        &mut self,
        matrix: &Matrix,
        rhs: &[S],
        aim: &Aim<S>,
        bits: u32,
    ) -> Result<Option<Vec<S>>, Stop> {
        /// From this many nodes on, two threads share a solve. Nothing else decides that, so the
        /// number of threads changes no bit.
        const WORTH_TWO_BLOCKS: usize = 20_000;
        /// Going by cycles takes an anchor, two solutions and their Lyapunov vectors. All that
        /// costs about this many times the estimate for elimination.
        const CYCLES: f64 = 4.0;
        let worth = |wasted: f64| COST_PER_WASTE * wasted / CYCLES;
        matrix.budget.check()?;
        if self.elimination_is_within(matrix, NEGLIGIBLE_COST + worth(self.wasted)) {
            return Ok(None);
        }
        if self.krylov.is_none()
            && let Some(rates) = matrix.doubles()
        {
            let blocks = if rhs.len() >= WORTH_TWO_BLOCKS { 2 } else { 1 };
            self.krylov = Some(Krylov::closed(matrix.graph, &rates, blocks)?);
        }
        let Some(krylov) = &self.krylov else { return Ok(None) };
        let may_go_on = |spent: f64, rest: f64| {
            !self.elimination_is_within(matrix, (rest / CYCLES).min(worth(self.wasted + spent)))
        };
        let task = Task {
            rhs: &|node| Wide::of(&rhs[node]),
            scale: &|node| aim.scale[node].to_f64(),
            tolerance: Wide::of_float(aim.tolerance.float()),
            leave: &Leave { effort: 1, may_go_on: &may_go_on },
        };
        let Solution { values, wasted } = iterate(krylov, matrix, &task);
        self.wasted += wasted.unwrap_or(0.0);
        Ok(Some(values.into_scalars(bits)))
    }

    fn elimination_is_within(&self, matrix: &Matrix, limit: f64) -> bool {
        cost::is_worth_estimating(matrix.graph, limit)
            && *self.elimination_cost.get_or_init(|| cost::rough_elimination(matrix.graph)) <= limit
    }

    /// The guesser for the same graph once it is cut at an anchor.
    pub fn into_successor(self) -> Guesser {
        Guesser::among(methods(), self.wasted)
    }
}
