//! Sets up the rule that the evidence names for a problem with one constraint.
//!
//! Each rule has a section in proofs/duration-certificates.md.

use malachite::base::num::arithmetic::traits::Floor;
use malachite::{Integer, Natural, Rational};

use super::cones::Cones;
use super::convolution::Phases;
use super::lattice::{Lattice, Steps, count};
use super::sericola::Sericola;
use super::stage::Stage;
use crate::front::logic::duration::levels::Levels;
use crate::front::logic::duration::{Layout, Problem, Stretches, Test, Watched};
use crate::front::plan::{Plan, Scale, Target};
use crate::verifier::Bounds;
use crate::verifier::evaluate::Evaluator;
use crate::verifier::format::Resolution;
use crate::verifier::number::{admitted, fraction, list, rational_of, reserve};
use crate::verifier::rule::{Checked, Rule};
use crate::verifier::value::Value;

/// What each row of the last stage is worth when it is over.
struct Payoffs {
    /// Lower bounds, in units, which are then rounded down.
    lows: Vec<Natural>,
    /// The most by which they were short before that. A value is a mean of the payoffs and 0, so it
    /// is short by no more on their account.
    doubt: Rational,
}

impl Payoffs {
    /// From bounds for the lower payoffs to bounds for the true ones.
    fn widen(&self, bounds: Bounds) -> Bounds {
        bounds.into_iter().map(|[low, high]| [low, high + &self.doubt]).collect()
    }
}

fn positive(text: &str, rule: Rule) -> Checked<Rational> {
    let number: Rational = list(text, 1)?.remove(0);
    rule.require(number > 0, || "a time or a width is not positive")?;
    Ok(number)
}

/// The phases in which the sum changes, with their durations. The problem must have a time bound.
fn phases(problem: &Problem) -> impl Iterator<Item = (usize, Rational)> {
    problem.product.durations[..=problem.last_phase()].iter().map(fraction).enumerate()
}

