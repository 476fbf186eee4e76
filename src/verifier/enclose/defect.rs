//! The rule for stiff phases: a guess at the values as polynomials in time, and a bound on its
//! defect in the differential equation. See "The verifier's rule" in proofs/implicit.md.

use std::borrow::Cow;
use std::sync::atomic::{AtomicUsize, Ordering};

use malachite::base::num::arithmetic::traits::{AddMulAssign, SubMulAssign, UnsignedAbs};
use malachite::base::num::logic::traits::SignificantBits;
use malachite::{Integer, Natural, Rational};
use rayon::prelude::*;

use super::Enclosure;
use super::timed::{Ends, TimedPhase};
use crate::front::plan::Target;
use crate::verifier::format::{Stepping, Window};
use crate::verifier::number::{
    CONVERSION, FLOOR, admitted, all_below, integers, list, reserve, units,
};
use crate::verifier::rule::{Checked, Rule};

/// The nodes that one thread takes at a time.
const NODES_PER_TASK: usize = 512;

/// Gives a guess whenever the rule needs one. Any guess is sound.
pub trait Guesser: Sync {
    fn guess(&self, timed: &TimedPhase, ends: Ends) -> Checked<Cow<'_, [Window]>>;
}

/// The guesses of a certificate, in their order.
pub struct Written<'a> {
    guesses: &'a [Vec<Window>],
    used: AtomicUsize,
}

impl<'a> Written<'a> {
    pub fn new(guesses: &'a [Vec<Window>]) -> Written<'a> {
        Written { guesses, used: AtomicUsize::new(0) }
    }

    pub fn finish(self) -> Checked<()> {
        let is_used_up = self.used.into_inner() == self.guesses.len();
        Rule::Format.require(is_used_up, || "some evidence is left over")
    }
}

impl Guesser for Written<'_> {
    fn guess(&self, _: &TimedPhase, _: Ends) -> Checked<Cow<'_, [Window]>> {
        match self.guesses.get(self.used.fetch_add(1, Ordering::Relaxed)) {
            Some(windows) => Ok(Cow::Borrowed(windows)),
            None => Err(Rule::Defect.broken("a phase has no guess")),
        }
    }
}

/// **Defect.** No phase enlarges a difference between values. So a guess is off by no more than
/// the sum, over its windows, of its jump at the start and the integral of its defect.
pub fn enclose(
    timed: &TimedPhase,
    stepping: &Stepping,
    ends: Ends,
    wanted: &[u32],
) -> Checked<Enclosure> {
    let mut values: Vec<Integer> = ends.last.iter().map(Integer::from).collect();
    let mut error = units(0);
    let mut covered = Rational::from(0);
    for window in timed.grid.guesser.guess(timed, ends)?.iter() {
        let share = list::<Rational>(&window.share, 1)?.remove(0);
        Rule::Defect.require(share > 0, || "a window must have a positive length")?;
        // Exits and earnings are charged with the first coefficient.
        Rule::Defect.require(!window.weights.is_empty(), || "a window has no coefficient")?;
        let equation = Equation::new(timed, ends, &share, admitted(stepping.digits)?)?;
        error += equation.follow(window, &mut values)?;
        covered += share;
    }
    Rule::Defect.require(covered == 1, || "the windows do not add up to the phase")?;
    let low = |node: &u32| {
        Natural::try_from(&values[*node as usize] - Integer::from(&error)).unwrap_or_default()
    };
    Ok(Enclosure { lows: wanted.iter().map(low).collect(), width: &error + &error })
}

fn largest(values: impl Iterator<Item = Integer>) -> Natural {
    values.map(Integer::unsigned_abs).max().unwrap_or_default()
}

fn longest(vectors: &[Vec<Integer>]) -> u64 {
    vectors.iter().flatten().map(SignificantBits::significant_bits).max().unwrap_or(0)
}

/// The equation `dy/dx = Ay + b` of one window, with time scaled so that `x` runs from -1 to 1.
struct Equation<'a> {
    timed: &'a TimedPhase<'a>,
    ends: Ends<'a>,
    /// Rates count units of `2^-places`, and earnings that fraction of the unit of values. Each is
    /// less than [`CONVERSION`] short.
    places: u64,
    rates: Vec<Integer>,
    earnings: Vec<Natural>,
}

