//! The enclosing engine: proved bounds on the values of a plan, in doubles, double-doubles or MPFR.

#[cfg(test)]
mod error_terms;
mod gmres;
mod pass;
mod restarts;
mod surrogate;
#[cfg(test)]
mod tests;
mod witness;

use std::sync::Arc;

use rug::Float;

use self::pass::{Aim, Pass};
use self::witness::Witnessed;
pub use self::witness::{Guess, Witness};
use super::context::Context;
use super::instructions::InstructionSet;
use super::interval::Interval;
use super::linear::System;
use super::scalar::{Approx, DoubleDouble, Upper};
use super::transient::Stepping;
use crate::basics::budget::{Budget, Stop};
use crate::basics::number::Real;
use crate::front::plan::{Plan, Target};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Arithmetic {
    Double,
    DoubleDouble,
    /// MPFR, with this many bits.
    Multiple(u32),
}

/// One attempt at an enclosure.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rung {
    pub arithmetic: Arithmetic,
    /// The relative width that is aimed at is `2^-goal`. An attempt may fall short of it, and is still right.
    pub goal: u32,
}

impl Rung {
    /// The cheapest attempt that may reach `goal`.
    pub fn for_goal(goal: u32) -> Rung {
        let arithmetic = match goal {
            ..=38 => Arithmetic::Double,
            39..=86 => Arithmetic::DoubleDouble,
            _ => Arithmetic::Multiple((goal + 48).next_multiple_of(64)),
        };
        Rung { arithmetic, goal }
    }

    /// The attempt after this one.
    pub fn next(self) -> Rung {
        Rung::for_goal(match self.arithmetic {
            Arithmetic::Double => 64,
            Arithmetic::DoubleDouble => 128,
            Arithmetic::Multiple(_) => 2 * self.goal,
        })
    }
}

impl std::fmt::Display for Arithmetic {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Arithmetic::Double => write!(f, "doubles"),
            Arithmetic::DoubleDouble => write!(f, "double-doubles"),
            Arithmetic::Multiple(bits) => write!(f, "{bits} bits"),
        }
    }
}

/// Bounds for each start of a plan.
pub trait Bounds: Send + Sync {
    fn at(&self, start: usize) -> Interval;

    /// The vectors that the bounds were proved from, for a certificate.
    fn witness(&self) -> Witness<&dyn Guess>;
}

/// An attempt on a plan.
#[derive(Clone, Copy)]
pub struct Attempt<'a> {
    pub plan: &'a Plan,
    /// The starts at which the goal is wanted.
    pub wanted: &'a [usize],
    pub rung: Rung,
    pub instructions: InstructionSet,
    pub budget: &'a Budget,
}

impl Attempt<'_> {
    /// Encloses the value of every start.
    pub fn enclose(&self) -> Result<Box<dyn Bounds>, Stop> {
        self.enclose_for(&[])?.pop().ok_or_else(|| Stop::unable("there is nothing to enclose"))
    }

    /// Encloses the values for each of `durations` in place of the first phase's, from one pass; for the plan as it is
    /// if there are none. With durations, the first phase must be timed, and the plan have no restarts.
    pub fn enclose_for(&self, durations: &[Real]) -> Result<Vec<Box<dyn Bounds>>, Stop> {
        match self.rung.arithmetic {
            Arithmetic::Double => self.run::<f64>(0, self.rung.goal, durations),
            Arithmetic::DoubleDouble => self.run::<DoubleDouble>(0, 20, durations),
            Arithmetic::Multiple(bits) => self.run::<Float>(bits, 20, durations),
        }
    }

    /// Truncations are absolute and the goal is relative, so a pass guesses the values' size, and is repeated if they are smaller.
    fn run<S: Stepping>(
        &self,
        bits: u32,
        least_bits: u32,
        durations: &[Real],
    ) -> Result<Vec<Box<dyn Bounds>>, Stop> {
        let plan = self.plan;
        let parts = 2 * plan.phases.len() as u64 + 4;
        let tolerance =
            Upper::power_of_two(-(self.rung.goal as i32)).over(&Float::with_val(64, parts));
        let rounding_allowance = Upper::power_of_two(-(least_bits as i32));
        let context = Context {
            bits,
            tolerance,
            rounding_allowance,
            instructions: self.instructions,
            budget: self.budget,
        };
        let precise = plan
            .rates
            .iter()
            .map(|rate| S::precisely(rate, bits))
            .collect::<Result<Vec<_>, _>>()?;
        let rates: Vec<S> = precise.iter().map(|rate| S::from_float(rate, bits)).collect();
        let unbounded = plan
            .phases
            .last()
            .filter(|phase| phase.duration.is_none())
            .map(|phase| System::new(&phase.graph, &rates, &context));
        let mut pass = Pass::new(plan, &rates, &precise, unbounded.as_ref(), &context);
        let is_open =
            |start: &usize| matches!(plan.starts[*start], Target::Node(_) | Target::Port(_));
        let wanted: Vec<usize> = self.wanted.iter().copied().filter(is_open).collect();
        let mut size = Upper::power_of_two(-8);
        loop {
            let aim = Aim { absolute: size.clone() * &context.tolerance, wanted: &wanted };
            let results = pass.solve(&aim, durations)?;
            let least = |result: &Approx<S>| {
                let least = wanted
                    .iter()
                    .map(|start| &result.values[*start])
                    .reduce(|a, b| if b < a { b } else { a });
                least.map(Upper::of).filter(|least| {
                    result.absolute > least.clone() * &context.tolerance * (parts / 2)
                })
            };
            let short = results
                .iter()
                .filter_map(|result| Some((least(result)?, &result.absolute)))
                .reduce(|a, b| if b.0 < a.0 { b } else { a });
            match short {
                // An error far above what was asked for comes from rounding, which another pass would not mend.
                Some((least, error))
                    if *error <= aim.absolute.clone() * (8 * parts)
                        && *error > S::tiny() * &Upper::power_of_two(160) =>
                {
                    let squared = size.clone() * &size * &Upper::power_of_two(-40);
                    let is_seen = least > Upper::zero();
                    let below = least.clone() * &Upper::power_of_two(-3);
                    let direct = (least > *error || (is_seen && below < squared)).then_some(below);
                    // Far smaller tails can be slow, so they wait until the ladder has asked more than once.
                    let may_go_deep = is_seen && self.rung.goal >= 256;
                    let is_allowed = |smaller: &Upper| {
                        *smaller < size
                            && (may_go_deep || smaller.ln() > -32.0 * f64::from(self.rung.goal))
                    };
                    let is_found = least > *error;
                    if let Some(smaller) =
                        direct.into_iter().chain((!is_found).then_some(squared)).find(is_allowed)
                    {
                        size = smaller;
                        continue;
                    }
                }
                _ => {}
            }
            let witness = Arc::new(pass.into_witness());
            let bounds = |values| {
                Box::new(Witnessed { values, witness: witness.clone() }) as Box<dyn Bounds>
            };
            return Ok(results.into_iter().map(bounds).collect());
        }
    }
}
