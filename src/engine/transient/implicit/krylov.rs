//! Guesses the solution on one window from a few implicit Euler steps (shift-and-invert Arnoldi).
//!
//! Let `B = (I - step A)^-1`, let `y_1` be one Euler step from the start `y_0`, and let `V` be a
//! basis of the Krylov space of `B` on `y_1 - y_0`. The guess is `y_1 + BVz(s)`. Each of its
//! vectors has passed through `B`, so `A` cannot magnify it by more than `2 / step`, however stiff
//! the chain is. Nothing here needs to be right: `defect` checks the result.

use super::cost::Work;
use super::defect::Polynomial;
use super::dense::{add_multiple, dot};
use super::equation::{Equation, add_combination};
use super::projected::{Coefficients, Projected};
use crate::basics::budget::{Budget, Stop};
use crate::engine::linear::ShiftedSolver;
use crate::engine::scalar::Scalar;

/// The window is this many Euler steps long. Few vectors are needed near this value; it is a power
/// of two, so that the step is exact.
pub const STEPS_IN_WINDOW: f64 = 16.0;
const LEAST_DEGREE: usize = 8;
/// A solver in doubles is asked for no smaller a relative error.
const FINEST_SOLVE: f64 = 1e-12;

pub fn largest<W: Scalar>(values: &[W]) -> f64 {
    // The bits of a magnitude are ordered as it is, and the greatest of integers is quick to find.
    f64::from_bits(values.iter().map(|value| value.to_f64().abs().to_bits()).max().unwrap_or(0))
}

fn doubles<W: Scalar>(values: &[W]) -> Vec<f64> {
    values.iter().map(W::to_f64).collect()
}

/// The Euclidean norm, scaled so that no square underflows.
fn norm(values: &[f64]) -> f64 {
    let scale = largest(values).max(f64::MIN_POSITIVE);
    values.iter().map(|value| (value / scale).powi(2)).sum::<f64>().sqrt() * scale
}

/// One window, and what a guess on it may cost.
pub struct Window<'a, W> {
    pub equation: &'a Equation<'a, W>,
    /// For the shift `STEPS_IN_WINDOW / length`.
    pub solver: &'a ShiftedSolver<'a>,
    pub length: f64,
    /// The error to aim at.
    pub tolerance: f64,
    pub most_vectors: usize,
    pub most_degree: usize,
    pub budget: &'a Budget,
}

/// `BV = VH`, but for the last vector of `V`.
struct Arnoldi<W> {
    /// Nearly orthonormal, and the same in doubles.
    vectors: Vec<Vec<W>>,
    rounded: Vec<Vec<f64>>,
    /// `B` times each vector but the last.
    images: Vec<Vec<W>>,
    /// Those of `H`, each down to the entry below the diagonal.
    columns: Vec<Vec<W>>,
}

/// Estimates of the two errors of a guess, for a first vector of length 1.
struct Estimate {
    too_few_vectors: f64,
    too_low_degree: f64,
}

impl<W: Scalar> Arnoldi<W> {
    /// The coordinates of a vector's part in the span. One pass of Gram-Schmidt would let the basis
    /// lose its orthogonality as the guess converges.
    fn projection(&self, mut rest: Vec<f64>) -> Vec<f64> {
        const PASSES: usize = 2;
        let mut coordinates = vec![0.0; self.rounded.len()];
        for _ in 0..PASSES {
            for (coordinate, own) in coordinates.iter_mut().zip(&self.rounded) {
                let product = dot(own, &rest);
                add_multiple(&mut rest, -product, own);
                *coordinate += product;
            }
        }
        coordinates
    }

