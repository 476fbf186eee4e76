//! The exact values of a network's outputs, layer by layer.

use std::collections::BTreeMap;
use std::ops::Range;

use rug::{Integer, Rational};

use super::algebra::krylov::Resolvent;
use super::algebra::ring::{Fractions, Quotients, Ring, eliminate};
use super::algebra::sparse::SparseRing;
use super::algebra::{Row, cleared, common_denominator, whole};
use super::guard::Guard;
use super::network::{Kind, Network, restricted};
use super::untimed::Untimed;
use super::value::{Clock, Expression, Poles, Wave};
use crate::basics::budget::Stop;

/// A value as an affine form in the restarts, with one entry for each slot of [`Untimed`].
type Form = Vec<Expression>;

/// The values of the outputs, and a line on each layer for `--explain`.
pub fn outputs(
    network: &Network,
    clock: Clock,
    guard: &Guard,
) -> Result<(Quotients<Expression>, Vec<String>), Stop> {
    let weights = network.fractions();
    let ring = SparseRing::new(guard);
    let untimed = Untimed::new(network, &weights, &Fractions(guard))?;
    let slots = 0..untimed.slots.len();
    let sums = |edges| -> Result<Vec<Rational>, Stop> {
        slots.clone().map(|slot| untimed.sum(edges, slot, &Fractions(guard))).collect()
    };
    let constants =
        |edges| sums(edges).map(|sums| sums.into_iter().map(Expression::constant).collect());
    // For each node, the part of `J x` that is known so far.
    let mut ends: Vec<Form> = network.jump.rows().map(constants).collect::<Result<_, Stop>>()?;

    let mut lines = Vec::new();
    for (nodes, duration) in network.timed_layers() {
        let readers = readers(network, &nodes, &weights);
        let inflows = nodes
            .clone()
            .map(|node| sums(network.flow.row(node)))
            .collect::<Result<Vec<_>, Stop>>()?;
        let layer = Layer::new(network, &nodes, &weights, &inflows);
        let own = ends[nodes.start as usize..nodes.end as usize].iter_mut().map(std::mem::take);
        let columns = layer.columns(&own.collect::<Vec<_>>(), guard)?;

        let (lefts, left_scales): (Vec<_>, Vec<_>) = readers.keys().map(cleared).unzip();
        let (rights, right_scales): (Vec<_>, Vec<_>) = columns.values().map(cleared).unzip();
        let resolvent = Resolvent::new(&layer.matrix, &lefts, &rights, guard)?;
        let time = duration / Rational::from(&layer.scale);
        let poles = Poles::new(&resolvent.denominator, time, clock, guard)?;
        lines.push(format!("phase of length {duration} and size {}: {poles}", nodes.len()));

        let mut numerators = resolvent.numerators.into_iter();
        let mut bytes = 0;
        for (readers, left_scale) in readers.values().zip(&left_scales) {
            let mut value = vec![Expression::default(); slots.len()];
            let columns = columns.keys().zip(&right_scales);
            for (((slot, wave), right_scale), numerator) in columns.zip(&mut numerators) {
                let unscaling = Rational::from((1, left_scale.clone() * right_scale));
                let entry = poles.residues(numerator.scaled(&unscaling), guard)?;
                let wave = Expression::term(wave.clone(), 1.into());
                ring.add_product(&mut value[*slot], &entry, &wave)?;
            }
            bytes += readers.len() * value.iter().map(Expression::bytes).sum::<usize>();
            guard.memory(bytes)?;
            hand_to(readers, &value, &mut ends, guard)?;
        }
    }
    let forms = |nodes: Range<u32>| &ends[nodes.start as usize..nodes.end as usize];
    Ok((eliminate(&ring, forms(network.nodes(Kind::Restart)), forms(network.outputs()))?, lines))
}

/// The nodes that jump into a layer, grouped by their row of weights on it.
fn readers(
    network: &Network,
    layer: &Range<u32>,
    weights: &[Rational],
) -> BTreeMap<Row<Rational>, Vec<usize>> {
    let mut readers: BTreeMap<_, Vec<usize>> = BTreeMap::new();
    for (reader, edges) in network.jump.rows().enumerate() {
        readers.entry(restricted(edges, layer, weights)).or_default().push(reader);
    }
    readers.remove(&Vec::new());
    readers
}

/// Adds `value` to what is known of each reader.
fn hand_to(readers: &[usize], value: &Form, ends: &mut [Form], guard: &Guard) -> Result<(), Stop> {
    for reader in readers {
        guard.check()?;
        for (sum, part) in ends[*reader].iter_mut().zip(value) {
            sum.add_multiple(Rational::ONE, part);
        }
    }
    Ok(())
}

/// The flow of a timed layer, times `scale` to make it whole.
///
/// Each slot has one more coordinate, which stays constant and carries what flows in from the
/// untimed nodes.
struct Layer {
    matrix: Vec<Row<Integer>>,
    scale: Integer,
    /// For each slot, the index and the value of that coordinate, if anything flows in.
    sources: Vec<Row<Rational>>,
}

/// For each slot and wave, its coefficients in the values of a layer's nodes.
type Columns = BTreeMap<(usize, Wave), Row<Rational>>;

impl Layer {
    fn new(
        network: &Network,
        nodes: &Range<u32>,
        weights: &[Rational],
        inflows: &[Vec<Rational>],
    ) -> Layer {
        let flow: Vec<_> =
            nodes.clone().map(|node| restricted(network.flow.row(node), nodes, weights)).collect();
        let scale = common_denominator(flow.iter().flatten().map(|(_, rate)| rate));
        let scaled = |row: &Row<Rational>| {
            row.iter().map(|(column, rate)| (*column, whole(rate, &scale))).collect()
        };
        let mut matrix: Vec<Row<Integer>> = flow.iter().map(scaled).collect();
        let mut sources = Vec::new();
        for slot in 0..inflows[0].len() {
            let inflow = (0..).zip(inflows).map(|(node, inflow)| (node, inflow[slot].clone()));
            let (inflow, common) =
                cleared(&inflow.filter(|(_, amount)| !amount.is_zero()).collect());
            let source = matrix.len() as u32;
            sources.push(Vec::from_iter(
                (!inflow.is_empty()).then(|| (source, (&scale, common).into())),
            ));
            for (node, amount) in inflow {
                matrix[node as usize].push((source, amount));
            }
            matrix.push(Vec::new());
        }
        Layer { matrix, scale, sources }
    }

    /// The values at the end, split by slot and wave.
    fn columns(&self, ends: &[Form], guard: &Guard) -> Result<Columns, Stop> {
        let sources = self.sources.iter().enumerate().filter(|(_, source)| !source.is_empty());
        let mut columns: Columns =
            sources.map(|(slot, source)| ((slot, Wave::default()), source.clone())).collect();
        for (node, form) in (0..).zip(ends) {
            guard.check()?;
            for (slot, value) in form.iter().enumerate() {
                for (wave, coefficient) in value.terms() {
                    columns
                        .entry((slot, wave.clone()))
                        .or_default()
                        .push((node, coefficient.clone()));
                }
            }
        }
        Ok(columns)
    }
}
