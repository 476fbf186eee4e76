//! The truth of a Boolean formula by what is known so far.

use super::evaluate::{Branch, Evaluator, MIXED, Point};
use super::value::Value;
use crate::basics::error::Result;
use crate::basics::number::Table;
use crate::front::logic::branching;
use crate::front::logic::formula::{Aggregate, Formula, Kind};
use crate::front::logic::truth::Truth;
use crate::front::model::expr::{Operator, Relation};

impl Evaluator<'_> {
    /// A fact about states holds under a distribution if it holds in each state that has weight.
    fn facts(
        &self,
        points: &[Point],
        mut holds: impl FnMut(u32) -> Result<bool>,
    ) -> Result<Vec<Truth>> {
        let mut fact = |point: Point| match point {
            MIXED => self
                .setting
                .distribution
                .iter()
                .try_fold(true, |all, (state, _)| Ok(all && holds(*state)?)),
            state => holds(state),
        };
        points.iter().map(|point| fact(*point).map(Truth::of)).collect()
    }

    pub fn truths(&mut self, formula: &Formula, points: &[Point]) -> Result<Vec<Truth>> {
        let chain = self.setting.chain;
        match formula.kind() {
            Kind::State(expr) => {
                let (mut table, mut value) = (Table::default(), chain.evaluator(expr));
                return self.facts(points, |state| Ok(value(state, &mut table)? != Table::ZERO));
            }
            Kind::Initial => {
                return self.facts(points, |state| Ok(chain.initial.binary_search(&state).is_ok()));
            }
            Kind::Deadlock => return self.facts(points, |state| Ok(chain.is_deadlock(state))),
            _ => {}
        }
        let slot = |point: &Point| (*point as usize).min(chain.len());
        let known = self
            .settled
            .entry(formula.identity())
            .or_insert_with(|| vec![Truth::ANY; chain.len() + 1]);
        let open: Vec<Point> =
            points.iter().copied().filter(|point| !known[slot(point)].is_settled()).collect();
        let fresh = if open.is_empty() { Vec::new() } else { self.compute_truths(formula, &open)? };
        let known = self.settled.entry(formula.identity()).or_default();
        open.iter().zip(fresh).for_each(|(point, truth)| known[slot(point)] = truth);
        Ok(points.iter().map(|point| known[slot(point)]).collect())
    }

    fn compute_truths(&mut self, formula: &Formula, points: &[Point]) -> Result<Vec<Truth>> {
        match formula.kind() {
            Kind::Within(value, bounds) => {
                let mut within = vec![Truth::TRUE; points.len()];
                for (relation, bound) in bounds {
                    let number = Value::Exact(bound.clone());
                    let truths =
                        self.map_values(value, points, |value| value.compare(*relation, &number))?;
                    for ((within, point), truth) in within.iter_mut().zip(points).zip(truths) {
                        *within = within.both(self.ties.settled(
                            truth,
                            *relation,
                            value,
                            *point,
                            Some(bound),
                        ));
                    }
                }
                Ok(within)
            }
            Kind::Apply(Operator::Compare(relation), sides) if !sides[0].is_boolean() => {
                let (left, right) =
                    (self.values(&sides[0], points)?, self.values(&sides[1], points)?);
                let compare = |((point, left), right): ((&Point, &Value), &Value)| {
                    self.ties.settled(
                        left.compare(*relation, right),
                        *relation,
                        formula,
                        *point,
                        None,
                    )
                };
                Ok(points.iter().zip(&left).zip(&right).map(compare).collect())
            }
            Kind::Apply(Operator::Not, operands) => {
                Ok(self.truths(&operands[0], points)?.into_iter().map(Truth::negated).collect())
            }
            Kind::Apply(operator @ (Operator::Iff | Operator::Compare(_)), sides) => {
                let differ = Truth::of(*operator != Operator::Compare(Relation::Unequal));
                let (left, right) =
                    (self.truths(&sides[0], points)?, self.truths(&sides[1], points)?);
                Ok(left
                    .into_iter()
                    .zip(right)
                    .map(|(left, right)| left.same(right).same(differ))
                    .collect())
            }
            Kind::Apply(operator, operands) => self.branch_truths(*operator, operands, points),
            Kind::Quantified { universal, path } => {
                let arguments = self.argument_truths(&path.arguments)?;
                if !arguments.iter().flatten().all(|truth| truth.is_settled()) {
                    return Ok(vec![Truth::ANY; points.len()]);
                }
                let chain = self.setting.chain;
                let has = |outcome| {
                    arguments
                        .iter()
                        .map(|truths| truths.iter().map(|truth| *truth == outcome).collect())
                        .collect::<Vec<Vec<bool>>>()
                };
                let (holds, undefined) = (
                    branching::satisfying(chain, *universal, path, &has(Truth::TRUE)),
                    has(Truth::UNDEFINED),
                );
                let spoilt = chain.reachable_marks(
                    (0..chain.len())
                        .map(|state| undefined.iter().any(|set| set[state]).into())
                        .collect(),
                );
                let (truths, defined) = (
                    self.facts(points, |state| Ok(holds[state as usize]))?,
                    self.facts(points, |state| Ok(spoilt[state as usize] == 0))?,
                );
                Ok(truths
                    .into_iter()
                    .zip(defined)
                    .map(|(truth, defined)| defined.choose(truth, Truth::UNDEFINED))
                    .collect())
            }
            Kind::Filter { aggregate, operand, states } => {
                let truth = match self.filtered(formula, *aggregate, states)? {
                    Err(truth) => truth,
                    Ok(states) => {
                        let exists = Truth::of(*aggregate != Aggregate::Exists);
                        self.truths(operand, &states)?
                            .into_iter()
                            .fold(Truth::TRUE, |all, truth| all.both(truth.same(exists)))
                            .same(exists)
                    }
                };
                Ok(vec![truth; points.len()])
            }
            _ => Err(formula.span().error("expected a bool")),
        }
    }

    /// `&`, `|`, `=>` and `?`: each looks at an operand only where those before it leave the result open.
    fn branch_truths(
        &mut self,
        operator: Operator,
        operands: &[Formula],
        points: &[Point],
    ) -> Result<Vec<Truth>> {
        let mut results = vec![Truth::NONE; points.len()];
        self.branches(operator, operands, points, |evaluator, branch, taken| {
            let chosen: Vec<Point> = taken.iter().map(|index| points[*index]).collect();
            let truths = match branch {
                Branch::Formula(formula) => evaluator.truths(formula, &chosen)?,
                Branch::Condition(..) => return Ok(()),
                Branch::Fixed(truth) => vec![truth; taken.len()],
            };
            taken
                .iter()
                .zip(truths)
                .for_each(|(index, truth)| results[*index] = results[*index].union(truth));
            Ok(())
        })?;
        Ok(results)
    }

    pub fn argument_truths(&mut self, arguments: &[Formula]) -> Result<Vec<Vec<Truth>>> {
        let states = self.all_states();
        arguments.iter().map(|argument| self.truths(argument, &states)).collect()
    }
}
