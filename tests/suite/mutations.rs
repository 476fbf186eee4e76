//! Damaged input of every kind gets an answer or an error, never a panic.
//!
//! `LINDEMANN_FUZZ_SECONDS` keeps each test going for that long.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use fastrand::Rng;
use lindemann::{Error, Options, Source, Study};

use crate::common::options;
use crate::formats::{DRN, PEXP, QUEUE};
use crate::mutation::{mutated, respelt, seeds};
use crate::studies::{PRISM_LOG, STORM_LOG, with_file};

const MODEL: &str = "ctmc const int N = 2; const double r = pow(2,0.5)/3; global g : bool; formula low = x<N;
    module a x : [0..N] init 1; [tick] low -> r*(x+1) : (x'=x+1) + 1e-2 : true; [] x>0 & !g -> x=1 ? 2 : log(3,2) : (x'=mod(x,2)) & (g'=true); endmodule
    module b = a [x=y, tick=tock] endmodule system (a / {tock}) |[tick]| b {tock<-tick} endsystem
    label \"up\" = x=N | y>=1 => g; rewards \"cost\" [tick] low : 1/2; g : min(x,-1); endrewards";
const PROPERTIES: [&str; 8] = [
    "const double T = 1/2; label \"l\" = y=1; \"p\": P>=0.5 [ \"l\" U[0,T) !g U(T,inf) x=2 ] & \"q\"; \"q\": S in (0,1] [ \"up\" ]",
    "\"p\": P=? [ (X<=1 g) | !(G>1 low) || x=1 W<2 g ] / R{\"cost\"}=? [ C<=2 ]",
    "\"p\": filter(avg, floor(3 * R{1}=? [ F \"deadlock\" ]), E [ F g ] | A [ x=1 R \"init\" ])",
    "\"p\": P=? [ dta Watchdog(gap: 1, kick: tick, GOAL: P<0.3 [ F=1 g ]) & (F x=2) ]",
    "\"p\": P=? [ F<=1 g with time(low) - 2*time(true) <= 1/4 ] - P=? [ F{\"cost\"}<=1 g ]",
    "\"p\": P>0 [ G<=1 time(g) < 0.5 & time(x=1) <= 1 ]",
    "\"p\": R=? [ I=1 {x=1}{max} ] > R=? [ S ] ? pow(R=? [ C ], 2) : -1",
    "\"p\": filter(printall, filter(argmin, P=? [ F<=1 g ]), true)",
];
const AUTOMATON: &str = include_str!("../../models/watchdog.dta");
const ROWS: &str = "3 4\n0 1:1:go 2/3:2\n1 0.5:0\n2 1e-3:2\n# Transition rewards\n3 1\n0 7:1:go\n";
const PLACEHOLDERS: &str =
    "@type: CTMC\n@value_type: rational\n@placeholders\n$0 : 1/3\n@reward_models\n \n@nr_states\n2\n@model
    state 0 !$0 [1] init \"a b\"\naction go [$0]\n1 : $0\nstate 1 [0]\naction 0\n0 : 2\n";

/// Damages one of `texts` for each seed. `is_read` tells whether the result was accepted, and must
/// not panic.
fn fuzz(count: u64, texts: &[&str], is_read: impl Fn(&str, &mut Rng) -> bool) {
    let mut read = 0;
    let mut refused = 0;
    for seed in seeds(count) {
        let mut rng = Rng::with_seed(seed);
        let mut text = texts[rng.usize(..texts.len())].to_string();
        // There are few single faults, so a long run soon needs several at once.
        let faults = if seed < count { 1 } else { rng.usize(1..4) };
        for _ in 0..faults {
            text = damaged(text, &mut rng);
        }
        match catch_unwind(AssertUnwindSafe(|| is_read(&text, &mut rng))) {
            Ok(true) => read += 1,
            Ok(false) => refused += 1,
            Err(_) => panic!("seed {seed}:\n{text}"),
        }
    }
    println!("{refused} refused, {read} read");
    assert!(u64::min(read, refused) * 100 > count, "one outcome is too rare to be tested");
}

fn damaged(text: String, rng: &mut Rng) -> String {
    const SHORTEST: usize = 10;
    if text.len() < SHORTEST {
        text
    } else if rng.u8(..3) == 0 {
        mutated(&text, rng)
    } else {
        respelt(&text, rng)
    }
}

/// Whether `work` succeeds within small limits. The message of a failure is written out, since that
/// may panic too.
fn succeeds<T>(work: impl FnOnce(&Options) -> Result<T, Error>) -> bool {
    let options = options(|options| {
        options.max_states = Some(500);
        options.time_limit = Some(Duration::from_millis(100));
    });
    work(&options).map_err(|error| error.to_string()).is_ok()
}

fn is_answered(model: &str, properties: &str, automaton: &str) -> bool {
    succeeds(|options| {
        let mut study = Study::new(Source::new("model.sm", model))?;
        study.add_properties(Source::new("properties.csl", properties))?;
        study.add_automata(Source::new("automaton.dta", automaton))?;
        study.check("p", options)
    })
}

fn fuzz_format(name: &str, texts: &[&str], properties: &[&str]) {
    fuzz(2000, texts, |text, rng| {
        succeeds(|options| {
            Study::new(Source::new(name, text))?
                .check(properties[rng.usize(..properties.len())], options)
        })
    });
}

#[test]
fn damaged_models_cause_no_panic() {
    fuzz(300, &[MODEL], |model, rng| {
        is_answered(model, PROPERTIES[rng.usize(..PROPERTIES.len())], AUTOMATON)
    });
}

#[test]
fn damaged_properties_cause_no_panic() {
    fuzz(300, &PROPERTIES, |properties, _| is_answered(MODEL, properties, AUTOMATON));
}

#[test]
fn damaged_automata_cause_no_panic() {
    fuzz(300, &[AUTOMATON], |automaton, _| is_answered(MODEL, PROPERTIES[3], automaton));
}

#[test]
fn damaged_jani_causes_no_panic() {
    let timed = QUEUE.replace(r#""T", "type": "real""#, r#""T", "type": "real", "value": 1"#);
    let varying = timed.replace(
        "0.25",
        r#"{"op": "ite", "if": {"op": "≥", "left": "K", "right": 0}, "then": 0.25, "else": 1}"#,
    );
    fuzz_format("m.jani", &[&timed, &varying], &["breakage", "overflow", "upkeep"]);
}

#[test]
fn damaged_drn_causes_no_panic() {
    fuzz_format("m.drn", &[DRN, PLACEHOLDERS], &["R=? [ S ]", "R=? [ C<=1 ]"]);
}

#[test]
fn damaged_explicit_files_cause_no_panic() {
    fuzz_format(
        "m.pexp",
        &[PEXP, ROWS],
        &["R=? [ S ]", "R=? [ C<=1 ]", "filter(printall, P=? [ X \"init\" ])"],
    );
}

#[test]
fn damaged_logs_and_results_cause_no_panic() {
    let texts = [
        include_str!("../../models/published.csl"),
        PRISM_LOG,
        STORM_LOG,
        "Simulating: P=? [ F<=T up=0 ]\nModel constants: N=2\n\nResults:\nT=1 : 0.1 (+/- 0.2; rel)\n",
        "up+T:\nN\tT\tResult\n2\t1\t3\n3\t1\tError: no.\nMore\n\nup:\nN:\n2\t3\n2\t3\n",
        "\"up+T\"\n\"N\\T\"\n,1.0,2.0\n2,3,[4,4]\n3,4,5\n",
        "Property,N,T,Result\noutage,2,1,0.1\navailable,2,,true\n",
    ];
    fuzz(300, &texts, |text, _| {
        let input = if text.contains("RESULT") {
            &["FILE"][..]
        } else {
            &["models/repair.csl", "--against", "FILE"]
        };
        let run = with_file(
            text,
            "audit",
            &[input, &["--max-states=1000", "--time-limit=0.2", "--threads=1"]].concat(),
        );
        assert!((0..=3).contains(&run.code), "{}", run.stderr);
        run.code != 2
    });
}
