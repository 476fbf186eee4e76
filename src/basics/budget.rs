//! When long work must stop, and how it tells of its progress.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

/// Is told what is being done, and the fraction done where that is known.
pub type Progress = Arc<dyn Fn(&str, Option<f64>) + Send + Sync>;

/// What long work looks at between its steps.
#[derive(Clone, Default)]
pub struct Budget {
    pub deadline: Option<Instant>,
    /// Set from another thread, as by Ctrl-C.
    pub interrupt: Arc<AtomicBool>,
    pub progress: Option<Progress>,
}

/// Why a computation gave no result. It says nothing about the value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Stop {
    OutOfTime,
    Interrupted,
    /// The text says what would not fit, for the user.
    OutOfMemory(String),
    /// The method does not apply, or would pass a limit; the text says why, for the user.
    Unable(String),
}

impl Stop {
    pub fn unable(reason: impl ToString) -> Stop {
        Stop::Unable(reason.to_string())
    }
}

impl fmt::Display for Stop {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Stop::OutOfTime => {
                write!(f, "the time limit was reached; `--time-limit SECONDS` allows more")
            }
            Stop::Interrupted => write!(f, "interrupted"),
            Stop::OutOfMemory(reason) | Stop::Unable(reason) => write!(f, "{reason}"),
        }
    }
}

impl Budget {
    /// Fails once the work must stop. Costs a look at the clock.
    pub fn check(&self) -> Result<(), Stop> {
        if self.interrupt.load(Ordering::Relaxed) {
            Err(Stop::Interrupted)
        } else if self.deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            Err(Stop::OutOfTime)
        } else {
            Ok(())
        }
    }

    /// As [`Budget::check`], and shows the progress.
    pub fn report(&self, activity: &str, fraction: Option<f64>) -> Result<(), Stop> {
        if let Some(progress) = &self.progress {
            progress(activity, fraction);
        }
        self.check()
    }

    /// The same budget, ending no later than `allowance` from now.
    pub fn within(&self, allowance: Duration) -> Budget {
        let deadline =
            [self.deadline, Instant::now().checked_add(allowance)].into_iter().flatten().min();
        Budget { deadline, ..self.clone() }
    }
}
