//! The jobs on one chain, from the chain to their answers.

use std::time::Instant;

use super::{Batch, Job, in_turn};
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
}

impl<'a, 'b> Workload<'a, 'b> {
    pub fn new(batch: &'a Batch<'b>, chain: &'a Chain, jobs: &'a [&'a Job]) -> Workload<'a, 'b> {
        Workload { batch, chain, transitions: chain.transition_count(), jobs }
    }

    /// Delivers every answer, and returns the number of transitions. The time since `started`,
    /// which went into the chain, counts for the first job.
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
            for family in ladder::families(&queries) {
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
        let mut heads = Vec::new().into_iter();
        for (position, job) in unit.iter().enumerate() {
            if self.batch.outlet.has_failed() {
                return;
            }
            let answer = self.check_job(job, started, |setting| {
                if position == 0 && unit.len() > 1 {
                    // Should the shared pass fail, each member meets the reason again on its own.
                    let family: Vec<&Query> = unit.iter().flat_map(|job| &job.query).collect();
                    heads =
                        ladder::share_horizons(&family, setting).unwrap_or_default().into_iter();
                }
                heads.next()
            });
            self.batch.outlet.deliver(job.number, answer);
            started = Instant::now();
        }
    }

    fn check_job(
        &self,
        job: &Job,
        started: Instant,
        head: impl FnOnce(Setting) -> Option<Head>,
    ) -> Result<Answer> {
        let options = self.batch.options;
        let query = job.query.as_ref().map_err(Clone::clone)?;
        let distribution = match &job.distribution {
            Some(distribution) => distribution.on(self.chain)?,
            None => Vec::new(),
        };
        let mut budget = options.budget();
        budget.deadline = options.time_limit.and_then(|limit| started.checked_add(limit));
        let setting = Setting {
            chain: self.chain,
            distribution: &distribution,
            digits: options.digits,
            exact: options.exact,
            max_states: Chain::state_limit(options.max_states),
            budget: &budget,
            refinement: options.refinement(),
        };
        let mut answer = self.answer(job, query, setting, head(setting))?;
        answer.seconds = started.elapsed().as_secs_f64();
        Ok(answer)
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
