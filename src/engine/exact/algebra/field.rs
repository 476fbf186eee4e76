//! Arithmetic modulo a prime just below 2^60.

use rug::{Integer, Rational};

use super::Row;

const BITS: u32 = 60;
const LOW: u128 = (1 << BITS) - 1;
/// So many products of residues fit a `u128` together.
const LAZY: usize = 128;

/// The integers modulo `2^60 - gap`. Elements are `u64` below the prime.
#[derive(Clone, Copy, Debug)]
pub struct Field {
    pub prime: u64,
    gap: u32,
}

impl Field {
    /// Some hundred million fields, always in the same order. GMP's test of primality is exact
    /// below 2^64.
    pub fn all() -> impl Iterator<Item = Field> {
        let candidates =
            (1..u32::MAX).step_by(2).map(|gap| Field { prime: (1 << BITS) - u64::from(gap), gap });
        candidates.filter(|field| {
            Integer::from(field.prime).is_probably_prime(24) != rug::integer::IsPrime::No
        })
    }

    /// Folds the high bits down, since 2^60 is `gap`. Three folds leave less than twice the prime.
    #[inline]
    pub fn reduce(self, value: u128) -> u64 {
        let gap = u128::from(self.gap);
        let once = (value >> BITS) * gap + (value & LOW);
        let twice = u128::from((once >> BITS) as u64) * gap + (once & LOW);
        self.add((twice >> BITS) as u64 * u64::from(self.gap), (twice & LOW) as u64)
    }

    #[inline]
    pub fn add(self, a: u64, b: u64) -> u64 {
        (a + b).min((a + b).wrapping_sub(self.prime))
    }

    #[inline]
    pub fn sub(self, a: u64, b: u64) -> u64 {
        self.add(a, self.prime - b)
    }

    #[inline]
    pub fn mul(self, a: u64, b: u64) -> u64 {
        self.mul_add(a, b, 0)
    }

    #[inline]
    pub fn mul_add(self, a: u64, b: u64, c: u64) -> u64 {
        self.reduce(u128::from(a) * u128::from(b) + u128::from(c))
    }

    /// The inverse of an element that is not 0.
    pub fn inverse(self, value: u64) -> u64 {
        let mut a = self.prime as i64;
        let mut b = value as i64;
        let mut x = 0i64;
        let mut y = 1i64;
        while b != 0 {
            (a, b, x, y) = (b, a % b, y, x - a / b * y);
        }
        x.rem_euclid(self.prime as i64) as u64
    }

    pub fn integer(self, value: &Integer) -> u64 {
        let digits = value.as_limbs().iter().rev();
        let shift = gmp_mpfr_sys::gmp::LIMB_BITS;
        let magnitude =
            digits.fold(0, |high, low| self.reduce((u128::from(high) << shift) + u128::from(*low)));
        if value.is_negative() { self.sub(0, magnitude) } else { magnitude }
    }

    /// Whether the fraction has a residue.
    pub fn admits(self, value: &Rational) -> bool {
        self.integer(value.denom()) != 0
    }

    /// The residue of a fraction that the field admits.
    pub fn rational(self, value: &Rational) -> u64 {
        self.mul(self.integer(value.numer()), self.inverse(self.integer(value.denom())))
    }

    pub fn row(self, row: &Row<Integer>) -> Row<u64> {
        row.iter().map(|(index, entry)| (*index, self.integer(entry))).collect()
    }

    /// The sum of the products of matching entries, as far as the shorter goes.
    pub fn dot(self, a: &[u64], b: &[u64]) -> u64 {
        a.chunks(LAZY).zip(b.chunks(LAZY)).fold(0, |sum, (a, b)| {
            let mut total = u128::from(sum);
            let length = a.len().min(b.len());
            let mut at = 0;
            while at < length {
                total = total.wrapping_add(u128::from(a[at]).wrapping_mul(u128::from(b[at])));
                at += 1;
            }
            self.reduce(total)
        })
    }

    pub fn sparse_dot(self, row: &[(u32, u64)], vector: &[u64]) -> u64 {
        let mut sum = 0;
        for chunk in row.chunks(LAZY) {
            let mut total = u128::from(sum);
            for (index, entry) in chunk {
                total = total.wrapping_add(
                    u128::from(*entry).wrapping_mul(u128::from(vector[*index as usize])),
                );
            }
            sum = self.reduce(total);
        }
        sum
    }

    pub fn apply(self, matrix: &[Row<u64>], vector: &[u64]) -> Vec<u64> {
        matrix.iter().map(|row| self.sparse_dot(row, vector)).collect()
    }

    /// Adds `factor` times `vector` to `sum`.
    pub fn add_multiple(self, sum: &mut [u64], factor: u64, vector: &[u64]) {
        if factor != 0 {
            for (sum, entry) in sum.iter_mut().zip(vector) {
                *sum = self.mul_add(factor, *entry, *sum);
            }
        }
    }

    /// Elements with no pattern, the same on every run. Only speed depends on them.
    pub fn arbitrary(self) -> impl Iterator<Item = u64> {
        std::iter::successors(Some(self.prime / 7), move |last| {
            Some(self.mul_add(*last, last ^ (last >> 29), 1))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn arithmetic_agrees_with_plain_remainders() {
        let mut rng = fastrand::Rng::with_seed(1);
        let widest = Field { prime: (1 << BITS) - u64::from(u32::MAX), gap: u32::MAX };
        for field in Field::all().take(3).chain([widest]) {
            let prime = u128::from(field.prime);
            for value in [0, prime, prime - 1, LOW, u128::MAX]
                .into_iter()
                .chain((0..2000).map(|_| rng.u128(..)))
            {
                assert_eq!(u128::from(field.reduce(value)), value % prime);
                assert_eq!(
                    field.add(field.integer(&-Integer::from(value)), field.reduce(value)),
                    0
                );
            }
            let top = vec![field.prime - 1; 1000];
            assert_eq!(field.dot(&top, &top), 1000);
        }
        let field = Field::all().next().unwrap();
        assert!(
            field.arbitrary().take(100).all(|value| field.mul(value, field.inverse(value)) == 1)
        );
    }
}
