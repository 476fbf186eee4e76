//! Writes PRISM's explicit files.

use std::io::{self, Write};
use std::path::Path;

use super::contents::Contents;
use super::names::{identifier, respell};
use crate::basics::error::Result;
use crate::front::formats::{self, FileName};
use crate::front::model::Expr;
use crate::front::model::expr::{Kind, Type};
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
    /// The index of the reward structure that the part belongs to.
    pub fn structure(self) -> Option<usize> {
        match self {
            Part::StateRewards(index) | Part::TransitionRewards(index) => Some(index),
            _ => None,
        }
    }

    fn extension(self) -> &'static str {
        match self {
            Part::Transitions => "tra",
            Part::States => "sta",
            Part::Labels => "lab",
            Part::StateRewards(_) => "srew",
            Part::TransitionRewards(_) => "trew",
        }
    }
}

impl Contents<'_> {
    /// The parts beside the transitions. PRISM pairs the state and transition rewards by their
    /// order, so each structure has both, even if they are empty.
    fn companions(&self) -> Vec<Part> {
        let mut parts = vec![Part::States, Part::Labels];
        for index in 0..self.rewards.len() {
            parts.extend([Part::StateRewards(index), Part::TransitionRewards(index)]);
        }
        parts
    }

    /// Several reward structures are numbered from 1, as in `m2.srew`.
    fn file_name(&self, part: Part, main: &FileName) -> String {
        let number = match part.structure() {
            Some(index) if self.rewards.len() > 1 => (index + 1).to_string(),
            _ => String::new(),
        };
        format!("{}{number}.{}{}", main.stem, part.extension(), main.compression)
    }

    /// Writes the .tra file and its companions, all or none.
    pub(super) fn files(&mut self, path: &Path) -> Result<()> {
        let name = path.to_string_lossy();
        let main = FileName::of(&name);
        let mut files = FileSet::default();
        let mut written = Vec::new();
        for part in self.companions() {
            let path = path.with_file_name(self.file_name(part, &main));
            files.add(&path, |output| self.part(part, output))?;
            written.push(path);
        }
        files.add(path, |output| self.part(Part::Transitions, output))?;
        files.publish()?;
        for other in formats::companions(path)? {
            if !written.contains(&other) {
                let other = other.display();
                self.notes.push(format!("{other} is not of this model, but would be read with it"));
            }
        }
        Ok(())
    }

    pub(super) fn combined(&mut self, output: &mut dyn Write) -> io::Result<()> {
        self.part(Part::Transitions, output)?;
        for part in self.companions() {
            writeln!(output)?;
            self.part(part, output)?;
        }
        Ok(())
    }

    pub(super) fn part(&mut self, part: Part, output: &mut dyn Write) -> io::Result<()> {
        if let Some(index) = part.structure() {
            match self.rewards[index].name.as_str() {
                "" => writeln!(output, "# Reward structure")?,
                name => writeln!(output, "# Reward structure \"{name}\"")?,
            }
        }
        match part {
            Part::Transitions => self.write_transitions(output),
            Part::States => self.write_states(output),
            Part::Labels => self.write_labels(output),
            Part::StateRewards(index) => self.write_state_rewards(index, output),
            Part::TransitionRewards(index) => self.write_transition_rewards(index, output),
        }
    }

    fn write_transitions(&mut self, output: &mut dyn Write) -> io::Result<()> {
        let mut count = 0;
        for state in self.chain.states() {
            count += self.row(state).map_err(io::Error::other)?.len();
        }
        writeln!(output, "# Transitions (CTMC)")?;
        self.write_notes("#", output)?;
        writeln!(output, "{} {count}", self.chain.len())?;
        for state in self.chain.states() {
            for line in self.row(state).map_err(io::Error::other)? {
                write!(output, "{state} {} {}", line.target, self.numbers.get(line.rate))?;
                match self.actions[line.action as usize].as_str() {
                    "" => writeln!(output)?,
                    action => writeln!(output, " {action}")?,
                }
            }
        }
        Ok(())
    }

    /// The names and values that describe a state. A .sta file holds only integers and truth
    /// values, and at least one; where the variables are not so, it gets the number of the state.
    fn variables(&self, state: u32) -> Vec<(String, String)> {
        let model = &self.chain.model;
        let fits = |(_, value): &(String, Expr)| {
            value.value_type() != Type::Double && !matches!(value.kind(), Kind::Fault(_))
        };
        if model.variables.is_empty() || !model.shown.iter().all(fits) {
            return vec![("x".into(), state.to_string())];
        }
        model.assignments(&self.chain.values(state)).collect()
    }

    fn write_states(&mut self, output: &mut dyn Write) -> io::Result<()> {
        let first = self.variables(0);
        let names: Vec<&str> = first.iter().map(|(name, _)| name.as_str()).collect();
        let names = respell(&names, identifier, "variable", &mut self.notes);
        writeln!(output, "# States\n({})", names.join(","))?;
        for state in self.chain.states() {
            let values: Vec<_> =
                self.variables(state).into_iter().map(|(_, value)| value).collect();
            writeln!(output, "{state}:({})", values.join(","))?;
        }
        Ok(())
    }

    fn write_labels(&self, output: &mut dyn Write) -> io::Result<()> {
        let names: Vec<_> = (self.labels.iter().enumerate())
            .map(|(index, label)| format!("{index}=\"{}\"", label.name))
            .collect();
        writeln!(output, "# Labels\n{}", names.join(" "))?;
        for state in self.chain.states() {
            let indices: Vec<_> =
                self.labels_of(state).map(|(index, _)| index.to_string()).collect();
            if !indices.is_empty() {
                writeln!(output, "{state}: {}", indices.join(" "))?;
            }
        }
        Ok(())
    }

    fn write_state_rewards(&self, index: usize, output: &mut dyn Write) -> io::Result<()> {
        let amounts = &self.rewards[index].states;
        writeln!(output, "# State rewards\n{} {}", self.chain.len(), amounts.len())?;
        for (state, amount) in amounts {
            writeln!(output, "{state} {}", self.numbers.get(*amount))?;
        }
        Ok(())
    }

    fn write_transition_rewards(&self, index: usize, output: &mut dyn Write) -> io::Result<()> {
        let amounts = &self.rewards[index].transitions;
        writeln!(output, "# Transition rewards\n{} {}", self.chain.len(), amounts.len())?;
        for ((source, target), amount) in amounts {
            writeln!(output, "{source} {target} {}", self.numbers.get(*amount))?;
        }
        Ok(())
    }
}
