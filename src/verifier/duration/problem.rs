//! Sets up the rule that the evidence names for a problem with one constraint.

use malachite::base::num::arithmetic::traits::Floor;
use malachite::{Integer, Natural, Rational};

use super::bands::Bands;
use super::cones::Cones;
use super::convolution::Phases;
use super::lattice::{Lattice, count};
use super::stage::Stage;
use crate::front::logic::duration::fan::Layout;
use crate::front::logic::duration::levels::Levels;
use crate::front::logic::duration::{Problem, Test};
use crate::front::plan::{Plan, Scale, Target};
use crate::verifier::Bounds;
use crate::verifier::evaluate::Evaluator;
use crate::verifier::format::Resolution;
use crate::verifier::number::{admitted, fraction, list, rational_of, reserve};
use crate::verifier::rule::{Checked, Rule};
use crate::verifier::value::Value;

/// Whether the bands, or a convolution of them, enclose the problem once it has a time bound.
pub fn has_bands(problem: &Problem) -> bool {
    problem.is_single() && problem.last_phase() <= usize::from(problem.test == Test::Finally)
}

fn positive(text: &str, rule: Rule) -> Checked<Rational> {
    let number: Rational = list(text, 1)?.remove(0);
    rule.require(number > 0, || "a time or a width is not positive").map(|()| number)
}

/// The phases in which the sum changes, with their durations. The problem must have a time bound.
fn phases(problem: &Problem) -> impl Iterator<Item = (usize, Rational)> {
    problem.course.durations[..=problem.last_phase()].iter().map(fraction).enumerate()
}

fn raised(bounds: Bounds, doubt: &Rational) -> Bounds {
    bounds.into_iter().map(|[low, high]| [low, high + doubt]).collect()
}

