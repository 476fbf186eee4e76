//! The product of a matrix and a vector, row by row: for numbers too long for vector instructions.

use rayon::prelude::*;

use super::{Kernel, PAD, Recurrence, Rows, greater};
use crate::basics::graph::{Edge, Graph};
use crate::engine::instructions::InstructionSet;
use crate::engine::scalar::Scalar;

/// The rows that a thread takes at a time.
const CHUNK: usize = 128;

pub struct Plain<S> {
    /// The edges between two different nodes.
    graph: Graph,
    coefficients: Vec<S>,
    diagonal: Vec<S>,
}

impl<S: Scalar> Kernel<S> for Plain<S> {
    fn new(rows: Rows<S>, _: InstructionSet) -> Plain<S> {
        let size = rows.graph.len();
        let mut graph = Graph::default();
        for (row, node) in rows.graph.rows().zip(0..) {
            let is_inner = |edge: &Edge| edge.target != node && (edge.target as usize) < size;
            graph.push_row(row.iter().copied().filter(is_inner));
        }
        Plain { graph, coefficients: rows.coefficients, diagonal: rows.diagonal }
    }

    fn threads(&self) -> usize {
        self.graph.len().div_ceil(CHUNK).max(1)
    }

    fn update(&self, input: &[S], output: &mut [S], recurrence: Recurrence<S>) -> S {
        let chunk = |(index, rows)| self.update_rows(index * CHUNK, input, rows, recurrence);
        let rows = &mut output[PAD..PAD + self.graph.len()];
        if rows.len() <= CHUNK {
            return chunk((0, rows));
        }
        rows.par_chunks_mut(CHUNK).enumerate().map(chunk).reduce(|| input[0].clone(), greater)
    }
}

impl<S: Scalar> Plain<S> {
    /// [`Kernel::update`] for some rows from `first` on.
    fn update_rows(&self, first: usize, input: &[S], rows: &mut [S], rule: Recurrence<S>) -> S {
        let zero = &input[0];
        let mut magnitude = zero.clone();
        let Some(momentum) = rule.momentum else {
            for (row, node) in rows.iter_mut().zip(first..) {
                self.multiply_row(node, input, rule.source, row);
            }
            return magnitude;
        };
        let [forward, back] =
            [1.0 + momentum, -momentum].map(|factor| S::from_f64(factor, f64::MANTISSA_DIGITS));
        let mut product = zero.clone();
        for (row, node) in rows.iter_mut().zip(first..) {
            self.multiply_row(node, input, rule.source, &mut product);
            *row = row.times(&back);
            row.add_product(&forward, &product);
            magnitude = greater(magnitude, row.abs());
        }
        magnitude
    }

    /// Writes into `sum`, as making a long number costs more than a product.
    fn multiply_row(&self, node: usize, input: &[S], source: Option<&[S]>, sum: &mut S) {
        let zero = &input[0];
        sum.clone_from(source.map_or(zero, |source| &source[PAD + node]));
        sum.add_product(&self.diagonal[node], &input[PAD + node]);
        for edge in self.graph.row(node as u32) {
            let coefficient = &self.coefficients[edge.rate as usize];
            sum.add_product(coefficient, &input[PAD + edge.target as usize]);
        }
    }
}
