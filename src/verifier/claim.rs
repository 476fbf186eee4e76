//! The rule that sets the claim against what the evidence proves.

use hashbrown::HashMap;

use super::evaluate::{Evaluator, MIXED, Point, Selection};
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
    if text == "inf" || text == "-inf" {
        return Ok(Value::Infinite { positive: text == "inf" });
    }
    Rule::Format.require(text.len() <= LONGEST_NUMBER, || "a number is too long")?;
    match parse_rational(text) {
        Ok(number) => Ok(Value::Exact(number.into())),
        Err(reason) => Err(Rule::Format.broken(format!("{reason:.200}"))),
    }
}

/// `what` completes "the value is".
fn require_shown(is_shown: bool, what: std::fmt::Arguments) -> Checked<()> {
    Rule::Claim.require(is_shown, || format!("the evidence does not show that the value is {what}"))
}

/// The verdict over all the findings, as a claim spells it; `None` for a number that is defined.
fn verdict(findings: &[Finding]) -> Checked<Option<&'static str>> {
    let is_undefined = |finding: &Finding| matches!(finding.value, Value::Undefined);
    match findings.iter().filter_map(|finding| finding.truth).reduce(Truth::both) {
        Some(Truth::TRUE) => Ok(Some("true")),
        Some(Truth::FALSE) => Ok(Some("false")),
        Some(Truth::UNDEFINED) => Ok(Some("undefined")),
        Some(_) => Err(Rule::Claim.broken("the evidence does not settle the verdict")),
        None if findings.iter().any(is_undefined) => Ok(Some("undefined")),
        None => Ok(None),
    }
}

impl Evaluator<'_> {
    /// **Claim.** The verdict is that of all the states asked about together, and the bounds hold
    /// in each.
    pub fn claim(&mut self, query: &Query, claim: &Claim) -> Checked<()> {
        let selection = match &query.range {
            Some(states) => self.select(Aggregate::Min, states)?,
            None if self.problem.distribution.is_empty() => {
                Selection::States(self.problem.chain.initial.clone())
            }
            None => Selection::States(vec![MIXED]),
        };
        let mut findings = match selection {
            Selection::States(points) if let Some(time) = &query.open_time => {
                return self.function(&query.formula, &points, time, claim);
            }
            Selection::States(points) => self.findings(&query.formula, &points)?,
            Selection::Undefined => vec![Finding { truth: None, value: Value::Undefined }],
            Selection::Unsure => {
                return Err(Rule::Claim.broken("the states that it is about are not settled"));
            }
        };
        self.judge(&mut findings, claim)?;
        if !claim.values.is_empty() {
            self.listing(&query.formula, &claim.values)?;
        }
        Ok(())
    }

    /// Checks claims about single states, each of which is named by the values of its variables.
    fn listing(&mut self, formula: &Formula, claims: &[(String, Claim)]) -> Checked<()> {
        let chain = self.problem.chain;
        reserve(chain.len(), 0)?;
        let states: HashMap<String, u32> =
            chain.states().map(|state| (chain.describe(state), state)).collect();
        let mut findings = self.findings(formula, &Vec::from_iter(chain.states()))?;
        for (name, claim) in claims {
            let Some(state) = states.get(name) else {
                return Err(Rule::Claim.broken(format!("there is no state ({name:.200})")));
            };
            let is_flat = claim.values.is_empty();
            Rule::Format.require(is_flat, || "the claim about a state lists further states")?;
            self.judge(std::slice::from_mut(&mut findings[*state as usize]), claim)?;
        }
        Ok(())
    }

    /// **Function.** The closed form is the value for each positive `time` at which both are
    /// defined.
    fn function(
        &mut self,
        formula: &Formula,
        points: &[Point],
        time: &str,
        claim: &Claim,
    ) -> Checked<()> {
        let form = match claim {
            Claim { verdict: None, lower: None, upper: None, exact: Some(form), values }
                if values.is_empty() =>
            {
                form
            }
            _ => {
                let reason = format!("`{time}` has no value, so only a closed form can be claimed");
                return Err(Rule::Claim.broken(reason));
            }
        };
        for point in points {
            let term = self.at_any_time(formula, *point)?.term();
            let holds = self.meets(&term, Some(Goal { form, time: Some(time) }))?;
            require_shown(holds, format_args!("{form:.60}"))?;
        }
        Ok(())
    }

    /// The value at the time 1, with a term that holds at any time: no identity is used outside
    /// the operators.
    fn at_any_time(&mut self, formula: &Formula, point: Point) -> Checked<Value> {
        let Kind::Apply(operator, operands) = formula.kind() else {
            return Ok(self.values(formula, &[point])?.remove(0));
        };
        let values = operands.iter().map(|operand| self.at_any_time(operand, point));
        let values: Vec<Value> = values.collect::<Checked<_>>()?;
        Ok(self.arithmetic.apply(*operator, &values))
    }

    fn findings(&mut self, formula: &Formula, points: &[Point]) -> Checked<Vec<Finding>> {
        let mut findings = Vec::with_capacity(points.len());
        if let Kind::Within(operator, bounds) = formula.kind() {
            for mut value in self.values(operator, points)? {
                let truth = self.within(&mut value, bounds)?;
                findings.push(Finding { truth: Some(truth), value });
            }
        } else if formula.is_boolean() {
            for truth in self.truths(formula, points)? {
                findings.push(Finding { truth: Some(truth), value: Value::Unsure });
            }
        } else {
            for value in self.values(formula, points)? {
                findings.push(Finding { truth: None, value });
            }
        }
        Ok(findings)
    }

    fn judge(&mut self, findings: &mut [Finding], claim: &Claim) -> Checked<()> {
        let proved = verdict(findings)?;
        Rule::Claim.require(claim.verdict.as_deref() == proved, || match proved {
            Some(proved) => format!("the verdict is {proved}"),
            None => "the evidence proves no verdict".into(),
        })?;
        let says_enough = proved.is_some() || (claim.lower.is_some() && claim.upper.is_some());
        Rule::Claim.require(says_enough, || "a number needs a lower and an upper bound")?;
        for Finding { value, .. } in findings {
            self.problem.budget.check()?;
            if let Some(form) = &claim.exact {
                require_shown(self.has_form(value, form)?, format_args!("{form:.60}"))?;
            }
            if let Some(lower) = &claim.lower {
                let truth = self.compare(value, Relation::AtLeast, &number(lower)?)?;
                require_shown(truth == Truth::TRUE, format_args!("at least {lower:.60}"))?;
            }
            if let Some(upper) = &claim.upper {
                let truth = self.compare(value, Relation::AtMost, &number(upper)?)?;
                require_shown(truth == Truth::TRUE, format_args!("at most {upper:.60}"))?;
            }
        }
        Ok(())
    }

    /// A value that is shown to be a fraction becomes exact, so its bounds need no enclosure.
    fn has_form(&mut self, value: &mut Value, form: &str) -> Checked<bool> {
        let is_fraction = form.bytes().all(|byte| byte.is_ascii_digit() || b"-/".contains(&byte));
        if !is_fraction {
            return self.meets(&value.term(), Some(Goal { form, time: None }));
        }
        let truth = self.compare_for(Some(Goal::ZERO), value, Relation::Equal, &number(form)?)?;
        Ok(truth == Truth::TRUE)
    }
}
