//! The command line.

mod arguments;
#[cfg(feature = "engines")]
mod audit;
#[cfg(feature = "engines")]
mod check;
#[cfg(feature = "engines")]
mod completions;
#[cfg(feature = "engines")]
mod destination;
#[cfg(feature = "engines")]
mod export;
#[cfg(feature = "engines")]
mod info;
#[cfg(feature = "engines")]
mod model_flags;
mod terminal;
mod verify;

use std::process::ExitCode;

use arguments::{Arguments, Command};
use clap::Parser;
use terminal::Terminal;

use crate::basics::error::{Cause, Error, Result};
use crate::basics::limits;

/// How a command ended, from the best to the worst.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Status {
    Answered,
    /// Some answer is unknown or short of its digits.
    Incomplete,
    /// An assertion, a certificate or an audit failed.
    Failed,
    BadInput,
}

impl Status {
    fn of(error: &Error) -> Status {
        if matches!(error.cause(), Cause::Stopped(_)) {
            Status::Incomplete
        } else {
            Status::BadInput
        }
    }
}

/// Parsing and evaluating recurse, by at most this much for each level of nesting.
const STACK_PER_LEVEL: usize = 64 << 10;

/// Runs the program with the arguments of the process. This is the binary's entry, and no part of the library's interface.
pub fn run_command_line() -> ExitCode {
    let arguments = Arguments::parse();
    let terminal = Terminal::new();
    let status = run(&arguments, &terminal).unwrap_or_else(|error| {
        terminal.complain(&error);
        Status::of(&error)
    });
    terminal.finish();
    ExitCode::from(match status {
        Status::Answered => 0,
        Status::Failed => 1,
        Status::BadInput => 2,
        Status::Incomplete => 3,
    })
}

fn run(arguments: &Arguments, terminal: &Terminal) -> Result<Status> {
    arguments.limit.iter().try_for_each(|(limit, value)| limit.set(*value)).map_err(Error::new)?;
    let stack = STACK_PER_LEVEL * limits::NESTING.get().max(128) as usize;
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(arguments.threads.map_or(0, usize::from))
        .stack_size(stack)
        .build();
    pool.map_err(|error| {
        Error::new(format!("cannot start the threads: {error}")).hint("try `--threads 1`")
    })?
    .install(|| match &arguments.command {
        #[cfg(feature = "engines")]
        Command::Check(check) => check::run(check, terminal),
        Command::Verify(verify) => verify::run(verify, terminal),
        #[cfg(feature = "engines")]
        Command::Audit(audit) => audit::run(audit, terminal),
        #[cfg(feature = "engines")]
        Command::Export(export) => export::run(export, terminal),
        #[cfg(feature = "engines")]
        Command::Completions(completions) => completions::run(completions, terminal),
        #[cfg(feature = "engines")]
        Command::Info(info) => info::run(info, terminal),
    })
}
