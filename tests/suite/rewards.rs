//! Rewards, filters, arithmetic on values, and `E` and `A`.

use lindemann::{Source, Verdict};

use crate::common::*;

const PAID: &str = "ctmc module m s : [0..1]; [go] s=0 -> 6 : (s'=1); endmodule
    rewards \"up\" s=0 : 1; endrewards
    rewards \"moves\" [go] true : 2; [] true : 100; endrewards
    rewards \"net\" s=0 : -3; true : 1; endrewards";
const FLIP: &str = "ctmc module m s : [0..1]; [] s=0 -> 1 : (s'=1); [] s=1 -> 2 : (s'=0); endmodule
    rewards \"even\" s=0 : 1; s=1 : -2; endrewards
    rewards \"falling\" s=0 : 1; s=1 : -3; endrewards";
const SPREAD: &str = "ctmc module m s : [0..3]; [] s<3 -> s+1 : (s'=3); endmodule init s<3 endinit";

#[test]
fn rewards_and_filters_have_their_values() {
    for (model, property, expected) in [
        (PAID, "R{\"up\"}=? [ C<=1/10 ]", "0.07519806065"),
        (PAID, "R{\"moves\"}=? [ C<=5 ]", "1.99999999999"),
        (PAID, "R{1}=? [ I=100 ]", "2.65039655300e-261"),
        (PAID, "R{\"moves\"}=? [ I=1 ]", "0"),
        (PAID, "R{\"net\"}=? [ I=0 ]", "-2"),
        (PAID, "R{\"net\"}=? [ C<=1 ]", "0.50123937608"),
        (PAID, "R{3}=? [ F s=1 ]", "-1/3"),
        (PAID, "R{\"moves\"}=? [ C ]", "2"),
        (PAID, "R{\"net\"}=? [ S ]", "1"),
        (FLIP, "R{\"falling\"}=? [ S ]", "-1/3"),
        (FLIP, "R{\"even\"}=? [ S ]", "0"),
        (PAID, "(1 - P=? [ F<=1 s=1 ]) / R=? [ F s=1 ]", "0.01487251305"),
        (PAID, "floor(12 * R=? [ F s=1 ]) + pow(R=? [ F s=1 ], 2)", "73/36"),
        (PAID, "R=? [ F s=1 ] > 0.1 ? log(6, R=? [ F s=1 ]) : 7", "-1"),
        (SPREAD, "filter(min, P=? [ F<=1 s=3 ], \"init\")", "0.63212055882"),
        (SPREAD, "filter(avg, P=? [ F<=1 s=3 ], s<2)", "0.74839263779"),
        (SPREAD, "filter(sum, s * P=? [ X s=3 ])", "6"),
        (SPREAD, "filter(count, P>0.8 [ F<=1 s=3 ])", "3"),
        (SPREAD, "filter(first, s, s>0)", "1"),
        (
            "ctmc module m s : [0..3000]; [] s<3000 -> (s'=s+1); endmodule",
            "filter(sum, pow(s,0.5))",
            "109571.69",
        ),
        (SPREAD, "filter(state, s, filter(argmax, P=? [ F<=1 s=3 ], s<3))", "2"),
        (SPREAD, "P=? [ F<=1 s=3 {s<3}{max} ]", "0.95021293163"),
        (SPREAD, "P=? [ F<=1 s=3 {s=1} ]", "0.86466471676"),
    ] {
        assert_value(&check(model, property), expected);
    }
}

#[test]
fn a_total_without_a_finite_value_says_which_way_it_goes() {
    for (model, property, expected) in [
        (PAID, "R=? [ F false ]", "inf"),
        (PAID, "R{\"net\"}=? [ C ]", "inf"),
        (PAID, "-R{\"net\"}=? [ C ]", "-inf"),
        (FLIP, "R{\"falling\"}=? [ C ]", "-inf"),
    ] {
        let enclosure = check(model, property).enclosure.unwrap();
        assert_eq!(
            (enclosure.lower.as_str(), enclosure.upper.as_str()),
            (expected, expected),
            "{property}"
        );
    }
    for (model, property) in [
        (FLIP, "R{\"even\"}=? [ C ]"),
        (FLIP, "1 / R{\"even\"}=? [ S ]"),
        (PAID, "R=? [ F false ] - R=? [ F false ]"),
    ] {
        assert_eq!(check(model, property).verdict, Some(Verdict::Undefined), "{property}");
    }
}

