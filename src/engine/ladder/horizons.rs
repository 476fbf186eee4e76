//! Serves properties that differ only in their first time bound from one plan and one pass.
//!
//! Such properties, as from a sweep of `T` in `F<=T`, are a *family*. The iterates for the longest
//! bound serve the shorter ones too. A bound that is far shorter than a costly one is kept out of
//! its family, so that it need not wait.

use std::collections::BTreeMap;

use super::Setting;
use super::cost::{Cost, approximate};
use super::evaluate::{Evaluator, MIXED};
use super::measurement::Measurement;
use super::part::{Demand, Part, attempt};
use super::question::Question;
use super::rungs;
use crate::basics::budget::Stop;
use crate::basics::error::Result;
use crate::basics::number::Real;
use crate::engine::enclose::Rung;
use crate::front::chain::Chain;
use crate::front::logic::formula::{Accumulation, Formula, Kind, Measure, Query};
use crate::front::logic::monitor::Clock;
use crate::front::logic::path::{Atom, Path};
use crate::front::plan::Plan;

/// Sweeps come in runs, so a query is compared with the latest families only, which keeps the
/// grouping linear.
const FAMILIES_TRIED: usize = 64;

/// A costly pass serves no bound that is more than so many times shorter than its longest.
const SPREAD: f64 = 32.0;

/// The plans of the outermost operator of a query, with what a shared pass proved of them.
pub struct Head {
    identity: usize,
    measurement: Measurement,
    notes: Vec<String>,
}

impl Head {
    pub(super) fn install(self, evaluator: &mut Evaluator) {
        evaluator.round = self.measurement.round;
        evaluator.measurements.insert(self.identity, self.measurement);
        evaluator.log.extend(self.notes);
    }
}

/// What was done for a family.
#[derive(Default)]
pub struct Shared {
    /// For each member in order, or for the first alone if that needed no pass.
    pub heads: Vec<Head>,
    /// Whether the pass went on beyond the first member's bound, which is not to pay for that.
    pub went_beyond_first: bool,
}

/// The outermost operator of a query, if it is timed.
struct Timed<'a> {
    formula: &'a Formula,
    measure: &'a Measure,
    /// The duration of the first phase.
    horizon: Real,
}

impl<'a> Timed<'a> {
    fn of(query: &'a Query) -> Option<Timed<'a>> {
        if query.range.is_some() || query.listing.is_some() || query.open_time.is_some() {
            return None;
        }
        let formula = match query.formula.kind() {
            Kind::Within(value, _) => value,
            _ => &query.formula,
        };
        let Kind::Measure(measure) = formula.kind() else { return None };
        let horizon = match measure {
            Measure::Probability { path, .. } => Clock::new(path).ok()?.instants.get(1)?.clone(),
            Measure::Reward(_, Accumulation::At(time) | Accumulation::UpTo(time))
                if !time.is_zero() =>
            {
                time.clone()
            }
            _ => return None,
        };
        Some(Timed { formula, measure, horizon })
    }

    /// Whether the two have the same plans, but for the duration of the first phase.
    fn is_like(&self, other: &Timed) -> bool {
        match (self.measure, other.measure) {
            (
                Measure::Probability { path, given },
                Measure::Probability { path: other, given: other_given },
            ) => given == other_given && like_paths(path, other),
            (Measure::Reward(rewards, kind), Measure::Reward(other, other_kind)) => {
                std::mem::discriminant(kind) == std::mem::discriminant(other_kind)
                    && rewards.state == other.state
                    && rewards.transitions == other.transitions
            }
            _ => false,
        }
    }
}

/// Whether the two have the same plain arguments and operators, and intervals that differ only in
/// that every positive end is shifted by one amount.
fn like_paths(a: &Path, b: &Path) -> bool {
    let (Ok(clock_a), Ok(clock_b)) = (Clock::new(a), Clock::new(b)) else { return false };
    let same_argument =
        |x: &Formula, y: &Formula| x.as_state().is_some() && x.as_state() == y.as_state();
    let same_window = |x: &_, y: &_| clock_a.stretch(x) == clock_b.stretch(y);
    let same_atom = |x: &Atom, y: &Atom| match (x, y) {
        (Atom::Until { stages, windows }, Atom::Until { stages: others, windows: theirs }) => {
            stages == others && pairwise(windows, theirs, same_window)
        }
        (Atom::Next { argument, window }, Atom::Next { argument: other, window: theirs }) => {
            argument == other && same_window(window, theirs)
        }
        _ => false,
    };
    a.shape == b.shape
        && pairwise(&a.arguments, &b.arguments, same_argument)
        && pairwise(&a.atoms, &b.atoms, same_atom)
        && later_instants(&clock_a).is_some_and(|own| Some(own) == later_instants(&clock_b))
}

fn pairwise<T>(a: &[T], b: &[T], same: impl Fn(&T, &T) -> bool) -> bool {
    a.len() == b.len() && a.iter().zip(b).all(|(x, y)| same(x, y))
}

/// The ends of the later phases, counted from the end of the first.
fn later_instants(clock: &Clock) -> Option<Vec<Real>> {
    clock.instants.iter().skip(2).map(|instant| instant.sub(&clock.instants[1]).ok()).collect()
}

/// Queries that are alike.
struct Family<'a> {
    model: Timed<'a>,
    members: Vec<Member>,
}

