//! JSON in which every value knows its place in the text, and numbers stay as they were written.

use std::str::FromStr;

use crate::basics::error::{Error, Result};
use crate::basics::limits;
use crate::basics::source::{Source, Span};
use crate::front::model::expr::LEVELS_PER_BRACKET;
use crate::front::syntax::ast::Name;
use crate::front::syntax::typeset;

pub struct Json {
    pub value: Value,
    pub span: Span,
}

#[derive(PartialEq)]
pub enum Value {
    Null,
    Bool(bool),
    Number(String),
    Text(String),
    List(Vec<Json>),
    /// Sorted by key, and without comments.
    Object(Vec<(String, Json)>),
}

/// The same value, wherever it was written.
impl PartialEq for Json {
    fn eq(&self, other: &Json) -> bool {
        self.value == other.value
    }
}

impl Json {
    pub fn parse(source: &Source) -> Result<Json> {
        /// About the most memory that the tree and its model take for each byte of text.
        const BYTES_PER_BYTE: usize = 40;
        source.require_memory(BYTES_PER_BYTE)?;
        let mut parser = Parser { source, position: 0 };
        let json = parser.value(0)?;
        if parser.peek().is_some() { Err(parser.expected("the end of the text")) } else { Ok(json) }
    }

    pub fn error(&self, message: impl ToString) -> Error {
        self.span.error(message)
    }

    /// The object, if it has no keys but `known` ones and those of extensions. A misspelt key
    /// must not pass for an absent one.
    pub fn object(&self, known: &[&str]) -> Result<&Json> {
        let Value::Object(members) = &self.value else {
            return Err(self.error("expected an object"));
        };
        for (key, value) in members {
            if !known.contains(&key.as_str()) && !key.starts_with("x-") && key != "comment" {
                let error = value.error(format!("{key:?} is not supported here"));
                return Err(error.suggest(key, known.iter().copied()));
            }
        }
        Ok(self)
    }

    /// The value under `key`, unless it is absent or null.
    pub fn get(&self, key: &str) -> Option<&Json> {
        let Value::Object(members) = &self.value else { return None };
        members
            .iter()
            .find(|(own, value)| own == key && value.value != Value::Null)
            .map(|(_, value)| value)
    }

    pub fn required(&self, key: &str) -> Result<&Json> {
        self.get(key).ok_or_else(|| self.error(format!("expected an object with \"{key}\"")))
    }

    /// The items under `key`; none if it is absent.
    pub fn list(&self, key: &str) -> Result<&[Json]> {
        match self.get(key) {
            None => Ok(&[]),
            Some(Json { value: Value::List(items), .. }) => Ok(items),
            Some(other) => Err(other.error("expected an array")),
        }
    }

    /// The truth value under `key`; false if it is absent.
    pub fn flag(&self, key: &str) -> Result<bool> {
        match self.get(key) {
            None => Ok(false),
            Some(Json { value: Value::Bool(truth), .. }) => Ok(*truth),
            Some(other) => Err(other.error("expected true or false")),
        }
    }

    pub fn text(&self) -> Result<&str> {
        if let Value::Text(text) = &self.value {
            Ok(text)
        } else {
            Err(self.error("expected a string"))
        }
    }

    /// The whole number that is written here.
    pub fn parsed<T: FromStr>(&self) -> Result<T> {
        match &self.value {
            Value::Number(text) if let Ok(number) = text.parse() => Ok(number),
            _ => Err(self.error("expected a whole number in range")),
        }
    }

    /// The keys and values of an object, in written order.
    pub fn members(&self) -> Result<Vec<(&str, &Json)>> {
        let Value::Object(members) = &self.value else {
            return Err(self.error("expected an object"));
        };
        let mut members: Vec<_> = members.iter().map(|(key, json)| (key.as_str(), json)).collect();
        members.sort_by_key(|(_, json)| json.span.start);
        Ok(members)
    }

    pub fn name(&self) -> Result<Name> {
        Ok(Name { text: self.text()?.into(), span: self.span.clone() })
    }
}

