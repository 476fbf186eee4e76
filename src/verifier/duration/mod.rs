//! The probability of a path formula with duration constraints: a signed sum of plans, and of
//! problems with one sum.

mod cones;
mod convolution;
mod lattice;
mod problem;
mod sericola;
mod stage;
#[cfg(test)]
mod tests;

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
use crate::front::logic::duration::{self, Durations, Piece, Sum};
use crate::front::logic::path::Shape;
use crate::front::logic::reward::{averages, split_signs};
use crate::front::logic::truth::Truth;
use crate::front::plan::{Scale, Target};

/// The probability of an event from each start, and whether it is positive, where the graph tells.
pub struct Event {
    values: Vec<Value>,
    is_positive: Vec<Option<bool>>,
}

impl Evaluator<'_> {
    /// The event and its negation, each together with the condition if there is one. The arguments
    /// must be settled.
    pub fn events(
        &mut self,
        formula: &Durations,
        starts: &[u32],
        arguments: &[Vec<Truth>],
    ) -> Checked<[Event; 2]> {
        let truth = Vec::from_iter(
            arguments.iter().map(|each| each.iter().map(|truth| *truth == Truth::TRUE).collect()),
        );
        let hit = self.split(formula, formula.path.shape.clone(), starts, &truth)?;
        let hit =
            Event { values: self.sum(hit.pieces, starts.len())?, is_positive: hit.is_positive };
        let miss = self.split(formula, formula.path.shape.clone().negated(), starts, &truth)?;
        // With no condition, the negation only serves to tell whether the value is 1.
        let pieces = if formula.given.is_some() { miss.pieces } else { Vec::new() };
        Ok([hit, Event { values: self.sum(pieces, starts.len())?, is_positive: miss.is_positive }])
    }

    /// The front end's pieces for `event` together with the formula's condition.
    fn split(
        &mut self,
        formula: &Durations,
        event: Shape,
        starts: &[u32],
        truth: &[Vec<bool>],
    ) -> Checked<Sum> {
        let event = Shape::All([event].into_iter().chain(formula.given.clone()).collect());
        let site = self.problem.site(starts);
        let evaluator = RefCell::new(self);
        // The front end only knows `Stop`, so the reason for a rejection is kept aside.
        let rejection = RefCell::new(None);
        let sum = duration::probability(site, formula, &event, truth, &|rates, graph, drifts| {
            let sign = evaluator.borrow_mut().drift_sign(rates, graph, drifts);
            sign.map_err(|reason| Stop::unable(rejection.borrow_mut().insert(reason)))
        });
        match rejection.into_inner() {
            Some(rejection) => Err(rejection),
            None => Ok(sum?),
        }
    }

    /// The sign of the long-run average of `drifts` on a BSCC, as that of gains less losses.
    fn drift_sign(
        &mut self,
        rates: &Arc<Vec<Real>>,
        graph: Graph,
        drifts: Weights,
    ) -> Checked<Ordering> {
        let unsettled = || Rule::Claim.broken("the evidence does not settle the sign of a drift");
        let (gain, loss) = split_signs(drifts)?;
        let plan = averages(rates, graph, [gain, loss.ok_or_else(unsettled)?]);
        let means = self.starts(plan, Scale::Reward)?;
        self.sign(self.arithmetic.minus(&means[0], &means[1]))?.ok_or_else(unsettled)
    }

    fn sum(&mut self, pieces: Vec<(bool, Piece)>, starts: usize) -> Checked<Vec<Value>> {
        let mut totals = vec![Value::ZERO; starts];
        for (is_added, piece) in pieces {
            for (total, value) in totals.iter_mut().zip(self.piece(piece)?) {
                *total = if is_added {
                    self.arithmetic.plus(total, &value)
                } else {
                    self.arithmetic.minus(total, &value)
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
        let starts = problem.starts();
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

    /// The probability under `mix`, kept within `[0, 1]`, and off each end that the graph excludes.
    fn value(&self, arithmetic: Arithmetic, mix: Mix, below_one: bool) -> Value {
        let side = |is_strict: bool, side| if is_strict { side } else { Ordering::Equal };
        match (self.is_positive(mix), arithmetic.mean(mix, |start| self.values[start].clone())) {
            (Some(false), _) => Value::ZERO,
            (is_positive, Value::Within(range, term)) => {
                let zero = End::At(0.into(), side(is_positive.is_some(), Ordering::Greater));
                let one = End::At(1.into(), side(below_one, Ordering::Less));
                Value::Within(Range { low: range.low.max(zero), high: range.high.min(one) }, term)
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
