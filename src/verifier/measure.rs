//! The value of a `P`, `S` or `R` operator, from the enclosures of its plans.

use std::sync::Arc;

use super::Bounds;
use super::evaluate::{Evaluator, Point};
use super::range::Range;
use super::rule::Checked;
use super::term::{Operation, Term};
use super::value::{Arithmetic, Value};
use crate::basics::error::Error;
use crate::basics::number::Real;
use crate::front::logic::formula::{Formula, Measure};
use crate::front::logic::measure::{Exception, Plans, Recipe};
use crate::front::logic::truth::Truth;
use crate::front::model::expr::Operator;
use crate::front::plan::{Plan, Scale};

/// A plan, and what the oracle proves of it.
struct Part {
    plan: Arc<Plan>,
    scale: Scale,
    bounds: Option<Bounds>,
}

/// Starts with their weights, which are positive and sum to 1.
pub type Mix<'a> = &'a [(usize, Real)];

fn exceptional(exception: Exception) -> Value {
    match exception {
        Exception::Infinite { positive } => Value::Infinite { positive },
        Exception::Undefined => Value::Undefined,
        Exception::Unsure => Value::Unsure,
    }
}

impl Evaluator<'_> {
    pub fn measure(
        &mut self,
        formula: &Formula,
        measure: &Measure,
        points: &[Point],
    ) -> Checked<Vec<Value>> {
        let mut starts: Vec<u32> =
            points.iter().flat_map(|point| self.support(*point)).map(|(state, _)| state).collect();
        starts.sort_unstable();
        starts.dedup();
        let arguments = self.each_everywhere(measure.arguments())?;
        let Plans { recipe, exceptions, .. } = self.plans(formula, measure, &starts, &arguments)?;
        let mut recipe = recipe.map(|(plan, scale)| Part {
            plan: Arc::new(plan.clone()),
            scale: *scale,
            bounds: None,
        });
        for part in recipe.parts() {
            self.enclose(part)?;
        }
        let durations = match measure {
            Measure::Durations(formula)
                if arguments.iter().flatten().all(|truth| truth.is_settled()) =>
            {
                Some((self.events(formula, &starts, &arguments)?, formula.given.is_some()))
            }
            _ => None,
        };
        let arithmetic = self.arithmetic;
        let exception = |start: usize| exceptions.get(start).copied().flatten().map(exceptional);
        let value = |point: &Point| {
            let start_of = |state: u32| starts.partition_point(|other| *other < state);
            let mix: Vec<(usize, Real)> =
                self.support(*point).map(|(state, weight)| (start_of(state), weight)).collect();
            if mix.iter().all(|(start, _)| exception(*start).is_none()) {
                return match &durations {
                    Some((events, is_conditional)) => {
                        arithmetic.duration(events, *is_conditional, &mix)
                    }
                    None => arithmetic.follow(&recipe, &mix),
                };
            }
            // Beside an exception, it matters only that the other values are finite.
            let finite = if matches!(recipe, Recipe::Waiting { is_probability: false }) {
                Value::Unsure
            } else {
                Value::ZERO
            };
            arithmetic.mean(&mix, |start| exception(start).unwrap_or_else(|| finite.clone()))
        };
        Ok(points.iter().map(value).collect())
    }

    fn enclose(&mut self, part: &mut Part) -> Checked<()> {
        if (0..part.plan.starts.len()).any(|start| part.plan.plain_value(start).is_none()) {
            part.bounds = self.oracle.encloses(&part.plan)?;
        }
        Ok(())
    }

    /// The value of each start of a plan that graph analysis has reduced.
    pub fn starts(&mut self, plan: Plan, scale: Scale) -> Checked<Vec<Value>> {
        let mut part = Part { plan: Arc::new(plan), scale, bounds: None };
        self.enclose(&mut part)?;
        let value = |start| self.arithmetic.part(&part, &[(start, Real::ONE)]);
        Ok((0..part.plan.starts.len()).map(value).collect())
    }

    /// The front end asks for the signs of some long-run averages while it builds the plans.
    fn plans(
        &mut self,
        formula: &Formula,
        measure: &Measure,
        starts: &[u32],
        arguments: &[Vec<Truth>],
    ) -> Checked<Plans> {
        let site = self.problem.site(starts);
        // Its errors cannot carry a rejection, so one is kept here.
        let mut rejection = None;
        let mut drift = |average: &Formula, states: &[u32]| {
            let signs = self
                .values(average, states)
                .and_then(|values| values.into_iter().map(|value| self.sign(value)).collect());
            signs.map_err(|reason| Error::new(rejection.insert(reason)))
        };
        let plans = Plans::new(measure, formula.span(), site, arguments, &mut drift);
        match rejection {
            Some(rejection) => Err(rejection),
            None => Ok(plans?),
        }
    }
}

impl Arithmetic {
    pub fn mean(self, mix: Mix, value: impl Fn(usize) -> Value) -> Value {
        let share = |(start, weight): &(usize, Real)| {
            self.binary(Operator::Multiply, &value(*start), &Value::Exact(weight.clone()))
        };
        match mix {
            [(only, _)] => value(*only),
            _ => self.fold(Operator::Add, &Vec::from_iter(mix.iter().map(share))),
        }
    }

    /// Graph analysis leaves only values that are positive, and only probabilities that are below
    /// 1.
    fn part(self, part: &Part, mix: Mix) -> Value {
        let below_one = part.scale == Scale::Probability;
        let value = |start: usize| {
            if let Some(plain) = part.plan.plain_value(start) {
                return Value::Exact(plain);
            }
            let range = match &part.bounds {
                Some(bounds) => Range::closed(bounds[start].clone()),
                None => Range::EVERYTHING,
            };
            Value::Within(range.positive(below_one), Term::Start(part.plan.clone(), start))
        };
        self.mean(mix, value).positive(below_one)
    }

    fn follow(self, recipe: &Recipe<Part>, mix: Mix) -> Value {
        match recipe {
            Recipe::Waiting { is_probability: true } => self.hull(&Value::ZERO, &Value::ONE),
            Recipe::Waiting { is_probability: false } => Value::Unsure,
            Recipe::Direct(weights) => {
                self.mean(mix, |start| Value::Exact(weights.get(start as u32).clone()))
            }
            Recipe::Plain(part) => self.part(part, mix),
            Recipe::Between(worst, best) => {
                self.hull(&self.part(worst, mix), &self.part(best, mix))
            }
            Recipe::Ratio(hit, miss) => self.ratio(&self.part(hit, mix), &self.part(miss, mix)),
            Recipe::Difference(gain, loss) => {
                self.minus(&self.part(gain, mix), &self.part(loss, mix))
            }
        }
    }

    /// `hit / (hit + miss)`, where neither is negative. As `1 / (1 + miss / hit)` it names each
    /// once.
    pub fn ratio(self, hit: &Value, miss: &Value) -> Value {
        if hit.is_zero() {
            return self.over(hit, miss);
        }
        match self.unary(Operator::Reciprocal, &self.plus(&Value::ONE, &self.over(miss, hit))) {
            Value::Within(range, _) => {
                let total = Term::apply(Operation::Add, &hit.term(), &miss.term());
                Value::Within(range, Term::apply(Operation::Divide, &hit.term(), &total))
            }
            exact => exact,
        }
    }
}
