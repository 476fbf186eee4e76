//! Several plans as one system of linear equations over fractions, and the rule that shrinks it.

use std::cmp::Reverse;
use std::ops::Range;

use malachite::Rational;

use crate::basics::budget::Budget;
use crate::basics::graph::Graph;
use crate::basics::number::{Real, Weights};
use crate::front::plan::{Bscc, Phase, Plan, Ports, Target};
use crate::verifier::format::Partition;
use crate::verifier::number::{list, rational, reserve};
use crate::verifier::rule::{Checked, Rule};

/// Pairs of a node and a weight.
pub type Row = Vec<(usize, Rational)>;

/// The node whose value is 1.
pub const ONE: usize = 0;

/// The equation of a node, with `F` the flow and `J` the jump. Only a restart refers to a later
/// kind.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Kind {
    One,
    /// The long-run average of the flow to [`ONE`], under the generator that is the rest of the
    /// flow.
    Bscc,
    /// `x = Jx`, over the nodes of a BSCC.
    Average,
    /// `x = Jx`, over the nodes of a first phase.
    Restart,
    /// `Fx = 0`.
    Unbounded,
    /// `x = y(1)`, where `y(0) = Jx` and `y' = Fy` in this phase while all other nodes keep their
    /// values.
    Timed(Reverse<usize>),
    /// `x = Jx`: a value that is asked for.
    Output(usize),
}

#[derive(PartialEq)]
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
    row.dedup_by(|(node, weight), (kept, sum)| {
        if node == kept {
            *sum += &*weight;
        }
        node == kept
    });
    row.retain(|(_, weight)| *weight != 0);
    row
}

/// The total weight of some entries into each block.
fn by_block<'a>(entries: impl IntoIterator<Item = &'a (usize, Rational)>, blocks: &[usize]) -> Row {
    summed(entries.into_iter().map(|(target, weight)| (blocks[*target], weight.clone())))
}

impl Node {
    fn unlinked(kind: Kind) -> Node {
        Node { kind, flow: Row::new(), jump: Row::new() }
    }

    pub fn targets(&self) -> impl Iterator<Item = usize> {
        self.flow.iter().chain(&self.jump).map(|(target, _)| *target)
    }
}

impl Default for Network {
    fn default() -> Network {
        Network(vec![Node::unlinked(Kind::One)])
    }
}

impl Network {
    pub fn push(&mut self, kind: Kind, flow: Row, jump: Row) {
        self.0.push(Node { kind, flow: summed(flow), jump: summed(jump) });
    }

    /// Adds a plan that collects `scale` times as much, and gives for each start the row that has
    /// its own value.
    pub fn add(&mut self, plan: &Plan, scale: &Rational, budget: &Budget) -> Checked<Vec<Row>> {
        reserve(plan.graphs().map(|graph| graph.edges().len() + 2 * graph.len()).sum(), 0)?;
        let first = self.0.len();
        let first_port = first + plan.phases.iter().map(|phase| phase.graph.len()).sum::<usize>();
        let placement = Placement { plan, scale, first, first_port, budget };
        for (index, phase) in plan.phases.iter().enumerate() {
            placement.add_phase(self, index, phase)?;
        }
        match &plan.ports {
            Ports::None => {}
            Ports::Restarts(nodes) => {
                for node in nodes {
                    self.push(Kind::Restart, Row::new(), vec![(first + *node as usize, 1.into())]);
                }
            }
            Ports::Averages(bsccs) => placement.add_bsccs(self, bsccs)?,
        }
        let row = |start: &Target| vec![placement.entry(*start, first, Rational::from(1) / scale)];
        Ok(plan.starts.iter().map(row).collect())
    }

    pub fn nodes(&self, kind: Kind) -> Range<usize> {
        self.0.partition_point(|node| node.kind < kind)
            ..self.0.partition_point(|node| node.kind <= kind)
    }

