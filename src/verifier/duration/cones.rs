//! The rule for an invariant of one sum in two stretches of time; see "Cones" in
//! proofs/durations.md.

use std::collections::BTreeMap;

use malachite::base::num::arithmetic::traits::Floor;
use malachite::{Integer, Natural, Rational};
use num_traits::{One, Zero};
use rayon::prelude::*;

use super::sericola::Sericola;
use super::stage::Stage;
use crate::basics::number;
use crate::front::logic::duration::fan::{Cone, Cut, Fan, Motion, Rule, area, vector};
use crate::front::logic::duration::{Limit, Stretches};
use crate::verifier::Bounds;
use crate::verifier::number::{CONVERSION, fraction, rational_of, reserve};
use crate::verifier::rule::Checked;

/// A number within `radius` of `middle`, in units of `2^-digits`.
#[derive(Clone, Default, PartialEq)]
struct Ball {
    middle: Integer,
    radius: Natural,
}

/// A product's middle and its radius are each rounded down by less than a unit.
const PRODUCT_ROUNDING: u8 = 2;

/// The term `(i, j)` of a cone.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Term {
    cone: usize,
    i: usize,
    j: usize,
}

impl Term {
    fn of(cone: Cone, i: usize, j: usize) -> Term {
        let (i, j) = cone.stored(i, j);
        Term { cone: cone.index, i, j }
    }
}

/// A function of the time left and the slack, by its coefficients.
type Terms = BTreeMap<Term, Ball>;

/// A band of the second stretch, as a cone.
struct Band {
    cone: Option<Cone>,
    area: Ball,
}

/// The values at the wanted point of the terms of one degree, times the factorial of that degree.
struct Basis {
    values: Terms,
    /// The coordinates of the point in each cone that holds it.
    coordinates: BTreeMap<usize, [Ball; 3]>,
}

/// **Cones.** Both stages are uniformized for the whole time, which is taken as the unit.
pub struct Cones<'a> {
    first: Stage<'a>,
    second: Sericola<'a>,
    /// For each row of the first stretch, the row in which it begins the second.
    onward: Vec<usize>,
    stretches: &'a Stretches,
    limit: &'a Limit,
}

