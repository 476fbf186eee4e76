//! The quick test: the images of a network's outputs in power series modulo a prime.
//!
//! The map sends `exp(g)` to `exp(g z)`. It respects sums and products, so a number whose image is
//! not 0 is not 0. For a matrix `S + N`, split into its semisimple and nilpotent parts modulo the
//! prime, the exponential goes to `exp(S z) exp(N)`. proofs/exact.md shows that this holds for
//! every large prime that divides no denominator.

use std::ops::Range;

use rug::Rational;

use super::algebra::Row;
use super::algebra::field::Field;
use super::algebra::krylov::minimal_polynomial;
use super::algebra::modular::{ModPoly, Polynomials};
use super::algebra::ring::{Quotients, Residues, Ring, eliminate, unlucky_prime};
use super::guard::Guard;
use super::network::{Kind, Network, restricted};
use super::untimed::Untimed;
use crate::basics::budget::Stop;

/// The first coefficients of a power series.
pub type Series = Vec<u64>;

/// Power series over a field, cut after `length` terms.
pub struct SeriesRing<'a> {
    pub field: Field,
    pub length: usize,
    pub guard: &'a Guard,
}

impl Ring for SeriesRing<'_> {
    type Element = Series;

    fn constant(&self, value: &Rational) -> Series {
        self.of_residue(self.field.rational(value))
    }

    fn add_product(&self, sum: &mut Series, a: &Series, b: &Series) -> Result<(), Stop> {
        for (power, factor) in a.iter().enumerate() {
            self.field.add_multiple(&mut sum[power..], *factor, b);
        }
        self.guard.check()
    }
}

