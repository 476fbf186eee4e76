//! Chooses how to solve a system approximately. Nothing here needs to be right: results are
//! checked.
//!
//! The cost of a direct method can be estimated, and that of an iteration cannot. So iterations
//! take turns, with more effort in each round, until they have wasted half of what a direct method
//! costs. To add a method, implement [`Method`] and list it in [`methods`].

mod elimination;
mod iteration;
mod method;
mod regeneration;
mod scaled;

use std::sync::atomic::{AtomicU64, Ordering};

pub use self::iteration::BiasGuesser;
use self::method::not_ready;
pub use self::method::{Leave, Matrix, Method, Readiness, Solution, Task, Values};
use super::wide::Wide;
use crate::basics::budget::Stop;
use crate::engine::scalar::{Scalar, Upper};

/// A direct method is chosen at once if it costs less than this.
const NEGLIGIBLE_COST: f64 = 2e6;
/// It is also chosen once it costs less than this many times what has been wasted.
const COST_PER_WASTE: f64 = 2.0;
/// The effort of a round is this many times that of the last.
const EFFORT_GROWTH: usize = 4;
const MOST_EFFORT: usize = 64;

/// The iterations take their turns in this order.
pub(super) fn methods() -> Vec<Box<dyn Method>> {
    vec![
        Box::<iteration::Iteration>::default(),
        Box::<regeneration::Regeneration>::default(),
        Box::<elimination::Elimination>::default(),
    ]
}

/// A method that is not entrywise aims at `|rhs - Mx| <= tolerance * scale`.
pub struct Aim<'a, S> {
    pub scale: &'a [S],
    pub tolerance: &'a Upper,
}

/// The choice of a method for one graph that every run leaves.
pub struct Guesser {
    methods: Vec<Box<dyn Method>>,
    /// The method in use, once one is.
    chosen: Option<usize>,
    /// How many turns have been given or passed over.
    turns: usize,
    effort: usize,
    /// The cost of the iterations that fell short in earlier turns, and in this one.
    wasted: f64,
    wasted_in_turn: AtomicU64,
}

impl Default for Guesser {
    fn default() -> Guesser {
        Guesser::among(methods(), 0.0)
    }
}

impl Guesser {
    pub(super) fn among(methods: Vec<Box<dyn Method>>, wasted: f64) -> Guesser {
        Guesser { methods, chosen: None, turns: 0, effort: 1, wasted, wasted_in_turn: 0.into() }
    }

    /// Starts again for a similar graph, remembering only how much iteration has wasted.
    pub(super) fn forget_graph(&mut self) {
        *self = Guesser::among(methods(), self.wasted);
    }

    pub(super) fn is_entrywise(&self) -> bool {
        self.chosen.is_some_and(|chosen| self.methods[chosen].is_entrywise())
    }

    /// Whether the method in use has missed an aim.
    pub(super) fn has_fallen_short(&self) -> bool {
        self.wasted_in_turn.load(Ordering::Relaxed) > 0
    }

    /// Whether the method in use has wasted so much that a direct one is the better buy.
    pub(super) fn should_give_way(&self, matrix: &Matrix) -> bool {
        let wasted = self.wasted + self.wasted_in_turn.load(Ordering::Relaxed) as f64;
        self.has_fallen_short() && self.direct_within(matrix, COST_PER_WASTE * wasted).is_some()
    }

    fn direct_within(&self, matrix: &Matrix, cost: f64) -> Option<usize> {
        self.methods.iter().position(|method| method.finishes_within(matrix, cost))
    }

    /// Makes a method ready for this arithmetic: the one in use, if it applies.
    pub(super) fn prepare(&mut self, matrix: &Matrix) -> Result<(), Stop> {
        matrix.budget.check()?;
        if let Some(chosen) = self.chosen
            && self.prepare_method(chosen, matrix)?
        {
            return Ok(());
        }
        self.choose(matrix, false)
    }

    /// Moves on from a method that has stalled. False if none is left that could do better.
    pub(super) fn try_harder(
        &mut self,
        matrix: &Matrix,
        must_be_entrywise: bool,
    ) -> Result<bool, Stop> {
        matrix.budget.check()?;
        if self.chosen.is_some_and(|chosen| self.methods[chosen].is_direct()) {
            return Ok(false);
        }
        self.choose(matrix, must_be_entrywise)?;
        Ok(true)
    }

