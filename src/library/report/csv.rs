//! Answers as rows of a table.

use super::{Answer, StateAnswer};
use crate::basics::number::parse_decimal;

/// The columns: the constants, the variables of a state where states are listed, and the answer.
pub struct Table {
    pub constants: Vec<String>,
    pub variables: Vec<String>,
}

const RESULTS: [&str; 9] =
    ["verdict", "lower", "upper", "exact", "method", "states", "transitions", "seconds", "reason"];

/// A spreadsheet would run a cell that starts as a formula does, unless an apostrophe marks it as
/// text.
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
        let figures = [
            answer.exact.clone().unwrap_or_default(),
            answer.method.clone(),
            answer.states.to_string(),
            answer.transitions.to_string(),
            format!("{:.6}", answer.seconds),
            answer.reason.clone().unwrap_or_default(),
        ];
        let overall = StateAnswer {
            state: Vec::new(),
            verdict: answer.verdict,
            enclosure: answer.enclosure.clone(),
        };
        let mut rows = self.row(answer, &overall, &figures);
        for entry in &answer.listing {
            rows += &self.row(answer, entry, &Default::default());
        }
        rows
    }

    /// `figures` are the cells after `upper`.
    fn row(&self, answer: &Answer, entry: &StateAnswer, figures: &[String; 6]) -> String {
        let mut cells = vec![answer.name.as_deref().unwrap_or_default(), &answer.property];
        cells.extend(answer.constants.iter().map(|(_, value)| value.as_str()));
        for index in 0..self.variables.len() {
            cells.push(entry.state.get(index).map_or("", |(_, value)| value));
        }
        let verdict = entry.verdict.map_or(String::new(), |verdict| verdict.to_string());
        cells.push(&verdict);
        cells.extend(entry.enclosure.as_ref().map_or(["", ""], |ends| [&ends.lower, &ends.upper]));
        cells.extend(figures.iter().map(String::as_str));
        line(cells.into_iter())
    }
}
