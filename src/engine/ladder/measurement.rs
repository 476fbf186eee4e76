//! A `P`, `S` or `R` operator on a chain: its plans, built from what is known of its arguments.

use std::time::Duration;

use super::cuts::Trend;
use super::duration::DurationValue;
use super::part::{Demand, Note, Part};
use super::recipe::{Mix, Recipe, mean};
use super::value::Value;
use super::{Attempted, cost, rungs};
use crate::basics::budget::Stop;
use crate::basics::error::Result;
use crate::basics::limits;
use crate::basics::number::Real;
use crate::basics::source::Span;
use crate::engine::enclose::{Arithmetic, Rung};
use crate::engine::exact::Term;
use crate::engine::interval::Interval;
use crate::front::logic::formula::{Formula, Measure};
use crate::front::logic::measure::{Exception, Plans};
use crate::front::logic::product::Site;
use crate::front::logic::truth::Truth;

/// The time that one plan gets after the climb has been stopped.
const LAST_CHANCE: Duration = Duration::from_millis(250);

pub struct Measurement {
    /// The state of each start of the plans; sorted.
    pub starts: Vec<u32>,
    /// For each argument, what was known in each state when the plans were built.
    pub arguments: Vec<Vec<Truth>>,
    pub recipe: Recipe,
    /// Takes the place of the recipe for a duration property whose arguments are settled.
    pub durations: Option<DurationValue>,
    /// For each start, the value if it is infinite, undefined or unsure, whatever the recipe says.
    /// Empty if none is.
    exceptions: Vec<Option<Value>>,
    /// The states whose long-run drift was too close to 0 to tell.
    pub drifting: Vec<u32>,
    /// The highest rung so far.
    pub rung: Option<Rung>,
    /// The round in which it was last refined; 0 before the first.
    pub round: u32,
    /// The cuts so far, or `None` once no more are to be made.
    cuts: Option<usize>,
    /// Whether the duration engine has been set to work on it.
    has_tried_durations: bool,
    /// The one that this replaces, which knew less of the arguments. Its bounds still hold, and are
    /// kept until this one has its own.
    pub earlier: Option<Box<Measurement>>,
}

/// Gives the value of a long-run average in some states, for total rewards.
pub type Drift<'a> = &'a mut dyn FnMut(&Formula, &[u32]) -> Result<Vec<Value>>;

impl Measurement {
    pub fn new(
        measure: &Measure,
        span: &Span,
        site: Site,
        arguments: Vec<Vec<Truth>>,
        drift: Drift,
    ) -> Result<Measurement> {
        let signs = &mut |average: &Formula, states: &[u32]| {
            Ok(drift(average, states)?.iter().map(Value::sign).collect())
        };
        let Plans { recipe, exceptions, drifting } =
            Plans::new(measure, span, site, &arguments, signs)?;
        let durations = match measure {
            Measure::Durations(formula) => DurationValue::new(formula, site, &arguments)?,
            _ => None,
        };
        let value = |exception| match exception {
            Exception::Infinite { positive } => Value::Infinite { positive },
            Exception::Undefined => Value::Undefined,
            Exception::Unsure => Value::Unsure,
        };
        let recipe = recipe.map(|(plan, scale)| Part::new(plan.clone(), *scale));
        Ok(Measurement {
            arguments,
            durations,
            exceptions: exceptions.into_iter().map(|exception| exception.map(value)).collect(),
            drifting,
            ..Measurement::plain(site.starts.to_vec(), recipe)
        })
    }

    /// One whose value is that of the recipe at every start.
    pub fn plain(starts: Vec<u32>, recipe: Recipe) -> Measurement {
        Measurement {
            starts,
            arguments: Vec::new(),
            recipe,
            durations: None,
            exceptions: Vec::new(),
            drifting: Vec::new(),
            rung: None,
            round: 0,
            cuts: Some(0),
            has_tried_durations: false,
            earlier: None,
        }
    }

    pub fn value(&self, mix: Mix) -> Value {
        let own = self.own_value(mix);
        match &self.earlier {
            Some(earlier) => own.meet(&earlier.value(mix)),
            None => own,
        }
    }

