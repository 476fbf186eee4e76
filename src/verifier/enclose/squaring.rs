//! The rule for timed phases that have few nodes and very many steps.

use malachite::Natural;

use super::replay::Replay;
use super::timed::{Ends, TimedPhase};
use super::{Enclosure, Exits, Grid, all_nodes, select};
use crate::verifier::format::Stepping;
use crate::verifier::number::{FLOOR, greatest, reserve, units};
use crate::verifier::rule::{Checked, Rule};

/// **Squaring.** Replays `2^-squarings` of the phase on each unit vector, and composes that map
/// with itself.
pub fn enclose(
    timed: &TimedPhase,
    stepping: &Stepping,
    ends: Ends,
    wanted: &[u32],
) -> Checked<Enclosure> {
    let squarings = stepping.squarings;
    Rule::Squaring
        .require(squarings < timed.grid.bits, || "it squares more often than it has bits")?;
    let mut stretch = Stretch::replayed(&timed.part(squarings)?, stepping, ends.exits)?;
    for _ in 0..squarings {
        stretch = stretch.squared()?;
    }
    let values = stretch.apply(ends.last);
    Ok(Enclosure { lows: select(&values.lows, wanted), width: values.width })
}

/// The map `v -> Ev + c` of a stretch of time, rounded down. The true `E` has rows that sum to at
/// most 1.
struct Stretch<'a> {
    grid: Grid<'a>,
    columns: Vec<Vec<Natural>>,
    /// The most by which the entries of one row of `E` are short, in all.
    deficit: Natural,
    constant: Enclosure,
}

impl<'a> Stretch<'a> {
    fn replayed(timed: &TimedPhase<'a>, stepping: &Stepping, exits: &Exits) -> Checked<Self> {
        let grid = timed.grid;
        let size = timed.phase.graph.len();
        reserve(size.saturating_mul(size), grid.bits)?;
        let replay = Replay::new(timed, exits.greatest().max(grid.one()), stepping)?;
        let nodes = all_nodes(size);
        let zeros = vec![units(0); size];
        let mut columns = Vec::with_capacity(size);
        for node in 0..size {
            let mut unit_vector = zeros.clone();
            unit_vector[node] = grid.one();
            columns.push(replay.run(&unit_vector, None, &nodes)?);
        }
        let deficit = &replay.width * Natural::from(size);
        let lows = replay.run(&zeros, Some(exits), &nodes)?;
        Ok(Stretch { grid, columns, deficit, constant: Enclosure { lows, width: replay.width } })
    }

    /// The stretch of twice the length: `v -> EEv + (Ec + c)`.
    fn squared(&self) -> Checked<Self> {
        let mut columns = Vec::with_capacity(self.columns.len());
        for column in &self.columns {
            self.grid.budget.check()?;
            columns.push(self.times(column));
        }
        // Each factor brings its deficit, and each entry of a row is rounded.
        let deficit = &self.deficit + &self.deficit + Natural::from(columns.len()) * units(FLOOR);
        let mut constant = self.apply(&self.constant.lows);
        constant.width += &self.constant.width;
        Ok(Stretch { grid: self.grid, columns, deficit, constant })
    }

    /// `Ev`, with each entry rounded down once.
    fn times(&self, vector: &[Natural]) -> Vec<Natural> {
        let entry = |row: usize| {
            self.columns.iter().zip(vector).map(|(column, v)| &column[row] * v).sum::<Natural>()
        };
        (0..vector.len()).map(|row| entry(row) >> self.grid.bits).collect()
    }

    /// Encloses `Ev + c`.
    fn apply(&self, vector: &[Natural]) -> Enclosure {
        let product = self.times(vector);
        let lows = product.into_iter().zip(&self.constant.lows).map(|(a, b)| a + b).collect();
        let from_deficit = ((&self.deficit * greatest(vector)) >> self.grid.bits) + units(FLOOR);
        let from_product = units(FLOOR);
        Enclosure { lows, width: &self.constant.width + from_deficit + from_product }
    }
}
