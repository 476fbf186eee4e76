//! The random walk whose distribution weights the iterates; see "The walk" in proofs/chebyshev.md.
//!
//! It starts at level 0 and moves at rate 1. With the momentum `m`, a move goes up with probability
//! `1 / (1 + m)` and else down, except that it cannot go below 0. The *free* walk can.

use std::ops::RangeInclusive;

use rug::ops::Pow;
use rug::{Assign, Float};

use crate::engine::interval::Interval;
use crate::engine::scalar::{Scalar, Upper};

/// A momentum is a multiple of `2^-this`, so that it and 1 more are exact in every arithmetic.
pub const MOMENTUM_BITS: u32 = 24;
/// The precision of Chernoff's bounds, whose exponents cancel by at most the bits of the time.
const TAIL_BITS: u32 = 128;
/// Weights are computed with this many bits more than they keep.
const GUARD_BITS: u32 = 64;

/// The walk at the end of a stretch of time.
#[derive(Clone)]
pub struct Walk {
    /// From 0 to 1.
    momentum: f64,
    /// At least 1.
    time: Interval,
}

/// The probabilities of some consecutive levels.
pub struct Weights<S> {
    pub values: Vec<S>,
    /// Before they were rounded to `S`, each was within this of its probability. No other level
    /// has a greater probability.
    pub error: Upper,
}

/// The momentum under which an iterate's oscillations shrink by `exp(-damping)` with each step.
pub fn momentum_for(damping: f64) -> f64 {
    let scale = f64::from(1 << MOMENTUM_BITS);
    ((-2.0 * damping).exp() * scale).floor() / scale
}

/// The point between the two ends at which `is_past` begins to hold, to about nine digits.
fn bisect(mut before: f64, mut past: f64, is_past: impl Fn(f64) -> bool) -> f64 {
    for _ in 0..48 {
        let middle = before.midpoint(past);
        if is_past(middle) {
            past = middle;
        } else {
            before = middle;
        }
    }
    past
}

/// A walk in doubles, for guesses on which nothing rests.
#[derive(Clone, Copy)]
pub struct Sketch {
    /// The expected moves up and down.
    ups: f64,
    downs: f64,
}

impl Sketch {
    pub fn new(momentum: f64, time: f64) -> Sketch {
        let ups = time / (1.0 + momentum);
        Sketch { ups, downs: ups * momentum }
    }

    fn mean(self) -> f64 {
        self.ups - self.downs
    }

    /// The base for which [`Walk::chernoff`] is least at a level.
    fn base(self, level: f64) -> f64 {
        let root = (level * level + 4.0 * self.ups * self.downs).sqrt();
        ((level + root) / (2.0 * self.ups)).max(f64::MIN_POSITIVE)
    }

    fn log_tail(self, level: f64) -> f64 {
        let base = self.base(level);
        (base - 1.0) * (self.ups - self.downs / base) - level * base.ln()
    }

    /// The level that is reached with a probability of about `exp(log_tail)`.
    pub fn highest(self, log_tail: f64) -> u64 {
        let depth = (-log_tail).max(1.0);
        let far = self.mean() + 2.0 * (depth * (self.ups + self.downs)).sqrt() + 2.0 * depth;
        bisect(self.mean(), far, |level| self.log_tail(level) <= -depth).ceil() as u64
    }

    /// The levels outside which each tail is about `exp(log_tail)`.
    pub fn window(self, log_tail: f64) -> RangeInclusive<u64> {
        let lowest = bisect(0.0, self.mean(), |level| self.log_tail(level) > log_tail);
        lowest as u64..=self.highest(log_tail)
    }
}

impl Walk {
    pub fn new(momentum: f64, time: Interval) -> Walk {
        Walk { momentum, time }
    }

    pub fn time(&self) -> Upper {
        Upper::of(&self.time.high)
    }

    pub fn sketch(&self) -> Sketch {
        Sketch::new(self.momentum, self.time.high.to_f64())
    }

    /// `(base - m) / (1 + m)`.
    fn slope(&self, base: f64) -> Interval {
        let number = |value: f64| Interval::of(TAIL_BITS, value);
        &(&number(base) - &number(self.momentum)) / &number(1.0 + self.momentum)
    }

    /// Bounds the mean of `base^(S - level)`, where `S` is the level of the free walk.
    fn chernoff(&self, base: f64, level: u64) -> Upper {
        let x = Interval::of(TAIL_BITS, base);
        let rate = &(&(&x - &Interval::of(TAIL_BITS, 1)) * &self.slope(base)) / &x;
        let rise = &self.time.with_bits(TAIL_BITS) * &rate;
        let exponent = &rise - &(&Interval::of(TAIL_BITS, level) * &x.ln());
        Upper::of(&exponent.with_bits(64).exp().high)
    }

    /// Bounds the probability of being at `level` or above, at the end or at any given moment.
    pub fn reaching(&self, level: u64) -> Upper {
        self.chernoff(self.sketch().base(level as f64).max(1.0), level)
    }

