//! JANI's property operators. In a CTMC, their `min` and `max` forms are the same.

use super::expression::{Place, Translator};
use super::json::Json;
use super::spelling::spell;
use super::{Earning, Steps};
use crate::basics::error::Result;
use crate::front::syntax::ast::*;
use crate::front::syntax::range_of;
use crate::front::syntax::typeset;

/// Makes `relation` to a plain number the threshold of `measure`, if that means the same as comparing them.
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
    /// A property that cannot be translated keeps its error, so that the others can still be checked.
    pub fn property(&self, json: &Json) -> Result<Property> {
        let name = json.object(&["name", "expression"])?.required("name")?.text()?;
        let formula = self.whole_formula(json.required("expression")?);
        let text = formula.as_ref().map_or(name.into(), spell);
        Ok(Property { name: Some(name.into()), text, span: json.span.clone(), formula })
    }

    /// Without a filter, a property is asked in all the initial states, which is what most filters here say.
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
        let reward_bound = |bound: &Json| {
            bound.object(&["exp", "accumulate", "bounds"])?.required("accumulate")?;
            let structure =
                self.earning(bound, accumulated(bound)?.unwrap_or((false, Steps::None)), place)?;
            Ok((structure, self.range(bound.required("bounds")?, place)?))
        };
        let rewards =
            json.list("reward-bounds")?.iter().map(reward_bound).collect::<Result<_>>()?;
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
        let (goal, time) =
            (self.optional(json, "reach", place)?, self.optional(json, "time-instant", place)?);
        let ways = accumulated(json)?;
        let accumulation = match (ways, goal, time) {
            (Some(_), None, time) => Accumulation::Cumulative(time),
            (None, None, Some(time)) => Accumulation::Instant(time),
            (Some(_), Some(goal), None) => {
                let span = goal.span.clone();
                let eventually = TemporalOperator {
                    modality: Modality::Eventually,
                    time: None,
                    rewards: Vec::new(),
                    span: span.clone(),
                };
                Accumulation::Path(Expr {
                    kind: Kind::Temporal(vec![eventually], vec![goal]),
                    span,
                })
            }
            (_, Some(_), Some(_)) => {
                return Err(json.error("\"reach\" together with \"time-instant\" is not supported"));
            }
            (None, _, None) => {
                return Err(json.error("without \"accumulate\", only \"time-instant\" is supported"));
            }
        };
        Ok(Subject::Reward {
            structure: Some(self.earning(json, ways.unwrap_or((true, Steps::None)), place)?),
            accumulation,
        })
    }

    fn long_run(&self, json: &Json, place: Place) -> Result<Subject> {
        let operand =
            self.expression(json.object(&["op", "exp", "accumulate"])?.required("exp")?, place)?;
        let ways = accumulated(json)?;
        if self.is_boolean(&operand) && ways.is_none() {
            return Ok(Subject::LongRun(operand));
        }
        let structure = Some(self.structure(operand, ways.unwrap_or((true, Steps::Assigning))));
        Ok(Subject::Reward { structure, accumulation: Accumulation::LongRun })
    }

    fn earning(&self, json: &Json, ways: (bool, Steps), place: Place) -> Result<Expr> {
        Ok(self.structure(self.expression(json.required("exp")?, place)?, ways))
    }

    /// Asks for a reward structure, and returns a reference to it. Its name says all that it depends on.
    fn structure(&self, amount: Expr, (over_time, steps): (bool, Steps)) -> Expr {
        let way = match (over_time, steps) {
            (true, Steps::None) => "over time",
            (true, Steps::All) => "over time and steps",
            (_, Steps::Assigning) => "over time and where assigned",
            (false, Steps::All) => "over steps",
            (false, Steps::None) => "over nothing",
        };
        let (name, span) = (format!("{} {way}", spell(&amount)), amount.span.clone());
        self.earnings.borrow_mut().push(Earning { name: name.clone(), amount, over_time, steps });
        Expr { kind: Kind::Quoted(name), span }
    }
}

/// Whether time counts, and which steps do; `None` if nothing is accumulated.
fn accumulated(json: &Json) -> Result<Option<(bool, Steps)>> {
    let (mut over_time, mut steps) = (false, Steps::None);
    for way in json.list("accumulate")? {
        match way.text()? {
            "time" => over_time = true,
            "steps" => steps = Steps::All,
            other => return Err(way.error(format!("accumulating on {other:?} is not supported"))),
        }
    }
    Ok((over_time || steps == Steps::All).then_some((over_time, steps)))
}
