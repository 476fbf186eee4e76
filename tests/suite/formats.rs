//! JANI, DRN and PRISM's explicit files, in and out.

use std::path::Path;

use lindemann::{Options, Source, Study, Verdict};

use crate::common::{assert_value, check_with, options, run, study};

pub const QUEUE: &str = include_str!("../../models/queue.jani");
const QUEUE_IN_PRISM: &str = "ctmc
    module buffer n : [0..2]; [] n<2 -> 0.1 : (n'=n+1); [fine] n>0 -> n/2 : (n'=n-1); [worn] n>0 -> n/2 : (n'=n-1); endmodule
    module server down : bool; [fine] !down -> 9/4 : true; [worn] !down -> 3/4 : (down'=true); [] down -> 1 : (down'=false); endmodule
    rewards \"steps\" [worn] true : 8; endrewards
    rewards \"cost\" true : n; [worn] true : 8; endrewards";
const FORK: &str = include_str!("../samples/fork.sm");
pub const PEXP: &str = include_str!("../samples/fork.pexp");
pub const DRN: &str = include_str!("../samples/fork.drn");

fn exact(study: &Study, property: &str) -> String {
    check_with(study, property, &options(|options| options.exact = true)).exact.expect(property)
}

fn assert_is_fork(model: &Study) {
    let original = study(FORK);
    for property in [
        "P=? [ F<=1 \"one\" ]",
        "P=? [ X \"one\" ]",
        "R{\"r\"}=? [ F \"deadlock\" ]",
        "R{\"r\"}=? [ I=1 ]",
        "R{2}=? [ C ]",
    ] {
        assert_eq!(exact(model, property), exact(&original, property), "{property}");
    }
}

#[test]
fn jani_means_what_the_same_model_means_in_prism() {
    let (jani, prism) = (study(QUEUE), study(QUEUE_IN_PRISM));
    assert_eq!(exact(&jani, "breakage"), exact(&prism, "R{\"steps\"}=? [ F n=2 ]"));
    assert_eq!(exact(&jani, "R{\"cost\"}=? [ S ]"), exact(&prism, "R{\"cost\"}=? [ S ]"));
    assert_eq!(
        exact(&jani, "S=? [ \"full\" & server_location=1 ]"),
        exact(&prism, "S=? [ n=2 & down ]")
    );
    let upkeep = check_with(&jani, "upkeep", &Options::default());
    assert_eq!(upkeep.verdict, Some(Verdict::True));
    assert_value(&upkeep, &exact(&prism, "R{\"cost\"}=? [ S ]"));
}

#[test]
fn a_jani_variable_without_an_initial_value_starts_anywhere_that_is_allowed() {
    let open = QUEUE.replace("\"n\", \"initial-value\": 0,", "\"n\",");
    let restriction =
        r#""name": "buffer", "restrict-initial": {"exp": {"op": "≥", "left": "n", "right": 1}},"#;
    assert_eq!(study(&open).info(&Options::default()).unwrap().initial, 3);
    assert_eq!(
        study(&open.replace("\"name\": \"buffer\",", restriction))
            .info(&Options::default())
            .unwrap()
            .initial,
        2
    );
}

#[test]
fn an_automaton_reads_an_action_whatever_its_transitions_earn() {
    let value = |model: &str| {
        let mut study = study(model);
        study
            .add_automata(Source::new("watchdog.dta", include_str!("../../models/watchdog.dta")))
            .unwrap();
        let property = "P=? [ dta Watchdog(gap: 9, kick: serve, GOAL: \"full\") ]";
        check_with(&study, property, &Options::default()).enclosure.unwrap().lower[..7].to_string()
    };
    assert_eq!(
        value(QUEUE),
        value(&QUEUE.replace(r#", "assignments": [{"ref": "cost", "value": 8}]"#, ""))
    );
}

#[test]
fn the_samples_of_every_exported_format_read_back() {
    for extension in ["tra", "pexp", "drn"] {
        let path = Path::new(env!("CARGO_MANIFEST_DIR"))
            .join("tests/samples/fork")
            .with_extension(extension);
        assert_is_fork(&Study::open(path).unwrap());
    }
    // Under the name `model.sm`, only the content tells the format.
    assert_is_fork(&study(PEXP));
    assert_is_fork(&study(DRN));
    assert_eq!(exact(&study(PEXP), "P=? [ X b & s=2 ]"), "3/5");
}

#[test]
fn exports_read_back_and_say_when_they_round() {
    let folder = tempfile::tempdir().unwrap();
    for name in ["a.TRA", "b.tra.gz", "c.pexp", "d.Drn.gz"] {
        let path = folder.path().join(name);
        let export =
            run(&["export", "tests/samples/fork.sm", "--exact", "--to", path.to_str().unwrap()]);
        assert!(export.code == 0 && !export.stderr.contains("not exact"), "{}", export.stderr);
        assert_is_fork(&Study::open(path).unwrap());
    }
    let rounded = run(&["export", "tests/samples/fork.sm", "--to", "-", "--format", "tra"]);
    assert!(
        rounded.stdout.contains("0 1 0.33333333333333333333 go")
            && rounded.stderr.contains("not exact")
    );
}

#[test]
fn drawings_keep_names_as_text() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("m.sm");
    std::fs::write(&path, FORK.replace("\"one\"", r#""\N&lt;\""#)).unwrap();
    let chain = run(&["export", path.to_str().unwrap(), "--to", "-", "--format", "dot"]).stdout;
    assert!(chain.contains(r#"[label="s=1, b=false\n\"\\N&amp;lt;\\\""];"#), "{chain}");
    let automaton = run(&["export", "models/watchdog.dta", "--to", "-", "--format", "dot"]).stdout;
    assert!(
        automaton.contains(r#"a0_running -> a0_running [label="x < gap; {kick}; x := 0"];"#),
        "{automaton}"
    );
}

#[test]
fn what_is_malformed_or_unsupported_is_refused_by_name_and_place() {
    let deep = format!("{}0.1{}", "[".repeat(5000), "]".repeat(5000));
    for (text, old, new, expected) in [
        (QUEUE, "\"ctmc\"", "\"ma\"", "m:2:47: only CTMCs"),
        (QUEUE, "\"guard\"", "\"gaurd\"", "did you mean `guard`"),
        (QUEUE, "\"op\": \"/\"", "\"op\": \"sin\"", "\"sin\" is not supported"),
        (QUEUE, "\"value\": 8", "\"value\": 8, \"index\": 1", "\"index\""),
        (
            QUEUE,
            "\"right\": 2}",
            "\"right\": {\"op\": \"call\", \"function\": \"half\", \"args\": [1]}}",
            "recursion",
        ),
        (QUEUE, "0.75", "0.7", "add up to 19/20"),
        (
            QUEUE,
            "0.75",
            r#"{"op": "/", "left": 1, "right": {"op": "+", "left": "server_location", "right": 1}}"#,
            "add up to 1 in state",
        ),
        (QUEUE, "0.1", "1e999999999", "number-size"),
        (QUEUE, "0.1", &deep, "nested too deep"),
        (PEXP, "(CTMC)", "(DTMC)", "m:1:16: only CTMCs"),
        (PEXP, "2 2 1\n", "", "6 entries are announced here, but 5 follow"),
        (PEXP, "1 0 0.5", "1 0 -0.5", "m:7:5: the rate is negative"),
        (PEXP, "1 0 0.5", "1 3 0.5", "from 0 to 2"),
        (PEXP, "0 2 5", "1 2 5", "no such transition"),
        (PEXP, "2: 1", "1: 1", "labelled a deadlock"),
        (DRN, "CTMC", "MDP", "only CTMCs"),
        (DRN, "@parameters\n", "@parameters\np", "parametric"),
        (DRN, "\t\t1 : 4/3\n", "", "add up to 2"),
        (DRN, " init", "", "\"init\""),
    ] {
        let source = Source::new("m", text.replacen(old, new, 1));
        let message = Study::new(source)
            .and_then(|study| study.info(&Options::default()))
            .expect_err(expected)
            .to_string();
        assert!(message.starts_with("m:") && message.contains(expected), "{message}");
    }
}

#[test]
fn jani_probabilities_may_depend_on_the_state() {
    let share = |part| {
        format!(
            r#"{{"op": "ite", "if": {{"op": "=", "left": "server_location", "right": 0}}, "then": {part}, "else": 9}}"#
        )
    };
    let varying = QUEUE.replace("0.75", &share("0.75")).replace("0.25", &share("0.25"));
    assert_eq!(exact(&study(&varying), "breakage"), exact(&study(QUEUE), "breakage"));
}
