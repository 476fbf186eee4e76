//! The bounds on time and memory under which exact work runs.

use std::cell::Cell;

use crate::basics::budget::{Budget, Stop};
use crate::basics::limits::{EXACT_MEMORY, EXACT_ORDER, Limit};

pub struct Guard {
    pub budget: Budget,
    limited: bool,
    /// The size for which the machine was last asked whether it has room.
    granted: Cell<usize>,
}

impl Guard {
    pub fn new(budget: &Budget) -> Guard {
        Guard { budget: budget.clone(), limited: true, granted: Cell::new(0) }
    }

    /// Runs `work` with no bounds at all, as arithmetic on big integers runs.
    pub fn unbounded<T>(work: impl FnOnce(&Guard) -> Result<T, Stop>) -> T {
        work(&Guard { budget: Budget::default(), limited: false, granted: Cell::new(usize::MAX) })
            .expect("only a bound stops exact arithmetic")
    }

    pub fn check(&self) -> Result<(), Stop> {
        self.budget.check()
    }

    /// Admits one object of about so many bytes.
    pub fn memory(&self, bytes: usize) -> Result<(), Stop> {
        self.admit(&EXACT_MEMORY, bytes)?;
        if bytes > self.granted.get() {
            self.granted.set(bytes + bytes / 2);
            crate::basics::memory::require(2 * bytes, "find the exact value")?;
        }
        Ok(())
    }

    /// Admits a minimal polynomial of this degree.
    pub fn order(&self, degree: usize) -> Result<(), Stop> {
        self.admit(&EXACT_ORDER, degree)
    }

    fn admit(&self, limit: &Limit, amount: usize) -> Result<(), Stop> {
        if self.limited {
            limit
                .admit(amount as u64)
                .map_err(|refusal| Stop::Unable(format!("the exact value is {refusal}")))?;
        }
        self.check()
    }
}
