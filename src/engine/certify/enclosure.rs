//! Evidence for the values of one plan: the engine's vectors in fixed point, and the way to replay each timed phase.

use std::sync::Arc;
use std::time::Duration;

use rug::Float;

use super::forecast::{Doubts, Forecast};
use super::stepping::ways;
use super::vector::Lifted;
use crate::basics::budget::{Budget, Stop};
use crate::basics::limits;
use crate::basics::number::{Real, Weights};
use crate::engine::enclose::{Arithmetic, Attempt, Bounds, Rung, Witness};
use crate::engine::instructions::InstructionSet;
use crate::engine::interval::Interval;
use crate::engine::ladder::Enclosed;
use crate::front::plan::{Plan, Ports};
use crate::verifier;
use crate::verifier::enclose::near::Near;
use crate::verifier::enclose::replay::mean_steps;
use crate::verifier::enclose::{self, Grid};
use crate::verifier::format::{PlanEvidence, Stepping, Vector};
use crate::verifier::rule::Checked;

/// Costs are in nanoseconds, roughly. Below this one, running the rules is cheaper than being careful.
const QUICK: f64 = 5e5;
/// From this cost on, squaring is worth avoiding.
const SLOW: f64 = 2e8;
/// The cost of one look at an edge.
const LOOK: f64 = 300.0;

/// A plan, and the engine's last enclosure of it.
pub struct Subject {
    pub plan: Arc<Plan>,
    last: Option<(Rung, Box<dyn Bounds>)>,
    /// The level that `last` serves; `None` before the plan has been looked at.
    level: Option<u32>,
}

/// Evidence that has not been checked.
pub struct Draft<'a> {
    plan: &'a Plan,
    bounds: &'a dyn Bounds,
    pub evidence: PlanEvidence,
    near: Option<Near<'a>>,
    doubts: Doubts,
    /// That of running the rules.
    cost: f64,
    /// The timed phases with no squaring.
    stepwise: Vec<Stepping>,
}

/// The least `e` with `|value| < 2^e`, or 0 for what has none.
pub fn exponent(value: &Float) -> i64 {
    value.get_exp().unwrap_or(0).into()
}

pub fn real_exponent(value: &Real) -> i64 {
    exponent(&Interval::of_real(32, value).high)
}

pub fn is_timed(plan: &Plan) -> bool {
    plan.ports == Ports::None && plan.phases.iter().all(|phase| phase.duration.is_some())
}

impl Subject {
    pub fn new(plan: Arc<Plan>) -> Subject {
        Subject { plan, last: None, level: None }
    }

    pub fn known(Enclosed { plan, last }: Enclosed) -> Subject {
        Subject { plan, last, level: Some(0) }
    }

    /// Aims at `goal` significant bits, and at more on higher levels. `None` while graph analysis has been enough.
    pub fn draft(&mut self, level: u32, goal: u32, budget: &Budget) -> Checked<Option<Draft<'_>>> {
        // A replay needs no guess, only the size of the values.
        if self.level != Some(level) && (self.last.is_none() || !is_timed(&self.plan)) {
            let rung = self
                .last
                .as_ref()
                .map_or(Rung::for_goal(goal + 16 * level), |(rung, _)| rung.next());
            self.last = Some(self.enclose(rung, budget)?);
        }
        self.level = Some(level);
        self.last
            .as_ref()
            .map(|(rung, bounds)| {
                Draft::new(&self.plan, &**bounds, *rung, goal + (32 << level) - 32, level)
            })
            .transpose()
    }

    fn enclose(&self, mut rung: Rung, budget: &Budget) -> Result<(Rung, Box<dyn Bounds>), Stop> {
        // Among many starts, some may be so small that their digits would cost far more than the claim needs.
        let wanted = Vec::from_iter(
            (0..self.plan.starts.len())
                .filter(|start| self.plan.plain_value(*start).is_none())
                .take(1),
        );
        loop {
            limits::PRECISION.admit(rung.goal.into()).map_err(Stop::Unable)?;
            match (Attempt {
                plan: &self.plan,
                wanted: &wanted,
                rung,
                instructions: InstructionSet::best(),
                budget,
            })
            .enclose()
            {
                Err(Stop::Unable(_)) => rung = rung.next(),
                outcome => return outcome.map(|bounds| (rung, bounds)),
            }
        }
    }
}

impl<'a> Draft<'a> {
    fn new(
        plan: &'a Plan,
        bounds: &'a dyn Bounds,
        rung: Rung,
        goal: u32,
        level: u32,
    ) -> Checked<Draft<'a>> {
        let Witness { ports, biases, solution, jumps, rounds, rounds_solution, near } =
            bounds.witness();
        // On a higher level, the engine's part may be what was too coarse.
        let gaps =
            near.filter(|_| level == 0 && plan.ports == Ports::None).map(|nodes| gaps(&nodes));
        let near = gaps.as_ref().map(|gaps| Near::new(&plan.phases[0], gaps)).transpose()?;
        let [ports, solution, jumps, rounds, rounds_solution] =
            [ports, solution, jumps, rounds, rounds_solution].map(Lifted::new);
        let biases = Vec::from_iter(biases.into_iter().map(Lifted::new));
        // The absolute error to aim at is 2^-accuracy.
        let accuracy = (i64::from(goal) - size(plan, bounds)).max(0) + rounds.exponent;

