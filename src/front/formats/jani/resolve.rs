//! The meaning of a JANI network, once its constants are given.

use super::compose::Composer;
use super::spelling::spell;
use super::variable::Slot;
use super::{Counting, Network, Reward, named};
use crate::basics::error::Result;
use crate::basics::number::Real;
use crate::front::model::expr::{Operator, Relation, Type};
use crate::front::model::{Expr, Initial, Model, Scope, deferred};
use crate::front::syntax::ast::Name;

impl Network {
    pub fn resolve(&self, scope: &mut Scope) -> Result<Model> {
        let mut values = Vec::new();
        for (variable, first) in self.placed_variables() {
            let value = variable.load(first)?;
            scope.define(&variable.name, value.clone())?;
            values.push((variable.name.text.clone(), value));
        }
        self.check_constants(scope)?;
        let mut variables = Vec::new();
        let mut starts = Vec::new();
        for variable in &self.variables {
            for Slot { variable, start } in variable.slots(scope)? {
                variables.push(variable);
                starts.push(start);
            }
        }
        let has_reals = self.variables.iter().any(super::Variable::is_real);
        let composer = Composer::new(self, scope, &variables)?;
        let structure = |reward: &Reward| (reward.name.clone(), composer.structure(reward));
        Ok(Model {
            labels: self.labels(scope),
            rewards: self.transient_rewards().iter().map(structure).collect(),
            property_rewards: self.rewards.iter().map(structure).collect(),
            actions: composer.action_names(),
            rules: composer.into_rules(),
            listing: None,
            default_rewards: None,
            shown: if has_reals { values } else { Vec::new() },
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

    /// `starts` has the initial value of each integer of the state that has one.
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
