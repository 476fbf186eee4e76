//! Problems that have one constraint, though perhaps several inequalities.

use num_traits::{Signed, Zero};

use super::simplify::steps;
use super::{Condition, Limit, Piece, Problem, Test};
use crate::basics::number::Rational;
use crate::front::plan::Target;

impl Problem {
    /// Whether the condition is one inequality.
    pub fn is_single(&self) -> bool {
        self.limits.len() == 1 && self.condition == Condition::Holds(0)
    }

    /// The drift of a sum that only tells the time: all nodes have it, and no run is accepted, while sums change.
    fn pace(&self, sum: usize) -> Option<&Rational> {
        let (course, last, pace) = (&self.course, self.last_phase(), self.drifts_of(sum).next()?);
        let keeps_pace = |index: u32| {
            let node = course.nodes[index as usize];
            let jumps = course.graph.row(index).iter().map(|edge| Target::unpack(edge.target));
            let ends = jumps
                .chain(node.onward.filter(|_| node.phase < last))
                .any(|next| next == Target::Accept);
            node.phase > last || (self.drift(sum, index) == pace && !ends)
        };
        (0..course.len() as u32).all(keeps_pace).then_some(pace)
    }

    /// A sum and a time, if the condition holds before that time, and after it just when this sum keeps to its limit.
    pub fn watched(&self) -> Option<(usize, Rational)> {
        let is_either = self.limits.len() == 2
            && self.condition == Condition::Any([0, 1].map(Condition::Holds).into());
        let excuse = |clock: usize| {
            let pace = self.pace(clock).filter(|pace| pace.is_positive())?;
            Some((1 - clock, &self.limits[clock].bound / pace))
        };
        if is_either {
            (0..2).find_map(excuse)
        } else {
            self.is_single().then(|| (0, Rational::zero()))
        }
    }

    /// The value as a signed sum, in which no invariant is negated and each final test is of one inequality.
    /// `None` if the problem is such a one already, or has several constraints.
    pub fn parts(&self) -> Option<Vec<(bool, Piece)>> {
        let accepted = || (true, Piece::Plan(self.course.plan()));
        match self.test {
            Test::NotAlways => {
                let held = Problem { test: Test::Always, ..self.clone() };
                return self.watched().map(|_| vec![accepted(), (false, Piece::Problem(held))]);
            }
            Test::Finally if !self.is_single() => {}
            _ => return None,
        }
        let condition = self.condition.substituted(false, &mut |sum| match self
            .pace(sum)
            .zip(self.horizon())
        {
            Some((pace, time)) => Condition::constant(self.limits[sum].admits(&(pace * time))),
            None => Condition::Holds(sum),
        });
        if let Some(holds) = condition.as_constant() {
            return Some(Vec::from_iter(holds.then(accepted)));
        }
        let problem = Problem { condition, ..self.clone() }.trimmed();
        let (steps, mut parts) = (steps(&problem)?, Vec::new());
        for (bound, [before, at, after]) in &steps {
            for (strict, below, above) in [(true, before, at), (false, at, after)] {
                let single =
                    || problem.single(0, Limit { bound: bound.clone(), strict }, Test::Finally);
                parts.extend((below != above).then(|| (*below, Piece::Problem(single()))));
            }
        }
        parts.extend(steps.last().is_some_and(|(_, [.., after])| *after).then(accepted));
        Some(parts)
    }
}
