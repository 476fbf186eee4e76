//! Any sums, on a lattice. In each time step a sum is taken to grow at the greatest or at the least drift that the run
//! met in it, so on every run the lattice stays on one side of the truth.

use std::collections::BTreeMap;

use num_integer::Integer;
use num_traits::{Signed, ToPrimitive, Zero};
use rayon::prelude::*;

use super::uniform::{Uniform, poisson_weights};
use super::window::{Gate, Window};
use super::{Effort, Values};
use crate::basics::budget::Stop;
use crate::basics::memory;
use crate::basics::number::Rational;
use crate::engine::scalar::{Approx, Scalar, Upper};
use crate::engine::transient::poisson;
use crate::front::logic::duration::{Condition, Problem, Test};

/// The least and the greatest growth of each sum in one step, in cells.
type Growth = Vec<[i64; 2]>;

/// Which way a sum is rounded: so that it keeps to its limit on fewer runs, or on more.
#[derive(Clone, Copy, PartialEq)]
pub enum Rounding {
    Lenient = 0,
    Harsh = 1,
}

pub struct Grid<'a> {
    problem: &'a Problem,
    uniform: Uniform<f64>,
    /// The steps in each phase.
    steps: Vec<i64>,
    /// For each sum, its bound in cells, rounded up and down.
    slack: Vec<[i64; 2]>,
    /// For each row, where a step can end, how the sums grow on the way, and the probability of that.
    moves: Vec<Vec<(usize, Growth, f64)>>,
    /// Bounds the probability of the runs that `moves` leaves out, and the error of the payoffs.
    pub lost: Upper,
    relative: Upper,
}

/// The greatest fraction of which both are whole multiples.
fn common_measure(a: Rational, b: &Rational) -> Rational {
    Rational::new(a.numer().gcd(b.numer()), a.denom().lcm(b.denom()))
}

fn whole(value: Rational) -> Result<i64, Stop> {
    let whole = value.to_integer().to_i64().filter(|whole| whole.unsigned_abs() < 1 << 40);
    whole.ok_or_else(|| Stop::unable("the times and bounds of this duration property fit no grid"))
}

