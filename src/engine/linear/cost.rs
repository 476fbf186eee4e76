//! Estimates of work. The unit is one multiply-add along an edge of a sparse graph.

use crate::basics::graph::Graph;

/// A multiply-add in a product of dense matrices.
pub const DENSE_PRODUCT: f64 = 0.1;
/// Clearing, filling and storing one entry of a dense matrix.
pub const DENSE_ENTRY: f64 = 6.0;
/// One entry of the factors in a substitution.
pub const SUBSTITUTION: f64 = 1.0;

/// One step of BiCGSTAB: two passes over the edges, and about a dozen over vectors.
pub fn iteration(graph: &Graph) -> f64 {
    (2 * graph.edges().len() + 24 * graph.len()) as f64
}

/// Finding an order of elimination and the pattern of the factors.
pub fn analysis(graph: &Graph) -> f64 {
    50.0 * iteration(graph)
}

/// Whether elimination could cost less than `limit`, and [`rough_elimination`] little beside it.
pub fn is_worth_estimating(graph: &Graph, limit: f64) -> bool {
    const MARGIN_FROM: f64 = 1e7;
    let analysis = analysis(graph);
    limit >= if analysis < MARGIN_FROM { analysis } else { 3.0 * analysis }
}

/// Elimination, without finding an order. Nested dissection is dominated by its largest separators,
/// which are about as large as the widest level of a breadth-first search in their component.
pub fn rough_elimination(graph: &Graph) -> f64 {
    let components = graph.components();
    let mut is_seen = vec![false; graph.len()];
    let mut queue = Vec::new();
    let mut products = 0.0;
    for (members, component) in components.iter().zip(0..) {
        queue.clear();
        queue.extend(members.iter().min());
        is_seen[queue[0] as usize] = true;
        let mut level = 0..1;
        let mut widest = 0;
        while !level.is_empty() {
            widest = widest.max(level.len());
            for index in level.clone() {
                for edge in graph.row(queue[index]) {
                    let target = edge.target as usize;
                    if components.index.get(target) == Some(&component) && !is_seen[target] {
                        is_seen[target] = true;
                        queue.push(edge.target);
                    }
                }
            }
            level = level.end..queue.len();
        }
        let width = widest as f64;
        products += 5.0 * width.powi(3) + 10.0 * width * members.len() as f64;
    }
    analysis(graph) + DENSE_PRODUCT * products
}
