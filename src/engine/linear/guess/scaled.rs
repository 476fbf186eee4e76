//! Iteration that gets each entry to many digits of its own.
//!
//! Gauss-Seidel sweeps, which only add, find the order of magnitude of each entry. In those units
//! all unknowns are near 1, and BiCGSTAB in doubles does the rest.

use super::method::{Leave, Matrix};
use crate::basics::budget::Stop;
use crate::basics::graph::{Edge, Graph};
use crate::basics::memory;
use crate::engine::linear::cost;
use crate::engine::linear::krylov::{Goal, Iterate, Krylov};
use crate::engine::linear::wide::Wide;

/// The residual that is aimed at, over the exit rate and the unit of the node.
const TOLERANCE: f64 = 1e-12;
/// A solution may be this many times its units without being solved for again.
const GREATEST_GROWTH: f64 = 1e4;
/// Of an iterate, only entries above this share of the greatest are believed.
const LEAST_BELIEVED: f64 = 1e-6;
const MOST_RESCALINGS: usize = 8;
/// The cost of a pair of sweeps with wide exponents, in steps of BiCGSTAB.
const SWEEP_COST: f64 = 4.0;

/// Solves for one right side after another, and counts what they cost.
pub struct Scaled<'a> {
    matrix: &'a Matrix<'a>,
    leave: &'a Leave<'a>,
    exit_rates: Vec<Wide>,
    pub spent: f64,
}

impl<'a> Scaled<'a> {
    pub fn new(matrix: &'a Matrix<'a>, leave: &'a Leave<'a>) -> Result<Self, Stop> {
        let graph = matrix.graph;
        memory::require(16 * graph.edges().len() + 150 * graph.len(), "solve the linear system")?;
        Ok(Scaled { matrix, leave, exit_rates: matrix.exit_rates(), spent: 0.0 })
    }

    /// `None` if the iteration does not converge.
    pub fn solve(&mut self, rhs: &[Wide]) -> Result<Option<Vec<Wide>>, Stop> {
        let mut units = vec![Wide::ZERO; rhs.len()];
        for _ in 0..MOST_RESCALINGS {
            self.relax(rhs, &mut units)?;
            let iterate = self.iterate(rhs, &units)?;
            if !iterate.has_converged {
                break;
            }
            let growth = iterate.values.iter().fold(0.0, |most: f64, x| most.max(x.abs()));
            if growth <= GREATEST_GROWTH {
                let entries = units.iter().zip(iterate.values);
                return Ok(Some(entries.map(|(unit, x)| *unit * Wide::from(x)).collect()));
            }
            for (unit, value) in units.iter_mut().zip(iterate.values) {
                if value.abs() > (LEAST_BELIEVED * growth).max(1.0) {
                    *unit = *unit * Wide::from(value.abs());
                }
            }
        }
        Ok(None)
    }

    /// Raises `units` towards `M^-1 |rhs|`, until no entry grows much in a sweep up and down.
    fn relax(&mut self, rhs: &[Wide], units: &mut [Wide]) -> Result<(), Stop> {
        let settled_growth = Wide::from(1.25);
        let Matrix { graph, rates, budget, .. } = self.matrix;
        loop {
            budget.report("solving", None)?;
            let mut is_settled = true;
            for node in (0..units.len()).chain((0..units.len()).rev()) {
                let mut inflow = rhs[node].abs();
                for edge in graph.row(node as u32).iter().filter(|e| e.target as usize != node) {
                    if let Some(unit) = units.get(edge.target as usize) {
                        inflow = inflow + rates[edge.rate as usize] * *unit;
                    }
                }
                let value = inflow / self.exit_rates[node];
                if value > units[node] {
                    is_settled &= value <= units[node] * settled_growth;
                    units[node] = value;
                }
            }
            self.spent += SWEEP_COST * cost::iteration(graph);
            if is_settled || !(self.leave.may_go_on)(self.spent, f64::INFINITY) {
                return Ok(());
            }
        }
    }

    /// Solves in `units`, with each equation divided by its exit rate.
    fn iterate(&mut self, rhs: &[Wide], units: &[Wide]) -> Result<Iterate, Stop> {
        let original = self.matrix.graph;
        let mut graph = Graph::with_capacity(units.len(), original.edges().len() + units.len());
        let mut rates = Vec::with_capacity(original.edges().len() + units.len());
        let mut scaled_rhs = vec![0.0; units.len()];
        for (node, unit) in units.iter().enumerate() {
            // An exit makes up the total of 1. Its rate may be negative.
            let mut rest = 1.0;
            if *unit != Wide::ZERO {
                let divisor = *unit * self.exit_rates[node];
                scaled_rhs[node] = (rhs[node] / divisor).in_units(0);
                for edge in original.row(node as u32).iter().filter(|e| e.target as usize != node) {
                    let Some(there) = units.get(edge.target as usize) else { continue };
                    let rate = self.matrix.rates[edge.rate as usize] * *there / divisor;
                    graph.push(Edge { target: edge.target, rate: rates.len() as u32 });
                    rates.push(rate.in_units(0));
                    rest -= rate.in_units(0);
                }
            }
            graph.push_row([Edge { target: u32::MAX, rate: rates.len() as u32 }]);
            rates.push(rest);
        }
        let step = cost::iteration(original);
        let goal = Goal {
            scale: &|_| 1.0,
            tolerance: TOLERANCE,
            reduction: 0.0,
            effort: self.leave.effort,
            may_go_on: &|taken, left| {
                (self.leave.may_go_on)(self.spent + taken * step, left * step)
            },
        };
        let iterate =
            Krylov::open(&graph, &rates, 0.0)?.solve(scaled_rhs, &goal, self.matrix.budget);
        self.spent += iterate.steps as f64 * step;
        Ok(iterate)
    }
}
