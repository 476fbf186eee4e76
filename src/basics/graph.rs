//! Sparse directed graphs whose edges carry the index of a rate, and their strongly connected components.

use rayon::prelude::*;

use crate::basics::threads::attended;

/// The rows that a thread writes at a time.
const PART: usize = 2048;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Edge {
    pub target: u32,
    /// An index into the owner's table of rates.
    pub rate: u32,
}

/// Rows of edges. Edges may be parallel, and may be loops.
#[derive(Clone, Debug, PartialEq)]
pub struct Graph {
    offsets: Vec<u32>,
    edges: Vec<Edge>,
}

impl Default for Graph {
    fn default() -> Graph {
        Graph::with_capacity(0, 0)
    }
}

impl Graph {
    /// The most edges that the offsets can count.
    pub const MOST_EDGES: usize = u32::MAX as usize;

    pub fn with_capacity(rows: usize, edges: usize) -> Graph {
        let mut offsets = Vec::with_capacity(rows + 1);
        offsets.push(0);
        Graph { offsets, edges: Vec::with_capacity(edges) }
    }

    pub fn reserve(&mut self, rows: usize, edges: usize) {
        self.offsets.reserve(rows);
        self.edges.reserve(edges);
    }

    /// Adds an edge to the row that is being written.
    pub fn push(&mut self, edge: Edge) {
        self.edges.push(edge);
    }

    pub fn end_row(&mut self) {
        self.offsets.push(self.edges.len() as u32);
    }

    pub fn push_row(&mut self, row: impl IntoIterator<Item = Edge>) {
        self.edges.extend(row);
        self.end_row();
    }

    /// Adds a row for each of `nodes`, on all threads. `write` appends the edges of one to a list that may hold others'.
    pub fn push_rows(&mut self, nodes: &[u32], write: impl Fn(u32, &mut Vec<Edge>) + Sync) {
        attended(nodes.len() / (8 * PART), || self.push_in_parts(nodes, &write));
    }

    fn push_in_parts(&mut self, nodes: &[u32], write: impl Fn(u32, &mut Vec<Edge>) + Sync) {
        let mut parts = vec![
            Graph::default();
            nodes.len().div_ceil(PART).min(8 * rayon::current_num_threads())
        ];
        for batch in nodes.chunks(PART * parts.len().max(1)) {
            let fill = |(part, nodes): (&mut Graph, &[u32])| {
                for node in nodes {
                    write(*node, &mut part.edges);
                    part.end_row();
                }
            };
            match batch.len() {
                ..=PART => fill((&mut parts[0], batch)),
                _ => parts.par_iter_mut().zip(batch.par_chunks(PART)).for_each(fill),
            }
            for part in &mut parts {
                let before = self.edges.len() as u32;
                self.offsets.extend(part.offsets.drain(1..).map(|end| before + end));
                self.edges.append(&mut part.edges);
            }
        }
    }

    pub fn len(&self) -> usize {
        self.offsets.len() - 1
    }

    pub fn edges(&self) -> &[Edge] {
        &self.edges
    }

    /// The most edges in a row.
    pub fn degree(&self) -> usize {
        self.rows().map(<[_]>::len).max().unwrap_or(0)
    }

    #[inline]
    pub fn row(&self, node: u32) -> &[Edge] {
        &self.edges[self.offsets[node as usize] as usize..self.offsets[node as usize + 1] as usize]
    }

    pub fn rows(&self) -> impl ExactSizeIterator<Item = &[Edge]> + DoubleEndedIterator {
        self.offsets.windows(2).map(|ends| &self.edges[ends[0] as usize..ends[1] as usize])
    }

    /// The graph whose node `k` is `order[k]` of this one, with each row sorted. `rank` is the inverse of `order`,
    /// and no edge may leave the nodes of `order`.
    pub fn renumbered(&self, order: &[u32], rank: &[u32]) -> Graph {
        let mut graph =
            Graph::with_capacity(order.len(), order.iter().map(|old| self.row(*old).len()).sum());
        graph.push_rows(order, |old, edges| edges.extend_from_slice(self.row(old)));
        graph.rename_targets(rank);
        graph
    }

