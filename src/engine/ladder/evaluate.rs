//! What is known so far about the parts of a formula. Reading it takes no more than graph analysis.

use hashbrown::HashMap;
use smallvec::{SmallVec, smallvec};

use super::Setting;
use super::explain::Log;
use super::measurement::Measurement;
use super::ties::Ties;
use crate::basics::budget::Budget;
use crate::basics::error::Result;
use crate::basics::number::Real;
use crate::front::logic::formula::{Aggregate, Formula, Measure};
use crate::front::logic::product::Site;
use crate::front::logic::truth::Truth;
use crate::front::model::expr::Operator;

/// Where a formula is evaluated: a state, or [`MIXED`]. Lists of points are sorted.
pub type Point = u32;
/// The initial distribution.
pub const MIXED: Point = u32::MAX;

/// Its maps are keyed by the identity of a formula, which must outlive the evaluator.
pub struct Evaluator<'a> {
    pub setting: Setting<'a>,
    /// That of the setting, or a shorter one for the work in hand.
    pub budget: Budget,
    pub measurements: HashMap<usize, Measurement>,
    /// The truth of a Boolean formula in each state, and last at [`MIXED`].
    pub known_truths: HashMap<usize, Vec<Truth>>,
    pub ties: Ties,
    pub round: u32,
    /// Whether this round has tried anything new.
    pub progressed: bool,
    /// The cuts since the round last began.
    pub cuts: usize,
    /// Whether the climb has been stopped, and only what has had no turn gets one.
    pub is_salvaging: bool,
    pub log: Log,
}

/// The states that satisfy a formula, and those in which that is not yet known.
pub struct Selection {
    pub chosen: Vec<Point>,
    pub open: Vec<Point>,
}

/// What is known of the set of states that a filter reads.
pub enum Filtered {
    States(Vec<Point>),
    /// The formula for the set is undefined in some state, and so is the filter.
    Undefined,
    Open,
}

