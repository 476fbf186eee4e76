//! A chain in the formats of other tools. What a format cannot hold exactly is said, in the file and to the user.

mod drn;
pub mod graphviz;
mod numbers;
mod prism;

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use crate::basics::error::{Error, Result};
use crate::basics::memory;
use crate::basics::number::{Real, Table};
use crate::front::chain::Chain;
use crate::front::formats;
use crate::front::model::Rewards;
use crate::library::output::write_whole;
use numbers::Numbers;

#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    Drn,
    Graphviz,
    /// A .tra file and all that go with it.
    Files,
    /// All the parts in one .pexp file.
    Combined,
    Part(prism::Part),
}

impl Format {
    pub fn named(extension: &str) -> Result<Format> {
        Ok(match extension.to_ascii_lowercase().as_str() {
            "drn" => Format::Drn,
            "dot" | "gv" => Format::Graphviz,
            "tra" => Format::Files,
            "pexp" => Format::Combined,
            "sta" => Format::Part(prism::Part::States),
            "lab" => Format::Part(prism::Part::Labels),
            "srew" => Format::Part(prism::Part::StateRewards(0)),
            "trew" => Format::Part(prism::Part::TransitionRewards(0)),
            _ => {
                return Err(Error::new(format!("no format has the extension `{extension}`"))
                    .hint("end the name in .tra, .pexp, .sta, .lab, .srew, .trew, .drn or .dot, or give `--format`"));
            }
        })
    }
}

/// A reward structure, as indices of numbers; zeros are left out.
struct Earnings {
    name: String,
    states: BTreeMap<u32, u32>,
    /// By source and target; the target is 0 where the format has one reward for all transitions of a state.
    transitions: BTreeMap<(u32, u32), u32>,
}

/// All that is written, worked out beforehand so that only the disk can fail afterwards.
struct Contents<'a> {
    chain: &'a Chain,
    numbers: Numbers,
    /// The index in `numbers` of each of the chain's rates.
    rates: Vec<u32>,
    /// The sum of the rates out of each state.
    exits: Vec<u32>,
    /// With "init" and "deadlock" first.
    labels: Vec<(String, Vec<bool>)>,
    rewards: Vec<Earnings>,
    notes: Vec<String>,
}

/// Writes the chain, and returns what the user should know of the result. With `fractions`, PRISM's files get them.
pub fn export(chain: &Chain, path: &Path, format: Format, fractions: bool) -> Result<Vec<String>> {
    let mut contents = Contents::of(chain, format, fractions)?;
    match format {
        Format::Drn => write_whole(path, |output| contents.drn(output))?,
        Format::Graphviz => write_whole(path, |output| contents.graphviz(output))?,
        Format::Combined => write_whole(path, |output| contents.combined(output))?,
        Format::Part(part) => {
            if part.structure().is_some() && contents.rewards.len() != 1 {
                return Err(Error::new(format!(
                    "the model has {} reward structures, not one",
                    contents.rewards.len()
                ))
                .hint("export to a .tra file, which writes each beside it"));
            }
            write_whole(path, |output| contents.part(part, output))?
        }
        Format::Files if formats::extension(&path.to_string_lossy()) != "tra" => {
            write_whole(path, |output| contents.part(prism::Part::Transitions, output))?
        }
        Format::Files => {
            let written = contents.files(path)?;
            let stale =
                formats::companions(path)?.into_iter().filter(|other| !written.contains(other));
            let note = |other: PathBuf| {
                format!("{} is not of this model, but would be read with it", other.display())
            };
            contents.notes.extend(stale.map(note));
        }
    }
    Ok(contents.notes)
}