    fn own_value(&self, mix: Mix) -> Value {
        let exception = |start: usize| self.exceptions.get(start).and_then(Option::as_ref);
        if mix.iter().any(|(start, _)| exception(*start).is_some()) {
            // Beside an exception, it matters only whether the other values are finite.
            return mean(mix, |start| match (exception(start), &self.recipe) {
                (Some(value), _) => value.clone(),
                (None, Recipe::Waiting { .. }) => self.recipe.value(&[(start, Real::ONE)]),
                (None, _) => Value::ZERO,
            });
        }
        match &self.durations {
            Some(durations) => durations.value(mix),
            None => self.recipe.value(mix),
        }
    }

    /// An exact description of a finite value; `None` while an argument is open.
    pub fn term(&self, mix: Mix) -> Attempted<Option<Term>> {
        match &self.durations {
            Some(durations) => durations.term(mix).map(Some),
            None => self.recipe.term(mix),
        }
    }

    pub fn parts(&mut self) -> impl Iterator<Item = &mut Part> {
        let of_durations = self.durations.iter_mut().flat_map(DurationValue::parts);
        self.recipe.parts().into_iter().chain(of_durations)
    }

    pub fn is_cheap(&mut self) -> bool {
        self.durations.is_none() && self.parts().all(|part| cost::is_cheap(&part.plan))
    }

    /// Makes the next cut of each costly plan, if that may spare the first rung. Tells whether it
    /// made any.
    pub fn cut(&mut self, demand: Demand, note: Note) -> Attempted<bool> {
        let (Some(cuts), None) = (self.cuts.take(), self.rung) else { return Ok(false) };
        let before = self.bounds_at(demand.wanted[0]);
        let mut reaches = Vec::new();
        for part in self.parts() {
            reaches.extend(part.cut(demand, note)?);
        }
        let Some(reach) = reaches.into_iter().reduce(f64::max) else { return Ok(false) };
        // The value depends on the other plans too.
        for part in self.parts().filter(|part| part.cuts.is_empty()) {
            part.climb(Rung::for_goal(demand.goal), demand, note)?;
        }
        let after = self.bounds_at(demand.wanted[0]);
        let trend = Trend { cuts: cuts + 1, before, after, reach };
        if trend.is_promising(demand) {
            self.cuts = Some(trend.cuts);
        }
        Ok(true)
    }

    fn bounds_at(&self, start: usize) -> Interval {
        let range = self.value(&[(start, Real::ONE)]).range(64);
        range.map_or_else(Interval::everything, |range| range.bounds)
    }

    /// Takes every plan and every duration problem one rung up. Tells whether any went.
    pub fn climb(&mut self, demand: Demand, note: Note) -> Attempted<bool> {
        let is_dear = self.parts().any(|part| part.pays_for_digits());
        let next = if is_dear { rungs::slightly_higher } else { rungs::higher };
        let rung = self.rung.map_or(Rung::for_goal(demand.goal), next);
        // The thresholds say nothing about one part of several.
        let demand =
            if self.parts().count() == 1 { demand } else { Demand { thresholds: &[], ..demand } };
        limits::PRECISION
            .admit(rungs::precision(rung))
            .map_err(|refusal| Stop::unable(format!("the next step would be {refusal}")))?;
        let mut reached = Vec::new();
        for part in self.parts() {
            reached.extend(part.climb(rung, demand, note)?);
        }
        if let Some(durations) = &mut self.durations {
            self.has_tried_durations = true;
            reached.extend(durations.climb(demand, note)?);
        }
        let highest = reached.into_iter().max_by_key(|rung| (rung.goal, rung.arithmetic));
        if highest.is_some() {
            self.rung = highest;
            self.earlier = None;
        }
        Ok(highest.is_some())
    }

    /// Gives a moment to each plan that has had no turn. Whatever that proves is kept, and a stop
    /// only ends the moment.
    pub fn salvage(&mut self, demand: Demand, note: Note) {
        for part in self.parts().filter(|part| !part.was_tried) {
            let budget = &demand.budget.within(LAST_CHANCE);
            part.climb(Rung::for_goal(demand.goal), Demand { budget, ..demand }, note).ok();
        }
        if let Some(durations) = &mut self.durations
            && !self.has_tried_durations
        {
            let budget = &demand.budget.within(LAST_CHANCE);
            durations.climb(Demand { budget, ..demand }, note).ok();
        }
    }

    /// The widest arithmetic that has given a bound.
    pub fn widest(&mut self) -> Option<Arithmetic> {
        let own = self.rung.map(|rung| rung.arithmetic);
        let earlier = self.earlier.as_mut().and_then(|earlier| earlier.widest());
        self.parts().filter_map(|part| part.widest()).chain(own).chain(earlier).max()
    }
}
