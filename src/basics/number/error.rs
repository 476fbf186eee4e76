//! The faults of exact arithmetic.

use std::fmt;

use super::Real;
use crate::basics::limits;

/// Why an operation has no result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NumberError {
    DivisionByZero,
    /// The result provably does not exist.
    NotReal(&'static str),
    /// The result may well exist, but is beyond us.
    Unsupported(&'static str),
    TooLarge,
    Overflow,
    /// Two irrational numbers agree on every digit that was computed.
    Undecided,
}

impl fmt::Display for NumberError {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::DivisionByZero => write!(f, "division by zero"),
            Self::NotReal(what) | Self::Unsupported(what) => write!(f, "{what}"),
            Self::TooLarge => write!(f, "a number is too large: {}", limits::DIGITS.refusal()),
            Self::Overflow => write!(f, "integer overflow: the result is too large for 64 bits"),
            Self::Undecided => {
                write!(f, "cannot decide a comparison of irrational numbers that seem equal")
            }
        }
    }
}

pub type Outcome<T = Real> = Result<T, NumberError>;
