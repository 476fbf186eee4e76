//! An incomplete factorisation of some consecutive rows of `M`, which changes only the diagonal.
//!
//! On these rows `M = D - L - U - R`, where `R` has the edges to all other rows. With pivots `E`, Eisenstat's identity
//! gives `(E - L)^-1 M (E - U)^-1 E` in one pass over the edges: down, and then up.

use std::ops::Range;

use crate::basics::graph::{Edge, Graph};

pub struct Sweeps {
    rates: Vec<f64>,
    /// Their targets count from the first row.
    lower: Graph,
    upper: Graph,
    /// The entries of `R / E`, by row and by node.
    outer: Vec<(u32, u32, f64)>,
    pub inverse_pivots: Vec<f64>,
    /// `2 - D / E`.
    overlap: Vec<f64>,
}

impl Sweeps {
    pub fn new(graph: &Graph, rates: &[f64], nodes: Range<u32>) -> Sweeps {
        let size = nodes.len();
        let count = |within: fn(u32, &Range<u32>) -> Range<u32>| {
            let own = |node| {
                graph
                    .row(node)
                    .iter()
                    .filter(|edge| within(node, &nodes).contains(&edge.target))
                    .count()
            };
            Graph::with_capacity(size, nodes.clone().map(own).sum())
        };
        let (mut lower, mut upper) =
            (count(|node, all| all.start..node), count(|node, all| node + 1..all.end));
        let (mut inverse_pivots, mut overlap) =
            (Vec::<f64>::with_capacity(size), Vec::with_capacity(size));
        let mut outer: Vec<(u32, u32, f64)> = Vec::new();
        for (node, row) in nodes.clone().zip(0..) {
            let (mut exit, mut returning, first_outer) = (0.0, 0.0, outer.len());
            for edge in graph.row(node).iter().filter(|edge| edge.target != node) {
                let (rate, target) =
                    (rates[edge.rate as usize], edge.target.wrapping_sub(nodes.start));
                exit += rate;
                if target < row {
                    let back =
                        Some(upper.row(target)).filter(|back| back.len() <= 64).unwrap_or(&[]);
                    let back: f64 = back
                        .iter()
                        .filter(|back| back.target == row)
                        .map(|back| rates[back.rate as usize])
                        .sum();
                    returning += rate * back * inverse_pivots[target as usize];
                    lower.push(Edge { target, ..*edge });
                } else if (target as usize) < size {
                    upper.push(Edge { target, ..*edge });
                } else if (edge.target as usize) < graph.len() {
                    outer.push((row, edge.target, rate));
                }
            }
            lower.end_row();
            upper.end_row();
            let pivot = f64::max(exit - returning, exit * 1e-6);
            outer[first_outer..].iter_mut().for_each(|entry| entry.2 /= pivot);
            inverse_pivots.push(1.0 / pivot);
            overlap.push(2.0 - exit / pivot);
        }
        Sweeps { rates: rates.to_vec(), lower, upper, outer, inverse_pivots, overlap }
    }

    #[inline(always)]
    fn term(&self, edge: &Edge, values: &[f64]) -> f64 {
        self.rates[edge.rate as usize] * values[edge.target as usize]
    }

    /// `values = (E - L)^-1 E values`. The nearest target was computed last, so it is added last.
    pub fn forward(&self, values: &mut [f64]) {
        for (node, row) in self.lower.rows().enumerate() {
            values[node] += row.iter().fold(0.0, |sum, edge| sum + self.term(edge, values))
                * self.inverse_pivots[node];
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

    /// `output = (E - L)^-1 M image - own`, where `own` is the part of `image` that `backward` gave for `input`.
    pub fn finish(&self, input: &[f64], (image, own): (&[f64], &[f64]), output: &mut [f64]) {
        let parts = input.iter().zip(own).zip(&self.overlap);
        output
            .iter_mut()
            .zip(parts)
            .for_each(|(output, ((input, own), overlap))| *output = input - overlap * own);
        self.outer
            .iter()
            .for_each(|(row, node, share)| output[*row as usize] -= share * image[*node as usize]);
        self.forward(output);
    }
}
