//! The rule for one sum in any number of timed phases: a lattice that stays on one side of the sum
//! on every run. See "Lattice" in proofs/duration-certificates.md.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use malachite::base::num::arithmetic::traits::{Ceiling, Floor};
use malachite::{Integer, Natural, Rational};
use rayon::prelude::*;

use super::stage::Stage;
use crate::front::logic::duration::Limit;
use crate::verifier::Bounds;
use crate::verifier::enclose::word::{ONE_WORD, TWO_WORDS, Word};
use crate::verifier::number::{FLOOR, fraction, reserve};
use crate::verifier::rule::{Checked, Rule};

/// **Lattice.** Bounds from below the probability of passing the test, and that of failing it. So
/// nothing that is dropped or rounded down needs to be accounted for.
pub struct Lattice<'a> {
    pub phases: Vec<Steps<'a>>,
    pub limit: &'a Limit,
    /// The width of a cell of slack.
    pub cell: Rational,
    /// For an invariant, the whole steps before it begins to count. `None` for a final test.
    pub untested_steps: Option<i64>,
    /// Moves with no greater chance are dropped.
    pub negligible: Natural,
}

/// A phase, as so many steps of one stage.
pub struct Steps<'a> {
    pub stage: Stage<'a>,
    pub count: i64,
}

/// A number of cells or of steps, if it is so small that no product of the two overflows.
pub fn count(number: Integer) -> Checked<i64> {
    let count = i32::try_from(&number).ok().filter(|count| count.unsigned_abs() < 1 << 30);
    count.map(i64::from).ok_or_else(|| Rule::Lattice.broken("it has too many cells or steps"))
}

#[derive(Clone, Copy, PartialEq)]
enum Side {
    /// The lattice sum is never below the true one, so a run that passes on it does pass.
    Pessimistic,
    /// It is never above, so a run that fails on it does fail.
    Optimistic,
}

/// One way for a step to go.
struct Move<W> {
    target: usize,
    /// In cells.
    growth: i64,
    chance: W,
}

impl Lattice<'_> {
    /// Bounds for each start, given what each row of the last phase is worth when it is over.
    pub fn enclose(&self, payoffs: &[Natural]) -> Checked<Bounds> {
        let first = &self.phases[0].stage;
        let sweep = |side, payoffs: &[Natural]| {
            let sweep = Sweep::new(self, side)?;
            match first.digits {
                ONE_WORD => sweep.run::<u64>(payoffs),
                TWO_WORDS => sweep.run::<u128>(payoffs),
                _ => sweep.run::<Natural>(payoffs),
            }
        };
        // A payoff has been rounded down by less than a unit.
        let loss =
            |payoff: &Natural| first.one() - (payoff + Natural::from(FLOOR)).min(first.one());
        let passes = sweep(Side::Pessimistic, payoffs)?;
        let fails = sweep(Side::Optimistic, &Vec::from_iter(payoffs.iter().map(loss)))?;
        let bounds = passes.into_iter().zip(fails).map(|(pass, fail)| [pass, first.one() - fail]);
        Ok(bounds.map(|ends| ends.map(|end| Rational::from(end) >> first.digits)).collect())
    }

    /// A growth in whole cells.
    fn cells(&self, growth: &Rational, side: Side) -> Checked<i64> {
        count(match side {
            Side::Pessimistic => (growth / &self.cell).ceiling(),
            Side::Optimistic => (growth / &self.cell).floor(),
        })
    }
}

/// One pass backward through the steps. On the pessimistic side it finds the probability of
/// passing, and on the optimistic side that of failing. Slack and growth are counted in cells.
struct Sweep<'a> {
    lattice: &'a Lattice<'a>,
    side: Side,
    /// For each phase and row, the growth in one step.
    growths: Vec<Vec<i64>>,
    /// The least and the greatest of those and 0.
    fall: i64,
    rise: i64,
    total_steps: i64,
    /// The limit is tested after this many steps, and after each later one.
    first_test: i64,
    initial_slack: i64,
    /// The least slack that passes a test.
    needed_slack: i64,
}

