//! The ladder: graph analysis, doubles, wider arithmetics and the exact test for a tie, until the question is settled.

mod booleans;
mod duration;
mod evaluate;
mod function;
mod horizons;
mod measurement;
mod numbers;
mod open_problem;
mod question;
mod recipe;
mod refine;
mod terms;
mod ties;
pub mod value;

use std::sync::Arc;
use std::time::Duration;

use evaluate::{Evaluator, MIXED, Point};
pub use function::{Outcome as FunctionOutcome, function};
pub use horizons::{Head, families, share_horizons};
use measurement::Measurement;
pub use open_problem::Open;
use question::Question;
use value::Value;

use crate::basics::budget::{Budget, Stop};
use crate::basics::error::Result;
use crate::basics::number::Real;
use crate::engine::enclose::{Bounds, Rung};
use crate::engine::exact::ExactValue;
use crate::engine::interval::{Interval, down};
use crate::front::chain::Chain;
use crate::front::logic::formula::Query;
use crate::front::logic::truth::Truth;
use crate::front::plan::Plan;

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
    /// The least and the greatest value over the states asked about; for a threshold, those of its operator.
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
    pub durations: Vec<Open>,
    pub has_ties: bool,
}

/// A plan and its last enclosure, unless graph analysis was enough.
pub struct Enclosed {
    pub plan: Arc<Plan>,
    pub last: Option<(Rung, Box<dyn Bounds>)>,
}

/// What is known in one state of a listing.
pub enum Entry {
    Truth(Truth),
    Value(Value),
}

impl Setting<'_> {
    /// The bits that give the digits, with room for the rounding of the output.
    pub fn goal(&self) -> u32 {
        self.digits * 10 / 3 + 2
    }

    fn point(&self) -> Point {
        if self.distribution.is_empty() { self.chain.initial[0] } else { MIXED }
    }

    /// Whether `upper - lower <= 10^-digits * |value|` will hold even after rounding outward at three digits more.
    pub fn has_digits(&self, value: &Value) -> bool {
        let is_irrational = matches!(value, Value::Exact(number) if number.as_symbolic().is_some());
        let Some(range) =
            (is_irrational || !value.is_final()).then(|| value.range(self.goal() + 8)).flatten()
        else {
            return value.is_final();
        };
        let least = range.bounds.low.clone().abs().min(&range.bounds.high.as_abs());
        let allowed =
            down(64, &least / &(Interval::of(64, 10).powi(self.digits.into()).high * 1.1));
        !range.bounds.holds_zero() && range.bounds.width() <= allowed
    }
}

impl Evaluator<'_> {
    fn limit_refinement(&mut self) {
        self.budget = self
            .setting
            .refinement
            .map_or(self.budget.clone(), |allowance| self.budget.within(allowance));
    }

    fn take_work(&mut self) -> Work {
        let (mut plans, mut durations) = (Vec::new(), Vec::new());
        for measurement in self.measurements.values_mut() {
            let rung = measurement.attempt.map(|(rung, _)| rung);
            let parts = measurement.parts();
            plans.extend(parts.map(|part| Enclosed {
                plan: part.plan.clone(),
                last: rung.zip(part.bounds.pop()),
            }));
            durations.extend(
                measurement.durations.take().into_iter().flat_map(|own| own.into_problems()),
            );
        }
        Work { plans, durations, has_ties: self.ties.found }
    }

    fn why_undefined(&self) -> &'static str {
        let lacks_condition = |measurement: &Measurement| {
            let is_undefined =
                |start| matches!(measurement.recipe.value(&[(start, Real::ONE)]), Value::Undefined);
            (0..measurement.starts.len()).any(is_undefined)
        };
        if self.measurements.values().any(lacks_condition) {
            "a condition has probability 0, here or in a reachable state; guard it, as in `P>0 [ condition ] & ...`"
        } else {
            "a division by 0, a function outside its domain, or a total reward with no limit; `--all-states` on its parts shows where"
        }
    }

    fn method(&self) -> String {
        let widest = self
            .measurements
            .values()
            .filter_map(|measurement| measurement.attempt)
            .map(|(rung, _)| rung.arithmetic)
            .max();
        if self.ties.found {
            "exact test".into()
        } else if self.ties.has_enclosed {
            "closed form".into()
        } else {
            widest.map_or("graph analysis".into(), |arithmetic| arithmetic.to_string())
        }
    }
}

