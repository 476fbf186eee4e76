//! Runs the grammars, and walks the trees that they match.

use pest::Parser;
use pest::error::{ErrorVariant, InputLocation};

use super::ast::Name;
use super::complaint::complaint;
use super::scan::check_nesting;
use crate::basics::error::{Error, Result};
use crate::basics::source::{Source, Span};

#[derive(pest_derive::Parser)]
#[grammar = "front/syntax/expression.pest"]
#[grammar = "front/syntax/model.pest"]
#[grammar = "front/syntax/property.pest"]
#[grammar = "front/syntax/automaton.pest"]
struct Grammar;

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
    let failure = match Grammar::parse(rule, &source.text()[offset..]) {
        Ok(mut pairs) => {
            let nothing = || Mismatch { position: offset, error: complaint(source, offset, &[]) };
            return pairs.next().map(|pair| Node { pair, source, offset }).ok_or_else(nothing);
        }
        Err(failure) => failure,
    };
    let (InputLocation::Pos(start) | InputLocation::Span((start, _))) = failure.location;
    let position = offset + start;
    let error = match failure.variant {
        ErrorVariant::ParsingError { positives, .. } => complaint(source, position, &positives),
        ErrorVariant::CustomError { .. } => {
            source.span(position, position).error("the nesting is too deep")
        }
    };
    Err(Mismatch { position, error })
}

/// The rules that have a name only so that a message can say what is missing.
fn is_punctuation(rule: Rule) -> bool {
    use Rule::*;
    let is_sign = matches!(rule, semicolon | colon | comma | equals | arrow | dots | prime | EOI);
    let opens = matches!(rule, open_round | open_square | open_curly);
    let closes = matches!(rule, close_round | close_square | close_curly);
    let declares = matches!(rule, word_const | word_formula | word_label | word_global | word_dta);
    let begins_block = matches!(rule, word_init | word_module | word_rewards | word_system);
    let ends_block = matches!(rule, end_init | end_module | end_rewards | end_system);
    is_sign || opens || closes || declares || begins_block || ends_block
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
        let parent = self.span();
        let Node { pair, source, offset } = self;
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