    /// Bounds the probability of ending below `level`.
    fn below(&self, level: u64) -> Upper {
        let Some(top) = level.checked_sub(1) else { return Upper::zero() };
        self.chernoff(self.sketch().base(top as f64).min(1.0), top)
    }

    /// Bounds the expected time at `level`, and that at any one level above it.
    pub fn sojourn(&self, level: u64) -> Upper {
        let Sketch { ups, downs } = self.sketch();
        let is_rising = |log_base: f64| {
            let base = log_base.exp();
            ups * base - downs / base > level as f64 + base / (base - self.momentum)
        };
        // Any base above 1 gives a bound, and this one gives the least.
        let base = bisect(1e-12, 30.0, is_rising).exp().max(1.0 + f64::EPSILON);
        self.chernoff(base, level).over(&self.slope(base).low)
    }

    /// The probabilities of ending at each level of a window; see "The weights" in the proof.
    pub fn weights<S: Scalar>(&self, window: &RangeInclusive<u64>, bits: u32) -> Weights<S> {
        /// A weight is made of three probabilities of the free walk, the last of them a mean.
        const FREE_TERMS: u64 = 3;
        let unit_bits = S::unit(bits).float().get_exp().unwrap_or(0).unsigned_abs();
        let precision = unit_bits + GUARD_BITS;
        let free = self.free_weights(window, precision);
        let free_error = self.free_error(&free, window, precision);
        // What the paths that come down to the next level from above add to its probability.
        let mut returning = Float::new(precision);
        let mut weight = Float::new(precision);
        let mut values = Vec::with_capacity(free.len());
        for own in free.iter().rev() {
            // `returning` is `G(k)`, and `weight` holds `G(k + 1)`.
            weight = &returning - weight;
            weight += own;
            values.push(S::from_float(&weight, bits));
            weight.assign(&returning);
            returning += own;
            returning *= self.momentum;
        }
        values.reverse();
        let error = free_error * FREE_TERMS + &summing_error(free.len(), precision);
        Weights { values, error: error.max(&self.below(*window.start())) }
    }

    /// Guesses the probabilities of the free walk by Miller's recurrence, from the top down.
    fn free_weights(&self, window: &RangeInclusive<u64>, precision: u32) -> Vec<Float> {
        let ups = Float::with_val(precision, &self.time.low / (1.0 + self.momentum));
        let downs = ups.clone() * self.momentum;
        let mut weights = vec![Float::new(precision), Float::with_val(precision, 1)];
        for level in (window.start() + 1..=*window.end()).rev() {
            let mut lower = weights[weights.len() - 1].clone() * level;
            lower += &downs * &weights[weights.len() - 2];
            weights.push(lower / &ups);
        }
        weights.reverse();
        weights.pop();
        // The level `-k` has `m^k` times the probability of the level `k`.
        let mut mirror = Float::with_val(precision, self.momentum).pow(*window.start());
        let mut total = Float::new(precision);
        for (weight, level) in weights.iter().zip(window.clone()) {
            total += weight;
            if level > 0 {
                total += weight * &mirror;
            }
            mirror *= self.momentum;
        }
        for weight in &mut weights {
            *weight /= &total;
        }
        weights
    }

    /// Bounds the error of each of [`Self::free_weights`], and any probability outside them, by
    /// how far they are from satisfying the recurrence.
    fn free_error(&self, free: &[Float], window: &RangeInclusive<u64>, precision: u32) -> Upper {
        /// Two in the expected moves down, a product, a sum, two quotients and two to spare.
        const ROUNDINGS: u64 = 8;
        /// At least `2 pi`: the residuals at `k` and `-k` are integrated over half a circle.
        const HALF_CIRCLES: u64 = 7;
        let time = self.time();
        let rounding = Upper::power_of_two(-(precision as i32)) * ROUNDINGS * &time;
        let mut residual = rounding + &Upper::of(&self.time.width());
        residual = residual + &(Upper::of(&free[free.len() - 1]) * &time);
        if *window.start() > 0 {
            let rates = time + &(Upper::power_of_two(0) * *window.start());
            for edge in free.iter().take(2) {
                residual = residual + &(Upper::of(edge) * &rates);
            }
        }
        residual * HALF_CIRCLES + &summing_error(free.len(), precision)
    }
}

/// Bounds the rounding of a running sum of so many probabilities, with a running power beside it.
fn summing_error(terms: usize, precision: u32) -> Upper {
    /// Two sums and a product, and as many again for the terms of higher order.
    const PER_TERM: u64 = 6;
    Upper::power_of_two(-(precision as i32)) * (PER_TERM * (terms as u64 + 1))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// With no momentum the free walk is a Poisson process. A window that starts at its mean
    /// leaves out half the mass, so the guesses are about twice too large.
    #[test]
    fn a_window_that_starts_late_is_charged_for_its_lower_end() {
        let walk = Walk::new(0.0, Interval::of(200, 16));
        let window = 16..=120;
        let free = walk.free_weights(&window, 120);
        let truth = (1..=16).fold((-16f64).exp(), |weight, level| weight * 16.0 / f64::from(level));
        assert!(free[0].to_f64() - truth <= *walk.free_error(&free, &window, 120).float());
    }
}
