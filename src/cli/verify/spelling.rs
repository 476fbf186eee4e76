//! How the untrusted texts of a certificate are shown, so that each can be taken only for what it
//! is.

use crate::basics::source::Source;
use crate::basics::text::escaped;

/// Untrusted text on one line. A run of spaces could push the rest to where a terminal starts its
/// next line, and so fake a row.
pub fn code(text: &str) -> String {
    escaped(&text.replace('\\', "\\\\")).replace("  ", " \\u{20}")
}

pub fn is_letter(character: char) -> bool {
    character.is_ascii_alphanumeric() || character == '_'
}

pub fn is_identifier(name: &str) -> bool {
    name.starts_with(|first: char| !first.is_ascii_digit()) && name.chars().all(is_letter)
}

/// JANI allows any text as a name, even one that looks like a number or a formula.
pub fn name(text: &str) -> String {
    if is_identifier(text) { text.into() } else { format!("`{}`", code(text).replace('`', "\\`")) }
}

/// The name of a file proves nothing, and must not pass for more than a name. So it is one word,
/// and too short to hold a digest.
pub fn file_name(file: &Source) -> String {
    const KEPT_AT_EACH_END: usize = 24;
    let mut characters: Vec<char> = file.name().chars().collect();
    if characters.len() > 2 * KEPT_AT_EACH_END {
        characters.splice(KEPT_AT_EACH_END..characters.len() - KEPT_AT_EACH_END, ['.'; 3]);
    }
    let spelt = |c: char| {
        if is_letter(c) || "+-.".contains(c) { c.into() } else { c.escape_unicode().to_string() }
    };
    characters.into_iter().map(spelt).collect()
}
