//! Drawings of chains and automata, for Graphviz.

use std::io::{self, Write};

use super::contents::Contents;
use super::names::word;
use crate::front::syntax::ast::{Automaton, AutomatonEdge, Location, Trigger};

const STYLE: &str = "  rankdir=LR;
  node [shape=box, style=rounded, fontname=Helvetica];
  edge [fontname=Helvetica, fontsize=11];";

/// A label of several lines, in which no character has a meaning to Graphviz.
fn label(lines: &[&str]) -> String {
    let lines: Vec<_> =
        lines.iter().filter(|line| !line.is_empty()).map(|own| escaped(own)).collect();
    format!("label=\"{}\"", lines.join("\\n"))
}

fn escaped(line: &str) -> String {
    let words = line.split(|c: char| c.is_whitespace() || c.is_control());
    let line = words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ");
    line.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;")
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
            let names: Vec<_> = (self.labels_of(state))
                .filter(|(_, name)| *name != "init")
                .map(|(_, name)| format!("\"{name}\""))
                .collect();
            let label = label(&[&chain.describe(state), &names.join(" ")]);
            writeln!(output, "  s{state} [{label}];")?;
        }
        for state in &chain.initial {
            mark_initial(&format!("s{state}"), output)?;
        }
        for state in chain.states().filter(|state| !chain.is_deadlock(*state)) {
            for line in self.row(state).map_err(io::Error::other)? {
                let label =
                    label(&[&self.actions[line.action as usize], self.numbers.get(line.rate)]);
                writeln!(output, "  s{state} -> s{} [{label}];", line.target)?;
            }
        }
        writeln!(output, "}}")
    }
}

/// Draws each automaton in a frame.
pub fn automata(automata: &[Automaton], output: &mut dyn Write) -> io::Result<()> {
    writeln!(output, "digraph automata {{\n{STYLE}")?;
    for (index, automaton) in automata.iter().enumerate() {
        let node = |name: &str| format!("a{index}_{}", word(name));
        writeln!(output, "  subgraph cluster_{index} {{")?;
        writeln!(output, "  fontname=Helvetica; {};", label(&[&automaton.name.text]))?;
        for location in &automaton.locations {
            let node = node(&location.name.text);
            writeln!(output, "  {node} [{}];", location_attributes(location))?;
            if location.initial {
                mark_initial(&node, output)?;
            }
        }
        for edge in &automaton.edges {
            let source = node(&edge.source.text);
            let target = node(&edge.target.text);
            writeln!(output, "  {source} -> {target} [{}];", edge_attributes(edge))?;
        }
        writeln!(output, "  }}")?;
    }
    writeln!(output, "}}")
}

/// A final location has two borders, and a rejecting one is grey.
fn location_attributes(location: &Location) -> String {
    let look = match location.verdict {
        Some(true) => ", peripheries=2",
        Some(false) => ", style=\"rounded,filled\", fillcolor=lightgrey",
        None => "",
    };
    label(&[&location.name.text, location.formula.span.text()]) + look
}

/// A boundary edge is dashed.
fn edge_attributes(edge: &AutomatonEdge) -> String {
    let reset = if edge.reset { "; x := 0" } else { "" };
    match &edge.trigger {
        Trigger::Boundary(instant) => {
            label(&[&format!("x = {}{reset}", instant.span.text().trim())]) + ", style=dashed"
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
