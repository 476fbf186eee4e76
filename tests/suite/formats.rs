//! The formats of models, in and out. JANI and archives have more tests of their own.

use std::path::Path;

use lindemann::{Options, Source, Study, Verdict};

use crate::common::{assert_value, check_with, options, refusal, run, study};

pub const QUEUE: &str = include_str!("../../models/queue.jani");
const QUEUE_IN_PRISM: &str = "ctmc
    module buffer n : [0..2]; [] n<2 -> 0.1 : (n'=n+1); [fine] n>0 -> n/2 : (n'=n-1); [worn] n>0 -> n/2 : (n'=n-1); endmodule
    module server down : bool; [fine] !down -> 9/4 : true; [worn] !down -> 3/4 : (down'=true); [] down -> 1 : (down'=false); endmodule
    rewards \"steps\" [worn] true : 8; endrewards
    rewards \"cost\" true : n; [worn] true : 8; endrewards";
const FORK: &str = include_str!("../samples/fork.sm");
pub const PEXP: &str = include_str!("../samples/fork.pexp");
pub const DRN: &str = include_str!("../samples/fork.drn");

pub fn exact(study: &Study, property: &str) -> String {
    check_with(study, property, &options(|options| options.exact = true)).exact.expect(property)
}

/// The path of a file that PRISM or Storm wrote, or of the model that it wrote it for.
pub fn peer_sample(name: &str) -> String {
    format!("{}/tests/samples/peers/{name}", env!("CARGO_MANIFEST_DIR"))
}

/// What the program says beside its answer.
pub fn notes(name: &str, model: &str, property: &str) -> String {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(name);
    std::fs::write(&path, model).unwrap();
    let run = run(&["check", path.to_str().unwrap(), "-p", property]);
    assert_eq!(run.code, 0, "{}", run.stderr);
    run.stderr
}

fn exported(model: &str, format: &str) -> String {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("model");
    std::fs::write(&path, model).unwrap();
    let run = run(&["export", path.to_str().unwrap(), "--to", "-", "--format", format]);
    assert_eq!(run.code, 0, "{}", run.stderr);
    run.stdout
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
    let jani = study(QUEUE);
    let prism = study(QUEUE_IN_PRISM);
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
        rounded.stdout.contains("0 1 1.3333333333333333333\n0 2 2 go")
            && rounded.stderr.contains("not exact")
    );
}

#[test]
fn an_export_has_the_shape_that_prism_loads() {
    let text = exported(FORK, "pexp");
    assert!(text.contains("# Reward structure \"q\"\n# Transition rewards\n3 0\n"), "{text}");
    assert!(text.contains("\n3 5\n") && text.contains("the sum has none"), "{text}");

    let renamed = QUEUE.replace("\"cost\"", "\"rate\"").replace("\"serve\"", "\"a b\"");
    let renamed = renamed.replace("\"full\"", "\"zu spät\"").replace("\"T\"", "\"zu_sp_t\"");
    let text = exported(&renamed, "pexp");
    for part in ["structure \"rate_\"\n", " a_b\n", "2=\"zu_sp_t\""] {
        assert!(text.contains(part), "{text}");
    }
    let twins = FORK.replace("\"r\"", "\"a b\"").replace("\"q\"", "\"a_b\"");
    assert!(exported(&twins, "drn").contains("\na_b_ a_b \n"));
    let real = include_str!("../samples/jani/real.jani");
    assert_eq!(exported(real, "sta"), "# States\n(x)\n0:(0)\n1:(1)\n");
}

#[test]
fn a_reward_between_parallel_transitions_is_read_with_its_doubt() {
    let property = "R=? [ F \"end\" ]";
    // From state 0 to 1, `a` has the rate 1 and `b` the rate 3.
    let one_line = include_str!("../samples/peers/prism-two.pexp");
    assert_eq!(exact(&study(one_line), property), "8");
    assert!(
        notes("m.pexp", one_line, property).contains("2 transitions between its states ([a], [b])")
    );
    let with_action = one_line.replace("0 1 8", "0 1 8 a");
    assert_eq!(exact(&study(&with_action), property), "2");
    let two_lines = include_str!("../samples/peers/prism-both.pexp");
    assert_eq!(exact(&study(two_lines), property), "5");
    assert_eq!(notes("m.pexp", &with_action, property) + &notes("m.pexp", two_lines, property), "");
    let three_ways = two_lines.replace("3 4\n", "3 5\n0 1 1 c\n");
    assert!(refusal(&three_ways, property).contains("could belong to any of the 3"));
}

#[test]
fn a_drn_file_may_have_reward_structures_without_a_name() {
    let names = |text: &str| study(text).info(&Options::default()).unwrap().rewards;
    for name in ["storm-shop.drn", "prism-shop.drn"] {
        let text = std::fs::read_to_string(peer_sample(name)).unwrap();
        assert_eq!(names(&text), ["", "served", "size"]);
        assert_eq!(exact(&study(&text), "R=? [ F x=1 ]"), "1/2");
    }
    let drn = |line: &str, list: &str| {
        let header = format!("@type: CTMC\n@reward_models\n{line}\n@nr_states\n1\n@model\n");
        format!("{header}state 0 !1 [{list}] init\naction 0\n0 : 1\n")
    };
    assert_eq!(names(&drn("", "1")), [""]);
    assert_eq!(names(&drn(" ", "1")), [""]);
    assert_eq!(names(&drn(" ", "1, 2")), ["", ""]);
    assert_eq!(names(&drn("r ", "1")), ["r"]);
    assert_eq!(names(&drn("  r  q", "1, 2")), ["r", "q"]);
    assert_eq!(names(&drn("r  q ", "1, 2, 3")), ["r", "", "q"]);
    assert_eq!(exact(&study(&drn("r ", "1, 2")), "R=? [ S ]"), "2");
    assert!(refusal(&drn("r ", "0,5"), "R=? [ S ]").contains("names 1 reward model"));
}

#[test]
fn a_bare_r_says_which_structure_of_a_drn_file_it_takes() {
    assert!(notes("m.drn", DRN, "R=? [ I=1 ]").contains("takes `R{\"r\"}`"));
    assert_eq!(notes("m.drn", DRN, "R{\"r\"}=? [ I=1 ]"), "");
    assert_eq!(notes("m.sm", FORK, "R=? [ I=1 ]"), "");
}

#[test]
fn a_format_that_is_not_read_is_named() {
    for (name, text, expected) in [
        ("m.xml", "<?xml version=\"1.0\"?>\n<!-- <pnml> -->\n<sbml level=\"2\"/>", "SBML"),
        ("m", "<pnml><net/></pnml>", "PNML"),
        ("m.PNPRO", "<?xml version=\"1.0\"?><project name=\"p\">", "PNPRO"),
        ("m.txt", "// pumps\ntoplevel \"A\";\n\"A\" lambda=0.5;", "Galileo"),
        ("m.dft", "\"A\" lambda=0.5;", "Galileo"),
        ("m.sm", "<html>", "this is XML"),
    ] {
        let message = Study::new(Source::new(name, text)).err().unwrap().to_string();
        assert!(message.contains(expected), "{message}");
    }
    assert!(Study::new(Source::new("m.dft", FORK)).is_ok());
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
        (QUEUE, "\"value\": 8", "\"value\": 8, \"index\": 0.5", "whole number"),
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
