//! Enclosures from a grid. For an invariant of two inequalities, the exact value of each alone
//! cancels most of the error.

use super::grid::Rounding::{Optimistic, Pessimistic};
use super::grid::{Axis, Grid, Rounding};
use super::{Effort, Values, up_to};
use crate::basics::budget::Stop;
use crate::engine::enclose::Rung;
use crate::engine::interval::Interval;
use crate::front::logic::duration::{Condition, Problem, Test};

/// The steps of the grid on which the two ways to round a pair are compared.
const TRIAL_STEPS: u32 = 48;

pub fn enclose(problem: &Problem, effort: &Effort) -> Result<Values, Stop> {
    let effort = &Effort { rung: Rung::for_goal(34), ..*effort };
    let is_pair = problem.limits.len() == 2
        && problem.condition.is_conjunction()
        && problem.last_phase() == 0;
    if is_pair && problem.test == Test::Always {
        let precise = Effort { depth: effort.depth + 16, ..*effort };
        let alone = |sum: usize| {
            precise.enclose(&problem.single(sum, problem.limits[sum].clone(), Test::Always))
        };
        let alone = [alone(0)?, alone(1)?];
        let trial = |second: Rounding| {
            let values = pair(problem, &alone, second, &Effort { steps: TRIAL_STEPS, ..*effort })?;
            Ok::<_, Stop>(effort.worst(|start| values[start].width()))
        };
        let is_tighter = trial(Pessimistic)? < trial(Optimistic)?;
        return pair(problem, &alone, if is_tighter { Pessimistic } else { Optimistic }, effort);
    }
    let grid = Grid::new(problem, effort)?;
    let sweep = |rounding| {
        let axes = Vec::from_iter((0..problem.limits.len()).map(|sum| Axis { sum, rounding }));
        grid.sweep(&problem.condition, &axes, effort)
    };
    let least = sweep(Pessimistic)?;
    let most = sweep(Optimistic)?;
    let lost = up_to(grid.lost.float());
    Ok(least.iter().zip(&most).map(|(least, most)| least.hull(&(most + &lost))).collect())
}

/// Sweeps with the first sum pessimistic and the other rounded as `second`, and then with both
/// rounded the other way.
///
/// Let `a` and `b` say whether each invariant holds, and `x` and `y` whether it does on the
/// lattice. Then `ab - xy` is `(a - x) b + x (b - y)`, where `a - x` and `b - y` each have one sign
/// and a known mean, and their factors lie in `[0, 1]`.
fn pair(
    problem: &Problem,
    alone: &[Values; 2],
    second: Rounding,
    effort: &Effort,
) -> Result<Values, Stop> {
    let grid = Grid::new(problem, effort)?;
    let lost = up_to(grid.lost.float());
    let mut values = vec![Interval::everything(); alone[0].len()];
    for roundings in [[Pessimistic, second], [Optimistic, second.opposite()]] {
        let axis = |sum: usize| Axis { sum, rounding: roundings[sum] };
        let mut own = grid.sweep(&problem.condition, &[axis(1), axis(0)], effort)?;
        for (sum, alone) in alone.iter().enumerate() {
            let rough = grid.sweep(&Condition::Holds(sum), &[axis(sum)], effort)?;
            for ((value, exact), rough) in own.iter_mut().zip(alone).zip(&rough) {
                *value = &*value + &(&(exact - &lost) - rough).hull(&Interval::of(2, 0));
            }
        }
        values = values.iter().zip(&own).map(|(known, own)| known.meet(&(own + &lost))).collect();
    }
    Ok(values)
}
