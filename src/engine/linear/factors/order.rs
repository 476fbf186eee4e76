//! Orders of elimination that keep the factors sparse.

use crate::basics::graph::Graph;

/// The edges within strongly connected components, with their directions forgotten.
pub struct Neighbours {
    offsets: Vec<usize>,
    targets: Vec<u32>,
}

impl Neighbours {
    /// `component` has the component of each node.
    pub fn new(graph: &Graph, component: &[u32]) -> Neighbours {
        let reversed = graph.reversed();
        let mut offsets = vec![0];
        let mut targets = Vec::new();
        let mut row = Vec::new();
        for (own, node) in component.iter().zip(0..) {
            let ends = graph.row(node).iter().chain(reversed.row(node)).map(|edge| edge.target);
            row.extend(
                ends.filter(|end| *end != node && component.get(*end as usize) == Some(own)),
            );
            row.sort_unstable();
            row.dedup();
            targets.append(&mut row);
            offsets.push(targets.len());
        }
        Neighbours { offsets, targets }
    }

    pub fn len(&self) -> usize {
        self.offsets.len() - 1
    }

    pub fn of(&self, node: u32) -> &[u32] {
        &self.targets[self.offsets[node as usize]..self.offsets[node as usize + 1]]
    }

    /// Approximate minimum degree, which suits trees, bands and irregular graphs.
    pub fn minimum_degree(&self) -> Vec<u32> {
        // The crate expects at least as many entries as rows, so it is given the diagonal too.
        let mut offsets = vec![0];
        let mut targets = Vec::with_capacity(self.targets.len() + self.len());
        for node in 0..self.len() as u32 {
            let row = self.of(node);
            let (below, above) = row.split_at(row.partition_point(|target| *target < node));
            targets.extend(below.iter().chain([&node]).chain(above).map(|end| *end as usize));
            offsets.push(targets.len());
        }
        match amd::order(self.len(), &offsets, &targets, &amd::Control::default()) {
            Ok((order, ..)) => order.into_iter().map(|node| node as u32).collect(),
            Err(_) => (0..self.len() as u32).collect(),
        }
    }

    /// Nested dissection by levels of breadth-first searches (George and Liu), which suits the
    /// lattices that counters span. `None` if the graph does not fall into parts of like size.
    pub fn nested_dissection(&self) -> Option<Vec<u32>> {
        const MOST_VISITS_PER_NODE: usize = 200;
        let mut search = Search::new(self);
        let mut order = Vec::with_capacity(self.len());
        let mut visits = 0;
        for node in 0..self.len() as u32 {
            while search.marks[node as usize] != REMOVED {
                for member in search.separator(node) {
                    search.marks[member as usize] = REMOVED;
                    order.push(member);
                }
                visits += search.queue.len();
                if visits > MOST_VISITS_PER_NODE * self.len() {
                    return None;
                }
            }
        }
        order.reverse();
        Some(order)
    }
}

const REMOVED: u64 = u64::MAX;

/// Breadth-first searches among the nodes that are in no separator yet.
struct Search<'a> {
    neighbours: &'a Neighbours,
    /// For each node, the number of the last level that held it. Numbers are never used twice.
    marks: Vec<u64>,
    last_mark: u64,
    /// The nodes of the last search, and where in them each level starts and the last one ends.
    queue: Vec<u32>,
    levels: Vec<usize>,
}

impl<'a> Search<'a> {
    fn new(neighbours: &'a Neighbours) -> Self {
        let marks = vec![0; neighbours.len()];
        Search { neighbours, marks, last_mark: 0, queue: Vec::new(), levels: Vec::new() }
    }

    fn run(&mut self, root: u32) {
        self.last_mark += 1;
        let first_mark = self.last_mark;
        self.marks[root as usize] = first_mark;
        self.queue.clear();
        self.queue.push(root);
        self.levels.clear();
        let mut level = 0..1;
        while !level.is_empty() {
            self.levels.push(level.start);
            self.last_mark += 1;
            for index in level.clone() {
                for next in self.neighbours.of(self.queue[index]) {
                    if self.marks[*next as usize] < first_mark {
                        self.marks[*next as usize] = self.last_mark;
                        self.queue.push(*next);
                    }
                }
            }
            level = level.end..self.queue.len();
        }
        self.levels.push(self.queue.len());
    }

    fn level(&self, index: usize) -> &[u32] {
        &self.queue[self.levels[index]..self.levels[index + 1]]
    }

    /// Nodes whose removal splits the part that holds `node`; all of the part if it is too small.
    fn separator(&mut self, node: u32) -> Vec<u32> {
        const SMALLEST_PART: usize = 8;
        self.run(node);
        if self.queue.len() <= SMALLEST_PART {
            return self.queue.clone();
        }
        // Levels are many and thin when seen from a far corner.
        for _ in 0..2 {
            let farthest = self.level(self.levels.len() - 2).iter().copied();
            self.run(farthest.min_by_key(|node| self.neighbours.of(*node).len()).unwrap_or(node));
        }
        let badness = |index: &usize| {
            let before = self.levels[*index] as f64;
            let after = (self.queue.len() - self.levels[index + 1]) as f64;
            self.level(*index).len() as f64 / (before * after)
        };
        let inner = 1..self.levels.len() - 2;
        let Some(best) = inner.min_by(|a, b| badness(a).total_cmp(&badness(b))) else {
            return self.queue.clone();
        };
        let beyond = self.marks[self.level(best + 1)[0] as usize];
        let leads_on = |node: &u32| {
            self.neighbours.of(*node).iter().any(|next| self.marks[*next as usize] == beyond)
        };
        self.level(best).iter().copied().filter(leads_on).collect()
    }
}
