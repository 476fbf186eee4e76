//! Chooses by trial how to solve a system approximately. Nothing here needs to be right: its results are checked.

use super::System;
use super::elimination::Factors;
use super::krylov::{FULL_REDUCTION, Goal, Krylov};
use crate::basics::budget::Stop;
use crate::basics::threads::attended;
use crate::engine::scalar::{Scalar, Upper, magnitude};

/// Up to this many nodes, elimination is worth trying first.
const SMALL: usize = 1_500;

enum Method<S> {
    Iteration(Krylov),
    Elimination(Factors<f64>),
    /// For systems so stiff that doubles cannot even point the way.
    PreciseElimination(Factors<S>),
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Iteration,
    Elimination,
    PreciseElimination,
}

/// Goes round the methods, with four times the effort in each round.
pub struct Guesser<'a, S> {
    system: &'a System<'a, S>,
    /// The graph has no exit, so `M` is singular, and a right side is solved for up to a constant.
    closed: bool,
    /// The rates as doubles, unless one is out of their range.
    doubles: Option<Vec<f64>>,
    stage: Stage,
    effort: usize,
    method: Option<Method<S>>,
    /// Elimination in doubles was completed, and did not help.
    doubles_failed: bool,
}

impl<'a, S: Scalar> Guesser<'a, S> {
    pub fn new(system: &'a System<'a, S>, closed: bool) -> Self {
        let doubles = system
            .rates
            .iter()
            .map(|rate| Some(rate.to_f64()).filter(|rate| (1e-100..1e100).contains(rate)))
            .collect();
        let stage = if system.graph.len() <= SMALL { Stage::Elimination } else { Stage::Iteration };
        Guesser { system, closed, doubles, stage, effort: 1, method: None, doubles_failed: false }
    }

    /// Moves on from a method that has stalled. False if none is left that could do better in this arithmetic.
    pub fn try_harder(&mut self) -> bool {
        let is_double = S::unit(self.system.context.bits) >= f64::unit(0);
        match self.method.take() {
            Some(Method::PreciseElimination(_)) => return false,
            Some(Method::Elimination(_)) if is_double => return false,
            Some(Method::Elimination(_)) => {
                (self.doubles_failed, self.stage) = (true, Stage::PreciseElimination)
            }
            _ if self.stage == Stage::Iteration => self.stage = Stage::Elimination,
            _ => (self.stage, self.effort) = (Stage::Iteration, self.effort.saturating_mul(4)),
        }
        true
    }

    pub fn prepare(&mut self) -> Result<(), Stop> {
        let (System { graph, rates, context, .. }, closed) = (self.system, self.closed);
        while self.method.is_none() {
            let allowance = (100 * graph.edges().len() + 2_000_000).saturating_mul(self.effort);
            self.method = match (self.stage, &self.doubles) {
                (Stage::Iteration, Some(doubles)) if !self.doubles_failed => {
                    // An open graph has two right sides to keep the threads busy.
                    let blocks = if self.effort == 1 && graph.len() >= 20_000 { 2 } else { 1 };
                    Some(Method::Iteration(if closed {
                        Krylov::closed(graph, doubles, blocks)?
                    } else {
                        Krylov::open(graph, doubles, 0.0)?
                    }))
                }
                (Stage::Elimination, Some(doubles)) if !self.doubles_failed => {
                    Factors::new(graph, doubles, closed, allowance, context)?
                        .map(Method::Elimination)
                }
                _ => Factors::new(graph, rates, closed, usize::MAX, context)?
                    .map(Method::PreciseElimination),
            };
            if self.method.is_none()
                && self.stage == Stage::Elimination
                && self.doubles.is_some()
                && !self.doubles_failed
            {
                self.try_harder();
            } else if self.method.is_none() {
                return Err(Stop::OutOfMemory(
                    "not enough memory to solve so stiff a system".into(),
                ));
            }
        }
        Ok(())
    }

    /// An `x` that aims at `|rhs - Mx| <= tolerance * scale`, entry by entry.
    pub fn correction(
        &mut self,
        rhs: &[S],
        scale: &[S],
        tolerance: &Upper,
    ) -> Result<Vec<S>, Stop> {
        self.prepare()?;
        self.solve(rhs, scale, tolerance)
    }

    /// As [`Self::correction`], after [`Self::prepare`].
    pub fn solve(&self, rhs: &[S], scale: &[S], tolerance: &Upper) -> Result<Vec<S>, Stop> {
        let context = self.system.context;
        context.budget.check()?;
        let exponent = magnitude(rhs, context.bits)?.to_float().get_exp().unwrap_or(0);
        let doubles =
            || rhs.iter().map(|value| value.scaled(-exponent).to_f64()).collect::<Vec<f64>>();
        let solution = match &self.method {
            Some(Method::PreciseElimination(factors)) => return Ok(factors.solve(rhs.to_vec())),
            Some(Method::Elimination(factors)) => factors.solve(doubles()),
            Some(Method::Iteration(krylov)) => {
                let tolerance = (tolerance.float().clone() >> exponent).to_f64();
                let goal = Goal {
                    scale: &|node| scale[node].to_f64(),
                    tolerance,
                    reduction: FULL_REDUCTION,
                    effort: self.effort,
                    may_go_on: &|_| true,
                };
                attended(krylov.threads() - 1, || krylov.solve(doubles(), &goal, context.budget))?
                    .values
            }
            None => vec![0.0; rhs.len()],
        };
        Ok(solution
            .into_iter()
            .map(|value| S::from_f64(value, context.bits).scaled(exponent))
            .collect())
    }
}
