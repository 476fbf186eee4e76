//! Finds the few guards or terms that may count among many, by a variable that they compare with a
//! constant.

use std::collections::BTreeMap;

use hashbrown::HashMap;
use smallvec::{SmallVec, smallvec};

use super::expr::{Expr, Kind, Operator, Relation};
use crate::basics::number::Real;

/// With no more items than this, trying each is as quick.
const FEW: usize = 8;

/// The most variables that are looked up on the way to an item.
const MOST_SPLITS: usize = 6;

/// The items, by the values that they require of some variables.
#[derive(Clone)]
pub enum Index {
    Items(Vec<u32>),
    Split { variable: usize, by_value: HashMap<i64, Index>, others: Box<Index> },
}

/// Adds each `variable = value` that `guard` cannot hold without.
pub fn add_requirements(guard: &Expr, found: &mut Vec<(usize, i64)>) {
    match guard.kind() {
        Kind::Apply(Operator::And, parts) => {
            for part in parts {
                add_requirements(part, found);
            }
        }
        Kind::Apply(Operator::Compare(Relation::Equal), sides) => {
            if let (Kind::Variable(variable), Kind::Constant(value))
            | (Kind::Constant(value), Kind::Variable(variable)) =
                (sides[0].kind(), sides[1].kind())
            {
                found.extend(value.integer().map(|value| (*variable, value)));
            }
        }
        _ => {}
    }
}

/// The `variable = value` that `term` tests first, and without which it is false or 0 and has no
/// fault.
fn leading_requirement(term: &Expr) -> Vec<(usize, i64)> {
    let mut found = Vec::new();
    match term.kind() {
        Kind::Apply(Operator::And, parts) => {
            found.extend(parts.iter().take(1).flat_map(leading_requirement))
        }
        Kind::Apply(Operator::Cases, parts) => {
            if let [condition, _, otherwise] = &parts[..]
                && otherwise.as_constant().is_some_and(Real::is_zero)
            {
                found = leading_requirement(condition);
            }
        }
        _ => add_requirements(term, &mut found),
    }
    found
}

impl Index {
    /// For a long disjunction or sum with a term for each state, as labels and rewards often have.
    pub fn of_terms(operator: Operator, terms: &[Expr]) -> Option<Index> {
        let is_long = matches!(operator, Operator::Or | Operator::Add) && terms.len() > 4 * FEW;
        if !is_long {
            return None;
        }
        let requirements: Vec<_> = terms.iter().map(leading_requirement).collect();
        Some(Index::new(&requirements)).filter(|index| matches!(index, Index::Split { .. }))
    }

    /// `requirements` has those of each item.
    pub fn new(requirements: &[Vec<(usize, i64)>]) -> Index {
        Index::of((0..requirements.len() as u32).collect(), requirements, &[])
    }

    /// Splits `items` by the value of one more variable, after those in `used`.
    fn of(items: Vec<u32>, requirements: &[Vec<(usize, i64)>], used: &[usize]) -> Index {
        let Some(variable) = Index::most_required(&items, requirements, used) else {
            return Index::Items(items);
        };
        let mut by_value = HashMap::<i64, Vec<u32>>::new();
        let mut others = Vec::new();
        for item in items {
            match requirements[item as usize].iter().find(|(own, _)| *own == variable) {
                Some((_, value)) => by_value.entry(*value).or_default().push(item),
                None => others.push(item),
            }
        }
        let used = [used, &[variable]].concat();
        let split = |items| Index::of(items, requirements, &used);
        let by_value = by_value.into_iter().map(|(value, items)| (value, split(items))).collect();
        Index::Split { variable, by_value, others: Box::new(split(others)) }
    }

    /// The variable that the most items fix, if it is worth a split.
    fn most_required(
        items: &[u32],
        requirements: &[Vec<(usize, i64)>],
        used: &[usize],
    ) -> Option<usize> {
        let mut counts = BTreeMap::<usize, usize>::new();
        for (variable, _) in items.iter().flat_map(|item| &requirements[*item as usize]) {
            if !used.contains(variable) {
                *counts.entry(*variable).or_default() += 1;
            }
        }
        let (variable, count) = counts.into_iter().max_by_key(|(_, count)| *count)?;
        (count > FEW && used.len() < MOST_SPLITS).then_some(variable)
    }

    /// The items whose requirements the index does not show to fail in `state`.
    pub fn candidates(&self, state: &[i64]) -> impl Iterator<Item = usize> + use<> {
        let mut found = SmallVec::<[u32; 16]>::new();
        let mut pending: SmallVec<[&Index; 8]> = smallvec![self];
        while let Some(index) = pending.pop() {
            match index {
                Index::Items(items) => found.extend_from_slice(items),
                Index::Split { variable, by_value, others } => {
                    pending.extend(by_value.get(&state[*variable]).into_iter().chain([&**others]))
                }
            }
        }
        found.sort_unstable();
        found.into_iter().map(|item| item as usize)
    }
}
