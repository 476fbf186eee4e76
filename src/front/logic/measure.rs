//! The plans of a `P`, `S` or `R` operator, built from what is known of its arguments, and how its
//! value follows from theirs.

use std::cmp::Ordering;

use super::formula::{Accumulation, Formula, Measure};
use super::path::Shape;
use super::product::{self, Site};
use super::reward;
use super::truth::Truth;
use crate::basics::error::Result;
use crate::basics::memory;
use crate::basics::number::Weights;
use crate::basics::source::Span;
use crate::front::model::Rewards;
use crate::front::plan::{Plan, Scale};

/// A plan, and what its values are.
pub type Scaled = (Plan, Scale);

pub struct Plans {
    pub recipe: Recipe<Scaled>,
    /// For each start, what its value is instead, whatever the recipe says. Empty if no start is an
    /// exception.
    pub exceptions: Vec<Option<Exception>>,
    /// The states whose long-run drift was too close to 0 to tell.
    #[cfg_attr(
        not(feature = "engines"),
        expect(dead_code, reason = "only the ladder tries again")
    )]
    pub drifting: Vec<u32>,
}

/// How the value of an operator follows from the values of one or two parts.
pub enum Recipe<Part> {
    /// The arguments must be settled first. A probability is still known to be one.
    Waiting {
        is_probability: bool,
    },
    /// One number for each start.
    Direct(Weights),
    Plain(Part),
    /// With the open arguments taken at their worst, and at their best.
    Between(Part, Part),
    /// The first over the sum of both: the event and its negation, each together with the
    /// condition.
    Ratio(Part, Part),
    /// Gains less losses.
    Difference(Part, Part),
}

#[derive(Clone, Copy)]
pub enum Exception {
    Infinite { positive: bool },
    Undefined,
    Unsure,
}

/// The sign of the long-run average in some states, where it is known; for total rewards.
pub type Drift<'a> = &'a mut dyn FnMut(&Formula, &[u32]) -> Result<Vec<Option<Ordering>>>;

// Marks on a state: the value there is infinite, minus infinite, undefined, or perhaps undefined.
const RISES: u8 = 1;
const FALLS: u8 = 2;
const UNDEFINED: u8 = 4;
const UNSURE: u8 = 8;

fn undefined_mark(truth: Truth) -> u8 {
    match truth {
        Truth::UNDEFINED => UNDEFINED,
        _ if truth.may_be(Truth::UNDEFINED) => UNSURE,
        _ => 0,
    }
}

fn exception(marks: u8) -> Option<Exception> {
    match marks {
        0 => None,
        RISES | FALLS => Some(Exception::Infinite { positive: marks == RISES }),
        _ if marks & UNDEFINED != 0 || marks & (RISES | FALLS) == RISES | FALLS => {
            Some(Exception::Undefined)
        }
        _ => Some(Exception::Unsure),
    }
}

impl Plans {
    /// `arguments` has what is known of each argument in each state.
    pub fn new(
        measure: &Measure,
        span: &Span,
        site: Site,
        arguments: &[Vec<Truth>],
        drift: Drift,
    ) -> Result<Plans> {
        let mut builder =
            Builder { site, span, marks: vec![0; site.starts.len()], drifting: Vec::new() };
        let recipe = if let Measure::Durations(durations) = measure {
            // Its value is no function of two plans; see `logic::duration`.
            Recipe::Waiting { is_probability: durations.given.is_none() }
        } else if arguments.iter().flatten().all(|truth| truth.is_settled()) {
            builder.settled(measure, &sets(arguments, |_| false), drift)?
        } else if let Some(rising) = measure.monotonicity() {
            let mut part = |best: bool| {
                builder.monotone(measure, &sets(arguments, |argument| rising[argument] == best))
            };
            Recipe::Between(part(false)?, part(true)?)
        } else {
            Recipe::Waiting {
                is_probability: matches!(measure, Measure::Probability { given: None, .. }),
            }
        };
        if arguments.iter().flatten().any(|truth| truth.may_be(Truth::UNDEFINED)) {
            let marks = |state: usize| {
                arguments.iter().fold(0, |marks, truths| marks | undefined_mark(truths[state]))
            };
            builder.spread((0..site.chain.len()).map(marks).collect());
        }
        let exceptions = if builder.marks.iter().all(|marks| *marks == 0) {
            Vec::new()
        } else {
            builder.marks.into_iter().map(exception).collect()
        };
        Ok(Plans { recipe, exceptions, drifting: builder.drifting })
    }
}

