//! The Poisson-weighted sum of the iterates of a uniformized matrix, with a proved early stop.

use rug::Float;

use super::kernel::{Kernel, PAD, Padded, Stepping};
use super::{Uniformized, poisson};
use crate::basics::budget::Stop;
use crate::basics::memory;
use crate::engine::interval::{Interval, down};
use crate::engine::scalar::{Approx, Upper, magnitude};

#[derive(Clone, Copy, PartialEq)]
pub enum Weighting {
    /// Iterate `k` counts `P(N = k)`: the value at the end of the phase.
    Instant,
    /// Iterate `k` counts `P(N > k)`: the integral over the phase, in steps.
    Accumulated,
}

/// The iterates `x_0 = start`, `x_(k+1) = P x_k + source`. A source goes with [`Weighting::Instant`] only.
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
    window: (u64, u64),
    /// How far the window may grow if the sum turns out small.
    limit: u64,
    /// Those from the next step on that have been computed, the next one last.
    weights: Vec<S>,
    sum: Approx<S>,
    done: bool,
}

/// `low * w - slack <= P w <= high * w + slack`, entry by entry, for the current iterate `w`.
struct Ratios {
    low: Float,
    high: Float,
    slack: Upper,
}

/// Up to this many watched nodes are followed through the steps of a stride.
const FEW_NODES: usize = 64;
const FIRST_TRIAL: u64 = 16;
/// With few watched nodes, a window may grow until its tail is smaller by the exponential of this.
const RESERVE: f64 = 300.0;

/// Adds `weight` times the watched entries of `iterate`, or all of them.
fn add_multiple<S: Stepping>(sum: &mut [S], weight: &S, iterate: &[S], watch: Option<&[u32]>) {
    match watch {
        Some(nodes) => sum
            .iter_mut()
            .zip(nodes)
            .for_each(|(sum, node)| sum.add_product(weight, &iterate[*node as usize])),
        None => sum.iter_mut().zip(iterate).for_each(|(sum, value)| sum.add_product(weight, value)),
    }
}

impl<S> Horizon<'_, S> {
    /// From this step on, too little is left to save by stopping early.
    fn trials_end(&self) -> u64 {
        self.window.0.max(self.mean.low.to_f64() as u64 / 2)
    }
}

