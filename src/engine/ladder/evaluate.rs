//! What is known so far about the parts of a formula. Reading it takes no more than graph analysis.

use hashbrown::HashMap;
use smallvec::{SmallVec, smallvec};

use super::Setting;
use super::measurement::Measurement;
use super::ties::Ties;
use crate::basics::budget::Budget;
use crate::basics::error::Result;
use crate::basics::number::Real;
use crate::front::logic::formula::{Aggregate, Formula, Measure};
use crate::front::logic::product::Site;
use crate::front::logic::truth::Truth;
use crate::front::model::expr::Operator;

/// A state, or [`MIXED`]. Lists of points are sorted.
pub type Point = u32;
/// The initial distribution.
pub const MIXED: Point = u32::MAX;

pub struct Evaluator<'a> {
    pub setting: Setting<'a>,
    pub budget: Budget,
    /// These maps are keyed by the identity of a formula, which must outlive the evaluator.
    pub measurements: HashMap<usize, Measurement>,
    /// The truths that are settled; the last entry is that of [`MIXED`].
    pub settled: HashMap<usize, Vec<Truth>>,
    pub ties: Ties,
    pub round: u32,
    /// Whether this round has tried anything new.
    pub progressed: bool,
    /// What was done, for `--explain`.
    pub log: Vec<String>,
}

/// The points that pass `keep`, which sees the entry that goes with each.
pub fn those<T>(points: &[Point], entries: &[T], keep: impl Fn(&T) -> bool) -> Vec<Point> {
    points.iter().zip(entries).filter(|(_, entry)| keep(entry)).map(|(point, _)| *point).collect()
}

