//! One sum over two phases, tested at the end. Given the node at the boundary, its two parts are independent, and the
//! bands give the distribution function of each as a piecewise polynomial.

use num_traits::One;

use super::bands::{Recurrence, distinct};
use super::uniform::{Matrix, Uniform, poisson_weights};
use super::{Effort, Values, up_to};
use crate::basics::budget::Stop;
use crate::basics::number::Rational;
use crate::engine::convert::to_rug;
use crate::engine::interval::Interval;
use crate::engine::scalar::{Scalar, Upper};
use crate::engine::transient::poisson;
use crate::front::logic::duration::{Limit, Problem, Test};

/// Restricting and multiplying polynomials costs about so many operations for each pair of coefficients.
const COST_OF_PAIR: f64 = 600.0;

/// A polynomial on `[0, 1]`, by its Bernstein coefficients.
type Polynomial = Vec<Interval>;

/// A distribution function with some total mass: 0 below the first cut, and constant from the last.
struct Distribution {
    cuts: Vec<Rational>,
    pieces: Vec<Polynomial>,
    total: Interval,
}

impl Distribution {
    /// The value at `point`, or if `strict`, just before it.
    fn at(&self, point: &Rational, strict: bool) -> Interval {
        let passed =
            self.cuts.partition_point(|cut| if strict { cut < point } else { cut <= point });
        self.piece(passed, point, point).swap_remove(0)
    }

    /// The polynomial from `from` to `to`, in either order, which both lie in the stretch after `passed` cuts.
    fn piece(&self, passed: usize, from: &Rational, to: &Rational) -> Polynomial {
        let Some(index) = passed.checked_sub(1) else {
            return vec![Interval::of(self.total.bits(), 0)];
        };
        let Some(whole) = self.pieces.get(index) else { return vec![self.total.clone()] };
        let (start, end, (low, high)) =
            (&self.cuts[index], &self.cuts[passed], (from.min(to), from.max(to)));
        let mut part = reversed(head(whole.clone(), (high - start) / (end - start)));
        if low < high {
            part = head(part, (high - low) / (high - start));
        }
        if from < to { reversed(part) } else { part }
    }

    fn between(&self, from: &Rational, to: &Rational) -> Polynomial {
        self.piece(self.cuts.partition_point(|cut| cut <= from.min(to)), from, to)
    }

    /// The mass of the pairs, one from each distribution, whose sum keeps to the limit.
    fn convolved(&self, other: &Distribution, Limit { bound, strict }: &Limit) -> Interval {
        let atom = |cut: &Rational| {
            &(&self.at(cut, false) - &self.at(cut, true)) * &other.at(&(bound - cut), *strict)
        };
        let is_inside =
            |point: &Rational| self.cuts[0] < *point && *point < self.cuts[self.pieces.len()];
        let mut points = self.cuts.clone();
        points.extend(other.cuts.iter().map(|cut| bound - cut).filter(is_inside));
        let points = distinct(&points);
        let spread = points.windows(2).map(|ends| {
            integral(
                &self.between(&ends[0], &ends[1]),
                &other.between(&(bound - &ends[0]), &(bound - &ends[1])),
            )
        });
        self.cuts.iter().map(atom).chain(spread).fold(Interval::of(2, 0), |sum, part| &sum + &part)
    }
}

fn reversed(mut polynomial: Polynomial) -> Polynomial {
    polynomial.reverse();
    polynomial
}

/// The polynomial on `[0, share]`, by de Casteljau's algorithm.
fn head(mut polynomial: Polynomial, share: Rational) -> Polynomial {
    let [rest, share] = [Rational::one() - &share, share]
        .map(|own| Interval::of(polynomial[0].bits(), &to_rug(&own)));
    for round in 1..polynomial.len() {
        for index in (round..polynomial.len()).rev() {
            polynomial[index] = &(&rest * &polynomial[index - 1]) + &(&share * &polynomial[index]);
        }
    }
    polynomial
}

/// The integral of `q` against the growth of `p`. A product of Bernstein polynomials is a multiple of another,
/// and those of one degree all have the same integral.
fn integral(p: &Polynomial, q: &Polynomial) -> Interval {
    let number = |value: usize| Interval::of(p[0].bits(), value as u64);
    let binomials = |n: usize| {
        (0..n).fold(vec![number(1)], |mut row, k| {
            row.push(&(&row[k] * &number(n - k)) / &number(k + 1));
            row
        })
    };
    let (n, m) = (p.len() - 1, q.len() - 1);
    let scaled: Polynomial =
        q.iter().zip(binomials(m)).map(|(own, binomial)| own * &binomial).collect();
    let inverses: Polynomial =
        binomials(n + m - 1).iter().map(|binomial| &number(1) / binomial).collect();
    let term = |(index, binomial): (usize, &Interval)| {
        let mean =
            scaled.iter().zip(&inverses[index..]).fold(number(0), |sum, (a, b)| &sum + &(a * b));
        &(&(&p[index + 1] - &p[index]) * binomial) * &mean
    };
    let sum =
        binomials(n - 1).iter().enumerate().map(term).fold(number(0), |sum, term| &sum + &term);
    &(&sum * &number(n)) / &number(n + m)
}

