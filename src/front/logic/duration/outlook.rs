//! What the graph alone says about where a sum can end up.

use std::cmp::Ordering;

use num_traits::{Signed, Zero};

use super::course::Via;
use super::{Course, Limit, Problem, Test};
use crate::basics::number::Rational;
use crate::front::plan::Target;

/// Whether a run is accepted, with positive probability, with a sum below, at and above its bound.
///
/// Under an invariant this is about the greatest value that the sum takes. "No" is always right. "Yes" is right if the
/// sums change in the first phase only, since a run can then rush to any node and spend nearly all its time there.
#[derive(Clone, Copy, Default)]
pub struct Outlook {
    pub below: bool,
    pub at: bool,
    pub above: bool,
}

impl Outlook {
    pub fn union(self, other: Outlook) -> Outlook {
        Outlook {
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

impl Problem {
    /// The outlook of a sum from each start.
    pub(super) fn outlooks(&self, sum: usize) -> Vec<Outlook> {
        let (bound, horizon, is_peak) =
            (&self.limits[sum].bound, self.horizon(), self.test != Test::Finally);
        let side = |drift: &Rational| match &horizon {
            Some(time) => (drift * time).cmp(bound),
            None if drift.is_zero() => drift.cmp(bound),
            None => drift.cmp(&Rational::zero()),
        };
        let sides: Vec<Ordering> = self.drifts[sum].iter().map(side).collect();
        let at_rest = side(&Rational::zero());
        let ranges = self.reachable_sides(&sides, at_rest);
        let ties = (self.last_phase() == 0).then(|| self.tied(sum).starts);
        let outlook = |(index, start): (usize, &Target)| {
            let (least, most) = match start {
                Target::Node(node) => ranges[*node as usize],
                Target::Accept => (at_rest, at_rest),
                _ => return Outlook::default(),
            };
            let (least, most) = match is_peak {
                true => (least.max(at_rest), most.max(at_rest)),
                false => (least, most),
            };
            let at = ties
                .as_ref()
                .map_or(least.is_le() && most.is_ge(), |ties| ties[index] != Target::Reject);
            Outlook { below: least.is_lt(), at, above: most.is_gt() }
        };
        self.course.starts.iter().enumerate().map(outlook).collect()
    }

    /// For each node, the least and the greatest of `sides` over the classes that it can reach while sums change.
    /// A run that ends early spends the rest of that time `at_rest`.
    fn reachable_sides(&self, sides: &[Ordering], at_rest: Ordering) -> Vec<(Ordering, Ordering)> {
        let (course, last) = (&self.course, self.last_phase());
        let mut ranges = vec![(Ordering::Greater, Ordering::Less); course.len()];
        for members in course
            .components()
            .iter()
            .filter(|members| course.nodes[members[0] as usize].phase <= last)
        {
            let mut range = (Ordering::Greater, Ordering::Less);
            let mut widen = |(least, most): (Ordering, Ordering)| {
                range = (range.0.min(least), range.1.max(most))
            };
            for index in members {
                let node = course.nodes[*index as usize];
                widen((sides[node.class], sides[node.class]));
                let jumps = course.graph.row(*index).iter().map(|edge| Target::unpack(edge.target));
                for target in jumps.chain(node.onward.filter(|_| node.phase < last)) {
                    match target {
                        Target::Node(next) => widen(ranges[next as usize]),
                        Target::Accept => widen((at_rest, at_rest)),
                        _ => {}
                    }
                }
            }
            members.iter().for_each(|node| ranges[*node as usize] = range);
        }
        ranges
    }

    /// The runs whose sum ends exactly at its bound, if sums change in the first phase only. Almost all of them keep
    /// the one drift that leads there. Under an invariant with the bound 0, a run may also fall away from it for good,
    /// and the result only says whether there are such runs.
    pub(super) fn tied(&self, sum: usize) -> Course {
        let (bound, is_peak) = (&self.limits[sum].bound, self.test != Test::Finally);
        let needed = match self.horizon() {
            _ if bound.is_zero() => Some(Rational::zero()),
            _ if is_peak && bound.is_negative() => None,
            horizon => horizon.map(|time| bound / time),
        };
        self.course.rerouted(|via, target| match (via, target) {
            (Via::Boundary(_) | Via::Jump(1..), _) => target,
            (_, Target::Node(node)) if Some(self.drift(sum, node)) == needed.as_ref() => target,
            (_, Target::Node(node))
                if is_peak && bound.is_zero() && self.drift(sum, node).is_negative() =>
            {
                Target::Accept
            }
            (_, Target::Accept) if bound.is_zero() => target,
            _ => Target::Reject,
        })
    }
}
