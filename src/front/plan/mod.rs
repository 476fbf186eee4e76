//! The plan: the one problem that every logic is turned into, and that every engine solves.
//!
//! A run starts at a [`Target`] of the first phase, with the clock at 0, and moves as a Markov
//! chain along the edges of that phase. When the phase's duration is over it moves on by
//! [`Phase::onward`]. The value of a start is the expectation of what the run collects:
//!
//! - [`Phase::earning`] for each unit of time, and [`Phase::payoff`] at the end of a phase;
//! - 1 on reaching [`Target::Accept`] and 0 on reaching [`Target::Reject`], which end the run;
//! - the value of a [`Target::Port`] on reaching it.
//!
//! So with `A` the sub-generator of a phase and `b` its earnings plus its rates of exit times the
//! exits' values, a timed phase turns the values `v` at its end into
//! `exp(At) v + integral of exp(As) b over [0, t]` at its start, and the unbounded phase has the
//! values `x` with `Ax + b = 0`.
//!
//! Every plan keeps these invariants, on which the engines rely:
//!
//! - rates and durations are positive, and earnings and payoffs are not negative;
//! - only the last phase may be unbounded, and if it is timed, its `onward` holds no
//!   [`Target::Node`];
//! - every run ends with probability 1, so the unbounded phase is transient, and so are the
//!   restarts;
//! - every node has a positive value.

mod reduce;

use std::sync::Arc;

pub use reduce::Scale;

use crate::basics::graph::Graph;
use crate::basics::number::{Real, Weights};

#[derive(Clone, Debug, PartialEq)]
pub struct Plan {
    /// What the `rate` of each edge, in phases and in BSCCs, refers to. Some may be unused.
    pub rates: Arc<Vec<Real>>,
    /// May be empty, if no start is a node.
    pub phases: Vec<Phase>,
    pub ports: Ports,
    /// The runs whose values are wanted. A node is one of the first phase.
    pub starts: Vec<Target>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Phase {
    /// `None` for a phase that never ends.
    pub duration: Option<Real>,
    /// The target of each edge is a packed [`Target`], whose nodes are this phase's. A loop has no
    /// effect.
    pub graph: Arc<Graph>,
    /// Where each node goes when the duration is over; nodes are the next phase's. Empty if the
    /// phase never ends.
    pub onward: Vec<Target>,
    pub earning: Option<Weights>,
    pub payoff: Option<Weights>,
}

/// What the ports of a plan stand for.
#[derive(Clone, Debug, PartialEq)]
pub enum Ports {
    None,
    /// Port `k` resets the clock: the run goes on from this node of the first phase. Such a plan
    /// has no earnings or payoffs.
    Restarts(Vec<u32>),
    /// Port `k` ends the run, and is worth the long-run average of this BSCC.
    Averages(Vec<Bscc>),
}

/// A bottom strongly connected component (BSCC), some of whose states earn. It may be one state.
#[derive(Clone, Debug, PartialEq)]
pub struct Bscc {
    pub graph: Arc<Graph>,
    pub earning: Weights,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Target {
    Node(u32),
    Port(u32),
    Reject,
    Accept,
}

impl Target {
    const FIRST_PORT: u32 = 1 << 31;
    const REJECT: u32 = u32::MAX - 1;
    const ACCEPT: u32 = u32::MAX;

    /// The end of a run with this verdict.
    pub fn verdict(accepts: bool) -> Target {
        if accepts { Target::Accept } else { Target::Reject }
    }

    /// The form kept in an edge. A node is its own number, and all else lies beyond every node.
    #[inline]
    pub fn pack(self) -> u32 {
        match self {
            Target::Node(node) => node,
            Target::Port(port) => Target::FIRST_PORT + port,
            Target::Reject => Target::REJECT,
            Target::Accept => Target::ACCEPT,
        }
    }

    #[inline]
    pub fn unpack(packed: u32) -> Target {
        match packed {
            ..Target::FIRST_PORT => Target::Node(packed),
            Target::REJECT => Target::Reject,
            Target::ACCEPT => Target::Accept,
            _ => Target::Port(packed - Target::FIRST_PORT),
        }
    }
}

impl Phase {
    /// A phase in which nothing is earned or paid.
    pub fn plain(duration: Option<Real>, graph: Graph, onward: Vec<Target>) -> Phase {
        Phase { duration, graph: Arc::new(graph), onward, earning: None, payoff: None }
    }
}

impl Plan {
    /// The number of nodes in all phases and BSCCs.
    pub fn size(&self) -> usize {
        self.graphs().map(Graph::len).sum()
    }

    /// The value of a start, if the graph alone gives it.
    pub fn plain_value(&self, start: usize) -> Option<Real> {
        match (self.starts[start], &self.ports) {
            (Target::Accept, _) => Some(Real::ONE),
            (Target::Reject, _) => Some(Real::ZERO),
            (Target::Port(port), Ports::Averages(classes))
                if classes[port as usize].graph.len() == 1 =>
            {
                Some(classes[port as usize].earning.get(0).clone())
            }
            _ => None,
        }
    }

    #[cfg(feature = "engines")]
    pub fn describe(&self) -> String {
        let ports = match &self.ports {
            Ports::None => String::new(),
            Ports::Restarts(nodes) => format!(" with {} restart(s)", nodes.len()),
            Ports::Averages(classes) => format!(" and {} BSCC(s)", classes.len()),
        };
        format!("{} node(s) in {} phase(s){ports}", self.size(), self.phases.len())
    }

    pub fn graphs(&self) -> impl Iterator<Item = &Graph> {
        let classes =
            if let Ports::Averages(classes) = &self.ports { classes.as_slice() } else { &[] };
        self.phases
            .iter()
            .map(|phase| &*phase.graph)
            .chain(classes.iter().map(|class| &*class.graph))
    }
}