struct Member {
    query: usize,
    horizon: f64,
}

/// Groups the queries into families of two or more; each is a sorted list of indices.
pub fn families(queries: &[Option<&Query>], chain: &Chain) -> Vec<Vec<usize>> {
    let mut families: Vec<Family> = Vec::new();
    for (index, query) in queries.iter().enumerate() {
        let Some(timed) = query.and_then(Timed::of) else { continue };
        let member = Member { query: index, horizon: approximate(&timed.horizon) };
        let mut latest = families.iter_mut().rev().take(FAMILIES_TRIED);
        match latest.find(|family| family.model.is_like(&timed)) {
            Some(family) => family.members.push(member),
            None => families.push(Family { model: timed, members: vec![member] }),
        }
    }
    families.retain(|family| family.members.len() > 1);
    if families.is_empty() {
        return Vec::new();
    }
    let cost = Cost::of([&*chain.graph], &chain.rates);
    let tiers = families.iter().flat_map(|family| tiers(&family.members, &cost));
    tiers.filter(|members| members.len() > 1).collect()
}

/// Parts the members by powers of [`SPREAD`], from the longest bound down until the rest is cheap.
fn tiers(members: &[Member], cost: &Cost) -> Vec<Vec<usize>> {
    let longest = members.iter().map(|member| member.horizon).fold(0.0, f64::max).min(f64::MAX);
    let mut tiers: BTreeMap<u32, Vec<usize>> = BTreeMap::new();
    for member in members {
        let mut tier = 0;
        let mut top = longest;
        while cost.is_high(top) && member.horizon < top / SPREAD {
            tier += 1;
            top /= SPREAD;
        }
        tiers.entry(tier).or_default().push(member.query);
    }
    tiers.into_values().collect()
}

