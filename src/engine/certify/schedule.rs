//! How the verifier is to check each timed phase of a plan.

use std::collections::BTreeMap;

use super::stepping::{Task, Way};
use super::vector::real_exponent;
use crate::basics::number::{Real, Weights};
use crate::engine::transient::Method;
use crate::front::plan::{Phase, Plan};
use crate::verifier::enclose::step::mean_steps;
use crate::verifier::enclose::truncation::Truncation;
use crate::verifier::format::Stepping;
use crate::verifier::rule::Checked;

/// A way for each timed phase, in their order, and the cost of them all.
#[derive(Default)]
pub struct Route {
    pub timed: Vec<Stepping>,
    pub cost: f64,
}

impl Route {
    fn prepend(&mut self, way: Way) {
        self.timed.insert(0, way.stepping);
        self.cost += way.cost;
    }
}

#[derive(Default)]
pub struct Schedule {
    /// The cheapest by uniformization, which cannot fail.
    pub sure: Route,
    /// The same with no squaring.
    pub stepwise: Route,
    /// By the rules that rest on guesses, where those promise to be cheaper.
    pub guessed: Route,
}

impl Schedule {
    /// Aims at an error of `2^-accuracy`, where the values after the last timed phase are below
    /// `2^top`.
    pub fn new(
        plan: &Plan,
        truncation: Option<&Truncation>,
        methods: &BTreeMap<usize, Method>,
        accuracy: i64,
        mut top: i64,
    ) -> Checked<Schedule> {
        let is_quick = methods.values().all(|method| matches!(method, Method::EarlyStop));
        let mut schedule = Schedule::default();
        for (index, phase) in plan.phases.iter().enumerate().rev() {
            let Some(duration) = &phase.duration else { continue };
            top = exponent_before(phase, duration, top);
            let graph = match truncation {
                Some(truncation) if index == 0 => &truncation.kept.graph,
                _ => &phase.graph,
            };
            let mean = mean_steps(&plan.rates, graph, duration)?;
            let task = Task::new(graph, &mean, (accuracy + top) as u64);
            schedule.sure.prepend(task.cheapest());
            schedule.stepwise.prepend(task.stepwise());
            // Where the engine stopped early throughout, a replay is likely to end early too.
            let sure = task.cheapest();
            let may_end_early = is_quick && sure.stepping.squarings == 0;
            schedule.guessed.prepend(if may_end_early {
                sure
            } else {
                task.guessed(methods.get(&index))
            });
        }
        Ok(schedule)
    }

    /// Strides and squarings hand values on in the plan's unit, and a defect is counted in it. So
    /// that must be as fine as theirs.
    pub fn least_bits(&self) -> i64 {
        let all = [&self.sure, &self.stepwise, &self.guessed].map(|route| &route.timed);
        let uses_unit = |own: &&Stepping| own.implicit || own.squarings + own.strides > 0;
        all.into_iter().flatten().filter(uses_unit).map(|own| own.digits as i64).max().unwrap_or(0)
    }
}

/// An exponent above the values at the start of a phase, given one above those that follow it.
fn exponent_before(phase: &Phase, duration: &Real, mut top: i64) -> i64 {
    let most = |weights: &Option<Weights>| {
        weights.iter().flat_map(|weights| &weights.values).map(real_exponent).max()
    };
    if let Some(payoff) = most(&phase.payoff) {
        top = top.max(payoff) + 1;
    }
    if let Some(earning) = most(&phase.earning) {
        top = top.max(earning + real_exponent(duration) + 2) + 1;
    }
    top
}
