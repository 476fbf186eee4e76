//! From a rational function `f` to the sum of the residues of `f(y) exp(unit * y)`, with no root
//! computed.

use std::fmt;

use rug::Rational;
use rug::ops::Pow;

use super::print::Formula;
use super::wave::{Expression, RootSum, Roots, Wave};
use crate::basics::budget::Stop;
use crate::engine::exact::algebra::factor;
use crate::engine::exact::algebra::poly::Poly;
use crate::engine::exact::guard::Guard;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Clock {
    /// Durations are as given.
    Fixed,
    /// Every duration is multiplied by a variable `t`.
    Open,
}

/// A denominator, prepared for many numerators.
pub struct Poles {
    factors: Vec<Factor>,
    unit: Rational,
    clock: Clock,
}

struct Factor {
    /// Square-free and monic, with whole coefficients.
    poly: Poly,
    multiplicity: usize,
    /// The product of the later factors with their multiplicities, and its inverse modulo `poly`.
    later: Poly,
    later_inverse: Poly,
    /// The inverse of the derivative modulo `poly`, for a repeated factor.
    slope_inverse: Poly,
    /// The exponents: the roots of `poly` times the unit.
    roots: Roots,
}

impl Poles {
    /// Takes a monic denominator with whole coefficients.
    pub fn new(
        denominator: &Poly,
        unit: Rational,
        clock: Clock,
        guard: &Guard,
    ) -> Result<Poles, Stop> {
        guard.budget.report("splitting a polynomial", None)?;
        let mut factors = Vec::new();
        let mut later = denominator.clone();
        for (poly, multiplicity) in factor::split(denominator, guard)? {
            for _ in 0..multiplicity {
                later = later.div_rem(&poly, guard)?.0;
            }
            let slope_inverse = if multiplicity > 1 {
                poly.derivative().inverse(&poly, guard)?
            } else {
                Poly::default()
            };
            let scaled = poly.coefficients().zip((1..=poly.degree() as u32).rev());
            let lower =
                scaled.map(|(coefficient, depth)| coefficient * unit.clone().pow(depth)).collect();
            let roots = Roots::new(lower, unit.denom().clone());
            let later_inverse = later.inverse(&poly, guard)?;
            factors.push(Factor {
                poly,
                multiplicity,
                later: later.clone(),
                later_inverse,
                slope_inverse,
                roots,
            });
        }
        Ok(Poles { factors, unit, clock })
    }

    /// The sum of the residues, for a numerator of lower degree than the denominator.
    ///
    /// Partial fractions are peeled off from the highest order of each factor down. The residues of
    /// `(g e)'` vanish, where `e` is the exponential, and that lowers each order by one until the
    /// poles are simple.
    pub fn residues(&self, mut numerator: Poly, guard: &Guard) -> Result<Expression, Stop> {
        let mut sum = Expression::default();
        for factor in &self.factors {
            let poly = &factor.poly;
            // The numerator over the current power of `poly`, by powers of t.
            let mut parts = vec![Poly::default()];
            for order in (1..=factor.multiplicity).rev() {
                let digit = numerator.mul_mod(&factor.later_inverse, poly, guard)?;
                numerator =
                    numerator.sub(&digit.mul(&factor.later, guard)?).div_rem(poly, guard)?.0;
                parts[0] = parts[0].add(&digit);
                if order > 1 {
                    parts = self.lowered(factor, &parts, order, guard)?;
                }
            }
            for (part, power) in parts.iter().zip(0..) {
                for (index, coefficient) in part.coefficients().enumerate() {
                    guard.check()?;
                    let scale = self.unit.clone().pow((poly.degree() - 1 - index) as u32);
                    sum.add_term(factor.wave(index, power), coefficient * scale);
                }
            }
        }
        Ok(sum)
    }

    /// Numerators over `V^(order - 1)` with the same residues as `parts` over `V^order`.
    ///
    /// With `c = b V' + e V`, the numerator `c` becomes `e + (b' + unit t b) / (order - 1)`.
    fn lowered(
        &self,
        factor: &Factor,
        parts: &[Poly],
        order: usize,
        guard: &Guard,
    ) -> Result<Vec<Poly>, Stop> {
        let poly = &factor.poly;
        let share = Rational::from((1, order - 1));
        let raise = usize::from(self.clock == Clock::Open);
        let mut lowered = vec![Poly::default(); parts.len() + raise];
        for (power, part) in parts.iter().enumerate().filter(|(_, part)| !part.is_zero()) {
            let b = part.mul_mod(&factor.slope_inverse, poly, guard)?;
            let e = part.sub(&b.mul(&poly.derivative(), guard)?).div_rem(poly, guard)?.0;
            lowered[power] = lowered[power].add(&e).add(&b.derivative().scaled(&share));
            lowered[power + raise] =
                lowered[power + raise].add(&b.scaled(&(&share * &self.unit).into()));
        }
        Ok(lowered)
    }
}

impl Factor {
    fn wave(&self, index: usize, power: u32) -> Wave {
        match self.roots.lower() {
            [constant] => Wave { sums: Vec::new(), shift: -constant.clone(), power },
            _ => Wave {
                sums: vec![RootSum { roots: self.roots.clone(), index }],
                shift: Rational::new(),
                power,
            },
        }
    }
}

/// The polynomial whose roots are the exponents, written out if it is short.
impl fmt::Display for Poles {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        const MOST_DEGREE: usize = 24;
        let degree: usize =
            self.factors.iter().map(|factor| factor.poly.degree() * factor.multiplicity).sum();
        write!(f, "minimal polynomial of degree {degree}")?;
        if (1..=MOST_DEGREE)
            .contains(&self.factors.iter().map(|factor| factor.poly.degree()).sum::<usize>())
        {
            let factors = self.factors.iter().map(|factor| (&factor.roots, factor.multiplicity));
            write!(f, ", {}", Formula::factored(factors))?;
        }
        Ok(())
    }
}
