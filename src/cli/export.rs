//! `lindemann export`.

use std::path::PathBuf;

use super::Status;
use super::model_flags::ModelFlags;
use super::terminal::Terminal;
use crate::basics::error::{Error, Result};
use crate::basics::source::Source;
use crate::front::formats::extension;
use crate::front::syntax::parse_automata;
use crate::library::export::{Format, export, graphviz};
use crate::library::output::write_whole;
use crate::library::study::Options;

const AFTER_HELP: &str = "Examples:
  lindemann export models/repair.sm --const N=4 --to repair.drn
  lindemann export models/repair.sm --const N=4 --to repair.tra.gz
  lindemann export models/watchdog.dta --to - --format dot | dot -Tsvg > watchdog.svg";

#[derive(clap::Args)]
#[command(after_help = AFTER_HELP)]
pub struct Flags {
    #[command(flatten)]
    model: ModelFlags,
    /// The file to write: .tra (with its companions), .pexp, .sta, .lab, .srew, .trew, .drn or
    /// .dot; .gz may follow
    #[arg(long, value_name = "FILE")]
    to: PathBuf,
    /// The format, where the name of the file does not tell it
    #[arg(long, value_name = "EXTENSION")]
    format: Option<String>,
    /// Write fractions in PRISM's explicit files too, in place of rounded decimals
    #[arg(long)]
    exact: bool,
}

pub fn run(flags: &Flags, terminal: &Terminal) -> Result<Status> {
    let format = match &flags.format {
        Some(name) => Format::named(name)?,
        None => Format::named(&extension(&flags.to.to_string_lossy()))?,
    };
    if extension(&flags.model.model.to_string_lossy()) == "dta" {
        flags.draw_automata(format)?;
    } else {
        flags.write_chain(format, terminal)?;
    }
    Ok(Status::Answered)
}

impl Flags {
    fn draw_automata(&self, format: Format) -> Result<()> {
        if format != Format::Graphviz {
            return Err(Error::new("an automaton can only be drawn").hint("end the name in .dot"));
        }
        let automata = parse_automata(&Source::read(&self.model.model)?)?;
        write_whole(&self.to, |output| graphviz::automata(&automata, output))
    }

    fn write_chain(&self, format: Format, terminal: &Terminal) -> Result<()> {
        let Ok([constants]) = <[_; 1]>::try_from(self.model.points(terminal)?) else {
            return Err(Error::new("`export` writes one chain, so each constant takes one value"));
        };
        let options = Options { constants, ..self.model.options(terminal) };
        let chain = self.model.study()?.chain(&options)?;
        // Writing does not watch the interrupt, so from here on Ctrl-C must end the process.
        drop(options);
        for note in export(&chain, &self.to, format, self.exact)? {
            terminal.remark(&format!("note: {note}"));
        }
        Ok(())
    }
}
