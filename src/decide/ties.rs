//! Asks the exact engine whether values are equal, once enclosures have failed to part them.

use std::sync::Arc;
use std::time::{Duration, Instant};

use hashbrown::HashSet;

use super::evaluate::{Branch, Evaluator, Point};
use super::recipe::rational_term;
use super::value::Value;
use crate::budget::Stop;
use crate::engine::exact::{Solver, Term};
use crate::error::Result;
use crate::logic::formula::{Aggregate, Formula, Kind};
use crate::logic::truth::Truth;
use crate::model::expr::{Operator, Relation};
use crate::number::{Rational, Real};

/// Enclosures get this many rounds first: doubles, and one wider arithmetic.
const ROUNDS_BEFORE: u32 = 2;
/// Where the exact engine cannot help, doubling the precision is given up after this many rounds.
const ROUNDS_WITHOUT_EXACT: u32 = 10;
/// The least time that the exact engine is given before more precision gets a turn.
const LEAST_TURN: Duration = Duration::from_secs(4);

pub struct Ties {
    pub solver: Solver,
    /// The questions that need no asking again: a formula, a point, and the number if it was compared with one.
    asked: HashSet<(usize, Point, Option<Real>)>,
    /// Why the exact engine could not answer.
    pub obstacle: Option<String>,
    /// Whether it found a tie.
    pub found: bool,
    started: Instant,
    /// The last round in which it used up its turn.
    tired: Option<u32>,
}

impl Default for Ties {
    fn default() -> Ties {
        Ties {
            solver: Solver::default(),
            asked: HashSet::new(),
            obstacle: None,
            found: false,
            started: Instant::now(),
            tired: None,
        }
    }
}

/// An exact description of a value; `None` if more must be settled first.
type Described = Result<Option<Term>>;

impl Evaluator<'_> {
    /// Whether more rounds are pointless, as the enclosures are very narrow and a tie cannot be tested.
    pub fn is_hopeless(&self) -> bool {
        self.ties.obstacle.is_some() && self.round > ROUNDS_WITHOUT_EXACT
    }

    /// Tests, at each point, whether the formula equals the `candidate` for its value there.
    pub fn pin(
        &mut self,
        formula: &Formula,
        points: &[Point],
        candidate: impl Fn(&Value) -> Option<Real>,
    ) -> Result<()> {
        if self.round <= ROUNDS_BEFORE {
            return Ok(());
        }
        for (point, value) in points.iter().zip(self.values(formula, points)?) {
            let Some(number) = candidate(&value)
                .filter(|number| value.compare(Relation::Equal, &Value::Exact(number.clone())) == Truth::OPEN)
            else {
                continue;
            };
            let sides = |evaluator: &mut Self| Ok(evaluator.term(formula, *point)?.zip(Some(rational_term(&number)?)));
            if self.are_equal(formula, (*point, Some(number.clone())), sides)? {
                self.pinned.insert((formula.identity(), *point), number);
            }
        }
        Ok(())
    }

    /// Tests, at each point, whether the two sides of a comparison are equal.
    pub fn tie(&mut self, comparison: &Formula, sides: &[Formula], points: &[Point]) -> Result<()> {
        for point in if self.round > ROUNDS_BEFORE { points } else { &[] } {
            let terms =
                |evaluator: &mut Self| Ok(evaluator.term(&sides[0], *point)?.zip(evaluator.term(&sides[1], *point)?));
            if self.are_equal(comparison, (*point, None), terms)? {
                self.tied.insert((comparison.identity(), *point));
            }
        }
        Ok(())
    }

    /// True only for a proved tie. The exact engine gets a turn in proportion to the work so far.
    fn are_equal(
        &mut self,
        formula: &Formula,
        (point, number): (Point, Option<Real>),
        sides: impl FnOnce(&mut Self) -> Result<Option<(Term, Term)>>,
    ) -> Result<bool> {
        let question = (formula.identity(), point, number);
        if self.ties.asked.contains(&question) || self.ties.tired == Some(self.round) {
            return Ok(false);
        }
        let whole = self.budget.clone();
        self.budget = whole.within(LEAST_TURN.max(4 * self.ties.started.elapsed()));
        let answer = sides(self).and_then(|sides| sides.map(|(left, right)| self.same(left, right)).transpose());
        self.budget = whole;
        self.budget.check()?;
        let outcome = match answer.map_err(|error| error.into_stop()) {
            Ok(None) => return Ok(false),
            Ok(Some(true)) => "a tie".into(),
            Ok(Some(false)) => "no tie".into(),
            Err(Ok(Stop::Unable(reason) | Stop::OutOfMemory(reason))) => self.ties.obstacle.insert(reason).clone(),
            Err(Ok(_)) => {
                self.ties.tired = Some(self.round);
                self.note(formula, "the exact test is slow, so more precision gets a turn");
                return Ok(false);
            }
            Err(Err(error)) => return Err(error),
        };
        self.ties.asked.insert(question);
        let explanation = self.ties.solver.take_explanation();
        if self.ties.asked.len() <= 5 {
            self.note(formula, &format!("exact test: {outcome}"));
            self.log.extend(explanation.into_iter().map(|line| format!("  {line}")));
        }
        let is_tie = outcome == "a tie";
        self.ties.found |= is_tie;
        self.progressed |= is_tie;
        Ok(is_tie)
    }

    fn same(&mut self, left: Term, right: Term) -> Result<bool> {
        match (&left, &right) {
            (Term::Value(a, i), Term::Value(b, j)) if Arc::ptr_eq(a, b) && a.starts[*i] == a.starts[*j] => Ok(true),
            _ => Ok(self.ties.solver.is_zero(&Term::Sum(vec![left, Term::Negation(Box::new(right))]), &self.budget)?),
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
                        (self.value(operand, point)?.compare(loses, &best) != Truth::TRUE).then_some((operand, point)),
                    );
                }
                self.common_term(contenders)
            }
            Kind::Apply(operator, operands) => self.arithmetic_term(*operator, operands, point),
            Kind::Filter { aggregate, operand, states } if *aggregate != Aggregate::Count => {
                let Ok(states) = self.filtered(formula, *aggregate, states)? else { return Ok(None) };
                let each = self.contenders(*aggregate, operand, states)?.into_iter().map(|state| (operand, state));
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

    fn terms<'f>(&mut self, values: impl IntoIterator<Item = (&'f Formula, Point)>) -> Result<Option<Vec<Term>>> {
        values.into_iter().map(|(formula, point)| self.term(formula, point)).collect()
    }

    /// The term of several values, if they are all equal.
    pub fn common_term(&mut self, values: Vec<(&Formula, Point)>) -> Described {
        let Some((first, others)) = self.terms(values)?.and_then(|mut terms| Some((terms.pop()?, terms))) else {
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
    fn arithmetic_term(&mut self, operator: Operator, operands: &[Formula], point: Point) -> Described {
        const MOST_FACTORS: u64 = 64;
        let Some(mut terms) = self.terms(operands.iter().map(|operand| (operand, point)))? else { return Ok(None) };
        let reciprocal =
            |term| Term::Quotient(Box::new(Term::Rational(Rational::from_integer(1.into()))), Box::new(term));
        let power =
            if let [_, Term::Rational(power)] = &terms[..] { Real::from(power.clone()).integer() } else { None };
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
                return Err(Stop::unable("a root or logarithm of a computed value has no exact form here").into());
            }
            _ => return Ok(None),
        }))
    }
}
