//! One sum over two phases, tested at the end. Given the node at the boundary, its two parts are
//! independent, and Sericola's recurrence gives the distribution function of each as a piecewise
//! polynomial.

use super::distribution::{Distribution, Polynomial};
use super::sericola::{Recurrence, distinct};
use super::uniform::{Matrix, Uniform, poisson_weights};
use super::{Effort, Values, up_to};
use crate::basics::budget::Stop;
use crate::basics::number::Rational;
use crate::engine::interval::Interval;
use crate::engine::scalar::{Scalar, Upper};
use crate::engine::transient::poisson;
use crate::front::logic::duration::{Problem, Test};

/// Restricting and multiplying polynomials costs about so many operations for each pair of
/// coefficients.
const COST_OF_PAIR: f64 = 600.0;

/// One phase, cut at `last` events.
struct Stage<'a, S> {
    uniform: &'a Uniform<S>,
    drifts: &'a [Rational],
    time: &'a Rational,
    last: u64,
}

impl<S: Scalar> Stage<'_, S> {
    /// For each of the `wanted` rows, the distribution of the sum's growth, weighted by the payoff.
    fn distributions(
        &self,
        matrix: &Matrix<S>,
        payoffs: &[S],
        wanted: &[usize],
        effort: &Effort,
    ) -> Result<Vec<Distribution>, Stop> {
        let rays = distinct(self.drifts);
        let bands = rays.len() - 1;
        let bits = effort.bits();
        let recurrence =
            Recurrence::new(matrix, payoffs, self.drifts, &rays, Test::Finally, self.last, effort)?;
        let mean = self.uniform.events(self.time);
        let weights = poisson_weights::<S>(&mean, self.last as usize, effort)?;
        let number = |value: usize| S::from_f64(value as f64, bits);
        let mut pieces = vec![vec![Vec::new(); bands]; wanted.len()];
        let mut totals = vec![S::zero(bits); wanted.len()];
        recurrence.run(self.last as usize, effort, |n, all| {
            let shares: Vec<S> = (0..=n).map(|k| number(k).over(&number(n.max(1)))).collect();
            for ((pieces, total), row) in pieces.iter_mut().zip(&mut totals).zip(wanted) {
                for (band, piece) in pieces.iter_mut().enumerate() {
                    piece.push(S::zero(bits));
                    raise_and_add(piece, &shares, &weights[n], recurrence.band(all, n, *row, band));
                }
                total.add_product(&weights[n], &recurrence.band(all, n, *row, bands)[0]);
            }
            Ok(())
        })?;
        let enclose = |values: Vec<S>| -> Result<Polynomial, Stop> {
            let rounded = recurrence.rounded(values, self.last, effort)?;
            let entry = |index| rounded.interval(index).with_bits(bits.max(120) + 8);
            Ok((0..rounded.values.len()).map(entry).collect())
        };
        let distribution = |(pieces, total): (Vec<Vec<S>>, Interval)| {
            let cuts = rays.iter().map(|ray| ray * self.time).collect();
            let pieces = pieces.into_iter().map(enclose).collect::<Result<_, _>>()?;
            Ok(Distribution { cuts, pieces, total })
        };
        pieces.into_iter().zip(enclose(totals)?).map(distribution).collect()
    }

    /// Bounds the probability of more events than are followed.
    fn tail(&self) -> Upper {
        poisson::from(&self.uniform.events(self.time), self.last + 1)
    }
}

/// Raises `sum`, whose last place is still empty, to the degree `n`, and adds `weight * term`.
/// `shares` has `k / n` for each `k` up to `n`.
fn raise_and_add<S: Scalar>(sum: &mut [S], shares: &[S], weight: &S, term: &[S]) {
    let n = term.len() - 1;
    for k in (0..=n).rev() {
        let mut raised = shares[n - k].times(&sum[k]);
        raised.add_product(&shares[k], &sum[k.saturating_sub(1)]);
        raised.add_product(weight, &term[k]);
        sum[k] = raised;
    }
}

fn transposed<S: Scalar>(rows: &Matrix<S>) -> Vec<Vec<(usize, S)>> {
    let mut columns = vec![Vec::new(); rows.len()];
    for (source, row) in rows.iter().enumerate() {
        for (target, share) in row {
            columns[*target].push((source, share.clone()));
        }
    }
    columns
}

/// Encloses the value of each start, and narrowly for the wanted ones. Cutting the two series costs
/// no more than their Poisson tails.
pub fn enclose<S: Scalar>(problem: &Problem, effort: &Effort) -> Result<Values, Stop> {
    let uniform = Uniform::<S>::new(problem, effort)?;
    let drifts = uniform.drifts(problem, 0);
    let [first, second] = [0, 1].map(|phase| {
        let time = &problem.product.durations[phase];
        let last = poisson::window(&uniform.events(time), effort.log_tail()).1;
        Stage { uniform: &uniform, drifts: &drifts, time, last }
    });
    // The rows in which a run can end the first phase, and those in which it then begins the
    // second.
    let rows = 0..uniform.rows.len();
    let (ends, beginnings): (Vec<usize>, Vec<usize>) =
        rows.clone().filter_map(|row| Some((row, uniform.onward(problem, 0, row)?))).unzip();
    let pairs = (first.last as f64 + second.last as f64).powi(2)
        * (ends.len() * distinct(&drifts).len()) as f64;
    effort.admit(
        pairs * COST_OF_PAIR * effort.wanted.len() as f64 / (1.0 + f64::from(effort.bits()) / 16.0),
    )?;

    let later = second.distributions(&uniform.rows, &uniform.payoffs, &beginnings, effort)?;
    let columns = transposed(&uniform.rows);
    let missing = up_to((first.tail() + &second.tail() + &uniform.payoff_error).float());
    let mut values = vec![up_to(Upper::power_of_two(0).float()); problem.starts().len()];
    for start in effort.wanted {
        let own = uniform.row(problem.starts()[*start]);
        let mass = |row: usize| S::from_f64(f64::from(own == Some(row)), effort.bits());
        let masses = Vec::from_iter(rows.clone().map(mass));
        let mut value = missing.clone();
        let earlier = first.distributions(&columns, &masses, &ends, effort)?;
        for (earlier, later) in earlier.iter().zip(&later) {
            effort.budget.check()?;
            value = &value + &earlier.convolved(later, &problem.limits[0]);
        }
        values[*start] = value;
    }
    Ok(values)
}
