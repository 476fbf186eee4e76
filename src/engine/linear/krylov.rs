//! BiCGSTAB, on blocks of rows that each have an incomplete factorisation and can each have a thread.
//!
//! For a closed graph, a term of rank one moves the zero eigenvalue away.

use rayon::prelude::*;

use super::sweeps::Sweeps;
use crate::basics::budget::{Budget, Stop};
use crate::basics::graph::Graph;
use crate::basics::memory;

/// From this many nodes on, a system is cut in two. The cut depends on nothing else, so threads change no bit.
const SHARED: usize = 20_000;

pub struct Krylov {
    /// The rows in each block but the last.
    length: usize,
    blocks: Vec<Sweeps>,
    /// For a closed graph, `(E - L)^-1` of the vector of ones, scaled so that its term has the eigenvalue 1 or so.
    /// Otherwise each block's is empty.
    shifts: Vec<Vec<f64>>,
}

/// One block's part of the vectors of a solve.
struct Part<'a> {
    sweeps: &'a Sweeps,
    shift: &'a [f64],
    weights: Vec<f32>,
    shadow: Vec<f32>,
    residual: Vec<f64>,
    direction: Vec<f64>,
    solution: Vec<f64>,
    best: Vec<f64>,
    /// The operator times the direction, and times the residual.
    products: [Vec<f64>; 2],
}

/// Four partial results, so that the operations overlap.
#[inline(always)]
fn fold_pairs<T: Copy + Into<f64>>(a: &[f64], b: &[T], join: impl Fn(f64, f64) -> f64) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<4>(), b.as_chunks::<4>());
    let parts = a.iter().zip(b).fold([0.0; 4], |parts: [f64; 4], (a, b)| {
        std::array::from_fn(|lane| join(parts[lane], a[lane] * b[lane].into()))
    });
    parts.into_iter().chain(a_rest.iter().zip(b_rest).map(|(a, b)| a * (*b).into())).fold(0.0, join)
}

fn dot<T: Copy + Into<f64>>(a: &[f64], b: &[T]) -> f64 {
    fold_pairs(a, b, |sum, term| sum + term)
}

impl Part<'_> {
    /// The weighted size of the residual, and its product with the shadow.
    fn measure(&self) -> [f64; 2] {
        let size = fold_pairs(&self.residual, &self.weights, |most, term| {
            if term.abs() > most { term.abs() } else { most }
        });
        [size, dot(&self.residual, &self.shadow)]
    }

    fn factor(&self, product: usize) -> &[f64] {
        if product == 0 { &self.direction } else { &self.residual }
    }
}

/// The greatest of the first entries, and the sum of the second.
fn join_measures(measures: Vec<[f64; 2]>) -> [f64; 2] {
    measures.into_iter().fold([0.0; 2], |all, own| [all[0].max(own[0]), all[1] + own[1]])
}

/// How far to go along the residual, from the products of its image with it and with itself, and its own square.
/// The step that makes the residual least can be so short that the recurrence loses its digits, so it is kept from that.
fn second_step([agreement, image, own]: [f64; 3]) -> f64 {
    const LEAST_COSINE: f64 = 0.7;
    if image > 0.0 {
        (agreement.abs() / image).max(LEAST_COSINE * (own / image).sqrt()).copysign(agreement)
    } else {
        1.0
    }
}

impl Krylov {
    /// Only if `may_cut` is a large system cut into blocks, which makes the factorisation a little worse.
    pub fn new(graph: &Graph, rates: &[f64], closed: bool, may_cut: bool) -> Result<Krylov, Stop> {
        let size = graph.len();
        memory::require(8 * graph.edges().len() + 180 * size, "solve the linear system")?;
        let length = size.div_ceil(if may_cut && size >= SHARED { 2 } else { 1 }).max(1);
        let block = |first: usize| {
            let sweeps = Sweeps::new(graph, rates, first as u32..size.min(first + length) as u32);
            if !closed {
                return (sweeps, (Vec::new(), 0.0));
            }
            let mut shift = sweeps.inverse_pivots.clone();
            sweeps.forward(&mut shift);
            let sum = sweeps.backward(&shift, &mut vec![0.0; shift.len()]);
            (sweeps, (shift, sum))
        };
        let (blocks, (mut shifts, sums)): (_, (Vec<_>, Vec<f64>)) =
            (0..size).into_par_iter().step_by(length).map(block).unzip();
        let sum: f64 = sums.iter().sum();
        shifts.iter_mut().flatten().for_each(|value| *value /= sum);
        Ok(Krylov { length, blocks, shifts })
    }

    /// As many as a solve has work for.
    pub fn threads(&self) -> usize {
        self.blocks.len().max(1)
    }

