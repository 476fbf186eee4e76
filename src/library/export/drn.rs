//! Writes Storm's DRN format.

use std::io::{self, Write};

use super::contents::{Contents, Structure};
use super::names::word;
use crate::basics::number::Table;

impl Contents<'_> {
    pub(super) fn drn(&mut self, output: &mut dyn Write) -> io::Result<()> {
        self.write_notes("//", output)?;
        self.drn_header(output)?;
        for state in self.chain.states() {
            self.drn_state(state, output)?;
            let for_leaving = self.amounts(|structure| structure.transitions.get(&(state, 0)));
            writeln!(output, "\taction 0{for_leaving}")?;
            for line in self.row(state).map_err(io::Error::other)? {
                writeln!(output, "\t\t{} : {}", line.target, self.numbers.get(line.rate))?;
            }
        }
        Ok(())
    }

    fn drn_header(&self, output: &mut dyn Write) -> io::Result<()> {
        writeln!(output, "@type: CTMC\n@parameters\n\n@reward_models")?;
        for (structure, number) in self.rewards.iter().zip(1..) {
            match structure.name.as_str() {
                "" => write!(output, "reward{number} ")?,
                name => write!(output, "{name} ")?,
            }
        }
        let size = self.chain.len();
        writeln!(output, "\n@nr_states\n{size}\n@nr_choices\n{size}\n@model")
    }

    fn drn_state(&self, state: u32, output: &mut dyn Write) -> io::Result<()> {
        let exit = self.numbers.get(self.exits[state as usize]);
        let for_staying = self.amounts(|structure| structure.states.get(&state));
        write!(output, "state {state} !{exit}{for_staying}")?;
        for (_, label) in self.labels_of(state) {
            let quote = if !label.is_empty() && word(label) == label { "" } else { "\"" };
            write!(output, " {quote}{label}{quote}")?;
        }
        writeln!(output)
    }

    /// One amount of each reward structure, in brackets.
    fn amounts(&self, amount: impl Fn(&Structure) -> Option<&u32>) -> String {
        let spelt: Vec<_> = (self.rewards.iter())
            .map(|structure| self.numbers.get(*amount(structure).unwrap_or(&Table::ZERO)))
            .collect();
        if spelt.is_empty() { String::new() } else { format!(" [{}]", spelt.join(", ")) }
    }
}
