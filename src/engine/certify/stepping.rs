//! The ways for the verifier to get through a timed phase, and what they cost. A cost is a rough
//! number of nanoseconds, and only steers a choice.

use std::f64::consts::LN_2;
use std::ops::Range;

use malachite::Natural;
use malachite::base::num::logic::traits::SignificantBits;

use crate::basics::graph::Graph;
use crate::engine::transient::{Method, Outline};
use crate::verifier::enclose::chebyshev::{MOMENTUM_BITS, OFFSET_PLACES};
use crate::verifier::enclose::step::{MOST_STEPS, step_loss};
use crate::verifier::enclose::strides::STRIDES_BITS;
use crate::verifier::enclose::word::{ONE_WORD, TWO_WORDS};
use crate::verifier::format::{Chebyshev, Piece, Stepping};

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
/// A rule that rests on a guess has to be run to know its outcome, so it is worth its while only
/// from this cost of uniformization on.
const WORTH_A_GUESS: f64 = 2e8;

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

    /// The way that follows the engine's method, or else implicit steps, unless uniformization is
    /// about as cheap.
    pub fn guessed(&self, method: Option<&Method>) -> Way {
        let sure = self.cheapest();
        let guessed = match method {
            Some(Method::Chebyshev(outline)) if self.mean < MOST_STEPS as f64 => {
                self.chebyshev(outline)
            }
            _ => self.implicit(),
        };
        // Implicit steps make a large certificate, and may fail where the engine did without them.
        let least_gain = if matches!(method, Some(Method::Uniformization)) { 8.0 } else { 2.0 };
        if sure.cost >= WORTH_A_GUESS && least_gain * guessed.cost < sure.cost {
            guessed
        } else {
            sure
        }
    }

    fn chebyshev(&self, outline: &Outline) -> Way {
        /// Asking for more digits than the engine did takes more steps, in which iterates may grow.
        const MARGIN: u64 = 12;
        /// The tolerance is charged for each piece, and on both sides.
        const SHARES: u64 = 5;
        let headroom = MARGIN + (2.0 * outline.log_growth / LN_2).ceil() as u64;
        let above = OFFSET_PLACES + headroom + 2;
        let Words { digits, step_cost } = self.words(self.doublings + above + SHARES);
        let in_units = |momentum: f64| (momentum * (1u64 << MOMENTUM_BITS) as f64) as u64;
        let pieces = outline.pieces.iter();
        let mut pieces: Vec<Piece> = pieces
            .map(|own| Piece { steps: own.steps, momentum: in_units(own.momentum) })
            .collect();
        // The verifier's steps are a little shorter than the engine's.
        let steps: u64 = pieces.iter().map(|piece| piece.steps).sum();
        if let Some(last) = pieces.last_mut() {
            last.steps += (self.mean as u64).saturating_sub(steps);
        }
        let log_tail = -LN_2 * (self.wanted + above + SHARES + self.doublings) as f64;
        let stepping = Stepping {
            digits,
            tolerance: Some(digits - self.wanted - above - SHARES),
            chebyshev: Some(Chebyshev { headroom, pieces }),
            ..Stepping::default()
        };
        Way { stepping, cost: 1.5 * step_cost * outline.levels(log_tail) as f64 }
    }

    fn implicit(&self) -> Way {
        /// The rounding of a rate is charged for each edge, coefficient and window.
        const GUARD_DIGITS: u64 = 24;
        let digits = self.wanted + self.doublings + GUARD_DIGITS;
        let windows = 1.0 + self.doublings as f64 / 3.0;
        let coefficients = 6.0 + self.wanted as f64 / 2.0;
        let vectors = 2.0 + self.wanted as f64 / 4.0;
        let products = vectors * self.graph.len() as f64 + 2.0 * self.graph.edges().len() as f64;
        Way {
            stepping: Stepping { digits, implicit: true, ..Stepping::default() },
            cost: windows * coefficients * products * product_cost(digits),
        }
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
