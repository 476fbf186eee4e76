//! Random models and formulas of all five logics: three arithmetics, the exact engine and the
//! verifier must agree.
//!
//! `LINDEMANN_SEEDS=from..to` runs other seeds than the short part, and `LINDEMANN` another build
//! of the program.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;

use fastrand::Rng;
use rug::Rational;
use serde_json::Value;

use crate::automata::Automaton;
use crate::common::{Run, number, program};
use crate::paths::Formula;
use crate::random::{Chain, Condition};

/// In seconds. The few questions that need far longer would take most of the time of a long
/// campaign. They count as unknown.
const TIME_LIMIT: &str = "0.1";

/// The short part must pass on a slow or busy machine too.
const PATIENT_TIME_LIMIT: &str = "1";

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
    let a = Condition::random(rng).text;
    let b = Condition::random(rng).text;
    let time = format!("{}e{}", rng.u8(1..9), unit - rng.i32(0..3));
    let inner = format!("P>={}/8 [ {a} U<=1e{unit} {b} ]", rng.u8(1..8));
    let relation = ["<", "<="][rng.usize(..2)];
    let constraint =
        format!("{}*time({a}) - time({b}) {relation} {}e{unit}/4", rng.u8(1..3), rng.u8(..4));
    // The ends of a random formula's windows are halves.
    let mut formula =
        |depth| Formula::random(rng, depth).to_string().replace("/2", &format!("e{unit}/2"));
    let until = formula(0);
    let joined = formula(2);
    let event = formula(1);
    let given = formula(0);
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
    if has_few_jumps {
        operators.push(operator("durations", "P", durations[rng.usize(..2)].clone(), None));
    }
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

/// What all answers about one value must share, unless they are unknown.
fn nature(answer: &Value) -> &str {
    let number = if answer["lower"] == "inf" { "infinite" } else { "finite" };
    answer["verdict"].as_str().unwrap_or(number)
}

/// A comparison whose verdict is known in advance.
struct Threshold {
    kind: &'static str,
    property: String,
    holds: bool,
}

impl Operator {
    /// Thresholds just outside the enclosure of 40 digits, at the value's fraction, and at the same
    /// value written otherwise.
    fn thresholds(&self, rng: &mut Rng) -> Vec<Threshold> {
        let narrowest = self.answers.get(1).and_then(ends).filter(|(lower, upper)| lower < upper);
        let Some((lower, upper)) = narrowest else { return Vec::new() };
        let question = self.question();
        let margin = lower.clone().abs() >> rng.u32(20..120);
        let is_below = rng.bool();
        let near = if is_below { lower - margin } else { upper + margin };
        let property = format!("{question} > {near}");
        let mut cases = vec![Threshold { kind: NEAR_TIES, property, holds: is_below }];
        let exact = self.answers.last().and_then(|answer| answer["exact"].as_str());
        let fraction = exact.filter(|text| text.parse::<Rational>().is_ok());
        for equal in fraction.into_iter().chain(self.twin.as_deref()) {
            let (relation, holds) = [("=", true), (">=", true), ("<", false)][rng.usize(..3)];
            let property = format!("{question} {relation} {equal}");
            cases.push(Threshold { kind: TIES, property, holds });
        }
        cases
    }
}

const LOGICS: [&str; 5] = ["CSL", "multiple until", "conditional", "automata", "durations"];
const NEAR_TIES: &str = "near ties";
const TIES: &str = "ties";
const CERTIFICATES: &str = "certificates";

#[derive(Clone, Copy, Default)]
struct Count {
    settled: usize,
    /// Not answered, or not verified, in time.
    unknown: usize,
}

