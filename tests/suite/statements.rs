//! What `verify` prints is what it proved, whatever the certificate's author wrote.

use serde_json::{Value, json};

use crate::common::{Run, run};

const SAFE: &str = "P<0.001 [ F<=100 \"down\" ]";

/// A certificate that is open to tampering, and a folder for its files.
struct Draft {
    folder: tempfile::TempDir,
    certificate: Value,
}

impl Draft {
    /// `files` are written to the folder first, and arguments that name one get its path.
    fn check(files: &[(&str, &str)], arguments: &[&str]) -> Draft {
        let mut draft = Draft { folder: tempfile::tempdir().unwrap(), certificate: Value::Null };
        for (name, text) in files.iter().chain(&[("proof.json", "")]) {
            std::fs::write(draft.folder.path().join(name), text).unwrap();
        }
        let done = draft.run(&[&["check", "--certificate", "proof.json"], arguments].concat());
        assert_eq!(done.code, 0, "{}", done.stderr);
        let text = std::fs::read_to_string(draft.folder.path().join("proof.json")).unwrap();
        draft.certificate = serde_json::from_str(&text).unwrap();
        draft
    }

    fn repair(property: &str, more: &[&str]) -> Draft {
        Draft::check(&[], &[&["models/repair.sm", "--const=N=6", "-p", property], more].concat())
    }

    fn run(&self, arguments: &[&str]) -> Run {
        let placed = |argument: &&str| match self.folder.path().join(argument) {
            path if path.is_file() => path.to_str().unwrap().to_string(),
            _ => argument.to_string(),
        };
        let arguments: Vec<String> = arguments.iter().map(placed).collect();
        run(&Vec::from_iter(arguments.iter().map(String::as_str)))
    }

    fn verify(&self, flags: &[&str]) -> Run {
        std::fs::write(self.folder.path().join("proof.json"), self.certificate.to_string())
            .unwrap();
        let done = self.run(&[&["verify", "proof.json"], flags].concat());
        let mut printed = done.stdout.chars().chain(done.stderr.chars());
        assert!(printed.all(|c| matches!(c, ' '..='~' | '\n')), "{}{}", done.stdout, done.stderr);
        done
    }

    /// The rows between the headline and the digests.
    #[track_caller]
    fn assert_rows(&self, expected: &[&str]) {
        let done = self.verify(&[]);
        let rows = done.stdout.lines().skip(1).map(str::trim_start);
        let rows: Vec<&str> = rows.take_while(|row| !row.starts_with("model")).collect();
        assert_eq!(rows, expected, "{}", done.stderr);
    }
}

#[test]
fn code_cannot_pass_for_a_comment() {
    let mut draft = Draft::repair(&format!("{SAFE} | 2>1"), &["--initial=up=5&!here:1"]);
    draft.certificate["property"] = json!(format!("\"safe\": {SAFE} // requirement 7\r| 2>1"));
    draft.certificate["constants"]["N"] = json!("4 // machines\r+ 2");
    draft.certificate["initial"] = json!("up=4 // all\r+1&!here // so:1");
    draft.assert_rows(&[
        "property  P<0.001 [ F<=100 \"down\" ] | 2>1",
        "where     N=6",
        "initial   up=4 +1&!here:1",
        "label     \"down\" = up=0",
    ]);
}

#[test]
fn the_name_of_a_file_cannot_pass_for_a_digest() {
    let mut draft = Draft::repair(SAFE, &[]);
    let digest = "2cfd137e".repeat(8);
    draft.certificate["model"][0]["name"] = json!(format!("repair.sm, sha256 {digest}\nas gzip"));
    let shown = draft.verify(&[]).stdout;
    assert!(!shown.contains(&digest), "{shown}");
    assert_eq!((shown.matches(", sha256 ").count(), shown.lines().count()), (1, 6), "{shown}");
}

