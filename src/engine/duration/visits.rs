//! Several sums, tested at the end. Given how many stays a uniformized run has in each class, their lengths are
//! Dirichlet, and the chance of passing the test is that of some orthants. So a run need only count its stays.

use rug::Float;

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

/// The exact rule for one set of inequalities and one set of classes costs about so many operations.
const COST_OF_RULE: f64 = 1e5;
const NONE: u32 = u32::MAX;

/// All vectors of counts up to some total, in the order of their totals.
struct Counts {
    classes: usize,
    /// For each vector and class, the vector with one fewer in that class, if there is one.
    fewer: Vec<u32>,
    /// For each vector, the classes that it has.
    present: Vec<u32>,
    /// Where the vectors of each total begin, and then where they end.
    levels: Vec<usize>,
}

impl Counts {
    /// A vector is written as its partial sums, which the combinatorial number system ranks.
    fn new(classes: usize, most: usize) -> Counts {
        // The number of ways to choose `index` ascending partial sums from 0 to `sum`.
        let mut ways = vec![vec![1u32; most + 1]; classes];
        for (index, sum) in (1..classes).flat_map(|index| (1..=most).map(move |sum| (index, sum))) {
            ways[index][sum] = ways[index][sum - 1] + ways[index - 1][sum];
        }
        let mut counts =
            Counts { classes, fewer: Vec::new(), present: Vec::new(), levels: vec![0] };
        let mut sums = vec![0; classes];
        while sums[classes - 1] <= most {
            let (rank, mut offset, mut present) = (counts.present.len(), 0, 0);
            counts.fewer.resize((rank + 1) * classes, NONE);
            for class in (0..classes).rev().take_while(|class| sums[*class] > 0) {
                offset += ways[class][sums[class] - 1];
                if class == 0 || sums[class] > sums[class - 1] {
                    (counts.fewer[rank * classes + class], present) =
                        (rank as u32 - offset, present | 1 << class);
                }
            }
            counts.present.push(present);
            let grown = (0..classes - 1)
                .find(|class| sums[*class] < sums[class + 1])
                .unwrap_or(classes - 1);
            sums[grown] += 1;
            sums[..grown].fill(0);
            counts.levels.extend((grown == classes - 1).then_some(rank + 1));
        }
        counts
    }

    fn level(&self, total: usize) -> std::ops::Range<usize> {
        self.levels[total]..self.levels[total + 1]
    }

    fn fewer(&self, vector: usize, class: usize) -> usize {
        self.fewer[vector * self.classes + class] as usize
    }
}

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

/// For each vector of counts, the chance of the right number of events and of passing the test: for a run that lasts
/// to the horizon with just these stays, and for one that is accepted after them. The last of `vectors` is for the latter's rest.
fn worth<S: Scalar>(
    problem: &Problem,
    vectors: &[Vec<Rational>],
    counts: &Counts,
    events: &[S],
    most_rests: usize,
    effort: &Effort,
) -> Result<[Vec<S>; 2], Stop> {
    let (zero, sets, rest) =
        (S::zero(effort.bits()), 1usize << problem.limits.len(), counts.classes);
    let strict: Vec<bool> = problem.limits.iter().map(|limit| limit.strict).collect();
    let rules = |present: usize| {
        effort.budget.check()?;
        Ok((0..sets).map(|set| rule(vectors, &strict, present, set, effort)).collect())
    };
    let rules: Vec<Vec<Rule<S>>> = (0..2 << rest).map(rules).collect::<Result<_, Stop>>()?;
    let terms: Vec<_> = expansion(problem)
        .into_iter()
        .map(|(set, by)| (set, S::from_f64(by, effort.bits())))
        .collect();
    let mut chances = vec![zero.clone(); counts.present.len() * sets];
    let mut worth = [(); 2].map(|()| vec![zero.clone(); counts.present.len()]);
    // The entry of a vector holds its chances with one stay fewer at rest, until it is overwritten.
    for (rests, total) in (0..=most_rests)
        .flat_map(|rests| (0..=events.len() - rests).map(move |total| (rests, total)))
    {
        effort.budget.check()?;
        let weight = (total + rests).checked_sub(1).map_or(&zero, |count| &events[count]);
        for vector in counts.level(total) {
            for (set, rule) in rules
                [counts.present[vector] as usize | usize::from(rests > 0) << rest]
                .iter()
                .enumerate()
            {
                let mut chance = zero.clone();
                match rule {
                    Rule::Certain => chance = S::from_f64(1.0, effort.bits()),
                    Rule::Race(runners) => runners.iter().for_each(|(class, share)| {
                        let fewer =
                            if *class == rest { vector } else { counts.fewer(vector, *class) };
                        chance.add_product(share, &chances[fewer * sets + set]);
                    }),
                    Rule::Signed(parts) => parts.iter().for_each(|(subset, is_added)| {
                        let part = &chances[vector * sets + subset];
                        chance = if *is_added { chance.plus(part) } else { chance.minus(part) };
                    }),
                }
                chances[vector * sets + set] = chance;
            }
            let mut passing = zero.clone();
            terms
                .iter()
                .for_each(|(set, by)| passing.add_product(by, &chances[vector * sets + set]));
            worth[usize::from(rests > 0)][vector].add_product(weight, &passing);
        }
    }
    Ok(worth)
}

