//! Runs the grammars, and words their complaints.

use pest::Parser;
use pest::error::{ErrorVariant, InputLocation};

use super::ast::Name;
use super::typeset;
use crate::basics::error::{Error, Result};
use crate::basics::limits;
use crate::basics::source::{Source, Span};

#[derive(pest_derive::Parser)]
#[grammar = "front/syntax/expression.pest"]
#[grammar = "front/syntax/model.pest"]
#[grammar = "front/syntax/property.pest"]
#[grammar = "front/syntax/automaton.pest"]
struct Grammar;

/// About the most memory that parsing takes for each byte of text.
const BYTES_PER_BYTE: usize = 150;

/// A matched rule and where it stands.
#[derive(Clone)]
pub struct Node<'a> {
    pair: pest::iterators::Pair<'a, Rule>,
    source: &'a Source,
    offset: usize,
}

/// The children of a node that carry meaning, in order.
pub struct Children<'a> {
    nodes: std::iter::Peekable<std::vec::IntoIter<Node<'a>>>,
    parent: Span,
}

/// Where matching failed, and the message.
pub struct Mismatch {
    pub position: usize,
    pub error: Error,
}

/// Matches `rule` against the whole of `source`.
pub fn parse(rule: Rule, source: &Source) -> Result<Node<'_>> {
    check_nesting(source)?;
    parse_from(rule, source, 0).map_err(|mismatch| mismatch.error)
}

/// Matches `rule` from `offset` on, in a source that has passed [`check_nesting`].
pub fn parse_from(
    rule: Rule,
    source: &Source,
    offset: usize,
) -> std::result::Result<Node<'_>, Mismatch> {
    let (position, expected) =
        match Grammar::parse(rule, &source.text()[offset..]).map(|mut pairs| pairs.next()) {
            Ok(Some(pair)) => return Ok(Node { pair, source, offset }),
            Ok(None) => (offset, Vec::new()),
            Err(error) => {
                let (InputLocation::Pos(position) | InputLocation::Span((position, _))) =
                    error.location;
                match error.variant {
                    ErrorVariant::ParsingError { positives, .. } => (offset + position, positives),
                    ErrorVariant::CustomError { .. } => {
                        let error = source
                            .span(offset + position, offset + position)
                            .error("the nesting is too deep");
                        return Err(Mismatch { position: offset + position, error });
                    }
                }
            }
        };
    Err(Mismatch { position, error: complaint(source, position, &expected) })
}

/// The bytes of `text` outside comments, each with its position and whether it is inside quotes.
pub fn significant_bytes(text: &str) -> impl Iterator<Item = (usize, u8, bool)> {
    let (bytes, mut position, mut quoted) = (text.as_bytes(), 0, false);
    std::iter::from_fn(move || {
        while !quoted && bytes.get(position) == Some(&b'/') {
            let rest = &text[position..];
            position += match bytes.get(position + 1) {
                Some(b'/') => rest.find('\n').unwrap_or(rest.len()),
                Some(b'*') => rest[2..].find("*/").map_or(rest.len(), |end| end + 4),
                _ => break,
            };
        }
        let byte = *bytes.get(position)?;
        position += 1;
        quoted = (quoted != (byte == b'"')) && byte != b'\n';
        Some((position - 1, byte, quoted))
    })
}

