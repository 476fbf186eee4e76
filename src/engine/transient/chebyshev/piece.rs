//! One run of the recurrence, with its proved error; see "One piece" in proofs/chebyshev.md.

use std::ops::RangeInclusive;

use rayon::prelude::*;

use super::walk::{Walk, Weights};
use crate::basics::budget::Stop;
use crate::basics::memory;
use crate::engine::interval::Interval;
use crate::engine::scalar::{Approx, Scalar, Upper, magnitude};
use crate::engine::transient::kernel::{Kernel, PAD, Padded, Recurrence, Stepping};
use crate::engine::transient::uniformization::Uniformized;

/// Up to this many watched nodes are followed through the steps of a stride.
const FEW_NODES: usize = 64;
/// The fewest steps between two looks at the size of the iterates. The bound needs 2.
const SHORTEST_BLOCK: u64 = 8;
/// The entries that a thread adds to a sum at a time.
const CHUNK: usize = 1 << 14;

/// The equation `u' = (P - I) u + source` of a phase, with time counted in steps.
pub struct Equation<'a, S: Stepping> {
    pub matrix: &'a Uniformized<'a, S>,
    source: Option<Padded<S>>,
    /// Bounds the entries of the source.
    source_size: Upper,
}

impl<'a, S: Stepping> Equation<'a, S> {
    pub fn new(matrix: &'a Uniformized<'a, S>, source: Option<&[S]>) -> Result<Self, Stop> {
        let bits = matrix.context.bits;
        let source_size = Upper::of(&magnitude(source.unwrap_or(&[]), bits)?);
        Ok(Equation { matrix, source: source.map(|source| Padded::new(source, bits)), source_size })
    }

    /// Bounds the residual of a step whose three iterates have no entry above `size`.
    pub fn residual(&self, size: &Upper) -> Upper {
        /// The product with `1 + m`, that with `m`, and their difference.
        const MOMENTUM: u64 = 3;
        /// The row of the product, and the step with the momentum.
        const UNDERFLOWS: u64 = 2;
        let unit = S::unit(self.matrix.context.bits);
        let relative = compounded(&(unit * MOMENTUM + &self.matrix.step_error));
        let underflow = S::tiny() * UNDERFLOWS * &(size.clone() + &Upper::power_of_two(0));
        relative * &(size.clone() + &self.source_size) + &underflow
    }

    /// About how large the solution from `start` can get in so much time, as its derivative never
    /// grows. For guesses only.
    pub fn ceiling(&self, start: &[S], time: &Upper) -> Result<Upper, Stop> {
        let bits = self.matrix.context.bits;
        let current = Padded::new(start, bits);
        let mut next = Padded::new(start, bits);
        self.matrix.kernel.step(&current, &mut next, self.source.as_deref());
        let mut rise = S::zero(bits);
        for (after, before) in next.iter().zip(current.iter()) {
            let own = after.minus(before);
            if own > rise {
                rise = own;
            }
        }
        let size = Upper::of(&magnitude(start, bits)?);
        Ok(if self.source.is_some() { Upper::of(&rise) * time + &size } else { size })
    }
}

/// The relative error `exp(r) - 1` of roundings whose units add up to `r`.
fn compounded(units: &Upper) -> Upper {
    Upper::of(&Interval::of(64, units.float()).exp_m1().high)
}

/// A time at which the solution is wanted, counted from the start of a piece.
pub struct Moment<'a> {
    /// At least 1.
    pub time: Interval,
    /// The nodes whose values are wanted; all if absent.
    pub watch: Option<&'a [u32]>,
}

/// The weighted sum of the iterates for one moment.
struct Sum<'a, S> {
    walk: Walk,
    watch: Option<&'a [u32]>,
    /// The levels that get a weight.
    window: RangeInclusive<u64>,
    /// Computed when the iterates reach the window, and dropped when the sum is closed.
    weights: Option<Weights<S>>,
    /// Its error so far is that of the steps; `close` adds the rest.
    result: Approx<S>,
    is_closed: bool,
}

