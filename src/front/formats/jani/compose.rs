//! From the automata of a network to the rules of a model, and its reward structures.
//!
//! A model pays transition rewards by action, while JANI's rewards read what a step assigns. So
//! each action here stands for a name and an effect: the assignments that a reward may read.
//!
//! The parts of a rule assign at once and apart from each other, which is what JANI does unless
//! assignments have indices. Then one edge may read what another has assigned. So in such a
//! synchronisation every assignment belongs to the effect, and one further part of the rule makes
//! them all.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};

use super::distribution::check_distribution;
use super::spelling::spell;
use super::step::Step;
use super::{Assignment, Edge, Member, Network, Reward, Steps, Synchronisation, names_in};
use crate::basics::error::Result;
use crate::basics::number::Real;
use crate::front::model::expr::Type;
use crate::front::model::{Command, Expr, Model, Rewards, Rule, Scope, Size, Update, Variable};
use crate::front::syntax::ast;

type Effect<'a> = Vec<&'a Assignment>;

/// The same for effects that are written alike, whatever the constants are.
type EffectKey = Vec<(String, String, i64)>;

fn key(effect: &Effect) -> EffectKey {
    effect.iter().map(|own| (own.target.text.clone(), spell(&own.value), own.index)).collect()
}

struct Action<'a> {
    name: String,
    effect: Step<'a>,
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

/// When the assignments of a synchronisation run.
#[derive(Clone, Copy, PartialEq)]
enum Timing {
    AtOnce,
    InSequence,
}

