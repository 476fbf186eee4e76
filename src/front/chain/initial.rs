//! The valuations that satisfy an `init` block, found by halving boxes rather than by trying each.

use crate::basics::budget::Budget;
use crate::basics::error::Result;
use crate::front::model::expr::{Kind, Operator};
use crate::front::model::{Expr, Model};

/// The least and the greatest value of each variable.
#[derive(Clone)]
struct Region {
    low: Vec<i64>,
    high: Vec<i64>,
}

/// Calls `found` on each valuation that satisfies `condition`.
pub fn enumerate(
    model: &Model,
    condition: &Expr,
    budget: &Budget,
    mut found: impl FnMut(&[i64]) -> Result<()>,
) -> Result<()> {
    let (low, high) = model.variables.iter().map(|variable| (variable.low, variable.high)).unzip();
    let (mut pending, mut tried) = (vec![Region { low, high }], 0u64);
    while let Some(mut region) = pending.pop() {
        tried += 1;
        if tried % 4096 == 0 {
            budget.report("finding the initial states", None)?;
        }
        match (0..region.low.len()).find(|variable| region.low[*variable] < region.high[*variable])
        {
            None if condition
                .holds(&region.low)
                .map_err(|error| error.in_state(&model.describe(&region.low)))? =>
            {
                found(&region.low)?
            }
            Some(variable) if region.decide(condition) != Some(false) => {
                let middle = (i128::from(region.low[variable]) + i128::from(region.high[variable]))
                    .div_euclid(2) as i64;
                let mut upper = region.clone();
                (region.high[variable], upper.low[variable]) = (middle, middle + 1);
                pending.extend([upper, region]);
            }
            _ => {}
        }
    }
    Ok(())
}

impl Region {
    /// The truth of `condition`, if it is plainly the same all over the region.
    fn decide(&self, condition: &Expr) -> Option<bool> {
        match condition.kind() {
            Kind::Apply(operator @ (Operator::And | Operator::Or), operands) => {
                let (decisive, mut all_known) = (*operator == Operator::Or, true);
                for operand in operands {
                    match self.decide(operand) {
                        Some(truth) if truth == decisive => return Some(decisive),
                        truth => all_known &= truth.is_some(),
                    }
                }
                all_known.then_some(!decisive)
            }
            Kind::Apply(Operator::Not, operands) => self.decide(&operands[0]).map(|truth| !truth),
            Kind::Apply(Operator::Compare(relation), sides)
                if let (Some(left), Some(right)) =
                    (self.range(&sides[0]), self.range(&sides[1])) =>
            {
                let (least, greatest) = (left.0.cmp(&right.1), left.1.cmp(&right.0));
                let between = if least.is_le() && greatest.is_ge() {
                    std::cmp::Ordering::Equal
                } else {
                    least
                };
                Some(relation.holds(least)).filter(|truth| {
                    [between, greatest].iter().all(|order| relation.holds(*order) == *truth)
                })
            }
            _ => self.point_value(condition).map(|value| value != 0),
        }
    }

    fn point_value(&self, expr: &Expr) -> Option<i64> {
        let is_point =
            expr.support().into_iter().all(|variable| self.low[variable] == self.high[variable]);
        is_point.then(|| expr.evaluate(&self.low).ok()?.integer())?
    }

    /// Bounds on an integer expression over the region.
    fn range(&self, expr: &Expr) -> Option<(i64, i64)> {
        match expr.kind() {
            Kind::Variable(variable) => Some((self.low[*variable], self.high[*variable])),
            Kind::Apply(Operator::Negate, operands) => self
                .range(&operands[0])
                .and_then(|(low, high)| high.checked_neg().zip(low.checked_neg())),
            Kind::Apply(Operator::Add, operands) => {
                operands.iter().try_fold((0i64, 0i64), |sum, operand| {
                    self.range(operand)
                        .and_then(|(low, high)| sum.0.checked_add(low).zip(sum.1.checked_add(high)))
                })
            }
            _ => self.point_value(expr).map(|value| (value, value)),
        }
    }
}
