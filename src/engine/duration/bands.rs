//! One sum with a time bound: Sericola's recurrence, with an absorbing edge for invariants.
//!
//! With `t` time and `x` slack left, the rays `x = r t` for the drifts `r` cut the plane into bands. In each, the value
//! is a Poisson mixture of Bernstein polynomials, whose coefficients are convex combinations of earlier ones.

use num_traits::Signed;
use rayon::prelude::*;

use super::uniform::{Matrix, Uniform, fraction, poisson_weights};
use super::{Effort, Values, up_to};
use crate::basics::budget::Stop;
use crate::basics::memory;
use crate::basics::number::Rational;
use crate::engine::scalar::{Approx, Scalar};
use crate::engine::transient::poisson;
use crate::front::logic::duration::{Problem, Test};

/// The limit on work is meant for the exponential methods; this one is polynomial, and may take so many times more.
const LENIENCY: f64 = 200.0;

/// The coefficients of a row for `n` events are the value with no limit, and then `n + 1` for each band in turn.
pub struct Recurrence<'a, S> {
    rows: &'a Matrix<S>,
    payoffs: &'a [S],
    test: Test,
    bands: usize,
    /// For each row, the index of its drift among all drifts.
    kinds: Vec<usize>,
    /// For each drift: the number of bands below it, and for each band the weights of the step and of the neighbour.
    weights: Vec<(usize, Vec<[S; 2]>)>,
    zero: S,
}

/// The distinct drifts, in order.
pub fn distinct(drifts: &[Rational]) -> Vec<Rational> {
    std::collections::BTreeSet::from_iter(drifts).into_iter().cloned().collect()
}

impl<'a, S: Scalar> Recurrence<'a, S> {
    /// Up to `last` events. `rays` must have each drift, or for an invariant, each that is not negative.
    pub fn new(
        (rows, payoffs): (&'a Matrix<S>, &'a [S]),
        (drifts, rays): (&[Rational], &[Rational]),
        test: Test,
        last: u64,
        effort: &Effort,
    ) -> Result<Self, Stop> {
        let (distinct, bands, entries) =
            (distinct(drifts), rays.len() - 1, rows.iter().map(Vec::len).sum::<usize>());
        let cells = (last as f64 + 1.0) * bands as f64;
        effort.admit(cells * last as f64 / 2.0 * (entries + 2 * rows.len()) as f64 / LENIENCY)?;
        let scalars = 2.0 * (cells * rows.len() as f64 + (distinct.len() * bands) as f64);
        memory::require(
            (scalars * (size_of::<S>() + effort.bits() as usize / 4) as f64) as usize,
            "follow the duration",
        )?;
        let kinds =
            drifts.iter().map(|drift| distinct.partition_point(|other| other < drift)).collect();
        let weights = distinct.iter().map(|drift| weights(drift, rays, effort)).collect();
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
        let [mut previous, mut current] =
            [(); 2].map(|()| Vec::with_capacity(size * (1 + self.bands * (last + 1))));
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

    /// The coefficients of one row and band among all those for `n` events. Above the last ray, the value with no limit.
    pub fn band<'c>(&self, all: &'c [S], n: usize, row: usize, band: usize) -> &'c [S] {
        let own = &all[row * (1 + self.bands * (n + 1))..];
        if band == self.bands { &own[..1] } else { &own[1 + band * (n + 1)..][..=n] }
    }

    /// Gives their rounding errors to means of the coefficients up to `last` events, formed with at most 8 roundings
    /// for each event. For each event, a value passes through one row's sum and at most every coefficient of that row.
    pub fn rounded(&self, values: Vec<S>, last: u64, effort: &Effort) -> Result<Approx<S>, Stop> {
        let degree = self.rows.iter().map(Vec::len).max().unwrap_or(0) as u64;
        let roundings = (last + 1) * (degree + 12 + 3 * self.bands as u64 * (last / 2 + 2));
        let underflow = S::tiny() * roundings * (last + 2) * (2 * self.rows.len() as u64);
        Approx::exact(values).after(&(S::unit(effort.bits()) * roundings), &underflow)
    }

    /// Writes the coefficients of `row` for `n` events. `previous` has those of all rows for one event fewer.
    fn fill(&self, row: usize, n: usize, previous: &[S], stepped: &mut Vec<S>, own: &mut [S]) {
        let width = 1 + self.bands * n;
        stepped.clear();
        stepped.resize(width, self.zero.clone());
        if n == 0 {
            stepped[0] = self.payoffs[row].clone();
        } else {
            for (target, share) in &self.rows[row] {
                let theirs = &previous[target * width..][..width];
                stepped
                    .iter_mut()
                    .zip(theirs)
                    .for_each(|(sum, value)| sum.add_product(share, value));
            }
        }
        own[0] = stepped[0].clone();
        let (mut rising, mut falling) = (self.zero.clone(), stepped[0].clone());
        if self.test == Test::NotAlways {
            std::mem::swap(&mut rising, &mut falling);
        }
        let (below, weights) = &self.weights[self.kinds[row]];
        let sweep = |band: usize, carried: &mut S, pair: (&mut S, &S)| {
            let mut next = weights[band][0].times(pair.1);
            next.add_product(&weights[band][1], carried);
            *pair.0 = std::mem::replace(carried, next);
        };
        for band in 0..*below {
            let (own, stepped) =
                (&mut own[1 + band * (n + 1)..][..=n], &stepped[1 + band * n..][..n]);
            own.iter_mut().zip(stepped).for_each(|pair| sweep(band, &mut rising, pair));
            own[n] = rising.clone();
        }
        for band in (*below..self.bands).rev() {
            let (own, stepped) =
                (&mut own[1 + band * (n + 1)..][..=n], &stepped[1 + band * n..][..n]);
            own[1..].iter_mut().zip(stepped).rev().for_each(|pair| sweep(band, &mut falling, pair));
            own[0] = falling.clone();
        }
    }
}

