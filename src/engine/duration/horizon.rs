//! Gives an unbounded problem a horizon, and bounds what could still happen after it.

use std::sync::Arc;

use num_traits::Zero;

use super::{Effort, Values, up_to};
use crate::basics::budget::Stop;
use crate::basics::graph::{Edge, Graph};
use crate::basics::number::{NumberError, Rational, Real, Table};
use crate::engine::enclose::Rung;
use crate::engine::interval::Interval;
use crate::front::logic::duration::{Condition, Course, Limit, Problem, Test};
use crate::front::plan::Target;

/// A horizon is at most so many mean stays long.
const MOST_STAYS: i64 = 1 << 11;

pub fn enclose(problem: &Problem, effort: &Effort) -> Result<Values, Stop> {
    let paces = paces(problem).map_err(Stop::unable)?;
    let fastest = paces.iter().max().cloned().unwrap_or_default();
    let (problem, stay) = match problem.test == Test::Finally && problem.last_phase() == 0 {
        true => (
            &evenly_paced(problem, &paces).map_err(Stop::unable)?,
            Rational::from_integer(1.into()),
        ),
        false => (problem, round_stay(&fastest, &problem.course)),
    };
    let rough =
        Effort { rung: Rung::for_goal(effort.depth + 8), depth: effort.depth + 6, ..*effort };
    let is_final = problem.test == Test::Finally;
    let is_separable =
        problem.last_phase() == 0 && (is_final || problem.condition.is_conjunction());
    let single = |(sum, limit): (usize, &Limit)| {
        let single = problem.single(sum, limit.clone(), problem.test);
        rough.enclose(&single).map(|values| (single, values))
    };
    let singles: Vec<_> = problem
        .limits
        .iter()
        .enumerate()
        .filter(|_| is_separable)
        .map(single)
        .collect::<Result<_, _>>()?;

    // A grid has a fixed number of steps, so a longer horizon makes it coarser.
    let most = if effort.steps > 0 { i64::from(effort.steps / 4) } else { MOST_STAYS };
    let mut stays = 2;
    loop {
        let time = &stay * Rational::from_integer(stays.into());
        let running = rough.plan(&problem.course.outlasting(time.clone()))?;
        let cut = problem.course.cut(time, if is_final { Target::Reject } else { Target::Accept });
        let change = |(single, for_ever): &(Problem, Values)| -> Result<Values, Stop> {
            Ok(for_ever
                .iter()
                .zip(&rough.enclose(&single.on(cut.clone()))?)
                .map(|(all, early)| all - early)
                .collect())
        };
        let changes: Vec<Values> = singles.iter().map(change).collect::<Result<_, _>>()?;
        let rest = |(start, running): (usize, &Interval)| match (is_separable, is_final) {
            (true, true) => among(&problem.condition, running, &|sum| changes[sum][start].clone()),
            // A conjunction first fails later only if one of its parts does.
            (true, false) => {
                let parts =
                    changes.iter().fold(Interval::of(2, 0), |sum, change| &sum - &change[start]);
                -&up_to(&parts.min(running).high)
            }
            (false, true) => up_to(&running.high),
            (false, false) => -&up_to(&running.high),
        };
        let rests: Values = running.iter().enumerate().map(rest).collect();
        if stays >= most || effort.tolerates(&effort.worst(|start| rests[start].width())) {
            return Ok(effort
                .enclose(&problem.on(cut))?
                .iter()
                .zip(&rests)
                .map(|(value, rest)| value + rest)
                .collect());
        }
        stays += (stays / 4).max(1);
    }
}

/// The probability of a condition within an event of probability `total`, from those of its inequalities: Fréchet's bounds.
fn among(
    condition: &Condition,
    total: &Interval,
    inequality: &impl Fn(usize) -> Interval,
) -> Interval {
    let part = |part: &Condition| among(part, total, inequality);
    let all = |a: Interval, b: Interval| Interval::new((&(&a + &b) - total).low, a.min(&b).high);
    let any = |a: Interval, b: Interval| Interval::new(a.max(&b).low, (&a + &b).high);
    let bounds = match condition {
        Condition::Holds(sum) => inequality(*sum),
        Condition::All(parts) => parts.iter().map(part).fold(total.clone(), all),
        Condition::Any(parts) => parts.iter().map(part).fold(Interval::of(2, 0), any),
    };
    bounds.meet(&up_to(&total.high))
}

/// About `1 / rate`, and a power of two times the first duration, so that one grid fits both.
fn round_stay(rate: &Rational, course: &Course) -> Rational {
    let (one, two) = (Rational::from_integer(1.into()), Rational::from_integer(2.into()));
    let mut stay = course.durations.first().cloned().unwrap_or(one.clone());
    while &stay * rate > two {
        stay /= &two;
    }
    while &stay * rate < one {
        stay *= &two;
    }
    stay
}

/// For each class, a positive fraction near the greatest exit rate of its nodes, or 0 if it has no jumps.
/// The last entry is positive in any case.
fn paces(problem: &Problem) -> Result<Vec<Rational>, NumberError> {
    let course = &problem.course;
    let mut paces = vec![Rational::zero(); problem.drifts[0].len()];
    for (node, row) in
        course.nodes.iter().zip(course.graph.rows()).filter(|(_, row)| !row.is_empty())
    {
        let exit = row
            .iter()
            .try_fold(Real::ZERO, |sum, edge| sum.add(&course.rates[edge.rate as usize]))?;
        paces[node.class] = exit.enclose(16)?.1.max(std::mem::take(&mut paces[node.class]));
    }
    let fastest = paces.iter().max().filter(|fastest| !fastest.is_zero()).cloned();
    paces.push(fastest.unwrap_or_else(|| Rational::from_integer(1.into())));
    Ok(paces)
}

/// With no time bound, slowing a class's jumps and drifts alike changes no sum. Then few events are wasted on staying put.
fn evenly_paced(problem: &Problem, paces: &[Rational]) -> Result<Problem, NumberError> {
    let (course, mut table, mut graph) = (&problem.course, Table::default(), Graph::default());
    for (node, row) in course.nodes.iter().zip(course.graph.rows()) {
        for edge in row {
            let rate = course.rates[edge.rate as usize].div(&paces[node.class].clone().into())?;
            graph.push(Edge { rate: table.index(rate), ..*edge });
        }
        graph.end_row();
    }
    let mut paced =
        problem.on(Course { rates: Arc::new(table.into_values()), graph, ..course.clone() });
    for drifts in &mut paced.drifts {
        drifts
            .iter_mut()
            .zip(paces)
            .filter(|(_, pace)| !pace.is_zero())
            .for_each(|(drift, pace)| *drift /= pace);
    }
    Ok(paced)
}
