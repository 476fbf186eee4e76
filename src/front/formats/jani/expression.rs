//! JANI's expressions as trees of our own. A call is replaced by the body of its function.

use std::cell::{Cell, RefCell};

use hashbrown::HashMap;

use super::Reward;
use crate::basics::error::Result;
use crate::basics::limits;
use crate::basics::number::{Real, parse_decimal};
use crate::basics::source::Span;
use crate::front::formats::json::{Json, Value};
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

/// The call in whose function an expression stands.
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
    pub(super) rewards: RefCell<Vec<Reward>>,
    /// The terms translated so far, and the depth of the current one.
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

/// The operator of a JANI operation with a `left` and a `right`. For `-` and `/`, the right operand
/// must be inverted first.
fn binary_operator(symbol: &str) -> Option<Operator> {
    use Operator::*;
    Some(match symbol {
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
        "<" => Compare(Relation::Less),
        "≤" => Compare(Relation::AtMost),
        "=" => Compare(Relation::Equal),
        "≠" => Compare(Relation::Unequal),
        "≥" => Compare(Relation::AtLeast),
        ">" => Compare(Relation::Greater),
        _ => return None,
    })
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
                if let Some(call) = place.call
                    && let Some(argument) = call.arguments.get(name.as_str())
                {
                    return self.expression(argument, call.caller);
                }
                Kind::Name(place.qualified(name))
            }
            _ => {
                if let Some(symbol) = json.get("op") {
                    return self.operation(symbol.text()?, json, place);
                }
                return Err(match json.get("constant").or(json.get("distribution")) {
                    Some(name) => name.error(format!("{:?} is not supported", name.text()?)),
                    None => json.error("expected an expression"),
                });
            }
        };
        Ok(Expr { kind, span: json.span.clone() })
    }

    fn operation(&self, symbol: &str, json: &Json, place: Place) -> Result<Expr> {
        let apply = |operator, keys: &[&str]| {
            Ok(Expr::apply(operator, self.operands(json, keys, place)?, json.span.clone()))
        };
        match symbol {
            "call" => self.call(json, place),
            "abs" | "sgn" | "trc" => self.by_sign(symbol, json, place),
            "ite" => apply(Operator::Cases, &["if", "then", "else"]),
            "¬" => apply(Operator::Not, &["exp"]),
            "floor" => apply(Operator::Floor, &["exp"]),
            "ceil" => apply(Operator::Ceil, &["exp"]),
            _ => match binary_operator(symbol) {
                Some(operator) => self.binary(operator, symbol, json, place),
                None => self.property_operation(symbol, json, place),
            },
        }
    }

    /// The expressions under `keys`, in an operation that has no others.
    fn operands(&self, json: &Json, keys: &[&str], place: Place) -> Result<Vec<Expr>> {
        json.object(&[&["op"], keys].concat())?;
        keys.iter().map(|key| self.expression(json.required(key)?, place)).collect()
    }

    fn binary(&self, operator: Operator, symbol: &str, json: &Json, place: Place) -> Result<Expr> {
        json.object(&["op", "left", "right"])?;
        let left = self.expression(json.required("left")?, place)?;
        let right = self.expression(json.required("right")?, place)?;
        let right = match symbol {
            "-" => Expr::apply(Operator::Negate, vec![right], json.span.clone()),
            "/" => Expr::apply(Operator::Reciprocal, vec![right], json.span.clone()),
            _ => right,
        };
        Ok(joined(operator, left, right, &json.span))
    }

    /// `abs`, `trc` or `sgn`, as cases on the sign of the operand.
    fn by_sign(&self, symbol: &str, json: &Json, place: Place) -> Result<Expr> {
        // Each use is translated anew, so that it counts towards the limit on size.
        let operand = || self.expression(json.object(&["op", "exp"])?.required("exp")?, place);
        let of = |operator| operand().map(|x| Expr::apply(operator, vec![x], json.span.clone()));
        let number = |value| integer(value, &json.span);
        let is = |relation| operand().map(|x| compare(x, relation, number(0)));
        let is_negative = is(Relation::Less)?;
        let cases = match symbol {
            "abs" => vec![is_negative, of(Operator::Negate)?, operand()?],
            "trc" => vec![is_negative, of(Operator::Ceil)?, of(Operator::Floor)?],
            _ => vec![is_negative, number(-1), is(Relation::Greater)?, number(1), number(0)],
        };
        Ok(Expr::apply(Operator::Cases, cases, json.span.clone()))
    }

    fn call(&self, json: &Json, place: Place) -> Result<Expr> {
        let name = json.object(&["op", "function", "args"])?.required("function")?.text()?;
        let local = place.local.filter(|local| local.functions.contains_key(name));
        let function = *local.unwrap_or(&self.global).functions.get(name).ok_or_else(|| {
            json.error(format!("there is no function `{name}`"))
                .suggest(name, self.global.functions.keys().copied())
        })?;
        let mut callers = std::iter::successors(place.call, |call| call.caller.call);
        if callers.any(|call| std::ptr::eq(call.function, function)) {
            let message = format!("`{name}` calls itself, and recursion is not supported");
            return Err(json.error(message));
        }
        let parameters = function.list("parameters")?;
        let given = json.list("args")?;
        if parameters.len() != given.len() {
            let message =
                format!("`{name}` takes {} argument(s), not {}", parameters.len(), given.len());
            return Err(json.error(message));
        }
        let mut arguments = HashMap::new();
        for (parameter, argument) in parameters.iter().zip(given) {
            arguments.insert(parameter.required("name")?.text()?, argument);
        }
        let call = Call { function, arguments, caller: place };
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

/// `left operator right`. A chain such as `(a + b) + c` becomes one node, so that a long one is no
/// deep tree, and a comparison with a measure becomes its threshold.
fn joined(operator: Operator, mut left: Expr, right: Expr, span: &Span) -> Expr {
    use Operator::*;
    if let Compare(relation) = operator
        && super::property::set_threshold(&mut left, relation, &right)
    {
        return left;
    }
    let mut operands = match left.kind {
        Kind::Apply(inner @ (And | Or | Add | Multiply), chain) if inner == operator => chain,
        _ => vec![left],
    };
    operands.push(right);
    Expr::apply(operator, operands, span.clone())
}
