//! One sum with a time bound: Sericola's recurrence, with an absorbing edge for invariants.
//!
//! With `t` time and `x` slack left, the rays `x = r t` for the drifts `r` cut the plane into
//! bands. In each, the value is a Poisson mixture of Bernstein polynomials, whose coefficients are
//! convex combinations of earlier ones.

use num_traits::{One, Signed};
use rayon::prelude::*;

use super::uniform::{Matrix, Uniform, fraction, poisson_weights};
use super::{Effort, Values, up_to};
use crate::basics::budget::Stop;
use crate::basics::memory;
use crate::basics::number::Rational;
use crate::engine::scalar::{Approx, Scalar};
use crate::engine::transient::poisson;
use crate::front::logic::duration::{Limit, Problem, Test};

/// The limit on work is meant for the exponential methods; this one is polynomial, and may take so
/// many times more.
const LENIENCY: f64 = 200.0;

// Roundings on the longest chain of operations; see "Sericola's recurrence" in proofs/durations.md.
/// In a row's sum, apart from its additions: the probability of a move, and the product with it.
const ROW_SUM: u64 = 2;
/// In a step of the recurrence: a weight, the product with it, and an addition.
const PER_COEFFICIENT: u64 = 3;
/// For each event, in the mean that the caller forms of the coefficients.
const MEAN: u64 = 8;
/// For each event, to spare. The rounding of the payoffs takes one of them, once.
const SPARE: u64 = 2;

/// The weights of the recurrence in the rows of one drift.
struct Weights<S> {
    /// The number of bands that lie below the drift.
    bands_below: usize,
    /// For each band, the weights of the event and of the neighbouring coefficient.
    shares: Vec<[S; 2]>,
}

/// The coefficients of a row for `n` events are the value with no limit, and then `n + 1` for each
/// band in turn.
pub struct Recurrence<'a, S> {
    rows: &'a Matrix<S>,
    payoffs: &'a [S],
    test: Test,
    bands: usize,
    /// For each row, the index of its drift among all drifts.
    kinds: Vec<usize>,
    /// For each drift.
    weights: Vec<Weights<S>>,
    zero: S,
}

/// The distinct drifts, in order.
pub fn distinct(drifts: &[Rational]) -> Vec<Rational> {
    std::collections::BTreeSet::from_iter(drifts).into_iter().cloned().collect()
}

impl<'a, S: Scalar> Recurrence<'a, S> {
    /// Up to `last` events. `rays` must have each drift, or for an invariant, each that is not
    /// negative.
    pub fn new(
        rows: &'a Matrix<S>,
        payoffs: &'a [S],
        drifts: &[Rational],
        rays: &[Rational],
        test: Test,
        last: u64,
        effort: &Effort,
    ) -> Result<Self, Stop> {
        let distinct = distinct(drifts);
        let bands = rays.len() - 1;
        let entries: usize = rows.iter().map(Vec::len).sum();
        let cells = (last as f64 + 1.0) * bands as f64;
        effort.admit(cells * last as f64 / 2.0 * (entries + 2 * rows.len()) as f64 / LENIENCY)?;
        let scalars = 2.0 * (cells * rows.len() as f64 + (distinct.len() * bands) as f64);
        memory::require((scalars * effort.bytes::<S>() as f64) as usize, "follow the duration")?;
        let kinds =
            drifts.iter().map(|drift| distinct.partition_point(|other| other < drift)).collect();
        let weights = distinct.iter().map(|drift| Weights::new(drift, rays, effort)).collect();
        Ok(Recurrence { rows, payoffs, test, bands, kinds, weights, zero: S::zero(effort.bits()) })
    }

