//! `lindemann completions`.

use clap::CommandFactory;

use super::Status;
use super::arguments::Arguments;
use super::terminal::Terminal;
use crate::basics::error::Result;

const AFTER_HELP: &str = "Examples:
  source <(lindemann completions bash)
  lindemann completions fish > ~/.config/fish/completions/lindemann.fish";

#[derive(clap::Args)]
#[command(after_help = AFTER_HELP)]
pub struct Flags {
    /// The shell
    shell: clap_complete::Shell,
}

pub fn run(flags: &Flags, terminal: &Terminal) -> Result<Status> {
    let mut script = Vec::new();
    clap_complete::generate(flags.shell, &mut Arguments::command(), "lindemann", &mut script);
    terminal.print(&String::from_utf8_lossy(&script))?;
    Ok(Status::Answered)
}
