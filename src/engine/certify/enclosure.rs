//! Evidence for the values of one plan: the engine's vectors in fixed point, and the way to check
//! each timed phase. Every number chosen here only steers the width that the verifier proves.

use std::sync::Arc;
use std::time::Duration;

use super::forecast::{Forecast, Magnitudes};
use super::schedule::Schedule;
pub use super::vector::exponent;
use super::vector::{Lifted, entrywise_spread, real_exponent, written_entrywise};
use super::windows::Finder;
use crate::basics::budget::{Budget, Stop};
use crate::basics::limits;
use crate::engine::enclose::{Arithmetic, Attempt, Bounds, Guess, Rung, Witness};
use crate::engine::instructions::InstructionSet;
use crate::engine::ladder::Enclosed;
use crate::engine::linear::{self, Solvers};
use crate::front::plan::{Plan, Ports};
use crate::verifier;
use crate::verifier::enclose::defect::Written;
use crate::verifier::enclose::truncation::Truncation;
use crate::verifier::enclose::{self, Grid};
use crate::verifier::format::{Cycle, PlanEvidence, Vector};
use crate::verifier::rule::Checked;

/// Costs are in nanoseconds, roughly. Below this one, the rules are run and not foreseen.
const QUICK: f64 = 5e5;
/// From this cost on, squaring is worth avoiding.
const SLOW: f64 = 2e8;
/// The cost of one look at an edge.
const EDGE_COST: f64 = 300.0;
/// The binary digits that a written guess has beyond those of its arithmetic.
const GUARD_DIGITS: i64 = 8;
/// The bits that the verifier's unit has beyond those that anything asks for.
const GUARD_BITS: i64 = 16;

/// Whether all phases are timed and there are no ports, so that no linear system is solved.
pub fn is_timed(plan: &Plan) -> bool {
    plan.ports == Ports::None && plan.phases.iter().all(|phase| phase.duration.is_some())
}

/// The starts whose values the graph does not give.
fn open_starts(plan: &Plan) -> impl Iterator<Item = usize> {
    (0..plan.starts.len()).filter(|start| plan.plain_value(*start).is_none())
}

/// A plan, and the engine's last enclosure of it.
pub struct Subject {
    pub plan: Arc<Plan>,
    last: Option<(Rung, Box<dyn Bounds>)>,
    /// The level that `last` serves; `None` before the plan has been looked at.
    level: Option<u32>,
}

impl Subject {
    pub fn new(plan: Arc<Plan>) -> Subject {
        Subject { plan, last: None, level: None }
    }

    pub fn known(Enclosed { plan, last }: Enclosed) -> Subject {
        Subject { plan, last, level: Some(0) }
    }

    /// Aims at `goal` significant bits, and at more on higher levels. `None` while graph analysis
    /// has been enough.
    pub fn draft(&mut self, level: u32, goal: u32, budget: &Budget) -> Checked<Option<Draft<'_>>> {
        // A replay needs no better guess, only the size of the values.
        let is_enough = self.last.is_some() && is_timed(&self.plan);
        if self.level != Some(level) && !is_enough {
            let rung = match &self.last {
                Some((rung, _)) => rung.next(),
                None => Rung::for_goal(goal + 16 * level),
            };
            self.last = Some(self.enclose(rung, budget)?);
        }
        self.level = Some(level);
        let Some((rung, bounds)) = &self.last else { return Ok(None) };
        let goal = goal + (32 << level) - 32;
        Draft::new(&self.plan, &**bounds, *rung, goal, level).map(Some)
    }

    /// The enclosure from the first rung, at or above this one, that gives any.
    fn enclose(&self, mut rung: Rung, budget: &Budget) -> Result<(Rung, Box<dyn Bounds>), Stop> {
        // Among many starts, some may be so small that their digits would cost far more than the
        // claim needs.
        let wanted: Vec<usize> = open_starts(&self.plan).take(1).collect();
        let instructions = InstructionSet::best();
        let mut solvers = Solvers::default();
        loop {
            limits::PRECISION.admit(rung.goal.into()).map_err(Stop::Unable)?;
            let attempt = Attempt {
                plan: &self.plan,
                wanted: &wanted,
                thresholds: &[],
                rung,
                instructions,
                budget,
            };
            match attempt.enclose_with(&mut solvers) {
                Err(Stop::Unable(_)) => rung = rung.next(),
                outcome => return outcome.map(|bounds| (rung, bounds)),
            }
        }
    }
}

/// The vectors of a [`Witness`], ready to be written.
struct Guesses<'a> {
    ports: Lifted<'a>,
    biases: Vec<Lifted<'a>>,
    solution: Lifted<'a>,
    lyapunov: Lifted<'a>,
    rounds: Lifted<'a>,
    rounds_solution: Lifted<'a>,
}

