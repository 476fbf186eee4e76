//! The geometry of an invariant on two coordinates of slack; see "Cones" in proofs/durations.md.
//!
//! A vector is the time left and two slacks. A *term* `(i, j)` of the cone `[g, h]` is the truncated power that has `g`
//! `i + 1` times, `h` `j + 1` times, and the axis of time as often as its degree asks. One more stay integrates a term
//! along a drift, and the rules here write the result in terms again.

use std::collections::BTreeMap;

use num_traits::{One, Signed, Zero};

use super::{Problem, Test};
use crate::basics::number::Rational;
use crate::front::plan::Target;

pub type Vector = [Rational; 3];

/// The problems that cones solve.
#[derive(Clone, PartialEq)]
pub enum Layout {
    /// Two sums that must both keep to their limits.
    Pair,
    /// One sum, in two stretches of time. The length of the second is the second slack.
    Stretches {
        sum: usize,
        times: [Rational; 2],
        /// Whether both lie in the first phase, and the limit counts in the second only. Otherwise they are phases.
        is_late: bool,
    },
}

impl Layout {
    /// Whether the problem has one, or else has one with any horizon.
    pub fn fits(problem: &Problem) -> bool {
        match problem.horizon() {
            Some(_) => Layout::of(problem).is_some(),
            None => Layout::of(&problem.on(problem.course.cut(Rational::one(), Target::Accept)))
                .is_some_and(|layout| !matches!(layout, Layout::Stretches { is_late: true, .. })),
        }
    }

    pub fn of(problem: &Problem) -> Option<Layout> {
        let (times, suffices) =
            (&problem.course.durations, |sum| problem.condition.holds(&|other| other == sum));
        let horizon = problem.horizon().filter(|_| problem.test != Test::Finally)?;
        match (problem.limits.len(), problem.last_phase()) {
            (1, 1) => Some(Layout::Stretches {
                sum: 0,
                times: [times[0].clone(), times[1].clone()],
                is_late: false,
            }),
            (2, 0) if !suffices(0) && !suffices(1) => Some(Layout::Pair),
            (2, 0) => {
                let (sum, start) = problem
                    .watched()
                    .filter(|(_, start)| start.is_positive() && *start < horizon)?;
                let times = [start.clone(), &horizon - &start];
                (!needs_open_start(problem, sum, &start)).then_some(Layout::Stretches {
                    sum,
                    times,
                    is_late: true,
                })
            }
            _ => None,
        }
    }
}

/// Whether it matters that the limit of `sum` does not count at `start` itself: a sum that has had only one drift may be at
/// its bound just then, and below it ever after.
fn needs_open_start(problem: &Problem, sum: usize, start: &Rational) -> bool {
    let (own, clock) = (&problem.limits[sum], &problem.limits[1 - sum]);
    !clock.strict
        && own.strict
        && problem.drifts_of(sum).any(|drift| drift.is_negative() && drift * start == own.bound)
}

/// What one more stay, at one drift `v`, does to the terms of the cone `[g, h]`.
pub struct Rule<N> {
    pub motion: Motion,
    /// The `a`, `b` and `c` of the motion.
    pub weights: [N; 3],
    /// Where the terms go that have `v` once in place of `g`, and in place of `h`: the pieces of the way from the
    /// vector that is left to `v`, as far as it keeps within the walls.
    pub spills: [Vec<Cut<N>>; 2],
}

#[derive(Clone, Copy, PartialEq)]
pub enum Motion {
    /// The axis of time is `a g + b h + c v`.
    Across,
    /// `h` is `a g + c v`.
    PastSecond,
    /// `g` is `b h + c v`.
    PastFirst,
}

/// A piece of the way from `g` to `v`, which ends at `weights[0] g + weights[1] v`.
pub struct Cut<N> {
    /// The cone on that piece, and whether `g` is its second vector. `None` if it cannot matter.
    pub cone: Option<(usize, bool)>,
    pub weights: [N; 2],
}

impl<N> Rule<N> {
    pub fn map<M>(&self, convert: impl Fn(&N) -> M) -> Rule<M> {
        let cut =
            |cut: &Cut<N>| Cut { cone: cut.cone, weights: cut.weights.each_ref().map(&convert) };
        let spills = self.spills.each_ref().map(|cuts| cuts.iter().map(cut).collect());
        Rule { motion: self.motion, weights: self.weights.each_ref().map(&convert), spills }
    }
}

/// The cones that some number of stays lead to from the first ones.
pub struct Fan {
    /// Distinct.
    drifts: Vec<Vector>,
    /// The coordinates that must not fall below 0.
    walls: &'static [usize],
    /// Where the value is wanted, and then the directions from which it is approached, the faster first.
    point: [Vector; 3],
    /// Whether the drifts alone lead to the point, and so do from any cone.
    is_surrounded: bool,
    cones: Vec<[Vector; 2]>,
    indices: BTreeMap<[Vector; 2], Option<usize>>,
    /// For each cone that has been grown, and each drift.
    pub rules: Vec<Vec<Rule<Rational>>>,
}

pub fn vector(time: i8, first: Rational, second: Rational) -> Vector {
    [Rational::from_integer(time.into()), first, second]
}

/// The determinant of two vectors and the axis of time.
pub fn area(g: &Vector, h: &Vector) -> Rational {
    &g[1] * &h[2] - &g[2] * &h[1]
}

