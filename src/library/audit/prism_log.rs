//! The results in what PRISM prints, by model checking or by simulation.

use super::claim::{self, Claim, Form, logged_property};
use crate::basics::error::Result;
use crate::basics::source::Source;
use crate::front::inputs::Inputs;
use crate::front::syntax::ast::Property;
use crate::front::syntax::typeset::after_words;
use crate::library::sweep::Point;

/// What the next results of a log are about.
#[derive(Default)]
struct Question {
    /// `None` while several properties are simulated at once; each result then spells its own.
    property: Option<Property>,
    model_constants: Point,
    property_constants: Point,
}

struct Reader<'a> {
    source: &'a Source,
    inputs: &'a Inputs,
    question: Question,
    /// After `Results:` there is one on each line, up to an empty one.
    is_in_list: bool,
    claims: Vec<Claim>,
}

pub fn claims(source: &Source, inputs: &Inputs) -> Result<Vec<Claim>> {
    let question = Question::default();
    let mut reader = Reader { source, inputs, question, is_in_list: false, claims: Vec::new() };
    for line in source.text().lines() {
        reader.read(line.trim())?;
    }
    Ok(reader.claims)
}

/// The named properties that were checked, also as a part of another, as `"name": formula`.
pub fn named_properties(source: &Source) -> impl Iterator<Item = &str> {
    let lines = source.text().lines().filter_map(|line| after_words(line, "Model checking :"));
    lines.map(str::trim).filter(|text| text.starts_with('"'))
}

/// A property as PRISM prints it. If we cannot read that, the file's one of that name stands in.
pub fn printed_property(text: &str, inputs: &Inputs) -> Property {
    let printed = logged_property(text);
    if printed.formula.is_ok() || printed.name.is_none() {
        return printed;
    }
    let known = inputs.properties.properties.iter().find(|own| own.name == printed.name);
    known.cloned().unwrap_or(printed)
}

impl Reader<'_> {
    fn read(&mut self, line: &str) -> Result<()> {
        let after = |words| after_words(line, words);
        if let Some(text) = after("Model checking:").or(after("Simulating:")) {
            self.question.property = Some(printed_property(text, self.inputs));
            self.question.property_constants.clear();
        } else if after("Command line:").is_some() || after("Simulating").is_some() {
            self.question = Question::default();
        } else if let Some(list) = after("Model constants:") {
            self.question.model_constants = claim::constants(self.source, list)?;
        } else if let Some(list) = after("Property constants:") {
            self.question.property_constants = claim::constants(self.source, list)?;
        } else if line == "Results:" {
            self.is_in_list = true;
        } else if self.is_in_list && line.is_empty() {
            self.is_in_list = false;
            self.question.property = None;
        } else if self.is_in_list {
            self.read_list_entry(line)?;
        } else if let Some((key, value)) = line.split_once(':')
            && (key == "Result" || after_words(key, "Result (").is_some())
            && let Some(property) = self.question.property.take()
        {
            self.add(property, self.question.property_constants.clone(), value);
        }
        Ok(())
    }

    /// `T=1 : result` for a property that is swept, and `formula : result` for one of several.
    fn read_list_entry(&mut self, line: &str) -> Result<()> {
        let Some((key, value)) = line.rsplit_once(" : ") else { return Ok(()) };
        if is_failure(value) {
            return Ok(());
        }
        match self.question.property.clone() {
            Some(property) => self.add(property, claim::constants(self.source, key)?, value),
            None => self.add(logged_property(key), self.question.property_constants.clone(), value),
        }
        Ok(())
    }

    fn add(&mut self, property: Property, property_constants: Point, value: &str) {
        let constants = [self.question.model_constants.clone(), property_constants].concat();
        let result = claim::result(self.source, value);
        self.claims.push(Claim { property, constants, result, form: self.accuracy(value) });
    }

    /// From a remark such as `(+/- 0.019 with probability 0.99; rel err 0.33)`. An error that PRISM
    /// calls estimated is no promise, and is what an audit is there to test.
    fn accuracy(&self, value: &str) -> Form {
        let Some((_, remark)) = value.split_once("(+/-") else { return Form::Plain };
        let remark = remark.split([';', ')']).next().unwrap_or(remark);
        if remark.contains("estimated") {
            return Form::Plain;
        }
        let word = |text| claim::result(self.source, text);
        let confidence = remark.split_once("with probability").map(|(_, rest)| word(rest));
        Form::Bounded { radius: word(remark), confidence }
    }
}

/// Whether PRISM wrote an error in place of a result. That says nothing about the value.
pub fn is_failure(result: &str) -> bool {
    result.starts_with("Error") || result.starts_with("prism.")
}
