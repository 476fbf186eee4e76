//! Evidence for the values of one plan: the engine's vectors in fixed point, and the way to replay each timed phase.

use std::sync::Arc;
use std::time::Duration;

use malachite::base::num::logic::traits::SignificantBits;
use malachite::{Natural, Rational};
use rayon::prelude::*;
use rug::Float;

use crate::budget::{Budget, Stop};
use crate::decide::Enclosed;
use crate::engine::convert::from_rug;
use crate::engine::enclose::{Arithmetic, Attempt, Bounds, Guess, Rung, Witness};
use crate::engine::interval::Interval;
use crate::engine::transient::InstructionSet;
use crate::limits;
use crate::number::{Real, Weights};
use crate::plan::{Phase, Plan, Ports};
use crate::verify::enclose::replay::{ONE_WORD, Replay, TWO_WORDS, mean_steps};
use crate::verify::enclose::{self, Grid};
use crate::verify::format::{PlanEvidence, Stepping, Vector};
use crate::verify::number::{all_below, fraction, greatest};
use crate::verify::rule::Checked;

/// Costs are in nanoseconds, roughly. Below this one, a replay is cheaper than being careful.
const QUICK: f64 = 5e5;
/// From this cost on, squaring is worth avoiding.
const SLOW: f64 = 2e8;
/// A replay that is longer than this is of use only if it ends early, which has to be tried.
const HOPELESS: f64 = 1e13;

/// From about this many steps on, a phase often ends early.
const LONG: f64 = 1e4;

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
    replay_cost: f64,
    /// The timed phases with no squaring.
    stepwise: Vec<Stepping>,
}

/// The least `e` with `|value| < 2^e`, or 0 for what has none.
fn exponent(value: &Float) -> i64 {
    value.get_exp().unwrap_or(0).into()
}

fn real_exponent(value: &Real) -> i64 {
    exponent(&Interval::of_real(32, value).high)
}

fn is_timed(plan: &Plan) -> bool {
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
            let rung = self.last.as_ref().map_or(Rung::for_goal(goal + 16 * level), |(rung, _)| rung.next());
            self.last = Some(self.enclose(rung, budget)?);
        }
        self.level = Some(level);
        self.last
            .as_ref()
            .map(|(rung, bounds)| Draft::new(&self.plan, &**bounds, *rung, goal + (32 << level) - 32, level))
            .transpose()
    }

    fn enclose(&self, mut rung: Rung, budget: &Budget) -> Result<(Rung, Box<dyn Bounds>), Stop> {
        // Among many starts, some may be so small that their digits would cost far more than the claim needs.
        let wanted =
            Vec::from_iter((0..self.plan.starts.len()).filter(|start| self.plan.plain_value(*start).is_none()).take(1));
        loop {
            limits::PRECISION.admit(rung.goal.into()).map_err(Stop::Unable)?;
            match (Attempt { plan: &self.plan, wanted: &wanted, rung, instructions: InstructionSet::best(), budget })
                .enclose()
            {
                Err(Stop::Unable(_)) => rung = rung.next(),
                outcome => return outcome.map(|bounds| (rung, bounds)),
            }
        }
    }
}

/// A guess, less its least entry if that is negative. Only a bias has one, and a constant does not change its drift.
struct Lifted<'a> {
    guess: &'a dyn Guess,
    least: Float,
    exponent: i64,
}

