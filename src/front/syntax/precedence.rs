//! Turns a row of operands and operators into a tree, by PRISM's precedence.

use std::iter::Peekable;

use super::ast::{Expr, Kind, Operator};
use super::expression::{expression, relation};
use super::parser::{Children, Node, Rule};
use super::scan::too_deep;
use crate::basics::error::Result;
use crate::basics::limits;
use crate::basics::source::Span;

/// How tightly an operator binds, loosest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Level {
    Whole,
    Implies,
    Iff,
    Or,
    And,
    Not,
    Equality,
    Order,
    Sum,
    Product,
    Power,
    Minus,
}

struct Infix {
    level: Level,
    operator: Operator,
    /// Applied to the right operand first: `a - b` is `a + (-b)`, and `a / b` is `a * (1/b)`.
    inverse: Option<Operator>,
}

impl Infix {
    fn of(symbol: &str) -> Infix {
        let plain = |level, operator| Infix { level, operator, inverse: None };
        match symbol {
            "=>" => plain(Level::Implies, Operator::Implies),
            "<=>" => plain(Level::Iff, Operator::Iff),
            "|" => plain(Level::Or, Operator::Or),
            "&" => plain(Level::And, Operator::And),
            "=" | "!=" => plain(Level::Equality, Operator::Compare(relation(symbol))),
            "+" => plain(Level::Sum, Operator::Add),
            "-" => Infix { inverse: Some(Operator::Negate), ..Infix::of("+") },
            "*" => plain(Level::Product, Operator::Multiply),
            "/" => Infix { inverse: Some(Operator::Reciprocal), ..Infix::of("*") },
            "^" => plain(Level::Power, Operator::Power),
            "%" => plain(Level::Power, Operator::Mod),
            _ => plain(Level::Order, Operator::Compare(relation(symbol))),
        }
    }

    fn associates(&self) -> bool {
        matches!(self.operator, Operator::And | Operator::Or | Operator::Add | Operator::Multiply)
    }
}

/// The tree of a node whose children are operands, prefix operators and infix operators.
pub fn group_operators(node: Node) -> Result<Expr> {
    Row { span: node.span(), tokens: node.children().peekable() }.climb(Level::Whole, 0)
}

struct Row<'a> {
    tokens: Peekable<Children<'a>>,
    span: Span,
}

impl Row<'_> {
    /// Reads an operand, and goes on while the operators bind tighter than `floor`.
    fn climb(&mut self, floor: Level, depth: u64) -> Result<Expr> {
        let first = self.operand(floor, depth)?;
        self.extend(first, floor, depth)
    }

    /// Applies to `left` the operators that follow and bind tighter than `floor`.
    fn extend(&mut self, mut left: Expr, floor: Level, mut depth: u64) -> Result<Expr> {
        let mut previous = None;
        while let Some(token) = self.tokens.next_if(|token| Infix::of(token.text()).level > floor) {
            let infix = Infix::of(token.text());
            let right = self.right_operand(&infix, depth + 1)?;
            let span = left.span.to(&right.span);
            let is_repeated = previous.replace(infix.operator) == Some(infix.operator);
            match &mut left.kind {
                // A long sum stays one node, so that its length is no depth.
                Kind::Apply(_, operands) if is_repeated && infix.associates() => {
                    operands.push(right);
                    left.span = span;
                }
                _ => {
                    depth += 1;
                    left = Expr::apply(infix.operator, vec![left, right], span);
                }
            }
        }
        Ok(left)
    }

    /// Reads an operand with any `!` and `-` before it.
    fn operand(&mut self, floor: Level, depth: u64) -> Result<Expr> {
        let token = self.tokens.next().ok_or_else(|| self.span.error("an operand is missing"))?;
        if depth > limits::NESTING.get() {
            return Err(too_deep(&token.span()));
        }
        let (level, operator) = match token.rule() {
            Rule::prefix if token.text() == "!" => (Level::Not, Operator::Not),
            Rule::prefix | Rule::minus => (Level::Minus, Operator::Negate),
            _ => return expression(token),
        };
        let operand = self.climb(level.max(floor), depth + 1)?;
        let span = token.span().to(&operand.span);
        Ok(Expr::apply(operator, vec![operand], span))
    }

    fn right_operand(&mut self, infix: &Infix, depth: u64) -> Result<Expr> {
        let right = self.climb(infix.level, depth)?;
        let right = self.group_to_the_right(infix, right, depth)?;
        let Some(inverse) = infix.inverse else { return Ok(right) };
        let span = right.span.clone();
        Ok(Expr::apply(inverse, vec![right], span))
    }

    /// In a chain of `=>` or of `^`, the right operand is all the rest: `2^3^2` is `2^(3^2)`.
    fn group_to_the_right(&mut self, infix: &Infix, right: Expr, depth: u64) -> Result<Expr> {
        let Some(next) =
            self.tokens.peek().filter(|next| Infix::of(next.text()).level == infix.level)
        else {
            return Ok(right);
        };
        let span = next.span();
        match infix.operator {
            Operator::Implies => {
                span.note(
                    "`a => b => c` is read as `a => (b => c)`, as PRISM does; Storm reads \
                     `(a => b) => c`",
                );
                self.extend(right, Level::Whole, depth)
            }
            Operator::Power if next.text() == "^" => {
                span.corrected("`^` groups to the right, so `2^3^2` is 512");
                self.extend(right, Level::Product, depth)
            }
            // PRISM has no `%`, and Storm refuses such a chain.
            Operator::Power | Operator::Mod => {
                Err(span.error("`%` needs parentheses beside another `%` or a `^`"))
            }
            _ => Ok(right),
        }
    }
}
