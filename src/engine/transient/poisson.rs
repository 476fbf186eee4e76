//! Poisson weights and tails. `N` is a Poisson variable whose mean lies in the given interval.

use rug::Float;

use crate::engine::interval::Interval;
use crate::engine::scalar::{Scalar, Upper};

/// No run gets this far, and step counts stay clear of overflow.
const MOST_STEPS: u64 = 1 << 62;

/// With this precision, the logarithm of a weight is right to `bits + 100` bits after the point for
/// any step count.
pub fn working_bits(bits: u32) -> u32 {
    bits.max(128) + 192
}

/// Chernoff's bound `exp(k - mean + k ln(mean / k))` on the tail of `N` from `k` away from the
/// mean.
fn chernoff(mean: &Interval, k: u64) -> Upper {
    let mean = mean.with_bits(192);
    let count = Interval::of(192, k);
    let exponent =
        if k == 0 { -&mean } else { &(&count - &mean) + &(&count * &(&mean / &count).ln()) };
    Upper::of(&exponent.with_bits(64).exp().high)
}

/// Bounds `P(N < k)`.
pub fn below(mean: &Interval, k: u64) -> Upper {
    match k {
        0 => Upper::zero(),
        _ if mean.low >= k - 1 => chernoff(mean, k - 1),
        _ => Upper::power_of_two(0),
    }
}

/// Bounds `P(N >= k)`.
pub fn from(mean: &Interval, k: u64) -> Upper {
    if mean.high <= k { chernoff(mean, k) } else { Upper::power_of_two(0) }
}

/// The first and the last step to sum so that each tail is about `exp(log_tail)`. A guess: the
/// tails are bounded afterwards.
pub fn window(mean: &Interval, log_tail: f64) -> (u64, u64) {
    let log_mean = Upper::of(&mean.high).ln();
    let mean = mean.high.to_f64();
    if mean >= MOST_STEPS as f64 / 2.0 {
        return (MOST_STEPS, MOST_STEPS);
    }
    let is_negligible = |k: u64| {
        let k = k as f64;
        let log_ratio = if mean < 1.0 { log_mean - k.ln() } else { ((mean - k) / k).ln_1p() };
        (if k == 0.0 { -mean } else { k - mean + k * log_ratio }) <= log_tail
    };
    let bisect = |mut negligible: u64, mut kept: u64| {
        while negligible.abs_diff(kept) > 1 {
            let middle = negligible.midpoint(kept);
            if is_negligible(middle) {
                negligible = middle;
            } else {
                kept = middle;
            }
        }
        negligible
    };
    let first = if is_negligible(0) { bisect(0, mean as u64) } else { 0 };
    (first, bisect(MOST_STEPS, mean as u64 + 1))
}

/// `P(N = k)` for `k` in `first..=last`, or if `accumulated`, `P(k < N <= last)`; each within two
/// units and `tiny`.
///
/// MPFR has more than 100 bits to spare, which covers the width of the mean and a rounding for each
/// step.
pub fn weights<S: Scalar>(
    mean: &Interval,
    (first, last): (u64, u64),
    accumulated: bool,
    bits: u32,
) -> Vec<S> {
    let precision = working_bits(bits);
    let mean = &mean.low;
    // Starting at the mode, underflow can only strike weights that are below `tiny`.
    let mode = (mean.to_f64() as u64).clamp(first, last);
    // At a high precision, the gamma function of a small number is far slower than its factorial.
    let log_factorial = match u32::try_from(mode) {
        Ok(mode) if mode / 64 < precision.saturating_sub(300) => {
            Float::with_val(precision, Float::factorial(mode)).ln()
        }
        _ => Float::with_val(precision, mode + 1).ln_gamma(),
    };
    let logarithm = mean.clone().ln() * mode - mean - log_factorial;
    let mut exact = vec![logarithm.exp()];
    for k in (first + 1..=mode).rev() {
        exact.push(exact[exact.len() - 1].clone() * k / mean);
    }
    exact.reverse();
    for k in mode + 1..=last {
        exact.push(exact[exact.len() - 1].clone() * mean / k);
    }
    if accumulated {
        let mut beyond = Float::new(precision);
        for weight in exact.iter_mut().rev() {
            *weight += &beyond;
            std::mem::swap(weight, &mut beyond);
        }
    }
    exact.iter().map(|weight| S::from_float(weight, bits)).collect()
}

