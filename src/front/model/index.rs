//! Finds the few guards or terms that may count among many, by a variable that they compare with a constant.

use hashbrown::HashMap;

use super::expr::{Expr, Kind, Operator, Relation};
use crate::basics::number::Real;

/// With no more items than this, trying each is as quick.
const FEW: usize = 8;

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
            parts.iter().for_each(|part| add_requirements(part, found))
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

/// The `variable = value` that `term` tests first, and without which it is false or 0 and has no fault.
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
        let index =
            is_long.then(|| Index::new(&terms.iter().map(leading_requirement).collect::<Vec<_>>()));
        index.filter(|index| matches!(index, Index::Split { .. }))
    }

    /// `requirements` has those of each item.
    pub fn new(requirements: &[Vec<(usize, i64)>]) -> Index {
        Index::of((0..requirements.len() as u32).collect(), requirements, &[])
    }

    /// Splits by the variable that the most items fix, a few levels deep.
    fn of(items: Vec<u32>, requirements: &[Vec<(usize, i64)>], used: &[usize]) -> Index {
        let mut counts = std::collections::BTreeMap::<usize, usize>::new();
        let required = items
            .iter()
            .flat_map(|item| &requirements[*item as usize])
            .filter(|(variable, _)| !used.contains(variable));
        required.for_each(|(variable, _)| *counts.entry(*variable).or_default() += 1);
        let Some((variable, _)) = counts
            .into_iter()
            .max_by_key(|(_, count)| *count)
            .filter(|(_, count)| *count > FEW && used.len() < 6)
        else {
            return Index::Items(items);
        };
        let (mut by_value, mut others, used) =
            (HashMap::<i64, Vec<u32>>::new(), Vec::new(), [used, &[variable]].concat());
        for item in items {
            let value = requirements[item as usize].iter().find(|(own, _)| *own == variable);
            value.map_or(&mut others, |(_, value)| by_value.entry(*value).or_default()).push(item);
        }
        let by_value = by_value
            .into_iter()
            .map(|(value, items)| (value, Index::of(items, requirements, &used)))
            .collect();
        Index::Split {
            variable,
            by_value,
            others: Box::new(Index::of(others, requirements, &used)),
        }
    }

    /// The items whose requirements the index does not show to fail in `state`.
    pub fn candidates(&self, state: &[i64]) -> impl Iterator<Item = usize> + use<> {
        let (mut found, mut pending) = (
            smallvec::SmallVec::<[u32; 16]>::new(),
            smallvec::SmallVec::<[&Index; 8]>::from_elem(self, 1),
        );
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
