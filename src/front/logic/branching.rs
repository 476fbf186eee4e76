//! `E` and `A`: questions about some or every path of the graph, whatever its probability. A
//! deadlock loops.

use super::path::{Atom, Path};
use crate::basics::graph::Graph;
use crate::front::chain::Chain;

/// The states in which some path, or with `universal` every path, satisfies the path's one untimed
/// atom.
pub fn satisfying(chain: &Chain, universal: bool, path: &Path, truth: &[Vec<bool>]) -> Vec<bool> {
    if let [Atom::Next { .. }] = path.atoms[..] {
        let next = |state: u32| {
            let mut successors = chain
                .graph
                .row(state)
                .iter()
                .map(|edge| edge.target)
                .chain(chain.is_deadlock(state).then_some(state));
            successors.any(|next| truth[0][next as usize] != universal) != universal
        };
        return chain.states().map(next).collect();
    }
    // The least fixed point: a state joins once one, or all, of its transitions lead to states that
    // have.
    let waiting = &truth[0];
    let mut holds = truth[1].clone();
    let reversed: Graph = chain.graph.reversed();
    let mut missing: Vec<usize> =
        chain.graph.rows().map(|row| if universal { row.len() } else { 1 }).collect();
    let mut pending: Vec<u32> = chain.states().filter(|state| holds[*state as usize]).collect();
    while let Some(state) = pending.pop() {
        for source in reversed.row(state).iter().map(|edge| edge.target as usize) {
            if waiting[source] && !holds[source] {
                missing[source] -= 1;
                if missing[source] == 0 {
                    holds[source] = true;
                    pending.push(source as u32);
                }
            }
        }
    }
    holds
}