/// A place in `&`, `|`, `=>` or `?`, which look at an operand only if those before it leave the
/// result open.
pub enum Branch<'a> {
    /// This operand is looked at, to choose the way on.
    Condition(&'a Formula),
    /// The result is that of this operand.
    Formula(&'a Formula),
    /// The result is this.
    Fixed(Truth),
}

/// The points that pass `keep`, which sees the entry that goes with each.
pub fn those<T>(points: &[Point], entries: &[T], keep: impl Fn(&T) -> bool) -> Vec<Point> {
    points.iter().zip(entries).filter(|(_, entry)| keep(entry)).map(|(point, _)| *point).collect()
}

/// The points at these indices.
pub fn pick(points: &[Point], indices: &[usize]) -> Vec<Point> {
    indices.iter().map(|index| points[*index]).collect()
}

impl<'a> Evaluator<'a> {
    pub fn new(setting: Setting<'a>) -> Evaluator<'a> {
        Evaluator {
            setting,
            budget: setting.budget.clone(),
            measurements: HashMap::new(),
            known_truths: HashMap::new(),
            ties: Ties::new(),
            round: 0,
            progressed: false,
            cuts: 0,
            is_salvaging: false,
            log: Log::default(),
        }
    }

    /// A cut comes before an operator's first rung, so a round that made one is taken again. The
    /// operators that did climb in it wait.
    pub fn begin_round(&mut self) {
        if self.cuts == 0 {
            self.round += 1;
        }
        self.cuts = 0;
        self.progressed = false;
    }

    /// Starts the clock on refinement, if the setting limits that.
    pub fn limit_refinement(&mut self) {
        if let Some(allowance) = self.setting.refinement {
            self.budget = self.budget.within(allowance);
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
        let has_all_states = measurement.starts.len() == self.setting.chain.len();
        let start = |state: u32| {
            if has_all_states {
                state as usize
            } else {
                measurement.starts.partition_point(|start| *start < state)
            }
        };
        self.support(point).into_iter().map(|(state, weight)| (start(state), weight)).collect()
    }

    /// Those of `points` at which more work could tell more about the formula.
    pub fn open_points(&mut self, formula: &Formula, points: &[Point]) -> Result<Vec<Point>> {
        if formula.is_boolean() {
            let truths = self.truths(formula, points)?;
            Ok(those(points, &truths, |truth| !truth.is_settled()))
        } else {
            let is_final = self.map_values(formula, points, |value| value.is_final())?;
            Ok(those(points, &is_final, |is_final| !is_final))
        }
    }

    pub fn select(&mut self, states: &Formula) -> Result<Selection> {
        let all = self.all_states();
        let truths = self.truths(states, &all)?;
        Ok(Selection {
            chosen: those(&all, &truths, |truth| *truth == Truth::TRUE),
            open: those(&all, &truths, |truth| !truth.is_settled()),
        })
    }

    /// Visits each [`Branch`] of the operator, with the indices of the points that may get to it.
    pub fn branches(
        &mut self,
        operator: Operator,
        operands: &[Formula],
        points: &[Point],
        mut visit: impl FnMut(&mut Self, Branch, &[usize]) -> Result<()>,
    ) -> Result<()> {
        let Some((last, earlier)) = operands.split_last() else { return Ok(()) };
        let mut live: Vec<usize> = (0..points.len()).collect();
        for case in earlier.chunks(if operator == Operator::Cases { 2 } else { 1 }) {
            let condition = &case[0];
            // The truth of the condition that ends the evaluation, and the result then.
            let (decisive, result) = match operator {
                Operator::And => (Truth::FALSE, Branch::Fixed(Truth::FALSE)),
                Operator::Or => (Truth::TRUE, Branch::Fixed(Truth::TRUE)),
                Operator::Implies => (Truth::FALSE, Branch::Fixed(Truth::TRUE)),
                _ => (Truth::TRUE, Branch::Formula(&case[1])),
            };
            visit(self, Branch::Condition(condition), &live)?;
            let truths = self.truths(condition, &pick(points, &live))?;
            let may_be = |outcome| -> Vec<usize> {
                let possible = live.iter().zip(&truths).filter(|(_, truth)| truth.may_be(outcome));
                possible.map(|(index, _)| *index).collect()
            };
            visit(self, result, &may_be(decisive))?;
            visit(self, Branch::Fixed(Truth::UNDEFINED), &may_be(Truth::UNDEFINED))?;
            live = may_be(decisive.negated());
        }
        visit(self, Branch::Formula(last), &live)
    }

    /// The states that `filter` reads. Fails if its aggregate is not defined on so many.
    pub fn filtered(
        &mut self,
        filter: &Formula,
        aggregate: Aggregate,
        states: &Formula,
    ) -> Result<Filtered> {
        let all = self.all_states();
        let truths = self.truths(states, &all)?;
        if truths.contains(&Truth::UNDEFINED) {
            return Ok(Filtered::Undefined);
        }
        if !truths.iter().all(|truth| truth.is_settled()) {
            return Ok(Filtered::Open);
        }
        let mut chosen = those(&all, &truths, |truth| *truth == Truth::TRUE);
        match (aggregate, chosen.len()) {
            (Aggregate::Sum | Aggregate::Count | Aggregate::ForAll | Aggregate::Exists, _) => {}
            (_, 0) => return Err(filter.span().error("no reachable state satisfies this filter")),
            (Aggregate::Only, count @ 2..) => {
                let message = format!("this filter must pick one state, but {count} satisfy it");
                let hint = "use `min`, `max`, `avg` or `first` to combine them";
                return Err(filter.span().error(message).hint(hint));
            }
            (Aggregate::First, _) => chosen.truncate(1),
            _ => {}
        }
        Ok(Filtered::States(chosen))
    }

    /// Makes sure that the operator has a measurement that covers `points`.
    pub fn prepare(
        &mut self,
        formula: &Formula,
        measure: &Measure,
        points: &[Point],
    ) -> Result<()> {
        let covered: &[u32] = match self.measurements.get(&formula.identity()) {
            Some(measurement) => &measurement.starts,
            None => &[],
        };
        if covered.len() == self.setting.chain.len() {
            return Ok(());
        }
        let wanted = points.iter().flat_map(|point| self.support(*point)).map(|(state, _)| state);
        let mut starts: Vec<u32> =
            wanted.filter(|state| covered.binary_search(state).is_err()).collect();
        if starts.is_empty() {
            return Ok(());
        }
        starts.extend(covered);
        starts.sort_unstable();
        starts.dedup();
        let arguments = self.argument_truths(measure.arguments())?;
        let measurement = self.build(formula, measure, &starts, arguments)?;
        self.measurements.insert(formula.identity(), measurement);
        Ok(())
    }

    /// Builds the plans of an operator. Their ladder starts from its lowest rung.
    pub fn build(
        &mut self,
        formula: &Formula,
        measure: &Measure,
        starts: &[u32],
        arguments: Vec<Vec<Truth>>,
    ) -> Result<Measurement> {
        let Setting { chain, max_states, .. } = self.setting;
        let budget = self.budget.clone();
        let site = Site { chain, starts, max_states, budget: &budget };
        let drift = &mut |average: &Formula, states: &[u32]| self.values(average, states);
        let mut measurement = Measurement::new(measure, formula.span(), site, arguments, drift)?;
        let sizes: Vec<String> =
            measurement.recipe.parts().iter().map(|part| part.plan.describe()).collect();
        if !sizes.is_empty() {
            self.log.note(formula, &format!("graph analysis leaves {}", sizes.join(", and ")));
        }
        Ok(measurement)
    }
}
