//! The commands, and the flags that several of them share.

use std::time::Duration;

use clap::{Parser, Subcommand};
use num_traits::ToPrimitive;

use crate::basics::limits::{self, Limit};
use crate::basics::number::{Rational, parse_rational};
use crate::front::syntax::typeset;

#[cfg(not(feature = "engines"))]
const AFTER_HELP: &str = "This build has only the verifier.

Example:
  lindemann verify safe.json --model models/repair.sm";

#[cfg(feature = "engines")]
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
    /// Change a limit on input: nesting, file-size, number-size, expansion, sweep-points,
    /// precision, exact-order, exact-memory or duration-work
    #[arg(long, global = true, value_name = "NAME=VALUE", value_parser = limit)]
    pub limit: Vec<(&'static Limit, u64)>,
}

#[derive(Subcommand)]
pub enum Command {
    /// Prove values and verdicts of properties
    #[cfg(feature = "engines")]
    Check(super::check::Flags),
    /// Count the states and transitions of a model, and list its labels and rewards
    #[cfg(feature = "engines")]
    Info(super::info::Flags),
    /// Check certificates with the independent verifier
    Verify(super::verify::Flags),
    /// Confirm or refute the results in a properties file, or in a log of PRISM or Storm
    #[cfg(feature = "engines")]
    Audit(super::audit::Flags),
    /// Write the chain for another tool, or draw it or a .dta file for Graphviz
    #[cfg(feature = "engines")]
    Export(super::export::Flags),
    /// Print a script that makes a shell complete commands and flags
    #[cfg(feature = "engines")]
    Completions(super::completions::Flags),
}

pub fn number(text: &str) -> Result<Rational, String> {
    parse_rational(text).map_err(|message| match typeset::number_advice(text) {
        Some(advice) => format!("{message}; {advice}"),
        None => message,
    })
}

pub fn states(text: &str) -> Result<usize, String> {
    count(text).map(|count| usize::try_from(count).unwrap_or(usize::MAX))
}

fn count(text: &str) -> Result<u64, String> {
    let number = number(text)?;
    number
        .to_u64()
        .filter(|count| *count > 0 && number.is_integer())
        .ok_or_else(|| "expected a positive whole number".into())
}

pub fn seconds(text: &str) -> Result<Duration, String> {
    let seconds = number(text)?
        .to_f64()
        .filter(|seconds| *seconds >= 0.0)
        .ok_or("a time limit cannot be negative")?;
    Ok(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
}

fn limit(text: &str) -> Result<(&'static Limit, u64), String> {
    let names = || {
        format!(
            "expected NAME=VALUE, with one of: {}",
            limits::ALL.map(|limit| limit.name).join(", ")
        )
    };
    let (name, value) = text.split_once('=').ok_or_else(names)?;
    let limit = limits::ALL.into_iter().find(|limit| limit.name == name).ok_or_else(names)?;
    Ok((limit, count(value)?))
}
