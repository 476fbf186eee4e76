//! The certificate of an answer: its texts, its claim, and the evidence for that.

use crate::basics::budget::Stop;
use crate::basics::source::Source;
use crate::basics::text::assignments;
use crate::engine::certify;
use crate::engine::ladder::{Setting, Work};
use crate::front::inputs::Inputs;
use crate::front::logic::formula::Query;
use crate::library::report::{Answer, Enclosure, Verdict};
use crate::verifier::format::{Certificate, Claim, FORMAT, Text};
use crate::verifier::rule::{Checked, Rejection};

/// What a certificate is written about. The chain of the setting must be the one that the verifier
/// will build.
pub struct Case<'a> {
    pub inputs: &'a Inputs,
    pub initial: Option<&'a str>,
    pub query: &'a Query,
    pub setting: Setting<'a>,
}

impl Case<'_> {
    /// The text of the certificate, or why there is none. `work` is what the answer was found from.
    pub fn certify(&self, answer: &Answer, work: Work) -> Result<String, String> {
        let certificate = self.certificate(answer, work).map_err(|rejection| match rejection {
            Rejection::Unchecked(error) => error.to_string(),
            broken => format!("no evidence was found that passes {broken}"),
        })?;
        serde_json::to_string_pretty(&certificate)
            .map(|text| text + "\n")
            .map_err(|error| error.to_string())
    }

    fn certificate(&self, answer: &Answer, work: Work) -> Checked<Certificate> {
        let mut claim = claim_of(answer.verdict, &answer.enclosure)?;
        claim.exact = answer.exact.clone();
        for entry in &answer.listing {
            claim
                .values
                .push((assignments(&entry.state), claim_of(entry.verdict, &entry.enclosure)?));
        }
        let evidence = certify::evidence(self.query, &claim, self.setting, work)?;
        let declared = &self.inputs.properties.properties;
        let is_declared = |name: &String| {
            declared
                .iter()
                .any(|own| own.name.as_ref() == Some(name) && own.text == answer.property)
        };
        Ok(Certificate {
            format: FORMAT.into(),
            property: answer.property.clone(),
            name: answer.name.clone().filter(is_declared),
            constants: answer.constants.iter().cloned().collect(),
            initial: self.initial.map(String::from),
            claim,
            model: texts(&self.inputs.model_sources),
            properties: texts(&self.inputs.properties_sources),
            automata: texts(&self.inputs.automata_sources),
            evidence,
        })
    }
}

fn claim_of(verdict: Option<Verdict>, enclosure: &Option<Enclosure>) -> Checked<Claim> {
    if verdict == Some(Verdict::Unknown) {
        return Err(Stop::unable("the answer is unknown").into());
    }
    Ok(Claim {
        verdict: verdict.map(|verdict| verdict.to_string()),
        lower: enclosure.as_ref().map(|enclosure| enclosure.lower.clone()),
        upper: enclosure.as_ref().map(|enclosure| enclosure.upper.clone()),
        exact: None,
        values: Vec::new(),
    })
}

fn texts(sources: &[Source]) -> Vec<Text> {
    sources
        .iter()
        .map(|source| Text { name: file_name(source).into(), text: source.text().into() })
        .collect()
}

/// A certificate travels, and should not tell where its files lay.
fn file_name(source: &Source) -> &str {
    std::path::Path::new(source.name())
        .file_name()
        .and_then(|name| name.to_str())
        .unwrap_or(source.name())
}
