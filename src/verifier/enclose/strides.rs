//! The rule for timed phases that are too long to hold their Poisson weights, and that end early.

use malachite::Natural;
use malachite::base::num::logic::traits::SignificantBits;

use super::extrapolation::Extrapolation;
use super::poisson::Poisson;
use super::replay::Replay;
use super::timed::{Ends, TimedPhase};
use super::word::ONE_WORD;
use super::{Enclosure, all_nodes, select};
use crate::verifier::format::Stepping;
use crate::verifier::number::{admitted, units};
use crate::verifier::rule::{Checked, Rule};

/// There are fewer than 2 to this power, which [`Extrapolation`] relies on.
pub const STRIDES_BITS: u64 = 62;

/// **Strides.** Replays equal parts of a phase one after the other.
pub fn enclose(
    timed: &TimedPhase,
    stepping: &Stepping,
    ends: Ends,
    wanted: &[u32],
) -> Checked<Enclosure> {
    let strides = Strides::new(timed, ends.greatest(), stepping)?;
    Ok(Enclosure { lows: strides.run(ends, wanted)?, width: strides.width })
}

/// Each stride is the same map `v -> Ev + c`, with `E >= 0` and row sums of at most 1. So the
/// results can be extrapolated as the iterates of a replay are.
pub struct Strides<'a> {
    replay: Replay<'a>,
    count: u64,
    /// The most by which an early end may be off.
    tolerance: Natural,
    /// No value passes this.
    pub top: Natural,
    /// The most by which the results are short.
    pub width: Natural,
}

impl<'a> Strides<'a> {
    /// As [`Replay::new`].
    pub fn new(timed: &TimedPhase<'a>, ceiling: Natural, stepping: &Stepping) -> Checked<Self> {
        let Stepping { digits, strides: halvings, .. } = *stepping;
        let is_allowed = halvings < STRIDES_BITS && stepping.squarings == 0;
        Rule::Strides.require(is_allowed, || "they are too many, or squared")?;
        let stride = timed.part(halvings)?;
        let to_the_end = Stepping { digits, ..Stepping::default() };

        let growth = Replay::new(&stride, ceiling.clone(), &to_the_end)?.top - &ceiling;
        let top = ceiling + (growth << halvings);
        let replay = Replay::new(&stride, top.clone(), &to_the_end)?;

        // The evidence counts the tolerance in the units of a word.
        let places = admitted(stepping.tolerance.unwrap_or(0))? + top.significant_bits();
        let tolerance = (units(1) << places) >> digits;
        let early_end = &tolerance << 1u8;
        let width = (&replay.width << halvings) + early_end;
        Ok(Strides { replay, count: 1 << halvings, tolerance, top, width })
    }

    /// Lower bounds on the values of the `wanted` nodes.
    fn run(&self, ends: Ends, wanted: &[u32]) -> Checked<Vec<Natural>> {
        let nodes = all_nodes(ends.last.len());
        let digits = self.top.significant_bits().max(ONE_WORD);
        let all_on_the_last = Poisson { first: self.count, weights: vec![units(1) << digits] };
        let extrapolation = Extrapolation {
            poisson: &all_on_the_last,
            digits,
            loss: &self.replay.width,
            tolerance: &self.tolerance,
        };
        // The last three results, the newest last.
        let mut recent = [Vec::new(), Vec::new(), ends.last.to_vec()];
        for done in 1..=self.count {
            recent.rotate_left(1);
            recent[2] = self.replay.run(&recent[1], Some(ends.exits), &nodes)?;
            if done >= 2
                && let Some(lows) = extrapolation.finish(done - 2, &recent, wanted)
            {
                return Ok(lows);
            }
        }
        Ok(select(&recent[2], wanted))
    }
}
