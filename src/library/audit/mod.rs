//! Confirms or refutes the results that other tools gave.

pub mod claims;
mod judge;

use claims::Claim;
use hashbrown::HashMap;
use judge::Claimed;
pub use judge::Outcome;

use crate::basics::error::{Cause, Error, Result};
use crate::basics::number::{Rational, Real, parse_rational};
use crate::basics::source::Source;
use crate::front::model::Scope;
use crate::front::syntax::{parse_expression, typeset};
use crate::library::report::Answer;
use crate::library::study::{Options, Study};
use crate::library::sweep::Point;

pub struct Finding {
    /// With all the constants under which it was checked.
    pub claim: Claim,
    pub outcome: Outcome,
    pub answer: Result<Answer>,
}

pub struct Audit<'a> {
    pub study: &'a Study,
    /// Relative, and below 1.
    pub tolerance: Rational,
    pub options: Options,
}

fn value(text: &str, scope: &Scope) -> Result<Real> {
    scope.resolve(&parse_expression(&Source::new("<constant>", text))?)?.constant_value("a result")
}

/// The constants of a claim that are written as numbers, by which most claims are told apart with no scope.
fn plain_constants(claim: &Claim) -> Vec<(&str, Real)> {
    claim
        .constants
        .iter()
        .filter_map(|(name, text)| Some((name.as_str(), parse_rational(text).ok()?.into())))
        .collect()
}

fn differ(these: &[(&str, Real)], those: &[(&str, Real)]) -> bool {
    these.iter().any(|(name, value)| {
        those.iter().any(|(other, other_value)| name == other && value != other_value)
    })
}

impl Audit<'_> {
    /// `point` with the constants of `claim` that it lacks; `None` if they disagree with it or with the model.
    fn extended(&self, point: &Point, claim: &Claim) -> Result<Option<Point>> {
        let mut point = point.clone();
        for (name, text) in &claim.constants {
            let scope = self.study.inputs.scope(&point)?;
            match value(name, &scope) {
                Ok(own) if own != value(text, &scope)? => return Ok(None),
                Ok(_) => {}
                Err(error)
                    if scope.declares(name)
                        && matches!(error.cause(), Cause::MissingConstant(_)) =>
                {
                    point.push((name.clone(), text.clone()))
                }
                Err(_) => {
                    return Err(claim
                        .result
                        .error(format!("this result is for `{name}`, which is not a constant")));
                }
            }
        }
        Ok(Some(point))
    }

    /// The claims that hold at `point`, each with all its constants. With `overriding`, of the claims on one
    /// property that hold, only the one that names the most constants counts, and of equals the last.
    pub fn applicable(
        &self,
        claims: &[Claim],
        point: &Point,
        overriding: bool,
    ) -> Result<Vec<Claim>> {
        let (mut applicable, mut rivals) = (Vec::new(), HashMap::<_, Vec<usize>>::new());
        let plain: Vec<_> = claims.iter().map(plain_constants).collect();
        for (index, claim) in claims.iter().enumerate().filter(|_| overriding) {
            rivals.entry(claim.property.span.start).or_default().push(index);
        }
        for (index, claim) in
            claims.iter().enumerate().filter(|(_, claim)| claim.result.text() != "?")
        {
            let Some(constants) = self.extended(point, claim)? else { continue };
            let overrides = |place: &usize| {
                (claims[*place].constants.len(), *place) > (claim.constants.len(), index)
                    && !differ(&plain[index], &plain[*place])
                    && self
                        .extended(&constants, &claims[*place])
                        .is_ok_and(|own| own.as_ref() == Some(&constants))
            };
            if !rivals
                .get(&claim.property.span.start)
                .is_some_and(|rivals| rivals.iter().any(overrides))
            {
                applicable.push(Claim { constants, ..claim.clone() });
            }
        }
        Ok(applicable)
    }

    /// Checks claims that have the same constants on one chain.
    pub fn check(&self, claims: &[Claim]) -> Result<Vec<Finding>> {
        let needed = (0..30)
            .take_while(|digits| judge::tenth().pow(*digits) > self.tolerance)
            .count() as u32;
        let digits = self.options.digits.max(needed + 2);
        let mut findings = self.check_with(claims, digits)?;
        // A claim at the edge of the tolerance needs a closer look.
        for finding in &mut findings {
            if finding.outcome == Outcome::Undecided
                && finding.answer.as_ref().is_ok_and(|answer| answer.verdict.is_none())
            {
                let closer = self.check_with(std::slice::from_ref(&finding.claim), 3 * digits)?;
                closer.into_iter().for_each(|closer| *finding = closer);
            }
        }
        Ok(findings)
    }

    fn check_with(&self, claims: &[Claim], digits: u32) -> Result<Vec<Finding>> {
        let Some(first) = claims.first() else { return Ok(Vec::new()) };
        let properties: Vec<_> = claims.iter().map(|claim| claim.property.clone()).collect();
        let (options, mut answers) = (Options { digits, ..self.options.clone() }, Vec::new());
        self.study.check_all(
            &properties,
            std::slice::from_ref(&first.constants),
            &options,
            &mut |answer| {
                answers.push(answer);
                Ok(())
            },
        )?;
        // A fault in the model is reported once for all its properties.
        answers.resize(
            claims.len(),
            answers.last().cloned().unwrap_or_else(|| Err(Error::new("no answer"))),
        );
        Ok(claims
            .iter()
            .zip(answers)
            .map(|(claim, answer)| self.finding(claim, answer, digits))
            .collect())
    }

    fn finding(&self, claim: &Claim, answer: Result<Answer>, digits: u32) -> Finding {
        let computed = || {
            value(claim.result.text(), &self.study.inputs.scope(&claim.constants).ok()?)
                .ok()?
                .rational()
        };
        let claimed =
            Claimed::parse(claim.result.text()).or_else(|| computed().map(Claimed::Number));
        let (outcome, answer) = match (claimed, answer) {
            (None, _) => {
                let error = claim.result.error("this result cannot be read");
                let error = error
                    .hint("write a number, a fraction, true, false, Infinity, NaN, Error or ?");
                (
                    Outcome::Undecided,
                    Err(error.hint_if(typeset::number_advice(claim.result.text()))),
                )
            }
            (Some(claimed), Ok(answer)) => {
                (claimed.judge(&answer, digits, &self.tolerance), Ok(answer))
            }
            (Some(Claimed::Error), Err(error)) if *error.cause() == Cause::BadInput => {
                (Outcome::Confirmed(None), Err(error))
            }
            (_, error) => (Outcome::Undecided, error),
        };
        Finding { claim: claim.clone(), outcome, answer }
    }
}
