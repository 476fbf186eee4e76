//! Serves properties that differ only in their first time bound from one plan and one pass.
//!
//! Such properties, as from a sweep of `T` in `F<=T`, are a *family*. The iterates for the longest
//! bound serve the shorter ones too.

use super::Setting;
use super::evaluate::{Evaluator, MIXED};
use super::measurement::Measurement;
use super::part::{Enclosure, Part, attempt};
use crate::basics::error::Result;
use crate::basics::number::Real;
use crate::engine::enclose::Rung;
use crate::front::logic::formula::{Accumulation, Formula, Kind, Measure, Query};
use crate::front::logic::monitor::Clock;
use crate::front::logic::path::{Atom, Path};
use crate::front::plan::Plan;

/// Sweeps come in runs, so a query is compared with the latest families only, which keeps the
/// grouping linear.
const FAMILIES_TRIED: usize = 64;

/// The first enclosure of the outermost operator of a query.
pub struct Head {
    identity: usize,
    measurement: Measurement,
    note: String,
}

impl Head {
    pub(super) fn install(self, evaluator: &mut Evaluator) {
        evaluator.round = self.measurement.round;
        evaluator.measurements.insert(self.identity, self.measurement);
        evaluator.log.extend([self.note]);
    }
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

/// Queries that are alike, by their indices.
struct Family<'a> {
    model: Timed<'a>,
    members: Vec<usize>,
}

/// Groups the queries into families of two or more; each is a sorted list of indices.
pub fn families(queries: &[Option<&Query>]) -> Vec<Vec<usize>> {
    let mut families: Vec<Family> = Vec::new();
    for (index, query) in queries.iter().enumerate() {
        let Some(timed) = query.and_then(Timed::of) else { continue };
        let mut latest = families.iter_mut().rev().take(FAMILIES_TRIED);
        match latest.find(|family| family.model.is_like(&timed)) {
            Some(family) => family.members.push(index),
            None => families.push(Family { model: timed, members: vec![index] }),
        }
    }
    families.into_iter().map(|family| family.members).filter(|members| members.len() > 1).collect()
}

/// The first enclosure for each query of a family, in order.
pub fn share_horizons(family: &[&Query], setting: Setting) -> Result<Vec<Head>> {
    let members: Vec<Timed> = family.iter().filter_map(|query| Timed::of(query)).collect();
    let Some(first) = members.first() else { return Ok(Vec::new()) };
    let mut evaluator = Evaluator::new(setting);
    let points =
        if setting.distribution.is_empty() { &setting.chain.initial[..] } else { &[MIXED] };
    evaluator.prepare(first.formula, first.measure, points)?;
    let Some(mut shared) = evaluator.measurements.remove(&first.formula.identity()) else {
        return Ok(Vec::new());
    };

    let mut measurements: Vec<Measurement> =
        members.iter().map(|member| shared.with_horizon(&member.horizon)).collect();
    let horizons: Vec<Real> = members.iter().map(|member| member.horizon.clone()).collect();
    let wanted: Vec<usize> = (0..shared.starts.len()).collect();
    let rung = Rung::for_goal(setting.goal());
    for (index, part) in shared.recipe.parts().into_iter().enumerate() {
        if part.plan.phases.is_empty() {
            continue;
        }
        let pass = attempt(&part.plan, &wanted, rung, setting.budget).enclose_for(&horizons)?;
        for (measurement, bounds) in measurements.iter_mut().zip(pass) {
            measurement.recipe.parts()[index].enclosures.push(Enclosure { rung, bounds });
            measurement.rung = Some(rung);
            measurement.round = 1;
        }
    }

    let head = |(member, measurement): (&Timed, Measurement)| Head {
        identity: member.formula.identity(),
        measurement,
        note: format!("{}: one pass for {} time bounds", rung.arithmetic, members.len()),
    };
    Ok(members.iter().zip(measurements).map(head).collect())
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