    /// The nodes of each timed kind, in the order of evaluation.
    pub fn timed_layers(&self) -> Vec<Range<usize>> {
        let kinds = self.0.iter().map(|node| node.kind);
        let mut timed: Vec<Kind> = kinds.filter(|kind| matches!(kind, Kind::Timed(_))).collect();
        timed.dedup();
        timed.into_iter().map(|kind| self.nodes(kind)).collect()
    }

    /// The network with each row and column of the two matrices exchanged.
    fn transposed(&self) -> Network {
        let mut nodes: Vec<Node> = self.0.iter().map(|node| Node::unlinked(node.kind)).collect();
        for (source, node) in self.0.iter().enumerate() {
            for (target, weight) in &node.flow {
                nodes[*target].flow.push((source, weight.clone()));
            }
            for (target, weight) in &node.jump {
                nodes[*target].jump.push((source, weight.clone()));
            }
        }
        Network(nodes)
    }

    /// Whether each node can be reached from [`ONE`] or from an output, or is one of them.
    fn reached(&self) -> Vec<bool> {
        let is_root = |node: &Node| matches!(node.kind, Kind::One | Kind::Output(_));
        let mut reached: Vec<bool> = self.0.iter().map(is_root).collect();
        let mut pending: Vec<usize> = (0..reached.len()).filter(|node| reached[*node]).collect();
        while let Some(node) = pending.pop() {
            for target in self.0[node].targets() {
                if !reached[target] {
                    reached[target] = true;
                    pending.push(target);
                }
            }
        }
        reached
    }

    /// Without the nodes that no output depends on, and those that cannot reach [`ONE`], whose
    /// value is 0.
    pub fn trimmed(&self) -> Network {
        let is_needed = self.reached();
        let collects = self.transposed().reached();
        let mut kept: Vec<usize> =
            (0..self.0.len()).filter(|node| is_needed[*node] && collects[*node]).collect();
        kept.sort_by_key(|node| self.0[*node].kind);
        let mut numbers = vec![None; self.0.len()];
        for (new, old) in kept.iter().enumerate() {
            numbers[*old] = Some(new);
        }
        let renumbered = |row: &Row| {
            summed(row.iter().filter_map(|(node, weight)| Some((numbers[*node]?, weight.clone()))))
        };
        let node = |old: usize| {
            let Node { kind, flow, jump } = &self.0[old];
            Node { kind: *kind, flow: renumbered(flow), jump: renumbered(jump) }
        };
        Network(kept.into_iter().map(node).collect())
    }

    /// **Partition.** The network whose rows are the means over blocks has the same outputs, if the
    /// members of each block are of one kind and send the same weight to each block; or, backward,
    /// receive the same weight from each.
    pub fn quotient(&self, partition: &Partition, budget: &Budget) -> Checked<Network> {
        let blocks: Vec<usize> = list(&partition.blocks, self.0.len())?;
        let directed = if partition.backward { &self.transposed() } else { self };
        // For each block so far, its first member and what that sends to each block.
        let mut firsts: Vec<(usize, Node)> = Vec::new();
        for (index, (node, block)) in directed.0.iter().zip(&blocks).enumerate() {
            budget.check()?;
            let is_in_order = *block <= firsts.len();
            Rule::Partition
                .require(is_in_order, || "blocks are not numbered by their first members")?;
            let flow = by_block(&node.flow, &blocks);
            let signature = Node { kind: node.kind, flow, jump: by_block(&node.jump, &blocks) };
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
        for (node, block) in self.0.iter().zip(blocks) {
            members[*block].push(node);
        }
        let mean = |members: &Vec<&Node>| {
            let size = Rational::from(members.len());
            let shared = |sums: Row| sums.into_iter().map(|(to, sum)| (to, sum / &size)).collect();
            let flow = by_block(members.iter().flat_map(|node| &node.flow), blocks);
            let jump = by_block(members.iter().flat_map(|node| &node.jump), blocks);
            Node { kind: members[0].kind, flow: shared(flow), jump: shared(jump) }
        };
        Network(members.iter().map(mean).collect()).trimmed()
    }
}

/// Where a plan lies in a network: first its phases, then its ports, and then its BSCCs.
struct Placement<'a> {
    plan: &'a Plan,
    /// Multiplies all that the plan collects.
    scale: &'a Rational,
    first: usize,
    first_port: usize,
    budget: &'a Budget,
}

