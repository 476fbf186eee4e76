//! The value of one sum in one or two timed phases, from the profiles of each.
//!
//! See "Convolution" in proofs/duration-certificates.md.

use std::collections::BTreeSet;

use malachite::{Integer, Natural, Rational};
use rayon::prelude::*;

use super::sericola::{Profile, Sericola};
use super::stage::Moves;
use crate::front::logic::duration::Limit;
use crate::verifier::enclose::word::{ONE_WORD, TWO_WORDS, Word};
use crate::verifier::number::{FLOOR, fraction};
use crate::verifier::rule::Checked;

pub struct Phases<'a> {
    /// Only a final test may have one.
    pub earlier: Option<Sericola<'a>>,
    pub last: Sericola<'a>,
    pub limit: &'a Limit,
}

impl Phases<'_> {
    /// The most units by which rounding can move a convolution, either way.
    fn error(&self, earlier: &Sericola) -> Natural {
        let rows = Natural::from(earlier.stage.moves.len());
        let intervals = Natural::from(earlier.cuts.len() + self.last.cuts.len() + 1);
        // In each interval: the differences of neighbouring coefficients, and the atom before them.
        let increments = &rows * intervals * Natural::from(earlier.stage.poisson.end());
        // The transposed recurrence may gather the losses of all rows in one. A unit for each
        // increment pays for the division in an integral, and for going back from units squared.
        let per_increment = rows * earlier.rounding() + self.last.rounding() + Natural::from(FLOOR);
        increments * per_increment
    }

    /// The most by which the results of [`Phases::lows`] are short.
    pub fn width(&self) -> Rational {
        let missing = |own: &Sericola| own.stage.missing_mass(own.stage.poisson.end());
        let lost = match &self.earlier {
            // The error has either sign, so it is taken off the result and counts twice.
            Some(earlier) => missing(earlier) + (self.error(earlier) << 1u8),
            None => self.last.rounding(),
        };
        Rational::from(missing(&self.last) + lost) >> self.last.stage.digits
    }

    /// A lower bound for each start, given what each row of the last phase is worth when it is
    /// over.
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
        match &self.earlier {
            None => self.one_phase::<W>(payoffs),
            Some(earlier) => self.two_phases::<W>(earlier, payoffs),
        }
    }

    fn one_phase<W: Word>(&self, payoffs: &[Natural]) -> Checked<Vec<Integer>> {
        let last = &self.last;
        let bound = fraction(&self.limit.bound);
        let profiles = last.profiles::<W>(&last.stage.moves, payoffs, &last.stage.starts())?;
        let at_bound = |own| Ok(whole(&last.part(own, [&bound, &bound], self.limit.strict)?[0]));
        profiles.par_iter().map(at_bound).collect()
    }

    /// Given the row at the boundary, the growths of the sum in the two phases are independent.
    fn two_phases<W: Word>(
        &self,
        earlier: &Sericola,
        payoffs: &[Natural],
    ) -> Checked<Vec<Integer>> {
        let last = &self.last;
        let stage = &earlier.stage;
        let later = last.profiles::<W>(&last.stage.moves, payoffs, &stage.onward(&last.stage))?;
        let rows = Vec::from_iter(0..stage.moves.len());
        let columns = transposed(&stage.moves);
        let cuts = self.common_cuts(earlier);
        let mut lows = Vec::new();
        for start in stage.starts() {
            let masses = rows.iter().map(|row| Natural::from(*row == start) << stage.digits);
            let distributions = earlier.profiles::<W>(&columns, &Vec::from_iter(masses), &rows)?;
            let parts = (distributions.par_iter().zip(&later))
                .map(|(first, later)| self.convolution(earlier, first, later, &cuts));
            let sum: Integer = parts.collect::<Checked<Vec<_>>>()?.into_iter().sum();
            lows.push((sum >> stage.digits) - Integer::from(self.error(earlier)));
        }
        Ok(lows)
    }

    /// The growths in the first phase at which either profile has a cut, and one beyond each end.
    fn common_cuts(&self, earlier: &Sericola) -> Vec<Rational> {
        let bound = fraction(&self.limit.bound);
        let later = self.last.cuts.iter().map(|cut| &bound - cut);
        let mut cuts = Vec::from_iter(BTreeSet::from_iter(later.chain(earlier.cuts.clone())));
        cuts.insert(0, &cuts[0] - Rational::from(1));
        cuts.push(&cuts[cuts.len() - 1] + Rational::from(1));
        cuts
    }

    /// **Convolution.** The integral of `later(bound - y)` against the distribution function
    /// `first(y)`, in units squared. Both are polynomials between the `cuts`, at which the first
    /// may have atoms.
    fn convolution<W: Word>(
        &self,
        earlier: &Sericola,
        first: &Profile<W>,
        later: &Profile<W>,
        cuts: &[Rational],
    ) -> Checked<Integer> {
        let bound = fraction(&self.limit.bound);
        let mut sum = Integer::default();
        let mut p_before = Integer::default();
        let mut q_before = Integer::default();
        for [from, to] in cuts.array_windows() {
            let p = Vec::from_iter(earlier.part(first, [to, from], false)?.iter().rev().map(whole));
            let q = self.last.part(later, [&(&bound - from), &(&bound - to)], false)?;
            let q = Vec::from_iter(q.iter().map(whole));
            // `later` is continuous from above for a weak limit, and from below for a strict one.
            let at_atom = if self.limit.strict { &q[0] } else { &q_before };
            sum += (&p[0] - p_before) * at_atom + self.integral(&p, &q)?;
            p_before = p[p.len() - 1].clone();
            q_before = q[q.len() - 1].clone();
        }
        Ok(sum)
    }

    /// The integral of `q dp`. It is the mean, over the ways to interleave the increments of both,
    /// of the sum of each increment of `p` times the coefficient of `q` that is current then.
    fn integral(&self, p: &[Integer], q: &[Integer]) -> Checked<Integer> {
        // For each coefficient of `q`: the number of ways to come to it, and their sums together.
        let mut ways = vec![Integer::from(1); q.len()];
        let mut sums = vec![Integer::default(); q.len()];
        for [before, after] in p.array_windows() {
            self.last.stage.budget.check()?;
            let increment = after - before;
            let mut all_ways = Integer::default();
            let mut all_sums = Integer::default();
            for ((ways, sum), q) in ways.iter_mut().zip(&mut sums).zip(q) {
                all_sums += &increment * q * &*ways + &*sum;
                all_ways += &*ways;
                sum.clone_from(&all_sums);
                ways.clone_from(&all_ways);
            }
        }
        Ok(&sums[q.len() - 1] / &ways[q.len() - 1])
    }
}

fn transposed(rows: &Moves) -> Moves {
    let mut columns = vec![Vec::new(); rows.len()];
    for (source, moves) in rows.iter().enumerate() {
        for (target, chance) in moves {
            columns[*target].push((source, chance.clone()));
        }
    }
    columns
}

fn whole<W: Word>(word: &W) -> Integer {
    Integer::from(word.clone().into())
}