impl<'a> Contents<'a> {
    fn of(chain: &'a Chain, format: Format, fractions: bool) -> Result<Contents<'a>> {
        let per_state = 16 + chain.model.labels.len() + 32 * chain.model.rewards.len();
        memory::require(
            per_state * chain.len() + 8 * chain.transition_count() + 160 * chain.rates.len(),
            "export the chain",
        )?;
        let mut numbers =
            Numbers::new(fractions || matches!(format, Format::Drn | Format::Graphviz));
        let rates = chain.rates.iter().map(|rate| numbers.table.index(rate.clone())).collect();
        let (exits, labels, rewards, notes) = Default::default();
        let mut contents = Contents { chain, numbers, rates, exits, labels, rewards, notes };
        contents.add_labels()?;
        for (name, rewards) in chain.model.rewards.iter().filter(|_| format != Format::Graphviz) {
            let rewards = rewards.as_ref().map_err(Clone::clone)?;
            contents.add_rewards(name, rewards, format != Format::Drn)?;
        }
        for row in chain.graph.rows().filter(|_| format == Format::Drn) {
            let mut rates = row.iter().map(|edge| contents.rates[edge.rate as usize]);
            let exit =
                rates.try_fold(Table::ZERO, |sum, rate| contents.numbers.table.sum(sum, rate));
            contents.exits.push(exit.map_err(Error::new)?);
        }
        contents.spell_numbers(format)?;
        Ok(contents)
    }

    fn spell_numbers(&mut self, format: Format) -> Result<()> {
        let mut used = self.exits.clone();
        for state in self.chain.states() {
            used.extend(
                self.row(state, format != Format::Drn)?.into_iter().map(|(_, _, rate)| rate),
            );
        }
        used.extend(
            self.rewards.iter().flat_map(|own| own.states.values().chain(own.transitions.values())),
        );
        self.notes.extend(self.numbers.spell(used)?);
        Ok(())
    }

    fn add_labels(&mut self) -> Result<()> {
        let chain = self.chain;
        let initial =
            chain.states().map(|state| chain.initial.binary_search(&state).is_ok()).collect();
        let deadlocks = chain.states().map(|state| chain.is_deadlock(state)).collect();
        self.labels = vec![("init".into(), initial), ("deadlock".into(), deadlocks)];
        for (name, label) in &chain.model.labels {
            if name.contains(['"', '\n', '\r']) {
                return Err(Error::new(format!("no format can hold the label {name:?}")));
            }
            let values = chain.evaluate(label.as_ref().map_err(Clone::clone)?, chain.states())?;
            self.labels.push((
                name.clone(),
                chain.states().map(|state| !values.get(state).is_zero()).collect(),
            ));
        }
        Ok(())
    }

    /// Transitions that the format cannot tell apart get their mean reward, weighted by rate, which keeps expectations.
    fn add_rewards(&mut self, name: &str, rewards: &Rewards, by_target: bool) -> Result<()> {
        let (chain, table) = (self.chain, &mut self.numbers.table);
        let mut earnings =
            Earnings { name: word(name), states: BTreeMap::new(), transitions: BTreeMap::new() };
        let mut own = chain.evaluator(&rewards.state);
        let mut paid: BTreeMap<_, _> = rewards
            .transitions
            .iter()
            .map(|(action, amount)| (*action, chain.evaluator(amount)))
            .collect();
        let mut is_averaged = false;
        for state in chain.states() {
            earnings.states.extend(
                Some((state, own(state, table)?)).filter(|(_, amount)| *amount != Table::ZERO),
            );
            for edges in chain.graph.row(state).chunk_by(|a, b| !by_target || a.target == b.target)
            {
                let mut pairs = Vec::new();
                for edge in edges {
                    let amount = paid
                        .get_mut(&chain.actions[edge.rate as usize])
                        .map(|amount| amount(state, table));
                    pairs
                        .push((self.rates[edge.rate as usize], amount.unwrap_or(Ok(Table::ZERO))?));
                }
                let differ = pairs.iter().any(|(_, amount)| *amount != pairs[0].1);
                let amount =
                    if differ { mean(&pairs, table).map_err(Error::new)? } else { pairs[0].1 };
                is_averaged |= differ;
                let key = (state, if by_target { edges[0].target } else { 0 });
                earnings.transitions.extend((amount != Table::ZERO).then_some((key, amount)));
            }
        }
        if is_averaged {
            let name = &earnings.name;
            self.notes.push(format!(
                "transition rewards of \"{name}\" are averaged: expectations stay, reward bounds do not"
            ));
        }
        self.rewards.push(earnings);
        Ok(())
    }

    /// The target, action and rate of each transition, with parallel ones added up. A deadlock gets a loop of rate 1.
    fn row(&mut self, state: u32, with_actions: bool) -> Result<Vec<(u32, &'a str, u32)>> {
        let (chain, mut row) = (self.chain, BTreeMap::new());
        for edge in chain.graph.row(state) {
            let action = if with_actions {
                &chain.model.actions[chain.actions[edge.rate as usize] as usize]
            } else {
                ""
            };
            let sum = row.entry((edge.target, action)).or_insert(Table::ZERO);
            *sum =
                self.numbers.table.sum(*sum, self.rates[edge.rate as usize]).map_err(Error::new)?;
        }
        if row.is_empty() {
            row.insert((state, ""), Table::ONE);
        }
        Ok(row.into_iter().map(|((target, action), rate)| (target, action, rate)).collect())
    }

    fn labels_of(&self, state: u32) -> impl Iterator<Item = (usize, &str)> {
        let holding =
            self.labels.iter().enumerate().filter(move |(_, (_, holds))| holds[state as usize]);
        holding.map(|(index, (name, _))| (index, name.as_str()))
    }

    fn write_notes(&self, comment: &str, output: &mut dyn Write) -> io::Result<()> {
        self.notes.iter().try_for_each(|note| writeln!(output, "{comment} Note: {note}"))
    }
}

fn mean(
    pairs: &[(u32, u32)],
    table: &mut Table,
) -> std::result::Result<u32, crate::basics::number::NumberError> {
    let (mut flow, mut total) = (Real::ZERO, Real::ZERO);
    for (rate, amount) in pairs {
        flow = flow.add(&table.get(*rate).mul(table.get(*amount))?)?;
        total = total.add(table.get(*rate))?;
    }
    Ok(table.index(flow.div(&total)?))
}

/// A name as one word, which no format mistakes for its own punctuation.
fn word(name: &str) -> String {
    let start = if name.starts_with(char::is_numeric) { "_" } else { "" };
    start.chars().chain(name.chars().map(|c| if c.is_alphanumeric() { c } else { '_' })).collect()
}