pub struct Composer<'a> {
    network: &'a Network,
    scope: &'a Scope<'a>,
    /// The integers of the state.
    slots: &'a [Variable],
    /// Each variable that is not transient, with its first slot.
    variables: HashMap<&'a str, (&'a super::Variable, usize)>,
    /// The names that some reward reads on steps, with all the transient variables.
    observed: HashSet<&'a str>,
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
        slots: &'a [Variable],
    ) -> Result<Composer<'a>> {
        let mut edges = HashMap::<_, Vec<_>>::new();
        for (automaton, own) in network.automata.iter().enumerate() {
            for edge in own {
                let member = Member { automaton, action: edge.action.clone() };
                edges.entry(member).or_default().push(edge);
            }
        }
        let mut observed: HashSet<&str> =
            network.transients.iter().map(|transient| transient.name.text.as_str()).collect();
        for reward in network.rewards.iter().filter(|own| own.counting.steps != Steps::None) {
            observed.extend(names_in(&reward.amount).into_iter().map(|(name, _)| name));
        }
        let variables = network.placed_variables().map(|placed| (&*placed.0.name.text, placed));
        let mut composer = Composer {
            network,
            scope,
            slots,
            variables: variables.collect(),
            observed,
            edges,
            rules: Vec::new(),
            actions: vec![Action { name: String::new(), effect: Step::new(network, scope, &[]) }],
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

    fn timing(&self, members: &[Member]) -> Timing {
        let edges = members.iter().filter_map(|member| self.edges.get(member)).flatten();
        let mut assignments =
            edges.flat_map(|edge| &edge.destinations).flat_map(|own| &own.assignments);
        if assignments.all(|own| own.index == 0) { Timing::AtOnce } else { Timing::InSequence }
    }

    /// Adds a rule for each way to pick one effect for every member.
    fn add(&mut self, synchronisation: &Synchronisation) -> Result<()> {
        let Synchronisation { members, result } = synchronisation;
        let timing = self.timing(members);
        let mut ways = vec![Choice::default()];
        for member in members {
            let choices = self.choices(member, timing)?;
            let parts = ways.len() * choices.len() * members.len();
            self.size.grow(parts as u64, &self.network.span)?;
            ways = ways.iter().flat_map(|way| choices.iter().map(|own| way.and(own))).collect();
        }
        for Choice { effect, mut parts } in ways {
            if timing == Timing::InSequence {
                parts.push(self.assigning_part(&effect)?);
            }
            let rule = Rule { action: self.action_number(result, &effect), parts };
            rule.check_assignments(self.slots)?;
            self.rules.push(rule);
        }
        Ok(())
    }

    /// A part that is always enabled, leaves the rate alone, and makes the assignments.
    fn assigning_part(&mut self, assignments: &[&'a Assignment]) -> Result<Arc<[Command]>> {
        let span = &self.network.span;
        let rate = Expr::constant(Real::ONE, Type::Int, span);
        let updates = vec![Update { rate, assignments: self.slot_assignments(assignments)? }];
        Ok(Arc::from([Command { guard: Expr::boolean(true, span), updates }]))
    }

    fn action_number(&mut self, name: &str, effect: &Effect<'a>) -> u32 {
        *self.action_numbers.entry((name.into(), key(effect))).or_insert_with(|| {
            let effect = Step::new(self.network, self.scope, effect);
            self.actions.push(Action { name: name.into(), effect });
            self.actions.len() as u32 - 1
        })
    }

    /// A command for each destination of the member's edges, grouped by effect. A silent edge is
    /// grouped with no other, so that its rule reads few variables.
    fn choices(&mut self, member: &Member, timing: Timing) -> Result<Vec<Choice<'a>>> {
        let edges = self.edges.get(member).cloned().unwrap_or_default();
        let mut groups = BTreeMap::<_, (Effect, Vec<Command>)>::new();
        for (index, edge) in edges.into_iter().enumerate() {
            let mut check = check_distribution(edge, self.scope)?;
            if let Some(check) = &check {
                self.size.grow(check.rate.size(), &edge.span)?;
            }
            let guard = self.typed(&edge.guard, Type::Bool)?;
            for destination in &edge.destinations {
                let mut effect: Effect = destination.assignments.iter().collect();
                let mut assignments = Vec::new();
                if timing == Timing::AtOnce {
                    assignments = self.slot_assignments(&effect)?;
                    effect.retain(|own| self.observed.contains(own.target.text.as_str()));
                }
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

    /// What the assignments leave in the slots of the state.
    fn slot_assignments(&mut self, assignments: &[&'a Assignment]) -> Result<Vec<(usize, Expr)>> {
        let step = Step::new(self.network, self.scope, assignments);
        let mut stored = Vec::new();
        let mut seen = BTreeSet::new();
        for Assignment { target, .. } in assignments {
            let name = target.text.as_str();
            if self.network.transient(name).is_some() || !seen.insert(name) {
                continue;
            }
            let (Some(&(variable, first)), Some(value)) =
                (self.variables.get(name), step.assigned(name))
            else {
                let error = target.span.error(format!("`{name}` is not a variable"));
                return Err(error.suggest(name, self.variables.keys().copied()));
            };
            for (slot, value) in (first..).zip(variable.store(value.clone()?, self.scope)?) {
                stored.push((slot, self.size.admit(value, &target.span)?));
            }
        }
        Ok(stored)
    }

    /// On a step, a reward has the value of its expression after the assignments.
    pub(super) fn structure(&self, reward: &Reward) -> Result<Arc<Rewards>> {
        let Reward { amount, counting, .. } = reward;
        let state = if counting.over_time {
            self.scope.typed(amount, Type::Double)?
        } else {
            Expr::constant(Real::ZERO, Type::Int, &amount.span)
        };
        let mut transitions = Vec::new();
        if counting.steps != Steps::None {
            for (Action { effect, .. }, action) in self.actions.iter().zip(0..) {
                let earned = effect.value(amount)?.expect(Type::Double, &amount.span)?;
                if earned.as_constant() != Some(&Real::ZERO) {
                    transitions.push((action, earned));
                }
            }
        }
        if counting.steps == Steps::Implied
            && transitions.iter().any(|(action, _)| !self.assigns_transient(*action, amount))
        {
            amount
                .span
                .corrected("with no \"accumulate\", this counts over time and on every step");
        }
        Ok(Arc::new(Rewards { state, transitions }))
    }

    /// Whether the action assigns a transient variable that `expr` reads.
    fn assigns_transient(&self, action: u32, expr: &ast::Expr) -> bool {
        let effect = &self.actions[action as usize].effect;
        (names_in(expr).into_iter()).any(|(name, _)| {
            self.network.transient(name).is_some() && effect.assigned(name).is_some()
        })
    }
}
