//! JANI's expressions as trees of our own. A call is replaced by the body of its function.

use std::cell::{Cell, RefCell};

use hashbrown::HashMap;

use super::Earning;
use super::json::{Json, Value};
use crate::basics::error::Result;
use crate::basics::limits;
use crate::basics::number::{Real, parse_decimal};
use crate::basics::source::Span;
use crate::front::model::expr::LEVELS_PER_BRACKET;
use crate::front::syntax::ast::{Expr, Kind, Operator, Relation, Type};

/// The variables and functions of one automaton, or of the model.
#[derive(Default)]
pub struct Names<'a> {
    /// The name that each local variable has in the whole network.
    pub variables: HashMap<&'a str, String>,
    pub functions: HashMap<&'a str, &'a Json>,
}

/// Where an expression stands.
#[derive(Clone, Copy, Default)]
pub struct Place<'a> {
    pub local: Option<&'a Names<'a>>,
    call: Option<&'a Call<'a>>,
}

impl<'a> Place<'a> {
    pub fn inside(local: &'a Names<'a>) -> Place<'a> {
        Place { local: Some(local), call: None }
    }

    /// The name in the whole network of the variable or constant that is called `name` here.
    pub fn qualified(&self, name: &str) -> String {
        self.local
            .and_then(|local| local.variables.get(name))
            .cloned()
            .unwrap_or_else(|| name.into())
    }
}

struct Call<'a> {
    function: &'a Json,
    arguments: HashMap<&'a str, &'a Json>,
    caller: Place<'a>,
}

#[derive(Default)]
pub struct Translator<'a> {
    pub global: Names<'a>,
    /// The type of each constant and variable.
    pub types: HashMap<String, Type>,
    /// What the properties so far add up.
    pub earnings: RefCell<Vec<Earning>>,
    size: Cell<u64>,
    depth: Cell<u64>,
}

pub fn integer(value: i64, span: &Span) -> Expr {
    Expr { kind: Kind::Literal(value.into(), Type::Int), span: span.clone() }
}

pub fn compare(left: Expr, relation: Relation, right: Expr) -> Expr {
    let span = right.span.clone();
    Expr::apply(Operator::Compare(relation), vec![left, right], span)
}

fn relation(symbol: &str) -> Option<Relation> {
    use Relation::*;
    let all =
        [("<", Less), ("≤", AtMost), ("=", Equal), ("≠", Unequal), ("≥", AtLeast), (">", Greater)];
    all.into_iter().find(|(own, _)| *own == symbol).map(|(_, relation)| relation)
}

