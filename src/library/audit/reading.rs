//! Finds the claims in a file of results, and makes up for a properties file that was not given.

use std::collections::BTreeMap;

use super::claim::{Claim, logged_property};
use super::{exported, prism_log, storm_log};
use crate::basics::error::Result;
use crate::basics::number::parse_rational;
use crate::basics::source::Source;
use crate::front::inputs::Inputs;
use crate::front::syntax::ast::Property;
use crate::front::syntax::typeset::after_words;
use crate::library::sweep::Point;

/// The claims in a log of PRISM or Storm, or in a file of PRISM's `-exportresults`. `checked` are
/// the properties that such a file is about if it does not spell them out.
pub fn claims(results: &Source, inputs: &Inputs, checked: &[Property]) -> Result<Vec<Claim>> {
    let is_of_log = |line: &str| {
        let starts = ["Model checking", "Simulating", "Command line"];
        starts.iter().any(|words| after_words(line, words).is_some())
    };
    if !results.text().lines().any(is_of_log) {
        return exported::claims(results, inputs, checked);
    }
    // One file may hold the runs of both tools.
    let mut claims = prism_log::claims(results, inputs)?;
    claims.extend(storm_log::claims(results, inputs)?);
    claims.sort_by_key(|claim| claim.result.start);
    Ok(claims)
}

/// What the properties file of the other tool must have declared: the constants that the model does
/// not have, and the named properties that others refer to.
pub fn implied_properties_file(
    results: &Source,
    claims: &[Claim],
    points: &[Point],
    inputs: &Inputs,
) -> Result<Option<Source>> {
    let scope = inputs.scope(&[])?;
    let mut types = BTreeMap::new();
    let given = claims.iter().map(|claim| &claim.constants).chain(points).flatten();
    for (name, value) in given.filter(|(name, _)| !scope.declares(name)) {
        let known = types.entry(name).or_insert("int");
        if matches!(value.as_str(), "true" | "false") {
            *known = "bool";
        } else if !parse_rational(value).is_ok_and(|number| number.is_integer()) {
            *known = "double";
        }
    }
    let mut text: String =
        types.iter().map(|(name, kind)| format!("const {kind} {name};\n")).collect();
    for property in referable_properties(results, inputs) {
        text += &format!("{property};\n");
    }
    let name = format!("<declarations implied by {}>", results.name());
    Ok((!text.is_empty()).then(|| Source::new(name, text)))
}

/// The named properties of a log of PRISM, but for names that stand for two formulas there. A model
/// that has properties of its own keeps those.
fn referable_properties<'a>(log: &'a Source, inputs: &Inputs) -> Vec<&'a str> {
    if !inputs.properties.properties.is_empty() {
        return Vec::new();
    }
    let mut by_name = BTreeMap::new();
    for text in prism_log::named_properties(log) {
        if let Property { name: Some(name), formula: Ok(_), .. } = logged_property(text) {
            let known = by_name.entry(name).or_insert(Some(text));
            if *known != Some(text) {
                *known = None;
            }
        }
    }
    by_name.into_values().flatten().collect()
}
