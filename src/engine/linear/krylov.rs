//! BiCGSTAB, on blocks of rows that each have an incomplete factorisation and can each have a
//! thread.
//!
//! For a closed graph, a term of rank one moves the zero eigenvalue away.

use rayon::prelude::*;

use super::sweeps::Sweeps;
use crate::basics::budget::{Budget, Stop};
use crate::basics::graph::Graph;
use crate::basics::memory;

/// The most that doubles can reduce a residual by, with a margin.
pub const FULL_REDUCTION: f64 = 1e-13;
/// Of one solve, at the least effort.
pub const MOST_STEPS: usize = 2000;

pub struct Krylov {
    /// The rows in each block but the last.
    length: usize,
    blocks: Vec<Block>,
}

struct Block {
    sweeps: Sweeps,
    /// For a closed graph, the column of the term of rank one: `(E - L)^-1` of the vector of ones,
    /// scaled so that the term has an eigenvalue near 1. Otherwise empty.
    deflation: Vec<f64>,
}

/// When a solve ends.
pub struct Goal<'a> {
    /// It aims at `|rhs - Mx| <= tolerance * scale(node)` at each node,
    pub scale: &'a (dyn Fn(usize) -> f64 + Sync),
    pub tolerance: f64,
    /// or at this share of the first residual, if that comes sooner.
    pub reduction: f64,
    /// Multiplies the steps that it may take, in all and without progress.
    pub effort: usize,
    /// Is asked before each step, with the number of those taken and an estimate of those left.
    pub may_go_on: &'a (dyn Fn(f64, f64) -> bool + Sync),
}

/// The best iterate of a solve.
pub struct Iterate {
    pub values: Vec<f64>,
    pub has_converged: bool,
    pub steps: usize,
}

impl Krylov {
    /// For `shift * I + M`, on a graph that every run leaves or with a positive shift.
    pub fn open(graph: &Graph, rates: &[f64], shift: f64) -> Result<Krylov, Stop> {
        Krylov::new(graph, rates, shift, 1)
    }

    /// For a graph with no exit, where a right side is solved for up to a constant. More than one
    /// block makes the factorisation a little worse.
    pub fn closed(graph: &Graph, rates: &[f64], blocks: usize) -> Result<Krylov, Stop> {
        let mut krylov = Krylov::new(graph, rates, 0.0, blocks)?;
        let mut sum = 0.0;
        for Block { sweeps, deflation } in &mut krylov.blocks {
            deflation.clone_from(&sweeps.inverse_pivots);
            sweeps.forward(deflation);
            sum += sweeps.backward(deflation, &mut vec![0.0; deflation.len()]);
        }
        for entry in krylov.blocks.iter_mut().flat_map(|block| &mut block.deflation) {
            *entry /= sum;
        }
        Ok(krylov)
    }

    fn new(graph: &Graph, rates: &[f64], shift: f64, blocks: usize) -> Result<Krylov, Stop> {
        let size = graph.len();
        memory::require(8 * graph.edges().len() + 180 * size, "solve the linear system")?;
        let length = size.div_ceil(blocks).max(1);
        let block = |first: usize| {
            let nodes = first as u32..size.min(first + length) as u32;
            Block { sweeps: Sweeps::new(graph, rates, shift, nodes), deflation: Vec::new() }
        };
        let blocks = (0..size).into_par_iter().step_by(length).map(block).collect();
        Ok(Krylov { length, blocks })
    }

    /// Of the incomplete factorisation.
    pub fn pivot(&self, node: usize) -> f64 {
        1.0 / self.blocks[node / self.length].sweeps.inverse_pivots[node % self.length]
    }

    /// As many as a solve has work for.
    pub fn threads(&self) -> usize {
        self.blocks.len().max(1)
    }

    /// It also ends, with what it has, when the budget is spent.
    pub fn solve(&self, rhs: Vec<f64>, goal: &Goal, budget: &Budget) -> Iterate {
        const LEAST_PATIENCE: usize = 150;
        // Where mass drifts across a grid, the residual falls only once it has had time to cross.
        let patience = (rhs.len().isqrt() / 2).max(LEAST_PATIENCE) * goal.effort;
        let mut run = Run::new(self, rhs, goal);
        let first = run.progress.residual;
        let target = (goal.tolerance / 2.0).max(first * goal.reduction);
        let mut least = first;
        let mut last_gain = 0;
        let mut steps = 0;
        while least > target && steps < MOST_STEPS * goal.effort && steps <= last_gain + patience {
            let done = (first / least).ln() / (first / target).ln();
            let left = (steps + 1) as f64 * (1.0 / done - 1.0);
            if !(goal.may_go_on)(steps as f64, left)
                || budget.report("solving", Some(done)).is_err()
            {
                break;
            }
            steps += 1;
            run.step();
            if !run.progress.rho.is_finite() {
                break;
            }
            if run.progress.residual < least {
                run.keep_as_best();
                least = run.progress.residual;
                last_gain = steps;
            }
        }
        Iterate { values: run.into_best(), has_converged: least <= target, steps }
    }
}

