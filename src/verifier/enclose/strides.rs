//! The rule for timed phases that are too long to hold their Poisson weights, and that end early.

use malachite::Natural;
use malachite::base::num::logic::traits::SignificantBits;

use super::extrapolation::Extrapolation;
use super::poisson::Poisson;
use super::replay::{ONE_WORD, Replay};
use super::{Exits, Grid};
use crate::basics::number::Real;
use crate::front::plan::Phase;
use crate::verifier::format::Stepping;
use crate::verifier::number::{admitted, halved};
use crate::verifier::rule::{Checked, Rule};

/// **Strides.** Replays equal parts of a phase one after the other. Each is the same map `v -> Ev + c`, with `E >= 0`
/// and row sums of at most 1, so the results can be extrapolated as the iterates of a replay are.
pub struct Strides<'a> {
    replay: Replay<'a>,
    count: u64,
    tolerance: Natural,
    /// No value passes this.
    pub top: Natural,
    /// The most by which the results of [`Strides::run`] are short.
    pub width: Natural,
}

impl<'a> Strides<'a> {
    /// As [`Replay::new`].
    pub fn new(
        grid: Grid<'a>,
        phase: &'a Phase,
        duration: &Real,
        ceiling: Natural,
        way: Stepping,
    ) -> Checked<Self> {
        Rule::Strides
            .require(way.strides < 62 && way.squarings == 0, || "they are too many, or squared")?;
        let part = halved(duration, way.strides)?;
        let replay = |ceiling: &Natural| {
            Replay::new(grid, phase, &part, ceiling.clone(), Stepping { tolerance: None, ..way })
        };
        let top = ((replay(&ceiling)?.top - &ceiling) << way.strides) + ceiling;
        let places = admitted(way.tolerance.unwrap_or(0))? + top.significant_bits();
        let (replay, tolerance) = (replay(&top)?, (Natural::from(1u8) << places) >> way.digits);
        let width = (&replay.width << way.strides) + (&tolerance << 1u8);
        Ok(Strides { replay, count: 1 << way.strides, tolerance, top, width })
    }

    /// Lower bounds on the values of the `wanted` nodes.
    pub fn run(&self, last: Vec<Natural>, exits: &Exits, wanted: &[u32]) -> Checked<Vec<Natural>> {
        let (all, digits) =
            (Vec::from_iter(0..last.len() as u32), self.top.significant_bits().max(ONE_WORD));
        let poisson = &Poisson { first: self.count, weights: vec![Natural::from(1u8) << digits] };
        let early = Extrapolation {
            poisson,
            digits,
            loss: self.replay.width.clone(),
            tolerance: &self.tolerance,
        };
        let mut recent = [Vec::new(), Vec::new(), last];
        for done in 1..=self.count {
            recent.rotate_left(1);
            recent[2] = self.replay.run(&recent[1], Some(exits), &all)?;
            if let Some(lows) =
                done.checked_sub(2).and_then(|first| early.finish(first, &recent, wanted))
            {
                return Ok(lows);
            }
        }
        Ok(wanted.iter().map(|node| recent[2][*node as usize].clone()).collect())
    }
}
