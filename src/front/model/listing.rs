//! What a model has in place of rules and expressions when its file lists the states one by one.

use crate::basics::graph::Graph;
use crate::basics::number::{Real, Table};

/// The transitions of a model whose only variable is the number of the state.
pub struct Listing {
    pub graph: Graph,
    /// The positive rate that the `rate` of an edge refers to, and its action.
    pub rates: Vec<Real>,
    pub actions: Vec<u32>,
}

/// A number for each state of a [`Listing`]. Zeros take no room.
#[derive(PartialEq)]
pub struct Column {
    /// Each state with an index into `values`, sorted.
    entries: Vec<(u32, u32)>,
    values: Vec<Real>,
}

impl Column {
    pub fn new(entries: impl Iterator<Item = (u32, Real)>) -> Column {
        let mut table = Table::default();
        let mut entries: Vec<_> = entries
            .filter(|(_, value)| !value.is_zero())
            .map(|(state, value)| (state, table.index(value)))
            .collect();
        entries.sort_unstable();
        Column { entries, values: table.into_values() }
    }

    pub fn get(&self, state: i64) -> Real {
        let found = self.entries.binary_search_by_key(&state, |(own, _)| i64::from(*own));
        found.map_or(Real::ZERO, |place| self.values[self.entries[place].1 as usize].clone())
    }
}
