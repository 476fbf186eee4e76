//! The Markov chain of a model: its reachable states, in the order of their values, with exact rates.

mod batch;
mod explore;
mod initial;
mod layout;
mod memo;
mod moves;
mod store;

use std::sync::Arc;

use layout::Layout;
use memo::Memo;

use crate::basics::error::Result;
use crate::basics::graph::{Graph, spread_quickly};
use crate::basics::number::{Real, Table, Weights};
use crate::front::model::{Expr, Model, Rewards};

pub struct Chain {
    pub model: Arc<Model>,
    /// Each row is sorted by target. A deadlock has an empty row, and so has a state that was not explored.
    pub graph: Arc<Graph>,
    /// The positive rate that the `rate` of an edge refers to. One number may stand here for several actions.
    pub rates: Arc<Vec<Real>>,
    /// The action that goes with each of `rates`.
    pub actions: Vec<u32>,
    /// Sorted, and not empty.
    pub initial: Vec<u32>,
    layout: Layout,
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

    /// The pairs of states with a transition between them, and a loop on each deadlock, as PRISM counts.
    #[cfg(feature = "engines")]
    pub fn transition_count(&self) -> usize {
        self.graph
            .rows()
            .map(|row| 1 + row.windows(2).filter(|pair| pair[0].target != pair[1].target).count())
            .sum()
    }

    /// The sorted states of each component that no transition leaves.
    pub fn bottom_components(&self) -> Vec<Vec<u32>> {
        let mut returns = vec![0; self.len()];
        returns[self.initial[0] as usize] = 1;
        if self.initial.len() == 1
            && spread_quickly(&mut returns, 1, |state| {
                self.graph.row(state).iter().map(|edge| edge.target)
            })
            && !returns.contains(&0)
        {
            return vec![self.states().collect()];
        }
        let components = self.graph.components();
        let of = |state: u32| components.index[state as usize] as usize;
        let mut closed = vec![true; components.len()];
        if components.len() > 1 {
            self.states().for_each(|state| {
                closed[of(state)] &=
                    self.graph.row(state).iter().all(|edge| of(edge.target) == of(state))
            });
        }
        let mut members = vec![Vec::new(); components.len()];
        self.states()
            .filter(|state| closed[of(*state)])
            .for_each(|state| members[of(state)].push(state));
        members.retain(|members| !members.is_empty());
        members
    }

    /// For each state, the union of the bits of `marks` over the states that it can reach, itself included.
    pub fn reachable_marks(&self, mut marks: Vec<u8>) -> Vec<u8> {
        for members in self.graph.components().iter() {
            let nearby = members.iter().flat_map(|state| {
                self.graph.row(*state).iter().map(|edge| edge.target).chain([*state])
            });
            let union = nearby.fold(0, |union, state| union | marks[state as usize]);
            members.iter().for_each(|state| marks[*state as usize] = union);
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

    /// Gives the value of `expr` in a state, as an index into a table that must be the same at each call.
    pub fn evaluator<'a>(
        &'a self,
        expr: &'a Expr,
    ) -> impl FnMut(u32, &mut Table) -> Result<u32> + 'a {
        let support = expr.support();
        let mut memo = Memo::new(&self.layout, &support);
        let mut values = vec![0; self.model.variables.len()];
        move |state, table| {
            memo.get_or_compute(self.packed(state), || {
                support.iter().for_each(|variable| {
                    values[*variable] = self.layout.read(self.packed(state), *variable)
                });
                Ok(table.index(
                    expr.evaluate(&values)
                        .map_err(|error| error.in_state(&self.describe(state)))?,
                ))
            })
        }
    }

    /// The reward earned for each unit of time in each state: its own, and each transition's times its rate.
    pub fn earning_rates(&self, rewards: &Rewards) -> Result<Weights> {
        let mut table = Table::default();
        let mut own = self.evaluator(&rewards.state);
        let mut paid: Vec<Option<_>> = self.model.actions.iter().map(|_| None).collect();
        for (action, value) in &rewards.transitions {
            paid[*action as usize] = Some((value.span(), self.evaluator(value)));
        }
        let rates: Vec<u32> = (self.rates.iter().zip(&self.actions))
            .map(|(rate, action)| {
                paid[*action as usize].as_ref().map_or(Table::ZERO, |_| table.index(rate.clone()))
            })
            .collect();
        let mut indices = Vec::with_capacity(self.len());
        for state in self.states() {
            let mut total = own(state, &mut table)?;
            for edge in
                self.graph.row(state).iter().filter(|edge| rates[edge.rate as usize] != Table::ZERO)
            {
                if let Some((span, value)) = &mut paid[self.actions[edge.rate as usize] as usize] {
                    let value = value(state, &mut table)?;
                    let sum = table
                        .product(rates[edge.rate as usize], value)
                        .and_then(|flow| table.sum(total, flow));
                    total =
                        sum.map_err(|fault| span.error(fault).in_state(&self.describe(state)))?;
                }
            }
            indices.push(total);
        }
        Ok(Weights { values: table.into_values(), indices })
    }
}
