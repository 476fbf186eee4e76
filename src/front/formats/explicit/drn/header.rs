//! What stands before `@model` in a DRN file: keys such as `@nr_states`, each with its values after
//! a colon or on the lines below.

use hashbrown::HashSet;

use super::{fault, has_decimal_comma};
use crate::basics::error::Result;
use crate::basics::source::Source;

const KEYS: [&str; 7] = [
    "@type",
    "@value_type",
    "@parameters",
    "@placeholders",
    "@reward_models",
    "@nr_states",
    "@nr_choices",
];

#[derive(Default)]
pub struct Header<'a> {
    pub is_ctmc: bool,
    pub states: Option<&'a str>,
    pub choices: Option<&'a str>,
    /// The words under `@reward_models`, and the last line there as it is written.
    words: Vec<&'a str>,
    reward_line: &'a str,
    /// Names such as `$0`, and the numbers that they stand for.
    pub placeholders: Vec<(&'a str, &'a str)>,
}

impl<'a> Header<'a> {
    /// Takes the lines up to `@model`.
    pub fn read(source: &Source, lines: &mut impl Iterator<Item = &'a str>) -> Result<Header<'a>> {
        let mut header = Header::default();
        let mut key = "";
        for line in lines {
            let mut value = line.trim();
            if value.starts_with('@') {
                let (before, after) = value.split_once(':').unwrap_or((value, ""));
                key = before.trim();
                value = after.trim();
            } else if key == "@reward_models" && (header.words.is_empty() || !value.is_empty()) {
                header.reward_line = line;
            }
            if key == "@model" {
                return Ok(header);
            }
            let says_nothing = value.is_empty() && (key.is_empty() || KEYS.contains(&key));
            if !says_nothing {
                header.enter(source, key, value, line)?;
            }
        }
        let end = source.text().len();
        Err(source.span(end, end).error("the file ends before `@model`"))
    }

    /// The names of the reward structures, given the first list of rewards in the file.
    ///
    /// A structure may have the empty name. Storm writes a space after each name and PRISM one
    /// between two, so `r ` names one structure or two, and only the list tells.
    pub fn reward_names(&self, first_list: Option<&str>) -> Vec<&'a str> {
        let count = match first_list {
            Some(list) if has_decimal_comma(list) => self.words.len(),
            Some(list) if !list.trim().is_empty() => list.split(',').count(),
            _ => self.words.len().max(usize::from(self.reward_line == " ")),
        };
        let pieces: Vec<&str> = self.reward_line.split([' ', '\t']).take(count).collect();
        let has_all_words = pieces.iter().filter(|piece| !piece.is_empty()).eq(&self.words);
        if pieces.len() == count && has_all_words { pieces } else { self.words.clone() }
    }

    fn enter(&mut self, source: &Source, key: &str, value: &'a str, line: &'a str) -> Result<()> {
        let refuse = |message: &str| Err(fault(source, value, message));
        match key {
            "@type" if value.eq_ignore_ascii_case("ctmc") => self.is_ctmc = true,
            "@type" => return refuse(&format!("only CTMCs are supported, not {value}")),
            "@value_type" => {
                if !matches!(value.to_lowercase().as_str(), "double" | "rational" | "exact") {
                    return refuse(&format!("values of type {value} are not supported"));
                }
            }
            "@parameters" => return refuse("parametric models are not supported"),
            "@placeholders" => match value.split_once(':') {
                Some((name, number)) if name.starts_with('$') => {
                    self.placeholders.push((name.trim(), number.trim()));
                }
                _ => return refuse("expected a placeholder, such as `$0 : 1/3`"),
            },
            "@reward_models" => {
                self.words.extend(value.split_whitespace());
                if self.words.iter().collect::<HashSet<_>>().len() < self.words.len() {
                    return refuse("two reward models have one name");
                }
            }
            "@nr_states" if self.states.is_none() => self.states = Some(value),
            "@nr_choices" if self.choices.is_none() => self.choices = Some(value),
            _ => return Err(fault(source, line.trim(), "this is no part of a DRN header")),
        }
        Ok(())
    }
}
