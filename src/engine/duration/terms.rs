//! The coefficients of the terms of a fan, and what one more stay does to them.

use std::collections::BTreeMap;

use crate::engine::interval::Interval;
use crate::front::logic::duration::fan::{Cone, Cut, Motion, Rule};

/// The coefficients of one cone by `i` and `j`. Those that are missing are 0.
#[derive(Default)]
struct Table(Vec<Vec<Interval>>);

impl Table {
    fn add(&mut self, (i, j): (usize, usize), weight: &Interval, value: &Interval) {
        if weight.is_zero() || value.is_zero() {
            return;
        }
        if self.0.len() <= i {
            self.0.resize_with(i + 1, Vec::new);
        }
        if self.0[i].len() <= j {
            self.0[i].resize(j + 1, Interval::of(weight.bits(), 0));
        }
        self.0[i][j].add_product(weight, value);
    }

    fn entries(&self) -> impl Iterator<Item = ((usize, usize), &Interval)> {
        self.0
            .iter()
            .enumerate()
            .flat_map(|(i, row)| row.iter().enumerate().map(move |(j, value)| ((i, j), value)))
    }

    /// Removes a coefficient.
    fn take(&mut self, (i, j): (usize, usize)) -> Option<Interval> {
        let own = self.0.get_mut(i)?.get_mut(j).filter(|own| !own.is_zero())?;
        Some(std::mem::replace(own, Interval::of(own.bits(), 0)))
    }
}

/// A function of the time left and two slacks: a sum of terms of one degree.
#[derive(Default)]
pub struct Terms(BTreeMap<usize, Table>);

impl Terms {
    /// Adds `weight * value` to the term `(i, j)` of a cone.
    pub fn add(&mut self, cone: Cone, i: usize, j: usize, weight: &Interval, value: &Interval) {
        self.0.entry(cone.index).or_default().add(cone.stored(i, j), weight, value);
    }

    pub fn add_multiple(&mut self, weight: &Interval, other: &Terms) {
        for (cone, table) in &other.0 {
            let own = self.0.entry(*cone).or_default();
            for (at, value) in table.entries() {
                own.add(at, weight, value);
            }
        }
    }

    /// The part of one cone in the value at a point. `powers` has `u^k / k!` for each coordinate
    /// `u` of the point there.
    pub fn value(&self, cone: usize, degree: usize, powers: &[Vec<Interval>; 3]) -> Interval {
        let mut sum = Interval::of(powers[0][0].bits(), 0);
        for ((i, j), value) in self.0.get(&cone).into_iter().flat_map(Table::entries) {
            sum.add_product(
                &(&(&powers[0][i] * &powers[1][j]) * &powers[2][degree - i - j]),
                value,
            );
        }
        sum
    }

    /// The integral along one drift, within the walls, as terms of `degree`. `rule` gives that
    /// drift's rule for a cone.
    pub fn integral<'a>(self, degree: usize, rule: impl Fn(usize) -> &'a Rule<Interval>) -> Terms {
        let mut result = Terms::default();
        for (cone, mut table) in self.0 {
            let Rule { motion, weights: [a, b, c], spills } = rule(cone);
            // The terms that have used up `g`, and those that have used up `h`.
            let mut spilled = [Table::default(), Table::default()];
            let mut kept = result.0.remove(&cone).unwrap_or_default();
            for (i, j) in order(degree, *motion) {
                let Some(value) = table.take((i, j)) else { continue };
                let (i, j) = motion.raised(i, j);
                kept.add((i, j), c, &value);
                match i.checked_sub(1) {
                    Some(less) => table.add((less, j), a, &value),
                    None => spilled[0].add((0, j), a, &value),
                }
                match j.checked_sub(1) {
                    Some(less) => table.add((i, less), b, &value),
                    None => spilled[1].add((0, i), b, &value),
                }
            }
            result.0.insert(cone, kept);
            for (Table(rows), cuts) in spilled.into_iter().zip(spills) {
                for values in rows {
                    result.spread(values, cuts);
                }
            }
        }
        result
    }

    /// Adds terms that have a vector `g` `i + 1` times and the drift once, for each `i`, as far as
    /// the `cuts` go.
    fn spread(&mut self, mut values: Vec<Interval>, cuts: &[Cut<Interval>]) {
        for Cut { cone, weights: [keep, advance] } in cuts {
            for k in 0..values.len() {
                // `values[i]` has lost `g` `k` times, each time for the end of the cut.
                for (i, value) in
                    values.iter_mut().enumerate().skip(k).filter(|(_, value)| !value.is_zero())
                {
                    if let Some(cone) = cone {
                        self.add(*cone, i - k, k, advance, value);
                    }
                    let mut kept = Interval::of(value.bits(), 0);
                    kept.add_product(keep, value);
                    *value = kept;
                }
            }
        }
    }
}

/// The terms up to `degree`, each before those with `g` or `h` once less, to which it passes on.
fn order(degree: usize, motion: Motion) -> impl Iterator<Item = (usize, usize)> {
    let term = move |outer, inner| match motion {
        Motion::PastFirst => (inner, outer),
        _ => (outer, inner),
    };
    let line = move |outer| (0..=degree - outer).rev().map(move |inner| term(outer, inner));
    (0..=degree).rev().flat_map(line)
}
