//! What properties mean: typed formulas, and the plans that give their values on a chain.

pub mod automaton;
pub mod branching;
mod determinism;
pub mod duration;
pub mod formula;
mod lower;
mod lower_path;
pub mod measure;
pub mod monitor;
mod open_time;
pub mod path;
pub mod product;
pub mod reward;
pub mod truth;

pub use formula::Formula;
pub use lower::Lowering;
