//! Cheap, coarse bounds on a costly plan, from following it for a short time only.
//!
//! If 90% of the runs reach the goal in the first second, `P>0.5 [ F<=1e7 goal ]` is decided by
//! that second. So before a long timed phase is enclosed in full, the plan is [`Cut`] at a few
//! growing times, which together take a small share of the steps.

use std::sync::Arc;
use std::time::Instant;

use super::cost::{Cost, approximate};
use super::part::{Demand, Note, attempt};
use super::{Enclosed, Shortened, Work, explain};
use crate::basics::budget::Stop;
use crate::basics::number::{Rational, Real};
use crate::engine::enclose::{Arithmetic, Rung};
use crate::engine::interval::Interval;
use crate::front::cut::Cut;
use crate::front::plan::Plan;

/// The first cut comes after about so many steps of uniformization.
const FIRST_STEPS: f64 = 32.0;
/// Each cut is so many times later than the one before.
const GROWTH: f64 = 16.0;
/// For a threshold, the whole plan is at least so many times longer than any cut. The margin is
/// wide because the cost of the best methods grows only with the root of the time.
const THRESHOLD_MARGIN: f64 = 512.0;
/// The same for digits, which a cut gives less often.
const DIGITS_MARGIN: f64 = 4096.0;
/// So many cuts are made whatever they yield. A later one must look promising.
const FREE_CUTS: usize = 2;
/// With an upper bound below this, the lower plan too must aim at a relative error.
const SMALL_VALUE: f64 = 1.0 / 256.0;

/// The cuts of one plan.
#[derive(Default)]
pub struct Cuts {
    /// The times that are left to try, the earliest last; `None` before they are chosen.
    times: Option<Vec<f64>>,
    found: Vec<Found>,
}

struct Found {
    time: Real,
    lower: Enclosed,
    upper: Enclosed,
}

impl Enclosed {
    /// Encloses a plan, unless graph analysis has left nothing of it.
    fn new(plan: Plan, wanted: &[usize], demand: Demand) -> Result<Enclosed, Stop> {
        let mut last = None;
        if !plan.phases.is_empty() {
            let rung = Rung::for_goal(demand.goal);
            last = Some((rung, attempt(&plan, wanted, rung, demand.budget).enclose()?));
        }
        Ok(Enclosed { plan: Arc::new(plan), last })
    }

    fn at(&self, start: usize) -> Interval {
        match (self.plan.plain_value(start), &self.last) {
            (Some(value), _) => Interval::of_real(2, &value),
            (None, Some((_, bounds))) => bounds.at(start),
            (None, None) => Interval::everything(),
        }
    }
}

impl Found {
    fn new(cut: Cut, time: Real, demand: Demand) -> Result<Found, Stop> {
        let upper = Enclosed::new(cut.upper, demand.wanted, demand)?;
        // So early, the lower value may be tiny, and its digits would be costly and of no use.
        let is_small = upper.at(demand.wanted[0]).high < SMALL_VALUE;
        let lower = Enclosed::new(cut.lower, if is_small { demand.wanted } else { &[] }, demand)?;
        Ok(Found { time, lower, upper })
    }

    fn at(&self, start: usize) -> Interval {
        Interval::new(self.lower.at(start).low, self.upper.at(start).high)
    }
}

impl Cuts {
    /// Intervals that each hold the value of the start.
    pub fn at(&self, start: usize) -> impl Iterator<Item = Interval> {
        self.found.iter().map(move |found| found.at(start))
    }

    pub fn is_empty(&self) -> bool {
        self.found.is_empty()
    }

    pub fn widest(&self) -> Option<Arithmetic> {
        let sides = self.found.iter().flat_map(|found| [&found.lower, &found.upper]);
        sides.filter_map(|side| Some(side.last.as_ref()?.0.arithmetic)).max()
    }

    /// Makes the next cut, if one is due; `demand` must want some start. Returns how many times
    /// later than it the last cut would be.
    pub fn advance(
        &mut self,
        plan: &Plan,
        demand: Demand,
        note: Note,
    ) -> Result<Option<f64>, Stop> {
        let times = self.times.get_or_insert_with(|| schedule(plan, demand));
        let Some(next) = times.pop() else { return Ok(None) };
        let reach = times.first().map_or(1.0, |last| last / next);

        let started = Instant::now();
        let Some(time) = exactly(next) else { return Ok(None) };
        let Some(cut) = Cut::new(plan, &time) else { return Ok(None) };
        let found = match Found::new(cut, time, demand) {
            Ok(found) => found,
            // The whole plan will meet the obstacle again, and knows what to do about it.
            Err(Stop::Unable(_) | Stop::OutOfMemory(_)) => return Ok(None),
            Err(stop) => return Err(stop),
        };
        let outcome = explain::outcome(&found.at(demand.wanted[0]), started);
        note(format!("cut short at time {}: {outcome}", found.time));
        self.found.push(found);
        Ok(Some(reach))
    }

    /// Moves the last cut of `plan` into `work`. Tells whether there was one.
    pub fn hand_over(&mut self, plan: &Arc<Plan>, work: &mut Work) -> bool {
        let Some(Found { time, lower, upper }) = self.found.pop() else { return false };
        work.cuts.push(Shortened { plan: plan.clone(), time });
        work.plans.extend([lower, upper]);
        true
    }
}

