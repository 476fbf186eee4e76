//! A problem for the duration engine, and the order in which ever costlier attempts are made on it.
//!
//! An attempt has a rung, and a *depth*: it may neglect runs whose probability is about `2^-depth`.
//! Nothing here bears on what is proved, only on how soon.

use std::time::Instant;

use rug::Float;

use super::explain;
use super::part::{Demand, Note};
use crate::basics::budget::Stop;
use crate::engine::duration::{Effort, Method, Values};
use crate::engine::enclose::{Arithmetic, Rung};
use crate::engine::interval::Interval;
use crate::front::logic::duration::Problem;
use crate::front::plan::Target;

/// With no exact test to end it, precision stops doubling here, unless the digits ask for more.
const MOST_BITS: u32 = 512;
/// The steps of the coarsest grid.
const FIRST_STEPS: u32 = 32;
/// A grid of so many steps takes about all the work that is allowed.
const FULL_GRID_STEPS: f64 = 512.0;
/// No grid gives more significant bits.
const FULL_GRID_BITS: u32 = 14;
/// The most bits that a grid aims at, so that it runs in doubles.
const GRID_GOAL: u32 = 30;
/// A grid goes deeper for a small value, by at most so many bits.
const GRID_SMALLNESS: u32 = 40;
/// Cones always get this share of the work that is allowed.
const LEAST_SHARE: f64 = 0.02;
/// The bits that cones carry beyond their depth, since their sums cancel.
const CONE_GUARD_BITS: u32 = 90;
/// The bits beyond the goal that are left for rounding and for the sum of several problems.
const SPARE_BITS: u32 = 3;
/// The first depth of a costly method.
const FIRST_DEPTH: u32 = 5;
/// The first depth of a cheap method exceeds the goal by this, in case the value is small.
const FIRST_MARGIN: u32 = 12;

pub struct Open {
    pub problem: Problem,
    /// For each start; empty before the first attempt.
    pub values: Values,
    /// The rung and the depth of the last attempt that was no grid.
    pub last: Option<(Rung, u32)>,
    /// The steps of the last grid.
    pub steps: Option<u32>,
    /// Whether a grid has been refused, so that the next grows by less.
    is_near_limit: bool,
}

/// The interval from 0 to 1.
pub fn probabilities() -> Interval {
    Interval::new(Float::new(2), Float::with_val(2, 1))
}

/// Whether another method or arithmetic might succeed.
fn is_refusal(stop: &Stop) -> bool {
    matches!(stop, Stop::Unable(_) | Stop::OutOfMemory(_))
}

impl Open {
    pub fn new(problem: Problem) -> Open {
        Open { problem, values: Vec::new(), last: None, steps: None, is_near_limit: false }
    }

    /// Whether the value of the start takes any computing.
    pub fn matters(&self, start: usize) -> bool {
        matches!(self.problem.starts()[start], Target::Node(_))
    }

    /// Makes one more attempt, and returns its rung.
    pub(super) fn climb(&mut self, demand: Demand, note: Note) -> Result<Rung, Stop> {
        match Method::of(&self.problem) {
            Method::Grid => self.finer_grid(demand, note),
            Method::Cones => self.cones_or_grid(demand, note),
            method => self.deeper(method, 1.0, demand, note),
        }
    }

    /// Cones converge far faster than grids, but may be many. They are followed whenever they cost
    /// no more than the next grid, and at any cost once no grid can help.
    fn cones_or_grid(&mut self, demand: Demand, note: Note) -> Result<Rung, Stop> {
        let deepest_grid = FULL_GRID_BITS + self.smallness(demand.wanted);
        if self.last.is_some_and(|(_, depth)| depth > deepest_grid) {
            return self.deeper(Method::Cones, 1.0, demand, note);
        }
        let fineness = f64::from(self.next_steps()) / FULL_GRID_STEPS;
        let share = fineness.powi(3).clamp(LEAST_SHARE, 1.0);
        let cones = self.deeper(Method::Cones, share, demand, note);
        if !cones.as_ref().is_err_and(is_refusal) {
            return cones;
        }
        let grid = self.finer_grid(demand, note);
        if share < 1.0 && grid.as_ref().is_err_and(is_refusal) {
            return self.deeper(Method::Cones, 1.0, demand, note);
        }
        grid
    }

    /// The zero bits after the point of the least wanted value, as far as the upper bounds tell.
    fn smallness(&self, wanted: &[usize]) -> u32 {
        let exponents = wanted.iter().filter_map(|start| self.values.get(*start)?.high.get_exp());
        exponents.min().map_or(0, |exponent| exponent.min(0).unsigned_abs())
    }

