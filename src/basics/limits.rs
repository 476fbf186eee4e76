//! The stated limits on input. Each can be raised with `--limit NAME=VALUE`.

use std::sync::atomic::{AtomicU64, Ordering};

/// A bound on one dimension of the input, shared by the whole process.
pub struct Limit {
    /// Its name in `--limit`.
    pub name: &'static str,
    /// What is counted, for messages.
    counts: &'static str,
    /// The greatest value that it can be given.
    ceiling: u64,
    value: AtomicU64,
}

pub static NESTING: Limit = Limit::new("nesting", "levels of nesting", 200, 5_000);
pub static FILE_BYTES: Limit = Limit::new("file-size", "bytes in a file", 1 << 30, 1 << 40);
pub static DIGITS: Limit = Limit::new("number-size", "digits in a number", 100_000, 1 << 28);
pub static EXPANSION: Limit = Limit::new("expansion", "terms after expansion", 5_000_000, 1 << 32);
pub static SWEEP_POINTS: Limit = Limit::new("sweep-points", "sweep points", 100_000, 1 << 32);
pub static PRECISION: Limit = Limit::new("precision", "bits of precision", 1 << 20, 1 << 28);
pub static EXACT_ORDER: Limit =
    Limit::new("exact-order", "exponentials in one phase", 2_000, 1 << 24);
pub static EXACT_MEMORY: Limit =
    Limit::new("exact-memory", "bytes in one exact result", 1 << 30, 1 << 44);
pub static DURATION_WORK: Limit =
    Limit::new("duration-work", "operations in one attempt", 20_000_000_000, 1 << 50);

pub static ALL: [&Limit; 9] = [
    &NESTING,
    &FILE_BYTES,
    &DIGITS,
    &EXPANSION,
    &SWEEP_POINTS,
    &PRECISION,
    &EXACT_ORDER,
    &EXACT_MEMORY,
    &DURATION_WORK,
];

impl Limit {
    const fn new(name: &'static str, counts: &'static str, default: u64, ceiling: u64) -> Limit {
        Limit { name, counts, ceiling, value: AtomicU64::new(default) }
    }

    pub fn get(&self) -> u64 {
        self.value.load(Ordering::Relaxed)
    }

    /// Changes the limit, up to the most that the code is built for.
    pub fn set(&self, value: u64) -> Result<(), String> {
        if value == 0 || value > self.ceiling {
            return Err(format!(
                "the limit `{}` must lie between 1 and {}",
                self.name, self.ceiling
            ));
        }
        self.value.store(value, Ordering::Relaxed);
        Ok(())
    }

    /// Refuses `amount` if it passes the limit.
    pub fn admit(&self, amount: u64) -> Result<(), String> {
        if amount <= self.get() { Ok(()) } else { Err(self.refusal()) }
    }

    pub fn refusal(&self) -> String {
        format!(
            "past the limit of {} {}; `--limit {}=N` raises it",
            self.get(),
            self.counts,
            self.name
        )
    }
}
