//! A problem for the duration engine, and the order in which ever dearer attempts are made on it.

use std::time::Instant;

use rug::Float;

use crate::basics::budget::{Budget, Stop};
use crate::engine::duration::{Effort, Method, Values};
use crate::engine::enclose::{Arithmetic, Rung};
use crate::engine::interval::Interval;
use crate::front::logic::duration::Problem;
use crate::front::plan::Target;

/// With no exact test to end it, precision stops doubling here, unless the digits ask for more.
const MOST_BITS: u32 = 512;
const FIRST_STEPS: u32 = 32;
/// A grid of so many steps takes about all the work that is allowed, and none gives more than so many bits.
const FULL_GRID: (f64, u32) = (512.0, 14);

pub struct Open {
    pub problem: Problem,
    pub values: Values,
    /// The rung and depth of the last attempt that was no grid.
    pub last: Option<(Rung, u32)>,
    /// Those of the last grid.
    pub steps: Option<u32>,
    /// Whether a grid has been refused, so that the next grows by less.
    is_near_limit: bool,
}

/// What one round of refinement asks for.
#[derive(Clone, Copy)]
struct Demand<'a> {
    wanted: &'a [usize],
    goal: u32,
    budget: &'a Budget,
}

pub fn probabilities() -> Interval {
    Interval::new(Float::new(2), Float::with_val(2, 1))
}

fn is_refusal(stop: &Stop) -> bool {
    matches!(stop, Stop::Unable(_) | Stop::OutOfMemory(_))
}

impl Open {
    pub fn new(problem: Problem) -> Open {
        Open { problem, values: Vec::new(), last: None, steps: None, is_near_limit: false }
    }

    pub fn matters(&self, start: usize) -> bool {
        matches!(self.problem.course.starts[start], Target::Node(_))
    }

    /// Makes one more attempt at the `wanted` starts, of which `goal` bits are asked. Returns its rung.
    pub fn refine(
        &mut self,
        wanted: &[usize],
        goal: u32,
        budget: &Budget,
        events: &mut Vec<String>,
    ) -> Result<Rung, Stop> {
        let demand = Demand { wanted, goal, budget };
        match Method::of(&self.problem) {
            Method::Grid => self.finer_grid(demand, events),
            Method::Cones => self.cones_or_grid(demand, events),
            method => self.deeper(method, 1.0, demand, events),
        }
    }

    /// Cones converge far faster, but may be many. They are followed whenever they cost no more than the next grid.
    fn cones_or_grid(&mut self, demand: Demand, events: &mut Vec<String>) -> Result<Rung, Stop> {
        let is_past_grids =
            self.last.is_some_and(|(_, depth)| depth > FULL_GRID.1 + self.smallness(demand.wanted));
        let share = (f64::from(self.next_steps()) / FULL_GRID.0).powi(3).clamp(0.02, 1.0);
        match self.deeper(Method::Cones, if is_past_grids { 1.0 } else { share }, demand, events) {
            Err(stop) if is_refusal(&stop) && !is_past_grids => {
                match self.finer_grid(demand, events) {
                    Err(stop) if is_refusal(&stop) && share < 1.0 => {
                        self.deeper(Method::Cones, 1.0, demand, events)
                    }
                    result => result,
                }
            }
            result => result,
        }
    }

    /// The exponent below 0 of the least wanted value, as far as the upper bounds tell.
    fn smallness(&self, wanted: &[usize]) -> u32 {
        let exponents = wanted.iter().filter_map(|start| self.values.get(*start)?.high.get_exp());
        exponents.min().map_or(0, |exponent| exponent.min(0).unsigned_abs())
    }

    fn next_steps(&self) -> u32 {
        self.steps.map_or(FIRST_STEPS, |steps| match self.is_near_limit {
            false => steps.saturating_mul(if self.problem.limits.len() == 1 { 4 } else { 2 }),
            true => steps + steps / 3,
        })
    }

