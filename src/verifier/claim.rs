//! The rule that sets the claim against what the evidence proves.

use hashbrown::HashMap;

use super::evaluate::{Evaluator, MIXED, Point};
use super::exact::Goal;
use super::format::Claim;
use super::number::{LONGEST_NUMBER, reserve};
use super::rule::{Checked, Rule};
use super::value::Value;
use crate::basics::number::parse_rational;
use crate::front::logic::formula::{Aggregate, Formula, Kind, Query};
use crate::front::logic::truth::Truth;
use crate::front::model::expr::Relation;

/// What is known at one point.
struct Finding {
    /// `None` if the formula is a number.
    truth: Option<Truth>,
    /// The number, or for a threshold, that of its operator.
    value: Value,
}

fn number(text: &str) -> Checked<Value> {
    Ok(match text {
        "inf" | "-inf" => Value::Infinite { positive: text == "inf" },
        _ if text.len() > LONGEST_NUMBER => return Err(Rule::Format.broken("a number is too long")),
        _ => Value::Exact(
            parse_rational(text)
                .map_err(|reason| Rule::Format.broken(format!("{reason:.200}")))?
                .into(),
        ),
    })
}

impl Evaluator<'_> {
    /// **Claim.** The verdict is that of all the states asked about together, and the bounds hold in each.
    pub fn claim(&mut self, query: &Query, claim: &Claim) -> Checked<()> {
        let chain = self.problem.chain;
        let points = match &query.range {
            Some(states) => self.filtered(Aggregate::Min, states)?,
            None if self.problem.distribution.is_empty() => Ok(chain.initial.clone()),
            None => Ok(vec![MIXED]),
        };
        let mut findings = match points {
            Ok(points) if let Some(time) = &query.open_time => {
                return self.function(&query.formula, &points, time, claim);
            }
            Ok(points) => self.findings(&query.formula, &points)?,
            Err(Truth::UNDEFINED) => vec![Finding { truth: None, value: Value::Undefined }],
            Err(_) => return Err(Rule::Claim.broken("the states that it is about are not settled")),
        };
        self.judge(&mut findings, claim)?;
        if claim.values.is_empty() {
            return Ok(());
        }
        reserve(chain.len(), 0)?;
        let states: HashMap<String, u32> =
            chain.states().map(|state| (chain.describe(state), state)).collect();
        let mut findings = self.findings(&query.formula, &Vec::from_iter(chain.states()))?;
        claim.values.iter().try_for_each(|(name, claim)| {
            let state = states
                .get(name)
                .ok_or_else(|| Rule::Claim.broken(format!("there is no state ({name:.200})")))?;
            Rule::Format.require(
                claim.values.is_empty(),
                || "the claim about a state lists further states",
            )?;
            self.judge(std::slice::from_mut(&mut findings[*state as usize]), claim)
        })
    }

    /// **Function.** The closed form is the value for each positive `time` at which both are defined.
    fn function(
        &mut self,
        formula: &Formula,
        points: &[Point],
        time: &str,
        claim: &Claim,
    ) -> Checked<()> {
        let (Claim { verdict: None, lower: None, upper: None, exact: Some(form), .. }, []) =
            (claim, &claim.values[..])
        else {
            return Err(Rule::Claim
                .broken(format!("`{time}` has no value, so only a closed form can be claimed")));
        };
        points.iter().try_for_each(|point| {
            let term = self.at_any_time(formula, *point)?.term();
            let holds = self.meets(&term, Goal { form, time: Some(time), is_claimed: true })?;
            Rule::Claim.require(holds, || {
                format!("the evidence does not show that the value is {form:.60}")
            })
        })
    }

    /// The value at the time 1, with a term that holds at any time: no identity is used outside the operators.
    fn at_any_time(&mut self, formula: &Formula, point: Point) -> Checked<Value> {
        let Kind::Apply(operator, operands) = formula.kind() else {
            return Ok(self.values(formula, &[point])?.remove(0));
        };
        let values = operands
            .iter()
            .map(|operand| self.at_any_time(operand, point))
            .collect::<Checked<Vec<_>>>()?;
        Ok(self.arithmetic.apply(*operator, &values))
    }

    fn findings(&mut self, formula: &Formula, points: &[Point]) -> Checked<Vec<Finding>> {
        Ok(match formula.kind() {
            Kind::Within(value, bounds) => {
                let values = self.values(value, points)?.into_iter();
                values
                    .map(|mut value| {
                        Ok(Finding { truth: Some(self.within(&mut value, bounds)?), value })
                    })
                    .collect::<Checked<_>>()?
            }
            _ if formula.is_boolean() => {
                let truths = self.truths(formula, points)?.into_iter();
                truths.map(|truth| Finding { truth: Some(truth), value: Value::Unsure }).collect()
            }
            _ => self
                .values(formula, points)?
                .into_iter()
                .map(|value| Finding { truth: None, value })
                .collect(),
        })
    }

    fn judge(&mut self, findings: &mut [Finding], claim: &Claim) -> Checked<()> {
        let proved = match findings.iter().filter_map(|finding| finding.truth).reduce(Truth::both) {
            Some(Truth::TRUE) => Some("true"),
            Some(Truth::FALSE) => Some("false"),
            Some(Truth::UNDEFINED) => Some("undefined"),
            Some(_) => return Err(Rule::Claim.broken("the evidence does not settle the verdict")),
            None => findings
                .iter()
                .any(|finding| matches!(finding.value, Value::Undefined))
                .then_some("undefined"),
        };
        let reason = || {
            proved.map_or("the evidence proves no verdict".into(), |proved| {
                format!("the verdict is {proved}")
            })
        };
        Rule::Claim.require(claim.verdict.as_deref() == proved, reason)?;
        let has_bounds = claim.lower.is_some() && claim.upper.is_some();
        Rule::Claim.require(
            proved.is_some() || has_bounds,
            || "a number needs a lower and an upper bound",
        )?;
        for Finding { value, .. } in findings {
            self.problem.budget.check()?;
            if let Some(form) = &claim.exact {
                let goal = Goal { form, time: None, is_claimed: true };
                let holds =
                    match form.bytes().all(|byte| byte.is_ascii_digit() || b"-/".contains(&byte)) {
                        true => {
                            self.compare_for(
                                Goal { form: "0", ..goal },
                                value,
                                Relation::Equal,
                                &number(form)?,
                            )? == Truth::TRUE
                        }
                        false => self.meets(&value.term(), goal)?,
                    };
                Rule::Claim.require(holds, || {
                    format!("the evidence does not show that the value is {form:.60}")
                })?;
            }
            for (bound, relation, words) in [
                (&claim.lower, Relation::AtLeast, "at least"),
                (&claim.upper, Relation::AtMost, "at most"),
            ] {
                let Some(bound) = bound else { continue };
                let holds = self.compare(value, relation, &number(bound)?)? == Truth::TRUE;
                Rule::Claim.require(holds, || {
                    format!("the evidence does not show that the value is {words} {bound:.60}")
                })?;
            }
        }
        Ok(())
    }
}
