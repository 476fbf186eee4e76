//! The closed form of a value as a function of an open time bound.

use super::evaluate::Evaluator;
use super::question::SETTLING_ROUNDS;
use super::value::Value;
use super::{Attempted, Setting, unless_stopped};
use crate::basics::budget::Stop;
use crate::basics::error::Result;
use crate::engine::exact::ExactFunction;
use crate::front::logic::Formula;

/// The function or the reason why there is none, and the lines for `--explain`.
pub type Outcome = (Attempted<ExactFunction>, Vec<String>);

/// The value of `formula`, whose time bounds are all 0 or 1, with each 1 replaced by the variable
/// `time`.
pub fn function(formula: &Formula, time: &str, setting: Setting) -> Result<Outcome> {
    let mut evaluator = Evaluator::new(setting);
    evaluator.limit_refinement();
    let function = unless_stopped(evaluator.function(formula, time))?;
    evaluator.log.extend(evaluator.ties.solver.take_explanation());
    Ok((function, evaluator.log.into_lines()))
}

impl Evaluator<'_> {
    /// The outermost values are never tested for a tie, which might hold at time 1 only. So the
    /// term draws on graph analysis and on nested formulas alone, and these are the same for every
    /// positive time.
    fn function(&mut self, formula: &Formula, time: &str) -> Result<ExactFunction> {
        if self.setting.has_several_starts() {
            return Err(Stop::unable("there are several initial states; give `--initial`").into());
        }
        let point = self.setting.point();
        while self.round < SETTLING_ROUNDS {
            if let Some(term) = self.term(formula, point)? {
                return Ok(self.ties.solver.function(&term, time, &self.budget)?);
            }
            if matches!(self.value(formula, point)?, Value::Infinite { .. } | Value::Undefined) {
                return Err(Stop::unable("the value is not a finite number").into());
            }
            self.begin_round();
            self.refine(formula, &[point])?;
        }
        Err(Stop::unable("a nested formula or a divisor could not be settled").into())
    }
}
