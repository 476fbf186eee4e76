//! The test whether an element of the ring is 0.
//!
//! Put `exp(gz)` for each `exp(g)` in an element. That gives a function `E(z)`, whose *moments* are
//! its derivatives at 0. If `E(z)` is 0 everywhere, then it is 0 where `z` is the time.

use std::collections::BTreeMap;

use malachite::base::num::arithmetic::traits::{AddMulAssign, Lcm, Pow};
use malachite::base::num::logic::traits::SignificantBits;
use malachite::{Integer, Natural, Rational};

use super::ring::{Element, Fraction, Monomial, Ring, Symbol};
use crate::verifier::rule::Checked;

/// Whether `E(z)` is 0 for all `z`, whatever the symbols other than root sums stand for.
pub fn vanishes(element: &Element, ring: &Ring) -> Checked<bool> {
    Ok(leading(element, ring)?.is_none())
}

/// Whether two fractions are equal as functions of `z`.
///
/// Multiplying across multiplies the numbers of exponents. That is spared if numerators and
/// denominators differ by one and the same factor, as they do where neither side has cancelled any.
pub fn are_equal(x: &Fraction, y: &Fraction, ring: &Ring) -> Checked<bool> {
    // Whether `a * factor = b * other_factor`.
    let agree = |a: &Element, factor: &Element, b: &Element, other_factor: &Element| {
        let mut difference = ring.product(a, factor)?;
        difference.add_multiple(&Rational::from(-1), &ring.product(b, other_factor)?);
        vanishes(&difference, ring)
    };
    let one = Element::constant(1);
    if y.denominator != one
        && let Some(factor) = guess_factor(&x.denominator, &y.denominator, ring)?
        && agree(&x.denominator, &one, &y.denominator, &factor)?
        && agree(&x.numerator, &one, &y.numerator, &factor)?
    {
        return Ok(true);
    }
    agree(&x.numerator, &y.denominator, &y.numerator, &x.denominator)
}

/// The only `q exp(s)` that can take `y` to `x`. Nothing relies on this being right.
fn guess_factor(x: &Element, y: &Element, ring: &Ring) -> Checked<Option<Element>> {
    let Some((x, y)) = leading(x, ring)?.zip(leading(y, ring)?) else { return Ok(None) };
    let exponent = (x.next / &x.moment - y.next / &y.moment) / Rational::from(x.order + 1);
    Ok(Some(Element::term(Vec::new(), exponent, x.moment / y.moment)))
}

/// The first moment that is not 0, and the one after it.
struct Leading {
    order: usize,
    moment: Rational,
    next: Rational,
}

/// The derivative takes all symbols but root sums for constants. This treats the function that
/// multiplies each product of constants by itself, and is `None` only if all of them are 0.
fn leading(element: &Element, ring: &Ring) -> Checked<Option<Leading>> {
    let mut functions: BTreeMap<Vec<Symbol>, Element> = BTreeMap::new();
    for (Monomial { symbols, exponent }, coefficient) in &element.0 {
        let (symbols, constants) =
            symbols.iter().cloned().partition(|symbol| matches!(symbol, Symbol::RootSum { .. }));
        let monomial = Monomial { symbols, exponent: exponent.clone() };
        functions.entry(constants).or_default().add_term(monomial, coefficient.clone());
    }
    for function in functions.values() {
        let mut derivative = Derivative::of(function, ring)?;
        // Once the order reaches the number of monomials, some derivative has brought no new one.
        // So they span a space that is closed under the derivative, and by Cayley-Hamilton no later
        // moment can be the first that is not 0.
        let mut order = 0;
        while order < derivative.monomials.len() {
            let moment = derivative.at_zero();
            derivative.differentiate()?;
            if moment != 0 {
                return Ok(Some(Leading { order, moment, next: derivative.at_zero() }));
            }
            order += 1;
        }
    }
    Ok(None)
}

/// `exp(exponent)` times root sums, each given by its polynomial and its power, and sorted.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Product {
    exponent: Integer,
    root_sums: Vec<(usize, usize)>,
}

/// A derivative of `E`, in integers. It is held as a function of `z / stretch`, which multiplies
/// all exponents and roots by `stretch`, and so gives their polynomials whole coefficients.
struct Derivative<'a> {
    ring: &'a Ring<'a>,
    stretch: Natural,
    /// Those of the ring that occur, for the stretched roots.
    polynomials: BTreeMap<usize, Vec<Integer>>,
    /// All that have occurred so far, and the place of each.
    monomials: Vec<Product>,
    places: BTreeMap<Product, usize>,
    /// The derivative of each monomial, as far as it has been needed: places with coefficients.
    rows: Vec<Vec<(usize, Integer)>>,
    /// The coefficient of each monomial, over `denominator`.
    coefficients: Vec<Integer>,
    denominator: Natural,
    /// About the memory that the monomials and the rows take.
    bytes: usize,
}