struct Parser<'a> {
    source: &'a Source,
    position: usize,
}

impl<'a> Parser<'a> {
    fn rest(&self) -> &'a str {
        &self.source.text()[self.position..]
    }

    /// Passes white space, and tells what comes next.
    fn peek(&mut self) -> Option<char> {
        self.position += self.rest().len() - self.rest().trim_start().len();
        self.rest().chars().next()
    }

    fn take(&mut self, wanted: char) -> bool {
        let is_there = self.peek() == Some(wanted);
        if is_there {
            self.position += wanted.len_utf8();
        }
        is_there
    }

    fn expected(&mut self, what: &str) -> Error {
        let next = self.peek();
        let found = next
            .map_or("the end of the text".into(), |found| format!("`{}`", found.escape_debug()));
        let error = self
            .source
            .span(self.position, self.position)
            .error(format!("bad JSON: expected {what}, found {found}"));
        if typeset::is_at_decimal_comma(self.source.text(), self.position) {
            return error.hint(typeset::DECIMAL_COMMA);
        }
        error.hint_if(next.and_then(|next| typeset::advice(&next.to_string())))
    }

    fn value(&mut self, depth: u64) -> Result<Json> {
        let first = self.peek();
        let start = self.position;
        limits::NESTING.admit(depth / LEVELS_PER_BRACKET).map_err(|refusal| {
            self.source.span(start, start).error(format!("this is nested too deep: {refusal}"))
        })?;
        let value = match first {
            Some('"') => Value::Text(self.string()?),
            Some('[') => {
                let mut items = Vec::new();
                while self.has_more(']', items.is_empty())? {
                    items.push(self.value(depth + 1)?);
                }
                Value::List(items)
            }
            Some('{') => self.object(depth)?,
            _ => self.word()?,
        };
        Ok(Json { value, span: self.source.span(start, self.position) })
    }

    /// Passes the bracket or comma before an item, or else the closing bracket.
    fn has_more(&mut self, close: char, is_first: bool) -> Result<bool> {
        if is_first {
            self.position += 1;
        }
        if self.take(close) {
            return Ok(false);
        }
        if is_first || self.take(',') {
            Ok(true)
        } else {
            Err(self.expected(&format!("`,` or `{close}`")))
        }
    }

    fn object(&mut self, depth: u64) -> Result<Value> {
        let mut members = Vec::new();
        while self.has_more('}', members.is_empty())? {
            let key = self.string()?;
            if !self.take(':') {
                return Err(self.expected("`:`"));
            }
            members.push((key, self.value(depth + 1)?));
        }
        members.retain(|(key, json)| key != "comment" || matches!(json.value, Value::Object(_)));
        members.sort_by(|a, b| a.0.cmp(&b.0));
        match members.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            Some([_, (key, value)]) => Err(value.error(format!("{key:?} is given twice"))),
            _ => Ok(Value::Object(members)),
        }
    }

    fn string(&mut self) -> Result<String> {
        if self.peek() != Some('"') {
            return Err(self.expected("a string"));
        }
        let mut strings = serde_json::Deserializer::from_str(self.rest()).into_iter::<String>();
        let Some(Ok(text)) = strings.next() else {
            let span = self.source.span(self.position, self.position + 1);
            return Err(
                span.error("bad JSON: this string is not closed on its line, or has a bad escape")
            );
        };
        self.position += strings.byte_offset();
        Ok(text)
    }

    fn word(&mut self) -> Result<Value> {
        let is_inside = |c: char| c.is_ascii_alphanumeric() || "+-.".contains(c);
        let word = self.rest().split(|c| !is_inside(c)).next().unwrap_or_default();
        let value = match word {
            "null" => Value::Null,
            "true" | "false" => Value::Bool(word == "true"),
            _ if word.starts_with(|c: char| c == '-' || c.is_ascii_digit()) => {
                Value::Number(word.into())
            }
            _ => return Err(self.expected("a value")),
        };
        self.position += word.len();
        Ok(value)
    }
}
