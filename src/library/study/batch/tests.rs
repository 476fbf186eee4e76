//! What is left of an answer when its work is stopped. A progress report stands in for the clock.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use crate::basics::source::Source;
use crate::library::report::{Answer, Verdict};
use crate::library::study::{Options, Study};

/// From 0 the chain goes to 1 or to 2 with equal chance. From 2 it goes to 3 or 4, and from 4 to 3.
const FORK: &str = "ctmc module m s : [0..4];
    [] s=0 -> 1 : (s'=1) + 1 : (s'=2);
    [] s=2 -> 1 : (s'=3) + 1 : (s'=4);
    [] s=4 -> 1 : (s'=3);
endmodule";

/// The answer if Ctrl-C comes as soon as an engine has begun its first enclosure.
fn interrupted(property: &str) -> Answer {
    let mut options = Options::default();
    let flag = options.interrupt.clone();
    options.progress = Some(Arc::new(move |_, _| flag.store(true, Ordering::Relaxed)));
    let answer = Study::new(Source::new("fork.sm", FORK)).unwrap().check(property, &options);
    assert!(options.interrupt.load(Ordering::Relaxed), "{property} reported no progress");
    answer.unwrap()
}

#[track_caller]
fn assert_within(answer: &Answer, outer: [f64; 2], value: f64) {
    let enclosure = answer.enclosure.as_ref().unwrap();
    let [lower, upper] = [&enclosure.lower, &enclosure.upper].map(|end| end.parse().unwrap());
    assert!([outer[0], lower, value, upper, outer[1]].is_sorted(), "{answer:?}");
}

#[test]
fn an_operator_around_a_stopped_formula_gets_bounds() {
    // The inner formula holds in 2, 3 and 4, but graph analysis shows that only in 3.
    let answer = interrupted("P=? [ F<=50 P>0.6 [ F<=9 s=3 ] ]");
    assert_eq!(answer.verdict, Some(Verdict::Unknown));
    assert_within(&answer, [0.499, 1.0], 0.5);
    let answer = interrupted("P>0.4 [ F<=50 P>0.6 [ F<=9 s=3 ] ]");
    assert_eq!((answer.verdict, answer.reason), (Some(Verdict::True), None));
}

#[test]
fn both_plans_of_a_stopped_conditional_count() {
    let answer = interrupted("P=? [ F<=50 s=4 || F<=50 s=2 ]");
    assert_eq!(answer.verdict, Some(Verdict::Unknown));
    assert_within(&answer, [0.0, 0.801], 0.5);
}

#[test]
fn a_cheap_operand_decides_beside_a_stopped_one() {
    let answer = interrupted("P>0.49 [ F<=50 s=3 ] | P>0.4 [ F<=1 s=1 ]");
    assert_eq!(answer.verdict, Some(Verdict::True));
}
