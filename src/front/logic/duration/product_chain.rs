//! The product of a chain and the monitor of an ordinary path formula, with the drifts of each
//! node.

use std::sync::Arc;

use crate::basics::graph::{Components, Edge, Graph};
use crate::basics::number::{NumberError, Rational, Real};
use crate::front::plan::{Phase, Plan, Ports, Scale, Target};

/// Like a [`Plan`] with no ports and no earnings, but the nodes of all phases are in one graph.
/// Nodes that surely accept are kept, since the time spent in them counts. A run that never ends is
/// accepted.
#[derive(Clone, Debug, PartialEq)]
pub struct ProductChain {
    pub rates: Arc<Vec<Real>>,
    /// Its targets are packed, and it has no loops. A jump stays in its phase.
    pub graph: Graph,
    pub nodes: Vec<Node>,
    /// Those of the timed phases. The phase after them never ends.
    pub durations: Vec<Rational>,
    pub starts: Vec<Target>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Node {
    pub phase: usize,
    /// Nodes of one class have the same drift for every sum.
    pub class: usize,
    /// Where the run goes when the phase is over; `None` if it never is.
    pub onward: Option<Target>,
}

/// How a run comes to a target.
#[derive(Clone, Copy, PartialEq)]
pub enum Via {
    Start,
    /// A jump in this phase.
    Jump(usize),
    /// The end of this phase.
    Boundary(usize),
}

impl ProductChain {
    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    pub fn node(&self, node: u32) -> Node {
        self.nodes[node as usize]
    }

    /// The total rate at which each node is left.
    pub fn exit_rates(&self) -> Result<Vec<Real>, NumberError> {
        let add = |sum: Real, edge: &Edge| sum.add(&self.rates[edge.rate as usize]);
        self.graph.rows().map(|row| row.iter().try_fold(Real::ZERO, add)).collect()
    }

    /// The packed targets of a node's jumps, and of the end of its phase.
    fn successors(&self, node: u32) -> impl Iterator<Item = u32> {
        let jumps = self.graph.row(node).iter().map(|edge| edge.target);
        jumps.chain(self.node(node).onward.map(Target::pack))
    }

    /// Where a run can go next from `node` before the phase `last` is over.
    pub fn targets_until(&self, last: usize, node: u32) -> impl Iterator<Item = Target> {
        let Node { phase, onward, .. } = self.node(node);
        let jumps = self.graph.row(node).iter().map(|edge| Target::unpack(edge.target));
        jumps.chain(onward.filter(|_| phase < last))
    }

    /// The strongly connected components. Each comes after all that it can reach.
    pub fn components(&self) -> Components {
        Components::of(self.len(), |node| self.successors(node))
    }

    /// The sorted nodes of each bottom strongly connected component: there a run stays for ever.
    pub fn bsccs(&self) -> Vec<Vec<u32>> {
        let components = self.components();
        let component = |target: u32| components.index.get(target as usize);
        let stays = |node: &u32| self.successors(*node).all(|to| component(to) == component(*node));
        let mut bsccs = Vec::new();
        for members in components.iter() {
            if members.iter().all(stays) {
                let mut members = members.to_vec();
                members.sort_unstable();
                bsccs.push(members);
            }
        }
        bsccs
    }

    /// The chain with each target replaced, and then pruned.
    pub fn rerouted(&self, replace: impl Fn(Via, Target) -> Target) -> ProductChain {
        self.mapped(0..self.len() as u32, replace).pruned()
    }

    /// The chain in which a run that enters a node with a verdict ends there, with that verdict.
    pub fn ending(&self, verdicts: &[Option<Target>]) -> ProductChain {
        self.rerouted(|_, target| match target {
            Target::Node(node) => verdicts[node as usize].unwrap_or(target),
            _ => target,
        })
    }

    /// The chain on the nodes that some accepted run visits. A run that leaves them is rejected.
    pub fn pruned(&self) -> ProductChain {
        let kept = self.reachable_within(&self.may_accept());
        let mut renamed = vec![Target::Reject; self.len()];
        for (old, new) in kept.iter().zip(0..) {
            renamed[*old as usize] = Target::Node(new);
        }
        self.mapped(kept.into_iter(), |_, target| match target {
            Target::Node(node) => renamed[node as usize],
            _ => target,
        })
    }

