//! The trees of the automata in a `.dta` file.

use super::ast::*;
use super::expression::{combined, expression, relation};
use super::parser::{Node, Rule, parse};
use super::property::range_of;
use crate::basics::error::Result;
use crate::basics::source::Source;

pub fn parse_automata(source: &Source) -> Result<Vec<Automaton>> {
    parse(Rule::automata, source)?.children().map(automaton).collect()
}

fn automaton(node: Node) -> Result<Automaton> {
    let mut children = node.children();
    let name = children.required()?.name();
    let mut clock_values = Vec::new();
    let mut orders = Vec::new();
    if let Some(node) = children.optional(Rule::clock_values) {
        let mut parts = node.children();
        clock_values = parts.required()?.names();
        for order in parts {
            let span = order.span();
            for Comparison { left, relation, right } in comparisons(order)? {
                let sides = vec![left, right];
                orders.push(Expr::apply(Operator::Compare(relation), sides, span.clone()));
            }
        }
    }
    let actions = name_set(children.optional(Rule::action_names));
    let propositions = name_set(children.optional(Rule::propositions));
    let locations = children.required()?.children().map(location).collect::<Result<_>>()?;
    let edges = children.required()?.children().map(|node| edge(node, &clock_values));
    let edges = edges.collect::<Result<_>>()?;
    Ok(Automaton { name, clock_values, orders, actions, propositions, locations, edges })
}

/// The names in a pair of braces; none if the set is left out.
fn name_set(set: Option<Node>) -> Vec<Name> {
    set.into_iter().flat_map(Node::children).flat_map(Node::names).collect()
}

struct Comparison {
    left: Expr,
    relation: Relation,
    right: Expr,
}

/// The links of a chain such as `a < x < b`.
fn comparisons(node: Node) -> Result<Vec<Comparison>> {
    let mut children = node.children();
    let mut left = expression(children.required()?)?;
    let mut links = Vec::new();
    while let Some(symbol) = children.next() {
        let right = expression(children.required()?)?;
        links.push(Comparison { left, relation: relation(symbol.text()), right: right.clone() });
        left = right;
    }
    Ok(links)
}

fn location(node: Node) -> Result<Location> {
    let mut children = node.children();
    let markings: Vec<&str> =
        std::iter::from_fn(|| children.optional(Rule::marking)).map(|node| node.text()).collect();
    let name = children.required()?.name();
    let accepts = markings.contains(&"FINAL") || markings.contains(&"ACCEPT");
    let verdict = match (accepts, markings.contains(&"REJECT")) {
        (true, true) => {
            return Err(name.span.error("a location cannot be both `FINAL` and `REJECT`"));
        }
        (true, false) => Some(true),
        (false, true) => Some(false),
        (false, false) => None,
    };
    let formula = match children.next() {
        Some(node) => proposition(node)?,
        None => Expr::boolean(true, name.span.source.span(name.span.end, name.span.end)),
    };
    Ok(Location { name, initial: markings.contains(&"INITIAL"), verdict, formula })
}

fn proposition(node: Node) -> Result<Expr> {
    let span = node.span();
    match node.rule() {
        Rule::any_of => combined(Operator::Or, node.children().map(proposition), span),
        Rule::all_of => combined(Operator::And, node.children().map(proposition), span),
        Rule::truth => Ok(Expr::boolean(node.text().eq_ignore_ascii_case("true"), span)),
        Rule::literal => {
            let mut children = node.children();
            let negations = std::iter::from_fn(|| children.optional(Rule::negation)).count();
            let operand = proposition(children.required()?)?;
            Ok(if negations % 2 == 1 {
                Expr::apply(Operator::Not, vec![operand], span)
            } else {
                operand
            })
        }
        _ => expression(node),
    }
}

/// The clock values that satisfy a guard. A name in `declared` is neither the clock nor infinity.
fn guard(node: Node, declared: &[Name]) -> Result<Range> {
    let span = node.span();
    let malformed = || span.error("a guard is `x < a`, `a < x < b`, `x > a` or `x = a`");
    let is_word = |side: &Expr, word: &str| {
        matches!(&side.kind, Kind::Name(name) if name == word)
            && !declared.iter().any(|name| name.text == word)
    };
    let is_clock = |side: &Expr| is_word(side, "x") || is_word(side, "X");
    let mut guard = Range { low: None, high: None, span: span.clone() };
    for Comparison { left, relation, right } in comparisons(node)? {
        let Range { low, high, .. } = match (is_clock(&left), is_clock(&right)) {
            (true, false) => range_of(relation, right, span.clone()),
            (false, true) => mirrored(range_of(relation, left, span.clone())),
            _ => return Err(malformed()),
        };
        if (low.is_some() && guard.low.is_some()) || (high.is_some() && guard.high.is_some()) {
            return Err(malformed());
        }
        guard.low = guard.low.or(low);
        guard.high = guard.high.or(high);
    }
    let is_infinite = |end: &End| is_word(&end.value, "INFINITY");
    if guard.low.as_ref().is_some_and(is_infinite) {
        return Err(span.error("the clock never reaches `INFINITY`"));
    }
    guard.high = guard.high.filter(|end| !is_infinite(end));
    Ok(guard)
}

/// From the range of `x < a` to that of `a < x`.
fn mirrored(range: Range) -> Range {
    Range { low: range.high, high: range.low, span: range.span }
}

/// The `a` of a guard `x = a`.
fn instant(guard: &Range) -> Option<Expr> {
    let low = guard.low.as_ref().filter(|end| !end.open)?;
    let high = guard.high.as_ref().filter(|end| !end.open)?;
    (low.value.span.text() == high.value.span.text()).then(|| low.value.clone())
}

fn edge(node: Node, clock_values: &[Name]) -> Result<AutomatonEdge> {
    let span = node.span();
    let mut children = node.children();
    let source = children.required()?.name();
    let target = children.required()?.name();
    let guard = guard(children.required()?, clock_values)?;
    let trigger = trigger(guard, children.required()?)?;
    Ok(AutomatonEdge { source, target, trigger, reset: children.next().is_some(), span })
}

fn trigger(guard: Range, actions: Node) -> Result<Trigger> {
    match (actions.rule(), instant(&guard)) {
        (Rule::boundary, Some(instant)) => Ok(Trigger::Boundary(instant)),
        (Rule::boundary, None) | (_, Some(_)) => {
            Err(guard.span.error("a boundary edge has both the guard `x = a` and the action `#`"))
        }
        (Rule::all_actions, None) => {
            let actions = name_set(actions.children().next());
            Ok(Trigger::Inner { guard, actions, except: true })
        }
        (_, None) => Ok(Trigger::Inner { guard, actions: name_set(Some(actions)), except: false }),
    }
}
