//! From the tree of a path formula to atoms and their Boolean combination.

use std::sync::Arc;

use super::duration::has_duration;
use super::formula::{self, Measure};
use super::lower::measure::{Endpoint, require_nonempty};
use super::path::{Atom, Path, Shape, Window};
use super::{Formula, Lowering, automaton};
use crate::basics::error::Result;
use crate::basics::number::Real;
use crate::basics::source::Span;
use crate::front::model::expr::{Operator, Type};
use crate::front::syntax::ast::{self, Kind, Modality, TemporalOperator};

/// Whether a temporal operator or an automaton stands in `expr`, outside any nested `P`, `S` or
/// `R`.
pub fn is_temporal(expr: &ast::Expr) -> bool {
    match &expr.kind {
        Kind::Temporal(..) | Kind::Automaton(..) | Kind::With(..) => true,
        Kind::Apply(_, operands) => operands.iter().any(is_temporal),
        _ => false,
    }
}

/// `a U>0 b` needs `a` at the start, even if `b` holds there. PRISM and Storm drop the difference.
fn note_open_start(operator: &TemporalOperator, window: &Window) {
    let is_binary =
        matches!(operator.modality, Modality::Until | Modality::WeakUntil | Modality::Release);
    if is_binary && window.low.is_zero() && window.low_open && window.high.is_none() {
        operator.span.note("`>0` leaves out the time 0; PRISM and Storm read it as `>=0`");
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
        if let Some(given) = given
            && let Some(plain) = [event, given].into_iter().find(|side| !is_temporal(side))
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

    /// `X` is an atom of its own. Every other operator is an until, or the negation of one.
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
        if let ([operator], [window]) = (operators, &windows[..]) {
            note_open_start(operator, window);
        }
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
            (Modality::WeakUntil, [a, b]) => {
                let waiting = both(a.clone(), b.negated()?)?;
                let failed = both(a.negated()?, b.negated()?)?;
                path.add_until(vec![waiting, failed], windows).negated()
            }
            _ => {
                return Err(span.error(
                    "only `U` forms chains; with `W` or `R` this is LTL, which is not supported",
                ));
            }
        })
    }

    /// The times in `range`; all times if there is none.
    pub fn window(&self, range: Option<&ast::Range>) -> Result<Window> {
        let Some(range) = range else { return Ok(Window::ALWAYS) };
        let low = match &range.low {
            Some(end) => Endpoint { value: self.time(&end.value)?, open: end.open },
            None => Endpoint { value: Real::ZERO, open: false },
        };
        let Some(end) = range.high.as_ref().filter(|end| !self.is_infinity(&end.value)) else {
            return Ok(Window { low: low.value, low_open: low.open, ..Window::ALWAYS });
        };
        let high = Endpoint { value: self.time(&end.value)?, open: end.open };
        require_nonempty(&low, &high, &range.span)?;
        Ok(Window {
            low: low.value,
            low_open: low.open,
            high: Some(high.value),
            high_open: high.open,
        })
    }

    /// `E [ path ]` or `A [ path ]`. Negations move outward: `A [ !p ]` is `!E [ p ]`.
    pub(super) fn quantified(
        &self,
        universal: bool,
        expr: &ast::Expr,
        span: &Span,
    ) -> Result<Formula> {
        let mut path = Path::empty(&expr.span);
        let mut shape = self.shape(expr, &mut path)?;
        let mut is_negated = false;
        while let Shape::Not(inner) = shape {
            shape = *inner;
            is_negated = !is_negated;
        }
        let is_simple = match &path.atoms[..] {
            [Atom::Until { windows, .. }] => windows[..] == [Window::ALWAYS],
            [Atom::Next { window, .. }] => *window == Window::ALWAYS,
            _ => false,
        };
        if !is_simple {
            let error =
                expr.span.error("`E` and `A` take one of X, F, G, U, W and R, with no time bound");
            return Err(
                error.hint("for any other path formula, `P>0` and `P>=1` ask nearly the same")
            );
        }
        path.shape = shape;
        let kind = formula::Kind::Quantified { universal: universal != is_negated, path };
        let formula = Formula::new(kind, Type::Bool, span);
        if is_negated { formula.negated() } else { Ok(formula) }
    }
}
