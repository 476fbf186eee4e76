//! Expressions, and the declarations that bind them.

use super::ast::{Constant, Declarations, Expr, Kind, Operator, Relation, Type};
use super::parser::{Node, Rule, parse};
use super::precedence::group_operators;
use super::property;
use crate::basics::error::Result;
use crate::basics::number::{Real, parse_decimal};
use crate::basics::source::{Source, Span};

impl Expr {
    pub fn apply(operator: Operator, operands: Vec<Expr>, span: Span) -> Expr {
        Expr { kind: Kind::Apply(operator, operands), span }
    }

    pub fn boolean(value: bool, span: Span) -> Expr {
        Expr { kind: Kind::Literal(i64::from(value).into(), Type::Bool), span }
    }
}

/// An expression with no property operators, such as the value of a constant.
pub fn parse_expression(source: &Source) -> Result<Expr> {
    expression(parse(Rule::lone_plain, source)?.children().required()?)
}

pub fn expression(node: Node) -> Result<Expr> {
    let span = node.span();
    let kind = match node.rule() {
        Rule::number => {
            let whole = node.text().bytes().all(|byte| byte.is_ascii_digit());
            let value = match node.text().parse::<i64>() {
                Ok(small) => Real::from(small),
                Err(_) => parse_decimal(node.text()).map_err(|message| span.error(message))?.into(),
            };
            Kind::Literal(value, if whole { Type::Int } else { Type::Double })
        }
        Rule::boolean => return Ok(Expr::boolean(node.text() == "true", span)),
        Rule::name | Rule::word => Kind::Name(node.text().into()),
        Rule::quoted => Kind::Quoted(node.name().text),
        Rule::plain_group | Rule::group => expression(node.children().required()?)?.kind,
        Rule::plain | Rule::formula => {
            return combined(Operator::Cases, node.children().map(expression), span);
        }
        Rule::plain_chain | Rule::formula_chain | Rule::amount => {
            return group_operators(node);
        }
        Rule::plain_call | Rule::call => {
            let mut children = node.children();
            let function = children.required()?.name();
            Kind::Call(function, children.map(expression).collect::<Result<_>>()?)
        }
        _ => return property::operand(node),
    };
    Ok(Expr { kind, span })
}

/// The operator on the operands, or the one operand itself.
pub fn combined(
    operator: Operator,
    operands: impl Iterator<Item = Result<Expr>>,
    span: Span,
) -> Result<Expr> {
    Ok(match <[Expr; 1]>::try_from(operands.collect::<Result<Vec<_>>>()?) {
        Ok([only]) => only,
        Err(operands) => Expr::apply(operator, operands, span),
    })
}

pub fn relation(symbol: &str) -> Relation {
    match symbol {
        "<" => Relation::Less,
        "<=" => Relation::AtMost,
        ">=" => Relation::AtLeast,
        ">" => Relation::Greater,
        "!=" => Relation::Unequal,
        _ => Relation::Equal,
    }
}

/// Adds a constant, a formula or a label.
pub fn declare(declarations: &mut Declarations, node: Node) -> Result<()> {
    let rule = node.rule();
    let mut children = node.children();
    let written_type =
        children.optional(Rule::value_type).or_else(|| children.optional(Rule::old_type));
    let name = children.required()?.name();
    match rule {
        Rule::formula_binding => {
            declarations.formulas.push((name, expression(children.required()?)?))
        }
        Rule::label_binding => declarations.labels.push((name, expression(children.required()?)?)),
        _ => {
            let value_type = match written_type.map(|node| node.text()) {
                None | Some("int") => Type::Int,
                Some("bool") => Type::Bool,
                Some(_) => Type::Double,
            };
            declarations.constants.push(Constant {
                name,
                value_type,
                value: children.next().map(expression).transpose()?,
            });
        }
    }
    Ok(())
}
