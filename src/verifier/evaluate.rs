//! The meaning of a formula, from the inside out, given enclosures of plans and proofs of identities.

use std::cmp::Ordering::{self, Equal, Greater, Less};

use hashbrown::HashMap;
use malachite::Rational;
use malachite::base::num::arithmetic::traits::Ceiling;

use super::exact::Goal;
use super::number::{real, reserve};
use super::range::End;
use super::rule::Checked;
use super::term::{Operation, Term};
use super::value::{Arithmetic, Value};
use super::{Oracle, Problem};
use crate::basics::budget::Stop;
use crate::basics::limits;
use crate::basics::number::Real;
use crate::front::logic::branching;
use crate::front::logic::formula::{Aggregate, Formula, Kind};
use crate::front::logic::path::Path;
use crate::front::logic::truth::Truth;
use crate::front::model::expr::{Operator, Relation};

/// A state, or [`MIXED`]. Lists of points are sorted.
pub type Point = u32;
/// The initial distribution.
pub const MIXED: Point = u32::MAX;

pub struct Evaluator<'a> {
    pub problem: Problem<'a>,
    pub oracle: &'a mut dyn Oracle,
    pub arithmetic: Arithmetic,
    pub has_settled_all: bool,
    /// A formula that is used twice is evaluated once.
    known_truths: HashMap<(usize, Vec<Point>), Vec<Truth>>,
    known_values: HashMap<(usize, Vec<Point>), Vec<Value>>,
}

