//! The meaning of a JANI network, once its constants are given.

use std::collections::BTreeMap;
use std::sync::Arc;

use hashbrown::HashMap;

use super::distribution::check_distribution;
use super::spelling::spell;
use super::{Earning, Edge, Network, Steps, Synchronisation, find_name, named};
use crate::basics::error::Result;
use crate::basics::number::Real;
use crate::front::model::expr::{Operator, Relation, Type};
use crate::front::model::{
    Command, Expr, Initial, Model, Rewards, Rule, Scope, Size, Update, Variable, deferred,
};
use crate::front::syntax::ast::{self, Kind, Name};

/// The assignments that a step makes to transient variables.
type Effect<'a> = Vec<&'a (Name, ast::Expr)>;

/// The same for effects that are written alike, whatever the constants are.
fn key(effect: &Effect) -> Vec<(String, String)> {
    effect.iter().map(|(name, value)| (name.text.clone(), spell(value))).collect()
}

/// The rules, and the actions that they have. Steps with different effects get different actions, under one name.
struct Composer<'a> {
    network: &'a Network,
    scope: &'a Scope<'a>,
    variables: &'a [Variable],
    indices: HashMap<&'a str, usize>,
    /// The edges of each automaton and action.
    edges: HashMap<(usize, Option<&'a str>), Vec<&'a Edge>>,
    rules: Vec<Rule>,
    actions: Vec<(String, Effect<'a>)>,
    action_numbers: HashMap<(String, Vec<(String, String)>), u32>,
    size: Size,
}

impl Network {
    pub fn resolve(&self, scope: &mut Scope) -> Result<Model> {
        for (index, variable) in self.variables.iter().enumerate() {
            scope.define(
                &variable.name,
                Expr::variable(index, variable.domain.base, &variable.name.span),
            )?;
        }
        let scope = &*scope;
        self.check_constants(scope)?;
        let (variables, starts): (Vec<_>, Vec<_>) =
            self.variables.iter().map(|variable| variable.resolve(scope)).collect::<Result<_>>()?;
        let mut edges = HashMap::<_, Vec<_>>::new();
        for (automaton, own) in self.automata.iter().enumerate() {
            own.iter().for_each(|edge| {
                edges.entry((automaton, edge.action.as_deref())).or_default().push(edge)
            });
        }
        let mut composer = Composer {
            edges,
            network: self,
            scope,
            variables: &variables,
            indices: variables
                .iter()
                .enumerate()
                .map(|(index, variable)| (variable.name.as_str(), index))
                .collect(),
            rules: Vec::new(),
            actions: vec![Default::default()],
            action_numbers: HashMap::from([(Default::default(), Model::UNNAMED)]),
            size: Size::default(),
        };
        self.synchronisations
            .iter()
            .try_for_each(|synchronisation| composer.add(synchronisation))?;

        let (mut labels, mut rewards) = (Vec::new(), Vec::new());
        for transient in &self.transients {
            let (name, amount) = (transient.name.text.clone(), named(&transient.name));
            if transient.base != Type::Bool {
                rewards.push(composer.rewards(&Earning {
                    name,
                    amount,
                    over_time: true,
                    steps: Steps::Assigning,
                }));
            } else if !matches!(name.as_str(), "init" | "deadlock") {
                labels.push((name, scope.typed(&amount, Type::Bool)));
            }
        }
        let property_rewards =
            self.earnings.iter().map(|earning| composer.rewards(earning)).collect();
        let (rules, actions) = composer.finish();
        let initial = self.initial(&starts, scope)?;
        Ok(Model {
            variables,
            actions,
            rules,
            listing: None,
            initial,
            labels,
            rewards,
            property_rewards,
        })
    }

    fn check_constants(&self, scope: &Scope) -> Result<()> {
        // In written order, a long run of constants that build on each other needs no deep recursion.
        let constants = self
            .declarations
            .constants
            .iter()
            .map(|constant| scope.resolve(&named(&constant.name)).map(drop));
        let demands = self.demands.iter().map(|demand| {
            match scope.typed(demand, Type::Bool)?.constant_value("a bound")? {
                holds if holds.is_zero() => {
                    Err(demand.span.error(format!("the constant's type demands {}", spell(demand))))
                }
                _ => Ok(()),
            }
        });
        constants.chain(demands).try_for_each(|outcome| deferred(outcome).map(drop))
    }

    fn initial(&self, starts: &[Option<i64>], scope: &Scope) -> Result<Initial> {
        let restrictions =
            self.restrictions.iter().map(|restriction| scope.typed(restriction, Type::Bool));
        let mut conditions = restrictions.collect::<Result<Vec<_>>>()?;
        conditions.retain(|condition| condition.as_constant() != Some(&Real::ONE));
        if let Some(state) =
            starts.iter().copied().collect::<Option<_>>().filter(|_| conditions.is_empty())
        {
            return Ok(Initial::State(state));
        }
        let span = conditions.first().map_or(&self.span, Expr::span).clone();
        for (index, start) in
            starts.iter().enumerate().filter_map(|(index, start)| Some((index, (*start)?)))
        {
            let sides = vec![
                Expr::variable(index, Type::Int, &span),
                Expr::constant(start.into(), Type::Int, &span),
            ];
            conditions.push(Expr::apply(Operator::Compare(Relation::Equal), sides, &span)?);
        }
        Expr::apply(Operator::And, conditions, &span).map(Initial::Where)
    }
}

impl super::Variable {
    /// The variable, and its initial value if it has one.
    fn resolve(&self, scope: &Scope) -> Result<(Variable, Option<i64>)> {
        let constant = |expr: &Option<ast::Expr>| {
            let value = |expr: &ast::Expr| {
                let value = scope
                    .typed(expr, self.domain.base)?
                    .constant_value("a bound or initial value")?;
                value
                    .integer()
                    .ok_or_else(|| expr.span.error("this must be an integer that fits 64 bits"))
            };
            expr.as_ref().map(value).transpose()
        };
        let (low, high, start) =
            (constant(&self.domain.low)?, constant(&self.domain.high)?, constant(&self.initial)?);
        let (name, span, is_boolean) =
            (self.name.text.clone(), self.name.span.clone(), self.domain.base == Type::Bool);
        let unbounded = !is_boolean && (low.is_none() || high.is_none());
        if unbounded && start.is_none() {
            return Err(
                span.error(format!("`{name}` is unbounded, so it needs an \"initial-value\""))
            );
        }
        let (low, high) = if is_boolean {
            (0, 1)
        } else {
            (low.unwrap_or(i32::MIN.into()), high.unwrap_or(i32::MAX.into()))
        };
        if !(low..=high).contains(&start.unwrap_or(low)) {
            return Err(span
                .error(format!("`{name}` has no initial value within its range [{low}..{high}]")));
        }
        Ok((Variable { name, is_boolean, low, high, unbounded, span }, start))
    }
}

impl<'a> Composer<'a> {
    /// The rules, and the name of each action.
    fn finish(self) -> (Vec<Rule>, Vec<String>) {
        (self.rules, self.actions.into_iter().map(|(name, _)| name).collect())
    }

    fn typed(&mut self, expr: &ast::Expr, wanted: Type) -> Result<Expr> {
        self.size.admit(self.scope.typed(expr, wanted)?, &expr.span)
    }

    fn add(&mut self, synchronisation: &'a Synchronisation) -> Result<()> {
        let mut ways: Vec<(Effect, Vec<Arc<[Command]>>)> = vec![Default::default()];
        for (automaton, action) in &synchronisation.members {
            let edges =
                self.edges.get(&(*automaton, action.as_deref())).cloned().unwrap_or_default();
            let choices = self.commands(edges)?;
            self.size.grow(
                (ways.len() * choices.len() * synchronisation.members.len()) as u64,
                &self.network.span,
            )?;
            let pairs = ways.iter().flat_map(|way| choices.iter().map(move |choice| (way, choice)));
            ways = pairs
                .map(|((effect, parts), (more, part))| {
                    (
                        [&effect[..], more].concat(),
                        [&parts[..], std::slice::from_ref(part)].concat(),
                    )
                })
                .collect();
        }
        for (effect, parts) in ways {
            let action = *self
                .action_numbers
                .entry((synchronisation.result.clone(), key(&effect)))
                .or_insert_with(|| {
                    self.actions.push((synchronisation.result.clone(), effect));
                    self.actions.len() as u32 - 1
                });
            let rule = Rule { action, parts };
            rule.check_assignments(self.variables)?;
            self.rules.push(rule);
        }
        Ok(())
    }

    /// The commands of the edges, grouped by their effect. A silent edge stands alone, and so reads few variables.
    fn commands(&mut self, edges: Vec<&'a Edge>) -> Result<Vec<(Effect<'a>, Arc<[Command]>)>> {
        let mut groups = BTreeMap::<_, (Effect, Vec<Command>)>::new();
        for (index, edge) in edges.into_iter().enumerate() {
            let mut check = check_distribution(edge, self.scope)?;
            self.size.grow(check.as_ref().map_or(0, |check| check.rate.size()), &edge.span)?;
            let guard = self.typed(&edge.guard, Type::Bool)?;
            for destination in &edge.destinations {
                let assignments = destination
                    .assignments
                    .iter()
                    .map(|(name, value)| self.assignment(name, value));
                let assignments = assignments.collect::<Result<_>>()?;
                let update =
                    Update { rate: self.typed(&destination.rate, Type::Double)?, assignments };
                let updates = check.take().into_iter().chain([update]).collect();
                let effect: Effect = destination.transient_assignments.iter().collect();
                let group = groups.entry((edge.action.is_none().then_some(index), key(&effect)));
                group
                    .or_insert((effect, Vec::new()))
                    .1
                    .push(Command { guard: guard.clone(), updates });
            }
        }
        Ok(groups.into_values().map(|(effect, commands)| (effect, commands.into())).collect())
    }

    fn assignment(&mut self, name: &Name, value: &ast::Expr) -> Result<(usize, Expr)> {
        let index = *self.indices.get(name.text.as_str()).ok_or_else(|| {
            name.span
                .error(format!("`{}` is not a variable", name.text))
                .suggest(&name.text, self.indices.keys().copied())
        })?;
        Ok((index, self.typed(value, self.network.variables[index].domain.base)?))
    }

    fn rewards(&self, earning: &Earning) -> (String, Result<Arc<Rewards>>) {
        let Earning { name, amount, over_time, steps } = earning;
        let resolve = || {
            let state = match over_time {
                true => self.scope.typed(amount, Type::Double)?,
                false => Expr::constant(Real::ZERO, Type::Int, &amount.span),
            };
            let mut transitions = Vec::new();
            for ((_, effect), action) in self.actions.iter().zip(0..) {
                let assigns =
                    find_name(amount, &|name| effect.iter().any(|(own, _)| own.text == name))
                        .is_some();
                if *steps == Steps::All || (*steps == Steps::Assigning && assigns) {
                    transitions.push((
                        action,
                        self.scope.typed(&self.during(amount, effect)?, Type::Double)?,
                    ));
                }
            }
            transitions.retain(|(_, amount)| amount.as_constant() != Some(&Real::ZERO));
            Ok(Arc::new(Rewards { state, transitions }))
        };
        (name.clone(), resolve())
    }

    /// `expr` during a step: a transient variable has the value that the step assigns, or else its initial one.
    fn during(&self, expr: &ast::Expr, effect: &Effect) -> Result<ast::Expr> {
        match &expr.kind {
            Kind::Apply(operator, operands) => {
                let operands = operands.iter().map(|operand| self.during(operand, effect)).collect::<Result<_>>()?;
                Ok(ast::Expr::apply(*operator, operands, expr.span.clone()))
            }
            Kind::Name(name) if self.indices.contains_key(name.as_str()) => Err(expr
                .span
                .error(format!(
                    "accumulating the variable `{name}` on steps is not supported, since a step may change it"
                ))
                .hint("assign its value to a transient variable on the edges")),
            Kind::Name(name) => match effect.iter().filter(|(own, _)| own.text == *name).collect::<Vec<_>>()[..] {
                [] => {
                    let transient = self.network.transients.iter().find(|transient| transient.name.text == *name);
                    Ok(transient.map_or(expr, |transient| &transient.initial).clone())
                }
                [(_, value)] => Ok(value.clone()),
                [_, (second, _), ..] => {
                    Err(second.span.error(format!("two edges that synchronise both assign `{name}`")))
                }
            },
            _ => Ok(expr.clone()),
        }
    }
}
