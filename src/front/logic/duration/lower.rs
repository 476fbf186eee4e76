//! From the tree of a path formula with durations to ordinary atoms and linear inequalities.

use std::sync::Arc;

use num_traits::{Signed, Zero};

use super::{Condition, Constraint, Durations, Inequality, Limit, Quantity};
use crate::basics::error::{Error, Result};
use crate::basics::number::{Rational, Real};
use crate::basics::source::Span;
use crate::front::logic::lower_path::is_temporal;
use crate::front::logic::path::{Path, Shape, Window};
use crate::front::logic::{Formula, Lowering};
use crate::front::model::Rewards;
use crate::front::model::expr::{Operator, Relation};
use crate::front::syntax::ast::{Expr, Kind, Modality, Range, TemporalOperator};

/// Splitting a formula by the outcomes of `k` constraints takes `2^(2^k)` products.
const MOST_CONSTRAINTS: usize = 3;
/// Each `<=>` doubles what stands under it.
const MOST_INEQUALITIES: usize = 256;

/// Whether a duration or a reward bound stands in `expr`, outside any nested `P`, `S` or `R`.
pub fn has_duration(expr: &Expr) -> bool {
    match &expr.kind {
        Kind::Apply(_, operands) => operands.iter().any(has_duration),
        Kind::Temporal(operators, operands) => {
            operators.iter().any(|operator| !operator.rewards.is_empty())
                || operands.iter().any(has_duration)
        }
        kind => matches!(kind, Kind::TimeSpent(_) | Kind::RewardEarned(_) | Kind::With(..)),
    }
}

impl Lowering<'_> {
    pub(in crate::front::logic) fn durations(
        &self,
        event: &Expr,
        given: Option<&Expr>,
    ) -> Result<Durations> {
        let span = event.span.to(&given.unwrap_or(event).span);
        let (constraints, inequalities, nonnegative) = Default::default();
        let result = Durations {
            path: Path::empty(&span),
            given: None,
            constraints,
            inequalities,
            nonnegative,
        };
        let mut reader = Reader { lowering: self, result };
        reader.result.path.shape = reader.shape(event)?;
        reader.result.given = given.map(|given| reader.shape(given)).transpose()?;
        let constraints = &reader.result.constraints;
        if constraints.len() > 1 && constraints.iter().any(|constraint| constraint.is_invariant) {
            let error = span.error(
                "an invariant on durations cannot be combined with another duration operator",
            );
            return Err(error.hint("join the constraints under one operator, as in `G<=T C1 & C2`"));
        }
        if constraints.len() > MOST_CONSTRAINTS {
            return Err(span.error(format!(
                "at most {MOST_CONSTRAINTS} operators of a formula can have constraints"
            )));
        }
        Ok(reader.result)
    }
}

/// `constant` plus the sum of `terms`.
#[derive(Clone, Default)]
struct Linear {
    terms: Vec<(Rational, Quantity)>,
    constant: Rational,
}

impl Linear {
    fn of(quantity: Quantity) -> Linear {
        Linear {
            terms: vec![(Rational::from_integer(1.into()), quantity)],
            constant: Rational::zero(),
        }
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
        self.times(&Rational::from_integer((-1).into()))
    }
}

struct Reader<'a> {
    lowering: &'a Lowering<'a>,
    result: Durations,
}

fn fraction(value: &Real, span: &Span) -> Result<Rational> {
    value.rational().ok_or_else(|| {
        span.error(format!("duration properties need rational numbers, but this is {value}"))
    })
}

