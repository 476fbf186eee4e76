//! The rule for one sum in one timed phase: Sericola's recurrence, in integers rounded down.
//!
//! See "Sericola's recurrence" in proofs/durations.md, and in proofs/duration-certificates.md for
//! the rounding.

use std::collections::BTreeSet;

use malachite::base::num::arithmetic::traits::Abs;
use malachite::{Natural, Rational};
use rayon::prelude::*;

use super::stage::{Moves, Stage};
use crate::front::logic::duration::Test;
use crate::verifier::enclose::word::{PRODUCT, Word};
use crate::verifier::number::{CONVERSION, FLOOR, reserve};
use crate::verifier::rule::Checked;

// The units that each operation loses at most.
/// One term of a mean: its weight is rounded, and then multiplied.
const TERM: u64 = FLOOR + PRODUCT;
/// One move in a row of the matrix.
const PER_MOVE: u64 = CONVERSION + PRODUCT;
/// One step of the recurrence, which is a mean of two.
const PER_COEFFICIENT: u64 = 2 * TERM;
/// Raising the degree by one, a mean of two, and adding the next polynomial times its weight.
const DEGREE_ELEVATION: u64 = 2 * TERM + PRODUCT;
/// For each degree, one mean of two in each of the two passes that cut out a part.
const DE_CASTELJAU: u64 = 2 * (2 * TERM);

/// A value as a function of the slack: a polynomial below the first cut, and one after each cut, in
/// the Bernstein basis.
pub type Profile<W> = Vec<Vec<W>>;

/// **Sericola.** Every coefficient is a mean of earlier ones, so losses only add up.
pub struct Sericola<'a> {
    pub stage: Stage<'a>,
    /// The slacks at which a value need not be smooth. A *band* lies between two neighbours.
    pub cuts: Vec<Rational>,
    /// Whether the runs that break the limit are counted, and not those that keep it.
    counts_failures: bool,
}

/// What the recurrence needs to know of one row.
struct Row<W> {
    moves: Vec<(usize, W)>,
    payoff: W,
    /// The number of bands that lie below its growth.
    bands_below: usize,
    /// For each band, the shares of the event and of the neighbouring coefficient.
    shares: Vec<[W; 2]>,
}

/// The Poisson mean of the values of one row, over the numbers of events so far.
#[derive(Clone)]
struct Mixture<W> {
    /// With no limit.
    free: W,
    /// A polynomial for each band.
    bands: Vec<Vec<W>>,
}