    /// Shows `visit` the coefficients of all rows for each number of events up to `last`.
    pub fn run(
        &self,
        last: usize,
        effort: &Effort,
        mut visit: impl FnMut(usize, &[S]) -> Result<(), Stop>,
    ) -> Result<(), Stop> {
        let size = self.rows.len();
        let capacity = size * (1 + self.bands * (last + 1));
        let mut previous = Vec::with_capacity(capacity);
        let mut current = Vec::with_capacity(capacity);
        for n in 0..=last {
            effort
                .budget
                .report("following the duration", Some((n as f64 / last as f64).powi(2)))?;
            let width = 1 + self.bands * (n + 1);
            current.resize(size * width, self.zero.clone());
            (current.par_chunks_mut(width).enumerate().with_min_len(1 + 20_000 / width))
                .for_each_init(Vec::new, |stepped, (row, own)| {
                    self.fill(row, n, &previous, stepped, own)
                });
            visit(n, &current)?;
            std::mem::swap(&mut previous, &mut current);
        }
        Ok(())
    }

    /// The coefficients of one row and band among all those for `n` events. Above the last ray, the
    /// value with no limit.
    pub fn band<'c>(&self, all: &'c [S], n: usize, row: usize, band: usize) -> &'c [S] {
        let own = &all[row * (1 + self.bands * (n + 1))..];
        if band == self.bands { &own[..1] } else { &own[1 + band * (n + 1)..][..=n] }
    }

    /// Gives their rounding errors to means of the coefficients up to `last` events, formed with at
    /// most [`MEAN`] roundings for each event. No number is negative, so relative errors only add.
    pub fn rounded(&self, values: Vec<S>, last: u64, effort: &Effort) -> Result<Approx<S>, Stop> {
        let additions = self.rows.iter().map(Vec::len).max().unwrap_or(0) as u64;
        // Event `n` takes `n` steps in each band. This bounds their mean over the events.
        let steps = self.bands as u64 * (last / 2 + 2);
        let per_event = additions + ROW_SUM + MEAN + SPARE + PER_COEFFICIENT * steps;
        let roundings = (last + 1) * per_event;
        // The underflows of that many chains can meet in one value: one for each term of a
        // polynomial, and with the matrix transposed, for each row. Later roundings at most double
        // them.
        let chains = (last + 2) * self.rows.len() as u64;
        let underflow = S::tiny() * roundings * chains * 2;
        Approx::exact(values).after(&(S::unit(effort.bits()) * roundings), &underflow)
    }

    /// Sets `stepped` to the mean, over the moves of `row`, of the coefficients for `n - 1` events.
    fn step(&self, row: usize, n: usize, previous: &[S], stepped: &mut Vec<S>) {
        let width = 1 + self.bands * n;
        stepped.clear();
        stepped.resize(width, self.zero.clone());
        if n == 0 {
            stepped[0] = self.payoffs[row].clone();
            return;
        }
        for (target, share) in &self.rows[row] {
            for (sum, value) in stepped.iter_mut().zip(&previous[target * width..][..width]) {
                sum.add_product(share, value);
            }
        }
    }

    /// Writes the coefficients of `row` for `n` events. `previous` has those of all rows for one
    /// event fewer, and `stepped` is room to work in.
    fn fill(&self, row: usize, n: usize, previous: &[S], stepped: &mut Vec<S>, own: &mut [S]) {
        self.step(row, n, previous, stepped);
        own[0] = stepped[0].clone();
        // The value is continuous but at the row's own ray, so sweep towards it from each side.
        let mut from_below = self.zero.clone();
        let mut from_above = stepped[0].clone();
        if self.test == Test::NotAlways {
            std::mem::swap(&mut from_below, &mut from_above);
        }
        let Weights { bands_below, shares } = &self.weights[self.kinds[row]];
        let advance = |band: usize, carried: &mut S, stepped: &S| {
            let [event, neighbour] = &shares[band];
            let mut next = event.times(stepped);
            next.add_product(neighbour, carried);
            std::mem::replace(carried, next)
        };
        for band in 0..*bands_below {
            let own = &mut own[1 + band * (n + 1)..][..=n];
            for (own, stepped) in own.iter_mut().zip(&stepped[1 + band * n..][..n]) {
                *own = advance(band, &mut from_below, stepped);
            }
            own[n] = from_below.clone();
        }
        for band in (*bands_below..self.bands).rev() {
            let own = &mut own[1 + band * (n + 1)..][..=n];
            for (own, stepped) in own[1..].iter_mut().zip(&stepped[1 + band * n..][..n]).rev() {
                *own = advance(band, &mut from_above, stepped);
            }
            own[0] = from_above.clone();
        }
    }
}

