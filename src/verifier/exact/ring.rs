//! Polynomials in exponentials, root sums, square roots and unknowns.

use std::collections::BTreeMap;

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
    /// The sum of `g^power exp(g) / V'(g)` over the roots `g` of a polynomial `V` of the ring;
    /// of the residues, if roots repeat. The power is below the degree.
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

impl Monomial {
    /// The product, as a monomial and the whole factor that pairs of square roots give.
    fn times(&self, other: &Monomial) -> (Monomial, Natural) {
        let mut symbols = self.symbols.clone();
        let mut squares = Natural::from(1u8);
        for symbol in &other.symbols {
            match (symbol, symbols.binary_search(symbol)) {
                (Symbol::SquareRoot(square), Ok(at)) => {
                    symbols.remove(at);
                    squares *= square;
                }
                (_, Ok(at) | Err(at)) => symbols.insert(at, symbol.clone()),
            }
        }
        (Monomial { symbols, exponent: &self.exponent + &other.exponent }, squares)
    }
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

    /// Whether it has no terms. A sum of terms can have the value 0 too.
    pub fn is_zero(&self) -> bool {
        self.0.is_empty()
    }

    pub fn as_constant(&self) -> Option<Rational> {
        let is_constant = self.0.keys().all(|monomial| *monomial == Monomial::default());
        is_constant.then(|| self.coefficient(Vec::new()))
    }

    pub fn add_term(&mut self, monomial: Monomial, mut coefficient: Rational) {
        if let Some(old) = self.0.remove(&monomial) {
            coefficient += old;
        }
        if coefficient != 0 {
            self.0.insert(monomial, coefficient);
        }
    }

    pub fn add(&mut self, other: &Element) {
        for (monomial, coefficient) in &other.0 {
            self.add_term(monomial.clone(), coefficient.clone());
        }
    }

    pub fn add_multiple(&mut self, factor: &Rational, other: &Element) {
        for (monomial, coefficient) in &other.0 {
            self.add_term(monomial.clone(), factor * coefficient);
        }
    }

    pub fn scaled(&self, factor: &Rational) -> Element {
        let mut multiple = Element::default();
        multiple.add_multiple(factor, self);
        multiple
    }

    /// About the memory that it takes.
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

    pub fn admit_bytes(&self, bytes: usize) -> Checked<()> {
        limits::EXACT_MEMORY
            .admit(bytes as u64)
            .map_err(|refusal| Stop::unable(format!("an exact value is {refusal}")))?;
        memory::require(bytes, "check an identity")?;
        Ok(self.budget.check()?)
    }

    /// The polynomial that a [`Symbol::RootSum`] refers to, without its leading 1.
    pub fn polynomial(&self, number: usize) -> &[Rational] {
        &self.polynomials[number]
    }

    /// The sum of `weight(g) exp(g) / V'(g)` over the roots of `V`. Both have as many coefficients
    /// as `V` has roots.
    ///
    /// Up to the degree 2 the roots are moved to the mean 0, so that exponentials, sines and
    /// cosines have one spelling.
    pub fn root_sum(&mut self, polynomial: &[Rational], weight: &[Rational]) -> Element {
        match (polynomial, weight) {
            ([c], [w]) => Element::term(Vec::new(), -c, w.clone()),
            ([c, b], [w0, w1]) => {
                let mean = -(b >> 1u8);
                let centred = [c - &mean * &mean, 0.into()];
                self.shifted_root_sum(&centred, &[w0 + w1 * &mean, w1.clone()], &mean)
            }
            _ => self.shifted_root_sum(polynomial, weight, &0.into()),
        }
    }

    /// The root sum as it is given, times `exp(shift)`.
    fn shifted_root_sum(
        &mut self,
        polynomial: &[Rational],
        weight: &[Rational],
        shift: &Rational,
    ) -> Element {
        let known = self.polynomials.iter().position(|known| known == polynomial);
        let number = known.unwrap_or(self.polynomials.len());
        if known.is_none() {
            self.polynomials.push(polynomial.to_vec());
        }
        let mut sum = Element::default();
        for (power, coefficient) in weight.iter().enumerate() {
            let symbols = vec![Symbol::RootSum { polynomial: number, power }];
            sum.add_term(Monomial { symbols, exponent: shift.clone() }, coefficient.clone());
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
                let (monomial, squares) = left.times(right);
                let mut coefficient = a * b;
                if squares != 1 {
                    coefficient *= Rational::from(squares);
                }
                sum.add_term(monomial, coefficient);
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
            x.numerator.add(&y.numerator);
            return Ok(x);
        }
        let mut numerator = self.product(&x.numerator, &y.denominator)?;
        self.add_product(&mut numerator, &y.numerator, &x.denominator)?;
        Ok(Fraction { numerator, denominator: self.product(&x.denominator, &y.denominator)? })
    }

    pub fn times(&self, x: Fraction, y: Fraction) -> Checked<Fraction> {
        let numerator = self.product(&x.numerator, &y.numerator)?;
        let denominator = self.product(&x.denominator, &y.denominator)?;
        Ok(match denominator.as_constant().filter(|constant| *constant != 0) {
            Some(constant) => numerator.scaled(&(Rational::from(1) / constant)).into(),
            None => Fraction { numerator, denominator },
        })
    }

    /// `y` must not be 0.
    pub fn over(&self, x: Fraction, y: Fraction) -> Checked<Fraction> {
        self.times(x, Fraction { numerator: y.denominator, denominator: y.numerator })
    }
}
