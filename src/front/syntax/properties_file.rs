//! Properties files, read entry by entry so that one syntax error does not spoil the others.

use super::ast::{PropertiesFile, Property};
use super::expression::{declare, expression};
use super::parser::{Mismatch, Node, Rule, parse, parse_from};
use super::scan::{check_nesting, code_bytes, one_line};
use crate::basics::error::{Error, Result};
use crate::basics::source::{Source, Span};

/// A text that is one property.
pub fn parse_property(source: &Source) -> Property {
    let parsed =
        parse(Rule::lone_property, source).and_then(|node| property(node.children().required()?));
    parsed.unwrap_or_else(|error| broken(source.span(0, source.text().len()), error))
}

pub fn parse_properties(source: &Source) -> Result<PropertiesFile> {
    check_nesting(source)?;
    let mut file = PropertiesFile::default();
    let mut offset = 0;
    while offset < source.text().len() {
        match parse_from(Rule::property_entry, source, offset) {
            Ok(entry) => {
                offset = entry.span().end.max(offset + 1);
                match entry.children().next() {
                    Some(node) if node.rule() == Rule::property => {
                        file.properties.push(property(node)?)
                    }
                    Some(node) => declare(&mut file.declarations, node)?,
                    None => {}
                }
            }
            Err(mismatch) => {
                let property = broken_entry(source, offset, mismatch)?;
                offset = property.span.end;
                file.properties.push(property);
            }
        }
    }
    Ok(file)
}

fn property(node: Node) -> Result<Property> {
    let span = node.span();
    let mut children = node.children();
    let name = children.optional(Rule::quoted).map(|node| node.name().text);
    let formula = children.required()?;
    Ok(Property { name, text: one_line(formula.text()), span, formula: expression(formula) })
}

/// The entry after `offset`, which does not parse. A declaration fails the whole file, since any
/// property may depend on it.
fn broken_entry(source: &Source, offset: usize, mismatch: Mismatch) -> Result<Property> {
    let text = source.text();
    let first = code_bytes(&text[offset..]).find(|byte| !byte.value.is_ascii_whitespace());
    let start = first.map_or(offset, |byte| offset + byte.position).min(mismatch.position);
    if let Some("const" | "label" | "formula") = text[start..].split_whitespace().next() {
        return Err(mismatch.error);
    }
    let end = next_entry(text, start, mismatch.position);
    Ok(broken(source.span(start, end), mismatch.error))
}

/// Where the entry after a broken one starts: at the fault if that begins a later line, as it does
/// when a bracket was left open, and else after the next `;` or line end.
fn next_entry(text: &str, start: usize, fault: usize) -> usize {
    let begins_line = text[start..fault].trim_end_matches([' ', '\t']).ends_with('\n');
    if begins_line && text[fault..].starts_with(|c: char| c == '"' || c.is_ascii_alphabetic()) {
        return fault;
    }
    let end = code_bytes(&text[fault..]).find(|byte| matches!(byte.value, b';' | b'\n'));
    end.map_or(text.len(), |byte| fault + byte.position + 1)
}

/// A property that keeps its error, and its name if that can be told.
fn broken(span: Span, error: Error) -> Property {
    let text = one_line(span.text());
    let named = text.strip_prefix('"').and_then(|rest| rest.split_once('"'));
    let name =
        named.filter(|(_, rest)| rest.trim_start().starts_with(':')).map(|(name, _)| name.into());
    Property { name, text, span, formula: Err(error) }
}
