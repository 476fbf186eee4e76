//! Answers, and the ways to write them.

mod answer;
mod axis;
pub mod csv;
pub mod decimal;
pub mod json;
pub mod plot;
mod record;
pub mod text;

pub use answer::{Answer, Enclosure, Info, Quotients, StateAnswer, Verdict};
