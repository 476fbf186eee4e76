//! JANI: a network of automata in JSON, with its properties.
//!
//! Reading gives a [`Network`], whose expressions are trees of the PRISM language. Once the
//! constants have values, [`Network::resolve`] composes its automata into the rules of a model.
//!
//! A transient variable is no part of the state. In a state it has the value that a location gives
//! it, and during a step the one that the step assigns; else it has its initial value. JANI has
//! these in place of labels and reward structures.

mod automaton;
mod compose;
mod distribution;
mod expression;
mod property;
mod reader;
mod resolve;
mod spelling;
mod step;
mod system;
mod variable;

use hashbrown::HashMap;
pub use property::modern_spelling;
pub use reader::parse;

use crate::basics::source::Span;
use crate::front::syntax::ast::{Declarations, Expr, Kind, Name, Type};

/// A model in which locations have become variables, and local variables have names of their own.
pub struct Network {
    span: Span,
    /// The constants, and as formulas, the values that transient variables have in a state.
    pub declarations: Declarations,
    /// The inequalities that the bounded types of constants stand for.
    constant_bounds: Vec<Expr>,
    variables: Vec<Variable>,
    transients: Vec<Transient>,
    /// The index of each in `transients`, by its name.
    transient_indices: HashMap<String, usize>,
    /// The type of each constant and variable.
    types: HashMap<String, Type>,
    /// What the initial states satisfy, beyond the initial values.
    restrictions: Vec<Expr>,
    /// The edges of each element of the system.
    automata: Vec<Vec<Edge>>,
    synchronisations: Vec<Synchronisation>,
    /// What the properties add up.
    rewards: Vec<Reward>,
}

impl Network {
    fn new(span: Span) -> Network {
        Network {
            span,
            declarations: Declarations::default(),
            constant_bounds: Vec::new(),
            variables: Vec::new(),
            transients: Vec::new(),
            transient_indices: HashMap::new(),
            types: HashMap::new(),
            restrictions: Vec::new(),
            automata: Vec::new(),
            synchronisations: Vec::new(),
            rewards: Vec::new(),
        }
    }

    fn transient(&self, name: &str) -> Option<&Transient> {
        self.transient_indices.get(name).map(|index| &self.transients[*index])
    }

    /// Each variable, with the index of the first integer that it takes in a state.
    fn placed_variables(&self) -> impl Iterator<Item = (&Variable, usize)> {
        let mut next = 0;
        self.variables.iter().map(move |variable| {
            let first = next;
            next += variable.slot_count();
            (variable, first)
        })
    }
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
    /// The automaton whose locations give it values.
    owner: Option<usize>,
    /// For each such location, the condition of being there and then the value.
    cases: Vec<Expr>,
}

struct Edge {
    /// `None` for a silent edge, which synchronises with no other.
    action: Option<String>,
    /// Includes being in the edge's location.
    guard: Expr,
    rate: Expr,
    destinations: Vec<Destination>,
    span: Span,
}

struct Destination {
    probability: Expr,
    /// The rate of the edge times the probability.
    rate: Expr,
    /// Includes the move to the next location.
    assignments: Vec<Assignment>,
}

struct Assignment {
    target: Name,
    value: Expr,
    /// Those with a lower index run first.
    index: i64,
}

/// Automata that move together, each along one edge.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Synchronisation {
    members: Vec<Member>,
    /// The action of the joint step; empty if that is silent.
    result: String,
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct Member {
    automaton: usize,
    /// The action of its edge; `None` stands for its silent edges.
    action: Option<String>,
}

/// An expression that is added up along a path, and so becomes a reward structure.
struct Reward {
    name: String,
    amount: Expr,
    counting: Counting,
}

/// When an expression is added up; JANI's `accumulate`.
#[derive(Clone, Copy)]
struct Counting {
    over_time: bool,
    steps: Steps,
}

#[derive(Clone, Copy, PartialEq)]
enum Steps {
    None,
    All,
    /// All, because the file does not say which.
    Implied,
}

/// The names in `expr`, each where it stands.
fn names_in(expr: &Expr) -> Vec<(&str, &Span)> {
    let mut names = Vec::new();
    let mut pending = vec![expr];
    while let Some(expr) = pending.pop() {
        match &expr.kind {
            Kind::Name(name) => names.push((name.as_str(), &expr.span)),
            Kind::Apply(_, operands) => pending.extend(operands.iter().rev()),
            _ => {}
        }
    }
    names
}

fn named(name: &Name) -> Expr {
    Expr { kind: Kind::Name(name.text.clone()), span: name.span.clone() }
}
