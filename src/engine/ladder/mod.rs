//! The ladder: ever costlier ways to answer a query, tried until one settles it.
//!
//! Graph analysis comes first, then enclosures in doubles and in wider arithmetics, and the exact
//! test for a tie. One attempt at an enclosure is a *rung*. In one *round*, each operator that
//! still keeps the answer open climbs one rung. What is known of a formula only grows, and what is
//! not known never passes for false.
//!
//! - `decide` and `question` run the rounds.
//! - `evaluate`, `booleans` and `numbers` read what is known of a formula, as a `value` or a truth.
//! - `refine` finds the operators that need more work. Each has a `measurement`, whose value
//!   follows by a `recipe` from that of each `part`, or is a `duration`.
//! - `cuts` bounds a long plan by its first moments, and `rungs` orders the attempts after that.
//! - `ties` asks the exact engine, to which `terms` describes a value.
//! - `horizons` serves several time bounds from one pass.

mod booleans;
mod cost;
mod cuts;
mod decide;
mod duration;
mod evaluate;
mod explain;
mod function;
mod horizons;
mod measurement;
mod numbers;
mod open_problem;
mod part;
mod question;
mod recipe;
mod refine;
mod rungs;
mod terms;
mod ties;
pub mod value;

use std::sync::Arc;
use std::time::Duration;

pub use decide::decide;
use evaluate::{MIXED, Point};
pub use function::{Outcome as FunctionOutcome, function};
pub use horizons::{Head, families, share_horizons};
pub use open_problem::Open;
use value::Value;

use crate::basics::budget::{Budget, Stop};
use crate::basics::error::Result;
use crate::basics::number::Real;
use crate::engine::enclose::{Bounds, Rung};
use crate::engine::exact::ExactValue;
use crate::engine::interval::{Interval, down};
use crate::front::chain::Chain;
use crate::front::logic::truth::Truth;
use crate::front::plan::Plan;

/// The output is rounded outward at three digits more than were asked for, which widens it by at
/// most 2% of the allowed width. So an enclosure must be narrower than that by this factor.
const ROOM_FOR_OUTPUT: f64 = 1.1;

/// What is asked, apart from the property.
#[derive(Clone, Copy)]
pub struct Setting<'a> {
    pub chain: &'a Chain,
    /// The states of `--initial` with their positive weights, sorted; empty if there is none.
    pub distribution: &'a [(u32, Real)],
    pub digits: u32,
    pub exact: bool,
    pub max_states: usize,
    pub budget: &'a Budget,
    /// How long the work after the first enclosure may take.
    pub refinement: Option<Duration>,
}

/// What was proved about a property.
pub struct Decision {
    /// For a Boolean property.
    pub truth: Option<Truth>,
    /// The least and the greatest value over the states asked about; for a threshold, those of its
    /// operator.
    pub ends: Option<(Value, Value)>,
    /// Whether the verdict is settled, or the value has its digits.
    pub is_complete: bool,
    pub exact: Option<ExactValue>,
    pub method: String,
    pub reason: Option<String>,
    pub explanation: Vec<String>,
    pub listing: Vec<(u32, Entry)>,
    pub work: Work,
}

/// What a decision was found from, so that its certificate need not find it again.
#[derive(Default)]
pub struct Work {
    pub plans: Vec<Enclosed>,
    /// The plans that were only followed up to some time. Their two cut plans are among `plans`.
    pub cuts: Vec<Shortened>,
    pub durations: Vec<Open>,
    pub has_ties: bool,
}

/// A plan and its last enclosure, unless graph analysis was enough.
pub struct Enclosed {
    pub plan: Arc<Plan>,
    pub last: Option<(Rung, Box<dyn Bounds>)>,
}

/// A plan, and the time at which it was cut short.
pub struct Shortened {
    pub plan: Arc<Plan>,
    pub time: Real,
}

/// What is known in one state of a listing.
pub enum Entry {
    Truth(Truth),
    Value(Value),
}

impl Setting<'_> {
    /// The bits that give the digits: 10/3 for each, and two for the rounding of the output.
    pub fn goal(&self) -> u32 {
        self.digits * 10 / 3 + 2
    }

    /// Where the question is asked. Several initial states are combined by a filter, which has the
    /// same value everywhere.
    fn point(&self) -> Point {
        if self.distribution.is_empty() { self.chain.initial[0] } else { MIXED }
    }

    fn has_several_starts(&self) -> bool {
        self.distribution.is_empty() && self.chain.initial.len() > 1
    }

    /// Whether `upper - lower <= 10^-digits * |value|` will hold of the printed bounds.
    pub fn has_digits(&self, value: &Value) -> bool {
        let is_irrational = matches!(value, Value::Exact(number) if number.as_symbolic().is_some());
        if value.is_final() && !is_irrational {
            return true;
        }
        let Some(range) = value.range(self.goal() + 8) else { return false };
        let bounds = range.bounds;
        let least = bounds.low.clone().abs().min(&bounds.high.as_abs());
        let divisor = Interval::of(64, 10).powi(self.digits.into()).high * ROOM_FOR_OUTPUT;
        !bounds.holds_zero() && bounds.width() <= down(64, &least / &divisor)
    }
}

/// A result, or why the work on it was given up.
type Attempted<T> = std::result::Result<T, Stop>;

/// Lets a stop through as a reason, and any other error as an error.
fn unless_stopped<T>(result: Result<T>) -> Result<Attempted<T>> {
    match result {
        Ok(value) => Ok(Ok(value)),
        Err(error) => error.into_stop().map(Err),
    }
}
