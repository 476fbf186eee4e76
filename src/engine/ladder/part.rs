//! One plan of an operator, with its enclosures so far, and the attempt at one more.

use std::sync::Arc;
use std::time::Instant;

use super::cuts::Cuts;
use super::recipe::{Mix, mean, rational_term};
use super::value::Value;
use super::{Enclosed, Work, cost, explain, rungs};
use crate::basics::budget::{Budget, Stop};
use crate::basics::limits;
use crate::basics::number::Real;
use crate::engine::enclose::{Arithmetic, Attempt, Bounds, Rung};
use crate::engine::exact::Term;
use crate::engine::instructions::InstructionSet;
use crate::engine::interval::Interval;
use crate::engine::linear::Solvers;
use crate::engine::transient::Method;
use crate::front::plan::{Plan, Scale};

/// A plan climbs no further once so many rungs in MPFR have together failed to halve the width.
const IDLE_RUNGS: usize = 4;

pub struct Part {
    pub plan: Arc<Plan>,
    pub scale: Scale,
    /// Each holds the value of every start.
    enclosures: Vec<Enclosure>,
    pub cuts: Cuts,
    /// Whether an engine has been set to work on it, with whatever outcome.
    pub was_tried: bool,
}

struct Enclosure {
    rung: Rung,
    bounds: Box<dyn Bounds>,
    /// An engine whose budget runs out returns what it has proved, however far from the goal.
    is_partial: bool,
}

/// What one round asks of an operator.
#[derive(Clone, Copy)]
pub struct Demand<'a> {
    /// The starts whose values keep the answer open.
    pub wanted: &'a [usize],
    /// The significant bits that the user's digits take.
    pub goal: u32,
    /// The numbers that the operator is compared with, if it has a threshold of its own.
    pub thresholds: &'a [Real],
    pub budget: &'a Budget,
}

/// Takes a line for `--explain`.
pub type Note<'a> = &'a mut dyn FnMut(String);

/// An attempt on this processor.
pub fn attempt<'a>(
    plan: &'a Plan,
    wanted: &'a [usize],
    rung: Rung,
    budget: &'a Budget,
) -> Attempt<'a> {
    Attempt { plan, wanted, thresholds: &[], rung, instructions: InstructionSet::best(), budget }
}

impl Part {
    pub fn new(plan: Plan, scale: Scale) -> Part {
        let plan = Arc::new(plan);
        Part { plan, scale, enclosures: Vec::new(), cuts: Cuts::default(), was_tried: false }
    }

    /// Keeps what an attempt within `budget` has just returned.
    pub fn keep(&mut self, rung: Rung, bounds: Box<dyn Bounds>, budget: &Budget) {
        self.was_tried = true;
        self.enclosures.push(Enclosure { rung, bounds, is_partial: budget.check().is_err() });
    }

    /// Graph analysis leaves only values that are positive, and only probabilities below 1.
    fn within(&self, bounds: &Interval) -> Value {
        Value::positive(bounds, self.scale == Scale::Probability)
    }

    fn at(&self, start: usize) -> Value {
        if let Some(value) = self.plan.plain_value(start) {
            return Value::Exact(value);
        }
        let each = self.enclosures.iter().map(|enclosure| enclosure.bounds.at(start));
        let narrowest = each.chain(self.cuts.at(start)).reduce(|a, b| a.meet(&b));
        self.within(&narrowest.unwrap_or_else(Interval::everything))
    }

    pub fn value(&self, mix: Mix) -> Value {
        match mean(mix, |start| self.at(start)) {
            // A mean is inexact only if one of its terms is, and that one lies strictly inside.
            Value::Range(range) if mix.len() > 1 => self.within(&range.bounds),
            value => value,
        }
    }

    /// Describes the value for the exact engine.
    pub fn term(&self, mix: Mix) -> Result<Term, Stop> {
        let term = |start: usize| match self.plan.plain_value(start) {
            Some(value) => rational_term(&value),
            None => Ok(Term::Value(self.plan.clone(), start)),
        };
        if let [(start, _)] = mix {
            return term(*start);
        }
        let mut terms = Vec::new();
        for (start, weight) in mix {
            terms.push(Term::Product(vec![rational_term(weight)?, term(*start)?]));
        }
        Ok(Term::Sum(terms))
    }

    /// Those of `starts` that graph analysis has not settled.
    pub fn open_starts(&self, starts: &[usize]) -> Vec<usize> {
        starts.iter().copied().filter(|start| self.plan.plain_value(*start).is_none()).collect()
    }

    /// Makes the next cut, if one is due. Returns how many times later the last one would be.
    pub fn cut(&mut self, demand: Demand, note: Note) -> Result<Option<f64>, Stop> {
        let wanted = self.open_starts(demand.wanted);
        if wanted.is_empty() {
            return Ok(None);
        }
        let reach = self.cuts.advance(&self.plan, Demand { wanted: &wanted, ..demand }, note);
        self.was_tried |= reach != Ok(None);
        reach
    }

