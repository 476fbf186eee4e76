//! Invariants of two sums, or of one sum over two stretches of time. Given the number of events,
//! the value is a polynomial on each of finitely many cones, and these are followed exactly, in
//! interval arithmetic.

use std::collections::BTreeSet;

use num_traits::{One, Signed, Zero};
use rayon::prelude::*;
use rug::Float;

use super::sericola::{Recurrence, distinct};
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
use crate::front::logic::duration::fan::{Fan, Place, Rule, Vector, area, vector};
use crate::front::logic::duration::{Layout, Problem, Stretches, Test};
use crate::front::plan::Target;

/// Whether cones solve the problem, if need be after cutting it at any horizon.
pub fn fits_cones(problem: &Problem) -> bool {
    if problem.horizon().is_some() {
        return Layout::of(problem).is_some();
    }
    match Layout::of(&problem.on(problem.product.cut(Rational::one(), Target::Accept))) {
        Some(Layout::Stretches(stretches)) => !stretches.is_late,
        layout => layout.is_some(),
    }
}

/// Finding the rules of one cone for so many drifts costs about as much as this many operations on
/// coefficients. The way to each drift may be cut at each other, and every cut is set against them
/// all.
fn cost_of_rules(drifts: usize) -> f64 {
    5000.0 * drifts as f64 + 40.0 * (drifts as f64).powi(3)
}

/// Encloses the values of the wanted starts, by interval arithmetic and the Poisson tail. Terms
/// have both signs and cancel; the first attempt shows how many bits that costs.
pub fn enclose(problem: &Problem, layout: &Layout, effort: &Effort) -> Result<Values, Stop> {
    let of_node =
        |node| Vec::from_iter((0..problem.limits.len()).map(|sum| problem.drift(sum, node)));
    let drifts = BTreeSet::from_iter((0..problem.size() as u32).map(of_node)).len();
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

/// A cone that holds the wanted point.
struct Holder {
    cone: usize,
    /// For each coordinate of the point, times the rate of events: `u^k / k!` for each `k`.
    powers: [Vec<Interval>; 3],
    area: Interval,
}

/// The terms for one number of events after another, and the sum of their values so far.
struct Series<'a> {
    effort: &'a Effort<'a>,
    /// The chain of events, in the rows that are followed.
    moves: Vec<Vec<(usize, Interval)>>,
    /// For each row, the index of its drift in the `rules` of a cone.
    kinds: Vec<usize>,
    rules: Vec<Vec<Rule<Interval>>>,
    holders: Vec<Holder>,
    /// For each row.
    terms: Vec<Terms>,
    /// For each start that is wanted and not rejected, its row and its sum.
    sums: Vec<Option<(usize, Interval)>>,
}