/// One phase, cut at `last` events.
struct Stage<'a, S> {
    uniform: &'a Uniform<S>,
    drifts: &'a [Rational],
    time: &'a Rational,
    last: u64,
}

impl<S: Scalar> Stage<'_, S> {
    /// For each of `wanted` rows, the distribution of the sum's growth, weighted by the payoff.
    fn distributions(
        &self,
        matrix: (&Matrix<S>, &[S]),
        wanted: &[usize],
        effort: &Effort,
    ) -> Result<Vec<Distribution>, Stop> {
        let (rays, bits, last) = (distinct(self.drifts), effort.bits(), self.last as usize);
        let recurrence =
            Recurrence::new(matrix, (self.drifts, &rays), Test::Finally, self.last, effort)?;
        let events = poisson_weights::<S>(&self.uniform.events(self.time), last, effort)?;
        let (bands, number) = (rays.len() - 1, |value: usize| S::from_f64(value as f64, bits));
        let mut pieces = vec![Vec::new(); wanted.len() * bands];
        let mut totals = vec![S::zero(bits); wanted.len()];
        recurrence.run(last, effort, |n, all| {
            let shares: Vec<S> = (0..=n).map(|k| number(k).over(&number(n.max(1)))).collect();
            for (index, piece) in pieces.iter_mut().enumerate() {
                // The sum so far is raised by one degree.
                piece.push(S::zero(bits));
                for (k, own) in recurrence
                    .band(all, n, wanted[index / bands], index % bands)
                    .iter()
                    .enumerate()
                    .rev()
                {
                    let mut sum = shares[n - k].times(&piece[k]);
                    sum.add_product(&shares[k], &piece[k.saturating_sub(1)]);
                    sum.add_product(&events[n], own);
                    piece[k] = sum;
                }
            }
            let width = all.len() / matrix.0.len();
            totals
                .iter_mut()
                .zip(wanted)
                .for_each(|(total, row)| total.add_product(&events[n], &all[row * width]));
            Ok(())
        })?;
        let enclose = |values: &[S]| -> Result<Polynomial, Stop> {
            let rounded = recurrence.rounded(values.to_vec(), self.last, effort)?;
            Ok((0..values.len())
                .map(|index| rounded.interval(index).with_bits(bits.max(120) + 8))
                .collect())
        };
        let distribution = |(pieces, total): (&[Vec<S>], Interval)| {
            let pieces = pieces.iter().map(|piece| enclose(piece)).collect::<Result<_, _>>()?;
            Ok(Distribution {
                cuts: rays.iter().map(|ray| ray * self.time).collect(),
                pieces,
                total,
            })
        };
        pieces.chunks(bands).zip(enclose(&totals)?).map(distribution).collect()
    }
}

/// Only the wanted starts get a narrow enclosure.
pub fn enclose<S: Scalar>(problem: &Problem, effort: &Effort) -> Result<Values, Stop> {
    let (uniform, course) = (Uniform::<S>::new(problem, effort)?, &problem.course);
    let drifts = uniform.drifts(problem, 0);
    let [first, second] = [0, 1].map(|phase| {
        let time = &course.durations[phase];
        Stage {
            uniform: &uniform,
            drifts: &drifts,
            time,
            last: poisson::window(&uniform.events(time), effort.log_tail()).1,
        }
    });
    let onward = |(row, node): (usize, &u32)| {
        let node = course.nodes[*node as usize];
        Some((row, uniform.row(node.onward.filter(|_| node.phase == 0)?)?))
    };
    let (ends, beginnings): (Vec<usize>, Vec<usize>) = uniform
        .nodes
        .iter()
        .enumerate()
        .filter_map(onward)
        .chain([(uniform.sink(), uniform.sink())])
        .unzip();
    let pairs = (first.last as f64 + second.last as f64).powi(2)
        * (ends.len() * distinct(&drifts).len()) as f64;
    effort.admit(
        pairs * COST_OF_PAIR * effort.wanted.len() as f64 / (1.0 + f64::from(effort.bits()) / 16.0),
    )?;

    let later = second.distributions((&uniform.rows, &uniform.payoffs), &beginnings, effort)?;
    let mut columns = vec![Vec::new(); uniform.rows.len()];
    for (source, row) in uniform.rows.iter().enumerate() {
        row.iter().for_each(|(target, share)| columns[*target].push((source, share.clone())));
    }
    let tail = |stage: &Stage<S>| poisson::from(&uniform.events(stage.time), stage.last + 1);
    let missing = up_to((tail(&first) + &tail(&second) + &uniform.payoff_error).float());
    let mut values = vec![up_to(Upper::power_of_two(0).float()); course.starts.len()];
    for start in effort.wanted {
        let is_start = |row: usize| f64::from(uniform.row(course.starts[*start]) == Some(row));
        let masses: Vec<S> =
            (0..columns.len()).map(|row| S::from_f64(is_start(row), effort.bits())).collect();
        values[*start] = missing.clone();
        for (earlier, later) in
            first.distributions((&columns, &masses), &ends, effort)?.iter().zip(&later)
        {
            effort.budget.check()?;
            values[*start] = &values[*start] + &earlier.convolved(later, &problem.limits[0]);
        }
    }
    Ok(values)
}
