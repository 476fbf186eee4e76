//! Gives an unbounded problem a horizon, and bounds what could still happen after it.

use std::sync::Arc;

use num_traits::{One, Zero};

use super::{Effort, Values, up_to};
use crate::basics::budget::Stop;
use crate::basics::graph::{Edge, Graph};
use crate::basics::number::{NumberError, Rational, Table};
use crate::engine::enclose::Rung;
use crate::engine::interval::Interval;
use crate::front::logic::duration::{Condition, Limit, Problem, ProductChain, Test};
use crate::front::plan::Target;

/// A horizon is at most so many mean stays long.
const MOST_STAYS: i64 = 1 << 11;

/// Encloses the value of each start, as that of the problem cut at a horizon plus bounds on what
/// the cut changes. The horizon grows until those are close enough.
pub fn enclose(problem: &Problem, effort: &Effort) -> Result<Values, Stop> {
    let paces = paces(problem).map_err(Stop::unable)?;
    let is_final = problem.test == Test::Finally;
    if is_final && problem.last_phase() == 0 {
        let paced = evenly_paced(problem, &paces).map_err(Stop::unable)?;
        return search(&paced, &Rational::one(), effort);
    }
    let fastest = paces.iter().max().cloned().unwrap_or_default();
    search(problem, &round_stay(&fastest, &problem.product), effort)
}

/// Tries horizons that are ever greater multiples of `stay`.
fn search(problem: &Problem, stay: &Rational, effort: &Effort) -> Result<Values, Stop> {
    let rough =
        Effort { rung: Rung::for_goal(effort.depth + 8), depth: effort.depth + 6, ..*effort };
    let singles = singles(problem, &rough)?;
    // A grid has a fixed number of steps, so a longer horizon makes it coarser.
    let most = if effort.steps > 0 { i64::from(effort.steps / 4) } else { MOST_STAYS };
    let mut stays = 2;
    loop {
        let time = stay * Rational::from_integer(stays.into());
        let running = rough.plan(&problem.product.outlasting(time.clone()))?;
        let cut = problem.product.cut(time, Target::verdict(problem.test != Test::Finally));
        let changes = singles.iter().map(|single| single.change(&cut, &rough));
        let changes: Vec<Values> = changes.collect::<Result<_, _>>()?;
        let rest = |(start, running)| rest(problem, running, &changes, start);
        let rests: Values = running.iter().enumerate().map(rest).collect();
        if stays >= most || effort.tolerates(&effort.worst(|start| rests[start].width())) {
            let values = effort.enclose(&problem.on(cut))?;
            return Ok(values.iter().zip(&rests).map(|(value, rest)| value + rest).collect());
        }
        stays += (stays / 4).max(1);
    }
}

/// The problem with one of its inequalities alone, which needs no horizon, and its values.
struct Single {
    problem: Problem,
    for_ever: Values,
}

impl Single {
    /// The values, less those on the `cut` chain.
    fn change(&self, cut: &ProductChain, effort: &Effort) -> Result<Values, Stop> {
        let early = effort.enclose(&self.problem.on(cut.clone()))?;
        Ok(self.for_ever.iter().zip(&early).map(|(all, early)| all - early).collect())
    }
}

/// One for each inequality if they tell something about the whole condition, and else none.
fn singles(problem: &Problem, effort: &Effort) -> Result<Vec<Single>, Stop> {
    let is_final = problem.test == Test::Finally;
    if problem.last_phase() > 0 || !(is_final || problem.condition.is_conjunction()) {
        return Ok(Vec::new());
    }
    let single = |(sum, limit): (usize, &Limit)| {
        let problem = problem.single(sum, limit.clone(), problem.test);
        Ok(Single { for_ever: effort.enclose(&problem)?, problem })
    };
    problem.limits.iter().enumerate().map(single).collect()
}

/// Encloses the value of a start less that with the cut. Only the runs that are still `running`
/// differ. `changes` has the same difference for each of the [`singles`].
fn rest(problem: &Problem, running: &Interval, changes: &[Values], start: usize) -> Interval {
    match (problem.test, changes) {
        (Test::Finally, []) => up_to(&running.high),
        (_, []) => -&up_to(&running.high),
        (Test::Finally, _) => {
            among(&problem.condition, running, &|sum| changes[sum][start].clone())
        }
        // A conjunction first fails later only if one of its parts does.
        _ => {
            let parts = changes.iter().fold(Interval::of(2, 0), |sum, own| &sum - &own[start]);
            -&up_to(&parts.min(running).high)
        }
    }
}

/// The probability of a condition within an event of probability `total`, from those of its
/// inequalities: Fréchet's bounds.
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
fn round_stay(rate: &Rational, product: &ProductChain) -> Rational {
    let one = Rational::one();
    let two = &one + &one;
    let mut stay = product.durations.first().cloned().unwrap_or(one.clone());
    while &stay * rate > two {
        stay /= &two;
    }
    while &stay * rate < one {
        stay *= &two;
    }
    stay
}

/// For each class, a positive fraction near the greatest exit rate of its nodes, or 0 if it has no
/// jumps. The last entry is positive in any case.
fn paces(problem: &Problem) -> Result<Vec<Rational>, NumberError> {
    let product = &problem.product;
    let mut paces = vec![Rational::zero(); problem.drifts[0].len()];
    for (node, exit) in product.nodes.iter().zip(product.exit_rates()?) {
        if !exit.is_zero() {
            paces[node.class] = exit.enclose(16)?.1.max(paces[node.class].clone());
        }
    }
    let fastest = paces.iter().max().filter(|fastest| !fastest.is_zero()).cloned();
    paces.push(fastest.unwrap_or_else(Rational::one));
    Ok(paces)
}

/// With no time bound, slowing a class's jumps and drifts alike changes no sum. Then few events are
/// wasted on staying put.
fn evenly_paced(problem: &Problem, paces: &[Rational]) -> Result<Problem, NumberError> {
    let product = &problem.product;
    let mut table = Table::default();
    let mut graph = Graph::default();
    for (node, row) in product.nodes.iter().zip(product.graph.rows()) {
        for edge in row {
            let rate = product.rates[edge.rate as usize].div(&paces[node.class].clone().into())?;
            graph.push(Edge { rate: table.index(rate), ..*edge });
        }
        graph.end_row();
    }
    let mut paced =
        problem.on(ProductChain { rates: Arc::new(table.into_values()), graph, ..product.clone() });
    for drifts in &mut paced.drifts {
        for (drift, pace) in drifts.iter_mut().zip(paces) {
            if !pace.is_zero() {
                *drift /= pace;
            }
        }
    }
    Ok(paced)
}
