//! A short step of the phase as a dense matrix, squared again and again: for few nodes and very many steps.

use rayon::prelude::*;
use rug::Float;

use super::kernel::Stepping;
use super::{Request, Uniformized};
use crate::basics::budget::Stop;
use crate::basics::memory;
use crate::engine::interval::Interval;
use crate::engine::scalar::{Approx, Upper, magnitude};

const MOST_NODES: usize = 2_000;
/// The short step has a mean of at most `2^this`: long enough that its rounding is mostly not for the tails.
const SHORT_EXPONENT: i32 = 5;

fn squarings(mean: &Upper) -> u32 {
    (mean.float().get_exp().unwrap_or(0) - SHORT_EXPONENT).max(0) as u32
}

/// About how many sparse steps take as long as squaring would.
pub fn cost_in_steps<S: Stepping>(matrix: &Uniformized<S>, mean: &Upper) -> u64 {
    let size = matrix.size as u64;
    if matrix.size > MOST_NODES {
        return u64::MAX;
    }
    // A step on a tiny matrix costs its overhead.
    2 * u64::from(squarings(mean)) * size.pow(3) / (matrix.entries as u64 + 50) + 400 * (size + 1)
}

/// Encloses the same as [`Uniformized::by_steps`], by `E(2h) = E(h) E(h)` and `j(2h) = j(h) + E(h) j(h)`,
/// where `E` is the exponential and `j` the integral of the inflow. All terms are nonnegative.
pub fn evolve<S: Stepping>(
    matrix: &Uniformized<S>,
    request: &Request<S>,
    mean: &Interval,
) -> Result<Approx<S>, Stop> {
    let (size, context) = (matrix.size, matrix.context);
    let (bits, count) = (context.bits, squarings(&Upper::of(&mean.high)));
    memory::require(2 * size * size * context.scalar_bytes::<S>(), "square the matrix")?;
    let short = [Interval::new(mean.low.clone() >> count, mean.high.clone() >> count)];
    // Each squaring may multiply an absolute error by about twice the size, and the inputs scale it.
    let inputs = [request.last, request.inflow]
        .into_iter()
        .flatten()
        .flatten()
        .fold(Upper::power_of_two(0), |most, value| most.max(&Upper::of(value)));
    let growth = Interval::of(64, 4 * size + 4).powi(u64::from(count) + 1).high * inputs.float();
    let negligible = request.negligible.over(&growth.min(&(Float::with_val(64, 1) << (1 << 28))));
    let short_step = |last, inflow| {
        let results = matrix.by_steps(
            &Request { last, inflow, watch: None, negligible: &negligible },
            &short,
            u64::MAX,
        )?;
        results.and_then(|mut results| results.pop()).ok_or(Stop::OutOfTime)
    };
    let basis: Vec<Vec<S>> = (0..size)
        .map(|column| (0..size).map(|row| S::from_f64(f64::from(row == column), bits)).collect())
        .collect();
    let mut columns =
        basis.iter().map(|unit| short_step(Some(unit), None)).collect::<Result<Vec<_>, _>>()?;
    let mut integral = short_step(None, request.inflow)?;
    for round in 0..count {
        let power = Dense::new(&columns, bits);
        integral = power.times(&integral, Some(&integral))?;
        let square = |column| context.budget.check().and_then(|()| power.times(column, None));
        columns = columns
            .par_iter()
            .with_min_len(100_000 / (size * size) + 1)
            .map(square)
            .collect::<Result<_, _>>()?;
        context.budget.report("squaring", Some(f64::from(round) / f64::from(count)))?;
    }
    let mut result = match request.last {
        Some(last) => {
            Dense::new(&columns, bits).times(&Approx::exact(last.to_vec()), Some(&integral))?
        }
        None => integral,
    };
    if let Some(nodes) = request.watch {
        result.values = nodes.iter().map(|node| result.values[*node as usize].clone()).collect();
    }
    Ok(result)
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
            values
                .iter_mut()
                .zip(&column.values)
                .for_each(|(sum, entry)| sum.add_product(entry, weight));
        }
        let total = Upper::of(&magnitude(&vector.values, self.bits)?) * size as u64;
        let relative = S::unit(self.bits) * (size as u64 + 1) + &self.relative;
        let product =
            Approx { values, relative, absolute: total * &self.absolute + &(S::tiny() * 2) };
        let (relative, absolute) = (vector.relative.clone(), vector.absolute.clone());
        match offset {
            Some(offset) => {
                product.after(&relative.max(&offset.relative), &(absolute + &offset.absolute))
            }
            None => product.after(&relative, &absolute),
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
