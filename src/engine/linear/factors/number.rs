//! The two kinds of number that factors are made of, and their product of dense matrices.

use std::ops::{Add, Div, Mul};

use ndarray::linalg::general_mat_mul;
use ndarray::{Array2, ArrayView2, ArrayViewMut2};

use crate::engine::linear::wide::Wide;

/// The product of two doubles from this size up does not underflow.
const LEAST_FACTOR: f64 = f64::from_bits((1023 - 500) << 52);

pub trait Number:
    Copy + Send + Sync + PartialOrd + Add<Output = Self> + Mul<Output = Self> + Div<Output = Self>
{
    const ZERO: Self;

    /// Whether the number is positive, and so small that a product with it could underflow.
    fn is_too_small(self) -> bool;
    /// `sum += left * right`, for nonnegative matrices.
    fn add_product(sum: ArrayViewMut2<Self>, left: ArrayView2<Self>, right: ArrayView2<Self>);
}

impl Number for f64 {
    const ZERO: f64 = 0.0;

    #[inline(always)]
    fn is_too_small(self) -> bool {
        0.0 < self && self < LEAST_FACTOR
    }

    fn add_product(mut sum: ArrayViewMut2<f64>, left: ArrayView2<f64>, right: ArrayView2<f64>) {
        general_mat_mul(1.0, &left, &right, 1.0, &mut sum);
    }
}

impl Number for Wide {
    const ZERO: Wide = Wide::ZERO;

    #[inline(always)]
    fn is_too_small(self) -> bool {
        false
    }

    /// Multiplies in doubles, with each row on the left and each column on the right scaled on its
    /// own. Only an entry that may consist of what the scaling lost is summed the slow way.
    fn add_product(mut sum: ArrayViewMut2<Wide>, left: ArrayView2<Wide>, right: ArrayView2<Wide>) {
        const FAR_ABOVE_LOSSES: f64 = LEAST_FACTOR * (1u128 << 80) as f64;
        let rows = ScaledRows::new(left);
        let columns = ScaledRows::new(right.t());
        let product = rows.doubles.dot(&columns.doubles.t());
        for ((row, column), entry) in sum.indexed_iter_mut() {
            let scaled = product[(row, column)];
            let is_lossy = rows.is_lossy[row] || columns.is_lossy[column];
            if scaled > FAR_ABOVE_LOSSES || !is_lossy {
                *entry =
                    *entry + Wide::new(scaled, rows.exponents[row] + columns.exponents[column]);
            } else {
                let pairs = left.row(row).into_iter().zip(right.column(column));
                *entry = pairs.fold(*entry, |sum, (a, b)| sum + *a * *b);
            }
        }
    }
}

/// A matrix of doubles with a power of two for each row.
struct ScaledRows {
    doubles: Array2<f64>,
    exponents: Vec<i64>,
    /// Whether an entry of the row was too small beside the greatest, and was dropped.
    is_lossy: Vec<bool>,
}

impl ScaledRows {
    fn new(matrix: ArrayView2<Wide>) -> ScaledRows {
        let top = |row: usize| Wide::top_exponent(matrix.row(row).iter().copied());
        let exponents = Vec::from_iter((0..matrix.nrows()).map(top));
        let mut is_lossy = vec![false; matrix.nrows()];
        let mut doubles = Array2::zeros(matrix.dim());
        for ((row, column), entry) in matrix.indexed_iter() {
            let scaled = entry.in_units(exponents[row]);
            if scaled >= LEAST_FACTOR {
                doubles[(row, column)] = scaled;
            } else {
                is_lossy[row] |= *entry != Wide::ZERO;
            }
        }
        ScaledRows { doubles, exponents, is_lossy }
    }
}

/// With four partial sums, so that the additions overlap.
#[inline(always)]
pub fn dot<N: Number, V: Number + From<N>>(a: &[N], b: &[V]) -> V {
    let (a_fours, a_rest) = a.as_chunks::<4>();
    let (b_fours, b_rest) = b.as_chunks::<4>();
    let mut sums = [V::ZERO; 4];
    for (a, b) in a_fours.iter().zip(b_fours) {
        for lane in 0..4 {
            sums[lane] = sums[lane] + V::from(a[lane]) * b[lane];
        }
    }
    let sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    a_rest.iter().zip(b_rest).fold(sum, |sum, (a, b)| sum + V::from(*a) * *b)
}
