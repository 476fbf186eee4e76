//! The trees of the operators that only properties have.

use super::ast::*;
use super::expression::{expression, relation};
use super::parser::{Children, Node, Rule};
use super::scan::too_deep;
use crate::basics::error::Result;
use crate::basics::limits;
use crate::basics::source::Span;

fn boxed(children: &mut Children) -> Result<Box<Expr>> {
    expression(children.required()?).map(Box::new)
}

/// An operand that only properties have.
pub fn operand(node: Node) -> Result<Expr> {
    let rule = node.rule();
    let span = node.span();
    let mut children = node.children();
    let kind = match rule {
        Rule::path => return path(children, span),
        Rule::unary_path => return unary_path(children, &span),
        Rule::measure => return measure(children, span),
        Rule::quantifier => Kind::Quantifier {
            universal: children.required()?.text() == "A",
            path: boxed(&mut children)?,
        },
        Rule::filter => Kind::Filter {
            kind: children.required()?.name(),
            operand: boxed(&mut children)?,
            states: children.next().map(expression).transpose()?.map(Box::new),
        },
        Rule::automaton_call => {
            let name = children.required()?.name();
            let argument = |node: Node| {
                let mut parts = node.children();
                Ok((parts.required()?.name(), expression(parts.required()?)?))
            };
            Kind::Automaton(name, children.map(argument).collect::<Result<_>>()?)
        }
        Rule::time_spent => Kind::TimeSpent(boxed(&mut children)?),
        _ => Kind::RewardEarned(boxed(&mut children)?),
    };
    Ok(Expr { kind, span })
}

fn path(mut children: Children, span: Span) -> Result<Expr> {
    let mut path = expression(children.required()?)?;
    let mut operators = Vec::new();
    let mut operands = Vec::new();
    while let Some(letter) = children.optional(Rule::binary_operator) {
        operators.push(temporal_operator(letter, children.required()?)?);
        operands.push(expression(children.required()?)?);
    }
    if !operators.is_empty() {
        operands.insert(0, path);
        path = Expr { kind: Kind::Temporal(operators, operands), span: span.clone() };
    }
    if children.optional(Rule::word_with).is_some() {
        path = Expr { kind: Kind::With(Box::new(path), boxed(&mut children)?), span };
    }
    Ok(path)
}

fn unary_path(mut children: Children, span: &Span) -> Result<Expr> {
    let mut operators = Vec::new();
    while let Some(letter) = children.optional(Rule::unary_operator) {
        operators.push(temporal_operator(letter, children.required()?)?);
    }
    limits::NESTING.admit(operators.len() as u64).map_err(|_| too_deep(span))?;
    let mut path = expression(children.required()?)?;
    for operator in operators.into_iter().rev() {
        let span = operator.span.to(span);
        path = Expr { kind: Kind::Temporal(vec![operator], vec![path]), span };
    }
    Ok(path)
}

fn temporal_operator(letter: Node, bounds: Node) -> Result<TemporalOperator> {
    let modality = match letter.text() {
        "X" => Modality::Next,
        "F" => Modality::Eventually,
        "G" => Modality::Always,
        "U" => Modality::Until,
        "W" => Modality::WeakUntil,
        _ => Modality::Release,
    };
    let mut operator =
        TemporalOperator { modality, time: None, rewards: Vec::new(), span: letter.span() };
    for bound in bounds.children() {
        let mut parts = bound.children();
        let structure = structure(&mut parts)?;
        let range = range(parts.required()?)?;
        match structure {
            Some(structure) => operator.rewards.push((structure, range)),
            None if operator.time.is_some() => {
                return Err(range.span.error("an operator has one time bound at most"));
            }
            None => operator.time = Some(range),
        }
    }
    Ok(operator)
}

fn structure(children: &mut Children) -> Result<Option<Expr>> {
    children
        .optional(Rule::structure)
        .map(|node| expression(node.children().required()?))
        .transpose()
}

/// The values that stand in `relation` to `value`.
pub fn range_of(relation: Relation, value: Expr, span: Span) -> Range {
    let end = End { value, open: matches!(relation, Relation::Less | Relation::Greater) };
    match relation {
        Relation::Less | Relation::AtMost => Range { low: None, high: Some(end), span },
        Relation::Greater | Relation::AtLeast => Range { low: Some(end), high: None, span },
        _ => Range { low: Some(end.clone()), high: Some(end), span },
    }
}

fn range(node: Node) -> Result<Range> {
    let rule = node.rule();
    let span = node.span();
    let mut children = node.children();
    let symbol = children.required()?.text();
    let value = expression(children.required()?)?;
    if rule == Rule::comparison {
        return Ok(range_of(relation(symbol), value, span));
    }
    let high =
        End { value: expression(children.required()?)?, open: children.required()?.text() == ")" };
    Ok(Range { low: Some(End { value, open: symbol == "(" }), high: Some(high), span })
}

fn measure(mut children: Children, span: Span) -> Result<Expr> {
    let operator = children.required()?.rule();
    let structure = structure(&mut children)?;
    let question = children.required()?.children().find(|node| node.rule() != Rule::extreme);
    let threshold = question.map(range).transpose()?;
    let body = children.required()?;
    let subject = match operator {
        Rule::letter_p => Subject::Probability {
            path: expression(body)?,
            given: children.optional(Rule::path).map(expression).transpose()?,
        },
        Rule::letter_s => Subject::LongRun(expression(body)?),
        Rule::letter_t => {
            let always = Box::new(Expr::boolean(true, span.clone()));
            let time = Expr { kind: Kind::TimeSpent(always), span: span.clone() };
            Subject::Reward { structure: Some(time), accumulation: accumulation(body)? }
        }
        _ => Subject::Reward { structure, accumulation: accumulation(body)? },
    };
    let is_boolean = threshold.is_some();
    let measure = Expr { kind: Kind::Measure(Box::new(Measure { threshold, subject })), span };
    match children.next() {
        Some(filter) => old_filter(measure, is_boolean, filter),
        None => Ok(measure),
    }
}

/// `P=? [ path {states}{min} ]` is the old spelling of `filter(min, P=? [ path ], states)`.
fn old_filter(measure: Expr, is_boolean: bool, filter: Node) -> Result<Expr> {
    let filter_span = filter.span();
    let mut parts = filter.children();
    let states = Some(boxed(&mut parts)?);
    let extremes: Vec<&str> = parts.map(|node| node.text()).collect();
    let kind = match (extremes.contains(&"min"), extremes.contains(&"max")) {
        _ if is_boolean => "forall",
        (true, true) => "range",
        (true, false) => "min",
        (false, true) => "max",
        (false, false) => "state",
    };
    let kind = Name { text: kind.into(), span: filter_span };
    let span = measure.span.clone();
    Ok(Expr { kind: Kind::Filter { kind, operand: Box::new(measure), states }, span })
}

fn accumulation(node: Node) -> Result<Accumulation> {
    Ok(match node.rule() {
        Rule::cumulative => {
            Accumulation::Cumulative(node.children().next().map(expression).transpose()?)
        }
        Rule::instant => Accumulation::Instant(expression(node.children().required()?)?),
        Rule::long_run => Accumulation::LongRun,
        _ => Accumulation::Path(expression(node)?),
    })
}
