//! An incomplete factorisation of some consecutive rows of `M`, which changes only the diagonal.
//!
//! On these rows `M = D - L - U - R`: the exit rates, the edges to earlier and to later rows among
//! them, and the edges to all other rows. With pivots `E`, Eisenstat's identity gives
//! `(E - L)^-1 M (E - U)^-1 E` in one pass over the edges: down, and then up.

use std::ops::Range;

use crate::basics::graph::{Edge, Graph};

/// A longer row is not searched for an edge back, which would take quadratic time.
const LONGEST_SEARCH: usize = 64;
/// A pivot is at least this share of its exit rate. On a closed graph the last one could be 0.
const LEAST_PIVOT: f64 = 1e-6;

/// An entry of `R / E`.
struct OuterEdge {
    row: u32,
    node: u32,
    share: f64,
}

pub struct Sweeps {
    rates: Vec<f64>,
    /// Their targets count from the first row.
    lower: Graph,
    upper: Graph,
    outer: Vec<OuterEdge>,
    pub inverse_pivots: Vec<f64>,
    /// `2 - D / E`.
    overlap: Vec<f64>,
}

impl Sweeps {
    /// `shift` is added to each exit rate.
    pub fn new(graph: &Graph, rates: &[f64], shift: f64, nodes: Range<u32>) -> Sweeps {
        let mut lower_edges = 0;
        let mut upper_edges = 0;
        for node in nodes.clone() {
            for edge in graph.row(node) {
                lower_edges += usize::from((nodes.start..node).contains(&edge.target));
                upper_edges += usize::from((node + 1..nodes.end).contains(&edge.target));
            }
        }
        let mut sweeps = Sweeps {
            rates: rates.to_vec(),
            lower: Graph::with_capacity(nodes.len(), lower_edges),
            upper: Graph::with_capacity(nodes.len(), upper_edges),
            outer: Vec::new(),
            inverse_pivots: Vec::with_capacity(nodes.len()),
            overlap: Vec::with_capacity(nodes.len()),
        };
        for node in nodes.clone() {
            sweeps.push_row(graph, shift, node, &nodes);
        }
        sweeps
    }

    /// The pivot is the exit rate, less what comes straight back from earlier rows.
    fn push_row(&mut self, graph: &Graph, shift: f64, node: u32, nodes: &Range<u32>) {
        let row = node - nodes.start;
        let first_outer = self.outer.len();
        let mut exit_rate = shift;
        let mut returning = 0.0;
        for edge in graph.row(node).iter().filter(|edge| edge.target != node) {
            let rate = self.rates[edge.rate as usize];
            let target = edge.target.wrapping_sub(nodes.start);
            exit_rate += rate;
            if target < row {
                returning +=
                    rate * self.upper_rate(target, row) * self.inverse_pivots[target as usize];
                self.lower.push(Edge { target, ..*edge });
            } else if nodes.contains(&edge.target) {
                self.upper.push(Edge { target, ..*edge });
            } else if (edge.target as usize) < graph.len() {
                self.outer.push(OuterEdge { row, node: edge.target, share: rate });
            }
        }
        self.lower.end_row();
        self.upper.end_row();
        let pivot = f64::max(exit_rate - returning, exit_rate * LEAST_PIVOT);
        for edge in &mut self.outer[first_outer..] {
            edge.share /= pivot;
        }
        self.inverse_pivots.push(1.0 / pivot);
        self.overlap.push(2.0 - exit_rate / pivot);
    }

    fn upper_rate(&self, row: u32, target: u32) -> f64 {
        let edges = self.upper.row(row);
        if edges.len() > LONGEST_SEARCH {
            return 0.0;
        }
        let parallel = edges.iter().filter(|edge| edge.target == target);
        parallel.map(|edge| self.rates[edge.rate as usize]).sum()
    }

    #[inline(always)]
    fn term(&self, edge: &Edge, values: &[f64]) -> f64 {
        self.rates[edge.rate as usize] * values[edge.target as usize]
    }

    /// `values = (E - L)^-1 E values`. The nearest target was computed last, so it is added last.
    pub fn forward(&self, values: &mut [f64]) {
        for (node, row) in self.lower.rows().enumerate() {
            let flow = row.iter().fold(0.0, |sum, edge| sum + self.term(edge, values));
            values[node] += flow * self.inverse_pivots[node];
        }
    }

    /// `image = (E - U)^-1 E input`, and its sum.
    pub fn backward(&self, input: &[f64], image: &mut [f64]) -> f64 {
        let mut total = 0.0;
        for (node, row) in self.upper.rows().enumerate().rev() {
            let flow = row.iter().rfold(0.0, |sum, edge| sum + self.term(edge, image));
            image[node] = input[node] + flow * self.inverse_pivots[node];
            total += image[node];
        }
        total
    }

    /// `output = (E - L)^-1 M image - own`, where `own` is the part of `image` on these rows, which
    /// [`Self::backward`] gave for `input`.
    pub fn finish(&self, input: &[f64], image: &[f64], own: &[f64], output: &mut [f64]) {
        let terms = input.iter().zip(own).zip(&self.overlap);
        for (output, ((input, own), overlap)) in output.iter_mut().zip(terms) {
            *output = input - overlap * own;
        }
        for edge in &self.outer {
            output[edge.row as usize] -= edge.share * image[edge.node as usize];
        }
        self.forward(output);
    }
}
