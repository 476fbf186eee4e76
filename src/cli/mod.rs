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

/// Runs the program with the arguments of the process. This is the binary's entry, and no part of
/// the library's interface.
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
    for (limit, value) in &arguments.limit {
        limit.set(*value).map_err(Error::new)?;
    }
    thread_pool(arguments.threads)?.install(|| dispatch(&arguments.command, terminal))
}

/// Threads whose stacks hold the deepest nesting that the limit allows.
fn thread_pool(threads: Option<u16>) -> Result<rayon::ThreadPool> {
    const LEAST_STACK: usize = 8 << 20;
    let stack = LEAST_STACK.max(STACK_PER_LEVEL * limits::NESTING.get() as usize);
    // To rayon, 0 threads means one for each core.
    let builder = rayon::ThreadPoolBuilder::new().num_threads(threads.map_or(0, usize::from));
    builder.stack_size(stack).build().map_err(|error| {
        Error::new(format!("cannot start the threads: {error}")).hint("try `--threads 1`")
    })
}

fn dispatch(command: &Command, terminal: &Terminal) -> Result<Status> {
    match command {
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
    }
}
