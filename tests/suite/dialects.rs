//! Texts that are easy to misread, with the values that PRISM, Storm or GreatSPN give them.

use lindemann::{Source, Verdict};

use crate::common::*;

/// Three modules that each take `go` once, at the rates 2, 3 and 5.
const TRIO: &str = "ctmc
    module a x : [0..1]; [go] x=0 -> 2 : (x'=1); endmodule
    module b y : [0..1]; [go] y=0 -> 3 : (y'=1); endmodule
    module c z : [0..1]; [go] z=0 -> 5 : (z'=1); endmodule";

const LAMP: &str = "ctmc const T = 2;
    module m on : bool init true; <> on -> 1/5 : (on'=false); <mend> !on -> 2 : (on'=true); endmodule
    rewards \"power\" on : 2; endrewards label dark = !on;";

#[track_caller]
fn assert_true(model: &str, property: &str) {
    assert_eq!(check(model, property).verdict, Some(Verdict::True), "{property}");
}

/// What the program says beside its answer.
fn notes(model: &str, property: &str) -> String {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("model.sm");
    std::fs::write(&path, model).unwrap();
    let run = run(&["check", path.to_str().unwrap(), "-p", property]);
    assert_eq!(run.code, 0, "{}", run.stderr);
    run.stderr
}

#[test]
fn powers_and_implications_group_to_the_right() {
    for property in [
        "2^3^2 = 512",
        "2^2^0^3 = 2",
        "(2^3)^2 = 64",
        "2*2^3^2/4^2 = 64",
        "-2^2^1 = 4",
        "2^-1^2 = 2",
        "false => false => false",
        "false => true | false => false & true",
        "!((false => false) => false)",
        "P>=1 [ (F false) => (F false) => (F false) ]",
    ] {
        assert_true(LAMP, property);
    }
}

#[test]
fn percent_binds_as_a_power_does_and_is_never_negative() {
    for property in
        ["2*7%4 = 6", "7%4*2 = 6", "-7%3 = 2", "5.5%2 = 1.5", "-5.5%2 = 0.5", "7%2.5 = 2"]
    {
        assert_true(LAMP, property);
    }
}

#[test]
fn system_blocks_group_and_are_chosen_as_in_prism() {
    for (system, first_moves_y_and_z) in [
        ("system a ||| b || c endsystem", "15/17"),
        ("system a | | | b | | c endsystem", "15/17"),
        ("system (a ||| b) || c endsystem", "3/5"),
        ("system c || a ||| b endsystem", "3/5"),
        ("system a ||| b |[go]| c endsystem", "15/17"),
        ("system \"free\" a ||| b ||| c endsystem system a || b || c endsystem", "1"),
        ("system \"free\" a ||| b ||| c endsystem system \"tied\" a || b || c endsystem", "0"),
        ("system \"pair\" a ||| b endsystem system \"pair\" || c endsystem", "3/5"),
    ] {
        assert_true(
            &format!("{TRIO} {system}"),
            &format!("P=? [ X y+z=2 ] = {first_moves_y_and_z}"),
        );
    }
    for (system, complaint) in [
        ("system a || b || c endsystem system a ||| b ||| c endsystem", "only one"),
        ("system \"s\" a || b || c endsystem system \"s\" a endsystem", "are named \"s\""),
        ("system a {go<-on, go<-off} || b || c endsystem", "`go` is defined twice"),
        (&format!("system a{} endsystem", " || b ||| c".repeat(9999)), "--limit nesting"),
    ] {
        let error = refusal(&format!("{TRIO} {system}"), "true");
        assert!(error.contains(complaint), "{error}");
    }
}

#[test]
fn a_renaming_reaches_functions_but_not_operators_or_formulas() {
    let model = |rate: &str, names: &str| {
        format!(
            "ctmc formula f = min(1,4); formula g = 3;
            module a x : [0..1]; [] x=0 -> {rate} : (x'=1); endmodule
            module b = a [x=y, {names}] endmodule"
        )
    };
    for (rate, names, renamed) in [
        ("min(1,4)", "min=max", "4"),
        ("f", "min=max", "4"),
        ("func(min,1,4) + 2*max(1,4)", "min=max, max=min", "6"),
        ("pow(5,2) + 5^2", "pow=mod", "26"),
        ("floor(1.5)", "floor=ceil", "2"),
    ] {
        assert_true(&model(rate, names), &format!("1 / T=? [ F y=1 ] = {renamed}"));
    }
    for (names, complaint) in [
        ("f=g", "the formula `f` cannot be renamed"),
        ("min=least", "no function `least`"),
        ("min=floor", "`floor` takes 1"),
    ] {
        let error = refusal(&model("f", names), "true");
        assert!(error.contains(complaint), "{error}");
    }
}

#[test]
fn rarer_spellings_of_prism_are_read() {
    for property in [
        "P=? [ F<=T>1 ? 3 : 4 !on ] = P=? [ F<=3 !on ]",
        "S<T=2 ? 0.1 : 0 [ !on ]",
        "Pminmax=? [ X !on ] = 1 & R{1} max min=? [ I=0 ] = 2",
        "filter(store, on)",
    ] {
        assert_true(LAMP, property);
    }
}

#[test]
fn a_text_in_quotes_after_rewards_is_its_name_whatever_follows() {
    let model = "ctmc module m x : [0..1]; endmodule rewards \"cost\" -x/-4 <= 0.5 : 3; endrewards";
    assert_true(model, "R{\"cost\"}=? [ I=0 ] = 3");
}

#[test]
fn zero_has_no_sign() {
    assert_true(LAMP, "-(0/2) = 0");
}

#[test]
fn storms_operators_are_read_and_declared_names_win() {
    for property in [
        "LRA=? [ \"dark\" ] = 1/11",
        "LRAmax=? [ on ] = 10/11 & LRA>0.9 [ on ]",
        "R{\"power\"}=? [ LRA ] = 20/11 & R=? [ MP ] = 20/11",
        "T=? [ F \"dark\" ] = 5 & Tmin=? [ F on ] = 0",
        "T<3*T [ F !on ] & T<3 & T=2",
        "T=? [ F false ] > 1e100",
        "R=? [ C<T ] = R=? [ C<=2 ]",
        "P>0.6 [ F rew{\"power\"}<=10 !on ]",
    ] {
        assert_true(LAMP, property);
    }
    assert!(refusal(&format!("{LAMP} formula LRA = on;"), "R=? [ LRA ]").contains("`R` takes"));
    assert!(refusal(LAMP, "T=? [ F<=1 on ]").contains("no bound"));
}

#[test]
fn a_note_says_where_the_tools_differ_and_only_there() {
    let mixed = format!("{TRIO} system a ||| b || c endsystem");
    let unnamed = format!("{LAMP} rewards true : 1; endrewards");
    for (model, property, note) in [
        (LAMP, "on => on => on", "Storm reads `(a => b) => c`"),
        (LAMP, "P=? [ !on U>0 on ]", "read it as `>=0`"),
        (&mixed, "true", "Storm groups from the left"),
        (&unnamed, "R=? [ S ]", "Storm takes the one with no name"),
    ] {
        let notes = notes(model, property);
        assert!(notes.contains("note: ") && notes.contains(note), "{notes}");
    }
    assert_eq!(notes(&unnamed, "on => (on => R{1}>2^3^2 [ S ])"), "");
}

#[test]
fn a_certificate_that_rests_on_a_misreading_is_rejected_for_that_reason() {
    for (sample, reason) in [
        ("power", "`^` groups to the right"),
        ("system", "`a ||| (b || c)`"),
        ("unnamed-system", "with no name is the system"),
        ("function", "renames functions too"),
        ("formula", "cannot be renamed"),
    ] {
        let run = run(&["verify", &format!("tests/samples/misread/{sample}.json")]);
        assert_eq!(run.code, 1, "{sample}: {}", run.stderr);
        assert!(run.stderr.contains(reason), "{}", run.stderr);
    }
}

#[test]
fn greatspns_spellings_are_read() {
    const STEPS: &str = "ctmc module m s : [0..2]; [a] s<2 -> 1 : (s'=s+1); endmodule";
    const REACH: &str = "DTA D = {
        CLOCKVALUESET = { t } ACTIONSET = { } ATOMICPROPOSITIONSET = { GOAL }
        LOCATIONS = { INITIAL l0 : !GOAL; FINAL l1 : GOAL; }
        EDGES = { l0 -> l0 (x < t, Act); l0 -> l1 (x < t, Act); } }";
    // Two steps within a time of 1, and each of two steps within it.
    const IN_ALL: &str = "0.264241117657";
    const EACH: &str = "0.399576400894";
    let ask = |edits: &[(&str, &str)], time: &str| {
        let mut text = REACH.to_string();
        for (old, new) in edits {
            text = text.replace(old, new);
        }
        let mut study = study(STEPS);
        study.add_automata(Source::new("d.dta", text))?;
        study.check(&format!("P=? [ dta D({time}: 1, GOAL: s=2) ]"), &options(|_| ()))
    };
    for (edits, time, expected) in [
        (&[("FINAL", "ACCEPT"), ("!GOAL", "~GOAL")][..], "t", IN_ALL),
        (&[("Act); l0", "ACTS); l0"), ("Act", "act \\ { }")], "t", IN_ALL),
        (&[("l0", "init"), ("l1", "1")], "t", IN_ALL),
        (&[(": !GOAL", ":"), ("l1 (x < t, Act", "l1 (x == t, #")], "t", IN_ALL),
        (&[("l0 (x < t, Act", "l0 (X < t, Act, reset")], "t", EACH),
        (&[("x < t", "0 < x < INFINITY")], "t", "1"),
        (&[("{ t }", "{ INFINITY }"), ("< t", "< INFINITY")], "INFINITY", IN_ALL),
        (&[("{ t }", "{ X }"), ("< t", "< X")], "X", IN_ALL),
        (&[("{ t }", "{ init }"), ("x < t", "init > x")], "init", IN_ALL),
    ] {
        assert_value(&ask(edits, time).unwrap_or_else(|error| panic!("{error}")), expected);
    }
    let error = ask(&[("x < t", "x > INFINITY")], "t").unwrap_err();
    assert!(error.to_string().contains("never reaches"), "{error}");
}
