//! Polynomials in exponentials, root sums, square roots and unknowns, and the test whether one is 0.

use std::collections::{BTreeMap, BTreeSet};

use malachite::base::num::logic::traits::SignificantBits;
use malachite::{Natural, Rational};

use crate::basics::budget::{Budget, Stop};
use crate::basics::limits;
use crate::basics::memory;
use crate::verifier::rule::Checked;

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Symbol {
    Unknown(usize),
    /// An open time, by which all exponents and roots are then multiplied.
    Time,
    SquareRoot(Natural),
    /// The sum of `g^power exp(g) / V'(g)` over the roots `g` of a polynomial `V` of the ring; of the residues, if
    /// roots repeat. The power is below the degree.
    RootSum {
        polynomial: usize,
        power: usize,
    },
}

/// `exp(exponent)` times the symbols, which are sorted. No square root occurs twice.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Monomial {
    pub symbols: Vec<Symbol>,
    pub exponent: Rational,
}

/// No coefficient is 0.
#[derive(Clone, Default, PartialEq)]
pub struct Element(pub BTreeMap<Monomial, Rational>);

/// The denominator is not 0.
pub struct Fraction {
    pub numerator: Element,
    pub denominator: Element,
}

pub struct Ring<'a> {
    /// Monic, each by its other coefficients from the constant up.
    polynomials: Vec<Vec<Rational>>,
    /// The name of [`Symbol::Time`], if the time is open and not 1.
    pub time: Option<&'a str>,
    pub budget: &'a Budget,
}

impl Element {
    pub fn term(symbols: Vec<Symbol>, exponent: Rational, coefficient: Rational) -> Element {
        let mut element = Element::default();
        element.add_term(Monomial { symbols, exponent }, coefficient);
        element
    }

    pub fn constant(value: impl Into<Rational>) -> Element {
        Element::term(Vec::new(), 0.into(), value.into())
    }

    pub fn symbol(symbol: Symbol) -> Element {
        Element::power(symbol, 1)
    }

    pub fn power(symbol: Symbol, exponent: usize) -> Element {
        Element::term(vec![symbol; exponent], 0.into(), 1.into())
    }

    /// The coefficient of the product of these symbols and nothing else.
    pub fn coefficient(&self, symbols: Vec<Symbol>) -> Rational {
        self.0.get(&Monomial { symbols, exponent: 0.into() }).cloned().unwrap_or_default()
    }

    pub fn as_constant(&self) -> Option<Rational> {
        self.0
            .keys()
            .all(|monomial| *monomial == Monomial::default())
            .then(|| self.coefficient(Vec::new()))
    }

    pub fn add_term(&mut self, monomial: Monomial, coefficient: Rational) {
        let sum = self.0.remove(&monomial).map_or(coefficient.clone(), |old| old + coefficient);
        self.0.extend((sum != 0).then_some((monomial, sum)));
    }

    pub fn add_multiple(&mut self, factor: &Rational, other: &Element) {
        other.0.iter().for_each(|(monomial, coefficient)| {
            self.add_term(monomial.clone(), factor * coefficient)
        });
    }

    pub fn scaled(&self, factor: &Rational) -> Element {
        let mut multiple = Element::default();
        multiple.add_multiple(factor, self);
        multiple
    }

    fn bytes(&self) -> usize {
        let bytes = |(monomial, a): (&Monomial, &Rational)| {
            128 + 32 * monomial.symbols.len()
                + (a.significant_bits() + monomial.exponent.significant_bits()) as usize / 8
        };
        self.0.iter().map(bytes).sum()
    }
}

impl From<Element> for Fraction {
    fn from(numerator: Element) -> Fraction {
        Fraction { numerator, denominator: Element::constant(1) }
    }
}

