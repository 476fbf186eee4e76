//! The rule that reads a closed form as it was printed.

use malachite::base::num::arithmetic::traits::{ModInverse, ModMul, ModSub};
use malachite::{Natural, Rational};

use super::ring::{Element, Fraction, Monomial, Ring, Symbol};
use crate::basics::limits;
use crate::verifier::number::list;
use crate::verifier::rule::{Checked, Rule};

/// The variable of a `RootSum`, and its exponential.
const ROOT: Symbol = Symbol::Unknown(0);
const GROWTH: Symbol = Symbol::Unknown(1);

struct Parser<'a, 'r> {
    rest: &'a str,
    ring: &'a mut Ring<'r>,
    depth: u64,
    in_root_sum: bool,
}

/// **Form.** The number that the text denotes. Every divisor in it is proved not to be 0.
pub fn read(text: &str, ring: &mut Ring) -> Checked<Fraction> {
    let mut parser = Parser { rest: text, ring, depth: 0, in_root_sum: false };
    let value = parser.sum()?;
    Rule::Form.require(parser.rest.is_empty(), || format!("cannot read `{:.20}`", parser.rest))?;
    Ok(value)
}

impl Parser<'_, '_> {
    fn accept(&mut self, token: &str) -> bool {
        self.rest.trim_start().strip_prefix(token).map(|rest| self.rest = rest).is_some()
    }

    /// Accepts a name, unless the text goes on to a longer one or to a call.
    fn accept_name(&mut self, name: &str) -> bool {
        let goes_on =
            |rest: &str| rest.starts_with(|c: char| c.is_alphanumeric() || "_(".contains(c));
        self.rest.trim_start().strip_prefix(name).is_some_and(|rest| !goes_on(rest))
            && self.accept(name)
    }

