//! The rule for timed phases that have few nodes and very many steps.

use malachite::Natural;

use super::replay::Replay;
use super::{Band, Exits, Grid};
use crate::basics::number::Real;
use crate::front::plan::Phase;
use crate::verifier::format::Stepping;
use crate::verifier::number::{greatest, halved, reserve};
use crate::verifier::rule::{Checked, Rule};

/// The map `v -> Ev + c` of a stretch of time, rounded down. The true `E` has rows that sum to at most 1.
struct Stretch {
    columns: Vec<Vec<Natural>>,
    /// The most that a row of the columns falls short in all.
    deficit: Natural,
    constant: Band,
    bits: u64,
}

impl Stretch {
    /// `Ev`, with each entry rounded down once.
    fn times(&self, vector: &[Natural]) -> Vec<Natural> {
        let entry = |row: usize| {
            self.columns.iter().zip(vector).map(|(column, v)| &column[row] * v).sum::<Natural>()
        };
        (0..vector.len()).map(|row| entry(row) >> self.bits).collect()
    }

    /// Encloses `Ev + c`.
    fn apply(&self, vector: &[Natural]) -> Band {
        let lows =
            self.times(vector).into_iter().zip(&self.constant.lows).map(|(a, b)| a + b).collect();
        Band {
            lows,
            width: &self.constant.width
                + ((&self.deficit * greatest(vector)) >> self.bits)
                + Natural::from(2u8),
        }
    }
}

/// **Squaring.** Replays `2^-squarings` of the phase on each unit vector, and composes that map with itself.
pub fn squaring(
    grid: Grid,
    phase: &Phase,
    duration: &Real,
    stepping: Stepping,
    (last, exits): (&[Natural], &Exits),
    wanted: &[u32],
) -> Checked<Band> {
    let squarings = stepping.squarings;
    Rule::Squaring.require(squarings < grid.bits, || "it squares more often than it has bits")?;
    let (size, part) = (last.len(), halved(duration, squarings)?);
    reserve(size.saturating_mul(size), grid.bits)?;
    let replay = Replay::new(grid, phase, &part, exits.greatest().max(grid.one()), stepping)?;
    let (all, zeros): (Vec<u32>, _) = ((0..size as u32).collect(), vec![Natural::default(); size]);
    let column = |node: usize| {
        let mut unit = zeros.clone();
        unit[node] = grid.one();
        replay.run(&unit, None, &all)
    };
    let mut stretch = Stretch {
        columns: (0..size).map(column).collect::<Checked<_>>()?,
        deficit: &replay.width * Natural::from(size),
        constant: Band {
            lows: replay.run(&zeros, Some(exits), &all)?,
            width: replay.width.clone(),
        },
        bits: grid.bits,
    };
    for _ in 0..squarings {
        let square = |column: &Vec<Natural>| grid.budget.check().map(|()| stretch.times(column));
        let constant = stretch.apply(&stretch.constant.lows);
        stretch = Stretch {
            columns: stretch.columns.iter().map(square).collect::<Result<_, _>>()?,
            deficit: (stretch.deficit << 1u8) + Natural::from(size),
            constant: Band { width: constant.width + stretch.constant.width, ..constant },
            bits: grid.bits,
        };
    }
    let Band { lows, width } = stretch.apply(last);
    Ok(Band { lows: wanted.iter().map(|node| lows[*node as usize].clone()).collect(), width })
}
