//! One sum and no time bound: a counter takes the place of the sum, exactly, and the problem becomes a plan.
//!
//! Scatter Poisson points on the axis of the sum. A rising node can be uniformized so that it jumps at those points
//! only, and a falling one uncovers fresh points. So the number of points between the sum and its bound, the level, is
//! all that matters, and it is negative just when the limit is broken. See "Levels" in proofs/durations.md.

use std::sync::Arc;

use num_traits::{Signed, Zero};

use super::{Problem, Test};
use crate::basics::budget::Stop;
use crate::basics::graph::{Edge, Graph};
use crate::basics::number::{NumberError, Rational, Real};
use crate::front::plan::{Phase, Plan, Ports, Scale, Target};

pub struct Levels {
    /// Its bound is not negative.
    problem: Problem,
    /// Whether the problem has the opposite of the final condition that was asked for.
    is_opposite: bool,
    /// The points in a unit of the sum.
    pub density: Rational,
    /// The course's, then for each node the rate at which it meets a point and stays, then `density`.
    rates: Arc<Vec<Real>>,
}

/// Where a run goes from the levels that are kept.
#[derive(Clone, Copy, PartialEq)]
enum Exit {
    To(Target),
    /// On through the course, with no more regard for the sum.
    Free,
}

struct Strip {
    levels: std::ops::RangeInclusive<i64>,
    below: Exit,
    above: Exit,
    /// What an accepted run gets on a negative level, and on any other.
    endings: [Target; 2],
}

impl Levels {
    /// The problem must have one sum and one phase, which never ends. An invariant must hold at first.
    pub fn new(problem: &Problem) -> Result<Levels, Stop> {
        let is_opposite = !problem.holds_at_first();
        let problem = if is_opposite { problem.clone().opposite() } else { problem.clone() };
        let course = &problem.course;
        let exit = |row: &[Edge]| {
            row.iter().try_fold(Real::ZERO, |sum, edge| sum.add(&course.rates[edge.rate as usize]))
        };
        let exits: Vec<Real> =
            course.graph.rows().map(exit).collect::<Result<_, _>>().map_err(Stop::unable)?;
        let mut density = Rational::zero();
        for (exit, drift) in
            exits.iter().zip(problem.drifts_of(0)).filter(|(_, drift)| drift.is_positive())
        {
            let generous =
                || exit.enclose(16).map(|(_, high)| high * Rational::new(17.into(), 16.into()));
            density = density
                .max(exit.rational().map_or_else(generous, Ok).map_err(Stop::unable)? / drift);
        }
        if density.is_zero() {
            density = Rational::from_integer(1.into());
        }
        let stay = |(exit, drift): (&Real, &Rational)| -> Result<Real, NumberError> {
            let meeting = Real::from(drift.abs() * &density);
            if drift.is_positive() { meeting.sub(exit) } else { Ok(meeting) }
        };
        let stays = exits.iter().zip(problem.drifts_of(0)).map(stay);
        let rates =
            course.rates.iter().cloned().map(Ok).chain(stays).chain([Ok(density.clone().into())]);
        let rates = Arc::new(rates.collect::<Result<_, _>>().map_err(Stop::unable)?);
        Ok(Levels { problem, is_opposite, density, rates })
    }

    /// The mean of the level at the start.
    pub fn mean(&self) -> Rational {
        &self.density * &self.problem.limits[0].bound
    }

    /// For a final test: the plan that follows the levels from `-depth` to `top`, and gives any other run this `fate`.
    pub fn final_plan(&self, depth: i64, top: i64, fate: Target) -> Plan {
        let endings = if self.is_opposite {
            [Target::Accept, Target::Reject]
        } else {
            [Target::Reject, Target::Accept]
        };
        self.plan(
            Strip { levels: -depth..=top, below: Exit::To(fate), above: Exit::To(fate), endings },
            None,
        )
    }

