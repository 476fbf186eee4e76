//! One sum with no time bound: keeps more and more levels, until those that are left out no longer
//! matter.

use num_traits::ToPrimitive;
use rug::Float;

use super::{Effort, Values, up_to};
use crate::basics::budget::Stop;
use crate::basics::memory;
use crate::basics::number::Rational;
use crate::engine::enclose::Rung;
use crate::engine::interval::Interval;
use crate::front::logic::duration::levels::{Levels, density};
use crate::front::logic::duration::{Problem, Test};
use crate::front::plan::Target;

/// Solving a plan costs about so many operations for each of its edges.
const COST_OF_EDGE: f64 = 500.0;

/// The mean of the level at the start.
pub fn mean_level(levels: &Levels) -> Result<Rational, Stop> {
    Ok(density(&levels.problem).map_err(Stop::unable)? * &levels.problem.limits[0].bound)
}

/// Refuses a plan with `count` levels if it passes the limits.
fn admit(problem: &Problem, count: f64, effort: &Effort) -> Result<(), Stop> {
    let per_level = problem.product.graph.edges().len() + problem.size() + problem.starts().len();
    let edges = count * per_level as f64;
    effort.admit(edges * COST_OF_EDGE)?;
    memory::require((100.0 * edges).min(1e18) as usize, "follow the duration")?;
    if edges < 1e9 { Ok(()) } else { Err(Stop::unable("too many levels")) }
}

/// Encloses the value of each start. Any number of levels gives true bounds, and the margin beyond
/// the likely first levels doubles until they are close enough.
pub fn enclose(problem: &Problem, effort: &Effort) -> Result<Values, Stop> {
    let levels = Levels::new(problem)?;
    let mean = mean_level(&levels)?.to_f64().unwrap_or(f64::INFINITY);
    let depth = f64::from(effort.depth);
    let first_top = mean + (2.0 * mean * depth).sqrt();
    let mut margin = depth.max(8.0);
    let mut best = None;
    loop {
        if let Err(stop) = admit(problem, first_top + 2.0 * margin + 4.0, effort) {
            return best.ok_or(stop);
        }
        let (values, gap) = match problem.test {
            Test::Finally => {
                at_the_end(&levels, margin as i64, (first_top + margin) as i64, effort)?
            }
            test => throughout(&levels, test, (first_top / 2.0 + margin) as i64 + 1, effort)?,
        };
        if effort.tolerates(&gap) {
            return Ok(values);
        }
        margin *= 2.0;
        best = Some(values);
    }
}

/// The values, and at least the part of their width that is due to the levels left out.
fn at_the_end(
    levels: &Levels,
    depth: i64,
    top: i64,
    effort: &Effort,
) -> Result<(Values, Float), Stop> {
    let least = effort.plan(&levels.final_plan(depth, top, Target::Reject))?;
    let most = effort.plan(&levels.final_plan(depth, top, Target::Accept))?;
    let gap = effort.worst(|start| Float::with_val(64, &most[start].low - &least[start].high));
    Ok((least.iter().zip(&most).map(|(least, most)| least.hull(most)).collect(), gap))
}

/// If no run falls by `half` before rising by as much with probability above `p < 1/2`, then none
/// ever falls by twice that with probability above `(p / (1 - p))^2`.
fn throughout(
    levels: &Levels,
    test: Test,
    half: i64,
    effort: &Effort,
) -> Result<(Values, Float), Stop> {
    let rough = Effort { rung: Rung { goal: 6, ..effort.rung }, ..*effort };
    let falls = rough.whole_plan(&levels.fall_plan(half))?;
    let one = Interval::of(64, 1);
    let fall = falls.iter().fold(Interval::of(64, 0), |most, fall| most.max(fall));
    let bound = |fall: &Float| {
        let fall = Interval::of(64, fall);
        if fall.high < 0.5 { (&fall / &(&one - &fall)).powi(2).high } else { one.high.clone() }
    };
    let values = effort.plan(&levels.invariant_plan(half))?;
    let error = up_to(&bound(&fall.high));
    let widen =
        |value: &Interval| if test == Test::Always { value - &error } else { value + &error };
    Ok((values.iter().map(widen).collect(), bound(&fall.low)))
}
