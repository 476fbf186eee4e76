//! The operators whose results are numbers.

use malachite::Rational;
use malachite::base::num::arithmetic::traits::Ceiling;

use super::truths::{Branch, Outcome, Selection, pick};
use super::{Evaluator, Point};
use crate::basics::number::Table;
use crate::front::logic::formula::{Aggregate, Formula, Kind};
use crate::front::logic::truth::Truth;
use crate::front::model::expr::{Expr, Operator};
use crate::verifier::number::{real, reserve};
use crate::verifier::range::End;
use crate::verifier::rule::Checked;
use crate::verifier::value::Value;

impl Evaluator<'_> {
    pub(super) fn compute_values(
        &mut self,
        formula: &Formula,
        points: &[Point],
    ) -> Checked<Vec<Value>> {
        self.problem.budget.check()?;
        reserve(points.len(), self.arithmetic.0)?;
        match formula.kind() {
            _ if points.is_empty() => Ok(Vec::new()),
            Kind::Measure(measure) => self.measure(formula, measure, points),
            Kind::State(expr) => self.state_values(expr, points),
            Kind::Apply(Operator::Cases, operands) => self.cases(operands, points),
            Kind::Apply(operator, operands) => {
                let columns = operands.iter().map(|operand| self.values(operand, points));
                let columns: Vec<Vec<Value>> = columns.collect::<Checked<_>>()?;
                let row = |at: usize| columns.iter().map(|column| column[at].clone()).collect();
                (0..points.len()).map(|at| self.apply(*operator, row(at))).collect()
            }
            Kind::Filter { aggregate, operand, states } => {
                let value = match self.select(*aggregate, states)? {
                    Selection::States(states) => self.aggregate(*aggregate, operand, &states)?,
                    Selection::Undefined => Value::Undefined,
                    Selection::Unsure => Value::Unsure,
                };
                Ok(vec![value; points.len()])
            }
            _ => Ok(vec![Value::Unsure; points.len()]),
        }
    }

    /// Under a distribution, an expression has a value only if all states with weight agree on it.
    fn state_values(&self, expr: &Expr, points: &[Point]) -> Checked<Vec<Value>> {
        let mut table = Table::default();
        let mut evaluate = self.problem.chain.evaluator(expr);
        let mut values = Vec::with_capacity(points.len());
        for point in points {
            let indices = self.support(*point).map(|(state, _)| evaluate(state, &mut table));
            let indices = indices.collect::<Result<Vec<_>, _>>()?;
            values.push(if indices.iter().all(|index| *index == indices[0]) {
                Value::Exact(table.get(indices[0]).clone())
            } else {
                Value::Unsure
            });
        }
        Ok(values)
    }

    /// At each point, the hull of the branches that it may take.
    fn cases(&mut self, operands: &[Formula], points: &[Point]) -> Checked<Vec<Value>> {
        let mut results: Vec<Option<Value>> = vec![None; points.len()];
        for Branch { outcome, taken } in self.branches(Operator::Cases, operands, points)? {
            let values = match outcome {
                Outcome::Of(operand) => self.values(operand, &pick(points, &taken))?,
                Outcome::Fixed(_) => vec![Value::Undefined; taken.len()],
            };
            for (at, value) in taken.into_iter().zip(values) {
                results[at] = Some(match &results[at] {
                    Some(other) => self.arithmetic.hull(other, &value),
                    None => value,
                });
            }
        }
        Ok(results.into_iter().map(|value| value.unwrap_or(Value::Unsure)).collect())
    }

    /// Operators jump at multiples of 1/2 only. No enclosure settles them there, so an identity may
    /// be given.
    fn apply(&mut self, operator: Operator, mut operands: Vec<Value>) -> Checked<Value> {
        use Operator::{Ceil, Floor, Log, Power, Reciprocal, Round};
        self.problem.budget.check()?;
        if matches!(operator, Ceil | Floor | Log | Power | Reciprocal | Round) {
            for operand in &mut operands {
                if let Value::Within(range, _) = operand
                    && let End::At(low, _) = &range.low
                {
                    let next_half = Rational::from((low << 1u8).ceiling()) >> 1u8;
                    self.try_tie(operand, real(&next_half))?;
                }
            }
        }
        Ok(self.arithmetic.apply(operator, &operands))
    }

    fn aggregate(
        &mut self,
        aggregate: Aggregate,
        operand: &Formula,
        states: &[Point],
    ) -> Checked<Value> {
        let arithmetic = self.arithmetic;
        let count = |truth| match truth {
            Truth::TRUE => Value::ONE,
            Truth::FALSE => Value::ZERO,
            Truth::OPEN => arithmetic.hull(&Value::ZERO, &Value::ONE),
            Truth::UNDEFINED => Value::Undefined,
            _ => Value::Unsure,
        };
        let values = if operand.is_boolean() {
            self.truths(operand, states)?.into_iter().map(count).collect()
        } else {
            self.compute_values(operand, states)?
        };
        Ok(match aggregate {
            Aggregate::Min => arithmetic.fold(Operator::Min, &values),
            Aggregate::Max => arithmetic.fold(Operator::Max, &values),
            Aggregate::Average => {
                let number = Value::Exact((states.len() as i64).into());
                arithmetic.over(&arithmetic.fold(Operator::Add, &values), &number)
            }
            _ => arithmetic.fold(Operator::Add, &values),
        })
    }
}
