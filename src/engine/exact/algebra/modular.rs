//! Polynomials modulo a prime: coefficients from the constant up, with no zero at the end.

use super::field::Field;
use crate::basics::budget::Stop;
use crate::engine::exact::guard::Guard;

pub type ModPoly = Vec<u64>;

/// The ring of polynomials over a field.
#[derive(Clone, Copy)]
pub struct Polynomials(pub Field);

pub fn trimmed(mut poly: ModPoly) -> ModPoly {
    poly.truncate(poly.iter().rposition(|coefficient| *coefficient != 0).map_or(0, |top| top + 1));
    poly
}

impl Polynomials {
    /// `a + factor * b`.
    pub fn combine(self, a: &[u64], factor: u64, b: &[u64]) -> ModPoly {
        let mut sum = a.to_vec();
        sum.resize(a.len().max(b.len()), 0);
        self.0.add_multiple(&mut sum, factor, b);
        trimmed(sum)
    }

    pub fn add(self, a: &[u64], b: &[u64]) -> ModPoly {
        self.combine(a, 1, b)
    }

    pub fn sub(self, a: &[u64], b: &[u64]) -> ModPoly {
        self.combine(a, self.0.prime - 1, b)
    }

    pub fn mul(self, a: &[u64], b: &[u64]) -> ModPoly {
        if a.is_empty() || b.is_empty() {
            return Vec::new();
        }
        let reversed: Vec<u64> = b.iter().rev().copied().collect();
        let top = b.len() - 1;
        let coefficient =
            |k: usize| self.0.dot(&a[k.saturating_sub(top)..], &reversed[top.saturating_sub(k)..]);
        trimmed((0..a.len() + top).map(coefficient).collect())
    }

    /// Quotient and remainder, for a divisor that is not 0.
    pub fn div_rem(self, a: &[u64], divisor: &[u64]) -> (ModPoly, ModPoly) {
        let degree = divisor.len() - 1;
        let inverse = self.0.inverse(divisor[degree]);
        let mut rest = a.to_vec();
        let mut quotient = vec![0; a.len().saturating_sub(degree)];
        for shift in (0..quotient.len()).rev() {
            quotient[shift] = self.0.mul(rest[shift + degree], inverse);
            self.0.add_multiple(&mut rest[shift..], self.0.sub(0, quotient[shift]), divisor);
        }
        (quotient, trimmed(rest))
    }

    pub fn div(self, a: &[u64], divisor: &[u64]) -> ModPoly {
        self.div_rem(a, divisor).0
    }

    pub fn rem(self, a: &[u64], divisor: &[u64]) -> ModPoly {
        self.div_rem(a, divisor).1
    }

    pub fn derivative(self, a: &[u64]) -> ModPoly {
        trimmed(
            a.iter()
                .zip(0..)
                .skip(1)
                .map(|(coefficient, power)| self.0.mul(*coefficient, power))
                .collect(),
        )
    }

    /// The monic greatest common divisor, where `a` is not 0.
    pub fn gcd(self, a: &[u64], b: &[u64]) -> ModPoly {
        let mut a = a.to_vec();
        let mut b = b.to_vec();
        while !b.is_empty() {
            a = self.rem(&a, &b);
            std::mem::swap(&mut a, &mut b);
        }
        self.combine(&[], self.0.inverse(a[a.len() - 1]), &a)
    }

    /// The inverse of `a` modulo a polynomial that is coprime to it.
    pub fn inverse(self, a: &[u64], modulus: &[u64]) -> ModPoly {
        let mut b = self.rem(a, modulus);
        let mut a = modulus.to_vec();
        let mut x = vec![];
        let mut y = vec![1];
        while !b.is_empty() {
            let (quotient, rest) = self.div_rem(&a, &b);
            let next = self.sub(&x, &self.mul(&quotient, &y));
            (a, b, x, y) = (b, rest, y, next);
        }
        self.combine(&[], self.0.inverse(a[0]), &x)
    }

    pub fn power(
        self,
        base: &[u64],
        exponent: u128,
        modulus: &[u64],
        guard: &Guard,
    ) -> Result<ModPoly, Stop> {
        let mut power = vec![1];
        for bit in (0..u128::BITS - exponent.leading_zeros()).rev() {
            guard.check()?;
            power = self.rem(&self.mul(&power, &power), modulus);
            if exponent >> bit & 1 == 1 {
                power = self.rem(&self.mul(&power, base), modulus);
            }
        }
        Ok(power)
    }

    /// The monic polynomial of the shortest recurrence of `sequence`, by Berlekamp and Massey.
    ///
    /// It stops once the recurrence has held for a few terms more than it was fitted to, so the
    /// caller must check it.
    pub fn recurrence(
        self,
        sequence: impl Iterator<Item = u64>,
        guard: &Guard,
    ) -> Result<ModPoly, Stop> {
        const SPARE_TERMS: usize = 4;
        let mut terms = Vec::new();
        let mut current = vec![1];
        let mut previous = vec![1];
        // `previous` missed the term that ended a window starting at `missed_at - 1`, by
        // `1 / scale`.
        let mut missed_at = 0;
        let mut scale = 1;
        for term in sequence {
            terms.push(term);
            guard.order(current.len() - 1)?;
            let window = terms.len() - current.len();
            let miss = self.0.dot(&current, &terms[window..]);
            if miss == 0 {
                if window + 1 >= current.len() + SPARE_TERMS {
                    break;
                }
                continue;
            }
            let factor = self.0.sub(0, self.0.mul(miss, scale));
            if window < missed_at {
                self.0.add_multiple(&mut current[missed_at - window - 1..], factor, &previous);
            } else {
                let mut longer = [&vec![0; window + 1 - missed_at][..], &current].concat();
                if missed_at > 0 {
                    self.0.add_multiple(&mut longer, factor, &previous);
                }
                previous = std::mem::replace(&mut current, longer);
                (missed_at, scale) = (window + 1, self.0.inverse(miss));
            }
        }
        Ok(current)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_recurrence_is_found_from_its_sequence() {
        let field = Field::all().next().unwrap();
        let mut rng = fastrand::Rng::with_seed(2);
        for _ in 0..500 {
            let degree = rng.usize(..5);
            let lower: Vec<u64> = (0..degree).map(|_| rng.u64(..2)).collect();
            // The sequence that starts 0, ..., 0, 1 obeys no shorter recurrence.
            let mut terms: Vec<u64> = (1..=degree).map(|at| u64::from(at == degree)).collect();
            for at in 0..30 {
                terms.push(field.sub(0, field.dot(&lower, &terms[at..])));
            }
            let found =
                Guard::unbounded(|guard| Polynomials(field).recurrence(terms.into_iter(), guard));
            assert_eq!(found, [lower, vec![1]].concat());
        }
    }
}
