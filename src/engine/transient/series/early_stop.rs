//! Ends a series once two geometric series pin down the rest of it. Two close iterates prove
//! nothing; see "Stopping early" in proofs/transient.md for what does.

use rug::Float;

use super::progress::Trial;
use super::{Horizon, Series, Weighting, add_multiple};
use crate::engine::interval::{Interval, down};
use crate::engine::scalar::Upper;
use crate::engine::transient::kernel::Stepping;
use crate::engine::transient::poisson;

/// Ratios further apart than this are too far from a stop to be worth collecting.
const HOPELESS_GAP: f64 = 1e-3;
/// An iterate that shrinks faster than this will soon be negligible anyway.
const LEAST_RATIO: f64 = 0.001;

/// An iterate, and its product with the matrix as computed.
pub struct Iterates<'a, S> {
    pub current: &'a [S],
    pub next: &'a [S],
}

/// `low * w - slack <= P w <= high * w + slack`, entry by entry, for the current iterate `w`.
struct Ratios {
    low: Float,
    high: Float,
    slack: Upper,
}

impl<S: Stepping> Series<'_, S> {
    /// Closes each sum whose window is still ahead and whose remaining iterates are pinned down.
    ///
    /// As `P >= 0` has row sums of at most 1, the ratios give
    /// `low^j w - s <= P^j w <= high^j w + s` for every `j`, where `s` is `slack` times
    /// `1 + high + ... + high^(j-1)`. Returns how far the ratios are from closing every sum, if
    /// they are close at all.
    pub(super) fn try_to_stop(
        &self,
        horizons: &mut [Horizon<S>],
        step: u64,
        iterates: &Iterates<S>,
        ceiling: &Upper,
    ) -> Option<Trial> {
        let is_ahead = |horizon: &Horizon<S>| !horizon.is_closed && step < horizon.trials_end();
        let ahead = horizons.iter().filter(|horizon| is_ahead(horizon));
        let means = || ahead.clone().map(|horizon| horizon.mean);
        let longest = means().map(|mean| Upper::of(&mean.high)).reduce(|a, b| a.max(&b))?;
        let gain = means().map(|mean| self.slack_gain(mean)).reduce(|a, b| a.max(&b))?;
        let ratios = self.ratios(iterates, &self.negligible.over(gain.float()))?;
        for horizon in horizons.iter_mut().filter(|horizon| is_ahead(horizon)) {
            let Some(rest) = self.weight_of_rest(horizon.mean, step, &ratios) else { continue };
            let precision = horizon.mean.bits();
            let geometric_mean =
                Float::with_val(precision, rest.low.sqrt_ref()) * rest.high.clone().sqrt();
            let weight = S::from_float(&geometric_mean, self.matrix.context.bits);
            add_multiple(&mut horizon.sum.values, &weight, iterates.current, self.watch);
            horizon.sum.relative = half_log_ratio(&rest, precision);
            let slack = ratios.slack.clone() * &self.slack_gain(horizon.mean);
            self.close(horizon, step, ceiling, slack);
        }
        let gap = Upper::of(&Float::with_val(64, &ratios.high - &ratios.low));
        let needed = self.matrix.context.tolerance.ln() - longest.ln();
        Some(Trial { step, distance: gap.ln() - needed })
    }

    /// Bounds what the rest of the series makes of a slack of 1.
    fn slack_gain(&self, mean: &Interval) -> Upper {
        /// Bounds `E(high^N)` and its like, given that `mean * (high - 1) <= 1` and `mean >= 2`.
        const GROWTH: u64 = 8;
        let steps = Upper::of(&mean.high) + &Upper::power_of_two(0);
        match self.weighting {
            Weighting::Instant => steps * GROWTH,
            Weighting::Accumulated => steps.clone() * &steps * GROWTH,
        }
    }

    /// Encloses the multiple of the current iterate that the rest of the series comes to, if the
    /// lemma applies and the enclosure is narrow enough.
    fn weight_of_rest(&self, mean: &Interval, step: u64, ratios: &Ratios) -> Option<Interval> {
        let is_accumulated = self.weighting == Weighting::Accumulated;
        let steps = Upper::of(&mean.high);
        let rounding = self.matrix.step_error.clone() * &steps * 16;
        let tolerance = rounding.max(&self.matrix.context.tolerance);
        let gap = Upper::of(&Float::with_val(64, &ratios.high - &ratios.low));
        let decay = 1u8 - ratios.high.clone();
        let is_promising = gap.clone() * &steps <= tolerance.clone() * 4
            || (is_accumulated && *gap.float() <= decay * tolerance.float());
        let grown = (&Interval::of(mean.bits(), &ratios.high) * mean).high;
        let lemma_applies = grown <= down(mean.bits(), &mean.low + 1u8) && mean.low >= 2;
        if !is_promising || !lemma_applies {
            return None;
        }
        let tail = |ratio| poisson::geometric_tail(mean, step, ratio, is_accumulated);
        let rest = Interval { low: tail(&ratios.low).low, high: tail(&ratios.high).high };
        (rest.low > 0 && half_log_ratio(&rest, mean.bits()) <= tolerance).then_some(rest)
    }

    /// Entries below `small` in both iterates go into the slack, where they cannot spoil the
    /// ratios.
    fn ratios(&self, iterates: &Iterates<S>, small: &Upper) -> Option<Ratios> {
        /// The quotient, and one to spare.
        const QUOTIENT: u64 = 2;
        /// A small entry and its image may each be off by their size.
        const SMALL_ENTRIES: u64 = 2;
        let bits = self.matrix.context.bits;
        let small = S::from_float(small.float(), bits);
        let [low, high] = self.extreme_ratios(iterates, &small)?;
        if !(low > S::from_f64(LEAST_RATIO, bits) && high.is_tame()) {
            return None;
        }
        let error = self.matrix.step_error.clone() + &(S::unit(bits) * QUOTIENT);
        let factor = Interval::of(poisson::working_bits(bits), 0).widened(error.float()).exp();
        let ratios = &Interval::new(low.to_float(), high.to_float()) * &factor;
        let slack = (Upper::of(&small) + &S::tiny()) * SMALL_ENTRIES;
        Some(Ratios { low: ratios.low, high: ratios.high, slack })
    }

    /// The least and the greatest computed ratio of the next iterate to the current one.
    fn extreme_ratios(&self, iterates: &Iterates<S>, small: &S) -> Option<[S; 2]> {
        let bits = self.matrix.context.bits;
        let zero = S::zero(bits);
        let hopeless = S::from_f64(HOPELESS_GAP, bits);
        let mut extremes = None::<[S; 2]>;
        for (before, after) in iterates.current.iter().zip(iterates.next).take(self.matrix.size) {
            if *before < zero || (*before == zero && after > small) {
                return None;
            }
            if before > small || after > small {
                let ratio = after.over(before);
                match &mut extremes {
                    None => extremes = Some([ratio.clone(), ratio]),
                    Some([low, _]) if ratio.minus(low).abs() > hopeless => return None,
                    Some([low, _]) if ratio < *low => *low = ratio,
                    Some([_, high]) if ratio > *high => *high = ratio,
                    Some(_) => {}
                }
            }
        }
        Some(extremes.unwrap_or_else(|| [S::from_f64(1.0, bits), S::from_f64(1.0, bits)]))
    }
}

/// Bounds the relative error of the geometric mean of a positive interval's ends.
fn half_log_ratio(range: &Interval, bits: u32) -> Upper {
    let ratio = &Interval::of(bits, &range.high) / &Interval::of(bits, &range.low);
    Upper::of(&ratio.ln().high).over(&Float::with_val(2, 2))
}
