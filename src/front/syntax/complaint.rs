//! The wording of syntax errors.

use super::parser::Rule;
use super::scan::code_bytes;
use super::typeset;
use crate::basics::error::Error;
use crate::basics::source::{Source, Span};

/// The most bytes of a word that a message quotes.
const LONGEST_QUOTE: usize = 40;

/// The message for a text that has none of `expected` at `position`.
pub fn complaint(source: &Source, position: usize, expected: &[Rule]) -> Error {
    // A foreign character on the line is the likelier fault, even if matching failed before it.
    if let Some(error) = foreign_character(source, position) {
        return error;
    }
    let token = token_at(source, position);
    token.error(expectation(expected, &token)).hint_if(hint(&token, expected).map(String::from))
}

fn is_letter(character: char) -> bool {
    character.is_ascii_alphanumeric() || character == '_'
}

/// The word or the single sign at `position`; empty at the end of the text.
fn token_at(source: &Source, position: usize) -> Span {
    let rest = &source.text()[position..];
    let length = match rest.chars().next() {
        Some(first) if is_letter(first) => {
            rest.find(|c| !is_letter(c)).unwrap_or(rest.len()).min(LONGEST_QUOTE)
        }
        first => first.map_or(0, char::len_utf8),
    };
    source.span(position, position + length)
}

/// Names the first character outside ASCII in the rest of the line, unless it is a space.
fn foreign_character(source: &Source, position: usize) -> Option<Error> {
    let line = source.text()[position..].lines().next()?;
    let byte = code_bytes(line).find(|byte| !byte.is_quoted && !byte.value.is_ascii())?;
    let character = line.get(byte.position..)?.chars().next().filter(|c| !c.is_whitespace())?;
    let start = position + byte.position;
    let hint = match typeset::plain(character) {
        Some(plain) => format!("type `{plain}` in its place"),
        None => "only comments and quoted names may hold characters outside ASCII".into(),
    };
    let message = format!("{} is not part of the language", typeset::name(character));
    Some(source.span(start, start + character.len_utf8()).error(message).hint(hint))
}

fn expectation(expected: &[Rule], token: &Span) -> String {
    let mut wanted: Vec<&str> = Vec::new();
    for words in expected.iter().filter_map(|rule| describe(*rule)) {
        if !wanted.contains(&words) {
            wanted.push(words);
        }
    }
    let found = match token.text() {
        "" => "the end of the text".into(),
        text => format!("`{}`", text.escape_debug()),
    };
    match wanted.split_last() {
        None => format!("syntax error at {found}"),
        Some((only, [])) => format!("syntax error: expected {only}, found {found}"),
        Some((last, others)) => {
            format!("syntax error: expected {} or {last}, found {found}", others.join(", "))
        }
    }
}

/// Advice on the slips that people often make.
fn hint(token: &Span, expected: &[Rule]) -> Option<&'static str> {
    let text = token.source.text();
    let (before, rest) = text.split_at(token.start);
    let begins_line = before.trim_end_matches([' ', '\t']).ends_with('\n');
    Some(match token.text() {
        _ if typeset::is_at_decimal_comma(text, token.start) => typeset::DECIMAL_COMMA,
        "[" | "!" if is_unequal_bound(before, rest) => {
            "a bound cannot be `!=`: compare the value, as in `P=? [ ... ] != 0.5`"
        }
        "=" if before.ends_with('=') => "equality is written `=`",
        "F" | "G" | "X" | "U" => {
            "a temporal formula needs parentheses to be an operand, inside `P [ ]`"
        }
        "(" if before.ends_with(is_letter) => {
            "the functions are min, max, floor, ceil, round, pow, mod and log"
        }
        _ if begins_line && expected.contains(&Rule::semicolon) => {
            "the line before may lack its `;`"
        }
        _ => return None,
    })
}

/// Whether matching failed at the bracket of `P!=0.5 [`, or at the sign of `R{1}!=2`.
fn is_unequal_bound(before: &str, rest: &str) -> bool {
    let operator = if rest.starts_with("!=") {
        Some(before)
    } else {
        before.rsplit_once("!=").map(|(operator, _)| operator)
    };
    operator.is_some_and(|operator| operator.trim_end().ends_with(['P', 'S', 'R', '}']))
}

/// What to call a rule that was expected, if it is worth a mention.
fn describe(rule: Rule) -> Option<&'static str> {
    use Rule::*;
    Some(match rule {
        semicolon => "`;`",
        colon => "`:`",
        comma => "`,`",
        equals => "`=`",
        arrow => "`->`",
        dots => "`..`",
        prime => "`'`",
        open_round => "`(`",
        close_round => "`)`",
        open_square => "`[`",
        close_square => "`]`",
        open_curly => "`{`",
        close_curly => "`}`",
        interval_end => "`]` or `)`",
        word_init => "`init`",
        end_init => "`endinit`",
        end_module => "`endmodule`",
        end_rewards => "`endrewards`",
        end_system => "`endsystem`",
        name | word | variable => "a name",
        infix | arithmetic => "an operator",
        relation => "a comparison",
        number | plain | plain_chain | amount | formula | formula_chain | path | unary_path
        | any_of | all_of | literal => "an expression",
        property | lone_property | property_entry => "a property",
        action | markovian | command => "a command",
        update | effect | assignment => "an update such as `(x'=1)`",
        range | value_type => "a range or a type",
        model | model_type | module | word_module => "a declaration such as `const` or `module`",
        question => "`=?` or a bound",
        parallel | process => "a module",
        automata | automaton => "`DTA`",
        locations => "`LOCATIONS`",
        edges => "`EDGES`",
        boundary | all_actions | some_actions => "`#`, `Act` or a set of actions",
        reset => "`RESET`",
        _ => return None,
    })
}
