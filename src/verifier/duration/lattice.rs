//! The rule for one sum in any number of timed phases: a lattice that stays on one side of the sum on every run.

use std::collections::BTreeMap;

use malachite::base::num::arithmetic::traits::{Ceiling, Floor};
use malachite::{Integer, Natural, Rational};
use rayon::prelude::*;

use super::stage::Stage;
use crate::front::logic::duration::Limit;
use crate::verifier::enclose::replay::{ONE_WORD, TWO_WORDS, Word};
use crate::verifier::number::{fraction, reserve};
use crate::verifier::rule::{Checked, Rule};

/// **Lattice.** Bounds from below the probability of passing the tests, and that of failing. So nothing that is
/// dropped or rounded down needs to be accounted for.
pub struct Lattice<'a> {
    /// One step of each phase, and the number of its steps.
    pub stages: Vec<(Stage<'a>, i64)>,
    pub limit: &'a Limit,
    /// The width of a cell of slack.
    pub cell: Rational,
    /// The step from which the limit is tested: at the latest, and at the earliest.
    pub tested: [i64; 2],
    /// Moves with a smaller chance are dropped.
    pub negligible: Natural,
}

/// A number of cells or of steps, if it is so small that no product of the two overflows.
pub fn count(number: Integer) -> Checked<i64> {
    let count = i32::try_from(&number).ok().filter(|count| count.unsigned_abs() < 1 << 30);
    count.map(i64::from).ok_or_else(|| Rule::Lattice.broken("it has too many cells or steps"))
}

impl Lattice<'_> {
    /// Bounds for each start, given what each row of the last phase is worth when it is over.
    pub fn enclose(&self, payoffs: &[Natural]) -> Checked<Vec<[Rational; 2]>> {
        let (first, _) = &self.stages[0];
        let sweep = match first.digits {
            ONE_WORD => Self::sweep::<u64>,
            TWO_WORDS => Self::sweep::<u128>,
            _ => Self::sweep::<Natural>,
        };
        // A payoff has been rounded down by less than a unit.
        let losses = payoffs
            .iter()
            .map(|payoff| first.one() - (payoff + Natural::from(1u8)).min(first.one()));
        let (passes, fails) =
            (sweep(self, false, payoffs)?, sweep(self, true, &Vec::from_iter(losses))?);
        let bounds = |(pass, fail): (Natural, Natural)| [pass, first.one() - fail];
        let bounds = passes.into_iter().zip(fails).map(bounds);
        Ok(bounds.map(|ends| ends.map(|end| Rational::from(end) >> first.digits)).collect())
    }

    /// In whole cells, rounded down if `is_lenient` and else up.
    fn cells(&self, growth: &Rational, is_lenient: bool) -> Checked<i64> {
        count(if is_lenient {
            (growth / &self.cell).floor()
        } else {
            (growth / &self.cell).ceiling()
        })
    }

    /// Where a step from `row` can end, the least or else the greatest growth on the way, and the chance of that.
    fn moves<W: Word>(
        &self,
        stage: &Stage,
        growths: &[i64],
        row: usize,
        is_lenient: bool,
    ) -> Vec<(usize, i64, W)> {
        let extreme = if is_lenient { i64::min } else { i64::max };
        let (mut current, mut ends) =
            (BTreeMap::from([((row, growths[row]), stage.one())]), BTreeMap::new());
        for events in 0..stage.poisson.end() {
            let mut next = BTreeMap::<_, Natural>::new();
            for ((row, growth), chance) in
                current.into_iter().filter(|(_, chance)| *chance > self.negligible)
            {
                for (target, share) in &stage.moves[row] {
                    let key = (*target, extreme(growth, growths[*target]));
                    *next.entry(key).or_default() += (&chance * share) >> stage.digits;
                }
                *ends.entry((row, growth)).or_insert(Natural::default()) +=
                    (chance * stage.poisson.weight(events)) >> stage.digits;
            }
            current = next;
        }
        let kept = ends.into_iter().filter(|(_, chance)| *chance > self.negligible);
        kept.map(|((row, growth), chance)| (row, growth, W::of(&chance))).collect()
    }

    /// On the harsh lattice a run that fails a test is worth 0, and on the lenient one 1.
    fn sweep<W: Word>(&self, is_lenient: bool, payoffs: &[Natural]) -> Checked<Vec<Natural>> {
        let ((first, _), tested) = (&self.stages[0], self.tested[usize::from(!is_lenient)]);
        let growths = |(stage, _): &(Stage, _)| {
            stage.growths.iter().map(|own| self.cells(own, is_lenient)).collect()
        };
        let growths: Vec<Vec<i64>> = self.stages.iter().map(growths).collect::<Checked<_>>()?;
        let (fall, rise) = growths
            .iter()
            .flatten()
            .fold((0, 0), |(fall, rise), own| (fall.min(*own), rise.max(*own)));
        let total = count(self.stages.iter().map(|(_, steps)| Integer::from(*steps)).sum())?;
        let (start, least) =
            (-self.cells(&-fraction(&self.limit.bound), is_lenient)?, i64::from(self.limit.strict));
        // Slack that cannot be reached needs no cell. All that must fail the next test shares one, as does all that cannot.
        let window = |done: i64| {
            let bottom = least - 1 + fall * (tested.min(total) - done).max(0);
            [rise, fall]
                .map(|growth| (start - growth * done).clamp(bottom, least + rise * (total - done)))
        };
        let failed = W::of(&(Natural::from(is_lenient) << first.digits));
        let line = |done: i64, value: &dyn Fn(i64) -> W| {
            let [low, high] = window(done);
            let cell =
                |slack| if done >= tested && slack < least { failed.clone() } else { value(slack) };
            Vec::from_iter((low..high + 1).map(cell))
        };
        let rows = self.stages.iter().map(|(stage, _)| stage.moves.len()).max().unwrap_or(0);
        reserve(rows.saturating_mul(((rise - fall) * total) as usize / 2 + 2), first.digits)?;

        let mut values = Vec::from_iter(
            payoffs.iter().map(W::of).map(|payoff| line(total, &|_| payoff.clone())),
        );
        let mut done = total;
        for (phase, (stage, steps)) in self.stages.iter().enumerate().rev() {
            if let Some((next, _)) = self.stages.get(phase + 1) {
                values = stage
                    .onward()
                    .into_iter()
                    .map(|target| values[next.row(target)].clone())
                    .collect();
            }
            let moves = |row| {
                stage.budget.check().map(|()| self.moves(stage, &growths[phase], row, is_lenient))
            };
            let moves =
                (0..values.len()).into_par_iter().map(moves).collect::<Result<Vec<_>, _>>()?;
            for _ in 0..*steps {
                let [low, high] = window(done);
                done -= 1;
                let step = |moves: &Vec<(usize, i64, W)>| {
                    let moves = Vec::from_iter(
                        moves.iter().map(|(row, by, chance)| (&values[*row][..], by + low, chance)),
                    );
                    let mean = |slack: i64| {
                        let at = |offset: &i64| (slack - offset).max(0).min(high - low) as usize;
                        let pairs = moves
                            .iter()
                            .map(|(later, offset, chance)| (*chance, &later[at(offset)]));
                        W::dot(&W::default(), pairs, stage.digits)
                    };
                    stage.budget.check().map(|()| line(done, &mean))
                };
                let share = 1 + 16_384 / (high - low + 1) as usize;
                values =
                    moves.par_iter().with_min_len(share).map(step).collect::<Result<_, _>>()?;
            }
        }
        Ok(first.starts().into_iter().map(|row| values[row][0].clone().into()).collect())
    }
}
