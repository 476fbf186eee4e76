//! One cycle of flexible GMRES, for an operator that is known only by its action. Its result is a guess, checked by the caller.

use crate::basics::budget::Stop;
use crate::basics::memory;
use crate::engine::scalar::{Scalar, Upper, magnitude};

/// Picks a direction whose image should be near the given vector, and returns the image and the direction.
pub type Operator<'a, S> = dyn FnMut(&[S]) -> Result<(Vec<S>, Vec<S>), Stop> + 'a;

/// An `x` from at most `depth` applications, that aims at `|rhs - operator(x)| <= aim` in the Euclidean norm.
pub fn solve<S: Scalar>(
    operator: &mut Operator<S>,
    rhs: &[S],
    aim: &Upper,
    depth: usize,
    bits: u32,
) -> Result<Vec<S>, Stop> {
    let zero = S::zero(bits);
    let dot =
        |a: &[S], b: &[S]| a.iter().zip(b).fold(zero.clone(), |sum, (a, b)| sum.plus(&a.times(b)));
    let length = |a: &[S]| {
        S::from_float(&rug::Float::with_val(bits.max(128), dot(a, a).to_float().sqrt_ref()), bits)
    };
    let divided = |a: &[S], by: &S| a.iter().map(|a| a.over(by)).collect::<Vec<S>>();
    let add_multiple = |sum: &mut [S], factor: &S, a: &[S]| {
        sum.iter_mut().zip(a).for_each(|(sum, a)| sum.add_product(factor, a))
    };
    let mut solution = vec![zero.clone(); rhs.len()];
    let Some(exponent) = magnitude(rhs, bits)?.to_float().get_exp() else { return Ok(solution) };
    let rhs: Vec<S> = rhs.iter().map(|value| value.scaled(-exponent)).collect();
    let aim = (aim.clone() * &Upper::power_of_two(-exponent))
        .max(&(Upper::of(&length(&rhs)) * &S::unit(bits) * 64));
    memory::require(
        2 * depth.min(rhs.len()) * rhs.len() * (size_of::<S>() + bits as usize / 8),
        "solve for the clock resets",
    )?;

    let mut targets = vec![length(&rhs)];
    let mut basis = vec![divided(&rhs, &targets[0])];
    let (mut columns, mut rotations) = (Vec::<Vec<S>>::new(), Vec::<(S, S)>::new());
    let mut directions = Vec::new();
    for step in 0..depth.min(rhs.len()) {
        let ((mut next, direction), mut column) = (operator(&basis[step])?, Vec::new());
        directions.push(direction);
        for vector in &basis {
            let overlap = dot(&next, vector);
            add_multiple(&mut next, &zero.minus(&overlap), vector);
            column.push(overlap);
        }
        for (row, (cosine, sine)) in rotations.iter().enumerate() {
            let (upper, lower) = (column[row].clone(), column[row + 1].clone());
            column[row] = cosine.times(&upper).plus(&sine.times(&lower));
            column[row + 1] = cosine.times(&lower).minus(&sine.times(&upper));
        }
        let rest = length(&next);
        let pivot = length(&[column[step].clone(), rest.clone()]);
        if !(pivot > zero && pivot.is_tame()) {
            break;
        }
        let (cosine, sine) = (column[step].over(&pivot), rest.over(&pivot));
        column[step] = pivot;
        targets.push(zero.minus(&sine.times(&targets[step])));
        targets[step] = cosine.times(&targets[step]);
        columns.push(column);
        rotations.push((cosine, sine));
        if Upper::of(&targets[step + 1]) <= aim {
            break;
        }
        basis.push(divided(&next, &rest));
    }
    for (step, column) in columns.iter().enumerate().rev() {
        let weight = targets[step].over(&column[step]);
        add_multiple(&mut targets[..step], &zero.minus(&weight), column);
        add_multiple(&mut solution, &weight, &directions[step]);
    }
    Ok(solution
        .iter()
        .map(|value| {
            Some(value.scaled(exponent)).filter(S::is_tame).unwrap_or_else(|| zero.clone())
        })
        .collect())
}
