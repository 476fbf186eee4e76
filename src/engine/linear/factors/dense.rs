//! Elimination without subtraction in one dense matrix of rates, arranged as products of matrices.
//!
//! Row `k` has the rates from node `k`, with those to exits summed in the last column. To eliminate
//! `k`, its rates to later columns are divided by their total, which makes them the probabilities
//! of where it leads; each later row then shares out its rate to `k` by these. What returns to a
//! node itself is ignored, and the total takes its place on the diagonal.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

use ndarray::{ArrayView2, ArrayViewMut2, Axis, s};
use rayon::prelude::*;

use super::number::Number;
use crate::basics::budget::{Budget, Stop};

/// Fewer pivots than this are not worth a product of matrices.
const FEW_PIVOTS: usize = 6;
/// The rows that one thread takes at a time.
const SHARE: usize = 256;

pub struct Dense<'a> {
    /// The length of a row.
    pub width: usize,
    /// Set once a number has been dropped for fear of underflow.
    pub is_lossy: &'a AtomicBool,
    pub budget: &'a Budget,
}

impl Dense<'_> {
    /// Eliminates the first `count` nodes.
    pub fn eliminate<N: Number>(&self, matrix: &mut [N], count: usize) -> Result<(), Stop> {
        let (pivot_rows, rest) = matrix.split_at_mut(count * self.width);
        self.make_pivots(pivot_rows, 0..count)?;
        self.update(rest, pivot_rows, 0..count)
    }

    /// Eliminates `pivots` among their own `rows`, from which all earlier nodes are gone.
    fn make_pivots<N: Number>(&self, rows: &mut [N], pivots: Range<usize>) -> Result<(), Stop> {
        if pivots.len() == 1 {
            let (diagonal, later) = rows[pivots.start..].split_at_mut(1);
            diagonal[0] = later.iter().fold(N::ZERO, |total, rate| total + *rate);
            for entry in later {
                *entry = self.kept(*entry / diagonal[0]);
            }
            return Ok(());
        }
        let middle = pivots.start.midpoint(pivots.end);
        let (first, second) = rows.split_at_mut((middle - pivots.start) * self.width);
        self.make_pivots(first, pivots.start..middle)?;
        self.update(second, first, pivots.start..middle)?;
        self.make_pivots(second, middle..pivots.end)
    }

    /// Eliminates `pivots` from `rows`, on all threads.
    fn update<N: Number>(
        &self,
        rows: &mut [N],
        pivot_rows: &[N],
        pivots: Range<usize>,
    ) -> Result<(), Stop> {
        if rows.len() <= SHARE * self.width {
            self.share_out(rows, pivot_rows, pivots, self.width);
            return Ok(());
        }
        rows.par_chunks_mut(SHARE * self.width).try_for_each(|rows| {
            self.share_out(rows, pivot_rows, pivots.clone(), self.width);
            self.budget.check()
        })
    }

    /// Shares out the rates from `rows` to `pivots` among the columns before `end`.
    fn share_out<N: Number>(
        &self,
        rows: &mut [N],
        pivot_rows: &[N],
        pivots: Range<usize>,
        end: usize,
    ) {
        if pivots.len() <= FEW_PIVOTS {
            for row in rows.chunks_exact_mut(self.width) {
                for (pivot, chances) in pivots.clone().zip(pivot_rows.chunks_exact(self.width)) {
                    self.share_out_one(&mut row[pivot..end], &chances[pivot..end]);
                }
            }
        } else if end == pivots.end {
            let middle = pivots.start.midpoint(pivots.end);
            let (first, second) = pivot_rows.split_at((middle - pivots.start) * self.width);
            self.share_out(rows, first, pivots.start..middle, end);
            self.share_out(rows, second, middle..pivots.end, end);
        } else {
            self.share_out(rows, pivot_rows, pivots.clone(), pivots.end);
            let shape = (rows.len() / self.width, self.width);
            let rows = ArrayViewMut2::from_shape(shape, rows).expect("rows are whole");
            let chances = ArrayView2::from_shape((pivots.len(), self.width), pivot_rows)
                .expect("each pivot has a row");
            let (rates, later) = rows.split_at(Axis(1), pivots.end);
            N::add_product(
                later.slice_move(s![.., ..end - pivots.end]),
                rates.slice(s![.., pivots.start..]),
                chances.slice(s![.., pivots.end..end]),
            );
        }
    }

    /// Both slices start at the column of the pivot.
    #[inline(always)]
    fn share_out_one<N: Number>(&self, row: &mut [N], chances: &[N]) {
        let rate = self.kept(row[0]);
        row[0] = rate;
        if rate != N::ZERO {
            for (entry, chance) in row[1..].iter_mut().zip(&chances[1..]) {
                *entry = *entry + rate * *chance;
            }
        }
    }

    #[inline(always)]
    fn kept<N: Number>(&self, value: N) -> N {
        if value.is_too_small() {
            self.is_lossy.store(true, Ordering::Relaxed);
            return N::ZERO;
        }
        value
    }
}
