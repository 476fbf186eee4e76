//! A `P`, `S` or `R` operator on a chain: its plans, built from what is known of its arguments.

use super::Attempted;
use super::duration::DurationValue;
use super::part::{Demand, Note, Part};
use super::recipe::{Mix, Recipe, mean};
use super::value::Value;
use crate::basics::budget::Stop;
use crate::basics::error::Result;
use crate::basics::limits;
use crate::basics::number::Real;
use crate::basics::source::Span;
use crate::engine::enclose::{Arithmetic, Rung};
use crate::engine::exact::Term;
use crate::front::logic::formula::{Formula, Measure};
use crate::front::logic::measure::{Exception, Plans};
use crate::front::logic::product::Site;
use crate::front::logic::truth::Truth;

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
        }
    }

    pub fn value(&self, mix: Mix) -> Value {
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

    /// Takes every plan and every duration problem one rung up. Tells whether any needed it.
    pub fn climb(&mut self, demand: Demand, note: Note) -> Attempted<bool> {
        let rung = self.rung.map_or(Rung::for_goal(demand.goal), Rung::next);
        limits::PRECISION
            .admit(rung.goal.into())
            .map_err(|refusal| Stop::unable(format!("the next step would be {refusal}")))?;
        let mut reached = Vec::new();
        for part in self.parts() {
            reached.extend(part.climb(rung, demand, note)?);
        }
        if let Some(durations) = &mut self.durations {
            reached.extend(durations.climb(demand, note)?);
        }
        let Some(highest) = reached.into_iter().max_by_key(|rung| rung.goal) else {
            return Ok(false);
        };
        self.rung = Some(highest);
        Ok(true)
    }

    /// The widest arithmetic that has given an enclosure.
    pub fn widest(&mut self) -> Option<Arithmetic> {
        let own = self.rung.map(|rung| rung.arithmetic);
        self.parts().filter_map(|part| part.widest()).chain(own).max()
    }
}
