//! The ways for the verifier to get through a timed phase, and what they cost. A cost is a rough
//! number of nanoseconds, and only steers a choice.

use std::ops::Range;

use malachite::Natural;
use malachite::base::num::logic::traits::SignificantBits;

use crate::basics::graph::Graph;
use crate::verifier::enclose::replay::step_loss;
use crate::verifier::enclose::strides::STRIDES_BITS;
use crate::verifier::enclose::word::{ONE_WORD, TWO_WORDS};
use crate::verifier::format::Stepping;

/// From about this many steps on, a phase often ends early.
const LONG: f64 = 1e4;
/// With so many binary digits in the number of steps, the Poisson weights would cost more than an
/// early end does.
const STRIDED: Range<u64> = 20..STRIDES_BITS + STRIDE;
/// The binary digits in the number of steps of a stride.
const STRIDE: u64 = 11;
/// However short the phase, its Poisson weights reach over a number of steps of so many digits.
const LEAST_DOUBLINGS: u64 = 8;
/// A squaring that costs more would pass the time that `verify` allows, so an early end is the only
/// hope.
const TOO_SLOW: f64 = 6e11;

/// A way to check a phase, and its cost if it does not end early.
pub struct Way {
    pub stepping: Stepping,
    pub cost: f64,
}

/// A timed phase that is to be checked.
pub struct Task<'a> {
    graph: &'a Graph,
    /// The expected number of steps of uniformization, and its binary digits.
    mean: f64,
    doublings: u64,
    /// The binary digits of the result that must be good.
    wanted: u64,
}

/// The digits of the words in a replay, and the cost of one step in them.
struct Words {
    digits: u64,
    step_cost: f64,
}

/// The cost of one product of long numbers.
fn product_cost(digits: u64) -> f64 {
    60.0 + (digits as f64 / 64.0).powi(2)
}

impl<'a> Task<'a> {
    pub fn new(graph: &'a Graph, mean: &Natural, wanted: u64) -> Task<'a> {
        let doublings = mean.significant_bits();
        let mean = u128::try_from(mean).map_or(f64::INFINITY, |mean| mean as f64);
        Task { graph, mean, doublings, wanted }
    }

    pub fn cheapest(&self) -> Way {
        let stepwise = self.stepwise();
        let squaring = self.squaring();
        if stepwise.cost <= squaring.cost { stepwise } else { squaring }
    }

    /// The shortest words that leave the wanted digits, if one step's loss grows by `2^growth`.
    fn words(&self, growth: u64) -> Words {
        let lost = growth + step_loss(self.graph.degree() as u64).significant_bits();
        let (digits, entry_cost) = match self.wanted + lost {
            ..=ONE_WORD => (ONE_WORD, 1.5),
            digits if digits <= TWO_WORDS => (TWO_WORDS, 4.0),
            digits => (digits, product_cost(digits)),
        };
        let entries = (self.graph.len() + self.graph.edges().len()) as f64;
        Words { digits, step_cost: entry_cost * entries + 100.0 }
    }

    /// A replay, in strides if it is very long, and with an early end where that is likely to pay.
    pub fn stepwise(&self) -> Way {
        let doublings = self.doublings;
        let strides = if STRIDED.contains(&doublings) { doublings - STRIDE } else { 0 };
        let plain = self.words(doublings.max(LEAST_DOUBLINGS));
        // An extrapolation multiplies the loss by the number of steps, or of strides, once more.
        let extrapolated = if strides > 0 { strides + 1 } else { doublings };
        let fine = self.words(doublings + 8 + extrapolated);

        let is_cheap = fine.step_cost < 1.5 * plain.step_cost;
        let is_long = self.mean * plain.step_cost > LONG * fine.step_cost;
        let ends_early = doublings >= LEAST_DOUBLINGS && (is_cheap || is_long);
        let Words { digits, step_cost } = if ends_early { fine } else { plain };
        let mut stepping = Stepping { digits, ..Stepping::default() };
        if ends_early {
            stepping.tolerance = Some(digits - self.wanted - 4);
            stepping.strides = strides;
        }
        let steps = self.mean + (self.mean * digits as f64).sqrt() + digits as f64 / 4.0;
        Way { stepping, cost: steps * step_cost }
    }

    fn squaring(&self) -> Way {
        let size = self.graph.len() as f64;
        let growth = self.doublings + 12 + (self.graph.len() as u64).significant_bits();
        let Words { digits, step_cost } = self.words(growth);
        let first_stretch = (size + 1.0) * step_cost * digits as f64;
        let mut cost = first_stretch + self.doublings as f64 * size.powi(3) * product_cost(digits);
        if cost > TOO_SLOW && self.doublings < STRIDED.end {
            cost = f64::INFINITY;
        }
        Way {
            stepping: Stepping { digits, squarings: self.doublings, ..Stepping::default() },
            cost,
        }
    }
}