fn root_sums(monomial: &Monomial) -> impl Iterator<Item = (usize, usize)> {
    monomial.symbols.iter().filter_map(|symbol| match *symbol {
        Symbol::RootSum { polynomial, power } => Some((polynomial, power)),
        _ => None,
    })
}

/// `value * factor`, where the factor is a multiple of the value's denominator.
fn whole(value: &Rational, factor: &Natural) -> Integer {
    let magnitude = value.numerator_ref() * (factor / value.denominator_ref());
    Integer::from_sign_and_abs(*value >= 0, magnitude)
}

impl<'a> Derivative<'a> {
    /// The derivative of order 0. The function must have no symbols but root sums.
    fn of(function: &Element, ring: &'a Ring<'a>) -> Checked<Derivative<'a>> {
        let mut used = BTreeMap::new();
        let mut stretch = Natural::from(1u8);
        let mut denominator = Natural::from(1u8);
        for (monomial, coefficient) in &function.0 {
            ring.budget.check()?;
            stretch = stretch.lcm(monomial.exponent.denominator_ref());
            denominator = denominator.lcm(coefficient.denominator_ref());
            used.extend(root_sums(monomial).map(|(number, _)| (number, ring.polynomial(number))));
        }
        // Stretching multiplies the coefficient `k` places below the leading 1 by `stretch^k`.
        for polynomial in used.values() {
            for (coefficient, k) in polynomial.iter().rev().zip(1..) {
                ring.admit_bytes(polynomial.len().saturating_mul(power_bytes(&stretch, k)))?;
                let stretched = coefficient * Rational::from((&stretch).pow(k));
                stretch *= stretched.denominator_ref();
            }
        }
        let mut derivative = Derivative {
            ring,
            stretch,
            polynomials: BTreeMap::new(),
            monomials: Vec::new(),
            places: BTreeMap::new(),
            rows: Vec::new(),
            coefficients: Vec::new(),
            denominator,
            bytes: 0,
        };
        for (number, polynomial) in used {
            let mut stretched = Vec::with_capacity(polynomial.len());
            for (coefficient, k) in polynomial.iter().zip((1..=polynomial.len()).rev()) {
                stretched.push(whole(coefficient, &derivative.stretch_to(k)?));
            }
            derivative.polynomials.insert(number, stretched);
        }
        for (monomial, coefficient) in &function.0 {
            derivative.add_term(monomial, coefficient)?;
        }
        Ok(derivative)
    }

    /// A power of the stretch, if the memory admits it.
    fn stretch_to(&mut self, power: usize) -> Checked<Natural> {
        self.bytes = self.bytes.saturating_add(power_bytes(&self.stretch, power as u64));
        self.ring.admit_bytes(self.bytes)?;
        Ok((&self.stretch).pow(power as u64))
    }

    /// A root sum is that of the stretched roots, times `stretch^(degree - 1 - power)`.
    fn add_term(&mut self, monomial: &Monomial, coefficient: &Rational) -> Checked<()> {
        let root_sums: Vec<_> = root_sums(monomial).collect();
        let missing = root_sums.iter().map(|(number, power)| self.top_power(*number) - power).sum();
        let factor = self.stretch_to(missing)? * &self.denominator;
        let exponent = whole(&monomial.exponent, &self.stretch);
        let place = self.place(Product { exponent, root_sums });
        self.coefficients[place] += whole(coefficient, &factor);
        Ok(())
    }

    fn top_power(&self, polynomial: usize) -> usize {
        self.polynomials[&polynomial].len() - 1
    }

    /// The place of a monomial, which is added if it is new.
    fn place(&mut self, mut monomial: Product) -> usize {
        monomial.root_sums.sort_unstable();
        if let Some(place) = self.places.get(&monomial) {
            return *place;
        }
        self.bytes += 256 + 32 * monomial.root_sums.len() + bytes(&monomial.exponent);
        self.places.insert(monomial.clone(), self.monomials.len());
        self.monomials.push(monomial);
        self.coefficients.push(Integer::default());
        self.monomials.len() - 1
    }

    /// By Lagrange's formula, a root sum starts at 1 if it has the top power, and else at 0.
    fn at_zero(&self) -> Rational {
        let mut sum = Integer::default();
        for (monomial, coefficient) in self.monomials.iter().zip(&self.coefficients) {
            if monomial.root_sums.iter().all(|(number, power)| *power == self.top_power(*number)) {
                sum += coefficient;
            }
        }
        Rational::from_integers(sum, Integer::from(&self.denominator))
    }

    /// The derivative of a monomial raises the power of each root sum in turn. Past the top power,
    /// `V(g) = 0` brings it down again.
    fn row(&mut self, monomial: &Product) -> Vec<(usize, Integer)> {
        let mut row = vec![(self.place(monomial.clone()), monomial.exponent.clone())];
        for (at, &(number, power)) in monomial.root_sums.iter().enumerate() {
            let raised: Vec<(usize, Integer)> = if power < self.top_power(number) {
                vec![(power + 1, Integer::from(1))]
            } else {
                self.polynomials[&number].iter().map(|a| -a).enumerate().collect()
            };
            for (power, coefficient) in raised {
                let mut changed = monomial.clone();
                changed.root_sums[at] = (number, power);
                self.bytes += bytes(&coefficient);
                row.push((self.place(changed), coefficient));
            }
        }
        row
    }

    fn differentiate(&mut self) -> Checked<()> {
        for place in self.rows.len()..self.monomials.len() {
            let row = self.row(&self.monomials[place].clone());
            self.rows.push(row);
            self.ring.admit_bytes(self.bytes)?;
        }
        self.ring.admit_bytes(self.bytes + self.coefficients.iter().map(bytes).sum::<usize>())?;
        let mut next = vec![Integer::default(); self.monomials.len()];
        for (row, coefficient) in self.rows.iter().zip(&self.coefficients) {
            self.ring.budget.check()?;
            for (place, factor) in row {
                next[*place].add_mul_assign(coefficient, factor);
            }
        }
        self.coefficients = next;
        self.denominator *= &self.stretch;
        Ok(())
    }
}

