//! Encloses the values of duration problems. The methods and their errors are proved in
//! proofs/durations.md.

mod cones;
mod convolution;
mod counts;
mod distribution;
mod drift;
mod grid;
mod horizon;
mod joint;
mod levels;
mod orthants;
mod sericola;
mod terms;
#[cfg(test)]
mod tests;
mod uniform;
mod visits;
mod window;

use rug::Float;

pub use self::cones::fits_cones;
pub use self::drift::drift_sign;
pub use self::grid::{common_measure, step_length};
pub use self::levels::mean_level;
use super::enclose::{Arithmetic, Attempt, Rung};
use super::instructions::InstructionSet;
use super::interval::Interval;
use super::scalar::DoubleDouble;
use crate::basics::budget::{Budget, Stop};
use crate::basics::limits;
use crate::front::logic::duration::{Layout, Problem, Test};
use crate::front::plan::{Plan, Target};

/// An enclosure for each start.
pub type Values = Vec<Interval>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    /// One sum, with a time bound.
    Sericola,
    /// One sum, with none.
    Levels,
    /// One sum, tested at the end, that changes in two phases.
    Convolution,
    /// Several sums, tested at the end.
    Visits,
    /// An invariant of two sums, or of one in two stretches of time.
    Cones,
    /// All else, and what has too many cones.
    Grid,
}

impl Method {
    pub fn of(problem: &Problem) -> Method {
        match (problem.limits.len(), problem.test) {
            (1, Test::Finally) if problem.last_phase() == 1 => Method::Convolution,
            _ if fits_cones(problem) => Method::Cones,
            _ if problem.last_phase() > 0 => Method::Grid,
            (1, _) if problem.horizon().is_some() => Method::Sericola,
            (1, _) => Method::Levels,
            (_, Test::Finally) => Method::Visits,
            _ => Method::Grid,
        }
    }
}

/// One attempt at a problem.
#[derive(Clone, Copy)]
pub struct Effort<'a> {
    /// The starts whose values are wanted.
    pub wanted: &'a [usize],
    pub rung: Rung,
    /// What is cut off may be worth about `2^-depth`.
    pub depth: u32,
    /// The number of time steps of a grid, or 0 if cones are to be followed wherever they can.
    pub steps: u32,
    /// The part of the limit on work that may be used.
    pub share: f64,
    pub budget: &'a Budget,
}

impl Effort<'_> {
    pub fn enclose(&self, problem: &Problem) -> Result<Values, Stop> {
        macro_rules! in_arithmetic {
            ($method:ident) => {
                match self.rung.arithmetic {
                    Arithmetic::Double => $method::enclose::<f64>(problem, self),
                    Arithmetic::DoubleDouble => $method::enclose::<DoubleDouble>(problem, self),
                    Arithmetic::Multiple(_) => $method::enclose::<Float>(problem, self),
                }
            };
        }
        match Method::of(problem) {
            Method::Sericola => in_arithmetic!(sericola),
            Method::Levels => levels::enclose(problem, self),
            Method::Cones | Method::Grid if problem.test == Test::NotAlways => {
                let held = self.enclose(&Problem { test: Test::Always, ..problem.clone() })?;
                let accepted = self.plan(&problem.product.plan())?;
                Ok(accepted.iter().zip(&held).map(|(all, held)| all - held).collect())
            }
            _ if problem.horizon().is_none() => horizon::enclose(problem, self),
            Method::Convolution => in_arithmetic!(convolution),
            Method::Visits => in_arithmetic!(visits),
            Method::Cones | Method::Grid => match Layout::of(problem).filter(|_| self.steps == 0) {
                Some(layout) => cones::enclose(problem, &layout, self),
                None => joint::enclose(problem, self),
            },
        }
    }

    /// The precision of MPFR numbers, where they are used.
    fn bits(&self) -> u32 {
        if let Arithmetic::Multiple(bits) = self.rung.arithmetic { bits } else { 0 }
    }

    /// The precision of the intervals around the main work.
    fn precision(&self) -> u32 {
        self.bits().max(128) + 96
    }

    /// The logarithm of the Poisson tail that may be cut off.
    fn log_tail(&self) -> f64 {
        -f64::from(self.depth) * std::f64::consts::LN_2
    }

    /// About the bytes that one number takes.
    fn bytes<S>(&self) -> usize {
        size_of::<S>() + self.bits() as usize / 4
    }

    /// Whether `gap` is within what may be cut off.
    fn tolerates(&self, gap: &Float) -> bool {
        *gap <= Float::with_val(2, 1) >> self.depth
    }

    /// Refuses `operations` in this arithmetic if they pass the limit.
    fn admit(&self, operations: f64) -> Result<(), Stop> {
        let cost = match self.rung.arithmetic {
            Arithmetic::Double => 1.0,
            Arithmetic::DoubleDouble => 4.0,
            Arithmetic::Multiple(bits) => 32.0 + f64::from(bits) / 16.0,
        };
        (limits::DURATION_WORK.admit((operations * cost / self.share) as u64)).map_err(|refusal| {
            Stop::unable(format!("a narrower enclosure of this duration property is {refusal}"))
        })
    }

    /// The probabilities of a plan that has the starts of the problem.
    fn plan(&self, plan: &Plan) -> Result<Values, Stop> {
        let is_open = |start: &usize| matches!(plan.starts[*start], Target::Node(_));
        let mut wanted: Vec<usize> = self.wanted.iter().copied().filter(is_open).collect();
        if wanted.is_empty() {
            wanted.extend((0..plan.starts.len()).find(is_open));
        }
        let attempt = Attempt {
            plan,
            wanted: &wanted,
            thresholds: &[],
            rung: self.rung,
            instructions: InstructionSet::best(),
            budget: self.budget,
        };
        let bounds = if wanted.is_empty() { None } else { Some(attempt.enclose()?) };
        let value = |(start, target): (usize, &Target)| match (target, &bounds) {
            (Target::Node(_), Some(bounds)) => bounds.at(start).with_bits(self.precision()),
            _ => Interval::of(self.precision(), u8::from(*target == Target::Accept)),
        };
        Ok(plan.starts.iter().enumerate().map(value).collect())
    }

    /// The probabilities of a plan, all of them wanted.
    fn whole_plan(&self, plan: &Plan) -> Result<Values, Stop> {
        Effort { wanted: &Vec::from_iter(0..plan.starts.len()), ..*self }.plan(plan)
    }

    /// The greatest of `size` over the wanted starts.
    fn worst(&self, size: impl Fn(usize) -> Float) -> Float {
        self.wanted.iter().fold(Float::new(64), |worst, start| size(*start).max(&worst))
    }
}

/// The numbers from 0 to `high`.
fn up_to(high: &Float) -> Interval {
    Interval::new(Float::new(2), high.clone())
}
