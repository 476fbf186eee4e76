//! What the duration engine is asked. Nothing here depends on an engine.

use num_traits::{Signed, Zero};

use super::{Condition, Course};
use crate::basics::number::Rational;
use crate::front::plan::Target;

/// A run of `course` carries one sum for each of `limits`. Each starts at 0, and grows at its drift in the class of the
/// current node. The value of a start is the probability that the run is accepted and passes the test.
#[derive(Clone, Debug, PartialEq)]
pub struct Problem {
    /// Some accepted run visits each node. A run can go on for ever only under an invariant.
    pub course: Course,
    /// For each sum, its drift in each class.
    pub drifts: Vec<Vec<Rational>>,
    pub limits: Vec<Limit>,
    /// Over the inequalities "this sum keeps to its limit".
    pub condition: Condition,
    pub test: Test,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Test {
    /// The condition holds when the run ends.
    Finally,
    /// It holds at every moment of the run, the first and the last included.
    Always,
    /// It fails at some moment of the run.
    NotAlways,
}

/// At most `bound`, or if `strict`, below it.
#[derive(Clone, Debug, PartialEq)]
pub struct Limit {
    pub bound: Rational,
    pub strict: bool,
}

impl Limit {
    pub fn admits(&self, sum: &Rational) -> bool {
        if self.strict { *sum < self.bound } else { *sum <= self.bound }
    }

    /// The limit that the negated sum keeps to just when the sum does not keep to this one.
    pub fn opposite(&self) -> Limit {
        Limit { bound: -&self.bound, strict: !self.strict }
    }
}

impl Problem {
    pub fn starts(&self) -> &[Target] {
        &self.course.starts
    }

    /// The number of nodes.
    pub fn size(&self) -> usize {
        self.course.len()
    }

    pub fn drift(&self, sum: usize, node: u32) -> &Rational {
        &self.drifts[sum][self.course.nodes[node as usize].class]
    }

    /// The drift of a sum in each node.
    pub fn drifts_of(&self, sum: usize) -> impl Iterator<Item = &Rational> {
        self.course.nodes.iter().map(move |node| &self.drifts[sum][node.class])
    }

    pub fn ever_falls(&self, sum: usize) -> bool {
        self.drifts_of(sum).any(Signed::is_negative)
    }

    pub fn moves(&self, node: u32) -> bool {
        (0..self.limits.len()).any(|sum| !self.drift(sum, node).is_zero())
    }

    /// The last phase in which some sum changes, or else the first.
    pub fn last_phase(&self) -> usize {
        let moving = self.course.nodes.iter().zip(0..).filter(|(_, index)| self.moves(*index));
        moving.map(|(node, _)| node.phase).max().unwrap_or(0)
    }

    /// When that phase ends, if it does.
    pub fn horizon(&self) -> Option<Rational> {
        self.course.durations.get(..=self.last_phase()).map(|durations| durations.iter().sum())
    }

    pub fn holds_at_first(&self) -> bool {
        self.condition.holds(&|sum| self.limits[sum].admits(&Rational::zero()))
    }

    /// Whether a run that ends at time 0 passes the test.
    pub fn passes_at_once(&self) -> bool {
        self.holds_at_first() != (self.test == Test::NotAlways)
    }

    pub fn on(&self, course: Course) -> Problem {
        let (drifts, limits, condition) =
            (self.drifts.clone(), self.limits.clone(), self.condition.clone());
        Problem { course, drifts, limits, condition, test: self.test }
    }

    /// The problem with one sum only.
    pub fn single(&self, sum: usize, limit: Limit, test: Test) -> Problem {
        let (course, drifts) = (self.course.clone(), vec![self.drifts[sum].clone()]);
        Problem { course, drifts, limits: vec![limit], condition: Condition::Holds(0), test }
    }

    /// The problem with the negation of the condition.
    pub fn opposite(mut self) -> Problem {
        self.drifts.iter_mut().flatten().for_each(|drift| *drift = -&*drift);
        self.limits.iter_mut().for_each(|limit| *limit = limit.opposite());
        Problem { condition: self.condition.substituted(true, &mut Condition::Holds), ..self }
    }

    /// The same problem without the sums that the condition does not name, and with equal inequalities kept once.
    pub fn trimmed(self) -> Problem {
        let mut kept: Vec<usize> = Vec::new();
        let condition = self.condition.substituted(false, &mut |sum| {
            let is_same = |other: &usize| {
                self.limits[*other] == self.limits[sum] && self.drifts[*other] == self.drifts[sum]
            };
            Condition::Holds(kept.iter().position(is_same).unwrap_or_else(|| {
                kept.push(sum);
                kept.len() - 1
            }))
        });
        let drifts = kept.iter().map(|sum| self.drifts[*sum].clone()).collect();
        let limits = kept.iter().map(|sum| self.limits[*sum].clone()).collect();
        Problem { drifts, limits, condition, ..self }
    }
}
