//! From the tree of a property to a typed formula.

use std::cell::{Cell, RefCell};
use std::cmp::Ordering;
use std::sync::Arc;

use hashbrown::HashMap;

use super::formula::{Accumulation, Aggregate, Formula, Kind, Measure, Query};
use super::path::{Atom, Path, Shape, Window};
use crate::basics::error::Result;
use crate::basics::limits;
use crate::basics::number::Real;
use crate::basics::source::Span;
use crate::front::model::expr::{LEVELS_PER_BRACKET, Operator, Relation, Type, expect_type};
use crate::front::model::{Model, Rewards, Scope};
use crate::front::syntax::ast::{self, Name, Subject};

/// All that a property may refer to.
pub struct Lowering<'a> {
    pub model: &'a Model,
    pub scope: &'a Scope<'a>,
    pub automata: &'a [ast::Automaton],
    properties: &'a [ast::Property],
    /// The named properties met so far; `None` while one is being lowered.
    references: RefCell<HashMap<String, Option<Result<Formula>>>>,
    depth: Cell<u64>,
}

const FILTERS: [&str; 14] = [
    "min", "max", "sum", "count", "avg", "first", "state", "forall", "exists", "range", "argmin",
    "argmax", "print", "printall",
];

impl<'a> Lowering<'a> {
    pub fn new(
        model: &'a Model,
        scope: &'a Scope<'a>,
        automata: &'a [ast::Automaton],
        properties: &'a [ast::Property],
    ) -> Self {
        Lowering {
            model,
            scope,
            automata,
            properties,
            references: RefCell::default(),
            depth: Cell::new(0),
        }
    }

    pub fn query(&self, expr: &ast::Expr) -> Result<Query> {
        match &expr.kind {
            ast::Kind::Filter { kind, operand, states }
                if matches!(kind.text.as_str(), "range" | "print" | "printall") =>
            {
                let (formula, states) =
                    (self.formula(operand)?, self.filter_states(states, &expr.span)?);
                if kind.text != "range" {
                    return Ok(Query {
                        formula,
                        range: None,
                        listing: Some((states, kind.text == "printall")),
                        open_time: None,
                    });
                }
                expect_type(formula.value_type(), Type::Double, &operand.span)?;
                Ok(Query { formula, range: Some(states), listing: None, open_time: None })
            }
            _ => Ok(Query {
                formula: self.formula(expr)?,
                range: None,
                listing: None,
                open_time: None,
            }),
        }
    }

    pub fn boolean(&self, expr: &ast::Expr) -> Result<Formula> {
        let formula = self.formula(expr)?;
        expect_type(formula.value_type(), Type::Bool, &expr.span).map(|()| formula)
    }

    pub fn formula(&self, expr: &ast::Expr) -> Result<Formula> {
        limits::NESTING.admit(self.depth.get() / LEVELS_PER_BRACKET).map_err(|refusal| {
            expr.span.error(format!("properties are nested too deep: {refusal}"))
        })?;
        self.depth.set(self.depth.get() + 1);
        let formula = self.lower(expr);
        self.depth.set(self.depth.get() - 1);
        formula
    }

    fn lower(&self, expr: &ast::Expr) -> Result<Formula> {
        let span = &expr.span;
        match &expr.kind {
            ast::Kind::Literal(..) | ast::Kind::Name(_) => Ok(Formula::state(self.scope.resolve(expr)?, span)),
            ast::Kind::Quoted(name) => self.quoted(name, span),
            ast::Kind::Apply(operator, operands) => {
                Formula::apply(*operator, operands.iter().map(|operand| self.formula(operand)).collect::<Result<_>>()?, span)
            }
            ast::Kind::Measure(measure) => self.measure(measure, span),
            ast::Kind::Quantifier { universal, path } => self.quantified(*universal, path, span),
            ast::Kind::Filter { kind, operand, states } => self.filter(kind, self.formula(operand)?, self.filter_states(states, span)?, span),
            ast::Kind::Temporal(..) | ast::Kind::Automaton(..) | ast::Kind::With(..) => Err(span
                .error("a path formula cannot stand here: nested temporal operators (LTL) are not supported")
                .hint("a path formula goes directly inside `P [ ]`; to nest one, give it a bound of its own, as in `P>0.9 [ ... ]`")),
            ast::Kind::TimeSpent(_) | ast::Kind::RewardEarned(_) => {
                Err(span.error("`time` and `reward` belong in the constraint of a duration property"))
            }
        }
    }

