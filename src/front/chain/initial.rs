//! The valuations that satisfy an `init` block, found by halving boxes rather than by trying each.

use std::cmp::Ordering;

use crate::basics::budget::Budget;
use crate::basics::error::Result;
use crate::front::model::expr::{Kind, Operator, Relation};
use crate::front::model::{Expr, Model};

const REGIONS_PER_REPORT: u64 = 4096;

/// A box of valuations: the least and the greatest value of each variable.
#[derive(Clone)]
struct Region {
    low: Vec<i64>,
    high: Vec<i64>,
}

/// The integers from `low` to `high`.
struct Integers {
    low: i64,
    high: i64,
}

/// Calls `found` on each valuation that satisfies `condition`.
pub fn enumerate(
    model: &Model,
    condition: &Expr,
    budget: &Budget,
    mut found: impl FnMut(&[i64]) -> Result<()>,
) -> Result<()> {
    let (low, high) = model.variables.iter().map(|variable| (variable.low, variable.high)).unzip();
    let mut pending = vec![Region { low, high }];
    let mut tried = 0;
    while let Some(mut region) = pending.pop() {
        tried += 1;
        if tried % REGIONS_PER_REPORT == 0 {
            budget.report("finding the initial states", None)?;
        }
        let Some(variable) = region.first_free() else {
            let values = &region.low;
            if condition.holds(values).map_err(|error| error.in_state(&model.describe(values)))? {
                found(values)?;
            }
            continue;
        };
        if region.decide(condition) != Some(false) {
            let upper = region.split_off(variable);
            pending.extend([upper, region]);
        }
    }
    Ok(())
}

impl Region {
    /// The first variable that has more than one value.
    fn first_free(&self) -> Option<usize> {
        self.low.iter().zip(&self.high).position(|(low, high)| low < high)
    }

    /// Keeps the lower half of the variable's values, and returns the region of the upper half.
    fn split_off(&mut self, variable: usize) -> Region {
        let sum = i128::from(self.low[variable]) + i128::from(self.high[variable]);
        let middle = sum.div_euclid(2) as i64;
        let mut upper = self.clone();
        self.high[variable] = middle;
        upper.low[variable] = middle + 1;
        upper
    }

    /// The truth of `condition`, if it is plainly the same all over the region.
    fn decide(&self, condition: &Expr) -> Option<bool> {
        match condition.kind() {
            Kind::Apply(Operator::And, operands) => self.decide_junction(operands, false),
            Kind::Apply(Operator::Or, operands) => self.decide_junction(operands, true),
            Kind::Apply(Operator::Not, operands) => self.decide(&operands[0]).map(|truth| !truth),
            Kind::Apply(Operator::Compare(relation), sides)
                if let Some(left) = self.range(&sides[0])
                    && let Some(right) = self.range(&sides[1]) =>
            {
                left.decide(*relation, &right)
            }
            _ => self.constant(condition).map(|value| value != 0),
        }
    }

    /// `&` or `|`, which one operand with the truth `decisive` settles.
    fn decide_junction(&self, operands: &[Expr], decisive: bool) -> Option<bool> {
        let mut result = Some(!decisive);
        for operand in operands {
            match self.decide(operand) {
                Some(truth) if truth == decisive => return Some(decisive),
                Some(_) => {}
                None => result = None,
            }
        }
        result
    }

    /// The value of an integer expression whose variables each have one value here.
    fn constant(&self, expr: &Expr) -> Option<i64> {
        if expr.support().into_iter().any(|variable| self.low[variable] != self.high[variable]) {
            return None;
        }
        expr.evaluate(&self.low).ok()?.integer()
    }

    /// Bounds on an integer expression over the region.
    fn range(&self, expr: &Expr) -> Option<Integers> {
        match expr.kind() {
            Kind::Variable(variable) => {
                Some(Integers { low: self.low[*variable], high: self.high[*variable] })
            }
            Kind::Apply(Operator::Negate, operands) => {
                let Integers { low, high } = self.range(&operands[0])?;
                Some(Integers { low: high.checked_neg()?, high: low.checked_neg()? })
            }
            Kind::Apply(Operator::Add, operands) => {
                let mut sum = Integers { low: 0, high: 0 };
                for operand in operands {
                    let term = self.range(operand)?;
                    sum.low = sum.low.checked_add(term.low)?;
                    sum.high = sum.high.checked_add(term.high)?;
                }
                Some(sum)
            }
            _ => self.constant(expr).map(|value| Integers { low: value, high: value }),
        }
    }
}

impl Integers {
    /// The truth of the relation, if it is the same for every order that two members can have.
    fn decide(&self, relation: Relation, other: &Integers) -> Option<bool> {
        let possible = self.low.cmp(&other.high)..=self.high.cmp(&other.low);
        let truth = relation.holds(*possible.start());
        let agrees = |order: Ordering| !possible.contains(&order) || relation.holds(order) == truth;
        (agrees(Ordering::Equal) && agrees(Ordering::Greater)).then_some(truth)
    }
}
