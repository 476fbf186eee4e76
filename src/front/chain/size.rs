//! Ends a search that outgrows the limit on states or the memory, or that looks infinite.

use super::Chain;
use super::layout::Layout;
use super::store::Store;
use crate::basics::error::{Error, Result};
use crate::basics::graph::Graph;
use crate::basics::memory;
use crate::front::model::{Model, Variable};

const DEFAULT_STATES: usize = 200_000_000;
/// State numbers leave their top bit free.
const MOST_STATES: usize = (1 << 31) - (1 << 24);
const MOST_TRANSITIONS: usize = Graph::MOST_EDGES / 2;
const EDGE_BYTES: usize = 8;
/// What a state takes besides its packed words: its slots in the store, and its row's offset.
const STATE_BYTES: usize = 16;

/// A model with an `int` variable may well be infinite, and should be told so quickly. Unless the
/// user has set a limit, it is refused once it has so many states, and the variable such a spread.
struct Suspect {
    states: usize,
    spread: i64,
}

const SUSPECTS: [Suspect; 2] =
    [Suspect { states: 1 << 17, spread: 10_000 }, Suspect { states: 1 << 20, spread: 32 }];

/// The least and the greatest value that a variable has taken.
struct Extent<'a> {
    variable: &'a Variable,
    low: i64,
    high: i64,
}

pub struct SizeGuard<'a> {
    model: &'a Model,
    layout: &'a Layout,
    max_states: usize,
    /// The bytes at which to look at the memory next.
    next_audit: usize,
    /// The number of states at which to look at the `int` variables next.
    next_suspicion: usize,
}

impl Chain {
    /// The limit on states, in a chain and in a product, given the user's choice.
    pub fn state_limit(chosen: Option<usize>) -> usize {
        chosen.unwrap_or(DEFAULT_STATES).min(MOST_STATES)
    }
}

impl<'a> SizeGuard<'a> {
    pub fn new(model: &'a Model, layout: &'a Layout, max_states: Option<usize>) -> SizeGuard<'a> {
        let may_be_infinite = model.variables.iter().any(|variable| variable.unbounded);
        let is_wary = may_be_infinite && max_states.is_none();
        SizeGuard {
            model,
            layout,
            max_states: Chain::state_limit(max_states),
            next_audit: 0,
            next_suspicion: if is_wary { SUSPECTS[0].states } else { usize::MAX },
        }
    }

    /// Fails if the search, which has found these states and edges, must not go on.
    pub fn check(&mut self, store: &Store, edges: usize) -> Result<()> {
        let states = store.len;
        if states > self.max_states {
            return Err(self.too_many_states(store, self.max_states));
        }
        if states >= self.next_suspicion {
            let spread = self.widest_unbounded(store).map_or(0, |extent| extent.high - extent.low);
            if SUSPECTS.iter().any(|suspect| states >= suspect.states && spread >= suspect.spread) {
                return Err(self.too_many_states(store, states));
            }
            self.next_suspicion *= 2;
        }
        if edges > MOST_TRANSITIONS {
            let message =
                format!("the model has more than {MOST_TRANSITIONS} transitions, the limit");
            return Err(Error::new(message));
        }
        self.check_memory(states, edges)
    }

    fn check_memory(&mut self, states: usize, edges: usize) -> Result<()> {
        let bytes = EDGE_BYTES * edges + (8 * self.layout.words + STATE_BYTES) * states;
        if bytes < self.next_audit {
            return Ok(());
        }
        self.next_audit = bytes + bytes / 8 + (1 << 20);
        // The arrays may double before the next look, and sorting copies them.
        memory::require(bytes * 3 / 2, &format!("explore beyond {states} states"))
            .map_err(|stop| Error::new(stop).hint("try smaller constants"))
    }

    /// The `int` variable that has spread the most.
    fn widest_unbounded(&self, store: &Store) -> Option<Extent<'a>> {
        let extent = |(index, variable)| {
            let mut extent = Extent { variable, low: i64::MAX, high: i64::MIN };
            for state in store.packed.chunks_exact(self.layout.words) {
                let value = self.layout.read(state, index);
                extent.low = extent.low.min(value);
                extent.high = extent.high.max(value);
            }
            extent
        };
        let unbounded = self.model.variables.iter().enumerate().filter(|(_, own)| own.unbounded);
        unbounded.map(extent).max_by_key(|extent| extent.high - extent.low)
    }

    fn too_many_states(&self, store: &Store, limit: usize) -> Error {
        let Some(Extent { variable, low, high }) = self.widest_unbounded(store) else {
            return Error::new(format!("the model has more than {limit} states, the limit"))
                .hint("`--max-states N` raises it");
        };
        let name = &variable.name;
        let message = format!(
            "the variable `{name}` is unbounded and has taken the values {low} to {high} \
             in the first {limit} states, so the model may be infinite"
        );
        let hint = format!("give `{name}` a range, or raise the limit with `--max-states N`");
        variable.span.error(message).hint(hint)
    }
}
