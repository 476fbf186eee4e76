//! Any sums, on a lattice. In each time step a sum is taken to grow at the greatest or at the least
//! drift that the run met in it, so on every run the lattice stays on one side of the truth.

use std::collections::BTreeMap;

use num_integer::Integer;
use num_traits::{One, Signed, ToPrimitive, Zero};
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
use crate::front::plan::Target;

// Roundings in one step, apart from additions; see "Grid" in proofs/durations.md.
/// For each event: a probability, and the product with it.
const PER_EVENT: u64 = 2;
/// A Poisson weight, the product with it, the product with a later value, and a payoff.
const PER_STEP: u64 = 4;
/// More operations than a sweep can chain: with so many, its relative error would be refused.
const MOST_OPERATIONS: u64 = 1 << 60;

/// Which way a sum is rounded.
#[derive(Clone, Copy, PartialEq)]
pub enum Rounding {
    /// Down, so that it keeps to its limit on more runs.
    Optimistic,
    /// Up, so that it does on fewer.
    Pessimistic,
}

impl Rounding {
    pub fn opposite(self) -> Rounding {
        match self {
            Rounding::Optimistic => Rounding::Pessimistic,
            Rounding::Pessimistic => Rounding::Optimistic,
        }
    }
}

/// A sum that a sweep follows.
#[derive(Clone, Copy)]
pub struct Axis {
    pub sum: usize,
    pub rounding: Rounding,
}

/// A number of cells, rounded each way.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Cells {
    low: i64,
    high: i64,
}

impl Cells {
    fn around(value: Rational) -> Result<Cells, Stop> {
        Ok(Cells { low: whole(value.floor())?, high: whole(value.ceil())? })
    }

    fn hull(self, other: Cells) -> Cells {
        Cells { low: self.low.min(other.low), high: self.high.max(other.high) }
    }

    fn rounded(self, rounding: Rounding) -> i64 {
        if rounding == Rounding::Optimistic { self.low } else { self.high }
    }
}

/// One way for a step to go.
pub struct Move<G> {
    pub target: usize,
    /// For each sum or axis.
    pub growth: Vec<G>,
    pub chance: f64,
}

pub struct Grid<'a> {
    problem: &'a Problem,
    uniform: Uniform<f64>,
    /// The steps in each phase.
    steps: Vec<i64>,
    /// The bound of each sum.
    bounds: Vec<Cells>,
    /// For each row.
    moves: Vec<Vec<Move<Cells>>>,
    /// Bounds the probability of the runs that `moves` leaves out, and the error of the payoffs.
    pub lost: Upper,
    /// The relative rounding error of a sweep.
    relative: Upper,
}

/// The greatest fraction of which both are whole multiples.
pub fn common_measure(a: Rational, b: &Rational) -> Rational {
    Rational::new(a.numer().gcd(b.numer()), a.denom().lcm(b.denom()))
}

/// The longest step that divides each of `durations`, and all together into at least `steps`.
pub fn step_length(durations: &[Rational], steps: u64) -> Rational {
    let measure = durations.iter().fold(Rational::zero(), common_measure);
    let total: Rational = durations.iter().sum();
    &measure / (Rational::from_integer(steps.into()) * &measure / total).ceil()
}

/// The drift that crosses one cell in a step: their common measure, unless that is too fine.
fn unit_drift(drifts: &[Rational], steps: u32) -> Rational {
    let fastest = drifts.iter().map(Signed::abs).max().unwrap_or_default();
    let finest = fastest / Rational::from_integer(steps.isqrt().max(12).into());
    let unit = drifts.iter().fold(Rational::zero(), common_measure).max(finest);
    if unit.is_zero() { Rational::one() } else { unit }
}

fn whole(value: Rational) -> Result<i64, Stop> {
    let whole = value.to_integer().to_i64().filter(|whole| whole.unsigned_abs() < 1 << 40);
    whole.ok_or_else(|| Stop::unable("the times and bounds of this duration property fit no grid"))
}

