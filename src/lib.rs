//! A model checker for continuous-time Markov chains whose answers are proved.
//!
//! Read a model into a [`Study`], and [`check`](Study::check) properties on it. Each [`Answer`] has an
//! [`Enclosure`] that holds the true value, rounding included, and a [`Verdict`] that is proved or else unknown.
//! The work runs on the current [rayon] thread pool, and no answer depends on its size.

#![deny(unsafe_code)]
#![warn(missing_docs)]

mod audit;
mod budget;
mod certify;
mod chain;
mod cli;
mod decide;
mod engine;
mod error;
mod export;
mod formats;
mod graph;
mod limits;
mod logic;
mod memory;
mod model;
mod number;
mod output;
mod plan;
mod report;
mod source;
mod study;
mod syntax;
mod threads;
mod verify;

#[doc(hidden)]
pub use cli::run_command_line;
pub use engine::exact::ExactValue;
pub use error::Error;
pub use number::Rational;
pub use report::{Answer, Enclosure, Info, StateAnswer, Verdict};
pub use source::Source;
pub use study::{Options, Study};
