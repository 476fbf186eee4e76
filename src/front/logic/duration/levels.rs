//! One sum and no time bound: a counter takes the place of the sum, exactly, and the problem
//! becomes a plan.
//!
//! Scatter Poisson points on the axis of the sum. A rising node can be uniformized so that it jumps
//! at those points only, and a falling one uncovers fresh points. So all that matters is the
//! *level*, the number of points between the sum and its bound. It is negative just when the limit
//! is broken. See "Levels" in proofs/durations.md.

use std::ops::RangeInclusive;
use std::sync::Arc;

use num_traits::{One, Signed, Zero};

use super::{Problem, Test};
use crate::basics::budget::Stop;
use crate::basics::graph::{Edge, Graph};
use crate::basics::number::{NumberError, Rational, Real};
use crate::front::plan::{Phase, Plan, Ports, Scale, Target};

pub struct Levels {
    /// The problem that was asked, or its opposite, so that the bound is not negative.
    pub problem: Problem,
    is_opposite: bool,
    /// Those of the product chain, then for each node the rate at which it meets a point and stays,
    /// then the [`density`].
    rates: Arc<Vec<Real>>,
}

/// The points in a unit of the sum: enough for each rising node to meet them as often as it jumps.
pub fn density(problem: &Problem) -> Result<Rational, NumberError> {
    let mut density = Rational::zero();
    for (exit, drift) in problem.product.exit_rates()?.iter().zip(problem.drifts_of(0)) {
        if drift.is_positive() {
            let exit = match exit.rational() {
                Some(exit) => exit,
                // The margin keeps the irrational rate of staying clear of 0.
                None => exit.enclose(16)?.1 * Rational::new(17.into(), 16.into()),
            };
            density = density.max(exit / drift);
        }
    }
    Ok(if density.is_zero() { Rational::one() } else { density })
}

fn rates(problem: &Problem) -> Result<Vec<Real>, NumberError> {
    let density = density(problem)?;
    let mut rates = problem.product.rates.to_vec();
    for (exit, drift) in problem.product.exit_rates()?.iter().zip(problem.drifts_of(0)) {
        let meeting = Real::from(drift.abs() * &density);
        rates.push(if drift.is_positive() { meeting.sub(exit)? } else { meeting });
    }
    rates.push(density.into());
    Ok(rates)
}

/// What becomes of a run that leaves the levels that are kept.
#[derive(Clone, Copy)]
enum Exit {
    Accept,
    Reject,
    /// It goes on through the product chain, with no more regard for the sum.
    Free,
}

/// The levels that a plan keeps. Its nodes are a copy of the product chain for each of them, from
/// the lowest up, and then one more copy for the free runs.
struct Strip {
    levels: RangeInclusive<i64>,
    /// The nodes in one copy.
    size: u32,
    below: Exit,
    above: Exit,
    /// The verdicts on a run that the product chain accepts on a negative level, and on any other.
    if_broken: Target,
    if_kept: Target,
}

impl Strip {
    /// Where a target of the product chain lies in the plan, when it is entered on `level`.
    fn place(&self, target: Target, level: i64) -> Target {
        let bottom = *self.levels.start();
        match target {
            Target::Node(node) if self.levels.contains(&level) => {
                Target::Node((level - bottom) as u32 * self.size + node)
            }
            Target::Accept if level >= bottom && level < 0 => self.if_broken,
            Target::Accept if level >= bottom => self.if_kept,
            Target::Reject => Target::Reject,
            _ => match if level < bottom { self.below } else { self.above } {
                Exit::Accept => Target::Accept,
                Exit::Reject => Target::Reject,
                Exit::Free => self.free(target),
            },
        }
    }

    fn free(&self, target: Target) -> Target {
        let copies = (self.levels.end() - self.levels.start() + 1) as u32;
        match target {
            Target::Node(node) => Target::Node(copies * self.size + node),
            _ => target,
        }
    }
}

impl Levels {
    /// The problem must have one sum and one phase, which never ends. An invariant must hold at
    /// first.
    pub fn new(problem: &Problem) -> Result<Levels, Stop> {
        let is_opposite = !problem.holds_at_first();
        let problem = if is_opposite { problem.clone().opposite() } else { problem.clone() };
        let rates = Arc::new(rates(&problem).map_err(Stop::unable)?);
        Ok(Levels { problem, is_opposite, rates })
    }

