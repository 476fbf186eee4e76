//! Several sums, tested at the end. Given how many stays a uniformized run has in each class, their
//! lengths are Dirichlet, and the chance of passing the test is that of some orthants. So a run
//! need only count its stays.

use rug::Float;

use super::counts::Counts;
use super::orthants::{Rule, rule, subsets};
use super::uniform::{Uniform, poisson_weights};
use super::{Effort, Values};
use crate::basics::budget::Stop;
use crate::basics::memory;
use crate::basics::number::Rational;
use crate::engine::interval::Interval;
use crate::engine::scalar::{Scalar, Upper};
use crate::engine::transient::poisson;
use crate::front::logic::duration::Problem;
use crate::front::plan::Target;

/// The exact rule for one set of inequalities and one set of classes costs about so many
/// operations.
const COST_OF_RULE: f64 = 1e5;

// Roundings for each stay, apart from additions; see "Visits" in proofs/durations.md.
/// In a race: a weight, the product with it, and the one runner more than there are sums.
const RACE: u64 = 3;
/// In the matrix: a probability, the product with it, and the term for the end of the time.
const MOVE: u64 = 3;
/// In the sum over the numbers of stays at rest.
const REST: u64 = 1;
/// Covers the roundings that happen once: a Poisson weight, a payoff, and the products with them.
const ONCE: u64 = 1;

/// The test as a sum over sets of inequalities that all hold, with whole coefficients.
fn expansion(problem: &Problem) -> Vec<(usize, f64)> {
    let term =
        |set: usize, subset: usize| match problem.condition.holds(&|sum| subset >> sum & 1 == 1) {
            true => 1.0 - 2.0 * f64::from((set ^ subset).count_ones() % 2),
            false => 0.0,
        };
    let coefficient = |set: usize| (set, subsets(set).map(|subset| term(set, subset)).sum());
    (0..1 << problem.limits.len())
        .map(coefficient)
        .filter(|(_, coefficient)| *coefficient != 0.0)
        .collect()
}

/// For each vector of counts, the chance of the right number of events and of passing the test.
struct Worth<S> {
    /// For a run that lasts to the horizon with just these stays.
    lasting: Vec<S>,
    /// For a run that is accepted after them, and spends the other stays at rest.
    accepted: Vec<S>,
}

struct Visits<'a, S> {
    problem: &'a Problem,
    effort: &'a Effort<'a>,
    uniform: Uniform<S>,
    /// For each class, and then for a run at rest: by how much each sum would pass its bound if the
    /// run spent all the time there.
    excesses: Vec<Vec<Rational>>,
    /// The class of each row but the last.
    class_of: Vec<usize>,
    /// The most stays, which is one more than the most events.
    most: usize,
    /// Whether a run can be accepted before the horizon.
    can_rest: bool,
}

/// Encloses the value of each start: the computed one, give or take its rounding, the Poisson tail
/// and the error of the payoffs.
pub fn enclose<S: Scalar>(problem: &Problem, effort: &Effort) -> Result<Values, Stop> {
    let uniform = Uniform::<S>::new(problem, effort)?;
    let mean = uniform.events(&problem.product.durations[0]);
    let last = poisson::window(&mean, effort.log_tail()).1;
    let visits = Visits::new(problem, uniform, last as usize + 1, effort);
    visits.admit()?;
    let rounding = visits.rounding();
    if rounding > Upper::power_of_two(-4) {
        return Err(Stop::unable("rounding errors would swamp the value in this arithmetic"));
    }
    let counts = Counts::new(visits.classes(), visits.most);
    let events = poisson_weights::<S>(&mean, last as usize, effort)?;
    let values = visits.values(&counts, &visits.worth(&counts, &events)?)?;
    let error = rounding + &poisson::from(&mean, last + 1) + &visits.uniform.payoff_error;
    let enclosure = |start: &Target| {
        let value = visits.uniform.row(*start).map_or(Float::new(2), |row| values[row].to_float());
        Interval::of(effort.precision(), &value).widened(error.float())
    };
    Ok(problem.starts().iter().map(enclosure).collect())
}

