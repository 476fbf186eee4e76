//! The elimination tree of an order, which tells the cost of elimination before any is done.

use super::order::Neighbours;
use crate::basics::budget::Stop;
use crate::basics::graph::{Components, Graph};
use crate::basics::memory;
use crate::engine::linear::cost;

/// The parent of a root.
const NONE: u32 = u32::MAX;

/// Nodes that are eliminated one after the other in one dense matrix.
#[derive(Clone, Copy)]
pub struct Supernode {
    pub pivots: usize,
    /// The later nodes that they are joined to by then.
    pub boundary: usize,
}

impl Supernode {
    fn cost(&self) -> f64 {
        let boundary = self.boundary as f64;
        let size = boundary + self.pivots as f64;
        cost::DENSE_PRODUCT * (size.powi(3) - boundary.powi(3)) / 3.0
            + cost::DENSE_ENTRY * size * size
    }
}

/// An order of elimination. Each strongly connected component comes after those that it leads to,
/// and is eliminated on its own, so edges between components cause no fill.
pub struct Tree {
    pub order: Vec<u32>,
    /// They partition the order. Each follows its descendants directly.
    pub supernodes: Vec<Supernode>,
    /// Of the elimination in doubles.
    pub cost: f64,
    pub fits_in_memory: bool,
}

/// The place of each node in an order.
pub fn inverse(order: &[u32]) -> Vec<u32> {
    let mut rank = vec![0; order.len()];
    for (node, place) in order.iter().zip(0..) {
        rank[*node as usize] = place;
    }
    rank
}

impl Tree {
    /// Takes the cheaper of two orders, and tries the second only if that could pay.
    pub fn new(graph: &Graph) -> Result<Tree, Stop> {
        memory::require(80 * graph.edges().len() + 200 * graph.len(), "order the states")?;
        let components = graph.components();
        let neighbours = Neighbours::new(graph, &components.index);
        let tree = Tree::of(&neighbours, &components, &neighbours.minimum_degree());
        if tree.cost < 2.0 * cost::analysis(graph) {
            return Ok(tree);
        }
        let other =
            neighbours.nested_dissection().map(|order| Tree::of(&neighbours, &components, &order));
        Ok(other.filter(|other| other.cost < tree.cost).unwrap_or(tree))
    }

    fn of(neighbours: &Neighbours, components: &Components, order: &[u32]) -> Tree {
        let order = postorder(order, &parents(neighbours, order), components);
        let parents = parents(neighbours, &order);
        let supernodes = supernodes(&parents, &degrees(neighbours, &order, &parents));
        let cost = supernodes.iter().map(Supernode::cost).sum();
        let mut tree = Tree { order, supernodes, cost, fits_in_memory: false };
        let bytes = tree.peak_entries().saturating_mul(size_of::<f64>());
        tree.fits_in_memory = memory::require(bytes, "eliminate states").is_ok();
        tree
    }

    /// The numbers in the factors.
    pub fn entries(&self) -> usize {
        self.supernodes.iter().map(|own| own.pivots * (own.pivots + 2 * own.boundary + 1)).sum()
    }

    /// About the most numbers that are held during the elimination.
    pub fn peak_entries(&self) -> usize {
        let largest = self.supernodes.iter().map(|own| own.pivots + own.boundary).max();
        self.entries() + 3 * largest.unwrap_or(0).pow(2)
    }
}

/// For each place in the order, the first later one that it is joined to when it is eliminated.
fn parents(neighbours: &Neighbours, order: &[u32]) -> Vec<u32> {
    let rank = inverse(order);
    let mut parents = vec![NONE; order.len()];
    let mut shortcuts = vec![NONE; order.len()];
    for (node, place) in order.iter().zip(0..) {
        for neighbour in neighbours.of(*node) {
            let mut climber = rank[*neighbour as usize];
            while climber < place {
                let next = std::mem::replace(&mut shortcuts[climber as usize], place);
                if next == NONE {
                    parents[climber as usize] = place;
                }
                climber = next;
            }
        }
    }
    parents
}

