//! The geometry of an invariant on two coordinates of slack; see "Cones" in proofs/durations.md.
//!
//! A vector is the time left and two slacks. A *term* `(i, j)` of the cone `[g, h]` is the
//! truncated power that has `g` `i + 1` times, `h` `j + 1` times, and the axis of time as often as
//! its degree asks. One more stay integrates a term along a drift, and the rules here write the
//! result in terms again.

use std::collections::{BTreeMap, BTreeSet};

use num_traits::{One, Signed, Zero};

use crate::basics::number::Rational;

pub type Vector = [Rational; 3];

/// A cone of the fan, as it was asked for: the fan may keep its two vectors the other way round.
#[derive(Clone, Copy)]
pub struct Cone {
    pub index: usize,
    pub is_swapped: bool,
}

impl Cone {
    /// The indices under which the fan keeps the term `(i, j)`.
    pub fn stored(self, i: usize, j: usize) -> (usize, usize) {
        if self.is_swapped { (j, i) } else { (i, j) }
    }
}

/// Where the wanted point lies in a cone.
pub struct Place {
    /// In the basis of the cone's two vectors and the axis of time.
    pub coordinates: Vector,
    /// The absolute [`area`] of the two vectors.
    pub area: Rational,
}

/// What one more stay, at one drift `v`, does to the terms of the cone `[g, h]`.
pub struct Rule<N> {
    pub motion: Motion,
    /// The `a`, `b` and `c` of the motion.
    pub weights: [N; 3],
    /// Where the terms go that have `v` once in place of `g`, and in place of `h`: the pieces of
    /// the way from the vector that is left to `v`, as far as it keeps within the walls.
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

impl Motion {
    /// The indices of a term once the vector on the left of this motion's identity has joined it.
    pub fn raised(self, i: usize, j: usize) -> (usize, usize) {
        match self {
            Motion::Across => (i, j),
            Motion::PastFirst => (i + 1, j),
            Motion::PastSecond => (i, j + 1),
        }
    }
}

/// A piece of the way from `g` to `v`, which ends at `weights[0] g + weights[1] v`.
pub struct Cut<N> {
    /// The cone of `g` and the end of the piece. `None` if it cannot matter.
    pub cone: Option<Cone>,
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
    /// For each row that the fan was made for, the index of its drift.
    pub kinds: Vec<usize>,
    /// The coordinates that must not fall below 0.
    walls: &'static [usize],
    /// Where the value is wanted, and then the directions from which it is approached, the faster
    /// first.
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
    let first = area(point, h) / area(g, h);
    let second = area(g, point) / area(g, h);
    let rest = &point[0] - &first * &g[0] - &second * &h[0];
    [first, second, rest]
}

/// Whether `point` lies in the cone of `g`, `h` and the axis of time, and those are independent.
fn spans(point: &Vector, g: &Vector, h: &Vector) -> bool {
    !area(g, h).is_zero() && !coordinates(point, g, h).iter().any(Signed::is_negative)
}

impl Fan {
    /// `drifts` has one for each row. `strict` tells for each slack whether 0 is too little.
    pub fn new(
        drifts: &[Vector],
        walls: &'static [usize],
        point: Vector,
        strict: [bool; 2],
    ) -> Fan {
        let distinct = Vec::from_iter(BTreeSet::from_iter(drifts.iter().cloned()));
        let kind = |drift| distinct.partition_point(|other| other < drift);
        let kinds = drifts.iter().map(kind).collect();
        let is_surrounded = distinct.iter().any(|g| distinct.iter().any(|h| spans(&point, g, h)));
        // The value is continuous from below in a strict limit, and from above in a weak one.
        let side = |slack: usize| if strict[slack] { -Rational::one() } else { Rational::one() };
        let first_side = vector(0, side(0), Rational::zero());
        let second_side = vector(0, Rational::zero(), side(1));
        Fan {
            drifts: distinct,
            kinds,
            walls,
            point: [point, first_side, second_side],
            is_surrounded,
            cones: Vec::new(),
            indices: BTreeMap::new(),
            rules: Vec::new(),
        }
    }

    pub fn len(&self) -> usize {
        self.cones.len()
    }

    /// The cone `[g, h]`, which joins the fan if it is new. `None` if no stays lead from it to the
    /// point.
    pub fn cone(&mut self, g: &Vector, h: &Vector) -> Option<Cone> {
        let key = [g.min(h).clone(), g.max(h).clone()];
        if !self.indices.contains_key(&key) {
            let leads_to_point = |own| {
                self.drifts.iter().chain([g, h]).any(|other| spans(&self.point[0], own, other))
            };
            let matters = self.is_surrounded || leads_to_point(g) || leads_to_point(h);
            self.indices.insert(key.clone(), matters.then_some(self.cones.len()));
            if matters {
                self.cones.push(key.clone());
            }
        }
        self.indices[&key].map(|index| Cone { index, is_swapped: g > h })
    }

    /// `None` unless the point is approached from inside the cone.
    pub fn place(&self, cone: usize) -> Option<Place> {
        let [g, h] = &self.cones[cone];
        let [own, first, second] = self.point.each_ref().map(|point| coordinates(point, g, h));
        // Where a coordinate is 0, the directions of approach decide, in their order.
        let is_inside =
            |axis: usize| [&own[axis], &first[axis], &second[axis]] > [&Rational::zero(); 3];
        (0..3).all(is_inside).then(|| Place { coordinates: own, area: area(g, h).abs() })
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
        let motion = if !rest.is_zero() {
            Motion::Across
        } else if second.is_positive() {
            Motion::PastSecond
        } else {
            Motion::PastFirst
        };
        let weights = match motion {
            Motion::Across => [-first / &rest, -second / &rest, rest.recip()],
            Motion::PastSecond => [-first / &second, Rational::zero(), second.recip()],
            Motion::PastFirst => [Rational::zero(), -second / &first, first.recip()],
        };
        let mut spill = |lost: usize, left| {
            if weights[lost].is_zero() { Vec::new() } else { self.way(left, drift) }
        };
        Rule { motion, spills: [spill(0, h), spill(1, g)], weights }
    }

    /// Cuts the way from `from` to `drift` at each other drift on it, and ends it at the first
    /// wall.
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
