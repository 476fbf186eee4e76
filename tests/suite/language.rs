//! The PRISM language, and what is said about bad input.

use lindemann::Verdict;

use crate::common::*;

const STEP: &str =
    "ctmc module m s : [0..1]; [] s=0 -> 1 : (s'=1); endmodule label \"goal\" = s=1;";

fn with_rate(declarations: &str, rate: &str) -> String {
    format!(
        "ctmc {declarations}\nmodule m\n  s : [0..1];\n  [] s=0 -> {rate} : (s'=1);\nendmodule rewards true : 1; endrewards"
    )
}

#[test]
fn expressions_are_exact_and_follow_prisms_precedence() {
    for (declarations, rate, expected) in [
        ("const int k = 3;", "k/2", "3/2"),
        ("", "0.1+0.2=0.3 ? 1 : 2", "1"),
        ("", "mod(-1,4)", "3"),
        ("", "floor(-1.5)+ceil(2.1)+round(2.5)+round(-1.5)+min(3,1,2)+max(0,.5)", "9/2"),
        ("", "func(max,1,func(pow,2,2))/func(floor,2.9)", "2"),
        ("", "-2^2 + 2^3^2 - 12/2*3 + 10^-1", "4981/10"),
        ("", "ceil(log(8,2)) + floor(pow(27,1/3)) + floor(log(1000,10))", "9"),
        (
            "const bool b = false; const k = 3;",
            "(!b & k>2 | false => (k=3 <=> true) ? 2 : 5) - -1*k/3",
            "3",
        ),
        ("", "!s=1 & 1<2=true ? (s=1 ? 1/s : s=0 ? 4 : 1/0) : 5", "4"),
        (
            "const double r = 2*f; const int f = g+1; formula h = r+s; const int g = 1; const unused;",
            "h",
            "4",
        ),
        ("rate r = 4; prob p = 5e-1; /* old */", "r*p", "2"),
    ] {
        let answer =
            check(&with_rate(declarations, rate), &format!("1 / R=? [ F s=1 ] = {expected}"));
        assert_eq!(answer.verdict, Some(Verdict::True), "{rate}");
    }
    let irrational = check_with(
        &study(&with_rate("", "pow(13,3.8) * log(10,2)")),
        "1 / R=? [ F s=1 ]",
        &options(|options| options.digits = 20),
    );
    assert_value(&irrational, "56803.48305292392155549964");
}

#[test]
fn modules_compose() {
    let pair = "ctmc module a x : [0..1]; [go] x=0 -> 2 : (x'=1); endmodule module b y : [0..1]; [go] y=0 -> 3 : (y'=1); endmodule
        rewards \"time\" true : 1; endrewards rewards \"unnamed\" [] true : 1; endrewards";
    for (system, property, expected) in [
        ("", "R=? [ F x+y=2 ]", "1/6"),
        ("system a |[go]| b endsystem", "R=? [ F x+y=2 ]", "1/6"),
        ("system a ||| b endsystem", "R=? [ F x+y=2 ]", "19/30"),
        ("system (a / {go}) || b {go<-on} endsystem", "R{\"unnamed\"}=? [ F x+y=2 ]", "1"),
        ("system (a {go<-on}) |[go]| b endsystem", "P=? [ F y=1 ]", "0"),
        (
            "system \"all\" \"left\" || b endsystem system \"left\" a endsystem",
            "R=? [ F x+y=2 ]",
            "1/6",
        ),
    ] {
        assert_value(&check(&format!("{pair} {system}"), property), expected);
    }
    let renamed = "ctmc global done : [0..3]; const fast = 3; const slow = 1; formula busy = x=0;
        module a x : [0..1]; [] busy & done<3 -> fast : (x'=1) & (done'=done+1); endmodule
        module b = a [x=y, fast=slow] endmodule module c = b [y=z] endmodule";
    assert_value(&check(renamed, "P=? [ X x=1 ]"), "3/5");
    assert_value(&check(renamed, "P=? [ F done=3 & x+y+z=3 ]"), "1");
    let swap = "ctmc module m x : [0..1] init 1; y : [0..1]; [] x=1 -> (x'=y) & (y'=x); [] x=0 -> true; endmodule";
    assert_value(&check(swap, "P=? [ X y=1 & x=0 ]"), "1");
}

