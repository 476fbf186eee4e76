//! Entrywise iteration for chains that return to one node very often before they leave.
//!
//! Their `M` is nearly singular. Cut at that anchor it is not, and `x = u + h x_anchor`, where `u`
//! is what a run collects until it comes to the anchor and `h` is the chance that it does. At the
//! anchor, that gives `x_anchor = u / (1 - h)`, and `1 - h` is solved for without subtracting.

use rug::Float;

use super::method::{Leave, Readiness, not_ready};
use super::scaled::Scaled;
use super::{Matrix, Method, Solution, Task, Values};
use crate::basics::budget::Stop;
use crate::basics::graph::Graph;
use crate::engine::linear::anchor::{cut_at, frequent_node};
use crate::engine::linear::wide::Wide;

#[derive(Default)]
pub struct Regeneration(Option<Cut>);

struct Cut {
    anchor: usize,
    graph: Graph,
    /// For each node, the chances of coming to the anchor and of leaving first. They sum to 1.
    returning: Vec<Wide>,
    leaving: Vec<Wide>,
}

impl Method for Regeneration {
    fn is_entrywise(&self) -> bool {
        true
    }

    fn prepare(&mut self, matrix: &Matrix, leave: &Leave) -> Result<Readiness, Stop> {
        if self.0.is_some() {
            return Ok(Readiness::Ready);
        }
        let anchor = frequent_node(matrix);
        let graph = cut_at(matrix.graph, anchor);
        let inner = Matrix { graph: &graph, rates: matrix.rates.clone(), ..*matrix };
        let mut scaled = Scaled::new(&inner, leave)?;
        let nodes = 0..graph.len() as u32;
        let leaves = |node| matrix.rate_to(node, |target| !nodes.contains(&target));
        let returns = |node| matrix.rate_to(node, |target| target == anchor && node != anchor);
        if let Some(leaving) = scaled.solve(&Vec::from_iter(nodes.clone().map(leaves)))?
            && let Some(returning) = scaled.solve(&Vec::from_iter(nodes.clone().map(returns)))?
        {
            self.0 = Some(Cut { anchor: anchor as usize, graph, returning, leaving });
            return Ok(Readiness::Ready);
        }
        Ok(Readiness::Failed { wasted: scaled.spent })
    }

    fn solve(&self, matrix: &Matrix, task: &Task) -> Result<Solution, Stop> {
        let cut = self.0.as_ref().ok_or_else(not_ready)?;
        let size = cut.graph.len();
        let inner = Matrix { graph: &cut.graph, rates: matrix.rates.clone(), ..*matrix };
        let mut scaled = Scaled::new(&inner, task.leave)?;
        Ok(match scaled.solve(&Vec::from_iter((0..size).map(task.rhs)))? {
            Some(collected) => {
                Solution { values: cut.combine(&collected, matrix.bits), wasted: None }
            }
            None => Solution {
                values: Values::Wide(vec![Wide::ZERO; size]),
                wasted: Some(scaled.spent),
            },
        })
    }

    fn release(&mut self) {
        self.0 = None;
    }
}

impl Cut {
    fn combine(&self, collected: &[Wide], bits: Option<u32>) -> Values {
        let anchor = self.anchor;
        let at_anchor = collected[anchor] / self.leaving[anchor];
        let nodes = 0..collected.len();
        let rough = |node: usize| collected[node] + self.returning[node] * at_anchor;
        let Some(bits) = bits else { return Values::Wide(nodes.map(rough).collect()) };
        // Where a return is likely, the values agree to many digits, and their differences matter.
        let base: Float = at_anchor.to_scalar(bits);
        let precise = |node: usize| {
            if self.returning[node] < self.leaving[node] {
                return rough(node).to_scalar(bits);
            }
            let offset = collected[node] - self.leaving[node] * at_anchor;
            if node == anchor { base.clone() } else { offset.to_scalar::<Float>(bits) + &base }
        };
        Values::Precise(nodes.map(precise).collect())
    }
}
