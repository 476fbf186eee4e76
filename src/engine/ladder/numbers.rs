//! The value of a numeric formula by what is known so far.

use smallvec::SmallVec;

use super::evaluate::{Branch, Evaluator, Point};
use super::value::Value;
use crate::basics::error::Result;
use crate::basics::number::Table;
use crate::front::logic::formula::{Aggregate, Formula, Kind};
use crate::front::logic::truth::Truth;
use crate::front::model::expr::Operator;

impl Evaluator<'_> {
    pub fn value(&mut self, formula: &Formula, point: Point) -> Result<Value> {
        Ok(self.values(formula, &[point])?.pop().unwrap_or(Value::Unsure))
    }

    pub fn values(&mut self, formula: &Formula, points: &[Point]) -> Result<Vec<Value>> {
        self.map_values(formula, points, |value| value)
    }

    /// Passes each value through `use_value`, so that those of an operator are never all held at once.
    pub fn map_values<T>(
        &mut self,
        formula: &Formula,
        points: &[Point],
        use_value: impl Fn(Value) -> T,
    ) -> Result<Vec<T>> {
        let computed = match formula.kind() {
            _ if points.is_empty() => return Ok(Vec::new()),
            Kind::Measure(measure) => {
                self.prepare(formula, measure, points).map(|()| Vec::new())?
            }
            _ => self.compute_values(formula, points)?,
        };
        let (measurement, mut computed) =
            (self.measurements.get(&formula.identity()), computed.into_iter());
        let value = |point: &Point| match (
            self.ties.values.get(&(formula.identity(), *point)),
            computed.next(),
            measurement,
        ) {
            (Some(value), ..) => value.clone(),
            (_, None, Some(measurement)) => measurement.value(&self.mix(measurement, *point)),
            (_, value, _) => value.unwrap_or(Value::Unsure),
        };
        Ok(points.iter().map(value).map(use_value).collect())
    }

    fn compute_values(&mut self, formula: &Formula, points: &[Point]) -> Result<Vec<Value>> {
        match formula.kind() {
            Kind::State(expr) => {
                let (mut table, mut evaluate) =
                    (Table::default(), self.setting.chain.evaluator(expr));
                let value = |point: &Point| {
                    let indices = self
                        .support(*point)
                        .iter()
                        .map(|(state, _)| evaluate(*state, &mut table))
                        .collect::<Result<SmallVec<[u32; 1]>>>()?;
                    if indices.iter().any(|index| *index != indices[0]) {
                        return Err(formula.span().error("outside `P`, `S` and `R`, a number must be the same in all states of the initial distribution"));
                    }
                    Ok(Value::Exact(table.get(indices[0]).clone()))
                };
                points.iter().map(value).collect()
            }
            Kind::Apply(Operator::Cases, operands) => {
                let mut results: Vec<Option<Value>> = vec![None; points.len()];
                self.branches(Operator::Cases, operands, points, |evaluator, branch, taken| {
                    let values = match branch {
                        Branch::Formula(formula) => evaluator.values(
                            formula,
                            &taken.iter().map(|index| points[*index]).collect::<Vec<_>>(),
                        )?,
                        Branch::Condition(_) => return Ok(()),
                        Branch::Fixed(_) => vec![Value::Undefined; taken.len()],
                    };
                    for (index, value) in taken.iter().zip(values) {
                        results[*index] = Some(
                            results[*index]
                                .as_ref()
                                .map_or_else(|| value.clone(), |other| other.either(&value)),
                        );
                    }
                    Ok(())
                })?;
                Ok(results.into_iter().map(|value| value.unwrap_or(Value::Unsure)).collect())
            }
            Kind::Apply(operator, operands) => {
                let mut columns = operands
                    .iter()
                    .map(|operand| self.values(operand, points).map(Vec::into_iter))
                    .collect::<Result<Vec<_>>>()?;
                let first = columns.remove(0);
                Ok(first
                    .map(|first| {
                        Value::apply(
                            *operator,
                            first,
                            columns.iter_mut().filter_map(Iterator::next),
                        )
                    })
                    .collect())
            }
            Kind::Filter { aggregate, operand, states } => {
                let value = match self.filtered(formula, *aggregate, states)? {
                    Ok(states) => self.aggregate(*aggregate, operand, &states)?,
                    Err(Truth::UNDEFINED) => Value::Undefined,
                    Err(_) => Value::Unsure,
                };
                Ok(vec![value; points.len()])
            }
            _ => Err(formula.span().error("expected a number")),
        }
    }

    fn aggregate(
        &mut self,
        aggregate: Aggregate,
        operand: &Formula,
        states: &[Point],
    ) -> Result<Value> {
        let count = |truth| match truth {
            Truth::TRUE => Value::ONE,
            Truth::FALSE => Value::ZERO,
            Truth::OPEN => Value::ZERO.either(&Value::ONE),
            Truth::UNDEFINED => Value::Undefined,
            _ => Value::Unsure,
        };
        let values = if operand.is_boolean() {
            self.truths(operand, states)?.into_iter().map(count).collect()
        } else {
            self.values(operand, states)?
        };
        let operator = match aggregate {
            Aggregate::Min => Operator::Min,
            Aggregate::Max => Operator::Max,
            _ => Operator::Add,
        };
        let total = values
            .into_iter()
            .reduce(|total, value| total.binary(operator, &value))
            .unwrap_or(Value::ZERO);
        let share = Value::Exact((states.len() as i64).into()).unary(Operator::Reciprocal);
        Ok(if aggregate == Aggregate::Average {
            total.binary(Operator::Multiply, &share)
        } else {
            total
        })
    }
}
