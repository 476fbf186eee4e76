//! Lyapunov vectors, which turn a residual into a bound on the error.
//!
//! If `My >= m > 0` and `|b - Mx| <= cm`, then `x` is within `cy` of the solution, entry by entry.

use super::system::{Residual, System, safely};
use crate::basics::budget::Stop;
use crate::engine::scalar::{Scalar, Upper};

/// A `y` with `My > 0`.
pub struct Lyapunov<S> {
    pub values: Vec<S>,
    /// A positive vector below `My`.
    image: Vec<S>,
    /// The greatest entry of `y`.
    pub reach: Upper,
}

impl<S: Scalar> Lyapunov<S> {
    /// Accepts `y` if `My` is proved to be positive, and at least a quarter of `wanted`.
    pub fn check(system: &System<S>, y: &[S], wanted: &[S]) -> Option<Lyapunov<S>> {
        let zero = system.zero();
        let tiny = system.tiny();
        let Residual { values, errors } = system.residual(|_| zero.clone(), y).ok()?;
        // The error is taken twice, which covers the rounding of this sum.
        let below =
            |(value, error): (&S, &S)| zero.minus(&value.plus(&error.plus(&tiny).scaled(1)));
        let image: Vec<S> = values.iter().zip(&errors).map(below).collect();
        let suffices = |(image, wanted): (&S, &S)| *image > tiny && image.scaled(2) >= *wanted;
        if !image.iter().zip(wanted).all(suffices) {
            return None;
        }
        Some(Lyapunov { values: y.to_vec(), image, reach: system.norm(y).ok()? })
    }

    /// A `c` with `|residual| <= c My`, for the true residual.
    pub fn multiple(&self, system: &System<S>, residual: &Residual<S>) -> Result<Upper, Stop> {
        let tiny = system.tiny();
        let quotient = |node: usize| {
            let size = residual.values[node].abs().plus(&residual.errors[node].plus(&tiny));
            size.over(&self.image[node])
        };
        Ok(safely(system.norm_of_quotients(quotient)? + &S::tiny()))
    }

    /// A `k` with `y <= k * size`, where each `size` is positive.
    pub fn reach_in_units(
        &self,
        system: &System<S>,
        size: impl Fn(usize) -> S + Sync + Send,
    ) -> Result<Upper, Stop> {
        let quotient = |node: usize| self.values[node].over(&size(node));
        Ok(safely(system.norm_of_quotients(quotient)? + &S::tiny()))
    }
}
