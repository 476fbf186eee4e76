//! What a query asks for, and the rounds of the ladder until it has that.

use std::time::Duration;

use super::evaluate::{Evaluator, Point, Selection, those};
use super::ties::ROUNDS_BEFORE_CLOSED_FORM;
use super::value::Value;
use super::{Entry, Setting, unless_stopped};
use crate::basics::budget::{Budget, Stop};
use crate::basics::error::Result;
use crate::basics::number::Real;
use crate::engine::exact::ExactValue;
use crate::front::logic::formula::{Aggregate, Formula, Kind, Query};
use crate::front::logic::truth::Truth;
use crate::front::model::expr::{Relation, Type};

/// For a closed form, nested formulas get this many rounds of the ladder to settle.
pub const SETTLING_ROUNDS: u32 = 12;
/// The first round that counts as refinement, and so has a time limit by default.
const FIRST_REFINEMENT: u32 = 2;
/// The time in which what was proved is carried outward, after the climb has been stopped.
const GRACE: Duration = Duration::from_secs(1);

/// The formulas whose values make up the answer.
pub struct Question<'a> {
    query: &'a Query,
    pub verdict: Option<Formula>,
    /// One formula, or the least and the greatest of one over several states.
    pub ends: Vec<Formula>,
}

/// A formula, and the points at which its truth or its digits are wanted.
pub struct Need<'a> {
    formula: &'a Formula,
    points: Vec<Point>,
}

impl<'a> Question<'a> {
    pub fn new(query: &'a Query, setting: &Setting) -> Question<'a> {
        let formula = &query.formula;
        let span = formula.span();
        let states = match &query.range {
            None if setting.has_several_starts() => {
                Some(Formula::new(Kind::Initial, Type::Bool, span))
            }
            range => range.clone(),
        };
        let over_states = |aggregate: Aggregate, operand: &Formula| match &states {
            None => operand.clone(),
            Some(states) => {
                let filter =
                    Kind::Filter { aggregate, operand: operand.clone(), states: states.clone() };
                Formula::new(filter, operand.value_type(), span)
            }
        };
        let number = match formula.kind() {
            Kind::Within(value, _) => Some(value),
            _ if formula.is_boolean() => None,
            _ => Some(formula),
        };
        let ends = match number {
            None => Vec::new(),
            Some(number) if states.is_none() => vec![number.clone()],
            Some(number) => {
                vec![over_states(Aggregate::Min, number), over_states(Aggregate::Max, number)]
            }
        };
        let verdict = formula.is_boolean().then(|| over_states(Aggregate::ForAll, formula));
        Question { query, verdict, ends }
    }

    /// What still lacks its verdict or its digits.
    pub fn open(&self, evaluator: &mut Evaluator) -> Result<Vec<Need<'_>>> {
        let mut needs = Vec::new();
        if let Some((states, _)) = &self.query.listing {
            let Selection { chosen, open } = evaluator.select(states)?;
            needs.push(Need { formula: states, points: open });
            needs.push(Need { formula: &self.query.formula, points: chosen });
        }
        let asked = match &self.verdict {
            Some(verdict) => std::slice::from_ref(verdict),
            None => &self.ends,
        };
        let setting = evaluator.setting;
        needs.extend(asked.iter().map(|formula| Need { formula, points: vec![setting.point()] }));

        for Need { formula, points } in &mut needs {
            *points = if formula.is_boolean() {
                evaluator.open_points(formula, points)?
            } else {
                let is_done =
                    evaluator.map_values(formula, points, |value| setting.has_digits(&value))?;
                those(points, &is_done, |is_done| !is_done)
            };
        }
        needs.retain(|need| !need.points.is_empty());
        Ok(needs)
    }

    /// Runs rounds until nothing is open, or fails with the reason why something is.
    pub fn climb(&self, evaluator: &mut Evaluator) -> Result<()> {
        loop {
            let needs = self.open(evaluator)?;
            if needs.is_empty() {
                return Ok(());
            }
            evaluator.begin_round();
            if evaluator.round == FIRST_REFINEMENT {
                evaluator.limit_refinement();
            }
            for Need { formula, points } in needs {
                if !formula.is_boolean() {
                    // No relative width is narrow enough for a value that cancels to 0.
                    evaluator.pin(formula, &points, |_| Some(Real::ZERO))?;
                    evaluator.take_digits(formula, &points)?;
                }
                evaluator.refine(formula, &points)?;
            }
            if let Some(reason) = self.dead_end(evaluator)? {
                return Err(Stop::unable(reason).into());
            }
            evaluator.budget.check()?;
        }
    }