/// The cases of each kind: values by their logic, thresholds and certificates.
#[derive(Default)]
struct Totals(BTreeMap<&'static str, Count>);

impl Totals {
    fn add(&mut self, kind: &'static str, is_settled: bool) {
        let count = self.0.entry(kind).or_default();
        if is_settled {
            count.settled += 1;
        } else {
            count.unknown += 1;
        }
    }

    /// The kinds of which no more than half were settled. Unknown agrees with everything, so a
    /// program that answered nothing would pass every other test here.
    fn neglected(&self) -> Vec<&'static str> {
        let is_neglected = |kind: &&str| {
            let Count { settled, unknown } = self.0.get(kind).copied().unwrap_or_default();
            settled <= unknown
        };
        LOGICS.into_iter().chain([NEAR_TIES, TIES, CERTIFICATES]).filter(is_neglected).collect()
    }

    fn print(&self) {
        let mut cases = 0;
        for (kind, Count { settled, unknown }) in &self.0 {
            println!("{kind:>16}: {settled} settled, {unknown} unknown in time");
            if *kind != CERTIFICATES {
                cases += settled + unknown;
            }
        }
        println!("{cases} cases, with no disagreement");
    }
}

struct Campaign<'a> {
    folder: &'a Path,
    time_limit: &'a str,
    seed: u64,
    totals: Totals,
}

