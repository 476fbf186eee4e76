//! The value of one sum in one or two timed phases, from the profiles of each.

use std::collections::BTreeSet;

use malachite::{Integer, Natural, Rational};
use rayon::prelude::*;

use super::bands::{Bands, Profile};
use crate::front::logic::duration::Limit;
use crate::verifier::enclose::replay::{ONE_WORD, TWO_WORDS, Word};
use crate::verifier::number::fraction;
use crate::verifier::rule::Checked;

pub struct Phases<'a> {
    /// Only a final test may have one.
    pub earlier: Option<Bands<'a>>,
    pub last: Bands<'a>,
    pub limit: &'a Limit,
}

impl Phases<'_> {
    /// The most units by which rounding can move a convolution, either way.
    ///
    /// The transposed recurrence loses no more in all its rows together than the plain one may in each. Between two
    /// cuts, the `n` steps of a polynomial and the jump before it each pass on the losses of both profiles once.
    fn error(&self, earlier: &Bands) -> Natural {
        let (rows, cuts) =
            (Natural::from(earlier.stage.moves.len()), earlier.cuts.len() + self.last.cuts.len());
        let steps = &rows * Natural::from(cuts + 1) * Natural::from(earlier.stage.poisson.end());
        steps * (rows * earlier.rounding() + self.last.rounding() + Natural::from(1u8))
    }

    /// The most by which the results of [`Phases::lows`] are short.
    pub fn width(&self) -> Rational {
        let missing =
            |bands: &Bands| bands.stage.one() - bands.stage.poisson.weights.iter().sum::<Natural>();
        let rounding = |earlier| missing(earlier) + (self.error(earlier) << 1u8);
        let units =
            missing(&self.last) + self.earlier.as_ref().map_or(self.last.rounding(), rounding);
        Rational::from(units) >> self.last.stage.digits
    }

    /// A lower bound for each start, given what each row of the last phase is worth when it is over.
    pub fn lows(&self, payoffs: &[Natural]) -> Checked<Vec<Rational>> {
        let digits = self.last.stage.digits;
        let lows = match digits {
            ONE_WORD => self.run::<u64>(payoffs),
            TWO_WORDS => self.run::<u128>(payoffs),
            _ => self.run::<Natural>(payoffs),
        };
        Ok(lows?.into_iter().map(|low| Rational::from(low) >> digits).collect())
    }

    fn run<W: Word>(&self, payoffs: &[Natural]) -> Checked<Vec<Integer>> {
        let (last, bound) = (&self.last, fraction(&self.limit.bound));
        let Some(earlier @ Bands { stage, .. }) = &self.earlier else {
            let low =
                |own| Ok(whole(&last.part::<W>(own, [&bound, &bound], self.limit.strict)?[0]));
            return last
                .profiles(&last.stage.moves, payoffs, &last.stage.starts())?
                .par_iter()
                .map(low)
                .collect();
        };
        let onward =
            Vec::from_iter(stage.onward().into_iter().map(|target| last.stage.row(target)));
        let later = last.profiles::<W>(&last.stage.moves, payoffs, &onward)?;
        let (rows, mut columns) = (Vec::from_iter(0..onward.len()), vec![Vec::new(); onward.len()]);
        for (source, moves) in stage.moves.iter().enumerate() {
            moves
                .iter()
                .for_each(|(target, chance)| columns[*target].push((source, chance.clone())));
        }
        let cuts = BTreeSet::from_iter(
            last.cuts.iter().map(|cut| &bound - cut).chain(earlier.cuts.iter().cloned()),
        );
        let mut cuts = Vec::from_iter(cuts);
        cuts.insert(0, &cuts[0] - Rational::from(1));
        cuts.push(&cuts[cuts.len() - 1] + Rational::from(1));
        let low = |start: usize| {
            let masses =
                Vec::from_iter(rows.iter().map(|row| Natural::from(*row == start) << stage.digits));
            let profiles = earlier.profiles::<W>(&columns, &masses, &rows)?;
            let parts =
                profiles.par_iter().zip(&later).map(|pair| self.convolution(earlier, pair, &cuts));
            let sum: Integer = parts.collect::<Checked<Vec<_>>>()?.into_iter().sum();
            Ok((sum >> stage.digits) - Integer::from(self.error(earlier)))
        };
        stage.starts().into_iter().map(low).collect()
    }

    /// **Convolution.** The integral of `later(bound - y)` against the distribution function `first(y)`, in units
    /// squared. Both are polynomials between the `cuts`, at which the first may have atoms.
    fn convolution<W: Word>(
        &self,
        earlier: &Bands,
        (first, later): (&Profile<W>, &Profile<W>),
        cuts: &[Rational],
    ) -> Checked<Integer> {
        let bound = fraction(&self.limit.bound);
        let [mut sum, mut p_before, mut q_before] = [0; 3].map(Integer::from);
        for [from, to] in cuts.array_windows() {
            let p = Vec::from_iter(earlier.part(first, [to, from], false)?.iter().rev().map(whole));
            let q = Vec::from_iter(
                self.last.part(later, [&(&bound - from), &(&bound - to)], false)?.iter().map(whole),
            );
            sum += (&p[0] - p_before) * if self.limit.strict { &q[0] } else { &q_before };
            // The integral of `q dp` is the mean, over the ways to interleave the steps of both, of `q` times the steps of `p`.
            let (mut ways, mut sums) =
                (vec![Integer::from(1); q.len()], vec![Integer::from(0); q.len()]);
            for step in p.array_windows().map(|[before, after]| after - before) {
                earlier.stage.budget.check()?;
                let [mut all_ways, mut all_sums] = [0; 2].map(Integer::from);
                for ((ways, sum), q) in ways.iter_mut().zip(&mut sums).zip(&q) {
                    all_sums += &step * q * &*ways + &*sum;
                    all_ways += &*ways;
                    sum.clone_from(&all_sums);
                    ways.clone_from(&all_ways);
                }
            }
            sum += &sums[q.len() - 1] / &ways[q.len() - 1];
            (p_before, q_before) = (p[p.len() - 1].clone(), q[q.len() - 1].clone());
        }
        Ok(sum)
    }
}

fn whole<W: Word>(word: &W) -> Integer {
    Integer::from(word.clone().into())
}