impl SeriesRing<'_> {
    fn of_residue(&self, residue: u64) -> Series {
        let mut series = vec![0; self.length];
        series[0] = residue;
        series
    }

    /// The images of the outputs. The field must admit the weights and the durations.
    pub fn outputs(&self, network: &Network) -> Result<Quotients<Series>, Stop> {
        let field = self.field;
        let fractions = network.fractions();
        let residues = Residues(field, self.guard);
        let untimed = Untimed::new(network, &fractions, &residues)?;
        let weights: Vec<u64> = fractions.iter().map(|weight| field.rational(weight)).collect();
        let restarts = network.nodes(Kind::Restart);
        let outputs = network.outputs();
        self.guard.memory(
            8 * self.length * (4 * network.kinds.len() + outputs.len() * untimed.slots.len()),
        )?;

        let mut forms = vec![Vec::new(); restarts.len() + outputs.len()];
        for (slot, constants) in untimed.slots.iter().enumerate() {
            let mut values: Vec<Series> =
                constants.iter().map(|value| self.of_residue(*value)).collect();
            let jump = |node: u32, values: &[Series]| {
                let mut sum = self.zero();
                for edge in network.jump.row(node) {
                    field.add_multiple(
                        &mut sum,
                        weights[edge.rate as usize],
                        &values[edge.target as usize],
                    );
                }
                sum
            };
            for (nodes, duration) in network.timed_layers() {
                // One more coordinate stays at 1 and carries what flows in from the untimed nodes.
                let inflow = |node| untimed.sum(network.flow.row(node), slot, &residues);
                let matrix = scaled_generator(
                    network,
                    &nodes,
                    &weights,
                    inflow,
                    field.rational(duration),
                    field,
                )?;
                let ends: Vec<Series> =
                    nodes.map(|node| jump(node, &values)).chain([self.of_residue(1)]).collect();
                values.extend(self.exponential(&matrix, &ends)?);
                values.pop();
            }
            for (form, node) in forms.iter_mut().zip(restarts.clone().chain(outputs.clone())) {
                form.push(jump(node, &values));
            }
        }
        let (equations, outputs) = forms.split_at(restarts.len());
        eliminate(self, equations, outputs)
    }

    /// The image of `exp(matrix) vector`.
    fn exponential(&self, matrix: &[Row<u64>], vector: &[Series]) -> Result<Vec<Series>, Stop> {
        let field = self.field;
        let coefficients = |power: usize| vector.iter().map(move |series| series[power]);
        let sparse = (0..self.length).map(|power| (0..).zip(coefficients(power)).collect());
        let minimal = minimal_polynomial(field, matrix, sparse, self.guard)?;
        let interpolants = self.interpolants(&minimal)?;
        let mut sums = vec![vec![0; vector.len()]; self.length];
        for power in (0..self.length).filter(|power| coefficients(*power).any(|entry| entry != 0)) {
            let (mut current, mut annihilated): (Vec<u64>, _) =
                (coefficients(power).collect(), vec![0; vector.len()]);
            for (step, factor) in minimal.iter().enumerate() {
                self.guard.budget.report("testing for a tie modulo a prime", None)?;
                field.add_multiple(&mut annihilated, *factor, &current);
                for (sum, interpolant) in sums[power..].iter_mut().zip(&interpolants) {
                    field.add_multiple(sum, interpolant.get(step).copied().unwrap_or(0), &current);
                }
                current = field.apply(matrix, &current);
            }
            if annihilated.iter().any(|entry| *entry != 0) {
                return Err(unlucky_prime());
            }
        }
        Ok((0..vector.len()).map(|node| sums.iter().map(|sum| sum[node]).collect()).collect())
    }

    /// For each `j`, the polynomial that agrees with `g^j / j! * exp(x - g)` at each root `g` of
    /// `minimal`, to the order of that root. At a matrix that `minimal` annihilates, it gives
    /// `S^j / j! * exp(N)`.
    fn interpolants(&self, minimal: &[u64]) -> Result<Vec<ModPoly>, Stop> {
        let ring = Polynomials(self.field);
        let mut repeated = ring.gcd(minimal, &ring.derivative(minimal));
        let roots = ring.div(minimal, &repeated);
        let mut interpolants = vec![ring.rem(&[1], &roots)];
        for j in 1..self.length {
            interpolants.push(
                ring.rem(
                    &ring.mul(&interpolants[j - 1], &[0, self.field.inverse(j as u64)]),
                    &roots,
                ),
            );
        }
        // An interpolant p is right modulo `done = roots * h` when h divides p' - p. Its defect is
        // (p' - p) / h, and `slope` is done' / h. Each round adds the multiple of `done` that is
        // right to one more order.
        let excess = |poly: &[u64]| ring.sub(&ring.derivative(poly), poly);
        let mut defects: Vec<ModPoly> = interpolants.iter().map(|poly| excess(poly)).collect();
        let mut done = roots.clone();
        let mut slope = ring.derivative(&roots);
        let mut open = roots.clone();
        while repeated.len() > 1 {
            open = ring.gcd(&open, &repeated);
            let inverse = ring.sub(&[], &ring.inverse(&slope, &open));
            for (interpolant, defect) in interpolants.iter_mut().zip(&mut defects) {
                self.guard.check()?;
                let step = ring.rem(&ring.mul(&ring.rem(defect, &open), &inverse), &open);
                *interpolant = ring.add(interpolant, &ring.mul(&step, &done));
                let change = ring.add(&ring.mul(&excess(&step), &roots), &ring.mul(&step, &slope));
                *defect = ring.div(&ring.add(defect, &change), &open);
            }
            slope = ring.add(&slope, &ring.mul(&ring.div(&roots, &open), &ring.derivative(&open)));
            (done, repeated) = (ring.mul(&done, &open), ring.div(&repeated, &open));
        }
        Ok(interpolants)
    }
}

/// The flow among `nodes` times `duration`, with a last column for the inflow and a last row of
/// zeros.
fn scaled_generator(
    network: &Network,
    nodes: &Range<u32>,
    weights: &[u64],
    inflow: impl Fn(u32) -> Result<u64, Stop>,
    duration: u64,
    field: Field,
) -> Result<Vec<Row<u64>>, Stop> {
    let row = |node: u32| {
        let mut row = restricted(network.flow.row(node), nodes, weights);
        row.extend(Some((nodes.len() as u32, inflow(node)?)).filter(|(_, entry)| *entry != 0));
        Ok(row.into_iter().map(|(column, entry)| (column, field.mul(entry, duration))).collect())
    };
    nodes.clone().map(row).chain([Ok(Vec::new())]).collect()
}