impl<'a> Evaluator<'a> {
    pub fn new(setting: Setting<'a>) -> Evaluator<'a> {
        let (measurements, settled) = Default::default();
        Evaluator {
            setting,
            budget: setting.budget.clone(),
            measurements,
            settled,
            ties: Ties::default(),
            round: 0,
            progressed: false,
            log: Vec::new(),
        }
    }

    pub fn all_states(&self) -> Vec<Point> {
        self.setting.chain.states().collect()
    }

    /// The states of a point, with their weights.
    pub fn support(&self, point: Point) -> SmallVec<[(u32, Real); 1]> {
        if point == MIXED {
            self.setting.distribution.into()
        } else {
            smallvec![(point, Real::ONE)]
        }
    }

    /// A point as weighted starts of a measurement that covers it.
    pub fn mix(&self, measurement: &Measurement, point: Point) -> SmallVec<[(usize, Real); 1]> {
        let is_complete = measurement.starts.len() == self.setting.chain.len();
        let start = |state: u32| {
            if is_complete {
                state as usize
            } else {
                measurement.starts.partition_point(|start| *start < state)
            }
        };
        self.support(point).into_iter().map(|(state, weight)| (start(state), weight)).collect()
    }

    /// Visits each condition and each outcome of a branching operator, with the indices of the points that may get to it.
    pub fn branches(
        &mut self,
        operator: Operator,
        operands: &[Formula],
        points: &[Point],
        mut visit: impl FnMut(&mut Self, Branch, &[usize]) -> Result<()>,
    ) -> Result<()> {
        let mut live: Vec<usize> = (0..points.len()).collect();
        let Some((last, earlier)) = operands.split_last() else { return Ok(()) };
        for case in earlier.chunks(if operator == Operator::Cases { 2 } else { 1 }) {
            let (decisive, outcome) = match operator {
                Operator::And => (Truth::FALSE, Branch::Fixed(Truth::FALSE)),
                Operator::Or => (Truth::TRUE, Branch::Fixed(Truth::TRUE)),
                Operator::Implies => (Truth::FALSE, Branch::Fixed(Truth::TRUE)),
                _ => (Truth::TRUE, Branch::Formula(&case[1])),
            };
            visit(self, Branch::Condition(&case[0]), &live)?;
            let truths = self
                .truths(&case[0], &live.iter().map(|index| points[*index]).collect::<Vec<_>>())?;
            let may_be = |outcome| {
                live.iter()
                    .zip(&truths)
                    .filter(|(_, truth)| truth.may_be(outcome))
                    .map(|(index, _)| *index)
                    .collect::<Vec<_>>()
            };
            visit(self, outcome, &may_be(decisive))?;
            visit(self, Branch::Fixed(Truth::UNDEFINED), &may_be(Truth::UNDEFINED))?;
            live = may_be(decisive.negated());
        }
        visit(self, Branch::Formula(last), &live)
    }

    /// The states that a filter reads; or if they are not settled, what that makes of its result.
    pub fn filtered(
        &mut self,
        filter: &Formula,
        aggregate: Aggregate,
        states: &Formula,
    ) -> Result<std::result::Result<Vec<Point>, Truth>> {
        let all = self.all_states();
        let truths = self.truths(states, &all)?;
        if truths.contains(&Truth::UNDEFINED) || !truths.iter().all(|truth| truth.is_settled()) {
            return Ok(Err(if truths.contains(&Truth::UNDEFINED) {
                Truth::UNDEFINED
            } else {
                Truth::ANY
            }));
        }
        let mut chosen = those(&all, &truths, |truth| *truth == Truth::TRUE);
        match (aggregate, chosen.len()) {
            (Aggregate::Sum | Aggregate::Count | Aggregate::ForAll | Aggregate::Exists, _) => {}
            (_, 0) => return Err(filter.span().error("no reachable state satisfies this filter")),
            (Aggregate::Only, count @ 2..) => {
                let error = filter
                    .span()
                    .error(format!("this filter must pick one state, but {count} satisfy it"));
                return Err(error.hint("use `min`, `max`, `avg` or `first` to combine them"));
            }
            (Aggregate::First, _) => chosen.truncate(1),
            _ => {}
        }
        Ok(Ok(chosen))
    }

    /// Makes sure that the operator has a measurement that covers `points`.
    pub fn prepare(
        &mut self,
        formula: &Formula,
        measure: &Measure,
        points: &[Point],
    ) -> Result<()> {
        let known = self
            .measurements
            .get(&formula.identity())
            .map_or(&[][..], |measurement| &measurement.starts);
        let wanted = points.iter().flat_map(|point| self.support(*point)).map(|(state, _)| state);
        let mut starts: Vec<u32> = wanted
            .filter(|state| {
                known.len() < self.setting.chain.len() && known.binary_search(state).is_err()
            })
            .collect();
        if starts.is_empty() {
            return Ok(());
        }
        starts.extend(known);
        starts.sort_unstable();
        starts.dedup();
        let arguments = self.argument_truths(measure.arguments())?;
        self.rebuild(formula, measure, &starts, arguments)
    }

    /// Builds the plans anew. Their ladder starts again from its lowest rung.
    pub fn rebuild(
        &mut self,
        formula: &Formula,
        measure: &Measure,
        starts: &[u32],
        arguments: Vec<Vec<Truth>>,
    ) -> Result<()> {
        let (Setting { chain, max_states, .. }, budget) = (self.setting, self.budget.clone());
        let site = Site { chain, starts, max_states, budget: &budget };
        let mut measurement =
            Measurement::new(measure, formula.span(), site, arguments, &mut |average, states| {
                self.values(average, states)
            })?;
        let sizes: Vec<String> =
            measurement.recipe.parts().iter().map(|part| part.plan.describe()).collect();
        if !sizes.is_empty() {
            self.note(formula, &format!("graph analysis leaves {}", sizes.join(", and ")));
        }
        self.measurements.insert(formula.identity(), measurement);
        Ok(())
    }

    pub fn note(&mut self, formula: &Formula, event: &str) {
        let text = formula.span().text().split_whitespace().take(24).collect::<Vec<_>>().join(" ");
        self.log.push(format!("{}: {event}", text.chars().take(72).collect::<String>()));
    }
}

/// A place in a branching operator.
pub enum Branch<'a> {
    Condition(&'a Formula),
    /// The result is that of this operand.
    Formula(&'a Formula),
    Fixed(Truth),
}
