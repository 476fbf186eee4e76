//! From the tree of a path formula to atoms and their Boolean combination.

use std::sync::Arc;

use super::duration::has_duration;
use super::formula::Measure;
use super::path::{Atom, Path, Shape, Window};
use super::{Formula, Lowering, automaton};
use crate::basics::error::Result;
use crate::basics::number::Real;
use crate::basics::source::Span;
use crate::front::model::expr::Operator;
use crate::front::syntax::ast::{self, Kind, Modality, TemporalOperator};

/// Whether a temporal operator or an automaton stands in `expr`, outside any nested `P`, `S` or `R`.
pub fn is_temporal(expr: &ast::Expr) -> bool {
    match &expr.kind {
        Kind::Temporal(..) | Kind::Automaton(..) | Kind::With(..) => true,
        Kind::Apply(_, operands) => operands.iter().any(is_temporal),
        _ => false,
    }
}

impl Shape {
    pub(super) fn combined(
        operator: Operator,
        mut parts: Vec<Shape>,
        span: &Span,
    ) -> Result<Shape> {
        Ok(match operator {
            Operator::And => Shape::All(parts),
            Operator::Or => Shape::Any(parts),
            Operator::Not => parts.remove(0).negated(),
            Operator::Implies => Shape::Any(vec![parts.remove(0).negated(), parts.remove(0)]),
            Operator::Iff => Shape::Same(Box::new(parts.remove(0)), Box::new(parts.remove(0))),
            _ => {
                return Err(
                    span.error("path formulas combine only with `!`, `&`, `|`, `=>` and `<=>`")
                );
            }
        })
    }
}

impl Lowering<'_> {
    pub(super) fn probability(
        &self,
        event: &ast::Expr,
        given: Option<&ast::Expr>,
    ) -> Result<Measure> {
        if let Some(plain) =
            given.and_then(|given| [event, given].into_iter().find(|side| !is_temporal(side)))
        {
            let error = plain.span.error(
                "`||` means \"given\", and needs a temporal operator or an automaton on each side",
            );
            return Err(error.hint("for \"or\", write `|`"));
        }
        if has_duration(event) || given.is_some_and(has_duration) {
            return Ok(Measure::Durations(Box::new(self.durations(event, given)?)));
        }
        let mut path = Path::empty(&event.span.to(&given.unwrap_or(event).span));
        path.shape = self.shape(event, &mut path)?;
        let given = given.map(|given| self.shape(given, &mut path)).transpose()?;
        Ok(Measure::Probability { path, given })
    }

    /// Adds the atoms of `expr` to `path`, and returns their combination.
    pub(super) fn shape(&self, expr: &ast::Expr, path: &mut Path) -> Result<Shape> {
        match &expr.kind {
            Kind::Temporal(operators, operands) => {
                self.temporal(operators, operands, path, &expr.span)
            }
            Kind::Automaton(name, arguments) => {
                let automaton = automaton::bind(self, name, arguments, path)?;
                Ok(path.add_atom(Atom::Automaton(Arc::new(automaton))))
            }
            Kind::With(..) => Err(expr.span.error("a duration constraint belongs inside `P [ ]`")),
            Kind::Apply(operator, operands) if is_temporal(expr) => {
                let parts = operands
                    .iter()
                    .map(|operand| self.shape(operand, path))
                    .collect::<Result<Vec<_>>>()?;
                Shape::combined(*operator, parts, &expr.span)
            }
            _ => Ok(path.add_until(vec![self.boolean(expr)?], Vec::new())),
        }
    }

    fn temporal(
        &self,
        operators: &[TemporalOperator],
        operands: &[ast::Expr],
        path: &mut Path,
        span: &Span,
    ) -> Result<Shape> {
        if let Some(operator) = operators.iter().find(|operator| !operator.rewards.is_empty()) {
            return Err(operator.span.error("a reward bound belongs inside `P [ ]`"));
        }
        let mut windows = operators
            .iter()
            .map(|operator| self.window(operator.time.as_ref()))
            .collect::<Result<Vec<_>>>()?;
        let stages =
            operands.iter().map(|operand| self.boolean(operand)).collect::<Result<Vec<_>>>()?;
        let always = Formula::boolean(true, span);
        let both =
            |left: Formula, right: Formula| Formula::apply(Operator::And, vec![left, right], span);
        Ok(match (operators[0].modality, &stages[..]) {
            _ if operators.iter().all(|operator| operator.modality == Modality::Until) => {
                path.add_until(stages, windows)
            }
            (Modality::Next, [a]) => {
                let argument = path.add_argument(a.clone());
                path.add_atom(Atom::Next { argument, window: windows.remove(0) })
            }
            (Modality::Eventually, [a]) => path.add_until(vec![always, a.clone()], windows),
            (Modality::Always, [a]) => {
                path.add_until(vec![always, a.negated()?], windows).negated()
            }
            (Modality::Release, [a, b]) => {
                path.add_until(vec![a.negated()?, b.negated()?], windows).negated()
            }
            (Modality::WeakUntil, [a, b]) => path
                .add_until(
                    vec![both(a.clone(), b.negated()?)?, both(a.negated()?, b.negated()?)?],
                    windows,
                )
                .negated(),
            _ => {
                return Err(span.error(
                    "only `U` forms chains; with `W` or `R` this is LTL, which is not supported",
                ));
            }
        })
    }

    pub fn window(&self, range: Option<&ast::Range>) -> Result<Window> {
        let Some(range) = range else { return Ok(Window::ALWAYS) };
        let (low, low_open) = range.low.as_ref().map_or(Ok((Real::ZERO, false)), |end| {
            self.time(&end.value).map(|low| (low, end.open))
        })?;
        let Some(end) = range.high.as_ref().filter(|end| !self.is_infinity(&end.value)) else {
            return Ok(Window { low, low_open, ..Window::ALWAYS });
        };
        let high = self.time(&end.value)?;
        Self::require_nonempty((&low, low_open), (&high, end.open), &range.span)?;
        Ok(Window { low, low_open, high: Some(high), high_open: end.open })
    }
}
