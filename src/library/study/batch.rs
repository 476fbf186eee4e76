//! Many properties at many points: each chain is built once, and answers come out in order as they are ready.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use hashbrown::HashMap;

use super::certificate::Case;
use super::{Options, Study};
use crate::basics::error::{Cause, Error, Result};
use crate::basics::limits;
use crate::engine::ladder::{self, Head, Setting, Work};
use crate::front::chain::Chain;
use crate::front::initial_distribution::InitialDistribution;
use crate::front::logic::formula::{Formula, Query, all_settled};
use crate::front::syntax::ast::{self, Property};
use crate::library::report::Answer;
use crate::library::sweep::Point;

/// Takes each answer, or each complaint about one property. An error from it ends the batch.
pub type Sink<'a> = &'a mut (dyn FnMut(Result<Answer>) -> Result<()> + Send);

/// Puts answers that arrive in any order back into that of the questions.
struct Outlet<'a> {
    sink: Sink<'a>,
    next: usize,
    waiting: BTreeMap<usize, Option<Result<Answer>>>,
    failure: Option<Error>,
}

struct Batch<'a> {
    study: &'a Study,
    properties: &'a [Property],
    points: &'a [Point],
    options: &'a Options,
    outlet: Mutex<Outlet<'a>>,
}

/// One property at one point.
struct Job {
    /// Its place in the output.
    number: usize,
    query: Result<Query>,
    distribution: Option<InitialDistribution>,
}

/// Up to this many transitions, the kernel gains little from threads, so the questions get them.
const SMALL_CHAIN: usize = 100_000;

/// So many questions are prepared at once; a longer sweep builds its chain again, so that they fit the memory.
const MOST_JOBS: usize = 100_000;

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs `work` on each index, starting them in order, on as many as `workers` threads.
fn in_turn(count: usize, workers: usize, work: impl Fn(usize) + Sync) {
    let next = AtomicUsize::new(0);
    let drain = || {
        std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed))
            .take_while(|index| *index < count)
            .for_each(&work)
    };
    rayon::in_place_scope(|scope| {
        (1..workers.min(count)).for_each(|_| scope.spawn(|_| drain()));
        drain();
    });
}

impl Study {
    /// Checks each property at each point, the properties changing fastest.
    pub(crate) fn check_all(
        &self,
        properties: &[Property],
        points: &[Point],
        options: &Options,
        sink: Sink,
    ) -> Result<()> {
        limits::PRECISION
            .admit(u64::from(options.digits) * 10 / 3)
            .map_err(|refusal| Error::new(format!("{} digits are {refusal}", options.digits)))?;
        let outlet = Mutex::new(Outlet { sink, next: 0, waiting: BTreeMap::new(), failure: None });
        let batch = Batch { study: self, properties, points, options, outlet };
        let groups = batch.groups();
        // Large chains are built one at a time, so that two never have to fit the memory together.
        let has_grown = AtomicBool::new(false);
        let run = |group: usize| {
            has_grown
                .fetch_or(batch.check_group(&groups[group]) > 20 * SMALL_CHAIN, Ordering::Relaxed);
        };
        let mut done = 0;
        while done < groups.len() {
            let workers = if done == 0 || has_grown.load(Ordering::Relaxed) {
                1
            } else {
                rayon::current_num_threads()
            };
            let count = (groups.len() - done).min(if workers == 1 { 1 } else { 8 * workers });
            in_turn(count, workers, |index| run(done + index));
            done += count;
        }
        lock(&batch.outlet).failure.take().map_or(Ok(()), Err)
    }
}

