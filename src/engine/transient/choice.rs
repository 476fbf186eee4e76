//! Chooses the method for a timed phase, by estimates of their costs in products.
//!
//! The series of uniformization always starts, since it may stop early, which nothing beats. Once
//! no early stop is in sight, a cheaper rival gets its turn: the Chebyshev method or implicit
//! steps. If that fails, the series goes on. Every method proves its own bound, so a bad choice
//! costs only time.

use std::sync::LazyLock;

use super::chebyshev::{self, Outcome};
use super::kernel::Stepping;
use super::request::{Evolved, Request};
use super::series::Progress;
use super::stiff::{self, Stiff};
use super::uniformization::{Uniformized, longest};
use super::{TimedPhase, squaring};
use crate::basics::budget::Stop;
use crate::basics::number::Real;
use crate::engine::interval::Interval;

/// The Chebyshev method may fail, so at its best it must be this many times cheaper than the rest.
const LEAST_GAIN: f64 = 2.5;
/// Once it turns out this many times dearer than was thought, an early stop gets more time.
const OVERRUN: u64 = 5;
/// Implicit steps fail on a fast cycle, so they get at most this share of a sure method's cost.
const RISK: f64 = 0.25;
/// They often cost this many times their estimate, and are tried only if that share allows for it.
const USUAL_OVERRUN: f64 = 2.5;
/// A turn of implicit steps may cost this many times their estimate, which then rises as much.
const PATIENCE: f64 = 4.0;

/// For each duration, an enclosure if the method could give a narrow one.
type Found<S> = Vec<Option<Evolved<S>>>;

pub fn evolve<S: Stepping>(
    phase: &TimedPhase<S>,
    request: &Request<S>,
    durations: &[Real],
) -> Result<Vec<Evolved<S>>, Stop> {
    let matrix = phase.matrix()?;
    let steps = longest(&matrix.means(durations)?);
    if !matrix.can_take(&steps) {
        return Err(Stop::unable("there are too many steps for this arithmetic"));
    }
    let squaring = squaring::cost_in_steps(matrix, &steps).saturating_mul(durations.len() as u64);
    let sure_cost = squaring.min(steps.float().to_f64() as u64);

    let demand = stiff::demand(request, &steps, &matrix.rate, phase.context.bits)?;
    let in_products = |solver| demand.cost(phase.graph, solver) / matrix.work() as f64;
    let is_promising = |cost: f64| USUAL_OVERRUN * cost <= RISK * sure_cost as f64;
    // The solver looks at the graph, which is worth it only if the rest of the cost is low.
    let solver = if is_promising(in_products(None)) { stiff::solver(phase)? } else { None };
    let implicit = solver.as_ref().map(|solver| ImplicitTurns {
        steps: LazyLock::new(Box::new(|| {
            Stiff::new(phase, solver, request, durations, &matrix.rate)
        })),
        cost: in_products(Some(solver)),
        not_before: 0,
    });
    let implicit = implicit.filter(|turns| is_promising(turns.cost));

    let race = |request: &Request<S>, means: &[Interval]| {
        let is_promising = |cost: &u64| *cost as f64 * LEAST_GAIN <= sure_cost as f64;
        let chebyshev = chebyshev::cost(matrix, request, means).filter(is_promising);
        race(Rivals { matrix, request, means, sure_cost, chebyshev, implicit }, squaring)
    };
    match matrix.counted_in_steps(request, durations, race)? {
        Some(results) => Ok(results),
        None => matrix.by_squaring(request, durations),
    }
}

