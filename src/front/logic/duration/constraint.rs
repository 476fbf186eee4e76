//! From the tree of a duration constraint to a condition on linear inequalities.

use std::cmp::Ordering;
use std::sync::Arc;

use num_traits::{One, Zero};

use super::lower::{Reader, has_duration};
use super::{Condition, Durations, Inequality, Limit, Quantity};
use crate::basics::error::{Error, Result};
use crate::basics::number::{Rational, Real};
use crate::basics::source::Span;
use crate::front::model::Rewards;
use crate::front::model::expr::{Operator, Relation};
use crate::front::syntax::ast::{Expr, Kind, Range};

/// Each `<=>` doubles what stands under it.
const MOST_INEQUALITIES: usize = 256;

/// `constant` plus the sum of `terms`.
#[derive(Clone, Default)]
struct Linear {
    terms: Vec<(Rational, Quantity)>,
    constant: Rational,
}

impl Linear {
    fn of(quantity: Quantity) -> Linear {
        Linear { terms: vec![(Rational::one(), quantity)], constant: Rational::zero() }
    }

    fn plus(mut self, other: Linear) -> Linear {
        self.terms.extend(other.terms);
        Linear { terms: self.terms, constant: self.constant + other.constant }
    }

    fn times(self, factor: &Rational) -> Linear {
        let terms = self.terms.into_iter().map(|(own, quantity)| (own * factor, quantity));
        Linear {
            terms: terms.filter(|(own, _)| !own.is_zero()).collect(),
            constant: self.constant * factor,
        }
    }

    fn negated(self) -> Linear {
        self.times(&-Rational::one())
    }
}

fn fraction(value: &Real, span: &Span) -> Result<Rational> {
    value.rational().ok_or_else(|| {
        span.error(format!("duration properties need rational numbers, but this is {value}"))
    })
}