    /// Adds the part of `vector` that is orthogonal to the basis, and gives its coordinates.
    fn push(&mut self, mut vector: Vec<W>, bits: u32) -> Vec<W> {
        let mut coordinates = vec![W::zero(bits); self.vectors.len()];
        let mut rounded = doubles(&vector);
        let mut length = norm(&rounded);
        // Products in doubles leave some of the vector in the span, which matters once most of it
        // has cancelled.
        for _ in 0..3 + bits / 32 {
            let projection = self.projection(rounded);
            let weights: Vec<W> = projection.iter().map(|own| W::from_f64(-own, bits)).collect();
            let terms = weights.iter().zip(self.vectors.iter().map(Vec::as_slice));
            add_combination(&mut vector, &Vec::from_iter(terms));
            for (coordinate, weight) in coordinates.iter_mut().zip(&weights) {
                *coordinate = coordinate.minus(weight);
            }
            rounded = doubles(&vector);
            let before = std::mem::replace(&mut length, norm(&rounded));
            if length > 1e-4 * before {
                break;
            }
        }
        let length = W::from_f64(length.max(1e-280), bits);
        let reciprocal = W::from_f64(1.0, bits).over(&length);
        let mut normalised = vec![W::zero(bits); vector.len()];
        add_combination(&mut normalised, &[(&reciprocal, &vector)]);
        self.rounded.push(doubles(&normalised));
        self.vectors.push(normalised);
        coordinates.push(length);
        coordinates
    }

    /// What the next vector would add to the defect and the jump, and what the top degree does.
    fn estimate(&self, z: &Coefficients<W>) -> Estimate {
        let count = self.columns.len();
        let half = STEPS_IN_WINDOW / 2.0;
        let mut above = [0.0; 2];
        let mut defect = 0.0;
        for (k, coefficient) in z.iter().enumerate().rev() {
            let last = coefficient[count - 1].to_f64();
            defect += ((2 * k + 1) as f64 * above[1 - k % 2] - half * last).abs();
            above[k % 2] += last;
        }
        let next = self.columns[count - 1][count].to_f64() * largest(&self.rounded[count]);
        let heights = self.rounded.iter().map(|vector| largest(vector));
        let top =
            z[z.len() - 1].iter().zip(heights).map(|(own, height)| own.to_f64().abs() * height);
        Estimate {
            too_few_vectors: next * (2.0 * defect + (above[0] - above[1]).abs()),
            too_low_degree: 3.0 * half * top.sum::<f64>(),
        }
    }
}

