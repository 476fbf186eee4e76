//! Small square matrices of doubles, for guesses.

use ndarray::ArrayView1;

use crate::engine::instructions::InstructionSet;

/// Row after row.
#[derive(Clone)]
pub struct Matrix {
    size: usize,
    entries: Vec<f64>,
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    ArrayView1::from(a).dot(&ArrayView1::from(b))
}

#[inline(always)]
pub fn add_multiple(sum: &mut [f64], factor: f64, row: &[f64]) {
    for (sum, entry) in sum.iter_mut().zip(row) {
        *sum += factor * entry;
    }
}

impl Matrix {
    pub fn new(size: usize, entry: impl Fn(usize, usize) -> f64) -> Matrix {
        Matrix { size, entries: (0..size * size).map(|at| entry(at / size, at % size)).collect() }
    }

    pub fn identity(size: usize) -> Matrix {
        Matrix::new(size, |row, column| f64::from(row == column))
    }

    fn rows(&self) -> impl Iterator<Item = &[f64]> {
        self.entries.chunks(self.size)
    }

    /// `self + factor * other`.
    pub fn plus(mut self, factor: f64, other: &Matrix) -> Matrix {
        add_multiple(&mut self.entries, factor, &other.entries);
        self
    }

    pub fn scaled(&self, factor: f64) -> Matrix {
        Matrix::new(self.size, |_, _| 0.0).plus(factor, self)
    }

    pub fn times(&self, other: &Matrix) -> Matrix {
        let mut entries = vec![0.0; self.entries.len()];
        InstructionSet::best().run(
            #[inline(always)]
            || {
                for (sum, row) in entries.chunks_mut(self.size).zip(self.rows()) {
                    for (factor, other) in
                        row.iter().zip(other.rows()).filter(|(own, _)| **own != 0.0)
                    {
                        add_multiple(sum, *factor, other);
                    }
                }
            },
        );
        Matrix { entries, ..*self }
    }

    pub fn apply(&self, vector: &[f64]) -> Vec<f64> {
        self.rows().map(|row| dot(row, vector)).collect()
    }

    /// By Gauss-Jordan elimination with row pivoting. A singular matrix gives entries that are not
    /// finite.
    pub fn inverse(&self) -> Matrix {
        let size = self.size;
        let identity = Matrix::identity(size);
        let mut rows: Vec<_> =
            self.rows().zip(identity.rows()).map(|(a, b)| [a, b].concat()).collect();
        for column in 0..size {
            let entry = |row: &usize| rows[*row][column].abs();
            let best = (column..size).max_by(|a, b| entry(a).total_cmp(&entry(b)));
            rows.swap(column, best.unwrap_or(column));
            let reciprocal = rows[column][column].recip();
            let pivot: Vec<f64> = rows[column].iter().map(|entry| entry * reciprocal).collect();
            for row in &mut rows {
                let factor = -row[column];
                add_multiple(&mut row[column..], factor, &pivot[column..]);
            }
            rows[column] = pivot;
        }
        Matrix::new(size, |row, column| rows[row][size + column])
    }
}
