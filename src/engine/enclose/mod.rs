//! The enclosing engine: proved bounds on the values of a plan, in doubles, double-doubles or MPFR.

#[cfg(test)]
mod error_terms;
mod gmres;
mod pass;
mod restarts;
mod rung;
mod surrogate;
#[cfg(test)]
mod tests;
mod witness;

use std::sync::Arc;

use rug::Float;

use self::pass::{Aim, Pass};
pub use self::rung::{Arithmetic, Rung};
use self::witness::Witnessed;
pub use self::witness::{Guess, Witness};
use super::context::Context;
use super::instructions::InstructionSet;
use super::interval::Interval;
use super::linear::{Solvers, System};
use super::scalar::{DoubleDouble, Scalar, Upper};
use super::transient::{Evolved, Rates, Stepping};
use crate::basics::budget::{Budget, Stop};
use crate::basics::number::Real;
use crate::front::plan::{Plan, Ports, Target};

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
    /// Digits that come dear are not wanted of a value that is clear of these.
    pub thresholds: &'a [Real],
    pub rung: Rung,
    pub instructions: InstructionSet,
    pub budget: &'a Budget,
}

/// The first pass takes the values to be about `2^this`.
const FIRST_SIZE: i32 = -8;
/// In the longer arithmetics, a pass is worth making if rounding leaves this many bits.
const LEAST_USEFUL_BITS: u32 = 20;

