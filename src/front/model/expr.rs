//! Typed expressions over the variables of a state, and their exact values.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::Column;
use super::index::Index;
pub use super::types::{expect_type, result_type};
use crate::basics::error::Result;
use crate::basics::limits;
use crate::basics::number::{NumberError, Real};
use crate::basics::source::Span;
pub use crate::front::syntax::ast::{Operator, Relation, Type};

/// Cheap to clone. A Boolean has the value 0 or 1.
#[derive(Clone)]
pub struct Expr(Arc<Node>);

struct Node {
    kind: Kind,
    value_type: Type,
    span: Span,
    size: u64,
    depth: u64,
    /// Finds the operands that may be other than false or 0.
    index: Option<Box<Index>>,
}

#[derive(PartialEq)]
pub enum Kind {
    Constant(Real),
    Variable(usize),
    /// Looked up by the first variable, which is the number of a listed state.
    Column(Box<Column>),
    Apply(Operator, Vec<Expr>),
    /// Has no value: to evaluate it is this error.
    Fault(&'static str),
}

/// The same tree, wherever it was written.
impl PartialEq for Expr {
    fn eq(&self, other: &Expr) -> bool {
        Arc::ptr_eq(&self.0, &other.0) || self.kind() == other.kind()
    }
}

/// How many levels of a tree one level of brackets may stand for.
pub const LEVELS_PER_BRACKET: u64 = 5;

impl Expr {
    fn leaf(kind: Kind, value_type: Type, span: &Span) -> Expr {
        Expr(Arc::new(Node {
            kind,
            value_type,
            span: span.clone(),
            size: 1,
            depth: 1,
            index: None,
        }))
    }

    pub fn constant(value: Real, value_type: Type, span: &Span) -> Expr {
        Expr::leaf(Kind::Constant(value), value_type, span)
    }

    pub fn boolean(value: bool, span: &Span) -> Expr {
        Expr::constant(i64::from(value).into(), Type::Bool, span)
    }

    pub fn variable(index: usize, value_type: Type, span: &Span) -> Expr {
        Expr::leaf(Kind::Variable(index), value_type, span)
    }

    pub fn column(column: Column, value_type: Type, span: &Span) -> Expr {
        Expr::leaf(Kind::Column(Box::new(column)), value_type, span)
    }

    pub fn fault(message: &'static str, value_type: Type, span: &Span) -> Expr {
        Expr::leaf(Kind::Fault(message), value_type, span)
    }

    /// Checks the types, and folds constants. A fault in a constant waits until it is evaluated,
    /// since its branch may never be taken.
    pub fn apply(operator: Operator, operands: Vec<Expr>, span: &Span) -> Result<Expr> {
        let value_type = Expr::type_of(operator, &operands)?;
        let size = 1 + operands.iter().map(|operand| operand.0.size).sum::<u64>();
        let depth = 1 + operands.iter().map(|operand| operand.0.depth).max().unwrap_or(0);
        let refuse = |refusal| {
            span.error(format!(
                "with its formulas expanded, this is too large or too deep: {refusal}"
            ))
        };
        limits::EXPANSION.admit(size).map_err(refuse)?;
        limits::NESTING.admit(depth / LEVELS_PER_BRACKET).map_err(refuse)?;
        let is_constant = operands.iter().all(|operand| operand.as_constant().is_some());
        let index = Index::of_terms(operator, &operands).map(Box::new);
        let kind = Kind::Apply(operator, operands);
        let expr =
            Expr(Arc::new(Node { kind, value_type, span: span.clone(), size, depth, index }));
        if is_constant && let Ok(value) = expr.evaluate(&[]) {
            return Ok(Expr::constant(value, value_type, span));
        }
        Ok(expr)
    }

    /// PRISM's type, except that `pow(2,-1)`, which PRISM refuses, is a double.
    fn type_of(operator: Operator, operands: &[Expr]) -> Result<Type> {
        let types: Vec<(Type, &Span)> =
            operands.iter().map(|operand| (operand.value_type(), operand.span())).collect();
        let value_type = result_type(operator, &types)?;
        let is_negative = |value: &Real| value.sign().is_ok_and(|sign| sign.is_lt());
        if operator == Operator::Power && operands[1].as_constant().is_some_and(is_negative) {
            return Ok(Type::Double);
        }
        Ok(value_type)
    }

    pub fn kind(&self) -> &Kind {
        &self.0.kind
    }

    pub fn value_type(&self) -> Type {
        self.0.value_type
    }

    pub fn span(&self) -> &Span {
        &self.0.span
    }

    /// The number of nodes, with shared ones counted each time.
    pub fn size(&self) -> u64 {
        self.0.size
    }

    pub fn as_constant(&self) -> Option<&Real> {
        if let Kind::Constant(value) = self.kind() { Some(value) } else { None }
    }

    /// The expression, if it may stand where `wanted` is wanted.
    pub fn expect(self, wanted: Type, span: &Span) -> Result<Expr> {
        expect_type(self.value_type(), wanted, span)?;
        Ok(self)
    }

    /// The value of an expression that must not depend on the state.
    pub fn constant_value(&self, what: &str) -> Result<Real> {
        if !self.support().is_empty() {
            return Err(self
                .span()
                .error(format!("{what} must be constant, but this depends on a variable")));
        }
        self.evaluate(&[])
    }

