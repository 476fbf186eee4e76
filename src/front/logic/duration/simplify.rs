//! Turns a problem into plans wherever it is an ordinary until, and into problems with fewer sums wherever it can.

use std::cmp::Ordering;
use std::sync::Arc;

use num_traits::{Signed, Zero};

use super::outlook::Outlook;
use super::{Condition, Limit, Problem, Test, rescale};
use crate::basics::budget::Stop;
use crate::basics::graph::Graph;
use crate::basics::number::{Rational, Real, Weights};
use crate::front::plan::{Plan, Target};

/// The sign of the long-run average of signed weights on a closed, strongly connected graph with these rates.
pub type DriftSign<'a> = &'a dyn Fn(&Arc<Vec<Real>>, Graph, Weights) -> Result<Ordering, Stop>;

pub enum Piece {
    Plan(Plan),
    /// The value of start `k` is a mean of the plan's values: `means[k]` has its starts and their weights.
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

    /// Adds the value of `problem`, whose runs may go on for ever in any class.
    pub fn add(&mut self, mut problem: Problem) -> Result<(), Stop> {
        if problem.test != Test::Finally && !problem.holds_at_first() {
            problem.condition = Condition::constant(false);
        }
        let mut problem = self.without_doomed_classes(without_constant_sums(problem))?;
        let never_falls = |sum| !problem.ever_falls(sum);
        if problem.test != Test::Finally
            && (0..problem.limits.len()).all(never_falls)
            && !goes_on(&problem)
        {
            // Such sums are greatest at the end.
            problem = if problem.test == Test::NotAlways { problem.opposite() } else { problem };
            problem.test = Test::Finally;
        }
        let is_positive = positivity(&problem);
        self.note(is_positive.iter().copied());
        for (start, _) in
            problem.course.starts.iter_mut().zip(is_positive).filter(|(_, is)| *is == Some(false))
        {
            *start = Target::Reject;
        }
        problem.course = problem.course.rerouted(|_, target| target);
        match problem.test {
            _ if problem.course.starts.iter().all(|start| *start == Target::Reject) => {}
            _ if problem.limits.is_empty() => self.push(true, Piece::Plan(problem.course.plan())),
            Test::Finally if problem.last_phase() == 0 => self.add_final(problem),
            _ => self.push(true, Piece::Problem(problem)),
        }
        Ok(())
    }

    fn note(&mut self, is_positive: impl Iterator<Item = Option<bool>>) {
        for (known, new) in self.sum.is_positive.iter_mut().zip(is_positive) {
            *known = if *known == Some(true) || new == Some(false) { *known } else { new };
        }
    }

    fn push(&mut self, is_added: bool, piece: Piece) {
        self.sum.pieces.push((is_added, piece));
    }

    /// Ends the runs that enter a closed class in which nothing changes, or in which the invariant almost surely fails.
    fn without_doomed_classes(&mut self, problem: Problem) -> Result<Problem, Stop> {
        let (mut fates, mut if_doomed) =
            (vec![None; problem.course.len()], vec![None; problem.course.len()]);
        for members in problem.course.closed_classes() {
            let fate = match members.iter().any(|node| problem.moves(*node)) {
                true => self.is_doomed(&problem, &members)?.then_some(Target::Reject),
                false => Some(Target::Accept),
            };
            for node in members {
                fates[node as usize] = fate;
                if_doomed[node as usize] = Some(if fate == Some(Target::Reject) {
                    Target::Accept
                } else {
                    Target::Reject
                });
            }
        }
        if problem.test == Test::NotAlways && fates.contains(&Some(Target::Reject)) {
            let fate = |target: Target| {
                if_doomed.get(target.pack() as usize).map(|fate| fate.unwrap_or(target))
            };
            let doomed =
                problem.course.rerouted(|_, target| fate(target).unwrap_or(Target::Reject));
            self.note(doomed.starts.iter().map(|start| Some(*start != Target::Reject)));
            self.push(true, Piece::Plan(doomed.plan()));
        }
        Ok(problem.on(problem.course.ending(&fates)))
    }

    /// In a closed class, a sum that moves and does not drift down almost surely passes every bound, and one that
    /// drifts up stays above it in the end. So the condition fails if it does with one of the first kind and all of the
    /// second broken. An endless run belongs to an invariant: any other stops its sums before it is accepted.
    fn is_doomed(&self, problem: &Problem, members: &[u32]) -> Result<bool, Stop> {
        let mut signs = Vec::new();
        for sum in 0..problem.limits.len() {
            let has = |sign: fn(&Rational) -> bool| {
                members.iter().any(|node| sign(problem.drift(sum, *node)))
            };
            signs.push(match (has(Signed::is_positive), has(Signed::is_negative)) {
                (false, _) => Ordering::Less,
                (true, false) => Ordering::Greater,
                (true, true) => {
                    let mut rank = vec![0; problem.course.len()];
                    members
                        .iter()
                        .zip(0..)
                        .for_each(|(node, position)| rank[*node as usize] = position);
                    let values =
                        problem.drifts[sum].iter().map(|drift| drift.clone().into()).collect();
                    let indices =
                        problem.course.nodes.iter().map(|node| node.class as u32).collect();
                    let weights = Weights { values, indices }.select(members);
                    (self.drift_sign)(
                        &problem.course.rates,
                        problem.course.graph.renumbered(members, &rank),
                        weights,
                    )?
                }
            });
        }
        let fails_with =
            |broken: usize| !problem.condition.holds(&|sum| sum != broken && signs[sum].is_le());
        Ok((0..signs.len()).any(|sum| signs[sum].is_ge() && fails_with(sum)))
    }