fn bytes(number: &Integer) -> usize {
    40 + number.significant_bits() as usize / 8
}

fn power_bytes(base: &Natural, exponent: u64) -> usize {
    (base.significant_bits().saturating_mul(exponent) / 8) as usize
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::basics::budget::Budget;
    use crate::verifier::exact::form;

    /// `1 / (x^3 - 1/8)` in partial fractions: the roots are 1/2 and `(-1 ± i sqrt(3)) / 4`.
    const CUBIC: &str = "RootSum(8*x**3 - 1, Lambda(x, exp(x)/(3*x**2)))";
    const BY_ROOTS: &str = "4*exp(1/2)/3 - 4*exp(-1/4)*(cos(sqrt(3)/4) + sqrt(3)*sin(sqrt(3)/4))/3";

    fn compare(x: &str, y: &str) -> Checked<bool> {
        let budget = Budget::default();
        let mut ring = Ring::new(None, &budget);
        let x = form::read(x, &mut ring)?;
        let y = form::read(y, &mut ring)?;
        are_equal(&x, &y, &ring)
    }

    #[test]
    fn equal_forms_are_told_from_near_misses() {
        let flat = ["(1 - exp(-1/7))"; 9].join("*");
        for (x, y, expected) in [
            ("2*sin(1/3)*cos(1/3)", "sin(2/3)", true),
            ("2*sin(1/3)*cos(1/3)", "sin(2/3)*cos(1/1000)", false),
            (CUBIC, BY_ROOTS, true),
            (&format!("{CUBIC}*{CUBIC}"), &format!("({BY_ROOTS})*({BY_ROOTS})"), true),
            (CUBIC, &BY_ROOTS.replace("1/2", "2/3"), false),
            // Only the last moment that is looked at is not 0.
            (&flat, "0", false),
            // Each function is 0 by itself, or the sum is not.
            ("sqrt(2)*exp(-1)", "exp(-1)", false),
            // Numerators and denominators differ by one factor, by two, and by a sum.
            ("sin(2)/(1 + exp(-1))", "6*exp(2)*sin(1)*cos(1)/(3*exp(2) + 3*exp(1))", true),
            ("sin(2)/(1 + exp(-1))", "exp(1)*sin(2)/(exp(2) + exp(1))", false),
            ("sin(2)/(2 + 2*exp(-1))", "sin(2)/(1 + 2*exp(-1/2) + exp(-1))", false),
            ("1/(1 + exp(-1))", "(1 - exp(-1))/(1 - exp(-2))", true),
        ] {
            assert_eq!(compare(x, y).ok(), Some(expected), "{x} and {y}");
        }
    }
}
