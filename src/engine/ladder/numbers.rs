//! The value of a numeric formula by what is known so far.

use super::evaluate::{Branch, Evaluator, Filtered, Point, pick};
use super::value::Value;
use crate::basics::error::Result;
use crate::basics::number::Table;
use crate::front::logic::formula::{Aggregate, Formula, Kind};
use crate::front::logic::truth::Truth;
use crate::front::model::Expr;
use crate::front::model::expr::Operator;

impl Evaluator<'_> {
    pub fn value(&mut self, formula: &Formula, point: Point) -> Result<Value> {
        Ok(self.values(formula, &[point])?.pop().unwrap_or(Value::Unsure))
    }

    pub fn values(&mut self, formula: &Formula, points: &[Point]) -> Result<Vec<Value>> {
        self.map_values(formula, points, |value| value)
    }

    /// Passes each value through `use_value`, so that those of an operator are never all held at
    /// once. What the exact engine has found takes the place of an enclosure.
    pub fn map_values<T>(
        &mut self,
        formula: &Formula,
        points: &[Point],
        use_value: impl Fn(Value) -> T,
    ) -> Result<Vec<T>> {
        if points.is_empty() {
            return Ok(Vec::new());
        }
        if let Kind::Measure(measure) = formula.kind() {
            self.prepare(formula, measure, points)?;
            let measurement = &self.measurements[&formula.identity()];
            let value = |point: &Point| {
                let found = self.ties.value(formula, *point);
                found.unwrap_or_else(|| measurement.value(&self.mix(measurement, *point)))
            };
            return Ok(points.iter().map(value).map(use_value).collect());
        }
        let computed = points.iter().zip(self.compute_values(formula, points)?);
        let values = computed.map(|(point, own)| self.ties.value(formula, *point).unwrap_or(own));
        Ok(values.map(use_value).collect())
    }

    fn compute_values(&mut self, formula: &Formula, points: &[Point]) -> Result<Vec<Value>> {
        match formula.kind() {
            Kind::State(expr) => self.state_values(formula, expr, points),
            Kind::Apply(Operator::Cases, operands) => self.case_values(operands, points),
            Kind::Apply(operator, operands) => self.arithmetic_values(*operator, operands, points),
            Kind::Filter { aggregate, operand, states } => {
                let value = match self.filtered(formula, *aggregate, states)? {
                    Filtered::States(states) => self.aggregate(*aggregate, operand, &states)?,
                    Filtered::Undefined => Value::Undefined,
                    Filtered::Open => Value::Unsure,
                };
                Ok(vec![value; points.len()])
            }
            _ => Err(formula.span().error("expected a number")),
        }
    }

    fn state_values(&self, formula: &Formula, expr: &Expr, points: &[Point]) -> Result<Vec<Value>> {
        let mut table = Table::default();
        let mut evaluate = self.setting.chain.evaluator(expr);
        let mut values = Vec::with_capacity(points.len());
        for point in points {
            let support = self.support(*point);
            let first = evaluate(support[0].0, &mut table)?;
            for (state, _) in &support[1..] {
                if evaluate(*state, &mut table)? != first {
                    return Err(formula.span().error(
                        "outside `P`, `S` and `R`, a number must be the same in all states \
                         of the initial distribution",
                    ));
                }
            }
            values.push(Value::Exact(table.get(first).clone()));
        }
        Ok(values)
    }

    /// `?`: the value is that of one of the branches that may be taken.
    fn case_values(&mut self, operands: &[Formula], points: &[Point]) -> Result<Vec<Value>> {
        let mut results: Vec<Option<Value>> = vec![None; points.len()];
        self.branches(Operator::Cases, operands, points, |evaluator, branch, taken| {
            let values = match branch {
                Branch::Condition(_) => return Ok(()),
                Branch::Formula(formula) => evaluator.values(formula, &pick(points, taken))?,
                Branch::Fixed(_) => vec![Value::Undefined; taken.len()],
            };
            for (index, value) in taken.iter().zip(values) {
                results[*index] = Some(match &results[*index] {
                    Some(other) => other.either(&value),
                    None => value,
                });
            }
            Ok(())
        })?;
        Ok(results.into_iter().map(|value| value.unwrap_or(Value::Unsure)).collect())
    }

    /// An operator on one operand, or on several from the left.
    fn arithmetic_values(
        &mut self,
        operator: Operator,
        operands: &[Formula],
        points: &[Point],
    ) -> Result<Vec<Value>> {
        let mut results = self.values(&operands[0], points)?;
        if operands.len() == 1 {
            return Ok(results.into_iter().map(|value| value.unary(operator)).collect());
        }
        for operand in &operands[1..] {
            for (result, value) in results.iter_mut().zip(self.values(operand, points)?) {
                *result = result.binary(operator, &value);
            }
        }
        Ok(results)
    }

    fn aggregate(
        &mut self,
        aggregate: Aggregate,
        operand: &Formula,
        states: &[Point],
    ) -> Result<Value> {
        let values = if operand.is_boolean() {
            self.truths(operand, states)?.into_iter().map(indicator).collect()
        } else {
            self.values(operand, states)?
        };
        let operator = match aggregate {
            Aggregate::Min => Operator::Min,
            Aggregate::Max => Operator::Max,
            _ => Operator::Add,
        };
        let total = values.into_iter().reduce(|total, value| total.binary(operator, &value));
        let total = total.unwrap_or(Value::ZERO);
        if aggregate != Aggregate::Average {
            return Ok(total);
        }
        let count = Value::Exact((states.len() as i64).into());
        Ok(total.binary(Operator::Multiply, &count.unary(Operator::Reciprocal)))
    }
}

/// 1 for true and 0 for false.
fn indicator(truth: Truth) -> Value {
    match truth {
        Truth::TRUE => Value::ONE,
        Truth::FALSE => Value::ZERO,
        Truth::OPEN => Value::ZERO.either(&Value::ONE),
        Truth::UNDEFINED => Value::Undefined,
        _ => Value::Unsure,
    }
}
