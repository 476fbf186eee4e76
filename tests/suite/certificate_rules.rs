//! Each rule of the verifier rejects the step that breaks it, and no alteration gets a false claim
//! accepted.

use fastrand::Rng;
use serde_json::{Value, json};

use crate::certificates::{Desk, REPAIR, SUM, WATCHDOG};
use crate::common::{bounds, check_with, number, options, run, study};
use crate::mutation::{mutated, seeds};
use crate::random::{Chain, Condition};

/// The list with its last number replaced.
fn ending(list: &Value, last: &str) -> Value {
    let words: Vec<&str> = list.as_str().unwrap().split_whitespace().collect();
    [&words[..words.len() - 1], &[last]].concat().join(" ").into()
}

type Alteration<'a> = (&'a str, &'a dyn Fn(&Value) -> Value, &'a str);

/// Each alteration has a place, what it makes of the value there, and a part of the rejection.
#[track_caller]
fn assert_rejections(model: &[&str], property: &str, alterations: &[Alteration]) {
    let desk = Desk::new();
    let certificate = desk.certificate(model, property);
    assert_eq!(desk.verify(&certificate).code, 0);
    for (pointer, alter, reason) in alterations {
        let mut altered = certificate.clone();
        let place = altered
            .pointer_mut(pointer)
            .unwrap_or_else(|| panic!("no {pointer} in {}", certificate["evidence"]));
        *place = alter(place);
        let done = desk.verify(&altered);
        assert!(
            done.code == 1 && done.stderr.contains(reason),
            "{pointer}, {reason}: {}{}",
            done.stdout,
            done.stderr
        );
    }
}

#[test]
fn the_envelope_and_the_claim_are_checked() {
    let rate = |text: &Value| text.as_str().unwrap().replace("1/50", "1/50.001").into();
    assert_rejections(
        &REPAIR,
        "P=? [ F<=100 \"down\" ]",
        &[
            ("/format", &|_| json!("lindemann certificate 2"), "rule `format`: this program reads"),
            (
                "/evidence/plans",
                &|plans| json!([plans[0], null]),
                "rule `format`: some evidence is left over",
            ),
            ("/evidence/plans/0/timed", &|_| json!([]), "rule `format`: a timed phase"),
            ("/evidence/plans/0", &|_| Value::Null, "rule `claim`"),
            (
                "/claim/verdict",
                &|_| json!("unknown"),
                "rule `claim`: the evidence proves no verdict",
            ),
            ("/claim/upper", &|_| Value::Null, "rule `claim`: a number needs"),
            ("/model/0/text", &rate, "rule `claim`"),
            ("/constants/N", &|_| json!("4"), "rule `claim`"),
            (
                "/evidence/plans/0/timed/0/digits",
                &|_| json!(62),
                "rule `replay`: it needs at least",
            ),
            (
                "/property",
                &|_| json!("P=? [ F<=1e30 \"down\" ]"),
                "rule `replay`: the phase has too many steps",
            ),
        ],
    );
    assert_rejections(
        &REPAIR,
        "R{\"output\"}=? [ C<=1e12 ]",
        &[
            ("/evidence/plans/0/timed/0/squarings", &|_| json!(9999), "rule `squaring`"),
            ("/evidence/plans/0/timed/0/digits", &|_| json!(63), "rule `claim`"),
        ],
    );
    assert_rejections(
        &["models/repair.sm", "--const", "N=400"],
        "P=? [ F<=1e7 up=3 ]",
        &[
            ("/evidence/plans/0/timed/0/strides", &|_| json!(62), "rule `strides`"),
            ("/evidence/plans/0/timed/0/tolerance", &|_| json!(120), "rule `claim`"),
        ],
    );
    assert_rejections(
        &REPAIR,
        "filter(print, P>0.5 [ F<=1 \"full\" ])",
        &[
            ("/claim/values/0/0", &|_| json!("up=9"), "rule `claim`: there is no state"),
            ("/claim/values/0/1/verdict", &|_| json!("false"), "rule `claim`: the verdict is true"),
        ],
    );
}

