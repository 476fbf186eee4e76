//! Steps that shrink a network and keep the values of its outputs. proofs/exact.md argues each.

use hashbrown::{HashMap, HashSet};

use super::{Joined, Kind, Network, ONE, Writer, arithmetic};
use crate::basics::budget::Stop;
use crate::basics::graph::{Components, Edge};
use crate::basics::number::Real;
use crate::engine::exact::algebra::Row;
use crate::engine::exact::guard::Guard;
use crate::engine::lump::{Direction, Partition, reverse};

impl Joined {
    /// See [`Network::asking`].
    pub fn asking(&self, outputs: &[Row<Real>], guard: &Guard) -> Result<Network, Stop> {
        self.network.asking(outputs, guard)
    }
}

impl Network {
    /// The part of the network on which `outputs` depend, with these combinations of nodes as its
    /// only outputs.
    pub fn asking(&self, outputs: &[Row<Real>], guard: &Guard) -> Result<Network, Stop> {
        let roots = outputs.iter().flatten().map(|(node, _)| *node).chain([ONE]);
        let mut kept = reached(roots, |node| self.edges(node), guard)?;
        kept.sort_unstable_by_key(|node| (self.kinds[*node as usize], *node));
        let number: HashMap<u32, u32> = kept.iter().copied().zip(0..).collect();
        let mut writer =
            self.rewritten(kept.chunks(1), |node| Some((number[&node], Real::ONE)), guard)?;
        for (output, index) in outputs.iter().zip(0..) {
            let mut jump =
                output.iter().map(|(node, weight)| (number[node], weight.clone())).collect();
            writer.push(Kind::Output(index), &mut Vec::new(), &mut jump)?;
        }
        Ok(writer.finish(self.durations.clone()))
    }

    /// Applies every step until none helps.
    pub fn reduced(mut self, guard: &Guard) -> Result<Network, Stop> {
        let mut idle = 0;
        for direction in [Direction::Backward, Direction::Forward].into_iter().cycle() {
            let before = self.kinds.len();
            self = self.settled(guard)?.trimmed(guard)?.lumped(direction, guard)?;
            idle = if self.kinds.len() < before { 0 } else { idle + 1 };
            if idle == 2 {
                break;
            }
        }
        Ok(self)
    }

    /// The quotient by the coarsest bisimulation that respects kinds.
    pub fn lumped(self, direction: Direction, guard: &Guard) -> Result<Network, Stop> {
        guard.budget.report("reducing by bisimulation", None)?;
        let graphs = [&self.flow, &self.jump];
        let partition =
            Partition::by(&self.kinds).refine(&graphs, &self.weights, direction, &guard.budget)?;
        if partition.count == self.kinds.len() {
            return Ok(self);
        }
        let nodes = partition.sorted_nodes();
        let block = |node: u32| partition.block[node as usize];
        // Forward, all members have the same row, so the first is their mean.
        let blocks = nodes.chunk_by(|a, b| block(*a) == block(*b));
        let rows = blocks
            .map(|members| if direction == Direction::Forward { &members[..1] } else { members });
        Ok(self
            .rewritten(rows, |node| Some((block(node), Real::ONE)), guard)?
            .finish(self.durations))
    }

    /// Without the nodes that cannot reach [`ONE`], whose value is 0, and those that no output
    /// depends on.
    pub fn trimmed(self, guard: &Guard) -> Result<Network, Stop> {
        let flow = reverse(&self.flow);
        let jump = reverse(&self.jump);
        let mut values = vec![Some(Real::ZERO); self.kinds.len()];
        let earning = reached([ONE], |node| flow.row(node).iter().chain(jump.row(node)), guard)?;
        let earning: HashSet<u32> = earning.into_iter().collect();
        let successors = |node| self.edges(node).filter(|edge| earning.contains(&edge.target));
        for node in reached(self.outputs().chain([ONE]), successors, guard)? {
            values[node as usize] = None;
        }
        self.substituted(&values, guard)
    }

    /// Without the nodes that have [`Network::constants`].
    fn settled(self, guard: &Guard) -> Result<Network, Stop> {
        let mut values = self.constants(guard)?;
        values[ONE as usize] = None;
        self.substituted(&values, guard)
    }