#[test]
fn wide_rules_multiply_their_parts_and_overlook_faults_of_blocked_ones() {
    // The variables fill more than two words, and the update of `x` leaves its range only where `b`
    // blocks it.
    let model = "ctmc const big = 1000000000000;
        module a x : [big..2*big] init 2*big-2; pad : [-big..big]; [go] true -> 2 : (x'=x+1) + 1/(2*big-x) : (pad'=x-big); endmodule
        module b y : [0..big]; [go] x<2*big -> 3 : (y'=1); [go] x<2*big & y=0 -> 1 : true; endmodule
        module c z : [0..big] init big; w : bool; [go] z>0 -> 5 : (w'=true); endmodule rewards true : 1; endrewards";
    assert_value(&check(model, "R=? [ F w ]"), "1/50");
    assert_value(&check(model, "P=? [ X y=1 & pad=big-2 & x=2*big-2 & z=big ]"), "3/20");
    assert_value(&check(model, "P=? [ F \"deadlock\" & x=2*big ]"), "1");
}

#[test]
fn many_commands_are_found_by_their_guards() {
    let cells = || (0..12).flat_map(|x| (0..12).map(move |y| (x, y)));
    let commands = |action| {
        cells()
            .map(|(x, y)| {
                format!("[{action}] x={x} & {y}=y -> 1 : (x'=mod(x+1,12)) & (y'=y+floor(x/11));")
            })
            .collect::<String>()
    };
    let model = format!(
        "ctmc module m x : [0..11]; y : [0..12]; {} {} [] y=5 -> 2 : (x'=mod(x+1,12)) & (y'=y+floor(x/11)); endmodule rewards true : 1; endrewards",
        commands(""),
        commands("go")
    );
    assert_value(&check(&model, "R=? [ F y=12 ]"), "69");
}

#[test]
fn an_init_block_is_solved_not_enumerated() {
    let model = "ctmc module m x : int; y : [0..1000000000]; b : bool; [] false -> true; endmodule
        init (x=7 | x+1=-3) & y>999999997 & !b endinit";
    let info = study(model).info(&options(|_| ())).unwrap();
    assert_eq!((info.states, info.initial, info.transitions, info.deadlocks), (6, 6, 6, 6));
}

#[test]
fn our_own_words_are_not_reserved() {
    for name in
        ["time", "dta", "with", "reward", "in", "inf", "ma", "log", "S", "I", "R", "T", "LRA"]
    {
        let model =
            format!("ctmc module m {name} : [0..1]; [] {name}=0 -> 2 : ({name}'=1); endmodule");
        assert_value(&check(&model, &format!("P=? [ {name}=0 U<=1 {name}=1 ]")), "0.86466471676");
    }
    assert_value(
        &check(
            &with_rate("const time = 2; const inf = 2;", "1"),
            "P=? [ (F<=time (s=1)) & (F[0,inf) s=1) ]",
        ),
        "0.86466471676",
    );
}

#[test]
fn bad_models_get_a_message_with_the_place() {
    let doubling: String =
        (1..40).map(|index| format!("formula f{index} = f{0}+f{0};", index - 1)).collect();
    for (model, complaints) in [
        (with_rate("", "1").replace("1];", "1]"), &["model.sm:4:3", "`;`", "[] s=0"][..]),
        (with_rate("", "1").replace("s'=1", "s'=s+2"), &["`s` would become 2", "[0..1]", "(s=0)"]),
        (with_rate("", "1").replace("s'=1", "s'=2/2"), &["expected an int", "floor"]),
        (with_rate("", "s-1"), &["negative", "(s=0)"]),
        (with_rate("", "1/s"), &["division by zero", "(s=0)"]),
        (with_rate("", "pow(s-2, 0.5)"), &["negative number"]),
        (with_rate("", "true"), &["expected a number"]),
        (with_rate("", "0,5"), &["decimal comma"]),
        (with_rate("", "2 \u{2212} 1"), &["U+2212", "type `-`"]),
        (with_rate("const double lambda;", "lambda"), &["--const lambda="]),
        (with_rate("const lambda = 1;", "lamda"), &["`lamda` is not declared", "`lambda`"]),
        (with_rate("const s = 1;", "1"), &["`s` is declared twice"]),
        (with_rate("formula f = g+1; formula g = f;", "f"), &["itself"]),
        (with_rate("const c = s;", "1"), &["depends on a variable"]),
        (with_rate("", "7 % 4 % 2"), &["`%` needs parentheses"]),
        (with_rate("", "2 ^ 3 % 5"), &["`%` needs parentheses"]),
        (with_rate("", "7 % -3"), &["positive divisor"]),
        (with_rate("", "7 % s"), &["division by zero"]),
        (with_rate("", "floor(1,2)"), &["`floor` takes 1"]),
        (with_rate("", "1e999999999"), &["--limit number-size"]),
        (with_rate("", "pow(9,pow(9,9))"), &["--limit number-size"]),
        (
            with_rate("", &format!("{}1{}", "(".repeat(9999), ")".repeat(9999))),
            &["--limit nesting"],
        ),
        (with_rate("", &format!("{}1", "-".repeat(99999))), &["--limit nesting"]),
        (with_rate("", &format!("1{}", "^1".repeat(99999))), &["--limit nesting"]),
        (with_rate(&format!("formula f0 = s; {doubling}"), "f39"), &["--limit expansion"]),
        (with_rate("", "1").replace("0..1", "0..pow(10,30)"), &["too large"]),
        (with_rate("", "1").replace("ctmc", "mdp"), &["`mdp`", "`ctmc`"]),
        (with_rate("", "1").replace("ctmc", ""), &["declare its type"]),
        (with_rate("", "1") + " module n [] true -> (s'=0); endmodule", &["another module"]),
        (with_rate("", "1") + " module n = m [a=b] endmodule", &["`s` a name of its own"]),
        (with_rate("", "1") + " init s=2 endinit", &["no state satisfies"]),
        (String::new(), &["empty"]),
    ] {
        let error = refusal(&model, "P=? [ F<=1 s=1 ]");
        assert!(complaints.iter().all(|complaint| error.contains(complaint)), "{error}");
    }
}

#[test]
fn bad_properties_get_a_message_with_the_place() {
    for (property, complaint) in [
        ("P=? [ F \"gaol\" ]", "did you mean `goal`"),
        ("P=? [ F[2,1] s=1 ]", "reversed"),
        ("P=? [ F<0 s=1 ]", "empty"),
        ("P=? [ F<=-1 s=1 ]", "negative"),
        ("P=? [ F<=s s=1 ]", "must be constant"),
        ("P>=95 [ F s=1 ]", "between 0 and 1"),
        ("P=? [ F<=1 s=0 || s=1 ]", "write `|`"),
        ("P=? [ G F s=1 ]", "LTL"),
        ("P=? [ s=0 U (s=1 U s=0) ]", "LTL"),
        ("P=? [ s=0 & F s=1 ]", "needs parentheses"),
        ("P=? [ F s ]", "expected a bool"),
        ("R=? [ S ]", "no reward structure"),
        ("E [ F<=1 s=1 ]", "no time bound"),
        ("filter(state, s)", "2 satisfy"),
        ("filter(mean, s)", "no filter"),
        ("P=? [ F \u{201c}goal\u{201d} ]", "U+201C"),
        ("P\u{2265}0.5 [ F s=1 ]", "type `>=`"),
        ("P=? [ F\u{2264}1 s=1 ]", "type `<=`"),
        ("P>0,5 [ F s=1 ]", "decimal comma"),
    ] {
        let error = refusal(STEP, property);
        assert!(error.contains(complaint) && error.contains("<property>:1:"), "{error}");
    }
    assert_value(&check(STEP, "P=?\u{a0}[\u{2009}F s=1 ]"), "1");
}

#[test]
fn long_flat_expressions_and_the_deepest_nesting_are_fine() {
    let sum = vec!["1/20000"; 20_000].join("+");
    let cases: String = (1..5_000).map(|value| format!("s={value} ? 7 : ")).collect();
    let nested = format!("{}1{}", "(0*s+".repeat(195), ")".repeat(195));
    for rate in [sum, cases + "1", nested] {
        assert_value(&check(&with_rate("", &rate), "R=? [ F s=1 ]"), "1");
    }
    let deep = format!("{}s=1{}", "P>0.5 [ F<=1 ".repeat(60), " ]".repeat(60));
    assert_eq!(check(STEP, &deep).verdict, Some(Verdict::True));
}

#[test]
fn labels_and_rewards_with_a_term_for_each_state_mean_what_their_formulas_mean() {
    let terms = |term: fn(u32) -> String| (0..60).map(term).collect::<String>();
    let listed = terms(|s| format!(" | {}=s & b", 2 * s));
    let sum = terms(|s| format!(" + (s={s} & !b ? {s}/3 : 0) + (s={s} ? 0 : 1)"));
    let model = "ctmc module m s : [0..59]; b : bool; [] s<59 -> 1 : (s'=s+1); [] true -> 1 : (b'=!b); endmodule";
    for property in [
        format!("filter(forall, (s>56{listed}) = (s>56 | mod(s,2)=0 & b))"),
        format!("filter(forall, s{sum} = s + (b ? 0 : s/3) + 59)"),
    ] {
        assert_eq!(check(model, &property).verdict, Some(lindemann::Verdict::True), "{property}");
    }
    let faulty = format!("filter(forall, false{})", terms(|s| format!(" | 1/s>0 & s={}", s + 1)));
    assert!(refusal(model, &faulty).contains("division by zero"));
}