    /// Makes sure of an enclosure with the goal of `rung`, in its arithmetic or the first wider one
    /// that the engine does not refuse. Returns that rung, or `None` if it would be of no use.
    ///
    /// If the budget runs out, what was proved by then is kept, and the stop is returned.
    pub fn climb(
        &mut self,
        mut rung: Rung,
        demand: Demand,
        note: Note,
    ) -> Result<Option<Rung>, Stop> {
        let wanted = self.open_starts(demand.wanted);
        let Some(first) = wanted.first() else { return Ok(None) };
        if self.is_stalled(*first) {
            return Ok(None);
        }
        if let Some(last) = self.enclosures.last()
            && !last.is_partial
            && last.rung.goal >= rung.goal
        {
            return Ok(Some(last.rung));
        }
        self.was_tried = true;
        // They hold factors, which are too large to keep while other plans are solved.
        let mut solvers = Solvers::default();
        loop {
            let started = Instant::now();
            let wider = rungs::wider(rung);
            let attempt = attempt(&self.plan, &wanted, rung, demand.budget);
            match (Attempt { thresholds: demand.thresholds, ..attempt }).enclose_with(&mut solvers)
            {
                Ok(bounds) => {
                    let outcome = explain::outcome(&bounds.at(*first), started);
                    let methods = explain::methods(&*bounds);
                    let Rung { arithmetic, goal } = rung;
                    note(format!("{arithmetic}{methods}, aiming at {goal} bits: {outcome}"));
                    self.keep(rung, bounds, demand.budget);
                    demand.budget.check()?;
                    // A certificate follows one or the other, so no bound may rest on both.
                    if demand.wanted.len() == self.plan.starts.len() {
                        self.cuts = Cuts::default();
                    }
                    return Ok(Some(rung));
                }
                // A wider arithmetic may have the range or the precision; none needs less memory.
                Err(Stop::Unable(reason))
                    if limits::PRECISION.admit(rungs::precision(wider)).is_ok() =>
                {
                    note(format!("{}: {reason}", rung.arithmetic));
                    demand.budget.check()?;
                    rung = wider;
                }
                Err(stop) => return Err(stop),
            }
        }
    }

    /// Whether more precision has stopped narrowing the value of the start.
    fn is_stalled(&self, start: usize) -> bool {
        let Some([before, idle @ .., last]) = self.enclosures.last_chunk::<{ IDLE_RUNGS + 1 }>()
        else {
            return false;
        };
        let has_halved = last.bounds.at(start).width() * 2u8 < before.bounds.at(start).width();
        matches!(idle[0].rung.arithmetic, Arithmetic::Multiple(_)) && !has_halved
    }

    /// Whether the plan is so stiff that the next enclosure is likely to pay for each digit.
    pub fn pays_for_digits(&self) -> bool {
        let Some(last) = self.enclosures.last() else { return false };
        let is_stiff = |method: &Method| match method {
            Method::Squaring => !cost::is_cheap(&self.plan),
            method => method.pays_for_digits(),
        };
        last.bounds.witness().methods.values().any(is_stiff)
    }

    /// The widest arithmetic that has given a bound.
    pub fn widest(&self) -> Option<Arithmetic> {
        let each = self.enclosures.iter().map(|enclosure| enclosure.rung.arithmetic);
        each.chain(self.cuts.widest()).max()
    }

    /// Moves what a certificate can use into `work`: the last whole enclosure, or else the last
    /// cut.
    pub fn hand_over(&mut self, work: &mut Work) {
        let last = self.enclosures.drain(..).rfind(|enclosure| !enclosure.is_partial);
        if last.is_none() && self.cuts.hand_over(&self.plan, work) {
            return;
        }
        let last = last.map(|enclosure| (enclosure.rung, enclosure.bounds));
        work.plans.push(Enclosed { plan: self.plan.clone(), last });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::enclose::{Guess, Witness};
    use crate::front::plan::{Ports, Target};

    /// Bounds of this width at every start.
    struct Wide(f64);

    impl Bounds for Wide {
        fn at(&self, _: usize) -> Interval {
            Interval::of(53, 0).hull(&Interval::of(53, self.0))
        }

        fn witness(&self) -> Witness<&dyn Guess> {
            unreachable!("no certificate is written")
        }
    }

    fn is_stalled_after(widths: &[f64]) -> bool {
        let starts = vec![Target::Node(0)];
        let plan = Plan { rates: Arc::default(), phases: Vec::new(), ports: Ports::None, starts };
        let mut part = Part::new(plan, Scale::Probability);
        let mut rung = Rung::for_goal(22);
        for width in widths {
            part.keep(rung, Box::new(Wide(*width)), &Budget::default());
            rung = rungs::higher(rung);
        }
        part.is_stalled(0)
    }

    #[test]
    fn a_plan_stalls_when_several_rungs_in_mpfr_gain_nothing() {
        assert!(is_stalled_after(&[1.0, 1e-3, 1e-3, 1e-3, 1e-3, 0.9e-3]));
        assert!(is_stalled_after(&[f64::INFINITY; 6]));
        assert!(!is_stalled_after(&[1.0, 1e-3, 1e-3, 1e-3, 1e-3, 0.4e-3]));
        assert!(!is_stalled_after(&[1.0; 5]));
    }
}
