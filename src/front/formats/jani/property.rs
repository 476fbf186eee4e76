//! JANI's property operators. In a CTMC, their `min` and `max` forms are the same.

use super::expression::{Place, Translator, integer};
use super::spelling::spell;
use super::{Counting, Reward, Steps};
use crate::basics::error::Result;
use crate::front::formats::json::Json;
use crate::front::syntax::ast::*;
use crate::front::syntax::range_of;
use crate::front::syntax::typeset;

/// Turns `measure relation bound` into a measure with a threshold, such as `P<0.3 [ ... ]`, if the
/// bound is a plain number that a threshold may have. Tells whether it did.
pub fn set_threshold(measure: &mut Expr, relation: Relation, bound: &Expr) -> bool {
    let (Kind::Measure(measure), Kind::Literal(number, Type::Int | Type::Double)) =
        (&mut measure.kind, &bound.kind)
    else {
        return false;
    };
    let is_probability = number.floor() == Ok(0) || number.integer() == Some(1);
    let fits = is_probability || matches!(measure.subject, Subject::Reward { .. });
    let is_possible = fits && relation != Relation::Unequal && measure.threshold.is_none();
    if is_possible {
        measure.threshold = Some(range_of(relation, bound.clone(), bound.span.clone()));
    }
    is_possible
}

fn measure(subject: Subject) -> Kind {
    Kind::Measure(Box::new(Measure { threshold: None, subject }))
}

impl Translator<'_> {
    /// A property that cannot be translated keeps its error, so that the others can be checked.
    pub fn property(&self, json: &Json) -> Result<Property> {
        let name = json.object(&["name", "expression"])?.required("name")?.text()?;
        let formula = self.whole_formula(json.required("expression")?);
        let text = formula.as_ref().map_or(name.into(), spell);
        Ok(Property { name: Some(name.into()), text, span: json.span.clone(), formula })
    }

    /// Drops a filter that asks for all the initial states, as a property without one does.
    fn whole_formula(&self, json: &Json) -> Result<Expr> {
        let formula = self.expression(json, Place::default())?;
        Ok(match formula.kind {
            Kind::Filter { kind, operand, states: Some(states) }
                if matches!(&states.kind, Kind::Quoted(label) if label == "init")
                    && (kind.text == "printall"
                        || (kind.text == "forall" && self.is_boolean(&operand))) =>
            {
                *operand
            }
            kind => Expr { kind, ..formula },
        })
    }

    pub(super) fn property_operation(
        &self,
        symbol: &str,
        json: &Json,
        place: Place,
    ) -> Result<Expr> {
        let operand = |key| self.expression(json.required(key)?, place);
        let only_operand = || json.object(&["op", "exp"]).and_then(|_| operand("exp"));
        let kind = match symbol {
            "initial" => Kind::Quoted("init".into()),
            "deadlock" => Kind::Quoted("deadlock".into()),
            "timelock" => return Ok(Expr::boolean(false, json.span.clone())),
            "filter" => self.filter(json, place)?,
            "Pmin" | "Pmax" => measure(Subject::Probability { path: only_operand()?, given: None }),
            "∀" | "∃" => {
                Kind::Quantifier { universal: symbol == "∀", path: Box::new(only_operand()?) }
            }
            "Emin" | "Emax" => measure(self.expectation(json, place)?),
            "Smin" | "Smax" => measure(self.long_run(json, place)?),
            "U" => self.temporal(Modality::Until, &["left", "right"], json, place)?,
            "W" => self.temporal(Modality::WeakUntil, &["left", "right"], json, place)?,
            "R" => self.temporal(Modality::Release, &["left", "right"], json, place)?,
            "F" => self.temporal(Modality::Eventually, &["exp"], json, place)?,
            "G" => self.temporal(Modality::Always, &["exp"], json, place)?,
            _ => {
                let error =
                    json.required("op")?.error(format!("the operator {symbol:?} is not supported"));
                return Err(error.hint_if(typeset::advice(symbol)));
            }
        };
        Ok(Expr { kind, span: json.span.clone() })
    }

    fn filter(&self, json: &Json, place: Place) -> Result<Kind> {
        let function = json.object(&["op", "fun", "values", "states"])?.required("fun")?;
        let text = match function.text()? {
            "values" => "printall",
            "∀" => "forall",
            "∃" => "exists",
            same @ ("min" | "max" | "sum" | "avg" | "count" | "argmin" | "argmax") => same,
            other => return Err(function.error(format!("the filter {other:?} is not supported"))),
        };
        let operand = |key| self.expression(json.required(key)?, place).map(Box::new);
        let kind = Name { text: text.into(), span: function.span.clone() };
        Ok(Kind::Filter { kind, operand: operand("values")?, states: Some(operand("states")?) })
    }

    fn temporal(
        &self,
        modality: Modality,
        keys: &[&str],
        json: &Json,
        place: Place,
    ) -> Result<Kind> {
        json.object(&[keys, &["op", "time-bounds", "reward-bounds"]].concat())?;
        let time = json.get("time-bounds").map(|bounds| self.range(bounds, place)).transpose()?;
        let mut rewards = Vec::new();
        for bound in json.list("reward-bounds")? {
            bound.object(&["exp", "accumulate", "bounds"])?.required("accumulate")?;
            let counting = Counting::read(bound)?.unwrap_or(Counting::NEVER);
            let structure = self.structure_of(bound, counting, place)?;
            rewards.push((structure, self.range(bound.required("bounds")?, place)?));
        }
        let operands = keys
            .iter()
            .map(|key| self.expression(json.required(key)?, place))
            .collect::<Result<_>>()?;
        Ok(Kind::Temporal(
            vec![TemporalOperator { modality, time, rewards, span: json.span.clone() }],
            operands,
        ))
    }

    fn range(&self, json: &Json, place: Place) -> Result<Range> {
        json.object(&["lower", "lower-exclusive", "upper", "upper-exclusive"])?;
        let end = |key: &str| {
            let open = json.flag(&format!("{key}-exclusive"))?;
            self.optional(json, key, place).map(|value| value.map(|value| End { value, open }))
        };
        Ok(Range { low: end("lower")?, high: end("upper")?, span: json.span.clone() })
    }

    fn expectation(&self, json: &Json, place: Place) -> Result<Subject> {
        json.object(&["op", "exp", "accumulate", "reach", "time-instant"])?;
        let goal = self.optional(json, "reach", place)?;
        let time = self.optional(json, "time-instant", place)?;
        let counting = Counting::read(json)?;
        let accumulation = match (counting, goal, time) {
            (Some(_), None, time) => Accumulation::Cumulative(time),
            (None, None, Some(time)) => Accumulation::Instant(time),
            (Some(_), Some(goal), None) => Accumulation::Path(eventually(goal)),
            (_, Some(_), Some(_)) => {
                return Err(json.error("\"reach\" together with \"time-instant\" is not supported"));
            }
            (None, _, None) => {
                return Err(
                    json.error("without \"accumulate\", only \"time-instant\" is supported")
                );
            }
        };
        let structure = self.structure_of(json, counting.unwrap_or(Counting::TIME), place)?;
        Ok(Subject::Reward { structure: Some(structure), accumulation })
    }

    fn long_run(&self, json: &Json, place: Place) -> Result<Subject> {
        json.object(&["op", "exp", "accumulate"])?;
        let mut operand = self.expression(json.required("exp")?, place)?;
        let counting = Counting::read(json)?;
        if self.is_boolean(&operand) {
            if counting.is_none() {
                return Ok(Subject::LongRun(operand));
            }
            let span = operand.span.clone();
            let cases = vec![operand, integer(1, &span), integer(0, &span)];
            operand = Expr::apply(Operator::Cases, cases, span);
        }
        let structure = Some(self.structure(operand, counting.unwrap_or(Counting::DEFAULT)));
        Ok(Subject::Reward { structure, accumulation: Accumulation::LongRun })
    }

    /// The structure for the `exp` of `json`.
    fn structure_of(&self, json: &Json, counting: Counting, place: Place) -> Result<Expr> {
        Ok(self.structure(self.expression(json.required("exp")?, place)?, counting))
    }

    /// Asks for a reward structure, and returns a reference to it. Its name says all that it
    /// depends on, so two with one name are the same.
    fn structure(&self, amount: Expr, counting: Counting) -> Expr {
        let name = format!("{} {}", spell(&amount), counting.in_words());
        let reference = Expr { kind: Kind::Quoted(name.clone()), span: amount.span.clone() };
        self.rewards.borrow_mut().push(Reward { name, amount, counting });
        reference
    }
}

