//! Chooses the method for a timed phase, by estimates of their costs in products.
//!
//! The series of uniformization always starts, since it may stop early, which nothing beats. Once
//! no early stop is in sight, a cheaper rival gets its turn. If that fails, the series goes on.

use super::chebyshev::{self, Outcome};
use super::kernel::Stepping;
use super::request::{Evolved, Request};
use super::series::Progress;
use super::squaring;
use super::uniformization::{Summation, Uniformized, longest};
use crate::basics::budget::Stop;
use crate::basics::number::Real;
use crate::engine::interval::Interval;

/// The Chebyshev method may fail, so at its best it must be this many times cheaper than the rest.
const LEAST_GAIN: f64 = 2.5;
/// Once it turns out this many times dearer than was thought, an early stop gets more time.
const OVERRUN: u64 = 5;

/// For each duration, an enclosure if the method could give a narrow one.
type Found<S> = Vec<Option<Evolved<S>>>;

pub fn evolve<S: Stepping>(
    matrix: &Uniformized<S>,
    request: &Request<S>,
    durations: &[Real],
) -> Result<Vec<Evolved<S>>, Stop> {
    let steps = longest(&matrix.means(durations)?);
    if !matrix.can_take(&steps) {
        return Err(Stop::unable("there are too many steps for this arithmetic"));
    }
    let squaring = squaring::cost_in_steps(matrix, &steps).saturating_mul(durations.len() as u64);
    let race = |request: &Request<S>, means: &[Interval]| race(matrix, request, means, squaring);
    if let Some(results) = matrix.counted_in_steps(request, durations, race)? {
        return Ok(results);
    }
    let results = matrix.evolve(request, durations, Summation::Squaring)?;
    results.ok_or_else(|| Stop::unable("no method applies to a timed phase"))
}

/// The series, for up to `step_limit` steps, or a rival. The inflow and the durations are counted
/// in steps.
fn race<S: Stepping>(
    matrix: &Uniformized<S>,
    request: &Request<S>,
    means: &[Interval],
    step_limit: u64,
) -> Result<Option<Vec<Evolved<S>>>, Stop> {
    let sure_cost = step_limit.min(longest(means).float().to_f64() as u64);
    let is_promising = |cost: &u64| *cost as f64 * LEAST_GAIN <= sure_cost as f64;
    let chebyshev = chebyshev::cost(matrix, request, means).filter(is_promising);
    let mut rivals = Rivals { matrix, request, means, sure_cost, chebyshev };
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

/// The methods that may take a phase over from the series.
struct Rivals<'a, S: Stepping> {
    matrix: &'a Uniformized<'a, S>,
    request: &'a Request<'a, S>,
    means: &'a [Interval],
    /// The cost of the cheapest method that cannot fail.
    sure_cost: u64,
    /// The cost of the Chebyshev method, while it is worth trying.
    chebyshev: Option<u64>,
}

impl<S: Stepping> Rivals<'_, S> {
    /// Runs a method whose turn has come. `None` if the series should go on.
    fn take_over(&mut self, progress: Progress) -> Result<Option<Found<S>>, Stop> {
        // Its cost is a least one, so an early stop at twice that is still the better bet.
        let is_due = |cost: &mut u64| !progress.expects_early_stop_within(2 * *cost);
        let Some(cost) = self.chebyshev.take_if(is_due) else { return Ok(None) };
        let left = self.sure_cost.saturating_sub(progress.step);
        match chebyshev::evolve(self.matrix, self.request, self.means, left.min(OVERRUN * cost))? {
            Outcome::Solved(found) if found.iter().any(Option::is_some) => return Ok(Some(found)),
            Outcome::TooDear(cost) if cost < left => self.chebyshev = Some(cost),
            _ => {}
        }
        Ok(None)
    }
}
