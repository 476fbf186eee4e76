//! One timed phase as its rules see it, and the choice among those rules.
//!
//! A rule for timed phases is a module with a function of the shape of [`TimedPhase::enclose`], an
//! optional key in [`Stepping`] that selects it, and a branch in that function.

use malachite::Natural;

use super::{Enclosure, Exits, Grid, chebyshev, defect, replay, squaring, step, strides};
use crate::basics::number::Real;
use crate::front::plan::Phase;
use crate::verifier::format::Stepping;
use crate::verifier::number::{greatest, halved};
use crate::verifier::rule::Checked;

/// A phase, followed for `duration`. That is its own duration, or a part of it.
pub struct TimedPhase<'a> {
    pub grid: Grid<'a>,
    pub phase: &'a Phase,
    pub duration: Real,
}

/// What a run is worth once it is through with a phase. A rule takes these values as exact.
#[derive(Clone, Copy)]
pub struct Ends<'a> {
    /// For each node, the value of being there when the time is up.
    pub last: &'a [Natural],
    pub exits: &'a Exits,
}

impl Ends<'_> {
    pub fn greatest(&self) -> Natural {
        greatest(self.last).max(self.exits.greatest())
    }
}

impl<'a> TimedPhase<'a> {
    /// `None` for the unbounded phase.
    pub fn new(grid: Grid<'a>, phase: &'a Phase) -> Option<Self> {
        Some(TimedPhase { grid, phase, duration: phase.duration.clone()? })
    }

    /// The same stretch of time in another phase.
    pub fn in_phase(&self, phase: &'a Phase) -> Self {
        TimedPhase { grid: self.grid, phase, duration: self.duration.clone() }
    }

    /// One of `2^halvings` equal parts.
    pub fn part(&self, halvings: u64) -> Checked<Self> {
        Ok(TimedPhase { duration: halved(&self.duration, halvings)?, ..*self })
    }

    /// Rates or earnings, each multiplied by the duration.
    pub fn over_duration(&self, rates: &[Real]) -> Checked<Vec<Real>> {
        step::times(rates, &self.duration)
    }

    /// Encloses the values of the `wanted` nodes at the start, by the rule that `stepping` selects.
    pub fn enclose(&self, stepping: &Stepping, ends: Ends, wanted: &[u32]) -> Checked<Enclosure> {
        if stepping.implicit {
            defect::enclose(self, stepping, ends, wanted)
        } else if let Some(pieces) = &stepping.chebyshev {
            chebyshev::enclose(self, stepping, pieces, ends, wanted)
        } else if stepping.strides > 0 {
            strides::enclose(self, stepping, ends, wanted)
        } else if stepping.squarings > 0 {
            squaring::enclose(self, stepping, ends, wanted)
        } else {
            replay::enclose(self, stepping, ends, wanted)
        }
    }
}