#[test]
fn truncations_are_checked() {
    let desk = Desk::new();
    let near = "/evidence/plans/0/near";
    let (light, path) = (
        include_str!("../../models/pipeline.sm").replace("-> 4 :", "-> 1/10 :"),
        desk.path("light.sm"),
    );
    std::fs::write(&path, light).unwrap();
    let fewer =
        |gaps: &Value| Vec::from_iter(gaps.as_str().unwrap().split(' ').take(40)).join(" ").into();
    for property in ["P=? [ F<=40 a+b=3 & c=0 ]", "R=? [ C<=40 ]", "P=? [ true U[30,40] c=3 ]"] {
        assert_rejections(
            &[&path, "--const", "N=30"],
            property,
            &[
                (near, &|gaps| ending(gaps, "99999"), "rule `truncation`: there is no such node"),
                (near, &|_| json!("1 0"), "rule `truncation`: a start is not among"),
                (near, &fewer, "rule `claim`"),
            ],
        );
    }
}

#[test]
fn guesses_are_checked() {
    let plan = |field: &str| format!("/evidence/plans/0/{field}");
    let zero = |list: &Value| ending(list, "0");
    assert_rejections(
        &REPAIR,
        "R{\"output\"}=? [ F \"down\" ]",
        &[
            (&plan("yardstick/entries"), &zero, "rule `lyapunov`"),
            (&plan("solution/entries"), &zero, "rule `claim`"),
            (&plan("solution/entries"), &|list| ending(list, ""), "rule `format`: a list has"),
            (
                &plan("solution/entries"),
                &|list| ending(list, "-1"),
                "rule `format`: `-1` is no number",
            ),
        ],
    );
    assert_rejections(
        &REPAIR,
        "S=? [ \"down\" ]",
        &[
            (&plan("biases/0/entries"), &|list| ending(list, "ffffffffffff"), "rule `claim`"),
            (&plan("biases"), &|_| json!([]), "rule `bias`"),
        ],
    );
    assert_rejections(
        &[&REPAIR[..], &["--dta", "models/watchdog.dta"]].concat(),
        WATCHDOG,
        &[
            (&plan("rounds/entries"), &zero, "rule `restarts`"),
            (&plan("ports/entries"), &zero, "rule `claim`"),
        ],
    );
}

#[test]
fn durations_are_checked() {
    let first = "/evidence/durations/0";
    assert_rejections(
        &REPAIR,
        "P=? [ G<=9 time(here) - time(\"full\") <= 1 ]",
        &[
            (first, &|_| json!({"digits": 8}), "rule `sericola`"),
            (first, &|_| json!({"levels": 8}), "rule `format`"),
            (first, &|_| Value::Null, "rule `claim`"),
        ],
    );
    assert_rejections(
        &REPAIR,
        "P=? [ G time(here) - time(\"full\") <= 2 ]",
        &[
            (first, &|_| json!({"levels": 0}), "rule `levels`"),
            (first, &|_| json!({"levels": u64::MAX}), "rule `levels`"),
        ],
    );
}

#[test]
fn late_durations_are_checked() {
    let field = |name: &str| format!("/evidence/durations/0{name}");
    let wrong_kind = "rule `format`: a duration has evidence of the wrong kind";
    let rough = [&REPAIR[..], &["--digits", "1"]].concat();
    assert_rejections(
        &rough,
        &format!("P=? [ F>=2 \"full\" with {SUM} <= -1 ]"),
        &[
            (&field("/horizon/0"), &|_| json!("0"), "rule `horizon`"),
            (&field("/horizon/0"), &|_| json!("1"), "rule `claim`"),
            (&field("/horizon/1"), &|_| json!({"digits": 62}), "rule `sericola`"),
            (&field("/horizon/1"), &|_| json!({"cones": {"events": 9, "digits": 99}}), wrong_kind),
            (&field(""), &|own| json!({"horizon": ["1", own]}), wrong_kind),
            (&field(""), &|_| json!({"levels": 9}), wrong_kind),
            (&field(""), &|_| json!("parts"), wrong_kind),
        ],
    );
    assert_rejections(
        &REPAIR,
        &format!("P=? [ ({SUM} <= 1/2) U[2,4] up=2 ]"),
        &[
            (&field("/cones/events"), &|_| json!(9999), "rule `cones`"),
            (&field("/cones/events"), &|_| json!(9), "rule `claim`"),
            (&field(""), &|_| json!({"digits": 124}), wrong_kind),
        ],
    );
    assert_rejections(
        &rough,
        "P=? [ (F<=1 up=2) & (F[2,3] \"full\" with time(here) <= 1) ]",
        &[
            (&field("/lattice/step"), &|_| json!("2/3"), "rule `lattice`: a step is cut"),
            (&field("/lattice/step"), &|_| json!("1"), "rule `claim`"),
            (&field("/lattice/cell"), &|_| json!("-1"), "rule `lattice`: a time or a width"),
            (
                &field("/lattice/cell"),
                &|_| json!("1/99999999999999"),
                "rule `lattice`: it has too many",
            ),
            (&field("/lattice/negligible"), &|_| json!(60), "rule `claim`"),
        ],
    );
}

