//! Several plans as one system of linear equations over fractions, and the rule that shrinks it.

use std::cmp::Reverse;
use std::ops::Range;

use malachite::Rational;

use crate::basics::budget::Budget;
use crate::basics::graph::Edge;
use crate::basics::number::{Real, Weights};
use crate::front::plan::{Plan, Ports, Target};
use crate::verifier::format::Partition;
use crate::verifier::number::{list, rational, reserve};
use crate::verifier::rule::{Checked, Rule};

/// Pairs of a node and a weight.
pub type Row = Vec<(usize, Rational)>;

/// The node whose value is 1.
pub const ONE: usize = 0;

/// The equation of a node, with `F` the flow and `J` the jump. Only a restart refers to a later kind.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Kind {
    One,
    /// The long-run average of the flow to [`ONE`], under the generator that is the rest of the flow.
    Recurrent,
    /// `x = Jx`, over recurrent nodes.
    Average,
    /// `x = Jx`, over the nodes of a first phase.
    Restart,
    /// `Fx = 0`.
    Unbounded,
    /// `x = y(1)`, where `y(0) = Jx` and `y' = Fy` in this phase while all other nodes keep their values.
    Timed(Reverse<usize>),
    /// `x = Jx`: a value that is asked for.
    Output(usize),
}

pub struct Node {
    pub kind: Kind,
    /// Includes the diagonal.
    pub flow: Row,
    pub jump: Row,
}

/// Once it is trimmed, the nodes are sorted by kind, and each row is sorted and has no weight of 0.
pub struct Network(pub Vec<Node>);

fn exactly(value: &Real) -> Checked<Rational> {
    rational(value).ok_or_else(|| Rule::Identity.broken(format!("{value} is irrational")))
}

/// The row sorted, with one entry for each node and none that is 0.
fn summed(entries: impl IntoIterator<Item = (usize, Rational)>) -> Row {
    let mut row = Vec::from_iter(entries);
    row.sort_by_key(|(node, _)| *node);
    row.dedup_by(|(node, weight), (kept, sum)| (node == kept).then(|| *sum += &*weight).is_some());
    row.retain(|(_, weight)| *weight != 0);
    row
}

impl Default for Network {
    fn default() -> Network {
        Network(vec![Node { kind: Kind::One, flow: Row::new(), jump: Row::new() }])
    }
}

impl Network {
    pub fn push(&mut self, kind: Kind, flow: Row, jump: Row) {
        self.0.push(Node { kind, flow: summed(flow), jump: summed(jump) });
    }

    /// Adds a plan that collects `scale` times as much, and gives for each start the row that has its own value.
    pub fn add(&mut self, plan: &Plan, scale: &Rational, budget: &Budget) -> Checked<Vec<Row>> {
        reserve(plan.graphs().map(|graph| graph.edges().len() + 2 * graph.len()).sum(), 0)?;
        let (first, is_timed) =
            (self.0.len(), plan.phases.first().is_some_and(|phase| phase.duration.is_some()));
        let ports = first + plan.phases.iter().map(|phase| phase.graph.len()).sum::<usize>();
        // `base` is the first node of the target's phase. With no timed phase, a restart is a plain edge.
        let entry = |target: Target, base: usize, weight: Rational| match (target, &plan.ports) {
            (Target::Node(node), _) => (base + node as usize, weight),
            (Target::Port(port), Ports::Restarts(nodes)) if !is_timed => {
                (first + nodes[port as usize] as usize, weight)
            }
            (Target::Port(port), _) => (ports + port as usize, weight),
            (Target::Accept, _) => (ONE, weight * scale),
            (Target::Reject, _) => (ONE, 0.into()),
        };
        let collected = |amounts: Option<&Weights>, node: u32| {
            Checked::Ok((
                ONE,
                amounts.map_or(Ok(0.into()), |amounts| exactly(amounts.get(node)))? * scale,
            ))
        };
        let flow = |edges: &[Edge], base: usize, node: u32, earning: Option<&Weights>| {
            budget.check()?;
            let mut row = vec![collected(earning, node)?];
            for edge in edges {
                let rate = exactly(&plan.rates[edge.rate as usize])?;
                row.extend([
                    (base + node as usize, -&rate),
                    entry(Target::unpack(edge.target), base, rate),
                ]);
            }
            Checked::Ok(row)
        };
        for (index, phase) in plan.phases.iter().enumerate() {
            let (base, duration) =
                (self.0.len(), phase.duration.as_ref().map(exactly).transpose()?);
            for (edges, node) in phase.graph.rows().zip(0..) {
                let mut flow = flow(edges, base, node, phase.earning.as_ref())?;
                let Some(duration) = &duration else {
                    self.push(Kind::Unbounded, flow, Row::new());
                    continue;
                };
                flow.iter_mut().for_each(|(_, weight)| *weight *= duration);
                let onward = entry(phase.onward[node as usize], base + phase.graph.len(), 1.into());
                self.push(
                    Kind::Timed(Reverse(index)),
                    flow,
                    vec![onward, collected(phase.payoff.as_ref(), node)?],
                );
            }
        }
        if let Ports::Restarts(nodes) = &plan.ports {
            nodes.iter().for_each(|node| {
                self.push(Kind::Restart, Row::new(), vec![(first + *node as usize, 1.into())])
            });
        }
        if let Ports::Averages(classes) = &plan.ports {
            // All members of a class have one value. Their mean is the choice that keeps every symmetry.
            let mut base = ports + classes.len();
            for size in classes.iter().map(|class| class.graph.len()) {
                let members =
                    (base..base + size).map(|member| (member, Rational::from_unsigneds(1, size)));
                self.push(Kind::Average, Row::new(), members.collect());
                base += size;
            }
            for class in classes {
                let base = self.0.len();
                for (edges, node) in class.graph.rows().zip(0..) {
                    self.push(
                        Kind::Recurrent,
                        flow(edges, base, node, Some(&class.earning))?,
                        Row::new(),
                    );
                }
            }
        }
        Ok(plan
            .starts
            .iter()
            .map(|start| vec![entry(*start, first, Rational::from(1) / scale)])
            .collect())
    }

