//! Guesses a polynomial solution of the small system that projection leaves.
//!
//! With `H` from Arnoldi's method, `K = (L/2)(H - I)` and `g = (L/2) e_1`, the system on
//! `-1 <= x <= 1` is `H dz/dx = Kz + g`, from `Hz(-1) = -e_1`. Write `z` as the sum of `z_k P_k`
//! up to the degree `p`, and `f_k` for the coefficients of `Kz + g` below `p`. Integrating gives
//!
//! ```text
//! H z_k = f_(k-1) / (2k - 1) - f_(k+1) / (2k + 3)        for 1 <= k <= p,
//! ```
//!
//! which leaves only `K z_p P_p` as the defect. The start is met up to a term of the same size:
//! `Hz(-1) + e_1 = (-1)^p K z_p`. A component that is too fast for the degree then costs no more
//! than its own size, where meeting the start exactly would cost its size times its rate.

use super::dense::Matrix;
use crate::engine::scalar::Scalar;

/// Iterative refinement gains at least this many bits in a round, unless it is failing.
const GAIN: f64 = 1.0 / 256.0;

/// The coefficients of a polynomial, each a vector.
pub type Coefficients<W> = Vec<Vec<W>>;

fn sign(k: usize) -> f64 {
    if k.is_multiple_of(2) { 1.0 } else { -1.0 }
}

fn odd(k: usize) -> f64 {
    (2 * k + 1) as f64
}

fn combined(a: &[f64], factor: f64, b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a + factor * b).collect()
}

/// The system in the arithmetic of the guess.
pub struct Projected<'a, W> {
    /// The columns of `H`; what a column lacks is 0.
    pub columns: &'a [Vec<W>],
    /// `L/2`.
    pub half_length: f64,
    pub degree: usize,
    pub bits: u32,
}

impl<W: Scalar> Projected<'_, W> {
    /// Solves in doubles, and refines until the equations hold within `tolerance` or no better.
    pub fn solve(&self, tolerance: f64) -> Coefficients<W> {
        let size = self.columns.len();
        let entry =
            |row: usize, column: usize| self.columns[column].get(row).map_or(0.0, W::to_f64);
        let factors = Factors::new(Matrix::new(size, entry), size, self.half_length, self.degree);
        let mut z = vec![vec![W::zero(self.bits); size]; self.degree + 1];
        let mut previous = f64::INFINITY;
        loop {
            let residual = self.residual(&z);
            let largest = residual.iter().flatten().fold(0.0, |most, own| own.abs().max(most));
            let is_gaining = largest < previous * GAIN;
            if largest <= tolerance || !is_gaining {
                return z;
            }
            previous = largest;
            for (own, step) in z.iter_mut().flatten().zip(factors.solve(&residual).concat()) {
                *own = own.plus(&W::from_f64(step, self.bits));
            }
        }
    }

    fn times_h(&self, vector: &[W]) -> Vec<W> {
        let mut image = vec![W::zero(self.bits); vector.len()];
        for (column, weight) in self.columns.iter().zip(vector) {
            for (sum, entry) in image.iter_mut().zip(column) {
                sum.add_product(weight, entry);
            }
        }
        image
    }

    /// What each equation lacks; the first is that of the start.
    fn residual(&self, z: &Coefficients<W>) -> Coefficients<f64> {
        let number = |value: f64| W::from_f64(value, self.bits);
        let p = self.degree;
        let hz: Coefficients<W> = z.iter().map(|own| self.times_h(own)).collect();
        let f = |k: usize, row: usize| {
            let forced = number(f64::from(k == 0 && row == 0));
            hz[k][row].minus(&z[k][row]).plus(&forced).times(&number(self.half_length))
        };
        let lack = |k: usize, row: usize| {
            if k == 0 {
                let free = f(p, row).times(&number(sign(p))).minus(&number(f64::from(row == 0)));
                return (0..=p).fold(free, |sum, k| sum.minus(&hz[k][row].times(&number(sign(k)))));
            }
            let lower = f(k - 1, row).over(&number(odd(k - 1)));
            let upper =
                if k + 1 < p { f(k + 1, row).over(&number(odd(k + 1))) } else { number(0.0) };
            lower.minus(&upper).minus(&hz[k][row])
        };
        let rows = |k| (0..self.columns.len()).map(|row| lack(k, row).to_f64()).collect();
        (0..=p).map(rows).collect()
    }
}

/// The block tridiagonal equations, eliminated from the highest degree down.
struct Factors {
    h: Matrix,
    k: Matrix,
    /// For each degree from 1 up, the inverse of its pivot.
    pivots: Vec<Matrix>,
    /// The inverse of the map from `z_0` to the left side of the equation of the start.
    start: Matrix,
}

impl Factors {
    fn new(h: Matrix, size: usize, half_length: f64, p: usize) -> Factors {
        let k = h.clone().plus(-1.0, &Matrix::identity(size)).scaled(half_length);
        let mut pivots = Vec::new();
        // With no forcing, `z_degree` is `carries[degree]` times the coefficient below it.
        let mut carries: Vec<Matrix> = Vec::new();
        for degree in (1..=p).rev() {
            let pivot = match carries.last() {
                Some(above) if degree + 1 < p => {
                    h.clone().plus(1.0 / odd(degree + 1), &k.times(above))
                }
                _ => h.clone(),
            };
            let inverse = pivot.inverse();
            carries.push(inverse.times(&k).scaled(1.0 / odd(degree - 1)));
            pivots.push(inverse);
        }
        pivots.reverse();
        let mut coefficient = Matrix::identity(size);
        let mut at_start = coefficient.clone();
        for (degree, carry) in (1..).zip(carries.iter().rev()) {
            coefficient = carry.times(&coefficient);
            at_start = at_start.plus(sign(degree), &coefficient);
        }
        let start = h.times(&at_start).plus(-sign(p), &k.times(&coefficient)).inverse();
        Factors { h, k, pivots, start }
    }

    fn solve(&self, right: &Coefficients<f64>) -> Coefficients<f64> {
        let p = self.pivots.len();
        let mut reduced = right.clone();
        for degree in (1..p - 1).rev() {
            let above = self.k.apply(&self.pivots[degree].apply(&reduced[degree + 1]));
            reduced[degree] = combined(&reduced[degree], -1.0 / odd(degree + 1), &above);
        }
        let zeros = vec![0.0; right[0].len()];
        let from_zero = self.upwards(zeros.clone(), &reduced);
        let at_start = (0..=p).fold(zeros, |sum, k| combined(&sum, sign(k), &from_zero[k]));
        let reached = combined(&self.h.apply(&at_start), -sign(p), &self.k.apply(&from_zero[p]));
        self.upwards(self.start.apply(&combined(&right[0], -1.0, &reached)), &reduced)
    }

    /// The coefficients that follow from the lowest.
    fn upwards(&self, lowest: Vec<f64>, reduced: &Coefficients<f64>) -> Coefficients<f64> {
        let mut z = vec![lowest];
        for (below, pivot) in self.pivots.iter().enumerate() {
            let right = combined(&reduced[below + 1], 1.0 / odd(below), &self.k.apply(&z[below]));
            z.push(pivot.apply(&right));
        }
        z
    }
}
