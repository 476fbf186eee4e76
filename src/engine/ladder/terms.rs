//! Describes the value of a formula for the exact engine.

use std::sync::Arc;

use super::evaluate::{Branch, Evaluator, Point};
use super::recipe::rational_term;
use super::value::Value;
use crate::basics::budget::Stop;
use crate::basics::error::Result;
use crate::basics::number::{Rational, Real};
use crate::engine::exact::Term;
use crate::front::logic::formula::{Aggregate, Formula, Kind};
use crate::front::logic::truth::Truth;
use crate::front::model::expr::{Operator, Relation};

/// An exact description of a value; `None` if more must be settled first.
type Described = Result<Option<Term>>;

pub fn difference(left: Term, right: Term) -> Term {
    Term::Sum(vec![left, Term::Negation(Box::new(right))])
}

impl Evaluator<'_> {
    /// Whether the two are exactly equal.
    pub fn same(&mut self, left: Term, right: Term) -> Result<bool> {
        match (&left, &right) {
            (Term::Value(a, i), Term::Value(b, j))
                if Arc::ptr_eq(a, b) && a.starts[*i] == a.starts[*j] =>
            {
                Ok(true)
            }
            _ => Ok(self.ties.solver.is_zero(&difference(left, right), &self.budget)?),
        }
    }

    /// Describes a finite value for the exact engine.
    pub fn term(&mut self, formula: &Formula, point: Point) -> Described {
        match self.value(formula, point)? {
            Value::Exact(number) => return Ok(Some(rational_term(&number)?)),
            Value::Range(_) => {}
            _ => return Ok(None),
        }
        match formula.kind() {
            Kind::Measure(_) => {
                let measurement = &self.measurements[&formula.identity()];
                Ok(measurement.term(&self.mix(measurement, point))?)
            }
            Kind::Apply(Operator::Cases, operands) => {
                let mut outcomes = Vec::new();
                self.branches(Operator::Cases, operands, &[point], |_, branch, taken| {
                    if let (Branch::Formula(outcome), [_]) = (branch, taken) {
                        outcomes.push(outcome.clone());
                    }
                    Ok(())
                })?;
                if let [only] = &outcomes[..] { self.term(only, point) } else { Ok(None) }
            }
            Kind::Apply(operator @ (Operator::Min | Operator::Max), operands) => {
                let (best, loses) = (
                    self.value(formula, point)?,
                    if *operator == Operator::Min { Relation::Greater } else { Relation::Less },
                );
                let mut contenders = Vec::new();
                for operand in operands {
                    contenders.extend(
                        (self.value(operand, point)?.compare(loses, &best) != Truth::TRUE)
                            .then_some((operand, point)),
                    );
                }
                self.common_term(contenders)
            }
            Kind::Apply(operator, operands) => self.arithmetic_term(*operator, operands, point),
            Kind::Filter { aggregate, operand, states } if *aggregate != Aggregate::Count => {
                let Ok(states) = self.filtered(formula, *aggregate, states)? else {
                    return Ok(None);
                };
                let each = self
                    .contenders(*aggregate, operand, states)?
                    .into_iter()
                    .map(|state| (operand, state));
                if matches!(aggregate, Aggregate::Min | Aggregate::Max) {
                    return self.common_term(each.collect());
                }
                let share = Term::Rational(Rational::new(
                    1.into(),
                    if *aggregate == Aggregate::Average { each.len() } else { 1 }.into(),
                ));
                Ok(self.terms(each)?.map(|terms| Term::Product(vec![share, Term::Sum(terms)])))
            }
            _ => Ok(None),
        }
    }

    fn terms<'f>(
        &mut self,
        values: impl IntoIterator<Item = (&'f Formula, Point)>,
    ) -> Result<Option<Vec<Term>>> {
        values.into_iter().map(|(formula, point)| self.term(formula, point)).collect()
    }

    /// The term of several values, if they are all equal.
    pub fn common_term(&mut self, values: Vec<(&Formula, Point)>) -> Described {
        let Some((first, others)) =
            self.terms(values)?.and_then(|mut terms| Some((terms.pop()?, terms)))
        else {
            return Ok(None);
        };
        for other in others {
            if !self.same(first.clone(), other)? {
                return Ok(None);
            }
        }
        Ok(Some(first))
    }

    /// The value is a range, so a divisor has been shown not to be 0.
    fn arithmetic_term(
        &mut self,
        operator: Operator,
        operands: &[Formula],
        point: Point,
    ) -> Described {
        const MOST_FACTORS: u64 = 64;
        let Some(mut terms) = self.terms(operands.iter().map(|operand| (operand, point)))? else {
            return Ok(None);
        };
        let reciprocal = |term| {
            Term::Quotient(
                Box::new(Term::Rational(Rational::from_integer(1.into()))),
                Box::new(term),
            )
        };
        let power = if let [_, Term::Rational(power)] = &terms[..] {
            Real::from(power.clone()).integer()
        } else {
            None
        };
        Ok(Some(match (operator, power) {
            (Operator::Add, _) => Term::Sum(terms),
            (Operator::Multiply, _) => Term::Product(terms),
            (Operator::Negate, _) => Term::Negation(Box::new(terms.remove(0))),
            (Operator::Reciprocal, _) => reciprocal(terms.remove(0)),
            (Operator::Power, Some(power)) if power.unsigned_abs() <= MOST_FACTORS => {
                let product = Term::Product(vec![terms.remove(0); power.unsigned_abs() as usize]);
                if power < 0 { reciprocal(product) } else { product }
            }
            (Operator::Power | Operator::Log, _) => {
                return Err(Stop::unable(
                    "a root or logarithm of a computed value has no exact form here",
                )
                .into());
            }
            _ => return Ok(None),
        }))
    }
}
