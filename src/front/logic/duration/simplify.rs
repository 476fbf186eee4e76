//! Turns a problem into plans wherever it is an ordinary until, and into problems with fewer sums
//! wherever it can.

use std::cmp::Ordering;
use std::sync::Arc;

use num_traits::{Signed, Zero};

use super::steps::Step;
use super::{Condition, Limit, Problem, ProductChain, Test, rescale};
use crate::basics::budget::Stop;
use crate::basics::graph::Graph;
use crate::basics::number::{Rational, Real, Weights};
use crate::front::plan::{Plan, Target};

/// The sign of the long-run average of signed weights on a BSCC with these rates.
pub type DriftSign<'a> = &'a dyn Fn(&Arc<Vec<Real>>, Graph, Weights) -> Result<Ordering, Stop>;

pub enum Piece {
    Plan(Plan),
    /// The value of start `k` is a mean of the plan's values: `means[k]` has its starts and their
    /// weights.
    Mixture {
        plan: Plan,
        means: Vec<Vec<(usize, Real)>>,
    },
    Problem(Problem),
}

/// A probability, for each start.
pub struct Sum {
    /// Each with whether it is added, and not subtracted.
    pub pieces: Vec<(bool, Piece)>,
    /// Whether the probability is positive, where the graph tells.
    pub is_positive: Vec<Option<bool>>,
}

pub struct Simplifier<'a> {
    pub sum: Sum,
    drift_sign: DriftSign<'a>,
}