impl<'a> Grid<'a> {
    /// `effort` must be in doubles.
    pub fn new(problem: &'a Problem, effort: &Effort) -> Result<Grid<'a>, Stop> {
        let uniform = Uniform::<f64>::new(problem, effort)?;
        let durations = &problem.product.durations[..=problem.last_phase()];
        let step = step_length(durations, effort.steps.into());
        let steps: Vec<i64> =
            durations.iter().map(|duration| whole(duration / &step)).collect::<Result<_, _>>()?;
        let mut growths = vec![Vec::new(); uniform.rows.len()];
        let mut bounds = Vec::new();
        for (sum, limit) in problem.limits.iter().enumerate() {
            let drifts = uniform.drifts(problem, sum);
            let unit = unit_drift(&drifts, effort.steps);
            for (growth, drift) in growths.iter_mut().zip(&drifts) {
                growth.push(Cells::around(drift / &unit)?);
            }
            bounds.push(Cells::around(&limit.bound / (unit * &step))?);
        }

        let mean = uniform.events(&step);
        let total = steps.iter().sum::<i64>() as u64;
        let negligible =
            (total as f64).powi(-3) / 256.0 * 0.5f64.powi(effort.depth.min(200) as i32 / 2);
        let last = poisson::window(&mean, negligible.ln()).1;
        effort.admit(1e3 * last as f64 * uniform.entries() as f64)?;
        let weights = poisson_weights::<f64>(&mean, last as usize, effort)?;
        let mut moves = Vec::new();
        let mut dropped = 0f64;
        let mut additions = 0;
        for row in 0..uniform.rows.len() {
            effort.budget.check()?;
            let own = Step::from(row, &uniform, &growths, &weights, negligible);
            dropped = dropped.max(own.dropped);
            additions = additions.max(own.additions);
            moves.push(own.moves);
        }
        // A sweep makes at most as many additions again. The rest is doubled to spare.
        let roundings = 2 * (additions + PER_EVENT * last + PER_STEP);
        let relative = f64::unit(0) * (total + 1) * roundings;
        // What is dropped has been rounded too, by less than a factor of 2, and may have
        // underflowed.
        let each_step = Upper::of(&(2.0 * dropped))
            + &poisson::from(&mean, last + 1)
            + &(f64::tiny() * (additions + 1));
        let lost = each_step * total + &uniform.payoff_error;
        Ok(Grid { problem, uniform, steps, bounds, moves, lost, relative })
    }

    /// For each start, encloses the probability that a run is not lost and passes the test with
    /// this `condition` on the lattice. `axes` has the sums that the condition names, all rounded
    /// alike unless it is a conjunction.
    pub fn sweep(
        &self,
        condition: &Condition,
        axes: &[Axis],
        effort: &Effort,
    ) -> Result<Values, Stop> {
        let sweep = Sweep::new(self, condition, axes);
        sweep.admit(effort)?;
        let values = sweep.run(effort)?;
        let value = |start: &Target| self.uniform.row(*start).map_or(0.0, |row| values[row][0]);
        let result = Approx::exact(self.problem.starts().iter().map(value).collect())
            .after(&self.relative, &(f64::tiny() * MOST_OPERATIONS))?;
        Ok((0..result.values.len()).map(|start| result.interval(start)).collect())
    }
}

/// One pass backward through the steps. Slack and growth are counted in cells.
struct Sweep<'a> {
    grid: &'a Grid<'a>,
    gate: Gate<'a>,
    /// For each row.
    moves: Vec<Vec<Move<i64>>>,
    /// For each axis, the least and the greatest of the growths in a step and 0.
    extremes: Vec<Cells>,
    total_steps: i64,
    is_invariant: bool,
}

