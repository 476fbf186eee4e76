//! `lindemann info`.

use super::Status;
use super::model_flags::ModelFlags;
use super::terminal::Terminal;
use crate::basics::error::Result;
use crate::library::report::{json, text};
use crate::library::study::Options;

#[derive(clap::Args)]
#[command(after_help = "Example:\n  lindemann info models/repair.sm --const N=2:4")]
pub struct Flags {
    #[command(flatten)]
    model: ModelFlags,
    /// Also count the states after strong, weak and backward bisimulation
    #[arg(long, alias = "minimize")]
    minimise: bool,
    /// Print one JSON object for each choice of constants
    #[arg(long)]
    json: bool,
}

pub fn run(flags: &Flags, terminal: &Terminal) -> Result<Status> {
    let study = flags.model.study()?;
    for constants in flags.model.points(terminal)? {
        let options = Options { constants, ..flags.model.options(terminal) };
        let info =
            if flags.minimise { study.minimised_info(&options) } else { study.info(&options) }?;
        let shown = if flags.json { format!("{}\n", json::info(&info)) } else { text::info(&info) };
        terminal.print(&shown)?;
    }
    Ok(Status::Answered)
}