impl<S: Scalar> Weights<S> {
    fn new(drift: &Rational, rays: &[Rational], effort: &Effort) -> Weights<S> {
        let shares = |[low, high]: &[Rational; 2]| {
            let near = if drift >= high { high } else { low };
            let far = if drift >= high { low } else { high };
            [(near - far) / (drift - far), (drift - near) / (drift - far)]
                .map(|weight| fraction(&weight, effort))
        };
        Weights {
            bands_below: rays[1..].partition_point(|ray| ray <= drift),
            shares: rays.array_windows().map(shares).collect(),
        }
    }
}

/// The band that holds the `slope` of the limit. If that lies beyond all `rays`, one more is added.
fn band_of(slope: &Rational, limit: &Limit, rays: &mut Vec<Rational>) -> usize {
    // The value is continuous from the right in a weak bound, and from the left in a strict one.
    let below = rays.partition_point(|ray| if limit.strict { ray < slope } else { ray <= slope });
    if below == 0 {
        rays.insert(0, slope - Rational::one());
    } else if below == rays.len() {
        rays.push(slope + Rational::one());
    }
    below.saturating_sub(1)
}

/// Encloses the value of each start. All terms of the series are probabilities, so cutting it costs
/// no more than the Poisson tail.
pub fn enclose<S: Scalar>(problem: &Problem, effort: &Effort) -> Result<Values, Stop> {
    let uniform = Uniform::<S>::new(problem, effort)?;
    let time = &problem.product.durations[0];
    let drifts = uniform.drifts(problem, 0);
    let slope = &problem.limits[0].bound / time;
    let mut rays = distinct(&drifts);
    rays.retain(|ray| problem.test == Test::Finally || !ray.is_negative());
    let band = band_of(&slope, &problem.limits[0], &mut rays);
    let mean = uniform.events(time);
    let last = poisson::window(&mean, effort.log_tail()).1;
    let Uniform { rows, payoffs, .. } = &uniform;
    let recurrence = Recurrence::new(rows, payoffs, &drifts, &rays, problem.test, last, effort)?;

    // A Poisson weight times a Bernstein polynomial is a product of two Poisson weights.
    let share = (&slope - &rays[band]) / (&rays[band + 1] - &rays[band]);
    let weights = |share: &Rational| {
        poisson_weights::<S>(&uniform.events(&(share * time)), last as usize, effort)
    };
    let upper = weights(&share)?;
    let lower = weights(&(Rational::one() - &share))?;
    let zero = S::zero(effort.bits());
    let mut values = vec![zero.clone(); problem.starts().len()];
    recurrence.run(last as usize, effort, |n, all| {
        let mixture: Vec<S> = (0..=n).map(|k| upper[k].times(&lower[n - k])).collect();
        for (value, start) in values.iter_mut().zip(problem.starts()) {
            let Some(row) = uniform.row(*start) else { continue };
            let mut term = zero.clone();
            for (weight, coefficient) in mixture.iter().zip(recurrence.band(all, n, row, band)) {
                term.add_product(weight, coefficient);
            }
            *value = value.plus(&term);
        }
        Ok(())
    })?;
    let result = recurrence.rounded(values, last, effort)?;
    let missing = up_to((poisson::from(&mean, last + 1) + &uniform.payoff_error).float());
    Ok((0..result.values.len()).map(|start| &result.interval(start) + &missing).collect())
}