    fn next_steps(&self) -> u32 {
        match self.steps {
            None => FIRST_STEPS,
            Some(steps) if self.is_near_limit => steps + steps / 3,
            Some(steps) if self.problem.limits.len() == 1 => steps.saturating_mul(4),
            Some(steps) => steps.saturating_mul(2),
        }
    }

    fn finer_grid(&mut self, demand: Demand, note: Note) -> Result<Rung, Stop> {
        let Demand { wanted, goal, budget, .. } = demand;
        let steps = self.next_steps();
        let rung = Rung::for_goal(goal.min(GRID_GOAL));
        // The grid itself is off by about 1 / steps of the value, and a quarter of that is dropped.
        let depth = steps.ilog2() + self.smallness(wanted).min(GRID_SMALLNESS) + 2;
        let effort = Effort { wanted, rung, depth, steps, share: 1.0, budget };
        match self.attempt(Method::Grid, &effort, note) {
            Ok(()) => {
                self.steps = Some(steps);
                Ok(rung)
            }
            Err(stop) if is_refusal(&stop) && self.steps.is_some() && !self.is_near_limit => {
                self.is_near_limit = true;
                self.finer_grid(demand, note)
            }
            Err(stop) => Err(stop),
        }
    }

    /// The next rung and depth. A cheap method goes for the goal at once.
    fn next_attempt(&self, method: Method, demand: Demand) -> (Rung, u32) {
        let goal = demand.goal;
        let needed = goal + self.smallness(demand.wanted) + SPARE_BITS;
        if method == Method::Cones {
            let depth = self.cautious_depth(needed);
            let bits = (depth + CONE_GUARD_BITS).next_multiple_of(64) - 1;
            return (Rung { arithmetic: Arithmetic::Multiple(bits), goal: depth }, depth);
        }
        let is_costly = method == Method::Visits
            || (method == Method::Convolution && self.problem.horizon().is_none());
        if is_costly {
            let depth = self.cautious_depth(needed);
            return (Rung::for_goal(depth + 2 * self.problem.limits.len() as u32), depth);
        }
        match self.last {
            None => (Rung::for_goal(goal + SPARE_BITS), goal + FIRST_MARGIN),
            Some((rung, depth)) if depth < needed => (rung, needed + depth / 2),
            Some((rung, _)) => (rung.next(), rung.next().goal + needed - goal),
        }
    }

    /// A costly method deepens by stages, since each attempt may be the last that fits the limit.
    fn cautious_depth(&self, needed: u32) -> u32 {
        match self.last {
            None => needed.min(FIRST_DEPTH),
            Some((_, depth)) if depth < needed => needed.min(2 * depth + 2),
            Some((_, depth)) => depth + depth / 3,
        }
    }

    /// The next attempt by `method`, within this `share` of the work that is allowed.
    fn deeper(
        &mut self,
        method: Method,
        share: f64,
        demand: Demand,
        note: Note,
    ) -> Result<Rung, Stop> {
        let Demand { wanted, goal, budget, .. } = demand;
        let (mut rung, depth) = self.next_attempt(method, demand);
        if rung.goal > MOST_BITS.max(4 * goal) {
            return Err(Stop::unable("no enclosure settles this; it may be a tie"));
        }
        loop {
            let effort = Effort { wanted, rung, depth, steps: 0, share, budget };
            let Err(stop) = self.attempt(method, &effort, note) else { break };
            if !is_refusal(&stop) || matches!(rung.arithmetic, Arithmetic::Multiple(_)) {
                return Err(stop);
            }
            // A wider arithmetic may have the range or the precision.
            rung = rung.next();
        }
        self.last = Some((rung, depth));
        Ok(rung)
    }

    /// Narrows the values by what `effort` proves.
    fn attempt(&mut self, method: Method, effort: &Effort, note: Note) -> Result<(), Stop> {
        let started = Instant::now();
        let values = effort.enclose(&self.problem)?;
        let outcome = explain::outcome(&values[effort.wanted[0]], started);
        let accuracy = match method {
            Method::Grid => format!("{} steps", effort.steps),
            _ => format!("{}, cut at {} bits", effort.rung.arithmetic, effort.depth),
        };
        let name = format!("{method:?}").to_lowercase();
        note(format!("{name} on {} node(s), {accuracy}: {outcome}", self.problem.size()));

        self.values.resize(values.len(), probabilities());
        for (known, new) in self.values.iter_mut().zip(&values) {
            *known = known.meet(new);
        }
        Ok(())
    }
}
