//! The rules that prove a term equal to a closed form: ties, fractions and sums of exponentials.

mod form;
pub mod network;
mod ring;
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

/// What a term is to equal.
#[derive(Clone, Copy)]
pub struct Goal<'a> {
    pub form: &'a str,
    /// The variable of the form, by which every duration is multiplied.
    pub time: Option<&'a str>,
    /// Whether the claim says so. This is of use to a writer only.
    pub is_claimed: bool,
}

impl Goal<'_> {
    pub const TIE: Goal<'static> = Goal { form: "0", time: None, is_claimed: false };
}

/// A term as polynomials in unknowns, each of which is a start of a plan.
pub struct Equation<'a> {
    ring: Ring<'a>,
    /// In the order in which the term first names them.
    pub plans: Vec<Arc<Plan>>,
    /// The unknown of each plan and start.
    unknowns: HashMap<(usize, usize), usize>,
    /// The claim is that the sum of each polynomial times its factor is 0.
    sides: Vec<(Element, Element)>,
}

/// **Identity.** Succeeds only if the term has the value that the goal spells.
pub fn identity(term: &Term, goal: Goal, evidence: &Identity, budget: &Budget) -> Checked<()> {
    let mut equation = Equation::new(term, goal, budget)?;
    let mut network = equation.network(&list(&evidence.scales, equation.plans.len())?)?;
    for partition in &evidence.partitions {
        network = network.quotient(partition, budget)?;
    }
    let (outputs, denominator) = solve::outputs(&network, evidence, &mut equation.ring)?;
    let difference = equation.difference(&outputs, &denominator)?;
    Rule::Identity.require(equation.ring.vanishes(&difference)?, || "the two sides differ")
}

impl<'a> Equation<'a> {
    pub fn new(term: &Term, goal: Goal<'a>, budget: &'a Budget) -> Checked<Equation<'a>> {
        let (plans, unknowns, sides) = Default::default();
        let mut equation = Equation { ring: Ring::new(goal.time, budget), plans, unknowns, sides };
        let (term, form) = (equation.fraction(term)?, form::read(goal.form, &mut equation.ring)?);
        equation.sides.push((term.numerator, form.denominator));
        if !form.numerator.0.is_empty() {
            equation.sides.push((term.denominator, form.numerator.scaled(&(-1).into())));
        }
        Ok(equation)
    }

    fn fraction(&mut self, term: &Term) -> Checked<Fraction> {
        let inexact = || Rule::Identity.broken("a value has no exact description");
        match term {
            Term::Number(number) => {
                Ok(Element::constant(rational(number).ok_or_else(inexact)?).into())
            }
            Term::Start(plan, start) => {
                let number = self
                    .plans
                    .iter()
                    .position(|known| Arc::ptr_eq(known, plan))
                    .unwrap_or(self.plans.len());
                self.plans.extend((number == self.plans.len()).then(|| plan.clone()));
                let next = self.unknowns.len();
                Ok(Element::symbol(Symbol::Unknown(
                    *self.unknowns.entry((number, *start)).or_insert(next),
                ))
                .into())
            }
            Term::Apply(operation, sides) => {
                let (x, y) = (self.fraction(&sides[0])?, self.fraction(&sides[1])?);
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

    fn degree(&self) -> usize {
        self.sides
            .iter()
            .flat_map(|(side, _)| side.0.keys())
            .map(|monomial| monomial.symbols.len())
            .max()
            .unwrap_or(0)
    }

    /// For each plan, the coefficient of its first start in the first polynomial, or 1 if there is none.
    pub fn leading_coefficients(&self) -> Vec<Rational> {
        let leading = |plan: usize| {
            let first = self
                .unknowns
                .iter()
                .filter(|((own, _), _)| *own == plan)
                .map(|(_, unknown)| *unknown)
                .min()?;
            Some(self.sides[0].0.coefficient(vec![Symbol::Unknown(first)]))
                .filter(|coefficient| *coefficient != 0)
        };
        (0..self.plans.len()).map(|plan| leading(plan).unwrap_or(1.into())).collect()
    }

    /// The outputs are the polynomials if these are linear, so that their terms can cancel, and else the unknowns.
    pub fn network(&self, scales: &[Rational]) -> Checked<Network> {
        Rule::Identity
            .require(scales.iter().all(|scale| *scale != 0), || "a plan is scaled by 0")?;
        let mut network = Network::default();
        let starts = self
            .plans
            .iter()
            .zip(scales)
            .map(|(plan, scale)| network.add(plan, scale, self.ring.budget));
        let (starts, mut outputs) =
            (starts.collect::<Checked<Vec<_>>>()?, vec![Row::new(); self.unknowns.len()]);
        self.unknowns.iter().for_each(|((plan, start), unknown)| {
            outputs[*unknown].clone_from(&starts[*plan][*start])
        });
        if self.degree() <= 1 {
            let combined = |(side, _): &(Element, Element)| {
                let mut row = vec![(ONE, side.coefficient(Vec::new()))];
                for (unknown, own) in outputs.iter().enumerate() {
                    let coefficient = side.coefficient(vec![Symbol::Unknown(unknown)]);
                    row.extend(own.iter().map(|(node, weight)| (*node, weight * &coefficient)));
                }
                row
            };
            outputs = self.sides.iter().map(combined).collect();
        }
        outputs
            .into_iter()
            .enumerate()
            .for_each(|(number, row)| network.push(Kind::Output(number), Row::new(), row));
        Ok(network.trimmed())
    }

    /// The sum of the sides, times a power of the outputs' denominator.
    fn difference(&self, outputs: &[Element], denominator: &Element) -> Checked<Element> {
        let (mut difference, degree) = (Element::default(), self.degree());
        for (number, (side, factor)) in self.sides.iter().enumerate() {
            if degree <= 1 {
                self.ring.add_product(&mut difference, &outputs[number], factor)?;
                continue;
            }
            for (monomial, coefficient) in &side.0 {
                let mut product = factor.scaled(coefficient);
                for position in 0..degree {
                    let unknown = monomial.symbols.get(position);
                    let value = if let Some(Symbol::Unknown(unknown)) = unknown {
                        &outputs[*unknown]
                    } else {
                        denominator
                    };
                    product = self.ring.product(&product, value)?;
                }
                difference.add_multiple(&1.into(), &product);
            }
        }
        Ok(difference)
    }
}