    /// The name of [`ROOT`].
    fn root(&self) -> &'static str {
        if self.ring.time == Some("x") { "y" } else { "x" }
    }

    fn expect(&mut self, token: &str) -> Checked<()> {
        Rule::Form.require(self.accept(token), || {
            format!("expected `{token}` before `{:.20}`", self.rest)
        })
    }

    fn natural(&mut self) -> Checked<Natural> {
        let text = self.rest.trim_start();
        let (digits, rest) = text.split_at(text.bytes().take_while(u8::is_ascii_digit).count());
        Rule::Form
            .require(!digits.is_empty(), || format!("expected a number before `{rest:.20}`"))?;
        self.rest = rest;
        Ok(list(digits, 1)?.remove(0))
    }

    fn sum(&mut self) -> Checked<Fraction> {
        self.depth += 1;
        limits::NESTING
            .admit(self.depth)
            .map_err(|refusal| Rule::Form.broken(format!("it is {refusal}")))?;
        let (mut sum, mut negative) = (Fraction::from(Element::default()), self.accept("-"));
        loop {
            let product = self.product(if negative { -1 } else { 1 })?;
            sum = self.ring.plus(sum, product)?;
            negative = self.accept("-");
            if !negative && !self.accept("+") {
                self.depth -= 1;
                return Ok(sum);
            }
        }
    }

    fn product(&mut self, sign: i8) -> Checked<Fraction> {
        let (mut product, mut divides) = (Fraction::from(Element::constant(sign)), false);
        loop {
            let factor = self.factor()?;
            product = if divides {
                self.divide(product, factor)?
            } else {
                self.ring.times(product, factor)?
            };
            divides = self.accept("/");
            if !divides && !self.accept("*") {
                return Ok(product);
            }
        }
    }

    /// With distinct roots and no square root, `E(z)` is a sum of `C(g) exp(gz)` over distinct algebraic `g`.
    /// If it does not vanish then some `C(g)` does not, and by Lindemann-Weierstrass neither does `E(1)`.
    fn divide(&self, dividend: Fraction, divisor: Fraction) -> Checked<Fraction> {
        let mut symbols = divisor.numerator.0.keys().flat_map(|monomial| &monomial.symbols);
        let is_plain = !symbols.any(|symbol| matches!(symbol, Symbol::SquareRoot(_)));
        Rule::Form.require(
            is_plain && !self.ring.vanishes(&divisor.numerator)?,
            || "a divisor may be 0",
        )?;
        self.ring.over(dividend, divisor)
    }

    /// A sum with no quotient in it, and the token after it.
    fn argument(&mut self, end: &str) -> Checked<Element> {
        let Fraction { numerator, denominator } = self.sum()?;
        Rule::Form
            .require(denominator == Element::constant(1), || "an argument holds a quotient")?;
        self.expect(end).map(|()| numerator)
    }

    /// The argument of an exponential, a sine or a cosine, divided by the time.
    fn rate(&mut self) -> Checked<Element> {
        let (mut rate, order) = (Element::default(), usize::from(self.ring.time.is_some()));
        for (mut monomial, coefficient) in self.argument(")")?.0 {
            let times = monomial.symbols.extract_if(.., |symbol| *symbol == Symbol::Time).count();
            Rule::Form
                .require(times == order, || "an angle or an exponent is no multiple of the time")?;
            rate.add_term(monomial, coefficient);
        }
        Ok(rate)
    }

    /// The symbol, to the power that may follow.
    fn power(&mut self, symbol: Symbol) -> Checked<Element> {
        let power = if self.accept("**") { self.natural()? } else { 1u8.into() };
        let power = usize::try_from(&power)
            .ok()
            .filter(|power| limits::EXACT_ORDER.admit(*power as u64).is_ok());
        Ok(Element::power(symbol, power.ok_or_else(|| Rule::Form.broken("a power is too high"))?))
    }

    fn factor(&mut self) -> Checked<Fraction> {
        if self.accept("(") {
            let group = self.sum()?;
            return self.expect(")").map(|()| group);
        }
        let (time, root) = (self.ring.time, self.root());
        let growth = || time.map_or(format!("exp({root})"), |time| format!("exp({root}*{time})"));
        Ok(Fraction::from(if self.in_root_sum && self.accept(&growth()) {
            Element::symbol(GROWTH)
        } else if self.in_root_sum && self.accept_name(root) {
            self.power(ROOT)?
        } else if time.is_some_and(|time| self.accept_name(time)) {
            self.power(Symbol::Time)?
        } else if self.accept("sqrt(") {
            let square = self.natural()?;
            self.expect(")").map(|()| Element::symbol(Symbol::SquareRoot(square)))?
        } else if self.accept("exp(") {
            let mut surd = self.rate()?;
            let scale = Element::term(
                Vec::new(),
                surd.0.remove(&Monomial::default()).unwrap_or_default(),
                1.into(),
            );
            let [mut sum, sinh] = self.even_and_odd(&surd, -1)?;
            sum.add_multiple(&1.into(), &sinh);
            self.ring.product(&scale, &sum)?
        } else if let Some(part) = ["cos(", "sin("].iter().position(|name| self.accept(name)) {
            let angle = self.rate()?;
            self.even_and_odd(&angle, 1)?[part].clone()
        } else if !self.in_root_sum && self.accept("RootSum(") {
            self.root_sum()?
        } else {
            Element::constant(self.natural()?)
        }))
    }

    /// The cosine and the sine of `w`, as sums over the roots of `x^2 + w^2`; with the sign -1, the hyperbolic ones.
    fn even_and_odd(&mut self, w: &Element, sign: i8) -> Checked<[Element; 2]> {
        if w.0.is_empty() {
            return Ok([Element::constant(1), Element::default()]);
        }
        let square = self.ring.product(w, w)?.as_constant().filter(|square| *square != 0);
        let square = square.ok_or_else(|| {
            Rule::Form.broken("an angle or an exponent is no square root of a fraction")
        })?;
        let polynomial = [square * Rational::from(sign), 0.into()];
        let [even, odd] = [[0, 1], [1, 0]]
            .map(|weight| self.ring.root_sum(&polynomial, &weight.map(Rational::from)));
        Ok([even, self.ring.product(w, &odd)?])
    }

    /// `RootSum(V, Lambda(x, N*exp(x)/D))`, where `D` is a multiple of `V'` and `N` has a lower degree than `V`.
    fn root_sum(&mut self) -> Checked<Element> {
        self.in_root_sum = true;
        let polynomial = coefficients(&self.argument(",")?, &[])?;
        self.expect(&format!("Lambda({},", self.root()))?;
        let body = self.sum()?;
        self.expect("))")?;
        self.in_root_sum = false;

        let (mut weight, divisor) =
            (coefficients(&body.numerator, &[GROWTH])?, coefficients(&body.denominator, &[])?);
        let degree = polynomial.len() - 1;
        Rule::Form.require(
            divisor.len() == degree && weight.len() <= degree,
            || "a root sum has the wrong degrees",
        )?;
        let monic = Vec::from_iter(polynomial.iter().map(|a| a / &polynomial[degree]));
        let slope = Vec::from_iter(
            monic.iter().zip(0u32..).skip(1).map(|(a, power)| a * Rational::from(power)),
        );
        let factor = &slope[degree - 1] / &divisor[degree - 1];
        let is_slope = divisor.iter().zip(&slope).all(|(a, b)| a * &factor == *b);
        Rule::Form.require(
            is_slope,
            || "a root sum is not divided by the derivative of its polynomial",
        )?;
        Rule::Form.require(are_coprime(&monic, &slope), || "the roots of a root sum may repeat")?;
        weight.iter_mut().for_each(|a| *a *= &factor);
        weight.resize(degree, 0.into());
        Ok(self.ring.root_sum(&monic[..degree], &weight))
    }
}