impl<'a> Simplifier<'a> {
    pub fn new(starts: usize, drift_sign: DriftSign<'a>) -> Simplifier<'a> {
        Simplifier {
            sum: Sum { pieces: Vec::new(), is_positive: vec![Some(false); starts] },
            drift_sign,
        }
    }

    /// Adds the value of `problem`, whose runs may go on for ever in any BSCC.
    pub fn add(&mut self, mut problem: Problem) -> Result<(), Stop> {
        if problem.test != Test::Finally && !problem.holds_at_first() {
            problem.condition = Condition::constant(false);
        }
        let problem = without_constant_sums(problem);
        let problem = self.without_decided_bsccs(problem)?;
        let problem = final_if_monotone(problem);
        let problem = self.without_hopeless_starts(problem);
        if problem.starts().iter().all(|start| *start == Target::Reject) {
            return Ok(());
        }
        if problem.limits.is_empty() {
            self.push(true, Piece::Plan(problem.product.plan()));
        } else if problem.test == Test::Finally && problem.last_phase() == 0 {
            self.add_final(problem);
        } else {
            self.push(true, Piece::Problem(problem));
        }
        Ok(())
    }

    /// Records what is known of one more of the disjoint events: their union is positive if one is.
    fn note(&mut self, is_positive: impl IntoIterator<Item = Option<bool>>) {
        for (known, new) in self.sum.is_positive.iter_mut().zip(is_positive) {
            if *known != Some(true) && new != Some(false) {
                *known = new;
            }
        }
    }

    fn push(&mut self, is_added: bool, piece: Piece) {
        self.sum.pieces.push((is_added, piece));
    }

    /// Rejects at once the starts whose value is 0 by qualitative analysis.
    fn without_hopeless_starts(&mut self, mut problem: Problem) -> Problem {
        let is_positive = problem.positivity();
        for (start, is_positive) in problem.product.starts.iter_mut().zip(&is_positive) {
            if *is_positive == Some(false) {
                *start = Target::Reject;
            }
        }
        self.note(is_positive);
        problem.product = problem.product.pruned();
        problem
    }

    /// Ends the runs that enter a BSCC in which no sum changes, or in which the invariant almost
    /// surely fails.
    fn without_decided_bsccs(&mut self, problem: Problem) -> Result<Problem, Stop> {
        let mut verdicts = vec![None; problem.size()];
        for members in problem.product.bsccs() {
            let verdict = if !members.iter().any(|node| problem.moves(*node)) {
                Target::Accept
            } else if self.is_doomed(&problem, &members)? {
                Target::Reject
            } else {
                continue;
            };
            for node in members {
                verdicts[node as usize] = Some(verdict);
            }
        }
        if problem.test == Test::NotAlways && verdicts.contains(&Some(Target::Reject)) {
            self.add_doomed_runs(&problem.product, &verdicts);
        }
        Ok(problem.on(problem.product.ending(&verdicts)))
    }

    /// Adds the probability of entering a BSCC that has the verdict "reject". Those runs break the
    /// invariant, and so pass its negation.
    fn add_doomed_runs(&mut self, product: &ProductChain, verdicts: &[Option<Target>]) {
        let mut renamed: Vec<Target> = (0..product.len() as u32).map(Target::Node).collect();
        for node in product.bsccs().into_iter().flatten() {
            let is_doomed = verdicts[node as usize] == Some(Target::Reject);
            renamed[node as usize] = Target::verdict(is_doomed);
        }
        let doomed = product.rerouted(|_, target| match target {
            Target::Node(node) => renamed[node as usize],
            _ => Target::Reject,
        });
        self.note(doomed.starts.iter().map(|start| Some(*start != Target::Reject)));
        self.push(true, Piece::Plan(doomed.plan()));
    }

    /// Whether the invariant almost surely fails in this BSCC; see "BSCCs" in proofs/durations.md.
    ///
    /// A sum whose trend is level passes every bound at some time, and one whose trend is up stays
    /// above it in the end. So the condition fails if it does with all of the second kind broken,
    /// and one of the first. Only an invariant comes here: a final test stops its sums before a
    /// run is accepted.
    fn is_doomed(&self, problem: &Problem, members: &[u32]) -> Result<bool, Stop> {
        let trends = (0..problem.limits.len()).map(|sum| self.trend(problem, sum, members));
        let trends = trends.collect::<Result<Vec<Ordering>, Stop>>()?;
        let fails_with =
            |broken: usize| !problem.condition.holds(&|sum| sum != broken && trends[sum].is_le());
        Ok((0..trends.len()).any(|sum| trends[sum].is_ge() && fails_with(sum)))
    }

    /// The sign of the long-run average drift in a BSCC. A sum that never rises counts as falling,
    /// since it too stays bounded above.
    fn trend(&self, problem: &Problem, sum: usize, members: &[u32]) -> Result<Ordering, Stop> {
        let drifts = || members.iter().map(|node| problem.drift(sum, *node));
        if !drifts().any(Signed::is_positive) {
            return Ok(Ordering::Less);
        }
        if !drifts().any(Signed::is_negative) {
            return Ok(Ordering::Greater);
        }
        let product = &problem.product;
        let mut rank = vec![0; product.len()];
        for (node, position) in members.iter().zip(0..) {
            rank[*node as usize] = position;
        }
        let values = problem.drifts[sum].iter().map(|drift| drift.clone().into()).collect();
        let indices = product.nodes.iter().map(|node| node.class as u32).collect();
        let weights = Weights { values, indices }.select(members);
        (self.drift_sign)(&product.rates, product.graph.renumbered(members, &rank), weights)
    }

    /// A final test on sums that change in the first phase only. If all are multiples of one, the
    /// condition is a step function of it: a signed sum of single limits and of ties.
    fn add_final(&mut self, problem: Problem) {
        if problem.limits.len() == 1 {
            return self.add_single(true, problem);
        }
        let Some(steps) = problem.steps() else { return self.push(true, Piece::Problem(problem)) };
        let holds_beyond = steps.last().is_some_and(|step| step.after);
        for Step { bound, before, at, after } in steps {
            let single = problem.single(0, Limit { bound, strict: at == after }, Test::Finally);
            if before != after {
                self.add_single(before, single);
            } else if at != after {
                self.push(at, Piece::Plan(single.tied(0).plan()));
            }
        }
        if holds_beyond {
            self.push(true, Piece::Plan(problem.product.plan()));
        }
    }

    /// One sum, tested at the end, that changes in the first phase only.
    fn add_single(&mut self, is_added: bool, problem: Problem) {
        let sides = problem.sides(0);
        if sides.below && sides.above {
            let piece = rescale::as_until(&problem).unwrap_or(Piece::Problem(problem));
            return self.push(is_added, piece);
        }
        // All runs but the tied ones end on one side.
        let ties_pass = !problem.limits[0].strict;
        if sides.below {
            self.push(is_added, Piece::Plan(problem.product.plan()));
            if sides.at && !ties_pass {
                self.push(!is_added, Piece::Plan(problem.tied(0).plan()));
            }
        } else if sides.at && ties_pass {
            self.push(is_added, Piece::Plan(problem.tied(0).plan()));
        }
    }
}

/// Sums that never fall are greatest at the end. So if all runs end, an invariant is a final test.
fn final_if_monotone(problem: Problem) -> Problem {
    if problem.test == Test::Finally
        || (0..problem.limits.len()).any(|sum| problem.ever_falls(sum))
        || !problem.product.bsccs().is_empty()
    {
        return problem;
    }
    let problem = if problem.test == Test::NotAlways { problem.opposite() } else { problem };
    Problem { test: Test::Finally, ..problem }
}

/// Replaces the inequalities that almost all accepted runs agree on.
fn without_constant_sums(problem: Problem) -> Problem {
    let problem = problem.trimmed();
    let condition = problem.condition.substituted(&mut |sum| {
        let sides = problem.sides(sum);
        let limit = &problem.limits[sum];
        // Under an invariant, an inequality that is broken at one moment may be of use at another.
        let never_holds = match problem.test {
            Test::Finally => !sides.may_keep(limit),
            _ => !limit.admits(&Rational::zero()) && !problem.ever_falls(sum),
        };
        if never_holds {
            Condition::constant(false)
        } else if sides.may_break(limit) {
            Condition::Holds(sum)
        } else {
            Condition::constant(true)
        }
    });
    Problem { condition, ..problem }.trimmed()
}
