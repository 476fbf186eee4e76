//! The exact sign of the long-run drift of a BSCC.

use std::cmp::Ordering;
use std::sync::Arc;

use crate::basics::budget::{Budget, Stop};
use crate::basics::graph::Graph;
use crate::basics::number::{Real, Weights};
use crate::engine::enclose::{Attempt, Rung};
use crate::engine::exact::{Solver, Term};
use crate::engine::instructions::InstructionSet;
use crate::front::logic::reward::{averages, split_signs};

/// A drift that is not 0 and that so many bits cannot tell from it is of no use to any method.
const MOST_BITS: u32 = 4096;

/// `drifts` has both signs on `graph`, which is a BSCC.
pub fn drift_sign(
    rates: &Arc<Vec<Real>>,
    graph: Graph,
    drifts: Weights,
    budget: &Budget,
) -> Result<Ordering, Stop> {
    let (gain, Some(loss)) = split_signs(drifts).map_err(Stop::unable)? else {
        return Ok(Ordering::Greater);
    };
    let plan = Arc::new(averages(rates, graph, [gain, loss]));
    let net = Term::Sum(vec![
        Term::Value(plan.clone(), 0),
        Term::Negation(Box::new(Term::Value(plan.clone(), 1))),
    ]);
    let rungs = std::iter::successors(Some(Rung::for_goal(30)), |rung| Some(rung.next()));
    for (round, rung) in rungs.take_while(|rung| rung.goal <= MOST_BITS).enumerate() {
        let attempt = Attempt {
            plan: &plan,
            wanted: &[0, 1],
            thresholds: &[],
            rung,
            instructions: InstructionSet::best(),
            budget,
        };
        match attempt.enclose().map(|bounds| &bounds.at(0) - &bounds.at(1)) {
            Ok(net) if !net.holds_zero() => {
                return Ok(if net.low > 0 { Ordering::Greater } else { Ordering::Less });
            }
            _ => budget.check()?,
        }
        // No enclosure can show a drift of 0, so after two the exact engine is asked, once.
        if round == 1 && Solver::default().is_zero(&net, budget)? {
            return Ok(Ordering::Equal);
        }
    }
    Err(Stop::unable("the long-run drift of a duration cannot be told from 0"))
}
