//! The rule that checks the fundamental solution of a timed layer.

use malachite::Rational;

use super::ring::{Element, Ring, Symbol};
use crate::basics::limits;
use crate::verifier::format::Mode;
use crate::verifier::number::{list, reserve};
use crate::verifier::rule::{Checked, Rule};

/// The function `g` with `m(d/dt) g = 0` whose derivatives start with 0, ..., 0, 1.
pub struct Fundamental {
    /// The coefficients of the monic `m`, from the constant up to the leading 1.
    pub polynomial: Vec<Rational>,
    /// The derivatives of `g` at the end of the phase, of the orders below the degree of `m`.
    pub derivatives: Vec<Element>,
}

/// A [`Mode`] in numbers, or a derivative of one.
struct Part {
    polynomial: Vec<Rational>,
    /// The coefficients of `c_p`, for each power `p` of the time.
    weights: Vec<Vec<Rational>>,
}

/// **Modes.** `m` is the product of the modes' polynomials, each once for each of its weights. The
/// sum of the modes then solves `m(d/dt) g = 0` by its shape, so only its start needs checking.
pub fn fundamental(modes: &[Mode], ring: &mut Ring) -> Checked<Fundamental> {
    let mut polynomial = vec![Rational::from(1)];
    let mut parts = Vec::new();
    for mode in modes {
        let part = Part::read(mode, polynomial.len() - 1)?;
        for _ in &part.weights {
            let length = polynomial.len();
            reserve(length + part.polynomial.len(), (length * mode.polynomial.len()) as u64)?;
            polynomial = times_monic(&polynomial, &part.polynomial, ring)?;
        }
        parts.push(part);
    }
    let degree = polynomial.len() - 1;
    let mut derivatives = Vec::new();
    for order in 0..degree {
        let start: Rational = parts.iter().map(Part::at_start).sum();
        let expected = u8::from(order + 1 == degree);
        Rule::Modes.require(start == expected, || format!("derivative {order} starts wrong"))?;
        let mut at_end = Element::default();
        for part in &mut parts {
            part.add_value_at_end(&mut at_end, ring)?;
            part.differentiate();
        }
        derivatives.push(at_end);
        ring.admit(&derivatives)?;
    }
    Ok(Fundamental { polynomial, derivatives })
}

/// The product with a monic polynomial that is given without its leading 1.
fn times_monic(polynomial: &[Rational], monic: &[Rational], ring: &Ring) -> Checked<Vec<Rational>> {
    let mut product = vec![Rational::default(); monic.len()];
    product.extend_from_slice(polynomial);
    for (i, a) in polynomial.iter().enumerate() {
        ring.budget.check()?;
        for (j, b) in monic.iter().enumerate() {
            product[i + j] += a * b;
        }
    }
    Ok(product)
}

impl Part {
    /// `earlier` is the degree that the modes before this one have brought.
    fn read(mode: &Mode, earlier: usize) -> Checked<Part> {
        let degree = mode.polynomial.split_ascii_whitespace().count();
        let order = degree.saturating_mul(mode.weights.len());
        // The limit does not count the root 0, which carries the inflow.
        let is_admitted =
            order > 0 && limits::EXACT_ORDER.admit((earlier + order - 1) as u64).is_ok();
        Rule::Modes.require(is_admitted, || {
            format!("a mode is empty, or {}", limits::EXACT_ORDER.refusal())
        })?;
        let weights = mode.weights.iter().map(|weight| list(weight, degree));
        Ok(Part {
            polynomial: list(&mode.polynomial, degree)?,
            weights: weights.collect::<Checked<_>>()?,
        })
    }

    /// By Lagrange's formula, that is the top coefficient of `c_0`.
    fn at_start(&self) -> &Rational {
        &self.weights[0][self.polynomial.len() - 1]
    }

    fn add_value_at_end(&self, sum: &mut Element, ring: &mut Ring) -> Checked<()> {
        if ring.time.is_none() {
            // The phase ends at the time 1, whose powers are all the same.
            let total = |i: usize| self.weights.iter().map(|weight| &weight[i]).sum();
            let weight: Vec<Rational> = (0..self.polynomial.len()).map(total).collect();
            sum.add(&ring.root_sum(&self.polynomial, &weight));
            return Ok(());
        }
        for (power, weight) in self.weights.iter().enumerate() {
            let root_sum = ring.root_sum(&self.polynomial, weight);
            ring.add_product(sum, &Element::power(Symbol::Time, power), &root_sum)?;
        }
        Ok(())
    }

    /// Replaces each `c_p` by `x c_p + (p + 1) c_(p+1)`, modulo the polynomial.
    fn differentiate(&mut self) {
        for power in 0..self.weights.len() {
            let higher = self.weights.get(power + 1).cloned().unwrap_or_default();
            let weight = &mut self.weights[power];
            let top = weight.pop().unwrap_or_default();
            weight.insert(0, Rational::default());
            for (coefficient, a) in weight.iter_mut().zip(&self.polynomial) {
                *coefficient -= &top * a;
            }
            for (coefficient, next) in weight.iter_mut().zip(higher) {
                *coefficient += next * Rational::from(power + 1);
            }
        }
    }
}
