//! Closed forms as a person would write them, for SymPy and for LaTeX.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt;

use rug::{Integer, Rational};

use super::poles::Clock;
use super::wave::{Expression, RootSum, Roots};
use crate::engine::exact::algebra::poly::Poly;

/// A sum of products.
#[derive(Clone, Default)]
pub struct Formula(Vec<Product>);

#[derive(Clone)]
struct Product {
    coefficient: Rational,
    factors: Vec<Factor>,
    divisor: Option<Formula>,
}

#[derive(Clone)]
enum Factor {
    Symbol(String),
    SquareRoot(Integer),
    Function(&'static str, Formula),
    Group(Formula),
    Power(Box<Factor>, usize),
    /// The sum of the second formula as the variable runs over the roots of the first.
    OverRoots(&'static str, Formula, Formula),
}

impl Factor {
    fn power(self, exponent: usize) -> Vec<Factor> {
        match exponent {
            0 => Vec::new(),
            1 => vec![self],
            _ => vec![Factor::Power(Box::new(self), exponent)],
        }
    }
}

impl Formula {
    fn product(coefficient: Rational, factors: Vec<Factor>) -> Formula {
        Formula(Vec::from_iter((!coefficient.is_zero()).then_some(Product {
            coefficient,
            factors,
            divisor: None,
        })))
    }

    fn sum(parts: impl IntoIterator<Item = Formula>) -> Formula {
        Formula(parts.into_iter().flat_map(|part| part.0).collect())
    }

    /// The product, with parentheses only where a side is a sum.
    fn times(self, other: Formula) -> Formula {
        let single = |mut formula: Formula| match &formula.0[..] {
            [] => (Rational::new(), Vec::new()),
            [Product { divisor: None, .. }] => {
                formula.0.pop().map(|own| (own.coefficient, own.factors)).unwrap_or_default()
            }
            _ => (1.into(), vec![Factor::Group(formula)]),
        };
        let ((a, mut factors), (b, more)) = (single(self), single(other));
        factors.extend(more);
        match &factors[..] {
            [Factor::Group(alone)] if a == 1 && b == 1 => alone.clone(),
            _ => Formula::product(a * b, factors),
        }
    }

    pub fn over(self, divisor: Formula) -> Formula {
        let mut quotient = self.times(Formula::product(1.into(), Vec::new()));
        if quotient.0.len() > 1 {
            quotient = Formula::product(1.into(), vec![Factor::Group(quotient)]);
        }
        for product in quotient.0.iter_mut() {
            product.divisor = Some(divisor.clone());
        }
        quotient
    }

    fn polynomial(coefficients: &[Integer], variable: &str) -> Formula {
        let term = |(power, a): (usize, &Integer)| {
            Formula::product(a.into(), Factor::Symbol(variable.into()).power(power))
        };
        Formula::sum(coefficients.iter().enumerate().rev().map(term))
    }

    /// The product of the polynomials, each to its power.
    pub fn factored<'a>(factors: impl Iterator<Item = (&'a Roots, usize)>) -> Formula {
        let factor = |(roots, power): (&Roots, usize)| match Formula::polynomial(
            &whole_polynomial(roots).numerators,
            "x",
        ) {
            single if single.0.len() == 1 => Factor::Symbol("x".into()).power(power),
            sum => Factor::Group(sum).power(power),
        };
        Formula::product(1.into(), factors.flat_map(factor).collect())
    }

    /// An expression, whose open time is called `time`.
    pub fn of(expression: &Expression, clock: Clock, time: &str) -> Formula {
        let printer = Printer { time: (clock == Clock::Open).then_some(time) };
        // Terms that differ only in the index of their last root sum are written as one. Slow decay
        // comes first.
        let mut groups: BTreeMap<_, Vec<Rational>> = BTreeMap::new();
        for (wave, coefficient) in expression.terms() {
            let (last, others) = wave
                .sums
                .split_last()
                .map_or((None, &[][..]), |(last, others)| (Some(last), others));
            let key = (
                wave.sums.len(),
                Reverse(&wave.shift),
                last.map(|last| &last.roots),
                others,
                wave.power,
            );
            let numerator = groups.entry(key).or_default();
            numerator.resize(last.map_or(1, |last| last.roots.degree()), Rational::new());
            numerator[last.map_or(0, |last| last.index)].clone_from(coefficient);
        }
        Formula::sum(groups.into_iter().map(
            |((_, Reverse(shift), roots, others, power), numerator)| {
                let power =
                    Formula::product(1.into(), Factor::Symbol(time.into()).power(power as usize));
                let front =
                    others.iter().fold(power, |product, sum| product.times(printer.single(sum)));
                front.times(match roots {
                    None => {
                        Formula::product(numerator[0].clone(), printer.exponential(constant(shift)))
                    }
                    Some(roots) => printer.root_sum(roots, &numerator, shift),
                })
            },
        ))
    }