impl Series<'_> {
    /// Goes on to `degree` events. `ending` has, for each row, the terms with so many that hold
    /// when no time is left.
    fn step(&mut self, degree: usize, ending: Vec<Terms>) -> Result<(), Stop> {
        let next = |(row, mut own): (usize, Terms)| {
            self.effort.budget.check()?;
            for (target, share) in &self.moves[row] {
                own.add_multiple(share, &self.terms[*target]);
            }
            Ok(own.integral(degree, |cone| &self.rules[cone][self.kinds[row]]))
        };
        self.terms = ending.into_par_iter().enumerate().map(next).collect::<Result<_, Stop>>()?;
        for (row, sum) in self.sums.iter_mut().flatten() {
            for Holder { cone, powers, area } in &self.holders {
                *sum = &*sum + &(&self.terms[*row].value(*cone, degree, powers) / area);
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

    /// For each start, the sum over the numbers of events up to the last, without the factor
    /// `exp(-mean)`.
    fn sums(&self) -> Result<Values, Stop> {
        let series = match self.layout {
            Layout::Pair => self.pair(),
            Layout::Stretches(stretches) => self.stretches(stretches),
        };
        let known = |own: Option<_>| own.map_or_else(Interval::everything, |(_, sum)| sum);
        Ok(series?.sums.into_iter().map(known).collect())
    }

    fn no_terms(&self) -> Vec<Terms> {
        self.uniform.rows.iter().map(|_| Terms::default()).collect()
    }

    /// With no time left, the value is the payoff wherever both slacks are positive.
    fn pair(&self) -> Result<Series<'_>, Stop> {
        let Problem { product, limits, .. } = self.problem;
        let first = self.uniform.drifts(self.problem, 0);
        let second = self.uniform.drifts(self.problem, 1);
        let drifts = Vec::from_iter(first.into_iter().zip(second).map(|(x, y)| vector(1, x, y)));
        let point = [&product.durations[0], &limits[0].bound, &limits[1].bound].map(Clone::clone);
        let mut fan = Fan::new(&drifts, &[1, 2], point, [limits[0].strict, limits[1].strict]);
        let quadrant = fan.cone(&more_slack(), &vector(0, Rational::zero(), Rational::one()));
        let mut series = self.series(fan, |_| true)?;
        let one = self.number(&Rational::one());
        for degree in 0..=self.last {
            let mut ending = self.no_terms();
            if let Some(quadrant) = quadrant
                && degree == 0
            {
                for (terms, payoff) in ending.iter_mut().zip(&self.uniform.payoffs) {
                    terms.add(quadrant, 0, 0, &one, &self.near(payoff)?);
                }
            }
            self.report(degree)?;
            series.step(degree, ending)?;
        }
        Ok(series)
    }

    /// With no time left in the first stretch, Sericola's recurrence for the second has the value.
    fn stretches(&self, stretches: &Stretches) -> Result<Series<'_>, Stop> {
        let Cones { problem, uniform, effort, .. } = *self;
        let last = self.last as u64;
        let slopes = uniform.drifts(problem, stretches.sum);
        let mut rays = distinct(&slopes);
        rays.retain(|ray| !ray.is_negative());
        let Uniform { rows, payoffs, .. } = uniform;
        let recurrence =
            Recurrence::new(rows, payoffs, &slopes, &rays, Test::Always, last, effort)?;

        let mut fan = self.fan_of(stretches, &slopes);
        let edges = rays.iter().map(|ray| vector(0, ray.clone(), Rational::one()));
        let edges = Vec::from_iter(edges.chain([more_slack()]));
        let band = |[h, g]: &[Vector; 2]| (fan.cone(g, h), self.number(&area(g, h)));
        let bands = Vec::from_iter(edges.array_windows().map(band));
        let mut series = self.series(fan, |row| self.is_in_first_phase(row))?;
        let onward =
            |row| if stretches.is_late { Some(row) } else { uniform.onward(problem, 0, row) };
        recurrence.run(self.last, effort, |degree, all| {
            let mut ending = self.no_terms();
            for (row, terms) in ending.iter_mut().enumerate() {
                let Some(later) = onward(row) else { continue };
                for (band, (cone, area)) in bands.iter().enumerate() {
                    let Some(cone) = cone else { continue };
                    let own = recurrence.band(all, degree, later, band).to_vec();
                    let own = recurrence.rounded(own, last, effort)?;
                    for k in 0..own.values.len() {
                        terms.add(*cone, k, degree - k, area, &own.interval(k));
                    }
                }
            }
            series.step(degree, ending)
        })?;
        Ok(series)
    }

    fn is_in_first_phase(&self, row: usize) -> bool {
        self.uniform.phase(self.problem, row).is_none_or(|phase| phase == 0)
    }

    /// The fan for the first stretch. The rows of the second get the drift 0, which adds no cones.
    fn fan_of(&self, stretches: &Stretches, slopes: &[Rational]) -> Fan {
        let drift = |(row, slope): (usize, &Rational)| {
            let slope = if self.is_in_first_phase(row) { slope.clone() } else { Rational::zero() };
            vector(1, slope, Rational::zero())
        };
        let drifts = Vec::from_iter(slopes.iter().enumerate().map(drift));
        let limit = &self.problem.limits[stretches.sum];
        let [early, late] = stretches.times.clone();
        let point = [early, limit.bound.clone(), late];
        Fan::new(&drifts, stretches.walls(), point, [limit.strict, false])
    }

    fn report(&self, degree: usize) -> Result<(), Stop> {
        self.effort
            .budget
            .report("following the cones", Some((degree as f64 / (self.last + 1) as f64).powi(3)))
    }

    /// Grows the fan for all stays, unless following it would pass the limits.
    fn grow(&self, fan: &mut Fan) -> Result<(), Stop> {
        let rows = self.uniform.rows.len();
        let drifts = fan.kinds.iter().max().map_or(0, |last| last + 1);
        let mut work = 0.0;
        let mut coefficients = 0.0;
        for stays_left in (1..=self.last + 1).rev().map(|count| count as f64) {
            for _ in fan.rules.len()..fan.len() {
                self.effort.budget.check()?;
                coefficients += stays_left.powi(2) / 2.0 * rows as f64;
                work += stays_left.powi(3) / 6.0 * (self.uniform.entries() + 5 * rows) as f64;
                work += cost_of_rules(drifts);
                self.effort.admit(work)?;
                fan.grow();
            }
        }
        let bytes = coefficients * (300.0 + f64::from(self.effort.bits()) / 2.0);
        memory::require(bytes.min(1e18) as usize, "follow the cones")
    }

    fn holder(&self, cone: usize, place: Place) -> Holder {
        let powers = |coordinate: Rational| {
            let mean = self.uniform.events(&coordinate);
            let mut powers = vec![self.number(&Rational::one())];
            for k in 1..=self.last {
                powers.push(&(&powers[k - 1] * &mean) / &Interval::of(64, k as u64));
            }
            powers.iter().map(|power| power.with_bits(self.effort.bits())).collect()
        };
        Holder { cone, powers: place.coordinates.map(powers), area: self.number(&place.area) }
    }

    /// The series before its first term.
    fn series(
        &self,
        mut fan: Fan,
        is_followed: impl Fn(usize) -> bool,
    ) -> Result<Series<'_>, Stop> {
        self.grow(&mut fan)?;
        let mut moves = vec![Vec::new(); self.uniform.rows.len()];
        for row in (0..moves.len()).filter(|row| is_followed(*row)) {
            for (target, share) in &self.uniform.rows[row] {
                moves[row].push((*target, self.near(share)?));
            }
        }
        let mut sums = vec![None; self.problem.starts().len()];
        for start in self.effort.wanted {
            let row = self.uniform.row(self.problem.starts()[*start]);
            sums[*start] = row.map(|row| (row, self.number(&Rational::zero())));
        }
        let in_intervals = |rule: &Rule<Rational>| rule.map(|own| self.number(own));
        let holder = |cone| Some(self.holder(cone, fan.place(cone)?));
        Ok(Series {
            effort: self.effort,
            moves,
            rules: fan.rules.iter().map(|rules| rules.iter().map(in_intervals).collect()).collect(),
            holders: (0..fan.len()).filter_map(holder).collect(),
            kinds: fan.kinds,
            terms: self.no_terms(),
            sums,
        })
    }
}

/// The axis of the first slack.
fn more_slack() -> Vector {
    vector(0, Rational::one(), Rational::zero())
}
