//! Confirms or refutes the results that other tools gave.
//!
//! A right result is never refuted. Where its text leaves open what was asked, it is refuted only
//! if it is wrong under every reading, and confirmed only if it is right under each.

mod claim;
mod comments;
mod exported;
mod judge;
mod prism_log;
mod reading;
mod selection;
mod storm_log;

pub use claim::{Claim, Form};
pub use judge::Outcome;
use judge::{Claimed, Number, Standard};
use num_traits::{Signed, Zero};

use crate::basics::error::{Cause, Error, Result};
use crate::basics::number::{Rational, parse_rational};
use crate::basics::source::Source;
use crate::front::model::Initial;
use crate::front::syntax::ast::Property;
use crate::front::syntax::typeset;
use crate::library::report::Answer;
use crate::library::study::{Options, Study};
use crate::library::sweep::Point;

/// The claims of one file.
pub struct Claims {
    pub found: usize,
    /// Those that agree with a point of `--const`, each with all its constants.
    pub applicable: Vec<Claim>,
}

impl Claims {
    /// From the `// RESULT:` comments of the study's properties file.
    pub fn in_comments(study: &Study, points: &[Point]) -> Result<Claims> {
        let inputs = &study.inputs;
        let claims = match inputs.properties_sources.first() {
            Some(file) => comments::claims(file, &inputs.properties.properties)?,
            None => Vec::new(),
        };
        let mut applicable = Vec::new();
        for point in points {
            applicable.extend(selection::first_that_apply(&claims, point, inputs)?);
        }
        Ok(Claims { found: claims.len(), applicable })
    }

    /// From a log or an exported table. A study with no properties file gets what they imply of
    /// one.
    pub fn in_results(
        results: &Source,
        study: &mut Study,
        checked: &[Property],
        points: &[Point],
    ) -> Result<Claims> {
        let claims = reading::claims(results, &study.inputs, checked)?;
        if study.inputs.properties_sources.is_empty()
            && let Some(file) =
                reading::implied_properties_file(results, &claims, points, &study.inputs)?
        {
            study.add_properties(file)?;
        }
        let mut applicable = Vec::new();
        for point in points {
            applicable.extend(selection::all_that_apply(&claims, point, &study.inputs)?);
        }
        Ok(Claims { found: claims.len(), applicable })
    }
}

pub struct Finding {
    pub claim: Claim,
    pub outcome: Outcome,
    pub answer: Result<Answer>,
    /// What a reader must know of how the claim was read.
    pub remark: Option<String>,
}

pub struct Audit<'a> {
    pub study: &'a Study,
    /// Relative, and below 1.
    pub tolerance: Rational,
    pub options: Options,
}

/// The filters of Storm that give one number.
const AGGREGATES: [&str; 7] = ["min", "max", "avg", "sum", "count", "exists", "forall"];