impl<'a> Equation<'a> {
    fn new(timed: &'a TimedPhase, ends: Ends<'a>, share: &Rational, places: u64) -> Checked<Self> {
        let half = (share << places) >> 1u8;
        let rates = all_below(&timed.over_duration(&timed.grid.plan.rates)?, &half)?;
        let earnings = timed.phase.earning.as_ref().map_or(&[][..], |earning| &earning.values);
        let earnings = all_below(&timed.over_duration(earnings)?, &(half << timed.grid.bits))?;
        let rates = rates.into_iter().map(Integer::from).collect();
        Ok(Equation { timed, ends, places, rates, earnings })
    }

    /// Moves `values` to the end of the window, and bounds the error that this adds.
    ///
    /// The guess is the sum of `y_k P_k(x)` with Legendre's polynomials, for which `P_k(1) = 1`,
    /// `P_k(-1) = (-1)^k` and `|P_k| <= 1`.
    fn follow(&self, window: &Window, values: &mut [Integer]) -> Checked<Natural> {
        /// The length of the range of `x`.
        const RANGE: u64 = 2;
        let size = values.len();
        let read = |texts: &[String], count| -> Checked<Vec<Vec<Integer>>> {
            texts.iter().map(|text| integers(text, count)).collect()
        };
        let basis = read(&window.basis, size)?;
        let weights = read(&window.weights, basis.len())?;
        reserve(size, admitted(longest(&basis) + longest(&weights))? + self.places)?;

        // The sums of the even and of the odd coefficients above `k`.
        let mut sums = [vec![Integer::from(0); size], vec![Integer::from(0); size]];
        let mut defect = units(0);
        for (k, weights) in weights.iter().enumerate().rev() {
            self.timed.grid.budget.check()?;
            let y = combination(&basis, weights, window.shift, size);
            defect += self.defect(k, &y, &sums[1 - k % 2]);
            for (sum, entry) in sums[k % 2].iter_mut().zip(y) {
                *sum += entry;
            }
        }
        let [even, odd] = sums;
        let jump = largest((0..size).map(|node| &even[node] - &odd[node] - &values[node]));
        for (value, (even, odd)) in values.iter_mut().zip(even.into_iter().zip(odd)) {
            *value = even + odd;
        }
        Ok(jump + ((defect * units(RANGE)) >> self.places) + units(FLOOR))
    }

    /// Bounds the coefficient of `P_k` in `dy/dx - Ay - b`, times `2^places`. That of `dy/dx` is
    /// `2k + 1` times `above`. Exits and earnings are constant, so they count for `k = 0` only.
    fn defect(&self, k: usize, y: &[Integer], above: &[Integer]) -> Natural {
        let phase = self.timed.phase;
        let factor = Integer::from(2 * k + 1) << self.places;
        let entry = |node: usize| {
            let mut sum = &above[node] * &factor;
            for edge in phase.graph.row(node as u32) {
                let rate = &self.rates[edge.rate as usize];
                match Target::unpack(edge.target) {
                    Target::Node(target) => sum.sub_mul_assign(rate, &y[target as usize]),
                    exit if k == 0 => sum -= rate * Integer::from(self.ends.exits.value(exit, &[])),
                    _ => {}
                }
                sum.add_mul_assign(rate, &y[node]);
            }
            if let Some(earning) = phase.earning.as_ref().filter(|_| k == 0) {
                sum -= Integer::from(&self.earnings[earning.indices[node] as usize]);
            }
            sum.unsigned_abs()
        };
        let nodes = (0..y.len()).into_par_iter().with_min_len(NODES_PER_TASK);
        let computed = nodes.map(entry).max().unwrap_or_default();

        let size = largest(y.iter().cloned());
        let difference = &size + &size + self.ends.exits.greatest();
        let from_rates = difference * Natural::from(phase.graph.degree());
        let from_earning = units(1);
        computed + (from_rates + from_earning) * units(CONVERSION)
    }
}

/// The coefficient that these weights stand for. Its rounding is part of the guess.
fn combination(
    basis: &[Vec<Integer>],
    weights: &[Integer],
    shift: u64,
    size: usize,
) -> Vec<Integer> {
    let entry = |node: usize| {
        let mut sum = Integer::from(0);
        for (vector, weight) in basis.iter().zip(weights) {
            sum.add_mul_assign(weight, &vector[node]);
        }
        sum >> shift
    };
    (0..size).into_par_iter().with_min_len(NODES_PER_TASK).map(entry).collect()
}
