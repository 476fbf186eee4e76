//! Models that list their states and transitions one by one.

pub mod drn;
pub mod prism;

use std::sync::Arc;

use hashbrown::HashMap;

use crate::basics::error::{Error, Result};
use crate::basics::graph::{Edge, Graph};
use crate::basics::number::{Real, Table, parse_rational};
use crate::basics::source::{Source, Span};
use crate::front::model::expr::Type;
use crate::front::model::{Column, Expr, Initial, Listing, Model, Rewards, Scope, Variable};
use crate::front::syntax::ast::Name;
use crate::front::syntax::typeset;

/// The variable that holds the number of the state, under the name that PRISM gives it.
const NUMBER: &str = "x";

/// About the memory that reading takes for each byte of text.
const BYTES_PER_BYTE: usize = 4;

pub struct Explicit {
    span: Span,
    listing: Arc<Listing>,
    actions: Vec<String>,
    initial: Vec<u32>,
    labels: Vec<(String, Expr)>,
    rewards: Vec<(String, Arc<Rewards>)>,
}

impl Explicit {
    pub fn resolve(&self, scope: &mut Scope) -> Result<Model> {
        let (span, high) = (&self.span, self.listing.graph.len() as i64 - 1);
        if self.listing.columns.is_empty() && !scope.declares(NUMBER) {
            scope.define(
                &Name { text: NUMBER.into(), span: span.clone() },
                Expr::variable(0, Type::Int, span),
            )?;
        }
        for (name, column) in &self.listing.columns {
            scope.define(
                &Name { text: name.clone(), span: column.span().clone() },
                column.clone(),
            )?;
        }
        let name = NUMBER.into();
        Ok(Model {
            variables: vec![Variable {
                name,
                is_boolean: false,
                low: 0,
                high,
                unbounded: false,
                span: span.clone(),
            }],
            actions: self.actions.clone(),
            rules: Vec::new(),
            listing: Some(self.listing.clone()),
            initial: match self.initial[..] {
                [only] => Initial::State(vec![only.into()]),
                _ => Initial::Where(indicator(&self.initial, span)),
            },
            labels: self
                .labels
                .iter()
                .map(|(name, label)| (name.clone(), Ok(label.clone())))
                .collect(),
            rewards: self
                .rewards
                .iter()
                .map(|(name, rewards)| (name.clone(), Ok(rewards.clone())))
                .collect(),
            property_rewards: Vec::new(),
        })
    }
}

fn indicator(states: &[u32], span: &Span) -> Expr {
    Expr::column(Column::new(states.iter().map(|state| (*state, Real::ONE))), Type::Bool, span)
}

/// An error about `part`, which is a slice of the text of `source`.
fn fault(source: &Source, part: &str, message: impl ToString) -> Error {
    source.span_of(part).error(message).hint_if(typeset::advice(part))
}

fn count(source: &Source, word: &str) -> Result<usize> {
    word.parse().map_err(|_| fault(source, word, "expected a whole number that is not negative"))
}

struct Transition {
    source: u32,
    target: u32,
    /// An index into [`Draft::numbers`].
    rate: u32,
    /// An index into [`Draft::actions`].
    action: u32,
}

/// An action's name, and what each reward structure pays for it. Transitions that pay differently get one each.
#[derive(Clone, Default)]
struct Action<'a> {
    name: &'a str,
    payments: Vec<(usize, u32)>,
}

/// What has been read so far.
struct Draft<'a> {
    span: Span,
    size: usize,
    numbers: Table,
    /// Most files repeat a few numbers, so each spelling is read once.
    spellings: HashMap<&'a str, u32>,
    transitions: Vec<Transition>,
    actions: Vec<Action<'a>>,
    /// With "init" and "deadlock" among them.
    labels: Vec<(Name, Vec<u32>)>,
    columns: Vec<(String, Expr)>,
    rewards: Vec<(String, Rewards)>,
}

