//! Timed phases: the methods that solve one, and the choice among them (proofs/transient.md).

mod chebyshev;
mod choice;
pub mod implicit;
mod kernel;
pub mod poisson;
mod request;
mod series;
mod squaring;
mod stiff;
mod truncation;
mod uniformization;

use std::sync::{Arc, OnceLock};

use rug::Float;

pub use chebyshev::Outline;
pub use kernel::Stepping;
pub use request::{Evolved, Method, Request};
pub use truncation::Truncated;
pub use uniformization::Uniformized;

use super::context::Context;
use super::scalar::{Approx, Scalar};
use crate::basics::budget::Stop;
use crate::basics::graph::Graph;
use crate::basics::number::Real;

/// The rates of a plan, in the forms that the methods start from.
pub struct Rates<S> {
    pub exact: Arc<Vec<Real>>,
    /// From `Scalar::precisely`.
    pub precise: Vec<Float>,
    /// Each within a unit.
    pub rounded: Vec<S>,
}

impl<S: Scalar> Rates<S> {
    pub fn new(exact: &Arc<Vec<Real>>, bits: u32) -> Result<Rates<S>, Stop> {
        let precise = exact.iter().map(|rate| S::precisely(rate, bits));
        let precise = precise.collect::<Result<Vec<_>, _>>()?;
        let rounded = precise.iter().map(|rate| S::from_float(rate, bits)).collect();
        Ok(Rates { exact: exact.clone(), precise, rounded })
    }
}

/// The graph of a timed phase, with what its passes share.
pub struct TimedPhase<'a, S: Stepping> {
    graph: &'a Graph,
    rates: &'a Rates<S>,
    context: &'a Context<'a>,
    /// Restarts pass through it many times, so relative digits of one pass are not enough.
    pub is_repeated: bool,
    matrix: OnceLock<Result<Uniformized<'a, S>, Stop>>,
}

impl<'a, S: Stepping> TimedPhase<'a, S> {
    pub fn new(graph: &'a Graph, rates: &'a Rates<S>, context: &'a Context<'a>) -> Self {
        TimedPhase { graph, rates, context, is_repeated: false, matrix: OnceLock::new() }
    }

    fn matrix(&self) -> Result<&Uniformized<'a, S>, Stop> {
        let build = || Uniformized::new(self.graph, &self.rates.precise, self.context);
        self.matrix.get_or_init(build).as_ref().map_err(Stop::clone)
    }

    /// As [`Self::evolve`] for nonnegative inputs, on a small part of the nodes if one is enough.
    pub fn evolve_truncated(
        &self,
        request: &Request<S>,
        durations: &[Real],
    ) -> Result<Option<Truncated<S>>, Stop> {
        let has_needed_all = self.matrix.get().is_some();
        // Restarts need passes that all apply one linear map, to inputs of either sign.
        if has_needed_all || self.is_repeated {
            Ok(None)
        } else {
            truncation::evolve(self, request, durations)
        }
    }

    /// Encloses what is requested for each duration, by the method that promises to be cheapest.
    pub fn evolve(
        &self,
        request: &Request<S>,
        durations: &[Real],
    ) -> Result<Vec<Evolved<S>>, Stop> {
        choice::evolve(self, request, durations)
    }

    /// As [`Self::evolve`], for one duration that must be followed to its end.
    pub fn evolve_to_end(&self, request: &Request<S>, duration: &Real) -> Result<Approx<S>, Stop> {
        self.evolve(request, std::slice::from_ref(duration))?.remove(0).finished()
    }
}