    /// For an invariant: the plan that takes it to hold for good once the level is `2 * half - 1`.
    pub fn invariant_plan(&self, half: i64) -> Plan {
        let (levels, reject) = (0..=2 * half - 2, Exit::To(Target::Reject));
        let strip = match self.problem.test {
            Test::NotAlways => {
                Strip { levels, below: Exit::Free, above: reject, endings: [Target::Reject; 2] }
            }
            _ => Strip {
                levels,
                below: reject,
                above: Exit::Free,
                endings: [Target::Reject, Target::Accept],
            },
        };
        self.plan(strip, None)
    }

    /// For each node, the probability that the level falls by `half` before it rises by as much or the run ends.
    pub fn fall_plan(&self, half: i64) -> Plan {
        let (below, above) = (Exit::To(Target::Accept), Exit::To(Target::Reject));
        self.plan(
            Strip { levels: 0..=2 * half - 2, below, above, endings: [Target::Reject; 2] },
            Some(half - 1),
        )
    }

    /// Runs start in every node on the level `entry`, or without one, at the problem's starts on a Poisson level.
    fn plan(&self, strip: Strip, entry: Option<i64>) -> Plan {
        let (course, size) = (&self.problem.course, self.problem.course.len() as u32);
        let (bottom, top) = (*strip.levels.start(), *strip.levels.end());
        let free_offset = (top - bottom + 1) as u32 * size;
        let free = |target| {
            if let Target::Node(node) = target { Target::Node(free_offset + node) } else { target }
        };
        let place = |target: Target, level: i64| match (
            target,
            if level < bottom { strip.below } else { strip.above },
        ) {
            (Target::Node(node), _) if strip.levels.contains(&level) => {
                Target::Node((level - bottom) as u32 * size + node)
            }
            (Target::Accept, _) if level >= bottom => strip.endings[usize::from(level >= 0)],
            (Target::Reject, _) => Target::Reject,
            (_, Exit::To(fate)) => fate,
            (_, Exit::Free) => free(target),
        };
        let mut graph = Graph::default();
        for (level, node) in
            strip.levels.clone().flat_map(|level| (0..size).map(move |node| (level, node)))
        {
            let rises = self.problem.drift(0, node).is_positive();
            let rate = course.rates.len() as u32 + node;
            if !self.rates[rate as usize].is_zero() {
                graph.push(Edge {
                    target: place(Target::Node(node), if rises { level - 1 } else { level + 1 })
                        .pack(),
                    rate,
                });
            }
            let jump =
                |edge: &Edge| place(Target::unpack(edge.target), level - i64::from(rises)).pack();
            graph.push_row(
                course.graph.row(node).iter().map(|edge| Edge { target: jump(edge), ..*edge }),
            );
        }
        for row in course.graph.rows() {
            graph.push_row(
                row.iter()
                    .map(|edge| Edge { target: free(Target::unpack(edge.target)).pack(), ..*edge }),
            );
        }
        let phase = |duration, graph, onward| Phase {
            duration,
            graph: Arc::new(graph),
            onward,
            earning: None,
            payoff: None,
        };
        let mut phases = vec![phase(None, graph, Vec::new())];
        let bound = &self.problem.limits[0].bound;
        let starts = match entry {
            Some(level) => (0..size).map(|node| place(Target::Node(node), level)).collect(),
            None if bound.is_zero() => course.starts.iter().map(|start| place(*start, 0)).collect(),
            None => {
                // A first phase, as long as the bound, counts the points below it.
                let (mut counting, mut onward, mut starts) =
                    (Graph::default(), Vec::new(), Vec::new());
                for start in &course.starts {
                    starts.push(Target::Node(counting.len() as u32));
                    for level in 0..=top + 1 {
                        let next = Edge {
                            target: counting.len() as u32 + 1,
                            rate: self.rates.len() as u32 - 1,
                        };
                        counting.push_row((level <= top).then_some(next));
                        onward.push(place(*start, level));
                    }
                }
                phases.insert(0, phase(Some(bound.clone().into()), counting, onward));
                starts
            }
        };
        Plan { rates: self.rates.clone(), phases, ports: Ports::None, starts }
            .reduced(Scale::Probability, |_, _| entry.is_none())
    }
}
