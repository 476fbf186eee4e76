//! Stiff chains and rare values, from outside: known values, the method that finds them, and the
//! verifier's rules for those methods.

use fastrand::Rng;
use lindemann::Answer;
use serde_json::{Value, json};

use crate::certificates::Desk;
use crate::common::{assert_value, check, run};
use crate::random::{Chain, Condition};

/// `x` is binomial with the share 1/3, and `y` counts the events of a Poisson process up to `N`.
fn wear(size: u32) -> String {
    include_str!("../../models/stiff/wear.sm").replace("int N;", &format!("int N = {size};"))
}

#[track_caller]
fn assert_method(answer: &Answer, method: &str) {
    assert!(answer.explanation.iter().any(|line| line.contains(method)), "{answer:?}");
}

#[test]
fn every_kind_of_timed_question_takes_implicit_steps() {
    let model = wear(14) + "rewards true : y; endrewards";
    for (property, value) in [
        ("P=? [ F=10000 x=0 & y=N ]", "0.00183452811355"),
        ("P=? [ F<=2500 y=N ]", "0.0000186029374213"),
        ("P=? [ F[2500,10000] y=N ]", "0.535552435103"),
        ("P=? [ F<=2500 y=N || F<=10000 y=N ]", "0.0000347359776596"),
        // The mean of `y` is 14 less the sum over `k < 14` of `(14 - k)` Poisson weights.
        ("R=? [ I=10000 ]", "12.516151929"),
    ] {
        let answer = check(&model, property);
        assert_value(&answer, value);
        assert_method(&answer, "implicit steps");
    }
}

#[test]
fn a_long_sweep_shares_one_pass_even_if_doubles_are_too_coarse() {
    let sweep = ["--const", "N=14,T=[1e4,2e4,4e4]", "--json", "--explain"];
    let desk = Desk::new();
    let properties = desk.file("p.csl", "const double T; P=? [ F<=T y=N ]");
    let answers = run(&[&["check", "models/stiff/wear.sm", &properties], &sweep[..]].concat());
    for answer in answers.answers() {
        assert!(answer["explanation"].to_string().contains("one pass for 3"), "{answer}");
    }
    assert_eq!((answers.code, answers.answers().len()), (0, 3));
}

#[test]
fn a_safe_threshold_needs_no_digits_of_a_tiny_value() {
    // The value is 1.1e-23.
    let property = "P<1e-9 [ F<=100 y=N ]";
    let answer = check(&wear(14), property);
    assert_method(&answer, "implicit steps");
    assert_eq!(answer.enclosure.unwrap().lower, "0");
    Desk::new().assert_certified(&["models/stiff/wear.sm", "--const", "N=14"], property);
}

#[test]
fn stiff_phases_are_certified_by_their_defect() {
    let desk = Desk::new();
    let model = desk.file("wear.sm", wear(11) + "rewards true : x - y; endrewards");
    for property in [
        "P=? [ F<=10000 y=N ]",
        "P=? [ y<N U[5000,10000] y=N & x>0 ]",
        "P=? [ F<=10000 y=N || G<=5000 y<N ]",
        "R=? [ C<=10000 ]",
    ] {
        let certificate = desk.assert_certified(&[&model], property);
        assert!(certificate["evidence"].to_string().contains("guesses"), "{property}");
    }
}

#[test]
fn a_long_phase_of_a_large_chain_is_certified_by_the_chebyshev_rule() {
    let model = ["models/stiff/walks.sm", "--const", "N=24", "--digits", "2"];
    let certificate = Desk::new().assert_certified(&model, "P=? [ F<=1000 x=N & y=N ]");
    assert!(certificate["evidence"]["plans"][0]["timed"][0]["chebyshev"].is_object());
}

#[test]
fn the_chebyshev_rule_proves_what_uniformization_found() {
    let desk = Desk::new();
    let mut replaced = 0;
    for seed in 0..30 {
        let mut rng = Rng::with_seed(seed);
        let model = desk.file("random.sm", Chain::random(&mut rng, true, -1..=0).text());
        let property = match seed % 3 {
            0 => "R{\"signed\"}=? [ C<=3 ]".into(),
            _ => format!("P=? [ F[1/2,2] {} ]", Condition::random(&mut rng).text),
        };
        let mut certificate = desk.certificate(&[&model], &property);
        let plans = certificate["evidence"]["plans"].as_array_mut().unwrap().iter_mut();
        for stepping in plans.filter_map(|plan| plan.get_mut("timed")?.as_array_mut()).flatten() {
            let mut piece = || json!({"steps": rng.u32(300..600), "momentum": rng.u32(..=1 << 24)});
            let pieces = json!({"headroom": 40, "pieces": [piece(), piece()]});
            let digits = [124, 200][seed as usize % 2];
            *stepping =
                json!({"digits": digits, "squarings": 0, "tolerance": 20, "chebyshev": pieces});
            replaced += 1;
        }
        let done = desk.verify(&certificate);
        assert_eq!(done.code, 0, "seed {seed}: {}", done.stderr);
    }
    assert!(replaced > 30, "{replaced}");
}

/// Each alteration is a place in the first plan of an example, its new value, and a part of the
/// rejection.
#[track_caller]
fn assert_rejected(example: &str, alterations: &[(&str, Value, &str)]) {
    let desk = Desk::new();
    for (pointer, value, reason) in alterations {
        let mut altered: Value = serde_json::from_str(example).unwrap();
        *altered["evidence"]["plans"][0].pointer_mut(pointer).unwrap() = value.clone();
        let done = desk.verify(&altered);
        assert!(done.code == 1 && done.stderr.contains(reason), "{pointer}: {}", done.stderr);
    }
}