impl<'a> Guesses<'a> {
    fn new(witness: &Witness<&'a dyn Guess>) -> Guesses<'a> {
        Guesses {
            ports: Lifted::new(witness.ports),
            biases: witness.biases.iter().map(|bias| Lifted::new(*bias)).collect(),
            solution: Lifted::new(witness.solution),
            lyapunov: Lifted::new(witness.lyapunov),
            rounds: Lifted::new(witness.rounds),
            rounds_solution: Lifted::new(witness.rounds_solution),
        }
    }

    fn magnitudes(&self, arithmetic: Arithmetic) -> Magnitudes {
        let digits = match arithmetic {
            Arithmetic::Double => 53,
            Arithmetic::DoubleDouble => 106,
            Arithmetic::Multiple(bits) => i64::from(bits),
        };
        Magnitudes {
            digits: digits + GUARD_DIGITS,
            values: self.ports.exponent.max(self.solution.exponent),
            lyapunov: self.lyapunov.exponent,
            rounds: self.rounds.exponent,
            biases: self.biases.iter().map(|bias| bias.exponent).max().unwrap_or(0),
        }
    }

    /// How many binary places from 1 the size of any guess is.
    fn spread(&self) -> i64 {
        let single = [&self.ports, &self.solution, &self.rounds, &self.rounds_solution];
        single.into_iter().chain(&self.biases).map(|guess| guess.exponent.abs()).max().unwrap_or(0)
    }
}

/// The further bits that let the verifier tell apart the small entries of shaped Lyapunov vectors,
/// whose drifts may be `digits` places smaller still.
fn entrywise_bits(witness: &Witness<&dyn Guess>, digits: i64) -> i64 {
    let of_cycles =
        witness.cycles.values().flat_map(|cycle| [cycle.earned_lyapunov, cycle.time_lyapunov]);
    let lyapunovs = of_cycles.chain(witness.is_shaped.then_some(witness.lyapunov));
    lyapunovs.map(|lyapunov| entrywise_spread(lyapunov) + digits).max().unwrap_or(0)
}

/// Adds the cycles, and gives each entry its own digits in the vectors of relative bounds.
fn write_entrywise(witness: &Witness<&dyn Guess>, digits: i64, evidence: &mut PlanEvidence) {
    let bits = evidence.bits as i64;
    let write = |guess: &dyn Guess| written_entrywise(guess, digits, bits);
    let write_cycle = |cycle: &linear::Cycle<&dyn Guess>| Cycle {
        anchor: cycle.anchor,
        earned: write(cycle.earned),
        earned_lyapunov: write(cycle.earned_lyapunov),
        time: write(cycle.time),
        time_lyapunov: write(cycle.time_lyapunov),
    };
    if let Some((last, _)) = witness.cycles.last_key_value() {
        evidence.cycles =
            (0..=*last).map(|bscc| witness.cycles.get(&bscc).map(write_cycle)).collect();
    }
    if witness.is_shaped {
        evidence.solution = write(witness.solution);
        evidence.lyapunov = write(witness.lyapunov);
    }
    if witness.is_entrywise() && witness.ports.size() > 0 {
        evidence.ports = write(witness.ports);
    }
}

/// Evidence that has not been checked.
pub struct Draft<'a> {
    plan: &'a Plan,
    bounds: &'a dyn Bounds,
    pub evidence: PlanEvidence,
    truncation: Option<Truncation>,
    magnitudes: Magnitudes,
    /// That of running the rules.
    cost: f64,
    schedule: Schedule,
    /// The absolute error to aim at is `2^-accuracy`.
    accuracy: i64,
}

/// Bounds around those that the verifier's rules will give.
pub struct Outcome {
    pub bounds: verifier::Bounds,
    /// Whether they were found without running the rules.
    pub is_foreseen: bool,
}

impl<'a> Draft<'a> {
    fn new(
        plan: &'a Plan,
        bounds: &'a dyn Bounds,
        rung: Rung,
        goal: u32,
        level: u32,
    ) -> Checked<Draft<'a>> {
        let witness = bounds.witness();
        let guesses = Guesses::new(&witness);
        let magnitudes = guesses.magnitudes(rung.arithmetic);
        let digits = magnitudes.digits;

        // On a higher level, the engine's truncation may be what was too coarse.
        let may_truncate = level == 0 && plan.ports == Ports::None;
        let kept = witness.kept.as_deref().filter(|_| may_truncate).map(gaps);
        let truncation =
            kept.as_ref().map(|kept| Truncation::new(&plan.phases[0], kept)).transpose()?;

        // The absolute error to aim at is 2^-accuracy.
        let accuracy =
            (i64::from(goal) - typical_exponent(plan, bounds)).max(0) + magnitudes.rounds;
        let schedule = Schedule::new(
            plan,
            truncation.as_ref(),
            &witness.methods,
            accuracy,
            magnitudes.values.max(1),
        )?;
        let edges: usize = plan.graphs().map(|graph| graph.edges().len()).sum();
        let cost = schedule.sure.cost + EDGE_COST * edges as f64;

