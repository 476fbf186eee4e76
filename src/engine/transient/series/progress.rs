//! How a series is getting on, for the choice between it and other methods. These are guesses, on
//! which no bound rests.

/// Asked between strides, while the end of a series is far, whether to give it up.
pub type GiveUp<'a> = dyn FnMut(Progress) -> bool + Send + 'a;

#[derive(Clone, Copy)]
pub struct Progress<'a> {
    pub step: u64,
    /// `None` if the series is of a kind that cannot stop early.
    pub(super) trials: Option<&'a [Trial]>,
}

/// Ratios that are not yet close after some steps take this many times as long to allow a stop.
const FROM_UNSEEN: u64 = 8;
/// A pace is not judged before this share of the steps is taken, since it may still pick up.
const TRIAL_SHARE: u64 = 32;

/// One attempt at an early stop, whose ratios were close enough to be collected.
#[derive(Clone, Copy)]
pub struct Trial {
    pub step: u64,
    /// The logarithm of the factor by which the gap between the ratios must still shrink.
    pub distance: f64,
}

impl Progress<'_> {
    /// Whether the series may yet stop early, by the step `limit`.
    pub fn expects_early_stop_within(self, limit: u64) -> bool {
        self.trials.is_some_and(|trials| {
            self.step <= limit / TRIAL_SHARE || expected_stop(self.step, trials) <= limit as f64
        })
    }
}

/// The step at which the gap is small enough, if it goes on shrinking by one factor in each step.
fn expected_stop(step: u64, trials: &[Trial]) -> f64 {
    let Some(last) = trials.last() else { return (FROM_UNSEEN * step) as f64 };
    // The gap wavers, so the pace is taken over a quarter of the steps.
    let Some(earlier) = trials.iter().rfind(|trial| 4 * trial.step <= 3 * last.step) else {
        return step as f64;
    };
    let pace = (earlier.distance - last.distance) / (last.step - earlier.step) as f64;
    if pace > 0.0 { step as f64 + last.distance.max(0.0) / pace } else { f64::INFINITY }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_early_stop_is_awaited_only_while_its_pace_brings_it_in_time() {
        let expects = |step, trials: &[Trial]| {
            Progress { step, trials: Some(trials) }.expects_early_stop_within(4000)
        };
        let trials =
            |distance| [Trial { step: 500, distance: 20.0 }, Trial { step: 1000, distance }];
        assert!(expects(400, &[]) && !expects(600, &[]));
        assert!(expects(1000, &trials(15.0)));
        assert!(!expects(1000, &trials(19.0)) && !expects(1000, &trials(21.0)));
    }
}
