//! The ladder: graph analysis, doubles, wider arithmetics and the exact test for a tie, until the question is settled.

mod duration;
mod evaluate;
mod function;
mod horizons;
mod measurement;
mod open_problem;
mod recipe;
mod refine;
mod ties;
pub mod value;

use std::sync::Arc;
use std::time::Duration;

use evaluate::{Evaluator, MIXED, Point, those};
pub use function::{Outcome as FunctionOutcome, function};
pub use horizons::{Head, families, share_horizons};
use measurement::Measurement;
use value::Value;

use crate::budget::{Budget, Stop};
use crate::chain::Chain;
use crate::engine::enclose::{Bounds, Rung};
use crate::engine::exact::ExactValue;
use crate::engine::interval::{Interval, down};
use crate::error::Result;
use crate::logic::formula::{Aggregate, Formula, Kind, Query};
use crate::logic::truth::Truth;
use crate::model::expr::{Relation, Type};
use crate::number::Real;
use crate::plan::Plan;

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
        let Some(range) = (is_irrational || !value.is_final()).then(|| value.range(self.goal() + 8)).flatten() else {
            return value.is_final();
        };
        let least = range.bounds.low.clone().abs().min(&range.bounds.high.as_abs());
        let allowed = down(64, &least / &(Interval::of(64, 10).powi(self.digits.into()).high * 1.1));
        !range.bounds.holds_zero() && range.bounds.width() <= allowed
    }
}

/// The formulas whose values make up the answer.
struct Question<'a> {
    query: &'a Query,
    verdict: Option<Formula>,
    /// One formula, or the least and the greatest of one over several states.
    ends: Vec<Formula>,
}

impl<'a> Question<'a> {
    fn new(query: &'a Query, setting: &Setting) -> Question<'a> {
        let (formula, span) = (&query.formula, query.formula.span());
        let has_several = setting.distribution.is_empty() && setting.chain.initial.len() > 1;
        let states = query.range.clone().or_else(|| has_several.then(|| Formula::new(Kind::Initial, Type::Bool, span)));
        let over = |aggregates: &[Aggregate], operand: &Formula| match &states {
            None => vec![operand.clone()],
            Some(states) => {
                let filter = |aggregate: &Aggregate| Kind::Filter {
                    aggregate: *aggregate,
                    operand: operand.clone(),
                    states: states.clone(),
                };
                aggregates.iter().map(|aggregate| Formula::new(filter(aggregate), operand.value_type(), span)).collect()
            }
        };
        let value = if let Kind::Within(value, _) = formula.kind() {
            Some(value)
        } else {
            Some(formula).filter(|formula| !formula.is_boolean())
        };
        let verdict = formula.is_boolean().then(|| over(&[Aggregate::ForAll], formula).remove(0));
        Question {
            query,
            verdict,
            ends: value.map_or(Vec::new(), |value| over(&[Aggregate::Min, Aggregate::Max], value)),
        }
    }

    /// The states to list, or those in which it is still open whether to.
    fn listed(&self, evaluator: &mut Evaluator) -> Result<(Vec<Point>, Vec<Point>)> {
        let Some((states, _)) = &self.query.listing else { return Ok(Default::default()) };
        let all = evaluator.all_states();
        let truths = evaluator.truths(states, &all)?;
        Ok((those(&all, &truths, |truth| *truth == Truth::TRUE), those(&all, &truths, |truth| !truth.is_settled())))
    }

    /// The formulas and points that still lack their verdict or their digits.
    fn open(&self, evaluator: &mut Evaluator) -> Result<Vec<(&Formula, Vec<Point>)>> {
        let (setting, (listed, undecided)) = (evaluator.setting, self.listed(evaluator)?);
        let mut asked = Vec::new();
        asked.extend(
            self.query
                .listing
                .as_ref()
                .map(|(states, _)| [(states, undecided), (&self.query.formula, listed)])
                .into_iter()
                .flatten(),
        );
        asked.extend(
            self.verdict
                .as_ref()
                .map_or(&self.ends[..], std::slice::from_ref)
                .iter()
                .map(|formula| (formula, vec![setting.point()])),
        );
        for (formula, points) in &mut asked {
            *points = match formula.is_boolean() {
                true => those(points, &evaluator.truths(formula, points)?, |truth| !truth.is_settled()),
                false => {
                    those(points, &evaluator.map_values(formula, points, |value| setting.has_digits(&value))?, |done| {
                        !done
                    })
                }
            };
        }
        asked.retain(|(_, points)| !points.is_empty());
        Ok(asked)
    }

    fn climb(&self, evaluator: &mut Evaluator) -> Result<()> {
        loop {
            let open = self.open(evaluator)?;
            if open.is_empty() {
                return Ok(());
            }
            (evaluator.round, evaluator.progressed) = (evaluator.round + 1, false);
            if evaluator.round == 2 {
                evaluator.limit_refinement();
            }
            for (formula, points) in open {
                if !formula.is_boolean() {
                    // No relative width is narrow enough for a value that cancels to 0.
                    evaluator.pin(formula, &points, |_| Some(Real::ZERO))?;
                }
                evaluator.refine(formula, &points)?;
            }
            if evaluator.is_hopeless()
                || (!evaluator.progressed && evaluator.round > 3 && !self.open(evaluator)?.is_empty())
            {
                return Err(Stop::unable("no enclosure settles this; it may be a tie").into());
            }
            evaluator.budget.check()?;
        }
    }

    fn closed_form(&self, evaluator: &mut Evaluator) -> Result<ExactValue> {
        let point = evaluator.setting.point();
        if evaluator.round < 2 {
            evaluator.limit_refinement();
        }
        // The verdict or the digits may have come before every nested formula was settled.
        for _ in 0..12 {
            if let Some(term) = evaluator.common_term(self.ends.iter().map(|end| (end, point)).collect())? {
                return Ok(evaluator.ties.solver.value(&term, &evaluator.budget)?);
            }
            let values = self.ends.iter().map(|end| evaluator.value(end, point)).collect::<Result<Vec<_>>>()?;
            match &values[..] {
                [] => return Err(Stop::unable("the property has no number").into()),
                [Value::Infinite { .. } | Value::Undefined, ..] => {
                    return Err(Stop::unable("the value is not a finite number").into());
                }
                [least, greatest] if least.compare(Relation::Less, greatest) == Truth::TRUE => {
                    return Err(Stop::unable(
                        "the states differ in value; pick one with a filter, or give `--initial`",
                    )
                    .into());
                }
                _ => evaluator.round += 1,
            }
            self.ends.iter().try_for_each(|end| evaluator.refine(end, &[point]))?;
        }
        Err(Stop::unable("a nested formula could not be settled").into())
    }
}

impl Evaluator<'_> {
    fn limit_refinement(&mut self) {
        self.budget = self.setting.refinement.map_or(self.budget.clone(), |allowance| self.budget.within(allowance));
    }

