//! UMB, the binary format of PRISM and Storm: a tar archive of arrays, with an `index.json` that
//! describes them.
//!
//! In its terms a state of a CTMC has an exit rate and at most one choice, and that choice has
//! branches, each with a target and a probability. A branch is a transition.

mod arrays;
mod valuations;

use std::cmp::Ordering;

use arrays::{Archive, Encoding, Numbers, Runs, meaning_of_double};
use hashbrown::{HashMap, HashSet};
use num_traits::ToPrimitive;

use super::draft::{Action, Payment, Transition};
use super::{Draft, EXIT_RATE_SLACK, Explicit};
use crate::basics::archive::{self, UMB_INDEX};
use crate::basics::error::{Error, Result};
use crate::basics::memory;
use crate::basics::number::Table;
use crate::basics::source::Source;
use crate::front::formats::json::Json;
use crate::front::model::Model;

const EXIT_RATES: &str = "state-to-exit-rate.bin";
const PROBABILITIES: &str = "branch-to-probability.bin";

/// About the most memory that reading takes for each byte of the archive.
const BYTES_PER_BYTE: usize = 6;

struct Reader<'a> {
    archive: &'a Archive<'a>,
    index: &'a Json,
    /// The part of the index with the sizes.
    system: &'a Json,
    /// Its transitions are the branches, in their order.
    draft: Draft<'a>,
    choice_count: usize,
    branch_count: usize,
    /// The choices of each state, and the branches of each choice.
    choices: Runs,
    branches: Runs,
}

/// A label or a reward structure, as the index describes it.
struct Annotation<'a> {
    name: &'a str,
    folder: String,
    json: &'a Json,
}

pub fn parse(source: &Source) -> Result<Explicit> {
    let unreadable = |reason| Error::new(format!("cannot read {} as UMB: {reason}", source.name()));
    let bytes = archive::umb_from_text(source.text()).map_err(unreadable)?;
    memory::require(bytes.len().saturating_mul(BYTES_PER_BYTE), &format!("read {}", source.name()))
        .map_err(Error::new)?;
    let archive = Archive { source, files: archive::files(&bytes).map_err(unreadable)? };
    let index = read_index(&archive)?;
    let mut reader = Reader::new(&archive, &index, bytes.len())?;
    reader.transitions()?;
    reader.actions()?;
    reader.rewards()?;
    reader.labels()?;
    if let Some(description) = index.get("valuations").and_then(|all| all.get("states")) {
        reader.draft.columns = valuations::columns(&archive, description, reader.draft.size)?;
    }
    Ok(reader.draft.finish()?.with_unordered_rewards())
}

/// The index of a CTMC. Messages point into it as into a file of its own.
fn read_index(archive: &Archive) -> Result<Json> {
    let bytes = archive.files.get(UMB_INDEX).copied().unwrap_or_default();
    let text = str::from_utf8(bytes).map_err(|error| archive.error(UMB_INDEX, error))?;
    let index = Json::parse(&Source::new(format!("{}/{UMB_INDEX}", archive.source.name()), text))?;
    let version = index.required("format-version")?;
    if version.parsed::<u32>()? != 1 {
        return Err(version.error("only version 1 of UMB is supported"));
    }
    let system = index.required("transition-system")?;
    let time = system.required("time")?;
    if time.text()? != "stochastic" {
        return Err(time.error("only CTMCs are supported, whose time is \"stochastic\""));
    }
    let players = system.required("#players")?;
    if players.parsed::<usize>()? != 0 {
        return Err(players.error("only CTMCs are supported, which have no players"));
    }
    Ok(index)
}

/// The rates of the branches.
struct Rates<'a> {
    exits: Numbers<'a>,
    probabilities: Numbers<'a>,
    /// The index of the number that a double, given by its bits, means.
    known: HashMap<u64, u32>,
}

