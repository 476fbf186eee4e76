//! Properties whose time bound is a constant with no value.
//!
//! If every time in a property is 0 or that constant, its value only scales the durations of the
//! plans. So the property is lowered with the time 1, and the exact engine multiplies each duration
//! by a variable.

use super::Lowering;
use super::duration::has_duration;
use super::formula::Query;
use crate::basics::error::{Cause, Result};
use crate::basics::number::Real;
use crate::front::model::expr::{Operator, Type};
use crate::front::syntax::ast::{Accumulation, Expr, Kind, Subject};

impl Lowering<'_> {
    /// As [`Lowering::query`], except that the time bound of a value may be left open.
    pub fn open_query(&self, expr: &Expr) -> Result<Query> {
        let error = match self.query(expr) {
            Err(error) => error,
            query => return query,
        };
        let Cause::MissingConstant(name) = error.cause().clone() else { return Err(error) };
        let mut fixed = expr.clone();
        let mut times = Vec::new();
        let is_scalable = collect_times(&mut fixed, &mut times);
        let is_open = |time: &Expr| matches!(&time.kind, Kind::Name(own) if *own == name);
        if !is_scalable || !times.iter().any(|time| is_open(time)) {
            return Err(error);
        }
        for time in times {
            if is_open(time) {
                time.kind = Kind::Literal(Real::ONE, Type::Double);
            } else if !self.is_infinity(time) && !self.time(time).is_ok_and(|time| time.is_zero()) {
                let error = time
                    .span
                    .error(format!("`{name}` can stay open only if every other time bound is 0"));
                return Err(error.hint(format!("give it a value with `--const {name}=VALUE`")));
            }
        }
        // Any other use of the constant, as in a nested formula, still fails here.
        Ok(Query { open_time: Some(name), ..self.query(&fixed)? })
    }
}

/// Finds the time bounds of the outermost operators, and tells whether `expr` is plain arithmetic
/// on their values.
fn collect_times<'a>(expr: &'a mut Expr, times: &mut Vec<&'a mut Expr>) -> bool {
    match &mut expr.kind {
        Kind::Literal(..) | Kind::Name(_) => true,
        Kind::Apply(
            Operator::Add | Operator::Negate | Operator::Multiply | Operator::Reciprocal,
            operands,
        ) => operands.iter_mut().all(|operand| collect_times(operand, times)),
        Kind::Measure(measure) if measure.threshold.is_none() => match &mut measure.subject {
            Subject::Probability { path, given } => {
                [path].into_iter().chain(given).all(|path| collect_path_times(path, times))
            }
            Subject::Reward {
                accumulation: Accumulation::Cumulative(Some(time)) | Accumulation::Instant(time),
                ..
            } => {
                times.push(time);
                true
            }
            Subject::Reward { .. } | Subject::LongRun(_) => true,
        },
        _ => false,
    }
}

/// As [`collect_times`], for a path formula. Automata and duration constraints have times of their
/// own, which do not scale.
fn collect_path_times<'a>(path: &'a mut Expr, times: &mut Vec<&'a mut Expr>) -> bool {
    match &mut path.kind {
        Kind::Temporal(operators, operands) => {
            let is_plain = operators.iter().all(|operator| operator.rewards.is_empty())
                && !operands.iter().any(has_duration);
            for range in operators.iter_mut().filter_map(|operator| operator.time.as_mut()) {
                let ends = range.low.iter_mut().chain(&mut range.high);
                times.extend(ends.map(|end| &mut end.value));
            }
            is_plain
        }
        Kind::Apply(_, operands) => {
            operands.iter_mut().all(|operand| collect_path_times(operand, times))
        }
        Kind::Automaton(..) | Kind::With(..) => false,
        _ => true,
    }
}
