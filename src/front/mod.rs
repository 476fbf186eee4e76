//! The front end: from the texts of a model and a property to a chain and its plans.
//!
//! It computes exactly, and both `check` and `verify` trust it.

#![forbid(unsafe_code)]
#![deny(clippy::float_arithmetic)]

pub mod chain;
pub mod cut;
pub mod formats;
pub mod initial_distribution;
pub mod inputs;
pub mod logic;
pub mod model;
pub mod plan;
pub mod syntax;