/// Each forged form is right at the time 1.
#[test]
fn functions_are_checked() {
    let form = |form: &'static str| move |_: &Value| json!(form);
    assert_rejections(
        &["models/gallery/erlang.sm", "--const", "K=2", "--exact"],
        "P=? [ F<=t \"done\" ]",
        &[
            ("/claim/exact", &form("1 - 2*exp(-t)"), "rule `identity`: the two sides differ"),
            (
                "/claim/exact",
                &form("1 - exp(-t) - t*exp(-1)"),
                "rule `form`: an angle or an exponent is no multiple",
            ),
            (
                "/claim/exact",
                &form("1 - exp(-t) - t*exp(-t*t)"),
                "rule `form`: an angle or an exponent is no multiple",
            ),
            ("/claim/lower", &form("0"), "rule `claim`: `t` has no value"),
            ("/evidence/identities/0", &|_| Value::Null, "rule `claim`"),
        ],
    );
}

#[test]
fn identities_are_checked() {
    let identity = |field: &str| format!("/evidence/identities/0/{field}");
    let seven = |list: &Value| ending(list, "7");
    let exactly = [&REPAIR[..], &["--exact"]].concat();
    assert_rejections(
        &exactly,
        "S=? [ \"down\" ]",
        &[
            (&identity("untimed/0/biases"), &seven, "rule `untimed`: the equation"),
            (&identity("untimed/0/values"), &seven, "rule `untimed`: the equation"),
            (
                &identity("untimed/0/denominator"),
                &|_| json!("0"),
                "rule `untimed`: the denominator",
            ),
            (&identity("untimed"), &|_| json!([]), "rule `format`"),
            (&identity("scales"), &|_| json!("0"), "rule `identity`: a plan is scaled by 0"),
        ],
    );
    assert_rejections(
        &exactly,
        "R{\"output\"}=? [ F \"down\" ]",
        &[(&identity("untimed/0/values"), &seven, "rule `untimed`")],
    );
    assert_rejections(
        &["models/gallery/twins.sm", "--const", "N=3"],
        "S>=1/2 [ coin=1 ]",
        &[
            (
                &identity("partitions/0/backward"),
                &|backward| json!(backward == false),
                "rule `partition`: nodes",
            ),
            (
                &identity("partitions/0/blocks"),
                &|list| ending(list, "0"),
                "rule `partition`: nodes 0 and",
            ),
            (
                &identity("partitions/0/blocks"),
                &|list| ending(list, "999"),
                "rule `partition`: blocks are not numbered",
            ),
        ],
    );

    let form = |form: &'static str| move |_: &Value| json!(form);
    let replaced = |from: &'static str, to: &'static str| {
        move |text: &Value| json!(text.as_str().unwrap().replace(from, to))
    };
    assert_rejections(
        &["models/gallery/cubic.sm", "--const", "t=1", "--exact"],
        "P=? [ F<=t \"overflow\" ]",
        &[
            (&identity("timed/0/1/weights/0"), &seven, "rule `modes`: derivative"),
            (&identity("timed/0/1/weights"), &|_| json!([]), "rule `modes`: a mode is empty"),
            (
                &identity("timed/0"),
                &|_| json!([{"polynomial": "0", "weights": ["1"]}]),
                "rule `annihilator`",
            ),
            (&identity("timed/0"), &|_| json!([]), "rule `annihilator`"),
            ("/claim/exact", &replaced("1 - ", "2 - "), "rule `identity`: the two sides differ"),
            (
                "/claim/exact",
                &replaced("exp(x)", "exp(x)*x**3"),
                "rule `form`: a root sum has the wrong degrees",
            ),
            (
                "/claim/exact",
                &form("RootSum(x**3 + 2, Lambda(x, exp(x)/(x**2 + 1)))"),
                "rule `form`: a root sum is not divided",
            ),
            (
                "/claim/exact",
                &form("RootSum(x**3 + x**2, Lambda(x, exp(x)/(3*x**2 + 2*x)))"),
                "rule `form`: the roots",
            ),
            (
                "/claim/exact",
                &form("0/(cos(2)*cos(2) + sin(2)*sin(2) - 1)"),
                "rule `form`: a divisor may be 0",
            ),
            ("/claim/exact", &form("0/(sqrt(4) - 2)"), "rule `form`: a divisor may be 0"),
            ("/claim/exact", &form("exp(exp(1))"), "rule `form`: an angle or an exponent"),
            ("/claim/exact", &form("0.03"), "rule `form`: cannot read"),
        ],
    );
}