    /// As [`Self::renumbered`], where `order` has every node. Renaming first keeps the look-ups near one another.
    pub fn permuted(mut self, order: &[u32], rank: &[u32]) -> Graph {
        self.rename_targets(rank);
        let mut graph = Graph::with_capacity(order.len(), self.edges.len());
        graph.push_rows(order, |old, edges| edges.extend(self.row(old).iter().copied()));
        graph
    }

    /// Replaces each target by its rank, and sorts each row.
    fn rename_targets(&mut self, rank: &[u32]) {
        let (mut rest, mut parts) = (&mut self.edges[..], Vec::new());
        for first in (0..self.offsets.len() - 1).step_by(8 * PART) {
            let ends = &self.offsets[first..self.offsets.len().min(first + 8 * PART + 1)];
            parts.extend(
                rest.split_off_mut(..(ends[ends.len() - 1] - ends[0]) as usize)
                    .map(|edges| (ends, edges)),
            );
        }
        parts.into_par_iter().for_each(|(ends, edges)| {
            edges.iter_mut().for_each(|edge| edge.target = rank[edge.target as usize]);
            for row in
                ends.windows(2).map(|own| (own[0] - ends[0]) as usize..(own[1] - ends[0]) as usize)
            {
                edges[row].sort_unstable_by_key(|edge| {
                    u64::from(edge.target) << 32 | u64::from(edge.rate)
                });
            }
        });
    }

    /// The graph whose node `k` is `nodes[k]` of this one. An edge to another node leads to `outside`, and one to a
    /// target that is no node to what `exit` makes of that.
    pub fn induced(&self, nodes: &[u32], outside: u32, exit: impl Fn(u32) -> u32 + Sync) -> Graph {
        let (mut names, mut graph) = (vec![0; self.len()], Graph::default());
        nodes.iter().zip(1..).for_each(|(node, name)| names[*node as usize] = name);
        let name = |target: u32| match names.get(target as usize) {
            Some(0) => outside,
            Some(name) => name - 1,
            None => exit(target),
        };
        graph.push_rows(nodes, |node, edges| {
            edges.extend(
                self.row(node).iter().map(|edge| Edge { target: name(edge.target), ..*edge }),
            );
        });
        graph
    }

    /// The graph with each edge turned round. Edges to targets outside `0..len` are left out.
    pub fn reversed(&self) -> Graph {
        let inner = |edge: &&Edge| (edge.target as usize) < self.len();
        let mut offsets = vec![0u32; self.len() + 2];
        self.edges.iter().filter(inner).for_each(|edge| offsets[edge.target as usize + 2] += 1);
        (2..offsets.len()).for_each(|index| offsets[index] += offsets[index - 1]);
        let mut edges = vec![Edge { target: 0, rate: 0 }; offsets[self.len() + 1] as usize];
        for (row, source) in self.rows().zip(0..) {
            for edge in row.iter().filter(inner) {
                let next = &mut offsets[edge.target as usize + 1];
                edges[*next as usize] = Edge { target: source, ..*edge };
                *next += 1;
            }
        }
        offsets.pop();
        Graph { offsets, edges }
    }

    /// The strongly connected components. Edges to targets outside `0..len` are passed over.
    pub fn components(&self) -> Components {
        Components::of(self.len(), |node| self.row(node).iter().map(|edge| edge.target))
    }
}

