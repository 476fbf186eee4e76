//! From the tree of a property to a typed formula.

mod filter;
pub mod measure;

use std::cell::{Cell, RefCell};
use std::cmp::Ordering;

use hashbrown::HashMap;

use super::formula::{Formula, Kind, Query};
use crate::basics::error::Result;
use crate::basics::limits;
use crate::basics::number::Real;
use crate::basics::source::Span;
use crate::front::model::expr::{LEVELS_PER_BRACKET, Operator, Type, expect_type};
use crate::front::model::{Model, Scope};
use crate::front::syntax::ast;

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

    /// A whole property. Some filters at its top only say in which states it is asked.
    pub fn query(&self, expr: &ast::Expr) -> Result<Query> {
        let plain = |formula| Query { formula, range: None, listing: None, open_time: None };
        let ast::Kind::Filter { kind, operand, states } = &expr.kind else {
            return Ok(plain(self.formula(expr)?));
        };
        if !matches!(kind.text.as_str(), "range" | "print" | "printall") {
            return Ok(plain(self.formula(expr)?));
        }
        let mut query = plain(self.formula(operand)?);
        let states = self.filter_states(states.as_deref(), &expr.span)?;
        if kind.text == "range" {
            expect_type(query.formula.value_type(), Type::Double, &operand.span)?;
            query.range = Some(states);
        } else {
            query.listing = Some((states, kind.text == "printall"));
        }
        Ok(query)
    }

    pub fn boolean(&self, expr: &ast::Expr) -> Result<Formula> {
        let formula = self.formula(expr)?;
        expect_type(formula.value_type(), Type::Bool, &expr.span)?;
        Ok(formula)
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
            ast::Kind::Literal(..) | ast::Kind::Name(_) => {
                Ok(Formula::state(self.scope.resolve(expr)?, span))
            }
            ast::Kind::Quoted(name) => self.quoted(name, span),
            ast::Kind::Apply(operator, operands) => {
                Formula::apply(*operator, self.formulas(operands)?, span)
            }
            ast::Kind::Call(function, operands) => {
                let operator = Operator::of_function(&function.text, operands.len(), span)?;
                Formula::apply(operator, self.formulas(operands)?, span)
            }
            ast::Kind::Measure(measure) => self.measure(measure, span),
            ast::Kind::Quantifier { universal, path } => self.quantified(*universal, path, span),
            ast::Kind::Filter { kind, operand, states } => {
                let operand = self.formula(operand)?;
                filter::filter(kind, operand, self.filter_states(states.as_deref(), span)?, span)
            }
            ast::Kind::Temporal(..) | ast::Kind::Automaton(..) | ast::Kind::With(..) => {
                let error = span.error(
                    "a path formula cannot stand here: nested temporal operators (LTL) are not \
                     supported",
                );
                Err(error.hint(
                    "a path formula goes directly inside `P [ ]`; to nest one, give it a bound of \
                     its own, as in `P>0.9 [ ... ]`",
                ))
            }
            ast::Kind::TimeSpent(_) | ast::Kind::RewardEarned(_) => {
                Err(span
                    .error("`time` and `reward` belong in the constraint of a duration property"))
            }
        }
    }

    fn formulas(&self, exprs: &[ast::Expr]) -> Result<Vec<Formula>> {
        exprs.iter().map(|expr| self.formula(expr)).collect()
    }

    /// The states that a filter reads; all if it names none.
    fn filter_states(&self, states: Option<&ast::Expr>, span: &Span) -> Result<Formula> {
        match states {
            Some(states) => self.boolean(states),
            None => Ok(Formula::boolean(true, span)),
        }
    }

    /// A quoted name is a label of the model, a built-in label, or a property, in that order.
    fn quoted(&self, name: &str, span: &Span) -> Result<Formula> {
        if let Some((_, label)) = self.model.labels.iter().find(|(own, _)| own == name) {
            return Ok(Formula::state(label.clone()?, span));
        }
        match name {
            "init" => return Ok(Formula::new(Kind::Initial, Type::Bool, span)),
            "deadlock" => return Ok(Formula::new(Kind::Deadlock, Type::Bool, span)),
            _ => {}
        }
        if let Some(property) = self.properties.iter().find(|own| own.name.as_deref() == Some(name))
        {
            return self.reference(name, property, span);
        }
        let labels = self.model.labels.iter().map(|(name, _)| name.as_str());
        let properties = self.properties.iter().filter_map(|property| property.name.as_deref());
        let known = labels.chain(properties).chain(["init", "deadlock"]);
        Err(span.error(format!("there is no label \"{name}\"")).suggest(name, known))
    }

    /// Lowers a named property once, so that all references to it share its evaluation.
    fn reference(&self, name: &str, property: &ast::Property, span: &Span) -> Result<Formula> {
        match self.references.borrow().get(name) {
            Some(Some(known)) => return known.clone(),
            Some(None) => {
                return Err(span.error(format!("the property \"{name}\" refers to itself")));
            }
            None => {}
        }
        self.references.borrow_mut().insert(name.into(), None);
        let formula = match &property.formula {
            Ok(expr) => self.formula(expr),
            Err(error) => Err(error.clone()),
        };
        self.references.borrow_mut().insert(name.into(), Some(formula.clone()));
        formula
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

    /// Whether this is our word for no bound.
    pub fn is_infinity(&self, expr: &ast::Expr) -> bool {
        self.is_word(expr, "inf")
    }

    /// Whether this is a word that PRISM does not reserve, and that no declared name overrides.
    fn is_word(&self, expr: &ast::Expr, word: &str) -> bool {
        matches!(&expr.kind, ast::Kind::Name(name) if name == word && !self.scope.declares(name))
    }
}
