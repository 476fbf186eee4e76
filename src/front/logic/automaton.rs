//! One-clock timed automata, with their parameters bound.

use hashbrown::HashMap;

use super::path::{Path, Window};
use super::{Formula, Lowering};
use crate::basics::error::Result;
use crate::basics::number::Real;
use crate::basics::source::Span;
use crate::front::model::expr::{Expr, Type};
use crate::front::model::{Model, Scope};
use crate::front::syntax::ast::{self, Name};

pub struct Automaton {
    pub name: String,
    pub locations: Vec<Location>,
}

pub struct Location {
    pub name: Name,
    pub initial: bool,
    pub verdict: Option<bool>,
    /// The argument of the path that a state must satisfy to enter.
    pub argument: usize,
    /// Empty where there is a verdict.
    pub edges: Vec<Edge>,
}

pub struct Edge {
    pub target: usize,
    /// A single point for a boundary edge.
    pub guard: Window,
    /// For each action of the model, whether an inner edge reads it; `None` for a boundary edge.
    pub actions: Option<Vec<bool>>,
    pub reset: bool,
    pub span: Span,
}

/// The values of the parameters.
struct Arguments<'a> {
    model: &'a Model,
    clock_values: Scope<'a>,
    actions: HashMap<&'a str, usize>,
    propositions: HashMap<&'a str, Formula>,
}

/// Binds the automaton `name` to `given`, and adds the state formulas that it reads to `path`.
pub fn bind(
    lowering: &Lowering,
    name: &Name,
    given: &[(Name, ast::Expr)],
    path: &mut Path,
) -> Result<Automaton> {
    let written =
        lowering.automata.iter().find(|automaton| automaton.name.text == name.text).ok_or_else(
            || {
                let error = name
                    .span
                    .error(format!("there is no automaton `{}`", name.text))
                    .hint("name its file with `--dta FILE`");
                error.suggest(
                    &name.text,
                    lowering.automata.iter().map(|automaton| automaton.name.text.as_str()),
                )
            },
        )?;
    let arguments = Arguments::new(lowering, written, name, given)?;
    for parameter in &written.propositions {
        path.add_argument(arguments.propositions[parameter.text.as_str()].clone());
    }
    let (mut locations, mut indices) = (Vec::new(), HashMap::new());
    for location in &written.locations {
        if indices.insert(location.name.text.as_str(), locations.len()).is_some() {
            return Err(location
                .name
                .span
                .error(format!("the location `{}` is declared twice", location.name.text)));
        }
        let argument = path.add_argument(arguments.proposition(&location.formula)?);
        let (name, initial, verdict) = (location.name.clone(), location.initial, location.verdict);
        locations.push(Location { name, initial, verdict, argument, edges: Vec::new() });
    }
    if !locations.iter().any(|location| location.initial) {
        return Err(written.name.span.error("this automaton has no `INITIAL` location"));
    }
    let index = |name: &Name| {
        let missing = || {
            name.span
                .error(format!("there is no location `{}`", name.text))
                .suggest(&name.text, indices.keys().copied())
        };
        indices.get(name.text.as_str()).copied().ok_or_else(missing)
    };
    for edge in &written.edges {
        let (source, target) = (&mut locations[index(&edge.source)?], index(&edge.target)?);
        if let Some((guard, actions)) =
            arguments.trigger(&edge.trigger)?.filter(|_| source.verdict.is_none())
        {
            source.edges.push(Edge {
                target,
                guard,
                actions,
                reset: edge.reset,
                span: edge.span.clone(),
            });
        }
    }
    Ok(Automaton { name: name.text.clone(), locations })
}

fn action_index(model: &Model, name: &str, span: &Span) -> Result<usize> {
    model.actions.iter().position(|action| action == name).ok_or_else(|| {
        let known = model.actions.iter().map(String::as_str).filter(|action| !action.is_empty());
        span.error(format!("the model has no action `{name}`")).suggest(name, known)
    })
}