/// The state of one solve. The scalars have the names that van der Vorst gave them.
struct Run<'a> {
    length: usize,
    parts: Vec<Part<'a>>,
    /// The vector between the two sweeps of a product, which all blocks read.
    image: Vec<f64>,
    progress: Progress,
    beta: f64,
    omega: f64,
}

#[derive(Clone, Copy, Default)]
struct Progress {
    /// The greatest weighted entry of the residual.
    residual: f64,
    /// The product of the residual and the shadow.
    rho: f64,
}

impl Progress {
    fn of_all(parts: Vec<Progress>) -> Progress {
        parts.into_iter().fold(Progress::default(), |all, own| Progress {
            residual: all.residual.max(own.residual),
            rho: all.rho + own.rho,
        })
    }
}

/// The two vectors that a step multiplies by the operator.
#[derive(Clone, Copy)]
enum Operand {
    Direction,
    Residual,
}

impl<'a> Run<'a> {
    fn new(krylov: &'a Krylov, rhs: Vec<f64>, goal: &Goal) -> Run<'a> {
        let length = krylov.length;
        let part = |(index, rhs): (usize, &[f64])| {
            let seed = (2 * goal.effort + index) as u64;
            Part::new(&krylov.blocks[index], rhs, index * length, goal, seed)
        };
        let parts: Vec<Part> = rhs.par_chunks(length).enumerate().map(part).collect();
        let progress = Progress::of_all(parts.iter().map(Part::progress).collect());
        Run { length, parts, image: rhs, progress, beta: 0.0, omega: 0.0 }
    }

    fn step(&mut self) {
        let Run { beta, omega, progress: Progress { rho, .. }, .. } = *self;
        let [seen] = self.multiply(
            Operand::Direction,
            |part| part.turn(beta, omega),
            |part| [dot(&part.direction_image, &part.shadow)],
        );
        let alpha = rho / seen;
        let products = self.multiply(Operand::Residual, |part| part.advance(alpha), Part::products);
        let omega = second_step(products);
        let settle = |part: &mut Part| part.settle(alpha, omega);
        self.progress = Progress::of_all(self.parts.par_iter_mut().map(settle).collect());
        self.beta = self.progress.rho / rho * alpha / omega;
        self.omega = omega;
    }

    /// Lets `prepare` change each part, multiplies `operand`, and sums what `measure` then finds.
    fn multiply<const N: usize>(
        &mut self,
        operand: Operand,
        prepare: impl Fn(&mut Part) + Sync,
        measure: impl Fn(&Part<'a>) -> [f64; N] + Sync,
    ) -> [f64; N] {
        let down = |(part, own): (&mut Part, &mut [f64])| {
            prepare(part);
            let sweeps = &part.block.sweeps;
            sweeps.backward(part.vectors(operand).0, own)
        };
        let owns = self.image.par_chunks_mut(self.length);
        let sums: Vec<f64> = self.parts.par_iter_mut().zip(owns).map(down).collect();
        let sum: f64 = sums.iter().sum();
        let up = |(part, own): (&mut Part<'a>, &[f64])| {
            let Block { sweeps, deflation } = part.block;
            let (input, output) = part.vectors(operand);
            sweeps.finish(input, &self.image, own, output);
            add_multiple(output, 1.0, own);
            add_multiple(output, sum, deflation);
            measure(part)
        };
        let owns = self.image.par_chunks(self.length);
        let measures: Vec<_> = self.parts.par_iter_mut().zip(owns).map(up).collect();
        std::array::from_fn(|index| measures.iter().map(|own| own[index]).sum())
    }

    fn keep_as_best(&mut self) {
        self.parts.par_iter_mut().for_each(|part| part.best.copy_from_slice(&part.solution));
    }

    fn into_best(mut self) -> Vec<f64> {
        let owns = self.image.par_chunks_mut(self.length);
        self.parts.par_iter().zip(owns).for_each(|(part, own)| {
            part.block.sweeps.backward(&part.best, own);
        });
        self.image
    }
}

/// How far to go along the residual, from [`Part::products`]. The step that makes the residual
/// least can be so short that the recurrence loses its digits, so it is kept from that.
fn second_step([agreement, image, own]: [f64; 3]) -> f64 {
    const LEAST_COSINE: f64 = 0.7;
    if image > 0.0 {
        (agreement.abs() / image).max(LEAST_COSINE * (own / image).sqrt()).copysign(agreement)
    } else {
        1.0
    }
}

/// One block's part of the vectors of a solve, all of the preconditioned system.
struct Part<'a> {
    block: &'a Block,
    weights: Vec<f32>,
    shadow: Vec<f32>,
    residual: Vec<f64>,
    residual_image: Vec<f64>,
    direction: Vec<f64>,
    direction_image: Vec<f64>,
    solution: Vec<f64>,
    best: Vec<f64>,
}

impl<'a> Part<'a> {
    fn new(block: &'a Block, rhs: &[f64], first_node: usize, goal: &Goal, seed: u64) -> Part<'a> {
        let inverses = &block.sweeps.inverse_pivots;
        let mut residual = Vec::from_iter(rhs.iter().zip(inverses).map(|(b, inverse)| b * inverse));
        block.sweeps.forward(&mut residual);
        let weight = |(inverse, node): (&f64, usize)| (1.0 / (inverse * (goal.scale)(node))) as f32;
        let mut rng = fastrand::Rng::with_seed(seed);
        let zeros = || vec![0.0; rhs.len()];
        Part {
            block,
            weights: inverses.iter().zip(first_node..).map(weight).collect(),
            shadow: rhs.iter().map(|_| rng.f32()).collect(),
            residual,
            residual_image: zeros(),
            direction: zeros(),
            direction_image: zeros(),
            solution: zeros(),
            best: zeros(),
        }
    }

    /// An operand, and the place for its image.
    fn vectors(&mut self, operand: Operand) -> (&[f64], &mut [f64]) {
        match operand {
            Operand::Direction => (&self.direction, &mut self.direction_image),
            Operand::Residual => (&self.residual, &mut self.residual_image),
        }
    }

    fn turn(&mut self, beta: f64, omega: f64) {
        let terms = self.residual.iter().zip(&self.direction_image);
        for (direction, (residual, image)) in self.direction.iter_mut().zip(terms) {
            *direction = residual + beta * (*direction - omega * image);
        }
    }

    fn advance(&mut self, alpha: f64) {
        add_multiple(&mut self.residual, -alpha, &self.direction_image);
    }

    /// The residual's image times the residual, its square, and the residual's square.
    fn products(&self) -> [f64; 3] {
        let Part { residual, residual_image: image, .. } = self;
        [dot(image, residual), dot(image, image), dot(residual, residual)]
    }

    fn settle(&mut self, alpha: f64, omega: f64) -> Progress {
        let unknowns = self.solution.iter_mut().zip(&mut self.residual);
        let steps = self.direction.iter().zip(&self.residual_image);
        for ((solution, residual), (direction, image)) in unknowns.zip(steps) {
            *solution += alpha * direction + omega * *residual;
            *residual -= omega * image;
        }
        self.progress()
    }

    fn progress(&self) -> Progress {
        let greater = |most: f64, term: f64| if term.abs() > most { term.abs() } else { most };
        Progress {
            residual: fold_products(&self.residual, &self.weights, greater),
            rho: dot(&self.residual, &self.shadow),
        }
    }
}

fn add_multiple(sum: &mut [f64], factor: f64, terms: &[f64]) {
    for (sum, term) in sum.iter_mut().zip(terms) {
        *sum += factor * term;
    }
}

/// Joins the products of the entries, with four partial results so that the operations overlap.
#[inline(always)]
fn fold_products<T: Copy + Into<f64>>(a: &[f64], b: &[T], join: impl Fn(f64, f64) -> f64) -> f64 {
    let (a_fours, a_rest) = a.as_chunks::<4>();
    let (b_fours, b_rest) = b.as_chunks::<4>();
    let parts = a_fours.iter().zip(b_fours).fold([0.0; 4], |parts: [f64; 4], (a, b)| {
        std::array::from_fn(|lane| join(parts[lane], a[lane] * b[lane].into()))
    });
    let rest = a_rest.iter().zip(b_rest).map(|(a, b)| a * (*b).into());
    parts.into_iter().chain(rest).fold(0.0, join)
}

fn dot<T: Copy + Into<f64>>(a: &[f64], b: &[T]) -> f64 {
    fold_products(a, b, |sum, term| sum + term)
}