    pub fn latex(&self) -> String {
        self.written(Style::Latex)
    }

    fn written(&self, style: Style) -> String {
        let mut text = String::new();
        for product in &self.0 {
            text += match (text.is_empty(), product.coefficient.is_negative()) {
                (true, true) => "-",
                (true, false) => "",
                (false, true) => " - ",
                (false, false) => " + ",
            };
            text += &product.magnitude(style);
        }
        if text.is_empty() { "0".into() } else { text }
    }
}

impl fmt::Display for Formula {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.written(Style::SymPy))
    }
}

fn constant(value: &Rational) -> Formula {
    Formula::product(value.clone(), Vec::new())
}

/// The polynomial of the roots, whose numerators have no common factor.
fn whole_polynomial(roots: &Roots) -> Poly {
    Poly::of(&[roots.lower(), &[1.into()]].concat())
}

/// Writes a positive fraction as `factor^2 * radicand`, taking out the small squares.
fn square_root(value: Rational) -> (Rational, Integer) {
    let mut factor = Rational::from((1, value.denom()));
    let mut radicand = Integer::from(value.numer() * value.denom());
    for divisor in 2..2000u32 {
        while radicand.is_divisible_u(divisor * divisor) {
            (factor, radicand) = (factor * divisor, radicand / (divisor * divisor));
        }
    }
    if radicand.is_perfect_square() {
        (factor * radicand.sqrt(), 1.into())
    } else {
        (factor, radicand)
    }
}

struct Printer<'a> {
    time: Option<&'a str>,
}

impl Printer<'_> {
    fn function(&self, name: &'static str, rate: Formula) -> Factor {
        let time = Formula::product(
            1.into(),
            Vec::from_iter(self.time.map(|time| Factor::Symbol(time.into()))),
        );
        Factor::Function(name, rate.times(time))
    }

    fn exponential(&self, rate: Formula) -> Vec<Factor> {
        Vec::from_iter((!rate.0.is_empty()).then(|| self.function("exp", rate)))
    }

    fn single(&self, sum: &RootSum) -> Formula {
        let numerator: Vec<Rational> =
            (0..sum.roots.degree()).map(|at| u8::from(at == sum.index).into()).collect();
        self.root_sum(&sum.roots, &numerator, Rational::ZERO)
    }

    /// `exp(shift)` times the sum of `numerator(g) / m'(g) * exp(g)`.
    fn root_sum(&self, roots: &Roots, numerator: &[Rational], shift: &Rational) -> Formula {
        if let ([c, b], [low, high]) = (roots.lower(), numerator) {
            let middle = -b.clone() / 2u8;
            let discriminant = middle.clone().square() - c;
            return self.quadratic(middle.clone() * high + low, high, middle + shift, discriminant);
        }
        let variable = if self.time == Some("x") { "y" } else { "x" };
        let polynomial = whole_polynomial(roots);
        let numerator = Poly::of(numerator);
        let slope = Poly::whole(polynomial.numerators.clone()).derivative();
        let (content, numerator_terms) = primitive(&numerator.numerators);
        let (slope_content, slope_terms) = primitive(&slope.numerators);
        let coefficient = Rational::from((
            content * &polynomial.denominator,
            slope_content * numerator.denominator,
        ));
        let growth =
            self.exponential(Formula::product(1.into(), vec![Factor::Symbol(variable.into())]));
        let body = Formula::polynomial(&numerator_terms, variable)
            .times(Formula::product(1.into(), growth));
        let body = body.over(Formula::polynomial(&slope_terms, variable));
        let mut factors = self.exponential(constant(shift));
        factors.push(Factor::OverRoots(
            variable,
            Formula::polynomial(&polynomial.numerators, variable),
            body,
        ));
        Formula::product(coefficient, factors)
    }

    /// `exp(middle) * (even * cosh(w) + odd * sinh(w) / w)`, where `w^2` is the discriminant.
    fn quadratic(
        &self,
        odd: Rational,
        even: &Rational,
        middle: Rational,
        discriminant: Rational,
    ) -> Formula {
        let (factor, radicand) = square_root(discriminant.clone().abs());
        let odd = odd / &factor / &radicand;
        let surd = |multiple: Rational| {
            Formula::product(
                multiple,
                Vec::from_iter((radicand != 1).then(|| Factor::SquareRoot(radicand.clone()))),
            )
        };
        if discriminant.is_negative() {
            return Formula::sum([(constant(even), "cos"), (surd(odd), "sin")].map(
                |(amplitude, name)| {
                    let mut factors = self.exponential(constant(&middle));
                    factors.push(self.function(name, surd(factor.clone())));
                    amplitude.times(Formula::product(1.into(), factors))
                },
            ));
        }
        Formula::sum([1, -1].map(|sign| {
            let amplitude =
                Formula::sum([constant(&(even.clone() / 2)), surd(odd.clone() * sign / 2)]);
            let rate = Formula::sum([constant(&middle), surd(factor.clone() * sign)]);
            amplitude.times(Formula::product(1.into(), self.exponential(rate)))
        }))
    }
}