    /// Why more rounds are pointless, if they are. A round in which no operator could climb costs
    /// nothing, so such rounds go on until the exact engine has been asked all that it can tell.
    fn dead_end(&self, evaluator: &mut Evaluator) -> Result<Option<&'static str>> {
        let is_idle = !evaluator.progressed
            && !evaluator.has_spent_turn()
            && evaluator.round > ROUNDS_BEFORE_CLOSED_FORM;
        if !(is_idle || evaluator.is_hopeless()) || self.open(evaluator)?.is_empty() {
            return Ok(None);
        }
        Ok(Some(if is_idle && self.verdict.is_none() {
            "more precision does not narrow the enclosure"
        } else {
            "no enclosure settles this; it may be a tie"
        }))
    }

    /// After a stop, gives one short turn to the plans that have had none, such as those around a
    /// nested formula that took all the time. Without it, nothing would be known of their values.
    pub fn salvage(&self, evaluator: &mut Evaluator) -> Result<()> {
        let spent = std::mem::replace(&mut evaluator.budget, Budget::default().within(GRACE));
        evaluator.round += 1;
        evaluator.is_salvaging = true;
        for Need { formula, points } in unless_stopped(self.open(evaluator))?.unwrap_or_default() {
            if unless_stopped(evaluator.refine(formula, &points))?.is_err() {
                break;
            }
        }
        evaluator.is_salvaging = false;
        evaluator.budget = spent;
        Ok(())
    }

    /// The closed form of the answer, unless more must be settled first.
    pub fn settled_form(&self, evaluator: &mut Evaluator) -> Result<Option<ExactValue>> {
        let point = evaluator.setting.point();
        let ends = self.ends.iter().map(|end| (end, point)).collect();
        let term = evaluator.common_term(ends)?;
        term.map(|term| evaluator.closed_form(&term)).transpose()
    }

    /// The closed form of the answer. The verdict or the digits may have come before every nested
    /// formula was settled, so this may take more rounds.
    pub fn closed_form(&self, evaluator: &mut Evaluator) -> Result<ExactValue> {
        if evaluator.round < FIRST_REFINEMENT {
            evaluator.limit_refinement();
        }
        let last_round = evaluator.round + SETTLING_ROUNDS;
        while evaluator.round < last_round {
            if let Some(value) = self.settled_form(evaluator)? {
                return Ok(value);
            }
            self.require_one_number(evaluator)?;
            evaluator.begin_round();
            for end in &self.ends {
                evaluator.refine(end, &[evaluator.setting.point()])?;
            }
        }
        Err(Stop::unable("a nested formula could not be settled").into())
    }

    /// Fails if the answer is known not to be a single finite number.
    fn require_one_number(&self, evaluator: &mut Evaluator) -> Result<()> {
        let mut values = Vec::new();
        for end in &self.ends {
            values.push(evaluator.value(end, evaluator.setting.point())?);
        }
        let reason = match &values[..] {
            [] => "the property has no number",
            [Value::Infinite { .. } | Value::Undefined, ..] => "the value is not a finite number",
            [least, greatest] if least.is_surely(Relation::Less, greatest) => {
                "the states differ in value; pick one with a filter, or give `--initial`"
            }
            _ => return Ok(()),
        };
        Err(Stop::unable(reason).into())
    }

    /// The entries of a `print` filter or of `--all-states`.
    pub fn list(&self, evaluator: &mut Evaluator) -> Result<Vec<(u32, Entry)>> {
        let Some((states, with_zeros)) = &self.query.listing else { return Ok(Vec::new()) };
        let states = evaluator.select(states)?.chosen;
        let formula = &self.query.formula;
        let entries = if formula.is_boolean() {
            evaluator.truths(formula, &states)?.into_iter().map(Entry::Truth).collect()
        } else {
            evaluator.map_values(formula, &states, Entry::Value)?
        };
        let is_zero = |entry: &Entry| match entry {
            Entry::Truth(truth) => *truth == Truth::FALSE,
            Entry::Value(value) => value.is_zero(),
        };
        let listing = states.into_iter().zip(entries);
        Ok(listing.filter(|(_, entry)| *with_zeros || !is_zero(entry)).collect())
    }
}
