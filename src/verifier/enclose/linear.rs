//! The rules for unbounded phases and for long-run averages. Each looks at every edge once for each vector.

use malachite::base::num::arithmetic::traits::{
    AddMulAssign, DivRound, SaturatingSub, UnsignedAbs,
};
use malachite::base::rounding_modes::RoundingMode::Ceiling;
use malachite::{Integer, Natural};
use rayon::prelude::*;

use super::{Band, Exits, Grid};
use crate::basics::graph::Graph;
use crate::front::plan::{Phase, Recurrent, Target};
use crate::verifier::format::Vector;
use crate::verifier::number::{all_below, greatest, power_of_two, weights_below};
use crate::verifier::rule::{Checked, Rule};

/// The rate at which a vector changes on average: at node `i`, the sum over its edges of `rate * (x_target - x_i)`.
struct Drift<'a> {
    graph: &'a Graph,
    /// Each at most 2 units short.
    rates: &'a [Natural],
    values: &'a [Natural],
    exits: &'a Exits,
    /// The most that the rounding of one rate can change its term.
    error: Natural,
}

impl<'a> Drift<'a> {
    fn new(
        graph: &'a Graph,
        rates: &'a [Natural],
        values: &'a [Natural],
        exits: &'a Exits,
    ) -> Drift<'a> {
        Drift { graph, rates, values, exits, error: greatest(values).max(exits.greatest()) << 1u8 }
    }

    /// Bounds below and above `earning` plus the drift, in units squared. The earning may be 2 of those short.
    fn at(&self, node: usize, earning: &Natural) -> [Integer; 2] {
        let (row, mut gain, mut exit_rate) =
            (self.graph.row(node as u32), earning.clone(), Natural::default());
        for edge in row {
            let rate = &self.rates[edge.rate as usize];
            gain.add_mul_assign(rate, self.exits.value(Target::unpack(edge.target), self.values));
            exit_rate += rate;
        }
        let drift = Integer::from(gain) - Integer::from(exit_rate * &self.values[node]);
        let error = Integer::from(&self.error * Natural::from(row.len()));
        [&drift - &error, drift + error + Integer::from(2)]
    }
}

/// **Yardstick.** Encloses the values of the `wanted` nodes of an unbounded phase, given a guess `x` and a yardstick `y`.
///
/// If `y >= 0` has a negative drift everywhere, and `|earning + drift of x| <= -c * drift of y`, then the solution is
/// within `c * y` of `x`.
pub fn unbounded(
    grid: Grid,
    phase: &Phase,
    exits: &Exits,
    [x, y]: [&Vector; 2],
    wanted: &[u32],
) -> Checked<Band> {
    let (size, rates) = (phase.graph.len(), all_below(&grid.plan.rates, &grid.scale())?);
    let nothing = Exits { ports: vec![Natural::default(); exits.ports.len()], ..Exits::default() };
    let earnings =
        weights_below(phase.earning.as_ref(), &power_of_two(2 * grid.bits as i64), size)?;
    let (x, y) = (x.read(size)?, y.read(size)?);
    let (residual, fall) = (
        Drift::new(&phase.graph, &rates, &x, exits),
        Drift::new(&phase.graph, &rates, &y, &nothing),
    );
    let reach = greatest(&y);
    let error = |node: usize| {
        grid.budget.check()?;
        let [_, most] = fall.at(node, &nothing.reject);
        Rule::Yardstick
            .require(most < 0, || format!("the yardstick does not fall at node {node}"))?;
        let [low, high] = residual.at(node, &earnings[node]).map(UnsignedAbs::unsigned_abs);
        Ok((low.max(high) * &reach).div_round(most.unsigned_abs(), Ceiling).0)
    };
    let errors =
        (0..size).into_par_iter().with_min_len(1024).map(error).collect::<Checked<Vec<_>>>()?;
    let error = greatest(&errors);
    Ok(Band {
        lows: wanted.iter().map(|node| (&x[*node as usize]).saturating_sub(&error)).collect(),
        width: error << 1u8,
    })
}

/// **Bias.** Encloses the long-run average of each class, given any vector `h` on its nodes.
///
/// The drift of `h` has the long-run average 0, so that of the earning is a mean of the entries of their sum.
pub fn averages(
    grid: Grid,
    classes: &[Recurrent],
    biases: &[Vector],
) -> Checked<Vec<[Natural; 2]>> {
    Rule::Bias.require(biases.len() == classes.len(), || "each recurrent class needs one bias")?;
    let rates = all_below(if classes.is_empty() { &[] } else { &grid.plan.rates }, &grid.scale())?;
    let average = |(class, bias): (&Recurrent, &Vector)| {
        let (size, nothing) = (class.graph.len(), Exits::default());
        let earnings =
            weights_below(Some(&class.earning), &power_of_two(2 * grid.bits as i64), size)?;
        let bias = bias.read(size)?;
        let drift = Drift::new(&class.graph, &rates, &bias, &nothing);
        let entry = |node: usize| grid.budget.check().map(|()| drift.at(node, &earnings[node]));
        let hull = |[a, b]: [Integer; 2], [c, d]: [Integer; 2]| Ok([a.min(c), b.max(d)]);
        let ends = (0..size)
            .into_par_iter()
            .with_min_len(1024)
            .map(entry)
            .try_reduce_with(hull)
            .transpose()?;
        let [low, high] = ends
            .unwrap_or_default()
            .map(|end| Natural::try_from(end).unwrap_or_default() >> grid.bits);
        Ok([low, high + Natural::from(1u8)])
    };
    classes.iter().zip(biases).map(average).collect()
}