impl<'a> Sweep<'a> {
    fn new(grid: &'a Grid<'a>, condition: &'a Condition, axes: &'a [Axis]) -> Sweep<'a> {
        let moves = Vec::from_iter(grid.moves.iter().map(|moves| rounded(moves, axes)));
        let mut extremes = vec![Cells { low: 0, high: 0 }; axes.len()];
        for own in moves.iter().flatten() {
            for (extreme, growth) in extremes.iter_mut().zip(&own.growth) {
                *extreme = extreme.hull(Cells { low: *growth, high: *growth });
            }
        }
        let least = axes.iter().map(|axis| i64::from(grid.problem.limits[axis.sum].strict));
        Sweep {
            grid,
            gate: Gate { condition, axes, least: least.collect() },
            moves,
            extremes,
            total_steps: grid.steps.iter().sum(),
            is_invariant: grid.problem.test == Test::Always,
        }
    }

    /// The slacks that need a value after `done` steps. Any other either cannot be reached, or has
    /// the value of the nearest one inside.
    fn window(&self, done: i64) -> Window {
        let left = self.total_steps - done;
        let may_recover = !(self.is_invariant && self.gate.condition.is_conjunction());
        let range = |(index, axis): (usize, &Axis)| {
            let Cells { low: fall, high: rise } = self.extremes[index];
            let needed = self.gate.least[index];
            // With this slack or less the inequality is broken for good, and with `safe` never.
            let doomed = needed - 1 + if may_recover { fall * left } else { 0 };
            let safe = needed + rise * left;
            let initial = self.grid.bounds[axis.sum].rounded(axis.rounding.opposite());
            let reached = |growth: i64| (initial - growth * done).clamp(doomed, safe);
            reached(rise)..=reached(fall)
        };
        Window(self.gate.axes.iter().enumerate().map(range).collect())
    }

    /// Refuses the sweep if a sample of its windows shows that it would pass the limits.
    fn admit(&self, effort: &Effort) -> Result<(), Stop> {
        let total = self.total_steps;
        let sizes: Vec<f64> =
            (0..=16).map(|part| self.window(total * part / 16).volume()).collect();
        let entries =
            self.moves.iter().map(Vec::len).sum::<usize>() as f64 / self.grid.steps.len() as f64;
        effort.admit((sizes.iter().sum::<f64>() / 16.0 + 100.0) * total as f64 * entries / 2.0)?;
        let bytes = 40.0 * sizes.iter().copied().fold(0.0, f64::max) * self.moves.len() as f64;
        memory::require(bytes.min(1e18) as usize, "lay out the grid")
    }

    /// The values of each row over the first window, which has one cell.
    fn run(&self, effort: &Effort) -> Result<Vec<Vec<f64>>, Stop> {
        let Grid { problem, uniform, steps, .. } = self.grid;
        let mut done = self.total_steps;
        let last = self.window(done);
        let at_end = |payoff: &f64| {
            let mut values = vec![*payoff; last.volume() as usize];
            last.clear_failing(&mut values, &self.gate);
            values
        };
        let mut values: Vec<Vec<f64>> = uniform.payoffs.iter().map(at_end).collect();
        let mut spare = vec![Vec::new(); values.len()];
        for (phase, count) in steps.iter().enumerate().rev() {
            if phase + 1 < steps.len() {
                let rejected = vec![0.0; self.window(done).volume() as usize];
                for row in (0..uniform.sink()).filter(|row| self.is_in(phase, *row)) {
                    let next = uniform.onward(problem, phase, row);
                    values[row] = next.map_or(&rejected, |next| &values[next]).clone();
                }
            }
            for _ in 0..*count {
                done -= 1;
                let progress = 1.0 - done as f64 / self.total_steps as f64;
                effort.budget.report("sweeping the grid", Some(progress))?;
                self.step(phase, done, &values, &mut spare);
                std::mem::swap(&mut values, &mut spare);
            }
        }
        Ok(values)
    }

    fn is_in(&self, phase: usize, row: usize) -> bool {
        self.grid.uniform.phase(self.grid.problem, row).is_none_or(|own| own == phase)
    }

    /// Sets the `values` of the rows of `phase` after `done` steps, from those one step `later`.
    fn step(&self, phase: usize, done: i64, later: &[Vec<f64>], values: &mut [Vec<f64>]) {
        let now = self.window(done);
        let next = self.window(done + 1);
        // A disjunction might fail unseen between two steps.
        let needs_guard = self.is_invariant
            && !self.gate.condition.is_conjunction()
            && self.gate.axes[0].rounding == Rounding::Pessimistic;
        let guard = needs_guard.then_some(&self.gate);
        let rows_per_task = 1 + 20_000 / now.volume() as usize;
        let rows = values.par_iter_mut().enumerate().with_min_len(rows_per_task);
        rows.filter(|(row, _)| self.is_in(phase, *row)).for_each(|(row, own)| {
            now.gather(own, &self.moves[row], &next, later, guard);
            if self.is_invariant {
                now.clear_failing(own, &self.gate);
            }
        });
    }
}

/// The ways in which one step can go from a row.
struct Step {
    moves: Vec<Move<Cells>>,
    /// The probability of those that were left out as negligible.
    dropped: f64,
    /// The additions that it took to find them.
    additions: u64,
}

impl Step {
    /// `events` has the Poisson weights. The growth of a move spans those of the rows that it
    /// meets.
    fn from(
        row: usize,
        uniform: &Uniform<f64>,
        growths: &[Vec<Cells>],
        events: &[f64],
        negligible: f64,
    ) -> Step {
        let mut step = Step { moves: Vec::new(), dropped: 0.0, additions: 0 };
        let mut current = BTreeMap::from([((row, growths[row].clone()), 1.0)]);
        let mut ends = BTreeMap::new();
        for weight in events {
            let mut next = BTreeMap::new();
            for ((row, growth), chance) in current {
                for (target, share) in &uniform.rows[row] {
                    let hull = growth.iter().zip(&growths[*target]).map(|(a, b)| a.hull(*b));
                    *next.entry((*target, hull.collect())).or_insert(0.0) += chance * share;
                }
                step.additions += uniform.rows[row].len() as u64 + 1;
                *ends.entry((row, growth)).or_insert(0.0) += chance * weight;
            }
            current = next;
        }
        for ((target, growth), chance) in ends {
            if chance >= negligible {
                step.moves.push(Move { target, growth, chance });
            } else {
                step.dropped += chance;
            }
        }
        step
    }
}

/// The moves with one growth for each axis, and those merged that then agree.
fn rounded(moves: &[Move<Cells>], axes: &[Axis]) -> Vec<Move<i64>> {
    let mut merged = BTreeMap::new();
    for own in moves {
        let growth = axes.iter().map(|axis| own.growth[axis.sum].rounded(axis.rounding));
        *merged.entry((own.target, Vec::from_iter(growth))).or_insert(0.0) += own.chance;
    }
    merged.into_iter().map(|((target, growth), chance)| Move { target, growth, chance }).collect()
}
