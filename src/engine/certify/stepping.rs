//! The ways for the verifier to get through a timed phase, and what they cost: in nanoseconds, roughly.

use malachite::Natural;
use malachite::base::num::logic::traits::SignificantBits;

use crate::front::plan::Phase;
use crate::verifier::enclose::replay::{ONE_WORD, TWO_WORDS};
use crate::verifier::format::Stepping;

/// From about this many steps on, a phase often ends early.
const LONG: f64 = 1e4;
/// With so many binary digits in the number of steps, the Poisson weights would cost more than an early end does.
const STRIDED: std::ops::Range<u64> = 20..62 + STRIDE;
/// The binary digits in the number of steps of a stride.
const STRIDE: u64 = 11;
/// A squaring that costs more would pass the time that `verify` allows, so an early end is the only hope.
const TOO_SLOW: f64 = 6e11;

/// A way to replay a phase, and its cost if it does not end early.
pub type Way = (Stepping, f64);

/// The ways to get `wanted` good digits from a phase of `mean` steps: step by step, and by squaring.
pub fn ways(phase: &Phase, mean: &Natural, wanted: u64) -> [Way; 2] {
    let (graph, doublings) = (&phase.graph, mean.significant_bits());
    let degree = graph.degree() as u64;
    let per_product = |digits: u64| 60.0 + (digits as f64 / 64.0).powi(2);
    let with_loss = |lost: u64| {
        let (digits, per_entry) = match wanted + lost + (4 * degree + 8).significant_bits() {
            digits if digits <= ONE_WORD => (ONE_WORD, 1.5),
            digits if digits <= TWO_WORDS => (TWO_WORDS, 4.0),
            digits => (digits, per_product(digits)),
        };
        (
            Stepping { digits, ..Stepping::default() },
            per_entry * (graph.len() + graph.edges().len()) as f64 + 100.0,
        )
    };
    let (size, mean) =
        (graph.len() as f64, u128::try_from(mean).map_or(f64::INFINITY, |mean| mean as f64));
    let strides = if STRIDED.contains(&doublings) { doublings - STRIDE } else { 0 };
    let (mut plain, mut step) = with_loss(doublings.max(8));
    let (finer, finer_step) =
        with_loss(doublings + 8 + if strides > 0 { strides + 1 } else { doublings });
    // An early end needs more digits, which a long phase is likely to repay.
    if doublings >= 8 && (finer_step < 1.5 * step || mean * step > LONG * finer_step) {
        (plain, step) =
            (Stepping { tolerance: Some(finer.digits - wanted - 4), strides, ..finer }, finer_step);
    }
    let steps = mean + (mean * plain.digits as f64).sqrt() + plain.digits as f64 / 4.0;
    let (short, short_step) = with_loss(doublings + 12 + (graph.len() as u64).significant_bits());
    let squaring = doublings as f64 * size.powi(3) * per_product(short.digits)
        + (size + 1.0) * short_step * short.digits as f64;
    let squaring =
        if squaring > TOO_SLOW && doublings < STRIDED.end { f64::INFINITY } else { squaring };
    [(plain, steps * step), (Stepping { squarings: doublings, ..short }, squaring)]
}