impl<S: Stepping> Series<'_, S> {
    /// Encloses the sum for each mean, unless that takes more than `step_limit` steps.
    pub fn sum(&self, means: &[Interval], step_limit: u64) -> Result<Option<Vec<Approx<S>>>, Stop> {
        let context = self.matrix.context;
        let bits = context.bits;
        let padded = |values: &[S]| Padded::new(values, bits);
        let (mut vectors, source) =
            ([padded(self.start), padded(self.start)], self.source.map(padded));
        let start = Upper::of(&magnitude(self.start, bits)?);
        let growth = Upper::of(&magnitude(self.source.unwrap_or(&[]), bits)?);
        let (level, growth) = if self.weighting == Weighting::Instant {
            (start, growth)
        } else {
            (Upper::zero(), start)
        };
        // Bounds every iterate up to step k, or for an integral, the sum of all of them.
        let ceiling = |steps: &Upper| {
            growth.clone() * &(steps.clone() + &Upper::power_of_two(0)) * 2 + &level
        };
        let few = self.watch.filter(|nodes| nodes.len() <= FEW_NODES);
        let horizon = |mean| {
            let mean: &Interval = mean;
            let log_tail = self.negligible.ln()
                - ceiling(&(Upper::of(&mean.high) * 2 + &Upper::power_of_two(6))).ln();
            let sum =
                Approx::exact(vec![S::zero(bits); self.watch.map_or(self.start.len(), <[_]>::len)]);
            let log_tail = log_tail.min(-4.0);
            let (mut first, limit) =
                poisson::window(mean, if few.is_some() { log_tail - RESERVE } else { log_tail });
            if self.weighting == Weighting::Accumulated {
                // Before the window a weight is taken as 1, which is a relative error, however small the value is.
                first = first.max(poisson::window(mean, S::unit(bits).ln()).0);
            }
            Horizon {
                mean,
                window: (first, poisson::window(mean, log_tail).1),
                limit,
                weights: Vec::new(),
                sum,
                done: false,
            }
        };
        let mut horizons: Vec<Horizon<S>> = means.iter().map(horizon).collect();
        // Enough steps to hide the cost of looking up, and few enough to notice an interrupt.
        let work = self.matrix.entries * context.scalar_bytes::<S>().pow(2) / 64 + 50;
        let longest_stride = (50_000_000 / work).clamp(if bits == 0 { 32 } else { 1 }, 4096) as u64;
        let absorb = |horizons: &mut [Horizon<S>], step: u64, iterate: &[S], watch| {
            horizons.iter_mut().filter(|horizon| !horizon.done).try_for_each(|horizon| {
                self.add_iterate(horizon, step, iterate, watch)?;
                if step == horizon.window.1 {
                    self.close_or_extend(horizon, step, &ceiling(&(Upper::power_of_two(0) * step)));
                }
                Ok::<_, Stop>(())
            })
        };
        let (mut step, mut next_trial) = (0, if source.is_none() { FIRST_TRIAL } else { u64::MAX });
        loop {
            if step == next_trial {
                next_trial += (step / 12).max(step.min(128));
                let [current, next] = &mut vectors;
                self.matrix.kernel.step(current, next, None);
                self.try_to_stop(
                    &mut horizons,
                    step,
                    &current[PAD..],
                    &next[PAD..],
                    &ceiling(&(Upper::power_of_two(0) * step)),
                );
            }
            absorb(&mut horizons, step, &vectors[0][PAD..], self.watch)?;
            let open = || horizons.iter().filter(|horizon| !horizon.done);
            let Some(end) = open().map(|horizon| horizon.window.1).max() else { break };
            if step > step_limit && open().any(|horizon| step < horizon.trials_end()) {
                return Ok(None);
            }
            if open().all(|horizon| step >= horizon.trials_end()) {
                next_trial = u64::MAX;
            }
            context.budget.report("uniformizing", Some(step as f64 / end as f64))?;
            // The iterates within a stride are seen only at a few nodes, so with more, they must carry no weight.
            let weightless = open()
                .map(|horizon| horizon.window.0)
                .min()
                .filter(|_| self.weighting == Weighting::Instant);
            let goal = if few.is_some() { end } else { weightless.unwrap_or(0).max(step + 1) };
            let stride = goal.min(next_trial).min(step + longest_stride) - step;
            let trail = self.matrix.kernel.advance(
                &mut vectors,
                source.as_deref(),
                stride as usize,
                few.unwrap_or(&[]),
            );
            for (index, passed) in (step + 1..step + stride).enumerate() {
                few.map_or(Ok(()), |nodes| {
                    absorb(
                        &mut horizons,
                        passed,
                        &trail[index * nodes.len()..][..nodes.len()],
                        None,
                    )
                })?;
            }
            step += stride;
        }
        let finish = |horizon: Horizon<S>| {
            // Each step may lose `tiny` from each iterate and each weight, and at most `steps` iterates are summed.
            let steps =
                Upper::of(&horizon.mean.high) + &(Upper::power_of_two(0) * (horizon.window.1 + 1));
            let underflow = S::tiny() * &steps * &(steps.clone() + &ceiling(&steps)) * 4;
            magnitude(&horizon.sum.values, bits)?;
            horizon.sum.after(&Upper::zero(), &underflow)
        };
        horizons.into_iter().map(finish).collect::<Result<_, _>>().map(Some)
    }

    fn add_iterate(
        &self,
        horizon: &mut Horizon<S>,
        step: u64,
        iterate: &[S],
        watch: Option<&[u32]>,
    ) -> Result<(), Stop> {
        let (bits, accumulated) =
            (self.matrix.context.bits, self.weighting == Weighting::Accumulated);
        if step >= horizon.window.0 && horizon.weights.is_empty() {
            // An early stop may make most of a long window needless, but an integral's weights are summed from its end.
            let last = if accumulated {
                horizon.limit
            } else {
                horizon.limit.min(2 * step.min(1 << 14) + step + 64)
            };
            memory::require(
                ((last - step) as usize).saturating_mul(128 + bits as usize / 4),
                "hold the Poisson weights",
            )?;
            horizon.weights = poisson::weights(horizon.mean, (step, last), accumulated, bits);
            horizon.weights.reverse();
        }
        if let Some(weight) =
            horizon.weights.pop().or_else(|| accumulated.then(|| S::from_f64(1.0, bits)))
        {
            add_multiple(&mut horizon.sum.values, &weight, iterate, watch);
        }
        Ok(())
    }

    /// At the end of the window: a few more steps cost less than another pass, should the tail be large beside the sum.
    fn close_or_extend(&self, horizon: &mut Horizon<S>, step: u64, ceiling: &Upper) {
        let tail = poisson::from(horizon.mean, step) * ceiling * 16;
        if step < horizon.limit
            && horizon
                .sum
                .values
                .iter()
                .any(|sum| Upper::of(sum) * &self.matrix.context.tolerance < tail)
        {
            horizon.window.1 = horizon.limit.min(step + 4 + step.isqrt());
        } else {
            self.close(horizon, step, ceiling, Upper::zero());
        }
    }

    /// Charges the rounding of the products and weighted additions up to `step`, the tails, and `slack`.
    /// `ceiling` bounds the iterates so far, or for an integral, their sum.
    fn close(&self, horizon: &mut Horizon<S>, step: u64, ceiling: &Upper, slack: Upper) {
        let (unit, (first, last)) = (S::unit(self.matrix.context.bits), horizon.window);
        let rounding = (self.matrix.step_error.clone() + &unit) * step + &(unit * 4);
        let left = poisson::below(horizon.mean, first.min(step));
        let right = if step >= first { poisson::from(horizon.mean, last) } else { Upper::zero() };
        let (relative, tails) = if self.weighting == Weighting::Accumulated {
            (left * 2, right)
        } else {
            (Upper::zero(), left + &right)
        };
        horizon.sum.relative = rounding + &relative + &horizon.sum.relative;
        horizon.sum.absolute = (tails * ceiling + &slack) * 2;
        horizon.done = true;
    }

    /// Finishes each sum whose window is still ahead and whose remaining iterates two geometric series pin down.
    ///
    /// As `P >= 0` has row sums of at most 1, the ratios give `low^j w - s <= P^j w <= high^j w + s` for every `j`,
    /// where `s` is `slack` times `1 + high + ... + high^(j-1)`.
    fn try_to_stop(
        &self,
        horizons: &mut [Horizon<S>],
        step: u64,
        current: &[S],
        next: &[S],
        ceiling: &Upper,
    ) {
        let (context, accumulated) =
            (self.matrix.context, self.weighting == Weighting::Accumulated);
        let mut ahead: Vec<_> = horizons
            .iter_mut()
            .filter(|horizon| !horizon.done && step < horizon.trials_end())
            .collect();
        let Some(longest) =
            ahead.iter().map(|horizon| Upper::of(&horizon.mean.high)).reduce(|a, b| a.max(&b))
        else {
            return;
        };
        let spread = |mean: Upper| {
            let steps = mean + &Upper::power_of_two(0);
            if accumulated { steps.clone() * &steps * 8 } else { steps * 8 }
        };
        let Some(ratios) =
            self.ratios(current, next, &self.negligible.over(spread(longest).float()))
        else {
            return;
        };
        for horizon in &mut ahead {
            let (mean, size) = (horizon.mean, Upper::of(&horizon.mean.high));
            let tolerance = (self.matrix.step_error.clone() * &size * 16).max(&context.tolerance);
            let gap = Upper::of(&Float::with_val(64, &ratios.high - &ratios.low));
            let is_close = gap.clone() * &size <= tolerance.clone() * 4
                || (accumulated && *gap.float() <= (1u8 - ratios.high.clone()) * tolerance.float());
            if !is_close
                || (&Interval::of(mean.bits(), &ratios.high) * mean).high
                    > down(mean.bits(), &mean.low + 1u8)
                || mean.low < 2
            {
                continue;
            }
            let [low, high] = [&ratios.low, &ratios.high]
                .map(|ratio| poisson::geometric_tail(mean, step, ratio, accumulated));
            let (low, high) = (low.low, high.high);
            let half_width = Upper::of(
                &(&Interval::of(mean.bits(), &high) / &Interval::of(mean.bits(), &low)).ln().high,
            )
            .over(&Float::with_val(2, 2));
            if low <= 0 || half_width > tolerance {
                continue;
            }
            let factor = S::from_float(
                &(Float::with_val(mean.bits(), low.sqrt_ref()) * high.sqrt()),
                context.bits,
            );
            add_multiple(&mut horizon.sum.values, &factor, current, self.watch);
            horizon.sum.relative = half_width;
            self.close(horizon, step, ceiling, ratios.slack.clone() * &spread(size));
        }
    }

    /// Entries below `small` in both iterates go into the slack, where they cannot spoil the ratios.
    fn ratios(&self, current: &[S], next: &[S], small: &Upper) -> Option<Ratios> {
        let bits = self.matrix.context.bits;
        let (zero, small) = (S::zero(bits), S::from_float(small.float(), bits));
        let (mut extremes, hopeless) = (None::<(S, S)>, S::from_f64(1e-3, bits));
        for (before, after) in current.iter().zip(next).take(self.matrix.size) {
            if *before < zero || (*before == zero && *after > small) {
                return None;
            }
            if *before > small || *after > small {
                let ratio = after.over(before);
                if extremes.as_ref().is_some_and(|(low, _)| ratio.minus(low).abs() > hopeless) {
                    return None;
                }
                match &mut extremes {
                    Some((low, _)) if ratio < *low => *low = ratio,
                    Some((_, high)) if ratio > *high => *high = ratio,
                    Some(_) => {}
                    None => extremes = Some((ratio.clone(), ratio)),
                }
            }
        }
        let (low, high) =
            extremes.unwrap_or_else(|| (S::from_f64(1.0, bits), S::from_f64(1.0, bits)));
        if !(low > S::from_f64(0.001, bits) && high.is_tame()) {
            return None;
        }
        let error = self.matrix.step_error.clone() + &(S::unit(bits) * 2);
        let factor = Interval::of(poisson::working_bits(bits), 0).widened(error.float()).exp();
        let ratios = &Interval::new(low.to_float(), high.to_float()) * &factor;
        Some(Ratios {
            low: ratios.low,
            high: ratios.high,
            slack: (Upper::of(&small) + &S::tiny()) * 2,
        })
    }
}

#[cfg(test)]
mod tests;