impl Batch<'_> {
    /// The points that share a chain. A constant leaves the chain alone if the model resolves without it.
    fn groups(&self) -> Vec<Vec<usize>> {
        let Some(first) = self.points.first() else { return Vec::new() };
        let shapes_chain = |index: &usize| {
            let others: Point = first
                .iter()
                .enumerate()
                .filter(|(other, _)| other != index)
                .map(|(_, pair)| pair.clone())
                .collect();
            self.points.iter().any(|point| point[*index] != first[*index])
                && self.study.inputs.resolve(&others).is_err()
        };
        let shaping: Vec<usize> = (0..first.len()).filter(shapes_chain).collect();
        let (mut groups, mut numbers) = (Vec::<Vec<usize>>::new(), HashMap::new());
        for (index, point) in self.points.iter().enumerate() {
            let number = *numbers
                .entry(shaping.iter().map(|index| &point[*index].1).collect::<Vec<_>>())
                .or_insert(groups.len());
            groups.resize(groups.len().max(number + 1), Vec::new());
            groups[number].push(index);
        }
        let most_points = (MOST_JOBS / self.properties.len().max(1)).max(1);
        groups.iter().flat_map(|group| group.chunks(most_points)).map(Vec::from).collect()
    }

    /// With no result, the question is passed over, because its fault has been reported already.
    fn deliver(&self, number: usize, result: Option<Result<Answer>>) {
        let outlet = &mut *lock(&self.outlet);
        outlet.waiting.insert(number, result);
        while let Some(result) = outlet.waiting.remove(&outlet.next) {
            outlet.next += 1;
            if let Some(result) = result.filter(|_| outlet.failure.is_none()) {
                outlet.failure = (outlet.sink)(result).err();
            }
        }
    }

    fn has_failed(&self) -> bool {
        lock(&self.outlet).failure.is_some()
    }

    fn blank(&self, number: usize) -> Answer {
        Answer::unknown(
            &self.properties[number % self.properties.len()],
            &self.points[number / self.properties.len()],
        )
    }

    /// Answers every question at these points, and returns the number of transitions of their chain.
    fn check_group(&self, points: &[usize]) -> usize {
        let count = self.properties.len();
        let numbers = points.iter().flat_map(|point| point * count..(point + 1) * count);
        match if self.has_failed() { Ok(0) } else { self.try_group(points) } {
            Ok(size) => return size,
            Err(error) => match error.cause() {
                Cause::Stopped(stop) => numbers.for_each(|number| {
                    self.deliver(
                        number,
                        Some(Ok(Answer { reason: Some(stop.to_string()), ..self.blank(number) })),
                    )
                }),
                _ => numbers.enumerate().for_each(|(index, number)| {
                    self.deliver(number, (index == 0).then(|| Err(error.clone())))
                }),
            },
        }
        0
    }

    fn try_group(&self, points: &[usize]) -> Result<usize> {
        let (started, options, inputs) = (Instant::now(), self.options, &self.study.inputs);
        let (budget, mut jobs, mut shared_model) = (options.budget(), Vec::new(), None);
        for point in points {
            if !jobs.is_empty() {
                budget.check()?;
            }
            let (model, scope) = inputs.resolve(&self.points[*point])?;
            let lowering = inputs.lowering(&model, &scope);
            let distribution = options
                .initial
                .as_ref()
                .map(|text| InitialDistribution::parse(text, &lowering))
                .transpose()?;
            for (index, property) in self.properties.iter().enumerate() {
                let query = self.lower(property, |expr| {
                    if options.exact { lowering.open_query(expr) } else { lowering.query(expr) }
                });
                jobs.push(Job {
                    number: point * self.properties.len() + index,
                    query,
                    distribution: distribution.clone(),
                });
            }
            shared_model.get_or_insert(model);
        }
        let queries: Vec<Option<&Query>> = jobs.iter().map(|job| job.query.as_ref().ok()).collect();
        let (Some(model), Some(any)) = (shared_model, queries.iter().flatten().next()) else {
            jobs.into_iter().for_each(|job| self.deliver(job.number, job.query.err().map(Err)));
            return Ok(0);
        };
        let settled =
            all_settled(queries.iter().flatten().map(|query| query.settled()), any.formula.span())
                .filter(|_| options.initial.is_none());
        let chain = Chain::build(Arc::new(model), settled.as_ref(), options.max_states, &budget)?;
        let is_one_start = jobs.iter().all(|job| {
            job.distribution
                .as_ref()
                .zip(jobs[0].distribution.as_ref())
                .is_none_or(|(a, b)| a.is_same(b))
        });
        let families = if is_one_start { ladder::families(&queries) } else { Vec::new() };
        let group = Group {
            batch: self,
            chain: &chain,
            transitions: chain.transition_count(),
            jobs: &jobs,
        };

        // A unit is a family or a lone job. The first shares the time limit, and the time, of building the chain.
        let mut units: Vec<Vec<usize>> = (0..jobs.len()).map(|job| vec![job]).collect();
        for family in families {
            family.iter().for_each(|job| units[*job].clear());
            let first = family[0];
            units[first] = family;
        }
        units.retain(|unit| !unit.is_empty());
        let workers =
            if group.transitions <= SMALL_CHAIN { rayon::current_num_threads() } else { 1 };
        in_turn(units.len(), workers, |unit| {
            group.check_unit(&units[unit], if unit == 0 { started } else { Instant::now() })
        });
        Ok(group.transitions)
    }

    fn lower(
        &self,
        property: &Property,
        lower: impl Fn(&ast::Expr) -> Result<Query>,
    ) -> Result<Query> {
        let expr = property.formula.as_ref().map_err(Clone::clone)?;
        let mut query = lower(expr).map_err(|error| match &expr.kind {
            ast::Kind::Name(name)
                if !self.study.inputs.properties.properties.is_empty()
                    && *error.cause() == Cause::BadInput =>
            {
                let names = self
                    .study
                    .inputs
                    .properties
                    .properties
                    .iter()
                    .filter_map(|property| property.name.as_deref());
                expr.span.error(format!("there is no property `{name}`")).suggest(name, names)
            }
            _ => error,
        })?;
        if self.options.all_states && query.listing.is_none() {
            query.listing = Some((Formula::boolean(true, &expr.span), true));
        }
        Ok(query)
    }
}