impl Reader<'_> {
    fn shape(&mut self, expr: &Expr) -> Result<Shape> {
        match &expr.kind {
            _ if !has_duration(expr) => self.lowering.shape(expr, &mut self.result.path),
            Kind::With(path, constraint) => self.operator(path, Some(constraint)),
            Kind::Temporal(..) => self.operator(expr, None),
            Kind::Apply(operator, operands) if is_temporal(expr) => {
                let parts =
                    operands.iter().map(|operand| self.shape(operand)).collect::<Result<_>>()?;
                Shape::combined(*operator, parts, &expr.span)
            }
            _ => Err(misplaced(&expr.span)),
        }
    }

    fn operator(&mut self, expr: &Expr, with: Option<&Expr>) -> Result<Shape> {
        let Kind::Temporal(operators, operands) = &expr.kind else {
            return Err(misplaced(&expr.span));
        };
        let [operator] = &operators[..] else {
            return Err(expr.span.error("a multiple until cannot have a duration constraint"));
        };
        let window = self.lowering.window(operator.time.as_ref())?;
        let is_bare = with.is_none() && operator.rewards.is_empty();
        match (operator.modality, &operands[..]) {
            (Modality::Always, [invariant]) if is_bare => self.always(invariant, window),
            (Modality::Until, [invariant, goal]) if is_bare && !has_duration(goal) => {
                let (mut waiting, mut parts) =
                    (vec![Formula::boolean(true, &expr.span)], Vec::new());
                for part in conjuncts(invariant) {
                    match has_duration(part) {
                        true => parts.push(self.condition(part, true)?),
                        false => waiting.push(self.lowering.boolean(part)?),
                    }
                }
                let stages = [
                    Formula::apply(Operator::And, waiting, &expr.span)?,
                    self.lowering.boolean(goal)?,
                ];
                Ok(self.until(stages, window, Condition::join(true, parts), true))
            }
            (Modality::Eventually | Modality::Until, [waiting @ .., goal])
                if !operands.iter().any(has_duration) =>
            {
                let waiting =
                    waiting.first().map(|waiting| self.lowering.boolean(waiting)).transpose()?;
                let stages = [
                    waiting.unwrap_or(Formula::boolean(true, &expr.span)),
                    self.lowering.boolean(goal)?,
                ];
                let mut parts = self.reward_bounds(operator)?;
                parts.extend(with.map(|constraint| self.condition(constraint, true)).transpose()?);
                Ok(self.until(stages, window, Condition::join(true, parts), false))
            }
            _ => Err(misplaced(&expr.span)),
        }
    }

    /// A conjunct `time(true) <= T` becomes the time bound.
    fn until(
        &mut self,
        stages: [Formula; 2],
        mut window: Window,
        condition: Condition,
        is_invariant: bool,
    ) -> Shape {
        let mut kept = Vec::new();
        for part in condition.parts(true) {
            match self.instant(&part, true) {
                Some((time, open)) if !(window.low_open && window.low == time && !open) => {
                    if !shorten(&mut window, time, open) {
                        return Shape::Any(Vec::new());
                    }
                }
                _ => kept.push(part),
            }
        }
        self.constrain(stages, window, Condition::join(true, kept), is_invariant, false)
    }

    /// A disjunct `time(true) > T` becomes the time bound.
    fn always(&mut self, invariant: &Expr, mut window: Window) -> Result<Shape> {
        let span = &invariant.span;
        let mut kept = Vec::new();
        for part in self.condition(invariant, true)?.parts(false) {
            match self.instant(&part, false) {
                Some((time, strict)) if !shorten(&mut window, time.clone(), !strict) => {
                    return Ok(Shape::All(vec![]));
                }
                Some(_) => {}
                None => kept.push(part),
            }
        }
        let is_point = window.high.as_ref() == Some(&window.low);
        let mut condition = Condition::join(false, kept);
        if window.high_open && window.high.is_some() {
            self.close_end(&condition, window.holds_zero(), span)?;
        }
        if !window.holds_zero() && !is_point {
            let early =
                Linear { constant: -fraction(&window.low, span)?, ..Linear::of(Quantity::Elapsed) };
            condition = Condition::join(
                false,
                [condition, self.inequality(early, !window.low_open, span)?],
            );
        }
        let goal = Formula::boolean(window.high.is_some(), span);
        let (is_endless, stages) = (window.high.is_none(), [Formula::boolean(true, span), goal]);
        let end = window.high.map_or(Window::ALWAYS, |time| Window {
            low: time.clone(),
            low_open: false,
            high: Some(time),
            high_open: false,
        });
        Ok(self.constrain(stages, end, condition, !is_point, is_endless))
    }

    /// Before `T`, a sum almost never touches a positive bound without passing it; at `T` it may. So a conjunction
    /// holds on `[0, T)` just when it holds on `[0, T]` with those bounds weak. Weak bounds hold at `T` by continuity.
    fn close_end(&mut self, condition: &Condition, from_zero: bool, span: &Span) -> Result<()> {
        let (inequalities, mut is_lost) = (&mut self.result.inequalities, false);
        condition.substituted(false, &mut |index| {
            let limit = &mut inequalities[index].limit;
            is_lost |= limit.strict && !(from_zero && condition.is_conjunction());
            limit.strict &= !limit.bound.is_positive();
            Condition::Holds(index)
        });
        match is_lost {
            true => Err(span.error(
                "with a strict inequality under `|` or in a late interval, `G` needs a closed end, as in `G<=T`",
            )),
            false => Ok(()),
        }
    }

    fn constrain(
        &mut self,
        stages: [Formula; 2],
        window: Window,
        condition: Condition,
        is_invariant: bool,
        is_endless: bool,
    ) -> Shape {
        let atom = self.result.path.atoms.len();
        self.result.constraints.push(Constraint { atom, is_endless, is_invariant, condition });
        self.result.path.add_until(stages.into(), vec![window])
    }

    /// The time and the strictness, if the condition just bounds the time elapsed from above, or else from below.
    fn instant(&self, condition: &Condition, from_above: bool) -> Option<(Real, bool)> {
        let Condition::Holds(index) = condition else { return None };
        let Inequality { terms, limit, .. } = &self.result.inequalities[*index];
        let elapsed = terms
            .iter()
            .map(|(factor, quantity)| matches!(quantity, Quantity::Elapsed).then_some(factor));
        let factor: Rational = elapsed.sum::<Option<_>>()?;
        (!factor.is_zero() && factor.is_positive() == from_above)
            .then(|| ((&limit.bound / factor).into(), limit.strict))
    }

    /// Storm's bounds ask for some moment, and `with` for the first: the same for upper bounds on rewards that only grow.
    fn reward_bounds(&mut self, operator: &TemporalOperator) -> Result<Vec<Condition>> {
        let bound = |(structure, range): &(Expr, Range)| {
            let from_zero = |low: &Expr| {
                self.lowering.constant(low, "a reward bound").is_ok_and(|low| low.is_zero())
            };
            let (Some(high), true) = (
                &range.high,
                range.low.as_ref().is_none_or(|low| !low.open && from_zero(&low.value)),
            ) else {
                let error = range.span.error("a reward bound in braces must be an upper bound");
                return Err(error.hint(
                    "`F goal with reward(\"name\") >= 5` tests the reward at the first visit",
                ));
            };
            let rewards = self.reward(structure)?;
            self.result.nonnegative.push((rewards.clone(), structure.span.clone()));
            let excess =
                Linear::of(Quantity::Reward(rewards)).plus(self.linear(&high.value)?.negated());
            self.inequality(excess, high.open, &range.span)
        };
        operator.rewards.iter().map(bound).collect()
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
    fn condition(&mut self, expr: &Expr, wanted: bool) -> Result<Condition> {
        let span = &expr.span;
        let (Kind::Apply(operator, operands), true) = (&expr.kind, has_duration(expr)) else {
            let value = self.lowering.boolean(expr)?;
            let constant =
                value.as_state().and_then(|value| value.constant_value("a constraint").ok());
            return constant.map(|value| Condition::constant(value.is_zero() != wanted)).ok_or_else(|| {
                let error = span.error("a constraint is made of inequalities over `time(...)` and `reward(...)`");
                error.hint("a state formula goes inside `time(...)`, in the goal, or in a path formula of its own")
            });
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
                Ok(Condition::join(false, [both, join(true, &[(left, false), (right, !wanted)])?]))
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

    fn comparison(
        &mut self,
        excess: Linear,
        relation: Relation,
        wanted: bool,
        span: &Span,
    ) -> Result<Condition> {
        use std::cmp::Ordering::{Equal, Greater, Less};
        let [below, at, above] =
            [Less, Equal, Greater].map(|order| relation.holds(order) == wanted);
        let mut parts = Vec::new();
        for (side, excess) in [(below, excess.clone()), (above, excess.negated())] {
            if side || below == above {
                parts.push(self.inequality(excess, !at, span)?);
            }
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

fn conjuncts(expr: &Expr) -> Vec<&Expr> {
    match &expr.kind {
        Kind::Apply(Operator::And, operands) => operands.iter().flat_map(conjuncts).collect(),
        _ => vec![expr],
    }
}

/// Ends the window no later than `time`, and tells whether anything is left of it.
fn shorten(window: &mut Window, time: Real, open: bool) -> bool {
    use std::cmp::Ordering::{Equal, Greater, Less};
    let is_left = match time.compare(&window.low) {
        Ok(Equal) => !open && !window.low_open,
        order => order != Ok(Less),
    };
    match window.high.as_ref().map(|high| time.compare(high)) {
        Some(Ok(Greater)) => {}
        Some(Ok(Equal)) => window.high_open |= open,
        _ => (window.high, window.high_open) = (Some(time), open),
    }
    is_left
}

fn misplaced(span: &Span) -> Error {
    span.error("a duration constraint cannot stand here")
        .hint("the forms are `F goal with C`, `a U goal with C`, `G C` and `(C) U goal`, each with any time bound")
}

fn not_linear(span: &Span) -> Error {
    span.error("this constraint is not linear")
        .hint("durations can only be added and multiplied by constants; for a ratio, multiply out the divisor")
}
