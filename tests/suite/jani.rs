//! What JANI models mean, by the specification and by Storm.

use lindemann::{Options, Source, Study};
use serde_json::{Value, json};

use crate::common::{program_path, refusal, run, study};
use crate::formats::{QUEUE, exact, notes};

fn sample(name: &str) -> Value {
    let path = format!("{}/tests/samples/jani/{name}.jani", env!("CARGO_MANIFEST_DIR"));
    serde_json::from_str(&std::fs::read_to_string(path).unwrap()).unwrap()
}

fn value(model: &Value, property: &str) -> String {
    exact(&study(&model.to_string()), property)
}

fn binary(op: &str, left: impl Into<Value>, right: impl Into<Value>) -> Value {
    json!({"op": op, "left": left.into(), "right": right.into()})
}

fn first_edge(model: &mut Value) -> &mut Value {
    &mut model["automata"][0]["edges"][0]
}

#[test]
fn a_long_run_value_counts_time_and_steps_unless_it_says_otherwise() {
    // The chain spends 3/5 of its time at x=0, and takes 6/5 steps each way in a unit of time.
    let constant = sample("long-run-default");
    assert_eq!(value(&constant, "absent"), "17/5");
    assert_eq!(value(&constant, "R{\"r\"}=? [ S ]"), "17/5");
    assert_eq!(value(&constant, "time"), "1");
    assert_eq!(value(&sample("long-run-variable"), "s"), "8/5");

    let mut truth = sample("long-run-variable");
    truth["properties"][0]["expression"]["values"]["exp"] = binary("=", "x", 1);
    assert_eq!(value(&truth, "s"), "2/5");
    truth["properties"][0]["expression"]["values"]["accumulate"] = json!(["steps"]);
    assert_eq!(value(&truth, "s"), "6/5");
}

#[test]
fn a_step_earns_the_value_that_a_variable_has_after_it() {
    // The steps to x=1 by time 1 are 2 times the time at x=0, which is 3/5 + 2/25 * (1 - e^-5).
    assert_eq!(value(&sample("steps"), "xsteps"), "34/25 - 4*exp(-5)/25");
}

#[test]
fn a_repeated_vector_counts_twice() {
    assert_eq!(value(&sample("repeated-sync"), "time"), "1/4");
}

#[test]
fn a_released_certificate_falls_only_if_its_reading_was_wrong() {
    for (name, reason) in [
        ("repeated-sync", "counts twice"),
        ("long-run-default", "on every step"),
        ("long-run-variable", "on every step"),
    ] {
        let run = run(&["verify", &format!("tests/samples/jani/{name}.json")]);
        assert_eq!(run.code, 1, "{name}");
        assert!(run.stderr.contains("corrected reading") && run.stderr.contains(reason), "{name}");
    }
    let unaffected = run(&["verify", "tests/samples/jani/queue-upkeep.json"]);
    assert_eq!(unaffected.code, 0, "{}", unaffected.stderr);
}

#[test]
fn assignments_run_in_the_order_of_their_indices() {
    let mut model = sample("index");
    assert_eq!(value(&model, "p"), "1");
    for index in [0, -1] {
        first_edge(&mut model)["destinations"][0]["assignments"][1]["index"] = index.into();
        assert_eq!(value(&model, "p"), "0");
    }
}

#[test]
fn edges_that_synchronise_pass_values_through_a_transient_variable() {
    let mut model = sample("listen");
    let variables = model["variables"].as_array_mut().unwrap();
    variables.push(json!({"name": "pitch", "type": "int", "transient": true, "initial-value": 7}));
    variables.push(json!({"name": "heard", "type": "int", "initial-value": 0}));
    first_edge(&mut model)["destinations"] = json!([
        {"location": "a", "probability": {"exp": 0.25}, "assignments": [{"ref": "pitch", "value": 3}]},
        {"location": "a", "probability": {"exp": 0.75}}
    ]);
    let mut listen = |index: i64| {
        model["automata"][1]["edges"][0]["destinations"][0]["assignments"] =
            json!([{"ref": "heard", "value": "pitch", "index": index}]);
        [3, 7].map(|pitch| value(&model, &format!("P=? [ X heard={pitch} ]")))
    };
    assert_eq!(listen(1), ["1/4", "3/4"]);
    assert_eq!(listen(0), ["0", "1"]);
}