impl<Part> Recipe<Part> {
    pub fn parts(&mut self) -> Vec<&mut Part> {
        match self {
            Recipe::Waiting { .. } | Recipe::Direct(_) => Vec::new(),
            Recipe::Plain(part) => vec![part],
            Recipe::Between(first, second)
            | Recipe::Ratio(first, second)
            | Recipe::Difference(first, second) => {
                vec![first, second]
            }
        }
    }

    /// The same recipe on other parts.
    pub fn map<Other>(&self, mut replace: impl FnMut(&Part) -> Other) -> Recipe<Other> {
        match self {
            Recipe::Waiting { is_probability } => {
                Recipe::Waiting { is_probability: *is_probability }
            }
            Recipe::Direct(weights) => Recipe::Direct(weights.clone()),
            Recipe::Plain(part) => Recipe::Plain(replace(part)),
            Recipe::Between(first, second) => Recipe::Between(replace(first), replace(second)),
            Recipe::Ratio(first, second) => Recipe::Ratio(replace(first), replace(second)),
            Recipe::Difference(first, second) => {
                Recipe::Difference(replace(first), replace(second))
            }
        }
    }
}

/// The states that satisfy each argument; with `generous`, those that may.
fn sets(arguments: &[Vec<Truth>], generous: impl Fn(usize) -> bool) -> Vec<Vec<bool>> {
    let set = |(argument, truths): (usize, &Vec<Truth>)| {
        let generous = generous(argument);
        truths
            .iter()
            .map(|truth| *truth == Truth::TRUE || (generous && truth.may_be(Truth::TRUE)))
            .collect()
    };
    arguments.iter().enumerate().map(set).collect()
}

struct Builder<'a> {
    site: Site<'a>,
    span: &'a Span,
    /// For each start, the exceptions that it can reach.
    marks: Vec<u8>,
    drifting: Vec<u32>,
}

