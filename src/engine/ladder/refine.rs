//! One round of the ladder: more work on just those parts of a formula that keep its value open.

use std::time::Instant;

use super::evaluate::{Branch, Evaluator, Point, those};
use super::value::Value;
use crate::basics::budget::Stop;
use crate::basics::error::Result;
use crate::basics::limits;
use crate::basics::number::Real;
use crate::engine::enclose::{Attempt, Rung};
use crate::engine::instructions::InstructionSet;
use crate::front::logic::formula::{Accumulation, Aggregate, Formula, Kind, Measure};
use crate::front::logic::truth::Truth;
use crate::front::model::expr::{Operator, Relation};

impl Evaluator<'_> {
    /// Learns more about the formula at those of `points` where it is not yet known.
    pub fn refine(&mut self, formula: &Formula, points: &[Point]) -> Result<()> {
        if formula.as_state().is_some() {
            return Ok(());
        }
        let points = &self.open_points(formula, points)?;
        if points.is_empty() {
            return Ok(());
        }
        match formula.kind() {
            Kind::State(_) | Kind::Initial | Kind::Deadlock => Ok(()),
            Kind::Measure(measure) => self.refine_measure(formula, measure, points),
            Kind::Within(value, bounds) => {
                bounds
                    .iter()
                    .try_for_each(|(_, bound)| self.pin(value, points, |_| Some(bound.clone())))?;
                let points = self.open_points(formula, points)?;
                self.refine(value, &points)
            }
            Kind::Quantified { path, .. } => path
                .arguments
                .iter()
                .try_for_each(|argument| self.refine(argument, &self.all_states())),
            Kind::Filter { aggregate, operand, states } => {
                match self.filtered(formula, *aggregate, states)? {
                    Ok(states) => {
                        let states = self.contenders(*aggregate, operand, states)?;
                        self.refine(operand, &states)
                    }
                    Err(_) => self.refine(states, &self.all_states()),
                }
            }
            Kind::Apply(
                operator @ (Operator::And | Operator::Or | Operator::Implies | Operator::Cases),
                operands,
            ) => self.branches(
                *operator,
                operands,
                points,
                |evaluator, branch, taken| match branch {
                    Branch::Condition(operand) | Branch::Formula(operand) => evaluator.refine(
                        operand,
                        &taken.iter().map(|index| points[*index]).collect::<Vec<_>>(),
                    ),
                    Branch::Fixed(_) => Ok(()),
                },
            ),
            Kind::Apply(operator, operands) => {
                self.settle_jumps(formula, *operator, operands, points)?;
                let points = self.open_points(formula, points)?;
                operands.iter().try_for_each(|operand| self.refine(operand, &points))
            }
        }
    }

    fn open_points(&mut self, formula: &Formula, points: &[Point]) -> Result<Vec<Point>> {
        Ok(if formula.is_boolean() {
            those(points, &self.truths(formula, points)?, |truth| !truth.is_settled())
        } else {
            those(
                points,
                &self.map_values(formula, points, |value| value.is_final())?,
                |is_final| !is_final,
            )
        })
    }

    /// The states whose value may be the filter's least or greatest; all of them for other filters.
    pub fn contenders(
        &mut self,
        aggregate: Aggregate,
        operand: &Formula,
        states: Vec<Point>,
    ) -> Result<Vec<Point>> {
        let (operator, loses) = match aggregate {
            Aggregate::Min => (Operator::Min, Relation::Greater),
            Aggregate::Max => (Operator::Max, Relation::Less),
            _ => return Ok(states),
        };
        let values = self.values(operand, &states)?;
        let best = values
            .iter()
            .cloned()
            .reduce(|best, value| best.binary(operator, &value))
            .unwrap_or(Value::Unsure);
        Ok(those(&states, &values, |value| value.compare(loses, &best) != Truth::TRUE))
    }

    /// No enclosure settles an operator exactly where it jumps, so the exact engine is asked about those places.
    fn settle_jumps(
        &mut self,
        formula: &Formula,
        operator: Operator,
        operands: &[Formula],
        points: &[Point],
    ) -> Result<()> {
        // The multiple of 1/2 that is nearest to the value.
        let nearest_half = |value: &Value| {
            let twice = (value.range(64)?.bounds.low * 2u8).round();
            Real::from(
                twice
                    .get_exp()
                    .is_none_or(|exponent| exponent < 62)
                    .then(|| twice.to_integer())??
                    .to_i64()?,
            )
            .div(&2.into())
            .ok()
        };
        match operator {
            Operator::Compare(_) if !operands[0].is_boolean() => {
                self.tie(formula, operands, points)
            }
            Operator::Floor
            | Operator::Ceil
            | Operator::Round
            | Operator::Reciprocal
            | Operator::Power
            | Operator::Log => {
                operands.iter().try_for_each(|operand| self.pin(operand, points, nearest_half))
            }
            _ => Ok(()),
        }
    }

    fn refine_measure(
        &mut self,
        formula: &Formula,
        measure: &Measure,
        points: &[Point],
    ) -> Result<()> {
        let (key, round) = (formula.identity(), self.round);
        if self.measurements[&key].attempt.is_some_and(|(_, when)| when == round) {
            return Ok(());
        }
        self.refine_arguments(formula, measure)?;
        let measurement = &self.measurements[&key];
        let rung = measurement
            .attempt
            .map_or(Rung::for_goal(self.setting.goal()), |(rung, _)| rung.next());
        limits::PRECISION
            .admit(rung.goal.into())
            .map_err(|refusal| Stop::unable(format!("the next step would be {refusal}")))?;
        let wanted: Vec<usize> = points
            .iter()
            .flat_map(|point| self.mix(measurement, *point))
            .map(|(start, _)| start)
            .collect();
        let mut events = Vec::new();
        let Some(measurement) = self.measurements.get_mut(&key) else { return Ok(()) };
        let mut reached = None;
        for part in measurement.parts() {
            let wanted: Vec<usize> = wanted
                .iter()
                .copied()
                .filter(|start| part.plan.plain_value(*start).is_none())
                .collect();
            let mut rung = rung;
            while !wanted.is_empty() {
                let started = Instant::now();
                let attempt = Attempt {
                    plan: &part.plan,
                    wanted: &wanted,
                    rung,
                    instructions: InstructionSet::best(),
                    budget: &self.budget,
                };
                reached = reached.into_iter().chain([rung]).max_by_key(|rung: &Rung| rung.goal);
                match attempt.enclose() {
                    Ok(bounds) => {
                        let (width, seconds) =
                            (bounds.at(wanted[0]).width(), started.elapsed().as_secs_f64());
                        events.push(format!(
                            "{}, aiming at {} bits: width {width:.2e} in {seconds:.3} s",
                            rung.arithmetic, rung.goal
                        ));
                        part.bounds.push(bounds);
                        break;
                    }
                    // Another arithmetic may have the range or the precision; none needs less memory.
                    Err(Stop::Unable(reason))
                        if limits::PRECISION.admit(rung.next().goal.into()).is_ok() =>
                    {
                        events.push(format!("{}: {reason}", rung.arithmetic));
                        rung = rung.next();
                    }
                    Err(stop) => return Err(stop.into()),
                }
            }
        }
        let goal = self.setting.goal();
        let durations = measurement
            .durations
            .as_mut()
            .map(|own| own.refine(&wanted, goal, &self.budget, &mut events));
        if let Some(rung) =
            reached.into_iter().chain(durations.transpose()?.flatten()).max_by_key(|rung| rung.goal)
        {
            measurement.attempt = Some((rung, round));
            self.progressed = true;
        }
        events.iter().for_each(|event| self.note(formula, event));
        Ok(())
    }

    /// Refines what the plans were built from, and builds them anew if more of it is known.
    fn refine_arguments(&mut self, formula: &Formula, measure: &Measure) -> Result<()> {
        let measurement = &self.measurements[&formula.identity()];
        let (drifting, all) = (measurement.drifting.clone(), self.all_states());
        let open: Vec<_> = measurement
            .arguments
            .iter()
            .map(|truths| those(&all, truths, |truth| !truth.is_settled()))
            .collect();
        if drifting.is_empty() && open.iter().all(Vec::is_empty) {
            return Ok(());
        }
        measure
            .arguments()
            .iter()
            .zip(&open)
            .try_for_each(|(argument, states)| self.refine(argument, states))?;
        if let Measure::Reward(_, Accumulation::Total(average)) = measure {
            self.pin(average, &drifting, |_| Some(Real::ZERO))?;
            self.refine(average, &drifting)?;
        }
        let arguments = self.argument_truths(measure.arguments())?;
        let measurement = &self.measurements[&formula.identity()];
        if arguments != measurement.arguments || !drifting.is_empty() {
            self.rebuild(formula, measure, &measurement.starts.clone(), arguments)?;
        }
        Ok(())
    }
}
