//! What implicit steps cost, in entries of a product in doubles on the kernel.

use crate::basics::graph::Graph;

/// A multiply-add in a sparse solver, and in a small dense matrix.
const SPARSE: f64 = 3.0;
const DENSE: f64 = 1.0;
/// A multiply-add in double-doubles outside the kernel, and for each word of an MPFR number.
const DOUBLE_DOUBLE: f64 = 10.0;
const MPFR_WORD: f64 = 80.0;
/// The solves that one Euler step takes, with refinement.
pub const SOLVES_PER_VECTOR: f64 = 2.0;

/// The work done so far, or foreseen.
pub struct Work {
    nodes: f64,
    entries: f64,
    /// The cost of one multiply-add in the arithmetic of the guess.
    operation: f64,
    /// The multiply-adds to prepare one shift, and for each solve with it.
    per_shift: f64,
    per_solve: f64,
    pub total: f64,
}

impl Work {
    pub fn new(graph: &Graph, per_shift: f64, per_solve: f64) -> Work {
        Work {
            nodes: graph.len() as f64,
            entries: (graph.len() + graph.edges().len()) as f64,
            operation: DOUBLE_DOUBLE,
            per_shift,
            per_solve,
            total: 0.0,
        }
    }

    /// Starts a window in MPFR with these bits, or with none in double-doubles.
    pub fn start_window(&mut self, bits: u32) {
        self.operation =
            if bits == 0 { DOUBLE_DOUBLE } else { MPFR_WORD * f64::from(bits / 64 + 1) };
        self.total += SPARSE * self.per_shift + 20.0 * MPFR_WORD * self.nodes;
    }

    pub fn solve_shifted(&mut self) {
        self.total += SPARSE * self.per_solve + 2.0 * self.operation * self.entries;
    }

    pub fn orthogonalise(&mut self, vectors: usize) {
        self.total += self.operation * self.nodes * (vectors + 2) as f64;
    }

    pub fn solve_projected(&mut self, vectors: usize, degree: usize) {
        let vectors = vectors as f64 + 2.0;
        self.total +=
            degree as f64 * vectors.powi(2) * (5.0 * DENSE * vectors + 3.0 * self.operation);
    }

    pub fn check(&mut self, vectors: usize, degree: usize) {
        let coefficient = self.nodes * (vectors as f64 / 2.0 + 4.0) + 2.0 * self.entries;
        self.total += self.operation * degree as f64 * coefficient;
    }

    /// Adds a typical window whose error is `2^-digits` of its values.
    pub fn foresee_window(&mut self, digits: f64, bits: u32) {
        let vectors = (2.0 + digits / 4.0).min(self.nodes) as usize;
        let degree = (6.0 + digits / 2.0) as usize;
        self.start_window(bits);
        for count in 1..=vectors {
            for _ in 0..SOLVES_PER_VECTOR as usize {
                self.solve_shifted();
            }
            self.orthogonalise(count);
            self.solve_projected(count, degree);
        }
        self.check(vectors, degree);
    }
}
