//! The rules for unbounded phases and for long-run averages. Each looks at every edge once for each
//! vector.

use std::sync::Arc;

use malachite::base::num::arithmetic::traits::{
    AddMulAssign, DivRound, SaturatingSub, UnsignedAbs,
};
use malachite::base::rounding_modes::RoundingMode::{Ceiling, Floor};
use malachite::{Integer, Natural};
use rayon::prelude::*;

use super::{Exits, Grid, Range};
use crate::basics::graph::{Edge, Graph};
use crate::basics::number::{Real, Weights};
use crate::front::plan::{Bscc, Phase, Target};
use crate::verifier::format::{Cycle, PlanEvidence, Vector};
use crate::verifier::number::{CONVERSION, FLOOR, greatest, power_of_two, units, weights_below};
use crate::verifier::rule::{Checked, Rule};

/// The least number of rows that one thread takes at a time.
const ROWS_PER_TASK: usize = 1024;

/// The rate at which a vector `x` changes on average: at node `i`, the sum over its edges of
/// `rate * (x_target - x_i)`. It is counted in units squared.
struct Drift<'a> {
    graph: &'a Graph,
    /// Each less than [`CONVERSION`] units short.
    rates: &'a [Natural],
    values: &'a [Natural],
    exits: &'a Exits,
    /// The most that the rounding of one rate can change its term.
    edge_error: Natural,
}

impl<'a> Drift<'a> {
    fn new(
        graph: &'a Graph,
        rates: &'a [Natural],
        values: &'a [Natural],
        exits: &'a Exits,
    ) -> Drift<'a> {
        let greatest_difference = greatest(values).max(exits.greatest());
        Drift { graph, rates, values, exits, edge_error: greatest_difference * units(CONVERSION) }
    }

    /// Bounds below and above the drift plus an earning, which comes from [`earnings`].
    fn at(&self, node: usize, earning: &Natural) -> [Integer; 2] {
        let row = self.graph.row(node as u32);
        let mut gain = earning.clone();
        let mut exit_rate = units(0);
        for edge in row {
            let rate = &self.rates[edge.rate as usize];
            gain.add_mul_assign(rate, self.exits.value(Target::unpack(edge.target), self.values));
            exit_rate += rate;
        }
        let drift = Integer::from(gain) - Integer::from(exit_rate * &self.values[node]);
        let rates_error = Integer::from(&self.edge_error * Natural::from(row.len()));
        let earning_error = Integer::from(CONVERSION);
        [&drift - &rates_error, drift + rates_error + earning_error]
    }
}

/// The earning of each node in units squared, as a drift is counted.
fn earnings(grid: Grid, earning: Option<&Weights>, size: usize) -> Checked<Vec<Natural>> {
    weights_below(earning, &power_of_two(2 * grid.bits as i64), size)
}

/// **Lyapunov.** Bounds the value of each `wanted` node of an unbounded phase from below and above,
/// given a guess `x` and a Lyapunov vector `y`.
///
/// The residual of `x` is the earning plus its drift. If `y >= 0` has a negative drift everywhere,
/// and `|residual| <= -c * drift of y`, then the solution is within `c * y` of `x`.
pub fn unbounded(
    grid: Grid,
    phase: &Phase,
    exits: &Exits,
    guess: &Vector,
    lyapunov: &Vector,
    wanted: &[u32],
) -> Checked<Vec<Range>> {
    let size = phase.graph.len();
    let rates = &grid.rates()?;
    let earnings = earnings(grid, phase.earning.as_ref(), size)?;
    let is_entrywise = lyapunov.shifts.is_some();
    let guess = guess.read(size)?;
    let lyapunov = lyapunov.read(size)?;
    let worthless = Exits { ports: vec![units(0); exits.ports.len()], ..Exits::default() };
    let guess_drift = Drift::new(&phase.graph, rates, &guess, exits);
    let lyapunov_drift = Drift::new(&phase.graph, rates, &lyapunov, &worthless);

    // The least `c` that serves at a node, times the greatest entry of `y`.
    let height = greatest(&lyapunov);
    let error_at = |node: usize| {
        grid.budget.check()?;
        let [_, drift] = lyapunov_drift.at(node, &units(0));
        Rule::Lyapunov
            .require(drift < 0, || format!("the Lyapunov vector does not fall at node {node}"))?;
        let [low, high] = guess_drift.at(node, &earnings[node]);
        let residual = low.unsigned_abs().max(high.unsigned_abs());
        Ok((residual * &height).div_round(drift.unsigned_abs(), Ceiling).0)
    };
    let nodes = (0..size).into_par_iter().with_min_len(ROWS_PER_TASK);
    let greatest_error = greatest(&nodes.map(error_at).collect::<Checked<Vec<_>>>()?);
    let ends = |node: &u32| {
        // Which comparisons stay open is part of the format, so a plain vector gives one width.
        let reach = if is_entrywise { &lyapunov[*node as usize] } else { &height };
        // A vector that falls is not 0, so `height` is positive.
        let error = (&greatest_error * reach).div_round(&height, Ceiling).0;
        let low = (&guess[*node as usize]).saturating_sub(&error);
        [low.clone(), low + (error << 1u8)]
    };
    Ok(wanted.iter().map(ends).collect())
}

