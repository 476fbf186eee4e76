//! Parallel composition: from modules and a `system` block to a flat list of rules.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use hashbrown::HashMap;

use super::Command;
use crate::basics::error::{Error, Result};
use crate::basics::limits;
use crate::front::syntax::ast::{Composition, ModelFile, Name, System};

/// The sets of commands that move together.
pub type Parts = Vec<Arc<[Command]>>;

/// The ways in which each action of the alphabet can happen. The empty name is that of unnamed commands.
pub type Process = BTreeMap<String, Vec<Parts>>;

/// Composes the modules as the `system` block says, or else all in parallel.
pub fn compose(file: &ModelFile, modules: Vec<Process>) -> Result<Process> {
    let Some((_, system)) = file.systems.first() else {
        return modules
            .into_iter()
            .try_fold(Process::new(), |left, right| beside(left, right, None));
    };
    let mut unused: HashMap<&str, Process> =
        file.modules.iter().map(|module| module.name.text.as_str()).zip(modules).collect();
    let process = build(system, file, &mut unused, 0)?;
    match file.modules.iter().find(|module| unused.contains_key(module.name.text.as_str())) {
        Some(module) => Err(module
            .name
            .span
            .error(format!("the `system` block leaves out the module `{}`", module.name.text))),
        None => Ok(process),
    }
}

fn build(
    system: &System,
    file: &ModelFile,
    unused: &mut HashMap<&str, Process>,
    depth: u64,
) -> Result<Process> {
    let texts =
        |names: &[Name]| names.iter().map(|name| name.text.clone()).collect::<BTreeSet<_>>();
    match system {
        System::Module(name) => unused.remove(name.text.as_str()).ok_or_else(|| {
            name.span.error(format!(
                "`{}` is not a module, or appears twice in the `system` block",
                name.text
            ))
        }),
        System::Reference(name) => {
            let named = file
                .systems
                .iter()
                .find(|(own, _)| own.as_ref().is_some_and(|own| own.text == name.text));
            let (_, system) = named
                .ok_or_else(|| name.span.error(format!("no system is named \"{}\"", name.text)))?;
            limits::NESTING.admit(depth).map_err(|refusal| {
                name.span.error(format!("this system refers to itself, or is {refusal}"))
            })?;
            build(system, file, unused, depth + 1)
        }
        System::Composed(first, steps) => {
            steps.iter().try_fold(build(first, file, unused, depth + 1)?, |process, step| {
                Ok(match step {
                    Composition::Beside(other, joint) => beside(
                        process,
                        build(other, file, unused, depth + 1)?,
                        joint.as_deref().map(texts),
                    )?,
                    Composition::Hide(names) => relabel(
                        process,
                        texts(names).into_iter().map(|name| (name, String::new())).collect(),
                    ),
                    Composition::Rename(pairs) => relabel(
                        process,
                        pairs
                            .iter()
                            .map(|(old, new)| (old.text.clone(), new.text.clone()))
                            .collect(),
                    ),
                })
            })
        }
    }
}

fn relabel(process: Process, names: HashMap<String, String>) -> Process {
    let mut renamed = Process::new();
    for (action, ways) in process {
        renamed.entry(names.get(&action).cloned().unwrap_or(action)).or_default().extend(ways);
    }
    renamed
}

/// Joins on `joint`, or on every shared action. An action of `joint` that one side lacks is blocked.
fn beside(
    mut left: Process,
    mut right: Process,
    joint: Option<BTreeSet<String>>,
) -> Result<Process> {
    let shared = || {
        right
            .keys()
            .filter(|action| !action.is_empty() && left.contains_key(*action))
            .cloned()
            .collect()
    };
    for action in joint.unwrap_or_else(shared) {
        let others = right.remove(&action);
        if others.is_none() && !left.contains_key(&action) {
            continue;
        }
        let (ways, others) = (left.entry(action).or_default(), others.unwrap_or_default());
        if let [only] = &others[..] {
            ways.iter_mut().for_each(|parts| parts.extend(only.iter().cloned()));
            continue;
        }
        let size = |ways: &[Parts]| ways.iter().map(Vec::len).sum::<usize>() as u64;
        limits::EXPANSION
            .admit(size(ways) * others.len() as u64 + size(&others) * ways.len() as u64)
            .map_err(|refusal| {
                Error::new(format!(
                    "the `system` block has too many ways to synchronise: {refusal}"
                ))
            })?;
        *ways = ways
            .iter()
            .flat_map(|parts| others.iter().map(move |other| [&parts[..], other].concat()))
            .collect();
    }
    for (action, ways) in right {
        left.entry(action).or_default().extend(ways);
    }
    Ok(left)
}
