//! The coarsest bisimulation of a weighted graph, by partition refinement on exact weights.

use std::ops::AddAssign;

use rug::Integer;

use super::convert::to_rug;
use crate::basics::budget::{Budget, Stop};
use crate::basics::graph::{Edge, Graph};
use crate::basics::number::Real;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// The members of a block send the same total weight to each block.
    Forward,
    /// The members of a block receive the same total weight from each block.
    Backward,
}

/// The block of each node. Blocks are numbered in the order of their first members.
#[derive(Clone, Debug, PartialEq)]
pub struct Partition {
    pub block: Vec<u32>,
    pub count: usize,
}

impl Partition {
    /// Puts the nodes with equal keys together.
    pub fn by<K: std::hash::Hash + Eq>(keys: impl IntoIterator<Item = K>) -> Partition {
        let mut numbers = hashbrown::HashMap::new();
        let number = |key| {
            let next = numbers.len() as u32;
            *numbers.entry(key).or_insert(next)
        };
        let block = keys.into_iter().map(number).collect();
        Partition { block, count: numbers.len() }
    }

    /// The nodes, block after block.
    pub fn sorted_nodes(&self) -> Vec<u32> {
        let mut nodes: Vec<u32> = (0..self.block.len() as u32).collect();
        nodes.sort_by_key(|node| self.block[*node as usize]);
        nodes
    }

    /// The coarsest refinement that is a bisimulation of every one of `graphs`, whose rates index
    /// `weights`.
    ///
    /// Takes O(m log n) additions and comparisons; see proofs/exact.md.
    pub fn refine(
        &self,
        graphs: &[&Graph],
        weights: &[Real],
        direction: Direction,
        budget: &Budget,
    ) -> Result<Partition, Stop> {
        let mut exact = vec![rug::Rational::new(); weights.len()];
        for edge in graphs.iter().flat_map(|graph| graph.edges()) {
            if exact[edge.rate as usize].is_zero() {
                let weight = weights[edge.rate as usize].rational();
                exact[edge.rate as usize] =
                    to_rug(&weight.ok_or_else(|| Stop::unable("a rate is irrational"))?);
            }
        }
        let reversed: Vec<Graph> = match direction {
            Direction::Forward => graphs.iter().map(|graph| reverse(graph)).collect(),
            Direction::Backward => Vec::new(),
        };
        let graphs = if direction == Direction::Forward {
            reversed.iter().collect()
        } else {
            graphs.to_vec()
        };
        let blocks = Blocks::new(self);
        match machine_integers(&exact) {
            Some(scaled) => blocks.stabilise(&graphs, &scaled, budget),
            None => blocks.stabilise(&graphs, &exact, budget),
        }
    }
}

/// The graph with every edge turned round.
pub fn reverse(graph: &Graph) -> Graph {
    let mut ends = vec![0usize; graph.len() + 1];
    for edge in graph.edges().iter() {
        ends[edge.target as usize + 1] += 1;
    }
    for node in 0..graph.len() {
        ends[node + 1] += ends[node];
    }
    let mut edges = graph.edges().to_vec();
    for (row, source) in graph.rows().zip(0..) {
        for edge in row {
            edges[ends[edge.target as usize]] = Edge { target: source, rate: edge.rate };
            ends[edge.target as usize] += 1;
        }
    }
    let mut reversed = Graph::with_capacity(graph.len(), edges.len());
    let mut start = 0;
    for end in &ends[..graph.len()] {
        reversed.push_row(edges[start..*end].iter().copied());
        start = *end;
    }
    reversed
}

/// The weights times their common denominator, if no sum of 2^32 of them can overflow.
fn machine_integers(weights: &[rug::Rational]) -> Option<Vec<i128>> {
    let fitting = |value: Integer| (value.significant_bits() < 95).then_some(value);
    let common = weights
        .iter()
        .try_fold(Integer::from(1), |common, weight| fitting(common.lcm(weight.denom())))?;
    weights
        .iter()
        .map(|weight| fitting(common.clone() / weight.denom() * weight.numer())?.to_i128())
        .collect()
}

/// A partition under refinement. Each block is a stretch of `nodes`, with its marked members in
/// front.
struct Blocks {
    nodes: Vec<u32>,
    position: Vec<u32>,
    block: Vec<u32>,
    stretches: Vec<Stretch>,
    splitters: Vec<u32>,
}

#[derive(Clone, Copy)]
struct Stretch {
    start: usize,
    unmarked: usize,
    end: usize,
}

impl Blocks {
    fn new(initial: &Partition) -> Blocks {
        let nodes = initial.sorted_nodes();
        let mut position = vec![0; nodes.len()];
        for (node, at) in nodes.iter().zip(0..) {
            position[*node as usize] = at;
        }
        let mut stretches: Vec<Stretch> = Vec::new();
        for members in
            nodes.chunk_by(|a, b| initial.block[*a as usize] == initial.block[*b as usize])
        {
            let start = stretches.last().map_or(0, |last| last.end);
            stretches.push(Stretch { start, unmarked: start, end: start + members.len() });
        }
        let splitters = (0..initial.count as u32).collect();
        Blocks { nodes, position, block: initial.block.clone(), stretches, splitters }
    }

