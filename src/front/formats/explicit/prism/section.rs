//! Cuts PRISM's explicit files into sections, at headings such as `# Labels`.

use smallvec::SmallVec;

use super::is_recognised;
use crate::basics::error::{Error, Result};
use crate::basics::source::Source;
use crate::front::formats::explicit::{Draft, count, fault};
use crate::front::formats::extension;
use crate::front::syntax::typeset;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Part {
    Transitions,
    States,
    Labels,
    StateRewards,
    TransitionRewards,
}

pub struct Section<'a> {
    pub source: &'a Source,
    pub part: Part,
    /// The name of the reward structure.
    pub name: Option<&'a str>,
    /// The first line of data, which gives sizes or names.
    pub head: &'a str,
    /// The other lines.
    pub body: &'a str,
}

/// The numbers of states and of entries that the head of a section announces, as written.
pub struct Sizes<'a> {
    pub states: &'a str,
    entries: &'a str,
}

pub fn data_lines(text: &str) -> impl Iterator<Item = &str> {
    text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'))
}

pub fn words(line: &str) -> SmallVec<[&str; 4]> {
    line.split_whitespace().collect()
}

impl Part {
    pub fn of_file(source: &Source) -> Option<Part> {
        match extension(source.name()).as_str() {
            "sta" => Some(Part::States),
            "lab" => Some(Part::Labels),
            "srew" | "rews" => Some(Part::StateRewards),
            "trew" | "rewt" => Some(Part::TransitionRewards),
            _ => None,
        }
    }

    /// The part that a comment announces, if it is a heading.
    fn of_heading(source: &Source, comment: &str) -> Result<Option<Part>> {
        Ok(match words(comment)[..] {
            ["Transitions"] | ["Transitions", "(CTMC)"] => Some(Part::Transitions),
            ["States"] => Some(Part::States),
            ["Labels"] => Some(Part::Labels),
            ["State", "rewards"] => Some(Part::StateRewards),
            ["Transition", "rewards"] => Some(Part::TransitionRewards),
            _ => {
                let rest = typeset::after_words(comment, "Transitions (");
                if let Some(kind) = rest.and_then(|rest| rest.strip_suffix(')')) {
                    let message = format!("only CTMCs are supported, not {kind}");
                    return Err(fault(source, kind, message));
                }
                None
            }
        })
    }
}

/// The name in `text`, which follows `# Reward structure`.
fn structure_name<'a>(source: &Source, text: &'a str) -> Result<Option<&'a str>> {
    let quoted = text.trim_start_matches(':').trim();
    if quoted.starts_with(|c| typeset::plain(c).is_some()) {
        return Err(fault(source, quoted, "expected a name in quotes"));
    }
    Ok(Some(quoted.trim_matches([':', ' ', '"'])).filter(|name| !name.is_empty()))
}

impl<'a> Section<'a> {
    /// The sections of a text, which holds the part `first` unless a heading says otherwise.
    pub fn all_in(source: &'a Source, first: Option<Part>) -> Result<Vec<Section<'a>>> {
        let text = source.text();
        let mut sections = Vec::<Section>::new();
        // What the next line of data starts, if it starts a section.
        let mut announced = first;
        let mut name = None;
        let mut body_start = 0;
        for line in text.lines().map(str::trim).filter(|line| !line.is_empty()) {
            if let Some(comment) = line.strip_prefix('#').map(str::trim) {
                if let Some(rest) = typeset::after_words(comment, "Reward structure") {
                    name = structure_name(source, rest)?;
                }
                announced = Part::of_heading(source, comment)?.or(announced);
                continue;
            }
            let end = line.as_ptr().addr() - text.as_ptr().addr() + line.len();
            if let Some(part) = announced.take() {
                sections.push(Section { source, part, name: name.take(), head: line, body: "" });
                body_start = end;
            }
            let Some(section) = sections.last_mut() else {
                return Err(fault(source, line, "expected a heading such as `# Labels`"));
            };
            section.body = &text[body_start..end];
        }
        if sections.is_empty() || announced.is_some() {
            let end = source.span(text.len(), text.len());
            return Err(end.error("the file ends before its data begin"));
        }
        Ok(sections)
    }

    pub fn fault(&self, part: &str, message: impl ToString) -> Error {
        fault(self.source, part, message)
    }

    pub fn sizes(&self) -> Result<Sizes<'a>> {
        let message = match words(self.head)[..] {
            [states, entries] => return Ok(Sizes { states, entries }),
            [_, _, _] | [_, _, _, _] if is_recognised(self.head) => {
                "more than two sizes mark an MDP, but only CTMCs are supported"
            }
            _ => "expected the number of states and the number of entries, as in `12 22`",
        };
        Err(self.fault(self.head, message))
    }

    /// Refuses a file that was cut short, or that belongs to another model.
    pub fn check_sizes(&self, draft: &Draft, found: usize) -> Result<()> {
        let Sizes { states, entries } = self.sizes()?;
        if count(self.source, states)? != draft.size {
            let message = format!("the transitions are those of {} states", draft.size);
            return Err(self.fault(states, message));
        }
        if count(self.source, entries)? != found {
            let message = format!("{entries} entries are announced here, but {found} follow");
            return Err(self.fault(entries, message));
        }
        Ok(())
    }
}