impl<'a> Arguments<'a> {
    fn new(
        lowering: &Lowering<'a>,
        written: &'a ast::Automaton,
        call: &Name,
        given: &[(Name, ast::Expr)],
    ) -> Result<Self> {
        let parameters =
            || written.clock_values.iter().chain(&written.actions).chain(&written.propositions);
        let mut values = HashMap::new();
        for (name, value) in given {
            if !parameters().any(|parameter| parameter.text == name.text) {
                let error = name.span.error(format!(
                    "the automaton `{}` has no parameter `{}`",
                    call.text, name.text
                ));
                return Err(error
                    .suggest(&name.text, parameters().map(|parameter| parameter.text.as_str())));
            }
            if values.insert(name.text.as_str(), value).is_some() {
                return Err(name
                    .span
                    .error(format!("the argument `{}` is given twice", name.text)));
            }
        }
        let value = |parameter: &Name| {
            let missing = || {
                call.span.error(format!(
                    "the argument `{}` of the automaton `{}` is missing",
                    parameter.text, call.text
                ))
            };
            values.get(parameter.text.as_str()).copied().ok_or_else(missing)
        };
        let mut arguments = Arguments {
            model: lowering.model,
            clock_values: Scope::default(),
            actions: HashMap::new(),
            propositions: HashMap::new(),
        };
        for parameter in &written.clock_values {
            arguments.clock_values.define(
                parameter,
                Expr::constant(lowering.time(value(parameter)?)?, Type::Double, &parameter.span),
            )?;
        }
        for parameter in &written.actions {
            let value = value(parameter)?;
            let (ast::Kind::Name(action) | ast::Kind::Quoted(action)) = &value.kind else {
                return Err(value
                    .span
                    .error(format!("`{}` must be the name of an action", parameter.text)));
            };
            arguments
                .actions
                .insert(&parameter.text, action_index(lowering.model, action, &value.span)?);
        }
        for parameter in &written.propositions {
            arguments.propositions.insert(&parameter.text, lowering.boolean(value(parameter)?)?);
        }
        for order in &written.orders {
            if !arguments.clock_values.resolve(order)?.holds(&[])? {
                let (wanted, place) = (order.span.text().trim(), order.span.location());
                return Err(call.span.error(format!(
                    "the arguments must respect the order `{wanted}`, stated at {place}"
                )));
            }
        }
        Ok(arguments)
    }

    fn proposition(&self, expr: &ast::Expr) -> Result<Formula> {
        match &expr.kind {
            ast::Kind::Name(name) => {
                self.propositions.get(name.as_str()).cloned().ok_or_else(|| {
                    expr.span
                        .error(format!("`{name}` is not in the ATOMICPROPOSITIONSET"))
                        .suggest(name, self.propositions.keys().copied())
                })
            }
            ast::Kind::Apply(operator, operands) => Formula::apply(
                *operator,
                operands.iter().map(|operand| self.proposition(operand)).collect::<Result<_>>()?,
                &expr.span,
            ),
            _ => Ok(Formula::state(self.clock_values.typed(expr, Type::Bool)?, &expr.span)),
        }
    }

    fn clock_value(&self, expr: &ast::Expr) -> Result<Real> {
        let value = self.clock_values.typed(expr, Type::Double)?.evaluate(&[])?;
        let is_negative = value.sign().map_err(|fault| expr.span.error(fault))?.is_lt();
        if is_negative {
            Err(expr.span.error("a clock value cannot be negative"))
        } else {
            Ok(value)
        }
    }

    /// The guard and the actions, unless the arguments leave an inner edge no time to be taken in.
    fn trigger(&self, trigger: &ast::Trigger) -> Result<Option<(Window, Option<Vec<bool>>)>> {
        let (guard, names, except) = match trigger {
            ast::Trigger::Inner { guard, actions, except } => (guard, actions, *except),
            ast::Trigger::Boundary(instant) => {
                let low = self.clock_value(instant)?;
                return Ok(Some((
                    Window { high: Some(low.clone()), low, low_open: false, high_open: false },
                    None,
                )));
            }
        };
        let mut reads = vec![except; self.model.actions.len()];
        for name in names {
            let bound = self.actions.get(name.text.as_str()).copied();
            let name = &self.model.actions
                [bound.map_or_else(|| action_index(self.model, &name.text, &name.span), Ok)?];
            let alike = reads.iter_mut().zip(&self.model.actions).filter(|(_, own)| *own == name);
            alike.for_each(|(is_read, _)| *is_read = !except);
        }
        let end = |end: &Option<ast::End>| {
            end.as_ref().map(|end| self.clock_value(&end.value)).transpose()
        };
        let (low, high) = (end(&guard.low)?.unwrap_or(Real::ZERO), end(&guard.high)?);
        let order = high
            .as_ref()
            .map(|high| low.compare(high))
            .transpose()
            .map_err(|fault| guard.span.error(fault))?;
        // A transition at a given instant has probability 0, so the ends count as open.
        Ok(order
            .is_none_or(|order| order.is_lt())
            .then_some((Window { low, high, low_open: true, high_open: true }, Some(reads))))
    }
}