impl Evaluator<'_> {
    /// Bounds that hold for each start that is a node.
    pub(super) fn bounds(&mut self, problem: &Problem, resolution: &Resolution) -> Checked<Bounds> {
        let is_timed = problem.horizon().is_some();
        let is_invariant = problem.test == Test::Always;
        let is_plain = is_invariant || (problem.test == Test::Finally && problem.is_single());
        let watched = problem.watched().filter(|_| is_plain);
        match resolution {
            Resolution::Levels(count) if problem.fits_levels() => self.levels(problem, *count),
            Resolution::Horizon(time, rest) if !is_timed && watched.is_some() => {
                self.horizon(problem, time, rest)
            }
            Resolution::Digits(digits) if is_timed && problem.fits_sericola() => {
                self.sericola(problem, *digits)
            }
            Resolution::Cones { events, digits }
                if is_invariant && let Some(Layout::Stretches(stretches)) = Layout::of(problem) =>
            {
                self.cones(problem, &stretches, *events, *digits)
            }
            Resolution::Lattice { step, cell, digits, negligible }
                if is_timed && let Some(watched) = watched =>
            {
                let step = positive(step, Rule::Lattice)?;
                let cell = positive(cell, Rule::Lattice)?;
                self.lattice(problem, watched, step, cell, *digits, *negligible)
            }
            _ => Err(Rule::Format.broken("a duration has evidence of the wrong kind")),
        }
    }

    fn sericola(&mut self, problem: &Problem, digits: u64) -> Checked<Bounds> {
        let mut all = Vec::new();
        for (phase, time) in phases(problem) {
            let stage = Stage::new(problem, 0, phase, &time, digits, self.problem.budget)?;
            all.push(Sericola::new(stage, problem.test)?);
        }
        let last = all.remove(all.len() - 1);
        let phases = Phases { earlier: all.pop(), last, limit: &problem.limits[0] };
        let payoffs = self.payoffs(problem, &phases.last.stage)?;
        let width = phases.width() + payoffs.doubt;
        if let Some(bounds) = self.oracle.foresees(&width) {
            return Ok(bounds);
        }
        Ok(phases.lows(&payoffs.lows)?.into_iter().map(|low| [low.clone(), low + &width]).collect())
    }

    fn cones(
        &mut self,
        problem: &Problem,
        stretches: &Stretches,
        events: u64,
        digits: u64,
    ) -> Checked<Bounds> {
        let time = fraction(&(&stretches.times[0] + &stretches.times[1]));
        let budget = self.problem.budget;
        let stage = |phase| Stage::new(problem, stretches.sum, phase, &time, digits, budget);
        let first = stage(0)?;
        let second = Sericola::new(stage(problem.last_phase())?, Test::Always)?;
        Rule::Cones
            .require(events <= first.poisson.end(), || "some of its events have no weight")?;
        let payoffs = self.payoffs(problem, &second.stage)?;
        let cones = Cones::new(first, second, stretches, &problem.limits[stretches.sum]);
        Ok(payoffs.widen(cones.enclose(&payoffs.lows, events as usize)?))
    }

    fn lattice(
        &mut self,
        problem: &Problem,
        Watched { sum, from }: Watched,
        step: Rational,
        cell: Rational,
        digits: u64,
        negligible: u64,
    ) -> Checked<Bounds> {
        let mut steps = Vec::new();
        for (phase, time) in phases(problem) {
            let stage = Stage::new(problem, sum, phase, &step, digits, self.problem.budget)?;
            let whole = Integer::try_from(time / &step);
            let whole = whole.map_err(|_| Rule::Lattice.broken("a step is cut"))?;
            steps.push(Steps { stage, count: count(whole)? });
        }
        let payoffs = self.payoffs(problem, &steps[steps.len() - 1].stage)?;
        let before_limit = count((fraction(&from) / step).floor())?;
        let lattice = Lattice {
            phases: steps,
            limit: &problem.limits[sum],
            cell,
            untested_steps: (problem.test == Test::Always).then_some(before_limit),
            negligible: Natural::from(1u8) << admitted(negligible)?,
        };
        Ok(payoffs.widen(lattice.enclose(&payoffs.lows)?))
    }

    fn probabilities(&mut self, plan: Plan) -> Checked<Bounds> {
        let values = self.starts(plan, Scale::Probability)?;
        let ends = |value: &Value| Some(self.arithmetic.range(value)?.ends()?.map(Rational::clone));
        Ok(values.iter().map(|value| ends(value).unwrap_or([0.into(), 1.into()])).collect())
    }

    /// No sum changes after the last stage, so what follows it is a plan.
    fn payoffs(&mut self, problem: &Problem, last: &Stage) -> Checked<Payoffs> {
        let rest = problem.product.plan_from(problem.last_phase() + 1, &last.onward_of_nodes());
        let later = self.probabilities(rest)?;
        let of_nodes = later.iter().map(|[low, _]| last.units(low));
        Ok(Payoffs {
            lows: of_nodes.chain([last.one(), Natural::default()]).collect(),
            doubt: later.iter().map(|[low, high]| high - low).max().unwrap_or_default(),
        })
    }

    /// **Horizon.** A cut changes only the runs that outlast it. Under a final test it rejects them
    /// all, and under an invariant it accepts those that have kept it so far.
    fn horizon(&mut self, problem: &Problem, time: &str, rest: &Resolution) -> Checked<Bounds> {
        let time = rational_of(&positive(time, Rule::Horizon)?);
        let is_final = problem.test == Test::Finally;
        let running = self.probabilities(problem.product.outlasting(time.clone()))?;
        let cut = problem.on(problem.product.cut(time, Target::verdict(!is_final)));
        let mut bounds = self.bounds(&cut, rest)?;
        for ([low, high], [_, running]) in bounds.iter_mut().zip(running) {
            if is_final {
                *high += running;
            } else {
                *low -= running;
            }
        }
        Ok(bounds)
    }

    /// **Levels.** Plans that follow finitely many levels bound the value.
    fn levels(&mut self, problem: &Problem, count: u64) -> Checked<Bounds> {
        /// A plan has up to twice as many levels as are counted, and numbers its nodes in 31 bits.
        const MOST_SIZE: usize = 1 << 29;
        let per_level =
            problem.product.graph.edges().len() + problem.size() + problem.starts().len();
        let size = per_level.saturating_mul(count.saturating_add(2) as usize);
        Rule::Levels
            .require(count > 0 && size < MOST_SIZE, || "there are no levels, or too many")?;
        reserve(size, 0)?;
        let levels = Levels::new(problem)?;
        let count = count as i64;
        if problem.test == Test::Finally {
            let least = self.probabilities(levels.final_plan(count, count, Target::Reject))?;
            let most = self.probabilities(levels.final_plan(count, count, Target::Accept))?;
            return Ok(least
                .into_iter()
                .zip(most)
                .map(|([low, _], [_, high])| [low, high])
                .collect());
        }
        let error = self.chance_of_return(&levels, count)?;
        let mut bounds = self.probabilities(levels.invariant_plan(count))?;
        for [low, high] in &mut bounds {
            if problem.test == Test::Always {
                *low -= &error;
            } else {
                *high += &error;
            }
        }
        Ok(bounds)
    }

    /// Bounds the probability of ever falling by `2 * half` levels: it is at most `(p / (1 - p))^2`
    /// if no run falls by `half` before rising by as much with a probability above `p < 1/2`.
    fn chance_of_return(&mut self, levels: &Levels, half: i64) -> Checked<Rational> {
        let falls = self.probabilities(levels.fall_plan(half))?;
        let fall = falls.into_iter().map(|[_, high]| high).max().unwrap_or_default();
        let odds = if &fall << 1u8 < 1 { &fall / (Rational::from(1) - &fall) } else { 1.into() };
        Ok(&odds * &odds)
    }
}
