//! A second thread that enforces the limits while a certificate is checked.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use crate::basics::budget::{Budget, Stop};
use crate::basics::memory;

/// The time that the work has to notice its limit by itself.
const GRACE: Duration = Duration::from_secs(2);
const TICK: Duration = Duration::from_millis(20);
const SPARE_BYTES: usize = 32 << 20;

/// Runs `work`, which looks at the clock and the memory between its steps. One step on huge numbers
/// can be long, and many small ones can fill the memory, so a second thread looks too. It cannot
/// stop the work, so it calls `give_up`, which must end the process.
pub fn watched<T>(limit: Duration, give_up: impl Fn(Stop) + Send, work: impl FnOnce() -> T) -> T {
    let budget = Budget::default().within(limit.saturating_add(GRACE));
    let check = move || {
        budget.check()?;
        memory::require(SPARE_BYTES, "verify the certificate")
    };
    let (running, ended) = mpsc::channel::<()>();
    let watch = move || {
        while ended.recv_timeout(TICK) == Err(RecvTimeoutError::Timeout) {
            if let Err(stop) = check() {
                give_up(stop);
            }
        }
    };
    std::thread::scope(move |scope| {
        // Dropping this ends the watch, also after a panic.
        let _running = running;
        // With no thread to be had, the work's own checks remain.
        let _ = std::thread::Builder::new().spawn_scoped(scope, watch);
        work()
    })
}