impl<'a, S: Scalar> Visits<'a, S> {
    fn new(problem: &'a Problem, uniform: Uniform<S>, most: usize, effort: &'a Effort) -> Self {
        let time = &problem.product.durations[0];
        let sink = uniform.sink();
        let sums = 0..problem.limits.len();
        let drifts = Vec::from_iter(sums.clone().map(|sum| uniform.drifts(problem, sum)));
        let excess = |row: usize| {
            sums.clone().map(|sum| &drifts[sum][row] * time - &problem.limits[sum].bound).collect()
        };
        let of_rows: Vec<Vec<Rational>> = (0..sink).map(excess).collect();
        let mut excesses = of_rows.clone();
        excesses.sort();
        excesses.dedup();
        let class_of =
            of_rows.iter().map(|own| excesses.partition_point(|other| other < own)).collect();
        excesses.push(excess(sink));
        let can_rest = problem.starts().contains(&Target::Accept)
            || uniform.rows[..sink].iter().flatten().any(|(target, _)| *target == sink);
        Visits { problem, effort, uniform, excesses, class_of, most, can_rest }
    }

    /// The number of classes, which is also the index of the rest among the `excesses`.
    fn classes(&self) -> usize {
        self.excesses.len() - 1
    }

    /// Refuses the attempt if it would pass the limit on work or the memory.
    fn admit(&self) -> Result<(), Stop> {
        let classes = self.classes();
        let sums = self.problem.limits.len();
        let vectors_of = |classes: usize| -> f64 {
            (1..=classes).map(|index| (self.most + index) as f64 / index as f64).product()
        };
        let sets = 2f64.powi(sums as i32);
        let vectors = vectors_of(classes);
        let racing = vectors_of(classes + usize::from(self.can_rest)) * sets * 4.0 * sums as f64;
        let moving = 4.0 * vectors * self.uniform.entries() as f64;
        let ruling = 2f64.powi(classes as i32 + 1) * sets * COST_OF_RULE;
        self.effort.admit(racing + moving + ruling)?;
        let number = self.effort.bytes::<S>();
        let tables = vectors * ((sets + 2.0) * number as f64 + 8.0 * classes as f64);
        let levels = 2.0 * vectors_of(classes - 1) * (self.uniform.sink() * number) as f64;
        // Vectors are numbered in 32 bits.
        let bytes = if vectors < 4e9 { (tables + levels) as usize } else { usize::MAX / 2 };
        memory::require(bytes, "count the stays")
    }

    /// Bounds the absolute error that rounding leaves in a value.
    fn rounding(&self) -> Upper {
        let sums = self.problem.limits.len() as u64;
        let per_stay = self.uniform.degree() + sums + RACE + MOVE + REST + ONCE;
        // A signed sum has fewer than `2^sums` terms, and no partial sum is greater than that.
        let signed_sum = 4u64.pow(sums as u32);
        let roundings = (self.most as u64 + 1) * per_stay + signed_sum;
        let mut error = (S::unit(self.effort.bits()) + &S::tiny()) * roundings;
        // A set of `k` inequalities adds the errors of all its subsets to those of its own races.
        for k in 1..=sums {
            error = error * (2 * k + 1);
        }
        // Twice this pays for the sum over the sets, and twice that for products of errors.
        let spread: f64 = expansion(self.problem).iter().map(|(_, factor)| factor.abs()).sum();
        error * (2 * 2 * (spread as u64 + 1))
    }

    /// For each set of classes, with the rest as the last, the rule for each set of inequalities.
    fn rules(&self) -> Result<Vec<Vec<Rule<S>>>, Stop> {
        let strict: Vec<bool> = self.problem.limits.iter().map(|limit| limit.strict).collect();
        let rules = |present: usize| {
            self.effort.budget.check()?;
            let rule = |set| rule(&self.excesses, &strict, present, set, self.effort);
            Ok((0..1 << strict.len()).map(rule).collect())
        };
        (0..1 << self.excesses.len()).map(rules).collect()
    }

