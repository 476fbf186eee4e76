//! What names mean: constants in any order, formulas, and variables.

use std::cell::{Cell, RefCell};

use hashbrown::HashMap;

use super::expr::{self, Expr, LEVELS_PER_BRACKET, Operator, Type};
use crate::basics::error::{Cause, Error, Result};
use crate::basics::limits;
use crate::basics::source::Span;
use crate::front::syntax::ast::{self, Kind, Name};

enum Binding<'a> {
    Constant(Type, Option<&'a ast::Expr>),
    Formula(&'a ast::Expr),
    Known(Expr),
}

/// What a name stood for when it was last resolved; `None` while that is under way.
type Resolved = RefCell<HashMap<String, Option<Result<Expr>>>>;

/// Resolves a constant or formula only when it is used, so that unused constants need no value.
#[derive(Default)]
pub struct Scope<'a> {
    bindings: HashMap<String, (Binding<'a>, Span)>,
    plain: Renaming,
    depth: Cell<u64>,
}

/// The names that a renamed module replaces. Formulas are expanded first, so it reaches into them.
#[derive(Default)]
pub struct Renaming {
    names: HashMap<String, String>,
    resolved: Resolved,
}

impl Renaming {
    pub fn new(names: HashMap<String, String>) -> Renaming {
        Renaming { names, resolved: Resolved::default() }
    }

    pub fn apply<'n>(&'n self, name: &'n str) -> &'n str {
        self.names.get(name).map_or(name, String::as_str)
    }
}

impl<'a> Scope<'a> {
    /// Binds the constants and formulas. `given` holds values for constants that are declared with
    /// none.
    pub fn new(
        declarations: &[&'a ast::Declarations],
        given: &[(String, ast::Expr)],
    ) -> Result<Scope<'a>> {
        let mut scope = Scope::default();
        for constant in declarations.iter().flat_map(|part| &part.constants) {
            scope.bind(
                &constant.name,
                Binding::Constant(constant.value_type, constant.value.as_ref()),
            )?;
        }
        for (name, body) in declarations.iter().flat_map(|part| &part.formulas) {
            scope.bind(name, Binding::Formula(body))?;
        }
        for (name, value) in given {
            scope.give(name, value)?;
        }
        Ok(scope)
    }

    fn bind(&mut self, name: &Name, binding: Binding<'a>) -> Result<()> {
        match self.bindings.insert(name.text.clone(), (binding, name.span.clone())) {
            None => Ok(()),
            Some((_, other)) => Err(name.span.error(format!(
                "`{}` is declared twice; also at {}",
                name.text,
                other.location()
            ))),
        }
    }

    /// Makes `name` stand for an expression that is already resolved, such as a variable.
    pub fn define(&mut self, name: &Name, meaning: Expr) -> Result<()> {
        self.bind(name, Binding::Known(meaning))
    }

    /// The type and the place of a constant that has no value yet.
    fn open_constant(&self, name: &str) -> Result<(Type, Span)> {
        match self.bindings.get(name) {
            Some((Binding::Constant(wanted, None), span)) => Ok((*wanted, span.clone())),
            Some((Binding::Known(_), _)) => {
                Err(Error::new(format!("--const gives `{name}` twice")))
            }
            Some((_, span)) => {
                Err(span.error(format!("--const gives `{name}`, which already has a value here")))
            }
            None => {
                let is_open = |binding: &Binding| matches!(binding, Binding::Constant(_, None));
                let open = self.bindings.iter().filter(|(_, (binding, _))| is_open(binding));
                let error =
                    Error::new(format!("--const gives `{name}`, but no such constant is declared"));
                Err(error.suggest(name, open.map(|(name, _)| name.as_str())))
            }
        }
    }

    fn give(&mut self, name: &str, value: &ast::Expr) -> Result<()> {
        let (wanted, span) = self.open_constant(name)?;
        let resolved = Scope::default().resolve(value)?;
        let number = resolved.evaluate(&[])?;
        let is_whole = number.rational().is_some_and(|number| number.is_integer());
        if (wanted == Type::Bool) != (resolved.value_type() == Type::Bool)
            || (wanted == Type::Int && !is_whole)
        {
            let wanted = format!("{wanted:?}").to_lowercase();
            return Err(span.error(format!(
                "the constant `{name}` is of type {wanted}, but --const gives it {}",
                value.span.text()
            )));
        }
        self.bindings
            .insert(name.into(), (Binding::Known(Expr::constant(number, wanted, &span)), span));
        Ok(())
    }

    pub fn declares(&self, name: &str) -> bool {
        self.bindings.contains_key(name)
    }

    pub fn resolve(&self, expr: &ast::Expr) -> Result<Expr> {
        self.resolve_renamed(expr, &self.plain)
    }

    /// Resolves an expression that must have the type `wanted`.
    pub fn typed(&self, expr: &ast::Expr, wanted: Type) -> Result<Expr> {
        self.resolve(expr)?.expect(wanted, &expr.span)
    }

    /// Resolves an expression of a module that is read through `renaming`.
    pub fn resolve_renamed(&self, expr: &ast::Expr, renaming: &Renaming) -> Result<Expr> {
        limits::NESTING.admit(self.depth.get() / LEVELS_PER_BRACKET).map_err(|refusal| {
            expr.span.error(format!("definitions are nested too deep: {refusal}"))
        })?;
        self.depth.set(self.depth.get() + 1);
        let resolved = self.resolve_node(expr, renaming);
        self.depth.set(self.depth.get() - 1);
        resolved
    }

    fn resolve_node(&self, expr: &ast::Expr, renaming: &Renaming) -> Result<Expr> {
        let span = &expr.span;
        let apply = |operator, operands: &[ast::Expr]| {
            let operands = operands.iter().map(|operand| self.resolve_renamed(operand, renaming));
            Expr::apply(operator, operands.collect::<Result<_>>()?, span)
        };
        match &expr.kind {
            Kind::Literal(value, value_type) => {
                Ok(Expr::constant(value.clone(), *value_type, span))
            }
            Kind::Name(name) => self.lookup(name, span, renaming),
            Kind::Apply(operator, operands) => apply(*operator, operands),
            Kind::Call(function, operands) => {
                let name = renaming.apply(&function.text);
                if name != function.text {
                    function.span.corrected("a renamed module renames functions too");
                }
                apply(Operator::of_function(name, operands.len(), span)?, operands)
            }
            Kind::Quoted(name) => Err(span.error(format!(
                "the label \"{name}\" can be used only in a state formula of a property"
            ))),
            _ => Err(span.error("only constants, variables and formulas can be used here")),
        }
    }

    fn lookup(&self, written: &str, span: &Span, renaming: &Renaming) -> Result<Expr> {
        if let Some((Binding::Formula(body), _)) = self.bindings.get(written) {
            return once(&renaming.resolved, written, span, || {
                self.resolve_renamed(body, renaming)
            });
        }
        let name = renaming.apply(written);
        let Some((binding, declared)) = self.bindings.get(name) else {
            return Err(span
                .error(format!("`{name}` is not declared"))
                .suggest(name, self.bindings.keys().map(String::as_str)));
        };
        match binding {
            Binding::Known(meaning) => Ok(used_at(meaning.clone(), span)),
            Binding::Formula(_) => self.lookup(name, span, &self.plain),
            Binding::Constant(_, None) => Err(declared
                .error(format!("the constant `{name}` has no value"))
                .hint(format!("give it one with `--const {name}=VALUE`"))
                .because(Cause::MissingConstant(name.into()))),
            Binding::Constant(value_type, Some(body)) => {
                // No renaming reaches into the definition of a constant.
                let meaning = once(&self.plain.resolved, name, span, || {
                    let value = self.typed(body, *value_type)?.constant_value("a constant")?;
                    Ok(Expr::constant(value, *value_type, span))
                })?;
                Ok(used_at(meaning, span))
            }
        }
    }
}

/// Makes messages about a constant or a variable point at this use of it.
fn used_at(meaning: Expr, span: &Span) -> Expr {
    match meaning.kind() {
        expr::Kind::Constant(value) => Expr::constant(value.clone(), meaning.value_type(), span),
        expr::Kind::Variable(index) => Expr::variable(*index, meaning.value_type(), span),
        _ => meaning,
    }
}

/// Resolves a definition the first time that it is needed.
fn once(
    resolved: &Resolved,
    name: &str,
    span: &Span,
    resolve: impl FnOnce() -> Result<Expr>,
) -> Result<Expr> {
    if let Some(known) = resolved.borrow().get(name) {
        let cycle = || {
            Err(span
                .error(format!("`{name}` is defined in terms of itself"))
                .hint("break the cycle of definitions"))
        };
        return known.clone().unwrap_or_else(cycle);
    }
    resolved.borrow_mut().insert(name.into(), None);
    let meaning = resolve();
    resolved.borrow_mut().insert(name.into(), Some(meaning.clone()));
    meaning
}