impl<'a> Cones<'a> {
    pub fn new(
        first: Stage<'a>,
        second: Sericola<'a>,
        stretches: &'a Stretches,
        limit: &'a Limit,
    ) -> Cones<'a> {
        let onward = if stretches.is_late {
            (0..first.moves.len()).collect()
        } else {
            first.onward(&second.stage)
        };
        Cones { first, second, onward, stretches, limit }
    }

    /// Bounds for each start from the runs with fewer than so many `events`, given what each row of
    /// the second stretch is worth when it is over. For each number of events the terms give a
    /// probability, so the other runs add no more than their Poisson mass.
    pub fn enclose(&self, payoffs: &[Natural], events: usize) -> Checked<Bounds> {
        let first = &self.first;
        let rows = first.moves.len();
        let (fan, bands) = self.fan(events)?;
        let in_balls = |rule: &Rule<number::Rational>| rule.map(|own| self.ball(own));
        let rules: Vec<Vec<Rule<Ball>>> =
            fan.rules.iter().map(|rules| rules.iter().map(in_balls).collect()).collect();
        let starts = first.starts();
        let mut basis = self.basis(&fan);
        let mut terms = vec![Terms::new(); rows];
        let mut sums = vec![Ball::default(); starts.len()];
        self.second.recur::<Natural>(&self.second.stage.moves, payoffs, events, |n, table| {
            let next = |row: usize| -> Checked<Terms> {
                first.budget.check()?;
                let mut own = self.with_no_time_left(&bands, n, &table[self.onward[row]]);
                self.add_event(&mut own, row, &terms);
                Ok(self.integral(own, |cone| &rules[cone][fan.kinds[row]]))
            };
            // The last row is that of the rejected runs, which has no terms.
            terms = (0..rows - 1).into_par_iter().map(next).collect::<Checked<_>>()?;
            terms.push(Terms::new());
            let weight = Ball { middle: first.poisson.weight(n as u64).into(), radius: 0u8.into() };
            for (term, at_point) in &basis.values {
                let share = self.times(&weight, at_point);
                for (sum, row) in sums.iter_mut().zip(&starts) {
                    if let Some(coefficient) = terms[*row].get(term) {
                        self.add_product(sum, &share, coefficient);
                    }
                }
            }
            self.raise(&mut basis);
            Ok(())
        })?;
        let missing = first.missing_mass(events as u64);
        let bounds = |Ball { middle, radius }| {
            let low = &middle - Integer::from(&radius);
            let high = middle + Integer::from(radius + &missing);
            [low, high].map(|end| Rational::from(end) >> first.digits)
        };
        Ok(sums.into_iter().map(bounds).collect())
    }

    /// The cones that so many stays lead to from the bands. The last band has no upper end.
    fn fan(&self, events: usize) -> Checked<(Fan, Vec<Band>)> {
        let zero = number::Rational::zero;
        let one = number::Rational::one;
        let drift = |growth| vector(1, rational_of(growth), zero());
        let drifts = Vec::from_iter(self.first.growths.iter().map(drift));
        let [early, late] = &self.stretches.times;
        let point = [early / (early + late), self.limit.bound.clone(), late / (early + late)];
        let mut fan = Fan::new(&drifts, self.stretches.walls(), point, [self.limit.strict, false]);
        let rays = self.second.cuts.iter().map(|cut| vector(0, rational_of(cut), one()));
        let rays = Vec::from_iter(rays.chain([vector(0, one(), zero())]));
        let mut bands = Vec::new();
        for [h, g] in rays.array_windows() {
            bands.push(Band { cone: fan.cone(g, h), area: self.ball(&area(g, h)) });
        }
        for _ in 0..events {
            for _ in fan.rules.len()..fan.len() {
                self.first.budget.check()?;
                fan.grow();
            }
        }
        let coefficients = (fan.len() * drifts.len()).saturating_mul(events * events / 2);
        reserve(coefficients, self.first.digits)?;
        Ok((fan, bands))
    }

    /// The basis of degree 0.
    fn basis(&self, fan: &Fan) -> Basis {
        let mut basis = Basis { values: Terms::new(), coordinates: BTreeMap::new() };
        for cone in 0..fan.len() {
            if let Some(place) = fan.place(cone) {
                basis.values.insert(Term { cone, i: 0, j: 0 }, self.ball(&place.area.recip()));
                basis.coordinates.insert(cone, place.coordinates.map(|own| self.ball(&own)));
            }
        }
        basis
    }

    /// Goes on to the next degree, by Pascal's rule for multinomial coefficients.
    fn raise(&self, basis: &mut Basis) {
        for (term, value) in std::mem::take(&mut basis.values) {
            let raised = [Term { i: term.i + 1, ..term }, Term { j: term.j + 1, ..term }, term];
            for (raised, coordinate) in raised.into_iter().zip(&basis.coordinates[&term.cone]) {
                self.add(&mut basis.values, raised, coordinate, &value);
            }
        }
    }

    /// The terms for `n` events, all in the second stretch, from Sericola's `coefficients`.
    fn with_no_time_left(&self, bands: &[Band], n: usize, coefficients: &[Natural]) -> Terms {
        let radius = self.second.rounding();
        // Beyond the last cut, the value is that with no limit.
        let polynomials = coefficients[1..].chunks(n + 1).chain([&coefficients[..1]]);
        let mut terms = Terms::new();
        for (band, polynomial) in bands.iter().zip(polynomials) {
            let Some(cone) = band.cone else { continue };
            for (k, value) in polynomial.iter().enumerate() {
                let value = Ball { middle: value.into(), radius: radius.clone() };
                self.add(&mut terms, Term::of(cone, k, n - k), &band.area, &value);
            }
        }
        terms
    }

    /// Adds the mean of the `previous` terms over the rows that an event leads to from `row`.
    fn add_event(&self, terms: &mut Terms, row: usize, previous: &[Terms]) {
        let moves = &self.first.moves[row];
        // The chance of staying is short by what all the others may be.
        let radius = Natural::from(CONVERSION * moves.len() as u64);
        for (target, chance) in moves {
            let chance = Ball { middle: chance.into(), radius: radius.clone() };
            for (term, value) in &previous[*target] {
                self.add(terms, *term, &chance, value);
            }
        }
    }

    /// The terms after one more stay. `rule` gives that of the stay's drift for each cone.
    fn integral<'r>(&self, terms: Terms, rule: impl Fn(usize) -> &'r Rule<Ball>) -> Terms {
        // A term passes on only to those with a smaller key. The key of a key is the term.
        let key = |term: Term| match rule(term.cone).motion {
            Motion::PastFirst => Term { i: term.j, j: term.i, ..term },
            _ => term,
        };
        let mut pending = Terms::from_iter(terms.into_iter().map(|(term, own)| (key(term), own)));
        let mut result = Terms::new();
        // The terms that have used up `g`, and those that have used up `h`.
        let mut spilled = [Terms::new(), Terms::new()];
        while let Some((last, value)) = pending.pop_last() {
            let Term { cone, i, j } = key(last);
            let Rule { motion, weights: [a, b, c], .. } = rule(cone);
            let (i, j) = motion.raised(i, j);
            self.add(&mut result, Term { cone, i, j }, c, &value);
            match i.checked_sub(1) {
                Some(i) => self.add(&mut pending, key(Term { cone, i, j }), a, &value),
                None => self.add(&mut spilled[0], Term { cone, i: j, j: 0 }, a, &value),
            }
            match j.checked_sub(1) {
                Some(j) => self.add(&mut pending, key(Term { cone, i, j }), b, &value),
                None => self.add(&mut spilled[1], Term { cone, i, j: 0 }, b, &value),
            }
        }
        for (side, terms) in spilled.into_iter().enumerate() {
            for (term, value) in terms {
                self.spread(&mut result, term.i, value, &rule(term.cone).spills[side]);
            }
        }
        result
    }

    /// Adds a term that has one vector `i + 1` times and the drift once, as far as the `cuts` go.
    fn spread(&self, terms: &mut Terms, i: usize, mut value: Ball, cuts: &[Cut<Ball>]) {
        for Cut { cone, weights: [keep, advance] } in cuts {
            for k in 0..=i {
                if let Some(cone) = cone {
                    self.add(terms, Term::of(*cone, i - k, k), advance, &value);
                }
                value = self.times(keep, &value);
            }
        }
    }

    fn ball(&self, number: &number::Rational) -> Ball {
        let middle = (fraction(number) << self.first.digits).floor();
        Ball { middle, radius: Natural::from(!number.is_zero()) }
    }

    /// Holds the product of any two numbers in the balls.
    fn times(&self, a: &Ball, b: &Ball) -> Ball {
        let digits = self.first.digits;
        let middle = &a.middle * &b.middle;
        let radius = (a.middle.unsigned_abs_ref() + &a.radius) * &b.radius
            + &a.radius * b.middle.unsigned_abs_ref();
        let rounding = if middle == 0 && radius == 0 { 0 } else { PRODUCT_ROUNDING };
        Ball { middle: middle >> digits, radius: (radius >> digits) + Natural::from(rounding) }
    }

    fn add_product(&self, sum: &mut Ball, a: &Ball, b: &Ball) {
        let product = self.times(a, b);
        sum.middle += product.middle;
        sum.radius += product.radius;
    }

    fn add(&self, terms: &mut Terms, term: Term, weight: &Ball, value: &Ball) {
        if *weight != Ball::default() && *value != Ball::default() {
            self.add_product(terms.entry(term).or_default(), weight, value);
        }
    }
}