impl<'a> Sericola<'a> {
    pub fn new(stage: Stage<'a>, test: Test) -> Checked<Sericola<'a>> {
        let cuts = stage.growths.iter().filter(|growth| test == Test::Finally || **growth >= 0);
        let cuts = Vec::from_iter(BTreeSet::from_iter(cuts.cloned()));
        let coefficients = cuts.len().saturating_mul(stage.poisson.end() as usize + 1);
        reserve(coefficients.saturating_mul(stage.moves.len()), stage.digits)?;
        Ok(Sericola { stage, cuts, counts_failures: test == Test::NotAlways })
    }

    /// The most units by which a coefficient, or a [`Sericola::part`] of a profile, is short, apart
    /// from the Poisson mass that is missing.
    pub fn rounding(&self) -> Natural {
        let events = Natural::from(self.stage.poisson.end());
        let moves = self.stage.moves.iter().map(Vec::len).max().unwrap_or(0) as u64;
        let coefficients = Natural::from(self.cuts.len() - 1) * &events;
        let per_event = Natural::from(PER_MOVE * moves + DEGREE_ELEVATION + DE_CASTELJAU)
            + Natural::from(PER_COEFFICIENT) * coefficients;
        // The payoffs are rounded once.
        Natural::from(FLOOR) + events * per_event
    }

    /// `share` and the rest of 1, each rounded down.
    fn split<W: Word>(&self, share: Rational) -> [W; 2] {
        [&share, &(Rational::from(1) - &share)].map(|share| W::of(&self.stage.units(share)))
    }

    fn dot<'w, W: Word + 'w>(&self, pairs: impl IntoIterator<Item = (&'w W, &'w W)>) -> W {
        W::dot(&W::default(), pairs.into_iter(), self.stage.digits)
    }

    /// The values below the first cut and above the last, where `free` is that with no limit.
    fn outer_values<W: Word>(&self, free: &W) -> [W; 2] {
        if self.counts_failures {
            [free.clone(), W::default()]
        } else {
            [W::default(), free.clone()]
        }
    }

    fn row<W: Word>(
        &self,
        moves: &[(usize, Natural)],
        payoff: &Natural,
        growth: &Rational,
    ) -> Row<W> {
        let share = |[low, high]: &[Rational; 2]| {
            (high - low) / (growth - low).abs().max((growth - high).abs())
        };
        Row {
            moves: moves.iter().map(|(target, chance)| (*target, W::of(chance))).collect(),
            payoff: W::of(payoff),
            bands_below: self.cuts.partition_point(|cut| cut < growth),
            shares: self.cuts.array_windows().map(|band| self.split(share(band))).collect(),
        }
    }

    /// The coefficients of a row for `n` events: the value with no limit, and then `n + 1` for each
    /// band. `previous` has those of all rows for one event fewer.
    fn coefficients<W: Word>(&self, row: &Row<W>, n: usize, previous: &[Vec<W>]) -> Vec<W> {
        let after_event = |at: usize| {
            self.dot(row.moves.iter().map(|(target, chance)| (chance, &previous[*target][at])))
        };
        let step = |band: usize, k: usize, carried: &W| {
            let [event, neighbour] = &row.shares[band];
            self.dot([(event, &after_event(1 + band * n + k)), (neighbour, carried)])
        };
        let mut own = vec![W::default(); 1 + row.shares.len() * (n + 1)];
        own[0] = if n == 0 { row.payoff.clone() } else { after_event(0) };
        // The value is continuous but at the row's own growth, so sweep towards it from each side.
        let [mut from_below, mut from_above] = self.outer_values(&own[0]);
        for band in 0..row.bands_below {
            let own = &mut own[1 + band * (n + 1)..][..=n];
            own[0] = from_below;
            for k in 0..n {
                own[k + 1] = step(band, k, &own[k]);
            }
            from_below = own[n].clone();
        }
        for band in (row.bands_below..row.shares.len()).rev() {
            let own = &mut own[1 + band * (n + 1)..][..=n];
            own[n] = from_above;
            for k in (0..n).rev() {
                own[k] = step(band, k, &own[k + 1]);
            }
            from_above = own[0].clone();
        }
        own
    }

    /// Shows `visit` the coefficients of every row for each number of events below `events`, given
    /// what each row is worth when the phase is over.
    pub fn recur<W: Word>(
        &self,
        moves: &Moves,
        payoffs: &[Natural],
        events: usize,
        mut visit: impl FnMut(usize, &[Vec<W>]) -> Checked<()>,
    ) -> Checked<()> {
        let budget = self.stage.budget;
        let mut rows = Vec::new();
        for (index, growth) in self.stage.growths.iter().enumerate() {
            budget.check()?;
            rows.push(self.row(&moves[index], &payoffs[index], growth));
        }
        let mut table = Vec::new();
        for n in 0..events {
            let next = |row: &Row<W>| budget.check().map(|()| self.coefficients(row, n, &table));
            let rows = rows.par_iter().with_min_len(rows_per_task(n));
            table = rows.map(next).collect::<Result<_, _>>()?;
            visit(n, &table)?;
        }
        Ok(())
    }

    /// Lower bounds on the profiles of the `wanted` rows.
    pub fn profiles<W: Word>(
        &self,
        moves: &Moves,
        payoffs: &[Natural],
        wanted: &[usize],
    ) -> Checked<Vec<Profile<W>>> {
        let Stage { poisson, digits, .. } = &self.stage;
        let empty = Mixture { free: W::default(), bands: vec![Vec::new(); self.cuts.len() - 1] };
        let mut mixtures = vec![empty; wanted.len()];
        self.recur::<W>(moves, payoffs, poisson.end() as usize, |n, table| {
            let weight = W::of(&poisson.weight(n as u64));
            let share =
                |k: usize| W::of(&((Natural::from(k) << *digits) / Natural::from(n.max(1))));
            let shares = Vec::from_iter((0..=n).map(share));
            let rows = mixtures.par_iter_mut().zip(wanted).with_min_len(rows_per_task(n));
            rows.for_each(|(mixture, row)| self.absorb(mixture, &table[*row], &weight, &shares));
            Ok(())
        })?;
        let profile = |mixture: Mixture<W>| {
            let [below, above] = self.outer_values(&mixture.free).map(|value| vec![vec![value]]);
            [below, mixture.bands, above].concat()
        };
        Ok(mixtures.into_iter().map(profile).collect())
    }

    /// Raises a mixture to the degree `n`, and adds `weight` times the `coefficients` for `n`
    /// events. `shares` has `k / n` for each `k` up to `n`.
    fn absorb<W: Word>(
        &self,
        mixture: &mut Mixture<W>,
        coefficients: &[W],
        weight: &W,
        shares: &[W],
    ) {
        let n = shares.len() - 1;
        let free = [(weight, &coefficients[0])];
        mixture.free = W::dot(&mixture.free, free.into_iter(), self.stage.digits);
        for (sum, own) in mixture.bands.iter_mut().zip(coefficients[1..].chunks(n + 1)) {
            sum.push(W::default());
            for k in (0..=n).rev() {
                let lower = &sum[k.saturating_sub(1)];
                sum[k] =
                    self.dot([(&shares[n - k], &sum[k]), (&shares[k], lower), (weight, &own[k])]);
            }
        }
    }

    /// The polynomial of a profile from the slack `high` down to `low`, between which lies no cut.
    /// Where they are equal, it starts with the value just above them, or if `strict`, just below.
    pub fn part<W: Word>(
        &self,
        profile: &Profile<W>,
        [high, low]: [&Rational; 2],
        strict: bool,
    ) -> Checked<Vec<W>> {
        let passed = self.cuts.partition_point(|cut| cut < low || (cut == low && !strict));
        let mut part = profile[passed].clone();
        // Outside the cuts, the polynomial is a constant.
        if passed > 0 && passed < self.cuts.len() {
            let start = &self.cuts[passed - 1];
            self.shorten(&mut part, (high - start) / (&self.cuts[passed] - start))?;
            part.reverse();
            if low < high {
                self.shorten(&mut part, (high - low) / (high - start))?;
            }
        }
        Ok(part)
    }

    /// Keeps the first `share` of a polynomial, by de Casteljau's algorithm.
    fn shorten<W: Word>(&self, polynomial: &mut [W], share: Rational) -> Checked<()> {
        let [share, rest] = self.split(share);
        for round in 1..polynomial.len() {
            self.stage.budget.check()?;
            for k in (round..polynomial.len()).rev() {
                polynomial[k] = self.dot([(&rest, &polynomial[k - 1]), (&share, &polynomial[k])]);
            }
        }
        Ok(())
    }
}

/// Enough rows of degree `n` to be worth a thread's while.
fn rows_per_task(n: usize) -> usize {
    1 + 4096 / (n + 1)
}
