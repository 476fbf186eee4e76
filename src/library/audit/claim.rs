//! A result that someone else gave, and what it asserts.

use crate::basics::error::Result;
use crate::basics::source::{Source, Span};
use crate::front::syntax::ast::{Kind, Property};
use crate::front::syntax::parse_property;
use crate::library::sweep::Point;

#[derive(Clone)]
pub struct Claim {
    pub property: Property,
    pub constants: Point,
    /// The result as it is written.
    pub result: Span,
    pub form: Form,
}

/// What the place of a result says about its meaning.
#[derive(Clone)]
pub enum Form {
    /// The value, or with `[a,b]` the least and the greatest value over several states.
    Plain,
    /// As `Plain`, but `[a,b]` is an interval that holds the value, as in PRISM's own tests.
    Expectation,
    /// The value is within `radius` of the result. A simulation says so with some `confidence`.
    Bounded { radius: Span, confidence: Option<Span> },
    /// Storm logs a formula without its filter. So a number may be any aggregate over these states,
    /// which are the initial ones if `None`.
    FilterUnknown { states: Option<String> },
}

impl Claim {
    /// `?` stands for a result that is not known.
    pub fn asserts_nothing(&self) -> bool {
        self.result.text() == "?"
    }
}

/// The kind of the filter around the whole property, if there is one.
pub fn filter_kind(property: &Property) -> Option<&str> {
    match &property.formula.as_ref().ok()?.kind {
        Kind::Filter { kind, .. } => Some(&kind.text),
        _ => None,
    }
}

/// `property` inside a filter, under the same name.
pub fn filtered(kind: &str, property: &Property, states: Option<&str>) -> Property {
    let text = format!("filter({kind}, {}, {})", property.text, states.unwrap_or("\"init\""));
    Property { name: property.name.clone(), ..logged_property(&text) }
}

pub fn logged_property(text: &str) -> Property {
    parse_property(&Source::new("<property in the log>", text))
}

/// Reads a list such as `N=2,T=5`, which is a slice of `source`.
pub fn constants(source: &Source, list: &str) -> Result<Point> {
    let pair = |item: &str| match item.split_once('=') {
        Some((name, value)) => Ok((name.trim().into(), value.trim().into())),
        None => Err(source.span_of(item).error("expected `name=value`")),
    };
    list.split(',').filter(|item| !item.trim().is_empty()).map(pair).collect()
}

/// The first word of `text`, or a list in brackets. A remark may follow either.
pub fn result(source: &Source, text: &str) -> Span {
    let text = text.trim_start();
    let end = match text.chars().next() {
        Some('[') => text.find(']').map(|end| end + 1),
        Some('{') => text.find('}').map(|end| end + 1),
        _ => text.find(char::is_whitespace),
    };
    source.span_of(&text[..end.unwrap_or(text.len())])
}