    fn finer_grid(&mut self, demand: Demand, events: &mut Vec<String>) -> Result<Rung, Stop> {
        let (Demand { wanted, goal, budget }, steps) = (demand, self.next_steps());
        let (rung, depth) =
            (Rung::for_goal(goal.min(30)), steps.ilog2() + self.smallness(wanted).min(40) + 2);
        match self.attempt(
            Method::Grid,
            &Effort { wanted, rung, depth, steps, share: 1.0, budget },
            events,
        ) {
            Ok(()) => self.steps = Some(steps),
            Err(stop) if is_refusal(&stop) && self.steps.is_some() && !self.is_near_limit => {
                self.is_near_limit = true;
                return self.finer_grid(demand, events);
            }
            Err(stop) => return Err(stop),
        }
        Ok(rung)
    }

    /// The next rung and depth. Cheap methods go for the goal at once; the others feel their way, since each attempt
    /// may be the last that fits the limit.
    fn next_depth(&self, method: Method, Demand { wanted, goal, .. }: Demand) -> (Rung, u32) {
        let needed = goal + self.smallness(wanted) + 3;
        let careful = self.last.map_or(needed.min(5), |(_, depth)| match depth < needed {
            true => needed.min(2 * depth + 2),
            false => depth + depth / 3,
        });
        let is_dear = method == Method::Visits
            || (method == Method::Convolution && self.problem.horizon().is_none());
        match self.last {
            _ if method == Method::Cones => {
                let arithmetic = Arithmetic::Multiple((careful + 90).next_multiple_of(64) - 1);
                (Rung { arithmetic, goal: careful }, careful)
            }
            _ if is_dear => {
                (Rung::for_goal(careful + 2 * self.problem.limits.len() as u32), careful)
            }
            None => (Rung::for_goal(goal + 3), goal + 12),
            Some((rung, depth)) if depth < needed => (rung, needed + depth / 2),
            Some((rung, _)) => (rung.next(), rung.next().goal + needed - goal),
        }
    }

    fn deeper(
        &mut self,
        method: Method,
        share: f64,
        demand: Demand,
        events: &mut Vec<String>,
    ) -> Result<Rung, Stop> {
        let (Demand { wanted, goal, budget }, (mut rung, depth)) =
            (demand, self.next_depth(method, demand));
        if rung.goal > MOST_BITS.max(4 * goal) {
            return Err(Stop::unable("no enclosure settles this; it may be a tie"));
        }
        loop {
            match self.attempt(
                method,
                &Effort { wanted, rung, depth, steps: 0, share, budget },
                events,
            ) {
                // A wider arithmetic may have the range or the precision.
                Err(stop)
                    if is_refusal(&stop) && !matches!(rung.arithmetic, Arithmetic::Multiple(_)) =>
                {
                    rung = rung.next();
                }
                result => break result?,
            }
        }
        self.last = Some((rung, depth));
        Ok(rung)
    }

    fn attempt(
        &mut self,
        method: Method,
        effort: &Effort,
        events: &mut Vec<String>,
    ) -> Result<(), Stop> {
        let started = Instant::now();
        let values = effort.enclose(&self.problem)?;
        let (width, seconds) = (values[effort.wanted[0]].width(), started.elapsed().as_secs_f64());
        let size = match method {
            Method::Grid => format!("{} steps", effort.steps),
            _ => format!("{}, cut at {} bits", effort.rung.arithmetic, effort.depth),
        };
        let (name, nodes) = (format!("{method:?}").to_lowercase(), self.problem.course.len());
        events.push(format!(
            "{name} on {nodes} node(s), {size}: width {width:.2e} in {seconds:.3} s"
        ));
        self.values.resize(values.len(), probabilities());
        self.values.iter_mut().zip(&values).for_each(|(known, new)| *known = known.meet(new));
        Ok(())
    }
}
