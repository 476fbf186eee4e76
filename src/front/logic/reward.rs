//! The plans of long-run values and of expected rewards. All weights here are nonnegative, one for each state.

use std::sync::Arc;

use hashbrown::HashMap;

use super::product::Site;
use crate::basics::graph::{Edge, Graph};
use crate::basics::number::{NumberError, Real, Weights};
use crate::front::chain::Chain;
use crate::front::plan::{Bscc, Phase, Plan, Ports, Scale, Target};

/// The positive part and the negative part, each nonnegative; the second only if some weight is negative.
pub fn split_signs(weights: Weights) -> Result<(Weights, Option<Weights>), NumberError> {
    let part = |sign| {
        let clip = |value: &Real| {
            Ok(if value.sign()? != sign { Real::ZERO } else { value.mul(&(sign as i64).into())? })
        };
        Ok(Weights {
            values: weights.values.iter().map(clip).collect::<Result<_, _>>()?,
            indices: weights.indices.clone(),
        })
    };
    let (gain, loss): (Weights, Weights) =
        (part(std::cmp::Ordering::Greater)?, part(std::cmp::Ordering::Less)?);
    let loses = loss.indices.iter().any(|index| !loss.values[*index as usize].is_zero());
    Ok((gain, loses.then_some(loss)))
}

/// One unbounded phase on the whole chain, which a run leaves on entering a state that has an exit.
fn until_exit(
    chain: &Chain,
    starts: &[u32],
    exit: impl Fn(u32) -> Option<Target> + Sync,
    earning: Option<Weights>,
) -> Plan {
    let target = |state: u32| exit(state).unwrap_or(Target::Node(state));
    let mut graph = Graph::with_capacity(chain.len(), chain.graph.edges().len());
    graph.push_rows(&Vec::from_iter(chain.states()), |state, edges| {
        let row = if exit(state).is_some() { &[] } else { chain.graph.row(state) };
        edges.extend(row.iter().map(|edge| Edge { target: target(edge.target).pack(), ..*edge }));
    });
    let phase =
        Phase { duration: None, graph: Arc::new(graph), onward: Vec::new(), earning, payoff: None };
    Plan {
        rates: chain.rates.clone(),
        phases: vec![phase],
        ports: Ports::None,
        starts: starts.iter().map(|state| target(*state)).collect(),
    }
}

fn timed(site: Site, duration: &Real, earning: Option<Weights>, payoff: Option<Weights>) -> Plan {
    let chain = site.chain;
    let phase = Phase {
        duration: Some(duration.clone()),
        graph: chain.graph.clone(),
        onward: vec![Target::Reject; chain.len()],
        earning,
        payoff,
    };
    let starts = site.starts.iter().map(|state| Target::Node(*state)).collect();
    Plan { rates: chain.rates.clone(), phases: vec![phase], ports: Ports::None, starts }
        .reduced(Scale::Reward, |_, _| false)
}

/// What is earned up to `time`, which must be positive.
pub fn cumulative(site: Site, earning: Weights, time: &Real) -> Plan {
    timed(site, time, Some(earning), None)
}

/// The expected weight at `time`, which must be positive.
pub fn instantaneous(site: Site, weights: Weights, time: &Real) -> Plan {
    timed(site, time, None, Some(weights))
}

/// For each start, whether it reaches `goal` with probability 1.
pub fn surely_reaches(site: Site, goal: &[bool]) -> Vec<bool> {
    let plan = until_exit(
        site.chain,
        site.starts,
        |state| goal[state as usize].then_some(Target::Accept),
        None,
    );
    plan.reduced(Scale::Probability, |_, _| false)
        .starts
        .iter()
        .map(|start| *start == Target::Accept)
        .collect()
}

/// What is earned before `goal`, from the starts that are `sure` to reach it; the others get 0.
pub fn before_goal(site: Site, earning: Weights, goal: &[bool], sure: &[bool]) -> Plan {
    let mut plan = until_exit(
        site.chain,
        site.starts,
        |state| goal[state as usize].then_some(Target::Reject),
        Some(earning),
    );
    plan.starts
        .iter_mut()
        .zip(sure)
        .filter(|(_, sure)| !**sure)
        .for_each(|(start, _)| *start = Target::Reject);
    plan.reduced(Scale::Reward, |_, _| false)
}

/// The long-run average of `earning`. On the scale of probabilities, the weights must be 0 or 1.
pub fn long_run(site: Site, earning: &Weights, scale: Scale) -> Plan {
    let chain = site.chain;
    let (mut exits, mut classes, mut constants) =
        (vec![None; chain.len()], Vec::new(), HashMap::new());
    let mut position = vec![0; chain.len()];
    let bottoms = chain.bottom_components();
    for members in &bottoms {
        let first = earning.get(members[0]);
        let mut add_class = |graph: Arc<Graph>, members: &[u32]| {
            classes.push(Bscc { graph, earning: earning.select(members) });
            Target::Port(classes.len() as u32 - 1)
        };
        let exit = if members.iter().any(|state| earning.get(*state) != first) {
            members.iter().zip(0..).for_each(|(state, node)| position[*state as usize] = node);
            add_class(
                if members.len() == chain.len() {
                    chain.graph.clone()
                } else {
                    Arc::new(chain.graph.renumbered(members, &position))
                },
                members,
            )
        } else if first.is_zero() {
            Target::Reject
        } else if scale == Scale::Probability {
            Target::Accept
        } else {
            *constants.entry(first).or_insert_with(|| {
                let mut single = Graph::default();
                single.end_row();
                add_class(Arc::new(single), &members[..1])
            })
        };
        members.iter().for_each(|state| exits[*state as usize] = Some(exit));
    }
    let (ports, exit_of) =
        (Ports::Averages(classes), |members: &Vec<u32>| exits[members[0] as usize]);
    let plan = match bottoms.first().and_then(exit_of) {
        Some(only) if bottoms.iter().all(|members| exit_of(members) == Some(only)) => Plan {
            rates: chain.rates.clone(),
            phases: Vec::new(),
            ports,
            starts: vec![only; site.starts.len()],
        },
        _ => Plan { ports, ..until_exit(chain, site.starts, |state| exits[state as usize], None) },
    };
    plan.reduced(scale, |_, _| false)
}
