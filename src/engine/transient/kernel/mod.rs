//! The product of a sparse matrix and a vector, in which timed phases spend their time.
//!
//! Doubles and double-doubles use `slices`: `layout` arranges the matrix for vector instructions,
//! `lane` and `x86` compute on eight rows at once, and `wavefront` takes several steps for each
//! pass over memory. Longer numbers use `plain`.

mod dispatch;
mod lane;
mod layout;
mod padded;
mod plain;
mod slices;
mod wavefront;
#[cfg(target_arch = "x86_64")]
mod x86;

use rug::Float;

pub use padded::{PAD, Padded};
use plain::Plain;
use slices::Slices;

use crate::basics::graph::Graph;
use crate::engine::instructions::InstructionSet;
use crate::engine::scalar::{DoubleDouble, Scalar};

/// A matrix with `coefficients[edge.rate]` at each edge between two different nodes.
pub struct Rows<'a, S> {
    pub graph: &'a Graph,
    pub coefficients: Vec<S>,
    pub diagonal: Vec<S>,
}

pub trait Kernel<S: Clone>: Send + Sync + Sized {
    fn new(rows: Rows<S>, instructions: InstructionSet) -> Self;

    /// `output = matrix * input + source`, on padded vectors. Each row is one rounded sum of
    /// rounded products. Their order depends on the matrix alone, so neither threads nor
    /// instructions change the result.
    fn step(&self, input: &[S], output: &mut [S], source: Option<&[S]>);

    /// The number of threads that a step has work for.
    fn threads(&self) -> usize;

    /// Takes `steps` steps from `vectors[0]`, where it leaves the result. Returns the watched
    /// entries of the first new iterate, then those of the second, and so on.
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
fn advance_singly<S: Clone>(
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
