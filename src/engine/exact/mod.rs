//! The exact engine: closed forms of the values of plans, and the decision whether a term in them
//! is 0.
//!
//! The plans of a term are joined into one [`network`], which bisimulations shrink. [`screen`] then
//! proves most terms different from 0, modulo a prime. Only what is left is [`evaluate`]d, to a
//! [`value`] whose moments decide. proofs/exact.md has the arguments.

pub mod algebra;
mod evaluate;
pub mod guard;
mod network;
mod problem;
mod screen;
mod system;
mod term;
#[cfg(test)]
mod tests;
mod untimed;
mod value;

use std::sync::Arc;

use crate::basics::budget::{Budget, Stop};
use crate::front::plan::Plan;
use guard::Guard;
use network::Cuts;
use system::System;
use value::{Clock, Expression};

pub use term::Term;
pub use value::{ExactFunction, ExactValue};

/// Answers exact questions, and keeps what it learns about the latest plans, so that many starts of
/// one are cheap.
#[derive(Default)]
pub struct Solver {
    /// The latest last.
    systems: Vec<System>,
    notes: Notes,
}

impl Solver {
    /// Whether the term is exactly 0. One that is not costs, as a rule, only a test modulo a prime.
    pub fn is_zero(&mut self, term: &Term, budget: &Budget) -> Result<bool, Stop> {
        let guard = Guard::new(budget);
        let plans = term.plans();
        let cuts = Cuts::aligning(&Vec::from_iter(plans.iter().map(|plan| &**plan)))?;
        let (system, notes) = self.system(plans, cuts, &guard)?;
        system.is_zero(term, &guard, notes)
    }

    /// The closed form of the term.
    pub fn value(&mut self, term: &Term, budget: &Budget) -> Result<ExactValue, Stop> {
        let guard = Guard::new(budget);
        let [numerator, denominator] = self.fraction(term, Clock::Fixed, &guard)?;
        ExactValue::new(numerator, denominator, &guard)
    }

    /// The closed form of the term with every duration multiplied by a positive variable, which is
    /// called `time`.
    pub fn function(
        &mut self,
        term: &Term,
        time: &str,
        budget: &Budget,
    ) -> Result<ExactFunction, Stop> {
        let [numerator, denominator] = self.fraction(term, Clock::Open, &Guard::new(budget))?;
        Ok(ExactFunction::new(numerator, denominator, time))
    }

    /// The lines for `--explain` that were gathered since the last call.
    pub fn take_explanation(&mut self) -> Vec<String> {
        let Notes { mut lines, dropped } = std::mem::take(&mut self.notes);
        lines.extend((dropped > 0).then(|| format!("and {dropped} more lines like these")));
        lines
    }

    fn fraction(
        &mut self,
        term: &Term,
        clock: Clock,
        guard: &Guard,
    ) -> Result<[Expression; 2], Stop> {
        /// A closed form takes so many times its own memory while it is written out, twice, in
        /// decimal.
        const WRITTEN: usize = 16;
        let (system, notes) = self.system(term.plans(), Cuts::default(), guard)?;
        let parts = system.fraction(term, clock, guard, notes)?;
        guard.memory(WRITTEN * (parts[0].bytes() + parts[1].bytes()))?;
        Ok(parts)
    }

    fn system(
        &mut self,
        plans: Vec<Arc<Plan>>,
        cuts: Cuts,
        guard: &Guard,
    ) -> Result<(&mut System, &mut Notes), Stop> {
        const KEPT: usize = 4;
        let system = match self.systems.iter().position(|system| system.is_of(&plans, &cuts)) {
            Some(known) => self.systems.remove(known),
            None => System::new(plans, cuts, guard, &mut self.notes)?,
        };
        self.systems.drain(..self.systems.len().saturating_sub(KEPT - 1));
        Ok((self.systems.push_mut(system), &mut self.notes))
    }
}

/// What was done, for `--explain`. A nested formula may ask about every state, so only the first
/// lines are kept.
#[derive(Default)]
struct Notes {
    lines: Vec<String>,
    dropped: usize,
}

impl Notes {
    fn is_full(&self) -> bool {
        self.lines.len() >= 24
    }

    fn add(&mut self, line: impl Into<String>) {
        if self.is_full() { self.dropped += 1 } else { self.lines.push(line.into()) }
    }
}
