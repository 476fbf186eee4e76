//! From residues back to integers and fractions. What comes back is a guess until the caller has
//! checked it.

use rug::Integer;

use super::field::Field;
use super::modular::ModPoly;
use super::poly::Poly;
use crate::basics::budget::Stop;
use crate::engine::exact::guard::Guard;

/// How the image of a polynomial modulo an unlucky prime gives itself away.
#[derive(Clone, Copy, PartialEq)]
pub enum Unlucky {
    TooShort,
    TooLong,
}

/// Finds a monic polynomial with whole coefficients from its images, by the Chinese remainder
/// theorem.
///
/// Whenever a further prime changes nothing, `accept` is asked to check the guess exactly.
pub fn monic<T>(
    unlucky: Unlucky,
    guard: &Guard,
    mut image: impl FnMut(Field) -> Result<ModPoly, Stop>,
    mut accept: impl FnMut(Poly) -> Result<Option<T>, Stop>,
) -> Result<T, Stop> {
    let mut guess = Vec::<Integer>::new();
    let mut modulus = Integer::from(1);
    for field in Field::all() {
        guard.memory(guess.len() * super::bytes(&modulus))?;
        let residues = image(field)?;
        if residues.len() != guess.len() {
            if !guess.is_empty() && (residues.len() < guess.len()) == (unlucky == Unlucky::TooShort)
            {
                continue;
            }
            (guess, modulus) = (vec![Integer::new(); residues.len()], Integer::from(1));
        }
        let inverse = field.inverse(field.integer(&modulus));
        let mut changed = false;
        for (coefficient, residue) in guess.iter_mut().zip(residues) {
            let digit = field.mul(field.sub(residue, field.integer(coefficient)), inverse);
            *coefficient += &modulus
                * (digit as i64 - if digit > field.prime / 2 { field.prime as i64 } else { 0 });
            changed |= digit != 0;
        }
        modulus *= field.prime;
        if !changed && let Some(result) = accept(Poly::whole(guess.clone()))? {
            return Ok(result);
        }
    }
    Err(Stop::unable("the supply of primes is used up"))
}

/// The number of least magnitude that is congruent to `value`.
pub fn balanced(value: Integer, modulus: &Integer) -> Integer {
    value.div_rem_round(modulus.clone()).1
}

/// Whether a residue would hardly have so few bits by chance. The margin grows, so that no accident
/// lasts for ever.
pub fn is_clearly_shorter(bits: u32, modulus: &Integer) -> bool {
    bits + 32 + modulus.significant_bits() / 32 <= modulus.significant_bits()
}

/// The denominator of a fraction that is congruent to `value` and clearly shorter than the modulus,
/// if there is one.
///
/// Such a fraction shows as a large quotient in Euclid's algorithm, however its length is shared by
/// its two parts.
pub fn denominator(
    value: &Integer,
    modulus: &Integer,
    guard: &Guard,
) -> Result<Option<Integer>, Stop> {
    let mut a = modulus.clone();
    let mut b = value.clone().modulo(modulus);
    let mut x = Integer::new();
    let mut y = Integer::from(1);
    while !is_clearly_shorter(b.significant_bits() + y.significant_bits(), modulus) {
        guard.check()?;
        if b.is_zero() {
            return Ok(None);
        }
        let (quotient, rest) = <(Integer, Integer)>::from(a.div_rem_ref(&b));
        x -= &quotient * &y;
        (a, b, x, y) = (b, rest, y, x);
    }
    Ok(Some(y.abs()))
}
