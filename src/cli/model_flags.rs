//! The flags of every command that reads a model.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;

use super::arguments::{seconds, states};
use super::terminal::Terminal;
use crate::basics::error::Result;
use crate::basics::source::Source;
use crate::library::study::{Options, Study};
use crate::library::sweep::{self, Point, PossibleDecimal};

/// A model, its constants, and the limits on building it.
#[derive(Args)]
pub struct ModelFlags {
    /// The model: PRISM, JANI, DRN, .tra or .pexp, gzipped or not; `-` reads standard input
    pub model: PathBuf,
    /// Values of constants. A range `from:step:to` or a list `[1,2,5]` sweeps them
    #[arg(long = "const", value_name = "N=2,T=0:0.5:10")]
    pub constants: Vec<String>,
    /// The most states in a chain or a product [default: 200 million; fewer if the model looks
    /// infinite]
    #[arg(long, value_name = "N", value_parser = states)]
    pub max_states: Option<usize>,
    /// Time for each property [default: none for the first enclosure, then 60]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub time_limit: Option<Duration>,
}

impl ModelFlags {
    pub fn study(&self) -> Result<Study> {
        Study::open(&self.model)
    }

    /// The model, with a properties file and files of automata.
    pub fn study_with(&self, properties: Option<&PathBuf>, automata: &[PathBuf]) -> Result<Study> {
        let mut study = self.study()?;
        if let Some(path) = properties {
            study.add_properties(Source::read(path)?)?;
        }
        for path in automata {
            study.add_automata(Source::read(path)?)?;
        }
        Ok(study)
    }

    pub fn points(&self, terminal: &Terminal) -> Result<Vec<Point>> {
        let doubtful = self.constants.iter().flat_map(|flag| sweep::possible_decimals(flag));
        for PossibleDecimal { name, whole, fraction } in doubtful {
            terminal.remark(&format!(
                "note: the comma in `{name}={whole},{fraction}` parts two values; write \
                 `{whole}.{fraction}` for a decimal, or `[{whole},{fraction}]` to silence this note"
            ));
        }
        sweep::points(&self.constants)
    }

    /// The options, without the constants.
    pub fn options(&self, terminal: &Terminal) -> Options {
        Options {
            max_states: self.max_states,
            time_limit: self.time_limit,
            interrupt: terminal.interrupt(),
            progress: terminal.progress(),
            ..Options::default()
        }
    }
}
