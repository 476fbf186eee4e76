//! The test for zero, and the canonical form.
//!
//! An expression is a sum of `C(g) exp(g)` over distinct algebraic `g`, with algebraic `C(g)`. By
//! the theorem of Lindemann and Weierstrass it is 0 only if every `C(g)` is. Its moments, the sums
//! of `C(g) g^k`, are fractions, and they all vanish exactly then. They are the derivatives at 0 of
//! the function of `t` that the waves describe.

use std::collections::BTreeMap;

use rug::ops::Pow;
use rug::{Integer, Rational};

use super::poles::{Clock, Poles};
use super::wave::{Expression, Wave};
use crate::basics::budget::Stop;
use crate::engine::exact::algebra::krylov::{self, Resolvent};
use crate::engine::exact::algebra::{
    Row, bytes, cleared, common_denominator, dot, transpose, whole,
};
use crate::engine::exact::guard::Guard;

/// An expression with no open time, as a vector in a space of waves that is closed under
/// differentiation.
///
/// Moment `k` is `start * derivative^k * vector / (denominator * scale^k)`.
pub struct Moments {
    derivative: Vec<Row<Integer>>,
    start: Row<Integer>,
    vector: Row<Integer>,
    denominator: Integer,
    scale: Integer,
}

impl Moments {
    pub fn of(expression: &Expression, guard: &Guard) -> Result<Moments, Stop> {
        let mut scale = common_denominator(expression.terms().map(|(wave, _)| &wave.shift));
        for sum in expression.terms().flat_map(|(wave, _)| &wave.sums) {
            scale.lcm_mut(sum.roots.scale());
        }
        // Each root sum is taken times `scale^(index + 1 - degree)`, which makes the matrix whole.
        let depth = |wave: &Wave| {
            wave.sums.iter().map(|sum| (sum.roots.degree() - 1 - sum.index) as u32).sum::<u32>()
        };
        let power = |exponent: u32| scale.clone().pow(exponent);
        let coordinate = |(index, (wave, value)): (u32, (&Wave, &Rational))| {
            (index, value.clone() * power(depth(wave)))
        };
        let (vector, denominator) =
            cleared(&(0..).zip(expression.terms()).map(coordinate).collect());

        let mut waves: Vec<Wave> = expression.terms().map(|(wave, _)| wave.clone()).collect();
        let mut numbers: BTreeMap<Wave, u32> = waves.iter().cloned().zip(0..).collect();
        let mut columns: Vec<Row<Integer>> = Vec::new();
        let mut size: usize = 0;
        while let Some(wave) = waves.get(columns.len()).cloned() {
            let mut column = Vec::new();
            for (image, factor) in derivative(&wave) {
                let entry = whole(&factor, &power(1 + depth(&image) - depth(&wave)));
                size += bytes(&entry) + 128;
                let number = *numbers.entry(image).or_insert_with_key(|image| {
                    waves.push(image.clone());
                    waves.len() as u32 - 1
                });
                column.push((number, entry));
            }
            guard.memory(size)?;
            columns.push(column);
        }
        // The sum of `g^index / m'(g)` is 1 for the highest index, and 0 for the others.
        let start = (0..)
            .zip(&waves)
            .filter(|(_, wave)| depth(wave) == 0)
            .map(|(at, _)| (at, 1.into()))
            .collect();
        Ok(Moments { derivative: transpose(&columns), start, vector, denominator, scale })
    }

    /// The number of moments that decide whether the expression is 0.
    pub fn order(&self) -> usize {
        self.derivative.len()
    }

    /// The first moment that is not 0, with its index; `None` if the expression is 0.
    ///
    /// By the theorem of Cayley and Hamilton, all moments vanish once as many have as the matrix
    /// has rows.
    pub fn leading(&self, guard: &Guard) -> Result<Option<(usize, Rational)>, Stop> {
        let mut vector = vec![Integer::new(); self.order()];
        for (index, entry) in self.vector.iter() {
            vector[*index as usize].clone_from(entry);
        }
        for index in 0..self.order() {
            let moment = dot(&self.start, &vector);
            if !moment.is_zero() {
                return Ok(Some((
                    index,
                    (moment, self.scale.clone().pow(index as u32) * &self.denominator).into(),
                )));
            }
            guard.budget.report("multiplying out", Some(index as f64 / self.order() as f64))?;
            vector = krylov::apply(&self.derivative, &vector, guard)?;
        }
        Ok(None)
    }

    /// The canonical form: every product multiplied out, and every exponent in one term only.
    ///
    /// The moments determine a rational function with the residue `C(g)` at each `g`. In lowest
    /// terms it is unique.
    pub fn canonical(&self, guard: &Guard) -> Result<Expression, Stop> {
        let lefts = std::slice::from_ref(&self.start);
        let rights = std::slice::from_ref(&self.vector);
        let Resolvent { denominator, numerators } =
            Resolvent::new(&self.derivative, lefts, rights, guard)?;
        let poles = Poles::new(&denominator, (1, &self.scale).into(), Clock::Fixed, guard)?;
        poles.residues(numerators[0].scaled(&(1, &self.denominator).into()), guard)
    }
}

/// The terms of the derivative by `t`. An index that reaches the degree is lowered by the
/// polynomial itself.
fn derivative(wave: &Wave) -> Vec<(Wave, Rational)> {
    let mut terms = vec![(wave.clone(), wave.shift.clone())];
    for (position, sum) in wave.sums.iter().enumerate() {
        let with_index = |index: usize| {
            let mut image = wave.clone();
            image.sums[position].index = index;
            image.sums.sort();
            image
        };
        if sum.index + 1 < sum.roots.degree() {
            terms.push((with_index(sum.index + 1), 1.into()));
        } else {
            terms.extend(
                sum.roots
                    .lower()
                    .iter()
                    .enumerate()
                    .map(|(index, a)| (with_index(index), -a.clone())),
            );
        }
    }
    terms.retain(|(_, factor)| !factor.is_zero());
    terms
}
