//! What every other part builds on: exact numbers, sparse graphs, texts, errors and limits.

pub mod archive;
pub mod budget;
mod encoding;
pub mod error;
pub mod graph;
pub mod limits;
pub mod memory;
pub mod notes;
pub mod number;
pub mod source;
pub mod text;
pub mod threads;
