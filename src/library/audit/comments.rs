//! Results in `// RESULT:` comments, as PRISM's own tests write them.

use super::claim::{self, Claim, Form, filter_kind};
use crate::basics::error::Result;
use crate::basics::source::{Source, Span};
use crate::front::syntax::ast::Property;
use crate::front::syntax::parse_property;
use crate::library::sweep::Point;

/// A result whose property is not yet known.
pub struct Expected {
    constants: Point,
    result: Span,
}

impl Expected {
    pub fn of(self, property: &Property) -> Claim {
        let is_range = filter_kind(property) == Some("range");
        let form = if is_range { Form::Plain } else { Form::Expectation };
        Claim { property: property.clone(), constants: self.constants, result: self.result, form }
    }
}

/// The results in `source`, whose `properties` are in order.
///
/// As in PRISM, a block of comments belongs to the property on the very next line. A comment after
/// a property on the same line belongs to that one. Any other result is passed over with a note,
/// since judging it against the wrong property would refute it.
pub fn claims(source: &Source, properties: &[Property]) -> Result<Vec<Claim>> {
    const NO_PROPERTY: &str = "no property stands directly below it";
    let mut claims = Vec::new();
    let mut waiting = Vec::new();
    for line in source.text().lines() {
        let (code, comment) = line.split_once("//").unwrap_or((line, ""));
        let code = source.span_of(code.trim());
        let own = in_comment(source, comment)?;
        if line.trim_start().starts_with("//") {
            if !waiting.is_empty() && is_property(comment) {
                pass_over(waiting.drain(..), "the property below it is commented out");
            }
            waiting.extend(own);
            continue;
        }
        match properties.binary_search_by_key(&code.start, |property| property.span.start) {
            Ok(index) if !code.text().is_empty() => {
                claims.extend(waiting.drain(..).map(|expected| expected.of(&properties[index])));
            }
            _ => pass_over(waiting.drain(..), NO_PROPERTY),
        }
        let started = properties.partition_point(|property| property.span.start < code.end);
        match properties[..started].last().filter(|property| property.span.end > code.start) {
            Some(property) => claims.extend(own.into_iter().map(|expected| expected.of(property))),
            // PRISM gives the comment after a declaration to the property below.
            None => waiting = own,
        }
    }
    pass_over(waiting, NO_PROPERTY);
    Ok(claims)
}

/// Each `RESULT: value` or `RESULT (N=2): value` in `comment`, which is a slice of `source`.
pub fn in_comment(source: &Source, comment: &str) -> Result<Vec<Expected>> {
    let mut found = Vec::new();
    for (at, keyword) in comment.match_indices("RESULT") {
        let rest = comment[at + keyword.len()..].trim_start();
        let (list, rest) =
            rest.strip_prefix('(').and_then(|rest| rest.split_once(')')).unwrap_or(("", rest));
        if let Some(value) = rest.trim_start().strip_prefix(':') {
            let constants = claim::constants(source, list)?;
            found.push(Expected { constants, result: claim::result(source, value) });
        }
    }
    Ok(found)
}

/// Whether a comment is a property, or the start of one. A word of prose would parse as a name, so
/// it takes a semicolon or an operator too.
fn is_property(comment: &str) -> bool {
    let code = comment.trim_start_matches('/').split("//").next().unwrap_or_default().trim();
    let parses = |text: &str| parse_property(&Source::new("<comment>", text)).formula.is_ok();
    match code.strip_suffix(';') {
        Some(formula) => parses(formula),
        None if code.contains('[') && parses(code) => true,
        None => code.starts_with(['P', 'S', 'R', '"']) && code.replace(' ', "").contains("=?["),
    }
}

fn pass_over(results: impl IntoIterator<Item = Expected>, reason: &str) {
    for Expected { result, .. } in results {
        result.note(format!("this result is not audited: {reason}"));
    }
}
