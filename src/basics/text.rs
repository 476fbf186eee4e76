//! Small lists and tables, as text.

/// As in `N=4, T=100`.
#[cfg(feature = "engines")]
pub fn assignments(pairs: &[(String, String)]) -> String {
    pairs.iter().map(|(name, value)| format!("{name}={value}")).collect::<Vec<_>>().join(", ")
}

/// A line for each row that has a value, with its key padded to `width`.
pub fn table(
    rows: impl IntoIterator<Item = (&'static str, String)>,
    indent: &str,
    width: usize,
) -> String {
    let filled = rows.into_iter().filter(|(_, value)| !value.is_empty());
    filled.map(|(key, value)| format!("{indent}{key:width$}{value}\n")).collect()
}

/// The trimmed parts between the separators that stand in no bracket.
pub fn split_outside_brackets(text: &str, separator: char) -> impl Iterator<Item = &str> {
    let mut depth = 0i64;
    let is_separator = move |c: char| {
        depth += i64::from("([{".contains(c)) - i64::from(")]}".contains(c));
        c == separator && depth == 0
    };
    text.split(is_separator).map(str::trim)
}

/// Untrusted text as one line of printable ASCII. Any other character is spelt out, as in `\r` or
/// `\u{202e}`, so none can move the cursor, turn the writing round, hide, or pass for another.
pub fn escaped(text: &str) -> String {
    escaped_unless(text, |_| false)
}

/// As [`escaped`], but the letters of all scripts stay, as in the name of a user's file.
pub fn readable(text: &str) -> String {
    escaped_unless(text, char::is_alphanumeric)
}

fn escaped_unless(text: &str, stays: impl Fn(char) -> bool) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        if matches!(character, ' '..='~') || stays(character) {
            shown.push(character);
        } else {
            shown.extend(character.escape_default());
        }
    }
    shown
}
