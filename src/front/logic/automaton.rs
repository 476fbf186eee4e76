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

/// When an edge can be taken.
struct Trigger {
    guard: Window,
    /// As [`Edge::actions`].
    actions: Option<Vec<bool>>,
}

/// Binds the automaton `name` to `given`, and adds the state formulas that it reads to `path`.
pub fn bind(
    lowering: &Lowering,
    name: &Name,
    given: &[(Name, ast::Expr)],
    path: &mut Path,
) -> Result<Automaton> {
    let written = find(lowering.automata, name)?;
    let arguments = Arguments::new(lowering, written, name, given)?;
    for parameter in &written.propositions {
        path.add_argument(arguments.propositions[parameter.text.as_str()].clone());
    }
    let mut locations = Vec::new();
    for ast::Location { name, initial, verdict, formula } in &written.locations {
        locations.push(Location {
            name: name.clone(),
            initial: *initial,
            verdict: *verdict,
            argument: path.add_argument(arguments.proposition(formula)?),
            edges: Vec::new(),
        });
    }
    if !locations.iter().any(|location| location.initial) {
        return Err(written.name.span.error("this automaton has no `INITIAL` location"));
    }
    add_edges(written, &arguments, &mut locations)?;
    Ok(Automaton { name: name.text.clone(), locations })
}

fn find<'a>(automata: &'a [ast::Automaton], name: &Name) -> Result<&'a ast::Automaton> {
    automata.iter().find(|automaton| automaton.name.text == name.text).ok_or_else(|| {
        let known = automata.iter().map(|automaton| automaton.name.text.as_str());
        let error = name.span.error(format!("there is no automaton `{}`", name.text));
        error.hint("name its file with `--dta FILE`").suggest(&name.text, known)
    })
}

/// Adds each edge that can ever be taken to the location that it leaves.
fn add_edges(
    written: &ast::Automaton,
    arguments: &Arguments,
    locations: &mut [Location],
) -> Result<()> {
    let mut indices = HashMap::new();
    for (index, ast::Location { name, .. }) in written.locations.iter().enumerate() {
        if indices.insert(name.text.as_str(), index).is_some() {
            return Err(name.span.error(format!("the location `{}` is declared twice", name.text)));
        }
    }
    let index = |name: &Name| {
        indices.get(name.text.as_str()).copied().ok_or_else(|| {
            let error = name.span.error(format!("there is no location `{}`", name.text));
            error.suggest(&name.text, indices.keys().copied())
        })
    };
    for edge in &written.edges {
        let source = &mut locations[index(&edge.source)?];
        let target = index(&edge.target)?;
        if let Some(Trigger { guard, actions }) = arguments.trigger(&edge.trigger)?
            && source.verdict.is_none()
        {
            let span = edge.span.clone();
            source.edges.push(Edge { target, guard, actions, reset: edge.reset, span });
        }
    }
    Ok(())
}

/// The argument for each parameter, if the call gives each exactly one.
fn match_arguments<'a>(
    written: &ast::Automaton,
    call: &Name,
    given: &'a [(Name, ast::Expr)],
) -> Result<HashMap<&'a str, &'a ast::Expr>> {
    let automaton = &call.text;
    let parameters =
        written.clock_values.iter().chain(&written.actions).chain(&written.propositions);
    let parameters: Vec<&str> = parameters.map(|name| name.text.as_str()).collect();
    let mut values = HashMap::new();
    for (Name { text, span }, value) in given {
        if !parameters.contains(&text.as_str()) {
            let error =
                span.error(format!("the automaton `{automaton}` has no parameter `{text}`"));
            return Err(error.suggest(text, parameters));
        }
        if values.insert(text.as_str(), value).is_some() {
            return Err(span.error(format!("the argument `{text}` is given twice")));
        }
    }
    if let Some(name) = parameters.iter().find(|name| !values.contains_key(**name)) {
        let message = format!("the argument `{name}` of the automaton `{automaton}` is missing");
        return Err(call.span.error(message));
    }
    Ok(values)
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
        let values = match_arguments(written, call, given)?;
        let value = |parameter: &Name| values[parameter.text.as_str()];
        let mut clock_values = Scope::default();
        for parameter in &written.clock_values {
            let time = lowering.time(value(parameter))?;
            clock_values.define(parameter, Expr::constant(time, Type::Double, &parameter.span))?;
        }
        let mut actions = HashMap::new();
        for parameter in &written.actions {
            let ast::Expr { kind, span } = value(parameter);
            let (ast::Kind::Name(action) | ast::Kind::Quoted(action)) = kind else {
                return Err(
                    span.error(format!("`{}` must be the name of an action", parameter.text))
                );
            };
            actions.insert(parameter.text.as_str(), action_index(lowering.model, action, span)?);
        }
        let mut propositions = HashMap::new();
        for parameter in &written.propositions {
            propositions.insert(parameter.text.as_str(), lowering.boolean(value(parameter))?);
        }
        for order in &written.orders {
            if !clock_values.resolve(order)?.holds(&[])? {
                return Err(call.span.error(format!(
                    "the arguments must respect the order `{}`, stated at {}",
                    order.span.text().trim(),
                    order.span.location()
                )));
            }
        }
        Ok(Arguments { model: lowering.model, clock_values, actions, propositions })
    }

    /// The formula of a location, with the arguments in place of the parameters.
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

    /// `None` if the arguments leave an inner edge no time to be taken in.
    fn trigger(&self, trigger: &ast::Trigger) -> Result<Option<Trigger>> {
        match trigger {
            ast::Trigger::Boundary(instant) => {
                let low = self.clock_value(instant)?;
                let high = Some(low.clone());
                let guard = Window { low, high, low_open: false, high_open: false };
                Ok(Some(Trigger { guard, actions: None }))
            }
            ast::Trigger::Inner { guard, actions, except } => {
                let actions = Some(self.actions_read(actions, *except)?);
                Ok(self.inner_guard(guard)?.map(|guard| Trigger { guard, actions }))
            }
        }
    }

    /// For each action of the model, whether it is among `names`, or with `except`, not among them.
    fn actions_read(&self, names: &[Name], except: bool) -> Result<Vec<bool>> {
        let mut listed = Vec::new();
        for name in names {
            let index = match self.actions.get(name.text.as_str()) {
                Some(argument) => *argument,
                None => action_index(self.model, &name.text, &name.span)?,
            };
            listed.push(&self.model.actions[index]);
        }
        // By name, since several actions of a model may share one.
        Ok(self.model.actions.iter().map(|action| listed.contains(&action) != except).collect())
    }

    /// A transition at a given instant has probability 0, so the ends count as open.
    fn inner_guard(&self, guard: &ast::Range) -> Result<Option<Window>> {
        let value = |end: &ast::End| self.clock_value(&end.value);
        let low = guard.low.as_ref().map(value).transpose()?.unwrap_or(Real::ZERO);
        let high = guard.high.as_ref().map(value).transpose()?;
        if let Some(high) = &high
            && low.compare(high).map_err(|fault| guard.span.error(fault))?.is_ge()
        {
            return Ok(None);
        }
        Ok(Some(Window { low, high, low_open: true, high_open: true }))
    }
}
