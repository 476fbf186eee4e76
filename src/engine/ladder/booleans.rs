//! The truth of a Boolean formula by what is known so far.

use super::evaluate::{Branch, Evaluator, Filtered, MIXED, Point, pick};
use super::ties::Comparison;
use super::value::Value;
use crate::basics::error::Result;
use crate::basics::number::{Real, Table};
use crate::front::logic::branching;
use crate::front::logic::formula::{Aggregate, Formula, Kind};
use crate::front::logic::path::Path;
use crate::front::logic::truth::Truth;
use crate::front::model::expr::{Operator, Relation};

impl Evaluator<'_> {
    pub fn truths(&mut self, formula: &Formula, points: &[Point]) -> Result<Vec<Truth>> {
        let chain = self.setting.chain;
        match formula.kind() {
            Kind::State(expr) => {
                let mut table = Table::default();
                let mut value = chain.evaluator(expr);
                self.facts(points, |state| Ok(value(state, &mut table)? != Table::ZERO))
            }
            Kind::Initial => {
                self.facts(points, |state| Ok(chain.initial.binary_search(&state).is_ok()))
            }
            Kind::Deadlock => self.facts(points, |state| Ok(chain.is_deadlock(state))),
            _ => self.remembered_truths(formula, points),
        }
    }

    /// For each argument of an operator, its truth in each state.
    pub fn argument_truths(&mut self, arguments: &[Formula]) -> Result<Vec<Vec<Truth>>> {
        let states = self.all_states();
        arguments.iter().map(|argument| self.truths(argument, &states)).collect()
    }

    /// A fact about states holds under a distribution if it holds in each state that has weight.
    fn facts(
        &self,
        points: &[Point],
        mut holds: impl FnMut(u32) -> Result<bool>,
    ) -> Result<Vec<Truth>> {
        let mut fact = |point: Point| {
            if point != MIXED {
                return holds(point);
            }
            for (state, _) in self.setting.distribution {
                if !holds(*state)? {
                    return Ok(false);
                }
            }
            Ok(true)
        };
        points.iter().map(|point| fact(*point).map(Truth::of)).collect()
    }

    /// A truth that is settled cannot change, so only the others are computed again.
    fn remembered_truths(&mut self, formula: &Formula, points: &[Point]) -> Result<Vec<Truth>> {
        let states = self.setting.chain.len();
        let slot = |point: &Point| (*point as usize).min(states);
        let key = formula.identity();
        let known = self.known_truths.entry(key).or_insert_with(|| vec![Truth::ANY; states + 1]);
        let open: Vec<Point> =
            points.iter().copied().filter(|point| !known[slot(point)].is_settled()).collect();
        let fresh = if open.is_empty() { Vec::new() } else { self.compute_truths(formula, &open)? };
        let known = self.known_truths.entry(key).or_default();
        for (point, truth) in open.iter().zip(fresh) {
            known[slot(point)] = truth;
        }
        Ok(points.iter().map(|point| known[slot(point)]).collect())
    }

    fn compute_truths(&mut self, formula: &Formula, points: &[Point]) -> Result<Vec<Truth>> {
        match formula.kind() {
            Kind::Within(value, bounds) => self.threshold_truths(value, bounds, points),
            Kind::Apply(Operator::Compare(relation), sides) if !sides[0].is_boolean() => {
                self.comparison_truths(formula, *relation, sides, points)
            }
            Kind::Apply(Operator::Not, operands) => {
                Ok(self.truths(&operands[0], points)?.into_iter().map(Truth::negated).collect())
            }
            Kind::Apply(operator @ (Operator::Iff | Operator::Compare(_)), sides) => {
                let must_agree = Truth::of(*operator != Operator::Compare(Relation::Unequal));
                let left = self.truths(&sides[0], points)?;
                let right = self.truths(&sides[1], points)?;
                let pairs = left.into_iter().zip(right);
                Ok(pairs.map(|(left, right)| left.same(right).same(must_agree)).collect())
            }
            Kind::Apply(operator, operands) => self.branch_truths(*operator, operands, points),
            Kind::Quantified { universal, path } => self.path_truths(*universal, path, points),
            Kind::Filter { aggregate, operand, states } => {
                let truth = match self.filtered(formula, *aggregate, states)? {
                    Filtered::States(states) => self.filter_truth(*aggregate, operand, &states)?,
                    Filtered::Undefined => Truth::UNDEFINED,
                    Filtered::Open => Truth::ANY,
                };
                Ok(vec![truth; points.len()])
            }
            _ => Err(formula.span().error("expected a bool")),
        }
    }

    /// Whether `value` stands in each relation to its number.
    fn threshold_truths(
        &mut self,
        value: &Formula,
        bounds: &[(Relation, Real)],
        points: &[Point],
    ) -> Result<Vec<Truth>> {
        let mut results = vec![Truth::TRUE; points.len()];
        for (relation, bound) in bounds {
            let number = Value::Exact(bound.clone());
            let truths = self.map_values(value, points, |own| own.compare(*relation, &number))?;
            for ((result, point), truth) in results.iter_mut().zip(points).zip(truths) {
                let comparison = || Comparison::with_number(value, *point, bound);
                *result = result.both(self.ties.settle(truth, *relation, comparison));
            }
        }
        Ok(results)
    }

    fn comparison_truths(
        &mut self,
        formula: &Formula,
        relation: Relation,
        sides: &[Formula],
        points: &[Point],
    ) -> Result<Vec<Truth>> {
        let left = self.values(&sides[0], points)?;
        let right = self.values(&sides[1], points)?;
        let truth = |index: usize| {
            let truth = left[index].compare(relation, &right[index]);
            self.ties.settle(truth, relation, || Comparison::of_sides(formula, points[index]))
        };
        Ok((0..points.len()).map(truth).collect())
    }

    /// `&`, `|`, `=>` and `?`: the result is that of one of the branches that may be taken.
    fn branch_truths(
        &mut self,
        operator: Operator,
        operands: &[Formula],
        points: &[Point],
    ) -> Result<Vec<Truth>> {
        let mut results = vec![Truth::NONE; points.len()];
        self.branches(operator, operands, points, |evaluator, branch, taken| {
            let truths = match branch {
                Branch::Condition(_) => return Ok(()),
                Branch::Formula(formula) => evaluator.truths(formula, &pick(points, taken))?,
                Branch::Fixed(truth) => vec![truth; taken.len()],
            };
            for (index, truth) in taken.iter().zip(truths) {
                results[*index] = results[*index].union(truth);
            }
            Ok(())
        })?;
        Ok(results)
    }

    /// `E` and `A`, which are undefined where a state with an undefined argument can be reached.
    fn path_truths(
        &mut self,
        universal: bool,
        path: &Path,
        points: &[Point],
    ) -> Result<Vec<Truth>> {
        let chain = self.setting.chain;
        let arguments = self.argument_truths(&path.arguments)?;
        if !arguments.iter().flatten().all(|truth| truth.is_settled()) {
            return Ok(vec![Truth::ANY; points.len()]);
        }
        let holds = branching::satisfying(chain, universal, path, &true_sets(&arguments));
        let is_undefined =
            |state: usize| arguments.iter().any(|truths| truths[state] == Truth::UNDEFINED);
        let marks = (0..chain.len()).map(|state| is_undefined(state).into()).collect();
        let reaches_undefined = chain.reachable_marks(marks);

        let truths = self.facts(points, |state| Ok(holds[state as usize]))?;
        let defined = self.facts(points, |state| Ok(reaches_undefined[state as usize] == 0))?;
        let pairs = truths.into_iter().zip(defined);
        Ok(pairs.map(|(truth, defined)| defined.choose(truth, Truth::UNDEFINED)).collect())
    }

    /// Whether `operand` holds in all of `states`, or for `exists`, in some.
    fn filter_truth(
        &mut self,
        aggregate: Aggregate,
        operand: &Formula,
        states: &[Point],
    ) -> Result<Truth> {
        let truths = self.truths(operand, states)?.into_iter();
        Ok(if aggregate == Aggregate::Exists {
            truths.map(Truth::negated).fold(Truth::TRUE, Truth::both).negated()
        } else {
            truths.fold(Truth::TRUE, Truth::both)
        })
    }
}

/// For each argument and each state, whether the argument is known to hold there.
pub fn true_sets(arguments: &[Vec<Truth>]) -> Vec<Vec<bool>> {
    let set = |truths: &Vec<Truth>| truths.iter().map(|truth| *truth == Truth::TRUE).collect();
    arguments.iter().map(set).collect()
}
