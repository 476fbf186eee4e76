//! Uniformization: a timed phase as Poisson-weighted powers of a nonnegative matrix.
//!
//! Nothing cancels, so the error is relative, however small the values are. The cost grows with
//! rate times time. See "Uniformization" in proofs/transient.md.

use rug::Float;

use super::kernel::{Kernel, Rows, Stepping};
use super::request::{Evolved, Method, Request};
use super::series::{GiveUp, Series, Weighting};
use super::{poisson, squaring};
use crate::basics::budget::Stop;
use crate::basics::graph::Graph;
use crate::basics::memory;
use crate::basics::number::Real;
use crate::basics::threads::attended;
use crate::engine::context::Context;
use crate::engine::interval::Interval;
use crate::engine::scalar::{Approx, Scalar, Upper};

/// The uniformization rate is this multiple of the greatest exit rate, so that every node keeps
/// some mass. That rules out periodic iterates, and bounds the cancellation in the diagonal.
const MARGIN: f64 = 1.02;
/// From this many steps on, two passes that can stop early are a better bet than one that cannot.
const LONG: f64 = 20_000.0;
/// A share of the rate is split at this many bits after the point, so that sums of the first parts
/// are exact in doubles.
const COARSE_BITS: u32 = 40;
/// The diagonal is at least `2^-this`, by the margin.
const DIAGONAL_BITS: u32 = 6;

/// The matrix `P = I + A / rate` of a phase, which is nonnegative with row sums of at most 1.
pub struct Uniformized<'a, S: Stepping> {
    pub(super) context: &'a Context<'a>,
    pub(super) kernel: S::Kernel,
    pub(super) size: usize,
    pub(super) entries: usize,
    pub(super) rate: Float,
    /// Bounds the relative error that one product by `P` adds to a nonnegative vector.
    pub(super) step_error: Upper,
}

/// A rate's share of the uniformization rate, as a multiple of `2^-COARSE_BITS` and a small rest.
struct Share<S> {
    coarse: f64,
    rest: S,
}

/// The indices of the rates at which a run leaves `node`.
fn leaving(graph: &Graph, node: u32) -> impl Iterator<Item = usize> {
    let edges = graph.row(node).iter().filter(move |edge| edge.target != node);
    edges.map(|edge| edge.rate as usize)
}

/// A number of few bits, a little above every exit rate.
fn uniformization_rate<S: Scalar>(graph: &Graph, rates: &[Float], bits: u32) -> Float {
    let rounded: Vec<S> = rates.iter().map(|rate| S::from_float(rate, bits)).collect();
    let mut fastest = S::zero(bits);
    for node in 0..graph.len() as u32 {
        let exit = leaving(graph, node).fold(S::zero(bits), |sum, rate| sum.plus(&rounded[rate]));
        if exit > fastest {
            fastest = exit;
        }
    }
    let fastest = fastest.to_float();
    if fastest.is_zero() { Float::with_val(24, 1) } else { Float::with_val(24, fastest * MARGIN) }
}

/// 1 less the shares of each node's edges. That cancels, so only the rests are rounded.
fn diagonal<S: Scalar>(graph: &Graph, shares: &[Float], bits: u32) -> Vec<S> {
    let split = |share: &Float| {
        let coarse = (share.clone() << COARSE_BITS).floor() >> COARSE_BITS;
        Share { coarse: coarse.to_f64(), rest: S::from_float(&(share.clone() - coarse), bits) }
    };
    let shares: Vec<Share<S>> = shares.iter().map(split).collect();
    let entry = |node| {
        let mut coarse = 1.0;
        let mut rest = S::zero(bits);
        for rate in leaving(graph, node) {
            coarse -= shares[rate].coarse;
            rest = rest.plus(&shares[rate].rest);
        }
        S::from_f64(coarse, bits).minus(&rest)
    };
    (0..graph.len() as u32).map(entry).collect()
}

/// The units that one step loses; see "One step" in proofs/transient.md.
fn units_per_step(degree: u64) -> u64 {
    const ENTRY: u64 = 3;
    const PRODUCT: u64 = 1;
    let rests = (degree * (degree + 1)) >> (COARSE_BITS - DIAGONAL_BITS);
    let sums = degree + 1;
    ENTRY + rests + PRODUCT + sums
}

impl<'a, S: Stepping> Uniformized<'a, S> {
    /// `rates` are the plan's, from `Scalar::precisely`.
    pub fn new(graph: &Graph, rates: &[Float], context: &'a Context<'a>) -> Result<Self, Stop> {
        let bits = context.bits;
        memory::require(
            graph.len() * 8 * context.scalar_bytes::<S>() + 6 * graph.edges().len(),
            "uniformize the chain",
        )?;
        let rate = uniformization_rate::<S>(graph, rates, bits);
        let shares: Vec<Float> = rates.iter().map(|own| own.clone() / &rate).collect();
        let rows = Rows {
            graph,
            coefficients: shares.iter().map(|share| S::from_float(share, bits)).collect(),
            diagonal: diagonal(graph, &shares, bits),
        };
        Ok(Uniformized {
            context,
            kernel: S::Kernel::new(rows, context.instructions),
            size: graph.len(),
            entries: graph.len() + graph.edges().len(),
            rate,
            step_error: S::unit(bits) * units_per_step(graph.degree() as u64),
        })
    }

