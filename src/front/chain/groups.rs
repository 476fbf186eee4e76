//! Sorts the rules of a model into groups that each read few variables, and so can be remembered.
//!
//! A rule has one part for each module that takes part in it, and each part is a list of commands.

use std::collections::BTreeSet;

use super::layout::Layout;
use super::memo::{DIRECT_BITS, Memo};
use crate::front::model::index::{Index, add_requirements};
use crate::front::model::{Command, Rule};

/// Rules share one look-up while the variables that they read fit this many bits.
const SHARED_BITS: u32 = 11;
/// How many of the latest groups a rule may join, which keeps the grouping linear.
const GROUPS_TRIED: usize = 64;

/// A rule, with an index of the commands of each part.
pub struct Indexed {
    pub rule: Rule,
    pub parts: Vec<Index>,
}

/// Rules that are looked up together.
pub struct Group {
    pub rules: Vec<Indexed>,
    pub index: Index,
    /// Gives the number of the list of their moves.
    pub memo: Memo,
}

/// A synchronised rule that reads too many variables for one look-up, and has one for each part.
pub struct Joint {
    pub rule: Indexed,
    pub parts: Vec<Group>,
}

/// Every rule of a model is in just one of these.
pub struct Grouping {
    pub groups: Vec<Group>,
    pub joints: Vec<Joint>,
}

/// A group that may still grow.
struct Draft {
    /// The variables that the rules read.
    support: BTreeSet<usize>,
    rules: Vec<Rule>,
}

impl Grouping {
    pub fn new(rules: &[Rule], layout: &Layout) -> Grouping {
        let mut drafts: Vec<Draft> = Vec::new();
        let mut joints = Vec::new();
        for rule in rules {
            let own = Draft::of(rule.clone());
            if rule.parts.len() > 1 && layout.bits(&own.support) > DIRECT_BITS {
                joints.push(Joint::new(rule, layout));
            } else if let Some(draft) = best_fit(&mut drafts, &own.support, layout) {
                draft.support.extend(own.support);
                draft.rules.extend(own.rules);
            } else {
                drafts.push(own);
            }
        }
        Grouping { groups: drafts.into_iter().map(|draft| draft.finish(layout)).collect(), joints }
    }
}

/// The group whose key grows least by reading `support` too, among those whose key then is short,
/// or no longer than one of the two was.
fn best_fit<'a>(
    drafts: &'a mut [Draft],
    support: &BTreeSet<usize>,
    layout: &Layout,
) -> Option<&'a mut Draft> {
    let allowed = SHARED_BITS.max(layout.bits(support));
    let fits = drafts.iter_mut().rev().take(GROUPS_TRIED).filter_map(|draft| {
        let before = layout.bits(&draft.support);
        let after = layout.bits(draft.support.union(support));
        (after <= allowed.max(before)).then_some((after - before, draft))
    });
    fits.min_by_key(|(growth, _)| *growth).map(|(_, draft)| draft)
}

impl Draft {
    fn of(rule: Rule) -> Draft {
        let mut support = BTreeSet::new();
        for command in rule.parts.iter().flat_map(|part| part.iter()) {
            support.extend(command.guard.support());
            for update in &command.updates {
                support.extend(update.rate.support());
                support.extend(update.assignments.iter().flat_map(|(_, value)| value.support()));
            }
        }
        Draft { support, rules: vec![rule] }
    }

    fn finish(self, layout: &Layout) -> Group {
        // A rule cannot fire without a command that is the only one of its part.
        let required = |rule: &Rule| {
            requirements(rule.parts.iter().filter(|part| part.len() == 1).map(|part| &part[0]))
        };
        Group {
            index: Index::new(&self.rules.iter().map(required).collect::<Vec<_>>()),
            rules: self.rules.into_iter().map(Indexed::new).collect(),
            memo: Memo::new(layout, &self.support),
        }
    }
}

impl Joint {
    fn new(rule: &Rule, layout: &Layout) -> Joint {
        let mut parts = Vec::new();
        for part in &rule.parts {
            let alone = Rule { action: rule.action, parts: vec![part.clone()] };
            parts.push(Draft::of(alone).finish(layout));
        }
        Joint { rule: Indexed::new(rule.clone()), parts }
    }
}

impl Indexed {
    fn new(rule: Rule) -> Indexed {
        let index = |part: &[Command]| {
            Index::new(&part.iter().map(|command| requirements([command])).collect::<Vec<_>>())
        };
        Indexed { parts: rule.parts.iter().map(|part| index(part)).collect(), rule }
    }
}

/// The conjuncts `variable = value` in the guards of `commands`.
fn requirements<'a>(commands: impl IntoIterator<Item = &'a Command>) -> Vec<(usize, i64)> {
    let mut found = Vec::new();
    for command in commands {
        add_requirements(&command.guard, &mut found);
    }
    found
}
