//! The values of the nodes that no duration acts on, as fractions or modulo a prime.

use std::collections::BTreeSet;

use rug::Rational;

use super::algebra::ring::{MOST_UNKNOWNS, Solve, too_many_unknowns};
use super::algebra::{Row, transpose};
use super::network::{Kind, Network, ONE, restricted};
use crate::basics::budget::Stop;
use crate::basics::graph::{Components, Edge};

/// Values are affine in those of the restarts. Slot 0 is the constant part, and slot `k + 1`
/// belongs to restart `k`.
pub struct Untimed<E> {
    /// For each slot, the values of the nodes that come before the timed ones. An unbounded node
    /// that no jump leads to is left at 0, since bringing a fraction to lowest terms is costly.
    pub slots: Vec<Vec<E>>,
    weights: Vec<E>,
}

impl<E: Clone + PartialEq> Untimed<E> {
    pub fn new<S: Solve<Element = E>>(
        network: &Network,
        fractions: &[Rational],
        ring: &S,
    ) -> Result<Self, Stop> {
        let restarts = network.nodes(Kind::Restart);
        let unbounded = network.nodes(Kind::Unbounded);
        if restarts.len() > MOST_UNKNOWNS {
            return Err(too_many_unknowns(restarts.len()));
        }
        let slots = vec![vec![ring.zero(); unbounded.end as usize]; restarts.len() + 1];
        let mut values = Untimed {
            slots,
            weights: fractions.iter().map(|weight| ring.constant(weight)).collect(),
        };
        for (slot, node) in values.slots.iter_mut().zip([ONE].into_iter().chain(restarts)) {
            slot[node as usize] = ring.constant(Rational::ONE);
        }
        values.average(network, fractions, ring)?;
        for node in network.nodes(Kind::Average) {
            values.slots[0][node as usize] = values.sum(network.jump.row(node), 0, ring)?;
        }

        // The unbounded nodes are still 0, so a row's sum is what flows in from outside.
        let negated: Vec<Rational> = fractions.iter().map(|weight| -weight.clone()).collect();
        let matrix: Vec<_> = unbounded
            .clone()
            .map(|at| restricted(network.flow.row(at), &unbounded, &negated))
            .collect();
        let side = |slot| {
            unbounded.clone().map(|node| values.sum(network.flow.row(node), slot, ring)).collect()
        };
        let sides = (0..values.slots.len()).map(side).collect::<Result<_, Stop>>()?;
        let targets = network.jump.edges().iter().map(|edge| edge.target);
        let read: BTreeSet<u32> = targets.filter(|target| unbounded.contains(target)).collect();
        for (slot, solution) in values.slots.iter_mut().zip(ring.solve(&matrix, sides)?) {
            let scale = ring.inverse(&solution.denominator)?;
            for node in &read {
                slot[*node as usize] =
                    ring.product(&solution.numerators[(node - unbounded.start) as usize], &scale)?;
            }
        }
        Ok(values)
    }

    /// The weighted sum of the values of the untimed targets.
    pub fn sum<S: Solve<Element = E>>(
        &self,
        edges: &[Edge],
        slot: usize,
        ring: &S,
    ) -> Result<E, Stop> {
        let mut sum = ring.zero();
        let value = |edge: &Edge| self.slots[slot].get(edge.target as usize);
        let one = ring.constant(Rational::ONE);
        // The members of a class share one long fraction, so their short weights are added first.
        for alike in edges.chunk_by(|a, b| value(a) == value(b)) {
            let Some(value) = value(&alike[0]) else { continue };
            let mut weight = ring.zero();
            alike.iter().try_for_each(|edge| {
                ring.add_product(&mut weight, &self.weights[edge.rate as usize], &one)
            })?;
            ring.add_product(&mut sum, &weight, value)?;
        }
        Ok(sum)
    }

    /// Gives each recurrent node the mean earning of its class under the stationary distribution.
    fn average<S: Solve<Element = E>>(
        &mut self,
        network: &Network,
        fractions: &[Rational],
        ring: &S,
    ) -> Result<(), Stop> {
        let nodes = network.nodes(Kind::Recurrent);
        let edges = |at: u32| network.flow.row(nodes.start + at);
        let generator: Vec<Row<Rational>> =
            (0..nodes.len() as u32).map(|at| restricted(edges(at), &nodes, fractions)).collect();
        let classes = Components::of(nodes.len(), |at| {
            generator[at as usize].iter().map(|(target, _)| *target)
        });

        // In each class one balance equation follows from the others. It is replaced by fixing that
        // node's mass at 1.
        let mut balance = transpose(&generator);
        let mut side = vec![ring.zero(); nodes.len()];
        let one = ring.constant(Rational::ONE);
        for members in classes.iter() {
            let fixed = members.iter().fold(u32::MAX, |least, member| least.min(*member));
            (balance[fixed as usize], side[fixed as usize]) =
                (vec![(fixed, 1.into())], one.clone());
        }
        let masses = ring.solve(&balance, vec![side])?.remove(0).numerators;
        for members in classes.iter() {
            let mut earned = ring.zero();
            let mut total = ring.zero();
            for member in members {
                ring.add_product(
                    &mut earned,
                    &masses[*member as usize],
                    &self.sum(edges(*member), 0, ring)?,
                )?;
                ring.add_product(&mut total, &masses[*member as usize], &one)?;
            }
            let average = ring.product(&earned, &ring.inverse(&total)?)?;
            for member in members.iter() {
                self.slots[0][(nodes.start + member) as usize] = average.clone()
            }
        }
        Ok(())
    }
}
