//! Implicit steps as a method for a [`Request`].

use rug::Float;

use super::TimedPhase;
use super::implicit::{Demand, Problem, Sample, Stepper, moderate};
use super::kernel::Stepping;
use super::request::{Evolved, Method, Request};
use crate::basics::budget::Stop;
use crate::basics::number::Real;
use crate::basics::threads::attended;
use crate::engine::linear::Shifted;
use crate::engine::scalar::{Approx, Scalar, Upper, magnitude};

/// What the cost of a request depends on, if the phase has so many steps at the rate `fastest`.
pub fn demand<S: Scalar>(
    request: &Request<S>,
    steps: &Upper,
    fastest: &Float,
    bits: u32,
) -> Result<Demand, Stop> {
    let greatest = |values: Option<&[S]>| magnitude(values.unwrap_or_default(), bits);
    let per_step = Upper::of(&greatest(request.inflow)?).over(fastest);
    // Mostly the values stay below 1 or grow like the time, and a rough size is enough.
    let collected = (per_step * steps).ln().min(0.0);
    let size = Upper::of(&greatest(request.last)?).ln().max(collected);
    let digits = match moderate(request.tolerated.float()) {
        Some(tolerated) if tolerated > 0.0 => (size - tolerated.ln()) / 2f64.ln(),
        _ => f64::INFINITY,
    };
    Ok(Demand { steps: steps.float().to_f64(), digits })
}

/// `None` if a rate is too large or too small for a guess in doubles.
pub fn solver<'a, S: Stepping>(phase: &TimedPhase<'a, S>) -> Result<Option<Shifted<'a>>, Stop> {
    let rates: Option<Vec<f64>> = phase.rates.precise.iter().map(moderate).collect();
    rates.map(|rates| Shifted::new(phase.graph, &rates, phase.context.budget)).transpose()
}

/// A request that is being answered by implicit steps.
pub struct Stiff<'a, S> {
    stepper: Stepper<'a>,
    request: Request<'a, S>,
    bits: u32,
}

impl<'a, S: Stepping> Stiff<'a, S> {
    /// `fastest` must bound every exit rate.
    pub fn new(
        phase: &'a TimedPhase<S>,
        solver: &'a Shifted,
        request: &Request<'a, S>,
        durations: &'a [Real],
        fastest: &Float,
    ) -> Self {
        let size = phase.graph.len();
        let floats = |values: Option<&[S]>| match values {
            Some(values) => values.iter().map(S::to_float).collect(),
            None => vec![Float::new(1); size],
        };
        /// The digits that are printed are finer than those that are asked for.
        const MARGIN: f64 = 16.0;
        let only_rises = request.last.is_none() && !phase.is_repeated;
        let problem = Problem {
            graph: phase.graph,
            rates: &phase.rates.exact,
            fastest: Upper::of(fastest),
            start: floats(request.last),
            inflow: floats(request.inflow),
            watch: request.watch.map_or_else(|| (0..size as u32).collect(), Vec::from),
            durations,
            tolerated: request.tolerated.clone(),
            relative: if only_rises {
                phase.context.tolerance.float().to_f64() / MARGIN
            } else {
                0.0
            },
        };
        let stepper = Stepper::new(problem, solver, phase.context.budget);
        Stiff { stepper, request: *request, bits: phase.context.bits }
    }

    /// Goes on until the results are there, or the work done in all passes `limit`.
    pub fn advance(&mut self, limit: f64) -> Result<Option<Vec<Evolved<S>>>, Stop> {
        let helpers = self.stepper.threads() - 1;
        match attended(helpers, || self.stepper.advance(limit, None)) {
            Ok(false) => Ok(None),
            Ok(true) => self.results(None).map(Some),
            Err(stop @ (Stop::OutOfTime | Stop::Interrupted)) => self.results(Some(stop)).map(Some),
            Err(stop) => Err(stop),
        }
    }

    /// With no values at its end, a phase is worth more the longer it lasts. So what has been
    /// reached bounds a duration that has not from below.
    fn results(&self, stop: Option<Stop>) -> Result<Vec<Evolved<S>>, Stop> {
        let result = |sample: &Option<Sample>| match sample {
            Some(sample) => Ok(Evolved {
                values: self.rounded(sample)?,
                cut_short: None,
                method: Method::Implicit,
            }),
            None => {
                let mut so_far = self.stepper.so_far();
                if self.request.last.is_some() {
                    so_far.values.fill(Float::new(1));
                }
                Ok(Evolved {
                    values: self.rounded(&so_far)?,
                    cut_short: stop.clone(),
                    method: Method::Implicit,
                })
            }
        };
        self.stepper.samples.iter().map(result).collect()
    }

    /// If no input is negative, no value is, and raising one to 0 only brings it closer.
    fn rounded(&self, sample: &Sample) -> Result<Approx<S>, Stop> {
        let zero = S::zero(self.bits);
        let mut inputs = self.request.last.into_iter().chain(self.request.inflow).flatten();
        let is_nonnegative = inputs.all(|input| *input >= zero);
        let rounded = |value: &Float| match S::from_float(value, self.bits) {
            value if is_nonnegative && value < zero => zero.clone(),
            value => value,
        };
        let values: Vec<S> = sample.values.iter().map(rounded).collect();
        magnitude(&values, self.bits)?;
        Ok(Approx {
            values,
            relative: S::unit(self.bits),
            absolute: sample.error.clone() + &(S::tiny() * 2),
        })
    }
}
