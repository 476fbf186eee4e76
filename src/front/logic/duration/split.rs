//! Splits an event by what the ordinary part of a path leaves for the constraints to decide.

use super::build::product_chain;
use super::simplify::Simplifier;
use super::slopes::Slopes;
use super::{Condition, DriftSign, Durations, Problem, Sum, Test};
use crate::basics::error::Result;
use crate::front::logic::path::Shape;
use crate::front::logic::product::Site;

/// The probability of `event`, a combination of the atoms of `formula`. `truth` is that of each
/// argument in each state.
///
/// An *outcome* says which constraints are met, with a bit for each. A set of outcomes is a bit
/// mask too. The ordinary part of a path fixes the set of outcomes under which the event happens,
/// so the event is the disjoint union, over those sets, of "it is this set, and the outcome is in
/// it".
pub fn probability(
    site: Site,
    formula: &Durations,
    event: &Shape,
    truth: &[Vec<bool>],
    drift_sign: DriftSign,
) -> Result<Sum> {
    let slopes = Slopes::new(site.chain, formula, truth)?;
    let mut simplifier = Simplifier::new(site.starts.len(), drift_sign);
    let outcomes = 0..1usize << formula.constraints.len();
    for set in 1..1usize << outcomes.len() {
        let agrees = |outcome: usize| {
            let shape = given_outcome(event, formula, outcome);
            if set >> outcome & 1 == 1 { shape } else { shape.negated() }
        };
        let shape = Shape::All(outcomes.clone().map(agrees).collect());
        if shape.verdict(&|_| None) == Some(false) {
            continue;
        }
        let (product, mut drifts) = product_chain(site, formula, &shape, truth, &slopes)?;
        let mut limits: Vec<_> =
            formula.inequalities.iter().map(|inequality| inequality.limit.clone()).collect();
        let (condition, test) = test_of(formula, set);
        // A failed constraint is a condition on the opposite inequalities, which come last.
        for sum in 0..limits.len() {
            drifts.push(drifts[sum].iter().map(|drift| -drift).collect());
            limits.push(limits[sum].opposite());
        }
        simplifier.add(Problem { product, drifts, limits, condition, test })?;
    }
    Ok(simplifier.sum)
}

/// The test that a run passes just when its outcome is in `set`.
fn test_of(formula: &Durations, set: usize) -> (Condition, Test) {
    const FAILED: usize = 0b01;
    const MET: usize = 0b10;
    match (&formula.constraints[..], set) {
        ([only], MET) if only.is_invariant => (only.condition.clone(), Test::Always),
        ([only], FAILED) if only.is_invariant => (only.condition.clone(), Test::NotAlways),
        _ => (outcome_in(formula, set, formula.constraints.len()), Test::Finally),
    }
}

/// The ordinary formula that `shape` is, if just the constraints whose bits are in `outcome` are
/// met.
fn given_outcome(shape: &Shape, formula: &Durations, outcome: usize) -> Shape {
    let inner = |shape: &Shape| given_outcome(shape, formula, outcome);
    match shape {
        Shape::Atom(atom) => {
            match formula.constraints.iter().position(|constraint| constraint.atom == *atom) {
                Some(index) if outcome >> index & 1 == 0 => Shape::Any(Vec::new()),
                Some(index) if formula.constraints[index].is_endless => shape.clone().negated(),
                _ => shape.clone(),
            }
        }
        Shape::Not(operand) => inner(operand).negated(),
        Shape::All(parts) => Shape::All(parts.iter().map(inner).collect()),
        Shape::Any(parts) => Shape::Any(parts.iter().map(inner).collect()),
        Shape::Same(left, right) => Shape::Same(Box::new(inner(left)), Box::new(inner(right))),
    }
}

/// The condition that the outcome of the first `count` constraints is in `set`. It names only those
/// that matter. The opposites of the inequalities are numbered after them all.
fn outcome_in(formula: &Durations, set: usize, count: usize) -> Condition {
    let Some(last) = count.checked_sub(1) else { return Condition::constant(set == 1) };
    // The lower half of the mask has the outcomes in which the last constraint fails.
    let half = 1 << last;
    let if_failed = set & ((1 << half) - 1);
    let if_met = set >> half;
    let met = formula.constraints[last].condition.clone();
    let failed = met.negated(&|sum| sum + formula.inequalities.len());
    let branch = |guard: Condition, own: usize, other: usize| {
        // Outcomes that both halves have are in the set whatever becomes of the last constraint.
        let guard = if own & !other == 0 { Condition::constant(true) } else { guard };
        Condition::all([guard, outcome_in(formula, own, last)])
    };
    Condition::any([branch(met, if_met, if_failed), branch(failed, if_failed, if_met)])
}