impl Placement<'_> {
    /// The entry of a row that gives this weight to a target, whose phase begins at node `base`.
    fn entry(&self, target: Target, base: usize, weight: Rational) -> (usize, Rational) {
        let is_timed = self.plan.phases.first().is_some_and(|phase| phase.duration.is_some());
        match (target, &self.plan.ports) {
            (Target::Node(node), _) => (base + node as usize, weight),
            // With no timed phase there is no clock to reset, and a restart is a plain edge.
            (Target::Port(port), Ports::Restarts(nodes)) if !is_timed => {
                (self.first + nodes[port as usize] as usize, weight)
            }
            (Target::Port(port), _) => (self.first_port + port as usize, weight),
            (Target::Accept, _) => (ONE, weight * self.scale),
            (Target::Reject, _) => (ONE, 0.into()),
        }
    }

    /// The entry for what a node earns, or is paid.
    fn collected(&self, amounts: Option<&Weights>, node: u32) -> Checked<(usize, Rational)> {
        let Some(amounts) = amounts else { return Ok((ONE, 0.into())) };
        Ok((ONE, exactly(amounts.get(node))? * self.scale))
    }

    /// A node's row of the generator, and its earning. The graph begins at node `base`.
    fn flow(
        &self,
        graph: &Graph,
        earning: Option<&Weights>,
        base: usize,
        node: u32,
    ) -> Checked<Row> {
        self.budget.check()?;
        let mut row = vec![self.collected(earning, node)?];
        for edge in graph.row(node) {
            let rate = exactly(&self.plan.rates[edge.rate as usize])?;
            row.push((base + node as usize, -&rate));
            row.push(self.entry(Target::unpack(edge.target), base, rate));
        }
        Ok(row)
    }

    /// A timed phase is given the duration 1, and its flow is multiplied by the true one.
    fn add_phase(&self, network: &mut Network, index: usize, phase: &Phase) -> Checked<()> {
        let base = network.0.len();
        let next_base = base + phase.graph.len();
        let duration = phase.duration.as_ref().map(exactly).transpose()?;
        for node in 0..phase.graph.len() as u32 {
            let mut flow = self.flow(&phase.graph, phase.earning.as_ref(), base, node)?;
            let Some(duration) = &duration else {
                network.push(Kind::Unbounded, flow, Row::new());
                continue;
            };
            for (_, weight) in &mut flow {
                *weight *= duration;
            }
            let onward = self.entry(phase.onward[node as usize], next_base, 1.into());
            let payoff = self.collected(phase.payoff.as_ref(), node)?;
            network.push(Kind::Timed(Reverse(index)), flow, vec![onward, payoff]);
        }
        Ok(())
    }

    /// All members of a BSCC have one value. Its port is their mean, which keeps every symmetry.
    fn add_bsccs(&self, network: &mut Network, bsccs: &[Bscc]) -> Checked<()> {
        let mut base = self.first_port + bsccs.len();
        for bscc in bsccs {
            let size = bscc.graph.len();
            let share = |member| (member, Rational::from_unsigneds(1, size));
            network.push(Kind::Average, Row::new(), (base..base + size).map(share).collect());
            base += size;
        }
        for bscc in bsccs {
            let base = network.0.len();
            for node in 0..bscc.graph.len() as u32 {
                let flow = self.flow(&bscc.graph, Some(&bscc.earning), base, node)?;
                network.push(Kind::Bscc, flow, Row::new());
            }
        }
        Ok(())
    }
}