/// Gives nodes the bits of their successors' marks, in a few sweeps up and down, and tells whether each then has those of
/// all that it can reach. That is common, and far quicker to find so than by a search. No mark has more than `full`.
/// Successors outside `marks` are passed over.
pub fn spread_quickly<I: Iterator<Item = u32>>(
    marks: &mut [u8],
    full: u8,
    successors: impl Fn(u32) -> I,
) -> bool {
    let mut lacking: Vec<u32> =
        (0..marks.len() as u32).filter(|node| marks[*node as usize] != full).collect();
    let mut allowance = 5 * marks.len();
    while let Some(left) = allowance.checked_sub(lacking.len()) {
        let mut is_settled = true;
        lacking.retain(|node| {
            let own = marks[*node as usize];
            let mark = successors(*node)
                .fold(own, |mark, next| mark | marks.get(next as usize).unwrap_or(&0));
            (marks[*node as usize], is_settled) = (mark, is_settled && mark == own);
            mark != full
        });
        if is_settled || lacking.is_empty() {
            return true;
        }
        lacking.reverse();
        allowance = left;
    }
    false
}

/// Strongly connected components, numbered so that every edge leads to the same or an earlier one.
pub struct Components {
    /// The component of each node.
    pub index: Vec<u32>,
    members: Vec<u32>,
    offsets: Vec<u32>,
}

impl Components {
    /// Tarjan's algorithm, without recursion. Successors outside `0..size` are passed over.
    pub fn of<I: Iterator<Item = u32>>(size: usize, successors: impl Fn(u32) -> I) -> Components {
        // A mark is 0 before the visit, then the height on the stack, then FINISHED plus the component.
        const FINISHED: u32 = 1 << 31;
        let mut marks = vec![0u32; size];
        let (mut members, mut offsets) = (Vec::with_capacity(size), vec![0]);
        let (mut stack, mut path) = (Vec::new(), Vec::new());
        for root in 0..size as u32 {
            if marks[root as usize] != 0 {
                continue;
            }
            stack.push(root);
            marks[root as usize] = 1;
            path.push((1u32, 1u32, successors(root)));
            while let Some((height, lowest, rest)) = path.last_mut() {
                let unvisited = rest.find(|next| match marks.get(*next as usize) {
                    Some(0) => true,
                    Some(mark) => {
                        *lowest = (*lowest).min(*mark);
                        false
                    }
                    None => false,
                });
                if let Some(next) = unvisited {
                    stack.push(next);
                    let height = stack.len() as u32;
                    marks[next as usize] = height;
                    path.push((height, height, successors(next)));
                    continue;
                }
                let (height, lowest) = (*height, *lowest);
                path.pop();
                if lowest == height {
                    for member in stack.drain(height as usize - 1..) {
                        marks[member as usize] = FINISHED + offsets.len() as u32 - 1;
                        members.push(member);
                    }
                    offsets.push(members.len() as u32);
                } else if let Some(parent) = path.last_mut() {
                    parent.1 = parent.1.min(lowest);
                }
            }
        }
        marks.iter_mut().for_each(|mark| *mark -= FINISHED);
        Components { index: marks, members, offsets }
    }

    pub fn len(&self) -> usize {
        self.offsets.len() - 1
    }

    /// The members of each component, successors first.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[u32]> + DoubleEndedIterator {
        self.offsets.windows(2).map(|ends| &self.members[ends[0] as usize..ends[1] as usize])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn components_are_the_classes_of_mutual_reachability_in_order() {
        for seed in 0..300 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let size = rng.usize(1..12);
            let rows: Vec<Vec<u32>> =
                (0..size).map(|_| (0..rng.usize(..3)).map(|_| rng.u32(..13)).collect()).collect();
            let pairs = || (0..size).flat_map(|a| (0..size).map(move |b| (a, b)));
            let mut reaches = vec![vec![false; size]; size];
            pairs().for_each(|(a, b)| reaches[a][b] = a == b || rows[a].contains(&(b as u32)));
            for via in 0..size {
                pairs().for_each(|(a, b)| reaches[a][b] |= reaches[a][via] && reaches[via][b]);
            }
            let index = Components::of(size, |node| rows[node as usize].iter().copied()).index;
            for (a, b) in pairs() {
                assert_eq!(index[a] == index[b], reaches[a][b] && reaches[b][a], "seed {seed}");
                assert!(!reaches[a][b] || index[b] <= index[a], "seed {seed}");
            }
        }
    }
}
