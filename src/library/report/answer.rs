//! What `check` and `info` return.

use super::decimal;
use crate::basics::number::Real;
use crate::engine::exact::ExactValue;

/// The outcome of a property. `True`, `False` and `Undefined` are proved.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub enum Verdict {
    /// The property holds.
    True,
    /// The property does not hold.
    False,
    /// The property has no value, as when its condition has probability 0.
    Undefined,
    /// Nothing is claimed beyond the enclosure, which may lack the digits that were asked for.
    Unknown,
}

/// Decimal numbers, or `inf` or `-inf`, between which the true value lies.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Enclosure {
    /// Rounded down.
    pub lower: String,
    /// Rounded up.
    pub upper: String,
}

/// What was proved about one property, for one choice of constants.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Answer {
    /// The text of the property.
    pub property: String,
    /// Its name in the properties file.
    pub name: Option<String>,
    /// The constants that were given, as names and values.
    pub constants: Vec<(String, String)>,
    /// The states that were built; those behind a state that settles the property are left out.
    pub states: usize,
    /// The transitions that were built.
    pub transitions: usize,
    /// `None` for a number that has the digits that were asked for.
    pub verdict: Option<Verdict>,
    /// The value; for a threshold, that of its operator.
    pub enclosure: Option<Enclosure>,
    /// If asked for and found: a fraction, or a closed form that SymPy reads.
    pub exact: Option<String>,
    /// The same in LaTeX.
    pub latex: Option<String>,
    /// The same as a number to compute with, unless it is a function of an open time bound.
    pub exact_value: Option<ExactValue>,
    /// What decided it.
    pub method: String,
    /// The time taken.
    pub seconds: f64,
    /// Why the verdict is unknown or undefined, or why there is no closed form.
    pub reason: Option<String>,
    /// The steps that were taken, for a person to read.
    pub explanation: Vec<String>,
    /// The answers in single states, where a `print` filter or the options ask for them.
    pub listing: Vec<StateAnswer>,
    /// The numbers that a threshold compares the value with.
    pub(crate) thresholds: Vec<Real>,
    /// If asked for: the text of the certificate, or why there is none.
    pub(crate) certificate: Option<Result<String, String>>,
}

/// What was proved in one state.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct StateAnswer {
    /// Each variable and its value.
    pub state: Vec<(String, String)>,
    /// As in [`Answer`].
    pub verdict: Option<Verdict>,
    /// As in [`Answer`].
    pub enclosure: Option<Enclosure>,
}

/// The size of a model's chain, and the names that properties can use.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Info {
    /// The constants that were given, as names and values.
    pub constants: Vec<(String, String)>,
    /// The reachable states.
    pub states: usize,
    /// The pairs of states with a transition between them, and a loop on each deadlock.
    pub transitions: usize,
    /// The initial states.
    pub initial: usize,
    /// The states that have no transition.
    pub deadlocks: usize,
    /// The names of the labels.
    pub labels: Vec<String>,
    /// The names of the reward structures; empty for one that has none.
    pub rewards: Vec<String>,
    /// The names of the actions.
    pub actions: Vec<String>,
    /// The time taken.
    pub seconds: f64,
    pub(crate) quotients: Option<Quotients>,
}

/// The numbers of states after each kind of bisimulation.
#[derive(Clone, Copy, Debug, serde::Serialize)]
pub struct Quotients {
    pub strong: usize,
    pub weak: usize,
    pub backward: usize,
}

impl std::fmt::Display for Verdict {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.pad(match self {
            Verdict::True => "true",
            Verdict::False => "false",
            Verdict::Undefined => "undefined",
            Verdict::Unknown => "unknown",
        })
    }
}

impl std::fmt::Display for Enclosure {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.pad(&decimal::compact(&self.lower, &self.upper))
    }
}