impl Campaign<'_> {
    fn run(&self, arguments: &[&str]) -> Run {
        Run::of(program().args(arguments).arg("--threads=1").current_dir(self.folder))
    }

    fn answers(&self, properties: &[String], flags: &[&str]) -> Vec<Value> {
        if properties.is_empty() {
            return Vec::new();
        }
        std::fs::write(self.folder.join("all.csl"), properties.join(";\n")).unwrap();
        let command = ["check", "model.sm", "all.csl", "--dta=random.dta", "--json"];
        let run = self.run(&[&command[..], &["--time-limit", self.time_limit], flags].concat());
        // The verifier's rules run while a certificate is written, so that is where a wrong answer
        // would show first.
        let is_sound = run.stdout.lines().count() == properties.len()
            && !run.stderr.contains("no evidence was found");
        assert!(is_sound, "seed {}: {}", self.seed, run.stderr);
        run.answers()
    }

    /// Asks again for each value whose answers so far are all `eligible`.
    fn ask(&self, operators: &mut [Operator], flags: &[&str], eligible: fn(&Value) -> bool) {
        let chosen: Vec<_> =
            operators.iter_mut().filter(|operator| operator.answers.iter().all(eligible)).collect();
        let questions: Vec<String> = chosen.iter().map(|operator| operator.question()).collect();
        for (operator, answer) in chosen.into_iter().zip(self.answers(&questions, flags)) {
            operator.answers.push(answer);
        }
    }

    /// The enclosures of one value must all meet.
    fn compare(&mut self, Operator { logic, answers, .. }: &Operator) {
        let natures: Vec<&str> =
            answers.iter().filter(|answer| !is_unknown(answer)).map(nature).collect();
        let bounds: Vec<_> = answers.iter().filter_map(ends).collect();
        let meet = bounds.iter().all(|(lower, _)| bounds.iter().all(|(_, upper)| lower <= upper));
        let are_alike = natures.windows(2).all(|pair| pair[0] == pair[1]);
        assert!(meet && are_alike, "seed {}: {answers:?}", self.seed);
        // What graph analysis settles says nothing about the engines.
        if natures.is_empty() || answers[0]["method"] != "graph analysis" {
            self.totals.add(logic, !natures.is_empty());
        }
    }

    fn test_thresholds(&mut self, operators: &[Operator], rng: &mut Rng) {
        let settled = operators.iter().filter(|operator| !operator.answers.iter().any(is_unknown));
        let cases: Vec<Threshold> = settled.flat_map(|operator| operator.thresholds(rng)).collect();
        let properties: Vec<String> = cases.iter().map(|case| case.property.clone()).collect();
        let flags: &[&str] =
            if rng.u8(..4) == 0 { &["--certificate=evidence/thresholds/"] } else { &[] };
        for (answer, case) in self.answers(&properties, flags).iter().zip(cases) {
            let is_right = answer["verdict"] == if case.holds { "true" } else { "false" };
            assert!(is_right || is_unknown(answer), "seed {}: {answer}", self.seed);
            self.totals.add(case.kind, is_right);
        }
    }

    /// Verifies the certificates of this seed, and removes them. Only time may run out.
    fn verify(&mut self) {
        let entries = |folder: &Path| {
            folder.read_dir().into_iter().flatten().map(|entry| entry.unwrap().path())
        };
        let evidence = self.folder.join("evidence");
        let files: Vec<_> = entries(&evidence).flat_map(|folder| entries(&folder)).collect();
        if files.is_empty() {
            return;
        }
        let time_limit = format!("--time-limit={}", number(self.time_limit) * 3u32);
        let mut arguments = vec!["verify", &time_limit];
        arguments.extend(files.iter().map(|file| file.to_str().unwrap()));
        let run = self.run(&arguments);
        let mut rejections = run.stderr.lines().filter(|line| line.starts_with("rejected"));
        let is_only_late =
            run.code == 1 && rejections.all(|line| line.contains("the time limit was reached"));
        assert!(run.code == 0 || is_only_late, "seed {}: {}", self.seed, run.stderr);
        let proved = run.stdout.lines().filter(|line| line.starts_with("proved")).count();
        for index in 0..files.len() {
            self.totals.add(CERTIFICATES, index < proved);
        }
        std::fs::remove_dir_all(evidence).unwrap();
    }

    fn try_seed(&mut self) {
        let mut rng = Rng::with_seed(self.seed);
        let exponents =
            [0..=0, -3..=1, -12..=0, -12..=12, -12..=-10, 10..=12][self.seed as usize % 6].clone();
        let chain = Chain::random(&mut rng, true, exponents);
        let automaton = Automaton::random(&mut rng);
        std::fs::write(self.folder.join("model.sm"), chain.text()).unwrap();
        std::fs::write(self.folder.join("random.dta"), automaton.text()).unwrap();
        // About 10^jumps of the fastest transitions fit in a unit of time.
        let jumps = if rng.u8(..16) == 0 { rng.i32(-12..13) } else { rng.i32(-1..2) };
        let mut operators = operators(&mut rng, &automaton, jumps - chain.fastest(), jumps <= 0);

        // The first run shows which values can be had in time, and which are of a size that a
        // certificate can hold.
        let is_modest = |answer: &Value| {
            !is_unknown(answer) && (ends(answer).is_some() || answer["lower"] == answer["upper"])
        };
        self.ask(&mut operators, &["--digits=20"], |_| true);
        self.ask(&mut operators, &["--digits=40"], |answer| !is_unknown(answer));
        self.ask(&mut operators, &["--certificate=evidence/values/"], is_modest);
        if rng.bool() {
            self.ask(&mut operators, &["--exact", "--certificate=evidence/forms/"], is_modest);
        }
        for operator in &operators {
            self.compare(operator);
        }
        self.test_thresholds(&operators, &mut rng);
        self.verify();
    }
}

fn campaign(seeds: Range<u64>, time_limit: &str) -> Totals {
    let folder = tempfile::tempdir().unwrap();
    let mut campaign =
        Campaign { folder: folder.path(), time_limit, seed: 0, totals: Totals::default() };
    for seed in seeds {
        campaign.seed = seed;
        campaign.try_seed();
    }
    campaign.totals
}

#[test]
fn the_engines_and_the_verifier_agree() {
    let totals = match std::env::var("LINDEMANN_SEEDS") {
        Ok(seeds) => {
            let (from, to) = seeds.split_once("..").expect("LINDEMANN_SEEDS is `from..to`");
            campaign(from.parse().unwrap()..to.parse().unwrap(), TIME_LIMIT)
        }
        Err(_) => campaign(0..24, PATIENT_TIME_LIMIT),
    };
    totals.print();
    let neglected = totals.neglected();
    assert!(neglected.is_empty(), "too few cases were answered: {neglected:?}");
}

#[test]
fn a_campaign_of_unknown_answers_does_not_pass() {
    let neglected = campaign(0..3, "0").neglected();
    assert!(
        [LOGICS[0], NEAR_TIES, TIES].iter().all(|kind| neglected.contains(kind)),
        "{neglected:?}"
    );
}
