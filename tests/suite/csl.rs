//! CSL on chains whose values are known in closed form.

use std::sync::atomic::Ordering;
use std::time::Duration;

use lindemann::Verdict;

use crate::common::*;

const STEP: &str = "ctmc module m s : [0..1]; [] s=0 -> 1 : (s'=1); endmodule";
const LOOP: &str = "ctmc module m s : [0..2]; [] s=0 -> 2 : (s'=0) + 1 : (s'=1) + 3 : (s'=2); [] s=1 -> 7 : (s'=2); endmodule";
const STIFF: &str = "ctmc module m s : [0..2]; [] s=0 -> 1000 : (s'=1); [] s=1 -> 1000 : (s'=0) + 1e-7 : (s'=2); endmodule";
const WELLS: &str = "ctmc module m s : [0..3]; [] s=0 | s=2 -> 100 : (s'=s+1); [] s=1 -> 100 : (s'=0) + 1e-9 : (s'=2);
    [] s=3 -> 100 : (s'=2) + 3e-9 : (s'=0); endmodule";
const RUIN: &str =
    "ctmc module m k : [0..3000] init 1; [] k>0 & k<3000 -> 1 : (k'=k+1) + 2 : (k'=k-1); endmodule";
const STAGES: &str = "ctmc module m k : [0..400]; [] k<400 -> 1 : (k'=k+1); endmodule";

#[test]
fn values_are_enclosed_to_six_digits() {
    for (model, property, expected) in [
        (STEP, "P=? [ F<=1 s=1 ]", "0.63212055882"),
        (STEP, "P=? [ F<=0 s=1 ]", "0"),
        (STEP, "P=? [ F<=1e-30 s=1 ]", "9.99999999999e-31"),
        (STEP, "P=? [ G<=1000 s=0 ]", "5.07595889754e-435"),
        (STEP, "1 + P=? [ G<=1e30 s=0 ]", "1"),
        (STEP, "log(P=? [ G<=1e8 s=0 ], 10)", "-43429448.1903"),
        (STEP, "P=? [ s=0 U(1,2) s=1 ]", "0.23254415793"),
        (STEP, "P=? [ s=0 U[1,1] s=1 ]", "0"),
        (STEP, "P=? [ s=1 U>=0 s=0 ]", "1"),
        (STEP, "P=? [ s=1 U>0 s=0 ]", "0"),
        (STEP, "P=? [ s=0 U>=2 s=1 ]", "0.13533528323"),
        (STEP, "P=? [ s=0 W<=2 false ]", "0.13533528323"),
        (STEP, "P=? [ false R<=2 s=0 ]", "0.13533528323"),
        (STEP, "P=? [ F=2 s=0 ]", "0.13533528323"),
        (STEP, "P=? [ F<=pow(2,0.5) s=1 ]", "0.75688326556"),
        (STEP, "P=? [ X P>0.6 [ X<=1 s=1 ] ]", "1"),
        (STEP, "P=? [ F<=1 \"deadlock\" & !\"init\" ]", "0.63212055882"),
        (LOOP, "P=? [ X s=1 ]", "1/6"),
        (LOOP, "P=? [ X[1/2,1] s=0 ]", "0.01576943873"),
        (LOOP, "P=? [ s=0 U<=1 s=1 ]", "0.24542109027"),
        (LOOP, "P=? [ G s!=1 ]", "3/4"),
        (LOOP, "P=? [ F S>0.5 [ s=2 ] & P>0.9 [ F<=1/3 s=2 ] & s<2 ]", "1/4"),
        (STIFF, "P=? [ F<=1000 s=2 ]", "4.9998725e-5"),
        (STIFF, "P=? [ F<=1e7 s=2 ]", "0.39346934"),
        (WELLS, "S=? [ s>1 ]", "200000000003/800000000006"),
        (WELLS, "P=? [ F[1e9,1e9] s>1 ]", "0.21616617"),
        (RUIN, "P=? [ F k=3000 ]", "8.12854862e-904"),
        (STAGES, "P=? [ F<=1 k=400 ]", "5.75937974776e-870"),
    ] {
        assert_value(&check(model, property), expected);
    }
}

#[test]
fn thresholds_are_decided_however_close() {
    let digits = "0.632120558828557678404476229838539132554188868968232165492163198302538504255100196642852725654080356";
    for (model, property, holds, method) in [
        (STEP, "P<1 [ F<=1000 s=1 ]".into(), true, "graph analysis"),
        (STEP, "P>0 [ G<=1e30 s=0 ]".into(), true, "graph analysis"),
        (STEP, "P>=1 [ F s=1 ] & S=1 [ s=1 ]".into(), true, "graph analysis"),
        (STEP, "P in (0.63,0.64] [ F<=1 s=1 ]".into(), true, "doubles"),
        (STEP, "P>=0.63212055882855768 [ F<=1 s=1 ]".into(), false, "double-doubles"),
        (STEP, format!("P>={digits}2 [ F<=1 s=1 ]"), true, "576 bits"),
        (STEP, format!("P>={digits}3 [ F<=1 s=1 ]"), false, "576 bits"),
        (LOOP, "P>0.25 [ F s=1 ]".into(), false, "exact test"),
        (LOOP, "P>0.5 [ F<=1 P>=1/4 [ F s=1 ] ]".into(), true, "exact test"),
    ] {
        let answer = check(model, &property);
        assert_eq!(
            answer.verdict,
            Some(if holds { Verdict::True } else { Verdict::False }),
            "{property}"
        );
        assert!(answer.method == method || property.len() > 100, "{property}: {}", answer.method);
    }
}

