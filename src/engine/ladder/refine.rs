//! One round of the ladder: more work on just those parts of a formula that keep its value open.

use super::evaluate::{Branch, Evaluator, Filtered, Point, pick, those};
use super::part::Demand;
use super::value::Value;
use crate::basics::error::Result;
use crate::basics::number::Real;
use crate::front::logic::formula::{Accumulation, Aggregate, Formula, Kind, Measure};
use crate::front::model::expr::{Operator, Relation};

impl Evaluator<'_> {
    /// Learns more about the formula at those of `points` where it is not yet known.
    pub fn refine(&mut self, formula: &Formula, points: &[Point]) -> Result<()> {
        self.refine_against(formula, points, &[])
    }

    /// The same for a number that is compared with `thresholds`.
    fn refine_against(
        &mut self,
        formula: &Formula,
        points: &[Point],
        thresholds: &[Real],
    ) -> Result<()> {
        if formula.as_state().is_some() {
            return Ok(());
        }
        let points = &self.open_points(formula, points)?;
        if points.is_empty() {
            return Ok(());
        }
        match formula.kind() {
            Kind::State(_) | Kind::Initial | Kind::Deadlock => Ok(()),
            Kind::Measure(measure) => self.refine_measure(formula, measure, points, thresholds),
            Kind::Within(value, bounds) => {
                for (_, bound) in bounds {
                    self.pin(value, points, |_| Some(bound.clone()))?;
                }
                let points = self.open_points(formula, points)?;
                let thresholds: Vec<Real> = bounds.iter().map(|(_, bound)| bound.clone()).collect();
                self.refine_against(value, &points, &thresholds)
            }
            Kind::Quantified { path, .. } => self.refine_each(&path.arguments, &self.all_states()),
            Kind::Filter { aggregate, operand, states } => {
                match self.filtered(formula, *aggregate, states)? {
                    Filtered::States(states) => {
                        let states = self.contenders(*aggregate, operand, states)?;
                        self.refine(operand, &states)
                    }
                    Filtered::Undefined | Filtered::Open => self.refine(states, &self.all_states()),
                }
            }
            Kind::Apply(
                operator @ (Operator::And | Operator::Or | Operator::Implies | Operator::Cases),
                operands,
            ) => self.refine_branches(*operator, operands, points),
            Kind::Apply(operator, operands) => {
                self.settle_jumps(formula, *operator, operands, points)?;
                let points = self.open_points(formula, points)?;
                self.refine_each(operands, &points)
            }
        }
    }

    fn refine_each(&mut self, formulas: &[Formula], points: &[Point]) -> Result<()> {
        for formula in formulas {
            self.refine(formula, points)?;
        }
        Ok(())
    }

    /// Refines each operand at the points that may still get to it.
    fn refine_branches(
        &mut self,
        operator: Operator,
        operands: &[Formula],
        points: &[Point],
    ) -> Result<()> {
        self.branches(operator, operands, points, |evaluator, branch, taken| match branch {
            Branch::Condition(operand) | Branch::Formula(operand) => {
                evaluator.refine(operand, &pick(points, taken))
            }
            Branch::Fixed(_) => Ok(()),
        })
    }

    /// The states whose value may be the filter's least or greatest; all of them for other filters.
    pub fn contenders(
        &mut self,
        aggregate: Aggregate,
        operand: &Formula,
        states: Vec<Point>,
    ) -> Result<Vec<Point>> {
        let operator = match aggregate {
            Aggregate::Min => Operator::Min,
            Aggregate::Max => Operator::Max,
            _ => return Ok(states),
        };
        let values = self.values(operand, &states)?;
        let best = values.iter().cloned().reduce(|best, value| best.binary(operator, &value));
        let best = best.unwrap_or(Value::Unsure);
        Ok(those(&states, &values, |value| may_be_extreme(operator, value, &best)))
    }

    /// No enclosure settles an operator exactly where it jumps, so the exact engine is asked about
    /// those places.
    fn settle_jumps(
        &mut self,
        formula: &Formula,
        operator: Operator,
        operands: &[Formula],
        points: &[Point],
    ) -> Result<()> {
        match operator {
            Operator::Compare(_) if !operands[0].is_boolean() => {
                self.tie(formula, operands, points)?;
            }
            // These jump, or leave their domain, only at multiples of 1/2.
            Operator::Floor
            | Operator::Ceil
            | Operator::Round
            | Operator::Reciprocal
            | Operator::Power
            | Operator::Log => {
                for operand in operands {
                    self.pin(operand, points, nearest_half)?;
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// Takes the next step on a `P`, `S` or `R`, unless it has climbed in this round.
    fn refine_measure(
        &mut self,
        formula: &Formula,
        measure: &Measure,
        points: &[Point],
        thresholds: &[Real],
    ) -> Result<()> {
        let key = formula.identity();
        if self.measurements[&key].round == self.round {
            return Ok(());
        }
        let cuts_before = self.cuts;
        self.refine_arguments(formula, measure)?;

        let measurement = &self.measurements[&key];
        let mixes = points.iter().flat_map(|point| self.mix(measurement, *point));
        let wanted: Vec<usize> = mixes.map(|(start, _)| start).collect();
        let goal = self.setting.goal();
        let demand = Demand { wanted: &wanted, goal, thresholds, budget: &self.budget };
        let note = &mut |event: String| self.log.note(formula, &event);
        let Some(measurement) = self.measurements.get_mut(&key) else { return Ok(()) };
        if self.is_salvaging {
            measurement.salvage(demand, note);
            measurement.round = self.round;
        } else if self.cuts > cuts_before {
            // The arguments have only been cut. That may be enough, if it is cheap to find out.
            if measurement.rung.is_none() && measurement.is_cheap() {
                measurement.climb(demand, note)?;
            }
        } else if measurement.cut(demand, note)? {
            self.cuts += 1;
            self.progressed = true;
        } else if measurement.climb(demand, note)? {
            measurement.round = self.round;
            self.progressed = true;
        }
        Ok(())
    }

    /// Refines what the plans were built from, and builds them anew if more of it is known.
    fn refine_arguments(&mut self, formula: &Formula, measure: &Measure) -> Result<()> {
        let key = formula.identity();
        let all = self.all_states();
        let drifting = self.measurements[&key].drifting.clone();
        let open: Vec<Vec<Point>> = (self.measurements[&key].arguments.iter())
            .map(|truths| those(&all, truths, |truth| !truth.is_settled()))
            .collect();
        if drifting.is_empty() && open.iter().all(Vec::is_empty) {
            return Ok(());
        }
        for (argument, states) in measure.arguments().iter().zip(&open) {
            self.refine(argument, states)?;
        }
        if let Measure::Reward(_, Accumulation::Total(average)) = measure {
            self.pin(average, &drifting, |_| Some(Real::ZERO))?;
            self.refine(average, &drifting)?;
        }
        let arguments = self.argument_truths(measure.arguments())?;
        if arguments != self.measurements[&key].arguments || !drifting.is_empty() {
            let starts = self.measurements[&key].starts.clone();
            let mut measurement = self.build(formula, measure, &starts, arguments)?;
            measurement.earlier = self.measurements.remove(&key).map(Box::new);
            self.measurements.insert(key, measurement);
        }
        Ok(())
    }
}

/// Whether `value` may be the one that gives `best`, the minimum or the maximum of several.
pub fn may_be_extreme(operator: Operator, value: &Value, best: &Value) -> bool {
    let loses = if operator == Operator::Min { Relation::Greater } else { Relation::Less };
    !value.is_surely(loses, best)
}

/// The multiple of 1/2 that is nearest to the lower end of the value, unless it is huge.
fn nearest_half(value: &Value) -> Option<Real> {
    let twice = (value.range(64)?.bounds.low * 2u8).round();
    if twice.get_exp().is_some_and(|exponent| exponent >= 62) {
        return None;
    }
    Real::from(twice.to_integer()?.to_i64()?).div(&2.into()).ok()
}
