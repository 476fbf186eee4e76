//! Whether the probabilities of an edge add up to 1. Rounded ones, such as three of 0.3333333, pass
//! and stay as written.

use num_traits::{One, Signed};

use super::Edge;
use crate::basics::error::Result;
use crate::basics::number::{Rational, Real};
use crate::front::model::expr::{Operator, Relation, Type};
use crate::front::model::{Expr, Scope, Update};

/// The sum may be off by one part in so many.
const PARTS: i64 = 100_000;

/// Judges constant probabilities at once. Others are judged in each state where the edge is taken,
/// by the update that this gives: its rate is 0 where they add up, and a fault where they do not.
pub fn check_distribution(edge: &Edge, scope: &Scope) -> Result<Option<Update>> {
    let constant = |probability| scope.resolve(probability).ok()?.as_constant()?.rational();
    let all: Option<Vec<Rational>> =
        edge.destinations.iter().map(|own| constant(&own.probability)).collect();
    let Some(all) = all else {
        return Ok(Some(Update { rate: zero_if_whole(edge, scope)?, assignments: Vec::new() }));
    };
    let sum: Rational = all.iter().sum();
    if all.iter().any(Signed::is_negative) {
        return Err(edge.span.error("a probability of this edge is negative"));
    }
    if (&sum - Rational::one()).abs() > Rational::new(1.into(), PARTS.into()) {
        return Err(edge
            .span
            .error(format!("the probabilities of this edge add up to {sum}, not to 1")));
    }
    Ok(None)
}

/// Compares rates, since probabilities need no value where the edge has the rate 0.
fn zero_if_whole(edge: &Edge, scope: &Scope) -> Result<Expr> {
    let apply = |operator, operands| Expr::apply(operator, operands, &edge.span);
    let constant = |value| Expr::constant(value, Type::Double, &edge.span);
    let rates = edge.destinations.iter().map(|own| scope.typed(&own.rate, Type::Double));
    let sum = apply(Operator::Add, rates.collect::<Result<_>>()?)?;
    let total = scope.typed(&edge.rate, Type::Double)?;
    let sum_is = |relation, parts: i64| {
        let share = constant(Rational::new(parts.into(), PARTS.into()).into());
        let bound = apply(Operator::Multiply, vec![total.clone(), share])?;
        apply(Operator::Compare(relation), vec![sum.clone(), bound])
    };
    let is_enough = sum_is(Relation::AtLeast, PARTS - 1)?;
    let is_not_too_much = sum_is(Relation::AtMost, PARTS + 1)?;
    let is_whole = apply(Operator::And, vec![is_enough, is_not_too_much])?;
    let is_negative =
        apply(Operator::Compare(Relation::Less), vec![total.clone(), constant(Real::ZERO)])?;
    let fault =
        Expr::fault("the probabilities of this edge do not add up to 1", Type::Double, &edge.span);
    // A negative rate is passed on, to be reported as such.
    apply(Operator::Cases, vec![is_whole, constant(Real::ZERO), is_negative, total, fault])
}