pub fn enclose<S: Scalar>(problem: &Problem, effort: &Effort) -> Result<Values, Stop> {
    let (uniform, bits, sums) =
        (Uniform::<S>::new(problem, effort)?, effort.bits(), problem.limits.len());
    let (time, sink) = (&problem.course.durations[0], uniform.sink());
    let drifts: Vec<_> = (0..sums).map(|sum| uniform.drifts(problem, sum)).collect();
    let vector = |row: usize| {
        (0..sums).map(|sum| &drifts[sum][row] * time - &problem.limits[sum].bound).collect()
    };
    let own: Vec<Vec<Rational>> = (0..sink).map(vector).collect();
    let mut vectors = own.clone();
    vectors.sort();
    vectors.dedup();
    let class_of: Vec<usize> =
        own.iter().map(|own| vectors.partition_point(|other| other < own)).collect();
    let classes = vectors.len();
    vectors.push(vector(sink));

    let mean = uniform.events(time);
    let last = poisson::window(&mean, effort.log_tail()).1;
    let can_rest = problem.course.starts.iter().any(|start| uniform.row(*start) == Some(sink))
        || uniform.rows[..sink].iter().flatten().any(|(target, _)| *target == sink);
    let choose = |count: usize| {
        (1..=count).map(|index| (last as f64 + 1.0 + index as f64) / index as f64).product::<f64>()
    };
    let (sets, size) = (2f64.powi(sums as i32), choose(classes));
    let racing = choose(classes + usize::from(can_rest)) * sets * 4.0 * sums as f64;
    effort.admit(
        racing
            + 4.0 * size * uniform.entries() as f64
            + 2f64.powi(classes as i32 + 1) * sets * COST_OF_RULE,
    )?;
    let bytes =
        size * ((sets + 2.0) * (size_of::<S>() + bits as usize / 4) as f64 + 8.0 * classes as f64);
    let level_bytes =
        2.0 * choose(classes - 1) * (sink * (size_of::<S>() + bits as usize / 4)) as f64;
    memory::require(
        if size < 4e9 { (bytes + level_bytes) as usize } else { usize::MAX / 2 },
        "count the stays",
    )?;
    let most = last as usize + 1;
    let (counts, events) =
        (Counts::new(classes, most), poisson_weights::<S>(&mean, most - 1, effort)?);
    let [lasting, accepted] =
        worth(problem, &vectors, &counts, &events, if can_rest { most } else { 0 }, effort)?;

    // The value of entering each row after the stays of each vector of one total.
    let mut entering = vec![S::zero(bits); counts.level(most).len() * sink];
    for total in (1..=most).rev() {
        effort.budget.report("counting stays", None)?;
        let (level, before) = (counts.level(total), counts.level(total - 1));
        let mut earlier = vec![S::zero(bits); before.len() * sink];
        for (vector, row) in
            level.clone().flat_map(|vector| (0..sink).map(move |row| (vector, row)))
        {
            if counts.present[vector] >> class_of[row] & 1 == 1 {
                let value =
                    &mut earlier[(counts.fewer(vector, class_of[row]) - before.start) * sink + row];
                value.add_product(&uniform.payoffs[row], &lasting[vector]);
                for (target, share) in &uniform.rows[row] {
                    let next = if *target == sink {
                        &accepted[vector]
                    } else {
                        &entering[(vector - level.start) * sink + target]
                    };
                    value.add_product(share, next);
                }
            }
        }
        entering = earlier;
    }
    entering.push(accepted[0].clone());

    // A set of `k` inequalities adds the errors of all its subsets to those of its own races.
    let growth: u64 = (1..=sums as u64).map(|k| 2 * k + 1).product();
    let roundings =
        (most as u64 + 1) * (uniform.degree() + sums as u64 + 8) + 4u64.pow(sums as u32);
    let spread: f64 = expansion(problem).iter().map(|(_, coefficient)| coefficient.abs()).sum();
    let rounding = (S::unit(bits) + &S::tiny()) * roundings * growth * (4 * spread as u64 + 4);
    let error = rounding.clone() + &poisson::from(&mean, last + 1) + &uniform.payoff_error;
    if rounding > Upper::power_of_two(-4) {
        return Err(Stop::unable("rounding errors would swamp the value in this arithmetic"));
    }
    let value = |row: Option<usize>| row.map_or(Float::new(2), |row| entering[row].to_float());
    let enclosure =
        |start| Interval::of(effort.precision(), &value(uniform.row(start))).widened(error.float());
    Ok(problem.course.starts.iter().copied().map(enclosure).collect())
}
