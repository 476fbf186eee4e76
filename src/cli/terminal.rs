//! Standard output, standard error, the progress bar and Ctrl-C.

use std::io::{ErrorKind, IsTerminal, Write};
#[cfg(not(feature = "engines"))]
use std::process::exit;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

use crate::basics::budget::Stop;
use crate::basics::error::{Error, Result};
use crate::basics::notes;
#[cfg(feature = "engines")]
use crate::library::output::exit_cleanly as exit;

/// Work shorter than this shows no bar.
const QUIET: Duration = Duration::from_millis(700);

pub struct Terminal {
    bar: Option<ProgressBar>,
    interrupt: Arc<AtomicBool>,
    /// The reader of our output has gone, which is its right and no fault.
    closed: AtomicBool,
}

/// The positions of the progress bar.
const NOTCHES: u64 = 1000;

/// The first Ctrl-C sets the flag, which asks for the best answers so far, and a second ends the
/// process. So does the first if no work holds the flag, as while input is awaited or an export is
/// written.
fn catch_ctrl_c() -> Arc<AtomicBool> {
    const KILLED_BY_SIGINT: i32 = 130;
    let interrupt = Arc::new(AtomicBool::new(false));
    let flag = Arc::downgrade(&interrupt);
    // Without a handler, Ctrl-C still ends the process.
    let _ = ctrlc::set_handler(move || {
        // The terminal holds one reference.
        let is_watched = flag.strong_count() > 1;
        let was_set = flag.upgrade().is_none_or(|flag| flag.swap(true, Ordering::Relaxed));
        if was_set || !is_watched {
            exit(KILLED_BY_SIGINT);
        }
    });
    interrupt
}

fn progress_bar() -> Option<ProgressBar> {
    if !std::io::stderr().is_terminal() {
        return None;
    }
    let style = ProgressStyle::with_template("{elapsed:>4} [{bar:24}] {msg}").ok()?;
    Some(ProgressBar::new(NOTCHES).with_style(style.progress_chars("=> ")))
}

impl Terminal {
    pub fn new() -> Terminal {
        Terminal { bar: progress_bar(), interrupt: catch_ctrl_c(), closed: AtomicBool::new(false) }
    }

    pub fn interrupt(&self) -> Arc<AtomicBool> {
        self.interrupt.clone()
    }

    #[cfg(feature = "engines")]
    pub fn progress(&self) -> Option<crate::basics::budget::Progress> {
        let bar = self.bar.clone()?;
        Some(Arc::new(move |activity, fraction| {
            if bar.elapsed() > QUIET {
                bar.set_position((fraction.unwrap_or(0.0) * NOTCHES as f64) as u64);
                bar.set_message(activity.to_string());
            }
        }))
    }

    fn without_bar<T>(&self, write: impl FnOnce() -> T) -> T {
        match self.bar.as_ref().filter(|bar| bar.elapsed() > QUIET) {
            Some(bar) => bar.suspend(write),
            None => write(),
        }
    }

    /// Writes a result at once, so that a reader sees each as it comes.
    pub fn print(&self, text: &str) -> Result<()> {
        self.show_notes();
        let write = || {
            let mut output = std::io::stdout().lock();
            output.write_all(text.as_bytes()).and_then(|()| output.flush())
        };
        self.without_bar(write).map_err(|error| match error.kind() {
            ErrorKind::BrokenPipe => {
                self.closed.store(true, Ordering::Relaxed);
                Stop::Interrupted.into()
            }
            _ => Error::new(format!("cannot write the output: {error}")),
        })
    }

    /// Writes a line that is no result.
    pub fn remark(&self, text: &str) {
        self.show_notes();
        self.write_remark(text);
    }

    /// A note comes before the first output that follows the reading of its text.
    fn show_notes(&self) {
        for note in notes::take_notes() {
            self.write_remark(&format!("note: {note}"));
        }
    }

    fn write_remark(&self, text: &str) {
        if !self.closed.load(Ordering::Relaxed) {
            // There is nowhere left to report a failure to.
            let _ = self.without_bar(|| writeln!(std::io::stderr(), "{text}"));
        }
    }

    pub fn complain(&self, error: &Error) {
        self.remark(&format!("error: {error}"));
    }

    pub fn finish(&self) {
        self.show_notes();
        if let Some(bar) = &self.bar {
            bar.finish_and_clear();
        }
    }
}
