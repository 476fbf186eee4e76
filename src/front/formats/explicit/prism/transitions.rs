//! The sections that list transitions, with their rates or their rewards.

use std::ops::Range;

use hashbrown::HashMap;
use smallvec::{SmallVec, smallvec};

use super::section::{Section, data_lines, words};
use crate::basics::error::Result;
use crate::basics::number::Table;
use crate::front::formats::explicit::Draft;
use crate::front::formats::explicit::draft::{Action, Payment, Transition};
use crate::front::model::Model;

/// A transition with its rate or reward, as written. The action may be empty.
struct Entry<'a> {
    source: &'a str,
    target: &'a str,
    number: &'a str,
    action: &'a str,
}

/// An entry of a .trew file.
struct Reward<'a> {
    /// The transitions of the draft between its two states.
    parallel: Range<usize>,
    amount: u32,
    action: &'a str,
    line: &'a str,
}

impl<'a> Section<'a> {
    /// The entries on a line, which is `source target number [action]` or a whole row,
    /// `source number:target[:action] ...`.
    fn entries(&self, line: &'a str) -> Result<SmallVec<[Entry<'a>; 1]>> {
        let malformed =
            |part| self.fault(part, "expected a source, a target, a number and perhaps an action");
        let is_name = |word: &str| word.starts_with(|c: char| c.is_alphabetic() || c == '_');
        match words(line)[..] {
            [source, ref row @ ..] if row.first().is_none_or(|word| word.contains(':')) => {
                let entry = |word: &&'a str| {
                    let (number, rest) = word.split_once(':').ok_or_else(|| malformed(word))?;
                    let (target, action) = rest.split_once(':').unwrap_or((rest, ""));
                    Ok(Entry { source, target, number, action })
                };
                row.iter().map(entry).collect()
            }
            [source, target, number] => Ok(smallvec![Entry { source, target, number, action: "" }]),
            [source, target, number, action] if is_name(action) => {
                Ok(smallvec![Entry { source, target, number, action }])
            }
            _ => Err(malformed(line)),
        }
    }

    /// Starts the model. Its transitions are sorted by their ends, and else stay in written order.
    pub fn transitions(&self) -> Result<Draft<'a>> {
        let mut draft = Draft::announced(self.source, self.sizes()?.states)?;
        let mut actions = HashMap::<_, _>::from([("", Model::UNNAMED)]);
        for line in data_lines(self.body) {
            for entry in self.entries(line)? {
                let transition = Transition {
                    source: draft.state(self.source, entry.source)?,
                    target: draft.state(self.source, entry.target)?,
                    rate: draft.rate(self.source, entry.number)?,
                    action: *actions.entry(entry.action).or_insert_with(|| {
                        draft.add_action(Action { name: entry.action, payments: Vec::new() })
                    }),
                };
                draft.transitions.push(transition);
            }
        }
        self.check_sizes(&draft, draft.transitions.len())?;
        draft.transitions.sort_by_key(|transition| (transition.source, transition.target));
        Ok(draft)
    }

    fn rewards(&self, draft: &mut Draft<'a>) -> Result<Vec<Reward<'a>>> {
        let mut rewards = Vec::new();
        for line in data_lines(self.body) {
            for entry in self.entries(line)? {
                let source = draft.state(self.source, entry.source)?;
                let target = draft.state(self.source, entry.target)?;
                rewards.push(Reward {
                    parallel: between(&draft.transitions, source, target),
                    amount: draft.number(self.source, entry.number)?,
                    action: entry.action,
                    line,
                });
            }
        }
        self.check_sizes(draft, rewards.len())?;
        Ok(rewards)
    }

    /// A reward goes to the transitions between its two states that have its action. PRISM names no
    /// action in a .trew file, and leaves out the lines that pay 0. So if as many lines as
    /// transitions join two states, they go together in order, and a lone line pays them all.
    pub fn transition_rewards(&self, draft: &mut Draft<'a>, structure: usize) -> Result<()> {
        let mut rewards = self.rewards(draft)?;
        let names_actions = rewards.iter().any(|reward| !reward.action.is_empty());
        rewards.retain(|reward| reward.amount != Table::ZERO);
        if !names_actions {
            self.match_parallel(&mut rewards, draft)?;
        }
        for Reward { parallel, amount, action: name, line } in rewards {
            let mut is_paid = false;
            for index in parallel {
                let action = &draft.actions[draft.transitions[index].action as usize];
                if names_actions && action.name != name {
                    continue;
                }
                if action.payments.last().is_some_and(|last| last.structure == structure) {
                    return Err(self.fault(line, "this transition has a reward already"));
                }
                draft.pay(index, Payment { structure, amount });
                is_paid = true;
            }
            if !is_paid {
                return Err(self.fault(line, "the model has no such transition"));
            }
        }
        Ok(())
    }

    /// Narrows each line to its own transition where that is certain, and notes where it is not.
    fn match_parallel(&self, rewards: &mut [Reward], draft: &Draft) -> Result<()> {
        rewards.sort_by_key(|reward| (reward.parallel.start, reward.parallel.end));
        let mut is_noted = false;
        for lines in rewards.chunk_by_mut(|a, b| a.parallel == b.parallel) {
            let parallel = lines[0].parallel.clone();
            if lines.len() == parallel.len() {
                for (reward, index) in lines.iter_mut().zip(parallel) {
                    reward.parallel = index..index + 1;
                }
            } else if lines.len() < parallel.len() {
                let doubt = doubt(&draft.transitions[parallel], draft);
                if let [_, second, ..] = lines {
                    let error = self.fault(second.line, doubt);
                    return Err(error.hint("write the action at the end of each line"));
                }
                if !std::mem::replace(&mut is_noted, true) {
                    self.source.span_of(lines[0].line).note(format!(
                        "{doubt}; here, and on any further such line, all of them earn it. If only \
                         one should, write the action at the end of each line"
                    ));
                }
            }
        }
        Ok(())
    }
}

/// Says which of several parallel transitions a reward could be for.
fn doubt(parallel: &[Transition], draft: &Draft) -> String {
    const MOST_SHOWN: usize = 8;
    let name = |own: &Transition| format!("[{}]", draft.actions[own.action as usize].name);
    let names: Vec<String> = parallel.iter().take(MOST_SHOWN).map(name).collect();
    format!(
        "this reward could belong to any of the {} transitions between its states ({})",
        parallel.len(),
        names.join(", ")
    )
}

/// Where the transitions from `source` to `target` stand in a list that is sorted by both.
fn between(transitions: &[Transition], source: u32, target: u32) -> Range<usize> {
    let start = transitions.partition_point(|own| (own.source, own.target) < (source, target));
    let end = transitions.partition_point(|own| (own.source, own.target) <= (source, target));
    start..end
}
