//! From the tree of a path formula with durations to ordinary untils, each with its constraint.

use std::cmp::Ordering;

use num_traits::{Signed, Zero};

use super::{Condition, Constraint, Durations, Inequality, Quantity};
use crate::basics::error::{Error, Result};
use crate::basics::number::{Rational, Real};
use crate::basics::source::Span;
use crate::front::logic::lower_path::is_temporal;
use crate::front::logic::path::{Path, Shape, Window};
use crate::front::logic::{Formula, Lowering};
use crate::front::model::expr::Operator;
use crate::front::syntax::ast::{Expr, Kind, Modality};

/// Splitting a formula by the outcomes of `k` constraints takes `2^(2^k)` products.
const MOST_CONSTRAINTS: usize = 3;

/// Whether a duration or a reward bound stands in `expr`, outside any nested `P`, `S` or `R`.
pub fn has_duration(expr: &Expr) -> bool {
    match &expr.kind {
        Kind::Apply(_, operands) | Kind::Call(_, operands) => operands.iter().any(has_duration),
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
        let result = Durations {
            path: Path::empty(&span),
            given: None,
            constraints: Vec::new(),
            inequalities: Vec::new(),
            nonnegative: Vec::new(),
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

pub(super) struct Reader<'a> {
    pub lowering: &'a Lowering<'a>,
    pub result: Durations,
}

/// `waiting U goal` within a window of time, under a constraint.
struct Until {
    waiting: Formula,
    goal: Formula,
    window: Window,
    condition: Condition,
    /// Whether the condition must hold at every moment, and not just at the last.
    is_invariant: bool,
}

/// An inequality that only compares the time elapsed with a constant.
struct TimeBound {
    time: Real,
    strict: bool,
    is_upper: bool,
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
                let (waiting, condition) = self.left_side(invariant, &expr.span)?;
                let goal = self.lowering.boolean(goal)?;
                Ok(self.until(Until { waiting, goal, window, condition, is_invariant: true }))
            }
            (Modality::Eventually | Modality::Until, [waiting @ .., goal])
                if !operands.iter().any(has_duration) =>
            {
                let waiting = match waiting.first() {
                    Some(waiting) => self.lowering.boolean(waiting)?,
                    None => Formula::boolean(true, &expr.span),
                };
                let goal = self.lowering.boolean(goal)?;
                let mut parts = Vec::new();
                for (structure, range) in &operator.rewards {
                    parts.push(self.reward_bound(structure, range)?);
                }
                if let Some(constraint) = with {
                    parts.push(self.condition(constraint, true)?);
                }
                let condition = Condition::all(parts);
                Ok(self.until(Until { waiting, goal, window, condition, is_invariant: false }))
            }
            _ => Err(misplaced(&expr.span)),
        }
    }

    /// Sorts the conjuncts on the left of an until into a state formula and an invariant.
    fn left_side(&mut self, expr: &Expr, span: &Span) -> Result<(Formula, Condition)> {
        let mut states = vec![Formula::boolean(true, span)];
        let mut conditions = Vec::new();
        for part in conjuncts(expr) {
            if has_duration(part) {
                conditions.push(self.condition(part, true)?);
            } else {
                states.push(self.lowering.boolean(part)?);
            }
        }
        Ok((Formula::apply(Operator::And, states, span)?, Condition::all(conditions)))
    }

    /// Adds an until. A conjunct `time(true) <= T` becomes its time bound.
    fn until(&mut self, mut until: Until) -> Shape {
        let window = &mut until.window;
        let mut kept = Vec::new();
        for part in until.condition.parts(true) {
            // The first moment of `(T, ...)` may be `T` itself, which no window can express.
            let is_open_start =
                |bound: &TimeBound| window.low_open && window.low == bound.time && !bound.strict;
            match self.time_bound(&part).filter(|bound| bound.is_upper && !is_open_start(bound)) {
                Some(bound) => {
                    if !shorten(window, bound.time, bound.strict) {
                        return Shape::Any(Vec::new());
                    }
                }
                None => kept.push(part),
            }
        }
        self.add(Until { condition: Condition::all(kept), ..until }, false)
    }

    /// Adds `G invariant`, as an until that is decided at the end of the window. A disjunct
    /// `time(true) > T` becomes the time bound.
    fn always(&mut self, invariant: &Expr, mut window: Window) -> Result<Shape> {
        let span = &invariant.span;
        let mut kept = Vec::new();
        for part in self.condition(invariant, true)?.parts(false) {
            match self.time_bound(&part).filter(|bound| !bound.is_upper) {
                Some(bound) => {
                    if !shorten(&mut window, bound.time, !bound.strict) {
                        return Ok(Shape::All(Vec::new()));
                    }
                }
                None => kept.push(part),
            }
        }
        let is_point = window.high.as_ref() == Some(&window.low);
        let mut condition = Condition::any(kept);
        if window.high_open && window.high.is_some() {
            self.close_end(&condition, window.holds_zero(), span)?;
        }
        if !window.holds_zero() && !is_point {
            let is_early = self.before(&window.low, !window.low_open, span)?;
            condition = Condition::any([condition, is_early]);
        }
        let is_endless = window.high.is_none();
        let end = match window.high {
            Some(time) => {
                Window { low: time.clone(), low_open: false, high: Some(time), high_open: false }
            }
            None => Window::ALWAYS,
        };
        let until = Until {
            waiting: Formula::boolean(true, span),
            goal: Formula::boolean(!is_endless, span),
            window: end,
            condition,
            is_invariant: !is_point,
        };
        Ok(self.add(until, is_endless))
    }

    /// Before `T`, a sum almost never touches a positive bound without passing it; at `T` it may.
    /// So a conjunction holds on `[0, T)` just when it holds on `[0, T]` with those bounds weak.
    /// Weak bounds hold at `T` by continuity.
    fn close_end(&mut self, condition: &Condition, from_zero: bool, span: &Span) -> Result<()> {
        for index in condition.inequalities() {
            let limit = &mut self.result.inequalities[index].limit;
            if limit.strict && !(from_zero && condition.is_conjunction()) {
                return Err(span.error(
                    "with a strict inequality under `|` or in a late interval, `G` needs a closed \
                     end, as in `G<=T`",
                ));
            }
            if limit.bound.is_positive() {
                limit.strict = false;
            }
        }
        Ok(())
    }

    fn add(&mut self, until: Until, is_endless: bool) -> Shape {
        let Until { waiting, goal, window, condition, is_invariant } = until;
        let atom = self.result.path.atoms.len();
        self.result.constraints.push(Constraint { atom, is_endless, is_invariant, condition });
        self.result.path.add_until(vec![waiting, goal], vec![window])
    }

    fn time_bound(&self, condition: &Condition) -> Option<TimeBound> {
        let Condition::Holds(index) = condition else { return None };
        let Inequality { terms, limit, .. } = &self.result.inequalities[*index];
        if !terms.iter().all(|(_, quantity)| matches!(quantity, Quantity::Elapsed)) {
            return None;
        }
        let factor: Rational = terms.iter().map(|(factor, _)| factor).sum();
        (!factor.is_zero()).then(|| TimeBound {
            time: (&limit.bound / &factor).into(),
            strict: limit.strict,
            is_upper: factor.is_positive(),
        })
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
    let is_left = match time.compare(&window.low) {
        Ok(Ordering::Equal) => !open && !window.low_open,
        order => order != Ok(Ordering::Less),
    };
    match window.high.as_ref().map(|high| time.compare(high)) {
        Some(Ok(Ordering::Greater)) => {}
        Some(Ok(Ordering::Equal)) => window.high_open |= open,
        _ => {
            window.high = Some(time);
            window.high_open = open;
        }
    }
    is_left
}

fn misplaced(span: &Span) -> Error {
    span.error("a duration constraint cannot stand here").hint(
        "the forms are `F goal with C`, `a U goal with C`, `G C` and `(C) U goal`, each with any \
         time bound",
    )
}