/// The common factor of the coefficients, with the sign of the last, and what is left of them.
fn primitive(coefficients: &[Integer]) -> (Integer, Vec<Integer>) {
    let size = coefficients.iter().fold(Integer::new(), Integer::gcd);
    let content = if coefficients.last().is_some_and(Integer::is_negative) { -size } else { size };
    let rest =
        coefficients.iter().map(|coefficient| coefficient.div_exact_ref(&content).into()).collect();
    (content, rest)
}

#[derive(Clone, Copy, PartialEq)]
enum Style {
    SymPy,
    Latex,
}

impl Product {
    /// The product without its sign.
    fn magnitude(&self, style: Style) -> String {
        let numerator = self.coefficient.numer().as_abs();
        let denominator = self.coefficient.denom();
        let mut above = Vec::from_iter(
            (*numerator != 1 || self.factors.is_empty()).then(|| numerator.to_string()),
        );
        above.extend(self.factors.iter().map(|factor| factor.written(style)));
        let mut below = Vec::from_iter((*denominator != 1).then(|| denominator.to_string()));
        if style == Style::SymPy {
            below.extend(self.divisor.iter().map(|divisor| format!("({divisor})")));
            return [vec![above.join("*")], below].concat().join("/");
        }
        if let ([Factor::Group(sum)], true, Some(divisor)) =
            (&self.factors[..], *numerator == 1 && below.is_empty(), &self.divisor)
        {
            return format!("\\frac{{{}}}{{{}}}", sum.latex(), divisor.latex());
        }
        let grouped = !below.is_empty();
        let divisor = |divisor: &Formula| {
            if grouped { Factor::Group(divisor.clone()).written(style) } else { divisor.latex() }
        };
        below.extend(self.divisor.iter().map(divisor));
        if below.is_empty() {
            above.join(" ")
        } else {
            format!("\\frac{{{}}}{{{}}}", above.join(" "), below.join(" "))
        }
    }
}

impl Factor {
    fn written(&self, style: Style) -> String {
        match (self, style) {
            (Factor::Symbol(name), Style::SymPy) => name.clone(),
            (Factor::Symbol(name), Style::Latex) if name.len() == 1 => name.clone(),
            (Factor::Symbol(name), Style::Latex) => {
                format!("\\mathit{{{}}}", name.replace('_', "\\_"))
            }
            (Factor::SquareRoot(radicand), Style::SymPy) => format!("sqrt({radicand})"),
            (Factor::SquareRoot(radicand), Style::Latex) => format!("\\sqrt{{{radicand}}}"),
            (Factor::Function(name, argument), Style::SymPy) => format!("{name}({argument})"),
            (Factor::Function("exp", argument), Style::Latex) => {
                format!("e^{{{}}}", argument.latex())
            }
            (Factor::Function(name, argument), Style::Latex) => {
                format!("\\{name}\\left({}\\right)", argument.latex())
            }
            (Factor::Group(sum), Style::SymPy) => format!("({sum})"),
            (Factor::Group(sum), Style::Latex) => format!("\\left({}\\right)", sum.latex()),
            (Factor::Power(base, exponent), Style::SymPy) => {
                format!("{}**{exponent}", base.written(style))
            }
            (Factor::Power(base, exponent), Style::Latex) => {
                format!("{}^{{{exponent}}}", base.written(style))
            }
            (Factor::OverRoots(variable, polynomial, body), Style::SymPy) => {
                format!("RootSum({polynomial}, Lambda({variable}, {body}))")
            }
            (Factor::OverRoots(_, polynomial, body), Style::Latex) => {
                format!("\\left(\\sum_{{{} = 0}} {}\\right)", polynomial.latex(), body.latex())
            }
        }
    }
}
