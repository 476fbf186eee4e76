//! The results that others claim: in `// RESULT:` comments, or in a log of PRISM or Storm.

use crate::basics::error::Result;
use crate::basics::source::{Source, Span};
use crate::front::inputs::Inputs;
use crate::front::syntax::ast::Property;
use crate::front::syntax::parse_property;
use crate::front::syntax::typeset::after_words;
use crate::library::sweep::Point;

#[derive(Clone)]
pub struct Claim {
    pub property: Property,
    pub constants: Point,
    /// The result as it is written.
    pub result: Span,
}

fn constants(source: &Source, list: &str) -> Result<Point> {
    let pair = |item: &str| match item.split_once('=') {
        Some((name, value)) => Ok((name.trim().into(), value.trim().into())),
        None => Err(source.span_of(item).error("expected `name=value`")),
    };
    list.split(',').filter(|item| !item.trim().is_empty()).map(pair).collect()
}

/// The first word, or a range in brackets. A remark may follow either.
fn result(source: &Source, text: &str) -> Span {
    let text = text.trim_start();
    let end = if text.starts_with('[') {
        text.find(']').map(|end| end + 1)
    } else {
        text.find(char::is_whitespace)
    };
    source.span_of(&text[..end.unwrap_or(text.len())])
}

/// A comment belongs to the next property, or to the one on its own line.
pub fn in_comments(source: &Source, properties: &[Property]) -> Result<Vec<Claim>> {
    let mut claims = Vec::new();
    for (code, comment) in source.text().lines().filter_map(|line| line.split_once("//")) {
        for (at, keyword) in comment.match_indices("RESULT") {
            let rest = comment[at + keyword.len()..].trim_start();
            let (list, rest) =
                rest.strip_prefix('(').and_then(|rest| rest.split_once(')')).unwrap_or(("", rest));
            let Some(value) = rest.trim_start().strip_prefix(':') else { continue };
            let result = result(source, value);
            let next = properties.partition_point(|property| property.span.start < result.start);
            let place = if code.trim().is_empty() { Some(next) } else { next.checked_sub(1) };
            let property = place.and_then(|place| properties.get(place));
            let property =
                property.ok_or_else(|| result.error("no property follows this result"))?.clone();
            claims.push(Claim { property, constants: constants(source, list)?, result });
        }
    }
    Ok(claims)
}

/// The property of that name, or else the one that the log spells out.
fn logged_property(text: &str, inputs: &Inputs) -> Property {
    let named = text.strip_prefix('"').and_then(|rest| rest.split_once("\":"));
    let known = |(name, _)| {
        inputs.properties.properties.iter().find(|own| own.name.as_deref() == Some(name))
    };
    named.and_then(known).cloned().unwrap_or_else(|| {
        let text = text.replace("R[exp]", "R").replace("[LRA]", "[S]").replace("LRA=?", "S=?");
        parse_property(&Source::new("<property in the log>", text))
    })
}

pub fn in_log(source: &Source, inputs: &Inputs) -> Result<Vec<Claim>> {
    let (mut claims, mut property, mut of_model, mut of_property) =
        (Vec::new(), None, Point::new(), Point::new());
    for line in source.text().lines().map(str::trim) {
        let after = |words| after_words(line, words);
        if let Some(text) = after("Model checking property").or(after("Model checking:")) {
            property = Some(logged_property(text.trim_end_matches("..."), inputs));
            of_property.clear();
        } else if let Some(arguments) = after("Command line arguments:") {
            let mut words = arguments
                .split_whitespace()
                .skip_while(|word| !matches!(*word, "--constants" | "-const"));
            of_model =
                constants(source, words.nth(1).unwrap_or_default().trim_matches(['"', '\'']))?;
        } else if after("Command line:").is_some() {
            of_model.clear();
        } else if let Some(list) = after("Model constants:") {
            of_model = constants(source, list)?;
        } else if let Some(list) = after("Property constants:") {
            of_property = constants(source, list)?;
        } else if let Some((_, value)) = line
            .split_once(':')
            .filter(|(key, _)| *key == "Result" || after_words(key, "Result (").is_some())
            && let Some(property) = property.take()
        {
            claims.push(Claim {
                property,
                constants: [&of_model[..], &of_property].concat(),
                result: result(source, value),
            });
        }
    }
    Ok(claims)
}
