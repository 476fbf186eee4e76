//! The two halves of a search, which can run side by side: finding transitions, and numbering their targets.

use super::layout::Layout;
use super::memo::Memo;
use super::moves::Successors;
use super::store::Store;
use crate::basics::error::Result;
use crate::basics::graph::{Edge, Graph};
use crate::front::model::Expr;

/// A batch ends once it has this many transitions.
pub const BATCH: usize = 16_384;

/// The transitions of some consecutive states, whose targets have no numbers yet.
#[derive(Default)]
pub struct Batch {
    targets: Vec<u64>,
    pub rates: Vec<u32>,
    /// Where those of each state end.
    pub ends: Vec<usize>,
}

/// Finds the transitions of the states that are to be explored.
pub struct Expander<'a> {
    pub successors: Successors<'a>,
    pub layout: &'a Layout,
    pub settled: Option<(&'a Expr, Memo)>,
}

impl Expander<'_> {
    /// Fills `batch` from the first of `states` on.
    pub fn fill(&mut self, batch: &mut Batch, states: &[u64]) -> Result<()> {
        // A constant width lets the compiler drop the loops over words.
        match self.layout.words {
            1 => self.fill_with_width(batch, states, 1),
            2 => self.fill_with_width(batch, states, 2),
            width => self.fill_with_width(batch, states, width),
        }
    }

    #[inline(always)]
    fn fill_with_width(&mut self, batch: &mut Batch, states: &[u64], width: usize) -> Result<()> {
        let mut values = vec![0; self.layout.fields.len()];
        for state in states.chunks_exact(width) {
            let is_settled = match &mut self.settled {
                // A fault in the condition is reported when the property itself is evaluated.
                Some((condition, memo)) => {
                    memo.get_or_compute(state, || {
                        self.layout.unpack(state, &mut values);
                        Ok(condition.holds(&values).unwrap_or(false).into())
                    })? != 0
                }
                None => false,
            };
            if !is_settled {
                self.successors.expand(state, width, &mut batch.targets, &mut batch.rates)?;
            }
            batch.ends.push(batch.rates.len());
            if batch.rates.len() >= BATCH {
                break;
            }
        }
        Ok(())
    }
}

impl Batch {
    /// Numbers the targets, and moves the rows to `graph`.
    pub fn empty_into(&mut self, graph: &mut Graph, store: &mut Store, width: usize) {
        let mut numbers = Vec::with_capacity(self.rates.len());
        for targets in self.targets.chunks(2048 * width) {
            match width {
                1 => store.number_all(targets, 1, &mut numbers),
                2 => store.number_all(targets, 2, &mut numbers),
                width => store.number_all(targets, width, &mut numbers),
            }
        }
        let mut start = 0;
        for end in self.ends.drain(..) {
            let row = numbers[start..end].iter().zip(&self.rates[start..end]);
            graph.push_row(row.map(|(&target, &rate)| Edge { target, rate }));
            start = end;
        }
        self.targets.clear();
        self.rates.clear();
    }
}