    /// For a final test: the plan that follows the levels from `-depth` to `top`, and gives the
    /// `verdict` to a run that leaves them.
    pub fn final_plan(&self, depth: i64, top: i64, verdict: Target) -> Plan {
        let exit = if verdict == Target::Accept { Exit::Accept } else { Exit::Reject };
        self.with_poisson_start(&Strip {
            if_broken: Target::verdict(self.is_opposite),
            if_kept: Target::verdict(!self.is_opposite),
            ..self.strip(-depth..=top, exit, exit)
        })
    }

    /// For an invariant: the plan that takes it to hold for good once the level is `2 * half - 1`.
    pub fn invariant_plan(&self, half: i64) -> Plan {
        let levels = 0..=2 * half - 2;
        self.with_poisson_start(&match self.problem.test {
            Test::NotAlways => self.strip(levels, Exit::Free, Exit::Reject),
            _ => Strip { if_kept: Target::Accept, ..self.strip(levels, Exit::Reject, Exit::Free) },
        })
    }

    /// For each node, the probability that the level falls by `half` before it rises by as much or
    /// the run ends.
    pub fn fall_plan(&self, half: i64) -> Plan {
        let strip = self.strip(0..=2 * half - 2, Exit::Accept, Exit::Reject);
        let starts = (0..strip.size).map(|node| strip.place(Target::Node(node), half - 1));
        self.plan(vec![self.walk(&strip)], starts.collect(), false)
    }

    /// A strip in which no run is accepted.
    fn strip(&self, levels: RangeInclusive<i64>, below: Exit, above: Exit) -> Strip {
        let size = self.problem.size() as u32;
        Strip { levels, size, below, above, if_broken: Target::Reject, if_kept: Target::Reject }
    }

    /// The plan from the problem's starts. The first level is the number of points below the bound,
    /// which a phase as long as the bound counts.
    fn with_poisson_start(&self, strip: &Strip) -> Plan {
        let bound = &self.problem.limits[0].bound;
        if bound.is_zero() {
            let starts = self.problem.starts().iter().map(|start| strip.place(*start, 0));
            return self.plan(vec![self.walk(strip)], starts.collect(), true);
        }
        let top = *strip.levels.end();
        let density = self.rates.len() as u32 - 1;
        let mut graph = Graph::default();
        let mut onward = Vec::new();
        let mut starts = Vec::new();
        for start in self.problem.starts() {
            starts.push(Target::Node(graph.len() as u32));
            for level in 0..=top + 1 {
                if level <= top {
                    graph.push(Edge { target: graph.len() as u32 + 1, rate: density });
                }
                graph.end_row();
                onward.push(strip.place(*start, level));
            }
        }
        let counting = Phase::plain(Some(bound.clone().into()), graph, onward);
        self.plan(vec![counting, self.walk(strip)], starts, true)
    }

    /// The unbounded phase, in which node and level move together.
    fn walk(&self, strip: &Strip) -> Phase {
        let product = &self.problem.product;
        let mut graph = Graph::default();
        for level in strip.levels.clone() {
            for node in 0..strip.size {
                // A rising node uses up a point at each event. A falling one gains points at rest.
                let rises = self.problem.drift(0, node).is_positive();
                let after_stay = if rises { level - 1 } else { level + 1 };
                let after_jump = if rises { level - 1 } else { level };
                let rate = product.rates.len() as u32 + node;
                if !self.rates[rate as usize].is_zero() {
                    let target = strip.place(Target::Node(node), after_stay).pack();
                    graph.push(Edge { target, rate });
                }
                for edge in product.graph.row(node) {
                    let target = strip.place(Target::unpack(edge.target), after_jump).pack();
                    graph.push(Edge { target, ..*edge });
                }
                graph.end_row();
            }
        }
        for row in product.graph.rows() {
            let target = |edge: &Edge| strip.free(Target::unpack(edge.target)).pack();
            graph.push_row(row.iter().map(|edge| Edge { target: target(edge), ..*edge }));
        }
        Phase::plain(None, graph, Vec::new())
    }

    fn plan(&self, phases: Vec<Phase>, starts: Vec<Target>, accepts_endless: bool) -> Plan {
        let plan = Plan { rates: self.rates.clone(), phases, ports: Ports::None, starts };
        plan.reduced(Scale::Probability, |_, _| accepts_endless)
    }
}
