//! Where the entries of the factors lie. It depends on the graph alone, not on rates or arithmetic.

use std::ops::Range;

use super::tree::{Tree, inverse};
use crate::basics::graph::{Edge, Graph};

/// A supernode with its boundary. Nodes are numbered in the order of elimination.
pub struct Front {
    pub pivots: Range<usize>,
    /// Its part of [`Pattern::boundaries`].
    boundary: Range<usize>,
    /// How many fronts hand their boundary on to this one.
    pub children: usize,
    /// Where its numbers start in the factors: the rows of the pivots, and then those of the
    /// boundary, cut to the columns of the pivots.
    pub offset: usize,
}

impl Front {
    /// The length of a row: the pivots, the boundary, and last the exits.
    pub fn width(&self) -> usize {
        self.pivots.len() + self.boundary.len() + 1
    }
}

pub struct Pattern {
    /// The node of the original graph that each node here is.
    pub order: Vec<u32>,
    pub graph: Graph,
    pub reversed: Graph,
    fronts: Vec<Front>,
    boundaries: Vec<u32>,
    pub entries: usize,
}

/// A strongly connected component. It has edges only to itself, to earlier ones and to exits.
pub struct Component<'a> {
    pub nodes: Range<usize>,
    pub fronts: &'a [Front],
}

impl Pattern {
    pub fn new(original: &Graph, tree: &Tree) -> Pattern {
        let rank = inverse(&tree.order);
        let renamed = |edge: &Edge| Edge {
            target: rank.get(edge.target as usize).copied().unwrap_or(edge.target),
            ..*edge
        };
        let mut graph = Graph::with_capacity(original.len(), original.edges().len());
        for node in &tree.order {
            graph.push_row(original.row(*node).iter().map(renamed));
        }
        let mut pattern = Pattern {
            order: tree.order.clone(),
            reversed: graph.reversed(),
            graph,
            fronts: Vec::with_capacity(tree.supernodes.len()),
            boundaries: Vec::new(),
            entries: 0,
        };
        for component in tree.supernodes.split_inclusive(|supernode| supernode.boundary == 0) {
            let size: usize = component.iter().map(|supernode| supernode.pivots).sum();
            let end = pattern.next_pivot() + size;
            let mut orphans = Vec::new();
            for supernode in component {
                pattern.push_front(supernode.pivots, end, &mut orphans);
            }
        }
        pattern
    }

    fn next_pivot(&self) -> usize {
        self.fronts.last().map_or(0, |front| front.pivots.end)
    }

    /// Adds a front in the component that ends at `end`. `orphans` is the stack of the boundaries
    /// whose parent has not come yet.
    fn push_front(&mut self, count: usize, end: usize, orphans: &mut Vec<Range<usize>>) {
        let pivots = self.next_pivot()..self.next_pivot() + count;
        let mut members = Vec::new();
        for node in pivots.clone().map(|node| node as u32) {
            let edges = self.graph.row(node).iter().chain(self.reversed.row(node));
            members.extend(edges.map(|edge| edge.target));
        }
        let mut children = 0;
        while let Some(child) =
            orphans.pop_if(|child| pivots.contains(&(self.boundaries[child.start] as usize)))
        {
            members.extend_from_slice(&self.boundaries[child]);
            children += 1;
        }
        members.retain(|node| (pivots.end..end).contains(&(*node as usize)));
        members.sort();
        members.dedup();
        let boundary = self.boundaries.len()..self.boundaries.len() + members.len();
        self.boundaries.append(&mut members);
        orphans.push(boundary.clone());
        let front = Front { pivots, boundary, children, offset: self.entries };
        self.entries += count * (front.width() + front.boundary.len());
        self.fronts.push(front);
    }

    pub fn boundary(&self, front: &Front) -> &[u32] {
        &self.boundaries[front.boundary.clone()]
    }

    pub fn components(&self) -> impl Iterator<Item = Component<'_>> {
        self.fronts.split_inclusive(|front| front.boundary.is_empty()).map(|fronts| Component {
            nodes: fronts[0].pivots.start..fronts[fronts.len() - 1].pivots.end,
            fronts,
        })
    }
}
