//! The exact numbers of models and properties. Nothing here rounds without saying which way.

mod error;
mod literal;
mod power;
mod real;
mod symbolic;
mod table;
mod transcendental;

pub use error::NumberError;
pub use literal::{parse_decimal, parse_rational};
pub use real::Real;
#[cfg(feature = "engines")]
pub use symbolic::Operation;
pub use table::{Table, Weights};

/// An exact fraction.
pub type Rational = num_rational::BigRational;
