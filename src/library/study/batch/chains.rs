//! Which chains the jobs of a group get.
//!
//! One chain serves them all, and is explored as far as any of them looks. But a property such as
//! `F goal` looks no further than its goal, and must not wait or fail because another looks at far
//! more states. So where the common chain is large, such a property gets a chain of its own.

use std::sync::Arc;
use std::time::Instant;

use super::workload::Workload;
use super::{Batch, Job};
use crate::basics::budget::{Budget, Stop};
use crate::basics::error::{Cause, Result};
use crate::front::chain::Chain;
use crate::front::model::Model;

/// A common chain with no more states is built so quickly that no property waits for it.
const QUICK_STATES: usize = 1 << 16;
/// Beside a larger one, a property that needs no more states than this goes first.
const FEW_STATES: usize = 1 << 13;
/// Only so many properties are tried for that, as each try may be in vain.
const MOST_TRIES: usize = 64;

impl Batch<'_> {
    /// Delivers the answers to `jobs`, and returns the most transitions of any chain that they had.
    pub(super) fn check_jobs(
        &self,
        model: &Arc<Model>,
        mut jobs: Vec<&Job>,
        mut started: Instant,
        budget: &Budget,
    ) -> usize {
        let mut budget = budget.clone();
        let modest = self.modest_properties(&jobs);
        if !modest.is_empty() {
            let quick = self.at_most(QUICK_STATES);
            if let Ok(size) = self.on_one_chain(model, &jobs, quick, started, &budget) {
                return size;
            }
            let tried = &modest[..modest.len().min(MOST_TRIES)];
            self.on_own_chains(model, tried, self.at_most(FEW_STATES), &mut jobs);
            started = Instant::now();
            budget = self.options.budget();
        }

        let limit = self.options.max_states;
        let error = match self.on_one_chain(model, &jobs, limit, started, &budget) {
            Ok(size) => return size,
            Err(error) => error,
        };
        let mut size = 0;
        if *error.cause() != Cause::Stopped(Stop::Interrupted) {
            size = self.on_own_chains(model, &self.modest_properties(&jobs), limit, &mut jobs);
        }
        self.give_up(jobs.iter().map(|job| job.number), error);
        size
    }

    /// The jobs of each property that has any.
    pub(super) fn by_property<'j>(&self, jobs: &[&'j Job]) -> Vec<Vec<&'j Job>> {
        let mut each = vec![Vec::new(); self.properties.len()];
        for job in jobs {
            each[job.number % self.properties.len()].push(*job);
        }
        each.retain(|jobs| !jobs.is_empty());
        each
    }

    /// The jobs of each property that may need fewer states than all of `jobs` together.
    fn modest_properties<'j>(&self, jobs: &[&'j Job]) -> Vec<Vec<&'j Job>> {
        let each = self.by_property(jobs);
        if each.len() < 2 {
            return Vec::new();
        }
        each.into_iter().filter(|jobs| self.settled(jobs).is_some()).collect()
    }

    /// A limit on states that is no higher than the user's.
    fn at_most(&self, states: usize) -> Option<usize> {
        Some(states.min(Chain::state_limit(self.options.max_states)))
    }

    /// Answers each of `properties` whose own chain can be built, and takes its jobs out of `left`.
    /// Returns the most transitions of such a chain.
    fn on_own_chains(
        &self,
        model: &Arc<Model>,
        properties: &[Vec<&Job>],
        max_states: Option<usize>,
        left: &mut Vec<&Job>,
    ) -> usize {
        let count = self.properties.len();
        let mut largest = 0;
        for jobs in properties {
            let budget = self.options.budget();
            if let Ok(size) = self.on_one_chain(model, jobs, max_states, Instant::now(), &budget) {
                largest = largest.max(size);
                left.retain(|job| job.number % count != jobs[0].number % count);
            }
        }
        largest
    }

    /// Delivers the answers to `jobs` and returns the number of transitions, or delivers nothing
    /// and fails, because their chain cannot be built.
    fn on_one_chain(
        &self,
        model: &Arc<Model>,
        jobs: &[&Job],
        max_states: Option<usize>,
        started: Instant,
        budget: &Budget,
    ) -> Result<usize> {
        if jobs.iter().all(|job| job.query.is_err()) {
            self.reject(jobs);
            return Ok(0);
        }
        let chain = Chain::build(model.clone(), self.settled(jobs).as_ref(), max_states, budget)?;
        Ok(Workload::new(self, &chain, jobs).run(started))
    }
}