/// The grammars recurse on brackets and on `?`, so their depth is bounded before the stack can overflow.
/// Also refuses a text whose tree would not fit the memory.
pub fn check_nesting(source: &Source) -> Result<()> {
    source.require_memory(BYTES_PER_BYTE)?;
    let mut open = Vec::new();
    let mut bytes = significant_bytes(source.text())
        .filter(|(_, byte, quoted)| !quoted && !byte.is_ascii_whitespace())
        .peekable();
    while let Some((position, byte, _)) = bytes.next() {
        match byte {
            b'(' | b'[' | b'{' => open.push(byte),
            b'?' if !matches!(bytes.peek(), Some((_, b'[', _))) => open.push(byte),
            b':' => drop(open.pop_if(|last| *last == b'?')),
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

fn complaint(source: &Source, position: usize, expected: &[Rule]) -> Error {
    let (before, rest) = source.text().split_at(position);
    let is_letter = |c: char| c.is_ascii_alphanumeric() || c == '_';
    let length = match rest.chars().next() {
        Some(first) if is_letter(first) => {
            rest.find(|c| !is_letter(c)).unwrap_or(rest.len()).min(40)
        }
        first => first.map_or(0, char::len_utf8),
    };
    let span = source.span(position, position + length);
    // A foreign character on the line is the likelier fault, even where matching failed just before it.
    let line = &rest[..rest.find('\n').unwrap_or(rest.len())];
    let foreign = significant_bytes(line).find(|(_, byte, quoted)| !quoted && !byte.is_ascii());
    if let Some((at, character)) =
        foreign.and_then(|(at, ..)| Some((at, line.get(at..)?.chars().next()?)))
        && !character.is_whitespace()
    {
        return foreign_character(
            &source.span(position + at, position + at + character.len_utf8()),
            character,
        );
    }
    let mut wanted: Vec<&str> = Vec::new();
    for words in expected.iter().filter_map(|rule| describe(*rule)) {
        if !wanted.contains(&words) {
            wanted.push(words);
        }
    }
    let found = if length == 0 {
        "the end of the text".into()
    } else {
        format!("`{}`", span.text().escape_debug())
    };
    let error = span.error(match wanted.split_last() {
        None => format!("syntax error at {found}"),
        Some((only, [])) => format!("syntax error: expected {only}, found {found}"),
        Some((last, others)) => {
            format!("syntax error: expected {} or {last}, found {found}", others.join(", "))
        }
    });
    match span.text() {
        _ if typeset::is_at_decimal_comma(source.text(), position) => {
            error.hint(typeset::DECIMAL_COMMA)
        }
        "[" | "!" if is_unequal_bound(before, rest) => {
            error.hint("a bound cannot be `!=`: compare the value, as in `P=? [ ... ] != 0.5`")
        }
        "=" if before.ends_with('=') => error.hint("equality is written `=`"),
        "F" | "G" | "X" | "U" => {
            error.hint("a temporal formula needs parentheses to be an operand, inside `P [ ]`")
        }
        "(" if before.ends_with(is_letter) => {
            error.hint("the functions are min, max, floor, ceil, round, pow, mod and log")
        }
        _ if expected.contains(&Rule::semicolon)
            && before.trim_end_matches([' ', '\t']).ends_with('\n') =>
        {
            error.hint("the line before may lack its `;`")
        }
        _ => error,
    }
}

fn foreign_character(span: &Span, character: char) -> Error {
    span.error(format!("{} is not part of the language", typeset::name(character))).hint(
        typeset::plain(character).map_or(
            "only comments and quoted names may hold characters outside ASCII".into(),
            |plain| format!("type `{plain}` in its place"),
        ),
    )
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
        name | variable => "a name",
        infix | arithmetic => "an operator",
        relation => "a comparison",
        number | plain | plain_chain | amount | formula | formula_chain | path | unary_path
        | any_of | all_of | literal => "an expression",
        property | lone_property | property_entry => "a property",
        action | command => "a command",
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

fn is_punctuation(rule: Rule) -> bool {
    use Rule::*;
    [
        semicolon,
        colon,
        comma,
        equals,
        arrow,
        dots,
        prime,
        open_round,
        close_round,
        open_square,
        close_square,
    ]
    .contains(&rule)
        || [
            open_curly,
            close_curly,
            word_const,
            word_formula,
            word_label,
            word_global,
            word_init,
            word_module,
        ]
        .contains(&rule)
        || [word_rewards, word_system, word_dta, end_init, end_module, end_rewards, end_system, EOI]
            .contains(&rule)
}

impl<'a> Node<'a> {
    pub fn rule(&self) -> Rule {
        self.pair.as_rule()
    }

    pub fn text(&self) -> &'a str {
        self.pair.as_str()
    }

    pub fn span(&self) -> Span {
        let span = self.pair.as_span();
        self.source.span(self.offset + span.start(), self.offset + span.end())
    }

    /// The node as a name, without its quotes if it has any.
    pub fn name(&self) -> Name {
        Name { text: self.text().trim_matches('"').into(), span: self.span() }
    }

    pub fn children(self) -> Children<'a> {
        let (parent, Node { pair, source, offset }) = (self.span(), self);
        let meaningful = pair.into_inner().filter(|pair| !is_punctuation(pair.as_rule()));
        let nodes: Vec<Node> = meaningful.map(|pair| Node { pair, source, offset }).collect();
        Children { nodes: nodes.into_iter().peekable(), parent }
    }

    pub fn names(self) -> Vec<Name> {
        self.children().map(|child| child.name()).collect()
    }
}

impl<'a> Children<'a> {
    /// The next child, which the grammar says is there.
    pub fn required(&mut self) -> Result<Node<'a>> {
        self.nodes.next().ok_or_else(|| self.parent.error("this is incomplete"))
    }

    pub fn optional(&mut self, rule: Rule) -> Option<Node<'a>> {
        self.nodes.next_if(|node| node.rule() == rule)
    }
}

impl<'a> Iterator for Children<'a> {
    type Item = Node<'a>;

    fn next(&mut self) -> Option<Node<'a>> {
        self.nodes.next()
    }
}
