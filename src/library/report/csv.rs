//! Answers as rows of a table.

use super::{Answer, Enclosure, Verdict};
use crate::basics::number::parse_decimal;

/// The columns: the constants, the variables of a state where states are listed, and the answer.
pub struct Table {
    pub constants: Vec<String>,
    pub variables: Vec<String>,
}

const RESULTS: [&str; 9] =
    ["verdict", "lower", "upper", "exact", "method", "states", "transitions", "seconds", "reason"];

/// A spreadsheet would run a cell that starts as a formula does, unless an apostrophe marks it as text.
fn cell(text: &str) -> String {
    let is_number = text == "-inf" || (text.starts_with('-') && is_decimal(text));
    let is_formula =
        text.trim_start().starts_with(['=', '+', '-', '@']) || text.starts_with(['\t', '\r']);
    let text = if is_formula && !is_number { format!("'{text}") } else { text.into() };
    if text.contains([',', ';', '"', '\n', '\r', '\t']) {
        format!("\"{}\"", text.replace('"', "\"\""))
    } else {
        text
    }
}

fn is_decimal(text: &str) -> bool {
    let (mantissa, exponent) = text.split_once('e').unwrap_or((text, "0"));
    parse_decimal(mantissa).is_ok() && exponent.parse::<i64>().is_ok()
}

fn line<'a>(cells: impl Iterator<Item = &'a str>) -> String {
    cells.map(cell).collect::<Vec<_>>().join(",") + "\n"
}

impl Table {
    pub fn header(&self) -> String {
        let names = self.constants.iter().chain(&self.variables).map(String::as_str);
        line(["name", "property"].into_iter().chain(names).chain(RESULTS))
    }

    /// A row for the answer, with no state in it, and one for each state that it lists.
    pub fn rows(&self, answer: &Answer) -> String {
        let row = |state: &[(String, String)],
                   verdict: Option<Verdict>,
                   enclosure: Option<&Enclosure>,
                   rest: [&str; 6]| {
            let verdict = verdict.map_or(String::new(), |verdict| verdict.to_string());
            let (lower, upper) = enclosure.map_or(("", ""), |ends| (&ends.lower, &ends.upper));
            let question =
                [answer.name.as_deref().unwrap_or_default(), &answer.property].into_iter();
            let values = (0..self.variables.len())
                .map(|index| state.get(index).map_or("", |(_, value)| value.as_str()));
            let constants = answer.constants.iter().map(|(_, value)| value.as_str());
            line(
                question.chain(constants).chain(values).chain([&verdict, lower, upper]).chain(rest),
            )
        };
        let [states, transitions] =
            [answer.states, answer.transitions].map(|count| count.to_string());
        let [exact, reason] =
            [&answer.exact, &answer.reason].map(|text| text.as_deref().unwrap_or_default());
        let rest = [
            exact,
            &answer.method,
            &states,
            &transitions,
            &format!("{:.6}", answer.seconds),
            reason,
        ];
        let listed = answer
            .listing
            .iter()
            .map(|entry| row(&entry.state, entry.verdict, entry.enclosure.as_ref(), [""; 6]));
        std::iter::once(row(&[], answer.verdict, answer.enclosure.as_ref(), rest))
            .chain(listed)
            .collect()
    }
}
