//! The rules that prove a term equal to a closed form: ties, fractions and sums of exponentials.

mod form;
mod modes;
mod moments;
pub mod network;
pub mod ring;
mod root_sum;
mod solve;

use std::sync::Arc;

use hashbrown::HashMap;
use malachite::Rational;

use super::format::Identity;
use super::number::{list, rational};
use super::rule::{Checked, Rule};
use super::term::{Operation, Term};
use crate::basics::budget::Budget;
use crate::front::plan::Plan;
use network::{Kind, Network, ONE, Row};
use ring::{Element, Fraction, Ring, Symbol};
use solve::Outputs;

/// What a term is to equal.
#[derive(Clone, Copy)]
pub struct Goal<'a> {
    pub form: &'a str,
    /// The variable of the form, by which every duration is multiplied.
    pub time: Option<&'a str>,
}

impl Goal<'_> {
    pub const ZERO: Goal<'static> = Goal { form: "0", time: None };
}

/// One start of one of the plans of an [`Equation`].
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Start {
    pub plan: usize,
    pub start: usize,
}

/// A term and the closed form that it is to equal.
pub struct Equation<'a> {
    ring: Ring<'a>,
    /// In the order in which the term first names them.
    pub plans: Vec<Arc<Plan>>,
    /// The unknown that stands for the value of each start.
    pub unknowns: HashMap<Start, usize>,
    /// The term's numerator and, unless the form is 0, its denominator: polynomials in the
    /// unknowns.
    pub polynomials: Vec<Element>,
    form: Fraction,
}

/// **Identity.** Succeeds only if the term has the value that the goal spells.
pub fn identity(term: &Term, goal: Goal, evidence: &Identity, budget: &Budget) -> Checked<()> {
    let mut equation = Equation::new(term, goal, budget)?;
    let mut network = equation.network(&list(&evidence.scales, equation.plans.len())?)?;
    for partition in &evidence.partitions {
        network = network.quotient(partition, budget)?;
    }
    let outputs = solve::outputs(&network, evidence, &mut equation.ring)?;
    let mut values = equation.substituted(outputs)?.into_iter();
    let numerator = values.next().unwrap_or_default();
    let holds = match values.next() {
        Some(denominator) => {
            let term = Fraction { numerator, denominator };
            moments::are_equal(&term, &equation.form, &equation.ring)?
        }
        None => moments::vanishes(&numerator, &equation.ring)?,
    };
    Rule::Identity.require(holds, || "the two sides differ")
}

impl<'a> Equation<'a> {
    pub fn new(term: &Term, goal: Goal<'a>, budget: &'a Budget) -> Checked<Equation<'a>> {
        let mut ring = Ring::new(goal.time, budget);
        let form = form::read(goal.form, &mut ring)?;
        let mut equation = Equation {
            ring,
            plans: Vec::new(),
            unknowns: HashMap::new(),
            polynomials: Vec::new(),
            form,
        };
        let Fraction { numerator, denominator } = equation.fraction(term)?;
        equation.polynomials.push(numerator);
        if !equation.form.numerator.is_zero() {
            equation.polynomials.push(denominator);
        }
        Ok(equation)
    }

    fn fraction(&mut self, term: &Term) -> Checked<Fraction> {
        let inexact = || Rule::Identity.broken("a value has no exact description");
        match term {
            Term::Number(number) => {
                Ok(Element::constant(rational(number).ok_or_else(inexact)?).into())
            }
            Term::Start(plan, start) => Ok(Element::symbol(self.unknown(plan, *start)).into()),
            Term::Apply(operation, sides) => {
                let x = self.fraction(&sides[0])?;
                let y = self.fraction(&sides[1])?;
                match operation {
                    Operation::Add => self.ring.plus(x, y),
                    Operation::Multiply => self.ring.times(x, y),
                    Operation::Divide => self.ring.over(x, y),
                    Operation::Either => Err(inexact()),
                }
            }
            Term::Opaque => Err(inexact()),
        }
    }

    /// The unknown for a start, which is added with its plan if they are new.
    fn unknown(&mut self, plan: &Arc<Plan>, start: usize) -> Symbol {
        let known = self.plans.iter().position(|known| Arc::ptr_eq(known, plan));
        let number = known.unwrap_or(self.plans.len());
        if known.is_none() {
            self.plans.push(plan.clone());
        }
        let next = self.unknowns.len();
        Symbol::Unknown(*self.unknowns.entry(Start { plan: number, start }).or_insert(next))
    }

    fn degree(&self) -> usize {
        let monomials = self.polynomials.iter().flat_map(|polynomial| polynomial.0.keys());
        monomials.map(|monomial| monomial.symbols.len()).max().unwrap_or(0)
    }

    /// All plans as one network. Its outputs are the polynomials if these are linear, so that their
    /// terms can cancel, and else the unknowns.
    pub fn network(&self, scales: &[Rational]) -> Checked<Network> {
        Rule::Identity
            .require(scales.iter().all(|scale| *scale != 0), || "a plan is scaled by 0")?;
        let mut network = Network::default();
        let mut starts = Vec::new();
        for (plan, scale) in self.plans.iter().zip(scales) {
            starts.push(network.add(plan, scale, self.ring.budget)?);
        }
        let mut unknowns = vec![Row::new(); self.unknowns.len()];
        for (Start { plan, start }, unknown) in &self.unknowns {
            unknowns[*unknown] = starts[*plan][*start].clone();
        }
        let outputs = if self.degree() <= 1 {
            self.polynomials.iter().map(|polynomial| linear_row(polynomial, &unknowns)).collect()
        } else {
            unknowns
        };
        for (number, row) in outputs.into_iter().enumerate() {
            network.push(Kind::Output(number), Row::new(), row);
        }
        Ok(network.trimmed())
    }

    /// The values of the polynomials, all times the same power of the outputs' denominator.
    fn substituted(&self, outputs: Outputs) -> Checked<Vec<Element>> {
        let degree = self.degree();
        if degree <= 1 {
            return Ok(outputs.numerators);
        }
        let mut values = Vec::new();
        for polynomial in &self.polynomials {
            let mut value = Element::default();
            for (monomial, coefficient) in &polynomial.0 {
                let mut product = Element::constant(coefficient.clone());
                for position in 0..degree {
                    let factor = match monomial.symbols.get(position) {
                        Some(Symbol::Unknown(unknown)) => &outputs.numerators[*unknown],
                        _ => &outputs.denominator,
                    };
                    product = self.ring.product(&product, factor)?;
                }
                value.add(&product);
            }
            values.push(value);
        }
        Ok(values)
    }
}

/// The row that has the value of a linear polynomial, given one for each unknown.
fn linear_row(polynomial: &Element, unknowns: &[Row]) -> Row {
    let mut row = vec![(ONE, polynomial.coefficient(Vec::new()))];
    for (unknown, own) in unknowns.iter().enumerate() {
        let coefficient = polynomial.coefficient(vec![Symbol::Unknown(unknown)]);
        row.extend(own.iter().map(|(node, weight)| (*node, weight * &coefficient)));
    }
    row
}