/// Encloses the long-run average of each BSCC, by its cycle if it has one and else by its bias.
pub fn averages(grid: Grid, bsccs: &[Bscc], evidence: &PlanEvidence) -> Checked<Vec<Range>> {
    let PlanEvidence { biases, cycles, .. } = evidence;
    Rule::Bias.require(biases.len() == bsccs.len(), || "each BSCC needs one bias")?;
    Rule::Cycle.require(cycles.len() <= bsccs.len(), || "there are more cycles than BSCCs")?;
    if bsccs.is_empty() {
        return Ok(Vec::new());
    }
    let rates = grid.rates()?;
    let enclose = |(index, bscc): (usize, &Bscc)| match cycles.get(index) {
        Some(Some(cycle)) => by_cycle(grid, bscc, cycle),
        _ => average(grid, &rates, bscc, &biases[index]),
    };
    bsccs.iter().enumerate().map(enclose).collect()
}

/// **Cycle.** The long-run average of a BSCC is what a run earns from one visit of the anchor to
/// the next, over the time that takes. Both are values of the phase that ends at the anchor.
fn by_cycle(grid: Grid, bscc: &Bscc, cycle: &Cycle) -> Checked<Range> {
    let size = bscc.graph.len();
    let anchor = cycle.anchor;
    Rule::Cycle.require((anchor as usize) < size, || "the anchor is no node of its BSCC")?;
    let mut graph = Graph::with_capacity(size, bscc.graph.edges().len());
    for (row, node) in bscc.graph.rows().zip(0..) {
        let cut = |edge: &Edge| {
            let ends_cycle = edge.target == anchor && node != anchor;
            Edge { target: if ends_cycle { Target::Reject.pack() } else { edge.target }, ..*edge }
        };
        graph.push_row(row.iter().map(cut));
    }
    let graph = Arc::new(graph);
    let per_cycle = |earning: Weights, guess: &Vector, lyapunov: &Vector| -> Checked<_> {
        let earning = Some(earning);
        let phase =
            Phase { duration: None, graph: graph.clone(), onward: vec![], earning, payoff: None };
        Ok(unbounded(grid, &phase, &Exits::default(), guess, lyapunov, &[anchor])?.remove(0))
    };
    let ones = Weights { values: vec![Real::ONE], indices: vec![0; size] };
    let [least, most] = per_cycle(bscc.earning.clone(), &cycle.earned, &cycle.earned_lyapunov)?;
    let [shortest, longest] = per_cycle(ones, &cycle.time, &cycle.time_lyapunov)?;
    Rule::Cycle.require(shortest > 0, || "the time of a cycle has no positive lower bound")?;
    Ok([
        (least << grid.bits).div_round(longest, Floor).0,
        (most << grid.bits).div_round(shortest, Ceiling).0,
    ])
}

/// **Bias.** Encloses the long-run average of a BSCC, given any vector `h` on its nodes.
///
/// The drift of `h` has the mean 0 in the steady state, so the long-run average is a mean of the
/// entries of `earning + drift of h`.
fn average(grid: Grid, rates: &[Natural], bscc: &Bscc, bias: &Vector) -> Checked<Range> {
    let size = bscc.graph.len();
    let earnings = earnings(grid, Some(&bscc.earning), size)?;
    let bias = bias.read(size)?;
    let no_exits = Exits::default();
    let drift = Drift::new(&bscc.graph, rates, &bias, &no_exits);

    let entry = |node: usize| grid.budget.check().map(|()| drift.at(node, &earnings[node]));
    let hull = |[a, b]: [Integer; 2], [c, d]: [Integer; 2]| Ok([a.min(c), b.max(d)]);
    let nodes = (0..size).into_par_iter().with_min_len(ROWS_PER_TASK);
    let [low, high] = nodes.map(entry).try_reduce_with(hull).transpose()?.unwrap_or_default();
    // No earning is negative, so neither is the average.
    let in_units = |end: Integer| Natural::try_from(end).unwrap_or_default() >> grid.bits;
    Ok([in_units(low), in_units(high) + units(FLOOR)])
}
