//! The timed phases of a course as one chain of steps, taken at the events of a Poisson process.

use rug::Float;

use super::Effort;
use crate::basics::budget::Stop;
use crate::basics::number::Rational;
use crate::engine::convert::to_rug;
use crate::engine::interval::{Interval, up};
use crate::engine::scalar::{Scalar, Upper};
use crate::front::logic::duration::Problem;
use crate::front::plan::Target;

/// For each row, the rows that a step may lead to, with their probabilities.
pub type Matrix<S> = [Vec<(usize, S)>];

/// The rows are those of the nodes up to the last phase in which a sum changes, and then one for accepted runs.
pub struct Uniform<S> {
    /// Of the events.
    pub rate: Interval,
    /// The course's node in each row but the last.
    pub nodes: Vec<u32>,
    /// The row of each node that has one.
    positions: Vec<usize>,
    /// The rows that a step may lead to, with probabilities that are within a unit and `tiny`.
    pub rows: Vec<Vec<(usize, S)>>,
    /// What a run in each row is worth at the end of that last phase, within a unit and `payoff_error`.
    pub payoffs: Vec<S>,
    pub payoff_error: Upper,
}

impl<S: Scalar> Uniform<S> {
    pub fn new(problem: &Problem, effort: &Effort) -> Result<Uniform<S>, Stop> {
        let (course, last, precision) = (&problem.course, problem.last_phase(), effort.precision());
        let nodes: Vec<u32> = (0..course.len() as u32)
            .filter(|node| course.nodes[*node as usize].phase <= last)
            .collect();
        let mut positions = vec![usize::MAX; course.len()];
        nodes.iter().enumerate().for_each(|(row, node)| positions[*node as usize] = row);
        let rates: Vec<Interval> =
            course.rates.iter().map(|rate| Interval::of_real(precision, rate)).collect();
        let exit = |node: &u32| {
            course
                .graph
                .row(*node)
                .iter()
                .fold(Interval::of(precision, 0), |sum, edge| &sum + &rates[edge.rate as usize])
        };
        let exits: Vec<Interval> = nodes.iter().map(exit).collect();
        // A little above every exit rate, so that the chance of staying put has a small relative error.
        let fastest = exits
            .iter()
            .fold(Float::with_val(53, 1e-30), |most, exit| up(53, &exit.high).max(&most));
        let rate = Interval::of(precision, &up(53, &fastest * 1.001));
        let share = |part: &Interval| scalar::<S>(&(part / &rate), effort);
        let shares: Vec<Result<S, Stop>> = rates.iter().map(share).collect();

        let ends: Vec<Target> = (nodes.iter().map(|node| course.nodes[*node as usize]))
            .map(|node| node.onward.filter(|_| node.phase == last).unwrap_or(Target::Reject))
            .chain([Target::Accept])
            .collect();
        let ends = effort.whole_plan(&course.plan_from(last + 1, &ends))?;
        let payoffs = ends.iter().map(|end| S::from_float(&end.low, effort.bits())).collect();
        let payoff_error =
            ends.iter().fold(S::tiny(), |most, end| most.max(&Upper::of(&end.width())));

        let mut uniform = Uniform {
            rate: rate.clone(),
            nodes,
            positions,
            rows: Vec::new(),
            payoffs,
            payoff_error,
        };
        for (own, exit) in exits.iter().enumerate() {
            let mut row = vec![(own, share(&(&rate - exit))?)];
            for edge in course.graph.row(uniform.nodes[own]) {
                if let Some(target) = uniform.row(Target::unpack(edge.target)) {
                    row.push((target, shares[edge.rate as usize].clone()?));
                }
            }
            uniform.rows.push(row);
        }
        uniform.rows.push(vec![(uniform.sink(), S::from_f64(1.0, effort.bits()))]);
        Ok(uniform)
    }

    /// The row of accepted runs.
    pub fn sink(&self) -> usize {
        self.nodes.len()
    }

    /// `None` for a rejected run.
    pub fn row(&self, target: Target) -> Option<usize> {
        match target {
            Target::Node(node) => Some(self.positions[node as usize]),
            Target::Accept => Some(self.sink()),
            _ => None,
        }
    }

    /// The drift of a sum in each row.
    pub fn drifts(&self, problem: &Problem, sum: usize) -> Vec<Rational> {
        self.nodes
            .iter()
            .map(|node| problem.drift(sum, *node).clone())
            .chain([Rational::default()])
            .collect()
    }

    /// The most terms in a row.
    pub fn degree(&self) -> u64 {
        self.rows.iter().map(Vec::len).max().unwrap_or(0) as u64
    }

    pub fn entries(&self) -> usize {
        self.rows.iter().map(Vec::len).sum()
    }

    /// The mean number of events in `time`.
    pub fn events(&self, time: &Rational) -> Interval {
        &self.rate * &Interval::of(self.rate.bits(), &to_rug(time))
    }
}

/// Within a unit and `tiny` of every point of a narrow interval.
pub fn scalar<S: Scalar>(value: &Interval, effort: &Effort) -> Result<S, Stop> {
    match value.width() << (effort.bits().max(128) + 24) <= value.low
        || value.high <= *S::tiny().float()
    {
        true => Ok(S::from_float(&value.low, effort.bits())),
        false => Err(Stop::unable("a rate is not known closely enough for this arithmetic")),
    }
}

/// Within a unit and `tiny`.
pub fn fraction<S: Scalar>(value: &Rational, effort: &Effort) -> S {
    S::from_float(&Float::with_val(effort.precision(), to_rug(value)), effort.bits())
}

/// The Poisson probabilities of 0 to `last` events, each within a unit and `tiny`.
pub fn poisson_weights<S: Scalar>(
    mean: &Interval,
    last: usize,
    effort: &Effort,
) -> Result<Vec<S>, Stop> {
    let mut weight = (-mean).exp();
    let next = |count: usize| {
        let own = scalar(&weight, effort);
        weight = &(&weight * mean) / &Interval::of(64, count as u64 + 1);
        own
    };
    (0..=last).map(next).collect()
}
