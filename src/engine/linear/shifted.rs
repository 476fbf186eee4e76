//! Guesses at the solutions of `(shift * I + M) x = rhs`, for a few shifts and many right sides
//! each.
//!
//! A shift starts with iteration, and goes over to elimination once that is the cheaper way.

use std::sync::OnceLock;

use super::cost;
use super::factors::{Analysis, Factors, Tree};
use super::krylov::{FULL_REDUCTION, Goal, Iterate, Krylov, MOST_STEPS};
use super::wide::Wide;
use crate::basics::budget::{Budget, Stop};
use crate::basics::graph::Graph;

/// The right sides that a shift is expected to be used for.
const SOLVES: f64 = 50.0;
/// The steps of BiCGSTAB that a right side takes where iteration does well.
const USUAL_STEPS: f64 = 10.0;

/// What all shifts share.
pub struct Shifted<'a> {
    graph: &'a Graph,
    rates: Vec<f64>,
    budget: &'a Budget,
    analysis: Analysis,
}

pub struct ShiftedSolver<'a> {
    shared: &'a Shifted<'a>,
    shift: f64,
    /// `None` where elimination is cheaper than even the usual iteration.
    krylov: Option<Krylov>,
    factors: OnceLock<Factors<f64>>,
}

impl<'a> Shifted<'a> {
    pub fn new(graph: &'a Graph, rates: &[f64], budget: &'a Budget) -> Result<Self, Stop> {
        budget.check()?;
        Ok(Shifted { graph, rates: rates.to_vec(), budget, analysis: Analysis::default() })
    }

    /// An estimate of the multiply-adds for one shift with so many right sides.
    pub fn cost(&self, solves: usize) -> f64 {
        let solves = solves as f64;
        let iterating = solves * USUAL_STEPS * cost::iteration(self.graph);
        let eliminating =
            self.analysis.rough_cost(self.graph) + solves * cost::iteration(self.graph);
        iterating.min(eliminating)
    }

    /// The shift must be positive.
    pub fn with_shift(&self, shift: f64) -> Result<ShiftedSolver<'_>, Stop> {
        let krylov = match self.tree_that_beats(USUAL_STEPS) {
            Some(_) => None,
            None => Some(Krylov::open(self.graph, &self.rates, shift)?),
        };
        Ok(ShiftedSolver { shared: self, shift, krylov, factors: OnceLock::new() })
    }

    /// The order of elimination, if that is cheaper than so many steps for each right side.
    fn tree_that_beats(&self, steps: f64) -> Option<&Tree> {
        let iterating = SOLVES * steps * cost::iteration(self.graph);
        let tree = self.analysis.tree_if_promising(self.graph, iterating, self.budget)?;
        let eliminating = tree.cost + SOLVES * cost::SUBSTITUTION * tree.entries() as f64;
        (tree.fits_in_memory && eliminating < iterating).then_some(tree)
    }
}

impl ShiftedSolver<'_> {
    /// Aims at an error of `tolerance` times the greatest entry of the solution. Nothing is
    /// checked.
    pub fn solve(&self, rhs: &[f64], tolerance: f64) -> Result<Vec<f64>, Stop> {
        let Shifted { graph, rates, budget, .. } = self.shared;
        budget.check()?;
        if let Some(factors) = self.factors.get() {
            return Ok(factors.solve(rhs));
        }
        let iterate = match &self.krylov {
            Some(krylov) => self.iterate(krylov, rhs, tolerance)?,
            None => Iterate { values: vec![0.0; rhs.len()], has_converged: false, steps: 0 },
        };
        if iterate.has_converged {
            return Ok(iterate.values);
        }
        let Some(tree) = self.shared.tree_that_beats(MOST_STEPS as f64) else {
            return Ok(iterate.values);
        };
        let pattern = self.shared.analysis.pattern(graph, tree);
        let factors = Factors::new(pattern, rates.clone(), self.shift, budget)?;
        Ok(self.factors.get_or_init(|| factors).solve(rhs))
    }

    fn iterate(&self, krylov: &Krylov, rhs: &[f64], tolerance: f64) -> Result<Iterate, Stop> {
        let exponent = Wide::top_exponent(rhs.iter().map(|value| Wide::new(*value, 0)));
        let scaled = rhs.iter().map(|value| Wide::new(*value, 0).in_units(exponent)).collect();
        let goal = Goal {
            // A residual over its pivot is on the scale of the solution.
            scale: &|node| krylov.pivot(node),
            tolerance: 0.0,
            reduction: tolerance.max(FULL_REDUCTION),
            effort: 1,
            may_go_on: &|steps, _| self.shared.tree_that_beats(steps).is_none(),
        };
        let mut iterate = krylov.solve(scaled, &goal, self.shared.budget);
        self.shared.budget.check()?;
        for value in &mut iterate.values {
            *value = Wide::new(*value, exponent).in_units(0);
        }
        Ok(iterate)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::basics::graph::Edge;

    /// Counters that go up and down at rates of many sizes. With `is_reducible` the first only
    /// rises.
    fn lattice(sides: &[u32], is_reducible: bool, rng: &mut fastrand::Rng) -> Graph {
        let mut graph = Graph::default();
        for node in 0..sides.iter().product() {
            let mut stride = 1;
            for side in sides {
                let level = node / stride % side;
                let up = if level + 1 < *side { node + stride } else { u32::MAX };
                graph.push(Edge { target: up, rate: rng.u32(..4) });
                if level > 0 && !(is_reducible && stride == 1) {
                    graph.push(Edge { target: node - stride, rate: rng.u32(..4) });
                }
                stride *= side;
            }
            graph.end_row();
        }
        graph
    }

    #[test]
    fn both_methods_recover_a_known_solution() {
        let budget = Budget::default();
        let rates = [1.0, 3.0, 40.0, 500.0];
        let mut rng = fastrand::Rng::with_seed(0);
        let mut eliminated = Vec::new();
        for sides in [&[1][..], &[300], &[9, 40], &[5, 6, 7], &[3; 7]] {
            for (shift, is_reducible) in [(100.0, false), (1e-3, false), (1e-3, true)] {
                let graph = lattice(sides, is_reducible, &mut rng);
                let x = Vec::from_iter((0..graph.len()).map(|_| rng.f64() - 0.5));
                let flow = |node: usize, edge: &Edge| {
                    let there = x.get(edge.target as usize).unwrap_or(&0.0);
                    rates[edge.rate as usize] * (x[node] - there)
                };
                let image = |(node, row): (usize, &[Edge])| {
                    shift * x[node] + row.iter().map(|edge| flow(node, edge)).sum::<f64>()
                };
                let rhs = Vec::from_iter(graph.rows().enumerate().map(image));
                let shifted = Shifted::new(&graph, &rates, &budget).unwrap();
                let solver = shifted.with_shift(shift).unwrap();
                let found = solver.solve(&rhs, 1e-11).unwrap();
                assert!(found.iter().zip(&x).all(|(a, b)| (a - b).abs() < 1e-8), "{sides:?}");
                eliminated.push(solver.factors.get().is_some());
            }
        }
        assert!(eliminated.contains(&true) && eliminated.contains(&false));
    }
}
