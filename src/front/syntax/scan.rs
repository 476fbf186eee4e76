//! What can be told about a text without parsing it: where its comments are, and how deep it nests.

use crate::basics::error::{Error, Result};
use crate::basics::limits;
use crate::basics::source::{Source, Span};

/// About the most memory that parsing takes for each byte of text.
const BYTES_PER_BYTE: usize = 150;

/// A byte that is in no comment.
#[derive(Clone, Copy)]
pub struct CodeByte {
    pub position: usize,
    pub value: u8,
    /// Whether it stands inside a quoted name.
    pub is_quoted: bool,
}

/// The bytes of `text` outside comments.
pub fn code_bytes(text: &str) -> impl Iterator<Item = CodeByte> {
    let mut position = 0;
    let mut is_quoted = false;
    std::iter::from_fn(move || {
        while !is_quoted && let Some(length) = comment_at(text, position) {
            position += length;
        }
        let value = *text.as_bytes().get(position)?;
        match value {
            b'"' => is_quoted = !is_quoted,
            b'\n' => is_quoted = false,
            _ => {}
        }
        let byte = CodeByte { position, value, is_quoted };
        position += 1;
        Some(byte)
    })
}

/// The length of the comment that starts at `position`, if one does.
fn comment_at(text: &str, position: usize) -> Option<usize> {
    let rest = text.get(position..)?;
    if rest.starts_with("//") {
        return Some(rest.find('\n').unwrap_or(rest.len()));
    }
    let inside = rest.strip_prefix("/*")?;
    Some(inside.find("*/").map_or(rest.len(), |length| length + "/**/".len()))
}

/// The text with one space for each run of comments and white space, except in quoted names.
pub fn one_line(text: &str) -> String {
    let mut line = String::new();
    let mut read_up_to = 0;
    let mut is_parted = false;
    for CodeByte { position, is_quoted, .. } in code_bytes(text) {
        // Only the first byte of a character starts a slice.
        let Some(character) = text.get(position..).and_then(|rest| rest.chars().next()) else {
            continue;
        };
        is_parted |= position > read_up_to;
        read_up_to = position + character.len_utf8();
        if character.is_whitespace() && !is_quoted {
            is_parted = true;
            continue;
        }
        if is_parted && !line.is_empty() {
            line.push(' ');
        }
        is_parted = false;
        line.push(character);
    }
    line
}

/// Refuses a text that would overflow the stack, or whose tree would not fit the memory.
///
/// The grammars recurse only on brackets and between `?` and `:`, so those are counted.
pub fn check_nesting(source: &Source) -> Result<()> {
    source.require_memory(BYTES_PER_BYTE)?;
    let mut open = Vec::new();
    let mut bytes = code_bytes(source.text())
        .filter(|byte| !byte.is_quoted && !byte.value.is_ascii_whitespace())
        .peekable();
    while let Some(CodeByte { position, value, .. }) = bytes.next() {
        match value {
            b'(' | b'[' | b'{' => open.push(value),
            // The `?` of `P=? [` opens nothing.
            b'?' if bytes.peek().is_none_or(|next| next.value != b'[') => open.push(value),
            b':' if open.last() == Some(&b'?') => {
                open.pop();
            }
            b')' | b']' | b'}' => while open.pop() == Some(b'?') {},
            b';' => open.clear(),
            _ => {}
        }
        if open.len() as u64 > limits::NESTING.get() {
            return Err(too_deep(&source.span(position, position + 1)));
        }
    }
    Ok(())
}

pub fn too_deep(span: &Span) -> Error {
    span.error(format!("this is nested too deep: {}", limits::NESTING.refusal()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_comment_parts_words_and_a_quoted_name_stays_as_it_is() {
        assert_eq!(one_line(" F/**/a // é\n\t& \"é  //\" /* b */"), "F a & \"é  //\"");
    }
}
