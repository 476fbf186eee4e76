//! From the tree of a `P`, `S` or `R` operator to a measure and its threshold.

use std::cmp::Ordering;
use std::sync::Arc;

use super::Lowering;
use crate::basics::error::Result;
use crate::basics::number::Real;
use crate::basics::source::Span;
use crate::front::logic::formula::{Accumulation, Formula, Kind, Measure};
use crate::front::model::expr::{Relation, Type};
use crate::front::model::{Expr, Rewards};
use crate::front::syntax::ast::{self, Modality, Subject};

/// One end of an interval of times or of values.
pub struct Endpoint {
    pub value: Real,
    pub open: bool,
}

/// Refuses an interval that holds nothing.
pub fn require_nonempty(low: &Endpoint, high: &Endpoint, span: &Span) -> Result<()> {
    match low.value.compare(&high.value).map_err(|fault| span.error(fault))? {
        Ordering::Greater => Err(span.error(format!(
            "this interval is reversed: its lower bound {} is above {}",
            low.value, high.value
        ))),
        Ordering::Equal if low.open || high.open => {
            Err(span.error("this interval is empty").hint("a single point is written `[t,t]`"))
        }
        _ => Ok(()),
    }
}

impl Lowering<'_> {
    pub(super) fn measure(&self, measure: &ast::Measure, span: &Span) -> Result<Formula> {
        let lowered = match &measure.subject {
            Subject::Probability { path, given } => self.probability(path, given.as_ref())?,
            Subject::LongRun(argument) => Measure::LongRun(self.boolean(argument)?),
            Subject::Reward { structure, accumulation } => {
                let rewards = self.reward_structure(structure.as_ref(), span)?;
                if structure.is_none() {
                    self.note_default_rewards(span);
                }
                let accumulation = self.accumulation(accumulation, &rewards, span)?;
                Measure::Reward(rewards, accumulation)
            }
        };
        let is_probability = !matches!(lowered, Measure::Reward(..));
        let value = Formula::new(Kind::Measure(lowered), Type::Double, span);
        let Some(range) = &measure.threshold else { return Ok(value) };
        let comparisons = self.threshold(range, is_probability)?;
        Ok(Formula::new(Kind::Within(value, comparisons), Type::Bool, span))
    }

    /// The one or two comparisons that put a value in `range`.
    fn threshold(&self, range: &ast::Range, is_probability: bool) -> Result<Vec<(Relation, Real)>> {
        let end = |end| self.threshold_end(end, is_probability);
        let low = range.low.as_ref().map(end).transpose()?;
        let high = match &range.high {
            Some(high) if !self.is_infinity(&high.value) => Some(end(high)?),
            // An expected reward can be infinite, so this would not be the same as no bound.
            Some(high) if high.open => {
                let error = range.span.error("`inf` cannot be an open end of a threshold");
                return Err(error.hint("leave the upper bound out"));
            }
            _ => None,
        };
        if let (Some(low), Some(high)) = (&low, &high) {
            require_nonempty(low, high, &range.span)?;
        }
        let mut comparisons = Vec::new();
        if let Some(Endpoint { value, open }) = low {
            comparisons.push((if open { Relation::Greater } else { Relation::AtLeast }, value));
        }
        if let Some(Endpoint { value, open }) = high {
            comparisons.push((if open { Relation::Less } else { Relation::AtMost }, value));
        }
        Ok(comparisons)
    }

    fn threshold_end(&self, end: &ast::End, is_probability: bool) -> Result<Endpoint> {
        let value = self.constant(&end.value, "a threshold")?;
        let is_outside = value.compare(&Real::ZERO).is_ok_and(Ordering::is_lt)
            || value.compare(&Real::ONE).is_ok_and(Ordering::is_gt);
        if is_probability && is_outside {
            return Err(end.value.span.error(format!(
                "a probability lies between 0 and 1, but this threshold is {value}"
            )));
        }
        Ok(Endpoint { value, open: end.open })
    }

    /// The structure with that quoted name or number; the first if there is none.
    pub fn reward_structure(
        &self,
        reference: Option<&ast::Expr>,
        span: &Span,
    ) -> Result<Arc<Rewards>> {
        match reference {
            None => self.default_rewards(span),
            Some(ast::Expr { kind: ast::Kind::Quoted(name), span }) => {
                self.named_rewards(name, span)
            }
            Some(ast::Expr { kind: ast::Kind::TimeSpent(_), span }) => {
                let state = Expr::constant(Real::ONE, Type::Int, span);
                Ok(Arc::new(Rewards { state, transitions: Vec::new() }))
            }
            Some(number) => self.numbered_rewards(number),
        }
    }

    fn note_default_rewards(&self, span: &Span) {
        if self.model.listing.is_none()
            && let [(first, _), others @ ..] = &self.model.rewards[..]
            && !first.is_empty()
            && others.iter().any(|(name, _)| name.is_empty())
        {
            span.note(format!(
                "`R` takes the first reward structure, \"{first}\", as in PRISM; Storm takes the \
                 one with no name"
            ));
        }
    }

    fn default_rewards(&self, span: &Span) -> Result<Arc<Rewards>> {
        let structures = &self.model.rewards;
        let index = self.model.default_rewards.unwrap_or(0);
        let Some((name, rewards)) = structures.get(index) else {
            return Err(span.error("the model has no reward structure"));
        };
        if self.model.default_rewards.is_some() && structures.len() > 1 {
            let taken = match name.as_str() {
                "" => format!("the one without a name, `R{{{}}}`", index + 1),
                _ => format!("`R{{{name:?}}}`"),
            };
            span.note(format!(
                "the file has several reward structures, and its writer may have reordered them; \
                 this `R` takes {taken}"
            ));
        }
        rewards.clone()
    }

    fn named_rewards(&self, name: &str, span: &Span) -> Result<Arc<Rewards>> {
        let mut structures = self.model.rewards.iter().chain(&self.model.property_rewards);
        if let Some((_, rewards)) = structures.find(|(own, _)| own == name) {
            return rewards.clone();
        }
        let names = self.model.rewards.iter().map(|(name, _)| name.as_str());
        let error = span.error(format!("there is no reward structure \"{name}\""));
        Err(error.suggest(name, names.filter(|name| !name.is_empty())))
    }

    fn numbered_rewards(&self, number: &ast::Expr) -> Result<Arc<Rewards>> {
        let structures = &self.model.rewards;
        let position = self.constant(number, "the number of a reward structure")?;
        let index = position.integer().and_then(|own| usize::try_from(own).ok()?.checked_sub(1));
        match index.and_then(|index| structures.get(index)) {
            Some((_, rewards)) => rewards.clone(),
            None => Err(number.span.error(format!(
                "there is no reward structure {position}: the model has {}, counted from 1",
                structures.len()
            ))),
        }
    }

    fn accumulation(
        &self,
        accumulation: &ast::Accumulation,
        rewards: &Arc<Rewards>,
        span: &Span,
    ) -> Result<Accumulation> {
        Ok(match accumulation {
            ast::Accumulation::Cumulative(Some(time)) if !self.is_infinity(time) => {
                Accumulation::UpTo(self.time(time)?)
            }
            ast::Accumulation::Cumulative(_) => {
                let average = Measure::Reward(rewards.clone(), Accumulation::LongRun);
                Accumulation::Total(Formula::new(Kind::Measure(average), Type::Double, span))
            }
            ast::Accumulation::Instant(time) => Accumulation::At(self.time(time)?),
            ast::Accumulation::LongRun => Accumulation::LongRun,
            // Storm's words for `S`.
            ast::Accumulation::Path(path)
                if self.is_word(path, "LRA") || self.is_word(path, "MP") =>
            {
                Accumulation::LongRun
            }
            ast::Accumulation::Path(path) => Accumulation::Until(self.boolean(goal_of(path)?)?),
        })
    }
}

/// The `goal` of `F goal`.
fn goal_of(path: &ast::Expr) -> Result<&ast::Expr> {
    if let ast::Kind::Temporal(operators, operands) = &path.kind
        && let [operator] = &operators[..]
        && operator.modality == Modality::Eventually
        && operator.time.is_none()
        && operator.rewards.is_empty()
    {
        return Ok(&operands[0]);
    }
    Err(path.span.error(
        "`R` takes `C<=t`, `C`, `I=t`, `S`, or `F goal` with no bound, and `T` takes the last",
    ))
}
