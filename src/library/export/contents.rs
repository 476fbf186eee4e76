//! All that an export holds, worked out beforehand so that only the disk can fail afterwards.
//!
//! Numbers are indices into the table of [`Numbers`].

use std::collections::BTreeMap;
use std::io::{self, Write};

use super::Format;
use super::names::{identifier, respell, word};
use super::numbers::Numbers;
use crate::basics::error::{Error, Result};
use crate::basics::memory;
use crate::basics::number::{NumberError, Real, Table};
use crate::front::chain::Chain;
use crate::front::model::{Model, Rewards};

pub struct Label {
    pub name: String,
    /// For each state.
    pub holds: Vec<bool>,
}

/// A reward structure, without its zeros.
pub struct Structure {
    pub name: String,
    pub states: BTreeMap<u32, u32>,
    /// By source and target. The target is 0 where the format has one reward for leaving a state.
    pub transitions: BTreeMap<(u32, u32), u32>,
}

/// A transition as it is written.
pub struct Line {
    pub target: u32,
    /// An index into [`Contents::actions`].
    pub action: u32,
    pub rate: u32,
}

/// The rate of a transition, and its reward.
struct Earning {
    rate: u32,
    amount: u32,
}

pub struct Contents<'a> {
    pub chain: &'a Chain,
    format: Format,
    pub numbers: Numbers,
    /// For each of the chain's rates.
    rates: Vec<u32>,
    /// The sum of the rates out of each state, if the format has it.
    pub exits: Vec<u32>,
    /// The name of each of the model's actions, as it is written.
    pub actions: Vec<String>,
    /// Whether a line stands for transitions with different actions, and so names none.
    drops_actions: bool,
    /// With "init" and "deadlock" first.
    pub labels: Vec<Label>,
    pub rewards: Vec<Structure>,
    /// What the user should know of the result.
    pub notes: Vec<String>,
}

fn require_memory(chain: &Chain) -> Result<()> {
    const PER_STATE: usize = 16;
    const PER_STATE_REWARD: usize = 32;
    const PER_TRANSITION: usize = 8;
    const PER_RATE: usize = 160;
    let model = &chain.model;
    let per_state = PER_STATE + model.labels.len() + PER_STATE_REWARD * model.rewards.len();
    let bytes = per_state * chain.len()
        + PER_TRANSITION * chain.transition_count()
        + PER_RATE * chain.rates.len();
    Ok(memory::require(bytes, "export the chain")?)
}

