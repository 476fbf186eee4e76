//! The probability of a path formula with duration constraints: a signed sum of plans, and of problems with one sum.

mod bands;
mod cones;
mod convolution;
mod lattice;
mod problem;
mod stage;

use std::cell::RefCell;
use std::cmp::Ordering;
use std::sync::Arc;

use super::evaluate::Evaluator;
use super::format::Resolution;
use super::measure::Mix;
use super::range::{End, Range};
use super::rule::{Checked, Rule};
use super::term::Term;
use super::value::{Arithmetic, Value};
use crate::basics::budget::Stop;
use crate::basics::graph::Graph;
use crate::basics::number::{Real, Weights};
use crate::front::logic::duration::{self, Durations, Piece};
use crate::front::logic::path::Shape;
use crate::front::logic::reward::split_signs;
use crate::front::logic::truth::Truth;
use crate::front::plan::{Bscc, Plan, Ports, Scale, Target};
pub use problem::has_bands;

/// The probability of an event from each start, and whether it is positive, where the graph tells.
pub struct Event {
    values: Vec<Value>,
    is_positive: Vec<Option<bool>>,
}

impl Evaluator<'_> {
    /// The event and its negation, each together with the condition if there is one. The arguments must be settled.
    pub fn events(
        &mut self,
        formula: &Durations,
        starts: &[u32],
        arguments: &[Vec<Truth>],
    ) -> Checked<[Event; 2]> {
        let truth = Vec::from_iter(
            arguments.iter().map(|each| each.iter().map(|truth| *truth == Truth::TRUE).collect()),
        );
        let mut event = |shape: Shape, is_needed: bool| {
            let shape = Shape::All([shape].into_iter().chain(formula.given.clone()).collect());
            let (site, shared) = (self.problem.site(starts), RefCell::new((&mut *self, None)));
            let sum =
                duration::probability(site, formula, &shape, &truth, &|rates, graph, drifts| {
                    let (evaluator, rejection) = &mut *shared.borrow_mut();
                    evaluator
                        .drift_sign(rates, graph, drifts)
                        .map_err(|reason| Stop::unable(rejection.insert(reason)))
                });
            let sum = shared.into_inner().1.map_or_else(|| Ok(sum?), Err)?;
            let values = self.sum(if is_needed { sum.pieces } else { Vec::new() }, starts.len())?;
            Checked::Ok(Event { values, is_positive: sum.is_positive })
        };
        Ok([
            event(formula.path.shape.clone(), true)?,
            event(formula.path.shape.clone().negated(), formula.given.is_some())?,
        ])
    }

    fn drift_sign(
        &mut self,
        rates: &Arc<Vec<Real>>,
        graph: Graph,
        drifts: Weights,
    ) -> Checked<Ordering> {
        let unsettled = || Rule::Claim.broken("the evidence does not settle the sign of a drift");
        let ((gain, loss), graph) = (split_signs(drifts)?, Arc::new(graph));
        let classes = [gain, loss.ok_or_else(unsettled)?]
            .map(|earning| Bscc { graph: graph.clone(), earning });
        let (ports, starts) =
            (Ports::Averages(classes.into()), vec![Target::Port(0), Target::Port(1)]);
        let means = self.starts(
            Plan { rates: rates.clone(), phases: Vec::new(), ports, starts },
            Scale::Reward,
        )?;
        self.sign(self.arithmetic.minus(&means[0], &means[1]))?.ok_or_else(unsettled)
    }

    fn sum(&mut self, pieces: Vec<(bool, Piece)>, starts: usize) -> Checked<Vec<Value>> {
        let (mut totals, arithmetic) = (vec![Value::ZERO; starts], self.arithmetic);
        for (is_added, piece) in pieces {
            for (total, value) in totals.iter_mut().zip(self.piece(piece)?) {
                *total = if is_added {
                    arithmetic.plus(total, &value)
                } else {
                    arithmetic.minus(total, &value)
                };
            }
        }
        Ok(totals)
    }

    fn piece(&mut self, piece: Piece) -> Checked<Vec<Value>> {
        let problem = match piece {
            Piece::Plan(plan) => return self.starts(plan, Scale::Probability),
            Piece::Mixture { plan, means } => {
                let values = self.starts(plan, Scale::Probability)?;
                return Ok(means
                    .iter()
                    .map(|mix| self.arithmetic.mean(mix, |start| values[start].clone()))
                    .collect());
            }
            Piece::Problem(problem) => problem,
        };
        let starts = &problem.course.starts;
        let bounds = match self.oracle.resolves(&problem)? {
            Some(Resolution::Parts) if let Some(parts) = problem.parts() => {
                return self.sum(parts, starts.len());
            }
            Some(resolution) => self.bounds(&problem, &resolution)?,
            None => vec![[0.into(), 1.into()]; starts.len()],
        };
        let value = |(start, bounds): (&Target, _)| match start {
            Target::Node(_) => Value::Within(Range::closed(bounds), Term::Opaque),
            end => {
                Value::Exact(i64::from(*end == Target::Accept && problem.passes_at_once()).into())
            }
        };
        Ok(starts.iter().zip(bounds).map(value).collect())
    }
}

impl Event {
    fn is_positive(&self, mix: Mix) -> Option<bool> {
        let has = |answer| mix.iter().any(|(start, _)| self.is_positive[*start] == answer);
        if has(Some(true)) { Some(true) } else { (!has(None)).then_some(false) }
    }

    /// With `below_one` if the value is known to be.
    fn value(&self, arithmetic: Arithmetic, mix: Mix, below_one: bool) -> Value {
        let side = |is_strict: bool, side| if is_strict { side } else { Ordering::Equal };
        match (self.is_positive(mix), arithmetic.mean(mix, |start| self.values[start].clone())) {
            (Some(false), _) => Value::ZERO,
            (is_positive, Value::Within(range, term)) => {
                let low = range
                    .low
                    .max(End::At(0.into(), side(is_positive.is_some(), Ordering::Greater)));
                Value::Within(
                    Range {
                        low,
                        high: range.high.min(End::At(1.into(), side(below_one, Ordering::Less))),
                    },
                    term,
                )
            }
            (_, value) => value,
        }
    }
}

impl Arithmetic {
    pub fn duration(self, [hit, miss]: &[Event; 2], is_conditional: bool, mix: Mix) -> Value {
        match (is_conditional, miss.is_positive(mix)) {
            (true, _) => self.ratio(&hit.value(self, mix, false), &miss.value(self, mix, false)),
            (false, Some(false)) => Value::ONE,
            (false, may_miss) => hit.value(self, mix, may_miss.is_some()),
        }
    }
}
