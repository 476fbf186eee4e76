//! JANI: a network of automata in JSON, with its properties.

mod automaton;
mod distribution;
mod expression;
mod json;
mod property;
mod reader;
mod resolve;
mod spelling;

pub use reader::parse;

use crate::basics::source::Span;
use crate::front::syntax::ast::{Declarations, Expr, Kind, Name, Type};

/// A model in which locations have become variables, and local variables have names of their own.
pub struct Network {
    span: Span,
    /// The constants, and as formulas, the values that transient variables have in a state.
    pub declarations: Declarations,
    /// What the types of the constants demand of them.
    demands: Vec<Expr>,
    variables: Vec<Variable>,
    transients: Vec<Transient>,
    /// What the initial states satisfy, beyond the initial values.
    restrictions: Vec<Expr>,
    /// The edges of each element of the system.
    automata: Vec<Vec<Edge>>,
    synchronisations: Vec<Synchronisation>,
    earnings: Vec<Earning>,
}

struct Variable {
    name: Name,
    domain: Domain,
    initial: Option<Expr>,
}

struct Domain {
    base: Type,
    low: Option<Expr>,
    high: Option<Expr>,
}

struct Transient {
    name: Name,
    base: Type,
    initial: Expr,
    /// The automaton whose locations give it values, and each of these after the condition of being there.
    owner: Option<usize>,
    cases: Vec<Expr>,
}

struct Edge {
    action: Option<String>,
    guard: Expr,
    rate: Expr,
    destinations: Vec<Destination>,
    span: Span,
}

struct Destination {
    probability: Expr,
    /// The rate of the edge times the probability.
    rate: Expr,
    assignments: Vec<(Name, Expr)>,
    transient_assignments: Vec<(Name, Expr)>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct Synchronisation {
    /// The automata that take part, each with its action; `None` stands for its silent edges.
    members: Vec<(usize, Option<String>)>,
    result: String,
}

/// An expression that is added up, as a reward structure.
pub struct Earning {
    name: String,
    amount: Expr,
    over_time: bool,
    steps: Steps,
}

/// The steps on which an expression is earned.
#[derive(Clone, Copy, PartialEq)]
enum Steps {
    None,
    /// Those that assign a transient variable that it reads.
    Assigning,
    All,
}

/// The first name in `expr` that is `wanted`.
fn find_name<'a>(expr: &'a Expr, wanted: &dyn Fn(&str) -> bool) -> Option<(&'a str, &'a Span)> {
    match &expr.kind {
        Kind::Name(name) if wanted(name) => Some((name, &expr.span)),
        Kind::Apply(_, operands) => operands.iter().find_map(|operand| find_name(operand, wanted)),
        _ => None,
    }
}

fn named(name: &Name) -> Expr {
    Expr { kind: Kind::Name(name.text.clone()), span: name.span.clone() }
}
