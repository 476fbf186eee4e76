//! The transitions out of a state, quickly.
//!
//! A group of rules is evaluated once for each valuation of the variables that it reads, and its
//! moves are kept. After that a transition costs a look-up and two bit operations for each word.

use std::ops::Range;

use super::groups::{Group, Grouping, Indexed, Joint};
use super::layout::Layout;
use super::moves::{Interpreter, NO_RATE};
use crate::basics::error::Result;
use crate::basics::number::Real;
use crate::front::model::Model;

/// The number of the list that has no moves.
const EMPTY_LIST: u32 = 0;
/// A joint rule with more words of moves than this is left to the interpreter, which has a limit.
const MOST_JOINT_WORDS: usize = 1 << 20;

/// Transitions whose targets have no numbers yet.
#[derive(Default)]
pub struct Transitions {
    /// Packed states, one after another.
    pub targets: Vec<u64>,
    pub rates: Vec<u32>,
}

/// What becomes of a fault in a rule.
#[derive(Clone, Copy, PartialEq)]
enum Faults {
    Report,
    /// In one part of a joint rule, it is a fault only if the other parts are enabled too. So it is
    /// kept as a move with no rate.
    Defer,
}

/// The lists of moves that have been evaluated.
struct Cache<'a> {
    interpreter: Interpreter<'a>,
    /// For each move, its `keep` words, its `set` words and its rate.
    words: Vec<u64>,
    /// Ranges of `words`, by the numbers that memos hold.
    lists: Vec<Range<usize>>,
}

pub struct Successors<'a> {
    rules: Grouping,
    cache: Cache<'a>,
}

impl<'a> Successors<'a> {
    pub fn new(model: &'a Model, layout: &'a Layout) -> Successors<'a> {
        let cache = Cache {
            interpreter: Interpreter::new(model, layout),
            words: Vec::new(),
            lists: Vec::from([Range::default()]),
        };
        Successors { rules: Grouping::new(&model.rules, layout), cache }
    }

    /// The number and the action of each rate.
    pub fn into_rates(self) -> (Vec<Real>, Vec<u32>) {
        let Interpreter { model, rates, .. } = self.cache.interpreter;
        match &model.listing {
            Some(listing) => (listing.rates.clone(), listing.actions.clone()),
            None => rates.finish(),
        }
    }

    /// Appends the transitions of `state`, which has `width` words, to `found`.
    #[inline(always)]
    pub fn expand(&mut self, state: &[u64], width: usize, found: &mut Transitions) -> Result<()> {
        let state = &state[..width];
        let Interpreter { model, layout, .. } = self.cache.interpreter;
        // An explicit model has one variable, the number of the state, and no rules.
        if let Some(listing) = &model.listing {
            let row = listing.graph.row(layout.read(state, 0) as u32);
            let field = &layout.fields[0];
            found.targets.extend(row.iter().map(|edge| field.encode(edge.target.into())));
            found.rates.extend(row.iter().map(|edge| edge.rate));
        }
        for group in &mut self.rules.groups {
            self.cache.expand_group(group, state, found)?;
        }
        for joint in &mut self.rules.joints {
            // Most joint rules are blocked in most states, and one known empty part shows it.
            if !joint.parts.iter().any(|part| part.memo.get(state) == Some(EMPTY_LIST)) {
                self.cache.expand_joint(joint, state, found)?;
            }
        }
        Ok(())
    }
}

impl Cache<'_> {
    #[inline(always)]
    fn expand_group(
        &mut self,
        group: &mut Group,
        state: &[u64],
        found: &mut Transitions,
    ) -> Result<()> {
        let width = state.len();
        let list = self.look_up(group, state, Faults::Report)?;
        for step in self.words[list].chunks_exact(2 * width + 1) {
            let target = (0..width).map(|word| state[word] & step[word] | step[width + word]);
            found.targets.extend(target);
            found.rates.push(step[2 * width] as u32);
        }
        self.forget_unlisted();
        Ok(())
    }

    /// Starts from the state itself, and lets each part in turn extend the transitions so far.
    #[inline(always)]
    fn expand_joint(
        &mut self,
        joint: &mut Joint,
        state: &[u64],
        found: &mut Transitions,
    ) -> Result<()> {
        let width = state.len();
        let first = found.rates.len();
        found.targets.extend_from_slice(state);
        found.rates.push(NO_RATE);
        for part in &mut joint.parts {
            let list = self.look_up(part, state, Faults::Defer)?;
            let is_faulty = self.words[list.clone()].last() == Some(&NO_RATE.into());
            if is_faulty || (found.rates.len() - first) * list.len() > MOST_JOINT_WORDS {
                found.targets.truncate(first * width);
                found.rates.truncate(first);
                self.forget_unlisted();
                return self.interpret(&joint.rule, state, found);
            }
            self.synchronise(list, first, width, found)?;
            self.forget_unlisted();
        }
        Ok(())
    }

    /// Replaces the transitions from `first` on by their combinations with each move of `list`.
    #[inline(always)]
    fn synchronise(
        &mut self,
        list: Range<usize>,
        first: usize,
        width: usize,
        Transitions { targets, rates }: &mut Transitions,
    ) -> Result<()> {
        let end = rates.len();
        for step in self.words[list].chunks_exact(2 * width + 1) {
            let own_rate = step[2 * width] as u32;
            for partial in first..end {
                for word in 0..width {
                    targets.push(targets[partial * width + word] & step[word] | step[width + word]);
                }
                rates.push(match rates[partial] {
                    NO_RATE => own_rate,
                    rate => self.interpreter.rates.product(rate, own_rate)?,
                });
            }
        }
        targets.drain(first * width..end * width);
        rates.drain(first..end);
        Ok(())
    }

    /// Where in `words` the moves of `group` stand.
    #[inline(always)]
    fn look_up(
        &mut self,
        group: &mut Group,
        state: &[u64],
        faults: Faults,
    ) -> Result<Range<usize>> {
        match group.memo.get(state) {
            Some(list) => Ok(self.lists[list as usize].clone()),
            None => self.learn(group, state, faults),
        }
    }

    /// Drops the moves that no memo had room for.
    #[inline(always)]
    fn forget_unlisted(&mut self) {
        self.words.truncate(self.lists.last().map_or(0, |list| list.end));
    }

    #[inline(never)]
    fn learn(&mut self, group: &mut Group, state: &[u64], faults: Faults) -> Result<Range<usize>> {
        self.interpreter.enter(state);
        let start = self.words.len();
        for candidate in group.index.candidates(&self.interpreter.values) {
            let moves = match self.interpreter.moves(&group.rules[candidate]) {
                Err(_) if faults == Faults::Defer => vec![self.interpreter.stay()],
                moves => moves?,
            };
            for step in moves {
                self.words.extend(step.keep);
                self.words.extend(step.set);
                self.words.push(step.rate.into());
            }
        }
        let list = start..self.words.len();
        if list.is_empty() {
            group.memo.insert(state, EMPTY_LIST);
        } else if group.memo.insert(state, self.lists.len() as u32) {
            self.lists.push(list.clone());
        }
        Ok(list)
    }

    /// Appends the transitions of a whole rule, and remembers nothing.
    #[inline(never)]
    fn interpret(&mut self, rule: &Indexed, state: &[u64], found: &mut Transitions) -> Result<()> {
        self.interpreter.enter(state);
        for step in self.interpreter.moves(rule)? {
            for (word, bits) in state.iter().enumerate() {
                found.targets.push(bits & step.keep[word] | step.set[word]);
            }
            found.rates.push(step.rate);
        }
        Ok(())
    }
}
