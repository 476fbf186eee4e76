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
    let (mut clock_values, mut orders) = (Vec::new(), Vec::new());
    if let Some(node) = children.optional(Rule::clock_values) {
        let mut parts = node.children();
        clock_values = parts.required()?.names();
        for order in parts {
            let span = order.span();
            let compare = |(left, relation, right)| {
                Expr::apply(Operator::Compare(relation), vec![left, right], span.clone())
            };
            orders.extend(comparisons(order)?.into_iter().map(compare));
        }
    }
    let mut names = |rule| {
        children.optional(rule).into_iter().flat_map(Node::children).flat_map(Node::names).collect()
    };
    let (actions, propositions) = (names(Rule::action_names), names(Rule::propositions));
    let locations = children.required()?.children().map(location).collect::<Result<_>>()?;
    let edges = children.required()?.children().map(edge).collect::<Result<_>>()?;
    Ok(Automaton { name, clock_values, orders, actions, propositions, locations, edges })
}

/// The links of a chain such as `a < x < b`.
fn comparisons(node: Node) -> Result<Vec<(Expr, Relation, Expr)>> {
    let mut children = node.children();
    let (mut left, mut links) = (expression(children.required()?)?, Vec::new());
    while let Some(symbol) = children.next() {
        let right = expression(children.required()?)?;
        links.push((std::mem::replace(&mut left, right.clone()), relation(symbol.text()), right));
    }
    Ok(links)
}

fn location(node: Node) -> Result<Location> {
    let mut children = node.children();
    let markings: Vec<&str> =
        std::iter::from_fn(|| children.optional(Rule::marking)).map(|node| node.text()).collect();
    let name = children.required()?.name();
    let verdict = match (markings.contains(&"FINAL"), markings.contains(&"REJECT")) {
        (true, true) => {
            return Err(name.span.error("a location cannot be both `FINAL` and `REJECT`"));
        }
        (accepts, rejects) => (accepts || rejects).then_some(accepts),
    };
    Ok(Location {
        name,
        initial: markings.contains(&"INITIAL"),
        verdict,
        formula: proposition(children.required()?)?,
    })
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

fn guard(node: Node) -> Result<Range> {
    let span = node.span();
    let malformed = || span.error("a guard is `x < a`, `a < x < b`, `x > a` or `x = a`");
    let is_clock = |side: &Expr| matches!(&side.kind, Kind::Name(name) if name == "x");
    let mut guard = Range { low: None, high: None, span: span.clone() };
    for (left, relation, right) in comparisons(node)? {
        let (low, high) = match (is_clock(&left), is_clock(&right)) {
            (true, false) => {
                let range = range_of(relation, right, span.clone());
                (range.low, range.high)
            }
            (false, true) => {
                let mirrored = range_of(relation, left, span.clone());
                (mirrored.high, mirrored.low)
            }
            _ => return Err(malformed()),
        };
        if (low.is_some() && guard.low.is_some()) || (high.is_some() && guard.high.is_some()) {
            return Err(malformed());
        }
        (guard.low, guard.high) = (guard.low.or(low), guard.high.or(high));
    }
    Ok(guard)
}

fn edge(node: Node) -> Result<AutomatonEdge> {
    let span = node.span();
    let mut children = node.children();
    let (source, target) = (children.required()?.name(), children.required()?.name());
    let (guard, actions) = (guard(children.required()?)?, children.required()?);
    let instant = match (&guard.low, &guard.high) {
        (Some(low), Some(high))
            if !low.open && !high.open && low.value.span.text() == high.value.span.text() =>
        {
            Some(low.value.clone())
        }
        _ => None,
    };
    let trigger = match (actions.rule(), instant) {
        (Rule::boundary, Some(instant)) => Trigger::Boundary(instant),
        (Rule::boundary, None) | (_, Some(_)) => {
            return Err(guard
                .span
                .error("a boundary edge has both the guard `x = a` and the action `#`"));
        }
        (rule, None) => {
            let except = rule == Rule::all_actions;
            let set = if except { actions.children().next() } else { Some(actions) };
            Trigger::Inner {
                guard,
                actions: set.into_iter().flat_map(Node::children).flat_map(Node::names).collect(),
                except,
            }
        }
    };
    Ok(AutomatonEdge { source, target, trigger, reset: children.next().is_some(), span })
}
