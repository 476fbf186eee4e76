//! The Poisson-weighted sum of the iterates of a uniformized matrix.

mod early_stop;
mod progress;
#[cfg(test)]
mod tests;

use progress::Trial;
pub use progress::{GiveUp, Progress};

use super::kernel::{Kernel, PAD, Padded, Stepping};
use super::poisson;
use super::request::{Evolved, Method};
use super::uniformization::Uniformized;
use crate::basics::budget::Stop;
use crate::basics::memory;
use crate::engine::interval::Interval;
use crate::engine::scalar::{Approx, Upper, magnitude};

/// Up to this many watched nodes are followed through the steps of a stride.
const FEW_NODES: usize = 64;
/// The step at which an early stop is first tried.
const FIRST_TRIAL: u64 = 16;
/// With few watched nodes, a window may grow until its tail is smaller by the exponential of this.
const RESERVE: f64 = 300.0;

#[derive(Clone, Copy, PartialEq)]
pub enum Weighting {
    /// Iterate `k` counts `P(N = k)`: the value at the end of the phase.
    Instant,
    /// Iterate `k` counts `P(N > k)`: the integral over the phase, in steps.
    Accumulated,
}

/// The iterates `x_0 = start`, `x_(k+1) = P x_k + source`. A source goes with
/// [`Weighting::Instant`] only.
pub struct Series<'a, S: Stepping> {
    pub matrix: &'a Uniformized<'a, S>,
    pub start: &'a [S],
    pub source: Option<&'a [S]>,
    pub weighting: Weighting,
    pub watch: Option<&'a [u32]>,
    pub negligible: &'a Upper,
}

/// The sum for one duration.
struct Horizon<'a, S> {
    mean: &'a Interval,
    /// The first and the last step that get a Poisson weight.
    first: u64,
    last: u64,
    /// How far `last` may move on if the sum turns out small.
    limit: u64,
    /// Those from the next step on that have been computed, the next one last.
    weights: Vec<S>,
    sum: Approx<S>,
    is_closed: bool,
}

impl<S> Horizon<'_, S> {
    /// From this step on, too little is left to save by stopping early.
    fn trials_end(&self) -> u64 {
        self.first.max(self.mean.low.to_f64() as u64 / 2)
    }
}

/// Bounds the iterates, or for an integral their sum, by a line in the number of steps.
struct Ceiling {
    level: Upper,
    growth: Upper,
}

impl Ceiling {
    fn after(&self, steps: &Upper) -> Upper {
        /// Covers the rounding that the computed iterates have gathered.
        const ROUNDING: u64 = 2;
        self.growth.clone() * &(steps.clone() + &Upper::power_of_two(0)) * ROUNDING + &self.level
    }

    fn at(&self, step: u64) -> Upper {
        self.after(&(Upper::power_of_two(0) * step))
    }
}

/// A series while it is being summed.
struct Summing<'a, S: Stepping> {
    series: &'a Series<'a, S>,
    ceiling: Ceiling,
    horizons: Vec<Horizon<'a, S>>,
    /// The current iterate, and room for the next.
    vectors: [Padded<S>; 2],
    source: Option<Padded<S>>,
    step: u64,
    /// When an early stop is tried next.
    next_trial: u64,
    trials: Vec<Trial>,
}

/// Adds `weight` times the watched entries of `iterate`, or all of them.
fn add_multiple<S: Stepping>(sum: &mut [S], weight: &S, iterate: &[S], watch: Option<&[u32]>) {
    match watch {
        Some(nodes) => {
            for (sum, node) in sum.iter_mut().zip(nodes) {
                sum.add_product(weight, &iterate[*node as usize]);
            }
        }
        None => {
            for (sum, value) in sum.iter_mut().zip(iterate) {
                sum.add_product(weight, value);
            }
        }
    }
}

impl<'a, S: Stepping> Summing<'a, S> {
    fn new(series: &'a Series<'a, S>, means: &'a [Interval]) -> Result<Self, Stop> {
        let padded = |values: &[S]| Padded::new(values, series.matrix.context.bits);
        let ceiling = series.ceiling()?;
        Ok(Summing {
            series,
            horizons: means.iter().map(|mean| series.horizon(mean, &ceiling)).collect(),
            ceiling,
            vectors: [padded(series.start), padded(series.start)],
            source: series.source.map(padded),
            step: 0,
            next_trial: if series.source.is_none() { FIRST_TRIAL } else { u64::MAX },
            trials: Vec::new(),
        })
    }