/// Encloses the sum over `n >= k` of `ratio^(n - k)` times `P(N = n)`, or if `accumulated`, times
/// `P(N > n)`.
///
/// The first is `ratio^-k exp(mean (ratio - 1)) P(M >= k)`, where `M` has `ratio` times the mean.
/// The second is `(P(N >= k) - the first) / (1 - ratio)`, by summing the geometric series for each
/// value of `N`.
pub fn geometric_tail(mean: &Interval, k: u64, ratio: &Float, accumulated: bool) -> Interval {
    let one = Interval::of(mean.bits(), 1);
    let ratio = Interval::of(mean.bits(), ratio);
    let at_least =
        |mean: &Interval| &one - &Interval::new(Float::new(1), below(mean, k).float().clone());
    let exponent = &(mean * &(&ratio - &one)) - &(&Interval::of(64, k) * &ratio.ln());
    let instant = &exponent.exp() * &at_least(&(mean * &ratio));
    if accumulated { &(&at_least(mean) - &instant) / &(&one - &ratio) } else { instant }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The first 3000 probabilities, by the plain recurrence.
    fn reference(mean: f64) -> Vec<Float> {
        let mut weights = vec![Float::with_val(600, -mean).exp()];
        for k in 1..3000 {
            weights.push(weights[k - 1].clone() * mean / k);
        }
        weights
    }

    fn sum(terms: impl IntoIterator<Item = Float>) -> Float {
        terms.into_iter().fold(Float::new(600), |sum, term| sum + term)
    }

    #[test]
    fn tails_and_weights_agree_with_direct_sums() {
        for value in [1e-9, 0.7, 3.0, 41.5, 900.0] {
            let mean = Interval::of(working_bits(0), value);
            let truth = reference(value);
            for k in (0..1500).step_by(7) {
                assert!(
                    sum(truth[..k].to_vec()) <= *below(&mean, k as u64).float() || k as f64 > value
                );
                assert!(
                    sum(truth[k..].to_vec()) <= *from(&mean, k as u64).float()
                        || (k as f64) < value
                );
            }
            let (first, last) = window(&mean, -40.0);
            assert!((below(&mean, first) + &from(&mean, last)).ln() < -39.0);
            for (accumulated, k) in [false, true]
                .into_iter()
                .flat_map(|mode| (first..last).map(move |k| (mode, k as usize)))
                .step_by(5)
            {
                let expected = if accumulated {
                    sum(truth[k + 1..=last as usize].to_vec())
                } else {
                    truth[k].clone()
                };
                let weight =
                    weights::<f64>(&mean, (first, last), accumulated, 0)[k - first as usize];
                assert!((expected / weight - 1u8).abs() < 2.3e-16, "{value} {k}");
            }
        }
    }

    #[test]
    fn geometric_tails_hold_the_direct_sums() {
        let mean = Interval::of(working_bits(0), 300);
        let truth = reference(300.0);
        for (k, ratio) in [1, 100, 250, 320]
            .into_iter()
            .flat_map(|k| [0.1, 0.999, 1.001].map(|ratio| (k, Float::with_val(600, ratio))))
        {
            let powers = || {
                std::iter::successors(Some(Float::with_val(600, 1)), |power| {
                    Some(power.clone() * &ratio)
                })
            };
            let instant =
                sum(truth[k..].iter().zip(powers()).map(|(weight, power)| power * weight));
            let accumulated = sum((k..900)
                .zip(powers())
                .map(|(n, power)| power * sum(truth[n + 1..900].to_vec())));
            for (is_accumulated, expected) in [(false, instant), (true, accumulated)] {
                let bounds = geometric_tail(&mean, k as u64, &ratio, is_accumulated);
                assert!(
                    bounds.low <= expected && expected <= bounds.high,
                    "{k} {ratio} {is_accumulated}"
                );
            }
        }
    }
}
