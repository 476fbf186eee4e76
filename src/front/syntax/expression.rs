//! Expressions, with PRISM's precedence, and the declarations that bind them.

use super::ast::{Constant, Declarations, Expr, Kind, Operator, Relation, Type};
use super::parser::{Children, Node, Rule, too_deep};
use super::property;
use crate::basics::error::Result;
use crate::basics::limits;
use crate::basics::number::{Real, parse_decimal};
use crate::basics::source::Span;

impl Expr {
    pub fn apply(operator: Operator, operands: Vec<Expr>, span: Span) -> Expr {
        Expr { kind: Kind::Apply(operator, operands), span }
    }

    pub fn boolean(value: bool, span: Span) -> Expr {
        Expr { kind: Kind::Literal(i64::from(value).into(), Type::Bool), span }
    }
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
        Rule::name => Kind::Name(node.text().into()),
        Rule::quoted => Kind::Quoted(node.name().text),
        Rule::plain_group | Rule::group => expression(node.children().required()?)?.kind,
        Rule::plain | Rule::formula => {
            return combined(Operator::Cases, node.children().map(expression), span);
        }
        Rule::plain_chain | Rule::formula_chain | Rule::amount => {
            return Chain { tokens: node.children().peekable(), span }.climb(0, 0);
        }
        Rule::plain_call | Rule::call => call(node.children(), &span)?,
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

fn call(mut children: Children, span: &Span) -> Result<Kind> {
    let name = children.required()?.text();
    let operands = children.map(expression).collect::<Result<Vec<_>>>()?;
    let (operator, arity) = match name {
        "min" => (Operator::Min, operands.len()),
        "max" => (Operator::Max, operands.len()),
        "floor" => (Operator::Floor, 1),
        "ceil" => (Operator::Ceil, 1),
        "round" => (Operator::Round, 1),
        "pow" => (Operator::Power, 2),
        "mod" => (Operator::Mod, 2),
        _ => (Operator::Log, 2),
    };
    if operands.len() != arity {
        return Err(
            span.error(format!("`{name}` takes {arity} argument(s), not {}", operands.len()))
        );
    }
    Ok(Kind::Apply(operator, operands))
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

const NOT_BINDS: u8 = 5;
const MINUS_BINDS: u8 = 11;

/// How tightly a symbol binds, its operator, and what it does to its right operand first.
fn infix(symbol: &str) -> (u8, Operator, Option<Operator>) {
    match symbol {
        "=>" => (1, Operator::Implies, None),
        "<=>" => (2, Operator::Iff, None),
        "|" => (3, Operator::Or, None),
        "&" => (4, Operator::And, None),
        "=" | "!=" => (6, Operator::Compare(relation(symbol)), None),
        "+" => (8, Operator::Add, None),
        "-" => (8, Operator::Add, Some(Operator::Negate)),
        "*" => (9, Operator::Multiply, None),
        "/" => (9, Operator::Multiply, Some(Operator::Reciprocal)),
        "^" => (10, Operator::Power, None),
        _ => (7, Operator::Compare(relation(symbol)), None),
    }
}

/// Operands and operators in a row.
struct Chain<'a> {
    tokens: std::iter::Peekable<Children<'a>>,
    span: Span,
}

impl Chain<'_> {
    /// Reads on while the operators bind tighter than `floor`.
    fn climb(&mut self, floor: u8, mut depth: u64) -> Result<Expr> {
        let token = self.tokens.next().ok_or_else(|| self.span.error("an operand is missing"))?;
        if depth > limits::NESTING.get() {
            return Err(too_deep(&token.span()));
        }
        let mut left = if matches!(token.rule(), Rule::prefix | Rule::minus) {
            let (binds, operator) = if token.text() == "!" {
                (NOT_BINDS, Operator::Not)
            } else {
                (MINUS_BINDS, Operator::Negate)
            };
            let operand = self.climb(binds.max(floor), depth + 1)?;
            let span = token.span().to(&operand.span);
            Expr::apply(operator, vec![operand], span)
        } else {
            expression(token)?
        };
        let mut previous = None;
        while let Some(token) = self.tokens.next_if(|token| infix(token.text()).0 > floor) {
            let (binds, operator, adjust) = infix(token.text());
            let mut right = self.climb(binds, depth + 1)?;
            let span = left.span.to(&right.span);
            if let Some(adjust) = adjust {
                let span = right.span.clone();
                right = Expr::apply(adjust, vec![right], span);
            }
            let repeated = previous.replace(operator) == Some(operator);
            match (&mut left.kind, operator) {
                (
                    Kind::Apply(_, operands),
                    Operator::And | Operator::Or | Operator::Add | Operator::Multiply,
                ) if repeated => {
                    operands.push(right);
                    left.span = span;
                }
                (_, Operator::Implies) if repeated => {
                    let error = token.span().error("tools differ on how a chain of `=>` groups");
                    return Err(error.hint("write `a => (b => c)` or `(a => b) => c`"));
                }
                _ => {
                    depth += 1;
                    left = Expr::apply(operator, vec![left, right], span);
                }
            }
        }
        Ok(left)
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