impl Builder<'_> {
    /// Gives each start the `marks` of all states that it can reach.
    fn spread(&mut self, marks: Vec<u8>) {
        let reachable = self.site.chain.reachable_marks(marks);
        for (marks, start) in self.marks.iter_mut().zip(self.site.starts) {
            *marks |= reachable[*start as usize];
        }
    }

    /// A probability or a long-run probability.
    fn monotone(&mut self, measure: &Measure, sets: &[Vec<bool>]) -> Result<Scaled> {
        let plan = match measure {
            Measure::Probability { path, .. } => {
                product::probability(self.site, path, &path.shape, sets)?
            }
            _ => reward::long_run(
                self.site,
                &Weights::indicator(sets[0].iter().copied()),
                Scale::Probability,
            ),
        };
        Ok((plan, Scale::Probability))
    }

    fn settled(
        &mut self,
        measure: &Measure,
        sets: &[Vec<bool>],
        drift: Drift,
    ) -> Result<Recipe<Scaled>> {
        match measure {
            Measure::Reward(rewards, accumulation) => {
                self.reward(rewards, accumulation, sets, drift)
            }
            Measure::Probability { path, given: Some(given) } => {
                let part = |event: Shape| -> Result<Scaled> {
                    let both = Shape::All(vec![event, given.clone()]);
                    Ok((product::probability(self.site, path, &both, sets)?, Scale::Probability))
                };
                Ok(Recipe::Ratio(part(path.shape.clone())?, part(path.shape.clone().negated())?))
            }
            _ => self.monotone(measure, sets).map(Recipe::Plain),
        }
    }

    /// Plans earn nothing negative, so a reward of both signs is a difference of two.
    fn reward(
        &mut self,
        rewards: &Rewards,
        accumulation: &Accumulation,
        sets: &[Vec<bool>],
        drift: Drift,
    ) -> Result<Recipe<Scaled>> {
        let site = self.site;
        let chain = site.chain;
        memory::require(16 * chain.graph.edges().len() + 48 * chain.len(), "set up the rewards")?;
        let weights = match accumulation {
            Accumulation::At(_) => chain.evaluate(&rewards.state, chain.states())?,
            _ => chain.earning_rates(rewards)?,
        };
        let split = |weights| reward::split_signs(weights).map_err(|fault| self.span.error(fault));
        let signed = |(gain, loss): (Weights, Option<Weights>), plan: &dyn Fn(Weights) -> Plan| {
            let part = |weights| (plan(weights), Scale::Reward);
            match loss {
                Some(loss) => Recipe::Difference(part(gain), part(loss)),
                None => Recipe::Plain(part(gain)),
            }
        };
        Ok(match accumulation {
            Accumulation::At(time) if time.is_zero() => Recipe::Direct(weights.select(site.starts)),
            Accumulation::UpTo(time) if time.is_zero() => {
                Recipe::Direct(Weights::indicator(site.starts.iter().map(|_| false)))
            }
            Accumulation::At(time) => {
                signed(split(weights)?, &|weights| reward::instantaneous(site, weights, time))
            }
            Accumulation::UpTo(time) => {
                signed(split(weights)?, &|weights| reward::cumulative(site, weights, time))
            }
            Accumulation::LongRun => {
                signed(split(weights)?, &|weights| reward::long_run(site, &weights, Scale::Reward))
            }
            Accumulation::Until(_) => {
                let sure = reward::surely_reaches(site, &sets[0]);
                self.marks = sure.iter().map(|sure| if *sure { 0 } else { RISES }).collect();
                signed(split(weights)?, &|weights| {
                    reward::before_goal(site, weights, &sets[0], &sure)
                })
            }
            Accumulation::Total(average) => {
                let parts = split(weights)?;
                self.mark_endless_earnings(&parts, |states| drift(average, states))?;
                let never = vec![false; chain.len()];
                let finite = Vec::from_iter(self.marks.iter().map(|marks| *marks == 0));
                signed(parts, &|weights| reward::before_goal(site, weights, &never, &finite))
            }
        })
    }

    /// In a BSCC that earns, the total goes to infinity with the sign of the drift; with no drift
    /// it has no limit.
    fn mark_endless_earnings(
        &mut self,
        (gain, loss): &(Weights, Option<Weights>),
        drift: impl FnOnce(&[u32]) -> Result<Vec<Option<Ordering>>>,
    ) -> Result<()> {
        let mut marks = vec![0; self.site.chain.len()];
        let mut mixed = Vec::new();
        for members in self.site.chain.bottom_components() {
            let earns =
                |weights: &Weights| members.iter().any(|state| !weights.get(*state).is_zero());
            match (earns(gain), loss.as_ref().is_some_and(earns)) {
                (true, true) => mixed.push(members[0]),
                (true, false) => marks[members[0] as usize] = RISES,
                (false, true) => marks[members[0] as usize] = FALLS,
                (false, false) => {}
            }
        }
        mixed.sort_unstable();
        for (state, sign) in mixed.iter().zip(drift(&mixed)?) {
            marks[*state as usize] = match sign {
                Some(Ordering::Greater) => RISES,
                Some(Ordering::Less) => FALLS,
                Some(Ordering::Equal) => UNDEFINED,
                None => UNSURE,
            };
            if sign.is_none() {
                self.drifting.push(*state);
            }
        }
        self.spread(marks);
        Ok(())
    }
}