    /// Splits until the members of each block receive the same weight from every block, in each
    /// graph.
    fn stabilise<W>(
        mut self,
        graphs: &[&Graph],
        weights: &[W],
        budget: &Budget,
    ) -> Result<Partition, Stop>
    where
        W: Ord + Clone + Default + for<'a> AddAssign<&'a W>,
    {
        let zero = W::default();
        let mut totals = vec![zero.clone(); self.nodes.len()];
        let mut splitter = Vec::new();
        let mut reached = Vec::new();
        let mut touched = Vec::new();
        while let Some(next) = self.splitters.pop() {
            budget.check()?;
            let Stretch { start, end, .. } = self.stretches[next as usize];
            self.nodes[start..end].clone_into(&mut splitter);
            for graph in graphs {
                for edge in splitter.iter().flat_map(|node| graph.row(*node)) {
                    let total = &mut totals[edge.target as usize];
                    if *total == zero {
                        reached.push(edge.target);
                    }
                    *total += &weights[edge.rate as usize];
                }
                for node in reached.iter().filter(|node| totals[**node as usize] != zero) {
                    touched.extend(self.mark(*node));
                }
                for block in touched.drain(..) {
                    self.split(block, &totals);
                }
                for node in reached.drain(..) {
                    totals[node as usize].clone_from(&zero);
                }
            }
        }
        Ok(Partition::by(self.block))
    }

    /// Gives the node's block, if this is its first mark.
    fn mark(&mut self, node: u32) -> Option<u32> {
        let block = self.block[node as usize];
        let at = self.position[node as usize];
        let stretch = &mut self.stretches[block as usize];
        if (at as usize) < stretch.unmarked {
            return None;
        }
        self.position[self.nodes[stretch.unmarked] as usize] = at;
        self.position[node as usize] = stretch.unmarked as u32;
        self.nodes.swap(at as usize, stretch.unmarked);
        stretch.unmarked += 1;
        (stretch.unmarked == stretch.start + 1).then_some(block)
    }

    /// Splits a block by its members' totals. The largest part keeps its number, and the others
    /// become splitters.
    fn split<W: Ord>(&mut self, block: u32, totals: &[W]) {
        let Stretch { start, unmarked, end } = self.stretches[block as usize];
        self.stretches[block as usize].unmarked = start;
        let total = |node: &u32| &totals[*node as usize];
        let marked = &mut self.nodes[start..unmarked];
        if unmarked == end && marked.iter().all(|node| total(node) == total(&marked[0])) {
            return;
        }
        // A total that most members share is the median. Setting it aside leaves only small parts
        // to sort.
        let median = total(marked.select_nth_unstable_by_key(marked.len() / 2, total).1);
        let mut others = 0;
        for at in 0..marked.len() {
            if total(&marked[at]) != median {
                marked.swap(at, others);
                others += 1;
            }
        }
        marked[..others].sort_unstable_by_key(total);
        for (node, at) in marked.iter().zip(start as u32..) {
            self.position[*node as usize] = at;
        }

        let lengths =
            marked.chunk_by(|a, b| total(a) == total(b)).map(<[u32]>::len).chain([end - unmarked]);
        let mut parts: Vec<Stretch> = Vec::new();
        for length in lengths.filter(|length| *length > 0) {
            let start = parts.last().map_or(start, |last| last.end);
            parts.push(Stretch { start, unmarked: start, end: start + length });
        }
        let largest =
            (0..parts.len()).max_by_key(|part| parts[*part].end - parts[*part].start).unwrap_or(0);
        self.stretches[block as usize] = parts.swap_remove(largest);
        for part in parts {
            let number = self.stretches.len() as u32;
            for node in self.nodes[part.start..part.end].iter() {
                self.block[*node as usize] = number;
            }
            self.stretches.push(part);
            self.splitters.push(number);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::basics::number::Rational;

    /// Refines by whole signatures until nothing changes.
    fn by_definition(initial: &Partition, graphs: &[Graph], weights: &[i64]) -> Partition {
        let mut partition = initial.clone();
        loop {
            let signature = |node: u32| {
                let mut sums = vec![vec![0; partition.count]; graphs.len()];
                for (graph, sums) in graphs.iter().zip(&mut sums) {
                    for edge in graph.row(node) {
                        sums[partition.block[edge.target as usize] as usize] +=
                            weights[edge.rate as usize];
                    }
                }
                (partition.block[node as usize], sums)
            };
            let finer = Partition::by((0..partition.block.len() as u32).map(signature));
            if finer == partition {
                return finer;
            }
            partition = finer;
        }
    }

    #[test]
    fn refinement_finds_the_coarsest_bisimulation() {
        let weights = [1, 1, 2, -1];
        let mut merged = 0;
        for seed in 0..2000 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let size = rng.u32(1..25);
            let mut graphs = vec![Graph::default(); rng.usize(1..3)];
            for graph in &mut graphs {
                for _ in 0..size {
                    graph.push_row(
                        (0..rng.usize(..3))
                            .map(|_| Edge { target: rng.u32(..size), rate: rng.u32(..4) }),
                    );
                }
            }
            let initial = Partition::by((0..size).map(|_| rng.u32(..8) == 0));
            // Every other seed has weights too long for machine integers.
            let unit =
                Rational::new(1.into(), num_bigint::BigInt::from(3).pow(seed as u32 % 2 * 100));
            let reals =
                weights.map(|weight| Real::from(&unit * Rational::from_integer(weight.into())));
            let reversed: Vec<Graph> = graphs.iter().map(reverse).collect();
            for (direction, seen) in
                [(Direction::Forward, &graphs), (Direction::Backward, &reversed)]
            {
                let found = initial
                    .refine(&Vec::from_iter(&graphs), &reals, direction, &Budget::default())
                    .unwrap();
                assert_eq!(found, by_definition(&initial, seen, &weights), "seed {seed}");
                merged += usize::from(found.count < size as usize);
            }
        }
        assert!(merged > 1000);
    }
}
