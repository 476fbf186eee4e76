//! Sparse directed graphs whose edges carry the index of a rate.

mod components;

pub use components::{Components, spread_quickly};
use rayon::prelude::*;

use crate::basics::threads::attended;

/// The rows that a thread writes at a time.
const PART: usize = 2048;

/// The rows for which it pays to take on another thread.
const SHARE: usize = 8 * PART;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Edge {
    pub target: u32,
    /// An index into the owner's table of rates.
    pub rate: u32,
}

/// Compressed sparse rows. Edges may be parallel, and may be loops. A target outside `0..len` is
/// no node; its owner gives it a meaning.
#[derive(Clone, Debug, PartialEq)]
pub struct Graph {
    /// Where each row starts in `edges`, and where the last ends.
    offsets: Vec<u32>,
    edges: Vec<Edge>,
}

impl Default for Graph {
    fn default() -> Graph {
        Graph::with_capacity(0, 0)
    }
}

impl Graph {
    /// The most edges that the offsets can count.
    pub const MOST_EDGES: usize = u32::MAX as usize;

    pub fn with_capacity(rows: usize, edges: usize) -> Graph {
        let mut offsets = Vec::with_capacity(rows + 1);
        offsets.push(0);
        Graph { offsets, edges: Vec::with_capacity(edges) }
    }

    pub fn reserve(&mut self, rows: usize, edges: usize) {
        self.offsets.reserve(rows);
        self.edges.reserve(edges);
    }

    /// Adds an edge to the row that is being written.
    pub fn push(&mut self, edge: Edge) {
        self.edges.push(edge);
    }

    pub fn end_row(&mut self) {
        self.offsets.push(self.edges.len() as u32);
    }

    pub fn push_row(&mut self, row: impl IntoIterator<Item = Edge>) {
        self.edges.extend(row);
        self.end_row();
    }

    /// Adds a row for each of `nodes`, on all threads. `write` appends the edges of one to a list
    /// that may hold others'.
    pub fn push_rows(&mut self, nodes: &[u32], write: impl Fn(u32, &mut Vec<Edge>) + Sync) {
        attended(nodes.len() / SHARE, || self.push_in_parts(nodes, &write));
    }

    /// Threads write their rows to small graphs, which are appended in order. A few for each thread
    /// are filled at a time, so the edges are never all held twice.
    fn push_in_parts(&mut self, nodes: &[u32], write: impl Fn(u32, &mut Vec<Edge>) + Sync) {
        let fill = |part: &mut Graph, nodes: &[u32]| {
            for node in nodes {
                write(*node, &mut part.edges);
                part.end_row();
            }
        };
        let count = nodes.len().div_ceil(PART).min(8 * rayon::current_num_threads());
        let mut parts = vec![Graph::default(); count];
        for batch in nodes.chunks(PART * count.max(1)) {
            if batch.len() <= PART {
                fill(&mut parts[0], batch);
            } else {
                let work = parts.par_iter_mut().zip(batch.par_chunks(PART));
                work.for_each(|(part, nodes)| fill(part, nodes));
            }
            for part in &mut parts {
                self.take_rows(part);
            }
        }
    }

    /// Appends the rows of `other`, and leaves it empty.
    fn take_rows(&mut self, other: &mut Graph) {
        let before = self.edges.len() as u32;
        self.offsets.extend(other.offsets.drain(1..).map(|end| before + end));
        self.edges.append(&mut other.edges);
    }

    pub fn len(&self) -> usize {
        self.offsets.len() - 1
    }

    pub fn edges(&self) -> &[Edge] {
        &self.edges
    }

    /// The most edges in a row.
    pub fn degree(&self) -> usize {
        self.rows().map(<[_]>::len).max().unwrap_or(0)
    }

    #[inline]
    pub fn row(&self, node: u32) -> &[Edge] {
        &self.edges[self.offsets[node as usize] as usize..self.offsets[node as usize + 1] as usize]
    }

    pub fn rows(&self) -> impl ExactSizeIterator<Item = &[Edge]> + DoubleEndedIterator {
        self.offsets.windows(2).map(|ends| &self.edges[ends[0] as usize..ends[1] as usize])
    }

