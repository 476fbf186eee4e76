//! The trees of models, properties and automata, as written.

use std::cmp::Ordering;

use crate::basics::error::Result;
use crate::basics::number::Real;
use crate::basics::source::Span;

#[derive(Clone, Debug)]
pub struct Name {
    pub text: String,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Type {
    Bool,
    Int,
    Double,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Relation {
    Less,
    AtMost,
    Equal,
    Unequal,
    AtLeast,
    Greater,
}

impl Relation {
    pub fn holds(self, order: Ordering) -> bool {
        match self {
            Relation::Less => order.is_lt(),
            Relation::AtMost => order.is_le(),
            Relation::Equal => order.is_eq(),
            Relation::Unequal => order.is_ne(),
            Relation::AtLeast => order.is_ge(),
            Relation::Greater => order.is_gt(),
        }
    }
}

/// Operators and functions. Those that associate take any number of operands, so a long chain is no
/// deep tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operator {
    Not,
    And,
    Or,
    Implies,
    Iff,
    Compare(Relation),
    /// `a - b` is the sum of `a` and the negation of `b`.
    Negate,
    Add,
    /// `a / b` is the product of `a` and the reciprocal of `b`.
    Reciprocal,
    Multiply,
    Power,
    Min,
    Max,
    Floor,
    Ceil,
    Round,
    /// The parts of a fraction in lowest terms. They have no syntax, and store a real variable.
    Numerator,
    Denominator,
    Mod,
    Log,
    /// Conditions and their values in turn, then the value if none holds.
    Cases,
}

impl Operator {
    /// The function with this name, if it takes `count` arguments.
    pub fn of_function(name: &str, count: usize, span: &Span) -> Result<Operator> {
        let (operator, arity) = match name {
            "min" => (Operator::Min, count),
            "max" => (Operator::Max, count),
            "floor" => (Operator::Floor, 1),
            "ceil" => (Operator::Ceil, 1),
            "round" => (Operator::Round, 1),
            "pow" => (Operator::Power, 2),
            "mod" => (Operator::Mod, 2),
            "log" => (Operator::Log, 2),
            _ => return Err(span.error(format!("there is no function `{name}`"))),
        };
        if count != arity {
            return Err(span.error(format!("`{name}` takes {arity} argument(s), not {count}")));
        }
        Ok(operator)
    }
}

#[derive(Clone, Debug)]
pub struct Expr {
    pub kind: Kind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum Kind {
    /// A Boolean is 0 or 1.
    Literal(Real, Type),
    Name(String),
    /// A label, or a reference to a named property.
    Quoted(String),
    Apply(Operator, Vec<Expr>),
    /// A function by its name, which a renamed module may replace.
    Call(Name, Vec<Expr>),
    Measure(Box<Measure>),
    /// `E [ path ]`, or with `universal`, `A [ path ]`.
    Quantifier {
        universal: bool,
        path: Box<Expr>,
    },
    Filter {
        kind: Name,
        operand: Box<Expr>,
        states: Option<Box<Expr>>,
    },
    /// One operator with one operand, or a chain with one operand more than operators.
    Temporal(Vec<TemporalOperator>, Vec<Expr>),
    Automaton(Name, Vec<(Name, Expr)>),
    /// `path with constraint`.
    With(Box<Expr>, Box<Expr>),
    /// `time(state formula)`.
    TimeSpent(Box<Expr>),
    /// `reward("name")`.
    RewardEarned(Box<Expr>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Modality {
    Next,
    Eventually,
    Always,
    Until,
    WeakUntil,
    Release,
}

#[derive(Clone, Debug)]
pub struct TemporalOperator {
    pub modality: Modality,
    pub time: Option<Range>,
    /// Bounds on reward structures, in Storm's spelling `F{"energy"}<=5`.
    pub rewards: Vec<(Expr, Range)>,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Range {
    pub low: Option<End>,
    pub high: Option<End>,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct End {
    pub value: Expr,
    pub open: bool,
}

/// A `P`, `S` or `R` operator.
#[derive(Clone, Debug)]
pub struct Measure {
    /// Where the value must lie; `None` for `=?`.
    pub threshold: Option<Range>,
    pub subject: Subject,
}

#[derive(Clone, Debug)]
pub enum Subject {
    Probability {
        path: Expr,
        given: Option<Expr>,
    },
    LongRun(Expr),
    /// The structure is a quoted name or a number counted from 1; the first if absent. For Storm's
    /// `T` it is `time(true)`.
    Reward {
        structure: Option<Expr>,
        accumulation: Accumulation,
    },
}

#[derive(Clone, Debug)]
pub enum Accumulation {
    Cumulative(Option<Expr>),
    Instant(Expr),
    LongRun,
    Path(Expr),
}

#[derive(Clone, Debug)]
pub struct Constant {
    pub name: Name,
    pub value_type: Type,
    pub value: Option<Expr>,
}

/// What both models and properties files may declare.
#[derive(Clone, Debug, Default)]
pub struct Declarations {
    pub constants: Vec<Constant>,
    pub formulas: Vec<(Name, Expr)>,
    pub labels: Vec<(Name, Expr)>,
}

#[derive(Clone, Debug, Default)]
pub struct ModelFile {
    pub declarations: Declarations,
    pub globals: Vec<Variable>,
    pub modules: Vec<Module>,
    pub rewards: Vec<RewardStructure>,
    pub initial: Option<Expr>,
    /// The `system` blocks, each with its name if it has one.
    pub systems: Vec<(Option<Name>, System)>,
}

#[derive(Clone, Debug)]
pub struct Variable {
    pub name: Name,
    pub domain: Domain,
    pub initial: Option<Expr>,
}

#[derive(Clone, Debug)]
#[expect(clippy::large_enum_variant, reason = "most variables have a range")]
pub enum Domain {
    Bool,
    Range(Expr, Expr),
    Unbounded,
}

#[derive(Clone, Debug)]
pub struct Module {
    pub name: Name,
    pub body: ModuleBody,
}

#[derive(Clone, Debug)]
pub enum ModuleBody {
    Written { variables: Vec<Variable>, commands: Vec<Command> },
    Renamed { base: Name, names: Vec<(Name, Name)> },
}

#[derive(Clone, Debug)]
pub struct Command {
    pub action: Option<Name>,
    pub guard: Expr,
    pub updates: Vec<Update>,
}

#[derive(Clone, Debug)]
pub struct Update {
    pub rate: Expr,
    pub assignments: Vec<(Name, Expr)>,
}

#[derive(Clone, Debug)]
pub struct RewardStructure {
    pub name: Option<Name>,
    pub items: Vec<RewardItem>,
}

#[derive(Clone, Debug)]
pub struct RewardItem {
    /// For a transition reward, the action; its text is empty for `[]`.
    pub action: Option<Name>,
    pub guard: Expr,
    pub value: Expr,
}

#[derive(Clone, Debug)]
pub enum System {
    Module(Name),
    Reference(Name),
    /// Steps applied in turn to a first process.
    Composed(Box<System>, Vec<Composition>),
}

#[derive(Clone, Debug)]
pub enum Composition {
    /// Runs beside another process, joining on these actions, or with `None` on all that both have.
    Beside(System, Option<Vec<Name>>),
    Hide(Vec<Name>),
    Rename(Vec<(Name, Name)>),
}

#[derive(Clone, Debug, Default)]
pub struct PropertiesFile {
    pub declarations: Declarations,
    pub properties: Vec<Property>,
}

#[derive(Clone, Debug)]
pub struct Property {
    pub name: Option<String>,
    /// The formula on one line, without comments.
    pub text: String,
    /// The whole entry, with its name.
    pub span: Span,
    /// An entry that does not parse keeps its error, so that the others can still be checked.
    pub formula: Result<Expr>,
}

#[derive(Clone, Debug)]
pub struct Automaton {
    pub name: Name,
    pub clock_values: Vec<Name>,
    /// Comparisons that the clock values must satisfy.
    pub orders: Vec<Expr>,
    pub actions: Vec<Name>,
    pub propositions: Vec<Name>,
    pub locations: Vec<Location>,
    pub edges: Vec<AutomatonEdge>,
}

#[derive(Clone, Debug)]
pub struct Location {
    pub name: Name,
    pub initial: bool,
    /// The verdict on entry, for a `FINAL` or `REJECT` location.
    pub verdict: Option<bool>,
    pub formula: Expr,
}

#[derive(Clone, Debug)]
pub struct AutomatonEdge {
    pub source: Name,
    pub target: Name,
    pub trigger: Trigger,
    pub reset: bool,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum Trigger {
    Boundary(Expr),
    /// A transition while the clock is in `guard`, with one of `actions`, or if `except`, with any
    /// other.
    Inner {
        guard: Range,
        actions: Vec<Name>,
        except: bool,
    },
}
