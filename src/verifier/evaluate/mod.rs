//! The meaning of a formula, from the inside out, given enclosures of plans and proofs of
//! identities. This file has the comparisons; `truths.rs` and `numbers.rs` have the operators.

mod numbers;
mod truths;

use std::cmp::Ordering::{self, Equal, Greater, Less};

use hashbrown::HashMap;

use super::exact::Goal;
use super::rule::Checked;
use super::term::{Operation, Term};
use super::value::{Arithmetic, Value};
use super::{Oracle, Problem};
use crate::basics::budget::Stop;
use crate::basics::limits;
use crate::basics::number::Real;
use crate::front::logic::formula::Formula;
use crate::front::logic::truth::Truth;
use crate::front::model::expr::Relation;

pub use truths::Selection;

/// A state, or [`MIXED`]. Lists of points are sorted.
pub type Point = u32;
/// The initial distribution.
pub const MIXED: Point = u32::MAX;

pub struct Evaluator<'a> {
    pub problem: Problem<'a>,
    pub oracle: &'a mut dyn Oracle,
    pub arithmetic: Arithmetic,
    /// Whether no comparison has been left open.
    pub has_settled_all: bool,
    /// A formula that is used twice is evaluated once.
    known_truths: HashMap<(usize, Vec<Point>), Vec<Truth>>,
    known_values: HashMap<(usize, Vec<Point>), Vec<Value>>,
}

impl<'a> Evaluator<'a> {
    pub fn new(problem: Problem<'a>, oracle: &'a mut dyn Oracle, precision: u64) -> Evaluator<'a> {
        Evaluator {
            problem,
            oracle,
            arithmetic: Arithmetic(precision),
            has_settled_all: true,
            known_truths: HashMap::new(),
            known_values: HashMap::new(),
        }
    }

    /// The states of a point, with their weights.
    pub fn support(&self, point: Point) -> impl Iterator<Item = (u32, Real)> + use<'a> {
        let mixed = if point == MIXED { self.problem.distribution } else { &[] };
        mixed.iter().cloned().chain((point != MIXED).then_some((point, Real::ONE)))
    }

    pub fn compare(&mut self, x: &mut Value, relation: Relation, y: &Value) -> Checked<Truth> {
        self.compare_for(None, x, relation, y)
    }

    /// Evaluates `x relation y`. Where the enclosures leave it open, an identity may show the two
    /// equal, and then `x` becomes `y` if that is exact. `tie` is as for [`Oracle::proves`].
    pub fn compare_for(
        &mut self,
        tie: Option<Goal>,
        x: &mut Value,
        relation: Relation,
        y: &Value,
    ) -> Checked<Truth> {
        let truth = self.arithmetic.compare(x, relation, y);
        if truth != Truth::OPEN || !self.meets(&x.term().minus(&y.term()), tie)? {
            self.has_settled_all &= truth.is_settled();
            return Ok(truth);
        }
        if let Value::Exact(_) = y {
            *x = y.clone();
        }
        Ok(Truth::of(relation.holds(Equal)))
    }

    /// As [`Oracle::proves`], for any term.
    pub fn meets(&mut self, term: &Term, claimed: Option<Goal>) -> Checked<bool> {
        match self.resolved(term, &mut 0)? {
            Some(term) => self.oracle.proves(&term, claimed),
            None => Ok(false),
        }
    }

    /// The term in fractions, starts and arithmetic alone, if it has such a form. Shared parts are
    /// written out, and `size` counts them.
    fn resolved(&mut self, term: &Term, size: &mut u64) -> Checked<Option<Term>> {
        self.problem.budget.check()?;
        *size += 1;
        limits::EXPANSION
            .admit(*size)
            .map_err(|refusal| Stop::unable(format!("an exact value is {refusal}")))?;
        match term {
            Term::Number(number) if number.rational().is_none() => Ok(None),
            Term::Number(_) | Term::Start(..) => Ok(Some(term.clone())),
            Term::Apply(operation, sides) => {
                let x = self.resolved(&sides[0], size)?;
                let y = self.resolved(&sides[1], size)?;
                let (Some(x), Some(y)) = (x, y) else { return Ok(None) };
                if *operation == Operation::Either {
                    let are_equal = self.oracle.proves(&x.minus(&y), None)?;
                    return Ok(are_equal.then_some(x));
                }
                Ok(Some(Term::apply(*operation, &x, &y)))
            }
            Term::Opaque => Ok(None),
        }
    }

    /// Makes the value exact, if it is proved to be this number.
    pub fn try_tie(&mut self, value: &mut Value, number: Real) -> Checked<()> {
        self.compare(value, Relation::Equal, &Value::Exact(number))?;
        Ok(())
    }

    pub fn sign(&mut self, mut value: Value) -> Checked<Option<Ordering>> {
        self.try_tie(&mut value, Real::ZERO)?;
        for (relation, sign) in
            [(Relation::Less, Less), (Relation::Equal, Equal), (Relation::Greater, Greater)]
        {
            if self.arithmetic.surely(&value, relation, &Value::ZERO) {
                return Ok(Some(sign));
            }
        }
        Ok(None)
    }

    pub fn within(&mut self, value: &mut Value, bounds: &[(Relation, Real)]) -> Checked<Truth> {
        let mut truth = Truth::TRUE;
        for (relation, bound) in bounds {
            truth = truth.both(self.compare(value, *relation, &Value::Exact(bound.clone()))?);
        }
        Ok(truth)
    }

    pub fn everywhere(&mut self, formula: &Formula) -> Checked<Vec<Truth>> {
        self.truths(formula, &Vec::from_iter(self.problem.chain.states()))
    }

    /// The truths of each formula in all states.
    pub fn each_everywhere(&mut self, formulas: &[Formula]) -> Checked<Vec<Vec<Truth>>> {
        formulas.iter().map(|formula| self.everywhere(formula)).collect()
    }

    pub fn truths(&mut self, formula: &Formula, points: &[Point]) -> Checked<Vec<Truth>> {
        if points.is_empty() {
            return Ok(Vec::new());
        }
        let key = (formula.identity(), points.to_vec());
        if let Some(known) = self.known_truths.get(&key) {
            return Ok(known.clone());
        }
        self.problem.budget.check()?;
        let truths = self.compute_truths(formula, points)?;
        self.known_truths.insert(key, truths.clone());
        Ok(truths)
    }

    pub fn values(&mut self, formula: &Formula, points: &[Point]) -> Checked<Vec<Value>> {
        let key = (formula.identity(), points.to_vec());
        if let Some(known) = self.known_values.get(&key) {
            return Ok(known.clone());
        }
        let values = self.compute_values(formula, points)?;
        self.known_values.insert(key, values.clone());
        Ok(values)
    }
}
