//! The product of a matrix and a vector, row by row: for numbers too long for vector instructions.

use rayon::prelude::*;

use super::{Kernel, PAD, Rows};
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

    fn step(&self, input: &[S], output: &mut [S], source: Option<&[S]>) {
        let chunk = |(index, sums): (usize, &mut [S])| {
            for (sum, node) in sums.iter_mut().zip(index * CHUNK..) {
                self.multiply_row(node, input, source, sum);
            }
        };
        let sums = &mut output[PAD..PAD + self.graph.len()];
        if sums.len() <= CHUNK {
            chunk((0, sums))
        } else {
            sums.par_chunks_mut(CHUNK).enumerate().for_each(chunk)
        }
    }
}

impl<S: Scalar> Plain<S> {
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