    fn choose(&mut self, matrix: &Matrix, must_be_entrywise: bool) -> Result<(), Stop> {
        if let Some(chosen) = self.chosen.take() {
            self.methods[chosen].release();
        }
        self.wasted += std::mem::take(self.wasted_in_turn.get_mut()) as f64;
        loop {
            let index = self
                .direct_within(matrix, NEGLIGIBLE_COST + COST_PER_WASTE * self.wasted)
                .or_else(|| self.next_iteration(must_be_entrywise))
                .or_else(|| self.direct_within(matrix, f64::INFINITY));
            matrix.budget.check()?;
            let Some(index) = index else {
                let reason = "iteration does not converge on this chain, and there is not enough \
                              memory to eliminate its states";
                return Err(Stop::OutOfMemory(reason.into()));
            };
            if self.prepare_method(index, matrix)? {
                self.chosen = Some(index);
                return Ok(());
            }
        }
    }

    /// False if the method turns out to be of no use in this turn.
    fn prepare_method(&mut self, index: usize, matrix: &Matrix) -> Result<bool, Stop> {
        // It is set aside, so that it can ask about the others.
        let mut method = self.methods.remove(index);
        let may_go_on = |spent, rest| self.may_go_on(matrix, spent, rest);
        let readiness =
            method.prepare(matrix, &Leave { effort: self.effort, may_go_on: &may_go_on });
        self.methods.insert(index, method);
        match readiness? {
            Readiness::Ready => Ok(true),
            Readiness::Failed { wasted } => {
                self.wasted += wasted;
                Ok(false)
            }
        }
    }

    /// Whether an iteration that has `spent` so much and expects to need `rest` is the better buy.
    /// Two may run side by side, so what else this turn has wasted is left out.
    fn may_go_on(&self, matrix: &Matrix, spent: f64, rest: f64) -> bool {
        self.direct_within(matrix, rest.min(COST_PER_WASTE * (self.wasted + spent))).is_none()
    }

    /// `None` once each has had its turn at the greatest effort.
    fn next_iteration(&mut self, must_be_entrywise: bool) -> Option<usize> {
        loop {
            let index = self.turns % self.methods.len();
            let effort = EFFORT_GROWTH.pow((self.turns / self.methods.len()) as u32);
            if effort > MOST_EFFORT {
                return None;
            }
            self.turns += 1;
            self.effort = effort;
            let method = &self.methods[index];
            if !method.is_direct() && (method.is_entrywise() || !must_be_entrywise) {
                return Some(index);
            }
        }
    }

    /// A guess at `M^-1 rhs`, after [`Self::prepare`].
    pub(super) fn solve<S: Scalar>(
        &self,
        matrix: &Matrix,
        rhs: &[S],
        aim: &Aim<S>,
        bits: u32,
    ) -> Result<Vec<S>, Stop> {
        let scale = |node: usize| aim.scale[node].to_f64();
        let tolerance = Wide::of_float(aim.tolerance.float());
        let values = self.run(matrix, &|node| Wide::of(&rhs[node]), &scale, tolerance)?;
        let x: Vec<S> = values.into_scalars(bits);
        if x.iter().all(S::is_tame) {
            Ok(x)
        } else if self.is_entrywise() && !matrix.needs_range {
            Err(Stop::unable("a value is out of the range of this arithmetic"))
        } else {
            Ok(vec![S::zero(bits); rhs.len()])
        }
    }

    /// One entry of a guess at `M^-1 rhs`, after [`Self::prepare`].
    pub(super) fn entry_of_solution(
        &self,
        matrix: &Matrix,
        rhs: &(dyn Fn(usize) -> Wide + Sync),
        node: usize,
    ) -> Result<Wide, Stop> {
        Ok(self.run(matrix, rhs, &|_| 1.0, Wide::ZERO)?.entry(node))
    }

    fn run(
        &self,
        matrix: &Matrix,
        rhs: &(dyn Fn(usize) -> Wide + Sync),
        scale: &(dyn Fn(usize) -> f64 + Sync),
        tolerance: Wide,
    ) -> Result<Values, Stop> {
        matrix.budget.check()?;
        let chosen = self.chosen.ok_or_else(not_ready)?;
        let may_go_on = |spent, rest| self.may_go_on(matrix, spent, rest);
        let leave = Leave { effort: self.effort, may_go_on: &may_go_on };
        let task = Task { rhs, scale, tolerance, leave: &leave };
        let Solution { values, wasted } = self.methods[chosen].solve(matrix, &task)?;
        if let Some(wasted) = wasted {
            self.wasted_in_turn.fetch_add(1 + wasted as u64, Ordering::Relaxed);
        }
        Ok(values)
    }
}
