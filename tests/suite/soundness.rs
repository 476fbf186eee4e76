//! Random models and formulas of all five logics: three arithmetics, the exact engine and the verifier must agree.
//!
//! `LINDEMANN_SEEDS=from..to` runs other seeds than the short part, and `LINDEMANN` another build of the program.

use std::collections::BTreeMap;
use std::path::Path;

use fastrand::Rng;
use rug::Rational;
use serde_json::Value;

use crate::automata::Automaton;
use crate::common::{Run, number, program};
use crate::paths::Formula;
use crate::random::{Chain, Condition};

/// The few questions that need far longer would take most of the time. They count as unknown.
const TIME_LIMIT: &str = "--time-limit=0.1";

/// A `P`, `S` or `R` operator, and what the runs have said of its value.
struct Operator {
    logic: &'static str,
    head: &'static str,
    body: String,
    /// Another way to write the same value.
    twin: Option<String>,
    answers: Vec<Value>,
}

impl Operator {
    fn question(&self) -> String {
        format!("{}=? [ {} ]", self.head, self.body)
    }
}

/// Times are near `10^unit`. Durations are asked only where that makes few jumps.
fn operators(
    rng: &mut Rng,
    automaton: &Automaton,
    unit: i32,
    has_few_jumps: bool,
) -> Vec<Operator> {
    let [a, b] = [0, 1].map(|_| Condition::random(rng).text);
    let time = format!("{}e{}", rng.u8(1..9), unit - rng.i32(0..3));
    let inner = format!("P>={}/8 [ {a} U<=1e{unit} {b} ]", rng.u8(1..8));
    let relation = ["<", "<="][rng.usize(..2)];
    let constraint =
        format!("{}*time({a}) - time({b}) {relation} {}e{unit}/4", rng.u8(1..3), rng.u8(..4));
    // The ends of a random formula's windows are halves.
    let [until, joined, event, given] = [0, 2, 1, 0]
        .map(|depth| Formula::random(rng, depth).to_string().replace("/2", &format!("e{unit}/2")));
    let operator =
        |logic, head, body, twin| Operator { logic, head, body, twin, answers: Vec::new() };
    let path = |logic, body: String| {
        operator(logic, "P", body.clone(), Some(format!("1 - P=? [ !({body}) ]")))
    };
    let signed = [format!("C<={time}"), format!("I={time}"), "S".into()][rng.usize(..3)].clone();
    let ratio = format!("P=? [ ({event}) & ({given}) ] / P=? [ {given} ]");
    let mut operators = vec![
        path("CSL", format!("{a} U {b}")),
        path("CSL", format!("{a} U<={time} {b}")),
        path("CSL", format!("F[{time},{time}] {inner}")),
        operator("CSL", "S", a.clone(), Some(format!("1 - S=? [ !{a} ]"))),
        operator("CSL", "R{\"signed\"}", signed, None),
        operator("CSL", "R{\"paid\"}", format!("F {b}"), None),
        path("multiple until", until),
        path("multiple until", joined),
        operator("conditional", "P", format!("{event} || {given}"), Some(ratio)),
        path("automata", automaton.call(unit)),
    ];
    let durations =
        [format!("F<=1e{unit} {b} with {constraint}"), format!("G<=1e{unit} {constraint}")];
    operators.extend(
        has_few_jumps.then(|| operator("durations", "P", durations[rng.usize(..2)].clone(), None)),
    );
    operators
}

fn is_unknown(answer: &Value) -> bool {
    answer["verdict"] == "unknown"
}

/// Finite bounds of a size that fractions hold with ease.
fn ends(answer: &Value) -> Option<(Rational, Rational)> {
    let is_modest = |text: &&str| {
        !text.contains("inf") && text.split_once('e').is_none_or(|(_, exponent)| exponent.len() < 5)
    };
    let end = |key| answer[key].as_str().filter(is_modest).map(number);
    end("lower").zip(end("upper"))
}

struct Campaign<'a> {
    folder: &'a Path,
    seed: u64,
    /// How often each kind of case had each outcome.
    totals: BTreeMap<(String, String), usize>,
}

