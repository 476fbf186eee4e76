//! PRISM's rules for types. An int may stand wherever a double is wanted. As in Storm, `mod`
//! takes doubles too.

use crate::basics::error::Result;
use crate::basics::source::Span;
use crate::front::syntax::ast::{Operator, Relation, Type};

/// The type of an operand, and where the operand was written.
type Typed<'a> = (Type, &'a Span);

pub fn expect_type(found: Type, wanted: Type, span: &Span) -> Result<()> {
    if found == wanted || (found == Type::Int && wanted == Type::Double) {
        return Ok(());
    }
    let describe = |value_type| match value_type {
        Type::Bool => "a bool",
        Type::Int => "an int",
        Type::Double => "a double",
    };
    let wanted_words = if wanted == Type::Double { "a number" } else { describe(wanted) };
    let error = span.error(format!("expected {wanted_words}, but this is {}", describe(found)));
    if found == Type::Double && wanted == Type::Int {
        return Err(error.hint("`/` always gives a double; `floor` makes an int"));
    }
    Err(error)
}

/// The type of an operator's result, if its operands fit it.
pub fn result_type(operator: Operator, operands: &[Typed]) -> Result<Type> {
    use Operator::*;
    match operator {
        Not | And | Or | Implies | Iff => all(operands, Type::Bool),
        Compare(Relation::Equal | Relation::Unequal) => alike(operands).and(Ok(Type::Bool)),
        Compare(_) => numeric(operands).and(Ok(Type::Bool)),
        Negate | Add | Multiply | Power | Min | Max | Mod => numeric(operands),
        Reciprocal | Log => numeric(operands).and(Ok(Type::Double)),
        Floor | Ceil | Round | Numerator | Denominator => numeric(operands).and(Ok(Type::Int)),
        Cases => {
            let (cases, otherwise) = operands.as_chunks();
            let mut values = Vec::new();
            for [(condition, span), value] in cases {
                expect_type(*condition, Type::Bool, span)?;
                values.push(*value);
            }
            values.extend(otherwise);
            alike(&values)
        }
    }
}

fn all(operands: &[Typed], wanted: Type) -> Result<Type> {
    for (found, span) in operands {
        expect_type(*found, wanted, span)?;
    }
    Ok(wanted)
}

/// The common type of numbers.
fn numeric(operands: &[Typed]) -> Result<Type> {
    let are_ints = operands.iter().all(|(found, _)| *found == Type::Int);
    all(operands, if are_ints { Type::Int } else { Type::Double })
}

/// The common type of operands that are all Booleans or all numbers.
fn alike(operands: &[Typed]) -> Result<Type> {
    match operands.first() {
        Some((Type::Bool, _)) => all(operands, Type::Bool),
        _ => numeric(operands),
    }
}
