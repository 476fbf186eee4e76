//! Polynomials with rational coefficients, kept as integers over one denominator.

use rug::{Integer, Rational};

use super::field::Field;
use super::modular::{ModPoly, trimmed};
use super::{Row, common_denominator, linear, transpose, whole};
use crate::basics::budget::Stop;
use crate::engine::exact::guard::Guard;

/// In lowest terms, from the constant up, with no zero at the end.
#[derive(Clone, Debug, PartialEq)]
pub struct Poly {
    pub numerators: Vec<Integer>,
    pub denominator: Integer,
}

impl Default for Poly {
    fn default() -> Poly {
        Poly::whole(Vec::new())
    }
}

impl Poly {
    /// Takes a positive denominator.
    pub fn new(mut numerators: Vec<Integer>, mut denominator: Integer) -> Poly {
        numerators.truncate(
            numerators.iter().rposition(|numerator| !numerator.is_zero()).map_or(0, |top| top + 1),
        );
        let shrink = |common: Integer, next: &Integer| {
            if next.is_divisible(&common) { common } else { common.gcd(next) }
        };
        let common = numerators.iter().fold(denominator.clone(), shrink);
        if common != 1 {
            for value in numerators.iter_mut().chain([&mut denominator]) {
                value.div_exact_mut(&common);
            }
        }
        Poly { numerators, denominator }
    }

    pub fn whole(numerators: Vec<Integer>) -> Poly {
        Poly::new(numerators, Integer::from(1))
    }

    pub fn of(coefficients: &[Rational]) -> Poly {
        let common = common_denominator(coefficients);
        Poly::new(
            coefficients.iter().map(|coefficient| whole(coefficient, &common)).collect(),
            common,
        )
    }

    pub fn is_zero(&self) -> bool {
        self.numerators.is_empty()
    }

    /// Is 0 for every constant.
    pub fn degree(&self) -> usize {
        self.numerators.len().saturating_sub(1)
    }

    pub fn coefficients(&self) -> impl Iterator<Item = Rational> {
        self.numerators.iter().map(|numerator| Rational::from((numerator, &self.denominator)))
    }

    /// The polynomial of the numerators, modulo a prime.
    pub fn residues(&self, field: Field) -> ModPoly {
        trimmed(self.numerators.iter().map(|numerator| field.integer(numerator)).collect())
    }

    pub fn scaled(&self, factor: &Rational) -> Poly {
        let numerators =
            self.numerators.iter().map(|numerator| Integer::from(numerator * factor.numer()));
        Poly::new(numerators.collect(), Integer::from(&self.denominator * factor.denom()))
    }

    pub fn add(&self, other: &Poly) -> Poly {
        self.combine(other, 1)
    }

    pub fn sub(&self, other: &Poly) -> Poly {
        self.combine(other, -1)
    }

    fn combine(&self, other: &Poly, sign: i32) -> Poly {
        let common = self.denominator.clone().lcm(&other.denominator);
        let mut sum = vec![Integer::new(); self.numerators.len().max(other.numerators.len())];
        for (poly, sign) in [(self, 1), (other, sign)] {
            let factor = common.clone().div_exact(&poly.denominator) * sign;
            for (sum, numerator) in sum.iter_mut().zip(&poly.numerators) {
                *sum += numerator * &factor;
            }
        }
        Poly::new(sum, common)
    }

    pub fn mul(&self, other: &Poly, guard: &Guard) -> Result<Poly, Stop> {
        let mut product = vec![Integer::new(); self.numerators.len() + other.numerators.len()];
        for (shift, a) in self.numerators.iter().enumerate() {
            guard.check()?;
            for (sum, b) in product[shift..].iter_mut().zip(&other.numerators) {
                *sum += a * b;
            }
        }
        Ok(Poly::new(product, Integer::from(&self.denominator * &other.denominator)))
    }

    /// Quotient and remainder, for a monic divisor with whole coefficients.
    pub fn div_rem(&self, divisor: &Poly, guard: &Guard) -> Result<(Poly, Poly), Stop> {
        let degree = divisor.degree();
        let mut rest = self.numerators.clone();
        for top in (degree..rest.len()).rev() {
            guard.check()?;
            let (lower, upper) = rest.split_at_mut(top);
            for (sum, b) in lower[top - degree..].iter_mut().zip(&divisor.numerators) {
                *sum -= &upper[0] * b;
            }
        }
        let quotient = rest.split_off(degree.min(rest.len()));
        Ok((
            Poly::new(quotient, self.denominator.clone()),
            Poly::new(rest, self.denominator.clone()),
        ))
    }

    /// The quotient, if the monic `divisor` leaves no remainder.
    pub fn divided(&self, divisor: &Poly, guard: &Guard) -> Result<Option<Poly>, Stop> {
        let (quotient, rest) = self.div_rem(divisor, guard)?;
        Ok(rest.is_zero().then_some(quotient))
    }

    pub fn mul_mod(&self, other: &Poly, modulus: &Poly, guard: &Guard) -> Result<Poly, Stop> {
        Ok(self.div_rem(modulus, guard)?.1.mul(other, guard)?.div_rem(modulus, guard)?.1)
    }

    pub fn derivative(&self) -> Poly {
        let terms = self.numerators.iter().zip(0u32..).skip(1);
        Poly::new(
            terms.map(|(numerator, power)| Integer::from(numerator * power)).collect(),
            self.denominator.clone(),
        )
    }

    /// The inverse modulo a monic polynomial with whole coefficients that is coprime to this one.
    pub fn inverse(&self, modulus: &Poly, guard: &Guard) -> Result<Poly, Stop> {
        let mut multiple = self.div_rem(modulus, guard)?.1;
        if multiple.degree() == 0 {
            return Ok(Poly::of(&Vec::from_iter(multiple.coefficients().map(Rational::recip))));
        }
        let x = Poly::whole(vec![0.into(), 1.into()]);
        let mut columns: Vec<Row<Rational>> = Vec::new();
        let mut bytes: usize = 0;
        for _ in 0..modulus.degree() {
            bytes += multiple.numerators.iter().map(super::bytes).sum::<usize>();
            guard.memory(3 * bytes)?;
            columns.push((0..).zip(multiple.coefficients()).collect());
            multiple = multiple.mul_mod(&x, modulus, guard)?;
        }
        let one = (0..columns.len()).map(|power| Rational::from(u8::from(power == 0))).collect();
        let inverse = linear::solve(&transpose(&columns), &[one], guard)?.remove(0);
        Ok(Poly::new(inverse.numerators, inverse.denominator))
    }
}
