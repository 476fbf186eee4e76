//! Certificates from outside: every kind of answer gets one, it is accepted, and its forgeries are
//! not.

use std::path::PathBuf;

use fastrand::Rng;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::common::{Run, number, run};
use crate::random::{Chain, Condition};

pub const REPAIR: [&str; 3] = ["models/repair.sm", "--const", "N=3"];
pub const SUM: &str = "time(here) - time(\"full\")";
pub const WATCHDOG: &str = "P=? [ dta Watchdog(gap: 30, kick: mend, GOAL: \"down\") ]";

/// A folder to write in.
pub struct Desk(TempDir);

impl Desk {
    pub fn new() -> Desk {
        Desk(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> String {
        self.0.path().join(name).to_str().unwrap().into()
    }

    pub fn file(&self, name: &str, text: impl AsRef<[u8]>) -> String {
        std::fs::write(self.path(name), text).unwrap();
        self.path(name)
    }

    /// The certificate of a property, whose claim must be what was printed.
    #[track_caller]
    pub fn certificate(&self, model: &[&str], property: &str) -> Value {
        let path = self.path("written.json");
        let done =
            run(&[&["check"], model, &["-p", property, "--json", "--certificate", &path]].concat());
        assert_eq!(done.code, 0, "{property}: {}{}", done.stdout, done.stderr);
        let answer: Value = serde_json::from_str(&done.stdout).unwrap();
        let certificate: Value = serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap();
        for key in ["verdict", "lower", "upper", "exact"] {
            assert_eq!(certificate["claim"][key], answer[key], "{property}");
        }
        certificate
    }

    pub fn verify(&self, certificate: &Value) -> Run {
        run(&["verify", &self.file("given.json", certificate.to_string())])
    }

    /// Asserts that the property gets a certificate that is accepted, and that no claim beside the
    /// true one is.
    #[track_caller]
    pub fn assert_certified(&self, model: &[&str], property: &str) -> Value {
        let certificate = self.certificate(model, property);
        let done = self.verify(&certificate);
        assert_eq!(done.code, 0, "{property}: {}", done.stderr);
        for claim in forgeries(&certificate["claim"]) {
            let mut forged = certificate.clone();
            forged["claim"] = claim;
            assert_eq!(self.verify(&forged).code, 1, "{property}: accepted {}", forged["claim"]);
        }
        certificate
    }
}

/// Claims that are false if this one is true.
fn forgeries(claim: &Value) -> Vec<Value> {
    let with = |key: &str, text: String| {
        let mut forged = claim.clone();
        forged[key] = text.into();
        forged
    };
    let mut forgeries =
        vec![with("verdict", if claim["verdict"] == "true" { "false" } else { "true" }.into())];
    let finite = |key: &str| claim[key].as_str().filter(|end| !end.ends_with("inf")).map(number);
    forgeries
        .extend(finite("upper").map(|upper| with("lower", (upper + number("1e-900")).to_string())));
    forgeries
        .extend(finite("lower").map(|lower| with("upper", (lower - number("1e-900")).to_string())));
    forgeries
        .extend(claim["exact"].as_str().map(|exact| with("exact", format!("{exact} + exp(-200)"))));
    forgeries
}

#[test]
fn every_kind_of_formula_is_certified() {
    let desk = Desk::new();
    let model = [&REPAIR[..], &["--dta", "models/watchdog.dta"]].concat();
    for property in [
        "P=? [ F<=100 \"down\" ]",
        "P=? [ F<=1e-20 \"down\" ]",
        "P=? [ G<=1e6 !\"down\" ]",
        "P<1 [ F<=1e9 \"down\" ]",
        "P=? [ !\"down\" U>=pow(2, 1/2) up=1 & here ]",
        "P=? [ X[1,2] up=2 ]",
        "P=? [ F<=5 \"down\" || F<=2 up=1 ]",
        "P>0.5 [ F<=5 \"down\" || F<=0 \"down\" ]",
        "P=? [ F<=10 P>0.05 [ F<=3 \"down\" ] ]",
        WATCHDOG,
        "S<0.01 [ \"down\" ]",
        "R{\"repairs\"}=? [ C<=1e9 ]",
        "R{\"output\"}=? [ I=7 ]",
        "R{\"output\"}=? [ F \"down\" ]",
        "R{\"output\"}=? [ C ]",
        "R{\"repairs\"}=? [ S ]",
        "E [ F \"down\" ] & !A [ F \"down\" ] & (\"init\" => S>0.5 [ \"full\" ])",
        "filter(range, P=? [ F<=1 \"full\" ], !\"full\")",
        "filter(avg, P=? [ F<=1 \"full\" ]) + filter(count, P>0.1 [ F<=1 \"full\" ])",
        "filter(printall, P=? [ F<=1 \"full\" ])",
        "pow(P=? [ F<=9 \"down\" ], 1/3) - log(S=? [ \"full\" ], 2) / floor(R{\"output\"}=? [ S ])",
        "pow(S=? [ here ] - 1, 1025)",
        "S=? [ \"full\" ] + S=? [ !\"full\" ] - 1",
        "P=? [ F<=9 \"down\" with time(here) - time(\"full\") <= 1 ]",
        "P=? [ !(G<=9 time(here) - time(\"full\") < 1) || F<=20 up=1 ]",
        "P=? [ G time(here) - time(\"full\") <= 2 ]",
        "P=? [ F up=1 with time(here) - time(\"full\") / 9 <= 1 ]",
        "P=? [ F up=1 with time(here) <= 1 ]",
        "P=? [ F<=2 \"down\" ] = 1 - P=? [ G<=2 !\"down\" ]",
    ] {
        desk.assert_certified(&model, property);
    }
    for flags in
        [&["--digits", "60"][..], &["--all-states"], &["--initial", "\"full\":1/3,up=1 & here:2/3"]]
    {
        for property in [WATCHDOG, "S=? [ \"down\" ]", "P>0.3 [ F[1,2] \"full\" || F<=1 here ]"] {
            desk.assert_certified(&[&model, flags].concat(), property);
        }
    }
}

#[test]
fn a_constraint_across_the_start_of_an_interval_is_certified() {
    let desk = Desk::new();
    for (path, digits, rule) in [
        ("F[1,2] up=2 with SUM <= -1/2", "9", "digits"),
        ("F[3,9] up=2 with time(\"full\") < 3", "6", "digits"),
        ("F[3,9] up=2 with time(\"full\") <= 3", "6", "digits"),
        ("F<=3 up=1 with SUM <= 0 || F<=1 up=2", "6", "digits"),
        ("F>=2 \"full\" with SUM <= -1", "2", "horizon"),
        ("F[1,2] up=2 with time(here) >= 1/4 & time(here) <= 1", "1", "parts"),
        ("!(G(2,4] time(here) <= 1)", "6", "parts"),
        ("(SUM <= 1/2) U[2,4] up=2", "9", "cones"),
        ("!((SUM < 1/2) U[1,2] \"full\")", "6", "cones"),
        ("G[2,4] SUM <= -1", "6", "cones"),
        ("(SUM <= 1/2) U>=2 \"full\"", "1", "horizon"),
        ("(F<=1 up=2) & (F[2,3] \"full\" with time(here) <= 1)", "1", "lattice"),
        ("(F<=1 up=2) & (G[2,3] SUM <= 0)", "1", "lattice"),
    ] {
        let property = format!("P=? [ {} ]", path.replace("SUM", SUM));
        let certificate =
            desk.assert_certified(&[&REPAIR[..], &["--digits", digits]].concat(), &property);
        assert!(
            certificate["evidence"]["durations"].to_string().contains(rule),
            "{path}: {}",
            certificate["evidence"]
        );
    }
    desk.assert_certified(&REPAIR, &format!("P<0.99 [ G>=2 {SUM} <= -1 ]"));
    desk.assert_certified(&REPAIR, "P=? [ F<=3 P>0.05 [ F[1,2] up=1 with time(here) <= 1 ] ]");
}

/// The engines and the rules share no arithmetic, and a lattice has not even the method of either.
#[test]
fn late_constraints_on_random_chains_are_certified_and_agree_with_a_lattice() {
    let desk = Desk::new();
    let mut compared = 0;
    for seed in 0..36 {
        let mut rng = Rng::with_seed(seed);
        let model = desk.file("random.sm", Chain::random(&mut rng, true, -1..=0).text());
        let [a, b, goal] = [0; 3].map(|_| Condition::random(&mut rng).text);
        let relation = ["<", "<=", ">="][rng.usize(..3)];
        let bound = rng.i8(-1..3);
        let constraint = format!("time({a}) - {} * time({b}) {relation} {bound}/4", rng.u8(1..3));
        let property = match seed % 3 {
            0 => format!("P=? [ F[1/4,3/4] {goal} with {constraint} ]"),
            1 => format!("P=? [ ({constraint}) U[1/4,3/4] {goal} ]"),
            _ => format!("P=? [ G[1/4,3/4] {constraint} ]"),
        };
        let path = desk.path("random.json");
        if run(&["check", &model, "-p", &property, "--digits", "4", "--time-limit", "1"]).code != 0
        {
            continue;
        }
        let done =
            run(&["check", &model, "-p", &property, "--digits", "4", "--certificate", &path]);
        assert_eq!(
            (done.code, run(&["verify", &path]).code),
            (0, 0),
            "seed {seed}, {property}: {}",
            done.stderr
        );
        let mut certificate: Value = serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap();
        let Some(rule) =
            certificate.pointer_mut("/evidence/durations/0").filter(|rule| rule.is_object())
        else {
            continue;
        };
        *rule =
            json!({"lattice": {"step": "1/256", "cell": "1/256", "digits": 63, "negligible": 20}});
        let [lower, upper] =
            ["lower", "upper"].map(|end| number(certificate["claim"][end].as_str().unwrap()));
        let mut accepts = |ends: [String; 2]| {
            certificate["claim"] = json!({"lower": ends[0], "upper": ends[1]});
            desk.verify(&certificate).code == 0
        };
        let [near, tiny] = ["1/20", "1e-30"].map(number);
        assert!(
            accepts([(lower.clone() - &near).to_string(), (upper.clone() + near).to_string()]),
            "seed {seed}"
        );
        assert!(!accepts([(upper + &tiny).to_string(), "1".into()]), "seed {seed}, {property}");
        assert!(!accepts(["0".into(), (lower - tiny).to_string()]), "seed {seed}, {property}");
        compared += 1;
    }
    assert!(compared > 8, "{compared}");
}

#[test]
fn functions_of_an_open_time_are_certified() {
    let desk = Desk::new();
    let times = desk.file("times.csl", "const double t; const double x; const double exp;");
    for property in [
        "P=? [ F<=t \"down\" ]",
        "P=? [ F<=x \"down\" ]",
        "P=? [ F<=exp up=1 || F>=exp here ]",
        "R{\"repairs\"}=? [ C<=t ] / R=? [ I=t ] - S=? [ here ]",
        "P=? [ F<=t P>0.5 [ F<=3 \"full\" ] & !\"full\" ]",
    ] {
        desk.assert_certified(&["models/repair.sm", &times, "--const", "N=2", "--exact"], property);
    }
    desk.assert_certified(
        &["models/gallery/erlang.sm", "--const", "K=3", "--exact"],
        "P=? [ F<=t \"done\" ]",
    );
    desk.assert_certified(&["models/gallery/golden.sm", "--exact"], "P=? [ F<=t \"goal\" ]");
    desk.assert_certified(&["models/gallery/cycle.sm", "--exact"], "P=? [ F[t,t] \"home\" ]");
}

#[test]
fn every_input_format_is_certified() {
    let desk = Desk::new();
    for model in ["fork.drn", "fork.tra", "fork.pexp"] {
        desk.assert_certified(
            &[&format!("tests/samples/{model}"), "--exact"],
            "P=? [ F<=1 !\"init\" ]",
        );
    }
}

/// These are large enough for the writer to foresee the rules, and not to run them.
#[test]
fn foreseen_evidence_is_accepted() {
    let desk = Desk::new();
    let model = ["models/repair.sm", "--const", "N=600", "--dta", "models/watchdog.dta"];
    for property in [
        "R{\"output\"}=? [ F up=100 ]",
        "R{\"output\"}=? [ S ]",
        "P=? [ up>20 U>=30 up=300 ]",
        "P=? [ F<=40 P>0.5 [ F<=9 up<250 ] ]",
        "P=? [ dta Watchdog(gap: 5, kick: mend, GOAL: up<400) ]",
    ] {
        assert_eq!(desk.verify(&desk.certificate(&model, property)).code, 0, "{property}");
    }
}

#[test]
fn ties_and_closed_forms_are_certified() {
    let desk = Desk::new();
    for (model, constants, property, shape) in [
        ("gallery/tenths", "", "P>0.3 [ F \"goal\" ]", "3/10"),
        ("gallery/golden", "t=1", "P=? [ F<=t \"goal\" ]", "sqrt"),
        ("gallery/cubic", "t=2", "P=? [ F<=t \"overflow\" ]", "RootSum"),
        ("gallery/race", "N=4", "P=1/3 [ F<=2 \"won\" || F<=2 \"over\" ]", "1/3"),
        ("gallery/twins", "N=12", "P>=1/2 [ F[3,3] coin=1 & x>y || F[3,3] coin>0 & x>y ]", "1/2"),
        ("papers/gao", "", "P=? [ F[1,2] s=3 ] * P=? [ F[1,1] s=4 ]", "cos"),
        ("repair", "N=2", "R{\"repairs\"}=? [ S ]", "/"),
        ("repair", "N=2", WATCHDOG, ")/("),
    ] {
        let model = format!("models/{model}.sm");
        let mut arguments = vec![&model, "--exact", "--dta", "models/watchdog.dta"];
        arguments.extend(["--const", constants].into_iter().filter(|_| !constants.is_empty()));
        let claim = &desk.assert_certified(&arguments, property)["claim"];
        assert!(claim["exact"].as_str().unwrap().contains(shape), "{claim}");
    }
}

/// Too many steps to take and too many states to square: only an early end proves these.
#[test]
fn a_long_phase_ends_early() {
    let desk = Desk::new();
    let model = ["models/repair.sm", "--const", "N=450"];
    for property in ["R{\"repairs\"}=? [ C<=1e7 ]", "R{\"output\"}=? [ I=4e4 ]"] {
        let mut certificate = desk.assert_certified(&model, property);
        let stepping = &mut certificate["evidence"]["plans"][0]["timed"][0];
        assert_eq!(stepping["squarings"], 0);
        stepping["tolerance"] = json!(stepping["tolerance"].as_u64().unwrap() + 30);
        assert!(desk.verify(&certificate).stderr.contains("rule `claim`"), "{property}");
    }
}

#[test]
fn the_examples_of_version_1_are_accepted() {
    let done = run(&["verify", "proofs/examples"]);
    assert_eq!(done.code, 0, "{}", done.stderr);
    let files = PathBuf::from(env!("CARGO_MANIFEST_DIR"))
        .join("proofs/examples")
        .read_dir()
        .unwrap()
        .count();
    assert_eq!(done.stdout.lines().filter(|line| line.starts_with("proved")).count(), files);
}

#[test]
fn several_answers_fill_a_folder() {
    let desk = Desk::new();
    let folder = desk.path("all");
    let done = run(&[
        "check",
        "models/repair.sm",
        "models/repair.csl",
        "--const",
        "N=3,T=[1,10,100]",
        "--certificate",
        &folder,
    ]);
    assert_eq!(done.code, 0, "{}", done.stderr);
    assert!(PathBuf::from(&folder).join("09-outage.json").exists());
    let done = run(&["verify", &folder, "--model", "models/repair.sm"]);
    assert_eq!((done.code, done.stdout.matches("proved").count()), (0, 12), "{}", done.stderr);
    let done = run(&["verify", &folder, "--model", "models/gallery/tenths.sm"]);
    assert!(
        done.code == 1 && done.stdout.is_empty() && done.stderr.contains("rule `model`"),
        "{}",
        done.stderr
    );
}

#[test]
fn what_cannot_be_certified_is_refused() {
    let desk = Desk::new();
    let path = desk.path("none.json");
    for (arguments, reason) in [
        (
            &[
                "models/papers/gao.sm",
                "--digits",
                "1",
                "-p",
                "P=? [ F<=1 s=3 with time(s=0) <= 1/2 & time(s=1) <= 1/3 ]",
            ][..],
            "several constraints",
        ),
        (
            &["models/gallery/tenths.sm", "--time-limit", "0", "-p", "P=? [ F<=1 \"goal\" ]"],
            "unknown",
        ),
    ] {
        let done = run(&[&["check", "--certificate", &path], arguments].concat());
        assert!(
            done.code == 3
                && done.stderr.contains("no certificate")
                && done.stderr.contains(reason),
            "{}",
            done.stderr
        );
        assert!(!PathBuf::from(&path).exists());
    }
}

#[test]
fn damaged_and_enormous_files_are_rejected() {
    let desk = Desk::new();
    let packed = desk.path("packed.json.gz");
    run(&[&["check", "-p", "S=? [ \"down\" ]", "--certificate", &packed], &REPAIR[..]].concat());
    assert_eq!(run(&["verify", &packed]).code, 0);
    assert!(run(&["verify", &packed, "--limit", "file-size=1500"]).stderr.contains("file-size"));
    let certificate = desk.certificate(&REPAIR, "P=? [ F<=100 \"down\" ]");
    let text = certificate.to_string().into_bytes();
    let bytes = std::fs::read(packed).unwrap();
    let nested = format!(
        "{{\"format\": \"lindemann certificate 1\", \"claim\": {}",
        "{\"values\": [[\"\", ".repeat(99_999)
    );
    for damaged in [
        &text[..0],
        &text[..text.len() - 1],
        &bytes[..bytes.len() / 2],
        nested.as_bytes(),
        &[0xff; 99],
    ] {
        let done = run(&["verify", &desk.file("damaged.json", damaged)]);
        assert!(done.code == 1 && done.stderr.starts_with("rejected"), "{}", done.stderr);
    }
    let tower = format!(
        "{}R=? [ I=0 ] + P=? [ F<=100 \"down\" ]{} > 0",
        "pow(".repeat(9),
        ", 1000)".repeat(9)
    );
    for (pointer, value, reason) in [
        ("/property", json!(tower), "rule `claim`"),
        ("/evidence/precision", json!(u64::MAX), "precision"),
        ("/evidence/plans/0/bits", json!(u64::MAX), "precision"),
        ("/evidence/plans/0/ports/shift", json!(u64::MAX), "precision"),
        ("/evidence/plans/0/timed/0/digits", json!(u64::MAX), "precision"),
        ("/claim/lower", json!("1e-99999999999"), "rule `format`"),
        ("/constants/N", json!("1000000000"), "states"),
        ("/property", json!("P=? [ F<=1e10 \"down\" ]"), "time limit"),
    ] {
        let mut enormous = certificate.clone();
        *enormous.pointer_mut(pointer).unwrap() = value;
        let path = desk.file("enormous.json", enormous.to_string());
        let seconds = if reason == "time limit" { "0.2" } else { "60" };
        let done = run(&["verify", &path, "--max-states", "10000", "--time-limit", seconds]);
        assert!(done.code == 1 && done.stderr.contains(reason), "{pointer}: {}", done.stderr);
    }
}

/// The verifier may name only the front end, and the front end no engine.

#[test]
fn a_long_run_value_behind_transient_states_is_certified() {
    let desk = Desk::new();
    let model = "ctmc module m s : [0..4]; [] s=0 -> 1 : (s'=1) + 2 : (s'=3);
        [] s=1 | s=3 -> s : (s'=s+1); [] s=2 | s=4 -> 1 : (s'=s-1); endmodule";
    let certificate = desk.assert_certified(&[&desk.file("wells.sm", model)], "S=? [ s=1 | s=3 ]");
    assert!(certificate["claim"]["lower"].as_str().unwrap().starts_with("0.333333"));
}
