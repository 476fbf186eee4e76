//! Initial distributions, written `formula:weight,formula:weight`.

use std::collections::BTreeMap;

use crate::basics::error::{Error, Result};
use crate::basics::number::Real;
use crate::basics::source::Source;
use crate::basics::text::split_outside_brackets;
use crate::front::chain::Chain;
use crate::front::logic::Lowering;
use crate::front::logic::formula::{Formula, Kind};
use crate::front::syntax;

/// Formulas that each pick a state, with their weights.
#[derive(Clone)]
pub struct InitialDistribution(Vec<(Formula, Real)>);

impl InitialDistribution {
    pub fn parse(text: &str, lowering: &Lowering) -> Result<InitialDistribution> {
        let (mut entries, mut total) = (Vec::new(), Real::ZERO);
        for entry in split_outside_brackets(text, ',') {
            let malformed = || {
                Error::new(format!("--initial has `{entry}`, which is not `formula:weight`"))
                    .hint("as in `s=0:1/4,s=1:0.75`; a decimal comma `,` is not read")
            };
            let (formula, weight) = entry.rsplit_once(':').ok_or_else(malformed)?;
            let [formula, weight] = [formula, weight]
                .map(|text| syntax::parse_expression(&Source::new("<--initial>", text)));
            let (formula, written) = (lowering.boolean(&formula?)?, weight?);
            let weight = lowering.constant(&written, "a weight")?;
            if weight.rational().is_none() || weight.sign() == Ok(std::cmp::Ordering::Less) {
                return Err(written.span.error("a weight must be a fraction that is not negative"));
            }
            total = total.add(&weight).map_err(Error::new)?;
            entries.push((formula, weight));
        }
        if total != Real::ONE {
            return Err(Error::new(format!("the weights of --initial sum to {total}, not to 1")));
        }
        Ok(InitialDistribution(entries))
    }

    /// The states of positive weight, sorted.
    pub fn on(&self, chain: &Chain) -> Result<Vec<(u32, Real)>> {
        let mut weights = BTreeMap::new();
        for (formula, weight) in &self.0 {
            let picked: Vec<u32> = match formula.kind() {
                Kind::State(expr) => {
                    let truth = chain.evaluate(expr, chain.states())?;
                    chain.states().filter(|state| !truth.get(*state).is_zero()).collect()
                }
                Kind::Initial => chain.initial.clone(),
                Kind::Deadlock => {
                    chain.states().filter(|state| chain.is_deadlock(*state)).collect()
                }
                _ => {
                    return Err(formula.span().error(
                        "a formula in --initial is over variables and the model's own labels",
                    ));
                }
            };
            let state = match picked[..] {
                [state] => state,
                [] => {
                    return Err(formula
                        .span()
                        .error("each formula in --initial must pick one reachable state, but none satisfies this"));
                }
                [first, second, ..] => {
                    let (count, first, second) =
                        (picked.len(), chain.describe(first), chain.describe(second));
                    let message = format!(
                        "each formula in --initial must pick one reachable state, but {count} satisfy this, such as ({first}) and ({second})"
                    );
                    return Err(formula.span().error(message));
                }
            };
            let sum: &mut Real = weights.entry(state).or_insert(Real::ZERO);
            *sum = sum.add(weight).map_err(Error::new)?;
        }
        Ok(weights.into_iter().filter(|(_, weight)| !weight.is_zero()).collect())
    }

    /// Whether the two pick the same states with the same weights, as far as their text shows.
    #[cfg(feature = "engines")]
    pub fn is_same(&self, other: &InitialDistribution) -> bool {
        self.0.iter().zip(&other.0).all(|(a, b)| a.0.as_state() == b.0.as_state() && a.1 == b.1)
    }
}
