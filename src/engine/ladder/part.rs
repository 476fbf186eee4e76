//! One plan of an operator, with its enclosures so far, and the attempt at one more.

use std::sync::Arc;
use std::time::Instant;

use super::recipe::{Mix, mean, rational_term};
use super::value::Value;
use super::{Enclosed, Work, explain};
use crate::basics::budget::{Budget, Stop};
use crate::basics::limits;
use crate::engine::enclose::{Arithmetic, Attempt, Bounds, Rung};
use crate::engine::exact::Term;
use crate::engine::instructions::InstructionSet;
use crate::engine::interval::Interval;
use crate::front::plan::{Plan, Scale};

pub struct Part {
    pub plan: Arc<Plan>,
    pub scale: Scale,
    /// Each holds the value of every start.
    pub enclosures: Vec<Enclosure>,
}

pub struct Enclosure {
    pub rung: Rung,
    pub bounds: Box<dyn Bounds>,
}

/// What one round asks of an operator.
#[derive(Clone, Copy)]
pub struct Demand<'a> {
    /// The starts whose values keep the answer open.
    pub wanted: &'a [usize],
    /// The significant bits that the user's digits take.
    pub goal: u32,
    pub budget: &'a Budget,
}

/// Takes a line for `--explain`.
pub type Note<'a> = &'a mut dyn FnMut(String);

/// An attempt on this processor.
pub fn attempt<'a>(
    plan: &'a Plan,
    wanted: &'a [usize],
    rung: Rung,
    budget: &'a Budget,
) -> Attempt<'a> {
    Attempt { plan, wanted, rung, instructions: InstructionSet::best(), budget }
}

impl Part {
    pub fn new(plan: Plan, scale: Scale) -> Part {
        Part { plan: Arc::new(plan), scale, enclosures: Vec::new() }
    }

    /// Graph analysis leaves only values that are positive, and only probabilities below 1.
    fn within(&self, bounds: &Interval) -> Value {
        Value::positive(bounds, self.scale == Scale::Probability)
    }

    fn at(&self, start: usize) -> Value {
        if let Some(value) = self.plan.plain_value(start) {
            return Value::Exact(value);
        }
        let each = self.enclosures.iter().map(|enclosure| enclosure.bounds.at(start));
        self.within(&each.reduce(|a, b| a.meet(&b)).unwrap_or_else(Interval::everything))
    }

    pub fn value(&self, mix: Mix) -> Value {
        match mean(mix, |start| self.at(start)) {
            // A mean is inexact only if one of its terms is, and that one lies strictly inside.
            Value::Range(range) if mix.len() > 1 => self.within(&range.bounds),
            value => value,
        }
    }

    /// Describes the value for the exact engine.
    pub fn term(&self, mix: Mix) -> Result<Term, Stop> {
        let term = |start: usize| match self.plan.plain_value(start) {
            Some(value) => rational_term(&value),
            None => Ok(Term::Value(self.plan.clone(), start)),
        };
        if let [(start, _)] = mix {
            return term(*start);
        }
        let mut terms = Vec::new();
        for (start, weight) in mix {
            terms.push(Term::Product(vec![rational_term(weight)?, term(*start)?]));
        }
        Ok(Term::Sum(terms))
    }

    /// Those of `starts` that graph analysis has not settled.
    pub fn open_starts(&self, starts: &[usize]) -> Vec<usize> {
        starts.iter().copied().filter(|start| self.plan.plain_value(*start).is_none()).collect()
    }

    /// Adds an enclosure at `rung`, or at the first one above it that the engine does not refuse.
    /// Returns that rung, or `None` if no wanted start is open.
    pub fn climb(
        &mut self,
        mut rung: Rung,
        demand: Demand,
        note: Note,
    ) -> Result<Option<Rung>, Stop> {
        let wanted = self.open_starts(demand.wanted);
        let Some(first) = wanted.first() else { return Ok(None) };
        loop {
            let started = Instant::now();
            match attempt(&self.plan, &wanted, rung, demand.budget).enclose() {
                Ok(bounds) => {
                    let outcome = explain::outcome(&bounds.at(*first), started);
                    note(format!("{}, aiming at {} bits: {outcome}", rung.arithmetic, rung.goal));
                    self.enclosures.push(Enclosure { rung, bounds });
                    return Ok(Some(rung));
                }
                // Another arithmetic may have the range or the precision; none needs less memory.
                Err(Stop::Unable(reason))
                    if limits::PRECISION.admit(rung.next().goal.into()).is_ok() =>
                {
                    note(format!("{}: {reason}", rung.arithmetic));
                    rung = rung.next();
                }
                Err(stop) => return Err(stop),
            }
        }
    }

    /// The widest arithmetic that has given an enclosure.
    pub fn widest(&self) -> Option<Arithmetic> {
        self.enclosures.iter().map(|enclosure| enclosure.rung.arithmetic).max()
    }

    /// Moves what a certificate can use into `work`.
    pub fn hand_over(&mut self, work: &mut Work) {
        let last = self.enclosures.pop().map(|Enclosure { rung, bounds }| (rung, bounds));
        work.plans.push(Enclosed { plan: self.plan.clone(), last });
    }
}
