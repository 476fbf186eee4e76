//! Sparse Gaussian elimination that never subtracts (Grassmann, Taksar and Heyman), by the
//! multifrontal method. Every entry of the factors has nearly all its digits, however stiff the
//! chain, and so has every entry of the solution for a nonnegative right side.

mod analysis;
mod dense;
mod number;
mod order;
mod pattern;
mod substitution;
mod tree;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

pub use self::analysis::Analysis;
use self::dense::Dense;
pub use self::number::Number;
use self::pattern::{Component, Front, Pattern};
pub use self::tree::Tree;
use crate::basics::budget::{Budget, Stop};

/// The factors of `shift * I + M`, for a graph that every run leaves or a positive shift.
pub struct Factors<N> {
    pattern: Arc<Pattern>,
    rates: Vec<N>,
    entries: Vec<N>,
    /// Whether an entry was too small for `N`, and was taken as 0.
    pub is_lossy: bool,
}

impl<N: Number> Factors<N> {
    pub fn new(
        pattern: Arc<Pattern>,
        rates: Vec<N>,
        shift: N,
        budget: &Budget,
    ) -> Result<Self, Stop> {
        const ENTRIES_PER_REPORT: usize = 1 << 16;
        let is_lossy = AtomicBool::new(false);
        let mut entries = Vec::with_capacity(pattern.entries);
        let mut assembly = Assembly::new(&pattern);
        let mut next_report = 0;
        for component in pattern.components() {
            for front in component.fronts {
                if entries.len() >= next_report {
                    next_report = entries.len() + ENTRIES_PER_REPORT;
                    let done = entries.len() as f64 / pattern.entries as f64;
                    budget.report("eliminating", Some(done))?;
                }
                assembly.begin(front);
                assembly.add_edges(front, &component, &rates, shift);
                assembly.add_children(front);
                let dense = Dense { width: front.width(), is_lossy: &is_lossy, budget };
                dense.eliminate(&mut assembly.matrix, front.pivots.len())?;
                assembly.finish(front, &mut entries);
            }
        }
        Ok(Factors { pattern, rates, entries, is_lossy: is_lossy.into_inner() })
    }
}

/// Builds the dense matrix of one front after the other.
struct Assembly<'a, N> {
    pattern: &'a Pattern,
    matrix: Vec<N>,
    /// The row and column of each node of the current front.
    places: Vec<usize>,
    /// The boundaries of the fronts whose parent has not come yet, and for each of these the rates
    /// from its nodes to one another and to the exits.
    orphans: Vec<&'a [u32]>,
    orphan_rates: Vec<N>,
}

impl<'a, N: Number> Assembly<'a, N> {
    fn new(pattern: &'a Pattern) -> Self {
        let places = vec![0; pattern.order.len()];
        Assembly { pattern, matrix: vec![], places, orphans: vec![], orphan_rates: vec![] }
    }

    fn begin(&mut self, front: &Front) {
        let boundary = self.pattern.boundary(front).iter().map(|node| *node as usize);
        for (place, node) in front.pivots.clone().chain(boundary).enumerate() {
            self.places[node] = place;
        }
        self.matrix.clear();
        self.matrix.resize((front.width() - 1) * front.width(), N::ZERO);
    }

    /// Adds each edge whose earlier end is a pivot. One that leaves the component is an exit.
    fn add_edges(&mut self, front: &Front, component: &Component, rates: &[N], shift: N) {
        let width = front.width();
        let exits = width - 1;
        let mut add = |row: usize, column: usize, rate: N| {
            self.matrix[row * width + column] = self.matrix[row * width + column] + rate;
        };
        for (own, pivot) in front.pivots.clone().enumerate() {
            add(own, exits, shift);
            for edge in self.pattern.graph.row(pivot as u32) {
                let target = edge.target as usize;
                if !component.nodes.contains(&target) {
                    add(own, exits, rates[edge.rate as usize]);
                } else if target >= front.pivots.start {
                    add(own, self.places[target], rates[edge.rate as usize]);
                }
            }
            for edge in self.pattern.reversed.row(pivot as u32) {
                let source = edge.target as usize;
                if (front.pivots.end..component.nodes.end).contains(&source) {
                    add(self.places[source], own, rates[edge.rate as usize]);
                }
            }
        }
    }

    fn add_children(&mut self, front: &Front) {
        let width = front.width();
        let mut columns = Vec::new();
        for boundary in self.orphans.drain(self.orphans.len() - front.children..).rev() {
            columns.clear();
            columns.extend(boundary.iter().map(|node| self.places[*node as usize]));
            columns.push(width - 1);
            let start = self.orphan_rates.len() - boundary.len() * columns.len();
            for (rates, own) in self.orphan_rates[start..].chunks(columns.len()).zip(&columns) {
                let row = &mut self.matrix[own * width..][..width];
                for (rate, column) in rates.iter().zip(&columns) {
                    row[*column] = row[*column] + *rate;
                }
            }
            self.orphan_rates.truncate(start);
        }
    }

    /// Moves the rows and columns of the pivots to `entries`, and keeps the rest for the parent.
    fn finish(&mut self, front: &Front, entries: &mut Vec<N>) {
        let count = front.pivots.len();
        let (pivot_rows, rest) = self.matrix.split_at(count * front.width());
        entries.extend_from_slice(pivot_rows);
        for row in rest.chunks_exact(front.width()) {
            entries.extend_from_slice(&row[..count]);
            self.orphan_rates.extend_from_slice(&row[count..]);
        }
        if !rest.is_empty() {
            self.orphans.push(self.pattern.boundary(front));
        }
    }
}
