//! One cycle of flexible GMRES, for an operator that is known only by its action. Its result is a
//! guess, checked by the caller.

use rug::Float;

use crate::basics::budget::Stop;
use crate::basics::memory;
use crate::engine::scalar::{Scalar, Upper, magnitude};

/// A vector, and what the operator makes of it.
pub struct Step<S> {
    pub direction: Vec<S>,
    pub image: Vec<S>,
}

/// Picks a direction whose image should be near the given vector.
pub type Operator<'a, S> = dyn FnMut(&[S]) -> Result<Step<S>, Stop> + 'a;

/// An `x` from at most `depth` applications, that aims at `|rhs - operator(x)| <= aim` in the
/// Euclidean norm.
pub fn solve<S: Scalar>(
    operator: &mut Operator<S>,
    rhs: &[S],
    aim: &Upper,
    depth: usize,
    bits: u32,
) -> Result<Vec<S>, Stop> {
    /// Rounding keeps the residual above about this many units of the right side.
    const FLOOR: u64 = 64;
    let zero = S::zero(bits);
    let Some(exponent) = magnitude(rhs, bits)?.to_float().get_exp() else {
        return Ok(vec![zero; rhs.len()]);
    };
    let depth = depth.min(rhs.len());
    let bytes = 2 * depth * rhs.len() * (size_of::<S>() + bits as usize / 8);
    memory::require(bytes, "solve for the clock resets")?;

    let mut arnoldi = Arnoldi::new(rhs.iter().map(|x| x.scaled(-exponent)).collect(), bits);
    let floor = arnoldi.residual() * &S::unit(bits) * FLOOR;
    let aim = (aim.clone() * &Upper::power_of_two(-exponent)).max(&floor);
    for index in 0..depth {
        let step = operator(&arnoldi.basis[index])?;
        if !arnoldi.extend(step) || arnoldi.residual() <= aim {
            break;
        }
    }
    let entries = arnoldi.into_solution().into_iter().map(|value| value.scaled(exponent));
    Ok(entries.map(|value| if value.is_tame() { value } else { zero.clone() }).collect())
}

struct Rotation<S> {
    cosine: S,
    sine: S,
}

impl<S: Scalar> Rotation<S> {
    /// Turns the entries at `row` and at the next.
    fn apply(&self, column: &mut [S], row: usize) {
        let upper = self.cosine.times(&column[row]).plus(&self.sine.times(&column[row + 1]));
        column[row + 1] = self.cosine.times(&column[row + 1]).minus(&self.sine.times(&column[row]));
        column[row] = upper;
    }
}

/// An orthonormal basis of the images so far, and the least-squares problem in that basis, which
/// Givens rotations keep triangular.
struct Arnoldi<S> {
    bits: u32,
    basis: Vec<Vec<S>>,
    directions: Vec<Vec<S>>,
    columns: Vec<Vec<S>>,
    rotations: Vec<Rotation<S>>,
    /// The rotated right side. Its last entry is what no combination of the directions can reach.
    targets: Vec<S>,
}

impl<S: Scalar> Arnoldi<S> {
    fn new(rhs: Vec<S>, bits: u32) -> Self {
        let size = length(&rhs, bits);
        Arnoldi {
            bits,
            basis: vec![divided(&rhs, &size)],
            directions: Vec::new(),
            columns: Vec::new(),
            rotations: Vec::new(),
            targets: vec![size],
        }
    }

    fn residual(&self) -> Upper {
        Upper::of(&self.targets[self.columns.len()])
    }

    /// False if the step adds nothing to the earlier ones.
    fn extend(&mut self, Step { direction, mut image }: Step<S>) -> bool {
        let zero = S::zero(self.bits);
        let last = self.columns.len();
        let mut column = Vec::with_capacity(last + 1);
        for vector in &self.basis {
            let overlap = dot(&image, vector, self.bits);
            add_multiple(&mut image, &zero.minus(&overlap), vector);
            column.push(overlap);
        }
        for (row, rotation) in self.rotations.iter().enumerate() {
            rotation.apply(&mut column, row);
        }
        let rest = length(&image, self.bits);
        let pivot = length(&[column[last].clone(), rest.clone()], self.bits);
        if !(pivot > zero && pivot.is_tame()) {
            return false;
        }
        let rotation = Rotation { cosine: column[last].over(&pivot), sine: rest.over(&pivot) };
        column[last] = pivot;
        self.targets.push(zero);
        rotation.apply(&mut self.targets, last);
        self.rotations.push(rotation);
        self.columns.push(column);
        self.directions.push(direction);
        self.basis.push(divided(&image, &rest));
        true
    }

    fn into_solution(mut self) -> Vec<S> {
        let zero = S::zero(self.bits);
        let mut solution = vec![zero.clone(); self.basis[0].len()];
        for (index, column) in self.columns.iter().enumerate().rev() {
            let weight = self.targets[index].over(&column[index]);
            add_multiple(&mut self.targets[..index], &zero.minus(&weight), column);
            add_multiple(&mut solution, &weight, &self.directions[index]);
        }
        solution
    }
}

fn dot<S: Scalar>(a: &[S], b: &[S], bits: u32) -> S {
    a.iter().zip(b).fold(S::zero(bits), |sum, (a, b)| sum.plus(&a.times(b)))
}

fn length<S: Scalar>(a: &[S], bits: u32) -> S {
    S::from_float(&Float::with_val(bits.max(128), dot(a, a, bits).to_float().sqrt_ref()), bits)
}

fn divided<S: Scalar>(a: &[S], divisor: &S) -> Vec<S> {
    a.iter().map(|a| a.over(divisor)).collect()
}

fn add_multiple<S: Scalar>(sum: &mut [S], factor: &S, terms: &[S]) {
    for (sum, term) in sum.iter_mut().zip(terms) {
        sum.add_product(factor, term);
    }
}
