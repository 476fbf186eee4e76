//! Many properties at many points: each chain is built once, and answers come out in order as they
//! are ready.
//!
//! A point is a choice of constants, and a *job* is one property at one point. Jobs are numbered in
//! the order of the output. A *group* is the points that have the same chain.

mod chains;
mod outlet;
#[cfg(test)]
mod tests;
mod workload;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Instant;

use hashbrown::HashMap;
use outlet::Outlet;
pub use outlet::Sink;

use super::{Options, Study};
use crate::basics::budget::Budget;
use crate::basics::error::{Cause, Error, Result};
use crate::basics::limits;
use crate::front::initial_distribution::InitialDistribution;
use crate::front::logic::formula::{Formula, Query, all_settled};
use crate::front::model::{Expr, Model};
use crate::front::syntax::ast::{self, Property};
use crate::library::report::Answer;
use crate::library::sweep::Point;

/// After a chain with more transitions, chains are built one at a time, so that two never have to
/// fit the memory together.
const LARGE_CHAIN: usize = 2_000_000;
/// Until then, each thread gets about so many groups before the sizes are looked at again.
const GROUPS_PER_THREAD: usize = 8;
/// So many jobs are prepared at once. A longer sweep builds its chain again, so that they fit the
/// memory.
const MOST_JOBS: usize = 100_000;

struct Batch<'a> {
    study: &'a Study,
    properties: &'a [Property],
    points: &'a [Point],
    options: &'a Options,
    outlet: Outlet<'a>,
}

struct Job {
    number: usize,
    query: Result<Query>,
    distribution: Option<InitialDistribution>,
}

/// The jobs of a group, and the model that they are about.
struct Prepared {
    model: Arc<Model>,
    jobs: Vec<Job>,
}

