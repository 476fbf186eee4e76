//! The rule for one sum in one timed phase: Sericola's recurrence, in integers that are rounded down.

use std::collections::BTreeSet;

use malachite::base::num::arithmetic::traits::Abs;
use malachite::{Natural, Rational};
use rayon::prelude::*;

use super::stage::{Moves, Stage};
use crate::front::logic::duration::Test;
use crate::verifier::enclose::replay::Word;
use crate::verifier::number::reserve;
use crate::verifier::rule::Checked;

/// A value as a function of the slack: a polynomial below the first cut, and one after each, in the Bernstein basis.
pub type Profile<W> = Vec<Vec<W>>;

/// **Bands.** Every coefficient is a convex combination of earlier ones, so losses only add up.
pub struct Bands<'a> {
    pub stage: Stage<'a>,
    /// The slacks at which a value need not be smooth.
    pub cuts: Vec<Rational>,
    /// Whether the runs that break the limit are counted, and not those that keep it.
    counts_failures: bool,
}

struct Row<W> {
    moves: Vec<(usize, W)>,
    payoff: W,
    /// The number of bands that lie below its growth.
    bands_below: usize,
    /// For each band, the shares of the event and of the neighbouring coefficient.
    shares: Vec<[W; 2]>,
}

impl<'a> Bands<'a> {
    pub fn new(stage: Stage<'a>, test: Test) -> Checked<Bands<'a>> {
        let cuts = stage.growths.iter().filter(|growth| test == Test::Finally || **growth >= 0);
        let cuts = Vec::from_iter(BTreeSet::from_iter(cuts.cloned()));
        let coefficients = cuts.len().saturating_mul(stage.poisson.end() as usize + 1);
        reserve(coefficients.saturating_mul(stage.moves.len()), stage.digits)?;
        Ok(Bands { stage, cuts, counts_failures: test == Test::NotAlways })
    }

    /// The most units by which a part of a profile is short, apart from the Poisson mass that is missing. An event loses
    /// 4 for each move, 6 for each coefficient, 8 as the degree is raised and 12 in taking the part.
    pub fn rounding(&self) -> Natural {
        let (events, degree) = (
            self.stage.poisson.end() + 1,
            self.stage.moves.iter().map(Vec::len).max().unwrap_or(0),
        );
        let coefficients = Natural::from(self.cuts.len() - 1) * Natural::from(events);
        Natural::from(events) * (Natural::from(4 * degree + 24) + Natural::from(6u8) * coefficients)
    }

    fn split<W: Word>(&self, share: Rational) -> [W; 2] {
        [&share, &(Rational::from(1) - &share)].map(|share| W::of(&self.stage.units(share)))
    }

    fn dot<'w, W: Word + 'w>(&self, pairs: impl IntoIterator<Item = (&'w W, &'w W)>) -> W {
        W::dot(&W::default(), pairs.into_iter(), self.stage.digits)
    }

    /// The values below the first cut and above the last, where `free` is that with no limit.
    fn edges<W: Word>(&self, free: &W) -> [W; 2] {
        if self.counts_failures {
            [free.clone(), W::default()]
        } else {
            [W::default(), free.clone()]
        }
    }

    /// The coefficients of a row for `n` events: the value with no limit, and then `n + 1` for each band.
    fn coefficients<W: Word>(&self, row: &Row<W>, n: usize, previous: &[Vec<W>]) -> Vec<W> {
        let stepped = |at: usize| {
            self.dot(row.moves.iter().map(|(target, chance)| (chance, &previous[*target][at])))
        };
        let mut own = vec![W::default(); 1 + row.shares.len() * (n + 1)];
        own[0] = if n == 0 { row.payoff.clone() } else { stepped(0) };
        let mut edges = self.edges(&own[0]);
        for band in (0..row.bands_below).chain((row.bands_below..row.shares.len()).rev()) {
            let (falls, [event, neighbour]) = (band >= row.bands_below, &row.shares[band]);
            let edge = &mut edges[usize::from(falls)];
            for step in 0..=n {
                let k = if falls { n - step } else { step };
                if step > 0 {
                    *edge = self.dot([
                        (event, &stepped(1 + band * n + k - usize::from(!falls))),
                        (neighbour, &*edge),
                    ]);
                }
                own[1 + band * (n + 1) + k] = edge.clone();
            }
        }
        own
    }

    /// Shows `visit` the coefficients of every row for each number of events below `events`, given what each row is
    /// worth when the phase is over.
    pub fn recur<W: Word>(
        &self,
        moves: &Moves,
        payoffs: &[Natural],
        events: usize,
        mut visit: impl FnMut(usize, &[Vec<W>]) -> Checked<()>,
    ) -> Checked<()> {
        let Stage { growths, budget, .. } = &self.stage;
        let row = |(index, growth): (usize, &Rational)| {
            let share = |[low, high]: &[Rational; 2]| {
                (high - low) / (growth - low).abs().max((growth - high).abs())
            };
            budget.check().map(|()| Row {
                moves: moves[index]
                    .iter()
                    .map(|(target, chance)| (*target, W::of(chance)))
                    .collect(),
                payoff: W::of(&payoffs[index]),
                bands_below: self.cuts.partition_point(|cut| cut < growth),
                shares: self.cuts.array_windows().map(|band| self.split(share(band))).collect(),
            })
        };
        let rows = growths.iter().enumerate().map(row).collect::<Result<Vec<Row<W>>, _>>()?;
        let mut table = Vec::new();
        (0..events).try_for_each(|n| {
            let row = |row: &Row<W>| budget.check().map(|()| self.coefficients(row, n, &table));
            table = rows
                .par_iter()
                .with_min_len(1 + 4096 / (n + 1))
                .map(row)
                .collect::<Result<_, _>>()?;
            visit(n, &table)
        })
    }

    /// The profiles of the `wanted` rows.
    pub fn profiles<W: Word>(
        &self,
        moves: &Moves,
        payoffs: &[Natural],
        wanted: &[usize],
    ) -> Checked<Vec<Profile<W>>> {
        let Stage { poisson, digits, .. } = &self.stage;
        let mut sums = vec![(W::default(), vec![Vec::new(); self.cuts.len() - 1]); wanted.len()];
        self.recur::<W>(moves, payoffs, poisson.end() as usize, |n, table| {
            let weight = W::of(&poisson.weight(n as u64));
            let shares =
                (0..=n).map(|k| W::of(&((Natural::from(k) << *digits) / Natural::from(n.max(1)))));
            let shares = Vec::from_iter(shares);
            sums.par_iter_mut().zip(wanted).with_min_len(1 + 4096 / (n + 1)).for_each(
                |((free, pieces), row)| {
                    *free = W::dot(free, [(&weight, &table[*row][0])].into_iter(), *digits);
                    // The sum so far is raised by one degree.
                    for (piece, own) in pieces.iter_mut().zip(table[*row][1..].chunks(n + 1)) {
                        piece.push(W::default());
                        for k in (0..=n).rev() {
                            let lower = &piece[k.saturating_sub(1)];
                            piece[k] = self.dot([
                                (&shares[n - k], &piece[k]),
                                (&shares[k], lower),
                                (&weight, &own[k]),
                            ]);
                        }
                    }
                },
            );
            Ok(())
        })?;
        let profile = |(free, pieces): (W, Profile<W>)| {
            let [below, above] = self.edges(&free).map(|edge| vec![vec![edge]]);
            [below, pieces, above].concat()
        };
        Ok(sums.into_iter().map(profile).collect())
    }

    /// The polynomial of a profile from the slack `high` down to `low`, between which lies no cut. Where they are
    /// equal, it starts with the value just above them, or if `strict`, just below.
    pub fn part<W: Word>(
        &self,
        profile: &Profile<W>,
        [high, low]: [&Rational; 2],
        strict: bool,
    ) -> Checked<Vec<W>> {
        let passed = self.cuts.partition_point(|cut| cut < low || (cut == low && !strict));
        let mut part = profile[passed].clone();
        if let Some([start, end]) = self.cuts.get(passed.wrapping_sub(1)..=passed) {
            self.shorten(&mut part, (high - start) / (end - start))?;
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
