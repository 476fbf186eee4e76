//! From text to trees. Nothing here knows what a name means.

pub mod ast;
mod automaton;
mod complaint;
mod expression;
mod model;
mod parser;
mod precedence;
mod properties_file;
mod property;
mod scan;
pub mod typeset;

pub use automaton::parse_automata;
pub use expression::parse_expression;
pub use model::parse_model;
pub use properties_file::{parse_properties, parse_property};
pub use property::range_of;
pub use scan::one_line;