    /// The values that are plain to see: those of a component that one short fraction solves at all
    /// times.
    pub fn constants(&self, guard: &Guard) -> Result<Vec<Option<Real>>, Stop> {
        let mut values = vec![None; self.kinds.len()];
        values[ONE as usize] = Some(Real::ONE);
        for node in self.nodes(Kind::Recurrent) {
            if self.flow.row(node).iter().all(|edge| edge.target == ONE) {
                values[node as usize] = self.weighted(self.flow.row(node).iter(), &values);
            }
        }
        for node in self.nodes(Kind::Average) {
            values[node as usize] = self.weighted(self.jump.row(node).iter(), &values);
        }
        let nodes = self.nodes(Kind::Restart).start..self.outputs().start;
        let local = |node: u32| node.wrapping_sub(nodes.start);
        let parts = Components::of(nodes.len(), |at| {
            self.edges(nodes.start + at).map(|edge| local(edge.target))
        });
        for (members, part) in parts.iter().zip(0..) {
            guard.check()?;
            let inside = |edge: &&Edge| parts.index.get(local(edge.target) as usize) == Some(&part);
            // For a constant, both `F x = 0` and `J x = x` say that `value * leak = gain`.
            let balance = |(row, own): (&[Edge], Real)| {
                let leak = row
                    .iter()
                    .filter(inside)
                    .try_fold(own, |sum, edge| sum.sub(self.weight(edge)).ok())?;
                Some((leak, self.weighted(row.iter().filter(|edge| !inside(edge)), &values)?))
            };
            let equations = members.iter().map(|member| nodes.start + member).flat_map(|node| {
                let jumps = self.kinds[node as usize] != Kind::Unbounded;
                [(self.flow.row(node), Real::ZERO)]
                    .into_iter()
                    .chain(jumps.then(|| (self.jump.row(node), Real::ONE)))
            });
            let value = equations.map(balance).collect::<Option<Vec<_>>>().and_then(|rows| {
                let value = rows.iter().find_map(|(leak, gain)| gain.div(leak).ok())?;
                let solves = rows.iter().all(|(leak, gain)| leak.mul(&value).as_ref() == Ok(gain));
                (solves && value.small().is_some()).then_some(value)
            });
            for member in members.iter() {
                values[(nodes.start + member) as usize].clone_from(&value);
            }
        }
        Ok(values)
    }

    fn edges(&self, node: u32) -> impl Iterator<Item = &Edge> {
        self.flow.row(node).iter().chain(self.jump.row(node))
    }

    fn weight(&self, edge: &Edge) -> &Real {
        &self.weights[edge.rate as usize]
    }

    /// The sum of the edges' weights times their targets' values, if these are all known.
    fn weighted<'a>(
        &self,
        mut edges: impl Iterator<Item = &'a Edge>,
        values: &[Option<Real>],
    ) -> Option<Real> {
        edges.try_fold(Real::ZERO, |sum, edge| {
            sum.add(&self.weight(edge).mul(values[edge.target as usize].as_ref()?).ok()?).ok()
        })
    }

    /// Replaces each node that has a value by that multiple of [`ONE`].
    fn substituted(self, values: &[Option<Real>], guard: &Guard) -> Result<Network, Stop> {
        let kept: Vec<u32> =
            (0..values.len() as u32).filter(|node| values[*node as usize].is_none()).collect();
        if kept.len() == values.len() {
            return Ok(self);
        }
        let mut number = vec![ONE; values.len()];
        for (node, new) in kept.iter().zip(0..) {
            number[*node as usize] = new;
        }
        let image = |node: u32| {
            let factor = values[node as usize].clone().unwrap_or(Real::ONE);
            (!factor.is_zero()).then_some((number[node as usize], factor))
        };
        Ok(self.rewritten(kept.chunks(1), image, guard)?.finish(self.durations))
    }

    /// Writes the mean of each group's rows, with every target replaced by a multiple of a new
    /// node, or dropped.
    fn rewritten<'a>(
        &self,
        groups: impl Iterator<Item = &'a [u32]>,
        image: impl Fn(u32) -> Option<(u32, Real)>,
        guard: &Guard,
    ) -> Result<Writer, Stop> {
        let mut writer = Writer::default();
        let mut flow = Vec::new();
        let mut jump = Vec::new();
        let times = |a: Real, b: &Real| if *b == Real::ONE { Ok(a) } else { arithmetic(a.mul(b)) };
        for members in groups {
            guard.check()?;
            let share = arithmetic(Real::ONE.div(&(members.len() as i64).into()))?;
            for (graph, row) in [(&self.flow, &mut flow), (&self.jump, &mut jump)] {
                for edge in members.iter().flat_map(|member| graph.row(*member)) {
                    if let Some((target, factor)) = image(edge.target) {
                        row.push((
                            target,
                            times(times(self.weight(edge).clone(), &factor)?, &share)?,
                        ));
                    }
                }
            }
            writer.push(self.kinds[members[0] as usize], &mut flow, &mut jump)?;
        }
        Ok(writer)
    }
}

/// The nodes that can be reached from `roots`, in time that depends on their number alone.
fn reached<'a, I: Iterator<Item = &'a Edge>>(
    roots: impl IntoIterator<Item = u32>,
    edges: impl Fn(u32) -> I,
    guard: &Guard,
) -> Result<Vec<u32>, Stop> {
    let mut seen = HashSet::new();
    let mut found: Vec<u32> = roots.into_iter().filter(|root| seen.insert(*root)).collect();
    let mut next = 0;
    while let Some(node) = found.get(next) {
        guard.check()?;
        found.extend(edges(*node).map(|edge| edge.target).filter(|target| seen.insert(*target)));
        next += 1;
    }
    Ok(found)
}
