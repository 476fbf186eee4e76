//! The kinds of `filter(kind, operand, states)`.

use crate::basics::error::Result;
use crate::basics::source::Span;
use crate::front::logic::formula::{Aggregate, Formula, Kind};
use crate::front::model::expr::{Operator, Relation, Type, expect_type};
use crate::front::syntax::ast::Name;

const FILTERS: [&str; 14] = [
    "min", "max", "sum", "count", "avg", "first", "state", "forall", "exists", "range", "argmin",
    "argmax", "print", "printall",
];

pub fn filter(kind: &Name, operand: Formula, states: Formula, span: &Span) -> Result<Formula> {
    let aggregate = match kind.text.as_str() {
        "min" => Aggregate::Min,
        "max" => Aggregate::Max,
        "sum" | "+" => Aggregate::Sum,
        "avg" => Aggregate::Average,
        "count" => Aggregate::Count,
        "first" => Aggregate::First,
        "state" => Aggregate::Only,
        "forall" | "&" => Aggregate::ForAll,
        "exists" | "|" => Aggregate::Exists,
        "argmin" => return attaining(Aggregate::Min, operand, states, span),
        "argmax" => return attaining(Aggregate::Max, operand, states, span),
        "print" | "printall" | "store" => return Ok(operand),
        "range" => {
            return Err(
                span.error("a range is not a number, so this filter must be the whole property")
            );
        }
        other => {
            let error = kind.span.error(format!("there is no filter `{other}`"));
            return Err(error.suggest(other, FILTERS));
        }
    };
    aggregated(aggregate, operand, states, span)
}

fn aggregated(
    aggregate: Aggregate,
    operand: Formula,
    states: Formula,
    span: &Span,
) -> Result<Formula> {
    let own = operand.value_type();
    let (wanted, result) = match aggregate {
        Aggregate::Min | Aggregate::Max | Aggregate::Sum => (Type::Double, own),
        Aggregate::Average => (Type::Double, Type::Double),
        Aggregate::Count => (Type::Bool, Type::Int),
        Aggregate::First | Aggregate::Only => (own, own),
        Aggregate::ForAll | Aggregate::Exists => (Type::Bool, Type::Bool),
    };
    expect_type(own, wanted, operand.span())?;
    Ok(Formula::new(Kind::Filter { aggregate, operand, states }, result, span))
}

/// Holds in those of `states` where `operand` has its least, or its greatest, value over them.
fn attaining(
    extreme: Aggregate,
    operand: Formula,
    states: Formula,
    span: &Span,
) -> Result<Formula> {
    let value = aggregated(extreme, operand.clone(), states.clone(), span)?;
    let is_equal = Formula::apply(Operator::Compare(Relation::Equal), vec![operand, value], span)?;
    Formula::apply(Operator::And, vec![states, is_equal], span)
}