    /// Encloses the expected number of steps in each duration.
    pub(super) fn means(&self, durations: &[Real]) -> Result<Vec<Interval>, Stop> {
        let bits = poisson::working_bits(self.context.bits);
        let mean = |duration| {
            let mean = &Interval::of_real(bits, duration) * &Interval::of(64, &self.rate);
            if mean.low > 0 && mean.high.is_finite() {
                Ok(mean)
            } else {
                Err(Stop::unable("a time bound cannot be told from 0"))
            }
        };
        durations.iter().map(mean).collect()
    }

    /// The time of a product, in entries of a product in doubles.
    pub(super) fn work(&self) -> usize {
        self.entries * self.context.scalar_bytes::<S>().pow(2) / 64 + 50
    }

    /// Enough steps to hide the cost of looking up, and few enough to notice an interrupt.
    pub(super) fn longest_stride(&self) -> u64 {
        (50_000_000 / self.work()).clamp(if self.context.bits == 0 { 32 } else { 1 }, 4096) as u64
    }

    /// Whether the rounding of so many steps leaves something of the value.
    pub(super) fn can_take(&self, steps: &Upper) -> bool {
        self.step_error.clone() * steps <= self.context.rounding_allowance
    }

    /// Encloses what is requested for each duration, by squaring.
    pub fn by_squaring(
        &self,
        request: &Request<S>,
        durations: &[Real],
    ) -> Result<Vec<Evolved<S>>, Stop> {
        let results = self.counted_in_steps(request, durations, |request, means| {
            let square = |mean| {
                let values = squaring::evolve(self, request, mean)?;
                Ok(Evolved { values, cut_short: None, method: Method::Squaring })
            };
            means.iter().map(square).collect::<Result<_, Stop>>().map(Some)
        })?;
        Ok(results.unwrap_or_default())
    }

    /// The same by the series alone, which gives up past `step_limit` unless the end is near.
    #[cfg(test)]
    pub fn by_series(
        &self,
        request: &Request<S>,
        durations: &[Real],
        step_limit: u64,
    ) -> Result<Option<Vec<Evolved<S>>>, Stop> {
        self.counted_in_steps(request, durations, |request, means| {
            self.by_steps(request, means, &mut |progress| progress.step > step_limit)
        })
    }

    /// Runs a method that counts the inflow and the durations in steps.
    pub(super) fn counted_in_steps(
        &self,
        request: &Request<S>,
        durations: &[Real],
        method: impl FnOnce(&Request<S>, &[Interval]) -> Result<Option<Vec<Evolved<S>>>, Stop>,
    ) -> Result<Option<Vec<Evolved<S>>>, Stop> {
        /// The reciprocal of the rate and its product with the inflow are each rounded.
        const SCALING: u64 = 2;
        let bits = self.context.bits;
        let means = self.means(durations)?;
        let step = S::from_float(&Float::with_val(bits.max(128) + 32, self.rate.recip_ref()), bits);
        let per_step = |inflow: &[S]| Vec::from_iter(inflow.iter().map(|value| value.times(&step)));
        let inflow = request.inflow.map(per_step);
        let request = &Request { inflow: inflow.as_deref(), ..*request };
        let Some(results) = method(request, &means)? else { return Ok(None) };
        let rounding = S::unit(bits) * SCALING;
        let underflow = S::tiny() * &longest(&means) * SCALING;
        results.into_iter().map(|result| result.after(&rounding, &underflow).map(Some)).collect()
    }

    /// As [`Self::evolve`], with the inflow and the durations counted in steps.
    pub(super) fn by_steps(
        &self,
        request: &Request<S>,
        means: &[Interval],
        give_up: &mut GiveUp,
    ) -> Result<Option<Vec<Evolved<S>>>, Stop> {
        let Request { last, inflow, watch, negligible, .. } = *request;
        let mut sum = |start, weighting, source| {
            let series = Series { matrix: self, start, source, weighting, watch, negligible };
            attended(self.kernel.threads() - 1, || series.sum(means, give_up))
        };
        match (last, inflow) {
            (Some(last), Some(inflow)) if means.iter().any(|mean| mean.high > LONG) => {
                let Some(ends) = sum(last, Weighting::Instant, None)? else { return Ok(None) };
                let Some(integrals) = sum(inflow, Weighting::Accumulated, None)? else {
                    return Ok(None);
                };
                let add = |(end, integral)| add(end, integral, self.context.bits);
                Ok(Some(ends.into_iter().zip(integrals).map(add).collect()))
            }
            (Some(last), source) => sum(last, Weighting::Instant, source),
            (None, Some(inflow)) => sum(inflow, Weighting::Accumulated, None),
            (None, None) => {
                let zeros = vec![S::zero(self.context.bits); watch.map_or(self.size, <[_]>::len)];
                Ok(Some(vec![Evolved::whole(Approx::exact(zeros)); means.len()]))
            }
        }
    }
}

/// Bounds every mean.
pub fn longest(means: &[Interval]) -> Upper {
    means.iter().fold(Upper::zero(), |most, mean| most.max(&Upper::of(&mean.high)))
}

/// Encloses the sum, which is rounded once.
fn add<S: Scalar>(first: Evolved<S>, second: Evolved<S>, bits: u32) -> Evolved<S> {
    let cut_short = first.cut_short.or(second.cut_short);
    let method =
        if matches!(first.method, Method::EarlyStop) { second.method } else { first.method };
    let first = first.values;
    let second = second.values;
    let values = Approx {
        values: first.values.iter().zip(&second.values).map(|(a, b)| a.plus(b)).collect(),
        relative: first.relative.max(&second.relative) + &S::unit(bits),
        absolute: first.absolute + &second.absolute + &S::tiny(),
    };
    Evolved { values, cut_short, method }
}
