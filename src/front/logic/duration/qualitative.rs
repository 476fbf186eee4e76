//! Qualitative analysis: what the graph alone says about where a sum can end up.
//!
//! See "Qualitative analysis" in proofs/durations.md.

use std::cmp::Ordering;

use num_traits::{Signed, Zero};

use super::product_chain::Via;
use super::{Limit, Problem, ProductChain, Test};
use crate::basics::number::Rational;
use crate::front::plan::Target;

/// The sides of its bound on which the sum of an accepted run lies with positive probability. Under
/// an invariant this is about the greatest value that the sum takes.
///
/// "No" is always right. "Yes" is right if the sums change in the first phase only, since a run can
/// then rush to any node and spend nearly all its time there.
#[derive(Clone, Copy, Default)]
pub struct Sides {
    pub below: bool,
    pub at: bool,
    pub above: bool,
}

impl Sides {
    fn union(self, other: Sides) -> Sides {
        Sides {
            below: self.below || other.below,
            at: self.at || other.at,
            above: self.above || other.above,
        }
    }

    pub fn may_keep(self, limit: &Limit) -> bool {
        self.below || (self.at && !limit.strict)
    }

    pub fn may_break(self, limit: &Limit) -> bool {
        self.above || (self.at && limit.strict)
    }
}

/// The least and the greatest of some comparisons of a sum with its bound.
#[derive(Clone, Copy)]
struct Extremes {
    least: Ordering,
    most: Ordering,
}

impl Extremes {
    const EMPTY: Extremes = Extremes { least: Ordering::Greater, most: Ordering::Less };

    fn of(side: Ordering) -> Extremes {
        Extremes { least: side, most: side }
    }

    fn include(&mut self, other: Extremes) {
        self.least = self.least.min(other.least);
        self.most = self.most.max(other.most);
    }
}

impl Problem {
    /// Whether the value of each start is positive, where the graph tells.
    pub(super) fn positivity(&self) -> Vec<Option<bool>> {
        let Problem { condition, limits, test, .. } = self;
        let sides: Vec<_> = (0..limits.len()).map(|sum| self.sides_by_start(sum)).collect();
        let is_exact = limits.len() <= 1 && self.last_phase() == 0;
        let at_node = |start: usize| {
            // An invariant may rely on one part of a disjunction first, and on another later.
            let may_hold = condition.holds(&|sum| sides[sum][start].may_keep(&limits[sum]))
                || (*test != Test::Finally && !condition.is_conjunction());
            let may_break = !condition.holds(&|sum| !sides[sum][start].may_break(&limits[sum]));
            let may_pass = if *test == Test::NotAlways { may_break } else { may_hold };
            let may_fail = if *test == Test::NotAlways { may_hold } else { may_break };
            if may_pass { (is_exact || !may_fail).then_some(true) } else { Some(false) }
        };
        let judge = |(start, target): (usize, &Target)| match target {
            Target::Reject => Some(false),
            Target::Accept => Some(self.passes_at_once()),
            _ => at_node(start),
        };
        self.starts().iter().enumerate().map(judge).collect()
    }

    /// The sides on which a sum can end from some start.
    pub(super) fn sides(&self, sum: usize) -> Sides {
        self.sides_by_start(sum).into_iter().fold(Sides::default(), Sides::union)
    }

    fn sides_by_start(&self, sum: usize) -> Vec<Sides> {
        let bound = &self.limits[sum].bound;
        let horizon = self.horizon();
        // Where the sum ends if it has this drift all the time.
        let side = |drift: &Rational| match &horizon {
            Some(time) => (drift * time).cmp(bound),
            None if drift.is_zero() => drift.cmp(bound),
            None => drift.cmp(&Rational::zero()),
        };
        let of_classes: Vec<Ordering> = self.drifts[sum].iter().map(side).collect();
        let at_rest = side(&Rational::zero());
        let reachable = self.reachable_sides(&of_classes, at_rest);
        let ties = (self.last_phase() == 0).then(|| self.tied(sum).starts);
        let sides = |(index, start): (usize, &Target)| {
            let Extremes { mut least, mut most } = match start {
                Target::Node(node) => reachable[*node as usize],
                Target::Accept => Extremes::of(at_rest),
                _ => return Sides::default(),
            };
            if self.test != Test::Finally {
                // The greatest value of a sum is at least its first, which is 0.
                least = least.max(at_rest);
                most = most.max(at_rest);
            }
            let at = match &ties {
                Some(ties) => ties[index] != Target::Reject,
                None => least.is_le() && most.is_ge(),
            };
            Sides { below: least.is_lt(), at, above: most.is_gt() }
        };
        self.starts().iter().enumerate().map(sides).collect()
    }

    /// For each node, the extremes over the classes that it can reach while sums change. A run that
    /// ends early spends the rest of that time `at_rest`.
    fn reachable_sides(&self, of_classes: &[Ordering], at_rest: Ordering) -> Vec<Extremes> {
        let product = &self.product;
        let last = self.last_phase();
        let mut reachable = vec![Extremes::EMPTY; product.len()];
        for members in product.components().iter() {
            if product.node(members[0]).phase > last {
                continue;
            }
            let mut extremes = Extremes::EMPTY;
            for node in members {
                extremes.include(Extremes::of(of_classes[product.node(*node).class]));
                for target in product.targets_until(last, *node) {
                    match target {
                        Target::Node(next) => extremes.include(reachable[next as usize]),
                        Target::Accept => extremes.include(Extremes::of(at_rest)),
                        _ => {}
                    }
                }
            }
            for node in members {
                reachable[*node as usize] = extremes;
            }
        }
        reachable
    }

    /// The runs whose sum ends exactly at its bound, if sums change in the first phase only. Almost
    /// all of them keep the one drift that leads there.
    ///
    /// Under an invariant with the bound 0, a run may also fall away from the bound for good. The
    /// result then only says whether there are such runs.
    pub(super) fn tied(&self, sum: usize) -> ProductChain {
        let bound = &self.limits[sum].bound;
        let is_invariant = self.test != Test::Finally;
        let needed_drift = match self.horizon() {
            _ if bound.is_zero() => Some(Rational::zero()),
            _ if is_invariant && bound.is_negative() => None,
            horizon => horizon.map(|time| bound / time),
        };
        let keeps_tie = |node| Some(self.drift(sum, node)) == needed_drift.as_ref();
        let falls_away =
            |node| is_invariant && bound.is_zero() && self.drift(sum, node).is_negative();
        self.product.rerouted(|via, target| match (via, target) {
            (Via::Boundary(_) | Via::Jump(1..), _) => target,
            (_, Target::Node(node)) if keeps_tie(node) => target,
            (_, Target::Node(node)) if falls_away(node) => Target::Accept,
            (_, Target::Accept) if bound.is_zero() => target,
            _ => Target::Reject,
        })
    }
}