/// Lets a stop through as a reason, and any other error as an error.
fn unless_stopped<T>(result: Result<T>) -> Result<std::result::Result<T, Stop>> {
    result.map_or_else(|error| error.into_stop().map(Err), |value| Ok(Ok(value)))
}

/// Answers `query`. `head` is work on its outermost operator that was shared with other queries.
pub fn decide(query: &Query, setting: Setting, head: Option<Head>) -> Result<Decision> {
    let (question, point) = (Question::new(query, &setting), setting.point());
    let mut evaluator = Evaluator::new(setting);
    head.into_iter().for_each(|head| head.install(&mut evaluator));
    let stop = unless_stopped(question.climb(&mut evaluator))?.err();
    let mut reason = stop.as_ref().map(|stop| {
        match evaluator
            .ties
            .obstacle
            .as_ref()
            .filter(|_| question.verdict.is_some() || *stop != Stop::OutOfTime)
        {
            Some(obstacle) => format!("{stop}; a tie could not be tested: {obstacle}"),
            None => stop.to_string(),
        }
    });
    let mut exact = None;
    if setting.exact && stop.is_none() {
        match unless_stopped(question.closed_form(&mut evaluator))? {
            Ok(value) => exact = Some(value),
            Err(stop) => reason = Some(format!("no closed form: {stop}")),
        }
        evaluator.log.extend(evaluator.ties.solver.take_explanation());
    } else if setting.exact && matches!(stop, Some(Stop::Unable(_))) {
        // A value may be beyond every arithmetic and yet have a short closed form.
        exact = unless_stopped(question.settled_form(&mut evaluator))?.ok().flatten();
    }

    // Reading what is known builds no more plans, unless the stop came while they were being built.
    let truth = question
        .verdict
        .as_ref()
        .map(|verdict| unless_stopped(evaluator.truths(verdict, &[point])))
        .transpose()?;
    let truth = truth.map(|truths| truths.map_or(Truth::ANY, |truths| truths[0]));
    let mut ends = Vec::new();
    for end in &question.ends {
        ends.push(unless_stopped(evaluator.value(end, point))?.unwrap_or(Value::Unsure));
    }
    if let Some(value) = exact.as_ref().and_then(|exact| sharper_value(exact, &ends, &setting)) {
        ends.fill(value);
    }
    let is_undefined = truth == Some(Truth::UNDEFINED)
        || (truth.is_none() && matches!(ends.first(), Some(Value::Undefined)));
    if is_undefined {
        reason = Some(evaluator.why_undefined().into());
    }
    let listing = unless_stopped(question.list(&mut evaluator))?.unwrap_or_default();
    let ends = ends.first().cloned().zip(ends.last().cloned());
    let is_complete = stop.is_none()
        || unless_stopped(question.open(&mut evaluator))?.is_ok_and(|open| open.is_empty());
    if is_complete && stop.is_some() && !setting.exact && !is_undefined {
        reason = None;
    }
    Ok(Decision {
        truth,
        ends,
        is_complete,
        exact,
        method: evaluator.method(),
        reason,
        work: evaluator.take_work(),
        explanation: evaluator.log,
        listing,
    })
}

/// The fraction, or digits that a verdict did not need, if the closed form yields them quickly.
fn sharper_value(exact: &ExactValue, ends: &[Value], setting: &Setting) -> Option<Value> {
    match exact.rational() {
        Some(fraction) => Some(Value::Exact(fraction.into())),
        None if ends.iter().all(|end| setting.has_digits(end)) => None,
        None => exact
            .enclose(setting.goal() + 16, &setting.budget.within(Duration::from_secs(1)))
            .ok()
            .map(Value::from),
    }
}