    pub fn nodes(&self, kind: Kind) -> Range<usize> {
        self.0.partition_point(|node| node.kind < kind)
            ..self.0.partition_point(|node| node.kind <= kind)
    }

    /// The nodes of each timed kind, in the order of evaluation.
    pub fn timed_layers(&self) -> Vec<Range<usize>> {
        let mut kinds = Vec::from_iter(
            self.0.iter().map(|node| node.kind).filter(|kind| matches!(kind, Kind::Timed(_))),
        );
        kinds.dedup();
        kinds.into_iter().map(|kind| self.nodes(kind)).collect()
    }

    /// The network with each row and column of the two matrices exchanged.
    fn transposed(&self) -> Network {
        let mut nodes = Vec::from_iter(self.0.iter().map(|node| Node {
            kind: node.kind,
            flow: Row::new(),
            jump: Row::new(),
        }));
        for (source, node) in self.0.iter().enumerate() {
            node.flow
                .iter()
                .for_each(|(target, weight)| nodes[*target].flow.push((source, weight.clone())));
            node.jump
                .iter()
                .for_each(|(target, weight)| nodes[*target].jump.push((source, weight.clone())));
        }
        Network(nodes)
    }

    fn reached(&self, is_root: impl Fn(Kind) -> bool) -> Vec<bool> {
        let mut reached = Vec::from_iter(self.0.iter().map(|node| is_root(node.kind)));
        let mut pending = Vec::from_iter((0..reached.len()).filter(|node| reached[*node]));
        while let Some(node) = pending.pop() {
            let targets =
                self.0[node].flow.iter().chain(&self.0[node].jump).map(|(target, _)| *target);
            pending
                .extend(targets.filter(|target| !std::mem::replace(&mut reached[*target], true)));
        }
        reached
    }

    /// Without the nodes that no output depends on, and those that cannot reach [`ONE`], whose value is 0.
    pub fn trimmed(&self) -> Network {
        let is_fixed = |kind| matches!(kind, Kind::One | Kind::Output(_));
        let (needed, earning) = (self.reached(is_fixed), self.transposed().reached(is_fixed));
        let mut kept =
            Vec::from_iter((0..self.0.len()).filter(|node| needed[*node] && earning[*node]));
        kept.sort_by_key(|node| self.0[*node].kind);
        let mut numbers = vec![None; self.0.len()];
        kept.iter().enumerate().for_each(|(new, old)| numbers[*old] = Some(new));
        let row = |row: &Row| {
            summed(row.iter().filter_map(|(node, weight)| Some((numbers[*node]?, weight.clone()))))
        };
        let node = |Node { kind, flow, jump }: &Node| Node {
            kind: *kind,
            flow: row(flow),
            jump: row(jump),
        };
        Network(kept.into_iter().map(|old| node(&self.0[old])).collect())
    }

    /// **Partition.** The network whose rows are the means over blocks has the same outputs, if the members of each
    /// block are of one kind and send the same weight to each block; or, backward, receive the same weight from each.
    pub fn quotient(&self, partition: &Partition, budget: &Budget) -> Checked<Network> {
        let blocks: Vec<usize> = list(&partition.blocks, self.0.len())?;
        let (transposed, mut firsts) = (partition.backward.then(|| self.transposed()), Vec::new());
        for (index, (node, block)) in
            transposed.as_ref().unwrap_or(self).0.iter().zip(&blocks).enumerate()
        {
            budget.check()?;
            Rule::Partition.require(
                *block <= firsts.len(),
                || "blocks are not numbered by their first members",
            )?;
            let by_block = |row: &Row| {
                summed(row.iter().map(|(target, weight)| (blocks[*target], weight.clone())))
            };
            let signature = (node.kind, by_block(&node.flow), by_block(&node.jump));
            match firsts.get(*block) {
                Some((first, own)) => Rule::Partition.require(*own == signature, || {
                    format!("nodes {first} and {index} are not bisimilar")
                })?,
                None => firsts.push((index, signature)),
            }
        }
        Ok(self.merged(&blocks))
    }

    /// The network of the blocks, which must be numbered by their first members.
    pub fn merged(&self, blocks: &[usize]) -> Network {
        let mut members = vec![Vec::new(); blocks.iter().max().map_or(0, |last| last + 1)];
        self.0.iter().zip(blocks).for_each(|(node, block)| members[*block].push(node));
        let mean = |members: &Vec<&Node>| {
            let row = |row: fn(&Node) -> &Row| {
                let entries = members.iter().flat_map(|node| row(node));
                let sums =
                    summed(entries.map(|(target, weight)| (blocks[*target], weight.clone())));
                sums.into_iter()
                    .map(|(block, sum)| (block, sum / Rational::from(members.len())))
                    .collect()
            };
            Node {
                kind: members[0].kind,
                flow: row(|node| &node.flow),
                jump: row(|node| &node.jump),
            }
        };
        Network(members.iter().map(mean).collect()).trimmed()
    }
}
