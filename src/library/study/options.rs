//! How a question is to be answered.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use crate::basics::budget::{Budget, Progress};

/// Start from `Options::default()` and set what differs.
#[derive(Clone)]
#[non_exhaustive]
pub struct Options {
    /// Names of constants and their values, such as `("rate", "1/3")`.
    pub constants: Vec<(String, String)>,
    /// Asks for `upper - lower <= 10^-digits * |value|`. The default is 6.
    pub digits: u32,
    /// Asks for the fraction or the closed form too.
    pub exact: bool,
    /// Asks for the answer in every state too.
    pub all_states: bool,
    /// A distribution to start from, such as `s=0:1/4,s=1:3/4`.
    pub initial: Option<String>,
    /// For each property. Without one, the first enclosure has no limit and refinement has 60
    /// seconds.
    pub time_limit: Option<Duration>,
    /// The most states in a chain or a product.
    pub max_states: Option<usize>,
    /// Set it, from any thread, to end the work with the best answer so far.
    pub interrupt: Arc<AtomicBool>,
    pub(crate) progress: Option<Progress>,
    pub(crate) certify: bool,
}

impl Default for Options {
    fn default() -> Options {
        Options {
            constants: Vec::new(),
            digits: 6,
            exact: false,
            all_states: false,
            initial: None,
            time_limit: None,
            max_states: None,
            interrupt: Arc::default(),
            progress: None,
            certify: false,
        }
    }
}

impl Options {
    /// A budget whose time limit starts now.
    pub(crate) fn budget(&self) -> Budget {
        let budget = Budget {
            deadline: None,
            interrupt: self.interrupt.clone(),
            progress: self.progress.clone(),
        };
        match self.time_limit {
            Some(limit) => budget.within(limit),
            None => budget,
        }
    }

    /// The time for narrowing a first enclosure, where the user has set no limit.
    pub(crate) fn refinement(&self) -> Option<Duration> {
        self.time_limit.is_none().then_some(Duration::from_secs(60))
    }
}
