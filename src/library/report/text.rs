//! Answers for a person to read.

use super::{Answer, Info, StateAnswer};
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

/// The verdict or the value, then the property, and under them a row for each detail.
pub fn answer(answer: &Answer, extras: Extras) -> String {
    let is_function = answer.exact.is_some() && answer.exact_value.is_none();
    let value = match &answer.enclosure {
        Some(enclosure) => enclosure.to_string(),
        None if is_function => "function".into(),
        None => String::new(),
    };
    let mut rows = vec![("where", assignments(&answer.constants))];
    let headline = match answer.verdict {
        Some(verdict) => {
            rows.push(("value", value));
            verdict.to_string()
        }
        None => value,
    };
    rows.push(("exact", answer.exact.clone().unwrap_or_default()));
    if extras.latex {
        rows.push(("latex", answer.latex.clone().unwrap_or_default()));
    }
    rows.push(("reason", answer.reason.clone().unwrap_or_default()));
    rows.push(("method", effort(answer)));
    if extras.explain {
        rows.extend(answer.explanation.iter().map(|step| ("step", step.clone())));
    }
    rows.extend(answer.listing.iter().map(|entry| ("state", in_state(entry))));
    let title = title(answer.name.as_deref(), &answer.property);
    format!("{headline}  {title}\n{}", table(rows, "  ", 8))
}

/// As in `doubles; 9 states, 15 transitions; 0.001 s`.
fn effort(answer: &Answer) -> String {
    let states = counted(answer.states, "state");
    let transitions = counted(answer.transitions, "transition");
    format!("{}; {states}, {transitions}; {:.3} s", answer.method, answer.seconds)
}

fn in_state(entry: &StateAnswer) -> String {
    let verdict = entry.verdict.map(|verdict| verdict.to_string());
    let enclosure = entry.enclosure.as_ref().map(ToString::to_string);
    let shown: Vec<String> = verdict.into_iter().chain(enclosure).collect();
    format!("({}) {}", assignments(&entry.state), shown.join(" "))
}

pub fn info(info: &Info) -> String {
    let mut rows = vec![
        ("constants", assignments(&info.constants)),
        ("states", info.states.to_string()),
        ("transitions", info.transitions.to_string()),
        ("initial", info.initial.to_string()),
        ("deadlocks", info.deadlocks.to_string()),
        ("labels", references(&info.labels)),
        ("rewards", references(&info.rewards)),
        ("actions", info.actions.join(", ")),
    ];
    if let Some(sizes) = info.quotients {
        rows.push(("strong", counted(sizes.strong, "state")));
        rows.push(("weak", counted(sizes.weak, "state")));
        rows.push(("backward", counted(sizes.backward, "state")));
    }
    table(rows, "", 13)
}

/// How a property refers to each: by its name in quotes, or by its number if it has none.
fn references(names: &[String]) -> String {
    let reference = |(name, number): (&String, usize)| {
        if name.is_empty() { number.to_string() } else { format!("\"{name}\"") }
    };
    names.iter().zip(1..).map(reference).collect::<Vec<_>>().join(", ")
}
