//! The runs of an ordinary path formula, with a class of drifts on each node.

use std::sync::Arc;

use crate::basics::graph::{Components, Edge, Graph};
use crate::basics::number::{Rational, Real};
use crate::front::plan::{Phase, Plan, Ports, Scale, Target};

/// As a [`Plan`] with no ports and no earnings, but with the nodes of all phases in one graph, and with those that
/// surely accept kept, since the time spent in them counts. A run that never ends is accepted.
#[derive(Clone, Debug, PartialEq)]
pub struct Course {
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
    /// Which drifts the node has.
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

impl Course {
    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    /// The packed targets of a node's jumps, and of the end of its phase.
    pub fn successors(&self, node: u32) -> impl Iterator<Item = u32> {
        self.graph
            .row(node)
            .iter()
            .map(|edge| edge.target)
            .chain(self.nodes[node as usize].onward.map(Target::pack))
    }

    pub fn components(&self) -> Components {
        Components::of(self.len(), |node| self.successors(node))
    }

    /// The sorted nodes of each component in which a run stays for ever.
    pub fn closed_classes(&self) -> Vec<Vec<u32>> {
        let components = self.components();
        let of = |target: u32| components.index.get(target as usize);
        let is_closed = |members: &&[u32]| {
            members.iter().all(|node| self.successors(*node).all(|next| of(next) == of(*node)))
        };
        let mut classes: Vec<Vec<u32>> =
            components.iter().filter(is_closed).map(<[u32]>::to_vec).collect();
        classes.iter_mut().for_each(|members| members.sort_unstable());
        classes
    }

    /// The course with each target replaced, and then only the nodes that some accepted run visits.
    pub fn rerouted(&self, replace: impl Fn(Via, Target) -> Target) -> Course {
        self.renamed(0..self.len() as u32, replace).pruned()
    }

    /// The course that ends as `fates` says on entering a node that has one.
    pub fn ending(&self, fates: &[Option<Target>]) -> Course {
        self.rerouted(|_, target| {
            fates.get(target.pack() as usize).copied().flatten().unwrap_or(target)
        })
    }

    fn renamed(
        &self,
        kept: impl Iterator<Item = u32>,
        replace: impl Fn(Via, Target) -> Target,
    ) -> Course {
        let (mut graph, mut nodes) = (Graph::default(), Vec::new());
        for old in kept {
            let node = self.nodes[old as usize];
            let jump =
                |edge: &Edge| replace(Via::Jump(node.phase), Target::unpack(edge.target)).pack();
            graph.push_row(
                self.graph.row(old).iter().map(|edge| Edge { target: jump(edge), ..*edge }),
            );
            nodes.push(Node {
                onward: node.onward.map(|target| replace(Via::Boundary(node.phase), target)),
                ..node
            });
        }
        let starts = self.starts.iter().map(|start| replace(Via::Start, *start)).collect();
        Course {
            rates: self.rates.clone(),
            graph,
            nodes,
            durations: self.durations.clone(),
            starts,
        }
    }

    fn pruned(&self) -> Course {
        let mut accepts = vec![false; self.len()];
        self.closed_classes().iter().flatten().for_each(|node| accepts[*node as usize] = true);
        for members in self.components().iter() {
            let is_good = |next: u32| {
                accepts.get(next as usize).map_or(next == Target::Accept.pack(), |good| *good)
            };
            if members.iter().any(|node| self.successors(*node).any(is_good)) {
                members.iter().for_each(|node| accepts[*node as usize] = true);
            }
        }
        let (mut reached, mut pending): (_, Vec<u32>) =
            (vec![false; self.len()], self.starts.iter().map(|start| start.pack()).collect());
        while let Some(node) = pending.pop() {
            if accepts.get(node as usize) == Some(&true)
                && !std::mem::replace(&mut reached[node as usize], true)
            {
                pending.extend(self.successors(node));
            }
        }
        let kept: Vec<u32> =
            (0..self.len() as u32).filter(|node| reached[*node as usize]).collect();
        let mut names = vec![Target::Reject; self.len()];
        kept.iter().zip(0..).for_each(|(old, new)| names[*old as usize] = Target::Node(new));
        self.renamed(kept.into_iter(), |_, target| {
            *names.get(target.pack() as usize).unwrap_or(&target)
        })
    }

    /// The course whose unbounded phase is over after `duration`, when every run that is left goes to `fate`.
    pub fn cut(&self, duration: Rational, fate: Target) -> Course {
        let mut course = self.clone();
        course.durations.push(duration);
        course.nodes.iter_mut().for_each(|node| node.onward = node.onward.or(Some(fate)));
        course
    }

    /// The plan whose values are the probabilities of still running when the unbounded phase has lasted for `duration`.
    pub fn outlasting(&self, duration: Rational) -> Plan {
        let end = Via::Boundary(self.durations.len());
        let late = |via, target| {
            if target == Target::Accept && via != end { Target::Reject } else { target }
        };
        self.cut(duration, Target::Accept).rerouted(late).plan()
    }

    /// The plan whose values are the probabilities of being accepted.
    pub fn plan(&self) -> Plan {
        self.plan_from(0, &self.starts)
    }

    /// The same for runs that begin at `starts` when the phase `first` does.
    pub fn plan_from(&self, first: usize, starts: &[Target]) -> Plan {
        let count = self.nodes.iter().map(|node| node.phase + 1).max().unwrap_or(0);
        let mut sizes = vec![0; count];
        let mut number = |node: &Node| {
            sizes[node.phase] += 1;
            Target::Node(sizes[node.phase] - 1)
        };
        let names: Vec<Target> = self.nodes.iter().map(&mut number).collect();
        let name =
            |packed: u32| names.get(packed as usize).copied().unwrap_or(Target::unpack(packed));
        let phase = |phase: usize| {
            let (mut graph, mut onward) = (Graph::default(), Vec::new());
            for (node, row) in
                self.nodes.iter().zip(self.graph.rows()).filter(|(node, _)| node.phase == phase)
            {
                graph.push_row(
                    row.iter().map(|edge| Edge { target: name(edge.target).pack(), ..*edge }),
                );
                onward.extend(node.onward.map(|target| name(target.pack())));
            }
            let duration = self.durations.get(phase).map(|duration| duration.clone().into());
            Phase { duration, graph: Arc::new(graph), onward, earning: None, payoff: None }
        };
        let starts = starts.iter().map(|start| name(start.pack())).collect();
        Plan {
            rates: self.rates.clone(),
            phases: (first..count).map(phase).collect(),
            ports: Ports::None,
            starts,
        }
        .reduced(Scale::Probability, |_, _| true)
    }
}
