//! Solving with the factors.

use rug::Float;

use super::Factors;
use super::number::{Number, dot};
use super::pattern::{Component, Front};
use crate::engine::linear::wide::Wide;

impl<N: Number> Factors<N> {
    /// The `x` with `(shift * I + M) x = rhs`.
    pub fn solve<V: Number + From<N>>(&self, rhs: &[V]) -> Vec<V> {
        let mut values = self.in_order(rhs);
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
        self.by_node(values, V::ZERO)
    }

    /// As [`Self::solve`], with the differences between neighbours right as well as the entries.
    ///
    /// If runs last 1e30 jumps, neighbours agree to 30 digits, and only their differences show in a
    /// residual. So each entry is found as an offset from one that is close to it, and only the sum
    /// of the two has `bits` digits. Iterative refinement then converges however stiff the chain
    /// is.
    pub fn solve_precisely(&self, rhs: &[Wide], bits: u32) -> Vec<Float>
    where
        Wide: From<N>,
    {
        let mut values = self.in_order(rhs);
        let mut precise = vec![Float::new(bits); rhs.len()];
        for component in self.pattern.components() {
            self.forward(&component, &mut values);
            for front in component.fronts.iter().rev() {
                self.backward_by_offsets(front, &mut values, &mut precise);
            }
        }
        self.by_node(precise, Float::new(1))
    }

    fn backward_by_offsets(&self, front: &Front, values: &mut [Wide], precise: &mut [Float])
    where
        Wide: From<N>,
    {
        let zero = Float::new(precise[0].prec());
        let boundary = self.pattern.boundary(front).iter().map(|node| *node as usize);
        let nodes = Vec::from_iter(front.pivots.clone().chain(boundary));
        let mut centre = zero.clone();
        let mut offsets = Vec::new();
        self.gather(front, values, &mut offsets);
        for (own, row) in self.pivot_rows(front).enumerate().rev() {
            let later = own + 1..row.len();
            let collected = offsets[own];
            if let Some(column) =
                better_centre(&row[later.clone()], &offsets[later.clone()], collected)
            {
                let value = |column: usize| nodes.get(column).map_or(&zero, |node| &precise[*node]);
                centre.clone_from(value(later.start + column));
                let mut difference = Float::new(f64::MANTISSA_DIGITS);
                for column in later.clone() {
                    rug::Assign::assign(&mut difference, value(column) - &centre);
                    offsets[column] = Wide::of_float(&difference);
                }
            }
            // The chances sum to 1, so the centre passes through them unchanged.
            offsets[own] = collected + dot(&row[later.clone()], &offsets[later]);
            precise[nodes[own]] = offsets[own].to_scalar::<Float>(zero.prec()) + &centre;
            values[nodes[own]] = Wide::of_float(&precise[nodes[own]]);
        }
    }

    fn in_order<V: Copy>(&self, values: &[V]) -> Vec<V> {
        self.pattern.order.iter().map(|node| values[*node as usize]).collect()
    }

    fn by_node<V: Clone>(&self, values: Vec<V>, filler: V) -> Vec<V> {
        let mut by_node = vec![filler; values.len()];
        for (node, value) in self.pattern.order.iter().zip(values) {
            by_node[*node as usize] = value;
        }
        by_node
    }

    fn pivot_rows(&self, front: &Front) -> std::slice::ChunksExact<'_, N> {
        self.entries[front.offset..][..front.pivots.len() * front.width()]
            .chunks_exact(front.width())
    }

    /// Sets `local` to the values of the columns of a front. An exit is worth 0.
    fn gather<V: Number>(&self, front: &Front, values: &[V], local: &mut Vec<V>) {
        local.clear();
        local.extend_from_slice(&values[front.pivots.clone()]);
        local.extend(self.pattern.boundary(front).iter().map(|node| values[*node as usize]));
        local.push(V::ZERO);
    }

    /// Turns the right side on a component into what a run from each node collects until it comes
    /// to a later one, or ends. `values` must hold the solution on the earlier components.
    fn forward<V: Number + From<N>>(&self, component: &Component, values: &mut [V]) {
        if component.nodes.start > 0 {
            for node in component.nodes.clone() {
                let edges = self.pattern.graph.row(node as u32).iter();
                for edge in edges.filter(|edge| (edge.target as usize) < component.nodes.start) {
                    let gain =
                        V::from(self.rates[edge.rate as usize]) * values[edge.target as usize];
                    values[node] = values[node] + gain;
                }
            }
        }
        for front in component.fronts {
            let (earlier, later) = values.split_at_mut(front.pivots.end);
            let local = &mut earlier[front.pivots.start..];
            for (own, row) in self.pivot_rows(front).enumerate() {
                local[own] = (local[own] + dot(&row[..own], &local[..own])) / V::from(row[own]);
            }
            let rows = &self.entries[front.offset + local.len() * front.width()..];
            for (node, row) in self.pattern.boundary(front).iter().zip(rows.chunks(local.len())) {
                let value = &mut later[*node as usize - front.pivots.end];
                *value = *value + dot(row, local);
            }
        }
    }
}

/// The likeliest successor of a pivot, if offsets from it would be far smaller than the present
/// ones and than what the pivot collects. Otherwise few digits are lost, and the centre may stay.
fn better_centre<N: Number>(chances: &[N], offsets: &[Wide], collected: Wide) -> Option<usize>
where
    Wide: From<N>,
{
    const TOLERATED_LOSS: f64 = 256.0;
    let likelier =
        |best: usize, column: usize| if chances[column] > chances[best] { column } else { best };
    let likeliest = (1..chances.len()).fold(0, likelier);
    let limit = offsets[likeliest].abs() / <Wide as From<f64>>::from(TOLERATED_LOSS);
    let mut spread = collected.abs();
    for (chance, offset) in chances.iter().zip(offsets) {
        spread = spread + Wide::from(*chance) * (*offset - offsets[likeliest]).abs();
        if spread >= limit {
            return None;
        }
    }
    Some(likeliest)
}