    fn quoted(&self, name: &str, span: &Span) -> Result<Formula> {
        if let Some((_, label)) = self.model.labels.iter().find(|(own, _)| own == name) {
            return Ok(Formula::state(label.clone()?, span));
        }
        match (name, self.properties.iter().find(|property| property.name.as_deref() == Some(name)))
        {
            ("init", _) => Ok(Formula::new(Kind::Initial, Type::Bool, span)),
            ("deadlock", _) => Ok(Formula::new(Kind::Deadlock, Type::Bool, span)),
            (_, Some(property)) => {
                if let Some(known) = self.references.borrow().get(name) {
                    return known.clone().unwrap_or_else(|| {
                        Err(span.error(format!("the property \"{name}\" refers to itself")))
                    });
                }
                self.references.borrow_mut().insert(name.into(), None);
                let formula = property
                    .formula
                    .as_ref()
                    .map_err(Clone::clone)
                    .and_then(|expr| self.formula(expr));
                self.references.borrow_mut().insert(name.into(), Some(formula.clone()));
                formula
            }
            (_, None) => {
                let labels = self.model.labels.iter().map(|(name, _)| name.as_str());
                let known = labels
                    .chain(self.properties.iter().filter_map(|property| property.name.as_deref()));
                Err(span
                    .error(format!("there is no label \"{name}\""))
                    .suggest(name, known.chain(["init", "deadlock"])))
            }
        }
    }

    /// The value of a number that must not depend on the state. `what` names it in a message.
    pub fn constant(&self, expr: &ast::Expr, what: &str) -> Result<Real> {
        self.scope.typed(expr, Type::Double)?.constant_value(what)
    }

    pub fn time(&self, expr: &ast::Expr) -> Result<Real> {
        let time = self.constant(expr, "a time bound")?;
        match time.sign().map_err(|fault| expr.span.error(fault))? {
            Ordering::Less => {
                Err(expr.span.error(format!("a time bound cannot be negative, but this is {time}")))
            }
            _ => Ok(time),
        }
    }

    /// Whether this is our word for no bound, which a declared name overrides.
    pub fn is_infinity(&self, expr: &ast::Expr) -> bool {
        matches!(&expr.kind, ast::Kind::Name(name) if name == "inf" && !self.scope.declares(name))
    }

    /// Refuses an interval that holds nothing.
    pub fn require_nonempty(low: (&Real, bool), high: (&Real, bool), span: &Span) -> Result<()> {
        match low.0.compare(high.0).map_err(|fault| span.error(fault))? {
            Ordering::Greater => Err(span.error(format!(
                "this interval is reversed: its lower bound {} is above {}",
                low.0, high.0
            ))),
            Ordering::Equal if low.1 || high.1 => {
                Err(span.error("this interval is empty").hint("a single point is written `[t,t]`"))
            }
            _ => Ok(()),
        }
    }

    fn measure(&self, measure: &ast::Measure, span: &Span) -> Result<Formula> {
        let lowered = match &measure.subject {
            Subject::Probability { path, given } => self.probability(path, given.as_ref())?,
            Subject::LongRun(argument) => Measure::LongRun(self.boolean(argument)?),
            Subject::Reward { structure, accumulation } => {
                let rewards = self.reward_structure(structure.as_ref(), span)?;
                let average = Formula::new(
                    Kind::Measure(Measure::Reward(rewards.clone(), Accumulation::LongRun)),
                    Type::Double,
                    span,
                );
                Measure::Reward(rewards, self.accumulation(accumulation, average)?)
            }
        };
        let is_probability = !matches!(lowered, Measure::Reward(..));
        let value = Formula::new(Kind::Measure(lowered), Type::Double, span);
        let Some(range) = &measure.threshold else { return Ok(value) };
        let end = |end: &ast::End| {
            let bound = self.constant(&end.value, "a threshold")?;
            let is_outside = |limit, side| bound.compare(limit) == Ok(side);
            if is_probability
                && (is_outside(&Real::ZERO, Ordering::Less)
                    || is_outside(&Real::ONE, Ordering::Greater))
            {
                return Err(end.value.span.error(format!(
                    "a probability lies between 0 and 1, but this threshold is {bound}"
                )));
            }
            Ok((bound, end.open))
        };
        let low = range.low.as_ref().map(end).transpose()?;
        let high = range
            .high
            .as_ref()
            .filter(|high| !self.is_infinity(&high.value))
            .map(end)
            .transpose()?;
        if let (Some(low), Some(high)) = (&low, &high) {
            Self::require_nonempty((&low.0, low.1), (&high.0, high.1), &range.span)?;
        }
        if range.high.as_ref().is_some_and(|end| end.open && high.is_none()) {
            return Err(range
                .span
                .error("`inf` cannot be an open end of a threshold")
                .hint("leave the upper bound out"));
        }
        let low = low
            .map(|(bound, open)| (if open { Relation::Greater } else { Relation::AtLeast }, bound));
        let high =
            high.map(|(bound, open)| (if open { Relation::Less } else { Relation::AtMost }, bound));
        Ok(Formula::new(
            Kind::Within(value, low.into_iter().chain(high).collect()),
            Type::Bool,
            span,
        ))
    }

