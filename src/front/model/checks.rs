//! What is demanded of a model, whatever format it came in.

use hashbrown::HashMap;

use super::expr::{Expr, Type};
use super::{Model, Rule, Scope, Variable};
use crate::basics::error::{Cause, Result};
use crate::basics::limits;
use crate::basics::source::Span;
use crate::front::syntax::ast::{self, Name};

/// The terms of a model so far, with formulas and modules expanded.
#[derive(Default)]
pub struct Size(u64);

impl Size {
    pub fn grow(&mut self, terms: u64, span: &Span) -> Result<()> {
        self.0 = self.0.saturating_add(terms);
        limits::EXPANSION
            .admit(self.0)
            .map_err(|refusal| span.error(format!("the model is too large: {refusal}")))
    }

    /// Counts the terms of `expr`, which was written at `span`.
    pub fn admit(&mut self, expr: Expr, span: &Span) -> Result<Expr> {
        self.grow(expr.size(), span)?;
        Ok(expr)
    }
}

impl Model {
    /// Adds the labels of a model or of a properties file.
    pub fn add_labels(&mut self, labels: &[(Name, ast::Expr)], scope: &Scope) -> Result<()> {
        let mut taken: hashbrown::HashSet<String> =
            self.labels.iter().map(|(name, _)| name.clone()).collect();
        for (name, body) in labels {
            if matches!(name.text.as_str(), "init" | "deadlock") || !taken.insert(name.text.clone())
            {
                return Err(name
                    .span
                    .error(format!("the label \"{}\" is already defined", name.text)));
            }
            self.labels.push((name.text.clone(), deferred(scope.typed(body, Type::Bool))?));
        }
        Ok(())
    }
}

impl Rule {
    /// Refuses a rule in which two parts assign one variable.
    pub fn check_assignments(&self, variables: &[Variable]) -> Result<()> {
        let mut writers = HashMap::new();
        for (part, commands) in self.parts.iter().enumerate() {
            let updates = commands.iter().flat_map(|command| &command.updates);
            for (variable, value) in updates.flat_map(|update| &update.assignments) {
                if *writers.entry(*variable).or_insert(part) != part {
                    let name = &variables[*variable].name;
                    return Err(value
                        .span()
                        .error(format!("two commands that synchronise both assign `{name}`")));
                }
            }
        }
        Ok(())
    }
}

/// Passes on any error but a missing constant, which matters only if the definition is used.
pub fn deferred<T>(result: Result<T>) -> Result<Result<T>> {
    match result {
        Err(error) if !matches!(error.cause(), Cause::MissingConstant(_)) => Err(error),
        result => Ok(result),
    }
}

/// The items by name, unless two have the same. `what` says what they are.
pub fn distinct<'a, T>(
    items: impl Iterator<Item = (&'a Name, T)>,
    what: &str,
) -> Result<HashMap<&'a str, T>> {
    let mut by_name = HashMap::new();
    for (name, item) in items {
        if by_name.insert(name.text.as_str(), item).is_some() {
            return Err(name.span.error(format!("the {what} `{}` is defined twice", name.text)));
        }
    }
    Ok(by_name)
}