#[test]
fn what_is_beyond_our_arithmetic_is_unknown_not_undefined() {
    for property in [
        "mod(floor(P=? [ F s=1 ] * 1e18) * 100, 7)",
        "pow(P=? [ F<=1 s=1 ] - 1, pow(2,0.5) * pow(2,0.5))",
        "pow(P=? [ F<=1 s=1 ] - 1, 1e19) > 0",
        "pow(2,0.5) * pow(2,0.5) - 2",
    ] {
        let answer = check_with(
            &study(PAID),
            property,
            &options(|options| options.time_limit = Some(std::time::Duration::from_millis(200))),
        );
        assert_eq!(answer.verdict, Some(Verdict::Unknown), "{property}");
    }
}

#[test]
fn verdicts_on_rewards_filters_and_graphs() {
    for (model, property, holds) in [
        (PAID, "R>=1/6 [ F s=1 ]", true),
        (PAID, "R>1/6 [ F s=1 ]", false),
        (PAID, "R{\"moves\"}<2 [ C<=50 ]", true),
        (PAID, "R>1e100 [ F false ]", true),
        (PAID, "6 * R=? [ C<=1 ] = P=? [ F<=1 s=1 ]", true),
        (SPREAD, "filter(forall, s>0 => P>0.8 [ F<=1 s=3 ])", true),
        (SPREAD, "filter(exists, P<0.6 [ F<=1 s=3 ])", false),
        (SPREAD, "P>0.8 [ F<=1 s=3 {s>0} ]", true),
        (SPREAD, "A [ F s=3 ] & A [ X A [ G s=3 ] ] & E [ s<3 U s=3 ]", true),
        (FLIP, "E [ G s=0 ] | A [ s=1 R s=0 ]", false),
        (
            "ctmc module m s : [0..1]; [] s=0 -> 1 : true + 1 : (s'=1); endmodule",
            "P>=1 [ F s=1 ] & !A [ F s=1 ] & E [ G s=0 ]",
            true,
        ),
    ] {
        assert_eq!(
            check(model, property).verdict,
            Some(if holds { Verdict::True } else { Verdict::False }),
            "{property}"
        );
    }
}

#[test]
fn a_properties_file_has_names_constants_and_labels() {
    let file = "const double T; const double unused; label \"done\" = s=1;\n\"soon\": P=? [ F<=T \"done\" ] // no semicolon\n\
        \"broken\": P=? [ F<= ]\n\"late\": 1 - \"soon\"; \"circle\": \"circle\"";
    let mut study = study(PAID);
    study.add_properties(Source::new("paid.csl", file)).unwrap();
    let given = options(|options| options.constants = vec![("T".into(), "1/6".into())]);
    assert_value(&check_with(&study, "late", &given), "0.36787944117");
    assert_eq!(check_with(&study, "soon", &given).property, "P=? [ F<=T \"done\" ]");
    for (name, complaint) in [
        ("broken", "paid.csl:3:21: syntax error"),
        ("circle", "itself"),
        ("sooon", "did you mean `soon`"),
    ] {
        let error = study.check(name, &given).unwrap_err().to_string();
        assert!(error.contains(complaint), "{error}");
    }
}

#[test]
fn listings_and_ranges_cover_the_chosen_states() {
    let listing = check(SPREAD, "filter(print, P=? [ G<=1 s<3 ], s>0)").listing;
    let shown: Vec<String> = listing
        .iter()
        .map(|entry| format!("{} {:.7}", entry.state[0].1, entry.enclosure.as_ref().unwrap().lower))
        .collect();
    assert_eq!(shown, ["1 0.13533", "2 0.04978"]);
    assert_eq!(
        check_with(&study(SPREAD), "s>1", &options(|options| options.all_states = true))
            .listing
            .len(),
        4
    );
    assert_eq!(bounds(&check(SPREAD, "filter(range, s+1, s>0)")), (number("2"), number("4")));
}