impl Rates<'_> {
    /// The exit rate times the probability, as an index into `table`; `None` if either is negative
    /// or no number, or their product is out of the range of doubles.
    ///
    /// The product of two doubles is rounded to a double. That is the rate which PRISM and Storm
    /// read, and most often the one that the writer divided by the exit rate.
    #[expect(clippy::float_arithmetic, reason = "this product is what the file means")]
    fn get(&mut self, state: usize, branch: usize, table: &mut Table) -> Option<u32> {
        if let Some(exit) = self.exits.double(state)
            && let Some(probability) = self.probabilities.double(branch)
        {
            let rate = exit * probability;
            let is_lost = rate == 0.0 && exit != 0.0 && probability != 0.0;
            if exit < 0.0 || probability < 0.0 || is_lost {
                return None;
            }
            if let Some(known) = self.known.get(&rate.to_bits()) {
                return Some(*known);
            }
            let index = table.index(meaning_of_double(rate)?);
            return Some(*self.known.entry(rate.to_bits()).or_insert(index));
        }
        let exit = self.exits.get(state, table)?;
        let probability = self.probabilities.get(branch, table)?;
        let is_negative = |factor: u32| table.get(factor).sign() == Ok(Ordering::Less);
        if is_negative(exit) || is_negative(probability) {
            return None;
        }
        table.product(exit, probability).ok()
    }

    /// A double near the probability of a branch.
    fn rough_probability(&mut self, branch: usize, table: &mut Table) -> Option<f64> {
        if self.probabilities.encoding == Encoding::Double {
            return self.probabilities.double(branch);
        }
        let probability = self.probabilities.get(branch, table)?;
        table.get(probability).rational()?.to_f64()
    }
}

impl<'a> Reader<'a> {
    fn new(archive: &'a Archive<'a>, index: &'a Json, file_bytes: usize) -> Result<Reader<'a>> {
        let system = index.required("transition-system")?;
        let states = system.required("#states")?;
        let draft = Draft::new(states.parsed()?, states.span.clone(), file_bytes)?;
        let choice_count = system.required("#choices")?.parsed()?;
        let branch_count = system.required("#branches")?.parsed()?;
        let choices = archive.runs("state-to-choices.bin", draft.size, choice_count)?;
        let branches = archive.runs("choice-to-branches.bin", choice_count, branch_count)?;
        if let Some(state) = (0..draft.size).find(|state| choices.of(*state).len() > 1) {
            let message = format!("state {state} has several choices, but a CTMC has none to make");
            return Err(archive.error("state-to-choices.bin", message));
        }
        Ok(Reader { archive, index, system, draft, choice_count, branch_count, choices, branches })
    }

    #[expect(clippy::float_arithmetic, reason = "the total can only refuse a file")]
    fn transitions(&mut self) -> Result<()> {
        let archive = self.archive;
        let size = self.draft.size;
        let targets = archive.indices::<8>("branch-to-target.bin", self.branch_count, size)?;
        let exit_type = Encoding::of(self.system.required("exit-rate-type")?)?;
        let probability_type = Encoding::of(self.system.required("branch-probability-type")?)?;
        let mut rates = Rates {
            exits: archive.numbers(EXIT_RATES, size, exit_type)?,
            probabilities: archive.numbers(PROBABILITIES, self.branch_count, probability_type)?,
            known: HashMap::new(),
        };
        let table = &mut self.draft.numbers;
        for state in 0..size {
            let mut total = 0.0;
            let mut moves = false;
            for branch in self.choices.of(state).flat_map(|choice| self.branches.of(choice)) {
                let Some(rate) = rates.get(state, branch, table) else {
                    let message = format!("a rate of state {state} is negative or out of range");
                    return Err(archive.error(PROBABILITIES, message));
                };
                total += rates.rough_probability(branch, table).unwrap_or(f64::INFINITY);
                moves |= rate != Table::ZERO;
                self.draft.transitions.push(Transition {
                    source: state as u32,
                    target: targets[branch] as u32,
                    rate,
                    action: Model::UNNAMED,
                });
            }
            if moves && (total - 1.0).abs() > EXIT_RATE_SLACK {
                let message = format!("the probabilities of state {state} add up to {total}");
                return Err(archive.error(PROBABILITIES, message));
            }
        }
        Ok(())
    }

    /// Reads the actions of branches. Those of choices tell nothing, since Storm merges all the
    /// actions of a state under one name.
    fn actions(&mut self) -> Result<()> {
        const VALUES: &str = "actions/branches/values.bin";
        let archive = self.archive;
        if !archive.files.contains_key("actions/branches/string-mapping.bin") {
            return Ok(());
        }
        let count = self.system.required("#branch-actions")?.parsed()?;
        let mut actions = Vec::new();
        for name in archive.strings("actions/branches", count)? {
            actions.push(match name {
                "" => Model::UNNAMED,
                _ => self.draft.add_action(Action { name, payments: Vec::new() }),
            });
        }
        // Without the file, every branch has the first action.
        let numbers = if archive.files.contains_key(VALUES) {
            archive.indices::<4>(VALUES, self.branch_count, count)?
        } else {
            vec![0; self.branch_count]
        };
        for (transition, number) in self.draft.transitions.iter_mut().zip(numbers) {
            transition.action = actions.get(number).copied().unwrap_or(Model::UNNAMED);
        }
        Ok(())
    }

    /// The annotations of a group in written order. Each goes by its alias, or else by its key.
    fn annotations(&self, group: &str) -> Result<Vec<Annotation<'a>>> {
        let Some(all) = self.index.get("annotations").and_then(|groups| groups.get(group)) else {
            return Ok(Vec::new());
        };
        let mut annotations = Vec::new();
        let mut names = HashSet::new();
        for (key, json) in all.members()? {
            let name = json.get("alias").map(Json::text).transpose()?.unwrap_or(key);
            if !names.insert(name) && !name.is_empty() {
                return Err(json.error(format!("{name:?} is declared twice")));
            }
            if let Some(random) = json.get("probability-type") {
                return Err(random.error("labels and rewards that are random are not supported"));
            }
            annotations.push(Annotation {
                name,
                folder: format!("annotations/{group}/{key}"),
                json,
            });
        }
        Ok(annotations)
    }

