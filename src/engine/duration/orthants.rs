//! The probability that a sum of vectors with independent exponential lengths is negative in some
//! coordinates.
//!
//! Sets of coordinates and sets of vectors are bit masks. By Gordan's theorem, either a convex
//! combination of the vectors is 0, and a race takes one of them away; or they lie in a half-space,
//! and so miss an orthant.

use num_traits::{One, Signed, Zero};

use super::Effort;
use super::uniform::fraction;
use crate::basics::number::Rational;
use crate::engine::scalar::Scalar;

/// How the probability that all inequalities of a set hold follows from simpler ones.
pub enum Rule<S> {
    Certain,
    /// A mean over the same set, with one copy fewer of each of these vectors.
    Race(Vec<(usize, S)>),
    /// A sum over smaller sets, each with whether it is added.
    Signed(Vec<(usize, bool)>),
}

/// The subsets of `set`, from the largest down.
pub fn subsets(set: usize) -> impl Iterator<Item = usize> {
    std::iter::successors(Some(set), move |subset| subset.checked_sub(1).map(|lower| lower & set))
}

fn members(set: usize) -> Vec<usize> {
    (0..usize::BITS as usize).filter(|bit| set >> bit & 1 == 1).collect()
}

/// The rule for the inequalities in `set`, where just the vectors in `present` occur.
pub fn rule<S: Scalar>(
    vectors: &[Vec<Rational>],
    strict: &[bool],
    present: usize,
    set: usize,
    effort: &Effort,
) -> Rule<S> {
    let present = members(present);
    let coordinates = members(set);
    if set == 0 {
        return Rule::Certain;
    }
    if let Some(flat) = coordinates
        .iter()
        .find(|own| present.iter().all(|vector| vectors[*vector][**own].is_zero()))
    {
        return Rule::Signed(if strict[*flat] {
            Vec::new()
        } else {
            vec![(set ^ 1 << flat, true)]
        });
    }
    let row = |own: &usize| present.iter().map(|vector| vectors[*vector][*own].clone()).collect();
    match balance(coordinates.iter().map(row).collect(), present.len()) {
        Gordan::Balanced(weights) => Rule::Race(
            weights
                .iter()
                .map(|(column, weight)| (present[*column], fraction(weight, effort)))
                .collect(),
        ),
        Gordan::Separated(normal) => {
            // No outcome breaks all inequalities where the normal is negative and keeps all the
            // others.
            let negative = coordinates.iter().zip(&normal).filter(|(_, entry)| entry.is_negative());
            let broken: usize = negative.map(|(own, _)| 1 << own).sum();
            let term = |dropped: usize| (set ^ dropped, dropped.count_ones() % 2 == 1);
            Rule::Signed(subsets(broken).filter(|dropped| *dropped != 0).map(term).collect())
        }
    }
}

/// The two cases of Gordan's theorem, for the columns of a matrix.
enum Gordan {
    /// Positive weights on some columns, which sum to 1 and make each row 0.
    Balanced(Vec<(usize, Rational)>),
    /// A vector whose product with each column is positive.
    Separated(Vec<Rational>),
}

/// Finds the case by the first phase of the simplex method, with Bland's rule.
fn balance(mut rows: Vec<Vec<Rational>>, columns: usize) -> Gordan {
    rows.push(vec![Rational::one(); columns]);
    let height = rows.len();
    // The tableau has an artificial column for each row, and then the right-hand side.
    let last = columns + height;
    let bit = |is_set: bool| if is_set { Rational::one() } else { Rational::zero() };
    for (index, row) in rows.iter_mut().enumerate() {
        row.extend((0..height).map(|other| bit(other == index)).chain([bit(index + 1 == height)]));
    }
    let cost = |column: usize| {
        bit((columns..last).contains(&column))
            - rows.iter().map(|row| &row[column]).sum::<Rational>()
    };
    let mut costs: Vec<Rational> = (0..=last).map(cost).collect();
    let mut basis: Vec<usize> = (columns..last).collect();
    while let Some(entering) = costs[..last].iter().position(Signed::is_negative) {
        let candidates = (0..height).filter(|row| rows[*row][entering].is_positive());
        let Some(leaving) =
            candidates.min_by_key(|row| (&rows[*row][last] / &rows[*row][entering], basis[*row]))
        else {
            break;
        };
        let pivot: Vec<Rational> =
            rows[leaving].iter().map(|entry| entry / &rows[leaving][entering]).collect();
        for row in rows.iter_mut().chain([&mut costs]) {
            let factor = row[entering].clone();
            for (entry, own) in row.iter_mut().zip(&pivot) {
                *entry -= own * &factor;
            }
        }
        rows[leaving] = pivot;
        basis[leaving] = entering;
    }
    if !costs[last].is_zero() {
        let duals = costs[columns..last - 1].iter().map(|cost| cost - Rational::one());
        return Gordan::Separated(duals.collect());
    }
    let weights =
        basis.into_iter().zip(rows).map(|(column, mut row)| (column, row.swap_remove(last)));
    Gordan::Balanced(weights.filter(|(_, weight)| weight.is_positive()).collect())
}