    fn open(&self) -> impl Iterator<Item = &Horizon<'a, S>> {
        self.horizons.iter().filter(|horizon| !horizon.is_closed)
    }

    /// Whether some sum is still so far from its end that an early stop would pay.
    fn has_far_to_go(&self) -> bool {
        self.open().any(|horizon| self.step < horizon.trials_end())
    }

    fn progress(&self) -> Progress<'_> {
        Progress { step: self.step, trials: self.source.is_none().then_some(&self.trials) }
    }

    fn try_early_stop(&mut self) {
        self.next_trial += (self.step / 12).max(self.step.min(128));
        let [current, next] = &mut self.vectors;
        self.series.matrix.kernel.step(current, next, None);
        let ceiling = self.ceiling.at(self.step);
        let iterates = early_stop::Iterates { current: &current[PAD..], next: &next[PAD..] };
        let trial = self.series.try_to_stop(&mut self.horizons, self.step, &iterates, &ceiling);
        self.trials.extend(trial);
    }

    fn absorb_current(&mut self) -> Result<(), Stop> {
        let iterate = &self.vectors[0][PAD..];
        self.series.absorb(&mut self.horizons, self.step, iterate, self.series.watch, &self.ceiling)
    }

    /// Takes as many steps towards `end` as can pass with no look at the whole iterate.
    fn stride(&mut self, end: u64) -> Result<(), Stop> {
        let series = self.series;
        let few = series.few_watched();
        // Within a stride only a few nodes are seen, so with more, its iterates must weigh nothing.
        let goal = match (few, series.weighting) {
            (Some(_), _) => end,
            (None, Weighting::Instant) => {
                self.open().map(|horizon| horizon.first).min().unwrap_or(0).max(self.step + 1)
            }
            (None, Weighting::Accumulated) => self.step + 1,
        };
        let next = goal.min(self.next_trial).min(self.step + series.matrix.longest_stride());
        let trail = series.matrix.kernel.advance(
            &mut self.vectors,
            self.source.as_deref(),
            (next - self.step) as usize,
            few.unwrap_or(&[]),
        );
        if let Some(nodes) = few {
            for (index, step) in (self.step + 1..next).enumerate() {
                let entries = &trail[index * nodes.len()..][..nodes.len()];
                series.absorb(&mut self.horizons, step, entries, None, &self.ceiling)?;
            }
        }
        self.step = next;
        Ok(())
    }

    /// The sums. One that is still open, because of `stop`, lacks only terms that are not negative.
    fn finish(self, stop: Option<Stop>) -> Result<Vec<Evolved<S>>, Stop> {
        /// Each of the iterates and the weights may lose `tiny` in a step; twice that, for safety.
        const UNDERFLOWS: u64 = 4;
        let mut results = Vec::new();
        for mut horizon in self.horizons {
            let cut_short = stop.clone().filter(|_| !horizon.is_closed);
            if !horizon.is_closed {
                let ceiling = self.ceiling.at(self.step);
                self.series.close(&mut horizon, self.step, &ceiling, Upper::zero());
            }
            let steps =
                Upper::of(&horizon.mean.high) + &(Upper::power_of_two(0) * (horizon.last + 1));
            let summed = steps.clone() + &self.ceiling.after(&steps);
            let underflow = S::tiny() * &steps * &summed * UNDERFLOWS;
            magnitude(&horizon.sum.values, self.series.matrix.context.bits)?;
            let values = horizon.sum.after(&Upper::zero(), &underflow)?;
            let method =
                if self.step < horizon.first { Method::EarlyStop } else { Method::Uniformization };
            results.push(Evolved { values, cut_short, method });
        }
        Ok(results)
    }
}

impl<'a, S: Stepping> Series<'a, S> {
    /// Encloses the sum for each mean. `None` if it was given up.
    pub fn sum(
        &self,
        means: &[Interval],
        give_up: &mut GiveUp,
    ) -> Result<Option<Vec<Evolved<S>>>, Stop> {
        let mut summing = Summing::new(self, means)?;
        loop {
            if summing.step == summing.next_trial {
                summing.try_early_stop();
            }
            summing.absorb_current()?;
            let Some(end) = summing.open().map(|horizon| horizon.last).max() else {
                return summing.finish(None).map(Some);
            };
            if !summing.has_far_to_go() {
                summing.next_trial = u64::MAX;
            } else if give_up(summing.progress()) {
                return Ok(None);
            }
            let progress = Some(summing.step as f64 / end as f64);
            if let Err(stop) = self.matrix.context.budget.report("uniformizing", progress) {
                return summing.finish(Some(stop)).map(Some);
            }
            summing.stride(end)?;
        }
    }

    fn ceiling(&self) -> Result<Ceiling, Stop> {
        let greatest = |values| magnitude(values, self.matrix.context.bits);
        let start = Upper::of(&greatest(self.start)?);
        let source = Upper::of(&greatest(self.source.unwrap_or(&[]))?);
        Ok(match self.weighting {
            Weighting::Instant => Ceiling { level: start, growth: source },
            Weighting::Accumulated => Ceiling { level: Upper::zero(), growth: start },
        })
    }

    fn few_watched(&self) -> Option<&[u32]> {
        self.watch.filter(|nodes| nodes.len() <= FEW_NODES)
    }