    fn take_work(&mut self) -> Work {
        let mut plans = Vec::new();
        for measurement in self.measurements.values_mut() {
            let rung = measurement.attempt.map(|(rung, _)| rung);
            let parts = measurement.recipe.parts().into_iter();
            plans.extend(parts.map(|part| Enclosed { plan: part.plan.clone(), last: rung.zip(part.bounds.pop()) }));
        }
        Work { plans, has_ties: self.ties.found }
    }

    fn why_undefined(&self) -> &'static str {
        let lacks_condition = |measurement: &Measurement| {
            let is_undefined = |start| matches!(measurement.recipe.value(&[(start, Real::ONE)]), Value::Undefined);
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
        match evaluator.ties.obstacle.as_ref().filter(|_| question.verdict.is_some() || *stop != Stop::OutOfTime) {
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
    }

    // Reading what is known builds no more plans, unless the stop came while they were being built.
    let truth =
        question.verdict.as_ref().map(|verdict| unless_stopped(evaluator.truths(verdict, &[point]))).transpose()?;
    let truth = truth.map(|truths| truths.map_or(Truth::ANY, |truths| truths[0]));
    let mut ends = Vec::new();
    for end in &question.ends {
        ends.push(unless_stopped(evaluator.value(end, point))?.unwrap_or(Value::Unsure));
    }
    if let Some(value) = exact.as_ref().and_then(|exact| sharper_value(exact, &ends, &setting)) {
        ends.fill(value);
    }
    let is_undefined =
        truth == Some(Truth::UNDEFINED) || (truth.is_none() && matches!(ends.first(), Some(Value::Undefined)));
    if is_undefined {
        reason = Some(evaluator.why_undefined().into());
    }
    let listing = unless_stopped(list(&question, &mut evaluator))?.unwrap_or_default();
    let ends = ends.first().cloned().zip(ends.last().cloned());
    let is_complete =
        stop.is_none() || unless_stopped(question.open(&mut evaluator))?.is_ok_and(|open| open.is_empty());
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
        None => {
            exact.enclose(setting.goal() + 16, &setting.budget.within(Duration::from_secs(1))).ok().map(Value::from)
        }
    }
}

fn list(question: &Question, evaluator: &mut Evaluator) -> Result<Vec<(u32, Entry)>> {
    let (formula, states) = (&question.query.formula, question.listed(evaluator)?.0);
    let entries = match formula.is_boolean() {
        true => evaluator.truths(formula, &states)?.into_iter().map(Entry::Truth).collect(),
        false => evaluator.map_values(formula, &states, Entry::Value)?,
    };
    let with_zeros = question.query.listing.as_ref().is_some_and(|(_, with_zeros)| *with_zeros);
    let is_shown = |entry: &Entry| {
        with_zeros
            || !(matches!(entry, Entry::Truth(Truth::FALSE)) || matches!(entry, Entry::Value(value) if value.is_zero()))
    };
    Ok(states.into_iter().zip(entries).filter(|(_, entry)| is_shown(entry)).collect())
}