    fn labels(&mut self) -> Result<()> {
        let size = self.draft.size;
        let initial = self.draft.add_label("init", self.draft.span.clone());
        self.draft.labels[initial].states = self.archive.states("state-is-initial.bin", size)?;
        for Annotation { name, folder, json } in self.annotations("aps")? {
            let value_type = json.required("type")?.required("type")?;
            if value_type.text()? != "bool" {
                return Err(value_type.error("a label must be of type \"bool\""));
            }
            let states = self.archive.states(&format!("{folder}/states/values.bin"), size)?;
            if name != "init" {
                let label = self.draft.add_label(name, json.span.clone());
                self.draft.labels[label].states = states;
            } else if states != self.draft.labels[initial].states {
                return Err(json.error("the label \"init\" must hold in just the initial states"));
            }
        }
        Ok(())
    }

    fn rewards(&mut self) -> Result<()> {
        for annotation in self.annotations("rewards")? {
            for entity in annotation.json.list("applies-to")? {
                if !matches!(entity.text()?, "states" | "choices" | "branches") {
                    return Err(entity.error("rewards apply to states, choices or branches"));
                }
            }
            let structure = self.draft.add_rewards(annotation.name);
            let in_states = self.amounts(&annotation, "states", self.draft.size)?;
            let entries: Vec<(u32, u32)> = (0..).zip(in_states).collect();
            let column = self.draft.column(&entries, &annotation.json.span);
            let (_, rewards) = &mut self.draft.rewards[structure];
            rewards.state = column;
            self.transition_rewards(&annotation, structure)?;
        }
        Ok(())
    }

    /// A branch earns its own reward and that of its choice.
    fn transition_rewards(&mut self, annotation: &Annotation, structure: usize) -> Result<()> {
        let on_choices = self.amounts(annotation, "choices", self.choice_count)?;
        let on_branches = self.amounts(annotation, "branches", self.branch_count)?;
        for (choice, shared) in on_choices.into_iter().enumerate() {
            for branch in self.branches.of(choice) {
                let sum = self.draft.numbers.sum(shared, on_branches[branch]);
                let amount = sum.map_err(|fault| annotation.json.error(fault))?;
                if amount != Table::ZERO {
                    self.draft.pay(branch, Payment { structure, amount });
                }
            }
        }
        Ok(())
    }

    /// What a reward structure gives each of the `count` states, choices or branches.
    fn amounts(&mut self, annotation: &Annotation, entity: &str, count: usize) -> Result<Vec<u32>> {
        let entities = annotation.json.list("applies-to")?;
        if !entities.iter().any(|own| own.text().is_ok_and(|own| own == entity)) {
            return Ok(vec![Table::ZERO; count]);
        }
        let path = format!("{}/{entity}/values.bin", annotation.folder);
        let encoding = Encoding::of(annotation.json.required("type")?)?;
        let mut numbers = self.archive.numbers(&path, count, encoding)?;
        let amounts = (0..count).map(|index| numbers.get(index, &mut self.draft.numbers));
        let amounts: Option<Vec<u32>> = amounts.collect();
        amounts.ok_or_else(|| self.archive.error(&path, "a reward is no finite number"))
    }
}