impl<S: Scalar> Sum<'_, S> {
    fn few_watched(&self) -> Option<&[u32]> {
        self.watch.filter(|nodes| nodes.len() <= FEW_NODES)
    }

    /// Adds the iterate of a level. `places` says where in `entries` the watched nodes are, unless
    /// they are the first.
    fn add(&mut self, level: u64, entries: &[S], places: Option<&[u32]>, bits: u32) {
        if !self.window.contains(&level) {
            return;
        }
        let weights = self.weights.get_or_insert_with(|| self.walk.weights(&self.window, bits));
        let weight = &weights.values[(level - self.window.start()) as usize];
        let sums = &mut self.result.values;
        let add = |(sums, entries): (&mut [S], &[S])| {
            for (sum, entry) in sums.iter_mut().zip(entries) {
                sum.add_product(weight, entry);
            }
        };
        match places {
            Some(places) => {
                for (sum, place) in sums.iter_mut().zip(places) {
                    sum.add_product(weight, &entries[*place as usize]);
                }
            }
            None if sums.len() <= 2 * CHUNK => add((sums, entries)),
            None => sums.par_chunks_mut(CHUNK).zip(entries.par_chunks(CHUNK)).for_each(add),
        }
    }

    /// Bounds what the errors of the weights and the rounding of the sum cost, when the iterates up
    /// to `level` have no entry above `size`.
    fn weighting_error(&mut self, level: u64, size: &Upper, bits: u32) -> Upper {
        /// The weight and its product with an entry, beside one sum for each term.
        const WEIGHTING: u64 = 2;
        let one = Upper::power_of_two(0);
        let weights = self.weights.take().unwrap_or_else(|| self.walk.weights(&self.window, bits));
        let misplaced = weights.error * (level + 1);
        let terms = (level + 1).min(weights.values.len() as u64);
        let rounding = compounded(&(S::unit(bits) * (terms + WEIGHTING)));
        let underflow = S::tiny() * terms * &(size.clone() + &one);
        (rounding * &(one + &misplaced) + &misplaced) * size + &underflow
    }
}

/// The recurrence with one momentum, and the sums that it feeds.
pub struct Piece<'a, S: Stepping> {
    equation: &'a Equation<'a, S>,
    momentum: f64,
    /// The iterate of `level`, and the one before.
    vectors: [Padded<S>; 2],
    pub level: u64,
    /// Bounds the entries of the iterates of the last block.
    pub size: Upper,
    /// Bounds those of all iterates so far.
    pub peak: Upper,
    sums: Vec<Sum<'a, S>>,
}

impl<'a, S: Stepping> Piece<'a, S> {
    /// The weights of each moment leave out tails of about `exp(log_tail)`.
    pub fn new(
        equation: &'a Equation<'a, S>,
        start: &[S],
        momentum: f64,
        moments: &[Moment<'a>],
        log_tail: f64,
    ) -> Result<Self, Stop> {
        let context = equation.matrix.context;
        let bits = context.bits;
        let mut sums = Vec::new();
        for Moment { time, watch } in moments {
            let walk = Walk::new(momentum, time.clone());
            let window = walk.sketch().window(log_tail);
            let nodes = watch.map_or(start.len(), <[_]>::len);
            let levels = (window.end() - window.start()) as usize;
            let bytes = nodes * context.scalar_bytes::<S>() + levels * (128 + bits as usize / 4);
            memory::require(bytes, "sum the Chebyshev series")?;
            let result = Approx::exact(vec![S::zero(bits); nodes]);
            let mut sum =
                Sum { walk, watch: *watch, window, weights: None, result, is_closed: false };
            sum.add(0, start, *watch, bits);
            sums.push(sum);
        }
        let size = Upper::of(&magnitude(start, bits)?);
        let vectors = [Padded::new(start, bits), Padded::new(start, bits)];
        Ok(Piece { equation, momentum, vectors, level: 0, peak: size.clone(), size, sums })
    }

    fn open(&self) -> impl Iterator<Item = &Sum<'a, S>> {
        self.sums.iter().filter(|sum| !sum.is_closed)
    }

    /// Bounds the residuals from the current level on, were all later iterates 0.
    fn residual_of_stopping(&self) -> Upper {
        /// The current iterate, and the one before.
        const ITERATES: u64 = 2;
        self.size.clone() * ITERATES + &self.equation.source_size
    }

    /// About the level at which a sum can stop with a defect of at most `defect`.
    fn end_of(&self, sum: &Sum<S>, defect: &Upper) -> u64 {
        sum.walk.sketch().highest(defect.ln() - self.residual_of_stopping().ln())
    }

    /// Closes the sums that can stop here with a defect of about `defect` at most. Returns the
    /// level that the others need, if there are any.
    pub fn close_finished(&mut self, defect: &Upper) -> Option<u64> {
        let mut needed = None;
        for index in 0..self.sums.len() {
            if self.sums[index].is_closed {
                continue;
            }
            let end = self.end_of(&self.sums[index], defect);
            if end <= self.level {
                self.close(index);
            } else {
                needed = needed.max(Some(end));
            }
        }
        needed
    }

    fn close(&mut self, index: usize) {
        let bits = self.equation.matrix.context.bits;
        let residual = self.residual_of_stopping();
        let sum = &mut self.sums[index];
        let truncation = residual * &sum.walk.time() * &sum.walk.reaching(self.level);
        let weighting = sum.weighting_error(self.level, &self.peak, bits);
        sum.result.absolute = truncation + &weighting + &sum.result.absolute;
        sum.is_closed = true;
    }

