//! The rules by name, and the reasons for which a certificate is rejected.

use std::fmt;

use crate::basics::budget::Stop;
use crate::basics::error::Error;
use crate::basics::number::NumberError;

/// Each has a paragraph in proofs/certificates.md. A rejection prints its name in lower case.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rule {
    Format,
    Model,
    Claim,
    Replay,
    Squaring,
    Strides,
    Chebyshev,
    Defect,
    Truncation,
    Cut,
    Bias,
    Cycle,
    Lyapunov,
    Restarts,
    Sericola,
    Levels,
    Cones,
    Lattice,
    Horizon,
    Partition,
    Untimed,
    Modes,
    Annihilator,
    Identity,
    Form,
}

pub enum Rejection {
    /// A step does not hold.
    Broken(Rule, String),
    /// The texts are faulty, or a limit on time or memory was reached.
    Unchecked(Error),
}

pub type Checked<T> = Result<T, Rejection>;

impl Rule {
    pub fn broken(self, reason: impl ToString) -> Rejection {
        Rejection::Broken(self, reason.to_string())
    }

    pub fn require<R: ToString>(self, holds: bool, reason: impl FnOnce() -> R) -> Checked<()> {
        if holds { Ok(()) } else { Err(self.broken(reason())) }
    }
}

impl From<Error> for Rejection {
    fn from(error: Error) -> Rejection {
        Rejection::Unchecked(error)
    }
}

impl From<Stop> for Rejection {
    fn from(stop: Stop) -> Rejection {
        Rejection::Unchecked(stop.into())
    }
}

impl From<NumberError> for Rejection {
    fn from(fault: NumberError) -> Rejection {
        Stop::unable(fault).into()
    }
}

impl fmt::Display for Rejection {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Rejection::Broken(rule, reason) => {
                let name = format!("{rule:?}").to_lowercase();
                write!(f, "rule `{name}`: {reason}")
            }
            Rejection::Unchecked(error) => write!(f, "it cannot be checked: {error}"),
        }
    }
}
