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

/// Printed beyond the digits that are needed, so that rounding outward widens an enclosure little.
const SPARE_DIGITS: usize = 3;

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

/// The digits that it takes to show on which side of `threshold` the value lies, or all that are
/// known.
fn digits_to_part(value: &Value, threshold: &Real) -> usize {
    let Some((value, bound)) = value.ranges(&Value::Exact(threshold.clone())) else { return 0 };
    // A decimal shows its side of 0 at any length, and no length parts a value from an upper bound
    // that it is only known to lie strictly below.
    if threshold.is_zero() || value.strict.high {
        return 0;
    }
    let gap: Interval = &value.bounds - &bound.bounds;
    let finest =
        if gap.holds_zero() { value.bounds.width() } else { gap.low.abs().min(&gap.high.abs()) };
    let bits = match (value.bounds.magnitude().get_exp(), finest.get_exp()) {
        (Some(size), Some(finest)) => size.saturating_sub(finest).max(0) as usize,
        _ => 0,
    };
    // log10(2) is 0.30103.
    bits * 30103 / 100_000 + SPARE_DIGITS
}

impl StateAnswer {
    fn of(state: Vec<(String, String)>, entry: Entry, is_complete: bool, digits: usize) -> Self {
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
    }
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
                self.exact = Some(function.to_string());
                self.latex = Some(function.latex());
                self.verdict = None;
                self.method = "closed form".into();
            }
            Err(stop) => self.reason = Some(format!("no closed form: {stop}")),
        }
    }

    /// Takes on what `decision` proved, where `digits` were asked for.
    pub(crate) fn record(&mut self, decision: Decision, query: &Query, chain: &Chain, digits: u32) {
        let digits = digits as usize + SPARE_DIGITS;
        let is_complete = decision.is_complete;
        if let Kind::Within(_, bounds) = query.formula.kind() {
            self.thresholds = bounds.iter().map(|(_, bound)| bound.clone()).collect();
        }
        if let Some((least, greatest)) = &decision.ends {
            let parting = self.digits_to_part(least).max(self.digits_to_part(greatest));
            self.enclosure = Enclosure::of(least, greatest, digits.max(parting));
        }
        self.verdict = match (decision.truth, &decision.ends) {
            (Some(truth), _) if is_complete => Some(Verdict::of(truth)),
            (None, Some((value, _))) => Verdict::of_value(value, is_complete),
            _ => Some(Verdict::Unknown),
        };
        self.exact = decision.exact.as_ref().map(ToString::to_string);
        self.latex = decision.exact.as_ref().map(|exact| exact.latex());
        self.exact_value = decision.exact;
        self.method = decision.method;
        self.reason = decision.reason;
        self.explanation = decision.explanation;
        for (state, entry) in decision.listing {
            let state = chain.model.assignments(&chain.values(state)).collect();
            self.listing.push(StateAnswer::of(state, entry, is_complete, digits));
        }
    }

    /// The digits that part `value` from every threshold.
    fn digits_to_part(&self, value: &Value) -> usize {
        self.thresholds.iter().map(|threshold| digits_to_part(value, threshold)).max().unwrap_or(0)
    }
}
