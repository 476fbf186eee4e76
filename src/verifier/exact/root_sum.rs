//! The checks on a printed `RootSum`.

use malachite::base::num::arithmetic::traits::{ModInverse, ModMul, ModSub};
use malachite::{Natural, Rational};

use super::ring::{Element, Fraction, Ring, Symbol};
use crate::basics::limits;
use crate::verifier::rule::{Checked, Rule};

/// The variable of a `RootSum`, and its exponential.
pub const ROOT: Symbol = Symbol::Unknown(0);
pub const GROWTH: Symbol = Symbol::Unknown(1);

/// The sum of `N(x) exp(x) / D(x)`, which is the `body`, over the roots of the polynomial `V`.
///
/// `D` must be a multiple of `V'`, `N` must have a lower degree than `V`, and no root may repeat.
pub fn root_sum(polynomial: &Element, body: &Fraction, ring: &mut Ring) -> Checked<Element> {
    let polynomial = coefficients(polynomial, &[])?;
    let numerator = coefficients(&body.numerator, &[GROWTH])?;
    let divisor = coefficients(&body.denominator, &[])?;
    let degree = polynomial.len() - 1;
    let has_degrees = divisor.len() == degree && numerator.len() <= degree;
    Rule::Form.require(has_degrees, || "a root sum has the wrong degrees")?;

    let monic: Vec<Rational> = polynomial.iter().map(|a| a / &polynomial[degree]).collect();
    let derivative: Vec<Rational> =
        (1..=degree).map(|power| &monic[power] * Rational::from(power)).collect();
    let factor = &derivative[degree - 1] / &divisor[degree - 1];
    let is_derivative = divisor.iter().zip(&derivative).all(|(a, b)| a * &factor == *b);
    Rule::Form.require(
        is_derivative,
        || "a root sum is not divided by the derivative of its polynomial",
    )?;
    Rule::Form
        .require(are_coprime(&monic, &derivative), || "the roots of a root sum may repeat")?;

    let mut weight: Vec<Rational> = numerator.iter().map(|a| a * &factor).collect();
    weight.resize(degree, 0.into());
    Ok(ring.root_sum(&monic[..degree], &weight))
}

/// The coefficients of `p`, from the constant to the last that is not 0, if the element is `p(x)`
/// times `factor`.
fn coefficients(element: &Element, factor: &[Symbol]) -> Checked<Vec<Rational>> {
    let faulty = || Rule::Form.broken("a root sum lacks a polynomial");
    let mut coefficients = Vec::new();
    for (monomial, coefficient) in &element.0 {
        let roots = monomial.symbols.strip_suffix(factor).ok_or_else(faulty)?;
        let power = roots.len();
        let is_power = monomial.exponent == 0 && roots.iter().all(|symbol| *symbol == ROOT);
        if !is_power || limits::EXACT_ORDER.admit(power as u64).is_err() {
            return Err(faulty());
        }
        coefficients.resize(coefficients.len().max(power + 1), Rational::default());
        coefficients[power] = coefficient.clone();
    }
    if coefficients.is_empty() { Err(faulty()) } else { Ok(coefficients) }
}

/// True only if they are. A common factor of a monic polynomial stays one modulo any prime that
/// divides no denominator.
fn are_coprime(monic: &[Rational], other: &[Rational]) -> bool {
    const PRIMES: [u64; 3] = [(1 << 61) - 1, (1 << 62) - 57, (1 << 63) - 25];
    PRIMES.into_iter().any(|prime| gcd_degree(monic, other, prime) == Some(0))
}

/// The degree of the greatest common divisor modulo a prime, by Euclid's algorithm. `None` if the
/// prime divides a denominator.
fn gcd_degree(monic: &[Rational], other: &[Rational], prime: u64) -> Option<usize> {
    let mut a: Vec<u64> = monic.iter().map(|a| residue(a, prime)).collect::<Option<_>>()?;
    let mut b: Vec<u64> = other.iter().map(|b| residue(b, prime)).collect::<Option<_>>()?;
    while let Some(leading) = b.pop() {
        let Some(inverse) = inverse(leading, prime) else { continue };
        while a.len() > b.len() {
            let factor = a.pop()?.mod_mul(inverse, prime);
            for (a, b) in a.iter_mut().rev().zip(b.iter().rev()) {
                *a = a.mod_sub(b.mod_mul(factor, prime), prime);
            }
        }
        b.push(leading);
        std::mem::swap(&mut a, &mut b);
    }
    a.len().checked_sub(1)
}

fn inverse(value: u64, prime: u64) -> Option<u64> {
    if value == 0 { None } else { value.mod_inverse(prime) }
}

fn residue(value: &Rational, prime: u64) -> Option<u64> {
    let reduced = |whole: &Natural| u64::try_from(&(whole % Natural::from(prime))).ok();
    let reciprocal = inverse(reduced(value.denominator_ref())?, prime)?;
    let magnitude = reduced(value.numerator_ref())?.mod_mul(reciprocal, prime);
    Some(if *value < 0 { 0.mod_sub(magnitude, prime) } else { magnitude })
}
