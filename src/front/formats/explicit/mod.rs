//! Models that list their states and transitions one by one. The reader of each format fills a
//! [`Draft`], which becomes an [`Explicit`].

mod draft;
pub mod drn;
pub mod prism;
pub mod umb;

use std::sync::Arc;

use draft::Draft;

use crate::basics::error::{Error, Result};
use crate::basics::number::Real;
use crate::basics::source::{Source, Span};
use crate::front::model::expr::Type;
use crate::front::model::{Column, Expr, Initial, Listing, Model, Rewards, Scope, Variable};
use crate::front::syntax::ast::Name;
use crate::front::syntax::typeset;

/// The variable that holds the number of the state, under the name that PRISM gives it.
const NUMBER: &str = "x";

/// The exit rate of a state and its transitions are rounded apart from each other. If they differ
/// by more than this, relatively, the file is damaged or means something else by its numbers.
const EXIT_RATE_SLACK: f64 = 1e-4;

pub struct Explicit {
    span: Span,
    listing: Arc<Listing>,
    actions: Vec<String>,
    /// The variables of the model that the states came from, if the file tells them.
    columns: Vec<(String, Expr)>,
    initial: Vec<u32>,
    labels: Vec<(String, Expr)>,
    rewards: Vec<(String, Arc<Rewards>)>,
    default_rewards: Option<usize>,
}

impl Explicit {
    /// For a format whose writers reorder the reward structures. A bare `R` then takes the one
    /// without a name, as Storm does, or else the first.
    fn with_unordered_rewards(mut self) -> Explicit {
        let unnamed = self.rewards.iter().position(|(name, _)| name.is_empty());
        self.default_rewards = unnamed.or((!self.rewards.is_empty()).then_some(0));
        self
    }

    pub fn resolve(&self, scope: &mut Scope) -> Result<Model> {
        self.define_variables(scope)?;
        let number = Variable {
            name: NUMBER.into(),
            is_boolean: false,
            low: 0,
            high: self.listing.graph.len() as i64 - 1,
            unbounded: false,
            span: self.span.clone(),
        };
        let initial = match self.initial[..] {
            [only] => Initial::State(vec![only.into()]),
            _ => Initial::Where(indicator(&self.initial, &self.span)),
        };
        Ok(Model {
            variables: vec![number],
            actions: self.actions.clone(),
            rules: Vec::new(),
            listing: Some(self.listing.clone()),
            initial,
            labels: faultless(&self.labels),
            rewards: faultless(&self.rewards),
            property_rewards: Vec::new(),
            default_rewards: self.default_rewards,
            shown: self.columns.clone(),
        })
    }

    /// Properties see the variables that the file lists, or else the number of the state.
    fn define_variables(&self, scope: &mut Scope) -> Result<()> {
        if self.columns.is_empty() && !scope.declares(NUMBER) {
            let name = Name { text: NUMBER.into(), span: self.span.clone() };
            scope.define(&name, Expr::variable(0, Type::Int, &self.span))?;
        }
        for (name, column) in &self.columns {
            let name = Name { text: name.clone(), span: column.span().clone() };
            scope.define(&name, column.clone())?;
        }
        Ok(())
    }
}

/// A listed label or reward structure uses no constant, so it cannot lack one.
fn faultless<T: Clone>(named: &[(String, T)]) -> Vec<(String, Result<T>)> {
    named.iter().map(|(name, item)| (name.clone(), Ok(item.clone()))).collect()
}

/// True in `states`, and false in the others.
fn indicator(states: &[u32], span: &Span) -> Expr {
    Expr::column(Column::new(states.iter().map(|state| (*state, Real::ONE))), Type::Bool, span)
}

/// An error about `part`, which is a slice of the text of `source`.
fn fault(source: &Source, part: &str, message: impl ToString) -> Error {
    source.span_of(part).error(message).hint_if(typeset::advice(part))
}

fn count(source: &Source, word: &str) -> Result<usize> {
    word.parse().map_err(|_| fault(source, word, "expected a whole number that is not negative"))
}
