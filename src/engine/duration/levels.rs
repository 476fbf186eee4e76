//! One sum with no time bound: keeps more and more levels, until those that are left out no longer matter.

use num_traits::ToPrimitive;
use rug::Float;

use super::{Effort, Values, up_to};
use crate::basics::budget::Stop;
use crate::basics::memory;
use crate::engine::enclose::Rung;
use crate::engine::interval::Interval;
use crate::front::logic::duration::levels::Levels;
use crate::front::logic::duration::{Problem, Test};
use crate::front::plan::Target;

/// Solving a plan costs about so many operations for each of its edges.
const COST_OF_EDGE: f64 = 500.0;

pub fn enclose(problem: &Problem, effort: &Effort) -> Result<Values, Stop> {
    let levels = Levels::new(problem)?;
    let (mean, depth) = (levels.mean().to_f64().unwrap_or(f64::INFINITY), f64::from(effort.depth));
    let first_top = mean + (2.0 * mean * depth).sqrt();
    let edges = (problem.course.graph.edges().len()
        + problem.course.len()
        + problem.course.starts.len()) as f64;
    let (mut margin, mut best) = (depth.max(8.0), None);
    loop {
        let count = first_top + 2.0 * margin + 4.0;
        let bytes = 100.0 * count * edges;
        let room = (effort.admit(count * edges * COST_OF_EDGE))
            .and_then(|()| memory::require(bytes.min(1e18) as usize, "follow the duration"))
            .and_then(|()| {
                (count * edges < 1e9).then_some(()).ok_or_else(|| Stop::unable("too many levels"))
            });
        if let Err(stop) = room {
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
        (margin, best) = (2.0 * margin, Some(values));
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

/// If no run falls by `half` before rising by as much with probability above `p < 1/2`, then none ever falls by twice
/// that with probability above `(p / (1 - p))^2`.
fn throughout(
    levels: &Levels,
    test: Test,
    half: i64,
    effort: &Effort,
) -> Result<(Values, Float), Stop> {
    let rough = Effort { rung: Rung { goal: 6, ..effort.rung }, ..*effort };
    let falls = rough.whole_plan(&levels.fall_plan(half))?;
    let (one, fall) =
        (Interval::of(64, 1), falls.iter().fold(Interval::of(64, 0), |most, fall| most.max(fall)));
    let bound = |fall: &Float| {
        let fall = Interval::of(64, fall);
        if fall.high < 0.5 { (&fall / &(&one - &fall)).powi(2).high } else { one.high.clone() }
    };
    let (values, error) = (effort.plan(&levels.invariant_plan(half))?, up_to(&bound(&fall.high)));
    let widen =
        |value: &Interval| if test == Test::Always { value - &error } else { value + &error };
    Ok((values.iter().map(widen).collect(), bound(&fall.low)))
}