impl<W: Scalar> Window<'_, W> {
    /// A polynomial from `start`, unless it would need too many vectors or too high a degree.
    pub fn guess(&self, start: &[W], work: &mut Work) -> Result<Option<Polynomial<W>>, Stop> {
        let bits = self.equation.bits;
        let euler = self.euler_step(start, true, self.tolerance / (8.0 * STEPS_IN_WINDOW), work)?;
        let change = self.equation.vector(|node| euler[node].minus(&start[node]));
        // As a constant, the Euler step has `change` as its jump, and as its defect in each step.
        if largest(&change) * (STEPS_IN_WINDOW + 1.0) <= self.tolerance / 2.0 {
            let weights = vec![vec![self.equation.number(1.0)]];
            return Ok(Some(Polynomial { length: self.length, basis: vec![euler], weights }));
        }
        let mut arnoldi = Arnoldi {
            vectors: Vec::new(),
            rounded: Vec::new(),
            images: Vec::new(),
            columns: Vec::new(),
        };
        let scale = arnoldi.push(change, bits).remove(0);
        let tolerance = self.tolerance / scale.to_f64();
        // About the greatest weight that the next vector can get.
        let mut weight = STEPS_IN_WINDOW;
        let mut degree = LEAST_DEGREE;
        let mut next_trial = 1;
        for count in 1..=self.most_vectors {
            let allowed = tolerance / (64.0 * STEPS_IN_WINDOW * weight);
            let image = self.euler_step(&arnoldi.vectors[count - 1], false, allowed, work)?;
            let column = arnoldi.push(image.clone(), bits);
            let is_invariant = column[count].to_f64() < 1e-10;
            arnoldi.images.push(image);
            arnoldi.columns.push(column);
            work.orthogonalise(count);
            if count < next_trial.min(self.most_vectors) && !is_invariant {
                continue;
            }
            next_trial = count + 1 + count / 6;
            let Some((z, estimate)) =
                self.solve_projected(&arnoldi, &mut degree, tolerance, work)?
            else {
                return Ok(None);
            };
            if estimate.too_few_vectors <= tolerance / 2.0 {
                return Ok(Some(self.polynomial(euler, arnoldi.images, z, &scale)));
            }
            let next_weight = estimate.too_few_vectors / largest(&arnoldi.rounded[count]);
            weight = (16.0 * next_weight).min(STEPS_IN_WINDOW);
        }
        Ok(None)
    }

    /// Raises `degree` where that is what limits the guess. `None` if it may not go so high.
    fn solve_projected(
        &self,
        arnoldi: &Arnoldi<W>,
        degree: &mut usize,
        tolerance: f64,
        work: &mut Work,
    ) -> Result<Option<(Coefficients<W>, Estimate)>, Stop> {
        loop {
            self.budget.check()?;
            let projected = Projected {
                columns: &arnoldi.columns,
                half_length: STEPS_IN_WINDOW / 2.0,
                degree: *degree,
                bits: self.equation.bits,
            };
            let z = projected.solve(tolerance / (16 * (*degree).pow(3)) as f64);
            work.solve_projected(arnoldi.columns.len(), *degree);
            let estimate = arnoldi.estimate(&z);
            let has_enough_vectors = estimate.too_few_vectors <= tolerance / 2.0;
            if has_enough_vectors && estimate.too_low_degree <= tolerance / 4.0 {
                return Ok(Some((z, estimate)));
            }
            if has_enough_vectors && *degree == self.most_degree {
                return Ok(None);
            }
            if has_enough_vectors || estimate.too_low_degree > 1024.0 * estimate.too_few_vectors {
                *degree = (*degree + 3 + *degree / 6).min(self.most_degree);
            }
            // A projection with a growing mode has large errors of both kinds, and more vectors
            // mend it.
            if !has_enough_vectors {
                return Ok(Some((z, estimate)));
            }
        }
    }

    /// The guess `euler + scale * images * z`, less the terms that are too small to matter.
    fn polynomial(
        &self,
        euler: Vec<W>,
        images: Vec<Vec<W>>,
        z: Coefficients<W>,
        scale: &W,
    ) -> Polynomial<W> {
        let number = |value: f64| self.equation.number(value);
        let heights: Vec<f64> = images.iter().map(|image| largest(image)).collect();
        let negligible = self.tolerance / (16 * z.len().pow(3)) as f64;
        let weights = |(k, coefficient): (usize, &Vec<W>)| {
            let mut weights = vec![number(f64::from(k == 0))];
            for (own, height) in coefficient.iter().zip(&heights) {
                let weight = own.times(scale);
                let matters = weight.to_f64().abs() * height.max(1e-3) > negligible;
                weights.push(if matters { weight } else { number(0.0) });
            }
            weights
        };
        Polynomial {
            length: self.length,
            weights: z.iter().enumerate().map(weights).collect(),
            basis: std::iter::once(euler).chain(images).collect(),
        }
    }

    /// Solves `x - step (Ax + b) = from`, with or without `b`. The solver works in doubles, so its
    /// result is refined until the residual is below `allowed`, or gets no smaller.
    fn euler_step(
        &self,
        from: &[W],
        has_inflow: bool,
        allowed: f64,
        work: &mut Work,
    ) -> Result<Vec<W>, Stop> {
        let equation = self.equation;
        let step = self.length / STEPS_IN_WINDOW;
        let exact_step = equation.number(step);
        let residual_of = |x: &[W]| {
            doubles(&equation.vector(
                #[inline(always)]
                |node| {
                    let slope = equation.slope(x, node, has_inflow);
                    from[node].minus(&x[node]).plus(&exact_step.times(&slope))
                },
            ))
        };
        let mut x = vec![equation.number(0.0); from.len()];
        let mut residual = if has_inflow { residual_of(&x) } else { doubles(from) };
        let mut previous_correction = f64::INFINITY;
        while largest(&residual) > allowed {
            self.budget.check()?;
            let size = largest(&residual);
            let right: Vec<f64> = residual.iter().map(|value| value / size / step).collect();
            let correction = self.solver.solve(&right, (allowed / size / 4.0).max(FINEST_SOLVE))?;
            work.solve_shifted();
            let moved = largest(&correction) * size;
            let is_gaining = moved < previous_correction / 2.0;
            if !is_gaining {
                break;
            }
            previous_correction = moved;
            x = equation.vector(|node| x[node].plus(&equation.number(correction[node] * size)));
            residual = residual_of(&x);
        }
        Ok(x)
    }
}