    /// For each node, whether it can reach acceptance or a BSCC.
    fn may_accept(&self) -> Vec<bool> {
        let mut accepts = vec![false; self.len()];
        for node in self.bsccs().into_iter().flatten() {
            accepts[node as usize] = true;
        }
        for members in self.components().iter() {
            let is_good = |next: u32| match Target::unpack(next) {
                Target::Node(next) => accepts[next as usize],
                end => end == Target::Accept,
            };
            if members.iter().any(|node| self.successors(*node).any(is_good)) {
                for node in members {
                    accepts[*node as usize] = true;
                }
            }
        }
        accepts
    }

    /// The nodes, in order, that the starts reach through `allowed` nodes alone.
    fn reachable_within(&self, allowed: &[bool]) -> Vec<u32> {
        let mut reached = vec![false; self.len()];
        let mut pending: Vec<u32> = self.starts.iter().map(|start| start.pack()).collect();
        while let Some(next) = pending.pop() {
            if let Target::Node(node) = Target::unpack(next)
                && allowed[node as usize]
                && !reached[node as usize]
            {
                reached[node as usize] = true;
                pending.extend(self.successors(node));
            }
        }
        (0..self.len() as u32).filter(|node| reached[*node as usize]).collect()
    }

    /// The rows of the `kept` nodes, with each target replaced.
    fn mapped(
        &self,
        kept: impl Iterator<Item = u32>,
        replace: impl Fn(Via, Target) -> Target,
    ) -> ProductChain {
        let mut graph = Graph::default();
        let mut nodes = Vec::new();
        for old in kept {
            let node = self.node(old);
            for edge in self.graph.row(old) {
                let target = replace(Via::Jump(node.phase), Target::unpack(edge.target));
                graph.push(Edge { target: target.pack(), ..*edge });
            }
            graph.end_row();
            let onward = node.onward.map(|target| replace(Via::Boundary(node.phase), target));
            nodes.push(Node { onward, ..node });
        }
        let starts = self.starts.iter().map(|start| replace(Via::Start, *start)).collect();
        let durations = self.durations.clone();
        ProductChain { rates: self.rates.clone(), graph, nodes, durations, starts }
    }

    /// The chain whose unbounded phase is over after `duration`. Every run that is left then gets
    /// `verdict`.
    pub fn cut(&self, duration: Rational, verdict: Target) -> ProductChain {
        let mut product = self.clone();
        product.durations.push(duration);
        for node in &mut product.nodes {
            node.onward.get_or_insert(verdict);
        }
        product
    }

    /// The plan for the probability of still running when the unbounded phase has lasted for
    /// `duration`.
    pub fn outlasting(&self, duration: Rational) -> Plan {
        let end = Via::Boundary(self.durations.len());
        let accept_at_end_only = |via, target| match target {
            Target::Accept if via != end => Target::Reject,
            _ => target,
        };
        self.cut(duration, Target::Accept).rerouted(accept_at_end_only).plan()
    }

    /// The plan for the probability of being accepted.
    pub fn plan(&self) -> Plan {
        self.plan_from(0, &self.starts)
    }

    /// The same for runs that begin at `starts` when the phase `first` does.
    pub fn plan_from(&self, first: usize, starts: &[Target]) -> Plan {
        // A plan numbers the nodes of each phase from 0.
        let phase_count = self.nodes.iter().map(|node| node.phase + 1).max().unwrap_or(0);
        let mut sizes = vec![0; phase_count];
        let mut numbers = Vec::with_capacity(self.len());
        for node in &self.nodes {
            numbers.push(sizes[node.phase]);
            sizes[node.phase] += 1;
        }
        let renumbered = |target: Target| match target {
            Target::Node(node) => Target::Node(numbers[node as usize]),
            _ => target,
        };
        let phases = (first..phase_count).map(|phase| self.phase(phase, renumbered)).collect();
        let starts = starts.iter().copied().map(renumbered).collect();
        let plan = Plan { rates: self.rates.clone(), phases, ports: Ports::None, starts };
        plan.reduced(Scale::Probability, |_, _| true)
    }

    fn phase(&self, phase: usize, renumbered: impl Fn(Target) -> Target) -> Phase {
        let mut graph = Graph::default();
        let mut onward = Vec::new();
        for (node, row) in self.nodes.iter().zip(self.graph.rows()) {
            if node.phase == phase {
                let target = |edge: &Edge| renumbered(Target::unpack(edge.target)).pack();
                graph.push_row(row.iter().map(|edge| Edge { target: target(edge), ..*edge }));
                onward.extend(node.onward.map(&renumbered));
            }
        }
        Phase::plain(self.durations.get(phase).cloned().map(Real::from), graph, onward)
    }
}
