//! Parallel composition: from modules and a `system` block to a flat list of rules.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use hashbrown::HashMap;

use super::Command;
use super::checks::distinct;
use crate::basics::error::{Error, Result};
use crate::basics::limits;
use crate::front::syntax::ast::{Composition, ModelFile, Name, System};

/// The sets of commands that move together.
pub type Parts = Vec<Arc<[Command]>>;

/// The ways in which each action of the alphabet can happen. The empty name is that of unnamed
/// commands.
pub type Process = BTreeMap<String, Vec<Parts>>;

/// Composes the modules as the `system` block says, or else all in parallel. Of several blocks the
/// one with no name counts, or else the first; the others are parts that it may refer to.
pub fn compose(file: &ModelFile, modules: Vec<Process>) -> Result<Process> {
    let unnamed = file.systems.iter().find(|(name, _)| name.is_none());
    let Some((_, system)) = unnamed.or(file.systems.first()) else {
        let mut all = Process::new();
        for module in modules {
            all = beside(all, module, None)?;
        }
        return Ok(all);
    };
    let names = file.modules.iter().map(|module| module.name.text.as_str());
    let mut composer = Composer { file, unused: names.zip(modules).collect() };
    let process = composer.build(system, 0)?;
    let mut names = file.modules.iter().map(|module| &module.name);
    match names.find(|name| composer.unused.contains_key(name.text.as_str())) {
        Some(Name { text, span }) => {
            Err(span.error(format!("the `system` block leaves out the module `{text}`")))
        }
        None => Ok(process),
    }
}

struct Composer<'a> {
    file: &'a ModelFile,
    /// The modules that the `system` block has yet to name.
    unused: HashMap<&'a str, Process>,
}

impl Composer<'_> {
    fn build(&mut self, system: &System, depth: u64) -> Result<Process> {
        match system {
            System::Module(Name { text, span }) => {
                self.unused.remove(text.as_str()).ok_or_else(|| {
                    span.error(format!(
                        "`{text}` is not a module, or appears twice in the `system` block"
                    ))
                })
            }
            System::Reference(name) => self.reference(name, depth),
            System::Composed(first, steps) => {
                let mut process = self.build(first, depth + 1)?;
                for step in steps {
                    process = self.step(process, step, depth)?;
                }
                Ok(process)
            }
        }
    }

    fn reference(&mut self, Name { text, span }: &Name, depth: u64) -> Result<Process> {
        let is_named = |own: &Option<Name>| own.as_ref().is_some_and(|own| own.text == *text);
        let Some((_, system)) = self.file.systems.iter().find(|(own, _)| is_named(own)) else {
            return Err(span.error(format!("no system is named \"{text}\"")));
        };
        limits::NESTING.admit(depth).map_err(|refusal| {
            span.error(format!("this system refers to itself, or is {refusal}"))
        })?;
        self.build(system, depth + 1)
    }

    fn step(&mut self, process: Process, step: &Composition, depth: u64) -> Result<Process> {
        match step {
            Composition::Beside(other, joint) => {
                let texts = |names: &[Name]| names.iter().map(|name| name.text.clone()).collect();
                beside(process, self.build(other, depth + 1)?, joint.as_deref().map(texts))
            }
            Composition::Hide(names) => {
                Ok(relabel(process, names.iter().map(|name| (name.text.as_str(), "")).collect()))
            }
            Composition::Rename(pairs) => {
                let renamed = distinct(pairs.iter().map(|(old, _)| (old, ())), "renaming of");
                if renamed.is_err() {
                    pairs[0].0.span.corrected("an action cannot be renamed twice at once");
                }
                renamed?;
                let texts = pairs.iter().map(|(old, new)| (old.text.as_str(), new.text.as_str()));
                Ok(relabel(process, texts.collect()))
            }
        }
    }
}

/// Renames all at once. Actions that get one name happen in all the ways of either.
fn relabel(process: Process, names: HashMap<&str, &str>) -> Process {
    let mut renamed = Process::new();
    for (action, ways) in process {
        let name = names.get(action.as_str()).map_or(action, |new| new.to_string());
        renamed.entry(name).or_default().extend(ways);
    }
    renamed
}

/// Runs two processes in parallel. They synchronise on `joint`, or else on every action that both
/// have. An action of `joint` that one side lacks is blocked, but stays in the alphabet.
fn beside(
    mut left: Process,
    mut right: Process,
    joint: Option<BTreeSet<String>>,
) -> Result<Process> {
    let joint = joint.unwrap_or_else(|| {
        let is_shared = |action: &&String| !action.is_empty() && left.contains_key(*action);
        right.keys().filter(is_shared).cloned().collect()
    });
    for action in joint {
        let others = right.remove(&action);
        if others.is_some() || left.contains_key(&action) {
            synchronise(left.entry(action).or_default(), &others.unwrap_or_default())?;
        }
    }
    for (action, ways) in right {
        left.entry(action).or_default().extend(ways);
    }
    Ok(left)
}

/// Pairs each of `ways` with each of `others`.
fn synchronise(ways: &mut Vec<Parts>, others: &[Parts]) -> Result<()> {
    // The usual case is done in place, so that many modules with one action take linear time.
    if let [only] = others {
        for parts in ways {
            parts.extend(only.iter().cloned());
        }
        return Ok(());
    }
    let size = |ways: &[Parts]| ways.iter().map(Vec::len).sum::<usize>() as u64;
    let paired_size = size(ways) * others.len() as u64 + size(others) * ways.len() as u64;
    limits::EXPANSION.admit(paired_size).map_err(|refusal| {
        Error::new(format!("the `system` block has too many ways to synchronise: {refusal}"))
    })?;
    *ways = ways
        .iter()
        .flat_map(|parts| others.iter().map(move |other| [&parts[..], other].concat()))
        .collect();
    Ok(())
}
