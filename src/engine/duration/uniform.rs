//! The timed phases of a product chain as one chain of steps, taken at the events of a Poisson
//! process.

use rug::Float;

use super::Effort;
use crate::basics::budget::Stop;
use crate::basics::graph::Graph;
use crate::basics::number::Rational;
use crate::engine::convert::to_rug;
use crate::engine::interval::{Interval, up};
use crate::engine::scalar::{Scalar, Upper};
use crate::front::logic::duration::Problem;
use crate::front::plan::Target;

/// An interval that is narrower than the arithmetic by so many bits can stand for one number: a
/// unit is twice the error of a rounding, and the other half covers the width.
const GUARD_BITS: u32 = 24;

/// For each row, the rows that a step may lead to, with their probabilities.
pub type Matrix<S> = [Vec<(usize, S)>];

/// The rows are those of the nodes up to the last phase in which a sum changes, and then one for
/// accepted runs.
pub struct Uniform<S> {
    /// Of the events.
    pub rate: Interval,
    /// The product chain's node in each row but the last.
    pub nodes: Vec<u32>,
    /// The row of each node that has one.
    positions: Vec<usize>,
    /// The rows that a step may lead to, with probabilities that are within a unit and `tiny`.
    pub rows: Vec<Vec<(usize, S)>>,
    /// What a run in each row is worth at the end of that last phase, within a unit and
    /// `payoff_error`.
    pub payoffs: Vec<S>,
    pub payoff_error: Upper,
}

impl<S: Scalar> Uniform<S> {
    pub fn new(problem: &Problem, effort: &Effort) -> Result<Uniform<S>, Stop> {
        let product = &problem.product;
        let precision = effort.precision();
        let last = problem.last_phase();
        let nodes = (0..product.len() as u32).filter(|node| product.node(*node).phase <= last);
        let nodes = Vec::from_iter(nodes);
        let mut positions = vec![usize::MAX; product.len()];
        for (row, node) in nodes.iter().enumerate() {
            positions[*node as usize] = row;
        }
        let rates: Vec<Interval> =
            product.rates.iter().map(|rate| Interval::of_real(precision, rate)).collect();
        let exit = |node: &u32| {
            let edges = product.graph.row(*node).iter();
            edges.fold(Interval::of(precision, 0), |sum, edge| &sum + &rates[edge.rate as usize])
        };
        let exits: Vec<Interval> = nodes.iter().map(exit).collect();
        let ends = values_at_end(problem, &nodes, effort)?;
        let payoff_error =
            ends.iter().fold(S::tiny(), |most, end| most.max(&Upper::of(&end.width())));
        let mut uniform = Uniform {
            rate: uniformization_rate(&exits, precision),
            nodes,
            positions,
            rows: Vec::new(),
            payoffs: ends.iter().map(|end| S::from_float(&end.low, effort.bits())).collect(),
            payoff_error,
        };
        uniform.rows = uniform.matrix(&product.graph, &rates, &exits, effort)?;
        Ok(uniform)
    }

    fn matrix(
        &self,
        graph: &Graph,
        rates: &[Interval],
        exits: &[Interval],
        effort: &Effort,
    ) -> Result<Vec<Vec<(usize, S)>>, Stop> {
        let share = |part: &Interval| scalar::<S>(&(part / &self.rate), effort);
        // A rate that no row uses may be refused without harm.
        let shares: Vec<Result<S, Stop>> = rates.iter().map(share).collect();
        let mut rows = Vec::new();
        for (own, exit) in exits.iter().enumerate() {
            let mut row = vec![(own, share(&(&self.rate - exit))?)];
            for edge in graph.row(self.nodes[own]) {
                if let Some(target) = self.row(Target::unpack(edge.target)) {
                    row.push((target, shares[edge.rate as usize].clone()?));
                }
            }
            rows.push(row);
        }
        rows.push(vec![(self.sink(), S::from_f64(1.0, effort.bits()))]);
        Ok(rows)
    }

    /// The phase of a row. `None` for the accepted runs, which belong to every phase.
    pub fn phase(&self, problem: &Problem, row: usize) -> Option<usize> {
        self.nodes.get(row).map(|node| problem.product.node(*node).phase)
    }

    /// Where a run in `row` goes when `phase` is over. `None` if it is rejected, or if the row is
    /// of another phase. That phase must not be the last.
    pub fn onward(&self, problem: &Problem, phase: usize, row: usize) -> Option<usize> {
        let Some(node) = self.nodes.get(row) else { return Some(self.sink()) };
        let node = problem.product.node(*node);
        self.row(node.onward.filter(|_| node.phase == phase)?)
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

/// A little above every exit rate, so that the chance of staying put has a small relative error.
fn uniformization_rate(exits: &[Interval], precision: u32) -> Interval {
    let least = Float::with_val(53, 1e-30);
    let fastest = exits.iter().fold(least, |most, exit| up(53, &exit.high).max(&most));
    Interval::of(precision, &up(53, &fastest * 1.001))
}

/// What each row is worth once no sum changes any more. What follows then is a plan.
fn values_at_end(problem: &Problem, nodes: &[u32], effort: &Effort) -> Result<Vec<Interval>, Stop> {
    let last = problem.last_phase();
    let onward = |node: &u32| {
        let node = problem.product.node(*node);
        node.onward.filter(|_| node.phase == last).unwrap_or(Target::Reject)
    };
    let starts = Vec::from_iter(nodes.iter().map(onward).chain([Target::Accept]));
    effort.whole_plan(&problem.product.plan_from(last + 1, &starts))
}

/// Within a unit and `tiny` of every point of a narrow interval.
fn scalar<S: Scalar>(value: &Interval, effort: &Effort) -> Result<S, Stop> {
    let is_narrow = value.width() << (effort.bits().max(128) + GUARD_BITS) <= value.low;
    if is_narrow || value.high <= *S::tiny().float() {
        Ok(S::from_float(&value.low, effort.bits()))
    } else {
        Err(Stop::unable("a rate is not known closely enough for this arithmetic"))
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
    let mut weights = Vec::with_capacity(last + 1);
    for count in 0..=last as u64 {
        weights.push(scalar(&weight, effort)?);
        weight = &(&weight * mean) / &Interval::of(64, count + 1);
    }
    Ok(weights)
}
