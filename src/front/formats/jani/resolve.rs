//! The meaning of a JANI network, once its constants are given.

use super::compose::Composer;
use super::spelling::spell;
use super::{Counting, Network, Reward, named};
use crate::basics::error::Result;
use crate::basics::number::Real;
use crate::front::model::expr::{Operator, Relation, Type};
use crate::front::model::{Expr, Initial, Model, Scope, Variable, deferred};
use crate::front::syntax::ast::{self, Name};

impl Network {
    pub fn resolve(&self, scope: &mut Scope) -> Result<Model> {
        for (index, variable) in self.variables.iter().enumerate() {
            let name = &variable.name;
            scope.define(name, Expr::variable(index, variable.domain.base, &name.span))?;
        }
        self.check_constants(scope)?;
        let (variables, starts): (Vec<_>, Vec<_>) =
            self.variables.iter().map(|variable| variable.resolve(scope)).collect::<Result<_>>()?;
        let composer = Composer::new(self, scope, &variables)?;
        let structure = |reward: &Reward| (reward.name.clone(), composer.structure(reward));
        Ok(Model {
            labels: self.labels(scope),
            rewards: self.transient_rewards().iter().map(structure).collect(),
            property_rewards: self.rewards.iter().map(structure).collect(),
            actions: composer.action_names(),
            rules: composer.into_rules(),
            listing: None,
            initial: self.initial(&starts, scope)?,
            variables,
        })
    }

    /// Refuses a constant that is faulty or out of its bounds. One with no value may go unused.
    fn check_constants(&self, scope: &Scope) -> Result<()> {
        // In written order, a long run of constants that build on each other needs no deep
        // recursion.
        for constant in &self.declarations.constants {
            let _lacks_value = deferred(scope.resolve(&named(&constant.name)))?;
        }
        for bound in &self.constant_bounds {
            let holds =
                scope.typed(bound, Type::Bool).and_then(|own| own.constant_value("a bound"));
            if deferred(holds)?.is_ok_and(|holds| holds.is_zero()) {
                let message = format!("the constant's type demands {}", spell(bound));
                return Err(bound.span.error(message));
            }
        }
        Ok(())
    }

    /// Each transient truth value is a label.
    fn labels(&self, scope: &Scope) -> Vec<(String, Result<Expr>)> {
        let mut labels = Vec::new();
        for transient in &self.transients {
            let name = &transient.name;
            if transient.base == Type::Bool && !matches!(name.text.as_str(), "init" | "deadlock") {
                labels.push((name.text.clone(), scope.typed(&named(name), Type::Bool)));
            }
        }
        labels
    }

    /// Each transient number is a reward structure.
    fn transient_rewards(&self) -> Vec<Reward> {
        let numbers = self.transients.iter().filter(|transient| transient.base != Type::Bool);
        let reward = |name: &Name| Reward {
            name: name.text.clone(),
            amount: named(name),
            counting: Counting::DEFAULT,
        };
        numbers.map(|transient| reward(&transient.name)).collect()
    }

    /// `starts` has the initial value of each variable that has one.
    fn initial(&self, starts: &[Option<i64>], scope: &Scope) -> Result<Initial> {
        let mut conditions = Vec::new();
        for restriction in &self.restrictions {
            let condition = scope.typed(restriction, Type::Bool)?;
            if condition.as_constant() != Some(&Real::ONE) {
                conditions.push(condition);
            }
        }
        if conditions.is_empty()
            && let Some(state) = starts.iter().copied().collect()
        {
            return Ok(Initial::State(state));
        }
        let span = conditions.first().map_or(&self.span, Expr::span).clone();
        for (index, start) in starts.iter().enumerate() {
            if let Some(start) = *start {
                let variable = Expr::variable(index, Type::Int, &span);
                let sides = vec![variable, Expr::constant(start.into(), Type::Int, &span)];
                conditions.push(Expr::apply(Operator::Compare(Relation::Equal), sides, &span)?);
            }
        }
        Expr::apply(Operator::And, conditions, &span).map(Initial::Where)
    }
}

impl super::Variable {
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

    /// The variable, and its initial value if it has one.
    fn resolve(&self, scope: &Scope) -> Result<(Variable, Option<i64>)> {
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
        Ok((Variable { name, is_boolean, low, high, unbounded, span }, start))
    }
}
