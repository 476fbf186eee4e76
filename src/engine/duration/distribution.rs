//! Distribution functions that are piecewise polynomials, in interval arithmetic.

use num_traits::One;

use super::sericola::distinct;
use crate::basics::number::Rational;
use crate::engine::convert::to_rug;
use crate::engine::interval::Interval;
use crate::front::logic::duration::Limit;

/// A polynomial on `[0, 1]`, by its Bernstein coefficients.
pub type Polynomial = Vec<Interval>;

/// A distribution function with some total mass: 0 below the first cut, and constant from the last.
pub struct Distribution {
    pub cuts: Vec<Rational>,
    /// One between each two cuts.
    pub pieces: Vec<Polynomial>,
    pub total: Interval,
}

impl Distribution {
    /// The value at `point`, or if `strict`, just before it.
    fn at(&self, point: &Rational, strict: bool) -> Interval {
        let passed =
            self.cuts.partition_point(|cut| if strict { cut < point } else { cut <= point });
        self.piece(passed, point, point).swap_remove(0)
    }

    /// The polynomial from `from` to `to`, in either order, which both lie in the stretch after
    /// `passed` cuts.
    fn piece(&self, passed: usize, from: &Rational, to: &Rational) -> Polynomial {
        let Some(index) = passed.checked_sub(1) else {
            return vec![Interval::of(self.total.bits(), 0)];
        };
        let Some(whole) = self.pieces.get(index) else { return vec![self.total.clone()] };
        let start = &self.cuts[index];
        let end = &self.cuts[passed];
        let low = from.min(to);
        let high = from.max(to);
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
    pub fn convolved(&self, other: &Distribution, Limit { bound, strict }: &Limit) -> Interval {
        let atom = |cut: &Rational| {
            &(&self.at(cut, false) - &self.at(cut, true)) * &other.at(&(bound - cut), *strict)
        };
        let is_inside =
            |point: &Rational| self.cuts[0] < *point && *point < self.cuts[self.pieces.len()];
        let mut points = self.cuts.clone();
        points.extend(other.cuts.iter().map(|cut| bound - cut).filter(is_inside));
        let points = distinct(&points);
        let spread = points.array_windows().map(|[from, to]| {
            integral(&self.between(from, to), &other.between(&(bound - from), &(bound - to)))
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

/// The integral of `q` against the growth of `p`. A product of Bernstein polynomials is a multiple
/// of another, and those of one degree all have the same integral.
fn integral(p: &Polynomial, q: &Polynomial) -> Interval {
    let number = |value: usize| Interval::of(p[0].bits(), value as u64);
    let binomials = |n: usize| {
        let mut row = vec![number(1)];
        for k in 0..n {
            row.push(&(&row[k] * &number(n - k)) / &number(k + 1));
        }
        row
    };
    let n = p.len() - 1;
    let m = q.len() - 1;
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
