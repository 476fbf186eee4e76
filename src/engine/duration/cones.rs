//! Invariants of two sums, or of one sum over two stretches of time. Given the number of events, the value is a
//! polynomial on each of finitely many cones, and these are followed exactly, in interval arithmetic.

use std::collections::BTreeSet;

use num_traits::{One, Signed, Zero};
use rayon::prelude::*;
use rug::Float;

use super::bands::{Recurrence, distinct};
use super::terms::Terms;
use super::uniform::Uniform;
use super::{Effort, Values, up_to};
use crate::basics::budget::Stop;
use crate::basics::memory;
use crate::basics::number::Rational;
use crate::engine::convert::to_rug;
use crate::engine::enclose::{Arithmetic, Rung};
use crate::engine::interval::Interval;
use crate::engine::scalar::{Approx, Scalar};
use crate::engine::transient::poisson;
use crate::front::logic::duration::fan::{Fan, Layout, Rule, Vector, area, vector};
use crate::front::logic::duration::{Problem, Test};

/// Finding the rules of one cone for so many drifts costs about as much as this many operations on coefficients.
/// The way to each drift may be cut at each other, and every cut is set against them all.
fn cost_of_rules(drifts: usize) -> f64 {
    5000.0 * drifts as f64 + 40.0 * (drifts as f64).powi(3)
}

/// Terms have both signs and cancel. The first attempt shows how many bits that costs.
pub fn enclose(problem: &Problem, layout: &Layout, effort: &Effort) -> Result<Values, Stop> {
    let of_node =
        |node| Vec::from_iter((0..problem.limits.len()).map(|sum| problem.drift(sum, node)));
    let drifts = BTreeSet::from_iter((0..problem.course.len() as u32).map(of_node)).len();
    let mut bits = effort.bits().max(127);
    loop {
        let effort = Effort {
            rung: Rung { arithmetic: Arithmetic::Multiple(bits), ..effort.rung },
            ..*effort
        };
        // There are about as many cones as drifts, or more.
        effort.admit(drifts as f64 * cost_of_rules(drifts))?;
        let uniform = Uniform::<Float>::new(problem, &effort)?;
        let mean = uniform.events(&problem.horizon().unwrap_or_default());
        let last = poisson::window(&mean, effort.log_tail()).1;
        let sums =
            Cones { problem, layout, uniform: &uniform, last: last as usize, effort: &effort }
                .sums()?;
        let no_event = (-&mean).exp();
        let values: Values = sums.iter().map(|sum| sum * &no_event).collect();
        let width = effort.worst(|start| values[start].width());
        if effort.tolerates(&width) {
            let missing = up_to((poisson::from(&mean, last + 1) + &uniform.payoff_error).float());
            return Ok(values.iter().map(|value| value + &missing).collect());
        }
        bits +=
            width.get_exp().map_or(bits, |exponent| effort.depth.saturating_add_signed(exponent))
                + 32;
    }
}

struct Cones<'a> {
    problem: &'a Problem,
    layout: &'a Layout,
    uniform: &'a Uniform<Float>,
    /// The most events.
    last: usize,
    effort: &'a Effort<'a>,
}

/// The terms for one number of events after another, and the sum of their values so far.
struct Series<'a> {
    effort: &'a Effort<'a>,
    /// The chain of events, in the rows that are followed.
    moves: Vec<Vec<(usize, Interval)>>,
    kinds: Vec<usize>,
    rules: Vec<Vec<Rule<Interval>>>,
    /// For each cone that holds the point: its index, the powers of the point's coordinates, and the area.
    places: Vec<(usize, [Vec<Interval>; 3], Interval)>,
    terms: Vec<Terms>,
    sums: Vec<(Option<usize>, Interval)>,
}

impl Series<'_> {
    /// Goes on to `degree` events. `ending` has, for each row, the terms with so many that hold when no time is left.
    fn step(&mut self, degree: usize, ending: Vec<Terms>) -> Result<(), Stop> {
        let next = |(row, mut own): (usize, Terms)| {
            self.effort.budget.check()?;
            self.moves[row]
                .iter()
                .for_each(|(target, share)| own.add_multiple(share, &self.terms[*target]));
            Ok(own.integral(degree, |cone| &self.rules[cone][self.kinds[row]]))
        };
        self.terms = ending.into_par_iter().enumerate().map(next).collect::<Result<_, Stop>>()?;
        for (row, sum) in self.sums.iter_mut().filter_map(|(row, sum)| Some(((*row)?, sum))) {
            for (cone, powers, area) in &self.places {
                *sum = &*sum + &(&self.terms[row].value(*cone, degree, powers) / area);
            }
        }
        Ok(())
    }
}

