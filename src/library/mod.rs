//! The library's face: studies, their answers, and the files that can be made of them.

pub mod audit;
pub mod export;
mod lookup;
pub mod output;
pub mod report;
pub mod study;
pub mod sweep;