    /// Guesses the steps whose weights matter. The tails are bounded afterwards, by `close`.
    fn horizon(&self, mean: &'a Interval, ceiling: &Ceiling) -> Horizon<'a, S> {
        let bits = self.matrix.context.bits;
        let far = Upper::of(&mean.high) * 2 + &Upper::power_of_two(6);
        let log_tail = (self.negligible.ln() - ceiling.after(&far).ln()).min(-4.0);
        let reserve = if self.few_watched().is_some() { RESERVE } else { 0.0 };
        let widest = poisson::window(mean, log_tail - reserve);
        let mut first = widest.0;
        if self.weighting == Weighting::Accumulated {
            // A weight before the window is taken as 1: a relative error, however small the value.
            first = first.max(poisson::window(mean, S::unit(bits).ln()).0);
        }
        let watched = self.watch.map_or(self.start.len(), <[_]>::len);
        Horizon {
            mean,
            first,
            last: poisson::window(mean, log_tail).1,
            limit: widest.1,
            weights: Vec::new(),
            sum: Approx::exact(vec![S::zero(bits); watched]),
            is_closed: false,
        }
    }

    /// Adds an iterate to every open sum, and closes those whose window it ends.
    fn absorb(
        &self,
        horizons: &mut [Horizon<S>],
        step: u64,
        iterate: &[S],
        watch: Option<&[u32]>,
        ceiling: &Ceiling,
    ) -> Result<(), Stop> {
        for horizon in horizons.iter_mut().filter(|horizon| !horizon.is_closed) {
            self.add_iterate(horizon, step, iterate, watch)?;
            if step == horizon.last {
                self.close_or_extend(horizon, step, &ceiling.at(step));
            }
        }
        Ok(())
    }

    fn add_iterate(
        &self,
        horizon: &mut Horizon<S>,
        step: u64,
        iterate: &[S],
        watch: Option<&[u32]>,
    ) -> Result<(), Stop> {
        if step >= horizon.first && horizon.weights.is_empty() {
            self.compute_weights(horizon, step)?;
        }
        let weight = match horizon.weights.pop() {
            Some(weight) => weight,
            None if self.weighting == Weighting::Instant => return Ok(()),
            None => S::from_f64(1.0, self.matrix.context.bits),
        };
        add_multiple(&mut horizon.sum.values, &weight, iterate, watch);
        Ok(())
    }

    /// An early stop may make most of a long window needless, so the weights come a stretch at a
    /// time. Those of an integral are summed from its end, and come all at once.
    fn compute_weights(&self, horizon: &mut Horizon<S>, step: u64) -> Result<(), Stop> {
        let bits = self.matrix.context.bits;
        let is_accumulated = self.weighting == Weighting::Accumulated;
        let stretch = 2 * step.min(1 << 14) + 64;
        let last = if is_accumulated { horizon.limit } else { horizon.limit.min(step + stretch) };
        let bytes = ((last - step) as usize).saturating_mul(128 + bits as usize / 4);
        memory::require(bytes, "hold the Poisson weights")?;
        horizon.weights = poisson::weights(horizon.mean, (step, last), is_accumulated, bits);
        horizon.weights.reverse();
        Ok(())
    }

    /// Should the tail be large beside the sum, a few more steps cost less than another pass.
    fn close_or_extend(&self, horizon: &mut Horizon<S>, step: u64, ceiling: &Upper) {
        let tail = poisson::from(horizon.mean, step) * ceiling * 16;
        let is_small = |sum: &S| Upper::of(sum) * &self.matrix.context.tolerance < tail;
        if step < horizon.limit && horizon.sum.values.iter().any(is_small) {
            horizon.last = horizon.limit.min(step + 4 + step.isqrt());
        } else {
            self.close(horizon, step, ceiling, Upper::zero());
        }
    }

    /// Charges the rounding of the products and weighted additions up to `step`, the tails, and
    /// `slack`. `ceiling` bounds the iterates so far, or for an integral, their sum. See "The
    /// tails" in proofs/transient.md.
    fn close(&self, horizon: &mut Horizon<S>, step: u64, ceiling: &Upper, slack: Upper) {
        const WEIGHT: u64 = 2;
        const PRODUCT: u64 = 1;
        const FIRST_ADDITION: u64 = 1;
        /// `-ln(1 - e) <= 2e` for a left tail `e`, and an integral has two parts in its right tail.
        const TAILS: u64 = 2;
        let unit = S::unit(self.matrix.context.bits);
        let per_step = self.matrix.step_error.clone() + &unit;
        let rounding = per_step * step + &(unit * (WEIGHT + PRODUCT + FIRST_ADDITION));
        let left = poisson::below(horizon.mean, horizon.first.min(step));
        let has_weights = step >= horizon.first;
        let right =
            if has_weights { poisson::from(horizon.mean, horizon.last) } else { Upper::zero() };
        let mut relative = rounding;
        let mut tails = right;
        match self.weighting {
            Weighting::Instant => tails = left + &tails,
            Weighting::Accumulated => relative = relative + &(left * TAILS),
        }
        horizon.sum.relative = relative + &horizon.sum.relative;
        horizon.sum.absolute = (tails * ceiling + &slack) * TAILS;
        horizon.is_closed = true;
    }
}