impl<'a> Ring<'a> {
    pub fn new(time: Option<&'a str>, budget: &'a Budget) -> Ring<'a> {
        Ring { polynomials: Vec::new(), time, budget }
    }

    /// Fails once the time is up, or the elements come near to filling the memory.
    pub fn admit<'e>(&self, elements: impl IntoIterator<Item = &'e Element>) -> Checked<()> {
        self.admit_bytes(elements.into_iter().map(Element::bytes).sum())
    }

    fn admit_bytes(&self, bytes: usize) -> Checked<()> {
        limits::EXACT_MEMORY
            .admit(bytes as u64)
            .map_err(|refusal| Stop::unable(format!("an exact value is {refusal}")))?;
        memory::require(bytes, "check an identity")?;
        Ok(self.budget.check()?)
    }

    /// The sum of `weight(g) exp(g) / V'(g)` over the roots of `V`. Both have as many coefficients as `V` has roots.
    ///
    /// Up to the degree 2 the roots are moved to the mean 0, so that exponentials, sines and cosines have one spelling.
    pub fn root_sum(&mut self, polynomial: &[Rational], weight: &[Rational]) -> Element {
        let (polynomial, weight, mean) = match (polynomial, weight) {
            ([c], [w]) => return Element::term(Vec::new(), -c, w.clone()),
            ([c, b], [w0, w1]) => {
                let mean = -(b >> 1u8);
                (vec![c - &mean * &mean, 0.into()], vec![w0 + w1 * &mean, w1.clone()], mean)
            }
            _ => (polynomial.to_vec(), weight.to_vec(), 0.into()),
        };
        let number =
            self.polynomials.iter().position(|known| *known == polynomial).unwrap_or_else(|| {
                self.polynomials.push(polynomial);
                self.polynomials.len() - 1
            });
        let mut sum = Element::default();
        for (power, coefficient) in weight.into_iter().enumerate() {
            let symbols = vec![Symbol::RootSum { polynomial: number, power }];
            sum.add_term(Monomial { symbols, exponent: mean.clone() }, coefficient);
        }
        sum
    }

    pub fn add_product(&self, sum: &mut Element, x: &Element, y: &Element) -> Checked<()> {
        self.admit_bytes(
            x.bytes().saturating_mul(y.0.len()).max(y.bytes().saturating_mul(x.0.len())),
        )?;
        for (left, a) in &x.0 {
            self.budget.check()?;
            for (right, b) in &y.0 {
                let (mut symbols, mut coefficient) = (left.symbols.clone(), a * b);
                for symbol in &right.symbols {
                    match (symbol, symbols.binary_search(symbol)) {
                        (Symbol::SquareRoot(square), Ok(at)) => {
                            symbols.remove(at);
                            coefficient *= Rational::from(square);
                        }
                        (_, Ok(at) | Err(at)) => symbols.insert(at, symbol.clone()),
                    }
                }
                sum.add_term(
                    Monomial { symbols, exponent: &left.exponent + &right.exponent },
                    coefficient,
                );
            }
        }
        Ok(())
    }

    pub fn product(&self, x: &Element, y: &Element) -> Checked<Element> {
        let mut product = Element::default();
        self.add_product(&mut product, x, y)?;
        Ok(product)
    }

    pub fn plus(&self, mut x: Fraction, y: Fraction) -> Checked<Fraction> {
        if x.denominator == y.denominator {
            x.numerator.add_multiple(&1.into(), &y.numerator);
            return Ok(x);
        }
        let mut numerator = self.product(&x.numerator, &y.denominator)?;
        self.add_product(&mut numerator, &y.numerator, &x.denominator)?;
        Ok(Fraction { numerator, denominator: self.product(&x.denominator, &y.denominator)? })
    }

    pub fn times(&self, x: Fraction, y: Fraction) -> Checked<Fraction> {
        let (numerator, denominator) = (
            self.product(&x.numerator, &y.numerator)?,
            self.product(&x.denominator, &y.denominator)?,
        );
        Ok(match denominator.as_constant().filter(|constant| *constant != 0) {
            Some(constant) => numerator.scaled(&(Rational::from(1) / constant)).into(),
            None => Fraction { numerator, denominator },
        })
    }

    /// `y` must not be 0.
    pub fn over(&self, x: Fraction, y: Fraction) -> Checked<Fraction> {
        self.times(x, Fraction { numerator: y.denominator, denominator: y.numerator })
    }

    /// Whether the function `E(z)`, which has `exp(gz)` for each `exp(g)`, is 0. If so, it is 0 where `z` is the time.
    ///
    /// The derivative keeps the exponent of a monomial and the polynomials of its root sums. So `E` lies in a space that
    /// is closed under it, and by Cayley-Hamilton is 0 if as many derivatives vanish at 0 as the space has dimensions.
    pub fn vanishes(&self, element: &Element) -> Checked<bool> {
        let degree = |symbol: &Symbol| match symbol {
            Symbol::RootSum { polynomial, .. } => self.polynomials[*polynomial].len(),
            _ => 1,
        };
        let shape = |Monomial { symbols, exponent }: &Monomial| {
            let lowest = |symbol: &Symbol| match *symbol {
                Symbol::RootSum { polynomial, .. } => Symbol::RootSum { polynomial, power: 0 },
                _ => symbol.clone(),
            };
            Monomial { symbols: symbols.iter().map(lowest).collect(), exponent: exponent.clone() }
        };
        let shapes: BTreeSet<Monomial> = element.0.keys().map(shape).collect();
        let dimensions = shapes
            .iter()
            .map(|shape| shape.symbols.iter().map(degree).fold(1, usize::saturating_mul));
        let mut derivative = element.clone();
        for _ in 0..dimensions.fold(0, usize::saturating_add) {
            if derivative.0.is_empty() || !self.at_zero(&derivative).0.is_empty() {
                return Ok(derivative.0.is_empty());
            }
            derivative = self.derivative(&derivative)?;
        }
        Ok(true)
    }

    /// By Lagrange's formula, a root sum starts at 1 if it has the highest power, and else at 0.
    fn at_zero(&self, element: &Element) -> Element {
        let is_zero = |symbol: &Symbol| matches!(symbol, Symbol::RootSum { polynomial, power } if power + 1 < self.polynomials[*polynomial].len());
        let mut value = Element::default();
        for (monomial, coefficient) in
            element.0.iter().filter(|(monomial, _)| !monomial.symbols.iter().any(is_zero))
        {
            let constants =
                monomial.symbols.iter().filter(|symbol| !matches!(symbol, Symbol::RootSum { .. }));
            value.add_term(
                Monomial { symbols: constants.cloned().collect(), exponent: 0.into() },
                coefficient.clone(),
            );
        }
        value
    }

    /// Raises the power of each root sum in turn. At the degree, `V(g) = 0` brings it down again.
    fn derivative(&self, element: &Element) -> Checked<Element> {
        self.admit([element])?;
        let mut derivative = Element::default();
        for (monomial, coefficient) in &element.0 {
            self.budget.check()?;
            derivative.add_term(monomial.clone(), coefficient * &monomial.exponent);
            for (at, symbol) in monomial.symbols.iter().enumerate() {
                let Symbol::RootSum { polynomial, power } = *symbol else { continue };
                let mut add = |power: usize, coefficient: Rational| {
                    let mut raised = monomial.clone();
                    raised.symbols[at] = Symbol::RootSum { polynomial, power };
                    raised.symbols.sort();
                    derivative.add_term(raised, coefficient);
                };
                match &self.polynomials[polynomial] {
                    lower if power + 1 < lower.len() => add(power + 1, coefficient.clone()),
                    lower => lower
                        .iter()
                        .enumerate()
                        .for_each(|(power, a)| add(power, -(coefficient * a))),
                }
            }
        }
        Ok(derivative)
    }
}