#[test]
fn an_open_argument_that_cannot_change_the_verdict_is_left_open() {
    // In s=0 the inner value ties with its threshold, and the irrational rate keeps the exact
    // engine out.
    let model =
        "ctmc module m s : [0..2]; [] s=0 -> pow(2,0.5) : (s'=1) + pow(2,0.5) : (s'=2); endmodule";
    assert_eq!(check(model, "P>0.4 [ F P>=1/2 [ F s=1 ] ]").verdict, Some(Verdict::True));
    assert_eq!(check(model, "P>0.6 [ G !P>=1/2 [ F s=1 ] ]").verdict, Some(Verdict::False));
    let open = check(model, "P>0.7 [ F P>=1/2 [ F s=1 ] ]");
    assert_eq!(open.verdict, Some(Verdict::Unknown));
    assert!(open.reason.as_ref().unwrap().contains("irrational"), "{open:?}");
    assert!(bounds(&open).0 <= number("1/2") && bounds(&open).1 == 1);
}

#[test]
fn any_number_of_digits_can_be_asked_for() {
    let queue =
        "ctmc module m n : [0..2000]; [] n<2000 -> 1 : (n'=n+1); [] n>0 -> 3 : (n'=n-1); endmodule";
    for digits in [0, 11, 12, 25, 40, 300] {
        let (lower, upper) = bounds(&check_with(
            &study(queue),
            "S=? [ n=0 ]",
            &options(|options| options.digits = digits),
        ));
        // The value is 2/3 over 1 - 3^-2001.
        assert!(
            lower <= number("2/3")
                && number("2/3") < upper
                && (upper - &lower) * number(&format!("1e{digits}")) <= lower,
            "{digits}"
        );
    }
}

#[test]
fn several_initial_states_give_a_range_and_a_verdict_for_all() {
    let model = "ctmc module m s : [0..3]; [] s<3 -> s+1 : (s'=3); endmodule init s<3 endinit";
    let enclosure = check(model, "P=? [ F<=1 s=3 ]").enclosure.unwrap();
    assert!(
        enclosure.lower.starts_with("0.6321205") && enclosure.upper.starts_with("0.9502129"),
        "{enclosure}"
    );
    assert_eq!(check(model, "P>0.7 [ F<=1 s=3 ]").verdict, Some(Verdict::False));
    assert_eq!(check(model, "P>0.6 [ F<=1 s=3 ]").verdict, Some(Verdict::True));
}

#[test]
fn exploring_stops_where_the_property_is_settled() {
    let endless = "ctmc module m n : int; [] true -> 1 : (n'=n+1); endmodule";
    let answer = check(endless, "P=? [ F<=1 n>=2 ]");
    assert_value(&answer, "0.26424111765");
    assert_eq!(answer.states, 3);
    assert!(refusal(endless, "P=? [ F[1,2] n=2 ]").contains("`n` is unbounded"));
}

#[test]
fn work_that_is_cut_short_is_unknown_with_what_was_proved() {
    let interrupted = options(|options| options.interrupt.store(true, Ordering::Relaxed));
    for (options, reason) in [
        (interrupted, "interrupted"),
        (options(|options| options.time_limit = Some(Duration::ZERO)), "time limit"),
    ] {
        let answer = check_with(&study(STEP), "P>0.5 [ F<=1 s=1 ]", &options);
        assert_eq!(answer.verdict, Some(Verdict::Unknown));
        assert!(answer.reason.as_ref().unwrap().contains(reason), "{answer:?}");
        assert_eq!(bounds(&answer), (number("0"), number("1")));
    }
}

#[test]
fn the_closed_form_tells_what_no_enclosure_shows() {
    // The chance of s=0 at time t is 2/3 + exp(-3t)/3.
    let swing = "ctmc module m s : [0..1]; [] s=0 -> 1 : (s'=1); [] s=1 -> 2 : (s'=0); endmodule";
    for (property, verdict) in [
        ("P>2/3 [ F=1e6 s=0 ]", Verdict::True),
        ("P in [1/3,1/2] [ F=1e6 s=1 ]", Verdict::False),
        ("P=? [ F=1e6 s=0 ] <= P=? [ F=2e6 s=0 ]", Verdict::False),
    ] {
        assert_eq!(check(swing, property).verdict, Some(verdict), "{property}");
    }
    assert_value(&check(swing, "3 * P=? [ F=1e4 s=0 ] - 2"), "1.46400615450e-13029");
    let tiny =
        check_with(&study(swing), "P=? [ G<=1e9 s=0 ]", &options(|options| options.exact = true));
    assert_eq!(
        (tiny.verdict, tiny.exact.as_deref()),
        (Some(Verdict::Unknown), Some("exp(-1000000000)"))
    );
}
