//! The conditions under which an automaton has at most one run on each path. They are judged on
//! the chain's states: two edges clash only if some state could take both.
//!
//! An automaton sees a state only through its letter, which tells the formulas that hold there.

use std::collections::BTreeMap;

use super::automaton::{Automaton, Edge};
use super::monitor::{Clock, Letters};
use crate::basics::error::{Error, Result};
use crate::basics::graph::Components;
use crate::front::chain::Chain;

pub fn check(automaton: &Automaton, chain: &Chain, letters: &Letters, clock: &Clock) -> Result<()> {
    let judge = Judge { automaton, chain, letters, jumps: jumps(chain, letters) };
    judge.require_one_start()?;
    for (source, location) in automaton.locations.iter().enumerate() {
        for (index, second) in location.edges.iter().enumerate() {
            for first in &location.edges[..index] {
                if clock.stretch(&first.guard).meets(clock.stretch(&second.guard)) {
                    judge.require_exclusive(source, first, second)?;
                }
            }
        }
    }
    judge.require_no_boundary_loop()
}

/// All that an automaton sees of a transition: two letters and an action.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Jump {
    from: u32,
    action: u32,
    to: u32,
}

/// The two states of a transition, to show in a message.
struct Example {
    source: u32,
    target: u32,
}

fn jumps(chain: &Chain, letters: &Letters) -> BTreeMap<Jump, Example> {
    let mut jumps = BTreeMap::new();
    for source in chain.states() {
        for edge in chain.graph.row(source) {
            let action = chain.actions[edge.rate as usize];
            let jump = Jump { from: letters.of(source), action, to: letters.of(edge.target) };
            jumps.entry(jump).or_insert(Example { source, target: edge.target });
        }
    }
    jumps
}

struct Judge<'a> {
    automaton: &'a Automaton,
    chain: &'a Chain,
    letters: &'a Letters<'a>,
    jumps: BTreeMap<Jump, Example>,
}

impl Judge<'_> {
    /// Whether the states with this letter satisfy the location's formula.
    fn fits(&self, location: usize, letter: u32) -> bool {
        self.letters.holds(letter, self.automaton.locations[location].argument)
    }

    fn state_with(&self, letter: u32) -> String {
        self.chain.describe(self.letters.example(letter))
    }

    /// A state that satisfies the formulas of all these locations.
    fn state_in_all(&self, locations: &[usize]) -> Option<String> {
        let fits_all = |letter: &u32| locations.iter().all(|own| self.fits(*own, *letter));
        self.letters.all().find(fits_all).map(|letter| self.state_with(letter))
    }

    fn require_one_start(&self) -> Result<()> {
        let locations = &self.automaton.locations;
        for letter in self.letters.all() {
            let mut starts = (0..locations.len())
                .filter(|index| locations[*index].initial && self.fits(*index, letter))
                .map(|index| &locations[index].name);
            if let Some(first) = starts.next()
                && let Some(second) = starts.next()
            {
                return Err(second.span.error(format!(
                    "the automaton `{}` is not initially deterministic: the state ({}) satisfies \
                     both `{}` and `{}`",
                    self.automaton.name,
                    self.state_with(letter),
                    first.text,
                    second.text
                )));
            }
        }
        Ok(())
    }

    /// Refuses two edges from `source`, whose guards meet, if one event can take both.
    fn require_exclusive(&self, source: usize, first: &Edge, second: &Edge) -> Result<()> {
        match (&first.actions, &second.actions) {
            (None, None) => {
                if let Some(state) = self.state_in_all(&[source, first.target, second.target]) {
                    let witness = format!("in state ({state})");
                    return Err(self.clash(first, second, "boundaries", &witness));
                }
            }
            (Some(these), Some(those)) => {
                for (jump, example) in &self.jumps {
                    let action = jump.action as usize;
                    let takes_both = self.fits(source, jump.from)
                        && these[action]
                        && those[action]
                        && self.fits(first.target, jump.to)
                        && self.fits(second.target, jump.to);
                    if takes_both {
                        let witness = format!(
                            "on [{}] from state ({}) to state ({})",
                            self.chain.model.actions[action],
                            self.chain.describe(example.source),
                            self.chain.describe(example.target)
                        );
                        return Err(self.clash(first, second, "actions", &witness));
                    }
                }
            }
            // A transition exactly at a boundary has probability 0.
            _ => {}
        }
        Ok(())
    }

    fn clash(&self, first: &Edge, second: &Edge, on: &str, witness: &str) -> Error {
        let error = second.span.error(format!(
            "the automaton `{}` is not deterministic on {on}: this edge and `{}` at {} can both be \
             taken {witness}",
            self.automaton.name,
            first.span.text().trim(),
            first.span.location()
        ));
        error.hint("make their guards, their actions or their targets' formulas exclude each other")
    }

    /// A loop of boundary edges lies within one strongly connected component of those edges.
    fn require_no_boundary_loop(&self) -> Result<()> {
        let locations = &self.automaton.locations;
        let boundary_edges = |location: u32| {
            locations[location as usize].edges.iter().filter(|edge| edge.actions.is_none())
        };
        let components = Components::of(locations.len(), |location| {
            boundary_edges(location).map(|edge| edge.target as u32)
        });
        for (members, index) in components.iter().zip(0..) {
            let leaving = members.iter().flat_map(|member| boundary_edges(*member));
            let inside: Vec<&Edge> =
                leaving.filter(|edge| components.index[edge.target] == index).collect();
            if !inside.is_empty() {
                return Err(self.boundary_loop(&inside));
            }
        }
        Ok(())
    }

    fn boundary_loop(&self, edges: &[&Edge]) -> Error {
        let locations: Vec<usize> = edges.iter().map(|edge| edge.target).collect();
        let witness = match self.state_in_all(&locations) {
            Some(state) => format!(", which the state ({state}) can go round"),
            None => String::new(),
        };
        let texts: Vec<String> =
            edges.iter().map(|edge| format!("`{}`", edge.span.text().trim())).collect();
        let error = edges[0].span.error(format!(
            "the automaton `{}` has a loop of boundary edges{witness}: {}",
            self.automaton.name,
            texts.join(", ")
        ));
        error.hint("every loop must read a transition")
    }
}
