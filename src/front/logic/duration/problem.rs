//! What the duration engine is asked. Nothing here depends on an engine.

use num_traits::{Signed, Zero};

use super::{Condition, ProductChain};
use crate::basics::number::Rational;
use crate::front::plan::Target;

/// A run of `product` carries one sum for each of `limits`. Each starts at 0, and grows at its
/// drift in the class of the current node. The value of a start is the probability that the run is
/// accepted and passes the test.
#[derive(Clone, Debug, PartialEq)]
pub struct Problem {
    /// Some accepted run visits each node. A run can go on for ever only under an invariant.
    pub product: ProductChain,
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
        &self.product.starts
    }

    /// The number of nodes.
    pub fn size(&self) -> usize {
        self.product.len()
    }

    pub fn drift(&self, sum: usize, node: u32) -> &Rational {
        &self.drifts[sum][self.product.nodes[node as usize].class]
    }

    /// The drift of a sum in each node.
    pub fn drifts_of(&self, sum: usize) -> impl Iterator<Item = &Rational> {
        self.product.nodes.iter().map(move |node| &self.drifts[sum][node.class])
    }

    pub fn ever_falls(&self, sum: usize) -> bool {
        self.drifts_of(sum).any(Signed::is_negative)
    }

    /// Whether some sum changes in this node.
    pub fn moves(&self, node: u32) -> bool {
        (0..self.limits.len()).any(|sum| !self.drift(sum, node).is_zero())
    }

    /// The last phase in which some sum changes, or else the first.
    pub fn last_phase(&self) -> usize {
        let moving = self.product.nodes.iter().zip(0..).filter(|(_, index)| self.moves(*index));
        moving.map(|(node, _)| node.phase).max().unwrap_or(0)
    }

    /// When that phase ends, if it does.
    pub fn horizon(&self) -> Option<Rational> {
        self.product.durations.get(..=self.last_phase()).map(|durations| durations.iter().sum())
    }

    pub fn holds_at_first(&self) -> bool {
        self.condition.holds(&|sum| self.limits[sum].admits(&Rational::zero()))
    }

    /// Whether a run that ends at time 0 passes the test.
    pub fn passes_at_once(&self) -> bool {
        self.holds_at_first() != (self.test == Test::NotAlways)
    }

    /// The same test on another chain with the same classes.
    pub fn on(&self, product: ProductChain) -> Problem {
        Problem {
            product,
            drifts: self.drifts.clone(),
            limits: self.limits.clone(),
            condition: self.condition.clone(),
            test: self.test,
        }
    }

    /// The problem with one sum only.
    pub fn single(&self, sum: usize, limit: Limit, test: Test) -> Problem {
        Problem {
            product: self.product.clone(),
            drifts: vec![self.drifts[sum].clone()],
            limits: vec![limit],
            condition: Condition::Holds(0),
            test,
        }
    }

    /// The problem with the negation of the condition.
    pub fn opposite(mut self) -> Problem {
        for drift in self.drifts.iter_mut().flatten() {
            *drift = -&*drift;
        }
        let limits = self.limits.iter().map(Limit::opposite).collect();
        Problem { limits, condition: self.condition.negated(&|sum| sum), ..self }
    }

    /// The same problem without the sums that the condition does not name, and with equal
    /// inequalities kept once.
    pub fn trimmed(self) -> Problem {
        let mut kept: Vec<usize> = Vec::new();
        let condition = self.condition.substituted(&mut |sum| {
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
