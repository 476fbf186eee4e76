//! A listed model while it is being read.

use std::cmp::Ordering;
use std::sync::Arc;

use hashbrown::HashMap;

use super::{Explicit, count, fault, indicator};
use crate::basics::error::Result;
use crate::basics::graph::{Edge, Graph};
use crate::basics::number::{Table, parse_rational};
use crate::basics::source::{Source, Span};
use crate::front::model::expr::Type;
use crate::front::model::{Column, Expr, Listing, Rewards};
use crate::front::syntax::ast::Name;
use crate::front::syntax::typeset;

/// About the memory that reading takes for each byte of text.
const BYTES_PER_BYTE: usize = 4;

/// A state that is a deadlock takes no room in a file, so even a short one may have so many.
const STATES_IN_ANY_FILE: usize = 1 << 16;

pub struct Transition {
    pub source: u32,
    pub target: u32,
    /// An index into [`Draft::numbers`].
    pub rate: u32,
    /// An index into [`Draft::actions`].
    pub action: u32,
}

/// A model pays transition rewards by action. So transitions that earn differently get different
/// actions, which may share a name.
#[derive(Clone, Default)]
pub struct Action<'a> {
    pub name: &'a str,
    pub payments: Vec<Payment>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Payment {
    /// An index into [`Draft::rewards`].
    pub structure: usize,
    /// An index into [`Draft::numbers`].
    pub amount: u32,
}

pub struct Label {
    pub name: Name,
    pub states: Vec<u32>,
}

pub struct Draft<'a> {
    /// Where the file gives the number of states.
    pub span: Span,
    /// The number of states.
    pub size: usize,
    pub numbers: Table,
    /// Most files repeat a few numbers, so each spelling is read once.
    pub spellings: HashMap<&'a str, u32>,
    pub transitions: Vec<Transition>,
    pub actions: Vec<Action<'a>>,
    /// For an action and a payment, the copy of the action that makes the payment too.
    copies: HashMap<(u32, Payment), u32>,
    /// With "init" and "deadlock" among them.
    pub labels: Vec<Label>,
    /// The variables of the model that the states came from.
    pub columns: Vec<(String, Expr)>,
    pub rewards: Vec<(String, Rewards)>,
}

