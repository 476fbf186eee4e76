//! The trees of properties and of properties files.

use super::ast::*;
use super::expression::{declare, expression, relation};
use super::parser::{
    Children, Node, Rule, check_nesting, parse, parse_from, significant_bytes, too_deep,
};
use crate::basics::error::Result;
use crate::basics::limits;
use crate::basics::source::{Source, Span};

/// An expression with no property operators, such as the value of a constant.
pub fn parse_expression(source: &Source) -> Result<Expr> {
    expression(parse(Rule::lone_plain, source)?.children().required()?)
}

pub fn parse_property(source: &Source) -> Property {
    let parsed =
        parse(Rule::lone_property, source).and_then(|node| property(node.children().required()?));
    parsed.unwrap_or_else(|error| broken(source.span(0, source.text().len()), error))
}

/// Reads entry by entry, so that a property with a syntax error does not take the others with it.
pub fn parse_properties(source: &Source) -> Result<PropertiesFile> {
    check_nesting(source)?;
    let (text, mut file, mut offset) = (source.text(), PropertiesFile::default(), 0);
    while offset < text.len() {
        match parse_from(Rule::property_entry, source, offset) {
            Ok(entry) => {
                offset = entry.span().end.max(offset + 1);
                match entry.children().next() {
                    Some(node) if node.rule() == Rule::property => {
                        file.properties.push(property(node)?)
                    }
                    Some(node) => declare(&mut file.declarations, node)?,
                    None => {}
                }
            }
            Err(mismatch) => {
                let first = significant_bytes(&text[offset..])
                    .find(|(_, byte, _)| !byte.is_ascii_whitespace());
                let start =
                    first.map_or(offset, |(position, ..)| offset + position).min(mismatch.position);
                let is_declaration = matches!(
                    text[start..].split_whitespace().next(),
                    Some("const" | "label" | "formula")
                );
                if is_declaration {
                    return Err(mismatch.error);
                }
                offset = resume(text, start, mismatch.position);
                file.properties.push(broken(source.span(start, offset), mismatch.error));
            }
        }
    }
    Ok(file)
}

/// Where the entry after a broken one starts: at the fault if it begins a later line, else after the fault's line.
fn resume(text: &str, start: usize, fault: usize) -> usize {
    let begins_line = text[start..fault].trim_end_matches([' ', '\t']).ends_with('\n');
    if begins_line && text[fault..].starts_with(|c: char| c == '"' || c.is_ascii_alphabetic()) {
        return fault;
    }
    let end = significant_bytes(&text[fault..]).find(|(_, byte, _)| matches!(byte, b';' | b'\n'));
    end.map_or(text.len(), |(position, ..)| fault + position + 1)
}

fn one_line(text: &str) -> String {
    let bytes: Vec<u8> = significant_bytes(text).map(|(_, byte, _)| byte).collect();
    String::from_utf8_lossy(&bytes).split_whitespace().collect::<Vec<_>>().join(" ")
}

fn broken(span: Span, error: crate::basics::error::Error) -> Property {
    let text = one_line(span.text());
    let named = text.strip_prefix('"').and_then(|rest| rest.split_once('"'));
    let name =
        named.filter(|(_, rest)| rest.trim_start().starts_with(':')).map(|(name, _)| name.into());
    Property { name, text, span, formula: Err(error) }
}

fn property(node: Node) -> Result<Property> {
    let span = node.span();
    let mut children = node.children();
    let name = children.optional(Rule::quoted).map(|node| node.name().text);
    let formula = children.required()?;
    Ok(Property { name, text: one_line(formula.text()), span, formula: expression(formula) })
}

fn boxed(children: &mut Children) -> Result<Box<Expr>> {
    expression(children.required()?).map(Box::new)
}

/// An operand that only properties have.
pub fn operand(node: Node) -> Result<Expr> {
    let (rule, span) = (node.rule(), node.span());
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
    let (mut operators, mut operands) = (Vec::new(), Vec::new());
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
    let wrap = |operand, operator: TemporalOperator| Expr {
        span: operator.span.to(span),
        kind: Kind::Temporal(vec![operator], vec![operand]),
    };
    Ok(operators.into_iter().rev().fold(expression(children.required()?)?, wrap))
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
        let (structure, range) = (structure(&mut parts)?, range(parts.required()?)?);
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
    let low = (!matches!(relation, Relation::Less | Relation::AtMost)).then(|| end.clone());
    let high = (!matches!(relation, Relation::Greater | Relation::AtLeast)).then_some(end);
    Range { low, high, span }
}

fn range(node: Node) -> Result<Range> {
    let (rule, span) = (node.rule(), node.span());
    let mut children = node.children();
    let (symbol, value) = (children.required()?.text(), expression(children.required()?)?);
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
        _ => Subject::Reward { structure, accumulation: accumulation(body)? },
    };
    let is_boolean = threshold.is_some();
    let measure =
        Expr { kind: Kind::Measure(Box::new(Measure { threshold, subject })), span: span.clone() };
    let Some(filter) = children.next() else { return Ok(measure) };
    let (filter_span, mut parts) = (filter.span(), filter.children());
    let states = Some(boxed(&mut parts)?);
    let extremes: Vec<&str> = parts.map(|node| node.text()).collect();
    let kind = match (is_boolean, extremes.contains(&"min"), extremes.contains(&"max")) {
        (true, ..) => "forall",
        (_, true, true) => "range",
        (_, true, false) => "min",
        (_, false, true) => "max",
        (_, false, false) => "state",
    };
    Ok(Expr {
        kind: Kind::Filter {
            kind: Name { text: kind.into(), span: filter_span },
            operand: Box::new(measure),
            states,
        },
        span,
    })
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
