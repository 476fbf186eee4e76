//! From the automata of a network to the rules of a model, and its reward structures.
//!
//! A model pays transition rewards by action, while JANI's rewards read what a step assigns. So
//! each action here stands for a name and an effect: the assignments that a reward may read.

use std::collections::BTreeMap;
use std::sync::Arc;

use hashbrown::HashMap;

use super::distribution::check_distribution;
use super::spelling::spell;
use super::{Assignment, Edge, Member, Network, Reward, Steps, Synchronisation, find_name};
use crate::basics::error::Result;
use crate::basics::number::Real;
use crate::front::model::expr::Type;
use crate::front::model::{Command, Expr, Model, Rewards, Rule, Scope, Size, Update, Variable};
use crate::front::syntax::ast::{self, Kind};

type Effect<'a> = Vec<&'a Assignment>;

/// The same for effects that are written alike, whatever the constants are.
type EffectKey = Vec<(String, String)>;

fn key(effect: &Effect) -> EffectKey {
    effect.iter().map(|own| (own.target.text.clone(), spell(&own.value))).collect()
}

#[derive(Default)]
struct Action<'a> {
    name: String,
    effect: Effect<'a>,
}

/// The commands of some members of a synchronisation, one part for each, with their joint effect.
#[derive(Default)]
struct Choice<'a> {
    effect: Effect<'a>,
    parts: Vec<Arc<[Command]>>,
}

impl<'a> Choice<'a> {
    fn and(&self, other: &Choice<'a>) -> Choice<'a> {
        Choice {
            effect: [&self.effect[..], &other.effect].concat(),
            parts: [&self.parts[..], &other.parts].concat(),
        }
    }
}

pub struct Composer<'a> {
    network: &'a Network,
    scope: &'a Scope<'a>,
    variables: &'a [Variable],
    indices: HashMap<&'a str, usize>,
    /// The initial value of each transient variable.
    transients: HashMap<&'a str, &'a ast::Expr>,
    edges: HashMap<Member, Vec<&'a Edge>>,
    rules: Vec<Rule>,
    actions: Vec<Action<'a>>,
    action_numbers: HashMap<(String, EffectKey), u32>,
    size: Size,
}

