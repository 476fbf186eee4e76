//! The conditions under which an automaton has at most one run on each path, judged on the chain's states.

use std::collections::BTreeMap;

use super::automaton::{Automaton, Edge};
use super::monitor::{Clock, Letters};
use crate::basics::error::{Error, Result};
use crate::basics::graph::Components;
use crate::front::chain::Chain;

pub fn check(automaton: &Automaton, chain: &Chain, letters: &Letters, clock: &Clock) -> Result<()> {
    let fits = |location: usize, letter: u32| {
        letters.holds(letter, automaton.locations[location].argument)
    };
    let example = |letter: u32| chain.describe(letters.example(letter));
    let clash = |first: &Edge, second: &Edge, on: &str, witness: String| {
        let (name, other) = (&automaton.name, first.span.text().trim());
        let message = format!(
            "the automaton `{name}` is not deterministic on {on}: this edge and `{other}` at {} can both be taken {witness}",
            first.span.location()
        );
        second
            .span
            .error(message)
            .hint("make their guards, their actions or their targets' formulas exclude each other")
    };

    for letter in letters.all() {
        let mut initial = automaton
            .locations
            .iter()
            .enumerate()
            .filter(|(index, location)| location.initial && fits(*index, letter));
        if let (Some((_, first)), Some((_, second))) = (initial.next(), initial.next()) {
            let (name, first, state) = (&automaton.name, &first.name.text, example(letter));
            return Err(second.name.span.error(format!(
                "the automaton `{name}` is not initially deterministic: the state ({state}) satisfies both `{first}` and `{}`",
                second.name.text
            )));
        }
    }

    let mut transitions = BTreeMap::new();
    for state in chain.states() {
        for edge in chain.graph.row(state) {
            let kind =
                (letters.of(state), chain.actions[edge.rate as usize], letters.of(edge.target));
            transitions.entry(kind).or_insert((state, edge.target));
        }
    }
    for (source, location) in automaton.locations.iter().enumerate() {
        let pairs = location.edges.iter().enumerate().flat_map(|(index, second)| {
            location.edges[..index].iter().map(move |first| (first, second))
        });
        for (first, second) in pairs.filter(|(first, second)| {
            clock.stretch(&first.guard).meets(clock.stretch(&second.guard))
        }) {
            let enters_both = |letter| fits(first.target, letter) && fits(second.target, letter);
            match (&first.actions, &second.actions) {
                (None, None) => {
                    if let Some(letter) =
                        letters.all().find(|letter| fits(source, *letter) && enters_both(*letter))
                    {
                        return Err(clash(
                            first,
                            second,
                            "boundaries",
                            format!("in state ({})", example(letter)),
                        ));
                    }
                }
                (Some(these), Some(those)) => {
                    let both_read = |action: u32| these[action as usize] && those[action as usize];
                    let found = transitions.iter().find(|((from, action, to), _)| {
                        fits(source, *from) && both_read(*action) && enters_both(*to)
                    });
                    if let Some(((_, action, _), (from, to))) = found {
                        let (action, from, to) = (
                            &chain.model.actions[*action as usize],
                            chain.describe(*from),
                            chain.describe(*to),
                        );
                        return Err(clash(
                            first,
                            second,
                            "actions",
                            format!("on [{action}] from state ({from}) to state ({to})"),
                        ));
                    }
                }
                _ => {}
            }
        }
    }
    boundary_loop(automaton, |members| {
        letters
            .all()
            .find(|letter| members.iter().all(|member| fits(*member as usize, *letter)))
            .map(example)
    })
    .map_or(Ok(()), Err)
}

/// The complaint about a loop of boundary edges, if there is one. `witness` finds a state that fits all its locations.
fn boundary_loop(
    automaton: &Automaton,
    witness: impl Fn(&[u32]) -> Option<String>,
) -> Option<Error> {
    let boundary = |location: u32| {
        automaton.locations[location as usize].edges.iter().filter(|edge| edge.actions.is_none())
    };
    let components = Components::of(automaton.locations.len(), |location| {
        boundary(location).map(|edge| edge.target as u32)
    });
    components.iter().zip(0..).find_map(|(members, index)| {
        let inside: Vec<&Edge> = members
            .iter()
            .flat_map(|member| boundary(*member))
            .filter(|edge| components.index[edge.target] == index)
            .collect();
        let edges = inside
            .iter()
            .map(|edge| format!("`{}`", edge.span.text().trim()))
            .collect::<Vec<_>>()
            .join(", ");
        let first = inside.first()?;
        let state = witness(members)
            .map_or(String::new(), |state| format!(", which the state ({state}) can go round"));
        let error = first.span.error(format!(
            "the automaton `{}` has a loop of boundary edges{state}: {edges}",
            automaton.name
        ));
        Some(error.hint("every loop must read a transition"))
    })
}