/// The places of all texts and numbers within a value.
fn leaves(value: &Value, place: String) -> Vec<String> {
    match value {
        Value::Object(fields) => {
            fields.iter().flat_map(|(key, field)| leaves(field, format!("{place}/{key}"))).collect()
        }
        Value::Array(items) => items
            .iter()
            .zip(0..)
            .flat_map(|(item, at)| leaves(item, format!("{place}/{at}")))
            .collect(),
        Value::String(text) if !text.contains(|c: char| c.is_ascii_digit()) => Vec::new(),
        _ => vec![place],
    }
}

/// Changes one digit of a text, or a number a little.
fn alter(rng: &mut Rng, value: &mut Value) {
    *value = match &*value {
        Value::String(text) => {
            let digits: Vec<usize> =
                text.match_indices(|c: char| c.is_ascii_digit()).map(|(at, _)| at).collect();
            let at = rng.choice(digits).unwrap();
            format!("{}{}{}", &text[..at], rng.digit(10), &text[at + 1..]).into()
        }
        Value::Number(number) => {
            number.as_u64().unwrap().saturating_add_signed(rng.i64(-40..9)).into()
        }
        other => json!(other == false),
    };
}

#[test]
fn no_alteration_gets_a_false_claim_accepted() {
    let desk = Desk::new();
    let mut outcomes = [0; 2];
    for seed in seeds(60) {
        let mut rng = Rng::with_seed(seed);
        let model = Chain::random(&mut rng, true, -1..=1).text();
        let [a, b] = [0; 2].map(|_| Condition::random(&mut rng).text);
        let operator = match seed % 6 {
            0 => format!("P=? [ {a} U[1/2,2] {b} ]"),
            1 => format!("P=? [ {a} U>=1 P>0.4 [ X {b} ] ]"),
            2 => "R{\"signed\"}=? [ S ]".into(),
            3 => "R{\"signed\"}=? [ C<=3 ]".into(),
            4 => "R{\"paid\"}=? [ F s=1 ]".into(),
            _ => "P=? [ dta Watchdog(gap: 2, kick: tick, GOAL: s=2) ]".into(),
        };
        let mut arguments =
            vec![desk.file("random.sm", &model), "--dta".into(), "models/watchdog.dta".into()];
        arguments.extend((seed % 4 == 0).then(|| "--exact".into()));
        let arguments = Vec::from_iter(arguments.iter().map(String::as_str));
        let mut certificate = desk.certificate(&arguments, &operator);
        if let Some(lower) =
            certificate["claim"]["lower"].as_str().filter(|lower| seed % 5 < 2 && *lower != "inf")
        {
            certificate =
                desk.certificate(&arguments, &operator.replacen("=?", &format!(">={lower}"), 1));
        }
        for _ in 0..12 {
            let mut altered = certificate.clone();
            for _ in 0..rng.usize(1..3) {
                let part =
                    ["/model", "/property", "/claim", "/evidence", "/evidence"][rng.usize(..5)];
                let places = leaves(altered.pointer(part).unwrap(), part.into());
                if let Some(place) = rng.choice(places) {
                    alter(&mut rng, altered.pointer_mut(&place).unwrap());
                }
            }
            let done = desk.verify(&altered);
            assert!(done.code == 0 || done.code == 1, "seed {seed}: {}", done.stderr);
            outcomes[done.code as usize] += 1;
            if done.code == 0 {
                assert_true_claim(&altered, seed);
            }
        }
    }
    println!("{} accepted, {} rejected", outcomes[0], outcomes[1]);
    assert!(outcomes.iter().all(|count| *count > 100), "{outcomes:?}");
}