/// The coefficients of `p`, from the constant to the last that is not 0, if the element is `p(x)` times `factor`.
fn coefficients(element: &Element, factor: &[Symbol]) -> Checked<Vec<Rational>> {
    let faulty = || Rule::Form.broken("a root sum lacks a polynomial");
    let mut coefficients = Vec::new();
    for (monomial, coefficient) in &element.0 {
        let roots = monomial
            .symbols
            .strip_suffix(factor)
            .filter(|roots| roots.iter().all(|symbol| *symbol == ROOT));
        let power = roots.filter(|_| monomial.exponent == 0).ok_or_else(faulty)?.len();
        limits::EXACT_ORDER.admit(power as u64).map_err(|_| faulty())?;
        coefficients.resize(coefficients.len().max(power + 1), Rational::default());
        coefficients[power] = coefficient.clone();
    }
    if coefficients.is_empty() { Err(faulty()) } else { Ok(coefficients) }
}

/// True only if they are. A common factor of a monic polynomial stays one modulo any prime that divides no denominator.
fn are_coprime(monic: &[Rational], other: &[Rational]) -> bool {
    const PRIMES: [u64; 3] = [(1 << 61) - 1, (1 << 62) - 57, (1 << 63) - 25];
    let euclid = |prime: u64| {
        let residue = |value: &Natural| u64::try_from(&(value % Natural::from(prime))).ok();
        let inverse = |value: u64| if value == 0 { None } else { value.mod_inverse(prime) };
        let reduce = |a: &Rational| {
            let size =
                residue(a.numerator_ref())?.mod_mul(inverse(residue(a.denominator_ref())?)?, prime);
            Some(if *a < 0 { 0.mod_sub(size, prime) } else { size })
        };
        let [a, b] = [monic, other]
            .map(|polynomial| polynomial.iter().map(reduce).collect::<Option<Vec<u64>>>());
        let (mut a, mut b) = (a?, b?);
        while let Some(leading) = b.pop() {
            let Some(inverse) = inverse(leading) else { continue };
            while a.len() > b.len() {
                let factor = a.pop()?.mod_mul(inverse, prime);
                a.iter_mut()
                    .rev()
                    .zip(b.iter().rev())
                    .for_each(|(a, b)| *a = a.mod_sub(b.mod_mul(factor, prime), prime));
            }
            b.push(leading);
            std::mem::swap(&mut a, &mut b);
        }
        Some(a.len() == 1)
    };
    PRIMES.into_iter().any(|prime| euclid(prime) == Some(true))
}
