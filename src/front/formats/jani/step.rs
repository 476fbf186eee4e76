//! What the variables hold after a step, as expressions over the state before it.
//!
//! The assignments of all the edges that take part run in the order of their indices. Those with
//! one index run at once, and read what the earlier ones have left. A transient variable starts
//! each step at its initial value.

use hashbrown::HashMap;

use super::{Assignment, Network};
use crate::basics::error::Result;
use crate::front::model::{Expr, Scope};
use crate::front::syntax::ast::{self, Kind};

pub struct Step<'a> {
    network: &'a Network,
    scope: &'a Scope<'a>,
    /// The value of each variable that has been assigned. An error counts only once it is read,
    /// since a reward that is not asked for may lack a constant.
    assigned: HashMap<&'a str, Result<Expr>>,
}

impl<'a> Step<'a> {
    pub(super) fn new(
        network: &'a Network,
        scope: &'a Scope<'a>,
        assignments: &[&'a Assignment],
    ) -> Step<'a> {
        let mut step = Step { network, scope, assigned: HashMap::new() };
        let mut sequence = assignments.to_vec();
        sequence.sort_by_key(|assignment| assignment.index);
        for simultaneous in sequence.chunk_by(|a, b| a.index == b.index) {
            let mut values = HashMap::new();
            for assignment in simultaneous {
                let target = &assignment.target;
                let value = if values.contains_key(target.text.as_str()) {
                    let message =
                        format!("two edges that synchronise both assign `{}`", target.text);
                    Err(target.span.error(message))
                } else {
                    step.assigned_value(assignment)
                };
                values.insert(target.text.as_str(), value);
            }
            step.assigned.extend(values);
        }
        step
    }

    fn assigned_value(&self, assignment: &Assignment) -> Result<Expr> {
        let value = self.value(&assignment.value)?;
        match self.network.types.get(&assignment.target.text) {
            Some(wanted) => value.expect(*wanted, &assignment.value.span),
            None => Ok(value),
        }
    }

    /// The last value that the step assigns to the variable, if it assigns any.
    pub fn assigned(&self, name: &str) -> Option<&Result<Expr>> {
        self.assigned.get(name)
    }

    /// The value of `expr` after the assignments.
    pub fn value(&self, expr: &ast::Expr) -> Result<Expr> {
        match &expr.kind {
            Kind::Apply(operator, operands) => {
                let operands = operands.iter().map(|operand| self.value(operand));
                Expr::apply(*operator, operands.collect::<Result<_>>()?, &expr.span)
            }
            Kind::Name(name) if let Some(value) = self.assigned(name) => value.clone(),
            Kind::Name(name) if let Some(transient) = self.network.transient(name) => {
                self.scope.resolve(&transient.initial)
            }
            _ => self.scope.resolve(expr),
        }
    }
}
