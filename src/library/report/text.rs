//! Answers for a person to read.

use super::{Answer, Info};
use crate::basics::text::{assignments, table};

/// What to show beyond the answer itself.
#[derive(Clone, Copy)]
pub struct Extras {
    pub latex: bool,
    pub explain: bool,
}

/// A property as its file has it, with its name if it has one.
pub fn title(name: Option<&str>, property: &str) -> String {
    name.map_or(property.into(), |name| format!("\"{name}\": {property}"))
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

pub fn answer(answer: &Answer, extras: Extras) -> String {
    let value = answer.enclosure.as_ref().map(ToString::to_string);
    let is_function = answer.exact.is_some() && answer.exact_value.is_none();
    let value =
        value.unwrap_or_else(|| if is_function { "function".into() } else { String::new() });
    let (headline, value) = answer
        .verdict
        .map_or((value.clone(), String::new()), |verdict| (verdict.to_string(), value));
    let title = title(answer.name.as_deref(), &answer.property);
    let size = format!(
        "{}, {}",
        counted(answer.states, "state"),
        counted(answer.transitions, "transition")
    );
    let rows = [
        ("where", assignments(&answer.constants)),
        ("value", value),
        ("exact", answer.exact.clone().unwrap_or_default()),
        ("latex", answer.latex.clone().filter(|_| extras.latex).unwrap_or_default()),
        ("reason", answer.reason.clone().unwrap_or_default()),
        ("method", format!("{}; {size}; {:.3} s", answer.method, answer.seconds)),
    ];
    let steps =
        answer.explanation.iter().filter(|_| extras.explain).map(|step| ("step", step.clone()));
    let states = answer.listing.iter().map(|entry| {
        let shown: Vec<String> = entry
            .verdict
            .iter()
            .map(ToString::to_string)
            .chain(entry.enclosure.iter().map(ToString::to_string))
            .collect();
        ("state", format!("({}) {}", assignments(&entry.state), shown.join(" ")))
    });
    format!("{headline}  {title}\n{}", table(rows.into_iter().chain(steps).chain(states), "  ", 8))
}

pub fn info(info: &Info) -> String {
    let quoted = |(index, name): (usize, &String)| {
        if name.is_empty() { (index + 1).to_string() } else { format!("\"{name}\"") }
    };
    let list =
        |names: &[String]| names.iter().enumerate().map(quoted).collect::<Vec<_>>().join(", ");
    let rows = [
        ("constants", assignments(&info.constants)),
        ("states", info.states.to_string()),
        ("transitions", info.transitions.to_string()),
        ("initial", info.initial.to_string()),
        ("deadlocks", info.deadlocks.to_string()),
        ("labels", list(&info.labels)),
        ("rewards", list(&info.rewards)),
        ("actions", info.actions.join(", ")),
    ];
    let quotients = info.quotients.iter().flat_map(|sizes| {
        [("strong", sizes.strong), ("weak", sizes.weak), ("backward", sizes.backward)]
    });
    table(
        rows.into_iter().chain(quotients.map(|(kind, size)| (kind, counted(size, "state")))),
        "",
        13,
    )
}
