//! Drawings of chains and automata, for Graphviz.

use std::io::{self, Write};

use super::Contents;
use crate::front::syntax::ast::{Automaton, AutomatonEdge, Trigger};

const STYLE: &str = "  rankdir=LR;
  node [shape=box, style=rounded, fontname=Helvetica];
  edge [fontname=Helvetica, fontsize=11];";

/// A label of several lines, in which no character has a meaning to Graphviz.
fn label(lines: &[&str]) -> String {
    let escaped = |line: &&str| {
        let line = line
            .split(|c: char| c.is_whitespace() || c.is_control())
            .filter(|word| !word.is_empty());
        line.collect::<Vec<_>>()
            .join(" ")
            .replace('\\', "\\\\")
            .replace('"', "\\\"")
            .replace('&', "&amp;")
    };
    format!(
        "label=\"{}\"",
        lines.iter().filter(|line| !line.is_empty()).map(escaped).collect::<Vec<_>>().join("\\n")
    )
}

fn mark_initial(node: &str, output: &mut dyn Write) -> io::Result<()> {
    writeln!(output, "  start_{node} [shape=point];\n  start_{node} -> {node};")
}

impl Contents<'_> {
    pub(super) fn graphviz(&mut self, output: &mut dyn Write) -> io::Result<()> {
        self.write_notes("//", output)?;
        writeln!(output, "digraph chain {{\n{STYLE}")?;
        let chain = self.chain;
        for state in chain.states() {
            let names = self
                .labels_of(state)
                .filter(|(_, name)| *name != "init")
                .map(|(_, name)| format!("\"{name}\""));
            writeln!(
                output,
                "  s{state} [{}];",
                label(&[&chain.describe(state), &names.collect::<Vec<_>>().join(" ")])
            )?;
        }
        chain.initial.iter().try_for_each(|state| mark_initial(&format!("s{state}"), output))?;
        for state in chain.states().filter(|state| !chain.is_deadlock(*state)) {
            for (target, action, rate) in self.row(state, true).map_err(io::Error::other)? {
                writeln!(
                    output,
                    "  s{state} -> s{target} [{}];",
                    label(&[action, self.numbers.get(rate)])
                )?;
            }
        }
        writeln!(output, "}}")
    }
}

/// Draws each automaton in a frame. Final locations have two borders, rejecting ones are grey, boundary edges dashed.
pub fn automata(automata: &[Automaton], output: &mut dyn Write) -> io::Result<()> {
    writeln!(output, "digraph automata {{\n{STYLE}")?;
    for (index, automaton) in automata.iter().enumerate() {
        let node = |name: &str| format!("a{index}_{}", super::word(name));
        writeln!(
            output,
            "  subgraph cluster_{index} {{\n  fontname=Helvetica; {};",
            label(&[&automaton.name.text])
        )?;
        for location in &automaton.locations {
            let look = match location.verdict {
                Some(true) => ", peripheries=2",
                Some(false) => ", style=\"rounded,filled\", fillcolor=lightgrey",
                None => "",
            };
            let name = &location.name.text;
            writeln!(
                output,
                "  {} [{}{look}];",
                node(name),
                label(&[name, location.formula.span.text()])
            )?;
            if location.initial {
                mark_initial(&node(name), output)?;
            }
        }
        for edge in &automaton.edges {
            writeln!(
                output,
                "  {} -> {} [{}];",
                node(&edge.source.text),
                node(&edge.target.text),
                attributes(edge)
            )?;
        }
        writeln!(output, "  }}")?;
    }
    writeln!(output, "}}")
}

fn attributes(edge: &AutomatonEdge) -> String {
    let reset = if edge.reset { "; x := 0" } else { "" };
    match &edge.trigger {
        Trigger::Boundary(instant) => {
            format!(
                "{}, style=dashed",
                label(&[&format!("x = {}{reset}", instant.span.text().trim())])
            )
        }
        Trigger::Inner { guard, actions, except } => {
            let set =
                actions.iter().map(|action| action.text.as_str()).collect::<Vec<_>>().join(", ");
            let actions = match (except, set.is_empty()) {
                (true, true) => "Act".into(),
                (true, false) => format!("Act \\ {{{set}}}"),
                (false, _) => format!("{{{set}}}"),
            };
            label(&[&format!("{}; {actions}{reset}", guard.span.text().trim())])
        }
    }
}
