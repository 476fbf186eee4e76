//! Serves properties that differ only in their first time bound from one plan and one pass.

use std::sync::Arc;

use super::Setting;
use super::evaluate::{Evaluator, MIXED};
use super::measurement::Measurement;
use super::recipe::Part;
use crate::basics::error::Result;
use crate::basics::number::Real;
use crate::engine::enclose::{Attempt, Rung};
use crate::engine::instructions::InstructionSet;
use crate::front::logic::formula::{Accumulation, Formula, Kind, Measure, Query};
use crate::front::logic::monitor::Clock;
use crate::front::logic::path::{Atom, Path};
use crate::front::model::Rewards;
use crate::front::plan::Plan;

/// The first enclosure of the outermost operator of a query.
pub struct Head {
    identity: usize,
    measurement: Measurement,
    note: String,
}

impl Head {
    pub(super) fn install(self, evaluator: &mut Evaluator) {
        evaluator.round = u32::from(self.measurement.attempt.is_some());
        evaluator.measurements.insert(self.identity, self.measurement);
        evaluator.log.push(self.note);
    }
}

/// The outermost operator of a query, if it is timed and its arguments are plain.
struct Timed<'a> {
    query: usize,
    formula: &'a Formula,
    measure: &'a Measure,
    first: Real,
}

impl<'a> Timed<'a> {
    fn of(query: usize, mut formula: &'a Formula) -> Option<Timed<'a>> {
        if let Kind::Within(value, _) = formula.kind() {
            formula = value;
        }
        let Kind::Measure(measure) = formula.kind() else { return None };
        let first = match measure {
            Measure::Probability { path, .. } => Clock::new(path).ok()?.instants.get(1)?.clone(),
            Measure::Reward(_, Accumulation::At(time) | Accumulation::UpTo(time))
                if !time.is_zero() =>
            {
                time.clone()
            }
            _ => return None,
        };
        Some(Timed { query, formula, measure, first })
    }

    /// Whether the two have the same plans, but for the duration of the first phase.
    fn is_like(&self, other: &Timed) -> bool {
        match (self.measure, other.measure) {
            (
                Measure::Probability { path, given },
                Measure::Probability { path: other, given: other_given },
            ) => given == other_given && like_paths(path, other).unwrap_or(false),
            (Measure::Reward(rewards, kind), Measure::Reward(other, other_kind)) => {
                std::mem::discriminant(kind) == std::mem::discriminant(other_kind)
                    && same_rewards(rewards, other)
            }
            _ => false,
        }
    }
}

fn same_rewards(a: &Rewards, b: &Rewards) -> bool {
    a.state == b.state && a.transitions == b.transitions
}

fn like_paths(a: &Path, b: &Path) -> Option<bool> {
    let signature = |path: &'_ Path| {
        let clock = Clock::new(path).ok()?;
        let later: Vec<Real> = clock
            .instants
            .iter()
            .skip(2)
            .map(|instant| instant.sub(&clock.instants[1]).ok())
            .collect::<Option<_>>()?;
        let atom = |atom: &Atom| match atom {
            Atom::Until { stages, windows } => Some((
                stages.clone(),
                windows.iter().map(|window| clock.stretch(window)).collect::<Vec<_>>(),
            )),
            Atom::Next { argument, window } => Some((vec![*argument], vec![clock.stretch(window)])),
            Atom::Automaton(_) => None,
        };
        let arguments: Vec<_> = path
            .arguments
            .iter()
            .map(|argument| argument.as_state().cloned())
            .collect::<Option<_>>()?;
        Some((
            path.shape.clone(),
            path.atoms.iter().map(atom).collect::<Option<Vec<_>>>()?,
            arguments,
            later,
        ))
    };
    Some(signature(a)? == signature(b)?)
}

/// Groups the queries into families that one pass can serve; each is a sorted list of indices.
pub fn families(queries: &[Option<&Query>]) -> Vec<Vec<usize>> {
    /// Sweeps come in runs, so only the latest families are tried, which keeps this linear.
    const FAMILIES_TRIED: usize = 64;
    let mut families: Vec<(Timed, Vec<usize>)> = Vec::new();
    let plain = queries.iter().enumerate().filter_map(|(index, query)| {
        Some((
            index,
            query.filter(|query| {
                query.range.is_none() && query.listing.is_none() && query.open_time.is_none()
            })?,
        ))
    });
    for timed in plain.filter_map(|(index, query)| Timed::of(index, &query.formula)) {
        match families
            .iter_mut()
            .rev()
            .take(FAMILIES_TRIED)
            .find(|(first, _)| first.is_like(&timed))
        {
            Some((_, members)) => members.push(timed.query),
            None => {
                let members = vec![timed.query];
                families.push((timed, members));
            }
        }
    }
    families.into_iter().map(|(_, members)| members).filter(|members| members.len() > 1).collect()
}

/// The first enclosure for each query of a family, in order.
pub fn share_horizons(family: &[&Query], setting: Setting) -> Result<Vec<Head>> {
    let members: Vec<Timed> = family
        .iter()
        .enumerate()
        .filter_map(|(index, query)| Timed::of(index, &query.formula))
        .collect();
    let Some(first) = members.first() else { return Ok(Vec::new()) };
    let mut evaluator = Evaluator::new(setting);
    evaluator.prepare(
        first.formula,
        first.measure,
        if setting.distribution.is_empty() { &setting.chain.initial } else { &[MIXED] },
    )?;
    let Some(mut shared) = evaluator.measurements.remove(&first.formula.identity()) else {
        return Ok(Vec::new());
    };
    let (rung, durations) = (
        Rung::for_goal(setting.goal()),
        members.iter().map(|member| member.first.clone()).collect::<Vec<_>>(),
    );
    let wanted: Vec<usize> = (0..shared.starts.len()).collect();
    let mut passes = Vec::new();
    for part in shared.recipe.parts() {
        let attempt = Attempt {
            plan: &part.plan,
            wanted: &wanted,
            rung,
            instructions: InstructionSet::best(),
            budget: setting.budget,
        };
        passes.push(
            if part.plan.phases.is_empty() {
                Vec::new()
            } else {
                attempt.enclose_for(&durations)?
            }
            .into_iter(),
        );
    }
    let is_numeric = passes.iter().any(|pass| pass.len() > 0);
    let head = |member: &Timed| {
        let mut passes = passes.iter_mut();
        let recipe = shared.recipe.map(|part| {
            let mut plan = Plan::clone(&part.plan);
            plan.phases
                .iter_mut()
                .take(1)
                .for_each(|phase| phase.duration = Some(member.first.clone()));
            Part {
                plan: Arc::new(plan),
                scale: part.scale,
                bounds: passes.next().and_then(Iterator::next).into_iter().collect(),
            }
        });
        let (starts, attempt) = (shared.starts.clone(), is_numeric.then_some((rung, 1)));
        let measurement = Measurement {
            durations: None,
            starts,
            arguments: Vec::new(),
            recipe,
            exceptions: Vec::new(),
            drifting: Vec::new(),
            attempt,
        };
        Head {
            identity: member.formula.identity(),
            measurement,
            note: format!("{}: one pass for {} time bounds", rung.arithmetic, members.len()),
        }
    };
    Ok(members.iter().map(head).collect())
}