        // The linear rules count rates in the same unit as values.
        let slowest =
            if is_timed(plan) { 0 } else { plan.rates.iter().map(real_exponent).fold(0, i64::min) };
        let for_guesses =
            accuracy.max(digits) + guesses.spread() + entrywise_bits(&witness, digits) - slowest;
        let bits = for_guesses.max(schedule.least_bits()) + GUARD_BITS;

        // The Lyapunov vector counts jumps, so a few places behind the point keep its drift; and
        // its unit does not matter.
        let lyapunov_digits = if level == 0 { magnitudes.lyapunov + GUARD_DIGITS } else { digits };
        let mut evidence = PlanEvidence {
            bits: bits as u64,
            ports: guesses.ports.written(digits, bits),
            biases: guesses.biases.iter().map(|bias| bias.written(digits, bits)).collect(),
            cycles: Vec::new(),
            timed: schedule.sure.timed.clone(),
            guesses: Vec::new(),
            kept,
            solution: guesses.solution.written(digits, bits),
            lyapunov: Vector { shift: 0, ..guesses.lyapunov.written(lyapunov_digits, 0) },
            rounds: guesses.rounds.written(digits, bits),
            rounds_solution: guesses.rounds_solution.written(digits, bits),
        };
        write_entrywise(&witness, digits, &mut evidence);
        Ok(Draft { plan, bounds, evidence, truncation, magnitudes, cost, schedule, accuracy })
    }

    /// Runs the rules, or foresees their outcome where that is allowed and saves time.
    pub fn outcome(&mut self, may_foresee: bool, budget: &Budget) -> Checked<Outcome> {
        if let Some(bounds) = self.try_guesses(budget).or_else(|| self.try_without_squaring(budget))
        {
            return Ok(Outcome { bounds, is_foreseen: false });
        }
        let forecast = Forecast {
            grid: Grid {
                plan: self.plan,
                bits: self.evidence.bits,
                guesser: &Written::new(&[]),
                budget,
            },
            timed: &self.evidence.timed,
            truncation: self.truncation.as_ref(),
            magnitudes: self.magnitudes,
            known: self.bounds,
        };
        if may_foresee
            && self.cost >= QUICK
            && let Some(bounds) = forecast.bounds()?
        {
            return Ok(Outcome { bounds, is_foreseen: true });
        }
        let bounds = enclose::enclose(self.plan, &self.evidence, budget)?;
        debug_assert!(
            forecast.allows(&bounds),
            "the rules gave more than was foreseen for {}",
            self.plan.describe()
        );
        Ok(Outcome { bounds, is_foreseen: false })
    }

    /// Runs the rules that rest on guesses. If they succeed, they are the evidence.
    fn try_guesses(&mut self, budget: &Budget) -> Option<verifier::Bounds> {
        let Schedule { guessed, sure, .. } = &self.schedule;
        if guessed.cost >= sure.cost {
            return None;
        }
        self.evidence.timed.clone_from(&guessed.timed);
        let finder = Finder::new(self.accuracy, sure.cost);
        let bounds = enclose::enclose_with(self.plan, &self.evidence, &finder, budget).ok();
        match bounds {
            Some(_) => self.evidence.guesses = finder.into_guesses(),
            None => self.evidence.timed.clone_from(&sure.timed),
        }
        bounds
    }

    /// Before a costly squaring, an early end gets a short turn. If it succeeds, it is the
    /// evidence.
    fn try_without_squaring(&mut self, budget: &Budget) -> Option<verifier::Bounds> {
        let squares = self.evidence.timed.iter().any(|stepping| stepping.squarings > 0);
        if !squares || self.cost <= SLOW {
            return None;
        }
        let squared =
            std::mem::replace(&mut self.evidence.timed, self.schedule.stepwise.timed.clone());
        let turn = budget.within(Duration::from_nanos((self.cost / 4.0) as u64));
        let bounds = enclose::enclose(self.plan, &self.evidence, &turn).ok();
        if bounds.is_none() {
            self.evidence.timed = squared;
        }
        bounds
    }
}

/// Sorted nodes as [`Truncation::new`] reads them.
fn gaps(nodes: &[u32]) -> String {
    let mut gaps = Vec::with_capacity(nodes.len());
    let mut next = 0;
    for node in nodes {
        gaps.push((node - next).to_string());
        next = node + 1;
    }
    gaps.join(" ")
}

/// The exponent of the least of a few starts. Of many, as in a nested formula, the least seldom
/// matter, and this is that of the greatest in a sample.
fn typical_exponent(plan: &Plan, bounds: &dyn Bounds) -> i64 {
    const FEW: usize = 256;
    let open: Vec<usize> = open_starts(plan).collect();
    let sample = open.iter().step_by(open.len().div_ceil(FEW).max(1));
    let exponents = sample.map(|start| exponent(&bounds.at(*start).high));
    let typical = if open.len() <= FEW { exponents.min() } else { exponents.max() };
    typical.unwrap_or(0)
}
