//! How a JANI variable is stored in a state, which holds only integers. A real variable takes two:
//! its numerator and its denominator in lowest terms, so that equal values are one state.

use super::Variable;
use crate::basics::error::Result;
use crate::front::model::expr::{Operator, Relation, Type};
use crate::front::model::{self, Expr, Scope};
use crate::front::syntax::ast::{self, Name};

/// The largest numerator or denominator. The difference of two must still fit 64 bits.
const LARGEST_PART: i64 = (1 << 62) - 1;

/// An integer of the state, and its initial value if it has one.
pub struct Slot {
    pub variable: model::Variable,
    pub start: Option<i64>,
}

impl Variable {
    pub(super) fn is_real(&self) -> bool {
        self.domain.base == Type::Double
    }

    pub(super) fn slot_count(&self) -> usize {
        if self.is_real() { 2 } else { 1 }
    }

    /// The value of the variable, whose slots start at `first`.
    pub(super) fn load(&self, first: usize) -> Result<Expr> {
        let span = &self.name.span;
        if !self.is_real() {
            return Ok(Expr::variable(first, self.domain.base, span));
        }
        let numerator = Expr::variable(first, Type::Int, span);
        let denominator = Expr::variable(first + 1, Type::Int, span);
        let reciprocal = Expr::apply(Operator::Reciprocal, vec![denominator], span)?;
        Expr::apply(Operator::Multiply, vec![numerator, reciprocal], span)
    }

    /// What each slot holds if the variable has `value`.
    pub(super) fn store(&self, value: Expr, scope: &Scope) -> Result<Vec<Expr>> {
        if !self.is_real() {
            return Ok(vec![value]);
        }
        let span = value.span().clone();
        let fault =
            Expr::fault("this value lies outside the bounds of its variable", Type::Double, &span);
        let mut cases = Vec::new();
        for (bound, beyond) in
            [(&self.domain.low, Relation::Less), (&self.domain.high, Relation::Greater)]
        {
            if let Some(bound) = bound {
                let sides = vec![value.clone(), scope.typed(bound, Type::Double)?];
                cases.push(Expr::apply(Operator::Compare(beyond), sides, &span)?);
                cases.push(fault.clone());
            }
        }
        cases.push(value);
        let checked = Expr::apply(Operator::Cases, cases, &span)?;
        let part = |operator| Expr::apply(operator, vec![checked.clone()], &span);
        Ok(vec![part(Operator::Numerator)?, part(Operator::Denominator)?])
    }

    pub(super) fn slots(&self, scope: &Scope) -> Result<Vec<Slot>> {
        if self.is_real() { self.real_slots(scope) } else { Ok(vec![self.integer_slot(scope)?]) }
    }

    fn real_slots(&self, scope: &Scope) -> Result<Vec<Slot>> {
        let Name { text: name, span } = &self.name;
        let Some(initial) = &self.initial else {
            return Err(span.error(format!("`{name}` is real, so it needs an \"initial-value\"")));
        };
        let starts = self.store(scope.typed(initial, Type::Double)?, scope)?;
        let parts = [("numerator", -LARGEST_PART), ("denominator", 1)];
        let mut slots = Vec::new();
        for ((part, low), start) in parts.into_iter().zip(starts) {
            let start = start.constant_value("a bound or initial value")?.integer();
            if !start.is_some_and(|start| (low..=LARGEST_PART).contains(&start)) {
                return Err(initial.span.error(format!("the {part} of this must fit 62 bits")));
            }
            let variable = model::Variable {
                name: format!("{name}_{part}"),
                is_boolean: false,
                low,
                high: LARGEST_PART,
                unbounded: true,
                span: span.clone(),
            };
            slots.push(Slot { variable, start });
        }
        Ok(slots)
    }

    /// The value of a bound or initial value, if there is one.
    fn integer(&self, expr: &Option<ast::Expr>, scope: &Scope) -> Result<Option<i64>> {
        let Some(expr) = expr else { return Ok(None) };
        let value =
            scope.typed(expr, self.domain.base)?.constant_value("a bound or initial value")?;
        match value.integer() {
            Some(integer) => Ok(Some(integer)),
            None => Err(expr.span.error("this must be an integer that fits 64 bits")),
        }
    }

    fn integer_slot(&self, scope: &Scope) -> Result<Slot> {
        let low = self.integer(&self.domain.low, scope)?;
        let high = self.integer(&self.domain.high, scope)?;
        let start = self.integer(&self.initial, scope)?;
        let Name { text: name, span } = self.name.clone();
        let is_boolean = self.domain.base == Type::Bool;
        let unbounded = !is_boolean && (low.is_none() || high.is_none());
        if unbounded && start.is_none() {
            let message = format!("`{name}` is unbounded, so it needs an \"initial-value\"");
            return Err(span.error(message));
        }
        let low = if is_boolean { 0 } else { low.unwrap_or(i32::MIN.into()) };
        let high = if is_boolean { 1 } else { high.unwrap_or(i32::MAX.into()) };
        if !(low..=high).contains(&start.unwrap_or(low)) {
            let message = format!("`{name}` has no initial value within its range [{low}..{high}]");
            return Err(span.error(message));
        }
        Ok(Slot {
            variable: model::Variable { name, is_boolean, low, high, unbounded, span },
            start,
        })
    }
}
