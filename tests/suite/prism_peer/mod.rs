//! Random models and properties, read by this program and by a real PRISM.
//!
//! The comparison runs if `LINDEMANN_PRISM` names PRISM's folder; see docs/testing.md.

mod expressions;
mod models;
mod properties;

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};

use serde_json::Value;

use crate::common::*;
use expressions::{Names, Writer};

/// Writes `STEM.sm` and `STEM.props`, and returns the stem.
fn write_case(folder: &Path, seed: u64) -> String {
    let mut writer = Writer { rng: fastrand::Rng::with_seed(seed), names: Names::default() };
    let stem = folder.join(seed.to_string()).display().to_string();
    std::fs::write(format!("{stem}.sm"), models::model(&mut writer)).unwrap();
    std::fs::write(format!("{stem}.props"), properties::properties(&mut writer)).unwrap();
    stem
}

fn check_case(stem: &str) -> Run {
    let files = [format!("{stem}.sm"), format!("{stem}.props")];
    Run::of(program().arg("check").args(files).args(["--all-states", "--json", "--threads", "1"]))
}

/// One Java process, which runs Batch.java.
struct Prism {
    home: String,
    process: Child,
    replies: BufReader<ChildStdout>,
}

impl Prism {
    /// `engines` is "both" or "explicit".
    fn start(home: &str, engines: &str) -> Prism {
        let mut process = Command::new("java")
            .args(["-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-Xss4m", "-cp"])
            .arg(format!("{home}/classes:{home}/lib/*"))
            .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/suite/prism_peer/Batch.java"))
            .arg(engines)
            .env("LD_LIBRARY_PATH", format!("{home}/lib"))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let replies = BufReader::new(process.stdout.take().unwrap());
        Prism { home: home.into(), process, replies }
    }

    fn ask(&mut self, stem: &str) -> String {
        writeln!(self.process.stdin.as_ref().unwrap(), "{stem}").unwrap();
        let mut reply = String::new();
        self.replies.read_line(&mut reply).unwrap();
        if reply.is_empty() {
            *self = Prism::start(&self.home, "both");
            return "!crashed on".into();
        }
        reply.trim_end().into()
    }
}

impl Drop for Prism {
    fn drop(&mut self) {
        // This closes its input, which ends it.
        self.process.wait().unwrap();
    }
}

/// An exported chain. A state is the tuple of its values, such as `(0,true)`.
struct Chain {
    states: Vec<String>,
    rates: BTreeMap<(String, String), f64>,
}

impl Chain {
    fn read(stem: &str) -> Chain {
        let rows = |extension: &str| -> Vec<String> {
            let text = std::fs::read_to_string(format!("{stem}.{extension}")).unwrap();
            let section = text.lines().take_while(|line| !line.is_empty());
            section.filter(|line| !line.starts_with('#')).skip(1).map(String::from).collect()
        };
        let states: Vec<String> =
            rows("sta").iter().map(|row| row.split_once(':').unwrap().1.into()).collect();
        let mut rates = BTreeMap::new();
        for row in rows("tra") {
            let words: Vec<&str> = row.split(' ').collect();
            let state = |word: &str| states[word.parse::<usize>().unwrap()].clone();
            let ends = (state(words[0]), state(words[1]));
            *rates.entry(ends).or_default() += number(words[2]).to_f64();
        }
        Chain { states, rates }
    }

    fn is_like(&self, other: &Chain) -> bool {
        let mut rates = self.rates.values().zip(other.rates.values());
        self.rates.keys().eq(other.rates.keys())
            && rates.all(|(own, other)| (own - other).abs() <= 1e-12 * own)
    }
}

/// Whether PRISM's value, which has no error bound, is close to our answer in one state.
fn agrees(ours: &Value, theirs: &str) -> bool {
    let theirs = theirs.parse::<f64>().unwrap();
    let ours = match (ours["verdict"].as_str(), ours["lower"].as_str()) {
        (Some("true"), _) => 1.0,
        (Some("false"), _) => 0.0,
        // A listing is unknown as a whole if one value, such as an irrational 0, lacks its digits.
        (None | Some("unknown"), Some(lower)) => lower.parse().unwrap(),
        _ => return false,
    };
    ours == theirs || (ours - theirs).abs() <= 1e-5 * theirs.abs().clamp(1.0, f64::MAX)
}

