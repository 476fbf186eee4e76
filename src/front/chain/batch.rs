//! The two halves of a search, which can run side by side: finding transitions, and numbering their
//! targets.

use super::layout::Layout;
use super::memo::Memo;
use super::store::Store;
use super::successors::{Successors, Transitions};
use crate::basics::error::Result;
use crate::basics::graph::{Edge, Graph};
use crate::front::model::{Expr, Model};

/// A batch ends once it has this many transitions.
pub const BATCH: usize = 16_384;
/// So many targets are numbered together, so that their slots stay in the cache.
const NUMBERED_TOGETHER: usize = 2048;

/// The transitions of some consecutive states.
#[derive(Default)]
pub struct Batch {
    found: Transitions,
    /// Where those of each state end.
    ends: Vec<usize>,
}

/// The condition under which a state is not explored.
struct Settled<'a> {
    condition: &'a Expr,
    memo: Memo,
}

/// Finds the transitions of the states that are to be explored.
pub struct Expander<'a> {
    pub successors: Successors<'a>,
    layout: &'a Layout,
    settled: Option<Settled<'a>>,
}

impl<'a> Expander<'a> {
    pub fn new(model: &'a Model, layout: &'a Layout, settled: Option<&'a Expr>) -> Expander<'a> {
        let settled = settled
            .map(|condition| Settled { condition, memo: Memo::new(layout, &condition.support()) });
        Expander { successors: Successors::new(model, layout), layout, settled }
    }

    /// Fills `batch` from the first of the packed `states` on.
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
            if !self.is_settled(state, &mut values)? {
                self.successors.expand(state, width, &mut batch.found)?;
            }
            batch.ends.push(batch.transitions());
            if batch.transitions() >= BATCH {
                break;
            }
        }
        Ok(())
    }

    /// `values` is room for the variables.
    #[inline(always)]
    fn is_settled(&mut self, state: &[u64], values: &mut [i64]) -> Result<bool> {
        let Some(Settled { condition, memo }) = &mut self.settled else { return Ok(false) };
        let holds = memo.get_or_compute(state, || {
            self.layout.unpack(state, values);
            // A fault in the condition is reported when the property itself is evaluated.
            Ok(condition.holds(values).unwrap_or(false).into())
        })?;
        Ok(holds != 0)
    }
}

impl Batch {
    pub fn states(&self) -> usize {
        self.ends.len()
    }

    #[inline(always)]
    pub fn transitions(&self) -> usize {
        self.found.rates.len()
    }

    /// Numbers the targets, and moves the rows to `graph`.
    pub fn empty_into(&mut self, graph: &mut Graph, store: &mut Store, width: usize) {
        let Transitions { targets, rates } = &mut self.found;
        let mut numbers = Vec::with_capacity(rates.len());
        for targets in targets.chunks(NUMBERED_TOGETHER * width) {
            match width {
                1 => store.number_all(targets, 1, &mut numbers),
                2 => store.number_all(targets, 2, &mut numbers),
                width => store.number_all(targets, width, &mut numbers),
            }
        }
        let mut start = 0;
        for end in self.ends.drain(..) {
            let row = numbers[start..end].iter().zip(&rates[start..end]);
            graph.push_row(row.map(|(&target, &rate)| Edge { target, rate }));
            start = end;
        }
        targets.clear();
        rates.clear();
    }
}