impl Cones<'_> {
    fn number(&self, value: &Rational) -> Interval {
        Interval::of(self.effort.bits(), &to_rug(value))
    }

    /// Encloses a number that is within a unit and `tiny` of `value`.
    fn near(&self, value: &Float) -> Result<Interval, Stop> {
        let bits = self.effort.bits();
        Ok(Approx::exact(vec![value.clone()])
            .after(&Float::unit(bits), &Float::tiny())?
            .interval(0)
            .with_bits(bits))
    }

    /// For each start, the sum over the numbers of events up to the last, without the factor `exp(-mean)`.
    fn sums(&self) -> Result<Values, Stop> {
        let series = match self.layout {
            Layout::Pair => self.pair(),
            Layout::Stretches { sum, times, is_late } => self.stretches(*sum, times, *is_late),
        };
        let unknown =
            |(row, sum): (Option<usize>, Interval)| row.map_or_else(Interval::everything, |_| sum);
        Ok(series?.sums.into_iter().map(unknown).collect())
    }

    /// With no time left, the value is the payoff wherever both slacks are positive.
    fn pair(&self) -> Result<Series<'_>, Stop> {
        let (limits, [first, second]) =
            (&self.problem.limits, [0, 1].map(|sum| self.uniform.drifts(self.problem, sum)));
        let drifts = Vec::from_iter(
            first.into_iter().zip(second).map(|(first, second)| vector(1, first, second)),
        );
        let point = [
            self.problem.course.durations[0].clone(),
            limits[0].bound.clone(),
            limits[1].bound.clone(),
        ];
        let (mut fan, kinds) =
            Fan::new(&drifts, &[1, 2], point, [limits[0].strict, limits[1].strict]);
        let quadrant = fan.cone(&more_slack(), &vector(0, Rational::zero(), Rational::one()));
        let (mut series, one) = (self.series(fan, kinds, |_| true)?, self.number(&Rational::one()));
        for degree in 0..=self.last {
            let mut ending = Vec::from_iter(drifts.iter().map(|_| Terms::default()));
            for (terms, payoff) in
                ending.iter_mut().zip(&self.uniform.payoffs).filter(|_| degree == 0)
            {
                let payoff = self.near(payoff)?;
                quadrant.inspect(|cone| terms.add(*cone, (0, 0), [&one, &payoff]));
            }
            self.report(degree)?;
            series.step(degree, ending)?;
        }
        Ok(series)
    }

    /// With no time left in the first stretch, the value is that of the bands for the second.
    fn stretches(
        &self,
        sum: usize,
        times: &[Rational; 2],
        is_late: bool,
    ) -> Result<Series<'_>, Stop> {
        let (uniform, effort, limit) = (self.uniform, self.effort, &self.problem.limits[sum]);
        let slopes = uniform.drifts(self.problem, sum);
        let mut rays = distinct(&slopes);
        rays.retain(|ray| !ray.is_negative());
        let matrix = (&uniform.rows[..], &uniform.payoffs[..]);
        let recurrence =
            Recurrence::new(matrix, (&slopes, &rays), Test::Always, self.last as u64, effort)?;

        let node = |row: usize| {
            uniform.nodes.get(row).map(|node| self.problem.course.nodes[*node as usize])
        };
        let is_first = |row: usize| node(row).is_none_or(|node| node.phase == 0);
        let onward = |row: usize| match node(row).filter(|_| !is_late) {
            Some(node) => uniform.row(node.onward.filter(|_| node.phase == 0)?),
            None => Some(row),
        };
        let slope = |(row, slope): (usize, &Rational)| {
            if is_first(row) { slope.clone() } else { Rational::zero() }
        };
        let drifts = Vec::from_iter(
            slopes.iter().enumerate().map(|own| vector(1, slope(own), Rational::zero())),
        );
        let point = [times[0].clone(), limit.bound.clone(), times[1].clone()];
        let (mut fan, kinds) =
            Fan::new(&drifts, if is_late { &[] } else { &[1] }, point, [limit.strict, false]);
        let edges =
            rays.iter().map(|ray| vector(0, ray.clone(), Rational::one())).chain([more_slack()]);
        let band = |ends: &[Vector]| {
            (fan.cone(&ends[1], &ends[0]), self.number(&area(&ends[1], &ends[0])))
        };
        let bands = Vec::from_iter(Vec::from_iter(edges).windows(2).map(band));

        let mut series = self.series(fan, kinds, is_first)?;
        recurrence.run(self.last, effort, |degree, all| {
            let mut ending = Vec::from_iter(drifts.iter().map(|_| Terms::default()));
            for (terms, later) in
                ending.iter_mut().enumerate().filter_map(|(row, own)| Some((own, onward(row)?)))
            {
                for (band, (cone, area)) in bands.iter().enumerate() {
                    let own = recurrence.rounded(
                        recurrence.band(all, degree, later, band).to_vec(),
                        self.last as u64,
                        effort,
                    )?;
                    for k in 0..own.values.len() {
                        cone.inspect(|cone| {
                            terms.add(*cone, (k, degree - k), [area, &own.interval(k)])
                        });
                    }
                }
            }
            series.step(degree, ending)
        })?;
        Ok(series)
    }

    fn report(&self, degree: usize) -> Result<(), Stop> {
        self.effort
            .budget
            .report("following the cones", Some((degree as f64 / (self.last + 1) as f64).powi(3)))
    }

    /// Grows the fan for all stays, unless following it would pass the limits.
    fn series(
        &self,
        mut fan: Fan,
        kinds: Vec<usize>,
        is_followed: impl Fn(usize) -> bool,
    ) -> Result<Series<'_>, Stop> {
        let (uniform, effort, rows) = (self.uniform, self.effort, self.uniform.rows.len());
        let (mut work, mut coefficients, drifts) =
            (0.0, 0.0, kinds.iter().max().map_or(0, |last| last + 1));
        for stays_left in (1..=self.last + 1).rev().map(|count| count as f64) {
            for _ in fan.rules.len()..fan.len() {
                effort.budget.check()?;
                coefficients += stays_left.powi(2) / 2.0 * rows as f64;
                work += stays_left.powi(3) / 6.0 * (uniform.entries() + 5 * rows) as f64;
                work += cost_of_rules(drifts);
                effort.admit(work)?;
                fan.grow();
            }
        }
        let bytes = coefficients * (300.0 + f64::from(effort.bits()) / 2.0);
        memory::require(bytes.min(1e18) as usize, "follow the cones")?;

        let powers = |coordinate: &Rational| {
            let (mean, mut powers) =
                (uniform.events(coordinate), vec![self.number(&Rational::one())]);
            (1..=self.last)
                .for_each(|k| powers.push(&(&powers[k - 1] * &mean) / &Interval::of(64, k as u64)));
            powers.iter().map(|power| power.with_bits(effort.bits())).collect()
        };
        let place = |cone| {
            fan.place(cone).map(|(at, area)| (cone, at.each_ref().map(powers), self.number(&area)))
        };
        let moves = |(row, moves): (usize, &Vec<(usize, Float)>)| {
            moves
                .iter()
                .filter(|_| is_followed(row))
                .map(|(target, share)| Ok((*target, self.near(share)?)))
                .collect()
        };
        let convert = |rules: &Vec<Rule<Rational>>| {
            rules.iter().map(|rule| rule.map(|own| self.number(own))).collect()
        };
        let mut sums =
            vec![(None, self.number(&Rational::zero())); self.problem.course.starts.len()];
        effort
            .wanted
            .iter()
            .for_each(|start| sums[*start].0 = uniform.row(self.problem.course.starts[*start]));
        Ok(Series {
            effort,
            moves: uniform.rows.iter().enumerate().map(moves).collect::<Result<_, Stop>>()?,
            kinds,
            rules: fan.rules.iter().map(convert).collect(),
            places: (0..fan.len()).filter_map(place).collect(),
            terms: (0..rows).map(|_| Terms::default()).collect(),
            sums,
        })
    }
}

/// The axis of the first slack.
fn more_slack() -> Vector {
    vector(0, Rational::one(), Rational::zero())
}
