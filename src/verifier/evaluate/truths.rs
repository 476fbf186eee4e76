//! The operators whose results are truths.

use super::{Evaluator, Point};
use crate::front::logic::branching;
use crate::front::logic::formula::{Aggregate, Formula, Kind};
use crate::front::logic::path::Path;
use crate::front::logic::truth::Truth;
use crate::front::model::expr::{Operator, Relation};
use crate::verifier::rule::Checked;

/// The states that a filter reads.
pub enum Selection {
    States(Vec<Point>),
    /// Its condition is undefined somewhere.
    Undefined,
    /// Its condition is not settled, or picks a number of states that the filter does not allow.
    Unsure,
}

/// One way in which `&`, `|`, `=>` or `?` can end.
pub(super) struct Branch<'f> {
    pub outcome: Outcome<'f>,
    /// The indices of the points that may come to it.
    pub taken: Vec<usize>,
}

pub(super) enum Outcome<'f> {
    Of(&'f Formula),
    Fixed(Truth),
}

pub(super) fn pick(points: &[Point], indices: &[usize]) -> Vec<Point> {
    indices.iter().map(|index| points[*index]).collect()
}

impl Evaluator<'_> {
    pub(super) fn compute_truths(
        &mut self,
        formula: &Formula,
        points: &[Point],
    ) -> Checked<Vec<Truth>> {
        let chain = self.problem.chain;
        match formula.kind() {
            Kind::State(expr) => {
                let mut table = Default::default();
                let mut evaluate = chain.evaluator(expr);
                self.facts(points, |state| {
                    let index = evaluate(state, &mut table)?;
                    Ok(!table.get(index).is_zero())
                })
            }
            Kind::Initial => {
                self.facts(points, |state| Ok(chain.initial.binary_search(&state).is_ok()))
            }
            Kind::Deadlock => self.facts(points, |state| Ok(chain.is_deadlock(state))),
            Kind::Within(value, bounds) => {
                let mut values = self.compute_values(value, points)?;
                values.iter_mut().map(|value| self.within(value, bounds)).collect()
            }
            Kind::Apply(Operator::Compare(relation), sides) if !sides[0].is_boolean() => {
                let mut left = self.values(&sides[0], points)?;
                let right = self.values(&sides[1], points)?;
                left.iter_mut().zip(&right).map(|(x, y)| self.compare(x, *relation, y)).collect()
            }
            Kind::Apply(Operator::Not, operands) => {
                Ok(self.truths(&operands[0], points)?.into_iter().map(Truth::negated).collect())
            }
            Kind::Apply(operator @ (Operator::Iff | Operator::Compare(_)), sides) => {
                let must_agree = Truth::of(*operator != Operator::Compare(Relation::Unequal));
                let left = self.truths(&sides[0], points)?;
                let right = self.truths(&sides[1], points)?;
                Ok(left.into_iter().zip(right).map(|(x, y)| x.same(y).same(must_agree)).collect())
            }
            Kind::Apply(operator, operands) => self.branching(*operator, operands, points),
            Kind::Quantified { universal, path } => self.quantified(*universal, path, points),
            Kind::Filter { aggregate, operand, states } => {
                Ok(vec![self.filtered_truth(*aggregate, operand, states)?; points.len()])
            }
            Kind::Measure(_) => Ok(vec![Truth::ANY; points.len()]),
        }
    }

    /// A fact about states holds under a distribution if it holds in each state that has weight.
    fn facts(
        &self,
        points: &[Point],
        mut holds: impl FnMut(u32) -> Checked<bool>,
    ) -> Checked<Vec<Truth>> {
        let mut truths = Vec::with_capacity(points.len());
        for point in points {
            let mut in_all = true;
            for (state, _) in self.support(*point) {
                in_all = in_all && holds(state)?;
            }
            truths.push(Truth::of(in_all));
        }
        Ok(truths)
    }

    /// `A` or `E`, which is undefined where a state with an undefined argument can be reached.
    fn quantified(
        &mut self,
        universal: bool,
        path: &Path,
        points: &[Point],
    ) -> Checked<Vec<Truth>> {
        let chain = self.problem.chain;
        let arguments = self.each_everywhere(&path.arguments)?;
        if !arguments.iter().flatten().all(|truth| truth.is_settled()) {
            return Ok(vec![Truth::ANY; points.len()]);
        }
        let set = |truths: &Vec<Truth>| truths.iter().map(|truth| *truth == Truth::TRUE).collect();
        let sets = Vec::from_iter(arguments.iter().map(set));
        let holds = branching::satisfying(chain, universal, path, &sets);
        let is_undefined =
            |state: usize| arguments.iter().any(|truths| truths[state] == Truth::UNDEFINED).into();
        let reaches_undefined = chain.reachable_marks((0..chain.len()).map(is_undefined).collect());

        let defined = self.facts(points, |state| Ok(reaches_undefined[state as usize] == 0))?;
        let truths = self.facts(points, |state| Ok(holds[state as usize]))?;
        let pairs = defined.into_iter().zip(truths);
        Ok(pairs.map(|(defined, truth)| defined.choose(truth, Truth::UNDEFINED)).collect())
    }

    /// At each point, all that the branches which it may take can give.
    fn branching(
        &mut self,
        operator: Operator,
        operands: &[Formula],
        points: &[Point],
    ) -> Checked<Vec<Truth>> {
        let mut results = vec![Truth::NONE; points.len()];
        for Branch { outcome, taken } in self.branches(operator, operands, points)? {
            let truths = match outcome {
                Outcome::Of(operand) => self.truths(operand, &pick(points, &taken))?,
                Outcome::Fixed(truth) => vec![truth; taken.len()],
            };
            for (at, truth) in taken.into_iter().zip(truths) {
                results[at] = results[at].union(truth);
            }
        }
        Ok(results)
    }

    /// Evaluates the conditions from left to right, each only where the earlier ones may not have
    /// decided.
    pub(super) fn branches<'f>(
        &mut self,
        operator: Operator,
        operands: &'f [Formula],
        points: &[Point],
    ) -> Checked<Vec<Branch<'f>>> {
        let Some((last, earlier)) = operands.split_last() else { return Ok(Vec::new()) };
        let mut branches = Vec::new();
        let mut undecided: Vec<usize> = (0..points.len()).collect();
        for case in earlier.chunks(if operator == Operator::Cases { 2 } else { 1 }) {
            let (decisive, outcome) = match operator {
                Operator::And => (Truth::FALSE, Outcome::Fixed(Truth::FALSE)),
                Operator::Or => (Truth::TRUE, Outcome::Fixed(Truth::TRUE)),
                Operator::Implies => (Truth::FALSE, Outcome::Fixed(Truth::TRUE)),
                _ => (Truth::TRUE, Outcome::Of(&case[1])),
            };
            let conditions = self.truths(&case[0], &pick(points, &undecided))?;
            let may_be = |truth| {
                let pairs = undecided.iter().zip(&conditions);
                pairs.filter(|(_, own)| own.may_be(truth)).map(|(at, _)| *at).collect()
            };
            let undefined = Outcome::Fixed(Truth::UNDEFINED);
            branches.push(Branch { outcome, taken: may_be(decisive) });
            branches.push(Branch { outcome: undefined, taken: may_be(Truth::UNDEFINED) });
            undecided = may_be(decisive.negated());
        }
        branches.push(Branch { outcome: Outcome::Of(last), taken: undecided });
        Ok(branches)
    }

    fn filtered_truth(
        &mut self,
        aggregate: Aggregate,
        operand: &Formula,
        states: &Formula,
    ) -> Checked<Truth> {
        let truths = match self.select(aggregate, states)? {
            Selection::States(states) => self.truths(operand, &states)?.into_iter(),
            Selection::Undefined => return Ok(Truth::UNDEFINED),
            Selection::Unsure => return Ok(Truth::ANY),
        };
        Ok(if aggregate == Aggregate::Exists {
            truths.map(Truth::negated).fold(Truth::TRUE, Truth::both).negated()
        } else {
            truths.fold(Truth::TRUE, Truth::both)
        })
    }

    pub fn select(&mut self, aggregate: Aggregate, condition: &Formula) -> Checked<Selection> {
        let truths = self.everywhere(condition)?;
        if truths.contains(&Truth::UNDEFINED) {
            return Ok(Selection::Undefined);
        }
        let states = 0..truths.len() as u32;
        let mut chosen: Vec<Point> =
            states.filter(|state| truths[*state as usize] == Truth::TRUE).collect();
        let is_allowed = match aggregate {
            Aggregate::Sum | Aggregate::Count | Aggregate::ForAll | Aggregate::Exists => true,
            Aggregate::Only => chosen.len() == 1,
            _ => !chosen.is_empty(),
        };
        if !is_allowed || !truths.iter().all(|truth| truth.is_settled()) {
            return Ok(Selection::Unsure);
        }
        if aggregate == Aggregate::First {
            chosen.truncate(1);
        }
        Ok(Selection::States(chosen))
    }
}
