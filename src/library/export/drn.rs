//! Writes Storm's DRN format.

use std::io::{self, Write};

use super::{Contents, Earnings, word};
use crate::basics::number::Table;

impl Contents<'_> {
    pub(super) fn drn(&mut self, output: &mut dyn Write) -> io::Result<()> {
        self.write_notes("//", output)?;
        let name = |(index, own): (usize, &Earnings)| match own.name.as_str() {
            "" => format!("reward{} ", index + 1),
            name => format!("{name} "),
        };
        let (size, names) =
            (self.chain.len(), self.rewards.iter().enumerate().map(name).collect::<String>());
        writeln!(output, "@type: CTMC\n@parameters\n\n@reward_models\n{names}")?;
        writeln!(output, "@nr_states\n{size}\n@nr_choices\n{size}\n@model")?;
        for state in self.chain.states() {
            let exit =
                if self.chain.is_deadlock(state) { Table::ONE } else { self.exits[state as usize] };
            write!(
                output,
                "state {state} !{}{}",
                self.numbers.get(exit),
                self.amounts(|own| own.states.get(&state))
            )?;
            for (_, label) in self.labels_of(state) {
                let quote = if !label.is_empty() && word(label) == label { "" } else { "\"" };
                write!(output, " {quote}{label}{quote}")?;
            }
            writeln!(
                output,
                "\n\taction 0{}",
                self.amounts(|own| own.transitions.get(&(state, 0)))
            )?;
            for (target, _, rate) in self.row(state, false).map_err(io::Error::other)? {
                writeln!(output, "\t\t{target} : {}", self.numbers.get(rate))?;
            }
        }
        Ok(())
    }

    /// One amount of each reward structure, in brackets.
    fn amounts(&self, amount: impl Fn(&Earnings) -> Option<&u32>) -> String {
        let spelt: Vec<_> = self
            .rewards
            .iter()
            .map(|own| self.numbers.get(*amount(own).unwrap_or(&Table::ZERO)))
            .collect();
        if spelt.is_empty() { String::new() } else { format!(" [{}]", spelt.join(", ")) }
    }
}
