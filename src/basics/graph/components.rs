//! Who reaches whom: strongly connected components, and a shortcut that often spares finding them.

/// Tries to give each node the bits of the marks of all nodes that it can reach, and tells whether
/// it succeeded. If not, each node still has only bits of nodes that it can reach.
///
/// It sweeps up and down the nodes a few times. On most chains that is enough, and it is far
/// quicker than a search. `full` has every bit that a mark can have. Successors outside `marks` are
/// passed over.
pub fn spread_quickly<I: Iterator<Item = u32>>(
    marks: &mut [u8],
    full: u8,
    successors: impl Fn(u32) -> I,
) -> bool {
    /// The sweeps give up once they have looked at each node so often, on average.
    const VISITS: usize = 5;
    let mut lacking: Vec<u32> =
        (0..marks.len() as u32).filter(|node| marks[*node as usize] != full).collect();
    let mut allowance = VISITS * marks.len();
    while lacking.len() <= allowance {
        allowance -= lacking.len();
        let mut has_changed = false;
        lacking.retain(|node| {
            let own = marks[*node as usize];
            let mark = successors(*node)
                .fold(own, |mark, next| mark | marks.get(next as usize).unwrap_or(&0));
            marks[*node as usize] = mark;
            has_changed |= mark != own;
            mark != full
        });
        if !has_changed || lacking.is_empty() {
            return true;
        }
        lacking.reverse();
    }
    false
}

/// Strongly connected components, numbered so that every edge leads to the same or an earlier one.
pub struct Components {
    /// The component of each node.
    pub index: Vec<u32>,
    members: Vec<u32>,
    /// Where each component starts in `members`, and where the last ends.
    offsets: Vec<u32>,
}

impl Components {
    /// Tarjan's algorithm, without recursion. Successors outside `0..size` are passed over.
    pub fn of<I: Iterator<Item = u32>>(size: usize, successors: impl Fn(u32) -> I) -> Components {
        let mut search = Search {
            marks: vec![UNVISITED; size],
            stack: Vec::new(),
            path: Vec::new(),
            members: Vec::with_capacity(size),
            offsets: vec![0],
        };
        for root in 0..size as u32 {
            if search.marks[root as usize] == UNVISITED {
                search.run(root, &successors);
            }
        }
        let Search { marks: mut index, members, offsets, .. } = search;
        for mark in &mut index {
            *mark -= FINISHED;
        }
        Components { index, members, offsets }
    }

    pub fn len(&self) -> usize {
        self.offsets.len() - 1
    }

    /// The members of each component, successors first.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[u32]> + DoubleEndedIterator {
        self.offsets.windows(2).map(|ends| &self.members[ends[0] as usize..ends[1] as usize])
    }
}

const UNVISITED: u32 = 0;
/// Above every height, so an edge to a finished node lowers no `lowest`.
const FINISHED: u32 = 1 << 31;

/// The state of Tarjan's depth-first search.
struct Search<I> {
    /// For each node `UNVISITED`, then its height on `stack`, then `FINISHED` plus its component.
    marks: Vec<u32>,
    /// The visited nodes that have no component yet. The first has height 1.
    stack: Vec<u32>,
    /// From the root to the node that is being visited.
    path: Vec<Visit<I>>,
    members: Vec<u32>,
    offsets: Vec<u32>,
}

struct Visit<I> {
    height: u32,
    /// The least height that the node is known to reach: Tarjan's low link.
    lowest: u32,
    /// Those that have not been looked at.
    successors: I,
}

impl<I: Iterator<Item = u32>> Search<I> {
    fn run(&mut self, root: u32, successors: impl Fn(u32) -> I) {
        self.enter(root, successors(root));
        while let Some(visit) = self.path.last_mut() {
            if let Some(next) = visit.next_unvisited(&self.marks) {
                self.enter(next, successors(next));
                continue;
            }
            let Visit { height, lowest, .. } = *visit;
            self.path.pop();
            if lowest == height {
                self.close_component(height);
            } else if let Some(parent) = self.path.last_mut() {
                parent.lowest = parent.lowest.min(lowest);
            }
        }
    }

    #[inline]
    fn enter(&mut self, node: u32, successors: I) {
        self.stack.push(node);
        let height = self.stack.len() as u32;
        self.marks[node as usize] = height;
        self.path.push(Visit { height, lowest: height, successors });
    }

    /// The nodes from `height` up reach nothing below it on the stack, so they are a component.
    #[inline]
    fn close_component(&mut self, height: u32) {
        let component = self.offsets.len() as u32 - 1;
        for member in self.stack.drain(height as usize - 1..) {
            self.marks[member as usize] = FINISHED + component;
            self.members.push(member);
        }
        self.offsets.push(self.members.len() as u32);
    }
}

impl<I: Iterator<Item = u32>> Visit<I> {
    /// Lowers `lowest` by the visited successors that come before it.
    #[inline]
    fn next_unvisited(&mut self, marks: &[u32]) -> Option<u32> {
        for next in &mut self.successors {
            match marks.get(next as usize) {
                Some(&UNVISITED) => return Some(next),
                Some(mark) => self.lowest = self.lowest.min(*mark),
                None => {}
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    /// The successors of each node. Some lie outside the graph.
    fn graphs() -> impl Strategy<Value = Vec<Vec<u32>>> {
        vec(vec(0u32..13, 0..3), 1..12)
    }

    /// Whether `a` reaches `b`, by Warshall's algorithm.
    fn reachability(rows: &[Vec<u32>]) -> Vec<Vec<bool>> {
        let nodes = 0..rows.len();
        let step = |a: usize, b: usize| a == b || rows[a].contains(&(b as u32));
        let mut reaches: Vec<Vec<bool>> =
            nodes.clone().map(|a| nodes.clone().map(|b| step(a, b)).collect()).collect();
        for via in nodes.clone() {
            for a in nodes.clone() {
                for b in nodes.clone() {
                    reaches[a][b] |= reaches[a][via] && reaches[via][b];
                }
            }
        }
        reaches
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn components_are_the_classes_of_mutual_reachability_in_order(rows in graphs()) {
            let reaches = reachability(&rows);
            let successors = |node: u32| rows[node as usize].iter().copied();
            let index = Components::of(rows.len(), successors).index;
            for a in 0..rows.len() {
                for b in 0..rows.len() {
                    prop_assert_eq!(index[a] == index[b], reaches[a][b] && reaches[b][a]);
                    prop_assert!(!reaches[a][b] || index[b] <= index[a]);
                }
            }
        }

        #[test]
        fn spreading_gives_only_reachable_bits_and_all_if_it_succeeds(
            rows in graphs(),
            given in vec(0u8..4, 12),
        ) {
            let mut marks = given[..rows.len()].to_vec();
            let successors = |node: u32| rows[node as usize].iter().copied();
            let has_succeeded = spread_quickly(&mut marks, 3, successors);
            for (mark, reaches) in marks.into_iter().zip(reachability(&rows)) {
                let reached = (0..rows.len()).filter(|node| reaches[*node]);
                let all = reached.fold(0, |all, node| all | given[node]);
                prop_assert_eq!(if has_succeeded { mark } else { mark | all }, all);
            }
        }
    }
}
