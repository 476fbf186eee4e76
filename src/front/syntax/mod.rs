//! From text to trees. Nothing here knows what a name means.

pub mod ast;
mod automaton;
mod expression;
mod model;
mod parser;
mod property;
pub mod typeset;

pub use automaton::parse_automata;
pub use model::parse_model;
pub use property::{parse_expression, parse_properties, parse_property, range_of};