impl Audit<'_> {
    /// Checks claims that have the same constants, on one chain where it can.
    pub fn check(&self, claims: &[Claim]) -> Result<Vec<Finding>> {
        let mut findings = self.check_closely(claims)?;
        for finding in &mut findings {
            if let Form::FilterUnknown { states } = finding.claim.form.clone()
                && (states.is_some() || self.may_aggregate_initial_states(finding))
            {
                self.try_aggregates(finding, states.as_deref())?;
            }
        }
        Ok(findings)
    }

    /// With one initial state all aggregates are its value, so the plain formula has settled it.
    fn may_aggregate_initial_states(&self, finding: &Finding) -> bool {
        let has_several = || {
            let resolved = self.study.inputs.resolve(&finding.claim.constants);
            resolved.is_ok_and(|(model, _)| !matches!(model.initial, Initial::State(_)))
        };
        !matches!(finding.outcome, Outcome::Confirmed(_)) && has_several()
    }

    /// Judges a result of Storm under each filter that it may have come from.
    fn try_aggregates(&self, finding: &mut Finding, states: Option<&str>) -> Result<()> {
        let readings = AGGREGATES.map(|kind| Claim {
            property: claim::filtered(kind, &finding.claim.property, states),
            form: Form::Plain,
            ..finding.claim.clone()
        });
        let mut readings = self.check_closely(&readings)?;
        // A filter for numbers is an error on a Boolean formula, and the other way round.
        let is_ill_formed = |reading: &Finding| {
            reading.answer.as_ref().is_err_and(|error| *error.cause() == Cause::BadInput)
        };
        if !readings.iter().all(is_ill_formed) {
            readings.retain(|reading| !is_ill_formed(reading));
        }
        let is_confirmed = |reading: &Finding| matches!(reading.outcome, Outcome::Confirmed(_));
        let is_undecided = |reading: &Finding| reading.outcome == Outcome::Undecided;
        let fitting = readings.iter().position(is_confirmed);
        let fits_all = readings.iter().all(is_confirmed);
        let shown = fitting.or(readings.iter().position(is_undecided)).unwrap_or(0);
        *finding = readings.swap_remove(shown);
        if finding.outcome == Outcome::Refuted {
            finding.remark = Some("the log does not name the filter, and none gives this".into());
        } else if fitting.is_some() && !fits_all {
            finding.outcome = Outcome::Undecided;
            finding.remark = Some(
                "the result is right for this filter, but the log does not say which was asked; \
                 give a properties file in which the property has its name"
                    .into(),
            );
        }
        Ok(())
    }

    /// A claim at the edge of the tolerance gets a second, closer look.
    fn check_closely(&self, claims: &[Claim]) -> Result<Vec<Finding>> {
        /// For a tolerance of 0, which no number of digits meets.
        const MOST_DIGITS: i32 = 30;
        const SPARE_DIGITS: u32 = 2;
        const CLOSER: u32 = 3;
        let is_too_coarse = |digits: &i32| judge::tenth().pow(*digits) > self.tolerance;
        let needed = (0..MOST_DIGITS).take_while(is_too_coarse).count() as u32;
        let digits = self.options.digits.max(needed + SPARE_DIGITS);
        let mut findings = self.check_with(claims, digits)?;
        for finding in &mut findings {
            let has_digits = finding.answer.as_ref().is_ok_and(|answer| answer.verdict.is_none());
            if finding.outcome == Outcome::Undecided && has_digits {
                let claim = std::slice::from_ref(&finding.claim);
                *finding = self.check_with(claim, CLOSER * digits)?.remove(0);
            }
        }
        Ok(findings)
    }

    /// One finding for each claim.
    fn check_with(&self, claims: &[Claim], digits: u32) -> Result<Vec<Finding>> {
        let Some(first) = claims.first() else { return Ok(Vec::new()) };
        let properties: Vec<_> = claims.iter().map(|claim| claim.property.clone()).collect();
        let point = std::slice::from_ref(&first.constants);
        let options = Options { digits, ..self.options.clone() };
        let mut answers = Vec::new();
        self.study.check_all(&properties, point, &options, &mut |answer| {
            answers.push(answer);
            Ok(())
        })?;
        // A fault in the model is reported once for all its properties.
        let last = answers.last().cloned().unwrap_or_else(|| Err(Error::new("no answer")));
        answers.resize(claims.len(), last);
        let answered = claims.iter().zip(answers);
        Ok(answered.map(|(claim, answer)| self.finding(claim, answer, digits)).collect())
    }

    fn finding(&self, claim: &Claim, answer: Result<Answer>, digits: u32) -> Finding {
        let mut finding =
            Finding { claim: claim.clone(), outcome: Outcome::Undecided, answer, remark: None };
        match (self.claimed(claim), self.standard(claim, digits), &finding.answer) {
            (Err(unreadable), ..) | (_, Err(unreadable), _) => finding.answer = Err(unreadable),
            (Ok(claimed), Ok(standard), Ok(answer)) => {
                finding.outcome = standard.judge(&claimed, answer);
                finding.remark = remark(claim, &claimed, answer, finding.outcome);
            }
            (Ok(Claimed::Error), _, Err(error)) if *error.cause() == Cause::BadInput => {
                finding.outcome = Outcome::Confirmed(None);
            }
            _ => {}
        }
        finding
    }

    /// What the result says. It may be an expression over the constants.
    fn claimed(&self, claim: &Claim) -> Result<Claimed> {
        let text = claim.result.text();
        let computed = || {
            let scope = self.study.inputs.scope(&claim.constants).ok()?;
            Some(Claimed::Number(Number::Finite(selection::value(text, &scope).ok()?.rational()?)))
        };
        match (Claimed::parse(text).or_else(computed), &claim.form) {
            (Some(Claimed::Range(low, high)), Form::Expectation) => Ok(Claimed::Between(low, high)),
            (Some(claimed), _) => Ok(claimed),
            (None, _) => Err(claim
                .result
                .error("this result cannot be read")
                .hint("write a number, a fraction, true, false, Infinity, NaN, Error or ?")
                .hint_if(typeset::number_advice(text))),
        }
    }

    fn standard(&self, claim: &Claim, digits: u32) -> Result<Standard<'_>> {
        let radius = match &claim.form {
            Form::Bounded { radius, .. } => parse_rational(radius.text())
                .ok()
                .filter(|radius| !radius.is_negative())
                .ok_or_else(|| radius.error("this error bound cannot be read"))?,
            _ => Rational::zero(),
        };
        Ok(Standard { tolerance: &self.tolerance, radius, digits })
    }
}

fn remark(claim: &Claim, claimed: &Claimed, answer: &Answer, outcome: Outcome) -> Option<String> {
    match (&claim.form, claimed) {
        (Form::Bounded { confidence: Some(level), .. }, _) if outcome == Outcome::Refuted => {
            Some(format!(
                "the confidence interval misses the value, which at the level {} can be chance",
                level.text()
            ))
        }
        (_, Claimed::Numbers(numbers))
            if answer.reason.is_none() && numbers.len() != answer.listing.len() =>
        {
            Some(format!("it has {} values, for {} states", numbers.len(), answer.listing.len()))
        }
        _ => None,
    }
}
