//! Timed phases, by uniformization with a proved bound on truncation and rounding (proofs/transient.md).

mod dispatch;
mod kernel;
mod lane;
mod layout;
mod nearby;
mod plain;
pub mod poisson;
mod series;
mod slices;
mod squaring;
mod wavefront;
#[cfg(target_arch = "x86_64")]
mod x86;

use rug::Float;

pub use kernel::Stepping;
use kernel::{Kernel, Rows};
pub use nearby::evolve_nearby;
use series::{Series, Weighting};

use super::context::Context;
use super::interval::Interval;
use super::scalar::{Approx, Upper};
use crate::basics::budget::Stop;
use crate::basics::graph::Graph;
use crate::basics::memory;
use crate::basics::number::Real;
use crate::basics::threads::attended;

/// The uniformization rate exceeds the greatest exit rate by this much, so that every state keeps some mass.
/// That rules out periodic iterates, and bounds the cancellation in the diagonal by a factor of 64.
const MARGIN: f64 = 1.02;
/// From this many steps on, two passes that can stop early are a better bet than one that cannot.
const LONG: f64 = 20_000.0;

/// The matrix `P = I + A / rate` of a phase, which is nonnegative with row sums of at most 1.
pub struct Uniformized<'a, S: Stepping> {
    context: &'a Context<'a>,
    kernel: S::Kernel,
    size: usize,
    entries: usize,
    rate: Float,
    /// Bounds the relative error that one product by `P` adds to a nonnegative vector.
    step_error: Upper,
}

/// What a pass over a phase starts from, and what it must deliver.
pub struct Request<'a, S> {
    /// The values at the end of the phase.
    pub last: Option<&'a [S]>,
    /// What each node collects for each unit of time.
    pub inflow: Option<&'a [S]>,
    /// The nodes whose values are wanted; all if absent.
    pub watch: Option<&'a [u32]>,
    /// The absolute error that may be left.
    pub negligible: &'a Upper,
}

impl<'a, S: Stepping> Uniformized<'a, S> {
    /// `rates` are the plan's, from `Scalar::precisely`.
    pub fn new(graph: &Graph, rates: &[Float], context: &'a Context<'a>) -> Result<Self, Stop> {
        let bits = context.bits;
        memory::require(
            graph.len() * 8 * context.scalar_bytes::<S>() + 6 * graph.edges().len(),
            "uniformize the chain",
        )?;
        let leaving = |node: u32| {
            graph
                .row(node)
                .iter()
                .filter(move |edge| edge.target != node)
                .map(|edge| edge.rate as usize)
        };
        let rounded: Vec<S> = rates.iter().map(|rate| S::from_float(rate, bits)).collect();
        let exit = |node| leaving(node).fold(S::zero(bits), |sum, rate| sum.plus(&rounded[rate]));
        let fastest = (0..graph.len() as u32)
            .map(exit)
            .fold(S::zero(bits), |most, exit| if exit > most { exit } else { most })
            .to_float();
        let rate = if fastest.is_zero() {
            Float::with_val(24, 1)
        } else {
            Float::with_val(24, fastest * MARGIN)
        };
        // The diagonal cancels, so each share is split into a multiple of 2^-40, whose sums are exact, and a small rest.
        let split = |own: &Float| {
            let share = own.clone() / &rate;
            let coarse = (share.clone() << 40u32).floor() >> 40u32;
            (S::from_float(&share, bits), (coarse.to_f64(), S::from_float(&(share - coarse), bits)))
        };
        let (coefficients, parts): (Vec<S>, Vec<(f64, S)>) = rates.iter().map(split).unzip();
        let diagonal = |node| {
            let (coarse, rest) = leaving(node)
                .fold((1.0, S::zero(bits)), |(coarse, rest), rate| {
                    (coarse - parts[rate].0, rest.plus(&parts[rate].1))
                });
            S::from_f64(coarse, bits).minus(&rest)
        };
        let rows =
            Rows { graph, coefficients, diagonal: (0..graph.len() as u32).map(diagonal).collect() };
        let degree = graph.degree() as u64;
        // An entry has two roundings and the error of the rests; then come a product and the sums.
        let step_error = S::unit(bits) * (degree + 5 + (((degree + 1) * degree) >> 34));
        let kernel = S::Kernel::new(rows, context.instructions);
        Ok(Uniformized {
            context,
            kernel,
            size: graph.len(),
            entries: graph.len() + graph.edges().len(),
            rate,
            step_error,
        })
    }

