//! Elimination as a method: in doubles, and with wide exponents if doubles lose what is needed.

use super::method::{Leave, Readiness, not_ready};
use super::{Matrix, Method, Solution, Task, Values};
use crate::basics::budget::Stop;
use crate::basics::memory;
use crate::engine::linear::factors::{Analysis, Factors, Number};
use crate::engine::linear::wide::Wide;

#[derive(Default)]
pub struct Elimination {
    analysis: Analysis,
    doubles: Option<Factors<f64>>,
    wide: Option<Factors<Wide>>,
}

impl Elimination {
    fn factors<N: Number>(&self, matrix: &Matrix, rates: Vec<N>) -> Result<Factors<N>, Stop> {
        let tree = self.analysis.tree(matrix.graph, matrix.budget)?;
        memory::require(tree.peak_entries().saturating_mul(size_of::<N>()), "eliminate states")?;
        Factors::new(self.analysis.pattern(matrix.graph, tree), rates, N::ZERO, matrix.budget)
    }
}

impl Method for Elimination {
    fn is_entrywise(&self) -> bool {
        true
    }

    fn is_direct(&self) -> bool {
        true
    }

    fn finishes_within(&self, matrix: &Matrix, cost: f64) -> bool {
        let tree = self.analysis.tree_if_promising(matrix.graph, cost, matrix.budget);
        tree.is_some_and(|tree| tree.cost <= cost && tree.fits_in_memory)
    }

    fn prepare(&mut self, matrix: &Matrix, _: &Leave) -> Result<Readiness, Stop> {
        if self.wide.is_some() {
            return Ok(Readiness::Ready);
        }
        if self.doubles.is_none()
            && let Some(rates) = matrix.doubles()
        {
            self.doubles = Some(self.factors(matrix, rates)?);
        }
        self.doubles.take_if(|factors| factors.is_lossy && matrix.needs_range);
        if self.doubles.is_none() {
            self.wide = Some(self.factors(matrix, matrix.rates.clone())?);
        }
        Ok(Readiness::Ready)
    }

    fn solve(&self, matrix: &Matrix, task: &Task) -> Result<Solution, Stop> {
        let size = matrix.graph.len();
        let wide_rhs = || Vec::from_iter((0..size).map(task.rhs));
        let values = match (&self.doubles, &self.wide, matrix.bits) {
            (Some(factors), _, None) if !matrix.needs_range => {
                let (rhs, exponent) = task.doubles(size);
                Values::Doubles { values: factors.solve(&rhs), exponent }
            }
            (Some(factors), _, None) => Values::Wide(factors.solve(&wide_rhs())),
            (Some(factors), _, Some(bits)) => {
                Values::Precise(factors.solve_precisely(&wide_rhs(), bits))
            }
            (_, Some(factors), None) => Values::Wide(factors.solve(&wide_rhs())),
            (_, Some(factors), Some(bits)) => {
                Values::Precise(factors.solve_precisely(&wide_rhs(), bits))
            }
            (None, None, _) => return Err(not_ready()),
        };
        Ok(Solution { values, wasted: None })
    }

    fn release(&mut self) {
        self.doubles = None;
        self.wide = None;
    }
}
