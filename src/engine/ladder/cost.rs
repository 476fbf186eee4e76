//! Rough costs of timed phases. They choose what is tried first, and bear on no bound.

use crate::basics::graph::Graph;
use crate::basics::number::Real;
use crate::engine::interval::Interval;
use crate::front::plan::{Plan, Ports};

/// From so many products of two numbers on, work takes long enough to look for a way around it.
const COSTLY: f64 = (1u64 << 28) as f64;
/// An unbounded phase with no more nodes than this is taken to be cheap.
const FEW_NODES: usize = 4096;

pub fn approximate(value: &Real) -> f64 {
    Interval::of_real(53, value).high.to_f64()
}

/// What the cost of following a graph through time depends on.
#[derive(Clone, Copy, Default)]
pub struct Cost {
    /// The greatest exit rate: the steps of uniformization in each unit of time.
    pub rate: f64,
    nodes: usize,
    edges: usize,
}

impl Cost {
    /// That of the worst of `graphs`, whose edges refer to `rates`.
    pub fn of<'a>(graphs: impl IntoIterator<Item = &'a Graph>, rates: &[Real]) -> Cost {
        let rates: Vec<f64> = rates.iter().map(approximate).collect();
        let mut cost = Cost::default();
        for graph in graphs {
            for (row, node) in graph.rows().zip(0..) {
                let leaving = row.iter().filter(|edge| edge.target != node);
                cost.rate = cost.rate.max(leaving.map(|edge| rates[edge.rate as usize]).sum());
            }
            cost.nodes = cost.nodes.max(graph.len());
            cost.edges = cost.edges.max(graph.edges().len());
        }
        cost
    }

    /// That of the timed phases of a plan, and their total duration.
    pub fn of_timed(plan: &Plan) -> (Cost, f64) {
        let timed = || plan.phases.iter().filter(|phase| phase.duration.is_some());
        let time = timed().flat_map(|phase| &phase.duration).map(approximate).sum();
        if timed().next().is_none() {
            return (Cost::default(), time);
        }
        (Cost::of(timed().map(|phase| &*phase.graph), &plan.rates), time)
    }

    /// Whether so much time is costly both step by step and by squaring a dense matrix.
    pub fn is_high(&self, time: f64) -> bool {
        let steps = self.rate * time;
        let by_steps = steps * (self.nodes + self.edges) as f64;
        let by_squaring = steps.log2().max(1.0) * (self.nodes as f64).powi(3);
        by_steps.min(by_squaring) >= COSTLY
    }
}

/// Whether the plan is surely quick to enclose.
pub fn is_cheap(plan: &Plan) -> bool {
    let (cost, time) = Cost::of_timed(plan);
    let is_timed =
        plan.ports == Ports::None && plan.phases.iter().all(|own| own.duration.is_some());
    let restarts = matches!(plan.ports, Ports::Restarts(_));
    !cost.is_high(time) && !restarts && (is_timed || plan.size() <= FEW_NODES)
}