        let mut top = ports.exponent.max(solution.exponent).max(1);
        let (mut timed, mut stepwise, mut cost) = (Vec::new(), Vec::new(), 0.0);
        for (index, phase) in plan.phases.iter().enumerate().rev() {
            let Some(duration) = &phase.duration else { continue };
            let most = |weights: &Option<Weights>| {
                weights.iter().flat_map(|weights| &weights.values).map(real_exponent).max()
            };
            top = [
                most(&phase.payoff),
                most(&phase.earning).map(|rate| rate + real_exponent(duration) + 2),
            ]
            .into_iter()
            .flatten()
            .fold(top, |top, more| top.max(more) + 1);
            let phase = near.as_ref().filter(|_| index == 0).map_or(phase, |near| &near.inside);
            let [plain, squared] = ways(
                phase,
                &mean_steps(&plan.rates, &phase.graph, duration)?,
                (accuracy + top) as u64,
            );
            let (stepping, own_cost) = if plain.1 <= squared.1 { plain } else { squared };
            timed.insert(0, stepping);
            stepwise.insert(0, plain.0);
            cost += own_cost;
        }
        cost += LOOK * plan.graphs().map(|graph| graph.edges().len()).sum::<usize>() as f64;

        let digits = 8 + match rung.arithmetic {
            Arithmetic::Double => 53,
            Arithmetic::DoubleDouble => 106,
            Arithmetic::Multiple(bits) => i64::from(bits),
        };
        let guesses = [&ports, &solution, &rounds, &rounds_solution].into_iter().chain(&biases);
        let spread = guesses.map(|guess| guess.exponent.abs()).max().unwrap_or(0);
        let slowest =
            plan.rates.iter().filter(|_| !is_timed(plan)).map(real_exponent).fold(0, i64::min);
        let composed = timed.iter().chain(&stepwise).filter(|way| way.squarings + way.strides > 0);
        let bits = composed
            .map(|way| way.digits as i64)
            .fold(accuracy.max(digits) + spread - slowest, i64::max)
            + 16;
        let evidence = PlanEvidence {
            bits: bits as u64,
            ports: ports.written(digits, bits),
            biases: biases.iter().map(|bias| bias.written(digits, bits)).collect(),
            timed,
            near: gaps,
            solution: solution.written(digits, bits),
            // It counts jumps, so a few places behind the point keep its drift; and its unit does not matter.
            yardstick: Vector {
                shift: 0,
                ..jumps.written(if level == 0 { jumps.exponent + 8 } else { digits }, 0)
            },
            rounds: rounds.written(digits, bits),
            rounds_solution: rounds_solution.written(digits, bits),
        };
        let doubts = Doubts {
            digits,
            top: ports.exponent.max(solution.exponent),
            jumps: jumps.exponent,
            rounds: rounds.exponent,
            biases: biases.iter().map(|bias| bias.exponent).max().unwrap_or(0),
        };
        Ok(Draft { plan, bounds, evidence, near, doubts, cost, stepwise })
    }

    /// Bounds around those that the verifier's rules will give, and whether they were foreseen without running them.
    pub fn bounds(
        &mut self,
        may_foresee: bool,
        budget: &Budget,
    ) -> Checked<(verifier::Bounds, bool)> {
        // Before a costly squaring, an early end gets a short turn.
        if self.cost > SLOW && self.squares() {
            let squared = std::mem::replace(&mut self.evidence.timed, self.stepwise.clone());
            let turn = budget.within(Duration::from_nanos((self.cost / 4.0) as u64));
            match enclose::enclose(self.plan, &self.evidence, &turn) {
                Ok(bounds) => return Ok((bounds, false)),
                Err(_) => self.evidence.timed = squared,
            }
        }
        let grid = Grid { plan: self.plan, bits: self.evidence.bits, budget };
        let (timed, near) = (&self.evidence.timed, self.near.as_ref());
        let forecast = Forecast { grid, timed, near, doubts: self.doubts, known: self.bounds };
        if let Some(bounds) =
            (may_foresee && self.cost >= QUICK).then(|| forecast.bounds()).transpose()?.flatten()
        {
            return Ok((bounds, true));
        }
        let bounds = enclose::enclose(self.plan, &self.evidence, budget)?;
        debug_assert!(
            forecast.allows(&bounds),
            "the rules gave more than was foreseen for {}",
            self.plan.describe()
        );
        Ok((bounds, false))
    }

    fn squares(&self) -> bool {
        self.evidence.timed.iter().any(|stepping| stepping.squarings > 0)
    }
}

/// Sorted nodes as [`Near::new`] reads them.
fn gaps(nodes: &[u32]) -> String {
    let mut next = 0;
    Vec::from_iter(
        nodes.iter().map(|node| (node - std::mem::replace(&mut next, node + 1)).to_string()),
    )
    .join(" ")
}

/// The exponent of the least of a few starts. Of many, as in a nested formula, the least seldom matter.
fn size(plan: &Plan, bounds: &dyn Bounds) -> i64 {
    const FEW: usize = 256;
    let open =
        Vec::from_iter((0..plan.starts.len()).filter(|start| plan.plain_value(*start).is_none()));
    let sample = open
        .iter()
        .step_by(open.len().div_ceil(FEW).max(1))
        .map(|start| exponent(&bounds.at(*start).high));
    if open.len() <= FEW { sample.min() } else { sample.max() }.unwrap_or(0)
}