impl<'a> Lifted<'a> {
    fn new(guess: &'a dyn Guess) -> Lifted<'a> {
        let entries = || (0..guess.size()).into_par_iter().with_min_len(4096).map(|index| guess.entry(index));
        let zeros = || (Float::new(1), Float::new(1));
        let hull = |(a, b): (Float, Float), (c, d)| (if c < a { c } else { a }, if d > b { d } else { b });
        let (least, most) = entries().map(|entry| (entry.clone(), entry)).reduce(zeros, hull);
        Lifted { guess, exponent: exponent(&Float::with_val(32, &most - &least)), least }
    }

    /// With `digits` binary digits in the greatest entry, in units of `2^-bits`.
    fn written(&self, digits: i64, bits: i64) -> Vector {
        let places = digits - self.exponent;
        let whole = |value: Float| (value << places as i32).to_integer().unwrap_or_default();
        let least = whole(self.least.clone());
        let entry = |index: usize| format!("{:x} ", whole(self.guess.entry(index)) - &least);
        let entries = (0..self.guess.size()).into_par_iter().with_min_len(4096).map(entry).collect();
        Vector { shift: if self.guess.size() == 0 { 0 } else { (bits - places).max(0) as u64 }, entries }
    }
}

impl<'a> Draft<'a> {
    fn new(plan: &'a Plan, bounds: &'a dyn Bounds, rung: Rung, goal: u32, level: u32) -> Checked<Draft<'a>> {
        let Witness { ports, biases, solution, jumps, rounds, rounds_solution } = bounds.witness();
        let [ports, solution, jumps, rounds, rounds_solution] =
            [ports, solution, jumps, rounds, rounds_solution].map(Lifted::new);
        let biases = Vec::from_iter(biases.into_iter().map(Lifted::new));
        // The absolute error to aim at is 2^-accuracy.
        let accuracy = (i64::from(goal) - size(plan, bounds)).max(0) + rounds.exponent;

        let mut top = ports.exponent.max(solution.exponent).max(1);
        let (mut timed, mut stepwise, mut replay_cost) = (Vec::new(), Vec::new(), 0.0);
        for (phase, duration) in plan.phases.iter().rev().filter_map(|phase| Some((phase, phase.duration.as_ref()?))) {
            let most =
                |weights: &Option<Weights>| weights.iter().flat_map(|weights| &weights.values).map(real_exponent).max();
            top = [most(&phase.payoff), most(&phase.earning).map(|rate| rate + real_exponent(duration) + 2)]
                .into_iter()
                .flatten()
                .fold(top, |top, more| top.max(more) + 1);
            let [plain, squared] =
                ways(phase, &mean_steps(&plan.rates, &phase.graph, duration)?, (accuracy + top) as u64);
            let (stepping, cost) = if plain.1 <= squared.1 { plain } else { squared };
            timed.insert(0, stepping);
            stepwise.insert(0, plain.0);
            replay_cost += cost;
        }

        let digits = 8 + match rung.arithmetic {
            Arithmetic::Double => 53,
            Arithmetic::DoubleDouble => 106,
            Arithmetic::Multiple(bits) => i64::from(bits),
        };
        let guesses = [&ports, &solution, &rounds, &rounds_solution].into_iter().chain(&biases);
        let spread = guesses.map(|guess| guess.exponent.abs()).max().unwrap_or(0);
        let slowest = plan.rates.iter().filter(|_| !is_timed(plan)).map(real_exponent).fold(0, i64::min);
        let squared = timed.iter().filter(|stepping| stepping.squarings > 0).map(|stepping| stepping.digits as i64);
        let bits = squared.fold(accuracy.max(digits) + spread - slowest, i64::max) + 16;
        let evidence = PlanEvidence {
            bits: bits as u64,
            ports: ports.written(digits, bits),
            biases: biases.iter().map(|bias| bias.written(digits, bits)).collect(),
            timed,
            solution: solution.written(digits, bits),
            // It counts jumps, so a few places behind the point keep its drift; and its unit does not matter.
            yardstick: Vector { shift: 0, ..jumps.written(if level == 0 { jumps.exponent + 8 } else { digits }, 0) },
            rounds: rounds.written(digits, bits),
            rounds_solution: rounds_solution.written(digits, bits),
        };
        Ok(Draft { plan, bounds, evidence, replay_cost, stepwise })
    }

    /// Runs the verifier's rules. Before a costly squaring, an early end gets a short turn.
    pub fn check(&mut self, budget: &Budget) -> Checked<Vec<[Rational; 2]>> {
        if self.replay_cost > SLOW && self.squares() {
            let squared = std::mem::replace(&mut self.evidence.timed, self.stepwise.clone());
            let turn = budget.within(Duration::from_nanos((self.replay_cost / 4.0) as u64));
            match enclose::enclose(self.plan, &self.evidence, &turn) {
                Err(_) => self.evidence.timed = squared,
                bounds => return bounds,
            }
        }
        enclose::enclose(self.plan, &self.evidence, budget)
    }