impl Reader<'_> {
    /// The condition that the time elapsed is at most `time`, or if `strict`, below it.
    pub(super) fn before(&mut self, time: &Real, strict: bool, span: &Span) -> Result<Condition> {
        let excess = Linear { constant: -fraction(time, span)?, ..Linear::of(Quantity::Elapsed) };
        self.inequality(excess, strict, span)
    }

    /// A bound in Storm's spelling. It asks for some moment, and `with` for the first; the two
    /// agree for upper bounds on rewards that only grow.
    pub(super) fn reward_bound(&mut self, structure: &Expr, range: &Range) -> Result<Condition> {
        let is_zero = |low: &Expr| {
            self.lowering.constant(low, "a reward bound").is_ok_and(|low| low.is_zero())
        };
        let from_zero = range.low.as_ref().is_none_or(|low| !low.open && is_zero(&low.value));
        let Some(high) = range.high.as_ref().filter(|_| from_zero) else {
            let error = range.span.error("a reward bound in braces must be an upper bound");
            let hint = "`F goal with reward(\"name\") >= 5` tests the reward at the first visit";
            return Err(error.hint(hint));
        };
        let rewards = self.reward(structure)?;
        self.result.nonnegative.push((rewards.clone(), structure.span.clone()));
        let earned = Linear::of(Quantity::Reward(rewards));
        let excess = earned.plus(self.linear(&high.value)?.negated());
        self.inequality(excess, high.open, &range.span)
    }

    fn reward(&self, structure: &Expr) -> Result<Arc<Rewards>> {
        let rewards = self.lowering.reward_structure(Some(structure), &structure.span)?;
        if !rewards.transitions.is_empty() {
            let error = structure
                .span
                .error("transition rewards are not supported in a duration constraint");
            return Err(error.hint(
                "use a structure with state rewards only, or count the transitions in a variable",
            ));
        }
        Ok(rewards)
    }

    /// The condition that `expr` has the truth value `wanted`.
    pub(super) fn condition(&mut self, expr: &Expr, wanted: bool) -> Result<Condition> {
        let span = &expr.span;
        let (operator, operands) = match &expr.kind {
            Kind::Apply(operator, operands) if has_duration(expr) => (operator, operands),
            _ => return Ok(Condition::constant(self.constant_truth(expr)? == wanted)),
        };
        let mut join = |all: bool, parts: &[(&Expr, bool)]| -> Result<Condition> {
            let parts = parts.iter().map(|(part, wanted)| self.condition(part, *wanted));
            Ok(Condition::join(all, parts.collect::<Result<Vec<_>>>()?))
        };
        match (operator, &operands[..]) {
            (Operator::Not, [inner]) => join(true, &[(inner, !wanted)]),
            (Operator::And | Operator::Or, _) => join(
                (*operator == Operator::And) == wanted,
                &operands.iter().map(|part| (part, wanted)).collect::<Vec<_>>(),
            ),
            (Operator::Implies, [left, right]) => {
                join(!wanted, &[(left, !wanted), (right, wanted)])
            }
            (Operator::Iff, [left, right]) => {
                let both = join(true, &[(left, true), (right, wanted)])?;
                Ok(Condition::any([both, join(true, &[(left, false), (right, !wanted)])?]))
            }
            (Operator::Compare(relation), [left, right]) => {
                let excess = self.linear(left)?.plus(self.linear(right)?.negated());
                self.comparison(excess, *relation, wanted, span)
            }
            _ => {
                Err(span
                    .error("a constraint combines inequalities with `!`, `&`, `|`, `=>` and `<=>`"))
            }
        }
    }

    /// The truth of a part of a constraint that compares no duration, and so must be constant.
    fn constant_truth(&self, expr: &Expr) -> Result<bool> {
        let formula = self.lowering.boolean(expr)?;
        match formula.as_state().map(|state| state.constant_value("a constraint")) {
            Some(Ok(value)) => Ok(!value.is_zero()),
            _ => {
                let message =
                    "a constraint is made of inequalities over `time(...)` and `reward(...)`";
                Err(expr.span.error(message).hint(
                    "a state formula goes inside `time(...)`, in the goal, or in a path formula \
                     of its own",
                ))
            }
        }
    }

    /// The condition that comparing `excess` with 0 by `relation` gives the truth value `wanted`.
    fn comparison(
        &mut self,
        excess: Linear,
        relation: Relation,
        wanted: bool,
        span: &Span,
    ) -> Result<Condition> {
        let below = relation.holds(Ordering::Less) == wanted;
        let at = relation.holds(Ordering::Equal) == wanted;
        let above = relation.holds(Ordering::Greater) == wanted;
        // `=` is both weak inequalities, and `!=` is either strict one.
        let is_two_sided = below == above;
        let mut parts = Vec::new();
        if below || is_two_sided {
            parts.push(self.inequality(excess.clone(), !at, span)?);
        }
        if above || is_two_sided {
            parts.push(self.inequality(excess.negated(), !at, span)?);
        }
        Ok(Condition::join(at, parts))
    }

    /// `excess` is at most 0, or if `strict`, below it. It belongs to the atom that is added next.
    fn inequality(&mut self, excess: Linear, strict: bool, span: &Span) -> Result<Condition> {
        let Durations { inequalities, path, .. } = &mut self.result;
        if inequalities.len() == MOST_INEQUALITIES {
            return Err(span
                .error(format!("this constraint has more than {MOST_INEQUALITIES} inequalities")));
        }
        let limit = Limit { bound: -excess.constant, strict };
        inequalities.push(Inequality { atom: path.atoms.len(), terms: excess.terms, limit });
        Ok(Condition::Holds(inequalities.len() - 1))
    }

    fn linear(&mut self, expr: &Expr) -> Result<Linear> {
        match &expr.kind {
            _ if !has_duration(expr) => {
                Ok(Linear { terms: Vec::new(), constant: self.number(expr)? })
            }
            Kind::TimeSpent(states) => {
                let states = self.lowering.boolean(states)?;
                let constant = states
                    .as_state()
                    .and_then(|states| states.constant_value("a state formula").ok());
                Ok(Linear::of(match constant {
                    Some(value) if !value.is_zero() => Quantity::Elapsed,
                    _ => Quantity::Time(self.result.path.add_argument(states)),
                }))
            }
            Kind::RewardEarned(structure) => {
                Ok(Linear::of(Quantity::Reward(self.reward(structure)?)))
            }
            Kind::Apply(Operator::Negate, operands) => Ok(self.linear(&operands[0])?.negated()),
            Kind::Apply(Operator::Add, operands) => operands
                .iter()
                .try_fold(Linear::default(), |sum, operand| Ok(sum.plus(self.linear(operand)?))),
            Kind::Apply(Operator::Multiply, operands) => {
                let (varying, factors): (Vec<_>, Vec<_>) =
                    operands.iter().partition(|operand| has_duration(operand));
                let [varying] = varying[..] else { return Err(not_linear(&expr.span)) };
                let first = self.linear(varying)?;
                factors
                    .into_iter()
                    .try_fold(first, |product, factor| Ok(product.times(&self.number(factor)?)))
            }
            _ => Err(not_linear(&expr.span)),
        }
    }

    fn number(&self, expr: &Expr) -> Result<Rational> {
        fraction(
            &self.lowering.constant(expr, "a coefficient of a duration constraint")?,
            &expr.span,
        )
    }
}

fn not_linear(span: &Span) -> Error {
    span.error("this constraint is not linear").hint(
        "durations can only be added and multiplied by constants; for a ratio, multiply out the \
         divisor",
    )
}
