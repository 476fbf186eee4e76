//! Exact descriptions of values, and their translation into quotients of polynomials.

use std::sync::Arc;

use rug::Rational;

use super::algebra::Row;
use super::algebra::ring::{Quotients, Ring};
use super::algebra::sparse::{Sparse, SparseRing};
use super::guard::Guard;
use crate::basics::budget::Stop;
use crate::basics::number::Real;
use crate::engine::convert::{from_rug, to_rug};
use crate::front::plan::Plan;

/// An exact description of a value.
#[derive(Clone)]
pub enum Term {
    Rational(crate::basics::number::Rational),
    /// The value of one of the plan's starts.
    Value(Arc<Plan>, usize),
    Sum(Vec<Term>),
    Product(Vec<Term>),
    Negation(Box<Term>),
    /// The caller has proved that the divisor is not zero.
    Quotient(Box<Term>, Box<Term>),
}

/// A polynomial in numbered variables.
pub type Polynomial = Sparse<Vec<u32>>;

impl Term {
    /// The distinct plans in the term.
    pub(super) fn plans(&self) -> Vec<Arc<Plan>> {
        let mut plans = Vec::new();
        self.collect_plans(&mut plans);
        plans
    }

    fn collect_plans(&self, plans: &mut Vec<Arc<Plan>>) {
        match self {
            Term::Value(plan, _) if !plans.iter().any(|known| Arc::ptr_eq(known, plan)) => {
                plans.push(plan.clone())
            }
            Term::Rational(_) | Term::Value(..) => {}
            Term::Sum(parts) | Term::Product(parts) => {
                for part in parts {
                    part.collect_plans(plans);
                }
            }
            Term::Negation(part) => part.collect_plans(plans),
            Term::Quotient(above, below) => {
                above.collect_plans(plans);
                below.collect_plans(plans);
            }
        }
    }

    /// A numerator, and a denominator whose value is not 0, given a polynomial for each start.
    pub(super) fn fraction(
        &self,
        start: &impl Fn(&Arc<Plan>, usize) -> Polynomial,
        guard: &Guard,
    ) -> Result<[Polynomial; 2], Stop> {
        let ring = SparseRing::new(guard);
        let one = Polynomial::constant(1.into());
        let product = |[a, b]: [Polynomial; 2], [c, d]: [Polynomial; 2]| {
            Ok([ring.product(&a, &c)?, ring.product(&b, &d)?])
        };
        match self {
            Term::Rational(value) => Ok([Polynomial::constant(to_rug(value)), one]),
            Term::Value(plan, index) => Ok([start(plan, *index), one]),
            Term::Negation(part) => {
                part.fraction(start, guard).map(|[a, b]| [a.scaled(Rational::NEG_ONE), b])
            }
            Term::Product(parts) => parts.iter().try_fold([one.clone(), one], |total, part| {
                product(total, part.fraction(start, guard)?)
            }),
            Term::Quotient(above, below) => {
                let [c, d] = below.fraction(start, guard)?;
                product(above.fraction(start, guard)?, [d, c])
            }
            Term::Sum(parts) => {
                parts.iter().try_fold([Polynomial::default(), one], |[mut a, b], part| {
                    let [c, d] = part.fraction(start, guard)?;
                    if let Some(ratio) = b.ratio(&d) {
                        a.add_multiple(&ratio, &c);
                        return Ok([a, b]);
                    }
                    let mut sum = ring.product(&a, &d)?;
                    ring.add_product(&mut sum, &c, &b)?;
                    Ok([sum, ring.product(&b, &d)?])
                })
            }
        }
    }
}

/// Polynomials in nodes, rewritten in as few combinations of nodes as is easy: the outputs to ask a
/// network for.
pub struct Question {
    pub outputs: Vec<Row<Real>>,
    /// Their variables index `outputs`.
    pub polynomials: Vec<Polynomial>,
}

impl Question {
    /// The linear part of each polynomial becomes one output, so that its terms can cancel in the
    /// network.
    pub fn new(polynomials: &[Polynomial]) -> Question {
        let mut numbers = hashbrown::HashMap::new();
        let mut outputs = Vec::new();
        let mut variable = |output: Row<Real>| {
            *numbers.entry(output).or_insert_with_key(|output| {
                outputs.push(output.clone());
                outputs.len() as u32 - 1
            })
        };
        let rewrite = |polynomial: &Polynomial| {
            let (linear, others): (Vec<_>, Vec<_>) =
                polynomial.terms().partition(|(nodes, _)| nodes.len() == 1);
            let mut rewritten = Polynomial::default();
            for (nodes, coefficient) in others {
                let mut variables: Vec<u32> =
                    nodes.iter().map(|node| variable(vec![(*node, Real::ONE)])).collect();
                variables.sort_unstable();
                rewritten.add_term(variables, coefficient.clone());
            }
            if let Some((_, leading)) = linear.first() {
                let entry = |(nodes, a): &(&Vec<u32>, &Rational)| {
                    (nodes[0], from_rug(&(*a / *leading).into()).into())
                };
                rewritten.add_term(
                    vec![variable(linear.iter().map(entry).collect())],
                    (*leading).clone(),
                );
            }
            rewritten
        };
        let polynomials = polynomials.iter().map(rewrite).collect();
        Question { outputs, polynomials }
    }
}

/// The values of `polynomials` at `values`, all times the same power of the values' denominator.
pub fn substitute<R: Ring>(
    ring: &R,
    polynomials: &[Polynomial],
    values: &Quotients<R::Element>,
) -> Result<Vec<R::Element>, Stop> {
    let degree = polynomials
        .iter()
        .flat_map(Sparse::terms)
        .map(|(variables, _)| variables.len())
        .max()
        .unwrap_or(0);
    let evaluate = |polynomial: &Polynomial| {
        let mut sum = ring.zero();
        for (variables, coefficient) in polynomial.terms() {
            let factors = variables.iter().map(|variable| &values.numerators[*variable as usize]);
            let mut factors = factors.chain(std::iter::repeat(&values.denominator)).take(degree);
            let one = ring.constant(Rational::ONE);
            let last = factors.next().unwrap_or(&one);
            let others = factors.try_fold(ring.constant(coefficient), |product, next| {
                ring.product(&product, next)
            })?;
            ring.add_product(&mut sum, &others, last)?;
        }
        Ok(sum)
    };
    polynomials.iter().map(evaluate).collect()
}
