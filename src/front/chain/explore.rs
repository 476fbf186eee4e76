//! Breadth-first search of the reachable states.

use std::sync::Arc;

use rayon::prelude::*;

use super::batch::{BATCH, Batch, Expander};
use super::layout::Layout;
use super::memo::Memo;
use super::moves::Successors;
use super::store::Store;
use super::{Chain, initial};
use crate::basics::budget::Budget;
use crate::basics::error::{Error, Result};
use crate::basics::graph::Graph;
use crate::basics::memory;
use crate::basics::threads::attended;
use crate::front::model::{Expr, Initial, Model, Variable};

const DEFAULT_STATES: usize = 200_000_000;
/// A model with an `int` variable may well be infinite, and should be told so quickly. Unless the user has set a limit,
/// it is suspect once it has one of these numbers of states, and the variable has spread over that many values.
const SUSPECT: [(usize, i64); 2] = [(1 << 17, 10_000), (1 << 20, 32)];
/// State numbers leave their top bit free.
const MOST_STATES: usize = (1 << 31) - (1 << 24);
/// With fewer transitions in a batch, handing it to another thread costs more than it saves.
const SHARED_BATCH: usize = 256;
/// So many states are explored before a second thread is called.
const LONE_STATES: usize = 8192;

struct Explorer<'a> {
    model: &'a Model,
    layout: &'a Layout,
    store: Store,
    max_states: usize,
    budget: &'a Budget,
    /// The size at which to look at the memory next.
    next_audit: usize,
    /// The number of states at which to look at the `int` variables next.
    next_suspicion: usize,
}

impl Chain {
    /// The limit on states, in a chain and in a product, given the user's choice.
    pub fn state_limit(chosen: Option<usize>) -> usize {
        chosen.unwrap_or(DEFAULT_STATES).min(MOST_STATES)
    }

    /// Builds the chain. The states that satisfy `settled` are kept, but not explored.
    pub fn build(
        model: Arc<Model>,
        settled: Option<&Expr>,
        max_states: Option<usize>,
        budget: &Budget,
    ) -> Result<Chain> {
        let layout = Layout::new(&model.variables);
        let unbounded = model.variables.iter().any(|variable| variable.unbounded);
        let next_suspicion =
            if unbounded && max_states.is_none() { SUSPECT[0].0 } else { usize::MAX };
        let max_states = Chain::state_limit(max_states);
        let mut explorer = Explorer {
            model: &model,
            layout: &layout,
            store: Store::new(),
            max_states,
            budget,
            next_audit: 0,
            next_suspicion,
        };
        let initial_count = explorer.add_initial_states()?;
        let settled =
            settled.map(|condition| (condition, Memo::new(&layout, &condition.support())));
        let mut expander =
            Expander { successors: Successors::new(&model, &layout), layout: &layout, settled };
        let mut graph = Graph::default();
        explorer.search(&mut expander, &mut graph, LONE_STATES)?;
        attended(usize::from(graph.len() < explorer.store.len), || {
            explorer.search(&mut expander, &mut graph, usize::MAX)
        })?;
        let (rates, actions) = expander.successors.into_rates();
        let Store { packed, .. } = { explorer.store };
        let (packed, order) = sorted(packed, layout.words);
        let mut rank = vec![0; order.len()];
        order.iter().zip(0..).for_each(|(old, new)| rank[*old as usize] = new);
        let mut initial = rank[..initial_count].to_vec();
        initial.sort_unstable();
        let graph = Arc::new(graph.permuted(&order, &rank));
        Ok(Chain { model, graph, rates: Arc::new(rates), actions, initial, layout, packed })
    }
}

/// The states in the order of their values, and the old number of each. In that order the transitions of
/// one command tend to lie on one diagonal of the matrix, which the kernels exploit.
fn sorted(packed: Vec<u64>, width: usize) -> (Vec<u64>, Vec<u32>) {
    let state = |number: u32| &packed[number as usize * width..][..width];
    let mut keyed: Vec<(u64, u32)> =
        packed.chunks_exact(width).map(|state| state[0]).zip(0..).collect();
    let compare =
        |a: &(u64, u32), b: &(u64, u32)| a.0.cmp(&b.0).then_with(|| state(a.1).cmp(state(b.1)));
    if keyed.len() < 1 << 15 {
        keyed.sort_unstable_by(compare)
    } else {
        keyed.par_sort_unstable_by(compare)
    }
    let order: Vec<u32> = keyed.iter().map(|(_, number)| *number).collect();
    let packed = if width == 1 {
        keyed.iter().map(|(word, _)| *word).collect()
    } else {
        order.iter().flat_map(|number| state(*number)).copied().collect()
    };
    (packed, order)
}