/// The number of nodes in the subtree of each place.
fn subtree_sizes(parents: &[u32]) -> Vec<u32> {
    let mut sizes = vec![1; parents.len()];
    for (place, parent) in parents.iter().enumerate().filter(|(_, parent)| **parent != NONE) {
        sizes[*parent as usize] += sizes[place];
    }
    sizes
}

/// An order with the same fill, in which each subtree is contiguous. A component is one tree.
fn postorder(order: &[u32], parents: &[u32], components: &Components) -> Vec<u32> {
    let sizes = subtree_sizes(parents);
    let mut component_ends = Vec::with_capacity(components.len());
    for members in components.iter() {
        component_ends.push(component_ends.last().unwrap_or(&0) + members.len() as u32);
    }
    // Where the room that is left for the children of each place ends.
    let mut ends = vec![0; order.len()];
    let mut postorder = vec![0; order.len()];
    for (place, node) in order.iter().enumerate().rev() {
        let end = match parents[place] {
            NONE => &mut component_ends[components.index[*node as usize] as usize],
            parent => &mut ends[parent as usize],
        };
        let own = *end - 1;
        *end -= sizes[place];
        ends[place] = own;
        postorder[own as usize] = *node;
    }
    postorder
}

/// For each place in a postorder, how many later nodes it is joined to when it is eliminated.
///
/// The places that a node is joined to form a subtree. As in Gilbert, Ng and Peyton's count, that
/// adds 1 at each of its leaves, and takes 1 where two of them meet and 1 at the node itself.
fn degrees(neighbours: &Neighbours, order: &[u32], parents: &[u32]) -> Vec<usize> {
    let rank = inverse(order);
    let sizes = subtree_sizes(parents);
    let mut counts = vec![0i64; order.len()];
    let mut last_neighbours = vec![NONE; order.len()];
    let mut ancestors = Vec::from_iter(0..order.len() as u32);
    for (node, place) in order.iter().zip(0u32..) {
        let first_descendant = place + 1 - sizes[place as usize];
        let ranks = neighbours.of(*node).iter().map(|neighbour| rank[*neighbour as usize]);
        for later in ranks.filter(|later| *later > place) {
            let previous = std::mem::replace(&mut last_neighbours[later as usize], place);
            if previous == NONE {
                counts[place as usize] += 1;
                counts[later as usize] -= 1;
            } else if previous < first_descendant {
                counts[place as usize] += 1;
                counts[root(&mut ancestors, previous) as usize] -= 1;
            }
        }
        if parents[place as usize] != NONE {
            ancestors[place as usize] = parents[place as usize];
        }
    }
    for (place, parent) in parents.iter().enumerate().filter(|(_, parent)| **parent != NONE) {
        counts[*parent as usize] += counts[place];
    }
    counts.into_iter().map(|count| count as usize).collect()
}

/// The root in a union-find forest, with the path halved on the way.
fn root(ancestors: &mut [u32], mut place: u32) -> u32 {
    while ancestors[place as usize] != place {
        ancestors[place as usize] = ancestors[ancestors[place as usize] as usize];
        place = ancestors[place as usize];
    }
    place
}

/// Joins each place to its child just before it, unless that stores too many zeros.
fn supernodes(parents: &[u32], degrees: &[usize]) -> Vec<Supernode> {
    const FREE_ZEROS: usize = 8;
    const ENTRIES_PER_ZERO: usize = 8;
    let mut supernodes: Vec<Supernode> = Vec::new();
    let mut zeros = 0;
    for (place, degree) in degrees.iter().copied().enumerate() {
        if let Some(last) = supernodes.last_mut()
            && parents[place - 1] as usize == place
        {
            zeros += last.pivots * (degree + 1 - last.boundary);
            if zeros <= FREE_ZEROS + last.pivots * degree / ENTRIES_PER_ZERO {
                *last = Supernode { pivots: last.pivots + 1, boundary: degree };
                continue;
            }
        }
        zeros = 0;
        supernodes.push(Supernode { pivots: 1, boundary: degree });
    }
    supernodes
}