    /// Takes a block of steps towards the level `end`, and charges their residuals to the open
    /// sums. False if the iterates have left the range of the arithmetic.
    pub fn advance(&mut self, end: u64) -> bool {
        let first = self.level;
        let longest = (first / 8).min(self.equation.matrix.longest_stride());
        let steps = longest.min(end.saturating_sub(first)).max(SHORTEST_BLOCK);
        let mut size = Upper::zero();
        while self.level < first + steps {
            let own = self.stride(first + steps);
            if !own.is_tame() {
                return false;
            }
            size = size.max(&Upper::of(&own));
        }
        // The first steps of the block also read the last two iterates of the block before.
        let residual = self.equation.residual(&size.clone().max(&self.size));
        for sum in self.sums.iter_mut().filter(|sum| !sum.is_closed) {
            let time = sum.walk.sojourn(first) * steps;
            sum.result.absolute = time * &residual + &sum.result.absolute;
        }
        self.peak = self.peak.clone().max(&size);
        self.size = size;
        true
    }

    /// Takes as many steps towards `end` as can pass with no look at a whole iterate. Returns a
    /// bound on the entries of the new iterates.
    fn stride(&mut self, end: u64) -> S {
        let Equation { matrix, source, .. } = self.equation;
        let bits = matrix.context.bits;
        let few = self.open().find_map(Sum::few_watched).unwrap_or(&[]).to_vec();
        let others = self.open().filter(|sum| sum.few_watched() != Some(&few));
        let first_weighted = others.map(|sum| *sum.window.start()).min().unwrap_or(end);
        let next = first_weighted.clamp(self.level + 1, end);
        let recurrence = Recurrence { source: source.as_deref(), momentum: Some(self.momentum) };
        let steps = (next - self.level) as usize;
        let stride = matrix.kernel.recur(&mut self.vectors, recurrence, steps, &few);
        for sum in self.sums.iter_mut().filter(|sum| !sum.is_closed) {
            if sum.few_watched() == Some(&few) {
                let iterates = stride.trail.chunks(few.len().max(1));
                for (entries, level) in iterates.zip(self.level + 1..) {
                    sum.add(level, entries, None, bits);
                }
            } else {
                sum.add(next, &self.vectors[0][PAD..], sum.watch, bits);
            }
        }
        self.level = next;
        stride.magnitude
    }

    /// Whether some sum has gathered an error above `defect` for each unit of its time, or would
    /// lose that much to rounding when it is closed.
    pub fn exceeds(&self, defect: &Upper) -> bool {
        let unit = S::unit(self.equation.matrix.context.bits);
        self.sums.iter().any(|sum| {
            let terms = self.level.min(sum.window.end() - sum.window.start());
            let rounding = unit.clone() * terms * &self.peak;
            let coming = if sum.is_closed { Upper::zero() } else { rounding };
            // However short the time, it is charged once for each step of the first blocks.
            let time = sum.walk.time() + &(Upper::power_of_two(0) * SHORTEST_BLOCK.pow(2));
            coming + &sum.result.absolute > time * defect
        })
    }

    /// Encloses the solution at each moment, however early the recurrence is stopped. The start and
    /// the source must not be negative: then the solution is not, and a negative sum can become 0.
    pub fn finish(mut self) -> Vec<Approx<S>> {
        let zero = S::zero(self.equation.matrix.context.bits);
        for index in 0..self.sums.len() {
            if !self.sums[index].is_closed {
                self.close(index);
            }
            for value in self.sums[index].result.values.iter_mut().filter(|value| **value < zero) {
                value.clone_from(&zero);
            }
        }
        self.sums.into_iter().map(|sum| sum.result).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::scalar::Spiteful;

    /// The weights add up to 1, so exact iterates that are all alike have their value as their sum.
    #[test]
    fn the_rounding_and_the_underflow_of_a_weighted_sum_are_accounted_for() {
        Spiteful::each(|spite| {
            for value in [1.0, 2f64.powi(-46)] {
                let walk = Walk::new(0.5, Interval::of(200, 100));
                let window = walk.sketch().window(-200.0);
                let last = *window.end();
                let result = Approx::exact(vec![Spiteful::zero(0)]);
                let mut sum =
                    Sum { walk, watch: None, window, weights: None, result, is_closed: false };
                for level in 0..=last {
                    sum.add(level, &[Spiteful::from_f64(value, 0)], None, Spiteful::BITS);
                }
                let error = sum.result.values[0].to_float() - value;
                let bound = sum.weighting_error(last, &Upper::of(&value), Spiteful::BITS);
                assert!(error.abs() <= *bound.float(), "{spite:?}");
            }
        });
    }
}
