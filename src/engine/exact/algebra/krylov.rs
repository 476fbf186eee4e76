//! Entries of the resolvent `(x - B)^-1` of an integer matrix, over a polynomial that is proved to
//! annihilate.

use rug::Integer;

use super::field::Field;
use super::lift::{self, Unlucky};
use super::modular::{ModPoly, Polynomials};
use super::poly::Poly;
use super::{Row, bytes, dot, factor, transpose};
use crate::basics::budget::Stop;
use crate::engine::exact::guard::Guard;

/// The rational functions `left * (x - B)^-1 * right`, over their least common denominator.
pub struct Resolvent {
    /// Monic, with whole coefficients.
    pub denominator: Poly,
    /// For each left vector in turn, one for each right vector.
    pub numerators: Vec<Poly>,
}

impl Resolvent {
    pub fn new(
        matrix: &[Row<Integer>],
        lefts: &[Row<Integer>],
        rights: &[Row<Integer>],
        guard: &Guard,
    ) -> Result<Resolvent, Stop> {
        // The work grows with the number of vectors that the matrix is applied to.
        let (mut denominator, mut numerators) = if lefts.len() < rights.len() {
            annihilate(&transpose(matrix), rights, lefts, guard)?
        } else {
            let (denominator, mut by_right) = annihilate(matrix, lefts, rights, guard)?;
            let positions =
                (0..lefts.len()).flat_map(|left| (0..rights.len()).map(move |right| (left, right)));
            let by_left = positions
                .map(|(left, right)| std::mem::take(&mut by_right[right * lefts.len() + left]));
            (denominator, by_left.collect())
        };
        factor::cancel(&mut denominator, &mut numerators, guard)?;
        Ok(Resolvent { denominator, numerators })
    }
}

/// Most likely the least monic `m` with `m(matrix) v = 0` for all of `vectors`, and never longer
/// than it.
pub fn minimal_polynomial(
    field: Field,
    matrix: &[Row<u64>],
    vectors: impl Iterator<Item = Row<u64>>,
    guard: &Guard,
) -> Result<ModPoly, Stop> {
    let mut arbitrary = field.arbitrary();
    let probe: Vec<u64> = arbitrary.by_ref().take(matrix.len()).collect();
    let mut mixture = vec![0; matrix.len()];
    for (vector, weight) in vectors.zip(arbitrary) {
        for (index, entry) in vector {
            mixture[index as usize] = field.mul_add(weight, entry, mixture[index as usize]);
        }
    }
    let powers = std::iter::successors(Some(mixture), |vector| Some(field.apply(matrix, vector)));
    Polynomials(field).recurrence(powers.map(|vector| field.dot(&probe, &vector)), guard)
}

/// A monic `m` with `m(matrix) v = 0` for each of `vectors`, and for each in turn the numerators
/// that `probes` see.
fn annihilate(
    matrix: &[Row<Integer>],
    probes: &[Row<Integer>],
    vectors: &[Row<Integer>],
    guard: &Guard,
) -> Result<(Poly, Vec<Poly>), Stop> {
    let image = |field: Field| {
        guard.budget.report("finding a minimal polynomial", None)?;
        let matrix: Vec<Row<u64>> = matrix.iter().map(|row| field.row(row)).collect();
        minimal_polynomial(field, &matrix, vectors.iter().map(|vector| field.row(vector)), guard)
    };
    let accept = |candidate: Poly| {
        let size: usize = candidate.numerators.iter().map(bytes).sum();
        guard.memory(size.saturating_mul(probes.len() * vectors.len()))?;
        let mut numerators = Vec::new();
        for vector in vectors {
            let Some(seen) = horner(&candidate, matrix, probes, vector, guard)? else {
                return Ok(None);
            };
            numerators.extend(seen);
        }
        Ok(Some((candidate, numerators)))
    };
    lift::monic(Unlucky::TooShort, guard, image, accept)
}

/// Evaluates `m(matrix) vector` by Horner's rule, and gives `None` unless that is 0.
///
/// The partial results are the coefficients of `m(x) (x - matrix)^-1 vector`, from the top down.
fn horner(
    m: &Poly,
    matrix: &[Row<Integer>],
    probes: &[Row<Integer>],
    vector: &Row<Integer>,
    guard: &Guard,
) -> Result<Option<Vec<Poly>>, Stop> {
    let mut partial = vec![Integer::new(); matrix.len()];
    let mut numerators = vec![vec![Integer::new(); m.degree()]; probes.len()];
    for (power, coefficient) in m.numerators.iter().enumerate().rev() {
        guard.budget.report(
            "checking a minimal polynomial",
            Some(1.0 - power as f64 / m.numerators.len() as f64),
        )?;
        partial = apply(matrix, &partial, guard)?;
        for (index, entry) in vector.iter() {
            partial[*index as usize] += coefficient * entry;
        }
        if power > 0 {
            for (numerator, probe) in numerators.iter_mut().zip(probes) {
                numerator[power - 1] = dot(probe, &partial);
            }
        }
    }
    Ok(partial
        .iter()
        .all(Integer::is_zero)
        .then(|| numerators.into_iter().map(Poly::whole).collect()))
}

pub fn apply(
    matrix: &[Row<Integer>],
    vector: &[Integer],
    guard: &Guard,
) -> Result<Vec<Integer>, Stop> {
    let mut product = Vec::with_capacity(matrix.len());
    let mut size = 0;
    for rows in matrix.chunks(256) {
        product
            .extend(rows.iter().map(|row| dot(row, vector)).inspect(|entry| size += bytes(entry)));
        guard.memory(2 * size)?;
    }
    Ok(product)
}