    /// If all sums are multiples of one, the condition is a step function of it: a signed sum of single limits and ties.
    fn add_final(&mut self, problem: Problem) {
        if problem.limits.len() == 1 {
            return self.add_single(true, problem);
        }
        let Some(steps) = steps(&problem) else { return self.push(true, Piece::Problem(problem)) };
        for (bound, [before, at, after]) in steps.iter().cloned() {
            let single = problem.single(0, Limit { bound, strict: at == after }, Test::Finally);
            if before != after {
                self.add_single(before, single);
            } else if at != after {
                self.push(!after, Piece::Plan(single.tied(0).plan()));
            }
        }
        if steps.last().is_some_and(|(_, [.., after])| *after) {
            self.push(true, Piece::Plan(problem.course.plan()));
        }
    }

    /// One sum, tested at the end, that changes in the first phase only.
    fn add_single(&mut self, is_added: bool, problem: Problem) {
        let outlook = problem.outlooks(0).into_iter().fold(Outlook::default(), Outlook::union);
        if outlook.below && outlook.above {
            return self
                .push(is_added, rescale::as_until(&problem).unwrap_or(Piece::Problem(problem)));
        }
        if outlook.below {
            self.push(is_added, Piece::Plan(problem.course.plan()));
        }
        if outlook.at && outlook.below == problem.limits[0].strict {
            self.push(is_added != outlook.below, Piece::Plan(problem.tied(0).plan()));
        }
    }
}

fn goes_on(problem: &Problem) -> bool {
    !problem.course.closed_classes().is_empty()
}

/// Replaces the inequalities that almost all accepted runs agree on.
fn without_constant_sums(mut problem: Problem) -> Problem {
    problem = problem.trimmed();
    let condition = problem.condition.substituted(false, &mut |sum| {
        let outlook = problem.outlooks(sum).into_iter().fold(Outlook::default(), Outlook::union);
        let limit = &problem.limits[sum];
        // Under an invariant, an inequality that is broken at some moment may still be of use at another.
        let is_useless = match problem.test {
            Test::Finally => !outlook.may_keep(limit),
            _ => !limit.admits(&Rational::zero()) && !problem.ever_falls(sum),
        };
        if is_useless || !outlook.may_break(limit) {
            Condition::constant(!is_useless)
        } else {
            Condition::Holds(sum)
        }
    });
    Problem { condition, ..problem }.trimmed()
}

/// Whether the value of each start is positive, where the graph tells.
fn positivity(problem: &Problem) -> Vec<Option<bool>> {
    let outlooks: Vec<_> = (0..problem.limits.len()).map(|sum| problem.outlooks(sum)).collect();
    let is_exact = outlooks.len() <= 1 && problem.last_phase() == 0;
    let (condition, limits) = (&problem.condition, &problem.limits);
    let judge = |(start, target): (usize, &Target)| {
        let keeps = |sum: usize| outlooks[sum][start].may_keep(&limits[sum]);
        let may_hold = condition.holds(&keeps)
            || (problem.test != Test::Finally && !condition.is_conjunction());
        let may_fail = !condition.holds(&|sum| !outlooks[sum][start].may_break(&limits[sum]));
        let (may, may_not) = if problem.test == Test::NotAlways {
            (may_fail, may_hold)
        } else {
            (may_hold, may_fail)
        };
        match target {
            Target::Reject => Some(false),
            Target::Accept => Some(problem.passes_at_once()),
            _ if !may => Some(false),
            _ => (is_exact || !may_not).then_some(true),
        }
    };
    problem.course.starts.iter().enumerate().map(judge).collect()
}

/// If all sums are multiples of the first: the values of it at which the condition may change, in order, each with
/// whether the condition holds just before, at and just after it.
pub(super) fn steps(problem: &Problem) -> Option<Vec<(Rational, [bool; 3])>> {
    let factors = multiples(problem)?;
    let holds = |at: &Rational| {
        problem.condition.holds(&|sum| problem.limits[sum].admits(&(at * &factors[sum])))
    };
    let mut steps: Vec<Rational> =
        problem.limits.iter().zip(&factors).map(|(limit, by)| &limit.bound / by).collect();
    steps.sort();
    steps.dedup();
    let (one, two) = (Rational::from_integer(1.into()), Rational::from_integer(2.into()));
    let mut before = holds(&(&steps[0] - &one));
    let around = |(index, step): (usize, &Rational)| {
        let after =
            holds(&steps.get(index + 1).map_or_else(|| step + &one, |next| (step + next) / &two));
        (step.clone(), [std::mem::replace(&mut before, after), holds(step), after])
    };
    Some(steps.iter().enumerate().map(around).collect())
}

/// The factors by which each sum is a multiple of the first, if there are such and none is 0.
fn multiples(problem: &Problem) -> Option<Vec<Rational>> {
    let pivot = problem.drifts_of(0).position(|drift| !drift.is_zero())? as u32;
    let factor = |sum: usize| {
        let factor = problem.drift(sum, pivot) / problem.drift(0, pivot);
        let fits = problem
            .drifts_of(sum)
            .zip(problem.drifts_of(0))
            .all(|(own, first)| *own == first * &factor);
        (fits && !factor.is_zero()).then_some(factor)
    };
    (0..problem.limits.len()).map(factor).collect()
}
