//! The plans of long-run values and of expected rewards. All weights here are nonnegative, one for
//! each state.

use std::cmp::Ordering;
use std::sync::Arc;

use hashbrown::HashMap;

use super::product::Site;
use crate::basics::graph::{Edge, Graph};
use crate::basics::number::{NumberError, Real, Weights};
use crate::front::chain::Chain;
use crate::front::plan::{Bscc, Phase, Plan, Ports, Scale, Target};

/// The positive part and the negative part, each nonnegative; the second only if some weight is
/// negative.
pub fn split_signs(weights: Weights) -> Result<(Weights, Option<Weights>), NumberError> {
    let part = |sign: Ordering| -> Result<Weights, NumberError> {
        let clip = |value: &Real| {
            if value.sign()? == sign { value.mul(&(sign as i64).into()) } else { Ok(Real::ZERO) }
        };
        let values = weights.values.iter().map(clip).collect::<Result<_, _>>()?;
        Ok(Weights { values, indices: weights.indices.clone() })
    };
    let gain = part(Ordering::Greater)?;
    let loss = part(Ordering::Less)?;
    let loses = loss.indices.iter().any(|index| !loss.values[*index as usize].is_zero());
    Ok((gain, loses.then_some(loss)))
}

/// The plan whose two starts are worth the long-run averages of two `earnings` on one BSCC.
pub fn averages(rates: &Arc<Vec<Real>>, graph: Graph, earnings: [Weights; 2]) -> Plan {
    let graph = Arc::new(graph);
    let bsccs = earnings.map(|earning| Bscc { graph: graph.clone(), earning });
    Plan {
        rates: rates.clone(),
        phases: Vec::new(),
        ports: Ports::Averages(bsccs.into()),
        starts: vec![Target::Port(0), Target::Port(1)],
    }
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
    let phase = Phase { earning, ..Phase::plain(None, graph, Vec::new()) };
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
    let exit = |state: u32| goal[state as usize].then_some(Target::Accept);
    let plan = until_exit(site.chain, site.starts, exit, None);
    let plan = plan.reduced(Scale::Probability, |_, _| false);
    plan.starts.iter().map(|start| *start == Target::Accept).collect()
}

/// What is earned before `goal`, from the starts that are `sure` to reach it; the others get 0.
pub fn before_goal(site: Site, earning: Weights, goal: &[bool], sure: &[bool]) -> Plan {
    let exit = |state: u32| goal[state as usize].then_some(Target::Reject);
    let mut plan = until_exit(site.chain, site.starts, exit, Some(earning));
    for (start, sure) in plan.starts.iter_mut().zip(sure) {
        if !sure {
            *start = Target::Reject;
        }
    }
    plan.reduced(Scale::Reward, |_, _| false)
}

/// The long-run average of `earning`. On the scale of probabilities, the weights must be 0 or 1.
///
/// Almost every run enters a BSCC, and is then worth the average there.
pub fn long_run(site: Site, earning: &Weights, scale: Scale) -> Plan {
    let chain = site.chain;
    let mut averages = Averages {
        chain,
        earning,
        bsccs: Vec::new(),
        constants: HashMap::new(),
        positions: vec![0; chain.len()],
    };
    let mut exit_of_state = vec![None; chain.len()];
    let mut exits = Vec::new();
    for members in &chain.bottom_components() {
        let exit = averages.exit(members, scale);
        for state in members {
            exit_of_state[*state as usize] = Some(exit);
        }
        exits.push(exit);
    }
    let ports = Ports::Averages(averages.bsccs);
    exits.dedup();
    let plan = if let [only] = exits[..] {
        let starts = vec![only; site.starts.len()];
        Plan { rates: chain.rates.clone(), phases: Vec::new(), ports, starts }
    } else {
        let exit = |state: u32| exit_of_state[state as usize];
        Plan { ports, ..until_exit(chain, site.starts, exit, None) }
    };
    plan.reduced(scale, |_, _| false)
}

/// Collects the ports of a long-run average.
struct Averages<'a> {
    chain: &'a Chain,
    earning: &'a Weights,
    bsccs: Vec<Bscc>,
    /// The port that all BSCCs share whose states all earn this much.
    constants: HashMap<&'a Real, Target>,
    /// For each state, its number within its BSCC.
    positions: Vec<u32>,
}

impl Averages<'_> {
    /// Where a run ends on entering the BSCC with these members.
    fn exit(&mut self, members: &[u32], scale: Scale) -> Target {
        let first = self.earning.get(members[0]);
        if members.iter().any(|state| self.earning.get(*state) != first) {
            let graph = self.graph_of(members);
            return self.add(graph, members);
        }
        if first.is_zero() || scale == Scale::Probability {
            return Target::verdict(!first.is_zero());
        }
        if let Some(port) = self.constants.get(first) {
            return *port;
        }
        let mut single = Graph::default();
        single.end_row();
        let port = self.add(Arc::new(single), &members[..1]);
        self.constants.insert(first, port);
        port
    }

    fn graph_of(&mut self, members: &[u32]) -> Arc<Graph> {
        if members.len() == self.chain.len() {
            return self.chain.graph.clone();
        }
        for (state, node) in members.iter().zip(0..) {
            self.positions[*state as usize] = node;
        }
        Arc::new(self.chain.graph.renumbered(members, &self.positions))
    }

    fn add(&mut self, graph: Arc<Graph>, members: &[u32]) -> Target {
        self.bsccs.push(Bscc { graph, earning: self.earning.select(members) });
        Target::Port(self.bsccs.len() as u32 - 1)
    }
}