impl<'a> Contents<'a> {
    /// With `fractions`, PRISM's files get them as the other formats do.
    pub fn of(chain: &'a Chain, format: Format, fractions: bool) -> Result<Contents<'a>> {
        require_memory(chain)?;
        let mut numbers = Numbers::new(fractions || !format.is_prism());
        let rates = chain.rates.iter().map(|rate| numbers.table.index(rate.clone())).collect();
        let mut contents = Contents {
            chain,
            format,
            numbers,
            rates,
            exits: Vec::new(),
            actions: chain.model.actions.clone(),
            drops_actions: false,
            labels: Vec::new(),
            rewards: Vec::new(),
            notes: Vec::new(),
        };
        contents.add_labels()?;
        if format != Format::Graphviz {
            for (name, rewards) in &chain.model.rewards {
                contents.add_rewards(name, rewards.as_ref().map_err(Clone::clone)?)?;
            }
        }
        if format == Format::Drn {
            contents.add_exits()?;
        }
        contents.spell_numbers()?;
        contents.spell_names();
        if contents.drops_actions && format.is_prism() {
            contents.notes.push(
                "transitions between the same two states are added up, and where their actions \
                 differ, the sum has none"
                    .into(),
            );
        }
        Ok(contents)
    }

    fn spell_names(&mut self) {
        let notes = &mut self.notes;
        let spell = if self.format.is_prism() { identifier } else { word };
        let names: Vec<&str> = self.rewards.iter().map(|own| own.name.as_str()).collect();
        let spellings = respell(&names, spell, "reward structure", notes);
        for (structure, spelling) in self.rewards.iter_mut().zip(spellings) {
            structure.name = spelling;
        }
        if !self.format.is_prism() {
            return;
        }
        let names: Vec<&str> = self.actions.iter().map(String::as_str).collect();
        self.actions = respell(&names, identifier, "action", notes);
        let [_init, _deadlock, labels @ ..] = &mut self.labels[..] else { return };
        let names: Vec<&str> = labels.iter().map(|label| label.name.as_str()).collect();
        let spellings = respell(&names, identifier, "label", notes);
        for (label, spelling) in labels.iter_mut().zip(spellings) {
            label.name = spelling;
        }
    }

    fn add_labels(&mut self) -> Result<()> {
        let chain = self.chain;
        let label = |name: &str, holds: &dyn Fn(u32) -> bool| Label {
            name: name.into(),
            holds: chain.states().map(holds).collect(),
        };
        self.labels.push(label("init", &|state| chain.initial.binary_search(&state).is_ok()));
        self.labels.push(label("deadlock", &|state| chain.is_deadlock(state)));
        for (name, formula) in &chain.model.labels {
            if name.contains(['"', '\n', '\r']) {
                return Err(Error::new(format!("no format can hold the label {name:?}")));
            }
            let values = chain.evaluate(formula.as_ref().map_err(Clone::clone)?, chain.states())?;
            self.labels.push(label(name, &|state| !values.get(state).is_zero()));
        }
        Ok(())
    }

    fn add_rewards(&mut self, name: &str, rewards: &Rewards) -> Result<()> {
        let states = self.state_rewards(rewards)?;
        let transitions = self.transition_rewards(name, rewards)?;
        self.rewards.push(Structure { name: name.into(), states, transitions });
        Ok(())
    }

    fn state_rewards(&mut self, rewards: &Rewards) -> Result<BTreeMap<u32, u32>> {
        let mut amount_in = self.chain.evaluator(&rewards.state);
        let mut amounts = BTreeMap::new();
        for state in self.chain.states() {
            let amount = amount_in(state, &mut self.numbers.table)?;
            if amount != Table::ZERO {
                amounts.insert(state, amount);
            }
        }
        Ok(amounts)
    }

    /// Transitions that the format cannot tell apart get their mean reward, weighted by rate, which
    /// keeps every expectation. In DRN these are all that leave a state, and in PRISM's files all
    /// between two states.
    fn transition_rewards(
        &mut self,
        name: &str,
        rewards: &Rewards,
    ) -> Result<BTreeMap<(u32, u32), u32>> {
        let chain = self.chain;
        let table = &mut self.numbers.table;
        let by_target = self.format != Format::Drn;
        let mut evaluators: BTreeMap<_, _> = (rewards.transitions.iter())
            .map(|(action, amount)| (*action, chain.evaluator(amount)))
            .collect();
        let mut amounts = BTreeMap::new();
        let mut is_averaged = false;
        for state in chain.states() {
            let row = chain.graph.row(state);
            for alike in row.chunk_by(|a, b| !by_target || a.target == b.target) {
                let mut earnings = Vec::new();
                for edge in alike {
                    let amount = match evaluators.get_mut(&chain.actions[edge.rate as usize]) {
                        Some(amount_in) => amount_in(state, table)?,
                        None => Table::ZERO,
                    };
                    earnings.push(Earning { rate: self.rates[edge.rate as usize], amount });
                }
                let mut amount = earnings[0].amount;
                if earnings.iter().any(|other| other.amount != amount) {
                    amount = mean(&earnings, table).map_err(Error::new)?;
                    is_averaged = true;
                }
                if amount != Table::ZERO {
                    amounts.insert((state, if by_target { alike[0].target } else { 0 }), amount);
                }
            }
        }
        if is_averaged {
            self.notes.push(format!(
                "transition rewards of {name:?} are averaged: expectations stay, reward bounds \
                 do not"
            ));
        }
        Ok(amounts)
    }

    fn add_exits(&mut self) -> Result<()> {
        for state in self.chain.states() {
            let mut exit = Table::ZERO;
            for line in self.row(state)? {
                exit = self.numbers.table.sum(exit, line.rate).map_err(Error::new)?;
            }
            self.exits.push(exit);
        }
        Ok(())
    }

    fn spell_numbers(&mut self) -> Result<()> {
        let mut used = self.exits.clone();
        for state in self.chain.states() {
            used.extend(self.row(state)?.iter().map(|line| line.rate));
        }
        for structure in &self.rewards {
            used.extend(structure.states.values().chain(structure.transitions.values()));
        }
        self.notes.extend(self.numbers.spell(used)?);
        Ok(())
    }

    /// The transitions out of a state, sorted by target. A deadlock gets a loop of rate 1.
    ///
    /// Those between the same two states are added up, since PRISM misreads parallel lines. Only a
    /// drawing keeps them apart by their actions.
    pub fn row(&mut self, state: u32) -> Result<Vec<Line>> {
        let chain = self.chain;
        if chain.is_deadlock(state) {
            return Ok(vec![Line { target: state, action: Model::UNNAMED, rate: Table::ONE }]);
        }
        let name = |action: u32| chain.model.actions[action as usize].as_str();
        let mut lines = BTreeMap::new();
        for edge in chain.graph.row(state) {
            let action = chain.actions[edge.rate as usize];
            let key = (edge.target, (self.format == Format::Graphviz).then_some(name(action)));
            let line =
                lines.entry(key).or_insert(Line { target: edge.target, action, rate: Table::ZERO });
            let rate = self.rates[edge.rate as usize];
            line.rate = self.numbers.table.sum(line.rate, rate).map_err(Error::new)?;
            if name(line.action) != name(action) {
                line.action = Model::UNNAMED;
                self.drops_actions = true;
            }
        }
        Ok(lines.into_values().collect())
    }

    /// The index and the name of each label that holds in a state.
    pub fn labels_of(&self, state: u32) -> impl Iterator<Item = (usize, &str)> {
        (self.labels.iter().enumerate())
            .filter(move |(_, label)| label.holds[state as usize])
            .map(|(index, label)| (index, label.name.as_str()))
    }

    pub fn write_notes(&self, comment: &str, output: &mut dyn Write) -> io::Result<()> {
        for note in &self.notes {
            writeln!(output, "{comment} Note: {note}")?;
        }
        Ok(())
    }
}

fn mean(earnings: &[Earning], table: &mut Table) -> std::result::Result<u32, NumberError> {
    let mut flow = Real::ZERO;
    let mut total = Real::ZERO;
    for Earning { rate, amount } in earnings {
        flow = flow.add(&table.get(*rate).mul(table.get(*amount))?)?;
        total = total.add(table.get(*rate))?;
    }
    Ok(table.index(flow.div(&total)?))
}
