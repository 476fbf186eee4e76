//! A model checker for continuous-time Markov chains whose answers are proved.
//!
//! Read a model into a [`Study`], and [`check`](Study::check) properties on it. Each [`Answer`] has
//! an [`Enclosure`] that holds the true value, rounding included, and a [`Verdict`] that is proved
//! or else unknown. The work runs on the current [rayon] thread pool, and no answer depends on its
//! size.

#![deny(unsafe_code)]
#![cfg_attr(not(feature = "engines"), forbid(unsafe_code))]
#![warn(missing_docs)]

// Each folder imports only from those above it (docs/architecture.md).
mod basics;

mod front;

mod verifier;

#[cfg(feature = "engines")]
mod engine;

#[cfg(feature = "engines")]
mod library;

mod cli;

pub use basics::error::Error;
pub use basics::number::Rational;
pub use basics::source::Source;
#[doc(hidden)]
pub use cli::run_command_line;
#[cfg(feature = "engines")]
pub use engine::exact::ExactValue;
#[cfg(feature = "engines")]
pub use library::{
    report::{Answer, Enclosure, Info, StateAnswer, Verdict},
    study::{Options, Study},
};
