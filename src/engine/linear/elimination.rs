//! Sparse Gaussian elimination that never subtracts (Grassmann, Taksar and Heyman), so stiffness does not hurt it.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::basics::budget::Stop;
use crate::basics::graph::Graph;
use crate::basics::memory;
use crate::engine::context::Context;
use crate::engine::scalar::Scalar;

type Row<S> = Vec<(u32, S)>;

/// A node, as it was when it was eliminated.
struct Pivot<S> {
    node: u32,
    total: S,
    /// The rates to the nodes that were left.
    row: Row<S>,
    /// The rates from the nodes that were left, over `total`.
    column: Row<S>,
}

pub struct Factors<S> {
    pivots: Vec<Pivot<S>>,
    /// For a closed graph, the node that is kept, and the vector of ones after the forward pass.
    anchor: Option<(u32, Vec<S>)>,
}

impl<S: Scalar> Factors<S> {
    /// Eliminates the nodes with the fewest neighbours first. Gives up past `allowance` operations, or short of memory.
    pub fn new(
        graph: &Graph,
        rates: &[S],
        closed: bool,
        allowance: usize,
        context: &Context,
    ) -> Result<Option<Self>, Stop> {
        let (size, zero) = (graph.len(), S::zero(context.bits));
        let entry_bytes = 2 * (context.scalar_bytes::<S>() + 12);
        if memory::require(graph.edges().len() * entry_bytes + 200 * size, "eliminate").is_err() {
            return Ok(None);
        }
        let (mut rows, mut exits, mut sources) =
            (Vec::with_capacity(size), vec![zero.clone(); size], vec![Vec::new(); size]);
        for (edges, node) in graph.rows().zip(0..) {
            let mut row: Row<S> = edges
                .iter()
                .filter(|edge| edge.target != node)
                .map(|edge| (edge.target, rates[edge.rate as usize].clone()))
                .collect();
            row.sort_by_key(|entry| entry.0);
            row.dedup_by(|next, kept| {
                (next.0 == kept.0).then(|| kept.1 = kept.1.plus(&next.1)).is_some()
            });
            let inner = row.partition_point(|entry| (entry.0 as usize) < size);
            exits[node as usize] =
                row.drain(inner..).fold(zero.clone(), |sum, entry| sum.plus(&entry.1));
            row.iter().for_each(|entry| sources[entry.0 as usize].push(node));
            rows.push(row);
        }
        let anchor = closed.then(|| frequent_node(&rows));
        let mut incoming: Vec<usize> = sources.iter().map(Vec::len).collect();
        let mut queue: BinaryHeap<_> = (0..size)
            .map(|node| Reverse((incoming[node] * rows[node].len(), node as u32)))
            .collect();
        let (mut gone, mut pivots, mut merged) =
            (vec![false; size], Vec::with_capacity(size), Vec::new());
        let (mut work, mut stored, mut next_look) = (0, 0, 0);
        while let Some(Reverse((cost, node))) = queue.pop() {
            let index = node as usize;
            if gone[index] || Some(node) == anchor || cost != incoming[index] * rows[index].len() {
                continue;
            }
            gone[index] = true;
            let (row, exit) = (std::mem::take(&mut rows[index]), exits[index].clone());
            let total = row.iter().fold(exit.clone(), |sum, entry| sum.plus(&entry.1));
            let mut column = Vec::with_capacity(incoming[index]);
            for source in std::mem::take(&mut sources[index])
                .into_iter()
                .filter(|source| !gone[*source as usize])
            {
                let own = &mut rows[source as usize];
                let Ok(place) = own.binary_search_by_key(&node, |entry| entry.0) else { continue };
                let factor = own.remove(place).1.over(&total);
                exits[source as usize].add_product(&factor, &exit);
                work += own.len() + row.len();
                let mut old = own.drain(..).peekable();
                for (target, rate) in row.iter().filter(|entry| entry.0 != source) {
                    merged.extend(std::iter::from_fn(|| old.next_if(|entry| entry.0 < *target)));
                    let mut entry = old.next_if(|entry| entry.0 == *target).unwrap_or_else(|| {
                        sources[*target as usize].push(source);
                        incoming[*target as usize] += 1;
                        stored += 1;
                        (*target, zero.clone())
                    });
                    entry.1.add_product(&factor, rate);
                    merged.push(entry);
                }
                merged.extend(old);
                own.append(&mut merged);
                column.push((source, factor));
            }
            row.iter().for_each(|entry| incoming[entry.0 as usize] -= 1);
            queue.extend(row.iter().chain(&column).map(|entry| {
                Reverse((incoming[entry.0 as usize] * rows[entry.0 as usize].len(), entry.0))
            }));
            pivots.push(Pivot { node, total, row, column });
            if work >= next_look {
                next_look = work + 40_000_000 / entry_bytes.pow(2) * 40 + 1;
                context.budget.report("eliminating", Some(pivots.len() as f64 / size as f64))?;
                if memory::require(stored * entry_bytes / 2, "eliminate").is_err() {
                    return Ok(None);
                }
            }
            if work > allowance {
                return Ok(None);
            }
        }
        let mut factors = Factors { pivots, anchor: None };
        factors.anchor =
            anchor.map(|node| (node, factors.forward(vec![S::from_f64(1.0, context.bits); size])));
        Ok(Some(factors))
    }

    fn forward(&self, mut values: Vec<S>) -> Vec<S> {
        for pivot in &self.pivots {
            let own = values[pivot.node as usize].clone();
            pivot
                .column
                .iter()
                .for_each(|(source, factor)| values[*source as usize].add_product(factor, &own));
        }
        values
    }

    /// Solves `Mx = rhs`; for a closed graph, less the constant that makes it solvable, with 0 at the anchor.
    pub fn solve(&self, rhs: Vec<S>) -> Vec<S> {
        let mut values = self.forward(rhs);
        if let Some((anchor, ones)) = &self.anchor {
            let anchor = *anchor as usize;
            let average = values[anchor].over(&ones[anchor]);
            values
                .iter_mut()
                .zip(ones)
                .for_each(|(value, one)| *value = value.minus(&average.times(one)));
            values[anchor] = average.minus(&average);
        }
        for pivot in self.pivots.iter().rev() {
            let mut sum = values[pivot.node as usize].clone();
            pivot
                .row
                .iter()
                .for_each(|(target, rate)| sum.add_product(rate, &values[*target as usize]));
            values[pivot.node as usize] = sum.over(&pivot.total);
        }
        values
    }
}

/// The node that a random walk visits most. Anchoring at a rare node would make the passes cancel or overflow.
fn frequent_node<S: Scalar>(rows: &[Row<S>]) -> u32 {
    let (mut rng, mut visits, mut node) = (fastrand::Rng::with_seed(0), vec![0u32; rows.len()], 0);
    for _ in 0..(20 * rows.len()).min(4_000_000) {
        let row = &rows[node];
        let mut draw = rng.f64() * row.iter().map(|entry| entry.1.to_f64()).sum::<f64>();
        let is_drawn = |entry: &&(u32, S)| {
            draw -= entry.1.to_f64();
            draw <= 0.0
        };
        node = row.iter().find(is_drawn).or(row.last()).map_or(node, |entry| entry.0 as usize);
        visits[node] += 1;
    }
    (0..rows.len() as u32).max_by_key(|node| visits[*node as usize]).unwrap_or(0)
}
