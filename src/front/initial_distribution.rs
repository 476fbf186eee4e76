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

/// Formulas that each pick a state, with weights that sum to 1.
#[derive(Clone)]
pub struct InitialDistribution(Vec<Entry>);

#[derive(Clone)]
struct Entry {
    formula: Formula,
    weight: Real,
}

impl Entry {
    fn parse(text: &str, lowering: &Lowering) -> Result<Entry> {
        let Some((formula, weight)) = text.rsplit_once(':') else {
            let error =
                Error::new(format!("--initial has `{text}`, which is not `formula:weight`"));
            return Err(error.hint("as in `s=0:1/4,s=1:0.75`; a decimal comma `,` is not read"));
        };
        let parse = |text| syntax::parse_expression(&Source::new("<--initial>", text));
        let formula = lowering.boolean(&parse(formula)?)?;
        let written = parse(weight)?;
        let weight = lowering.constant(&written, "a weight")?;
        if weight.rational().is_none() || weight.sign().is_ok_and(|sign| sign.is_lt()) {
            return Err(written.span.error("a weight must be a fraction that is not negative"));
        }
        Ok(Entry { formula, weight })
    }

    fn satisfying_states(&self, chain: &Chain) -> Result<Vec<u32>> {
        match self.formula.kind() {
            Kind::State(expr) => {
                let truth = chain.evaluate(expr, chain.states())?;
                Ok(chain.states().filter(|state| !truth.get(*state).is_zero()).collect())
            }
            Kind::Initial => Ok(chain.initial.clone()),
            Kind::Deadlock => {
                Ok(chain.states().filter(|state| chain.is_deadlock(*state)).collect())
            }
            _ => Err(self
                .formula
                .span()
                .error("a formula in --initial is over variables and the model's own labels")),
        }
    }

    /// The only state that satisfies the formula.
    fn state(&self, chain: &Chain) -> Result<u32> {
        let states = self.satisfying_states(chain)?;
        let fault = match states[..] {
            [state] => return Ok(state),
            [] => "none satisfies this".into(),
            [first, second, ..] => format!(
                "{} satisfy this, such as ({}) and ({})",
                states.len(),
                chain.describe(first),
                chain.describe(second)
            ),
        };
        let message =
            format!("each formula in --initial must pick one reachable state, but {fault}");
        Err(self.formula.span().error(message))
    }
}

impl InitialDistribution {
    pub fn parse(text: &str, lowering: &Lowering) -> Result<InitialDistribution> {
        let mut entries = Vec::new();
        let mut total = Real::ZERO;
        for entry in split_outside_brackets(text, ',') {
            let entry = Entry::parse(entry, lowering)?;
            total = total.add(&entry.weight).map_err(Error::new)?;
            entries.push(entry);
        }
        if total != Real::ONE {
            return Err(Error::new(format!("the weights of --initial sum to {total}, not to 1")));
        }
        Ok(InitialDistribution(entries))
    }

    /// The states of positive weight, sorted.
    pub fn on(&self, chain: &Chain) -> Result<Vec<(u32, Real)>> {
        let mut weights = BTreeMap::new();
        for entry in &self.0 {
            let sum: &mut Real = weights.entry(entry.state(chain)?).or_insert(Real::ZERO);
            *sum = sum.add(&entry.weight).map_err(Error::new)?;
        }
        Ok(weights.into_iter().filter(|(_, weight)| !weight.is_zero()).collect())
    }

    /// Whether the two pick the same states with the same weights, as far as their text shows.
    #[cfg(feature = "engines")]
    pub fn is_same(&self, other: &InitialDistribution) -> bool {
        let mut pairs = self.0.iter().zip(&other.0);
        pairs.all(|(a, b)| a.formula.as_state() == b.formula.as_state() && a.weight == b.weight)
    }
}