/// Runs `work` on each index below `count`, starting them in order, on up to `workers` threads.
fn in_turn(count: usize, workers: usize, work: impl Fn(usize) + Sync) {
    let next = AtomicUsize::new(0);
    let drain = || {
        loop {
            let index = next.fetch_add(1, Ordering::Relaxed);
            if index >= count {
                break;
            }
            work(index);
        }
    };
    rayon::in_place_scope(|scope| {
        for _ in 1..workers.min(count) {
            scope.spawn(|_| drain());
        }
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
        let batch = Batch { study: self, properties, points, options, outlet: Outlet::new(sink) };
        batch.run();
        batch.outlet.finish()
    }
}

impl Batch<'_> {
    /// The first group runs alone, and shows how large the chains are.
    fn run(&self) {
        let groups = self.groups();
        let has_large_chain = AtomicBool::new(false);
        let mut done = 0;
        while done < groups.len() {
            let is_alone = done == 0 || has_large_chain.load(Ordering::Relaxed);
            let workers = if is_alone { 1 } else { rayon::current_num_threads() };
            let most = if workers == 1 { 1 } else { GROUPS_PER_THREAD * workers };
            let count = most.min(groups.len() - done);
            in_turn(count, workers, |index| {
                if self.check_group(&groups[done + index]) > LARGE_CHAIN {
                    has_large_chain.store(true, Ordering::Relaxed);
                }
            });
            done += count;
        }
    }

    /// The indices of the points in each group.
    fn groups(&self) -> Vec<Vec<usize>> {
        let shaping = self.shaping_constants();
        let mut groups: Vec<Vec<usize>> = Vec::new();
        let mut by_values = HashMap::new();
        for (index, point) in self.points.iter().enumerate() {
            let values: Vec<&String> = shaping.iter().map(|constant| &point[*constant].1).collect();
            let group = *by_values.entry(values).or_insert(groups.len());
            if group == groups.len() {
                groups.push(Vec::new());
            }
            groups[group].push(index);
        }
        let most_points = (MOST_JOBS / self.properties.len().max(1)).max(1);
        groups.iter().flat_map(|group| group.chunks(most_points)).map(Vec::from).collect()
    }

    /// The positions in a point of the constants that vary, and that the model cannot do without.
    fn shaping_constants(&self) -> Vec<usize> {
        let Some(first) = self.points.first() else { return Vec::new() };
        let varies = |index: usize| self.points.iter().any(|point| point[index] != first[index]);
        let is_needed = |index: usize| {
            let mut others = first.clone();
            others.remove(index);
            self.study.inputs.resolve(&others).is_err()
        };
        (0..first.len()).filter(|index| varies(*index) && is_needed(*index)).collect()
    }

    /// Does every job at these points, and returns the number of transitions of their chain.
    fn check_group(&self, points: &[usize]) -> usize {
        if self.outlet.has_failed() {
            return 0;
        }
        let started = Instant::now();
        let budget = self.options.budget();
        match self.prepare(points, &budget) {
            Ok(Prepared { model, jobs }) => {
                self.check_jobs(&model, jobs.iter().collect(), started, &budget)
            }
            Err(error) => {
                let count = self.properties.len();
                let numbers = points.iter().flat_map(|point| point * count..(point + 1) * count);
                self.give_up(numbers, error);
                0
            }
        }
    }

    /// Lowers each property at each point of a group, which is not empty.
    fn prepare(&self, points: &[usize], budget: &Budget) -> Result<Prepared> {
        let mut jobs = Vec::new();
        let model = self.add_jobs(points[0], &mut jobs)?;
        for point in &points[1..] {
            budget.check()?;
            self.add_jobs(*point, &mut jobs)?;
        }
        Ok(Prepared { model: Arc::new(model), jobs })
    }

    /// Appends the jobs at one point, and returns the model there.
    fn add_jobs(&self, point: usize, jobs: &mut Vec<Job>) -> Result<Model> {
        let inputs = &self.study.inputs;
        let (model, scope) = inputs.resolve(&self.points[point])?;
        let lowering = inputs.lowering(&model, &scope);
        let initial = self.options.initial.as_ref();
        let distribution =
            initial.map(|text| InitialDistribution::parse(text, &lowering)).transpose()?;
        for (index, property) in self.properties.iter().enumerate() {
            let query = self.lower(property, |expr| {
                if self.options.exact { lowering.open_query(expr) } else { lowering.query(expr) }
            });
            let number = point * self.properties.len() + index;
            jobs.push(Job { number, query, distribution: distribution.clone() });
        }
        Ok(model)
    }

    fn lower(
        &self,
        property: &Property,
        lower: impl Fn(&ast::Expr) -> Result<Query>,
    ) -> Result<Query> {
        let expr = property.formula.as_ref().map_err(Clone::clone)?;
        let mut query = lower(expr).map_err(|error| self.as_unknown_property(expr, error))?;
        if self.options.all_states && query.listing.is_none() {
            query.listing = Some((Formula::boolean(true, &expr.span), true));
        }
        Ok(query)
    }

    /// Beside a properties file, a bare name that means nothing was meant as that of a property.
    fn as_unknown_property(&self, expr: &ast::Expr, error: Error) -> Error {
        let declared = &self.study.inputs.properties.properties;
        match &expr.kind {
            ast::Kind::Name(name) if !declared.is_empty() && *error.cause() == Cause::BadInput => {
                let names = declared.iter().filter_map(|property| property.name.as_deref());
                expr.span.error(format!("there is no property `{name}`")).suggest(name, names)
            }
            _ => error,
        }
    }

    /// The states that none of the jobs needs to look beyond. With `--initial` there are none, as
    /// it may pick any reachable state.
    fn settled(&self, jobs: &[&Job]) -> Option<Expr> {
        if self.options.initial.is_some() {
            return None;
        }
        let mut queries = jobs.iter().flat_map(|job| &job.query).peekable();
        let span = queries.peek().copied()?.formula.span();
        all_settled(queries.map(Query::settled), span)
    }

    /// Reports the faults of jobs that could not be lowered.
    fn reject(&self, jobs: &[&Job]) {
        for job in jobs {
            if let Err(error) = &job.query {
                self.outlet.deliver(job.number, Err(error.clone()));
            }
        }
    }

    /// Ends jobs that have no chain. After a stop each is unknown, and a fault is reported once.
    fn give_up(&self, numbers: impl Iterator<Item = usize>, error: Error) {
        for (position, number) in numbers.enumerate() {
            match error.cause() {
                Cause::Stopped(stop) => {
                    let answer = Answer { reason: Some(stop.to_string()), ..self.blank(number) };
                    self.outlet.deliver(number, Ok(answer));
                }
                _ if position == 0 => self.outlet.deliver(number, Err(error.clone())),
                _ => self.outlet.pass_over(number),
            }
        }
    }

    /// The answer to a job that claims nothing.
    fn blank(&self, number: usize) -> Answer {
        let count = self.properties.len();
        Answer::unknown(&self.properties[number % count], &self.points[number / count])
    }
}
