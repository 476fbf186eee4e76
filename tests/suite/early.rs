//! Cheap answers come cheaply: from the first moments of a long time bound, apart from costly
//! neighbours, and with no more digits than were asked for.

use lindemann::{Answer, Verdict};
use serde_json::{Value, json};

use crate::certificates::Desk;
use crate::common::{assert_value, check, run};

const TRIAGE: &str = include_str!("../../models/gallery/triage.sm");
const TRIAGE_FILE: [&str; 1] = ["models/gallery/triage.sm"];

fn steps(answer: &Answer, words: &str) -> usize {
    answer.explanation.iter().filter(|line| line.contains(words)).count()
}

/// Each is decided by the first second, in which 90% of the cases are closed.
const DECIDED_EARLY: [(&str, Verdict); 10] = [
    ("P>0.5 [ F<=1e9 \"closed\" ]", Verdict::True),
    ("P<=0.5 [ F<=1e9 \"closed\" ]", Verdict::False),
    ("P<0.2 [ G<=1e9 !\"closed\" ]", Verdict::True),
    ("P>=0.2 [ G<=1e9 !\"closed\" ]", Verdict::False),
    ("P>0.5 [ F[1/2,1e9] \"closed\" ]", Verdict::True),
    ("P>0.5 [ F<=1e9 case=1 || F<=1e9 \"closed\" ]", Verdict::True),
    ("R>9e7 [ C<=1e9 ]", Verdict::True),
    ("R<2.1e8 [ C<=1e9 ]", Verdict::True),
    ("R>0.21 [ I=1e9 ]", Verdict::False),
    ("P=? [ F<=1e9 \"closed\" ] > 2 * P=? [ G<=1e9 !\"closed\" ]", Verdict::True),
];

#[test]
fn a_threshold_that_the_first_moments_decide_stops_there() {
    for (property, verdict) in DECIDED_EARLY {
        let answer = check(TRIAGE, property);
        assert_eq!(answer.verdict, Some(verdict), "{property}");
        assert!(steps(&answer, "cut short") > 0, "{answer:?}");
        // The conditional has one plan of a single node, which is cheaper whole.
        let whole_plans = property.matches("||").count();
        assert_eq!(steps(&answer, "aiming at"), whole_plans, "{answer:?}");
    }
}

#[test]
fn a_cut_of_a_nested_formula_can_decide_the_outer_one() {
    let answer = check(TRIAGE, "P>0.5 [ F<=1/100 P>0.5 [ F<=1e9 \"closed\" ] ]");
    assert_eq!(answer.verdict, Some(Verdict::True));
    let is_whole_inner = |line: &&String| line.contains("aiming at") && !line.contains("1/100");
    assert_eq!(answer.explanation.iter().find(is_whole_inner), None);
}

#[test]
fn digits_come_early_if_nearly_all_runs_end_early() {
    let model = TRIAGE.replace("+ 1 : (case'=2)", "+ 1e-9 : (case'=2)");
    let answer = check(&model, "P=? [ F<=1e9 \"closed\" ]");
    assert_value(&answer, "0.99999999999");
    assert_eq!(steps(&answer, "aiming at"), 0, "{answer:?}");
}

#[test]
fn a_cut_has_a_certificate() {
    let desk = Desk::new();
    for (property, _) in DECIDED_EARLY {
        let certificate = desk.certificate(&TRIAGE_FILE, property);
        assert!(certificate["evidence"]["cuts"].is_object(), "{property}");
        assert_eq!(desk.verify(&certificate).code, 0, "{property}");
    }
}

#[test]
fn the_rule_for_a_cut_rejects_near_misses() {
    let desk = Desk::new();
    let certificate: Value =
        serde_json::from_str(include_str!("../../proofs/examples/cut.json")).unwrap();
    let alterations = [
        ("/evidence/cuts/0", json!("1/8"), "rule `claim`"),
        ("/evidence/cuts/0", json!("0"), "rule `cut`"),
        ("/evidence/cuts/0", json!("-1"), "rule `cut`"),
        ("/evidence/cuts/0", json!("1000000001"), "rule `cut`"),
        ("/evidence/cuts", json!({"0": "2", "1": "2"}), "some evidence is left over"),
        ("/evidence/plans/1", Value::Null, "rule `claim`"),
        // What is still running earns between 1 and 2, for all but the first moments.
        ("/claim/lower", json!("1.0001e8"), "rule `claim`"),
        ("/claim/upper", json!("1.9999e8"), "rule `claim`"),
    ];
    for (pointer, value, reason) in alterations {
        let mut altered = certificate.clone();
        *altered.pointer_mut(pointer).unwrap() = value;
        let done = desk.verify(&altered);
        assert!(done.code == 1 && done.stderr.contains(reason), "{pointer}: {}", done.stderr);
    }
}

#[test]
fn a_short_bound_does_not_share_the_pass_of_a_costly_one() {
    let properties =
        ["F<=1", "F<=2", "F<=1e9", "F<=2e9"].map(|time| format!("P>0.5 [ {time} \"closed\" ]"));
    let mut arguments = vec!["check", TRIAGE_FILE[0], "--json", "--explain"];
    arguments.extend(properties.iter().flat_map(|property| ["-p", property]));
    let answers = run(&arguments).answers();
    assert_eq!(answers.len(), 4);
    let expected = ["one pass for 2", "one pass for 2", "cut short", "cut short"];
    for (answer, step) in answers.iter().zip(expected) {
        assert_eq!(answer["verdict"], "true");
        let last = answer["explanation"].as_array().unwrap().last().unwrap();
        assert!(last.as_str().unwrap().contains(step), "{answer}");
    }
}

#[test]
fn a_property_that_needs_few_states_survives_one_that_needs_too_many() {
    let properties = ["-p", "S=? [ case=1 ]", "-p", "P=? [ F step=2 ]", "-p", "P=? [ F step=200 ]"];
    let done = run(
        &[&["check", TRIAGE_FILE[0], "--json", "--max-states", "99"], &properties[..]].concat()
    );
    assert_eq!(done.code, 2);
    assert_eq!(done.stderr.matches("more than 99 states").count(), 1, "{}", done.stderr);
    let [answer] = &done.answers()[..] else { panic!("{}", done.stdout) };
    assert_eq!((&answer["property"], &answer["states"]), (&json!(properties[3]), &json!(5)));
}

#[test]
fn a_refused_arithmetic_is_followed_by_a_wider_one_with_the_same_goal() {
    // The rate is beyond the range of doubles.
    let model =
        "ctmc module m s : [0..2]; [] s=0 -> 1e-400 : (s'=1); [] s=1 -> 1 : (s'=2); endmodule";
    let answer = check(model, "P=? [ F<=1e400 s=1 ]");
    assert_value(&answer, "0.6321205588");
    assert_eq!(steps(&answer, "aiming at"), 1, "{answer:?}");
    assert_eq!(steps(&answer, "192 bits, by uniformization, aiming at 22 bits"), 1, "{answer:?}");
}
