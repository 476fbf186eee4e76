//! The operator `M` of a graph, and residuals with a bound on their rounding.

use rayon::prelude::*;

use super::guess::Matrix;
use super::wide::Wide;
use crate::basics::budget::Stop;
use crate::basics::graph::Graph;
use crate::engine::context::Context;
use crate::engine::scalar::{Scalar, Upper, magnitude};

/// A term of a residual is rounded in its rate, its difference and its product.
const TERM_ROUNDINGS: u64 = 3;
/// The rows that one thread takes at least.
const SHARE: usize = 4096;

pub struct System<'a, S> {
    pub(super) graph: &'a Graph,
    /// Each within a unit.
    pub(super) rates: &'a [S],
    pub(super) context: &'a Context<'a>,
    /// Times the sum of the sizes of a row's terms, bounds the error of that row of a residual.
    rounding: S,
}

/// `b - Mx` as computed, and for each row a bound on its error, short of underflow.
pub(super) struct Residual<S> {
    pub values: Vec<S>,
    pub errors: Vec<S>,
}

/// Covers the handful of roundings in forming a bound from a residual.
pub(super) fn safely(bound: Upper) -> Upper {
    bound * &Upper::of(&1.001)
}

pub(super) fn sum<S: Scalar>(a: &[S], b: &[S]) -> Vec<S> {
    a.iter().zip(b).map(|(a, b)| a.plus(b)).collect()
}

impl<'a, S: Scalar> System<'a, S> {
    pub fn new(graph: &'a Graph, rates: &'a [S], context: &'a Context<'a>) -> Self {
        // A term joins at most `degree` sums. One more unit, and twice the whole, cover the higher
        // orders and the rounding of this bound itself.
        let units = 2 * (graph.degree() as u64 + TERM_ROUNDINGS + 1);
        let rounding = S::from_float((S::unit(context.bits) * units).float(), context.bits);
        System { graph, rates, context, rounding }
    }

    pub(super) fn zero(&self) -> S {
        S::zero(self.context.bits)
    }

    pub(super) fn tiny(&self) -> S {
        S::from_float(S::tiny().float(), self.context.bits)
    }

    pub(super) fn unit(&self) -> Upper {
        S::unit(self.context.bits)
    }

    /// The greatest absolute value, or a refusal if one is out of range.
    pub(super) fn norm(&self, values: &[S]) -> Result<Upper, Stop> {
        Ok(Upper::of(&magnitude(values, self.context.bits)?))
    }

    /// As [`Self::norm`], of the quotients as they are computed.
    pub(super) fn norm_of_quotients(
        &self,
        quotient: impl Fn(usize) -> S + Sync + Send,
    ) -> Result<Upper, Stop> {
        let nodes = (0..self.graph.len()).into_par_iter().with_min_len(SHARE);
        self.norm(&nodes.map(quotient).collect::<Vec<S>>())
    }

    /// Differences are taken first, so the error scales with the flow along the edges and not with
    /// the size of `x`.
    pub(super) fn residual(
        &self,
        b: impl Fn(usize) -> S + Sync,
        x: &[S],
    ) -> Result<Residual<S>, Stop> {
        self.norm(x)?;
        let zero = self.zero();
        let row = |node: usize| {
            let mut value = b(node);
            let mut size = value.abs();
            for edge in self.graph.row(node as u32) {
                let difference = x.get(edge.target as usize).unwrap_or(&zero).minus(&x[node]);
                let term = self.rates[edge.rate as usize].times(&difference);
                value = value.plus(&term);
                size = size.plus(&term.abs());
            }
            (value, size.times(&self.rounding))
        };
        let (values, errors) = (0..x.len()).into_par_iter().with_min_len(SHARE).map(row).unzip();
        Ok(Residual { values, errors })
    }

    pub(super) fn exit_rates(&self) -> Vec<S> {
        let exit_rate = |node: u32| {
            let leaving = self.graph.row(node).iter().filter(|edge| edge.target != node);
            leaving.fold(self.zero(), |sum, edge| sum.plus(&self.rates[edge.rate as usize]))
        };
        (0..self.graph.len() as u32).map(exit_rate).collect()
    }

    /// The system as the guessing methods see it.
    pub(super) fn matrix(&self) -> Matrix<'a> {
        let is_double = self.unit() >= f64::unit(0);
        Matrix {
            graph: self.graph,
            rates: self.rates.iter().map(Wide::of).collect(),
            needs_range: self.context.bits > 0,
            bits: (!is_double).then_some(self.context.bits.max(128)),
            budget: self.context.budget,
        }
    }
}
