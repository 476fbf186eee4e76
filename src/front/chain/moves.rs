//! The meaning of a rule: its moves from one state, in exact arithmetic.

use std::cmp::Ordering;

use smallvec::{SmallVec, smallvec};

use super::groups::Indexed;
use super::layout::Layout;
use super::rates::Rates;
use crate::basics::error::{Error, Result};
use crate::basics::limits;
use crate::basics::number::Real;
use crate::front::model::{Command, Model, Update};

/// In place of the rate of a move that has none.
pub const NO_RATE: u32 = u32::MAX;

type Few<T> = SmallVec<[T; 2]>;

/// A transition as masks: it takes the packed state `s` to `s & keep | set`.
#[derive(Clone)]
pub struct Move {
    pub keep: Few<u64>,
    pub set: Few<u64>,
    /// An index into [`Rates`].
    pub rate: u32,
}

/// An update of an enabled command, whose rate is positive.
struct Choice<'a> {
    update: &'a Update,
    rate: u32,
}

/// Evaluates rules in one state at a time.
pub struct Interpreter<'a> {
    pub model: &'a Model,
    pub layout: &'a Layout,
    pub rates: Rates,
    /// The variables of that state.
    pub values: Vec<i64>,
}

impl<'a> Interpreter<'a> {
    pub fn new(model: &'a Model, layout: &'a Layout) -> Interpreter<'a> {
        let values = vec![0; model.variables.len()];
        Interpreter { model, layout, rates: Rates::default(), values }
    }

    pub fn enter(&mut self, state: &[u64]) {
        self.layout.unpack(state, &mut self.values);
    }

    /// The move that changes nothing, and has no rate.
    pub fn stay(&self) -> Move {
        let words = self.layout.words;
        Move { keep: smallvec![u64::MAX; words], set: smallvec![0; words], rate: NO_RATE }
    }

    /// The moves of `rule` from the state. A fault names that state.
    pub fn moves(&mut self, rule: &Indexed) -> Result<Vec<Move>> {
        self.evaluate(rule).map_err(|error| error.in_state(&self.model.describe(&self.values)))
    }

    /// Rates are evaluated only if every part is enabled, and updates only if no rate is 0, so a
    /// fault in a transition that cannot happen is none.
    fn evaluate(&mut self, rule: &Indexed) -> Result<Vec<Move>> {
        let Some(enabled) = self.enabled(rule)? else { return Ok(Vec::new()) };
        let mut parts = Vec::new();
        for commands in enabled {
            parts.push(self.choices(&commands, rule.rule.action)?);
        }
        let count = parts.iter().fold(1u64, |count, part| count.saturating_mul(part.len() as u64));
        if count == 0 {
            return Ok(Vec::new());
        }
        limits::EXPANSION
            .admit(count)
            .map_err(|refusal| Error::new(format!("too many updates synchronise: {refusal}")))?;
        let mut moves = vec![self.stay()];
        for choices in &parts {
            moves = self.synchronise(&moves, choices)?;
        }
        Ok(moves)
    }

    /// For each part, the commands whose guards hold; `None` if some part has none.
    fn enabled<'r>(&self, rule: &'r Indexed) -> Result<Option<Few<Few<&'r Command>>>> {
        let mut enabled = Few::new();
        for (part, index) in rule.rule.parts.iter().zip(&rule.parts) {
            let mut commands = Few::new();
            for candidate in index.candidates(&self.values) {
                if part[candidate].guard.holds(&self.values)? {
                    commands.push(&part[candidate]);
                }
            }
            if commands.is_empty() {
                return Ok(None);
            }
            enabled.push(commands);
        }
        Ok(Some(enabled))
    }

    fn choices<'r>(&mut self, commands: &[&'r Command], action: u32) -> Result<Few<Choice<'r>>> {
        let mut choices = Few::new();
        for update in commands.iter().flat_map(|command| &command.updates) {
            if let Some(rate) = self.positive_rate(update)? {
                choices.push(Choice { update, rate: self.rates.index(rate, action) });
            }
        }
        Ok(choices)
    }

    /// The rate of `update`, unless it is 0.
    fn positive_rate(&self, update: &Update) -> Result<Option<Real>> {
        let rate = update.rate.evaluate(&self.values)?;
        let span = update.rate.span();
        match rate.sign().map_err(|fault| span.error(fault))? {
            Ordering::Greater => Ok(Some(rate)),
            Ordering::Equal => Ok(None),
            Ordering::Less => Err(span
                .error(format!("the rate is negative ({rate})"))
                .hint("keep such states out with the guard")),
        }
    }

    /// Each of `moves` together with each of `choices`, at the product of their rates.
    fn synchronise(&mut self, moves: &[Move], choices: &[Choice]) -> Result<Vec<Move>> {
        let mut extended = Vec::with_capacity(moves.len() * choices.len());
        for choice in choices {
            for mut step in moves.iter().cloned() {
                step.rate = match step.rate {
                    NO_RATE => choice.rate,
                    rate => self.rates.product(rate, choice.rate)?,
                };
                self.assign(choice.update, &mut step)?;
                extended.push(step);
            }
        }
        Ok(extended)
    }

    fn assign(&self, update: &Update, step: &mut Move) -> Result<()> {
        for (index, expr) in &update.assignments {
            let variable = &self.model.variables[*index];
            let value = expr.evaluate(&self.values)?;
            let range = variable.low..=variable.high;
            let Some(inside) = value.integer().filter(|value| range.contains(value)) else {
                let error = expr.span().error(format!(
                    "`{}` would become {value}, outside its range [{}..{}],",
                    variable.name, variable.low, variable.high
                ));
                return Err(error.hint("widen the range, or strengthen the guard"));
            };
            let field = &self.layout.fields[*index];
            step.keep[field.word] &= !field.mask();
            step.set[field.word] |= field.encode(inside);
        }
        Ok(())
    }
}
