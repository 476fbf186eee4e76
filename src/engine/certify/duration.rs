//! Chooses how the verifier is to follow a problem with one duration constraint.

use malachite::Natural;
use malachite::base::num::logic::traits::SignificantBits;
use num_traits::{Signed, ToPrimitive, Zero};
use rug::Float;

use super::forecast::widened;
use super::vector::exponent;
use crate::basics::budget::Budget;
use crate::basics::number::Rational;
use crate::engine::duration::{common_measure, fits_cones, mean_level, step_length};
use crate::engine::enclose::{Attempt, Rung};
use crate::engine::instructions::InstructionSet;
use crate::engine::interval::Interval;
use crate::engine::ladder::Open;
use crate::front::logic::duration::levels::Levels;
use crate::front::logic::duration::{Problem, Test};
use crate::front::plan::{Plan, Target};
use crate::verifier::Bounds;
use crate::verifier::enclose::poisson::Poisson;
use crate::verifier::enclose::step::mean_steps;
use crate::verifier::enclose::word::{ONE_WORD, TWO_WORDS};
use crate::verifier::format::Resolution;
use crate::verifier::rule::Checked;

/// The most events before the horizon of a convolution, at the first level.
const MOST_EVENTS: u64 = 1 << 13;

pub struct Aim<'a> {
    /// The significant bits that the claim calls for.
    pub goal: u32,
    pub level: u32,
    /// The problems that the answer was found from.
    pub earlier: &'a [Open],
    pub budget: &'a Budget,
}

/// Where an unbounded phase is ended.
struct Cut {
    time: Rational,
    /// Bounds the probability of the runs that outlast it.
    running: Float,
}

/// At least so many digits: all that one machine word holds, or two, if that is enough.
fn in_words(digits: u64) -> u64 {
    [ONE_WORD, TWO_WORDS].into_iter().find(|word| *word >= digits).unwrap_or(digits)
}

fn whole(count: u64) -> Rational {
    Rational::from_integer(count.into())
}