    /// `events` has the Poisson weights.
    fn worth(&self, counts: &Counts, events: &[S]) -> Result<Worth<S>, Stop> {
        let bits = self.effort.bits();
        let zero = S::zero(bits);
        let sets = 1 << self.problem.limits.len();
        let rules = self.rules()?;
        let terms = expansion(self.problem).into_iter();
        let terms = Vec::from_iter(terms.map(|(set, factor)| (set, S::from_f64(factor, bits))));
        let vectors = counts.present.len();
        let mut chances = vec![zero.clone(); vectors * sets];
        let mut worth =
            Worth { lasting: vec![zero.clone(); vectors], accepted: vec![zero.clone(); vectors] };
        for rests in 0..=if self.can_rest { self.most } else { 0 } {
            let rest_bit = usize::from(rests > 0) << self.classes();
            let worth = if rests == 0 { &mut worth.lasting } else { &mut worth.accepted };
            for total in 0..=self.most - rests {
                self.effort.budget.check()?;
                let weight = (total + rests).checked_sub(1).map_or(&zero, |count| &events[count]);
                for vector in counts.level(total) {
                    let rules = &rules[counts.present[vector] as usize | rest_bit];
                    self.update(&mut chances, counts, vector, rules);
                    let mut passing = zero.clone();
                    for (set, factor) in &terms {
                        passing.add_product(factor, &chances[vector * sets + set]);
                    }
                    worth[vector].add_product(weight, &passing);
                }
            }
        }
        Ok(worth)
    }

    /// Finds the chance that each set of inequalities holds after the stays of `vector`. Until it
    /// is overwritten, an entry of `chances` is that for one stay fewer at rest.
    #[inline]
    fn update(&self, chances: &mut [S], counts: &Counts, vector: usize, rules: &[Rule<S>]) {
        let sets = rules.len();
        for (set, rule) in rules.iter().enumerate() {
            let mut chance = S::zero(self.effort.bits());
            match rule {
                Rule::Certain => chance = S::from_f64(1.0, self.effort.bits()),
                Rule::Race(runners) => {
                    for (class, share) in runners {
                        let is_rest = *class == counts.classes;
                        let fewer = if is_rest { vector } else { counts.fewer(vector, *class) };
                        chance.add_product(share, &chances[fewer * sets + set]);
                    }
                }
                Rule::Signed(parts) => {
                    for (subset, is_added) in parts {
                        let part = &chances[vector * sets + subset];
                        chance = if *is_added { chance.plus(part) } else { chance.minus(part) };
                    }
                }
            }
            chances[vector * sets + set] = chance;
        }
    }

    /// The value of each row, found backward from the runs with the most stays.
    fn values(&self, counts: &Counts, worth: &Worth<S>) -> Result<Vec<S>, Stop> {
        let sink = self.uniform.sink();
        let zero = S::zero(self.effort.bits());
        // The value of entering each row after the stays of each vector of one total.
        let mut entering = vec![zero.clone(); counts.level(self.most).len() * sink];
        for total in (1..=self.most).rev() {
            self.effort.budget.report("counting stays", None)?;
            let before = counts.level(total - 1);
            let mut earlier = vec![zero.clone(); before.len() * sink];
            for (index, vector) in counts.level(total).enumerate() {
                let later = &entering[index * sink..][..sink];
                for (row, class) in self.class_of.iter().enumerate() {
                    if counts.present[vector] >> class & 1 == 0 {
                        continue;
                    }
                    // A stay in this row makes `vector` of the counts before it.
                    let value =
                        &mut earlier[(counts.fewer(vector, *class) - before.start) * sink + row];
                    value.add_product(&self.uniform.payoffs[row], &worth.lasting[vector]);
                    for (target, share) in &self.uniform.rows[row] {
                        let is_accepted = *target == sink;
                        let next =
                            if is_accepted { &worth.accepted[vector] } else { &later[*target] };
                        value.add_product(share, next);
                    }
                }
            }
            entering = earlier;
        }
        entering.push(worth.accepted[0].clone());
        Ok(entering)
    }
}