/// The text of a property as it is spelt today. The certificates of release 0.1.0 have other words
/// for a long-run average with no `accumulate`.
pub fn modern_spelling(text: &str) -> String {
    text.replace("over time and where assigned", Counting::DEFAULT.in_words())
}

fn eventually(goal: Expr) -> Expr {
    let span = goal.span.clone();
    let operator = TemporalOperator {
        modality: Modality::Eventually,
        time: None,
        rewards: Vec::new(),
        span: span.clone(),
    };
    Expr { kind: Kind::Temporal(vec![operator], vec![goal]), span }
}

impl Counting {
    const NEVER: Counting = Counting { over_time: false, steps: Steps::None };
    const TIME: Counting = Counting { over_time: true, steps: Steps::None };
    /// For a long-run average with no `accumulate`, and a transient variable named as a structure.
    pub const DEFAULT: Counting = Counting { over_time: true, steps: Steps::Implied };

    /// Reads the `accumulate` of `json`; `None` if it is absent or empty.
    fn read(json: &Json) -> Result<Option<Counting>> {
        let words = json.list("accumulate")?;
        let mut counting = Counting::NEVER;
        for word in words {
            match word.text()? {
                "time" => counting.over_time = true,
                "steps" => counting.steps = Steps::All,
                other => {
                    return Err(word.error(format!("accumulating on {other:?} is not supported")));
                }
            }
        }
        Ok((!words.is_empty()).then_some(counting))
    }

    fn in_words(self) -> &'static str {
        match (self.over_time, self.steps) {
            (true, Steps::None) => "over time",
            (true, Steps::All | Steps::Implied) => "over time and steps",
            (false, Steps::All | Steps::Implied) => "over steps",
            (false, Steps::None) => "over nothing",
        }
    }
}