/// The weights for one drift in the bands between `rays`.
fn weights<S: Scalar>(
    drift: &Rational,
    rays: &[Rational],
    effort: &Effort,
) -> (usize, Vec<[S; 2]>) {
    let pair = |ends: &[Rational]| {
        let (near, far) =
            if *drift >= ends[1] { (&ends[1], &ends[0]) } else { (&ends[0], &ends[1]) };
        [(near - far) / (drift - far), (drift - near) / (drift - far)]
            .map(|weight| fraction(&weight, effort))
    };
    (rays[1..].partition_point(|ray| ray <= drift), rays.windows(2).map(pair).collect())
}

pub fn enclose<S: Scalar>(problem: &Problem, effort: &Effort) -> Result<Values, Stop> {
    let (uniform, bits) = (Uniform::<S>::new(problem, effort)?, effort.bits());
    let (time, limit) = (&problem.course.durations[0], &problem.limits[0]);
    let (drifts, slope) = (uniform.drifts(problem, 0), &limit.bound / time);
    let mut rays = distinct(&drifts);
    rays.retain(|ray| problem.test == Test::Finally || !ray.is_negative());
    // The value is continuous in the bound from the right if the limit is weak, and from the left if it is strict.
    let count = |rays: &[Rational]| {
        rays.partition_point(|ray| if limit.strict { *ray < slope } else { *ray <= slope })
    };
    let one = Rational::from_integer(1.into());
    if count(&rays) == 0 {
        rays.insert(0, &slope - &one);
    } else if count(&rays) == rays.len() {
        rays.push(&slope + &one);
    }
    let (band, mean) = (count(&rays) - 1, uniform.events(time));
    let last = poisson::window(&mean, effort.log_tail()).1;
    let recurrence = Recurrence::new(
        (&uniform.rows, &uniform.payoffs),
        (&drifts, &rays),
        problem.test,
        last,
        effort,
    )?;

    // A Poisson weight times a Bernstein polynomial is a product of two Poisson weights.
    let share = (&slope - &rays[band]) / (&rays[band + 1] - &rays[band]);
    let part = |share: &Rational| {
        poisson_weights::<S>(&uniform.events(&(share * time)), last as usize, effort)
    };
    let (upper, lower) = (part(&share)?, part(&(one - &share))?);
    let starts: Vec<Option<usize>> =
        problem.course.starts.iter().map(|start| uniform.row(*start)).collect();
    let mut values = vec![S::zero(bits); starts.len()];
    recurrence.run(last as usize, effort, |n, all| {
        let mixture: Vec<S> = (0..=n).map(|k| upper[k].times(&lower[n - k])).collect();
        for (value, row) in
            values.iter_mut().zip(&starts).filter_map(|(value, row)| Some((value, (*row)?)))
        {
            let mut term = S::zero(bits);
            mixture
                .iter()
                .zip(recurrence.band(all, n, row, band))
                .for_each(|(a, b)| term.add_product(a, b));
            *value = value.plus(&term);
        }
        Ok(())
    })?;
    let result = recurrence.rounded(values, last, effort)?;
    let missing = up_to((poisson::from(&mean, last + 1) + &uniform.payoff_error).float());
    Ok((0..starts.len()).map(|start| &result.interval(start) + &missing).collect())
}