    /// The structure with that quoted name or number; the first if there is none.
    pub fn reward_structure(
        &self,
        reference: Option<&ast::Expr>,
        span: &Span,
    ) -> Result<Arc<Rewards>> {
        let structures = &self.model.rewards;
        let found = match reference {
            None => {
                structures.first().ok_or_else(|| span.error("the model has no reward structure"))
            }
            Some(ast::Expr { kind: ast::Kind::Quoted(name), span }) => structures
                .iter()
                .chain(&self.model.property_rewards)
                .find(|(own, _)| own == name)
                .ok_or_else(|| {
                    let names = structures
                        .iter()
                        .map(|(name, _)| name.as_str())
                        .filter(|name| !name.is_empty());
                    span.error(format!("there is no reward structure \"{name}\""))
                        .suggest(name, names)
                }),
            Some(number) => {
                let position = self.constant(number, "the number of a reward structure")?;
                let index = position
                    .integer()
                    .and_then(|position| usize::try_from(position).ok()?.checked_sub(1));
                index.and_then(|index| structures.get(index)).ok_or_else(|| {
                    number.span.error(format!(
                        "there is no reward structure {position}: the model has {}, counted from 1",
                        structures.len()
                    ))
                })
            }
        };
        found?.1.clone()
    }

    fn accumulation(
        &self,
        accumulation: &ast::Accumulation,
        average: Formula,
    ) -> Result<Accumulation> {
        Ok(match accumulation {
            ast::Accumulation::Cumulative(Some(time)) if !self.is_infinity(time) => {
                Accumulation::UpTo(self.time(time)?)
            }
            ast::Accumulation::Cumulative(_) => Accumulation::Total(average),
            ast::Accumulation::Instant(time) => Accumulation::At(self.time(time)?),
            ast::Accumulation::LongRun => Accumulation::LongRun,
            ast::Accumulation::Path(path) => match &path.kind {
                ast::Kind::Temporal(operators, operands) if matches!(&operators[..], [ast::TemporalOperator { modality: ast::Modality::Eventually, time: None, rewards, .. }] if rewards.is_empty()) => {
                    Accumulation::Until(self.boolean(&operands[0])?)
                }
                _ => {
                    return Err(path
                        .span
                        .error("`R` takes `C<=t`, `C`, `I=t`, `S`, or `F goal` with no bound"));
                }
            },
        })
    }

    fn quantified(&self, mut universal: bool, expr: &ast::Expr, span: &Span) -> Result<Formula> {
        let mut path = Path::empty(&expr.span);
        let (mut shape, mut negated) = (self.shape(expr, &mut path)?, false);
        while let Shape::Not(inner) = shape {
            (shape, negated, universal) = (*inner, !negated, !universal);
        }
        let is_simple = match &path.atoms[..] {
            [Atom::Until { windows, .. }] => windows[..] == [Window::ALWAYS],
            [Atom::Next { window, .. }] => *window == Window::ALWAYS,
            _ => false,
        };
        if !is_simple {
            let error =
                expr.span.error("`E` and `A` take one of X, F, G, U, W and R, with no time bound");
            return Err(
                error.hint("for any other path formula, `P>0` and `P>=1` ask nearly the same")
            );
        }
        path.shape = shape;
        let formula = Formula::new(Kind::Quantified { universal, path }, Type::Bool, span);
        if negated { formula.negated() } else { Ok(formula) }
    }

    fn filter_states(&self, states: &Option<Box<ast::Expr>>, span: &Span) -> Result<Formula> {
        states.as_ref().map_or(Ok(Formula::boolean(true, span)), |states| self.boolean(states))
    }

    fn filter(
        &self,
        kind: &Name,
        operand: Formula,
        states: Formula,
        span: &Span,
    ) -> Result<Formula> {
        let own = operand.value_type();
        let (aggregate, wanted, result) = match kind.text.as_str() {
            "min" | "argmin" => (Aggregate::Min, Type::Double, own),
            "max" | "argmax" => (Aggregate::Max, Type::Double, own),
            "sum" | "+" => (Aggregate::Sum, Type::Double, own),
            "avg" => (Aggregate::Average, Type::Double, Type::Double),
            "count" => (Aggregate::Count, Type::Bool, Type::Int),
            "first" => (Aggregate::First, own, own),
            "state" => (Aggregate::Only, own, own),
            "forall" | "&" => (Aggregate::ForAll, Type::Bool, Type::Bool),
            "exists" | "|" => (Aggregate::Exists, Type::Bool, Type::Bool),
            "print" | "printall" => return Ok(operand),
            "range" => {
                return Err(span
                    .error("a range is not a number, so this filter must be the whole property"));
            }
            other => {
                return Err(kind
                    .span
                    .error(format!("there is no filter `{other}`"))
                    .suggest(other, FILTERS));
            }
        };
        expect_type(own, wanted, operand.span())?;
        let filter = Formula::new(
            Kind::Filter { aggregate, operand: operand.clone(), states: states.clone() },
            result,
            span,
        );
        if !kind.text.starts_with("arg") {
            return Ok(filter);
        }
        let is_extreme =
            Formula::apply(Operator::Compare(Relation::Equal), vec![operand, filter], span)?;
        Formula::apply(Operator::And, vec![states, is_extreme], span)
    }
}