impl Campaign<'_> {
    fn count(&mut self, kind: &str, outcome: &str, times: usize) {
        *self.totals.entry((kind.into(), outcome.into())).or_default() += times;
    }

    fn total(&self, kind: &str) -> usize {
        self.totals
            .iter()
            .filter(|((own, _), _)| own.starts_with(kind))
            .map(|(_, count)| count)
            .sum()
    }

    fn run(&self, arguments: &[&str]) -> Run {
        Run::of(program().args(arguments).arg("--threads=1").current_dir(self.folder))
    }

    fn answers(&self, properties: &[String], flags: &[&str]) -> Vec<Value> {
        if properties.is_empty() {
            return Vec::new();
        }
        std::fs::write(self.folder.join("all.csl"), properties.join(";\n")).unwrap();
        let run = self.run(
            &[&["check", "model.sm", "all.csl", "--dta=random.dta", "--json", TIME_LIMIT], flags]
                .concat(),
        );
        // The verifier's rules run while a certificate is written, so that is where a wrong answer would show first.
        let is_sound = run.stdout.lines().count() == properties.len()
            && !run.stderr.contains("no evidence was found");
        assert!(is_sound, "seed {}: {}", self.seed, run.stderr);
        run.answers()
    }

    /// Asks again for each value whose answers so far are all `eligible`.
    fn ask(&mut self, operators: &mut [Operator], flags: &[&str], eligible: fn(&Value) -> bool) {
        let chosen: Vec<_> =
            operators.iter_mut().filter(|operator| operator.answers.iter().all(eligible)).collect();
        let answers =
            self.answers(&Vec::from_iter(chosen.iter().map(|operator| operator.question())), flags);
        self.count(
            "answers",
            "with a closed form",
            answers.iter().filter(|answer| answer["exact"].is_string()).count(),
        );
        self.count("answers", "to values", answers.len());
        chosen
            .into_iter()
            .zip(answers)
            .for_each(|(operator, answer)| operator.answers.push(answer));
    }

    fn compare(&mut self, Operator { logic, answers, .. }: &Operator) {
        let kinds: Vec<&str> = (answers.iter().filter(|answer| !is_unknown(answer)))
            .map(|answer| {
                answer["verdict"].as_str().unwrap_or(if answer["lower"] == "inf" {
                    "infinite"
                } else {
                    "finite"
                })
            })
            .collect();
        let bounds: Vec<_> = answers.iter().filter_map(ends).collect();
        let meet = bounds.iter().all(|(lower, _)| bounds.iter().all(|(_, upper)| lower <= upper));
        assert!(
            meet && kinds.windows(2).all(|pair| pair[0] == pair[1]),
            "seed {}: {answers:?}",
            self.seed
        );
        self.count(&format!("value, {logic}"), kinds.first().unwrap_or(&"unknown"), 1);
    }

    /// Thresholds just outside the narrowest enclosure, at a fraction, and at the same value written otherwise.
    fn test_thresholds(&mut self, operators: &[Operator], rng: &mut Rng) {
        let mut cases = Vec::new();
        for operator in operators.iter().filter(|operator| !operator.answers.iter().any(is_unknown))
        {
            let Some((lower, upper)) =
                operator.answers.get(1).and_then(ends).filter(|(lower, upper)| lower < upper)
            else {
                continue;
            };
            let (margin, is_below) = (lower.clone().abs() >> rng.u32(20..120), rng.bool());
            let threshold = if is_below { lower - margin } else { upper + margin };
            cases.push(("near tie", format!("{} > {threshold}", operator.question()), is_below));
            let fraction = operator
                .answers
                .last()
                .and_then(|answer| answer["exact"].as_str()?.parse::<Rational>().ok());
            for equal in fraction.map(|fraction| fraction.to_string()).iter().chain(&operator.twin)
            {
                let (relation, holds) = [("=", true), (">=", true), ("<", false)][rng.usize(..3)];
                cases.push(("tie", format!("{} {relation} {equal}", operator.question()), holds));
            }
        }
        let properties: Vec<String> =
            cases.iter().map(|(_, property, _)| property.clone()).collect();
        let flags: &[&str] =
            if rng.u8(..4) == 0 { &["--certificate=evidence/thresholds/"] } else { &[] };
        for (answer, (kind, _, holds)) in self.answers(&properties, flags).iter().zip(cases) {
            assert!(
                is_unknown(answer) || answer["verdict"] == if holds { "true" } else { "false" },
                "seed {}: {answer}",
                self.seed
            );
            self.count(kind, if is_unknown(answer) { "unknown" } else { "right" }, 1);
        }
    }

    fn verify(&mut self) {
        let entries = |folder: &Path| {
            folder.read_dir().into_iter().flatten().map(|entry| entry.unwrap().path())
        };
        let evidence = self.folder.join("evidence");
        let files: Vec<_> = entries(&evidence).flat_map(|folder| entries(&folder)).collect();
        if !files.is_empty() {
            let run = self.run(&Vec::from_iter(
                ["verify", "--time-limit=0.3"]
                    .into_iter()
                    .chain(files.iter().filter_map(|file| file.to_str())),
            ));
            let mut rejections = run.stderr.lines().filter(|line| line.starts_with("rejected"));
            let is_only_late =
                run.code == 1 && rejections.all(|line| line.contains("the time limit was reached"));
            assert!(run.code == 0 || is_only_late, "seed {}: {}", self.seed, run.stderr);
            let proved = run.stdout.lines().filter(|line| line.starts_with("proved")).count();
            self.count("certificates", "verified", proved);
            self.count("late certificates", "not verified in time", files.len() - proved);
            std::fs::remove_dir_all(evidence).unwrap();
        }
    }

    fn try_seed(&mut self) {
        let mut rng = Rng::with_seed(self.seed);
        let exponents =
            [0..=0, -3..=1, -12..=0, -12..=12, -12..=-10, 10..=12][self.seed as usize % 6].clone();
        let (chain, automaton) =
            (Chain::random(&mut rng, true, exponents), Automaton::random(&mut rng));
        std::fs::write(self.folder.join("model.sm"), chain.text()).unwrap();
        std::fs::write(self.folder.join("random.dta"), automaton.text()).unwrap();
        // About 10^jumps of the fastest transitions fit in a unit of time.
        let jumps = if rng.u8(..16) == 0 { rng.i32(-12..13) } else { rng.i32(-1..2) };
        let mut operators = operators(&mut rng, &automaton, jumps - chain.fastest(), jumps <= 0);

        // The first run shows which values can be had in time, and which are of a size that a certificate can hold.
        let is_modest = |answer: &Value| {
            !is_unknown(answer) && (ends(answer).is_some() || answer["lower"] == answer["upper"])
        };
        self.ask(&mut operators, &["--digits=20"], |_| true);
        self.ask(&mut operators, &["--digits=40"], |answer| !is_unknown(answer));
        self.ask(&mut operators, &["--certificate=evidence/values/"], is_modest);
        if rng.bool() {
            self.ask(&mut operators, &["--exact", "--certificate=evidence/forms/"], is_modest);
        }
        operators.iter().for_each(|operator| self.compare(operator));
        self.test_thresholds(&operators, &mut rng);
        self.verify();
    }
}

#[test]
fn the_engines_and_the_verifier_agree() {
    let seeds = std::env::var("LINDEMANN_SEEDS").unwrap_or_else(|_| "0..24".into());
    let (from, to) = seeds.split_once("..").expect("LINDEMANN_SEEDS is `from..to`");
    let folder = tempfile::tempdir().unwrap();
    let mut campaign = Campaign { folder: folder.path(), seed: 0, totals: BTreeMap::new() };
    for seed in from.parse().unwrap()..to.parse().unwrap() {
        campaign.seed = seed;
        campaign.try_seed();
    }
    campaign
        .totals
        .iter()
        .for_each(|((kind, outcome), count)| println!("{count:>8}  {kind}: {outcome}"));
    let [values, near_ties, ties, certificates] =
        ["value", "near tie", "tie", "certificates"].map(|kind| campaign.total(kind));
    println!("{:>8}  cases, with no disagreement", values + near_ties + ties);
    assert!(
        [near_ties, ties, certificates].iter().all(|count| count * 10 > values),
        "too few cases were answered"
    );
}
