//! Solving with the factors.

use super::Factors;
use super::number::{Number, dot};
use super::pattern::{Component, Front};

impl<N: Number> Factors<N> {
    /// The `x` with `(shift * I + M) x = rhs`.
    pub fn solve(&self, rhs: &[N]) -> Vec<N> {
        let mut values = Vec::from_iter(self.pattern.order.iter().map(|node| rhs[*node as usize]));
        let mut local = Vec::new();
        for component in self.pattern.components() {
            self.forward(&component, &mut values);
            for front in component.fronts.iter().rev() {
                self.gather(front, &values, &mut local);
                for (own, row) in self.pivot_rows(front).enumerate().rev() {
                    local[own] = local[own] + dot(&row[own + 1..], &local[own + 1..]);
                }
                values[front.pivots.clone()].copy_from_slice(&local[..front.pivots.len()]);
            }
        }
        let mut solution = vec![N::ZERO; values.len()];
        for (node, value) in self.pattern.order.iter().zip(values) {
            solution[*node as usize] = value;
        }
        solution
    }

    fn pivot_rows(&self, front: &Front) -> std::slice::ChunksExact<'_, N> {
        self.entries[front.offset..][..front.pivots.len() * front.width()]
            .chunks_exact(front.width())
    }

    /// Sets `local` to the values of the columns of a front. An exit is worth 0.
    fn gather(&self, front: &Front, values: &[N], local: &mut Vec<N>) {
        local.clear();
        local.extend_from_slice(&values[front.pivots.clone()]);
        local.extend(self.pattern.boundary(front).iter().map(|node| values[*node as usize]));
        local.push(N::ZERO);
    }

    /// Turns the right side on a component into what a run from each node collects until it comes to
    /// a later one, or ends. `values` must hold the solution on the earlier components.
    fn forward(&self, component: &Component, values: &mut [N]) {
        if component.nodes.start > 0 {
            for node in component.nodes.clone() {
                let edges = self.pattern.graph.row(node as u32).iter();
                for edge in edges.filter(|edge| (edge.target as usize) < component.nodes.start) {
                    let gain = self.rates[edge.rate as usize] * values[edge.target as usize];
                    values[node] = values[node] + gain;
                }
            }
        }
        for front in component.fronts {
            let (earlier, later) = values.split_at_mut(front.pivots.end);
            let local = &mut earlier[front.pivots.start..];
            for (own, row) in self.pivot_rows(front).enumerate() {
                local[own] = (local[own] + dot(&row[..own], &local[..own])) / row[own];
            }
            let rows = &self.entries[front.offset + local.len() * front.width()..];
            for (node, row) in self.pattern.boundary(front).iter().zip(rows.chunks(local.len())) {
                let value = &mut later[*node as usize - front.pivots.end];
                *value = *value + dot(row, local);
            }
        }
    }
}