    /// Lets `prepare` change each part, computes one of its products, and returns the sums of what `measure` finds.
    fn apply<const N: usize>(
        &self,
        (parts, image): (&mut [Part], &mut [f64]),
        product: usize,
        prepare: impl Fn(&mut Part) + Sync,
        measure: impl Fn(&Part) -> [f64; N] + Sync,
    ) -> [f64; N] {
        let down = |(part, own): (&mut Part, &mut [f64])| {
            prepare(part);
            part.sweeps.backward(part.factor(product), own)
        };
        let sums: Vec<f64> =
            parts.par_iter_mut().zip(image.par_chunks_mut(self.length)).map(down).collect();
        let sum: f64 = sums.iter().sum();
        let up = |(part, own): (&mut Part, &[f64])| {
            let mut output = std::mem::take(&mut part.products[product]);
            part.sweeps.finish(part.factor(product), (image, own), &mut output);
            output.iter_mut().zip(own).for_each(|(output, own)| *output += own);
            output.iter_mut().zip(part.shift).for_each(|(output, shift)| *output += sum * shift);
            part.products[product] = output;
            measure(part)
        };
        let measures: Vec<_> =
            parts.par_iter_mut().zip(image.par_chunks(self.length)).map(up).collect();
        std::array::from_fn(|index| measures.iter().map(|own| own[index]).sum())
    }

    fn part(
        &self,
        block: usize,
        rhs: &[f64],
        scale: impl Fn(usize) -> f64,
        seed: usize,
    ) -> Part<'_> {
        let (sweeps, mut rng) =
            (&self.blocks[block], fastrand::Rng::with_seed((seed * 2 + block) as u64));
        let mut residual = Vec::from_iter(
            rhs.iter().zip(&sweeps.inverse_pivots).map(|(rhs, inverse)| rhs * inverse),
        );
        sweeps.forward(&mut residual);
        let weight = |(inverse, node): (&f64, usize)| (1.0 / (inverse * scale(node))) as f32;
        let [solution, best, direction, along, across] = [(); 5].map(|()| vec![0.0; rhs.len()]);
        Part {
            sweeps,
            shift: &self.shifts[block],
            weights: sweeps.inverse_pivots.iter().zip(block * self.length..).map(weight).collect(),
            shadow: rhs.iter().map(|_| rng.f32()).collect(),
            residual,
            direction,
            solution,
            best,
            products: [along, across],
        }
    }

    /// Aims at `|rhs - Mx| <= tolerance * scale`, and gives the best iterate if it stalls or runs out of `effort`.
    pub fn solve(
        &self,
        rhs: Vec<f64>,
        scale: impl Fn(usize) -> f64 + Sync,
        tolerance: f64,
        effort: usize,
        budget: &Budget,
    ) -> Result<Vec<f64>, Stop> {
        let part = |(block, rhs)| self.part(block, rhs, &scale, effort);
        let mut parts: Vec<Part> = rhs.par_chunks(self.length).enumerate().map(part).collect();
        let ([first, mut rho], mut image) =
            (join_measures(parts.iter().map(Part::measure).collect()), rhs);
        let (goal, mut least, mut last_gain) = ((tolerance / 2.0).max(first * 1e-13), first, 0);
        let (mut beta, mut omega) = (0.0, 0.0);
        // Where mass drifts across a grid, the residual falls only once it has had time to cross.
        let patience = (image.len().isqrt() / 2).max(150) * effort;
        for iteration in 0..2000 * effort {
            if least <= goal || iteration > last_gain + patience {
                break;
            }
            budget.report("solving", Some((first / least).ln() / (first / goal).ln()))?;
            let turn = |part: &mut Part| {
                for (direction, (residual, along)) in
                    part.direction.iter_mut().zip(part.residual.iter().zip(&part.products[0]))
                {
                    *direction = residual + beta * (*direction - omega * along);
                }
            };
            let [seen] = self.apply((&mut parts, &mut image), 0, turn, |part| {
                [dot(&part.products[0], &part.shadow)]
            });
            let alpha = rho / seen;
            let advance = |part: &mut Part| {
                part.residual
                    .iter_mut()
                    .zip(&part.products[0])
                    .for_each(|(value, along)| *value -= alpha * along);
            };
            omega = second_step(self.apply(
                (&mut parts, &mut image),
                1,
                advance,
                |Part { residual, products, .. }| {
                    [
                        dot(&products[1], residual),
                        dot(&products[1], &products[1]),
                        dot(residual, residual),
                    ]
                },
            ));
            let settle = |part: &mut Part| {
                let steps = part.direction.iter().zip(&part.products[1]);
                for ((solution, residual), (direction, across)) in
                    part.solution.iter_mut().zip(&mut part.residual).zip(steps)
                {
                    *solution += alpha * direction + omega * *residual;
                    *residual -= omega * across;
                }
                part.measure()
            };
            let [current, next_rho] = join_measures(parts.par_iter_mut().map(settle).collect());
            if !next_rho.is_finite() {
                break;
            }
            if current < least {
                parts.par_iter_mut().for_each(|part| part.best.copy_from_slice(&part.solution));
                (least, last_gain) = (current, iteration);
            }
            beta = next_rho / std::mem::replace(&mut rho, next_rho) * alpha / omega;
        }
        (parts.par_iter().zip(image.par_chunks_mut(self.length)))
            .for_each(|(part, own)| _ = part.sweeps.backward(&part.best, own));
        Ok(image)
    }
}
