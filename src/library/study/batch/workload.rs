//! The jobs on one chain, from the chain to their answers.

use std::collections::VecDeque;
use std::time::Instant;

use super::{Batch, Job, in_turn};
use crate::basics::budget::Budget;
use crate::basics::error::Result;
use crate::engine::ladder::{self, Head, Setting, Work};
use crate::front::chain::Chain;
use crate::front::logic::formula::Query;
use crate::library::report::Answer;
use crate::library::study::certificate::Case;

/// Up to this many transitions, the kernel gains little from threads, so the jobs get them.
const SMALL_CHAIN: usize = 100_000;

pub struct Workload<'a, 'b> {
    batch: &'a Batch<'b>,
    chain: &'a Chain,
    transitions: usize,
    jobs: &'a [&'a Job],
    has_one_property: bool,
}

impl<'a, 'b> Workload<'a, 'b> {
    pub fn new(batch: &'a Batch<'b>, chain: &'a Chain, jobs: &'a [&'a Job]) -> Workload<'a, 'b> {
        let has_one_property = batch.by_property(jobs).len() == 1;
        Workload { batch, chain, transitions: chain.transition_count(), jobs, has_one_property }
    }

    /// Delivers every answer, and returns the number of transitions. The time since `started`,
    /// which went into the chain, is reported with the first job.
    pub fn run(&self, started: Instant) -> usize {
        let units = self.units();
        let workers =
            if self.transitions <= SMALL_CHAIN { rayon::current_num_threads() } else { 1 };
        in_turn(units.len(), workers, |unit| {
            self.check_unit(&units[unit], if unit == 0 { started } else { Instant::now() });
        });
        self.transitions
    }

    /// The jobs that one thread does in a row: a family that shares a pass, or a lone job. They
    /// are in the order of their first jobs.
    fn units(&self) -> Vec<Vec<&'a Job>> {
        let mut units: Vec<Vec<&Job>> = self.jobs.iter().map(|job| vec![*job]).collect();
        if self.have_one_start() {
            let queries: Vec<_> = self.jobs.iter().map(|job| job.query.as_ref().ok()).collect();
            for family in ladder::families(&queries, self.chain) {
                for member in &family[1..] {
                    units[*member].clear();
                    units[family[0]].push(self.jobs[*member]);
                }
            }
        }
        units.retain(|unit| !unit.is_empty());
        units
    }

    /// The initial distribution may depend on constants that the chain does not.
    fn have_one_start(&self) -> bool {
        let mut distributions = self.jobs.iter().flat_map(|job| &job.distribution);
        distributions.next().is_none_or(|first| distributions.all(|other| other.is_same(first)))
    }

    fn check_unit(&self, unit: &[&Job], mut started: Instant) {
        let mut heads = VecDeque::new();
        for (position, job) in unit.iter().enumerate() {
            if self.batch.outlet.has_failed() {
                return;
            }
            let answer = self.check_job(&unit[position..], started, &mut heads);
            self.batch.outlet.deliver(job.number, answer);
            started = Instant::now();
        }
    }

    /// Answers the first job of `family`. `heads` holds the work that has been shared for these
    /// jobs; if there is none yet, this one starts it.
    fn check_job(
        &self,
        family: &[&Job],
        started: Instant,
        heads: &mut VecDeque<Head>,
    ) -> Result<Answer> {
        let job = family[0];
        let mut head = heads.pop_front();
        let options = self.batch.options;
        let query = job.query.as_ref().map_err(Clone::clone)?;
        let distribution = match &job.distribution {
            Some(distribution) => distribution.on(self.chain)?,
            None => Vec::new(),
        };
        // A chain that was built for other properties too counts against the limit of none.
        let budget = self.budget(if self.has_one_property { started } else { Instant::now() });
        let mut setting = Setting {
            chain: self.chain,
            distribution: &distribution,
            digits: options.digits,
            exact: options.exact,
            max_states: Chain::state_limit(options.max_states),
            budget: &budget,
            refinement: options.refinement(),
        };
        let renewed;
        if head.is_none() && family.len() > 1 && budget.check().is_ok() {
            let queries: Vec<&Query> = family.iter().flat_map(|job| &job.query).collect();
            // Should this fail, the job meets the reason again on its own.
            let shared = ladder::share_horizons(&queries, setting).unwrap_or_default();
            if shared.went_beyond_first {
                renewed = self.budget(Instant::now());
                setting.budget = &renewed;
            }
            *heads = shared.heads.into();
            head = heads.pop_front();
        }
        let mut answer = self.answer(job, query, setting, head)?;
        answer.seconds = started.elapsed().as_secs_f64();
        Ok(answer)
    }

    /// The budget of a job whose time limit counts from `start`.
    fn budget(&self, start: Instant) -> Budget {
        let mut budget = self.batch.options.budget();
        budget.deadline = self.batch.options.time_limit.and_then(|limit| start.checked_add(limit));
        budget
    }

    fn answer(
        &self,
        job: &Job,
        query: &Query,
        setting: Setting,
        head: Option<Head>,
    ) -> Result<Answer> {
        let mut answer = Answer {
            states: self.chain.len(),
            transitions: self.transitions,
            ..self.batch.blank(job.number)
        };
        let mut work = Work::default();
        if let Some(time) = &query.open_time {
            answer.record_function(ladder::function(&query.formula, time, setting)?);
        } else {
            let mut decision = ladder::decide(query, setting, head)?;
            work = std::mem::take(&mut decision.work);
            answer.record(decision, query, self.chain, setting.digits);
        }
        if self.batch.options.certify {
            answer.certificate = Some(self.certify(job, query, setting, &answer, work));
        }
        Ok(answer)
    }

    /// The verifier explores no more than its one property needs, and a chain that several share
    /// may be larger. Then the certificate is about a chain of the job's own.
    fn certify(
        &self,
        job: &Job,
        query: &Query,
        setting: Setting,
        answer: &Answer,
        work: Work,
    ) -> std::result::Result<String, String> {
        let options = self.batch.options;
        let mut own = None;
        if self.jobs.len() > 1
            && let Some(settled) = self.batch.settled(&[job])
        {
            let model = self.chain.model.clone();
            let chain = Chain::build(model, Some(&settled), options.max_states, setting.budget);
            own = Some(chain.map_err(|error| error.to_string())?);
        }
        let case = Case {
            inputs: &self.batch.study.inputs,
            initial: options.initial.as_deref(),
            query,
            setting: Setting { chain: own.as_ref().unwrap_or(self.chain), ..setting },
        };
        case.certify(answer, work)
    }
}