/// `point` in the basis of `g`, `h` and the axis of time. Their area must not be 0.
fn coordinates(point: &Vector, g: &Vector, h: &Vector) -> Vector {
    let (first, second) = (area(point, h) / area(g, h), area(g, point) / area(g, h));
    let rest = &point[0] - &first * &g[0] - &second * &h[0];
    [first, second, rest]
}

/// Whether `point` lies in the cone of `g`, `h` and the axis of time, and those are independent.
fn spans(point: &Vector, g: &Vector, h: &Vector) -> bool {
    !area(g, h).is_zero() && !coordinates(point, g, h).iter().any(Signed::is_negative)
}

impl Fan {
    /// Also gives the index of each of `drifts` among the distinct ones. `strict` tells for each slack whether 0 is too little.
    pub fn new(
        drifts: &[Vector],
        walls: &'static [usize],
        point: Vector,
        strict: [bool; 2],
    ) -> (Fan, Vec<usize>) {
        let distinct =
            Vec::from_iter(std::collections::BTreeSet::from_iter(drifts.iter().cloned()));
        let kinds =
            drifts.iter().map(|drift| distinct.partition_point(|other| other < drift)).collect();
        let [first, second] =
            strict.map(|strict| if strict { -Rational::one() } else { Rational::one() });
        let point =
            [point, vector(0, first, Rational::zero()), vector(0, Rational::zero(), second)];
        let is_surrounded =
            distinct.iter().any(|g| distinct.iter().any(|h| spans(&point[0], g, h)));
        let (cones, indices, rules) = Default::default();
        (Fan { drifts: distinct, walls, point, is_surrounded, cones, indices, rules }, kinds)
    }

    pub fn len(&self) -> usize {
        self.cones.len()
    }

    /// The index of a cone, and whether it has `g` second. `None` if no stays lead from it to the point.
    pub fn cone(&mut self, g: &Vector, h: &Vector) -> Option<(usize, bool)> {
        let key = if g < h { [g.clone(), h.clone()] } else { [h.clone(), g.clone()] };
        if !self.indices.contains_key(&key) {
            let with = |own| {
                self.drifts.iter().chain([g, h]).any(|other| spans(&self.point[0], own, other))
            };
            let index = (self.is_surrounded || with(g) || with(h)).then_some(self.cones.len());
            self.cones.extend(index.map(|_| key.clone()));
            self.indices.insert(key.clone(), index);
        }
        self.indices[&key].map(|index| (index, g > h))
    }

    /// If the point is approached from inside the cone: its coordinates there, and the area.
    pub fn place(&self, cone: usize) -> Option<(Vector, Rational)> {
        let [g, h] = &self.cones[cone];
        let [own, first, second] = self.point.each_ref().map(|point| coordinates(point, g, h));
        let is_inside =
            |axis: usize| [&own[axis], &first[axis], &second[axis]] > [&Rational::zero(); 3];
        (0..3).all(is_inside).then(|| (own, area(g, h).abs()))
    }

    /// Finds the rules of the first cone that has none. That may add cones.
    pub fn grow(&mut self) {
        let [g, h] = self.cones[self.rules.len()].clone();
        let rules = self.drifts.clone().iter().map(|drift| self.rule(&g, &h, drift)).collect();
        self.rules.push(rules);
    }

    /// No drift lies strictly between `g` and `h`, since [`Fan::way`] stops at each.
    fn rule(&mut self, g: &Vector, h: &Vector, drift: &Vector) -> Rule<Rational> {
        let [first, second, rest] = coordinates(drift, g, h);
        let (motion, weights) = match (rest.is_zero(), second.is_positive()) {
            (false, _) => (Motion::Across, [-first / &rest, -second / &rest, rest.recip()]),
            (true, true) => {
                (Motion::PastSecond, [-first / &second, Rational::zero(), second.recip()])
            }
            (true, false) => {
                (Motion::PastFirst, [Rational::zero(), -second / &first, first.recip()])
            }
        };
        let mut spill = |lost: usize, left| {
            if weights[lost].is_zero() { Vec::new() } else { self.way(left, drift) }
        };
        Rule { motion, spills: [spill(0, h), spill(1, g)], weights }
    }

    /// Cuts the way from `from` to `drift` at each other drift on it, and ends it at the first wall.
    fn way(&mut self, from: &Vector, drift: &Vector) -> Vec<Cut<Rational>> {
        // A place on the way is `from + ratio * drift`, scaled to a time of 1.
        let walls = self.walls.iter().filter(|wall| drift[**wall].is_negative());
        let exit = walls.map(|wall| -&from[*wall] / &drift[*wall]).min();
        let ratio = |other: &Vector| {
            let [first, second, rest] = coordinates(other, from, drift);
            (rest.is_zero() && first.is_positive() && second.is_positive()).then(|| second / first)
        };
        let Some(stop) = self.drifts.iter().filter_map(ratio).chain(exit.clone()).min() else {
            return vec![Cut {
                cone: self.cone(from, drift),
                weights: [Rational::zero(), Rational::one()],
            }];
        };
        if stop.is_zero() {
            return Vec::new();
        }
        let scale = (&from[0] + &stop).recip();
        let weights = [scale.clone(), scale * stop];
        let end = [0, 1, 2].map(|axis| &weights[0] * &from[axis] + &weights[1] * &drift[axis]);
        let first = Cut { cone: self.cone(from, &end), weights };
        [first].into_iter().chain(self.way(&end, drift)).collect()
    }
}