impl Aim<'_> {
    /// The evidence, and where the engine has them, bounds on what its last rule encloses. `None`
    /// if no rule applies.
    pub fn resolve(&self, problem: &Problem) -> Checked<Option<(Resolution, Option<Bounds>)>> {
        if problem.fits_levels() {
            return Ok(Some((self.levels(problem)?, None)));
        }
        let sum = match problem.watched() {
            _ if problem.fits_sericola() => 0,
            _ if problem.parts().is_some() => return Ok(Some((Resolution::Parts, None))),
            Some(watched) if problem.test == Test::Always || problem.is_single() => watched.sum,
            _ => return Ok(None),
        };
        let timed = problem.product.durations.iter().take(problem.last_phase() + 1);
        let mut durations = Vec::from_iter(timed.cloned());
        let cut = if problem.horizon().is_none() { Some(self.horizon(problem)?) } else { None };
        durations.extend(cut.iter().map(|cut| cut.time.clone()));
        let time: Rational = durations.iter().sum();
        let mean = mean_steps(&problem.product.rates, &problem.product.graph, &time.into())?;
        let digits = self.digits(&mean, durations.len());
        let resolution = match self.depth_of_cones(problem) {
            _ if problem.fits_sericola() => Resolution::Digits(digits),
            Some(depth) => self.cones(&mean, depth)?,
            None => self.lattice(problem, sum, &durations),
        };
        Ok(Some(match cut {
            Some(Cut { time, running }) => (
                Resolution::Horizon(time.to_string(), Box::new(resolution)),
                self.known(problem, running, digits),
            ),
            None => (resolution, self.known(problem, Float::new(2), digits)),
        }))
    }

    /// The likely levels at the start, and a margin beyond them.
    fn levels(&self, problem: &Problem) -> Checked<Resolution> {
        let goal = u64::from(self.goal);
        let mean = mean_level(&Levels::new(problem)?)?.to_integer();
        let mean = mean.to_u32().map_or(1 << 32, u64::from);
        Ok(Resolution::Levels(mean + (2 * mean * goal).isqrt() + ((2 * goal) << self.level)))
    }

    /// Sericola's recurrence loses about the square of the number of events, and a convolution the
    /// square of that.
    fn digits(&self, mean: &Natural, phases: usize) -> u64 {
        let lost = (2 * mean.significant_bits().max(6) + 8) * phases.min(2) as u64;
        in_words(u64::from(self.goal) + self.smallness() + lost + (32 << self.level) - 32)
    }

    /// The engine's bounds, less what a cut may take: no more than the runs that are `running`
    /// then.
    fn known(&self, problem: &Problem, running: Float, digits: u64) -> Option<Bounds> {
        let is_same = |earlier: &&Open| earlier.problem == *problem && !earlier.values.is_empty();
        let taken = Interval::new(Float::new(2), running);
        let values = self.earlier.iter().find(is_same)?.values.iter();
        values.map(|value| widened(value - &taken, digits, &Natural::default())).collect()
    }

    /// The exponent below 0 of the least value that the engine found, where it has only a few to
    /// choose from.
    fn smallness(&self) -> u64 {
        let few = self.earlier.iter().filter(|earlier| earlier.values.len() <= 256);
        few.flat_map(|earlier| &earlier.values)
            .map(|value| exponent(&value.high))
            .fold(0, i64::min)
            .unsigned_abs()
    }

    /// At the first level, the time steps of the engine's finest grid.
    fn steps(&self) -> u64 {
        u64::from(self.earlier.iter().filter_map(|earlier| earlier.steps).fold(32, u32::max))
            << self.level
    }

    /// The bits to which cones are to be followed, if the engine followed them. It uses a grid
    /// where they are too many.
    fn depth_of_cones(&self, problem: &Problem) -> Option<u32> {
        let alike =
            self.earlier.iter().filter(|earlier| earlier.problem.product == problem.product);
        let depth = alike.filter_map(|earlier| Some(earlier.last?.1)).max()?;
        fits_cones(problem).then_some(depth + 4 + 6 * self.level)
    }

    /// Terms cancel, by some bits for each event.
    fn cones(&self, mean: &Natural, depth: u32) -> Checked<Resolution> {
        let digits = u64::from(depth) + 64;
        let poisson =
            Poisson::new(u32::try_from(mean).unwrap_or(u32::MAX).into(), digits, self.budget)?;
        let mut events = poisson.end();
        let mut tail = Natural::default();
        while tail.significant_bits() < digits - u64::from(depth) {
            events -= 1;
            tail += poisson.weight(events);
        }
        Ok(Resolution::Cones { events: events + 1, digits: digits + ((3 * events) << self.level) })
    }

    fn lattice(&self, problem: &Problem, sum: usize, durations: &[Rational]) -> Resolution {
        let steps = self.steps();
        let step = step_length(durations, steps);
        let drifts = std::collections::BTreeSet::from_iter(problem.drifts_of(sum));
        let finest = drifts.iter().map(|drift| drift.abs()).max().unwrap_or_default()
            / whole(steps.isqrt().max(12));
        let unit = drifts.into_iter().fold(Rational::zero(), common_measure).max(finest);
        let cell = if unit.is_zero() { step.clone() } else { unit * &step };
        // The lattice itself is off by about `1 / steps`, and each step drops many moves.
        let kept = 3 * u64::from(steps.ilog2()) + 10 + self.smallness();
        let digits = in_words(kept + 4);
        Resolution::Lattice {
            step: step.to_string(),
            cell: cell.to_string(),
            digits,
            negligible: digits - kept,
        }
    }

    /// A time that few runs outlast in the unbounded phase.
    fn horizon(&self, problem: &Problem) -> Checked<Cut> {
        let product = &problem.product;
        let events =
            |time: &Rational| mean_steps(&product.rates, &product.graph, &time.clone().into());
        // A lattice has so many steps in all, so a longer horizon makes it coarser.
        let smallness = self.smallness() as u32;
        let (bits, most_events) = match self.depth_of_cones(problem) {
            _ if problem.fits_sericola() => {
                (self.goal + smallness + 6 + 8 * self.level, MOST_EVENTS << self.level)
            }
            Some(depth) => (depth, MOST_EVENTS),
            None => (
                self.steps().ilog2() + smallness + 3,
                (self.steps() >> self.level) * u64::from(self.level + 1) / 2,
            ),
        };
        let allowed = Float::with_val(2, 1) >> bits;
        let mut stay = product.durations.first().cloned().unwrap_or(whole(1));
        while events(&stay)? > 3 {
            stay /= whole(2);
        }
        let mut time = stay.clone();
        loop {
            let running = self.greatest(&product.outlasting(time.clone()))?;
            if running <= allowed || events(&time)? > most_events {
                return Ok(Cut { time, running });
            }
            time += (&time / &stay / whole(8)).ceil() * &stay;
        }
    }

    /// A bound on the probabilities of a plan.
    fn greatest(&self, plan: &Plan) -> Checked<Float> {
        let wanted = Vec::from_iter(
            (0..plan.starts.len()).filter(|at| matches!(plan.starts[*at], Target::Node(_))),
        );
        let mut greatest = Float::with_val(64, u8::from(plan.starts.contains(&Target::Accept)));
        if !wanted.is_empty() {
            let rung = Rung::for_goal(8);
            let instructions = InstructionSet::best();
            let bounds = Attempt {
                plan,
                wanted: &wanted[..1],
                thresholds: &[],
                rung,
                instructions,
                budget: self.budget,
            }
            .enclose()?;
            for start in wanted {
                greatest.max_mut(&bounds.at(start).high);
            }
        }
        Ok(greatest)
    }
}