#[test]
fn the_chebyshev_rule_rejects_near_misses() {
    assert_rejected(
        include_str!("../../proofs/examples/chebyshev.json"),
        &[
            ("/timed/0/chebyshev/pieces", json!([]), "too few or too many steps"),
            ("/timed/0/chebyshev/pieces/1/steps", json!(2000), "too few or too many steps"),
            ("/timed/0/chebyshev/pieces/1/steps", json!(u64::MAX), "too few or too many steps"),
            ("/timed/0/chebyshev/pieces/0/steps", json!(0), "a piece has no steps"),
            ("/timed/0/chebyshev/pieces/1/momentum", json!((1 << 24) + 1), "a momentum above 1"),
            ("/timed/0/chebyshev/headroom", json!(90), "rule `claim`"),
            ("/timed/0/tolerance", json!(100), "rule `claim`"),
        ],
    );
}

#[test]
fn a_fast_cycle_outgrows_the_headroom_of_an_undamped_recurrence() {
    let desk = Desk::new();
    let model = desk
        .file("ring.sm", "ctmc module m x : [0..5]; [] true -> 100 : (x'=mod(x+1,6)); endmodule");
    let mut certificate = desk.certificate(&[&model], "P=? [ F=9 x=0 ]");
    let pieces = json!({"headroom": 20, "pieces": [{"steps": 1000, "momentum": 1 << 24}]});
    certificate["evidence"]["plans"][0]["timed"][0] =
        json!({"digits": 124, "squarings": 0, "tolerance": 20, "chebyshev": pieces});
    let done = desk.verify(&certificate);
    assert!(done.code == 1 && done.stderr.contains("outgrows its headroom"), "{}", done.stderr);
}

#[test]
fn the_defect_rule_rejects_near_misses() {
    let example = include_str!("../../proofs/examples/defect.json");
    let certificate: Value = serde_json::from_str(example).unwrap();
    let windows = &certificate["evidence"]["plans"][0]["guesses"][0];
    let last = format!("/guesses/0/{}", windows.as_array().unwrap().len() - 1);
    let first_rows = json!(
        certificate["evidence"]["plans"][0].pointer(&last).unwrap()["weights"].as_array().unwrap()
            [..2]
    );
    assert_rejected(
        example,
        &[
            ("/guesses", json!([]), "rule `defect`: a phase has no guess"),
            ("/guesses", json!([windows, windows]), "some evidence is left over"),
            ("/guesses/0", json!([]), "do not add up"),
            ("/guesses/0/0/share", json!("1/2"), "do not add up"),
            ("/guesses/0/0/share", json!("0"), "a positive length"),
            ("/guesses/0/0/basis/0", json!("1 2"), "rule `format`: a list has"),
            (&format!("{last}/weights"), first_rows, "rule `claim`"),
            ("/timed/0/digits", json!(4), "rule `claim`"),
        ],
    );
}

/// The guess 0 has all that flows in as its defect, however it is written.
#[test]
fn a_guess_of_zero_proves_no_small_value() {
    let desk = Desk::new();
    let mut forged: Value =
        serde_json::from_str(include_str!("../../proofs/examples/defect.json")).unwrap();
    forged["claim"] = json!({"verdict": null, "lower": "0", "upper": "0.001", "exact": null});
    for (weights, reason) in [(json!([]), "no coefficient"), (json!([""]), "rule `claim`")] {
        let window = json!({"share": "1", "shift": 0, "basis": [], "weights": weights});
        forged["evidence"]["plans"][0]["guesses"] = json!([[window]]);
        let done = desk.verify(&forged);
        assert!(done.code == 1 && done.stderr.contains(reason), "{}", done.stderr);
    }
}

#[test]
fn the_rules_for_relative_bounds_reject_near_misses() {
    let all = |number: &str, count| json!(format!("{number} ").repeat(count));
    assert_rejected(
        include_str!("../../proofs/examples/cycle.json"),
        &[
            ("/cycles/0/anchor", json!(61), "rule `cycle`: the anchor"),
            ("/cycles/0/anchor", json!(0), "rule `lyapunov`"),
            ("/cycles/0/earned/entries", all("0", 61), "rule `claim`"),
            ("/cycles/0/time/entries", all("0", 61), "rule `cycle`: the time"),
            ("/cycles/0/earned_lyapunov/entries", all("0", 61), "rule `lyapunov`"),
            ("/cycles", json!([null, null]), "rule `cycle`: there are more"),
        ],
    );
    assert_rejected(
        include_str!("../../proofs/examples/entrywise.json"),
        &[
            ("/solution/shifts", all("0", 58), "rule `claim`"),
            ("/yardstick/shifts", all("0", 57), "rule `format`: a list has"),
            ("/yardstick/shifts", all("99999999999", 58), "it cannot be checked"),
        ],
    );
}

#[test]
fn rare_values_and_long_times_get_their_digits_and_certificates() {
    // A walk on 0..N that steps down ten times as fast as up.
    let model = "ctmc const int N = 200; module m x : [0..N] init 1; \
                 [] x<N -> 1 : (x'=x+1); [] x>0 -> 10 : (x'=x-1); endmodule rewards true : 1; endrewards";
    let desk = Desk::new();
    let file = desk.file("walk.sm", model);
    for (property, value) in [
        ("S=? [ x=N ]", "9.0000000000e-201"),
        ("P=? [ x>0 U x=N ]", "9.0000000000e-200"),
        ("R=? [ F x=N ]", "1.2345679012e199"),
    ] {
        assert_value(&check(model, property), value);
        desk.assert_certified(&[&file], property);
    }
}
