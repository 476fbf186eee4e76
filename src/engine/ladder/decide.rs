//! From a query to a decision: climb the ladder, then read off what is known, however it ended.

use std::time::Duration;

use super::evaluate::Evaluator;
use super::horizons::Head;
use super::measurement::Measurement;
use super::question::Question;
use super::value::Value;
use super::{Attempted, Decision, Setting, Work, unless_stopped};
use crate::basics::budget::Stop;
use crate::basics::error::Result;
use crate::basics::number::Real;
use crate::engine::exact::ExactValue;
use crate::front::logic::formula::Query;
use crate::front::logic::truth::Truth;

/// The time in which a closed form may add digits that the verdict did not need.
const SHARPENING: Duration = Duration::from_secs(1);

/// Answers `query`. `head` is work on its outermost operator that was shared with other queries.
pub fn decide(query: &Query, setting: Setting, head: Option<Head>) -> Result<Decision> {
    let question = Question::new(query, &setting);
    let mut evaluator = Evaluator::new(setting);
    if let Some(head) = head {
        head.install(&mut evaluator);
    }
    // After Ctrl-C, the questions that had not been started must end at once.
    let had_time = setting.budget.check().is_ok();
    let stop = unless_stopped(question.climb(&mut evaluator))?.err();
    if stop.is_some() && had_time && evaluator.round > 0 {
        question.salvage(&mut evaluator)?;
    }
    let mut reason = stop.as_ref().map(|stop| evaluator.why_stopped(&question, stop));

    let mut exact = None;
    if setting.exact {
        match evaluator.exact_value(&question, stop.as_ref())? {
            Ok(value) => exact = value,
            Err(stop) => reason = Some(format!("no closed form: {stop}")),
        }
    }

    let truth = evaluator.known_truth(&question)?;
    let ends = evaluator.known_ends(&question, exact.as_ref())?;
    let listing = unless_stopped(question.list(&mut evaluator))?.unwrap_or_default();
    // The work that was stopped may have proved enough before it was.
    let is_complete = stop.is_none()
        || unless_stopped(question.open(&mut evaluator))?.is_ok_and(|open| open.is_empty());
    let is_undefined = match truth {
        Some(truth) => truth == Truth::UNDEFINED,
        None => matches!(ends, Some((Value::Undefined, _))),
    };
    if is_undefined {
        reason = Some(evaluator.why_undefined().into());
    } else if is_complete && !setting.exact {
        reason = None;
    }
    Ok(Decision {
        truth,
        ends,
        is_complete,
        exact,
        method: evaluator.method(),
        reason,
        listing,
        work: evaluator.take_work(),
        explanation: evaluator.log.into_lines(),
    })
}

impl Evaluator<'_> {
    /// The closed form of the answer, after a climb that ended with `stop`, if any.
    fn exact_value(
        &mut self,
        question: &Question,
        stop: Option<&Stop>,
    ) -> Result<Attempted<Option<ExactValue>>> {
        match stop {
            None => {
                let form = unless_stopped(question.closed_form(self))?;
                self.log.extend(self.ties.solver.take_explanation());
                Ok(form.map(Some))
            }
            // A value may be beyond every arithmetic and yet have a short closed form.
            Some(Stop::Unable(_)) => {
                let form = unless_stopped(question.settled_form(self))?;
                Ok(Ok(form.ok().flatten()))
            }
            Some(_) => Ok(Ok(None)),
        }
    }

    /// The verdict, if the question has one. Reading can itself be stopped, if the climb ended
    /// while plans were being built.
    fn known_truth(&mut self, question: &Question) -> Result<Option<Truth>> {
        let Some(verdict) = &question.verdict else { return Ok(None) };
        let truths = unless_stopped(self.truths(verdict, &[self.setting.point()]))?;
        Ok(Some(truths.map_or(Truth::ANY, |truths| truths[0])))
    }

    /// The least and the greatest value, if the question has a number.
    fn known_ends(
        &mut self,
        question: &Question,
        exact: Option<&ExactValue>,
    ) -> Result<Option<(Value, Value)>> {
        let mut ends = Vec::new();
        for end in &question.ends {
            let value = unless_stopped(self.value(end, self.setting.point()))?;
            ends.push(value.unwrap_or(Value::Unsure));
        }
        if let Some(exact) = exact
            && let Some(value) = sharper_value(exact, &ends, &self.setting)
        {
            ends.fill(value);
        }
        Ok(ends.first().cloned().zip(ends.last().cloned()))
    }

    fn why_stopped(&self, question: &Question, stop: &Stop) -> String {
        let may_be_tie = question.verdict.is_some() || *stop != Stop::OutOfTime;
        match &self.ties.obstacle {
            Some(obstacle) if may_be_tie => {
                format!("{stop}; a tie could not be tested: {obstacle}")
            }
            _ => stop.to_string(),
        }
    }

    fn why_undefined(&self) -> &'static str {
        let lacks_condition = |measurement: &Measurement| {
            (0..measurement.starts.len()).any(|start| {
                matches!(measurement.recipe.value(&[(start, Real::ONE)]), Value::Undefined)
            })
        };
        if self.measurements.values().any(lacks_condition) {
            "a condition has probability 0, here or in a reachable state; \
             guard it, as in `P>0 [ condition ] & ...`"
        } else {
            "a division by 0, a function outside its domain, or a total reward with no limit; \
             `--all-states` on its parts shows where"
        }
    }

    /// The highest step of the ladder that was needed.
    fn method(&mut self) -> String {
        let widest = self.measurements.values_mut().filter_map(Measurement::widest).max();
        match widest {
            _ if self.ties.found => "exact test".into(),
            _ if self.ties.has_enclosed => "closed form".into(),
            Some(arithmetic) => arithmetic.to_string(),
            None => "graph analysis".into(),
        }
    }

    fn take_work(&mut self) -> Work {
        let mut work = Work { has_ties: self.ties.found, ..Work::default() };
        for measurement in self.measurements.values_mut() {
            for part in measurement.parts() {
                part.hand_over(&mut work);
            }
            if let Some(durations) = measurement.durations.take() {
                work.durations.extend(durations.into_problems());
            }
        }
        work
    }
}

/// The fraction, or digits that a verdict did not need, if the closed form yields them quickly.
fn sharper_value(exact: &ExactValue, ends: &[Value], setting: &Setting) -> Option<Value> {
    if let Some(fraction) = exact.rational() {
        return Some(Value::Exact(fraction.into()));
    }
    if ends.iter().all(|end| setting.has_digits(end)) {
        return None;
    }
    let bounds = exact.enclose(setting.goal() + 16, &setting.budget.within(SHARPENING));
    bounds.ok().map(Value::from)
}
