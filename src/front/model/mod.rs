//! A model with every name resolved and every constant given: variables, and rules that change
//! them.

mod checks;
mod compose;
pub mod expr;
pub mod index;
mod listing;
mod prism;
mod renaming;
pub mod scope;
mod types;
mod variables;

use std::sync::Arc;

pub use checks::{Size, deferred};
pub use expr::Expr;
pub use listing::{Column, Listing};
pub use prism::from_prism;
pub use scope::Scope;

use crate::basics::error::Result;
use crate::basics::number::Real;
use crate::basics::source::Span;

pub struct Model {
    pub variables: Vec<Variable>,
    /// The names of the actions. The first, [`Model::UNNAMED`], is empty. Several may share a name,
    /// where transitions with that name earn different rewards.
    pub actions: Vec<String>,
    pub rules: Vec<Rule>,
    /// The transitions of a model that lists them, and so has no rules.
    pub listing: Option<Arc<Listing>>,
    pub initial: Initial,
    /// A label or reward structure that lacks a constant keeps its error until it is used.
    pub labels: Vec<(String, Result<Expr>)>,
    pub rewards: Vec<(String, Result<Arc<Rewards>>)>,
    /// The structures that the properties inside a model file define for themselves.
    pub property_rewards: Vec<(String, Result<Arc<Rewards>>)>,
    /// The structure that a bare `R` takes, if the order of `rewards` need not be the author's.
    pub default_rewards: Option<usize>,
    /// The variables as the author knows them, if these are not the integers of the state.
    pub shown: Vec<(String, Expr)>,
}

#[derive(Clone)]
pub struct Variable {
    pub name: String,
    pub is_boolean: bool,
    pub low: i64,
    pub high: i64,
    /// Declared as `int`, so its range is only what we make room for.
    pub unbounded: bool,
    pub span: Span,
}

pub enum Initial {
    State(Vec<i64>),
    /// Every valuation that satisfies the expression.
    Where(Expr),
}

/// Takes one enabled update from each part at once, at the product of their rates. No two parts
/// assign one variable.
#[derive(Clone)]
pub struct Rule {
    pub action: u32,
    pub parts: Vec<Arc<[Command]>>,
}

pub struct Command {
    pub guard: Expr,
    pub updates: Vec<Update>,
}

pub struct Update {
    pub rate: Expr,
    pub assignments: Vec<(usize, Expr)>,
}

pub struct Rewards {
    /// Earned for each unit of time in a state.
    pub state: Expr,
    /// Earned on each transition with the action, as a function of the state that it leaves.
    pub transitions: Vec<(u32, Expr)>,
}

impl Model {
    pub const UNNAMED: u32 = 0;

    /// Each variable's name and value. A listed state goes by the values that its file gives, if
    /// it gives any.
    pub fn assignments(&self, values: &[i64]) -> impl Iterator<Item = (String, String)> + use<> {
        let spell = |is_boolean, value: Real| {
            if is_boolean { (!value.is_zero()).to_string() } else { value.to_string() }
        };
        let mut assignments = Vec::new();
        if self.shown.is_empty() {
            for (variable, value) in self.variables.iter().zip(values) {
                let value = spell(variable.is_boolean, (*value).into());
                assignments.push((variable.name.clone(), value));
            }
        }
        for (name, column) in &self.shown {
            if let Ok(value) = column.evaluate(values) {
                let is_boolean = column.value_type() == expr::Type::Bool;
                assignments.push((name.clone(), spell(is_boolean, value)));
            }
        }
        assignments.into_iter()
    }

    /// The names that actions have, each once.
    #[cfg(feature = "engines")]
    pub fn action_names(&self) -> Vec<String> {
        let names: std::collections::BTreeSet<_> =
            self.actions.iter().filter(|name| !name.is_empty()).collect();
        names.into_iter().cloned().collect()
    }

    /// A state as a user would write it: `s=0, up=true`.
    pub fn describe(&self, values: &[i64]) -> String {
        self.assignments(values)
            .map(|(name, value)| format!("{name}={value}"))
            .collect::<Vec<_>>()
            .join(", ")
    }
}
