//! Answers as JSON objects. Numbers that are exact or proved are strings, so that no reader rounds
//! them.

use serde_json::{Map, Value, json};

use super::text::Extras;
use super::{Answer, Info, StateAnswer};

fn object(pairs: &[(String, String)]) -> Map<String, Value> {
    pairs.iter().map(|(name, value)| (name.clone(), value.as_str().into())).collect()
}

fn rounded(seconds: f64) -> f64 {
    (seconds * 1e6).round() / 1e6
}

pub fn answer(answer: &Answer, extras: Extras) -> Value {
    let mut line = json!({
        "property": answer.property,
        "name": answer.name,
        "constants": object(&answer.constants),
        "states": answer.states,
        "transitions": answer.transitions,
        "verdict": answer.verdict.map(|verdict| verdict.to_string()),
        "lower": answer.enclosure.as_ref().map(|enclosure| &enclosure.lower),
        "upper": answer.enclosure.as_ref().map(|enclosure| &enclosure.upper),
        "exact": answer.exact,
        "method": answer.method,
        "seconds": rounded(answer.seconds),
        "reason": answer.reason,
    });
    if extras.latex {
        line["latex"] = json!(answer.latex);
    }
    if extras.explain {
        line["explanation"] = json!(answer.explanation);
    }
    if !answer.listing.is_empty() {
        line["values"] = answer.listing.iter().map(in_state).collect();
    }
    line
}

fn in_state(entry: &StateAnswer) -> Value {
    json!({
        "state": object(&entry.state),
        "verdict": entry.verdict.map(|verdict| verdict.to_string()),
        "lower": entry.enclosure.as_ref().map(|enclosure| &enclosure.lower),
        "upper": entry.enclosure.as_ref().map(|enclosure| &enclosure.upper),
    })
}

pub fn info(info: &Info) -> Value {
    let mut line = json!({
        "constants": object(&info.constants),
        "states": info.states,
        "transitions": info.transitions,
        "initial": info.initial,
        "deadlocks": info.deadlocks,
        "labels": info.labels,
        "rewards": info.rewards,
        "actions": info.actions,
        "seconds": rounded(info.seconds),
    });
    if let Some(quotients) = info.quotients {
        line["quotients"] = json!(quotients);
    }
    line
}
