//! Enclosures of expressions, with no root computed.

use std::collections::BTreeMap;

use rug::Float;

use super::wave::{Expression, Roots};
use crate::basics::budget::{Budget, Stop};
use crate::engine::interval::{Interval, up};

/// Encloses an expression with no open time, working with `bits` bits. Cancellation may leave far
/// fewer.
pub fn enclose(expression: &Expression, bits: u32, budget: &Budget) -> Result<Interval, Stop> {
    let mut known: BTreeMap<&Roots, Vec<Interval>> = BTreeMap::new();
    let mut total = Interval::of(bits, 0);
    for (wave, coefficient) in expression.terms() {
        budget.check()?;
        let mut term = &Interval::of(bits, coefficient) * &Interval::of(bits, &wave.shift).exp();
        for sum in &wave.sums {
            if !known.contains_key(&sum.roots) {
                known.insert(&sum.roots, root_sums(&sum.roots, bits, budget)?);
            }
            term = &term * &known[&sum.roots][sum.index];
        }
        total = &total + &term;
    }
    Ok(total)
}

/// Encloses the sum of `g^i / m'(g) * exp(g)` for each `i`: the top coefficient of `x^i exp(x)`
/// modulo `m`.
fn root_sums(roots: &Roots, bits: u32, budget: &Budget) -> Result<Vec<Interval>, Stop> {
    let ring = Remainders {
        lower: roots.lower().iter().map(|a| Interval::of(bits, a)).collect(),
        bits,
        budget,
    };
    let mut multiple = ring.exponential()?;
    let mut sums = Vec::new();
    for _ in 0..roots.degree() {
        sums.extend(multiple.last().cloned());
        multiple = ring.times_x(&multiple)?;
    }
    Ok(sums)
}

/// Polynomials modulo a monic one, given by its lower coefficients.
struct Remainders<'a> {
    lower: Vec<Interval>,
    bits: u32,
    budget: &'a Budget,
}

impl Remainders<'_> {
    fn times_x(&self, poly: &[Interval]) -> Result<Vec<Interval>, Stop> {
        self.budget.check()?;
        let zero = Interval::of(self.bits, 0);
        let top = &poly[poly.len() - 1];
        Ok([&zero]
            .into_iter()
            .chain(poly)
            .zip(&self.lower)
            .map(|(below, a)| below - &(top * a))
            .collect())
    }

    fn square(&self, poly: &[Interval]) -> Result<Vec<Interval>, Stop> {
        poly.iter().rev().try_fold(vec![Interval::of(self.bits, 0); poly.len()], |sum, factor| {
            Ok(self
                .times_x(&sum)?
                .iter()
                .zip(poly)
                .map(|(sum, entry)| sum + &(factor * entry))
                .collect())
        })
    }

    /// An exponent `e` with `|a_j| <= (2^e / 2)^(n - j)` for every lower coefficient.
    ///
    /// In the norm that weighs `x^j` by `2^(e j)`, multiplying by `x` then stretches by at most
    /// `2^e`.
    fn norm_exponent(&self) -> i32 {
        let needed =
            |(a, depth): (&Interval, i32)| a.magnitude().get_exp().map(|e| e.div_euclid(depth) + 2);
        self.lower.iter().rev().zip(1..).filter_map(needed).max().unwrap_or(0)
    }

    /// Encloses `exp(x)`, by Taylor's series for `x / 2^s` and `s` squarings.
    fn exponential(&self) -> Result<Vec<Interval>, Stop> {
        let degree = self.lower.len();
        let exponent = self.norm_exponent();
        // A squaring costs as much as `degree` terms of the series.
        let squarings = (exponent - degree.ilog2() as i32).max(0);
        let norm = Float::with_val(64, 1) << (exponent - squarings);
        let mut term: Vec<Interval> =
            (0..degree).map(|power| Interval::of(self.bits, u8::from(power == 0))).collect();
        let mut sum = term.clone();
        let mut bound = Float::with_val(64, 1);
        let mut count = 0u32;
        // Once each term is at most half the one before, the rest is at most the last, whose norm
        // is below `bound`.
        let negligible = Float::with_val(64, 1) >> self.bits;
        while norm > count / 2 || bound > negligible {
            count += 1;
            let factor = &Interval::of(self.bits, 1)
                / &Interval::of(self.bits, &(Float::with_val(64, count) << squarings));
            term = self.times_x(&term)?.iter().map(|entry| entry * &factor).collect();
            sum = sum.iter().zip(&term).map(|(sum, term)| sum + term).collect();
            bound = up(64, up(64, &bound * &norm) / count);
        }
        let radius = |power: i32| up(64, &bound >> (exponent * power));
        sum = sum.iter().zip(0..).map(|(entry, power)| entry.widened(&radius(power))).collect();
        (0..squarings).try_fold(sum, |poly, _| self.square(&poly))
    }
}
