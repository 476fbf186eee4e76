//! The choice of an anchor: a node at which runs are cut into cycles. Any node is right, but cycles
//! are short, and their systems well conditioned, only at one that is visited often.

use super::guess::{Guesser, Matrix};
use super::wide::Wide;
use crate::basics::budget::Stop;
use crate::basics::graph::{Edge, Graph};

/// What an edge to the anchor leads to once it is cut. It is no node.
const RETURN: u32 = u32::MAX;

/// The graph in which a run ends on coming to `anchor` from another node.
pub fn cut_at(graph: &Graph, anchor: u32) -> Graph {
    let mut cut = Graph::with_capacity(graph.len(), graph.edges().len());
    for (row, node) in graph.rows().zip(0..) {
        let target = |target| if target == anchor && node != anchor { RETURN } else { target };
        cut.push_row(row.iter().map(|edge| Edge { target: target(edge.target), ..*edge }));
    }
    cut
}

/// The node that a random walk visits most. A walk that leaves the graph starts again anywhere.
pub fn frequent_node(matrix: &Matrix) -> u32 {
    const STEPS_PER_NODE: usize = 20;
    const MOST_STEPS: usize = 2_000_000;
    let size = matrix.graph.len();
    let exit_rates = matrix.exit_rates();
    let mut rng = fastrand::Rng::with_seed(0);
    let mut visits = vec![0u32; size];
    let mut node = 0;
    for _ in 0..(STEPS_PER_NODE * size).min(MOST_STEPS) {
        let mut draw = Wide::from(rng.f64()) * exit_rates[node as usize];
        let mut leaving = matrix.graph.row(node).iter().filter(|edge| edge.target != node);
        let drawn = leaving.find(|edge| {
            draw = draw - matrix.rates[edge.rate as usize];
            draw <= Wide::ZERO
        });
        node = match drawn {
            Some(edge) if (edge.target as usize) < size => edge.target,
            _ => rng.u32(..size as u32),
        };
        visits[node as usize] += 1;
    }
    (0..size as u32).max_by_key(|node| visits[*node as usize]).unwrap_or(0)
}

/// For a closed graph that is cut at `anchor`: the anchor, if cycles are short, and else a node
/// with at least an even share of the jumps. A walk can miss those behind a slow transition.
pub fn most_frequent_node(
    mut matrix: Matrix,
    anchor: u32,
    guesser: &mut Guesser,
) -> Result<u32, Stop> {
    const LONGEST_CYCLE_PER_NODE: f64 = 1000.0;
    matrix.needs_range = true;
    matrix.bits = None;
    guesser.prepare(&matrix)?;
    let exit_rates = matrix.exit_rates();
    let jumps_from = |nodes: std::ops::Range<usize>| {
        let rhs = |node: usize| if nodes.contains(&node) { exit_rates[node] } else { Wide::ZERO };
        guesser.entry_of_solution(&matrix, &rhs, anchor as usize)
    };
    let mut nodes = 0..exit_rates.len();
    let mut jumps = jumps_from(nodes.clone())?;
    if jumps < Wide::from(LONGEST_CYCLE_PER_NODE * nodes.len() as f64) {
        return Ok(anchor);
    }
    while nodes.len() > 1 {
        let middle = nodes.start.midpoint(nodes.end);
        let first_half = jumps_from(nodes.start..middle)?;
        if first_half + first_half > jumps {
            nodes.end = middle;
            jumps = first_half;
        } else {
            nodes.start = middle;
            jumps = jumps - first_half;
        }
    }
    Ok(nodes.start as u32)
}