impl<'a> Grid<'a> {
    /// `effort` must be in doubles.
    pub fn new(problem: &'a Problem, effort: &Effort) -> Result<Grid<'a>, Stop> {
        let uniform = Uniform::<f64>::new(problem, effort)?;
        let durations = &problem.course.durations[..=problem.last_phase()];
        let (measure, resolution) =
            (durations.iter().fold(Rational::zero(), common_measure), i64::from(effort.steps));
        let count = |count: i64| Rational::from_integer(count.into());
        let step =
            &measure / (count(resolution) * &measure / durations.iter().sum::<Rational>()).ceil();
        let steps: Vec<i64> =
            durations.iter().map(|duration| whole(duration / &step)).collect::<Result<_, _>>()?;
        let (mut growths, mut slack) = (vec![Growth::new(); uniform.rows.len()], Vec::new());
        for (sum, limit) in problem.limits.iter().enumerate() {
            let drifts = uniform.drifts(problem, sum);
            let finest = drifts.iter().map(Signed::abs).max().unwrap_or_default()
                / count(resolution.isqrt().max(12));
            let unit = Some(drifts.iter().fold(Rational::zero(), common_measure).max(finest))
                .filter(|unit| !unit.is_zero());
            let unit = unit.unwrap_or(count(1));
            for (growth, drift) in growths.iter_mut().zip(&drifts) {
                growth.push([whole((drift / &unit).floor())?, whole((drift / &unit).ceil())?]);
            }
            let cells = &limit.bound / (unit * &step);
            slack.push([whole(cells.ceil())?, whole(cells.floor())?]);
        }

        let (mean, total) = (uniform.events(&step), steps.iter().sum::<i64>() as u64);
        let negligible =
            (total as f64).powi(-3) / 256.0 * 0.5f64.powi(effort.depth.min(200) as i32 / 2);
        let last = poisson::window(&mean, negligible.ln()).1;
        effort.admit(1e3 * last as f64 * uniform.entries() as f64)?;
        let weights = poisson_weights::<f64>(&mean, last as usize, effort)?;
        let (mut moves, mut dropped, mut terms) = (Vec::new(), 0f64, 0);
        for row in 0..uniform.rows.len() {
            effort.budget.check()?;
            let (own, lost, count) = moves_from(row, &uniform, &growths, &weights, negligible);
            (dropped, terms) = (dropped.max(lost), terms.max(count));
            moves.push(own);
        }
        let relative = f64::unit(0) * (total + 1) * (2 * terms + 4 * last + 8);
        let each_step = Upper::of(&(2.0 * dropped))
            + &poisson::from(&mean, last + 1)
            + &(f64::tiny() * (terms + 1));
        let lost = each_step * total + &uniform.payoff_error;
        Ok(Grid { problem, uniform, steps, slack, moves, lost, relative })
    }

    /// For each start, the probability that a run is not lost and passes the test with this `condition` on the lattice.
    /// `axes` has the sums that the condition names, all rounded alike unless it is a conjunction.
    pub fn sweep(
        &self,
        condition: &Condition,
        axes: &[(usize, Rounding)],
        effort: &Effort,
    ) -> Result<Values, Stop> {
        let moves: Vec<Vec<(usize, Vec<i64>, f64)>> =
            self.moves.iter().map(|moves| rounded(moves, axes)).collect();
        let shifts =
            |axis: usize| moves.iter().flatten().map(move |(_, shift, _)| shift[axis]).chain([0]);
        let extremes: Vec<_> = (0..axes.len())
            .map(|axis| (shifts(axis).min().unwrap_or(0), shifts(axis).max().unwrap_or(0)))
            .collect();
        let (is_invariant, total) =
            (self.problem.test == Test::Always, self.steps.iter().sum::<i64>());
        // The least slack at which each inequality holds.
        let least: Vec<i64> =
            axes.iter().map(|(sum, _)| i64::from(self.problem.limits[*sum].strict)).collect();
        // Slack that cannot be reached needs no cell, and all slack beyond what can still matter shares one.
        let range = |axis: usize, done: i64| {
            let ((fall, rise), start) =
                (extremes[axis], self.slack[axes[axis].0][axes[axis].1 as usize]);
            let recovery =
                if is_invariant && condition.is_conjunction() { 0 } else { fall * (total - done) };
            let clamp = |slack: i64| {
                slack.clamp(least[axis] - 1 + recovery, least[axis] + rise * (total - done))
            };
            clamp(start - rise * done)..=clamp(start - fall * done)
        };
        let window = |done: i64| Window((0..axes.len()).map(|axis| range(axis, done)).collect());
        let sizes: Vec<f64> = (0..=16).map(|part| window(total * part / 16).volume()).collect();
        let entries = moves.iter().map(Vec::len).sum::<usize>() as f64 / self.steps.len() as f64;
        effort.admit((sizes.iter().sum::<f64>() / 16.0 + 100.0) * total as f64 * entries / 2.0)?;
        let bytes = 40.0 * sizes.iter().fold(0f64, |a, b| a.max(*b)) * moves.len() as f64;
        memory::require(bytes.min(1e18) as usize, "lay out the grid")?;

        let gate = Gate { condition, axes, least: &least };
        // A disjunction might fail unseen between two steps.
        let guard = Some(&gate).filter(|_| {
            is_invariant && !condition.is_conjunction() && axes[0].1 == Rounding::Harsh
        });
        let (nodes, sink) = (&self.problem.course.nodes, self.uniform.sink());
        let mut later = window(total);
        let ending = |payoff: &f64| {
            let mut values = vec![*payoff; later.volume() as usize];
            later.clear_failing(&mut values, &gate);
            values
        };
        let mut values: Vec<Vec<f64>> = self.uniform.payoffs.iter().map(ending).collect();
        let (mut spare, mut done) = (vec![Vec::new(); values.len()], total);
        for (phase, steps) in self.steps.iter().enumerate().rev() {
            let is_current =
                |row: usize| row == sink || nodes[self.uniform.nodes[row] as usize].phase == phase;
            for row in (0..sink).filter(|row| is_current(*row) && phase + 1 < self.steps.len()) {
                let onward = nodes[self.uniform.nodes[row] as usize]
                    .onward
                    .and_then(|target| self.uniform.row(target));
                values[row] = onward.map_or_else(
                    || vec![0.0; later.volume() as usize],
                    |next| values[next].clone(),
                );
            }
            for _ in 0..*steps {
                done -= 1;
                effort
                    .budget
                    .report("sweeping the grid", Some(1.0 - done as f64 / total as f64))?;
                let now = window(done);
                let share = 1 + 20_000 / now.volume() as usize;
                spare
                    .par_iter_mut()
                    .enumerate()
                    .with_min_len(share)
                    .filter(|(row, _)| is_current(*row))
                    .for_each(|(row, own)| {
                        now.gather(own, &moves[row], &later, &values, guard);
                        if is_invariant {
                            now.clear_failing(own, &gate);
                        }
                    });
                std::mem::swap(&mut values, &mut spare);
                later = now;
            }
        }
        let starts = self
            .problem
            .course
            .starts
            .iter()
            .map(|start| self.uniform.row(*start).map_or(0.0, |row| values[row][0]));
        let result =
            Approx::exact(starts.collect()).after(&self.relative, &(f64::tiny() * (1 << 60)))?;
        Ok((0..result.values.len()).map(|start| result.interval(start)).collect())
    }
}

/// The moves of one step from `row`, the probability of those dropped as negligible, and the number of terms summed.
fn moves_from(
    row: usize,
    uniform: &Uniform<f64>,
    growths: &[Growth],
    events: &[f64],
    negligible: f64,
) -> (Vec<(usize, Growth, f64)>, f64, u64) {
    let mut current = BTreeMap::from([((row, growths[row].clone()), 1.0)]);
    let (mut ends, mut terms) = (BTreeMap::new(), 0);
    for weight in events {
        let mut next = BTreeMap::new();
        for ((row, growth), chance) in current {
            for (target, share) in &uniform.rows[row] {
                let hull = growth
                    .iter()
                    .zip(&growths[*target])
                    .map(|(a, b)| [a[0].min(b[0]), a[1].max(b[1])]);
                *next.entry((*target, hull.collect())).or_insert(0.0) += chance * share;
            }
            terms += uniform.rows[row].len() as u64 + 1;
            *ends.entry((row, growth)).or_insert(0.0) += chance * weight;
        }
        current = next;
    }
    let (kept, dropped): (Vec<_>, Vec<_>) = ends
        .into_iter()
        .map(|((row, growth), chance)| (row, growth, chance))
        .partition(|end| end.2 >= negligible);
    (kept, dropped.iter().map(|end| end.2).sum(), terms)
}

/// The moves with one shift for each axis, and those merged that then agree.
fn rounded(
    moves: &[(usize, Growth, f64)],
    axes: &[(usize, Rounding)],
) -> Vec<(usize, Vec<i64>, f64)> {
    let mut merged = BTreeMap::new();
    for (row, growth, chance) in moves {
        let shift: Vec<i64> =
            axes.iter().map(|(sum, rounding)| growth[*sum][*rounding as usize]).collect();
        *merged.entry((*row, shift)).or_insert(0.0) += chance;
    }
    merged.into_iter().map(|((row, shift), chance)| (row, shift, chance)).collect()
}
