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

    /// In a file that names no action, a reward goes to every transition between its two states.
    pub fn transition_rewards(&self, draft: &mut Draft<'a>, structure: usize) -> Result<()> {
        let mut rewards = self.rewards(draft)?;
        let names_actions = rewards.iter().any(|reward| !reward.action.is_empty());
        rewards.retain(|reward| reward.amount != Table::ZERO);
        // For an action and an amount, the copy of the action that also pays that amount.
        let mut copies = HashMap::new();
        for Reward { parallel, amount, action: name, line } in rewards {
            let mut is_paid = false;
            for index in parallel {
                let old = draft.transitions[index].action;
                let action = &draft.actions[old as usize];
                if names_actions && action.name != name {
                    continue;
                }
                if action.payments.last().is_some_and(|last| last.structure == structure) {
                    return Err(self.fault(line, "this transition has a reward already"));
                }
                draft.transitions[index].action =
                    *copies.entry((old, amount)).or_insert_with(|| {
                        let mut copy = draft.actions[old as usize].clone();
                        copy.payments.push(Payment { structure, amount });
                        draft.add_action(copy)
                    });
                is_paid = true;
            }
            if !is_paid {
                return Err(self.fault(line, "the model has no such transition"));
            }
        }
        Ok(())
    }
}

/// Where the transitions from `source` to `target` stand in a list that is sorted by both.
fn between(transitions: &[Transition], source: u32, target: u32) -> Range<usize> {
    let start = transitions.partition_point(|own| (own.source, own.target) < (source, target));
    let end = transitions.partition_point(|own| (own.source, own.target) <= (source, target));
    start..end
}
