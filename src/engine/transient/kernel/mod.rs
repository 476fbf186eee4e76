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

/// How a step makes the next iterate from the current one, `x`.
pub struct Recurrence<'a, S> {
    /// A padded vector. With no momentum, the next iterate is `z = matrix * x + source`.
    pub source: Option<&'a [S]>,
    /// With a momentum `m`, it is `(1 + m) z - m w`, where `w` is the iterate before `x`. Then the
    /// iterates may have either sign. Both `m` and `1 + m` must be exact in every arithmetic.
    pub momentum: Option<f64>,
}

impl<S> Clone for Recurrence<'_, S> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<S> Copy for Recurrence<'_, S> {}

/// What is seen of the iterates of several steps.
#[derive(Debug, PartialEq)]
pub struct Stride<S> {
    /// The watched entries of the first new iterate, then those of the second, and so on.
    pub trail: Vec<S>,
    /// With a momentum, at least the absolute value of every entry of every new iterate. It is not
    /// tame if one of them overflowed.
    pub magnitude: S,
}

/// Each row is one rounded sum of rounded products. Their order depends on the matrix alone, so
/// neither threads nor instructions change a result.
pub trait Kernel<S: Scalar>: Send + Sync + Sized {
    fn new(rows: Rows<S>, instructions: InstructionSet) -> Self;

    /// The number of threads that a step has work for.
    fn threads(&self) -> usize;

    /// One step on padded vectors, in which the next iterate replaces the one before `input`.
    /// Returns its [`Stride::magnitude`].
    fn update(&self, input: &[S], output: &mut [S], recurrence: Recurrence<S>) -> S;

    /// Takes some steps. Before and after, `vectors` are the current iterate and the one before.
    fn recur(
        &self,
        vectors: &mut [Padded<S>; 2],
        recurrence: Recurrence<S>,
        steps: usize,
        watch: &[u32],
    ) -> Stride<S> {
        recur_singly(self, vectors, recurrence, steps, watch)
    }

    /// `output = matrix * input + source`.
    fn step(&self, input: &[S], output: &mut [S], source: Option<&[S]>) {
        self.update(input, output, Recurrence { source, momentum: None });
    }

    /// The trail of [`Kernel::recur`] with no momentum.
    fn advance(
        &self,
        vectors: &mut [Padded<S>; 2],
        source: Option<&[S]>,
        steps: usize,
        watch: &[u32],
    ) -> Vec<S> {
        self.recur(vectors, Recurrence { source, momentum: None }, steps, watch).trail
    }
}

/// [`Kernel::recur`], one whole step after another.
fn recur_singly<S: Scalar>(
    kernel: &impl Kernel<S>,
    [current, other]: &mut [Padded<S>; 2],
    recurrence: Recurrence<S>,
    steps: usize,
    watch: &[u32],
) -> Stride<S> {
    let mut trail = Vec::with_capacity(steps * watch.len());
    let mut magnitude = current.zero().clone();
    for _ in 0..steps {
        magnitude = greater(magnitude, kernel.update(current, other, recurrence));
        std::mem::swap(current, other);
        trail.extend(watch.iter().map(|node| current[PAD + *node as usize].clone()));
    }
    Stride { trail, magnitude }
}

fn greater<S: PartialOrd>(a: S, b: S) -> S {
    if b > a { b } else { a }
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
