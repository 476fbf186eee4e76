//! Version 1 of the certificate, as it stands in the file. proofs/certificates.md describes it.
//!
//! Numbers stay text until a rule reads them, since only the rule knows how many there may be. A
//! new kind of evidence is an optional key, so that older certificates keep their meaning.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::rule::{Checked, Rule};
use crate::basics::memory;

pub const FORMAT: &str = "lindemann certificate 1";

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Certificate {
    pub format: String,
    pub property: String,
    /// If given, the property is the one of this name in the texts.
    pub name: Option<String>,
    pub constants: BTreeMap<String, String>,
    pub initial: Option<String>,
    pub claim: Claim,
    /// The files of the model, the main one first.
    pub model: Vec<Text>,
    pub properties: Vec<Text>,
    pub automata: Vec<Text>,
    pub evidence: Evidence,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Text {
    pub name: String,
    pub text: String,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Claim {
    pub verdict: Option<String>,
    pub lower: Option<String>,
    pub upper: Option<String>,
    pub exact: Option<String>,
    /// Claims about single states, each under the values of its variables.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub values: Vec<(String, Claim)>,
}

/// Each list is in the order in which the verifier comes to need its entries. An empty entry proves
/// nothing.
#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Evidence {
    /// The significant bits of arithmetic on enclosures.
    pub precision: u64,
    pub plans: Vec<Option<Box<PlanEvidence>>>,
    /// From a position in `plans` to the time at which the plan whose turn it is there is cut. The
    /// entries of its lower and its upper plan then stand in place of its own.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub cuts: BTreeMap<usize, String>,
    pub identities: Vec<Option<Box<Identity>>>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub durations: Vec<Option<Resolution>>,
}

/// How a problem with one duration constraint is followed.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "lowercase", deny_unknown_fields)]
pub enum Resolution {
    /// With a time bound: the binary digits of the recurrence.
    Digits(u64),
    /// With none: the levels that are kept on each side.
    Levels(u64),
    /// For an invariant in two stretches of time: runs with fewer events are followed, in so many
    /// binary digits.
    Cones { events: u64, digits: u64 },
    /// With a time bound: the fractions that time and the sum are counted in. Moves below
    /// `2^negligible` units are dropped.
    Lattice { step: String, cell: String, digits: u64, negligible: u64 },
    /// With none: the fraction of time after which the last phase is cut, and how what is left is
    /// followed.
    Horizon(String, Box<Resolution>),
    /// As a signed sum of simpler problems, whose entries come next.
    Parts,
}

/// What encloses the values of one plan.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PlanEvidence {
    /// Values and rates are counted in units of `2^-bits`.
    pub bits: u64,
    /// A guess at the value of each port.
    pub ports: Vector,
    /// One for each BSCC.
    pub biases: Vec<Vector>,
    /// For the first BSCCs, what stands in place of a bias, if anything does.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub cycles: Vec<Option<Cycle>>,
    /// One for each timed phase.
    pub timed: Vec<Stepping>,
    /// One for each time that a phase is checked by the defect of a guess.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub guesses: Vec<Vec<Window>>,
    /// If the first phase is truncated, the kept nodes: each as the number passed over before it.
    #[serde(rename = "near", default, skip_serializing_if = "Option::is_none")]
    pub kept: Option<String>,
    /// A guess at the values of the unbounded phase, given those of the ports.
    pub solution: Vector,
    /// A vector that falls, on average, from every node of the unbounded phase.
    #[serde(rename = "yardstick")]
    pub lyapunov: Vector,
    /// A vector that falls, on average, from one restart to the next.
    pub rounds: Vector,
    /// As `solution`, if the ports are worth `rounds` and accepting is worth nothing.
    pub rounds_solution: Vector,
}

/// Natural numbers in hexadecimal, with a space after each, all to be multiplied by `2^shift`.
#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Vector {
    pub shift: u64,
    pub entries: String,
    /// A further shift for each entry, in decimal.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub shifts: Option<String>,
}

/// Guesses at what a run in a BSCC earns until it next comes to the anchor, and at the time that
/// takes, each with its Lyapunov vector.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Cycle {
    pub anchor: u32,
    pub earned: Vector,
    pub earned_lyapunov: Vector,
    pub time: Vector,
    pub time_lyapunov: Vector,
}

/// How one timed phase is checked. The keys that are set select the rule.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Stepping {
    /// The binary digits of the integers in which the phase is replayed.
    pub digits: u64,
    /// The phase is replayed for `2^-squarings` of its duration, and the result squared so often.
    pub squarings: u64,
    /// The replay may end early, if that costs no more than `2^tolerance` of its units.
    pub tolerance: Option<u64>,
    /// The phase is replayed in `2^strides` equal parts.
    #[serde(default, skip_serializing_if = "num_traits::Zero::is_zero")]
    pub strides: u64,
    /// The phase is followed by a three-term recurrence.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub chebyshev: Option<Chebyshev>,
    /// The phase is checked by the defect of the plan's next guess.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub implicit: bool,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Chebyshev {
    /// The iterates may outgrow the values by so many binary places.
    pub headroom: u64,
    pub pieces: Vec<Piece>,
}

/// A stretch of time, counted in steps of uniformization, and the momentum of its recurrence.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Piece {
    pub steps: u64,
    pub momentum: u64,
}

/// A guess at the values in a stretch of time, as a sum of Legendre's polynomials.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Window {
    /// Its length, as a fraction of the duration.
    pub share: String,
    /// A coefficient is a weighted sum of the basis, divided by `2^shift`.
    pub shift: u64,
    /// Vectors of integers in hexadecimal.
    pub basis: Vec<String>,
    /// For each coefficient, an integer for each vector.
    pub weights: Vec<String>,
}

/// What proves that a term equals a closed form.
#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Identity {
    /// For each plan of the term, a fraction by which all that it collects is multiplied.
    pub scales: String,
    pub partitions: Vec<Partition>,
    /// The values of the untimed nodes: first those due to the constant 1, then those due to each
    /// restart.
    pub untimed: Vec<Solution>,
    /// For each timed layer, the modes of its fundamental solution.
    pub timed: Vec<Vec<Mode>>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Partition {
    pub backward: bool,
    /// The block of each node.
    pub blocks: String,
}

/// Integers over one denominator.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Solution {
    pub denominator: String,
    pub values: String,
    /// One for each node in a BSCC.
    pub biases: String,
}

/// The sum of `t^p c_p(g) exp(gt) / V'(g)` over `p` and over the roots `g` of a monic
/// polynomial `V`.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Mode {
    /// The coefficients of `V` from the constant up, without the leading 1.
    pub polynomial: String,
    /// As many coefficients of each `c_p`.
    pub weights: Vec<String>,
}

impl Certificate {
    pub fn parse(text: &str) -> Checked<Certificate> {
        /// No text takes more than so many times its length once it is parsed.
        const GROWTH: usize = 12;
        #[derive(Deserialize)]
        struct Header {
            format: String,
        }
        let malformed =
            |error| Rule::Format.broken(format!("this is no whole certificate: {error}"));
        memory::require(text.len().saturating_mul(GROWTH), "read the certificate")?;
        let Header { format } = serde_json::from_str(text).map_err(malformed)?;
        Rule::Format.require(format == FORMAT, || {
            format!("this program reads `{FORMAT}`, not `{format:.60}`")
        })?;
        serde_json::from_str(text).map_err(malformed)
    }
}