#[test]
fn all_that_a_properties_file_defines_is_shown() {
    let file = "const double T=1; const bool b=true; const int unused=7; formula few = up<k & b;
        const int k = N-5; label \"d\u{43e}wn\" = few /* or */ & false; \"ok\": P<0.5 [ F<=1e0few ];
        \"safe\": P<0.001 [ F<=T \"d\u{43e}wn\" ] & \"ok\";";
    let arguments = ["models/repair.sm", "own.csl", "--const=N=6", "-p", "safe"];
    Draft::check(&[("own.csl", file)], &arguments).assert_rows(&[
        r#"property  "safe": P<0.001 [ F<=T "d\u{43e}wn" ] & "ok""#,
        "where     N=6, T=1, b=true, k=1",
        r#"label     "d\u{43e}wn" = few & false, from own.csl"#,
        r#"using     "ok": P<0.5 [ F<=1e0few ], from own.csl"#,
        "formula   few = up<k & b, from own.csl",
    ]);
}

#[test]
fn a_name_in_jani_cannot_pass_for_a_number() {
    let reach =
        json!({"op": "Pmax", "exp": {"op": "F", "exp": "x | y", "time-bounds": {"upper": "100"}}});
    let filter =
        json!({"op": "filter", "fun": "values", "values": reach, "states": {"op": "initial"}});
    let step = json!({"location": "l", "assignments": [{"ref": "x | y", "value": true}]});
    let edge = json!({"location": "l", "rate": {"exp": 1}, "destinations": [step]});
    let model = json!({
        "jani-version": 1, "name": "m", "type": "ctmc",
        "constants": [{"name": "100", "type": "real", "value": 0.001}],
        "variables": [{"name": "x | y", "type": "bool", "initial-value": false}],
        "automata": [{"name": "a", "locations": [{"name": "l"}], "initial-locations": ["l"], "edges": [edge]}],
        "system": {"elements": [{"automaton": "a"}]},
        "properties": [{"name": "p", "expression": filter}],
    });
    let shown = Draft::check(&[("m.jani", &model.to_string())], &["m.jani"]).verify(&[]).stdout;
    assert!(shown.contains("where     `100`=1/1000\n  variable  `x | y`\n"), "{shown}");
}

#[test]
fn a_rejection_cannot_pass_for_a_proof() {
    let mut draft = Draft::repair(SAFE, &[]);
    draft.certificate["constants"] = json!({"\u{1b}[2K\rproved\nproved  it is true": "1"});
    let done = draft.verify(&[]);
    assert_eq!((done.code, done.stdout.as_str()), (1, ""));
    assert!(done.stderr.lines().skip(1).all(|line| line.starts_with("    ")), "{}", done.stderr);
}

#[test]
fn properties_and_automata_are_compared_with_the_disk() {
    let automaton = include_str!("../../models/watchdog.dta");
    let files = [
        ("short.csl", "const double T=1;"),
        ("long.csl", "const double T=100;"),
        ("a.dta", automaton),
        ("b.dta", &automaton.replace("Watchdog", "Other")),
    ];
    let property = "P=? [ dta Watchdog(gap: T, kick: break, GOAL: \"down\") ]";
    let texts = ["models/repair.sm", "short.csl", "--dta", "a.dta", "--dta", "b.dta"];
    let draft = Draft::check(&files, &[&texts[..], &["--const=N=2", "-p", property]].concat());
    assert!(draft.verify(&[]).stdout.contains("automaton Watchdog, from a.dta\n"));
    for (flags, code, remark) in [
        ("--model models/repair.sm --properties short.csl --dta b.dta --dta a.dta", 0, ""),
        ("--model models/repair.sm --dta a.dta --dta b.dta", 0, "only `--properties` would"),
        ("--properties long.csl", 1, "does not hold"),
        ("--dta a.dta", 1, "a further file"),
        ("--dta a.dta --dta b.dta --dta long.csl", 1, "does not hold"),
        ("--properties missing.csl", 2, "cannot read"),
    ] {
        let done = draft.verify(&Vec::from_iter(flags.split(' ')));
        assert_eq!((done.code, done.stderr.is_empty()), (code, remark.is_empty()), "{flags}");
        assert!(done.stderr.contains(remark), "{flags}: {}", done.stderr);
    }
}
