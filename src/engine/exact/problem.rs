//! A reduced network, with what is known of its outputs, and the test of a polynomial in them.

use super::Notes;
use super::algebra::field::Field;
use super::algebra::ring::{Quotients, Ring, unlucky_prime};
use super::algebra::sparse::SparseRing;
use super::evaluate;
use super::guard::Guard;
use super::network::Network;
use super::screen::{Series, SeriesRing};
use super::term::{Polynomial, substitute};
use super::value::{Clock, ExactFunction, Expression, Moments};
use crate::basics::budget::Stop;

pub struct Problem {
    pub network: Network,
    images: Option<(Field, Quotients<Series>)>,
    exact: Option<Quotients<Expression>>,
}

impl Problem {
    pub fn new(network: Network) -> Problem {
        Problem { network, images: None, exact: None }
    }

    /// Whether `polynomial` is 0 at the values of the outputs.
    pub fn is_zero(
        &mut self,
        polynomial: &Polynomial,
        guard: &Guard,
        notes: &mut Notes,
    ) -> Result<bool, Stop> {
        if self.exact.is_none() {
            match self.refute(polynomial, guard) {
                Ok(Some(Field { prime, .. })) => {
                    notes.add(format!("no tie: the difference is not 0 modulo {prime}"));
                    return Ok(false);
                }
                Ok(None) => {}
                Err(stop) if stop == unlucky_prime() => {}
                Err(stop) => return Err(stop),
            }
        }
        let difference =
            self.values(std::slice::from_ref(polynomial), Clock::Fixed, guard, notes)?.remove(0);
        let moments = Moments::of(&difference, guard)?;
        if let Some((index, _)) = moments.leading(guard)? {
            notes.add(format!("no tie: moment {index} of the difference is not 0"));
            return Ok(false);
        }
        let line =
            if notes.is_full() { String::new() } else { self.cancellation(polynomial, guard)? };
        notes.add(line);
        if moments.order() > 0 {
            notes.add(format!(
                "the products cancel when multiplied out: all {} moments are 0",
                moments.order()
            ));
        }
        Ok(true)
    }

    /// The values of the polynomials, all times one number that is not 0.
    pub fn values(
        &mut self,
        polynomials: &[Polynomial],
        clock: Clock,
        guard: &Guard,
        notes: &mut Notes,
    ) -> Result<Vec<Expression>, Stop> {
        let mut compute = || {
            let (values, lines) = evaluate::outputs(&self.network, clock, guard)?;
            for line in lines {
                notes.add(line);
            }
            Ok(values)
        };
        let values = match (clock, &mut self.exact) {
            (Clock::Open, _) => &compute()?,
            (Clock::Fixed, Some(known)) => known,
            (Clock::Fixed, unknown) => unknown.insert(compute()?),
        };
        substitute(&SparseRing::new(guard), polynomials, values)
    }

    /// A field in which the image of the polynomial's value is not 0, if the quick test finds one.
    fn refute(&mut self, polynomial: &Polynomial, guard: &Guard) -> Result<Option<Field>, Stop> {
        const FIRST_LENGTH: usize = 4;
        const LAST_LENGTH: usize = 64;
        let timed = self.network.timed_layers().next().is_some();
        let mut length = if timed { FIRST_LENGTH } else { 1 };
        loop {
            let (field, images) = match &mut self.images {
                Some(known) if known.1.denominator.len() >= length => known,
                shorter => {
                    let fractions =
                        [self.network.fractions(), self.network.durations.clone()].concat();
                    let field = Field::all()
                        .find(|field| fractions.iter().all(|fraction| field.admits(fraction)));
                    let field = field.ok_or_else(unlucky_prime)?;
                    shorter.insert((
                        field,
                        SeriesRing { field, length, guard }.outputs(&self.network)?,
                    ))
                }
            };
            let ring = SeriesRing { field: *field, length: images.denominator.len(), guard };
            if !polynomial.terms().all(|(_, coefficient)| field.admits(coefficient)) {
                return Err(unlucky_prime());
            }
            if substitute(&ring, std::slice::from_ref(polynomial), images)? != [ring.zero()] {
                return Ok(Some(*field));
            }
            // A series starts with a zero for each step to the goal. More terms may help if those
            // filled it.
            let zeros = |series: &Series| series.iter().take_while(|term| **term == 0).count();
            let monomial = |variables: &Vec<u32>| {
                variables.iter().map(|at| zeros(&images.numerators[*at as usize])).sum()
            };
            let hidden: usize =
                polynomial.terms().map(|(variables, _)| monomial(variables)).max().unwrap_or(0);
            if !timed
                || hidden + 2 < ring.length
                || ring.length >= LAST_LENGTH.min(2 * self.network.size())
            {
                return Ok(None);
            }
            length = 4 * ring.length;
        }
    }

    /// Shows the terms of a polynomial whose value is 0. Time is left open in small cases, where
    /// that shows more.
    fn cancellation(&mut self, polynomial: &Polynomial, guard: &Guard) -> Result<String, Stop> {
        const MOST_STATES: usize = 12;
        const MOST_CHARACTERS: usize = 300;
        if polynomial.terms().len() < 2 {
            return Ok("tie: the terms of the difference cancel state by state".into());
        }
        let timed = self.network.timed_layers().next().is_some();
        if timed && self.network.size() > MOST_STATES {
            return Ok("tie: the coefficient of every exponential in the difference is 0".into());
        }
        let single = |(variables, a): (&Vec<u32>, &rug::Rational)| {
            Polynomial::term(variables.clone(), a.clone())
        };
        let terms: Vec<Polynomial> = polynomial.terms().rev().map(single).collect();
        let clock = if timed { Clock::Open } else { Clock::Fixed };
        let show = |value: Expression| match ExactFunction::new(
            value,
            Expression::constant(1.into()),
            "t",
        )
        .to_string()
        {
            long if long.len() > MOST_CHARACTERS => {
                format!("({}... {} characters)", &long[..40], long.len())
            }
            short => format!("({short})"),
        };
        let shown: Vec<String> = self
            .values(&terms, clock, guard, &mut Notes::default())?
            .into_iter()
            .map(show)
            .collect();
        let when = if timed { " at t = 1, where t scales every duration" } else { "" };
        Ok(format!("tie: {} = 0{when}", shown.join(" + ")))
    }
}