impl<'a> Evaluator<'a> {
    pub fn new(problem: Problem<'a>, oracle: &'a mut dyn Oracle, precision: u64) -> Evaluator<'a> {
        let (known_truths, known_values) = Default::default();
        Evaluator {
            problem,
            oracle,
            arithmetic: Arithmetic(precision),
            has_settled_all: true,
            known_truths,
            known_values,
        }
    }

    /// The states of a point, with their weights.
    pub fn support(&self, point: Point) -> impl Iterator<Item = (u32, Real)> + use<'a> {
        let mixed = if point == MIXED { self.problem.distribution } else { &[] };
        mixed.iter().cloned().chain((point != MIXED).then_some((point, Real::ONE)))
    }

    pub fn compare(&mut self, x: &mut Value, relation: Relation, y: &Value) -> Checked<Truth> {
        self.compare_for(Goal::TIE, x, relation, y)
    }

    /// Evaluates `x relation y`. Where the enclosures leave it open, an identity may show the two equal, and then
    /// `x` becomes `y` if that is exact.
    pub fn compare_for(
        &mut self,
        tie: Goal,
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

    /// Whether the term is proved to meet the goal.
    pub fn meets(&mut self, term: &Term, goal: Goal) -> Checked<bool> {
        self.resolved(term, &mut 0)?.map_or(Ok(false), |term| self.oracle.proves(&term, goal))
    }

    /// The term in fractions, starts and arithmetic alone, if it has such a form. Shared parts are written out, and
    /// `size` counts them.
    fn resolved(&mut self, term: &Term, size: &mut u64) -> Checked<Option<Term>> {
        self.problem.budget.check()?;
        *size += 1;
        limits::EXPANSION
            .admit(*size)
            .map_err(|refusal| Stop::unable(format!("an exact value is {refusal}")))?;
        Ok(match term {
            Term::Number(number) => number.rational().map(|_| term.clone()),
            Term::Start(..) => Some(term.clone()),
            Term::Apply(operation, sides) => {
                match self.resolved(&sides[0], size)?.zip(self.resolved(&sides[1], size)?) {
                    Some((x, y)) if *operation == Operation::Either => {
                        self.oracle.proves(&x.minus(&y), Goal::TIE)?.then_some(x)
                    }
                    sides => sides.map(|(x, y)| Term::apply(*operation, &x, &y)),
                }
            }
            Term::Opaque => None,
        })
    }

    pub fn sign(&mut self, mut value: Value) -> Checked<Option<Ordering>> {
        self.compare(&mut value, Relation::Equal, &Value::ZERO).map(drop)?;
        let mut signs =
            [(Relation::Less, Less), (Relation::Equal, Equal), (Relation::Greater, Greater)]
                .into_iter();
        Ok(signs
            .find(|(relation, _)| self.arithmetic.surely(&value, *relation, &Value::ZERO))
            .map(|(_, sign)| sign))
    }

    pub fn within(&mut self, value: &mut Value, bounds: &[(Relation, Real)]) -> Checked<Truth> {
        bounds.iter().try_fold(Truth::TRUE, |truth, (relation, bound)| {
            Ok(truth.both(self.compare(value, *relation, &Value::Exact(bound.clone()))?))
        })
    }

    pub fn everywhere(&mut self, formula: &Formula) -> Checked<Vec<Truth>> {
        self.truths(formula, &Vec::from_iter(self.problem.chain.states()))
    }

    pub fn truths(&mut self, formula: &Formula, points: &[Point]) -> Checked<Vec<Truth>> {
        let key = (formula.identity(), points.to_vec());
        if points.is_empty() || self.known_truths.contains_key(&key) {
            return Ok(self.known_truths.get(&key).cloned().unwrap_or_default());
        }
        self.problem.budget.check()?;
        let truths = self.compute_truths(formula, points)?;
        Ok(self.known_truths.entry(key).or_insert(truths).clone())
    }

    /// A fact about states holds under a distribution if it holds in each state that has weight.
    fn facts(
        &self,
        points: &[Point],
        mut holds: impl FnMut(u32) -> Checked<bool>,
    ) -> Checked<Vec<Truth>> {
        let mut fact = |point| {
            self.support(point).try_fold(true, |all, (state, _)| Checked::Ok(all && holds(state)?))
        };
        points.iter().map(|point| fact(*point).map(Truth::of)).collect()
    }

    fn compute_truths(&mut self, formula: &Formula, points: &[Point]) -> Checked<Vec<Truth>> {
        let chain = self.problem.chain;
        match formula.kind() {
            Kind::State(expr) => {
                let (mut table, mut value) = (Default::default(), chain.evaluator(expr));
                self.facts(points, |state| {
                    Ok(value(state, &mut table).map(|index| !table.get(index).is_zero())?)
                })
            }
            Kind::Initial => {
                self.facts(points, |state| Ok(chain.initial.binary_search(&state).is_ok()))
            }
            Kind::Deadlock => self.facts(points, |state| Ok(chain.is_deadlock(state))),
            Kind::Within(value, bounds) => self
                .compute_values(value, points)?
                .iter_mut()
                .map(|value| self.within(value, bounds))
                .collect(),
            Kind::Apply(Operator::Compare(relation), sides) if !sides[0].is_boolean() => {
                let (mut left, right) =
                    (self.values(&sides[0], points)?, self.values(&sides[1], points)?);
                left.iter_mut().zip(&right).map(|(x, y)| self.compare(x, *relation, y)).collect()
            }
            Kind::Apply(Operator::Not, operands) => {
                Ok(self.truths(&operands[0], points)?.into_iter().map(Truth::negated).collect())
            }
            Kind::Apply(operator @ (Operator::Iff | Operator::Compare(_)), sides) => {
                let agree = Truth::of(*operator != Operator::Compare(Relation::Unequal));
                let (left, right) =
                    (self.truths(&sides[0], points)?, self.truths(&sides[1], points)?);
                Ok(left.into_iter().zip(right).map(|(x, y)| x.same(y).same(agree)).collect())
            }
            Kind::Apply(operator, operands) => {
                let mut results = vec![Truth::NONE; points.len()];
                for (outcome, taken) in self.branches(*operator, operands, points)? {
                    let truths = match outcome {
                        Outcome::Of(operand) => self.truths(operand, &pick(points, &taken))?,
                        Outcome::Fixed(truth) => vec![truth; taken.len()],
                    };
                    taken
                        .iter()
                        .zip(truths)
                        .for_each(|(at, truth)| results[*at] = results[*at].union(truth));
                }
                Ok(results)
            }
            Kind::Quantified { universal, path } => self.quantified(*universal, path, points),
            Kind::Filter { aggregate, operand, states } => {
                let all = Truth::of(*aggregate != Aggregate::Exists);
                let truth = match self.filtered(*aggregate, states)? {
                    Ok(states) => self
                        .truths(operand, &states)?
                        .into_iter()
                        .fold(Truth::TRUE, |a, b| a.both(b.same(all)))
                        .same(all),
                    Err(truth) => truth,
                };
                Ok(vec![truth; points.len()])
            }
            Kind::Measure(_) => Ok(vec![Truth::ANY; points.len()]),
        }
    }

    fn quantified(
        &mut self,
        universal: bool,
        path: &Path,
        points: &[Point],
    ) -> Checked<Vec<Truth>> {
        let chain = self.problem.chain;
        let arguments = path
            .arguments
            .iter()
            .map(|argument| self.everywhere(argument))
            .collect::<Checked<Vec<_>>>()?;
        if !arguments.iter().flatten().all(|truth| truth.is_settled()) {
            return Ok(vec![Truth::ANY; points.len()]);
        }
        let sets = Vec::from_iter(
            arguments
                .iter()
                .map(|truths| truths.iter().map(|truth| *truth == Truth::TRUE).collect()),
        );
        let holds = branching::satisfying(chain, universal, path, &sets);
        let undefined =
            |state: usize| arguments.iter().any(|truths| truths[state] == Truth::UNDEFINED).into();
        let spoilt = chain.reachable_marks((0..chain.len()).map(undefined).collect());
        let defined = self.facts(points, |state| Ok(spoilt[state as usize] == 0))?;
        let truths = self.facts(points, |state| Ok(holds[state as usize]))?;
        Ok(defined
            .into_iter()
            .zip(truths)
            .map(|(defined, truth)| defined.choose(truth, Truth::UNDEFINED))
            .collect())
    }

    /// The outcomes of `&`, `|`, `=>` or `?`, each with the indices of the points that may come to it.
    fn branches<'f>(
        &mut self,
        operator: Operator,
        operands: &'f [Formula],
        points: &[Point],
    ) -> Checked<Vec<(Outcome<'f>, Vec<usize>)>> {
        let (mut live, mut outcomes) = (Vec::from_iter(0..points.len()), Vec::new());
        let Some((last, earlier)) = operands.split_last() else { return Ok(outcomes) };
        for case in earlier.chunks(if operator == Operator::Cases { 2 } else { 1 }) {
            let (decisive, outcome) = match operator {
                Operator::And => (Truth::FALSE, Outcome::Fixed(Truth::FALSE)),
                Operator::Or => (Truth::TRUE, Outcome::Fixed(Truth::TRUE)),
                Operator::Implies => (Truth::FALSE, Outcome::Fixed(Truth::TRUE)),
                _ => (Truth::TRUE, Outcome::Of(&case[1])),
            };
            let truths = self.truths(&case[0], &pick(points, &live))?;
            let may_be = |truth| {
                live.iter()
                    .zip(&truths)
                    .filter(|(_, own)| own.may_be(truth))
                    .map(|(at, _)| *at)
                    .collect()
            };
            outcomes.extend([
                (outcome, may_be(decisive)),
                (Outcome::Fixed(Truth::UNDEFINED), may_be(Truth::UNDEFINED)),
            ]);
            live = may_be(decisive.negated());
        }
        outcomes.push((Outcome::Of(last), live));
        Ok(outcomes)
    }

    /// The states that a filter reads, or else what it is in want of them.
    pub fn filtered(
        &mut self,
        aggregate: Aggregate,
        states: &Formula,
    ) -> Checked<Result<Vec<Point>, Truth>> {
        let truths = self.everywhere(states)?;
        let mut chosen = Vec::from_iter(
            (0..).zip(&truths).filter(|(_, truth)| **truth == Truth::TRUE).map(|(state, _)| state),
        );
        let is_faulty = match aggregate {
            Aggregate::Sum | Aggregate::Count | Aggregate::ForAll | Aggregate::Exists => false,
            Aggregate::Only => chosen.len() != 1,
            _ => chosen.is_empty(),
        };
        chosen.truncate(if aggregate == Aggregate::First { 1 } else { usize::MAX });
        Ok(match truths.contains(&Truth::UNDEFINED) {
            true => Err(Truth::UNDEFINED),
            false if is_faulty || !truths.iter().all(|truth| truth.is_settled()) => Err(Truth::ANY),
            false => Ok(chosen),
        })
    }

    pub fn values(&mut self, formula: &Formula, points: &[Point]) -> Checked<Vec<Value>> {
        let key = (formula.identity(), points.to_vec());
        if let Some(known) = self.known_values.get(&key) {
            return Ok(known.clone());
        }
        let values = self.compute_values(formula, points)?;
        Ok(self.known_values.entry(key).or_insert(values).clone())
    }

    fn compute_values(&mut self, formula: &Formula, points: &[Point]) -> Checked<Vec<Value>> {
        let arithmetic = self.arithmetic;
        self.problem.budget.check()?;
        reserve(points.len(), arithmetic.0)?;
        match formula.kind() {
            _ if points.is_empty() => Ok(Vec::new()),
            Kind::Measure(measure) => self.measure(formula, measure, points),
            Kind::State(expr) => {
                let (mut table, mut evaluate) =
                    (Default::default(), self.problem.chain.evaluator(expr));
                let value = |point: &Point| {
                    let indices =
                        self.support(*point).map(|(state, _)| evaluate(state, &mut table));
                    let indices = indices.collect::<Result<Vec<_>, _>>()?;
                    let is_one_number = indices.iter().all(|index| *index == indices[0]);
                    Ok(if is_one_number {
                        Value::Exact(table.get(indices[0]).clone())
                    } else {
                        Value::Unsure
                    })
                };
                points.iter().map(value).collect()
            }
            Kind::Apply(Operator::Cases, operands) => {
                let mut results: Vec<Option<Value>> = vec![None; points.len()];
                for (outcome, taken) in self.branches(Operator::Cases, operands, points)? {
                    let values = match outcome {
                        Outcome::Of(operand) => self.values(operand, &pick(points, &taken))?,
                        Outcome::Fixed(_) => vec![Value::Undefined; taken.len()],
                    };
                    for (at, value) in taken.into_iter().zip(values) {
                        results[at] = results[at]
                            .as_ref()
                            .map(|other| arithmetic.hull(other, &value))
                            .or(Some(value));
                    }
                }
                Ok(results.into_iter().map(|value| value.unwrap_or(Value::Unsure)).collect())
            }
            Kind::Apply(operator, operands) => {
                let columns = operands
                    .iter()
                    .map(|operand| self.values(operand, points))
                    .collect::<Checked<Vec<_>>>()?;
                (0..points.len())
                    .map(|at| {
                        self.apply(
                            *operator,
                            columns.iter().map(|column| column[at].clone()).collect(),
                        )
                    })
                    .collect()
            }
            Kind::Filter { aggregate, operand, states } => {
                let value = match self.filtered(*aggregate, states)? {
                    Ok(states) => self.aggregate(*aggregate, operand, &states)?,
                    Err(Truth::UNDEFINED) => Value::Undefined,
                    Err(_) => Value::Unsure,
                };
                Ok(vec![value; points.len()])
            }
            _ => Ok(vec![Value::Unsure; points.len()]),
        }
    }

    /// Operators jump at multiples of 1/2 only. No enclosure settles them there, so an identity may be given.
    fn apply(&mut self, operator: Operator, mut operands: Vec<Value>) -> Checked<Value> {
        use Operator::{Ceil, Floor, Log, Power, Reciprocal, Round};
        self.problem.budget.check()?;
        for operand in operands
            .iter_mut()
            .filter(|_| matches!(operator, Ceil | Floor | Log | Power | Reciprocal | Round))
        {
            if let Value::Within(range, _) = operand
                && let End::At(low, _) = &range.low
            {
                let jump = Value::Exact(real(&(Rational::from((low << 1u8).ceiling()) >> 1u8)));
                self.compare(operand, Relation::Equal, &jump).map(drop)?;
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
        let values = match operand.is_boolean() {
            true => self.truths(operand, states)?.into_iter().map(count).collect(),
            false => self.compute_values(operand, states)?,
        };
        Ok(match aggregate {
            Aggregate::Min => arithmetic.fold(Operator::Min, &values),
            Aggregate::Max => arithmetic.fold(Operator::Max, &values),
            Aggregate::Average => arithmetic.over(
                &arithmetic.fold(Operator::Add, &values),
                &Value::Exact((states.len() as i64).into()),
            ),
            _ => arithmetic.fold(Operator::Add, &values),
        })
    }
}

/// The result of a branching operator.
enum Outcome<'f> {
    Of(&'f Formula),
    Fixed(Truth),
}

fn pick(points: &[Point], indices: &[usize]) -> Vec<Point> {
    indices.iter().map(|index| points[*index]).collect()
}