/// Makes the first enclosure for the queries of a family, unless cuts settle the first of them.
pub fn share_horizons(family: &[&Query], setting: Setting) -> Result<Shared> {
    let members: Vec<Timed> = family.iter().filter_map(|query| Timed::of(query)).collect();
    let Some(first) = members.first() else { return Ok(Shared::default()) };
    let mut evaluator = Evaluator::new(setting);
    let is_settled = evaluator.settle_by_cuts(family[0], first)?;
    let identity = first.formula.identity();
    let Some(measurement) = evaluator.measurements.remove(&identity) else {
        return Ok(Shared::default());
    };
    let mut heads = vec![Head { identity, measurement, notes: evaluator.log.into_lines() }];
    if is_settled {
        return Ok(Shared { heads, went_beyond_first: false });
    }

    for member in &members[1..] {
        let measurement = heads[0].measurement.with_horizon(&member.horizon);
        heads.push(Head { identity: member.formula.identity(), measurement, notes: Vec::new() });
    }
    let horizons: Vec<Real> = members.iter().map(|member| member.horizon.clone()).collect();
    let mut rung = Rung::for_goal(setting.goal());
    let mut outcome = shared_pass(&mut heads, &horizons, rung, setting);
    if matches!(outcome, Err(Stop::Unable(_))) {
        rung = rungs::wider(rung);
        outcome = shared_pass(&mut heads, &horizons, rung, setting);
    }
    // If the pass fails or is stopped, each member keeps what it gave and starts on its own.
    if outcome == Ok(true) {
        for Head { measurement, notes, .. } in &mut heads {
            measurement.rung = Some(rung);
            measurement.round = 1;
            notes.push(format!("{}: one pass for {} time bounds", rung.arithmetic, members.len()));
        }
    }
    let own = approximate(&first.horizon);
    let went_beyond_first = horizons.iter().any(|horizon| approximate(horizon) > own);
    Ok(Shared { heads, went_beyond_first })
}

/// Encloses each plan of the first head for all `horizons`. Tells whether any needed it.
fn shared_pass(
    heads: &mut [Head],
    horizons: &[Real],
    rung: Rung,
    setting: Setting,
) -> std::result::Result<bool, Stop> {
    let first = &mut heads[0].measurement;
    let wanted: Vec<usize> = (0..first.starts.len()).collect();
    let plans: Vec<_> = first.parts().map(|part| part.plan.clone()).collect();
    for (index, plan) in plans.iter().enumerate().filter(|(_, plan)| !plan.phases.is_empty()) {
        let pass = attempt(plan, &wanted, rung, setting.budget).enclose_for(horizons)?;
        for (head, bounds) in heads.iter_mut().zip(pass) {
            head.measurement.recipe.parts()[index].keep(rung, bounds, setting.budget);
        }
        setting.budget.check()?;
    }
    Ok(plans.iter().any(|plan| !plan.phases.is_empty()))
}

impl Evaluator<'_> {
    /// Builds the plans of `timed`, the operator of `query`, and makes their cuts. Tells whether
    /// those answer the query.
    fn settle_by_cuts(&mut self, query: &Query, timed: &Timed) -> Result<bool> {
        let Setting { chain, distribution, budget, .. } = self.setting;
        let points = if distribution.is_empty() { &chain.initial[..] } else { &[MIXED] };
        self.prepare(timed.formula, timed.measure, points)?;
        let thresholds: Vec<Real> = match query.formula.kind() {
            Kind::Within(_, bounds) => bounds.iter().map(|(_, bound)| bound.clone()).collect(),
            _ => Vec::new(),
        };
        let key = timed.formula.identity();
        let wanted: Vec<usize> = (0..self.measurements[&key].starts.len()).collect();
        let goal = self.setting.goal();
        let demand = Demand { wanted: &wanted, goal, thresholds: &thresholds, budget };
        let question = Question::new(query, &self.setting);
        while let Some(measurement) = self.measurements.get_mut(&key)
            && measurement.cut(demand, &mut |event| self.log.note(timed.formula, &event))?
        {
            if question.open(self)?.is_empty() {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

impl Measurement {
    /// That of another member of the family, with no enclosure yet.
    fn with_horizon(&self, horizon: &Real) -> Measurement {
        let recipe = self.recipe.map(|part| {
            let mut plan = Plan::clone(&part.plan);
            if let Some(phase) = plan.phases.first_mut() {
                phase.duration = Some(horizon.clone());
            }
            Part::new(plan, part.scale)
        });
        Measurement::plain(self.starts.clone(), recipe)
    }
}