/// The questions about one chain.
struct Group<'a, 'b> {
    batch: &'a Batch<'b>,
    chain: &'a Chain,
    transitions: usize,
    jobs: &'a [Job],
}

impl Group<'_, '_> {
    fn check_unit(&self, unit: &[usize], mut started: Instant) {
        let mut heads = Vec::new().into_iter();
        for (position, job) in unit
            .iter()
            .map(|job| &self.jobs[*job])
            .enumerate()
            .take_while(|_| !self.batch.has_failed())
        {
            let answer = self.check_job(job, started, |setting| {
                if position == 0 && unit.len() > 1 {
                    // Should the shared pass fail, each member meets the reason again on its own.
                    let family: Vec<&Query> =
                        unit.iter().filter_map(|job| self.jobs[*job].query.as_ref().ok()).collect();
                    heads =
                        ladder::share_horizons(&family, setting).unwrap_or_default().into_iter();
                }
                heads.next()
            });
            self.batch.deliver(job.number, Some(answer));
            started = Instant::now();
        }
    }

    fn check_job(
        &self,
        job: &Job,
        started: Instant,
        head: impl FnOnce(Setting) -> Option<Head>,
    ) -> Result<Answer> {
        let (options, chain) = (self.batch.options, self.chain);
        let query = job.query.as_ref().map_err(Clone::clone)?;
        let distribution = job
            .distribution
            .as_ref()
            .map_or(Ok(Vec::new()), |distribution| distribution.on(chain))?;
        let mut budget = options.budget();
        budget.deadline = options.time_limit.and_then(|limit| started.checked_add(limit));
        let (digits, exact, refinement) = (options.digits, options.exact, options.refinement());
        let max_states = Chain::state_limit(options.max_states);
        let setting = Setting {
            chain,
            distribution: &distribution,
            digits,
            exact,
            max_states,
            budget: &budget,
            refinement,
        };
        let mut answer = Answer {
            states: chain.len(),
            transitions: self.transitions,
            ..self.batch.blank(job.number)
        };
        let mut work = Work::default();
        match &query.open_time {
            Some(time) => answer.record_function(ladder::function(&query.formula, time, setting)?),
            None => {
                let mut decision = ladder::decide(query, setting, head(setting))?;
                work = std::mem::take(&mut decision.work);
                answer.record(decision, query, chain, digits);
            }
        }
        answer.certificate = options.certify.then(|| self.certify(query, setting, &answer, work));
        answer.seconds = started.elapsed().as_secs_f64();
        Ok(answer)
    }

    /// The verifier explores no more than its one property needs, and a chain that several share may be larger.
    fn certify(
        &self,
        query: &Query,
        setting: Setting,
        answer: &Answer,
        work: Work,
    ) -> std::result::Result<String, String> {
        let options = self.batch.options;
        let settled = query.settled().filter(|_| self.jobs.len() > 1 && options.initial.is_none());
        let own = settled.map(|settled| {
            Chain::build(
                self.chain.model.clone(),
                Some(&settled),
                options.max_states,
                setting.budget,
            )
        });
        let own = own.transpose().map_err(|error| error.to_string())?;
        let setting = Setting { chain: own.as_ref().unwrap_or(self.chain), ..setting };
        Case {
            inputs: &self.batch.study.inputs,
            initial: options.initial.as_deref(),
            query,
            setting,
        }
        .certify(answer, work)
    }
}
