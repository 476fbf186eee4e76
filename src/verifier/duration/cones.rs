//! The rule for an invariant of one sum in two stretches of time; see "Cones" in proofs/durations.md.

use std::collections::BTreeMap;

use malachite::base::num::arithmetic::traits::Floor;
use malachite::{Integer, Natural, Rational};
use num_traits::Zero;
use rayon::prelude::*;

use super::bands::Bands;
use super::stage::Stage;
use crate::basics::number;
use crate::front::logic::duration::Limit;
use crate::front::logic::duration::fan::{Cut, Fan, Motion, Rule, area, vector};
use crate::verifier::Bounds;
use crate::verifier::number::{fraction, rational_of, reserve};
use crate::verifier::rule::Checked;

/// A number within `radius` of `middle`, in units of `2^-digits`.
#[derive(Clone, Default, PartialEq)]
struct Ball {
    middle: Integer,
    radius: Natural,
}

/// Coefficients, each under its cone and its `i` and `j`.
type Terms = BTreeMap<[usize; 3], Ball>;

/// **Cones.** Both stages are uniformized for the whole time, which is taken as the unit.
pub struct Cones<'a> {
    pub first: Stage<'a>,
    pub second: Bands<'a>,
    /// For each row of the first stretch, the row in which it begins the second.
    pub onward: Vec<usize>,
    /// The share of the first stretch in the time, and whether the limit counts in the second only.
    pub share: number::Rational,
    pub is_late: bool,
    pub limit: &'a Limit,
}

/// The place of a term of a cone, which may have its vectors the other way round.
fn place((cone, is_swapped): (usize, bool), i: usize, j: usize) -> [usize; 3] {
    if is_swapped { [cone, j, i] } else { [cone, i, j] }
}