impl Evaluator<'_> {
    /// Bounds that hold for each start that is a node.
    pub(super) fn bounds(&mut self, problem: &Problem, resolution: &Resolution) -> Checked<Bounds> {
        let (is_timed, is_invariant) = (problem.horizon().is_some(), problem.test == Test::Always);
        let is_plain = is_invariant || (problem.test == Test::Finally && problem.is_single());
        match (resolution, problem.watched().filter(|_| is_plain), Layout::of(problem)) {
            (Resolution::Levels(levels), ..)
                if !is_timed && problem.is_single() && problem.last_phase() == 0 =>
            {
                self.levels(problem, *levels)
            }
            (Resolution::Horizon(time, rest), Some(_), _) if !is_timed => {
                self.horizon(problem, time, rest)
            }
            (Resolution::Digits(digits), ..) if is_timed && has_bands(problem) => {
                self.bands(problem, *digits)
            }
            (
                Resolution::Cones { events, digits },
                _,
                Some(Layout::Stretches { sum, times, is_late }),
            ) if is_invariant => {
                let (time, budget) = (&times[0] + &times[1], self.problem.budget);
                let stage =
                    |phase| Stage::new((problem, sum), (phase, &fraction(&time)), *digits, budget);
                let (first, second) =
                    (stage(0)?, Bands::new(stage(problem.last_phase())?, Test::Always)?);
                Rule::Cones.require(
                    *events <= first.poisson.end(),
                    || "some of its events have no weight",
                )?;
                let next = |(row, target)| if is_late { row } else { second.stage.row(target) };
                let onward = first.onward().into_iter().enumerate().map(next).collect();
                let (payoffs, doubt) = self.payoffs(problem, &second.stage)?;
                let cones = Cones {
                    first,
                    second,
                    onward,
                    share: &times[0] / time,
                    is_late,
                    limit: &problem.limits[sum],
                };
                Ok(raised(cones.enclose(&payoffs, *events as usize)?, &doubt))
            }
            (Resolution::Lattice { step, cell, digits, negligible }, Some((sum, from)), _)
                if is_timed =>
            {
                let (step, cell) = (positive(step, Rule::Lattice)?, positive(cell, Rule::Lattice)?);
                let stage = |(phase, time): (usize, Rational)| {
                    let steps = Integer::try_from(time / &step)
                        .map_err(|_| Rule::Lattice.broken("a step is cut"));
                    Ok((
                        Stage::new((problem, sum), (phase, &step), *digits, self.problem.budget)?,
                        count(steps?)?,
                    ))
                };
                let stages = phases(problem).map(stage).collect::<Checked<Vec<_>>>()?;
                let (payoffs, doubt) = self.payoffs(problem, &stages[stages.len() - 1].0)?;
                let first = count((fraction(&from) / step).floor())?;
                let tested = if is_invariant {
                    [first + 1, first]
                } else {
                    [stages.iter().map(|own| own.1).sum(); 2]
                };
                let (limit, negligible) =
                    (&problem.limits[sum], Natural::from(1u8) << admitted(*negligible)?);
                Ok(raised(
                    Lattice { stages, limit, cell, tested, negligible }.enclose(&payoffs)?,
                    &doubt,
                ))
            }
            _ => Err(Rule::Format.broken("a duration has evidence of the wrong kind")),
        }
    }

    fn bands(&mut self, problem: &Problem, digits: u64) -> Checked<Bounds> {
        let stage =
            |(phase, time)| Stage::new((problem, 0), (phase, &time), digits, self.problem.budget);
        let all = phases(problem).map(|phase| Bands::new(stage(phase)?, problem.test));
        let mut all = all.collect::<Checked<Vec<_>>>()?;
        let phases = Phases {
            last: all.remove(all.len() - 1),
            earlier: all.pop(),
            limit: &problem.limits[0],
        };
        let (payoffs, doubt) = self.payoffs(problem, &phases.last.stage)?;
        let width = phases.width() + doubt;
        let replay = || {
            Ok(phases.lows(&payoffs)?.into_iter().map(|low| [low.clone(), low + &width]).collect())
        };
        self.oracle.foresees(&width).map_or_else(replay, Ok)
    }

    fn probabilities(&mut self, plan: Plan) -> Checked<Bounds> {
        let (values, arithmetic) = (self.starts(plan, Scale::Probability)?, self.arithmetic);
        let ends = |value: &Value| Some(arithmetic.range(value)?.ends()?.map(Rational::clone));
        Ok(values.iter().map(|value| ends(value).unwrap_or([0.into(), 1.into()])).collect())
    }

    /// Lower bounds on what each row of the last stage is worth when it is over, and the most by which they are short.
    /// A value is a mean of these payoffs and 0, so it is no more uncertain than they are.
    fn payoffs(&mut self, problem: &Problem, last: &Stage) -> Checked<(Vec<Natural>, Rational)> {
        let mut onward = last.onward();
        onward.truncate(onward.len() - 2);
        let later =
            self.probabilities(problem.course.plan_from(problem.last_phase() + 1, &onward))?;
        let payoffs =
            later.iter().map(|[low, _]| last.units(low)).chain([last.one(), Natural::default()]);
        Ok((
            payoffs.collect(),
            later.iter().map(|[low, high]| high - low).max().unwrap_or_default(),
        ))
    }

    /// **Horizon.** A cut changes only the runs that outlast it. Under a final test it rejects them all, and under an
    /// invariant it accepts those that have kept it so far.
    fn horizon(&mut self, problem: &Problem, time: &str, rest: &Resolution) -> Checked<Bounds> {
        let time = rational_of(&positive(time, Rule::Horizon)?);
        let is_final = problem.test == Test::Finally;
        let running = self.probabilities(problem.course.outlasting(time.clone()))?;
        let cut = problem
            .on(problem.course.cut(time, if is_final { Target::Reject } else { Target::Accept }));
        let widened = |([low, high], [_, running]): ([Rational; 2], [Rational; 2])| {
            if is_final { [low, high + running] } else { [low - running, high] }
        };
        Ok(self.bounds(&cut, rest)?.into_iter().zip(running).map(widened).collect())
    }

    /// **Levels.** Plans that follow finitely many levels bound the value; see "Levels" in proofs/durations.md.
    fn levels(&mut self, problem: &Problem, count: u64) -> Checked<Bounds> {
        let course = &problem.course;
        let size = (course.graph.edges().len() + course.len() + course.starts.len())
            .saturating_mul(count.saturating_add(2) as usize);
        Rule::Levels.require(count > 0 && size < 1 << 29, || "there are no levels, or too many")?;
        reserve(size, 0)?;
        let (levels, count) = (Levels::new(problem)?, count as i64);
        if problem.test == Test::Finally {
            let least = self.probabilities(levels.final_plan(count, count, Target::Reject))?;
            let most = self.probabilities(levels.final_plan(count, count, Target::Accept))?;
            return Ok(least
                .into_iter()
                .zip(most)
                .map(|([low, _], [_, high])| [low, high])
                .collect());
        }
        let fall = self
            .probabilities(levels.fall_plan(count))?
            .into_iter()
            .map(|[_, high]| high)
            .max()
            .unwrap_or_default();
        let odds = if &fall << 1u8 < 1 { &fall / (Rational::from(1) - &fall) } else { 1.into() };
        let error = &odds * &odds;
        let widened = |[low, high]: [Rational; 2]| {
            if problem.test == Test::Always { [low - &error, high] } else { [low, high + &error] }
        };
        Ok(self.probabilities(levels.invariant_plan(count))?.into_iter().map(widened).collect())
    }
}
