//! The differential equation `u' = Au + b` of a timed phase, in one arithmetic.

use rayon::prelude::*;
use rug::Float;

use crate::basics::budget::Stop;
use crate::basics::graph::Graph;
use crate::basics::number::Real;
use crate::engine::instructions::InstructionSet;
use crate::engine::scalar::{Scalar, Upper};

/// The entries of a vector that a thread takes at a time. Sums are cut there whatever the number
/// of threads, so no bit depends on that.
pub const CHUNK: usize = 512;

pub struct Equation<'a, W> {
    pub graph: &'a Graph,
    /// Each within a unit.
    rates: Vec<W>,
    /// `b`, within a unit.
    pub inflow: Vec<W>,
    /// Bounds every exit rate.
    pub fastest: Upper,
    /// The precision, if the arithmetic is MPFR.
    pub bits: u32,
}

impl<'a, W: Scalar> Equation<'a, W> {
    pub fn new(
        graph: &'a Graph,
        rates: &[Real],
        inflow: &[Float],
        fastest: &Upper,
        bits: u32,
    ) -> Result<Self, Stop> {
        Ok(Equation {
            graph,
            rates: W::from_reals(rates, bits)?,
            inflow: inflow.iter().map(|value| W::from_float(value, bits)).collect(),
            fastest: fastest.clone(),
            bits,
        })
    }

    #[inline(always)]
    pub fn number(&self, value: f64) -> W {
        W::from_f64(value, self.bits)
    }

    /// The entry of `Ay`, as the sum over the node's edges of `rate * (y_target - y_node)`, with
    /// `y` taken as 0 at an exit; and with `has_inflow`, plus that of `b`.
    #[inline(always)]
    pub fn slope(&self, y: &[W], node: usize, has_inflow: bool) -> W {
        let zero = self.number(0.0);
        let mut sum = if has_inflow { self.inflow[node].clone() } else { zero.clone() };
        for edge in self.graph.row(node as u32) {
            let difference = y.get(edge.target as usize).unwrap_or(&zero).minus(&y[node]);
            sum.add_product(&self.rates[edge.rate as usize], &difference);
        }
        sum
    }

    /// The vector with these entries, computed on all threads.
    pub fn vector(&self, entry: impl Fn(usize) -> W + Sync + Send) -> Vec<W> {
        let instructions = InstructionSet::best();
        let mut vector = vec![self.number(0.0); self.graph.len()];
        vector.par_chunks_mut(CHUNK).enumerate().for_each(|(index, chunk)| {
            instructions.run(
                #[inline(always)]
                || {
                    for (own, node) in chunk.iter_mut().zip(index * CHUNK..) {
                        *own = entry(node);
                    }
                },
            );
        });
        vector
    }
}

/// Adds to `sum` each of the vectors, times its weight.
pub fn add_combination<W: Scalar>(sum: &mut [W], terms: &[(&W, &[W])]) {
    let instructions = InstructionSet::best();
    sum.par_chunks_mut(CHUNK).enumerate().for_each(|(index, chunk)| {
        instructions.run(
            #[inline(always)]
            || {
                for (weight, vector) in terms {
                    // A copy cannot be changed by the stores, so the loop can use whole vectors.
                    let weight = (*weight).clone();
                    for (sum, entry) in chunk.iter_mut().zip(&vector[index * CHUNK..]) {
                        sum.add_product(&weight, entry);
                    }
                }
            },
        );
    });
}
