//! The product of a sparse matrix and a vector.

use std::ops::{Deref, DerefMut};

use rug::Float;

use super::lane::Doubles;
use super::plain::Plain;
use super::slices::Slices;
use crate::basics::graph::Graph;
use crate::engine::instructions::InstructionSet;
use crate::engine::scalar::{DoubleDouble, Scalar};

/// The rows in a slice.
pub const PAD: usize = 8;

/// A vector with a slice of zeros before its entries, filled up to a whole slice, and with another after.
/// Each slice starts a cache line, if the numbers allow it.
pub struct Padded<S> {
    storage: Vec<S>,
    start: usize,
}

impl<S: Scalar> Padded<S> {
    pub fn new(values: &[S], bits: u32) -> Padded<S> {
        let length = values.len().next_multiple_of(PAD) + 2 * PAD;
        let mut storage = Vec::<S>::with_capacity(length + PAD);
        let start = storage.as_ptr().align_offset(align_of::<Doubles>()) % PAD;
        storage.resize(start + PAD, S::zero(bits));
        storage.extend_from_slice(values);
        storage.resize(start + length, S::zero(bits));
        Padded { storage, start }
    }
}

impl<S> Deref for Padded<S> {
    type Target = [S];

    fn deref(&self) -> &[S] {
        &self.storage[self.start..]
    }
}

impl<S> DerefMut for Padded<S> {
    fn deref_mut(&mut self) -> &mut [S] {
        &mut self.storage[self.start..]
    }
}

/// A matrix with `coefficients[edge.rate]` at each edge between two different nodes.
pub struct Rows<'a, S> {
    pub graph: &'a Graph,
    pub coefficients: Vec<S>,
    pub diagonal: Vec<S>,
}

pub trait Kernel<S: Clone>: Send + Sync + Sized {
    fn new(rows: Rows<S>, instructions: InstructionSet) -> Self;

    /// `output = matrix * input + source`, on padded vectors. Each row is one rounded sum of rounded products,
    /// in an order that depends on the matrix alone, so neither threads nor instructions change the result.
    fn step(&self, input: &[S], output: &mut [S], source: Option<&[S]>);

    /// As many as a step has work for.
    fn threads(&self) -> usize;

    /// Takes `steps` steps from `vectors[0]`, where it leaves the result. Returns the watched entries of each iterate.
    fn advance(
        &self,
        vectors: &mut [Padded<S>; 2],
        source: Option<&[S]>,
        steps: usize,
        watch: &[u32],
    ) -> Vec<S> {
        advance_singly(self, vectors, source, steps, watch)
    }
}

/// [`Kernel::advance`], one whole step after another.
pub fn advance_singly<S: Clone>(
    kernel: &impl Kernel<S>,
    [current, next]: &mut [Padded<S>; 2],
    source: Option<&[S]>,
    steps: usize,
    watch: &[u32],
) -> Vec<S> {
    let mut trail = Vec::with_capacity(steps * watch.len());
    for _ in 0..steps {
        kernel.step(current, next, source);
        std::mem::swap(current, next);
        trail.extend(watch.iter().map(|node| current[PAD + *node as usize].clone()));
    }
    trail
}

/// An arithmetic with a kernel.
pub trait Stepping: Scalar {
    type Kernel: Kernel<Self>;
}

impl Stepping for f64 {
    type Kernel = Slices<f64>;
}

impl Stepping for DoubleDouble {
    type Kernel = Slices<DoubleDouble>;
}

impl Stepping for Float {
    type Kernel = Plain<Float>;
}

#[cfg(test)]
impl Stepping for crate::engine::scalar::Spiteful {
    type Kernel = Plain<Self>;
}