impl<'a> Draft<'a> {
    /// Starts a model with the number of states that `word` gives.
    fn new(source: &Source, word: &str) -> Result<Draft<'a>> {
        let size = count(source, word)?;
        if size == 0 {
            return Err(fault(source, word, "a model needs at least one state"));
        }
        if size > source.text().len().clamp(1 << 16, i32::MAX as usize) {
            return Err(fault(source, word, "the file is too short to describe so many states"));
        }
        source.require_memory(BYTES_PER_BYTE)?;
        let (numbers, spellings, transitions, labels, columns, rewards) = Default::default();
        let (span, actions) = (source.span_of(word), vec![Action::default()]);
        Ok(Draft { span, size, numbers, spellings, transitions, actions, labels, columns, rewards })
    }

    fn state(&self, source: &Source, word: &str) -> Result<u32> {
        let state = word.parse::<u32>().ok().filter(|state| (*state as usize) < self.size);
        state.ok_or_else(|| {
            fault(source, word, format!("expected a state, from 0 to {}", self.size - 1))
        })
    }

    fn number(&mut self, source: &Source, word: &'a str) -> Result<u32> {
        if let Some(known) = self.spellings.get(word) {
            return Ok(*known);
        }
        let value = parse_rational(word).map_err(|message| {
            fault(source, word, message).hint_if(typeset::number_advice(word))
        })?;
        let index = self.numbers.index(value.into());
        self.spellings.insert(word, index);
        Ok(index)
    }

    fn rate(&mut self, source: &Source, word: &'a str) -> Result<u32> {
        let rate = self.number(source, word)?;
        match self.numbers.get(rate).sign() {
            Ok(std::cmp::Ordering::Less) => Err(fault(source, word, "the rate is negative")),
            _ => Ok(rate),
        }
    }

    /// The numbers that `entries` gives to states, and 0 in the others.
    fn column(&self, entries: &[(u32, u32)], span: &Span) -> Expr {
        let entries =
            entries.iter().map(|(state, number)| (*state, self.numbers.get(*number).clone()));
        Expr::column(Column::new(entries), Type::Double, span)
    }

    fn take_label(&mut self, name: &str) -> Option<(Name, Vec<u32>)> {
        Some(self.labels.remove(self.labels.iter().position(|(own, _)| own.text == name)?))
    }

    /// Drops the loops that other tools put on deadlocks, and the transitions of rate 0.
    fn drop_idle_transitions(&mut self) -> Result<()> {
        self.transitions.retain(|transition| transition.rate != Table::ZERO);
        let Some((name, states)) = self.take_label("deadlock") else { return Ok(()) };
        let mut is_deadlock = vec![false; self.size];
        states.iter().for_each(|state| is_deadlock[*state as usize] = true);
        let leaves =
            |step: &&Transition| is_deadlock[step.source as usize] && step.source != step.target;
        if let Some(Transition { source, target, .. }) = self.transitions.iter().find(leaves) {
            return Err(name.span.error(format!(
                "state {source} is labelled a deadlock, but leads to state {target}"
            )));
        }
        self.transitions.retain(|transition| !is_deadlock[transition.source as usize]);
        Ok(())
    }

    fn finish(mut self) -> Result<Explicit> {
        self.drop_idle_transitions()?;
        let Some((_, initial)) = self.take_label("init").filter(|(_, states)| !states.is_empty())
        else {
            return Err(self.span.error("none of these states has the label \"init\""));
        };
        self.transitions.sort_by_key(|transition| transition.source);
        let mut graph = Graph::with_capacity(self.size, self.transitions.len());
        let (mut rates, mut actions, mut indices) = (Vec::new(), Vec::new(), HashMap::new());
        for Transition { source, target, rate, action } in self.transitions {
            (graph.len()..source as usize).for_each(|_| graph.end_row());
            let rate = *indices.entry((rate, action)).or_insert_with(|| {
                rates.push(self.numbers.get(rate).clone());
                actions.push(action);
                rates.len() as u32 - 1
            });
            graph.push(Edge { target, rate });
        }
        (graph.len()..self.size).for_each(|_| graph.end_row());
        for (action, index) in self.actions.iter().zip(0..) {
            for (structure, amount) in &action.payments {
                let amount =
                    Expr::constant(self.numbers.get(*amount).clone(), Type::Double, &self.span);
                self.rewards[*structure].1.transitions.push((index, amount));
            }
        }
        Ok(Explicit {
            span: self.span,
            listing: Arc::new(Listing { graph, rates, actions, columns: self.columns }),
            actions: self.actions.iter().map(|action| action.name.into()).collect(),
            initial,
            labels: self
                .labels
                .into_iter()
                .map(|(name, states)| (name.text, indicator(&states, &name.span)))
                .collect(),
            rewards: self
                .rewards
                .into_iter()
                .map(|(name, rewards)| (name, Arc::new(rewards)))
                .collect(),
        })
    }
}
