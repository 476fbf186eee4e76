//! Writes PRISM's explicit files.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::{Contents, word};
use crate::basics::error::Result;
use crate::front::formats;
use crate::library::output::FileSet;

#[derive(Clone, Copy, PartialEq)]
pub enum Part {
    Transitions,
    States,
    Labels,
    StateRewards(usize),
    TransitionRewards(usize),
}

impl Part {
    pub fn structure(self) -> Option<usize> {
        if let Part::StateRewards(index) | Part::TransitionRewards(index) = self {
            Some(index)
        } else {
            None
        }
    }
}

impl Contents<'_> {
    /// The parts beside the transitions, each with its extension.
    fn companions(&self) -> Vec<(Part, &'static str)> {
        let mut parts = vec![(Part::States, "sta"), (Part::Labels, "lab")];
        for (index, earnings) in self.rewards.iter().enumerate() {
            parts.push((Part::StateRewards(index), "srew"));
            parts.extend(
                (!earnings.transitions.is_empty())
                    .then_some((Part::TransitionRewards(index), "trew")),
            );
        }
        parts
    }

    /// Writes the .tra file and its companions, all or none. Returns the paths of the companions.
    pub(super) fn files(&mut self, path: &Path) -> Result<Vec<PathBuf>> {
        let (name, mut files, mut written) =
            (path.to_string_lossy(), FileSet::default(), Vec::new());
        let (stem, _, gzipped) = formats::split_name(&name);
        for (part, extension) in self.companions() {
            let number = part
                .structure()
                .filter(|_| self.rewards.len() > 1)
                .map(|index| (index + 1).to_string());
            let (number, suffix) = (number.unwrap_or_default(), if gzipped { ".gz" } else { "" });
            let path = path.with_file_name(format!("{stem}{number}.{extension}{suffix}"));
            files.add(&path, |output| self.part(part, output))?;
            written.push(path);
        }
        files.add(path, |output| self.part(Part::Transitions, output))?;
        files.publish().map(|()| written)
    }

    pub(super) fn combined(&mut self, output: &mut dyn Write) -> io::Result<()> {
        self.part(Part::Transitions, output)?;
        self.companions()
            .into_iter()
            .try_for_each(|(part, _)| writeln!(output).and_then(|()| self.part(part, output)))
    }

    pub(super) fn part(&mut self, part: Part, output: &mut dyn Write) -> io::Result<()> {
        let size = self.chain.len();
        if let Some(earnings) = part.structure().map(|index| &self.rewards[index]) {
            let name = if earnings.name.is_empty() {
                String::new()
            } else {
                format!(" \"{}\"", earnings.name)
            };
            writeln!(output, "# Reward structure{name}")?;
        }
        match part {
            Part::Transitions => self.transitions(output),
            Part::States => self.states(output),
            Part::Labels => self.labelling(output),
            Part::StateRewards(index) => {
                let amounts = &self.rewards[index].states;
                writeln!(output, "# State rewards\n{size} {}", amounts.len())?;
                amounts.iter().try_for_each(|(state, amount)| {
                    writeln!(output, "{state} {}", self.numbers.get(*amount))
                })
            }
            Part::TransitionRewards(index) => {
                let amounts = &self.rewards[index].transitions;
                writeln!(output, "# Transition rewards\n{size} {}", amounts.len())?;
                amounts.iter().try_for_each(|((from, to), amount)| {
                    writeln!(output, "{from} {to} {}", self.numbers.get(*amount))
                })
            }
        }
    }

    fn transitions(&mut self, output: &mut dyn Write) -> io::Result<()> {
        let count: Result<usize> =
            self.chain.states().map(|state| Ok(self.row(state, true)?.len())).sum();
        writeln!(output, "# Transitions (CTMC)")?;
        self.write_notes("#", output)?;
        writeln!(output, "{} {}", self.chain.len(), count.map_err(io::Error::other)?)?;
        for state in self.chain.states() {
            for (target, action, rate) in self.row(state, true).map_err(io::Error::other)? {
                let space = if action.is_empty() { "" } else { " " };
                writeln!(
                    output,
                    "{state} {target} {}{space}{}",
                    self.numbers.get(rate),
                    word(action)
                )?;
            }
        }
        Ok(())
    }

    fn states(&self, output: &mut dyn Write) -> io::Result<()> {
        let chain = self.chain;
        let names: Vec<_> =
            chain.model.assignments(&chain.values(0)).map(|(name, _)| word(&name)).collect();
        writeln!(output, "# States\n({})", names.join(","))?;
        chain.states().try_for_each(|state| {
            let values: Vec<_> =
                chain.model.assignments(&chain.values(state)).map(|(_, value)| value).collect();
            writeln!(output, "{state}:({})", values.join(","))
        })
    }

    fn labelling(&self, output: &mut dyn Write) -> io::Result<()> {
        let names: Vec<_> = self
            .labels
            .iter()
            .enumerate()
            .map(|(index, (name, _))| format!("{index}=\"{name}\""))
            .collect();
        writeln!(output, "# Labels\n{}", names.join(" "))?;
        self.chain.states().try_for_each(|state| {
            let indices: Vec<_> =
                self.labels_of(state).map(|(index, _)| index.to_string()).collect();
            if indices.is_empty() {
                Ok(())
            } else {
                writeln!(output, "{state}: {}", indices.join(" "))
            }
        })
    }
}