#[test]
fn a_lone_automaton_needs_no_vectors() {
    let mut model = sample("no-syncs");
    assert_eq!(value(&model, "time"), "1/2");
    model["system"]["syncs"] = json!([]);
    assert_eq!(value(&model, "P=? [ F x=1 ]"), "0");
    model["system"] = json!({"elements": [{"automaton": "A"}, {"automaton": "A"}]});
    assert!(refusal(&model.to_string(), "time").contains("no \"syncs\""));
}

#[test]
fn an_input_enabled_automaton_never_blocks_the_action() {
    let mut model = sample("listen");
    assert_eq!(value(&model, "twice"), "1 - 2*exp(-1)");
    // Its own edge takes the place of the loop of rate 1 wherever the guard holds.
    model["automata"][1]["edges"][0]["rate"]["exp"] = 4.into();
    assert_eq!(value(&model, "T=? [ F n=2 ]"), "5/4");
    model["automata"][1]["edges"][0]["guard"] = json!({"exp": false});
    assert_eq!(value(&model, "T=? [ F n=2 ]"), "2");
    model["system"]["elements"][1]["input-enable"] = json!([]);
    assert_eq!(value(&model, "twice"), "0");
}

#[test]
fn a_real_variable_holds_fractions() {
    let mut model = sample("real");
    assert_eq!(value(&model, "time"), "1/2");
    // From 1/2 to 5/6 and 7/6, at the rate v.
    let edge = first_edge(&mut model);
    edge["guard"]["exp"] = binary("<", "v", 1);
    edge["rate"]["exp"] = "v".into();
    edge["destinations"][0]["assignments"] =
        json!([{"ref": "v", "value": binary("+", "v", binary("/", 1, 3))}]);
    assert_eq!(value(&model, "T=? [ F v=7/6 ]"), "16/5");

    model["variables"][1]["type"] = json!({"kind": "bounded", "base": "real", "upper-bound": 1});
    let message = refusal(&model.to_string(), "time");
    assert!(message.contains("outside the bounds") && message.contains("v=5/6"), "{message}");
    first_edge(&mut model)["destinations"][0]["assignments"][0]["value"] = binary("pow", "v", 0.5);
    assert!(refusal(&model.to_string(), "time").contains("only fractions"));
}

#[test]
fn equal_reals_are_one_state() {
    let mut model = sample("real");
    first_edge(&mut model)["destinations"][0]["assignments"] =
        json!([{"ref": "v", "value": binary("/", binary("*", "v", -6), 6)}]);
    assert_eq!(study(&model.to_string()).info(&Options::default()).unwrap().states, 2);
}

#[test]
fn a_feature_is_refused_only_where_it_is_used() {
    let mut model = sample("multi-feature");
    model["features"] = json!(["multi-objective-properties", "edge-priorities", "x-mine"]);
    assert_eq!(value(&model, "time"), "1/2");
    first_edge(&mut model)["priority"] = json!({"exp": 1});
    let error = Study::new(Source::new("m.jani", model.to_string())).err().unwrap();
    assert!(error.to_string().contains("\"priority\" is not supported"));
}

#[test]
fn a_guard_reads_the_value_of_a_transient_variable_in_its_location() {
    let model =
        QUEUE.replace(r#"{"op": "<", "left": "n", "right": "K"}"#, r#"{"op": "¬", "exp": "full"}"#);
    assert_eq!(exact(&study(&model), "breakage"), exact(&study(QUEUE), "breakage"));
    assert!(notes("m.jani", &model, "breakage").contains("Storm would take its initial value"));
    assert_eq!(notes("m.jani", QUEUE, "breakage"), "");
}

/// Runs if `LINDEMANN_STORM` names a Python that has stormpy; see docs/testing.md.
#[test]
fn random_models_mean_what_they_mean_to_storm() {
    let Ok(python) = std::env::var("LINDEMANN_STORM") else { return };
    let cases = std::env::var("LINDEMANN_STORM_CASES").unwrap_or_else(|_| "2000".into());
    let status = std::process::Command::new(python)
        .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/suite/storm_peer.py"))
        .arg(program_path())
        .args(["0", &cases])
        .status();
    assert!(status.unwrap().success());
}