    /// The graph whose node `k` is `order[k]` of this one, with each row sorted. `rank` is the
    /// inverse of `order`, and no edge may leave the nodes of `order`.
    pub fn renumbered(&self, order: &[u32], rank: &[u32]) -> Graph {
        let mut graph =
            Graph::with_capacity(order.len(), order.iter().map(|old| self.row(*old).len()).sum());
        graph.push_rows(order, |old, edges| edges.extend_from_slice(self.row(old)));
        graph.rename_targets(rank);
        graph
    }

    /// As [`Self::renumbered`], where `order` has every node. Renaming first keeps the look-ups
    /// near one another.
    pub fn permuted(mut self, order: &[u32], rank: &[u32]) -> Graph {
        self.rename_targets(rank);
        let mut graph = Graph::with_capacity(order.len(), self.edges.len());
        graph.push_rows(order, |old, edges| edges.extend(self.row(old).iter().copied()));
        graph
    }

    /// Replaces each target by its rank, and sorts each row.
    fn rename_targets(&mut self, rank: &[u32]) {
        let mut rest = &mut self.edges[..];
        let mut shares = Vec::new();
        for first in (0..self.offsets.len() - 1).step_by(SHARE) {
            let offsets = &self.offsets[first..self.offsets.len().min(first + SHARE + 1)];
            let count = offsets[offsets.len() - 1] - offsets[0];
            let (edges, later) = rest.split_at_mut(count as usize);
            shares.push((offsets, edges));
            rest = later;
        }
        shares.into_par_iter().for_each(|(offsets, edges)| rename_in_rows(offsets, edges, rank));
    }

    /// The graph whose node `k` is `nodes[k]` of this one. An edge to any other node leads to
    /// `outside`. A target that is no node is renamed by `exit`.
    pub fn induced(&self, nodes: &[u32], outside: u32, exit: impl Fn(u32) -> u32 + Sync) -> Graph {
        // One more than the new number, so that the pages of nodes that are left out stay
        // untouched.
        let mut names = vec![0; self.len()];
        for (node, name) in nodes.iter().zip(1..) {
            names[*node as usize] = name;
        }
        let renamed = |edge: &Edge| {
            let target = match names.get(edge.target as usize) {
                Some(0) => outside,
                Some(name) => name - 1,
                None => exit(edge.target),
            };
            Edge { target, ..*edge }
        };
        let mut graph = Graph::default();
        graph.push_rows(nodes, |node, edges| edges.extend(self.row(node).iter().map(renamed)));
        graph
    }

    /// The graph with each edge turned round. Edges to targets outside `0..len` are left out.
    pub fn reversed(&self) -> Graph {
        let is_inner = |edge: &&Edge| (edge.target as usize) < self.len();
        // A counting sort. After the sums, `offsets[k + 1]` is where row `k` starts. It moves on as
        // the row fills, and ends up where row `k + 1` starts.
        let mut offsets = vec![0u32; self.len() + 2];
        for edge in self.edges.iter().filter(is_inner) {
            offsets[edge.target as usize + 2] += 1;
        }
        for index in 2..offsets.len() {
            offsets[index] += offsets[index - 1];
        }
        let mut edges = vec![Edge { target: 0, rate: 0 }; offsets[self.len() + 1] as usize];
        for (row, source) in self.rows().zip(0..) {
            for edge in row.iter().filter(is_inner) {
                let next = &mut offsets[edge.target as usize + 1];
                edges[*next as usize] = Edge { target: source, ..*edge };
                *next += 1;
            }
        }
        offsets.pop();
        Graph { offsets, edges }
    }

    /// The strongly connected components. Edges to targets outside `0..len` are passed over.
    pub fn components(&self) -> Components {
        Components::of(self.len(), |node| self.row(node).iter().map(|edge| edge.target))
    }
}

/// As [`Graph::rename_targets`] for consecutive rows. `edges` starts at the first of `offsets`.
fn rename_in_rows(offsets: &[u32], edges: &mut [Edge], rank: &[u32]) {
    for edge in edges.iter_mut() {
        edge.target = rank[edge.target as usize];
    }
    for ends in offsets.windows(2) {
        let row = &mut edges[(ends[0] - offsets[0]) as usize..(ends[1] - offsets[0]) as usize];
        row.sort_unstable_by_key(|edge| u64::from(edge.target) << 32 | u64::from(edge.rate));
    }
}