impl Translator<'_> {
    pub fn expression(&self, json: &Json, place: Place) -> Result<Expr> {
        self.size.set(self.size.get() + 1);
        limits::EXPANSION
            .admit(self.size.get())
            .and(limits::NESTING.admit(self.depth.get() / LEVELS_PER_BRACKET))
            .map_err(|refusal| {
                json.error(format!("the model is too large or too deep: {refusal}"))
            })?;
        self.depth.set(self.depth.get() + 1);
        let expr = self.translate(json, place);
        self.depth.set(self.depth.get() - 1);
        expr
    }

    /// The expression under `key`, if there is one.
    pub fn optional(&self, json: &Json, key: &str, place: Place) -> Result<Option<Expr>> {
        json.get(key).map(|json| self.expression(json, place)).transpose()
    }

    /// The expression under `key`, which is wrapped as `{"exp": ...}`.
    pub fn wrapped(&self, json: &Json, key: &str, place: Place) -> Result<Option<Expr>> {
        json.get(key)
            .map(|json| self.expression(json.object(&["exp"])?.required("exp")?, place))
            .transpose()
    }

    fn translate(&self, json: &Json, place: Place) -> Result<Expr> {
        let kind = match &json.value {
            Value::Bool(truth) => return Ok(Expr::boolean(*truth, json.span.clone())),
            Value::Number(text) => {
                let value = Real::from(parse_decimal(text).map_err(|message| json.error(message))?);
                let value_type = if value.integer().is_some() { Type::Int } else { Type::Double };
                Kind::Literal(value, value_type)
            }
            Value::Text(name) => {
                match place.call.and_then(|call| Some((call, call.arguments.get(name.as_str())?))) {
                    Some((call, argument)) => return self.expression(argument, call.caller),
                    None => Kind::Name(place.qualified(name)),
                }
            }
            _ => match (json.get("op"), json.get("constant").or(json.get("distribution"))) {
                (Some(symbol), _) => return self.operation(symbol.text()?, json, place),
                (_, Some(other)) => {
                    return Err(other.error(format!("{:?} is not supported", other.text()?)));
                }
                _ => return Err(json.error("expected an expression")),
            },
        };
        Ok(Expr { kind, span: json.span.clone() })
    }

    fn operation(&self, symbol: &str, json: &Json, place: Place) -> Result<Expr> {
        use Operator::*;
        let (operator, keys): (_, &[&str]) = match symbol {
            "call" => return self.call(json, place),
            "abs" | "sgn" | "trc" => return self.by_sign(symbol, json, place),
            "ite" => (Cases, &["op", "if", "then", "else"]),
            "¬" => (Not, &["op", "exp"]),
            "floor" => (Floor, &["op", "exp"]),
            "ceil" => (Ceil, &["op", "exp"]),
            _ => {
                let operator = match symbol {
                    "∧" => And,
                    "∨" => Or,
                    "⇒" => Implies,
                    "+" | "-" => Add,
                    "*" | "/" => Multiply,
                    "%" => Mod,
                    "pow" => Power,
                    "log" => Log,
                    "min" => Min,
                    "max" => Max,
                    _ if let Some(relation) = relation(symbol) => Compare(relation),
                    _ => return self.property_operation(symbol, json, place),
                };
                (operator, &["op", "left", "right"])
            }
        };
        let mut operands = Vec::new();
        for key in &keys[1..] {
            operands.push(self.expression(json.object(keys)?.required(key)?, place)?);
        }
        if let Some(inverse) =
            [("-", Negate), ("/", Reciprocal)].iter().find(|(own, _)| *own == symbol)
        {
            let right = operands.split_off(1);
            operands.push(Expr::apply(inverse.1, right, json.span.clone()));
        }
        Ok(applied(operator, operands, &json.span))
    }

    fn by_sign(&self, symbol: &str, json: &Json, place: Place) -> Result<Expr> {
        // Each use is translated anew, so that it counts towards the limit on size.
        let operand = || self.expression(json.object(&["op", "exp"])?.required("exp")?, place);
        let of = |operator| Ok(Expr::apply(operator, vec![operand()?], json.span.clone()));
        let number = |value| Ok(integer(value, &json.span));
        let is = |relation| Ok(compare(operand()?, relation, integer(0, &json.span)));
        let cases: Vec<Result<Expr>> = match symbol {
            "abs" => vec![is(Relation::Less), of(Operator::Negate), operand()],
            "trc" => vec![is(Relation::Less), of(Operator::Ceil), of(Operator::Floor)],
            _ => vec![is(Relation::Less), number(-1), is(Relation::Greater), number(1), number(0)],
        };
        Ok(Expr::apply(
            Operator::Cases,
            cases.into_iter().collect::<Result<_>>()?,
            json.span.clone(),
        ))
    }

    fn call(&self, json: &Json, place: Place) -> Result<Expr> {
        let name = json.object(&["op", "function", "args"])?.required("function")?.text()?;
        let local = place.local.filter(|local| local.functions.contains_key(name));
        let function = *local.unwrap_or(&self.global).functions.get(name).ok_or_else(|| {
            json.error(format!("there is no function `{name}`"))
                .suggest(name, self.global.functions.keys().copied())
        })?;
        if std::iter::successors(place.call, |call| call.caller.call)
            .any(|call| std::ptr::eq(call.function, function))
        {
            return Err(
                json.error(format!("`{name}` calls itself, and recursion is not supported"))
            );
        }
        let (parameters, given) = (function.list("parameters")?, json.list("args")?);
        if parameters.len() != given.len() {
            return Err(json.error(format!(
                "`{name}` takes {} argument(s), not {}",
                parameters.len(),
                given.len()
            )));
        }
        let named = parameters
            .iter()
            .zip(given)
            .map(|(own, given)| Ok((own.required("name")?.text()?, given)));
        let call = Call { function, arguments: named.collect::<Result<_>>()?, caller: place };
        self.expression(function.required("body")?, Place { local, call: Some(&call) })
    }

    pub fn is_boolean(&self, expr: &Expr) -> bool {
        use Operator::*;
        match &expr.kind {
            Kind::Literal(_, value_type) => *value_type == Type::Bool,
            Kind::Name(name) => self.types.get(name) == Some(&Type::Bool),
            Kind::Apply(Cases, operands) => self.is_boolean(&operands[1]),
            Kind::Apply(operator, _) => matches!(operator, Not | And | Or | Implies | Compare(_)),
            Kind::Measure(measure) => measure.threshold.is_some(),
            Kind::Filter { kind, .. } => {
                matches!(kind.text.as_str(), "forall" | "exists" | "argmin" | "argmax")
            }
            _ => true,
        }
    }
}

/// Joins a chain such as `(a + b) + c` into one node, and makes a comparison with a measure its threshold.
fn applied(operator: Operator, mut operands: Vec<Expr>, span: &Span) -> Expr {
    use Operator::*;
    if let Kind::Apply(inner @ (And | Or | Add | Multiply), chain) = &mut operands[0].kind
        && *inner == operator
    {
        let mut chain = std::mem::take(chain);
        chain.extend(operands.pop());
        operands = chain;
    }
    if let (Compare(relation), [measure, bound]) = (operator, &mut operands[..])
        && super::property::set_threshold(measure, relation, bound)
    {
        return operands.swap_remove(0);
    }
    Expr::apply(operator, operands, span.clone())
}