    /// The variables that the value may depend on.
    pub fn support(&self) -> BTreeSet<usize> {
        let mut support = BTreeSet::new();
        let mut pending = vec![self];
        while let Some(expr) = pending.pop() {
            match expr.kind() {
                Kind::Constant(_) | Kind::Fault(_) => {}
                Kind::Variable(index) => {
                    support.insert(*index);
                }
                Kind::Column(_) => {
                    support.insert(0);
                }
                Kind::Apply(_, operands) => pending.extend(operands),
            }
        }
        support
    }

    /// Whether a Boolean is true in `state`. Operands are tried from the left until one decides.
    pub fn holds(&self, state: &[i64]) -> Result<bool> {
        let Kind::Apply(operator, operands) = self.kind() else {
            return Ok(!self.evaluate(state)?.is_zero());
        };
        match operator {
            Operator::Or if let Some(index) = &self.0.index => {
                for term in index.candidates(state) {
                    if operands[term].holds(state)? {
                        return Ok(true);
                    }
                }
                Ok(false)
            }
            Operator::And | Operator::Or => {
                let decisive = *operator == Operator::Or;
                for operand in operands {
                    if operand.holds(state)? == decisive {
                        return Ok(decisive);
                    }
                }
                Ok(!decisive)
            }
            Operator::Not => Ok(!operands[0].holds(state)?),
            Operator::Implies => Ok(!operands[0].holds(state)? || operands[1].holds(state)?),
            Operator::Iff => Ok(operands[0].holds(state)? == operands[1].holds(state)?),
            Operator::Compare(relation) => {
                let order = operands[0].evaluate(state)?.compare(&operands[1].evaluate(state)?);
                Ok(relation.holds(order.map_err(|fault| self.span().error(fault))?))
            }
            _ => Ok(!self.evaluate(state)?.is_zero()),
        }
    }

    #[inline]
    pub fn evaluate(&self, state: &[i64]) -> Result<Real> {
        match self.kind() {
            Kind::Constant(value) => Ok(value.clone()),
            Kind::Variable(index) => Ok(state[*index].into()),
            Kind::Column(column) => Ok(column.get(state[0])),
            Kind::Apply(operator, operands) => {
                self.evaluate_application(*operator, operands, state)
            }
            Kind::Fault(message) => Err(self.span().error(message)),
        }
    }

    fn evaluate_application(
        &self,
        operator: Operator,
        operands: &[Expr],
        state: &[i64],
    ) -> Result<Real> {
        let fault = |fault: NumberError| self.span().error(fault);
        if operator == Operator::Cases {
            let (cases, otherwise) = operands.as_chunks();
            for [condition, value] in cases {
                if condition.holds(state)? {
                    return value.evaluate(state);
                }
            }
            return otherwise[0].evaluate(state);
        }
        if self.value_type() == Type::Bool {
            return Ok(i64::from(self.holds(state)?).into());
        }
        if let Some(index) = &self.0.index {
            let mut sum = Real::ZERO;
            for term in index.candidates(state) {
                sum = sum.add(&operands[term].evaluate(state)?).map_err(fault)?;
            }
            return Ok(sum);
        }
        let mut value = operands[0].evaluate(state)?;
        if operands.len() == 1 {
            return unary(operator, value).map_err(fault);
        }
        for operand in &operands[1..] {
            value = binary(operator, value, operand.evaluate(state)?).map_err(fault)?;
        }
        Ok(value)
    }
}

/// The exact value of a numeric operator on one operand.
pub fn unary(operator: Operator, x: Real) -> std::result::Result<Real, NumberError> {
    match operator {
        Operator::Negate => x.neg(),
        Operator::Reciprocal => Real::ONE.div(&x),
        Operator::Floor => x.floor().map(Real::from),
        Operator::Ceil => Real::from(x.neg()?.floor()?).neg(),
        Operator::Round => x.add(&Real::ONE.div(&2.into())?)?.floor().map(Real::from),
        Operator::Numerator | Operator::Denominator => {
            let refusal = NumberError::Unsupported("a real variable can hold only fractions");
            let (numerator, denominator) = x.rational().ok_or(refusal)?.into_raw();
            let part = if operator == Operator::Numerator { numerator } else { denominator };
            Ok(crate::basics::number::Rational::from(part).into())
        }
        _ => Ok(x),
    }
}

/// The exact value of a numeric operator on two operands.
pub fn binary(operator: Operator, x: Real, y: Real) -> std::result::Result<Real, NumberError> {
    match operator {
        Operator::Add => x.add(&y),
        Operator::Multiply => x.mul(&y),
        Operator::Power => x.pow(&y),
        Operator::Log => x.log(&y),
        Operator::Min => Ok(if x.compare(&y)?.is_le() { x } else { y }),
        Operator::Max => Ok(if x.compare(&y)?.is_ge() { x } else { y }),
        _ => modulo(&x, &y),
    }
}

/// The remainder in `[0, y)`, whatever the sign of `x`.
fn modulo(x: &Real, y: &Real) -> std::result::Result<Real, NumberError> {
    if let (Some(x), Some(y @ 1..)) = (x.integer(), y.integer()) {
        return Ok(x.rem_euclid(y).into());
    }
    if y.sign()?.is_lt() {
        return Err(NumberError::NotReal("`mod` needs a positive divisor"));
    }
    let quotient = x.div(y)?.floor()?;
    x.sub(&y.mul(&quotient.into())?)
}