/// The first state in which our answer is not PRISM's, which lists its values in `chain`'s order.
fn disagreement(answer: &Value, reply: &str, chain: &Chain) -> Option<String> {
    let theirs: BTreeMap<&str, &str> =
        chain.states.iter().map(String::as_str).zip(reply.split(' ')).collect();
    let Some(rows) = answer["values"].as_array().filter(|rows| rows.len() == theirs.len()) else {
        return Some(format!("no value for each state: {answer}"));
    };
    for row in rows {
        let values = row["state"].as_object().unwrap().values();
        let values: Vec<&str> = values.map(|value| value.as_str().unwrap()).collect();
        let value = theirs[format!("({})", values.join(",")).as_str()];
        if !agrees(row, value) {
            return Some(format!("{}: {row}, but PRISM has {value}", answer["property"]));
        }
    }
    None
}

#[derive(Default)]
struct Tally {
    counts: BTreeMap<String, usize>,
    differences: Vec<String>,
}

impl Tally {
    fn count(&mut self, outcome: &str, amount: usize) {
        *self.counts.entry(outcome.into()).or_default() += amount;
    }

    /// Counts a refusal by the first words of its reason.
    fn count_refusal(&mut self, what: &str, reply: &str) {
        let words: Vec<&str> = reply.split(' ').take(6).collect();
        self.count(&format!("{what} that PRISM {}", words.join(" ")), 1);
    }

    fn compare(&mut self, stem: &str, reply: &str) -> Result<(), String> {
        if let Some(refusal) = reply.strip_prefix('!') {
            self.count_refusal("models", refusal);
            return Ok(());
        }
        let export = run(&["export", &format!("{stem}.sm"), "--to", &format!("{stem}.tra")]);
        if export.code != 0 {
            return Err(export.stderr);
        }
        let chain = Chain::read(&format!("{stem}.prism"));
        if !chain.is_like(&Chain::read(stem)) {
            return Err("the chains differ".into());
        }
        self.count("models alike", 1);
        self.count("states", chain.states.len());
        self.count("rates", chain.rates.len());
        self.compare_properties(stem, reply, &chain)
    }

    fn compare_properties(&mut self, stem: &str, reply: &str, chain: &Chain) -> Result<(), String> {
        let check = check_case(stem);
        let answers = check.answers();
        if answers.len() != reply.split('\t').count() {
            return Err(check.stderr);
        }
        for (answer, reply) in answers.iter().zip(reply.split('\t')) {
            if reply.starts_with("refused") {
                self.count_refusal("properties", reply);
            } else if let Some(difference) = disagreement(answer, reply, chain) {
                return Err(difference);
            } else {
                self.count("properties alike", 1);
            }
        }
        Ok(())
    }
}

#[test]
fn random_texts_mean_what_they_mean_to_prism() {
    let Ok(home) = std::env::var("LINDEMANN_PRISM") else { return };
    let seeds = std::env::var("LINDEMANN_SEEDS").unwrap_or("0..100".into());
    let (first, end) = seeds.split_once("..").unwrap();
    let folder = tempfile::tempdir().unwrap().keep();
    let mut prism = Prism::start(&home, "both");
    let mut tally = Tally::default();
    for seed in first.parse().unwrap()..end.parse().unwrap() {
        let stem = write_case(&folder, seed);
        let mut own = Tally::default();
        let mut outcome = own.compare(&stem, &prism.ask(&stem));
        // The symbolic engines sometimes get `mod` wrong, depending on what they computed before.
        if outcome.is_err() {
            own = Tally::default();
            own.count("models asked again, of a new process", 1);
            outcome = own.compare(&stem, &Prism::start(&home, "explicit").ask(&stem));
        }
        for (kind, count) in own.counts {
            tally.count(&kind, count);
        }
        tally.differences.extend(outcome.err().map(|reason| format!("{stem}.sm: {reason}")));
    }
    println!("{:#?}", tally.counts);
    assert!(tally.differences.is_empty(), "{}", tally.differences.join("\n"));
    assert!(tally.counts.contains_key("properties alike"), "PRISM refused everything");
    std::fs::remove_dir_all(folder).unwrap();
}

#[test]
fn random_texts_are_read_and_answered() {
    let folder = tempfile::tempdir().unwrap();
    for seed in 0..20 {
        let check = check_case(&write_case(folder.path(), seed));
        assert_eq!(check.code, 0, "seed {seed}: {}", check.stderr);
    }
}
