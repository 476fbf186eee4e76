//! What a query asks for, and the rounds of the ladder until it has that.

use super::evaluate::{Evaluator, Point, those};
use super::value::Value;
use super::{Entry, Setting};
use crate::basics::budget::Stop;
use crate::basics::error::Result;
use crate::basics::number::Real;
use crate::engine::exact::ExactValue;
use crate::front::logic::formula::{Aggregate, Formula, Kind, Query};
use crate::front::logic::truth::Truth;
use crate::front::model::expr::{Relation, Type};

/// For a closed form, nested formulas get this many rounds of the ladder to settle.
pub const SETTLING_ROUNDS: u32 = 12;

/// The formulas whose values make up the answer.
pub struct Question<'a> {
    query: &'a Query,
    pub verdict: Option<Formula>,
    /// One formula, or the least and the greatest of one over several states.
    pub ends: Vec<Formula>,
}

impl<'a> Question<'a> {
    pub fn new(query: &'a Query, setting: &Setting) -> Question<'a> {
        let (formula, span) = (&query.formula, query.formula.span());
        let has_several = setting.distribution.is_empty() && setting.chain.initial.len() > 1;
        let states = query
            .range
            .clone()
            .or_else(|| has_several.then(|| Formula::new(Kind::Initial, Type::Bool, span)));
        let over = |aggregates: &[Aggregate], operand: &Formula| match &states {
            None => vec![operand.clone()],
            Some(states) => {
                let filter = |aggregate: &Aggregate| Kind::Filter {
                    aggregate: *aggregate,
                    operand: operand.clone(),
                    states: states.clone(),
                };
                aggregates
                    .iter()
                    .map(|aggregate| Formula::new(filter(aggregate), operand.value_type(), span))
                    .collect()
            }
        };
        let value = if let Kind::Within(value, _) = formula.kind() {
            Some(value)
        } else {
            Some(formula).filter(|formula| !formula.is_boolean())
        };
        let verdict = formula.is_boolean().then(|| over(&[Aggregate::ForAll], formula).remove(0));
        Question {
            query,
            verdict,
            ends: value.map_or(Vec::new(), |value| over(&[Aggregate::Min, Aggregate::Max], value)),
        }
    }

    /// The states to list, or those in which it is still open whether to.
    fn listed(&self, evaluator: &mut Evaluator) -> Result<(Vec<Point>, Vec<Point>)> {
        let Some((states, _)) = &self.query.listing else { return Ok(Default::default()) };
        let all = evaluator.all_states();
        let truths = evaluator.truths(states, &all)?;
        Ok((
            those(&all, &truths, |truth| *truth == Truth::TRUE),
            those(&all, &truths, |truth| !truth.is_settled()),
        ))
    }

    /// The formulas and points that still lack their verdict or their digits.
    pub fn open(&self, evaluator: &mut Evaluator) -> Result<Vec<(&Formula, Vec<Point>)>> {
        let (setting, (listed, undecided)) = (evaluator.setting, self.listed(evaluator)?);
        let mut asked = Vec::new();
        asked.extend(
            self.query
                .listing
                .as_ref()
                .map(|(states, _)| [(states, undecided), (&self.query.formula, listed)])
                .into_iter()
                .flatten(),
        );
        asked.extend(
            self.verdict
                .as_ref()
                .map_or(&self.ends[..], std::slice::from_ref)
                .iter()
                .map(|formula| (formula, vec![setting.point()])),
        );
        for (formula, points) in &mut asked {
            *points = match formula.is_boolean() {
                true => {
                    those(points, &evaluator.truths(formula, points)?, |truth| !truth.is_settled())
                }
                false => those(
                    points,
                    &evaluator.map_values(formula, points, |value| setting.has_digits(&value))?,
                    |done| !done,
                ),
            };
        }
        asked.retain(|(_, points)| !points.is_empty());
        Ok(asked)
    }

    pub fn climb(&self, evaluator: &mut Evaluator) -> Result<()> {
        loop {
            let open = self.open(evaluator)?;
            if open.is_empty() {
                return Ok(());
            }
            (evaluator.round, evaluator.progressed) = (evaluator.round + 1, false);
            if evaluator.round == 2 {
                evaluator.limit_refinement();
            }
            for (formula, points) in open {
                if !formula.is_boolean() {
                    // No relative width is narrow enough for a value that cancels to 0.
                    evaluator.pin(formula, &points, |_| Some(Real::ZERO))?;
                    evaluator.take_digits(formula, &points)?;
                }
                evaluator.refine(formula, &points)?;
            }
            if evaluator.is_hopeless()
                || (!evaluator.progressed
                    && evaluator.round > 3
                    && !self.open(evaluator)?.is_empty())
            {
                return Err(Stop::unable("no enclosure settles this; it may be a tie").into());
            }
            evaluator.budget.check()?;
        }
    }

    /// The closed form of the answer, unless more must be settled first.
    pub fn settled_form(&self, evaluator: &mut Evaluator) -> Result<Option<ExactValue>> {
        let point = evaluator.setting.point();
        let term = evaluator.common_term(self.ends.iter().map(|end| (end, point)).collect())?;
        Ok(term.map(|term| evaluator.ties.solver.value(&term, &evaluator.budget)).transpose()?)
    }

    pub fn closed_form(&self, evaluator: &mut Evaluator) -> Result<ExactValue> {
        let point = evaluator.setting.point();
        if evaluator.round < 2 {
            evaluator.limit_refinement();
        }
        // The verdict or the digits may have come before every nested formula was settled.
        for _ in 0..SETTLING_ROUNDS {
            if let Some(value) = self.settled_form(evaluator)? {
                return Ok(value);
            }
            let values = self
                .ends
                .iter()
                .map(|end| evaluator.value(end, point))
                .collect::<Result<Vec<_>>>()?;
            match &values[..] {
                [] => return Err(Stop::unable("the property has no number").into()),
                [Value::Infinite { .. } | Value::Undefined, ..] => {
                    return Err(Stop::unable("the value is not a finite number").into());
                }
                [least, greatest] if least.compare(Relation::Less, greatest) == Truth::TRUE => {
                    return Err(Stop::unable(
                        "the states differ in value; pick one with a filter, or give `--initial`",
                    )
                    .into());
                }
                _ => evaluator.round += 1,
            }
            self.ends.iter().try_for_each(|end| evaluator.refine(end, &[point]))?;
        }
        Err(Stop::unable("a nested formula could not be settled").into())
    }

    /// The entries of a `print` filter or of `--all-states`.
    pub fn list(&self, evaluator: &mut Evaluator) -> Result<Vec<(u32, Entry)>> {
        let (formula, states) = (&self.query.formula, self.listed(evaluator)?.0);
        let entries = match formula.is_boolean() {
            true => evaluator.truths(formula, &states)?.into_iter().map(Entry::Truth).collect(),
            false => evaluator.map_values(formula, &states, Entry::Value)?,
        };
        let with_zeros = self.query.listing.as_ref().is_some_and(|(_, with_zeros)| *with_zeros);
        let is_shown = |entry: &Entry| {
            with_zeros
                || !(matches!(entry, Entry::Truth(Truth::FALSE))
                    || matches!(entry, Entry::Value(value) if value.is_zero()))
        };
        Ok(states.into_iter().zip(entries).filter(|(_, entry)| is_shown(entry)).collect())
    }
}
