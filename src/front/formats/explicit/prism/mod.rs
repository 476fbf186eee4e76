//! PRISM's explicit files: .tra, .sta, .lab, .srew and .trew, and .pexp, which has them all in one.

mod section;
mod states;
mod transitions;

use hashbrown::{HashMap, HashSet};
use section::{Part, Section, data_lines};

use super::{Draft, Explicit};
use crate::basics::error::Result;
use crate::basics::source::Source;
use crate::front::formats::FileName;

/// What joins state rewards and transition rewards into one structure.
#[derive(PartialEq, Eq, Hash)]
enum Structure<'a> {
    Named(&'a str),
    /// Those without a name go by the stem of their file, as `m2.srew` goes with `m2.trew`.
    InFile(&'a str),
}

/// Whether the text starts as a list of transitions does: with a line of sizes.
pub fn is_recognised(text: &str) -> bool {
    data_lines(text)
        .next()
        .is_some_and(|line| line.split_whitespace().all(|word| word.parse::<u64>().is_ok()))
}

/// The first text has the transitions.
pub fn parse(sources: &[Source]) -> Result<Explicit> {
    let mut sections = Vec::new();
    for (index, source) in sources.iter().enumerate() {
        let part = if index == 0 { Some(Part::Transitions) } else { Part::of_file(source) };
        sections.extend(Section::all_in(source, part)?);
    }
    let (first, rest) = match sections.split_first() {
        Some((first, rest)) if first.part == Part::Transitions => (first, rest),
        _ => return Err(sources[0].span(0, 0).error("expected the transitions first")),
    };
    let mut draft = first.transitions()?;
    read_companions(rest, &mut draft)?;
    if !rest.iter().any(|section| section.part == Part::Labels) {
        let label = draft.add_label("init", draft.span.clone());
        draft.labels[label].states.push(0);
    }
    draft.finish()
}

fn read_companions<'a>(sections: &[Section<'a>], draft: &mut Draft<'a>) -> Result<()> {
    let mut structures = HashMap::new();
    let mut seen = HashSet::<_>::from([(Part::Transitions, None)]);
    for section in sections {
        let mut structure = None;
        if matches!(section.part, Part::StateRewards | Part::TransitionRewards) {
            let key = match section.name {
                Some(name) => Structure::Named(name),
                None => Structure::InFile(FileName::of(section.source.name()).stem),
            };
            let name = section.name.unwrap_or_default();
            structure = Some(*structures.entry(key).or_insert_with(|| draft.add_rewards(name)));
        }
        if !seen.insert((section.part, structure)) {
            return Err(section.fault(section.head, "this part of the model is given twice"));
        }
        match (section.part, structure) {
            (Part::StateRewards, Some(structure)) => section.state_rewards(draft, structure)?,
            (_, Some(structure)) => section.transition_rewards(draft, structure)?,
            (Part::States, None) => section.states(draft)?,
            (_, None) => section.labels(draft)?,
        }
    }
    Ok(())
}
