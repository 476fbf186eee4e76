//! From what was decided to an answer, with its numbers rounded outward to decimals.

use super::{Answer, Enclosure, StateAnswer, Verdict, decimal};
use crate::basics::number::Real;
use crate::engine::interval::Interval;
use crate::engine::ladder::value::Value;
use crate::engine::ladder::{Decision, Entry, FunctionOutcome};
use crate::front::chain::Chain;
use crate::front::logic::formula::{Kind, Query};
use crate::front::logic::truth::Truth;
use crate::front::syntax::ast::Property;

impl Verdict {
    fn of(truth: Truth) -> Verdict {
        match truth {
            Truth::TRUE => Verdict::True,
            Truth::FALSE => Verdict::False,
            Truth::UNDEFINED => Verdict::Undefined,
            _ => Verdict::Unknown,
        }
    }

    fn of_value(value: &Value, is_complete: bool) -> Option<Verdict> {
        if matches!(value, Value::Undefined) {
            Some(Verdict::Undefined)
        } else {
            (!is_complete).then_some(Verdict::Unknown)
        }
    }
}

impl Enclosure {
    fn of(least: &Value, greatest: &Value, digits: usize) -> Option<Enclosure> {
        Some(Enclosure {
            lower: decimal::bound(least, digits, false)?,
            upper: decimal::bound(greatest, digits, true)?,
        })
    }
}

/// The digits that it takes to show on which side of `threshold` the value lies, or all that are known.
fn digits_to_part(value: &Value, threshold: &Real) -> usize {
    let Some((value, threshold)) =
        value.ranges(&Value::Exact(threshold.clone())).filter(|_| !threshold.is_zero())
    else {
        return 0;
    };
    let gap: Interval = &value.bounds - &threshold.bounds;
    let least =
        if gap.holds_zero() { value.bounds.width() } else { gap.low.abs().min(&gap.high.abs()) };
    let bits = value
        .bounds
        .magnitude()
        .get_exp()
        .zip(least.get_exp())
        .map_or(0, |(size, least)| size.saturating_sub(least));
    if value.strict.1 { 0 } else { bits.max(0) as usize * 30103 / 100_000 + 3 }
}

impl Answer {
    /// An answer that claims nothing yet.
    pub(crate) fn unknown(property: &Property, constants: &[(String, String)]) -> Answer {
        Answer {
            property: property.text.clone(),
            name: property.name.clone(),
            constants: constants.to_vec(),
            states: 0,
            transitions: 0,
            verdict: Some(Verdict::Unknown),
            enclosure: None,
            exact: None,
            latex: None,
            exact_value: None,
            method: "none".into(),
            seconds: 0.0,
            reason: None,
            explanation: Vec::new(),
            listing: Vec::new(),
            thresholds: Vec::new(),
            certificate: None,
        }
    }

    /// Takes on a closed form in an open time bound, which has no enclosure.
    pub(crate) fn record_function(&mut self, (function, explanation): FunctionOutcome) {
        self.explanation = explanation;
        match function {
            Ok(function) => {
                (self.exact, self.latex) = (Some(function.to_string()), Some(function.latex()));
                (self.verdict, self.method) = (None, "closed form".into());
            }
            Err(stop) => self.reason = Some(format!("no closed form: {stop}")),
        }
    }

    /// Takes on what `decision` proved, with three digits more than the `digits` that were asked for.
    pub(crate) fn record(&mut self, decision: Decision, query: &Query, chain: &Chain, digits: u32) {
        let Decision {
            truth, ends, is_complete, exact, method, reason, explanation, listing, ..
        } = decision;
        if let Kind::Within(_, bounds) = query.formula.kind() {
            self.thresholds = bounds.iter().map(|(_, bound)| bound.clone()).collect();
        }
        let digits = digits as usize + 3;
        self.enclosure = ends.as_ref().and_then(|(least, greatest)| {
            let parting = self
                .thresholds
                .iter()
                .flat_map(|bound| [least, greatest].map(|end| digits_to_part(end, bound)));
            Enclosure::of(least, greatest, parting.fold(digits, usize::max))
        });
        self.verdict = match (truth, &ends) {
            (Some(truth), _) if is_complete => Some(Verdict::of(truth)),
            (None, Some((value, _))) => Verdict::of_value(value, is_complete),
            _ => Some(Verdict::Unknown),
        };
        (self.exact, self.latex) =
            exact.as_ref().map(|exact| (exact.to_string(), exact.latex())).unzip();
        self.exact_value = exact;
        (self.method, self.reason, self.explanation) = (method, reason, explanation);
        let in_state = |(state, entry): (u32, Entry)| {
            let state = chain.model.assignments(&chain.values(state)).collect();
            match entry {
                Entry::Truth(truth) => {
                    StateAnswer { state, verdict: Some(Verdict::of(truth)), enclosure: None }
                }
                Entry::Value(value) => StateAnswer {
                    state,
                    verdict: Verdict::of_value(&value, is_complete || value.is_final()),
                    enclosure: Enclosure::of(&value, &value, digits),
                },
            }
        };
        self.listing = listing.into_iter().map(in_state).collect();
    }
}
