//! The Markov chain of a model: its reachable states, in the order of their values, with exact
//! rates.
//!
//! `moves` says what a rule means, and `successors` remembers that for the `groups` of rules.
//! `explore` searches from the `initial` states, a `batch` at a time, within the limits of `size`.

mod batch;
mod explore;
mod groups;
mod initial;
mod layout;
mod memo;
mod moves;
mod rates;
mod size;
mod store;
mod successors;

use std::sync::Arc;

use layout::Layout;
use memo::Memo;

use crate::basics::error::Result;
use crate::basics::graph::{Graph, spread_quickly};
use crate::basics::number::{Real, Table, Weights};
use crate::front::model::{Expr, Model, Rewards};

pub struct Chain {
    pub model: Arc<Model>,
    /// Each row is sorted by target. A deadlock has an empty row, and so has a state that was not
    /// explored.
    pub graph: Arc<Graph>,
    /// The positive rate that the `rate` of an edge refers to. One number may stand here for
    /// several actions.
    pub rates: Arc<Vec<Real>>,
    /// The action that goes with each of `rates`.
    pub actions: Vec<u32>,
    /// Sorted, and not empty.
    pub initial: Vec<u32>,
    layout: Layout,
    /// The words of each state, one state after another.
    packed: Vec<u64>,
}

impl Chain {
    pub fn len(&self) -> usize {
        self.graph.len()
    }

    pub fn states(&self) -> std::ops::Range<u32> {
        0..self.len() as u32
    }

    fn packed(&self, state: u32) -> &[u64] {
        &self.packed[state as usize * self.layout.words..][..self.layout.words]
    }

    /// The values of the variables.
    pub fn values(&self, state: u32) -> Vec<i64> {
        let mut values = vec![0; self.model.variables.len()];
        self.layout.unpack(self.packed(state), &mut values);
        values
    }

    pub fn describe(&self, state: u32) -> String {
        self.model.describe(&self.values(state))
    }

    pub fn is_deadlock(&self, state: u32) -> bool {
        self.graph.row(state).is_empty()
    }

    /// As PRISM counts: the pairs of states with a transition, and a loop on each deadlock.
    #[cfg(feature = "engines")]
    pub fn transition_count(&self) -> usize {
        self.graph
            .rows()
            .map(|row| 1 + row.windows(2).filter(|pair| pair[0].target != pair[1].target).count())
            .sum()
    }

    /// The sorted states of each bottom strongly connected component (BSCC).
    pub fn bottom_components(&self) -> Vec<Vec<u32>> {
        if self.is_plainly_irreducible() {
            return vec![self.states().collect()];
        }
        let components = self.graph.components();
        let component = |state: u32| components.index[state as usize] as usize;
        let mut is_bottom = vec![true; components.len()];
        if components.len() > 1 {
            for state in self.states() {
                let own = component(state);
                is_bottom[own] &= self.successors(state).all(|next| component(next) == own);
            }
        }
        let mut members = vec![Vec::new(); components.len()];
        for state in self.states().filter(|state| is_bottom[component(*state)]) {
            members[component(state)].push(state);
        }
        members.retain(|members| !members.is_empty());
        members
    }

    /// Whether a few sweeps show that every state leads back to the only initial one. That is
    /// common, and far quicker than a search for components.
    fn is_plainly_irreducible(&self) -> bool {
        let [initial] = self.initial[..] else { return false };
        let mut returns = vec![0; self.len()];
        returns[initial as usize] = 1;
        spread_quickly(&mut returns, 1, |state| self.successors(state)) && !returns.contains(&0)
    }

    fn successors(&self, state: u32) -> impl Iterator<Item = u32> {
        self.graph.row(state).iter().map(|edge| edge.target)
    }

    /// For each state, the union of the bits of `marks` over the states that it can reach, itself
    /// included.
    pub fn reachable_marks(&self, mut marks: Vec<u8>) -> Vec<u8> {
        // A component comes after all those that it leads to.
        for members in self.graph.components().iter() {
            let reached = members.iter().flat_map(|state| self.successors(*state).chain([*state]));
            let union = reached.fold(0, |union, state| union | marks[state as usize]);
            for state in members {
                marks[*state as usize] = union;
            }
        }
        marks
    }

    /// The value of `expr` in each of `states`.
    pub fn evaluate(&self, expr: &Expr, states: impl Iterator<Item = u32>) -> Result<Weights> {
        let mut table = Table::default();
        let mut value = self.evaluator(expr);
        let indices = states.map(|state| value(state, &mut table)).collect::<Result<_>>()?;
        Ok(Weights { values: table.into_values(), indices })
    }

    /// Gives the value of `expr` in a state, as an index into a table that must be the same at
    /// each call.
    pub fn evaluator<'a>(
        &'a self,
        expr: &'a Expr,
    ) -> impl FnMut(u32, &mut Table) -> Result<u32> + 'a {
        let support = expr.support();
        let mut memo = Memo::new(&self.layout, &support);
        let mut values = vec![0; self.model.variables.len()];
        move |state, table| {
            memo.get_or_compute(self.packed(state), || {
                for variable in &support {
                    values[*variable] = self.layout.read(self.packed(state), *variable);
                }
                let value = expr.evaluate(&values);
                Ok(table.index(value.map_err(|error| error.in_state(&self.describe(state)))?))
            })
        }
    }

    /// The reward for each unit of time in each state: its own, and each transition's times its
    /// rate.
    pub fn earning_rates(&self, rewards: &Rewards) -> Result<Weights> {
        let mut table = Table::default();
        let mut state_reward = self.evaluator(&rewards.state);
        let mut by_action: Vec<Option<_>> = self.model.actions.iter().map(|_| None).collect();
        for (action, reward) in &rewards.transitions {
            by_action[*action as usize] = Some((reward.span(), self.evaluator(reward)));
        }
        // Each rate as an index into the table, or 0 if its action earns nothing.
        let mut rates = vec![Table::ZERO; self.rates.len()];
        for (index, action) in self.actions.iter().enumerate() {
            if by_action[*action as usize].is_some() {
                rates[index] = table.index(self.rates[index].clone());
            }
        }

        let mut indices = Vec::with_capacity(self.len());
        for state in self.states() {
            let mut total = state_reward(state, &mut table)?;
            for edge in self.graph.row(state) {
                let rate = rates[edge.rate as usize];
                if rate != Table::ZERO
                    && let Some((span, reward)) =
                        &mut by_action[self.actions[edge.rate as usize] as usize]
                {
                    let reward = reward(state, &mut table)?;
                    let sum = table.product(rate, reward).and_then(|flow| table.sum(total, flow));
                    total =
                        sum.map_err(|fault| span.error(fault).in_state(&self.describe(state)))?;
                }
            }
            indices.push(total);
        }
        Ok(Weights { values: table.into_values(), indices })
    }
}
