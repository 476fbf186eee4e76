//! A `P`, `S` or `R` operator on a chain: its plans, built from what is known of its arguments.

use super::duration::DurationValue;
use super::recipe::{Mix, Part, Recipe, mean};
use super::value::Value;
use crate::basics::budget::Stop;
use crate::basics::error::Result;
use crate::basics::source::Span;
use crate::engine::enclose::Rung;
use crate::engine::exact::Term;
use crate::front::logic::formula::{Formula, Measure};
use crate::front::logic::measure::{Exception, Plans};
use crate::front::logic::product::Site;
use crate::front::logic::truth::Truth;
use crate::front::model::expr::Relation;

pub struct Measurement {
    /// Sorted; one for each start of the plans.
    pub starts: Vec<u32>,
    /// For each argument, what was known in each state when the plans were built.
    pub arguments: Vec<Vec<Truth>>,
    pub recipe: Recipe,
    /// Takes the place of the recipe for a duration property whose arguments are settled.
    pub durations: Option<DurationValue>,
    /// For each start, the value if it is infinite, undefined or unsure, whatever the recipe says. Empty if none is.
    pub exceptions: Vec<Option<Value>>,
    /// The states whose long-run drift was too close to 0 to tell.
    pub drifting: Vec<u32>,
    /// The last attempt, and the round that made it.
    pub attempt: Option<(Rung, u32)>,
}

/// The value of the long-run average in some states, for total rewards.
pub type Drift<'a> = &'a mut dyn FnMut(&Formula, &[u32]) -> Result<Vec<Value>>;

impl Measurement {
    pub fn new(
        measure: &Measure,
        span: &Span,
        site: Site,
        arguments: Vec<Vec<Truth>>,
        drift: Drift,
    ) -> Result<Measurement> {
        let sign = |average: Value| {
            let signs = [Relation::Less, Relation::Equal, Relation::Greater].into_iter().zip(-1..);
            let mut known = signs
                .filter(|(relation, _)| average.compare(*relation, &Value::ZERO) == Truth::TRUE);
            known.next().map(|(_, sign): (_, i8)| sign.cmp(&0))
        };
        let signs = &mut |average: &Formula, states: &[u32]| {
            Ok(drift(average, states)?.into_iter().map(sign).collect())
        };
        let Plans { recipe, exceptions, drifting } =
            Plans::new(measure, span, site, &arguments, signs)?;
        let value = |exception| match exception {
            Exception::Infinite { positive } => Value::Infinite { positive },
            Exception::Undefined => Value::Undefined,
            Exception::Unsure => Value::Unsure,
        };
        let durations = match measure {
            Measure::Durations(formula) => DurationValue::new(formula, site, &arguments)?,
            _ => None,
        };
        Ok(Measurement {
            durations,
            starts: site.starts.to_vec(),
            arguments,
            recipe: recipe.map(|(plan, scale)| Part::new(plan.clone(), *scale)),
            exceptions: exceptions.into_iter().map(|exception| exception.map(value)).collect(),
            drifting,
            attempt: None,
        })
    }

    pub fn value(&self, mix: Mix) -> Value {
        let exception = |start: usize| self.exceptions.get(start).and_then(Option::as_ref);
        if mix.iter().any(|(start, _)| exception(*start).is_some()) {
            let rest = |start: usize| {
                if matches!(self.recipe, Recipe::Waiting { .. }) {
                    self.recipe.value(&[(start, 1.into())])
                } else {
                    Value::ZERO
                }
            };
            return mean(mix, |start| exception(start).cloned().unwrap_or_else(|| rest(start)));
        }
        self.durations
            .as_ref()
            .map_or_else(|| self.recipe.value(mix), |durations| durations.value(mix))
    }

    /// An exact description of a finite value; `None` while an argument is open.
    pub fn term(&self, mix: Mix) -> std::result::Result<Option<Term>, Stop> {
        self.durations
            .as_ref()
            .map_or_else(|| self.recipe.term(mix), |durations| durations.term(mix).map(Some))
    }

    pub fn parts(&mut self) -> impl Iterator<Item = &mut Part> {
        self.recipe
            .parts()
            .into_iter()
            .chain(self.durations.iter_mut().flat_map(DurationValue::parts))
    }
}
