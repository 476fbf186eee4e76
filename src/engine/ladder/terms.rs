//! Describes the value of a formula for the exact engine.

use std::sync::Arc;

use super::evaluate::{Branch, Evaluator, Filtered, Point};
use super::recipe::rational_term;
use super::refine::may_be_extreme;
use super::value::Value;
use crate::basics::budget::Stop;
use crate::basics::error::Result;
use crate::basics::number::{Rational, Real};
use crate::engine::exact::{ExactValue, Term};
use crate::front::logic::formula::{Aggregate, Formula, Kind};
use crate::front::model::expr::Operator;

/// A whole power is written out as a product of at most so many factors.
const MOST_FACTORS: u64 = 64;

/// An exact description of a value; `None` if more must be settled first.
type Described = Result<Option<Term>>;

pub fn difference(left: Term, right: Term) -> Term {
    Term::Sum(vec![left, Term::Negation(Box::new(right))])
}

/// `hit / (hit + miss)`.
pub fn share(hit: Term, miss: Term) -> Term {
    Term::Quotient(Box::new(hit.clone()), Box::new(Term::Sum(vec![hit, miss])))
}

fn reciprocal(term: Term) -> Term {
    let one = Term::Rational(Rational::from_integer(1.into()));
    Term::Quotient(Box::new(one), Box::new(term))
}

impl Evaluator<'_> {
    /// Whether the two are exactly equal.
    pub fn same(&mut self, left: Term, right: Term) -> Result<bool> {
        if let (Term::Value(a, i), Term::Value(b, j)) = (&left, &right)
            && Arc::ptr_eq(a, b)
            && a.starts[*i] == a.starts[*j]
        {
            return Ok(true);
        }
        Ok(self.ties.solver.is_zero(&difference(left, right), &self.budget)?)
    }

    pub fn closed_form(&mut self, term: &Term) -> Result<ExactValue> {
        Ok(self.ties.solver.value(term, &self.budget)?)
    }

    /// Describes a finite value for the exact engine.
    pub fn term(&mut self, formula: &Formula, point: Point) -> Described {
        let value = self.value(formula, point)?;
        match &value {
            Value::Exact(number) => return Ok(Some(rational_term(number)?)),
            Value::Range(_) => {}
            _ => return Ok(None),
        }
        match formula.kind() {
            Kind::Measure(_) => {
                let measurement = &self.measurements[&formula.identity()];
                Ok(measurement.term(&self.mix(measurement, point))?)
            }
            Kind::Apply(Operator::Cases, operands) => self.case_term(operands, point),
            Kind::Apply(operator @ (Operator::Min | Operator::Max), operands) => {
                let mut contenders = Vec::new();
                for operand in operands {
                    if may_be_extreme(*operator, &self.value(operand, point)?, &value) {
                        contenders.push((operand, point));
                    }
                }
                self.common_term(contenders)
            }
            Kind::Apply(operator, operands) => self.arithmetic_term(*operator, operands, point),
            Kind::Filter { aggregate, operand, states } if *aggregate != Aggregate::Count => {
                match self.filtered(formula, *aggregate, states)? {
                    Filtered::States(states) => self.filter_term(*aggregate, operand, states),
                    Filtered::Undefined | Filtered::Open => Ok(None),
                }
            }
            _ => Ok(None),
        }
    }

    /// The term of several values, if they are all equal.
    pub fn common_term(&mut self, values: Vec<(&Formula, Point)>) -> Described {
        let Some(mut terms) = self.terms(values)? else { return Ok(None) };
        let Some(common) = terms.pop() else { return Ok(None) };
        for other in terms {
            if !self.same(common.clone(), other)? {
                return Ok(None);
            }
        }
        Ok(Some(common))
    }

    fn terms<'f>(
        &mut self,
        values: impl IntoIterator<Item = (&'f Formula, Point)>,
    ) -> Result<Option<Vec<Term>>> {
        values.into_iter().map(|(formula, point)| self.term(formula, point)).collect()
    }

    /// `?` has a term once only one of its branches may be taken.
    fn case_term(&mut self, operands: &[Formula], point: Point) -> Described {
        let mut possible = Vec::new();
        self.branches(Operator::Cases, operands, &[point], |_, branch, taken| {
            if let Branch::Formula(result) = branch
                && !taken.is_empty()
            {
                possible.push(result.clone());
            }
            Ok(())
        })?;
        match &possible[..] {
            [only] => self.term(only, point),
            _ => Ok(None),
        }
    }

    fn filter_term(
        &mut self,
        aggregate: Aggregate,
        operand: &Formula,
        states: Vec<Point>,
    ) -> Described {
        let states = self.contenders(aggregate, operand, states)?;
        let values = states.iter().map(|state| (operand, *state));
        let divisor = match aggregate {
            Aggregate::Min | Aggregate::Max => return self.common_term(values.collect()),
            Aggregate::Average => states.len(),
            _ => 1,
        };
        let factor = Term::Rational(Rational::new(1.into(), divisor.into()));
        Ok(self.terms(values)?.map(|terms| Term::Product(vec![factor, Term::Sum(terms)])))
    }

    /// The value is a range, so a divisor has been shown not to be 0.
    fn arithmetic_term(
        &mut self,
        operator: Operator,
        operands: &[Formula],
        point: Point,
    ) -> Described {
        let Some(mut terms) = self.terms(operands.iter().map(|operand| (operand, point)))? else {
            return Ok(None);
        };
        let whole_power = match &terms[..] {
            [_, Term::Rational(power)] => Real::from(power.clone()).integer(),
            _ => None,
        };
        Ok(Some(match (operator, whole_power) {
            (Operator::Add, _) => Term::Sum(terms),
            (Operator::Multiply, _) => Term::Product(terms),
            (Operator::Negate, _) => Term::Negation(Box::new(terms.remove(0))),
            (Operator::Reciprocal, _) => reciprocal(terms.remove(0)),
            (Operator::Power, Some(power)) if power.unsigned_abs() <= MOST_FACTORS => {
                let product = Term::Product(vec![terms.remove(0); power.unsigned_abs() as usize]);
                if power < 0 { reciprocal(product) } else { product }
            }
            (Operator::Power | Operator::Log, _) => {
                let reason = "a root or logarithm of a computed value has no exact form here";
                return Err(Stop::unable(reason).into());
            }
            _ => return Ok(None),
        }))
    }
}