    fn squares(&self) -> bool {
        self.evidence.timed.iter().any(|stepping| stepping.squarings > 0)
    }

    /// Bounds around those that a long replay will give: both hold the true value, and its width is known in advance.
    pub fn prediction(&self, budget: &Budget) -> Checked<Option<Vec<[Rational; 2]>>> {
        let (plan, timed) = (self.plan, &self.evidence.timed);
        if !is_timed(plan) || !(QUICK..HOPELESS).contains(&self.replay_cost) || self.squares() {
            return Ok(None);
        }
        let grid = Grid { plan, bits: self.evidence.bits, budget };
        let (mut ceiling, mut width) = (grid.one(), Natural::default());
        for (phase, stepping) in plan.phases.iter().zip(timed).rev() {
            let Some(duration) = &phase.duration else { return Ok(None) };
            ceiling += greatest(&all_below(phase.payoff.as_ref().map_or(&[], |payoff| &payoff.values), &grid.scale())?);
            let replay = Replay::new(grid, phase, duration, ceiling, *stepping)?;
            (ceiling, width) = (replay.top, width + replay.width + Natural::from(2u8));
        }
        let width = Rational::from(width) >> grid.bits;
        let widened = |start: usize| {
            let Interval { low, high } = self.bounds.at(start);
            let [low, high] = [low, high].map(|end| end.to_rational().map(|end| fraction(&from_rug(&end))));
            Some([low? - &width, high? + &width])
        };
        Ok((0..plan.starts.len()).map(widened).collect())
    }
}

/// The exponent of the least of a few starts. Of many, as in a nested formula, the least seldom matter.
fn size(plan: &Plan, bounds: &dyn Bounds) -> i64 {
    const FEW: usize = 256;
    let open = Vec::from_iter((0..plan.starts.len()).filter(|start| plan.plain_value(*start).is_none()));
    let sample = open.iter().step_by(open.len().div_ceil(FEW).max(1)).map(|start| exponent(&bounds.at(*start).high));
    if open.len() <= FEW { sample.min() } else { sample.max() }.unwrap_or(0)
}

/// A way to replay a phase, and its cost if it does not end early.
type Way = (Stepping, f64);

/// The ways to get `wanted` good digits from a phase: step by step, and by squaring.
fn ways(phase: &Phase, mean: &Natural, wanted: u64) -> [Way; 2] {
    let (graph, doublings) = (&phase.graph, mean.significant_bits());
    let degree = graph.rows().map(<[_]>::len).max().unwrap_or(0) as u64;
    let per_product = |digits: u64| 60.0 + (digits as f64 / 64.0).powi(2);
    let with_loss = |lost: u64| {
        let (digits, per_entry) = match wanted + lost + (4 * degree + 8).significant_bits() {
            digits if digits <= ONE_WORD => (ONE_WORD, 1.5),
            digits if digits <= TWO_WORDS => (TWO_WORDS, 4.0),
            digits => (digits, per_product(digits)),
        };
        let step = per_entry * (graph.len() + graph.edges().len()) as f64 + 100.0;
        (Stepping { digits, squarings: 0, tolerance: None }, step)
    };
    let (size, mean) = (graph.len() as f64, u64::try_from(mean).map_or(f64::INFINITY, |mean| mean as f64));
    let ((mut plain, mut step), (finer, finer_step)) = (with_loss(doublings.max(8)), with_loss(2 * doublings + 8));
    // An early end needs more digits, which a long phase is likely to repay.
    if doublings >= 8 && (finer_step < 1.5 * step || mean * step > LONG * finer_step) {
        (plain, step) = (Stepping { tolerance: Some(finer.digits - wanted - 4), ..finer }, finer_step);
    }
    let steps = mean + (mean * plain.digits as f64).sqrt() + plain.digits as f64 / 4.0;
    let (short, short_step) = with_loss(doublings + 12 + (graph.len() as u64).significant_bits());
    let squaring =
        doublings as f64 * size.powi(3) * per_product(short.digits) + (size + 1.0) * short_step * short.digits as f64;
    [(plain, steps * step), (Stepping { squarings: doublings, ..short }, squaring)]
}
