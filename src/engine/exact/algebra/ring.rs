//! What the exact values and their images modulo a prime have in common, so that one piece of code
//! serves both.

use std::collections::BTreeMap;

use rug::Rational;

use super::field::Field;
use super::lu::Lu;
use super::{Row, linear};
use crate::basics::budget::Stop;
use crate::engine::exact::guard::Guard;

/// A commutative ring that holds the fractions in use.
pub trait Ring {
    type Element: Clone + PartialEq;

    fn constant(&self, value: &Rational) -> Self::Element;

    /// Adds `a * b` to `sum`.
    fn add_product(
        &self,
        sum: &mut Self::Element,
        a: &Self::Element,
        b: &Self::Element,
    ) -> Result<(), Stop>;

    fn zero(&self) -> Self::Element {
        self.constant(Rational::ZERO)
    }

    fn product(&self, a: &Self::Element, b: &Self::Element) -> Result<Self::Element, Stop> {
        let mut product = self.zero();
        self.add_product(&mut product, a, b)?;
        Ok(product)
    }
}

/// A ring in which regular linear systems can be solved.
pub trait Solve: Ring {
    /// Solves `matrix * x = side` for each side. The rows are sorted by column.
    fn solve(
        &self,
        matrix: &[Row<Rational>],
        sides: Vec<Vec<Self::Element>>,
    ) -> Result<Vec<Quotients<Self::Element>>, Stop>;

    fn inverse(&self, value: &Self::Element) -> Result<Self::Element, Stop>;
}

pub struct Fractions<'a>(pub &'a Guard);

impl Ring for Fractions<'_> {
    type Element = Rational;

    fn constant(&self, value: &Rational) -> Rational {
        value.clone()
    }

    fn add_product(&self, sum: &mut Rational, a: &Rational, b: &Rational) -> Result<(), Stop> {
        *sum += Rational::from(a * b);
        self.0.check()
    }
}

impl Solve for Fractions<'_> {
    fn solve(
        &self,
        matrix: &[Row<Rational>],
        sides: Vec<Vec<Rational>>,
    ) -> Result<Vec<Quotients<Rational>>, Stop> {
        let widened = |Quotients { numerators, denominator }| Quotients {
            numerators: numerators.into_iter().map(Rational::from).collect(),
            denominator: Rational::from(denominator),
        };
        Ok(linear::solve(matrix, &sides, self.0)?.into_iter().map(widened).collect())
    }

    fn inverse(&self, value: &Rational) -> Result<Rational, Stop> {
        if value.is_zero() {
            Err(Stop::unable("division by zero"))
        } else {
            Ok(value.clone().recip())
        }
    }
}

/// The residues modulo a prime that divides no denominator in use.
pub struct Residues<'a>(pub Field, pub &'a Guard);

pub fn unlucky_prime() -> Stop {
    Stop::unable("the prime is unlucky")
}

impl Ring for Residues<'_> {
    type Element = u64;

    fn constant(&self, value: &Rational) -> u64 {
        self.0.rational(value)
    }

    fn add_product(&self, sum: &mut u64, a: &u64, b: &u64) -> Result<(), Stop> {
        *sum = self.0.mul_add(*a, *b, *sum);
        Ok(())
    }
}

impl Solve for Residues<'_> {
    fn solve(
        &self,
        matrix: &[Row<Rational>],
        mut sides: Vec<Vec<u64>>,
    ) -> Result<Vec<Quotients<u64>>, Stop> {
        let image = |row: &Row<Rational>| {
            row.iter().map(|(column, entry)| (*column, self.constant(entry))).collect()
        };
        let lu = Lu::new(self.0, matrix.iter().map(image).collect(), self.1)?
            .ok_or_else(unlucky_prime)?;
        for side in sides.iter_mut() {
            lu.solve(side);
        }
        Ok(sides.into_iter().map(|numerators| Quotients { numerators, denominator: 1 }).collect())
    }

    fn inverse(&self, value: &u64) -> Result<u64, Stop> {
        if *value == 0 { Err(unlucky_prime()) } else { Ok(self.0.inverse(*value)) }
    }
}

/// Elements of a ring over one denominator.
pub struct Quotients<E> {
    pub numerators: Vec<E>,
    pub denominator: E,
}

/// The most unknowns that [`eliminate`] takes.
pub const MOST_UNKNOWNS: usize = 127;

/// The values of the affine forms `outputs` at the solution of `x[i] = equations[i]`, over the
/// system's determinant.
///
/// A form is its constant followed by one coefficient for each unknown. Cramer's rule is applied
/// with minors built row by row, which needs no division.
pub fn eliminate<R: Ring>(
    ring: &R,
    equations: &[Vec<R::Element>],
    outputs: &[Vec<R::Element>],
) -> Result<Quotients<R::Element>, Stop> {
    const MOST_MINORS: usize = 200_000;
    let zero = ring.zero();
    let one = ring.constant(Rational::ONE);
    let minus_one = ring.constant(Rational::NEG_ONE);
    let extend = |minors: &BTreeMap<u128, R::Element>, row: &[R::Element]| {
        let mut larger = BTreeMap::new();
        for (column, entry) in row.iter().enumerate().filter(|(_, entry)| **entry != zero) {
            let signed = [entry, &ring.product(entry, &minus_one)?];
            for (columns, minor) in minors.iter().filter(|(columns, _)| *columns >> column & 1 == 0)
            {
                let sum = larger.entry(columns | 1 << column).or_insert_with(|| zero.clone());
                ring.add_product(
                    sum,
                    minor,
                    signed[(columns >> column).count_ones() as usize % 2],
                )?;
            }
            if larger.len() > MOST_MINORS {
                return Err(too_many_unknowns(equations.len()));
            }
        }
        larger.retain(|_, minor| *minor != zero);
        Ok(larger)
    };
    let mut minors = BTreeMap::from([(0, one.clone())]);
    for (unknown, equation) in equations.iter().enumerate() {
        let mut row = equation.clone();
        ring.add_product(&mut row[unknown + 1], &one, &minus_one)?;
        minors = extend(&minors, &row)?;
    }
    let determinant = |last: &[R::Element]| {
        Ok(extend(&minors, last)?.into_values().next().unwrap_or(zero.clone()))
    };
    let numerators =
        outputs.iter().map(|output| determinant(output)).collect::<Result<_, Stop>>()?;
    Ok(Quotients { numerators, denominator: determinant(std::slice::from_ref(&one))? })
}

pub fn too_many_unknowns(count: usize) -> Stop {
    Stop::Unable(format!(
        "the clock is reset into {count} different states, too many for an exact value"
    ))
}
