//! A short step of the phase as a dense matrix, squared again and again: for few nodes and very
//! many steps.

use rayon::prelude::*;
use rug::Float;

use super::kernel::Stepping;
use super::request::Request;
use super::uniformization::Uniformized;
use crate::basics::budget::Stop;
use crate::basics::memory;
use crate::engine::interval::Interval;
use crate::engine::scalar::{Approx, Upper, magnitude};

/// The short step has a mean of at most `2^this`: long enough that its rounding is mostly not for
/// the tails.
const SHORT_EXPONENT: i32 = 5;

fn squarings(mean: &Upper) -> u32 {
    (mean.float().get_exp().unwrap_or(0) - SHORT_EXPONENT).max(0) as u32
}

/// About how many sparse steps take as long as squaring would.
pub fn cost_in_steps<S: Stepping>(matrix: &Uniformized<S>, mean: &Upper) -> u64 {
    /// What a step costs beside its entries, which is most of it on a tiny matrix.
    const OVERHEAD: f64 = 50.0;
    /// The steps of the series for one column of the short step, and its setting up.
    const SHORT_STEP: f64 = 400.0;
    let size = matrix.size as f64;
    let products = 2.0 * f64::from(squarings(mean)) * size.powi(3);
    (products / (matrix.entries as f64 + OVERHEAD) + SHORT_STEP * (size + 1.0)) as u64
}

/// Encloses the same as [`Uniformized::by_steps`], by `E(2h) = E(h) E(h)` and
/// `j(2h) = j(h) + E(h) j(h)`, where `E` is the exponential and `j` the integral of the inflow.
/// All terms are nonnegative.
pub fn evolve<S: Stepping>(
    matrix: &Uniformized<S>,
    request: &Request<S>,
    mean: &Interval,
) -> Result<Approx<S>, Stop> {
    let Uniformized { size, context, .. } = *matrix;
    memory::require(2 * size * size * context.scalar_bytes::<S>(), "square the matrix")?;
    let count = squarings(&Upper::of(&mean.high));
    let short = [Interval::new(mean.low.clone() >> count, mean.high.clone() >> count)];
    let negligible = &negligible_in_short_step(request, size, count);
    let short_step = |last: Option<&[S]>, inflow: Option<&[S]>| {
        let request = Request { last, inflow, watch: None, tolerated: negligible, negligible };
        let mut results = matrix.by_steps(&request, &short, &mut |_| false)?.unwrap_or_default();
        results.pop().ok_or(Stop::OutOfTime)?.finished()
    };
    let column = |column: usize| {
        let entry = |row| S::from_f64(f64::from(row == column), context.bits);
        short_step(Some(&Vec::from_iter((0..size).map(entry))), None)
    };
    let mut columns = (0..size).map(column).collect::<Result<Vec<_>, _>>()?;
    let mut integral = short_step(None, request.inflow)?;
    for round in 0..count {
        let power = Dense::new(&columns, context.bits);
        integral = power.times(&integral, Some(&integral))?;
        let square = |column| context.budget.check().and_then(|()| power.times(column, None));
        let in_parallel = columns.par_iter().with_min_len(100_000 / (size * size) + 1);
        columns = in_parallel.map(square).collect::<Result<_, _>>()?;
        context.budget.report("squaring", Some(f64::from(round) / f64::from(count)))?;
    }
    let result = match request.last {
        Some(last) => Dense::new(&columns, context.bits)
            .times(&Approx::exact(last.to_vec()), Some(&integral))?,
        None => integral,
    };
    Ok(Approx { values: request.watched(&result.values), ..result })
}

/// A guess: each squaring may multiply an absolute error by some multiple of the size, and the
/// inputs scale it.
fn negligible_in_short_step<S: Stepping>(request: &Request<S>, size: usize, count: u32) -> Upper {
    let inputs = request.last.into_iter().chain(request.inflow).flatten();
    let greatest = inputs.fold(Upper::power_of_two(0), |most, value| most.max(&Upper::of(value)));
    let growth = Interval::of(64, 4 * size + 4).powi(u64::from(count) + 1).high * greatest.float();
    request.negligible.over(&growth.min(&(Float::with_val(64, 1) << (1 << 28))))
}

/// A matrix with row sums of at most 1, and the greatest errors of its columns.
struct Dense<'a, S> {
    columns: &'a [Approx<S>],
    relative: Upper,
    absolute: Upper,
    bits: u32,
}

impl<'a, S: Stepping> Dense<'a, S> {
    fn new(columns: &'a [Approx<S>], bits: u32) -> Self {
        let greatest = |error: fn(&Approx<S>) -> &Upper| {
            columns.iter().map(error).fold(Upper::zero(), Upper::max)
        };
        Dense {
            columns,
            relative: greatest(|column| &column.relative),
            absolute: greatest(|column| &column.absolute),
            bits,
        }
    }

    /// Encloses the matrix times `vector`, plus `offset`.
    fn times(&self, vector: &Approx<S>, offset: Option<&Approx<S>>) -> Result<Approx<S>, Stop> {
        let size = self.columns.len();
        let mut values =
            offset.map_or_else(|| vec![S::zero(self.bits); size], |offset| offset.values.clone());
        for (column, weight) in self.columns.iter().zip(&vector.values) {
            for (sum, entry) in values.iter_mut().zip(&column.values) {
                sum.add_product(entry, weight);
            }
        }
        // A term passes one product, and a sum for each column; either may underflow.
        let rounding = S::unit(self.bits) * (1 + size as u64);
        let underflow = S::tiny() * 2;
        let total = Upper::of(&magnitude(&vector.values, self.bits)?) * size as u64;
        let product = Approx {
            values,
            relative: rounding + &self.relative,
            absolute: total * &self.absolute + &underflow,
        };
        match offset {
            Some(offset) => product.after(
                &vector.relative.clone().max(&offset.relative),
                &(vector.absolute.clone() + &offset.absolute),
            ),
            None => product.after(&vector.relative, &vector.absolute),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::scalar::{Scalar, Spiteful};

    /// One input at a time is as far above its value as its error allows, and last, none is.
    #[test]
    fn a_product_holds_the_error_of_each_input() {
        const SIZE: usize = 8;
        Spiteful::each(|spite| {
            for wrong in 0..=6 {
                let error = |index: usize| if index == wrong { 1.0 / 1024.0 } else { 0.0 };
                let input = |index: usize, value: f64| Approx {
                    values: vec![Spiteful::from_f64(value, 0); SIZE],
                    relative: Upper::of(&error(2 * index)),
                    absolute: Upper::of(&error(2 * index + 1)),
                };
                let truth = |index: usize, value: f64| {
                    value * (1.0 + error(2 * index)) + error(2 * index + 1)
                };
                let columns = vec![input(0, 0.0625); SIZE];
                let product = Dense::new(&columns, 0)
                    .times(&input(1, 3.0), Some(&input(2, 0.5)))
                    .unwrap()
                    .interval(0);
                let truth = SIZE as f64 * truth(0, 0.0625) * truth(1, 3.0) + truth(2, 0.5);
                assert!(product.low <= truth && truth <= product.high, "{spite:?}, {wrong}");
            }
        });
    }
}
