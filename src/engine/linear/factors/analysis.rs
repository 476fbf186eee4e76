//! What elimination must know of a graph, found step by step and only when it is asked for.

use std::sync::{Arc, OnceLock};

use super::pattern::Pattern;
use super::tree::Tree;
use crate::basics::budget::{Budget, Stop};
use crate::basics::graph::Graph;
use crate::engine::linear::cost;

/// Each call must be given the same graph.
#[derive(Default)]
pub struct Analysis {
    rough_cost: OnceLock<f64>,
    tree: OnceLock<Result<Tree, Stop>>,
    pattern: OnceLock<Arc<Pattern>>,
}

impl Analysis {
    pub fn rough_cost(&self, graph: &Graph) -> f64 {
        *self.rough_cost.get_or_init(|| cost::rough_elimination(graph))
    }

    pub fn tree(&self, graph: &Graph, budget: &Budget) -> Result<&Tree, Stop> {
        if self.tree.get().is_none() {
            budget.report("ordering", None)?;
        }
        self.tree.get_or_init(|| Tree::new(graph)).as_ref().map_err(Stop::clone)
    }

    /// The tree, unless elimination is unlikely to cost less than `limit`.
    pub fn tree_if_promising(&self, graph: &Graph, limit: f64, budget: &Budget) -> Option<&Tree> {
        // The rough cost is far too high for a graph like a tree, so it only delays the analysis.
        const LONGEST_DELAY: f64 = 40.0;
        let is_promising = cost::is_worth_estimating(graph, limit)
            && limit >= self.rough_cost(graph).min(LONGEST_DELAY * cost::analysis(graph));
        if is_promising { self.tree(graph, budget).ok() } else { None }
    }

    pub fn pattern(&self, graph: &Graph, tree: &Tree) -> Arc<Pattern> {
        self.pattern.get_or_init(|| Arc::new(Pattern::new(graph, tree))).clone()
    }
}