/// The series, for up to `step_limit` steps, or a rival.
fn race<S: Stepping>(
    mut rivals: Rivals<S>,
    step_limit: u64,
) -> Result<Option<Vec<Evolved<S>>>, Stop> {
    let Rivals { matrix, request, means, .. } = rivals;
    let mut found = None;
    let results = matrix.by_steps(request, means, &mut |progress| {
        found = rivals.take_over(progress).transpose();
        found.is_some() || progress.step > step_limit
    })?;
    let Some(found) = found.transpose()? else { return Ok(results) };
    // What is missing is mostly the small values of a sweep's shortest durations.
    let missing = means.iter().zip(&found).filter(|(_, result)| result.is_none());
    let missing: Vec<Interval> = missing.map(|(mean, _)| mean.clone()).collect();
    if missing.is_empty() {
        return Ok(found.into_iter().collect());
    }
    let rest = matrix.by_steps(request, &missing, &mut |progress| progress.step > step_limit)?;
    let mut rest = rest.into_iter().flatten();
    Ok(found.into_iter().map(|result| result.or_else(|| rest.next())).collect())
}

type SetUp<'a, S> = Box<dyn FnOnce() -> Stiff<'a, S> + Send + 'a>;

/// Implicit steps, which go on in each turn from where the last one ended.
struct ImplicitTurns<'a, S> {
    /// Set up only if they get a turn, since that takes memory.
    steps: LazyLock<Stiff<'a, S>, SetUp<'a, S>>,
    cost: f64,
    /// After a turn that was too short, the series gets one as long.
    not_before: u64,
}

/// The methods that may take a phase over from the series.
struct Rivals<'a, 'i, S: Stepping> {
    matrix: &'a Uniformized<'a, S>,
    /// With the inflow counted in steps.
    request: &'a Request<'a, S>,
    means: &'a [Interval],
    /// The cost of the cheapest method that cannot fail.
    sure_cost: u64,
    /// The cost of the Chebyshev method, while it is worth trying.
    chebyshev: Option<u64>,
    implicit: Option<ImplicitTurns<'i, S>>,
}

impl<S: Stepping> Rivals<'_, '_, S> {
    /// Runs the cheaper rival, if its turn has come. `None` if the series should go on.
    fn take_over(&mut self, progress: Progress) -> Result<Option<Found<S>>, Stop> {
        let implicit = self.implicit.as_ref().map_or(f64::INFINITY, |turns| turns.cost);
        // The Chebyshev method's cost is a least one, and twice that is more usual.
        match self.chebyshev.map(|cost| 2 * cost) {
            Some(cost) if (cost as f64) < implicit && !progress.expects_early_stop_within(cost) => {
                self.chebyshev_turn(progress)
            }
            Some(cost) if (cost as f64) < implicit => Ok(None),
            _ => Ok(self.implicit_turn(progress)),
        }
    }

    fn chebyshev_turn(&mut self, progress: Progress) -> Result<Option<Found<S>>, Stop> {
        let Some(cost) = self.chebyshev.take() else { return Ok(None) };
        let left = self.sure_cost.saturating_sub(progress.step);
        match chebyshev::evolve(self.matrix, self.request, self.means, left.min(OVERRUN * cost))? {
            Outcome::Solved(found) if found.iter().any(Option::is_some) => return Ok(Some(found)),
            Outcome::TooDear(cost) if cost < left => self.chebyshev = Some(cost),
            _ => {}
        }
        Ok(None)
    }

    fn implicit_turn(&mut self, progress: Progress) -> Option<Found<S>> {
        let is_due = |turns: &mut ImplicitTurns<S>| {
            progress.step >= turns.not_before
                && !progress.expects_early_stop_within((USUAL_OVERRUN * turns.cost) as u64)
        };
        let mut turns = self.implicit.take_if(is_due)?;
        let most = RISK * self.sure_cost as f64;
        turns.cost = most.min(PATIENCE * turns.cost);
        // After a refusal, the other methods may still do: they need less memory, and less range.
        if let Some(results) = turns.steps.advance(turns.cost * self.matrix.work() as f64).ok()? {
            return Some(results.into_iter().map(Some).collect());
        }
        turns.not_before = turns.cost as u64;
        self.implicit = Some(turns).filter(|turns| PATIENCE * turns.cost <= most);
        None
    }
}
