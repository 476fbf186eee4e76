//! What a verified certificate says, for a person to read.
//!
//! A proof of the wrong statement is as bad as a wrong proof, and the certificate's author chose
//! every text in it. So no text is shown as it was written: formulas lose their comments, constants
//! are evaluated, each name that the property rests on is explained, and all is in printable ASCII.

use sha2::{Digest, Sha256};

use super::glossary::Glossary;
use super::spelling::{code, file_name};
use crate::basics::source::Source;
use crate::basics::text::{split_outside_brackets, table};
use crate::front::inputs::Inputs;
use crate::front::syntax::one_line;
use crate::verifier::format::{Certificate, Claim};
use crate::verifier::rule::Checked;

/// The headline and the rows under it. `inputs` are those with which the certificate was verified.
pub fn statement(certificate: &Certificate, inputs: &Inputs, states: usize) -> Checked<String> {
    let (model, scope) = inputs.resolve(&Vec::from_iter(certificate.constants.clone()))?;
    let property = certificate.parsed_property(inputs)?;
    let initial = certificate.initial.as_deref().map(distribution).unwrap_or_default();

    let mut glossary = Glossary::new(inputs, &model, &scope);
    glossary.look_up(certificate.constants.keys(), [&property.text, &initial]);

    let title = match &certificate.name {
        Some(name) => format!("\"{name}\": {}", property.text),
        None => property.text.clone(),
    };
    let mut rows = vec![
        ("property", code(&title)),
        ("where", glossary.constants()),
        ("initial", code(&initial)),
    ];
    rows.extend(glossary.rows);
    rows.extend(inputs.model_sources.iter().map(|file| ("model", digest(file))));
    let further = inputs.properties_sources.iter().chain(&inputs.automata_sources);
    rows.extend(further.map(|file| ("with", digest(file))));
    rows.push(("states", states.to_string()));
    for (state, claim) in &certificate.claim.values {
        rows.push(("state", format!("({}) {}", code(state), in_words(claim))));
    }
    Ok(format!("proved  {}\n{}", in_words(&certificate.claim), table(rows, "  ", 10)))
}

fn in_words(claim: &Claim) -> String {
    let mut parts = Vec::new();
    if let Some(verdict) = &claim.verdict {
        parts.push(format!("the property is {verdict}"));
    }
    match (&claim.lower, &claim.upper) {
        (Some(lower), Some(upper)) if lower == upper => parts.push(format!("the value is {lower}")),
        (Some(lower), Some(upper)) => {
            parts.push(format!("the value lies between {lower} and {upper}"));
        }
        _ => {}
    }
    match &claim.exact {
        Some(exact) if parts.is_empty() => parts.push(format!(
            "for each positive time at which both are defined, the value is {exact}"
        )),
        Some(exact) => parts.push(format!("it is exactly {exact}")),
        None => {}
    }
    code(&parts.join("; "))
}

/// An initial distribution without comments. It is cut into formulas and weights before they are
/// parsed, so a comment ends where its piece does.
fn distribution(text: &str) -> String {
    let plain = |piece: &str| one_line(Source::new("", piece).text());
    let entry = |entry: &str| match entry.rsplit_once(':') {
        Some((formula, weight)) => format!("{}:{}", plain(formula), plain(weight)),
        None => plain(entry),
    };
    split_outside_brackets(text, ',').map(entry).collect::<Vec<_>>().join(",")
}

/// Of the text that was parsed, which has `\n` for every line end.
fn digest(file: &Source) -> String {
    let hex: String =
        Sha256::digest(file.text()).iter().map(|byte| format!("{byte:02x}")).collect();
    format!("{}, sha256 {hex}", file_name(file))
}