impl Cones<'_> {
    fn ball(&self, number: &number::Rational) -> Ball {
        let middle = (fraction(number) << self.first.digits).floor();
        Ball { middle, radius: Natural::from(!number.is_zero()) }
    }

    fn times(&self, a: &Ball, b: &Ball) -> Ball {
        let radius = (a.middle.unsigned_abs_ref() + &a.radius) * &b.radius
            + &a.radius * b.middle.unsigned_abs_ref();
        let (middle, digits) = (&a.middle * &b.middle, self.first.digits);
        let rounding = Natural::from(if middle == 0 && radius == 0 { 0u8 } else { 2 });
        Ball { middle: middle >> digits, radius: (radius >> digits) + rounding }
    }

    fn add(&self, terms: &mut Terms, at: [usize; 3], weight: &Ball, value: &Ball) {
        if *weight != Ball::default() && *value != Ball::default() {
            let (sum, product) = (terms.entry(at).or_default(), self.times(weight, value));
            sum.middle += product.middle;
            sum.radius += product.radius;
        }
    }

    /// The terms after one more stay. `rule` gives that of the stay's drift for each cone.
    fn integral<'r>(&self, terms: Terms, rule: impl Fn(usize) -> &'r Rule<Ball>) -> Terms {
        // A term passes on to those that come before it in this order.
        let order =
            |[cone, i, j]: [usize; 3]| place((cone, rule(cone).motion == Motion::PastFirst), i, j);
        let mut pending = Terms::from_iter(terms.into_iter().map(|(at, value)| (order(at), value)));
        let (mut result, mut spilled) = (Terms::new(), Terms::new());
        while let Some((at, value)) = pending.pop_last() {
            let ([cone, i, j], Rule { motion, weights: [a, b, c], .. }) = (order(at), rule(at[0]));
            let (i, j) = (
                i + usize::from(*motion == Motion::PastFirst),
                j + usize::from(*motion == Motion::PastSecond),
            );
            self.add(&mut result, [cone, i, j], c, &value);
            match i.checked_sub(1) {
                Some(less) => self.add(&mut pending, order([cone, less, j]), a, &value),
                None => self.add(&mut spilled, [cone, 0, j], a, &value),
            }
            match j.checked_sub(1) {
                Some(less) => self.add(&mut pending, order([cone, i, less]), b, &value),
                None => self.add(&mut spilled, [cone, 1, i], b, &value),
            }
        }
        for ([cone, side, i], mut value) in spilled {
            for (Cut { cone, weights: [keep, advance] }, k) in
                rule(cone).spills[side].iter().flat_map(|cut| (0..=i).map(move |k| (cut, k)))
            {
                cone.inspect(|cone| self.add(&mut result, place(*cone, i - k, k), advance, &value));
                value = self.times(keep, &value);
            }
        }
        result
    }

    /// Bounds for each start from the runs with fewer than so many `events`, given what each row of the second stretch
    /// is worth when it is over. For each number of events the terms give a probability, so the rest is the missing mass.
    pub fn enclose(&self, payoffs: &[Natural], events: usize) -> Checked<Bounds> {
        let (first, second, [zero, one]) =
            (&self.first, &self.second, [0, 1].map(|n| rational_of(&n.into())));
        let drifts = Vec::from_iter(
            first.growths.iter().map(|growth| vector(1, rational_of(growth), zero.clone())),
        );
        let point = [self.share.clone(), self.limit.bound.clone(), &one - &self.share];
        let (mut fan, kinds) = Fan::new(
            &drifts,
            if self.is_late { &[] } else { &[1] },
            point,
            [self.limit.strict, false],
        );
        let rays = second.cuts.iter().map(|cut| vector(0, rational_of(cut), one.clone()));
        let rays = Vec::from_iter(rays.chain([vector(0, one.clone(), zero.clone())]));
        let bands = Vec::from_iter(
            rays.array_windows().map(|[h, g]| (fan.cone(g, h), self.ball(&area(g, h)))),
        );
        for _ in 0..events {
            (fan.rules.len()..fan.len())
                .try_for_each(|_| first.budget.check().map(|()| fan.grow()))?;
        }
        reserve((fan.len() * drifts.len()).saturating_mul(events * events / 2), first.digits)?;
        let in_balls = |rules: &Vec<Rule<_>>| {
            Vec::from_iter(rules.iter().map(|rule| rule.map(|own| self.ball(own))))
        };
        let rules = Vec::from_iter(fan.rules.iter().map(in_balls));
        let (mut basis, mut coordinates) = (Terms::new(), BTreeMap::new());
        for (cone, (at, area)) in (0..fan.len()).filter_map(|cone| Some((cone, fan.place(cone)?))) {
            basis.insert([cone, 0, 0], self.ball(&area.recip()));
            coordinates.insert(cone, at.each_ref().map(|own| self.ball(own)));
        }

        let (mut terms, mut sums, starts) =
            (vec![Terms::new(); drifts.len()], Terms::new(), first.starts());
        let short = |value: &Natural, radius: Natural| Ball { middle: value.into(), radius };
        let rounding = second.rounding();
        second.recur::<Natural>(&second.stage.moves, payoffs, events, |n, table| {
            let next = |row: usize| {
                let (mut own, later, moves) =
                    (Terms::new(), &table[self.onward[row]], &first.moves[row]);
                for ((cone, area), values) in
                    bands.iter().zip(later[1..].chunks(n + 1).chain([&later[..1]]))
                {
                    for (cone, (k, value)) in cone.iter().cycle().zip(values.iter().enumerate()) {
                        self.add(
                            &mut own,
                            place(*cone, k, n - k),
                            area,
                            &short(value, rounding.clone()),
                        );
                    }
                }
                for (target, chance) in
                    moves.iter().map(|(to, chance)| (*to, short(chance, (2 * moves.len()).into())))
                {
                    terms[target]
                        .iter()
                        .for_each(|(at, value)| self.add(&mut own, *at, &chance, value));
                }
                first.budget.check().map(|()| self.integral(own, |cone| &rules[cone][kinds[row]]))
            };
            // The last row is that of the rejected runs, which has no terms.
            terms = (0..drifts.len() - 1)
                .into_par_iter()
                .map(next)
                .chain([Ok(Terms::new())])
                .collect::<Result<_, _>>()?;
            let weight = short(&first.poisson.weight(n as u64), 0u8.into());
            for (at @ [cone, i, j], own) in std::mem::take(&mut basis) {
                let share = self.times(&weight, &own);
                for (start, value) in starts
                    .iter()
                    .enumerate()
                    .filter_map(|(s, row)| Some((s, terms[*row].get(&at)?)))
                {
                    self.add(&mut sums, [start, 0, 0], &share, value);
                }
                for (raised, by) in
                    [[cone, i + 1, j], [cone, i, j + 1], at].into_iter().zip(&coordinates[&cone])
                {
                    self.add(&mut basis, raised, by, &own);
                }
            }
            Ok(())
        })?;
        let missing =
            first.one() - (0..events as u64).map(|n| first.poisson.weight(n)).sum::<Natural>();
        let bounds = |start: usize| {
            let Ball { middle, radius } = sums.remove(&[start, 0, 0]).unwrap_or_default();
            let ends =
                [&middle - Integer::from(&radius), middle + Integer::from(radius + &missing)];
            ends.map(|end| Rational::from(end) >> first.digits)
        };
        Ok((0..starts.len()).map(bounds).collect())
    }
}
