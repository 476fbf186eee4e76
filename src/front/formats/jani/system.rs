//! The `system` of a JANI file: which automata run, and which of their actions go together.

use std::collections::BTreeSet;

use hashbrown::{HashMap, HashSet};

use super::expression::{Names, Place, integer};
use super::reader::{Reader, by_name};
use super::{Destination, Edge, Member, Synchronisation};
use crate::basics::error::Result;
use crate::basics::source::Span;
use crate::front::formats::json::{Json, Value};
use crate::front::syntax::ast::{Expr, Operator};

/// One running copy of an automaton.
struct Element<'a> {
    automaton: &'a Json,
    /// The name of the automaton, with a number from 1 if it has several copies.
    name: String,
    /// The actions that it never blocks.
    inputs: &'a [Json],
}

fn elements<'a>(system: &'a Json, automata: &'a [Json]) -> Result<Vec<Element<'a>>> {
    let declared = by_name(automata)?;
    let mut elements = Vec::new();
    let mut copies = HashMap::<&str, Vec<usize>>::new();
    for json in system.list("elements")? {
        json.object(&["automaton", "input-enable"])?;
        let name = json.required("automaton")?.text()?;
        let Some(automaton) = declared.get(name) else {
            let error = json.error(format!("there is no automaton `{name}`"));
            return Err(error.suggest(name, declared.keys().copied()));
        };
        copies.entry(name).or_default().push(elements.len());
        elements.push(Element { automaton, name: name.into(), inputs: json.list("input-enable")? });
    }
    if elements.is_empty() {
        return Err(system.error("the system has no elements"));
    }
    for (name, indices) in copies.iter().filter(|(_, indices)| indices.len() > 1) {
        for (index, number) in indices.iter().zip(1..) {
            elements[*index].name = format!("{name}{number}");
        }
    }
    Ok(elements)
}

/// The names that local variables of two elements have.
fn shared_names<'a>(elements: &[Element<'a>]) -> Result<HashSet<&'a str>> {
    let mut seen = HashSet::new();
    let mut shared = HashSet::new();
    for element in elements {
        for name in by_name(element.automaton.list("variables")?)?.into_keys() {
            if !seen.insert(name) {
                shared.insert(name);
            }
        }
    }
    Ok(shared)
}

/// The edge that makes an automaton input-enabled: a loop of rate 1, which is enabled wherever none
/// of its `edges` with the action is.
fn input_loop(action: String, edges: &[Edge], span: &Span) -> Edge {
    let action = Some(action);
    let mut guards = vec![Expr::boolean(false, span.clone())];
    guards.extend(edges.iter().filter(|edge| edge.action == action).map(|edge| edge.guard.clone()));
    let is_enabled = Expr::apply(Operator::Or, guards, span.clone());
    let one = integer(1, span);
    let stay = Destination { probability: one.clone(), rate: one.clone(), assignments: Vec::new() };
    Edge {
        action,
        guard: Expr::apply(Operator::Not, vec![is_enabled], span.clone()),
        rate: one,
        destinations: vec![stay],
        span: span.clone(),
    }
}

impl Reader<'_> {
    pub(super) fn system(&mut self, root: &Json) -> Result<()> {
        let system = root.required("system")?.object(&["elements", "syncs"])?;
        let elements = elements(system, root.list("automata")?)?;
        let shared = shared_names(&elements)?;
        for (index, element) in elements.iter().enumerate() {
            let local = self.local_names(element, &shared)?;
            self.automaton(element.automaton, &element.name, Place::inside(&local))?;
            self.enable_inputs(index, element.inputs)?;
            self.add_alone(index, None);
        }
        if system.get("syncs").is_none() {
            return self.without_vectors();
        }
        let mut seen = HashSet::new();
        for json in system.list("syncs")? {
            let vector = self.vector(json)?;
            if !seen.insert(vector.clone()) {
                json.span.corrected("a vector that is given twice counts twice");
            }
            self.network.synchronisations.push(vector);
        }
        Ok(())
    }

    /// A local variable keeps its name, unless another variable or a constant has it too.
    fn local_names<'j>(&self, element: &Element<'j>, shared: &HashSet<&str>) -> Result<Names<'j>> {
        let functions = by_name(element.automaton.list("functions")?)?;
        let mut variables = HashMap::new();
        for variable in element.automaton.list("variables")? {
            let name = variable.required("name")?.text()?;
            if shared.contains(name) || self.translator.types.contains_key(name) {
                variables.insert(name, self.fresh(format!("{}_{name}", element.name)));
            } else {
                variables.insert(name, name.into());
            }
        }
        Ok(Names { variables, functions })
    }

    fn enable_inputs(&mut self, automaton: usize, inputs: &[Json]) -> Result<()> {
        let mut seen = HashSet::new();
        for json in inputs {
            let action = self.action(json)?;
            if seen.insert(action.clone()) {
                let edges = &mut self.network.automata[automaton];
                edges.push(input_loop(action, edges, &json.span));
            }
        }
        Ok(())
    }

    /// Lets an automaton take its edges with `action` on its own.
    fn add_alone(&mut self, automaton: usize, action: Option<String>) {
        let result = action.clone().unwrap_or_default();
        let members = vec![Member { automaton, action }];
        self.network.synchronisations.push(Synchronisation { members, result });
    }

    /// With no `syncs`, a lone automaton takes all its edges.
    fn without_vectors(&mut self) -> Result<()> {
        if let [edges] = &self.network.automata[..] {
            let actions: BTreeSet<_> =
                edges.iter().filter_map(|edge| edge.action.clone()).collect();
            for action in actions {
                self.add_alone(0, Some(action));
            }
            return Ok(());
        }
        let mut edges = self.network.automata.iter().flatten();
        if let Some(edge) = edges.find(|edge| edge.action.is_some()) {
            let error = edge.span.error("this edge has an action, but the system has no \"syncs\"");
            return Err(error.hint(
                "tools differ on whether it can then be taken; add a vector for the action",
            ));
        }
        Ok(())
    }

    fn vector(&self, json: &Json) -> Result<Synchronisation> {
        let entries = json.object(&["synchronise", "result"])?.list("synchronise")?;
        let mut members = Vec::new();
        for (automaton, entry) in entries.iter().enumerate() {
            if entry.value != Value::Null {
                members.push(Member { automaton, action: Some(self.action(entry)?) });
            }
        }
        if entries.len() != self.network.automata.len() || members.is_empty() {
            return Err(json.error(
                "a vector has an entry for each element of the system, and not all are null",
            ));
        }
        let result = match json.get("result") {
            Some(action) => self.action(action)?,
            None => String::new(),
        };
        Ok(Synchronisation { members, result })
    }
}