impl Explorer<'_> {
    fn add_initial_states(&mut self) -> Result<usize> {
        let (model, budget) = (self.model, self.budget);
        let mut add = |values: &[i64]| {
            self.store.number_all(&self.layout.pack(values), self.layout.words, &mut Vec::new());
            self.check_size(0)
        };
        match &model.initial {
            Initial::State(values) => add(values)?,
            Initial::Where(condition) => {
                initial::enumerate(model, condition, budget, add)?;
                if self.store.len == 0 {
                    return Err(condition.span().error("no state satisfies the `init` block"));
                }
            }
        }
        Ok(self.store.len)
    }

    /// Explores at least `enough` states, if there are so many. While one batch is numbered, the next is filled.
    /// The batches are the same on any number of threads.
    fn search(&mut self, expander: &mut Expander, graph: &mut Graph, enough: usize) -> Result<()> {
        let width = self.layout.words;
        let (mut full, mut next, mut states) = (Batch::default(), Batch::default(), Vec::new());
        for round in 1u64.. {
            if graph.len() >= self.store.len.min(enough) {
                break;
            }
            // Taking at most half of the open states leaves work for both sides in the next round.
            let (first, open) = (graph.len() + full.ends.len(), self.store.len - graph.len());
            let count = (self.store.len - first).min(open.div_ceil(2)).min(BATCH / 2);
            states.clear();
            states.extend_from_slice(&self.store.packed[first * width..][..count * width]);
            let is_shared = graph.len() >= LONE_STATES && full.rates.len() >= SHARED_BATCH;
            let mut fill = || expander.fill(&mut next, &states);
            let mut number = || full.empty_into(graph, &mut self.store, width);
            if is_shared { rayon::join(number, fill).1 } else { (number(), fill()).1 }?;
            std::mem::swap(&mut full, &mut next);
            self.check_size(graph.edges().len())?;
            if round % 16 == 0 {
                self.budget.report(&format!("exploring: {} states", self.store.len), None)?;
            }
        }
        Ok(())
    }

    fn check_size(&mut self, edges: usize) -> Result<()> {
        let states = self.store.len;
        if states > self.max_states {
            return Err(self.too_many_states(self.max_states));
        }
        if states >= self.next_suspicion {
            let spread = self.widest_unbounded().map_or(0, |(_, (low, high))| high - low);
            if SUSPECT.iter().any(|(size, values)| states >= *size && spread >= *values) {
                return Err(self.too_many_states(states));
            }
            self.next_suspicion *= 2;
        }
        if edges > Graph::MOST_EDGES / 2 {
            return Err(Error::new(format!(
                "the model has more than {} transitions, the limit",
                Graph::MOST_EDGES / 2
            )));
        }
        let bytes = 8 * edges + (8 * self.layout.words + 16) * states;
        if bytes >= self.next_audit {
            self.next_audit = bytes + bytes / 8 + (1 << 20);
            // The arrays may double before the next look, and sorting copies them.
            memory::require(bytes * 3 / 2, &format!("explore beyond {states} states"))
                .map_err(|stop| Error::new(stop).hint("try smaller constants"))?;
        }
        Ok(())
    }

    /// The `int` variable that has spread the most, with its least and greatest value.
    fn widest_unbounded(&self) -> Option<(&Variable, (i64, i64))> {
        let width = self.layout.words;
        let extent = |variable: usize| {
            let values = self
                .store
                .packed
                .chunks_exact(width)
                .map(|state| self.layout.read(state, variable));
            values
                .fold((i64::MAX, i64::MIN), |(low, high), value| (low.min(value), high.max(value)))
        };
        let unbounded =
            self.model.variables.iter().enumerate().filter(|(_, variable)| variable.unbounded);
        unbounded
            .map(|(index, variable)| (variable, extent(index)))
            .max_by_key(|(_, (low, high))| high - low)
    }

    fn too_many_states(&self, limit: usize) -> Error {
        match self.widest_unbounded() {
            None => Error::new(format!("the model has more than {limit} states, the limit"))
                .hint("`--max-states N` raises it"),
            Some((variable, (low, high))) => {
                let name = &variable.name;
                let message = format!(
                    "the variable `{name}` is unbounded and has taken the values {low} to {high} in the first {limit} states, so the model may be infinite"
                );
                variable.span.error(message).hint(format!(
                    "give `{name}` a range, or raise the limit with `--max-states N`"
                ))
            }
        }
    }
}