impl<'a> Sweep<'a> {
    fn new(lattice: &'a Lattice<'a>, side: Side) -> Checked<Sweep<'a>> {
        let of_phase = |phase: &Steps| {
            phase.stage.growths.iter().map(|growth| lattice.cells(growth, side)).collect()
        };
        let growths: Vec<Vec<i64>> = lattice.phases.iter().map(of_phase).collect::<Checked<_>>()?;
        let total_steps = count(lattice.phases.iter().map(|own| Integer::from(own.count)).sum())?;
        // If the invariant begins within a step, the sides disagree on testing that step's start.
        let first_test = match (lattice.untested_steps, side) {
            (None, _) => total_steps,
            (Some(steps), Side::Pessimistic) => steps,
            (Some(steps), Side::Optimistic) => steps + 1,
        };
        Ok(Sweep {
            lattice,
            side,
            fall: growths.iter().flatten().copied().fold(0, i64::min),
            rise: growths.iter().flatten().copied().fold(0, i64::max),
            growths,
            total_steps,
            first_test,
            // The slack is rounded the other way than a growth.
            initial_slack: -lattice.cells(&-fraction(&lattice.limit.bound), side)?,
            needed_slack: i64::from(lattice.limit.strict),
        })
    }

    /// The slacks that need a value after `done` steps. Any other either cannot be reached, or has
    /// the value of the nearest one inside.
    fn window(&self, done: i64) -> RangeInclusive<i64> {
        let until_test = (self.first_test.min(self.total_steps) - done).max(0);
        // Even the fastest fall cannot save this slack, or less, by the next test.
        let doomed = self.needed_slack - 1 + self.fall * until_test;
        // Even the fastest rise cannot use up this slack, or more, by the end.
        let safe = self.needed_slack + self.rise * (self.total_steps - done);
        let reached = |growth: i64| (self.initial_slack - growth * done).clamp(doomed, safe);
        reached(self.rise)..=reached(self.fall)
    }

    /// The values of one row over its window: `value`, except where a test fails now.
    fn line<W: Word>(&self, done: i64, value: impl Fn(i64) -> W) -> Vec<W> {
        let one = self.lattice.phases[0].stage.one();
        let failed = if self.side == Side::Optimistic { W::of(&one) } else { W::default() };
        let fails = |slack: i64| done >= self.first_test && slack < self.needed_slack;
        let cell = |slack| if fails(slack) { failed.clone() } else { value(slack) };
        self.window(done).map(cell).collect()
    }

    /// Lower bounds on the chances of the ways in which a step from `row` can go. The growth of a
    /// way is the greatest of the rows that it meets, or on the optimistic side the least.
    fn moves<W: Word>(&self, phase: usize, row: usize) -> Vec<Move<W>> {
        let stage = &self.lattice.phases[phase].stage;
        let growths = &self.growths[phase];
        let extreme = if self.side == Side::Optimistic { i64::min } else { i64::max };
        let matters = |(_, chance): &(_, Natural)| *chance > self.lattice.negligible;
        let mut current = BTreeMap::from([((row, growths[row]), stage.one())]);
        let mut ends = BTreeMap::<_, Natural>::new();
        for events in 0..stage.poisson.end() {
            let weight = stage.poisson.weight(events);
            let mut next = BTreeMap::<_, Natural>::new();
            for ((row, growth), chance) in current.into_iter().filter(matters) {
                for (target, share) in &stage.moves[row] {
                    let key = (*target, extreme(growth, growths[*target]));
                    *next.entry(key).or_default() += (&chance * share) >> stage.digits;
                }
                *ends.entry((row, growth)).or_default() += (chance * &weight) >> stage.digits;
            }
            current = next;
        }
        let kept = ends.into_iter().filter(matters);
        kept.map(|((target, growth), own)| Move { target, growth, chance: W::of(&own) }).collect()
    }

    /// The line of a row after `done` steps, from the lines of all rows one step `later`.
    fn step<W: Word>(&self, done: i64, moves: &[Move<W>], later: &[Vec<W>]) -> Vec<W> {
        let (low, high) = self.window(done + 1).into_inner();
        let digits = self.lattice.phases[0].stage.digits;
        let lines = Vec::from_iter(moves.iter().map(|own| (own, &later[own.target][..])));
        self.line(done, |slack| {
            let at = |growth: i64| (slack - growth - low).max(0).min(high - low) as usize;
            let pairs = lines.iter().map(|(own, line)| (&own.chance, &line[at(own.growth)]));
            W::dot(&W::default(), pairs, digits)
        })
    }

    /// A lower bound for each start, given what a run that has failed no test is worth at the end.
    fn run<W: Word>(&self, payoffs: &[Natural]) -> Checked<Vec<Natural>> {
        let phases = &self.lattice.phases;
        let first = &phases[0].stage;
        let rows = phases.iter().map(|phase| phase.stage.moves.len()).max().unwrap_or(0);
        let widest = ((self.rise - self.fall) * self.total_steps) as usize / 2 + 2;
        reserve(rows.saturating_mul(widest), first.digits)?;

        let mut done = self.total_steps;
        let last_line = |payoff: W| self.line(done, |_| payoff.clone());
        let mut lines = Vec::from_iter(payoffs.iter().map(W::of).map(last_line));
        for (phase, Steps { stage, count }) in phases.iter().enumerate().rev() {
            if let Some(next) = phases.get(phase + 1) {
                lines = stage.onward(&next.stage).iter().map(|row| lines[*row].clone()).collect();
            }
            let moves = |row| stage.budget.check().map(|()| self.moves(phase, row));
            let moves = (0..lines.len()).into_par_iter().map(moves);
            let moves: Vec<Vec<Move<W>>> = moves.collect::<Result<_, _>>()?;
            for _ in 0..*count {
                done -= 1;
                let rows = moves.par_iter().with_min_len(1 + 16_384 / lines[0].len());
                let next =
                    rows.map(|own| stage.budget.check().map(|()| self.step(done, own, &lines)));
                lines = next.collect::<Result<_, _>>()?;
            }
        }
        Ok(first.starts().into_iter().map(|row| lines[row][0].clone().into()).collect())
    }
}