/// `LINDEMANN_FUZZ_SECONDS` keeps this going for that long.
#[test]
fn damaged_examples_cause_no_panic() {
    const ODD: [u64; 9] = [0, 1, 61, 63, 124, 5000, 1 << 20, 1 << 32, u64::MAX];
    const BATCH: usize = 40;
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("proofs/examples");
    let mut paths = Vec::from_iter(folder.read_dir().unwrap().map(|entry| entry.unwrap().path()));
    paths.sort();
    let read = |path| serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap();
    let (examples, desk, mut outcomes): (Vec<Value>, _, _) =
        (paths.iter().map(read).collect(), Desk::new(), [0; 2]);
    for seed in seeds(8) {
        let mut rng = Rng::with_seed(seed);
        for number in 0..BATCH {
            let mut damaged = rng.choice(&examples).unwrap().clone();
            for _ in 0..rng.usize(1..4) {
                let part = ["/model", "/property", "/claim", "/evidence", "/evidence", "/evidence"]
                    [rng.usize(..6)];
                let Some(place) = rng.choice(leaves(&damaged[&part[1..]], part.into())) else {
                    continue;
                };
                let foreign = rng
                    .choice(&examples)
                    .unwrap()
                    .pointer(&place[..place.rfind('/').unwrap()])
                    .cloned();
                match (rng.u8(..4), damaged.pointer_mut(&place).unwrap()) {
                    (0, Value::String(text)) => *text = mutated(text, &mut rng),
                    (0, value) => *value = ODD[rng.usize(..ODD.len())].into(),
                    (1, _) if let Some(foreign) = foreign => {
                        *damaged.pointer_mut(&place[..place.rfind('/').unwrap()]).unwrap() = foreign
                    }
                    (_, value) => alter(&mut rng, value),
                }
            }
            desk.file(&format!("{number}.json"), damaged.to_string());
        }
        let done = run(&["verify", &desk.path(""), "--time-limit", "0.1", "--max-states", "5000"]);
        assert!(done.code == 0 || done.code == 1, "seed {seed}: {}", done.stderr);
        for (count, (text, word)) in
            outcomes.iter_mut().zip([(done.stdout, "proved"), (done.stderr, "rejected")])
        {
            *count += text.lines().filter(|line| line.starts_with(word)).count();
        }
    }
    println!("{} accepted, {} rejected", outcomes[0], outcomes[1]);
    assert!(outcomes.iter().all(|count| *count > 20), "{outcomes:?}");
}

/// Sets the claim against the engines' answer to the altered question, at 40 digits.
fn assert_true_claim(certificate: &Value, seed: u64) {
    let text = |pointer: &str| certificate.pointer(pointer).and_then(Value::as_str);
    let mut study = study(text("/model/0/text").unwrap());
    study
        .add_automata(lindemann::Source::new("watchdog.dta", text("/automata/0/text").unwrap()))
        .unwrap();
    let options =
        options(|options| (options.digits, options.exact) = (40, text("/claim/exact").is_some()));
    let answer = check_with(&study, text("/property").unwrap(), &options);
    assert_eq!(
        answer.verdict.map(|verdict| verdict.to_string()).as_deref(),
        text("/claim/verdict"),
        "seed {seed}"
    );
    if text("/claim/exact").is_some_and(|exact| !exact.contains('(')) {
        assert_eq!(
            answer.exact.as_deref().map(number),
            text("/claim/exact").map(number),
            "seed {seed}"
        );
    }
    match text("/claim/lower").zip(text("/claim/upper")) {
        Some(("inf", _)) => assert_eq!(answer.enclosure.unwrap().lower, "inf", "seed {seed}"),
        Some((_, "inf")) | None => {}
        Some((lower, upper)) => {
            let (low, high) = bounds(&answer);
            assert!(number(lower) <= high && low <= number(upper), "seed {seed}: {answer:?}");
        }
    }
}
