//! A plan cut short at some time: two cheaper plans, whose values lie below and above its own.
//!
//! Up to that time a run collects just what it does in the whole plan. If it is still running then,
//! the lower plan pays it the least that it could yet collect, and the upper plan the most. See
//! "Cut" in proofs/certificates.md.

use std::cmp::Ordering;

use super::plan::{Phase, Plan, Ports, Scale, Target};
use crate::basics::graph::{Components, Graph};
use crate::basics::number::{Real, Table, Weights};

/// Both have the starts of the whole plan.
pub struct Cut {
    pub lower: Plan,
    pub upper: Plan,
}

impl Cut {
    /// `None` unless `time` is positive and within the timed phases, and [`Cut::applies_to`] the
    /// plan.
    pub fn new(plan: &Plan, time: &Real) -> Option<Cut> {
        if !Cut::applies_to(plan) || time.sign().ok()?.is_le() {
            return None;
        }
        let mut left = time.clone();
        for (index, phase) in plan.phases.iter().enumerate() {
            let duration = phase.duration.as_ref()?;
            if left.compare(duration).ok()?.is_le() {
                return Cut::in_phase(plan, index, &left);
            }
            left = left.sub(duration).ok()?;
        }
        None
    }

    /// Whether the plan has no ports, and is either a probability, which collects only by
    /// accepting, or a reward in one phase, which never accepts.
    pub fn applies_to(plan: &Plan) -> bool {
        let accepts = |phase: &Phase| {
            phase.onward.contains(&Target::Accept)
                || phase.graph.edges().iter().any(|edge| edge.target == Target::Accept.pack())
        };
        plan.ports == Ports::None
            && match &plan.phases[..] {
                [phase] if has_rewards(phase) => !accepts(phase),
                phases => !phases.iter().any(has_rewards),
            }
    }

    /// Ends the phase with this `index` after `duration`.
    fn in_phase(plan: &Plan, index: usize, duration: &Real) -> Option<Cut> {
        let phase = &plan.phases[index];
        let ending = |onward: Target, payoff: Option<Weights>| {
            let mut phases = plan.phases[..index].to_vec();
            phases.push(Phase {
                duration: Some(duration.clone()),
                graph: phase.graph.clone(),
                onward: vec![onward; phase.graph.len()],
                earning: phase.earning.clone(),
                payoff,
            });
            let rates = plan.rates.clone();
            let plan = Plan { rates, phases, ports: Ports::None, starts: plan.starts.clone() };
            // This removes the nodes that now have the value 0.
            plan.reduced(Scale::Reward, |_, _| false)
        };
        if !has_rewards(phase) {
            let lower = ending(Target::Reject, None);
            return Some(Cut { lower, upper: ending(Target::Accept, None) });
        }
        let rest = phase.duration.as_ref()?.sub(duration).ok()?;
        let components = phase.graph.components();
        let worth = |side| worth(phase, &components, &rest, side);
        Some(Cut {
            lower: ending(Target::Reject, Some(worth(Ordering::Less)?)),
            upper: ending(Target::Reject, Some(worth(Ordering::Greater)?)),
        })
    }
}

fn has_rewards(phase: &Phase) -> bool {
    phase.earning.is_some() || phase.payoff.is_some()
}

/// For each node, the least or the greatest that a run from it collects in the time `rest`: that
/// time at the extreme earning that it can reach, and then the extreme payoff.
fn worth(phase: &Phase, components: &Components, rest: &Real, side: Ordering) -> Option<Weights> {
    let mut table = Table::default();
    let mut totals = vec![Table::ZERO; components.len()];
    for (weights, factor) in [(&phase.earning, rest), (&phase.payoff, &Real::ONE)] {
        let Some(weights) = weights else { continue };
        let extremes = reachable_extremes(&phase.graph, components, weights, side)?;
        for (total, extreme) in totals.iter_mut().zip(extremes) {
            let term = table.index(extreme.mul(factor).ok()?);
            *total = table.sum(*total, term).ok()?;
        }
    }
    let indices = components.index.iter().map(|own| totals[*own as usize]).collect();
    Some(Weights { values: table.into_values(), indices })
}

/// For each component, the least or the greatest weight that a run from it can reach. A run that
/// has left the phase has the weight 0.
fn reachable_extremes<'a>(
    graph: &Graph,
    components: &Components,
    weights: &'a Weights,
    side: Ordering,
) -> Option<Vec<&'a Real>> {
    static ZERO: Real = Real::ZERO;
    let mut extremes: Vec<&Real> = Vec::with_capacity(components.len());
    for members in components.iter() {
        let own = members.iter().map(|node| weights.get(*node));
        // An edge leads out of the phase, to an earlier component, or to this one, not yet listed.
        let edges = members.iter().flat_map(|node| graph.row(*node));
        let beyond = edges.filter_map(|edge| match components.index.get(edge.target as usize) {
            Some(component) => extremes.get(*component as usize).copied(),
            None => Some(&ZERO),
        });
        let mut extreme = weights.get(members[0]);
        for weight in own.chain(beyond) {
            if weight != extreme && weight.compare(extreme).ok()? == side {
                extreme = weight;
            }
        }
        extremes.push(extreme);
    }
    Some(extremes)
}
