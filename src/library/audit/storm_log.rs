//! The results in what Storm prints.

use super::claim::{self, Claim, Form, filter_kind, filtered, logged_property};
use crate::basics::error::Result;
use crate::basics::source::{Source, Span};
use crate::front::inputs::Inputs;
use crate::front::syntax::ast::Property;
use crate::front::syntax::typeset::after_words;
use crate::library::sweep::Point;

pub fn claims(source: &Source, inputs: &Inputs) -> Result<Vec<Claim>> {
    let mut claims = Vec::new();
    let mut constants = Point::new();
    let mut heading = None;
    for line in source.text().lines().map(str::trim) {
        if let Some(arguments) = after_words(line, "Command line arguments:") {
            constants = claim::constants(source, constants_argument(arguments))?;
        } else if let Some(text) = after_words(line, "Model checking property") {
            heading = Some(text.trim_end_matches("..."));
        } else if let Some(rest) = after_words(line, "Result (")
            && let Some((states, value)) = rest.split_once("states):")
            && let Some(heading) = heading.take()
        {
            // It is `for initial` or `for 'formula'`.
            let states = states.split('\'').nth(1).map(in_our_syntax);
            let result = claim::result(source, value);
            let (property, form) = question(heading, states, &result, inputs);
            claims.push(Claim { property, constants: constants.clone(), result, form });
        }
    }
    Ok(claims)
}

/// What follows `--constants`. Storm puts it in quotes if it has spaces.
fn constants_argument(arguments: &str) -> &str {
    let mut words = arguments.split_whitespace();
    let flag = words.find(|word| matches!(*word, "--constants" | "-const"));
    let Some((_, rest)) = flag.and_then(|flag| arguments.split_once(flag)) else { return "" };
    let rest = rest.trim_start();
    let value = match rest.strip_prefix(['\'', '"']) {
        Some(quoted) => quoted.split(['\'', '"']).next(),
        None => rest.split_whitespace().next(),
    };
    value.unwrap_or_default()
}

/// Older versions mark an expectation with `[exp]`.
fn in_our_syntax(formula: &str) -> String {
    formula.replace("R[exp]", "R").replace("T[exp]", "T")
}

/// The property that `result` answers, where `heading` is `"name": formula`.
fn question(
    heading: &str,
    states: Option<String>,
    result: &Span,
    inputs: &Inputs,
) -> (Property, Form) {
    let name = heading.strip_prefix('"').and_then(|rest| Some(rest.split_once("\":")?.0));
    let all = &inputs.properties.properties;
    let known = all.iter().find(|own| name.is_some() && own.name.as_deref() == name);
    let is_listing = |kind| matches!(kind, "values" | "print" | "printall");
    let formula = match known.map(|known| (known, filter_kind(known))) {
        Some((known, Some(kind))) if !is_listing(kind) && kind != "forall" => {
            return (known.clone(), Form::Plain);
        }
        // Storm prints the outcome of `forall` as 0 or 1, and words only where it lists values.
        Some((known, Some("forall"))) if matches!(result.text(), "0" | "1") => {
            return (known.clone(), Form::Plain);
        }
        Some((known, None)) if states.is_none() => known.clone(),
        _ => logged_property(&in_our_syntax(heading)),
    };
    let over_states = |kind| (filtered(kind, &formula, states.as_deref()), Form::Plain);
    match result.text() {
        text if text.starts_with('{') => over_states("printall"),
        text if text.starts_with('[') => over_states("range"),
        "true" | "false" if states.is_some() => over_states("forall"),
        "true" | "false" => (formula, Form::Plain),
        _ => (formula, Form::FilterUnknown { states }),
    }
}
