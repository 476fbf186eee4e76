//! The rule that reads a closed form as it was printed.

use malachite::{Natural, Rational};

use super::moments::vanishes;
use super::ring::{Element, Fraction, Monomial, Ring, Symbol};
use super::root_sum::{GROWTH, ROOT, root_sum};
use crate::basics::limits;
use crate::verifier::number::list;
use crate::verifier::rule::{Checked, Rule};

/// The cosine and the sine of an angle, or the hyperbolic ones.
struct Waves {
    even: Element,
    odd: Element,
}

/// The sign of `w^2` in the polynomial `x^2 + w^2` or `x^2 - w^2`, whose root sums give the waves.
const CIRCULAR: i8 = 1;
const HYPERBOLIC: i8 = -1;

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
        let Some(rest) = self.rest.trim_start().strip_prefix(token) else { return false };
        self.rest = rest;
        true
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
        let mut sum = Fraction::from(Element::default());
        let mut negative = self.accept("-");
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
        let mut product = Fraction::from(Element::constant(sign));
        let mut divides = false;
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

    /// With distinct roots and no square root, `E(z)` is a sum of `C(g) exp(gz)` over distinct
    /// algebraic `g`. If it does not vanish then some `C(g)` does not, and by Lindemann-Weierstrass
    /// neither does `E(1)`.
    fn divide(&self, dividend: Fraction, divisor: Fraction) -> Checked<Fraction> {
        let mut symbols = divisor.numerator.0.keys().flat_map(|monomial| &monomial.symbols);
        let is_plain = !symbols.any(|symbol| matches!(symbol, Symbol::SquareRoot(_)));
        Rule::Form.require(
            is_plain && !vanishes(&divisor.numerator, self.ring)?,
            || "a divisor may be 0",
        )?;
        self.ring.over(dividend, divisor)
    }

    /// A sum with no quotient in it, and the token after it.
    fn argument(&mut self, end: &str) -> Checked<Element> {
        let Fraction { numerator, denominator } = self.sum()?;
        Rule::Form
            .require(denominator == Element::constant(1), || "an argument holds a quotient")?;
        self.expect(end)?;
        Ok(numerator)
    }

    /// The argument of an exponential, a sine or a cosine, divided by the time.
    fn rate(&mut self) -> Checked<Element> {
        let mut rate = Element::default();
        let order = usize::from(self.ring.time.is_some());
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
        match usize::try_from(&power) {
            Ok(power) if limits::EXACT_ORDER.admit(power as u64).is_ok() => {
                Ok(Element::power(symbol, power))
            }
            _ => Err(Rule::Form.broken("a power is too high")),
        }
    }

    fn factor(&mut self) -> Checked<Fraction> {
        if self.accept("(") {
            let group = self.sum()?;
            self.expect(")")?;
            return Ok(group);
        }
        Ok(self.atom()?.into())
    }

    /// A number, a power of a variable, or a call.
    fn atom(&mut self) -> Checked<Element> {
        if self.in_root_sum && self.accept(&self.growth()) {
            Ok(Element::symbol(GROWTH))
        } else if self.in_root_sum && self.accept_name(self.root()) {
            self.power(ROOT)
        } else if let Some(time) = self.ring.time
            && self.accept_name(time)
        {
            self.power(Symbol::Time)
        } else if self.accept("sqrt(") {
            let square = self.natural()?;
            self.expect(")")?;
            Ok(Element::symbol(Symbol::SquareRoot(square)))
        } else if self.accept("exp(") {
            self.exponential()
        } else if self.accept("cos(") {
            let angle = self.rate()?;
            Ok(self.waves(&angle, CIRCULAR)?.even)
        } else if self.accept("sin(") {
            let angle = self.rate()?;
            Ok(self.waves(&angle, CIRCULAR)?.odd)
        } else if !self.in_root_sum && self.accept("RootSum(") {
            self.root_sum()
        } else {
            Ok(Element::constant(self.natural()?))
        }
    }

    /// The spelling of [`GROWTH`].
    fn growth(&self) -> String {
        match self.ring.time {
            Some(time) => format!("exp({}*{time})", self.root()),
            None => format!("exp({})", self.root()),
        }
    }

    /// The exponential of a fraction plus a surd, where that of the surd is `cosh + sinh`.
    fn exponential(&mut self) -> Checked<Element> {
        let mut surd = self.rate()?;
        let fraction = surd.0.remove(&Monomial::default()).unwrap_or_default();
        let Waves { even: mut sum, odd } = self.waves(&surd, HYPERBOLIC)?;
        sum.add(&odd);
        self.ring.product(&Element::term(Vec::new(), fraction, 1.into()), &sum)
    }

    /// The waves of `w`, as sums over the roots of `x^2 + sign * w^2`.
    fn waves(&mut self, w: &Element, sign: i8) -> Checked<Waves> {
        if w.is_zero() {
            return Ok(Waves { even: Element::constant(1), odd: Element::default() });
        }
        let square = self.ring.product(w, w)?.as_constant().filter(|square| *square != 0);
        let square = square.ok_or_else(|| {
            Rule::Form.broken("an angle or an exponent is no square root of a fraction")
        })?;
        let polynomial = [square * Rational::from(sign), 0.into()];
        let even = self.ring.root_sum(&polynomial, &[0.into(), 1.into()]);
        let odd_over_w = self.ring.root_sum(&polynomial, &[1.into(), 0.into()]);
        Ok(Waves { even, odd: self.ring.product(w, &odd_over_w)? })
    }

    /// The rest of `RootSum(V, Lambda(x, body))`.
    fn root_sum(&mut self) -> Checked<Element> {
        self.in_root_sum = true;
        let polynomial = self.argument(",")?;
        self.expect(&format!("Lambda({},", self.root()))?;
        let body = self.sum()?;
        self.expect("))")?;
        self.in_root_sum = false;
        root_sum(&polynomial, &body, self.ring)
    }
}