impl<'a> Composer<'a> {
    /// Composes the whole network.
    pub fn new(
        network: &'a Network,
        scope: &'a Scope<'a>,
        variables: &'a [Variable],
    ) -> Result<Composer<'a>> {
        let mut edges = HashMap::<_, Vec<_>>::new();
        for (automaton, own) in network.automata.iter().enumerate() {
            for edge in own {
                let member = Member { automaton, action: edge.action.clone() };
                edges.entry(member).or_default().push(edge);
            }
        }
        let transients = network.transients.iter().map(|own| (&*own.name.text, &own.initial));
        let mut composer = Composer {
            network,
            scope,
            variables,
            indices: variables.iter().map(|variable| &*variable.name).zip(0..).collect(),
            transients: transients.collect(),
            edges,
            rules: Vec::new(),
            actions: vec![Action::default()],
            action_numbers: HashMap::from([(Default::default(), Model::UNNAMED)]),
            size: Size::default(),
        };
        for synchronisation in &network.synchronisations {
            composer.add(synchronisation)?;
        }
        Ok(composer)
    }

    pub fn action_names(&self) -> Vec<String> {
        self.actions.iter().map(|action| action.name.clone()).collect()
    }

    pub fn into_rules(self) -> Vec<Rule> {
        self.rules
    }

    fn typed(&mut self, expr: &ast::Expr, wanted: Type) -> Result<Expr> {
        self.size.admit(self.scope.typed(expr, wanted)?, &expr.span)
    }

    /// Adds a rule for each way to pick one effect for every member.
    fn add(&mut self, synchronisation: &Synchronisation) -> Result<()> {
        let Synchronisation { members, result } = synchronisation;
        let mut ways = vec![Choice::default()];
        for member in members {
            let choices = self.choices(member)?;
            let parts = ways.len() * choices.len() * members.len();
            self.size.grow(parts as u64, &self.network.span)?;
            ways = ways.iter().flat_map(|way| choices.iter().map(|own| way.and(own))).collect();
        }
        for Choice { effect, parts } in ways {
            let rule = Rule { action: self.action_number(result, effect), parts };
            rule.check_assignments(self.variables)?;
            self.rules.push(rule);
        }
        Ok(())
    }

    fn action_number(&mut self, name: &str, effect: Effect<'a>) -> u32 {
        *self.action_numbers.entry((name.into(), key(&effect))).or_insert_with(|| {
            self.actions.push(Action { name: name.into(), effect });
            self.actions.len() as u32 - 1
        })
    }

    /// A command for each destination of the member's edges, grouped by effect. A silent edge is
    /// grouped with no other, so that its rule reads few variables.
    fn choices(&mut self, member: &Member) -> Result<Vec<Choice<'a>>> {
        let edges = self.edges.get(member).cloned().unwrap_or_default();
        let mut groups = BTreeMap::<_, (Effect, Vec<Command>)>::new();
        for (index, edge) in edges.into_iter().enumerate() {
            let mut check = check_distribution(edge, self.scope)?;
            if let Some(check) = &check {
                self.size.grow(check.rate.size(), &edge.span)?;
            }
            let guard = self.typed(&edge.guard, Type::Bool)?;
            for destination in &edge.destinations {
                let (effect, lasting): (Effect, Effect) = (destination.assignments.iter())
                    .partition(|own| self.transients.contains_key(&*own.target.text));
                let assignments = self.assignments(&lasting)?;
                let rate = self.typed(&destination.rate, Type::Double)?;
                let mut updates = Vec::from_iter(check.take());
                updates.push(Update { rate, assignments });
                let group = (edge.action.is_none().then_some(index), key(&effect));
                let (_, commands) = groups.entry(group).or_insert((effect, Vec::new()));
                commands.push(Command { guard: guard.clone(), updates });
            }
        }
        let choice = |(effect, commands)| Choice { effect, parts: vec![Arc::from(commands)] };
        Ok(groups.into_values().map(choice).collect())
    }

    fn assignments(&mut self, assignments: &[&Assignment]) -> Result<Vec<(usize, Expr)>> {
        let mut resolved = Vec::new();
        for Assignment { target, value } in assignments {
            let Some(&index) = self.indices.get(&*target.text) else {
                let error = target.span.error(format!("`{}` is not a variable", target.text));
                return Err(error.suggest(&target.text, self.indices.keys().copied()));
            };
            resolved.push((index, self.typed(value, self.network.variables[index].domain.base)?));
        }
        Ok(resolved)
    }

    pub(super) fn structure(&self, reward: &Reward) -> Result<Arc<Rewards>> {
        let Reward { amount, counting, .. } = reward;
        let state = if counting.over_time {
            self.scope.typed(amount, Type::Double)?
        } else {
            Expr::constant(Real::ZERO, Type::Int, &amount.span)
        };
        let mut transitions = Vec::new();
        for (Action { effect, .. }, action) in self.actions.iter().zip(0..) {
            let is_assigned = |name: &str| effect.iter().any(|own| own.target.text == name);
            let is_counted = match counting.steps {
                Steps::None => false,
                Steps::Assigning => find_name(amount, &is_assigned).is_some(),
                Steps::All => true,
            };
            if is_counted {
                let earned = self.scope.typed(&self.during(amount, effect)?, Type::Double)?;
                if earned.as_constant() != Some(&Real::ZERO) {
                    transitions.push((action, earned));
                }
            }
        }
        Ok(Arc::new(Rewards { state, transitions }))
    }

    /// `expr` during a step: a transient variable has the value that the step assigns, or else its
    /// initial one.
    fn during(&self, expr: &ast::Expr, effect: &Effect) -> Result<ast::Expr> {
        match &expr.kind {
            Kind::Apply(operator, operands) => {
                let operands = operands.iter().map(|operand| self.during(operand, effect));
                Ok(ast::Expr::apply(*operator, operands.collect::<Result<_>>()?, expr.span.clone()))
            }
            Kind::Name(name) if self.indices.contains_key(name.as_str()) => {
                let error = expr.span.error(format!(
                    "accumulating the variable `{name}` on steps is not supported, since a step \
                     may change it"
                ));
                Err(error.hint("assign its value to a transient variable on the edges"))
            }
            Kind::Name(name) => {
                let mut assigning = effect.iter().filter(|own| own.target.text == *name);
                let Some(first) = assigning.next() else {
                    return Ok(self.transients.get(name.as_str()).copied().unwrap_or(expr).clone());
                };
                if let Some(second) = assigning.next() {
                    let message = format!("two edges that synchronise both assign `{name}`");
                    return Err(second.target.span.error(message));
                }
                Ok(first.value.clone())
            }
            _ => Ok(expr.clone()),
        }
    }
}
