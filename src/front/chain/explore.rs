//! Breadth-first search of the reachable states.

use std::sync::Arc;

use rayon::prelude::*;

use super::batch::{BATCH, Batch, Expander};
use super::layout::Layout;
use super::size::SizeGuard;
use super::store::Store;
use super::{Chain, initial};
use crate::basics::budget::Budget;
use crate::basics::error::Result;
use crate::basics::graph::Graph;
use crate::basics::threads::attended;
use crate::front::model::{Expr, Initial, Model};

/// With fewer transitions in a batch, handing it to another thread costs more than it saves.
const SHARED_BATCH: usize = 256;
/// So many states are explored before a second thread is called.
const LONE_STATES: usize = 8192;
/// From so many states on, they are sorted on several threads.
const SHARED_SORT: usize = 1 << 15;
const BATCHES_PER_REPORT: u64 = 16;

/// States are numbered as they are found. Those that have no row in the graph yet are open.
struct Explorer<'a> {
    layout: &'a Layout,
    expander: Expander<'a>,
    store: Store,
    graph: Graph,
    guard: SizeGuard<'a>,
    budget: &'a Budget,
}

impl Chain {
    /// Builds the chain. The states that satisfy `settled` are kept, but not explored.
    pub fn build(
        model: Arc<Model>,
        settled: Option<&Expr>,
        max_states: Option<usize>,
        budget: &Budget,
    ) -> Result<Chain> {
        let layout = Layout::new(&model.variables);
        let mut explorer = Explorer {
            layout: &layout,
            expander: Expander::new(&model, &layout, settled),
            store: Store::new(),
            graph: Graph::default(),
            guard: SizeGuard::new(&model, &layout, max_states),
            budget,
        };
        let initial_count = explorer.add_initial_states(&model)?;
        explorer.search(LONE_STATES)?;
        let helpers = usize::from(explorer.graph.len() < explorer.store.len);
        attended(helpers, || explorer.search(usize::MAX))?;

        let Explorer { expander, store, graph, .. } = explorer;
        let (rates, actions) = expander.successors.into_rates();
        let Sorted { packed, order } = Sorted::new(store.into_packed(), layout.words);
        let mut rank = vec![0; order.len()];
        for (old, new) in order.iter().zip(0..) {
            rank[*old as usize] = new;
        }
        let mut initial = rank[..initial_count].to_vec();
        initial.sort_unstable();
        let graph = Arc::new(graph.permuted(&order, &rank));
        Ok(Chain { model, graph, rates: Arc::new(rates), actions, initial, layout, packed })
    }
}

impl Explorer<'_> {
    /// Returns how many there are.
    fn add_initial_states(&mut self, model: &Model) -> Result<usize> {
        let mut add = |values: &[i64]| {
            self.store.number_all(&self.layout.pack(values), self.layout.words, &mut Vec::new());
            self.guard.check(&self.store, 0)
        };
        match &model.initial {
            Initial::State(values) => add(values)?,
            Initial::Where(condition) => {
                initial::enumerate(model, condition, self.budget, add)?;
                if self.store.len == 0 {
                    return Err(condition.span().error("no state satisfies the `init` block"));
                }
            }
        }
        Ok(self.store.len)
    }

    /// Explores at least `enough` states, if there are so many. While one batch is numbered, the
    /// next is filled. The batches are the same on any number of threads.
    fn search(&mut self, enough: usize) -> Result<()> {
        let Explorer { layout, expander, store, graph, guard, budget } = self;
        let width = layout.words;
        let mut full = Batch::default();
        let mut next = Batch::default();
        let mut states = Vec::new();
        let mut batches = 0;
        while graph.len() < store.len.min(enough) {
            let first = graph.len() + full.states();
            // Taking at most half of the open states leaves work for both sides in the next turn.
            let open = store.len - graph.len();
            let count = (store.len - first).min(open.div_ceil(2)).min(BATCH / 2);
            states.clear();
            states.extend_from_slice(&store.packed[first * width..][..count * width]);

            let is_shared = graph.len() >= LONE_STATES && full.transitions() >= SHARED_BATCH;
            let mut number = || full.empty_into(graph, store, width);
            let mut fill = || expander.fill(&mut next, &states);
            if is_shared {
                let ((), filled) = rayon::join(number, fill);
                filled?;
            } else {
                number();
                fill()?;
            }
            std::mem::swap(&mut full, &mut next);

            guard.check(store, graph.edges().len())?;
            batches += 1;
            if batches % BATCHES_PER_REPORT == 0 {
                budget.report(&format!("exploring: {} states", store.len), None)?;
            }
        }
        Ok(())
    }
}

/// The states in the order of their values. In that order the transitions of one command tend to
/// lie on one diagonal of the matrix, which the kernels exploit.
struct Sorted {
    packed: Vec<u64>,
    /// The old number of each.
    order: Vec<u32>,
}

impl Sorted {
    fn new(packed: Vec<u64>, width: usize) -> Sorted {
        let state = |number: u32| &packed[number as usize * width..][..width];
        // The first word stands beside the number, and settles most comparisons with no look-up.
        let mut keyed: Vec<(u64, u32)> =
            packed.chunks_exact(width).map(|state| state[0]).zip(0..).collect();
        let compare = |(word_a, a): &(u64, u32), (word_b, b): &(u64, u32)| {
            word_a.cmp(word_b).then_with(|| state(*a).cmp(state(*b)))
        };
        if keyed.len() < SHARED_SORT {
            keyed.sort_unstable_by(compare);
        } else {
            keyed.par_sort_unstable_by(compare);
        }
        let order: Vec<u32> = keyed.iter().map(|(_, number)| *number).collect();
        let packed = if width == 1 {
            keyed.iter().map(|(word, _)| *word).collect()
        } else {
            order.iter().flat_map(|number| state(*number)).copied().collect()
        };
        Sorted { packed, order }
    }
}
