//! What every method for a timed phase is asked, and what it gives back.

use std::sync::Arc;

use super::chebyshev::Outline;
use crate::basics::budget::Stop;
use crate::engine::scalar::{Approx, Upper};

/// Asks for `exp(At) last + integral of exp(As) inflow over [0, t]`, where `A` is the phase's
/// sub-generator. The bounds hold for nonnegative inputs; for others the values are good guesses.
pub struct Request<'a, S> {
    /// The values at the end of the phase.
    pub last: Option<&'a [S]>,
    /// What each node collects for each unit of time.
    pub inflow: Option<&'a [S]>,
    /// The nodes whose values are wanted; all if absent.
    pub watch: Option<&'a [u32]>,
    /// The absolute error to aim at, for a method that pays for each digit.
    pub tolerated: &'a Upper,
    /// The absolute error to aim at, for a method that gets further digits almost for nothing.
    pub negligible: &'a Upper,
}

impl<S> Clone for Request<'_, S> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<S> Copy for Request<'_, S> {}

impl<S: Clone> Request<'_, S> {
    /// The watched entries of a vector.
    pub fn watched(&self, values: &[S]) -> Vec<S> {
        match self.watch {
            Some(nodes) => nodes.iter().map(|node| values[*node as usize].clone()).collect(),
            None => values.to_vec(),
        }
    }
}

/// The values of the watched nodes for one duration.
#[derive(Clone)]
pub struct Evolved<S> {
    pub values: Approx<S>,
    /// Why the work ended before the duration was over, if it did. Then `values` encloses only
    /// what a run has collected so far, which is a lower bound.
    pub cut_short: Option<Stop>,
    pub method: Method,
}

/// What solved a phase, with what a certificate needs to follow the same way.
#[derive(Clone, Default)]
pub enum Method {
    #[default]
    Uniformization,
    /// Uniformization that stopped before its first weight.
    EarlyStop,
    Squaring,
    Chebyshev(Arc<Outline>),
    Implicit,
}

impl Method {
    /// Whether its bound is absolute, and each further digit costs about as much as the last.
    pub fn pays_for_digits(&self) -> bool {
        matches!(self, Method::Chebyshev(_) | Method::Implicit)
    }

    pub fn name(&self) -> &'static str {
        match self {
            Method::Uniformization | Method::EarlyStop => "uniformization",
            Method::Squaring => "squaring",
            Method::Chebyshev(_) => "the Chebyshev method",
            Method::Implicit => "implicit steps",
        }
    }
}

impl<S> Evolved<S> {
    pub fn whole(values: Approx<S>) -> Evolved<S> {
        Evolved { values, cut_short: None, method: Method::default() }
    }

    /// The enclosure, for a caller that has no use for a lower bound alone.
    pub fn finished(self) -> Result<Approx<S>, Stop> {
        match self.cut_short {
            Some(stop) => Err(stop),
            None => Ok(self.values),
        }
    }

    /// As [`Approx::after`].
    pub fn after(self, relative: &Upper, absolute: &Upper) -> Result<Evolved<S>, Stop>
    where
        S: crate::engine::scalar::Scalar,
    {
        Ok(Evolved { values: self.values.after(relative, absolute)?, ..self })
    }
}
