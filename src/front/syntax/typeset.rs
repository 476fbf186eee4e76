//! Text that was typeset, or written in another locale: what to tell the user about it, in every
//! format.

pub const DECIMAL_COMMA: &str = "a decimal comma `,` is not read: write a point, as in 0.5";

/// A character with its code, since many look alike and some cannot be seen.
pub fn name(character: char) -> String {
    format!("the character `{character}` (U+{:04X})", character as u32)
}

/// What a typeset sign stands for.
pub fn plain(character: char) -> Option<&'static str> {
    Some(match character {
        '\u{201c}'..='\u{201f}' | '«' | '»' | '\u{93}' | '\u{94}' => "\"",
        '\u{2018}' | '\u{2019}' | '\u{2032}' | '\u{92}' => "'",
        '\u{2010}'..='\u{2015}' | '\u{2212}' | '\u{96}' => "-",
        '≤' | '⩽' => "<=",
        '≥' | '⩾' => ">=",
        '≠' => "!=",
        '¬' => "!",
        '∧' => "&",
        '∨' => "|",
        '→' => "->",
        '⇒' => "=>",
        '×' | '·' | '∗' => "*",
        '∞' => "inf",
        '…' => "..",
        _ => return None,
    })
}

/// Names the first sign in `text` that is not ASCII, and says what to type.
pub fn advice(text: &str) -> Option<String> {
    let sign =
        text.chars().find(|c| !(c.is_ascii() || c.is_alphanumeric() || c.is_whitespace()))?;
    let remedy =
        plain(sign).map_or("remove it".into(), |plain| format!("type `{plain}` in its place"));
    Some(format!("{} is not read here: {remedy}", name(sign)))
}

/// As [`advice`], for a text that should have been one number.
pub fn number_advice(text: &str) -> Option<String> {
    advice(text).or_else(|| text.contains(',').then(|| DECIMAL_COMMA.into()))
}

/// Whether a comma between two digits stands at `position`, or just before it.
pub fn is_at_decimal_comma(text: &str, position: usize) -> bool {
    let is_comma = |at: usize| {
        matches!(
            text.as_bytes().get(at.wrapping_sub(1)..at + 2),
            Some([b'0'..=b'9', b',', b'0'..=b'9'])
        )
    };
    is_comma(position) || is_comma(position.saturating_sub(1))
}

/// What follows `words` at the start of `line`, whatever white space parts them there.
pub fn after_words<'a>(line: &'a str, words: &str) -> Option<&'a str> {
    words
        .split(' ')
        .try_fold(line, |rest, word| rest.trim_start().strip_prefix(word))
        .map(str::trim_start)
}
