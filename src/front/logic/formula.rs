//! State formulas, Boolean or numeric, with every name resolved.

use std::sync::Arc;

use super::duration::Durations;
use super::path::{Path, Shape};
use crate::basics::error::Result;
use crate::basics::number::Real;
use crate::basics::source::Span;
use crate::front::model::expr::{self, Operator, Relation, Type};
use crate::front::model::{Expr, Rewards};

/// Cheap to clone; clones are the same formula, and are evaluated once.
#[derive(Clone)]
pub struct Formula(Arc<Node>);

struct Node {
    kind: Kind,
    value_type: Type,
    span: Span,
}

pub enum Kind {
    /// Depends on the variables of the state alone.
    State(Expr),
    Initial,
    Deadlock,
    Apply(Operator, Vec<Formula>),
    Measure(Measure),
    /// The value stands in each relation to its number.
    Within(Formula, Vec<(Relation, Real)>),
    /// Some path, or with `universal` every path, satisfies a single untimed operator.
    Quantified {
        universal: bool,
        path: Path,
    },
    /// One value for the whole chain, from those of `operand` in `states`.
    Filter {
        aggregate: Aggregate,
        operand: Formula,
        states: Formula,
    },
}

pub enum Measure {
    /// The condition is another combination of the path's atoms.
    Probability {
        path: Path,
        given: Option<Shape>,
    },
    /// The probability of a path formula with duration constraints.
    Durations(Box<Durations>),
    LongRun(Formula),
    Reward(Arc<Rewards>, Accumulation),
}

pub enum Accumulation {
    UpTo(Real),
    /// With the formula of the long-run average, whose sign says where a class with gains and
    /// losses drifts.
    Total(Formula),
    At(Real),
    Until(Formula),
    LongRun,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Aggregate {
    Min,
    Max,
    Sum,
    Count,
    Average,
    First,
    /// The value in the only state.
    Only,
    ForAll,
    Exists,
}

/// A whole property: a formula, and the states in which it is asked.
#[derive(Clone)]
pub struct Query {
    pub formula: Formula,
    /// From `filter(range, ...)`: report the range over these states, not over the initial ones.
    pub range: Option<Formula>,
    /// From `filter(print, ...)` or `printall`: list the values in these states, and whether to
    /// list zeros too.
    pub listing: Option<(Formula, bool)>,
    /// The constant that was left open as the time bound. The formula has the time 1 in its place.
    pub open_time: Option<String>,
}

impl Formula {
    pub fn new(kind: Kind, value_type: Type, span: &Span) -> Formula {
        Formula(Arc::new(Node { kind, value_type, span: span.clone() }))
    }

    pub fn state(expr: Expr, span: &Span) -> Formula {
        let value_type = expr.value_type();
        Formula::new(Kind::State(expr), value_type, span)
    }

    pub fn boolean(value: bool, span: &Span) -> Formula {
        Formula::state(Expr::boolean(value, span), span)
    }

    /// Checks the types, and stays an expression over the state where all the operands are.
    pub fn apply(operator: Operator, operands: Vec<Formula>, span: &Span) -> Result<Formula> {
        let types: Vec<_> =
            operands.iter().map(|operand| (operand.value_type(), operand.span())).collect();
        let value_type = expr::result_type(operator, &types)?;
        Ok(match operands.iter().map(|operand| operand.as_state().cloned()).collect() {
            Some(plain) => Formula::state(Expr::apply(operator, plain, span)?, span),
            None => Formula::new(Kind::Apply(operator, operands), value_type, span),
        })
    }

    pub fn negated(&self) -> Result<Formula> {
        Formula::apply(Operator::Not, vec![self.clone()], self.span())
    }

    pub fn kind(&self) -> &Kind {
        &self.0.kind
    }

    pub fn value_type(&self) -> Type {
        self.0.value_type
    }

    pub fn is_boolean(&self) -> bool {
        self.value_type() == Type::Bool
    }

    pub fn span(&self) -> &Span {
        &self.0.span
    }

    /// The same for clones, and different for all other live formulas.
    pub fn identity(&self) -> usize {
        Arc::as_ptr(&self.0) as usize
    }

    pub fn as_state(&self) -> Option<&Expr> {
        if let Kind::State(expr) = self.kind() { Some(expr) } else { None }
    }

    /// States whose transitions cannot affect the formula's value in any state, so that they need
    /// no exploring.
    pub fn settled(&self) -> Option<Expr> {
        match self.kind() {
            Kind::State(_) | Kind::Initial => Some(Expr::boolean(true, self.span())),
            Kind::Apply(_, operands) => {
                all_settled(operands.iter().map(Formula::settled), self.span())
            }
            Kind::Within(value, _) => value.settled(),
            Kind::Measure(Measure::Probability { path, .. }) => path.settled(self.span()),
            Kind::Measure(Measure::Reward(_, Accumulation::Until(goal))) => {
                goal.as_state().cloned()
            }
            _ => None,
        }
    }
}

/// The states that are settled for each of several formulas.
pub fn all_settled(each: impl Iterator<Item = Option<Expr>>, span: &Span) -> Option<Expr> {
    Expr::apply(Operator::And, each.collect::<Option<_>>()?, span).ok()
}

impl Query {
    /// As [`Formula::settled`]. A filter ranges over the whole chain.
    pub fn settled(&self) -> Option<Expr> {
        self.formula.settled().filter(|_| self.range.is_none() && self.listing.is_none())
    }
}

impl Measure {
    /// The state formulas whose truth the value depends on.
    pub fn arguments(&self) -> &[Formula] {
        match self {
            Measure::Probability { path, .. } => &path.arguments,
            Measure::Durations(durations) => &durations.path.arguments,
            Measure::LongRun(argument) | Measure::Reward(_, Accumulation::Until(argument)) => {
                std::slice::from_ref(argument)
            }
            Measure::Reward(..) => &[],
        }
    }

    /// For each argument, whether the value rises (or else falls) as it holds in more states;
    /// `None` if one does neither.
    pub fn monotonicity(&self) -> Option<Vec<bool>> {
        match self {
            Measure::Probability { path, given: None } => path.monotonicity(),
            Measure::LongRun(_) => Some(vec![true]),
            _ => None,
        }
    }
}