impl<'a> Draft<'a> {
    /// Starts a model with the number of states that `word` gives.
    pub fn announced(source: &Source, word: &str) -> Result<Draft<'a>> {
        let size = count(source, word)?;
        let draft = Draft::new(size, source.span_of(word), source.text().len())?;
        source.require_memory(BYTES_PER_BYTE)?;
        Ok(draft)
    }

    /// Starts a model with `size` states, from a file of so many bytes.
    pub fn new(size: usize, span: Span, file_bytes: usize) -> Result<Draft<'a>> {
        if size == 0 {
            return Err(span.error("a model needs at least one state"));
        }
        if size > file_bytes.clamp(STATES_IN_ANY_FILE, i32::MAX as usize) {
            return Err(span.error("the file is too short to describe so many states"));
        }
        Ok(Draft {
            span,
            size,
            numbers: Table::default(),
            spellings: HashMap::new(),
            transitions: Vec::new(),
            actions: vec![Action::default()],
            copies: HashMap::new(),
            labels: Vec::new(),
            columns: Vec::new(),
            rewards: Vec::new(),
        })
    }

    pub fn state(&self, source: &Source, word: &str) -> Result<u32> {
        match word.parse::<u32>() {
            Ok(state) if (state as usize) < self.size => Ok(state),
            _ => Err(fault(source, word, format!("expected a state, from 0 to {}", self.size - 1))),
        }
    }

    /// The index in `numbers` of the number that `word` spells.
    pub fn number(&mut self, source: &Source, word: &'a str) -> Result<u32> {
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

    /// As [`Draft::number`], for one that must not be negative.
    pub fn rate(&mut self, source: &Source, word: &'a str) -> Result<u32> {
        let rate = self.number(source, word)?;
        if self.numbers.get(rate).sign() == Ok(Ordering::Less) {
            return Err(fault(source, word, "the rate is negative"));
        }
        Ok(rate)
    }

    /// Gives each state in `entries` the number whose index stands beside it, and the others 0.
    pub fn column(&self, entries: &[(u32, u32)], span: &Span) -> Expr {
        let entries =
            entries.iter().map(|(state, number)| (*state, self.numbers.get(*number).clone()));
        Expr::column(Column::new(entries), Type::Double, span)
    }

    /// Adds an action, and gives its index.
    pub fn add_action(&mut self, action: Action<'a>) -> u32 {
        self.actions.push(action);
        self.actions.len() as u32 - 1
    }

    /// Makes the transition with this index earn a reward.
    pub fn pay(&mut self, transition: usize, payment: Payment) {
        let action = &mut self.transitions[transition].action;
        *action = *self.copies.entry((*action, payment)).or_insert_with(|| {
            let mut copy = self.actions[*action as usize].clone();
            copy.payments.push(payment);
            self.actions.push(copy);
            self.actions.len() as u32 - 1
        });
    }

    /// Adds a label that holds nowhere yet, and gives its index.
    pub fn add_label(&mut self, name: &str, span: Span) -> usize {
        self.labels.push(Label { name: Name { text: name.into(), span }, states: Vec::new() });
        self.labels.len() - 1
    }

    /// Adds a reward structure that pays nothing yet, and gives its index.
    pub fn add_rewards(&mut self, name: &str) -> usize {
        let rewards = Rewards { state: self.column(&[], &self.span), transitions: Vec::new() };
        self.rewards.push((name.into(), rewards));
        self.rewards.len() - 1
    }

    fn take_label(&mut self, name: &str) -> Option<Label> {
        let index = self.labels.iter().position(|label| label.name.text == name)?;
        Some(self.labels.remove(index))
    }

    /// Other tools put a loop on each deadlock, which is no transition of the model.
    fn drop_loops_of_deadlocks(&mut self) -> Result<()> {
        let Some(label) = self.take_label("deadlock") else { return Ok(()) };
        let mut is_deadlock = vec![false; self.size];
        for state in label.states {
            is_deadlock[state as usize] = true;
        }
        for Transition { source, target, .. } in &self.transitions {
            if is_deadlock[*source as usize] && source != target {
                return Err(label.name.span.error(format!(
                    "state {source} is labelled a deadlock, but leads to state {target}"
                )));
            }
        }
        self.transitions.retain(|transition| !is_deadlock[transition.source as usize]);
        Ok(())
    }

    fn take_listing(&mut self) -> Listing {
        let mut transitions = std::mem::take(&mut self.transitions);
        transitions.sort_by_key(|transition| transition.source);
        let mut listing = Listing {
            graph: Graph::with_capacity(self.size, transitions.len()),
            rates: Vec::new(),
            actions: Vec::new(),
        };
        let mut indices = HashMap::new();
        for Transition { source, target, rate, action } in transitions {
            while listing.graph.len() < source as usize {
                listing.graph.end_row();
            }
            let rate = *indices.entry((rate, action)).or_insert_with(|| {
                listing.rates.push(self.numbers.get(rate).clone());
                listing.actions.push(action);
                listing.rates.len() as u32 - 1
            });
            listing.graph.push(Edge { target, rate });
        }
        while listing.graph.len() < self.size {
            listing.graph.end_row();
        }
        listing
    }

    fn enter_payments(&mut self) {
        for (action, index) in self.actions.iter().zip(0..) {
            for payment in &action.payments {
                let amount = self.numbers.get(payment.amount).clone();
                let (_, rewards) = &mut self.rewards[payment.structure];
                rewards.transitions.push((index, Expr::constant(amount, Type::Double, &self.span)));
            }
        }
    }

    pub fn finish(mut self) -> Result<Explicit> {
        self.transitions.retain(|transition| transition.rate != Table::ZERO);
        self.drop_loops_of_deadlocks()?;
        let initial = self.take_label("init").map(|label| label.states).unwrap_or_default();
        if initial.is_empty() {
            return Err(self.span.error("none of these states has the label \"init\""));
        }
        let listing = Arc::new(self.take_listing());
        self.enter_payments();
        let labels = (self.labels.into_iter())
            .map(|Label { name, states }| (name.text, indicator(&states, &name.span)));
        let rewards = self.rewards.into_iter().map(|(name, rewards)| (name, Arc::new(rewards)));
        Ok(Explicit {
            span: self.span,
            listing,
            actions: self.actions.iter().map(|action| action.name.into()).collect(),
            columns: self.columns,
            initial,
            labels: labels.collect(),
            rewards: rewards.collect(),
            default_rewards: None,
        })
    }
}
