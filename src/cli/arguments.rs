//! The commands, and the flags that several of them share.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Parser, Subcommand};
use num_traits::ToPrimitive;

use super::terminal::Terminal;
use super::{check, info};
use crate::error::Result;
use crate::limits::{self, Limit};
use crate::number::{Rational, parse_rational};
use crate::source::Source;
use crate::study::sweep::{self, Point};
use crate::study::{Options, Study};
use crate::syntax::typeset;

const AFTER_HELP: &str = "Examples:
  lindemann check models/repair.sm models/repair.csl --const N=4,T=100
  lindemann check models/repair.sm --const N=4 -p 'P<0.01 [ F<=100 \"down\" ]' --assert
  lindemann info models/repair.sm --const N=4

Exit codes: 0 answered; 1 a failed assertion, audit or certificate; 2 bad input; 3 some answer is unknown.";

/// A model checker for continuous-time Markov chains whose answers are proved
#[derive(Parser)]
#[command(name = "lindemann", version, after_help = AFTER_HELP)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
    /// Threads to use [default: all cores]. No answer depends on it
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub threads: Option<u16>,
    /// Change a limit on input: nesting, file-size, number-size, expansion, sweep-points, precision, exact-order,
    /// exact-memory or duration-work
    #[arg(long, global = true, value_name = "NAME=VALUE", value_parser = limit)]
    pub limit: Vec<(&'static Limit, u64)>,
}

#[derive(Subcommand)]
pub enum Command {
    /// Prove values and verdicts of properties
    Check(check::Flags),
    /// Count the states and transitions of a model, and list its labels and rewards
    Info(info::Flags),
    /// Check certificates with the independent verifier
    Verify(super::verify::Flags),
    /// Confirm or refute the results in a properties file, or in a log of PRISM or Storm
    Audit(super::audit::Flags),
    /// Write the chain for another tool, or draw it or a .dta file for Graphviz
    Export(super::export::Flags),
    /// Print a script that makes a shell complete commands and flags
    Completions(super::completions::Flags),
}

/// A model, its constants, and the limits on building it.
#[derive(Args)]
pub struct ModelFlags {
    /// The model: PRISM, JANI, DRN, .tra or .pexp, gzipped or not; `-` reads standard input
    pub model: PathBuf,
    /// Values of constants. A range `from:step:to` or a list `[1,2,5]` sweeps them
    #[arg(long = "const", value_name = "N=2,T=0:0.5:10")]
    pub constants: Vec<String>,
    /// The most states in a chain or a product [default: 200 million; fewer if the model looks infinite]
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
        properties.into_iter().try_for_each(|path| study.add_properties(Source::read(path)?))?;
        automata.iter().try_for_each(|path| study.add_automata(Source::read(path)?))?;
        Ok(study)
    }

    pub fn points(&self, terminal: &Terminal) -> Result<Vec<Point>> {
        for (name, whole, fraction) in self.constants.iter().flat_map(|flag| sweep::possible_decimals(flag)) {
            terminal.remark(&format!(
                "note: the comma in `{name}={whole},{fraction}` parts two values; write `{whole}.{fraction}` for a \
                 decimal, or `[{whole},{fraction}]` to silence this note"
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

pub fn number(text: &str) -> std::result::Result<Rational, String> {
    parse_rational(text).map_err(|message| {
        typeset::number_advice(text).map_or(message.clone(), |advice| format!("{message}; {advice}"))
    })
}

pub fn states(text: &str) -> std::result::Result<usize, String> {
    count(text).map(|count| usize::try_from(count).unwrap_or(usize::MAX))
}

fn count(text: &str) -> std::result::Result<u64, String> {
    let number = number(text)?;
    number
        .to_u64()
        .filter(|count| *count > 0 && number.is_integer())
        .ok_or_else(|| "expected a positive whole number".into())
}

pub fn seconds(text: &str) -> std::result::Result<Duration, String> {
    let seconds = number(text)?.to_f64().filter(|seconds| *seconds >= 0.0).ok_or("a time limit cannot be negative")?;
    Ok(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
}

fn limit(text: &str) -> std::result::Result<(&'static Limit, u64), String> {
    let names = || format!("expected NAME=VALUE, with one of: {}", limits::ALL.map(|limit| limit.name).join(", "));
    let (name, value) = text.split_once('=').ok_or_else(names)?;
    Ok((limits::ALL.into_iter().find(|limit| limit.name == name).ok_or_else(names)?, count(value)?))
}
