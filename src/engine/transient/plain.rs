//! The product of a matrix and a vector row by row, for numbers too long for vector instructions.

use rayon::prelude::*;

use super::kernel::{Kernel, PAD, Rows};
use crate::basics::graph::Graph;
use crate::engine::instructions::InstructionSet;
use crate::engine::scalar::Scalar;

/// The rows that a thread takes at a time.
const CHUNK: usize = 128;

pub struct Plain<S> {
    graph: Graph,
    coefficients: Vec<S>,
    diagonal: Vec<S>,
}

impl<S: Scalar> Kernel<S> for Plain<S> {
    fn new(rows: Rows<S>, _: InstructionSet) -> Plain<S> {
        let mut graph = Graph::default();
        for (row, node) in rows.graph.rows().zip(0..) {
            graph.push_row(
                row.iter().copied().filter(|edge| {
                    edge.target != node && (edge.target as usize) < rows.graph.len()
                }),
            );
        }
        Plain { graph, coefficients: rows.coefficients, diagonal: rows.diagonal }
    }

    fn threads(&self) -> usize {
        self.graph.len().div_ceil(CHUNK).max(1)
    }

    fn step(&self, input: &[S], output: &mut [S], source: Option<&[S]>) {
        let chunk = |(index, sums): (usize, &mut [S])| {
            for (sum, node) in sums.iter_mut().zip(index * CHUNK..) {
                // The padding is 0.
                sum.clone_from(source.map_or(&input[0], |source| &source[PAD + node]));
                sum.add_product(&self.diagonal[node], &input[PAD + node]);
                for edge in self.graph.row(node as u32) {
                    sum.add_product(
                        &self.coefficients[edge.rate as usize],
                        &input[PAD + edge.target as usize],
                    );
                }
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
