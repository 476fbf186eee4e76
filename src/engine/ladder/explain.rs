//! The lines that `--explain` prints.

use std::time::Instant;

use crate::engine::enclose::Bounds;
use crate::engine::interval::Interval;
use crate::front::logic::formula::Formula;

/// So much of a formula's text stands at the start of a line.
const MOST_WORDS: usize = 24;
const MOST_CHARACTERS: usize = 72;

#[derive(Default)]
pub struct Log {
    lines: Vec<String>,
}

impl Log {
    /// Records what happened to a formula.
    pub fn note(&mut self, formula: &Formula, event: &str) {
        let words: Vec<&str> = formula.span().text().split_whitespace().take(MOST_WORDS).collect();
        let text: String = words.join(" ").chars().take(MOST_CHARACTERS).collect();
        self.lines.push(format!("{text}: {event}"));
    }

    pub fn extend(&mut self, lines: impl IntoIterator<Item = String>) {
        self.lines.extend(lines);
    }

    pub fn into_lines(self) -> Vec<String> {
        self.lines
    }
}

/// What an attempt that began at `started` has achieved.
pub fn outcome(bounds: &Interval, started: Instant) -> String {
    format!("width {:.2e} in {:.3} s", bounds.width(), started.elapsed().as_secs_f64())
}

/// Names the methods that solved the timed phases, if there are any.
pub fn methods(bounds: &dyn Bounds) -> String {
    let mut names = Vec::from_iter(bounds.witness().methods.values().map(|method| method.name()));
    names.sort_unstable();
    names.dedup();
    if names.is_empty() { String::new() } else { format!(", by {}", names.join(" and ")) }
}
