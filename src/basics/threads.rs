//! Keeps threads at hand for work that they share in short turns.

use std::sync::atomic::{AtomicBool, Ordering};

/// Runs `work` while `helpers` other threads of the pool look for its jobs without falling asleep.
/// Waking a thread, above all in a virtual machine, can take longer than a step of a product does.
///
/// A waiting job is queued before any job of `work`, and is stolen before them. So no thread runs
/// one in the middle of a job that `work` waits for.
pub fn attended<T: Send>(helpers: usize, work: impl FnOnce() -> T + Send) -> T {
    let helpers = helpers.min(rayon::current_num_threads() - 1);
    // `attend` calls itself, so it cannot be generic in the work.
    let mut work = Some(work);
    let mut result = None;
    attend(helpers, &mut || result = work.take().map(|work| work()));
    result.expect("`attend` calls the work once")
}

/// Leaves a waiting job for one helper, and goes on with the others.
fn attend(helpers: usize, work: &mut (dyn FnMut() + Send)) {
    /// Ends the waiting, also after a panic.
    struct Finish<'a>(&'a AtomicBool);
    impl Drop for Finish<'_> {
        fn drop(&mut self) {
            self.0.store(true, Ordering::Relaxed);
        }
    }
    let Some(others) = helpers.checked_sub(1) else { return work() };
    let is_done = AtomicBool::new(false);
    let lead = || {
        let _finish = Finish(&is_done);
        attend(others, work);
    };
    let wait = || {
        while !is_done.load(Ordering::Relaxed) {
            if rayon::yield_now() != Some(rayon::Yield::Executed) {
                std::thread::yield_now();
            }
        }
    };
    rayon::join(lead, wait);
}

#[cfg(test)]
mod tests {
    use rayon::prelude::*;

    use super::*;

    #[test]
    fn nested_and_concurrent_work_ends() {
        for threads in 1..5 {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            let inner = |count: u64| attended(1, || (0..count).into_par_iter().sum::<u64>());
            let total: u64 =
                pool.install(|| attended(1, || (0..200).into_par_iter().map(inner).sum()));
            assert_eq!(total, 198 * 199 * 200 / 6);
        }
    }
}