impl Attempt<'_> {
    /// Encloses the value of every start. If the budget runs out once something has been proved,
    /// that is returned, though it may be wide or have no upper end.
    pub fn enclose(&self) -> Result<Box<dyn Bounds>, Stop> {
        self.enclose_with(&mut Solvers::default())
    }

    /// As [`Self::enclose`], going on with the `solvers` of earlier attempts on the same plan.
    pub fn enclose_with(&self, solvers: &mut Solvers) -> Result<Box<dyn Bounds>, Stop> {
        let bounds = self.in_arithmetic(&[], solvers)?.pop();
        bounds.ok_or_else(|| Stop::unable("there is nothing to enclose"))
    }

    /// Encloses the values for each of `durations` in place of the first phase's, from one pass;
    /// for the plan as it is if there are none. With durations, the first phase must be timed, and
    /// the plan have no restarts.
    pub fn enclose_for(&self, durations: &[Real]) -> Result<Vec<Box<dyn Bounds>>, Stop> {
        self.in_arithmetic(durations, &mut Solvers::default())
    }

    fn in_arithmetic(
        &self,
        durations: &[Real],
        solvers: &mut Solvers,
    ) -> Result<Vec<Box<dyn Bounds>>, Stop> {
        match self.rung.arithmetic {
            Arithmetic::Double => self.run::<f64>(0, self.rung.goal, durations, solvers),
            Arithmetic::DoubleDouble => {
                self.run::<DoubleDouble>(0, LEAST_USEFUL_BITS, durations, solvers)
            }
            Arithmetic::Multiple(bits) => {
                self.run::<Float>(bits, LEAST_USEFUL_BITS, durations, solvers)
            }
        }
    }

    /// The goal is shared among this many sources of error: two for each phase, and the ports.
    fn parts(&self) -> u64 {
        2 * self.plan.phases.len() as u64 + 4
    }

    /// What one part may add to the relative error.
    fn tolerance(&self) -> Upper {
        Upper::power_of_two(-(self.rung.goal as i32)).over(&Float::with_val(64, self.parts()))
    }

    /// Some errors are absolute and the goal is relative, so a pass guesses the size of the values,
    /// and is repeated if they turn out smaller.
    fn run<S: Stepping>(
        &self,
        bits: u32,
        least_bits: u32,
        durations: &[Real],
        solvers: &mut Solvers,
    ) -> Result<Vec<Box<dyn Bounds>>, Stop> {
        self.budget.check()?;
        let plan = self.plan;
        let context = Context {
            bits,
            tolerance: self.tolerance(),
            rounding_allowance: Upper::power_of_two(-(least_bits as i32)),
            instructions: self.instructions,
            budget: self.budget,
        };
        let rates = Rates::<S>::new(&plan.rates, bits)?;
        let unbounded = plan.phases.last().filter(|phase| phase.duration.is_none());
        let unbounded = unbounded.map(|phase| System::new(&phase.graph, &rates.rounded, &context));
        let mut pass = Pass::new(plan, &rates, unbounded.as_ref(), solvers, &context);
        let is_open =
            |start: &usize| matches!(plan.starts[*start], Target::Node(_) | Target::Port(_));
        let wanted: Vec<usize> = self.wanted.iter().copied().filter(is_open).collect();
        let aim =
            |size: &Upper| Aim { absolute: size.clone() * &context.tolerance, wanted: &wanted };

        let mut size = Upper::power_of_two(FIRST_SIZE);
        let mut results = pass.solve(&aim(&size), durations)?;
        while let Some(smaller) = self.smaller_size(&results, &wanted, &size) {
            size = smaller;
            match pass.solve(&aim(&size), durations) {
                Ok(better) if better.iter().all(|own| own.cut_short.is_none()) => results = better,
                Ok(_) | Err(Stop::OutOfTime | Stop::Interrupted) => break,
                Err(stop) => return Err(stop),
            }
        }
        let witness = Arc::new(pass.into_witness());
        let bounds =
            |result| Box::new(Witnessed { result, witness: witness.clone() }) as Box<dyn Bounds>;
        Ok(results.into_iter().map(bounds).collect())
    }

    /// The least wanted value among the results whose absolute error is too large beside it.
    fn shortfall<S: Scalar>(&self, results: &[Evolved<S>], wanted: &[usize]) -> Option<Shortfall> {
        let shortfall = |result: &Evolved<S>| {
            let values = wanted.iter().map(|start| &result.values.values[*start]);
            let value = Upper::of(values.reduce(|a, b| if b < a { b } else { a })?);
            let error = result.values.absolute.clone();
            let allowed = value.clone() * &self.tolerance() * (self.parts() / 2);
            (error > allowed).then_some(Shortfall { value, error })
        };
        results.iter().filter_map(shortfall).reduce(|a, b| if b.value < a.value { b } else { a })
    }

    /// Whether there are thresholds, and no wanted value or its complement is near one. This is
    /// only a guess: the ladder compares.
    fn is_clear_of_thresholds<S: Scalar>(&self, results: &[Evolved<S>], wanted: &[usize]) -> bool {
        let thresholds = self.thresholds.iter().map(|own| Interval::of_real(128, own));
        let marks = Vec::from_iter(thresholds.flat_map(|own| [&Interval::of(128, 1) - &own, own]));
        let is_clear = |value: Interval| {
            marks.iter().all(|mark| value.high < mark.low || mark.high < value.low)
        };
        let all_clear = |result: &Evolved<S>| {
            wanted.iter().all(|start| is_clear(result.values.interval(*start)))
        };
        !marks.is_empty() && results.iter().all(all_clear)
    }

    /// The size of the values to aim at next, if another pass would help. This is only a guess.
    fn smaller_size<S: Scalar>(
        &self,
        results: &[Evolved<S>],
        wanted: &[usize],
        size: &Upper,
    ) -> Option<Upper> {
        // Without timed phases and restarts, the solvers aim at the relative goal themselves.
        let is_timed = self.plan.phases.iter().any(|phase| phase.duration.is_some());
        if !is_timed && !matches!(self.plan.ports, Ports::Restarts(_)) {
            return None;
        }
        let Shortfall { value, error } = self.shortfall(results, wanted)?;
        // An error far above what was asked for comes from rounding, as does one near underflow.
        let is_rounding = error > size.clone() * &self.tolerance() * (8 * self.parts())
            || error <= S::tiny() * &Upper::power_of_two(160);
        if is_rounding || results.iter().any(|result| result.cut_short.is_some()) {
            return None;
        }
        let is_seen = value > Upper::zero();
        let is_dear = results.iter().any(|result| result.method.pays_for_digits());
        if is_dear && self.is_clear_of_thresholds(results, wanted) {
            return None;
        }
        // Far smaller tails can be slow, so they wait until the ladder has asked more than once.
        let may_go_deep = is_seen && self.rung.goal >= 256;
        let is_allowed = |smaller: &Upper| {
            smaller < size && (may_go_deep || smaller.ln() > -32.0 * f64::from(self.rung.goal))
        };
        let below_value = value.clone() * &Upper::power_of_two(-3);
        // A guess is mostly far better than its bound, so it is believed where digits are dear.
        if value > error || (is_dear && is_seen) {
            return Some(below_value).filter(is_allowed);
        }
        // The value is hidden in the error, so the next pass goes at least twice as deep.
        let squared = size.clone() * size * &Upper::power_of_two(if is_dear { -24 } else { -40 });
        if is_seen && below_value < squared && is_allowed(&below_value) {
            return Some(below_value);
        }
        Some(squared).filter(is_allowed)
    }
}

/// A value, and an absolute error that leaves it short of its digits.
struct Shortfall {
    value: Upper,
    error: Upper,
}
