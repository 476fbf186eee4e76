//! Which claims apply at a point of `--const`, and under which constants each is checked.

use hashbrown::HashMap;

use super::claim::Claim;
use crate::basics::error::{Cause, Result};
use crate::basics::number::{Rational, Real, parse_rational};
use crate::basics::source::Source;
use crate::front::inputs::Inputs;
use crate::front::model::Scope;
use crate::front::syntax::parse_expression;
use crate::library::sweep::Point;

/// The value of an expression over constants.
pub fn value(text: &str, scope: &Scope) -> Result<Real> {
    scope.resolve(&parse_expression(&Source::new("<constant>", text))?)?.constant_value("a result")
}

/// The claims that agree with `point`, each with the constants of both.
pub fn all_that_apply(claims: &[Claim], point: &Point, inputs: &Inputs) -> Result<Vec<Claim>> {
    let mut chosen = Vec::new();
    for claim in claims.iter().filter(|claim| !claim.asserts_nothing()) {
        if let Some(constants) = merged(point, claim, inputs)? {
            chosen.push(Claim { constants, ..claim.clone() });
        }
    }
    Ok(chosen)
}

/// As [`all_that_apply`], but of those on one property that apply together only the first counts,
/// as in PRISM.
pub fn first_that_apply(claims: &[Claim], point: &Point, inputs: &Inputs) -> Result<Vec<Claim>> {
    let mut chosen = Vec::new();
    // By the place of their property.
    let mut earlier: HashMap<usize, Vec<Rival>> = HashMap::new();
    for claim in claims {
        let rivals = earlier.entry(claim.property.span.start).or_default();
        let own = Rival::of(claim);
        if !claim.asserts_nothing()
            && let Some(constants) = merged(point, claim, inputs)?
            && !rivals.iter().any(|rival| !rival.excludes(&own) && rival.covers(&constants, inputs))
        {
            chosen.push(Claim { constants, ..claim.clone() });
        }
        rivals.push(own);
    }
    Ok(chosen)
}

struct Rival<'a> {
    claim: &'a Claim,
    /// The constants that are written as numbers. They tell most claims apart at little cost.
    numbers: Vec<(&'a str, Rational)>,
}

impl<'a> Rival<'a> {
    fn of(claim: &'a Claim) -> Rival<'a> {
        let number =
            |(name, text): &'a (String, String)| Some((name.as_str(), parse_rational(text).ok()?));
        Rival { claim, numbers: claim.constants.iter().filter_map(number).collect() }
    }

    fn excludes(&self, other: &Rival) -> bool {
        self.numbers.iter().any(|(name, value)| {
            other.numbers.iter().any(|(its_name, its_value)| name == its_name && value != its_value)
        })
    }

    /// Whether the claim applies at `point` with no further constant.
    fn covers(&self, point: &Point, inputs: &Inputs) -> bool {
        merged(point, self.claim, inputs).is_ok_and(|merged| merged.as_ref() == Some(point))
    }
}

/// `point` with the constants of `claim` that it lacks; `None` if they disagree with it or with the
/// model.
fn merged(point: &Point, claim: &Claim, inputs: &Inputs) -> Result<Option<Point>> {
    let mut point = point.clone();
    for (name, text) in &claim.constants {
        let scope = inputs.scope(&point)?;
        match value(name, &scope) {
            Ok(own) if own == value(text, &scope)? => {}
            Ok(_) => return Ok(None),
            Err(error)
                if scope.declares(name) && matches!(error.cause(), Cause::MissingConstant(_)) =>
            {
                point.push((name.clone(), text.clone()));
            }
            Err(_) => {
                let message = format!("this result is for `{name}`, which is not a constant");
                return Err(claim.result.error(message));
            }
        }
    }
    Ok(Some(point))
}