    /// Encloses `exp(At) last + integral of exp(As) inflow over [0, t]` at the watched nodes, for each duration `t`.
    /// The bounds hold for nonnegative inputs; for others the values are still good guesses.
    pub fn evolve(&self, request: &Request<S>, durations: &[Real]) -> Result<Vec<Approx<S>>, Stop> {
        let bits = self.context.bits;
        let mean = |duration| {
            let mean = &Interval::of_real(poisson::working_bits(bits), duration)
                * &Interval::of(64, &self.rate);
            if mean.low > 0 && mean.high.is_finite() {
                Ok(mean)
            } else {
                Err(Stop::unable("a time bound cannot be told from 0"))
            }
        };
        let means = durations.iter().map(mean).collect::<Result<Vec<_>, _>>()?;
        let longest =
            means.iter().fold(Upper::zero(), |most, mean| most.max(&Upper::of(&mean.high)));
        if self.step_error.clone() * &longest > self.context.rounding_allowance {
            return Err(Stop::unable("there are too many steps for this arithmetic"));
        }
        let scale =
            S::from_float(&Float::with_val(bits.max(128) + 32, self.rate.recip_ref()), bits);
        let inflow: Option<Vec<S>> =
            request.inflow.map(|inflow| inflow.iter().map(|value| value.times(&scale)).collect());
        let request = &Request { inflow: inflow.as_deref(), ..*request };
        let step_limit = squaring::cost_in_steps(self, &longest).saturating_mul(means.len() as u64);
        let results = match self.by_steps(request, &means, step_limit)? {
            Some(results) => results,
            None => means
                .iter()
                .map(|mean| squaring::evolve(self, request, mean))
                .collect::<Result<_, _>>()?,
        };
        // Scaling the inflow cost two roundings, and perhaps an underflow at each step.
        results
            .into_iter()
            .map(|result| result.after(&(S::unit(bits) * 2), &(S::tiny() * &longest * 2)))
            .collect()
    }

    /// As [`Self::evolve`], with the inflow and the durations counted in steps. Gives up after `step_limit` steps.
    fn by_steps(
        &self,
        request: &Request<S>,
        means: &[Interval],
        step_limit: u64,
    ) -> Result<Option<Vec<Approx<S>>>, Stop> {
        let Request { last, inflow, watch, negligible } = *request;
        let run = |start, weighting, source| {
            let series = Series { matrix: self, start, source, weighting, watch, negligible };
            attended(self.kernel.threads() - 1, || series.sum(means, step_limit))
        };
        match (last, inflow) {
            (Some(last), Some(inflow)) if means.iter().any(|mean| mean.high > LONG) => {
                let Some(first) = run(last, Weighting::Instant, None)? else { return Ok(None) };
                let add = |(first, second): (Approx<S>, Approx<S>)| Approx {
                    values: first
                        .values
                        .iter()
                        .zip(&second.values)
                        .map(|(a, b)| a.plus(b))
                        .collect(),
                    relative: first.relative.max(&second.relative) + &S::unit(self.context.bits),
                    absolute: first.absolute + &second.absolute + &S::tiny(),
                };
                Ok(run(inflow, Weighting::Accumulated, None)?
                    .map(|second| first.into_iter().zip(second).map(add).collect()))
            }
            (Some(last), source) => run(last, Weighting::Instant, source),
            (None, Some(inflow)) => run(inflow, Weighting::Accumulated, None),
            (None, None) => {
                let zeros = vec![S::zero(self.context.bits); watch.map_or(self.size, <[_]>::len)];
                Ok(Some(vec![Approx::exact(zeros); means.len()]))
            }
        }
    }
}