/// The times at which to cut, the latest first. Each is a power of 2, so that it is short to write.
fn schedule(plan: &Plan, demand: Demand) -> Vec<f64> {
    let (cost, whole) = Cost::of_timed(plan);
    if !cost.is_high(whole) {
        return Vec::new();
    }
    let margin = if demand.thresholds.is_empty() { DIGITS_MARGIN } else { THRESHOLD_MARGIN };
    let mut times = Vec::new();
    let mut time = (FIRST_STEPS / cost.rate).log2().round().exp2();
    while time.is_normal() && time * margin <= whole {
        times.insert(0, time);
        time *= GROWTH;
    }
    times
}

fn exactly(value: f64) -> Option<Real> {
    Rational::from_float(value).map(Real::from)
}

/// What the cuts of an operator have done to the value of one start.
pub struct Trend {
    /// The number of cuts so far.
    pub cuts: usize,
    /// The value before the last of them, and after it.
    pub before: Interval,
    pub after: Interval,
    /// How many times later the last cut of the schedule would be.
    pub reach: f64,
}

impl Trend {
    /// Whether a later cut may settle the demand: if the ends go on moving at their present pace,
    /// one passes a threshold; or if the width goes on falling at its present rate, it gives the
    /// digits.
    pub fn is_promising(&self, demand: Demand) -> bool {
        let Trend { cuts, before, after, reach } = self;
        let low = after.low.to_f64();
        let high = after.high.to_f64();
        let last_low = low + reach * (low - before.low.to_f64());
        let last_high = high + reach * (high - before.high.to_f64());
        let is_passed = |threshold: f64| {
            (low..=last_low).contains(&threshold) || (last_high..=high).contains(&threshold)
        };
        let bits_gained = (before.width() / after.width()).to_f64().log2();
        *cuts < FREE_CUTS
            || demand.thresholds.iter().map(approximate).any(is_passed)
            || bits_gained * reach >= f64::from(demand.goal)
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;
    use crate::basics::budget::Budget;
    use crate::basics::graph::{Edge, Graph};
    use crate::basics::number::Weights;
    use crate::front::plan::{Phase, Ports, Scale, Target};

    const NODES: u32 = 5;

    /// A phase of 2 time units, whose edges may lead to `exits`, and whose end to `onward`.
    fn random_phase(rng: &mut Rng, exits: &[Target], onward: &[Target]) -> Phase {
        let targets: Vec<Target> = (0..NODES).map(Target::Node).chain(exits.to_vec()).collect();
        let mut graph = Graph::default();
        for _ in 0..NODES {
            for _ in 0..rng.usize(..3) {
                let target = rng.choice(&targets).unwrap().pack();
                graph.push(Edge { target, rate: rng.u32(..2) });
            }
            graph.end_row();
        }
        Phase {
            duration: Some(2.into()),
            graph: Arc::new(graph),
            onward: (0..NODES).map(|_| *rng.choice(onward).unwrap()).collect(),
            earning: None,
            payoff: None,
        }
    }

    fn random_weights(rng: &mut Rng) -> Option<Weights> {
        let indices = (0..NODES).map(|_| rng.u32(..3)).collect();
        Some(Weights { values: [0, 1, 7].map(Real::from).into(), indices }).filter(|_| rng.bool())
    }

    /// A probability in two phases, or a reward in one.
    fn random_plan(rng: &mut Rng) -> Plan {
        let ends = [Target::Accept, Target::Reject];
        let phases = if rng.bool() {
            let onward = [Target::Node(0), Target::Node(3), Target::Accept, Target::Reject];
            vec![random_phase(rng, &ends, &onward), random_phase(rng, &ends, &ends)]
        } else {
            let phase = random_phase(rng, &[Target::Reject], &[Target::Reject]);
            vec![Phase { earning: random_weights(rng), payoff: random_weights(rng), ..phase }]
        };
        let rates = Arc::new(vec![1.into(), 3.into()]);
        let starts = (0..NODES).map(Target::Node).collect();
        Plan { rates, phases, ports: Ports::None, starts }.reduced(Scale::Reward, |_, _| false)
    }

    #[test]
    fn a_cut_holds_the_value_of_the_whole_plan_and_later_ones_are_narrower() {
        let wanted: Vec<usize> = (0..NODES as usize).collect();
        let budget = &Budget::default();
        let demand = Demand { wanted: &wanted, goal: 30, thresholds: &[], budget };
        let mut narrowed = 0;
        for seed in 0..60 {
            let plan = random_plan(&mut Rng::with_seed(seed));
            let whole = Enclosed::new(plan.clone(), &wanted, demand).unwrap();
            let mut widths = [f64::INFINITY; NODES as usize];
            for time in [0.25, 2.0, 3.5].map(|time| exactly(time).unwrap()) {
                let Some(cut) = Cut::new(&plan, &time) else { continue };
                let found = Found::new(cut, time, demand).unwrap();
                for (start, width) in widths.iter_mut().enumerate() {
                    let value = whole.at(start);
                    let bounds = found.at(start);
                    assert!(bounds.low <= value.high && value.low <= bounds.high, "seed {seed}");
                    let earlier = std::mem::replace(width, bounds.width().to_f64());
                    assert!(*width < earlier + 1e-6, "seed {seed}");
                    narrowed += usize::from(earlier.is_finite() && *width < earlier / 2.0);
                }
            }
        }
        assert!(narrowed > 50, "only {narrowed} cuts were narrower than the one before");
    }
}
