//! Duration properties whose values are known in closed form, their edge cases, and their refusals.

use lindemann::Verdict;

use crate::common::{
    assert_value, bounds, check, check_with, number, options, refusal, run, study,
};

/// Two stays in a row, of rates 1 and 2.
const PAIR: &str = r#"ctmc module m s : [0..2]; [] s=0 -> 1 : (s'=1); [go] s=1 -> 2 : (s'=2); endmodule
    label "a" = s=0; label "b" = s=1; label "goal" = s=2;
    rewards "cost" s=0 : 2; endrewards rewards "net" s=0 : -1; endrewards rewards "moves" [go] true : 1; endrewards"#;

/// A quarter of the time is spent in `a`.
const DRIFT: &str = r#"ctmc module m s : [0..1]; [] s=0 -> 3 : (s'=1); [] s=1 -> 1 : (s'=0); endmodule
    label "a" = s=0; label "b" = s=1;"#;

fn assert_values(model: &str, cases: &[(&str, &str)]) {
    for (path, expected) in cases {
        assert_value(&check(model, &format!("P=? [ {path} ]")), expected);
    }
}

#[test]
fn each_form_has_its_known_value() {
    assert_values(
        PAIR,
        &[
            (r#"F "goal" with time("a") <= time("b")"#, "1/3"),
            (r#"F "goal" with time("a") - time("b") > 1"#, "0.2452529608"),
            (r#"F "goal" with time("a") - time("b") <= -1"#, "0.0451117611"),
            (r#"F "goal" with time("b") >= 1"#, "0.1353352832"),
            (r#"F "goal" with time("a") >= 1 & time("a") < 2"#, "0.2325441579"),
            (r#"F "goal" with time("a") <= 1 & time("b") <= 1/4"#, "0.2487200593"),
            (r#"F "goal" with time("a") <= 1 | time("b") <= 1/4"#, "0.7768698399"),
            (r#"F "goal" with time(true) <= 1 => time("a") <= time("b")"#, "0.7715853355"),
            (r#"F[1,1] "b" with time("a") <= 1/2"#, "0.0877948769"),
            (r#"(time("a") - time("b") <= 1) U "goal""#, "0.6321205588"),
            (r#"(time("a") - time("b") <= 1/2) U[1,1] "b""#, "0.0877948769"),
            (r#"F[1,2] "b" with time("a") <= 3/2"#, "0.3772934390"),
            (r#"F>=1 "b" with time("a") > 1/2"#, "0.5126287222"),
            (r#"F{"cost"}<=2 "goal""#, "0.6321205588"),
            (r#"!(F "goal" with time("a") <= time("b"))"#, "2/3"),
            (r#"F "goal" with time("a") <= 1 || F "goal" with time("a") <= 2"#, "0.7310585786"),
            (r#"F "goal" with time("a") <= time("b") || F "b""#, "1/3"),
        ],
    );
    assert_values(
        DRIFT,
        &[
            (r#"G time("a") - time("b") <= 1"#, "0.8646647168"),
            (r#"!(G time("a") - time("b") <= 20)"#, "4.248354255e-18"),
            (r#"G<=3 time("a") - time("b") <= 1"#, "0.886716717"),
            (r#"G (time(true) <= 3 => time("a") - time("b") <= 1)"#, "0.886716717"),
        ],
    );
}

/// With stays `x` and `y` of rates 1 and 2, each value is an integral of `2 exp(-x - 2y)` over a
/// polygon.
#[test]
fn invariants_of_two_sums_or_two_stretches_have_many_digits() {
    for (path, truth) in [
        // x <= 1/2 and y <= x + 1/4.
        (
            r#"G<=4 time("a") <= 1/2 & time("b") - time("a") <= 1/4"#,
            "0.236404214795359665826267118335920863",
        ),
        // x <= 1/2, and x + y >= 1.
        (r#"(time("a") - time("b") <= 1/2) U[1,2] "b""#, "0.0877948769118171370392809757915281179"),
        // x - min(y, 1 - x) <= 1/2.
        (r#"G[1,2] time("a") - time("b") <= 1/2"#, "0.500144627904847684155838501123267163"),
    ] {
        let answer =
            check_with(&study(PAIR), &format!("P=? [ {path} ]"), &options(|o| o.digits = 20));
        let (low, high) = bounds(&answer);
        assert!(
            low <= number(truth) && number(truth) <= high && high - low < number("1e-20"),
            "{answer:?}"
        );
    }
}

#[test]
fn strictness_matters_at_atoms() {
    assert_values(
        PAIR,
        &[
            (r#"G<=1 time("a") <= 1"#, "1"),
            (r#"G<=1 time("a") < 1"#, "0.6321205588"),
            (r#"G<1 time("a") < 1"#, "1"),
            (r#"F[1,1] true with time("a") = 1"#, "0.3678794412"),
            (r#"F[1,1] true with time("a") != 1"#, "0.6321205588"),
            (r#"F[1,1] true with time("a") = 1/2"#, "0"),
            (r#"G<=1 time("b") <= 0"#, "0.3678794412"),
            (r#"G<=1 time("b") < 0"#, "0"),
            (r#"F "b" with time("b") = 0"#, "1"),
            (r#"G<=0 time("a") <= 0"#, "1"),
            (r#"G(1/2,1] time("a") > 1/4"#, "0.7788007831"),
        ],
    );
}

#[test]
fn zero_and_one_are_exact() {
    assert_values(
        DRIFT,
        &[
            (r#"G 3*time("a") - time("b") <= 1"#, "0"),
            (r#"G time("b") - time("a") <= 100"#, "0"),
            (r#"G<=1 time("a") - time("b") <= 0"#, "0"),
            (r#"G<=1 time("a") <= -1"#, "0"),
            (r#"G 0*time("a") <= 0"#, "1"),
            (r#"G time("a") >= 0"#, "1"),
            (r#"F<=1 "b" with time("a") > 1"#, "0"),
        ],
    );
}

#[test]
fn one_constraint_has_any_number_of_digits() {
    let answer = check_with(
        &study(DRIFT),
        r#"P=? [ G time("a") - time("b") <= 1 ]"#,
        &options(|o| o.digits = 40),
    );
    let truth = number("0.864664716763387308106000505027515596592368454090424118531841");
    assert!(bounds(&answer).0 <= truth && truth <= bounds(&answer).1, "{answer:?}");
    assert!(bounds(&answer).1 - bounds(&answer).0 < number("1e-40"));
    let answer = check_with(
        &study(PAIR),
        r#"P=? [ F[1,1] "b" with time("a") <= 1/2 ]"#,
        &options(|o| o.digits = 40),
    );
    let truth = number("0.0877948769118171370392809757915281179345400834515034472756764");
    assert!(bounds(&answer).0 <= truth && truth <= bounds(&answer).1, "{answer:?}");
    assert!(bounds(&answer).1 - bounds(&answer).0 < number("1e-41"));
}

#[test]
fn ties_are_decided_after_rescaling_and_are_unknown_elsewhere() {
    let tie = r#"P=? [ F "goal" with 2*time("b") <= 1 ] = P=? [ F<=1 "b" ]"#;
    assert_eq!(check(PAIR, tie).verdict, Some(Verdict::True));
    let answer = check(PAIR, r#"P>=1/3 [ F "goal" with time("a") <= time("b") ]"#);
    assert_eq!(answer.verdict, Some(Verdict::Unknown));
    assert!(answer.reason.is_some_and(|reason| reason.contains("tie")));
}

#[test]
fn durations_nest_both_ways() {
    let inner = r#"P>0.5 [ F "goal" with time("a") <= time("b") ]"#;
    let between =
        r#"P>0.1 [ F "goal" with time("a") - time("b") >= -1 & time("a") - time("b") <= 1 ]"#;
    assert_value(&check(PAIR, &format!("filter(count, {between})")), "3");
    assert_value(&check(PAIR, &format!("P=? [ F<=1 {inner} ]")), "0.6321205588");
    assert_value(
        &check(PAIR, &format!(r#"P=? [ F "goal" with time(!{inner}) <= time("b") ]"#)),
        "1/3",
    );
}

#[test]
fn what_is_not_supported_is_refused() {
    for (path, message) in [
        (r#"F "goal" with time("a") * time("b") <= 1"#, "not linear"),
        (r#"F "goal" with min(time("b"), 1) <= 1"#, "not linear"),
        (r#"F "goal" with 1 / time("b") <= 1"#, "not linear"),
        (r#"F "goal" with reward("moves") <= 1"#, "transition rewards"),
        (r#"F{"net"}<=1 "goal""#, "nonnegative"),
        (r#"F{"cost"}>=1 "goal""#, "upper bound"),
        (r#"X "b" with time("a") <= 1"#, "cannot stand here"),
        (r#"F time("a") >= 1"#, "cannot stand here"),
        (r#"G "a" | time("a") <= 1"#, "made of inequalities"),
        (r#"(G time("a") <= 1) & (G<=1 time("b") <= 1)"#, "cannot be combined"),
    ] {
        let error = refusal(PAIR, &format!("P=? [ {path} ]"));
        assert!(error.contains(message), "{path}: {error}");
    }
}

#[test]
fn many_drifts_go_to_the_grid() {
    let model = r#"ctmc module m x : [0..300] init 150; [] x<300 -> 1 : (x'=x+1); [] x>0 -> 1 : (x'=x-1); endmodule
        rewards "level" true : x - 299/2; endrewards"#;
    assert_eq!(
        check(model, r#"P>0.001 [ G[1/4,1/2] reward("level") <= 1/5 ]"#).verdict,
        Some(Verdict::True)
    );
}

#[test]
fn past_the_limit_the_best_interval_is_printed() {
    let property =
        r#"P=? [ G<=1 time("busy") - time("idle") <= 1/4 & time("idle") - time("sleep") <= 1/2 ]"#;
    let outcome =
        run(&["check", "models/disk.sm", "-p", property, "--limit", "duration-work=20000000"]);
    assert_eq!(outcome.code, 3);
    assert!(
        outcome.stdout.contains("duration-work") && outcome.stdout.contains("value"),
        "{}",
        outcome.stdout
    );
}
