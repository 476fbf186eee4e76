//! Closed forms, ties and bisimulation, on the gallery and on random chains.

use std::cmp::Ordering;

use fastrand::Rng;
use lindemann::{ExactValue, Rational, Source, Study, Verdict};

use crate::common::{bounds, check_with, number, options, run, study};

/// Accepts on reaching GOAL, if no more than `gap` ever passes without the action `kick`.
const WATCHDOG: &str = "DTA Watchdog = {
    CLOCKVALUESET = { gap } ACTIONSET = { kick } ATOMICPROPOSITIONSET = { GOAL }
    LOCATIONS = { INITIAL running : !GOAL; INITIAL FINAL done : GOAL; }
    EDGES = {
        running -> running (x < gap, {kick}, RESET);
        running -> running (x < gap, Act \\ {kick});
        running -> done (x < gap, Act);
    } }";

/// A game on a few states, which ends from the last at odds of 2 to 3. It has the labels "a", "b"
/// and "c".
fn random_game(rng: &mut Rng) -> Study {
    let size = rng.u32(2..5);
    let rate = |rng: &mut Rng| ["1", "1", "2", "1/2", "0.3"][rng.usize(..5)];
    let mut model = format!("ctmc module game s : [0..{size}]; end : [0..2];\n");
    for state in 0..size {
        model += &format!("[] end=0 & s={state} -> {} : (s'={});\n", rate(rng), (state + 1) % size);
        let action = if state == 1 || rng.u8(..4) == 0 { "tick" } else { "" };
        model +=
            &format!("[{action}] end=0 & s={state} -> {} : (s'={});\n", rate(rng), rng.u32(..2));
        if state + 1 == size || rng.bool() {
            model += &format!(
                "[] end=0 & s={state} -> 2*{0} : (end'=1) + 3*{0} : (end'=2);\n",
                rate(rng)
            );
        }
    }
    model += "endmodule\n";
    for label in ["a", "b", "c"] {
        let members: String =
            (0..size).filter(|_| rng.bool()).map(|state| format!(" | s={state}")).collect();
        model += &format!("label \"{label}\" = end={}{members};\n", rng.u8(1..4));
    }
    model += "rewards \"cost\" end=0 : s+1; [tick] true : 1/2; endrewards
        rewards \"stake\" end=1 : 3; end=2 : -2; true : 1/4; endrewards";
    let mut game = study(&model);
    game.add_automata(Source::new("watchdog.dta", WATCHDOG)).unwrap();
    game
}

fn gallery(name: &str) -> Study {
    study(
        &std::fs::read_to_string(format!(
            "{}/models/gallery/{name}.sm",
            env!("CARGO_MANIFEST_DIR")
        ))
        .unwrap(),
    )
}

fn exact(study: &Study, property: &str) -> Option<ExactValue> {
    let answer = check_with(study, property, &options(|options| options.exact = true));
    assert!(
        answer.exact_value.is_some() || answer.verdict == Some(Verdict::Undefined),
        "{answer:?}"
    );
    answer.exact_value
}

fn verdict(study: &Study, property: &str) -> Verdict {
    check_with(study, property, &options(|_| ())).verdict.unwrap()
}

/// Asserts the verdicts at `value`, which `query` equals, and at 10^-200 on either side.
#[track_caller]
fn assert_tie(study: &Study, query: &str, value: &str, seed: u64) {
    for (comparison, offset, expected) in [
        (">=", "0", Verdict::True),
        (">", "0", Verdict::False),
        ("<=", "0", Verdict::True),
        (">", "-1e-200", Verdict::True),
        (">=", "1e-200", Verdict::False),
    ] {
        let property = format!("({query}) {comparison} ({value}) + ({offset})");
        assert_eq!(verdict(study, &property), expected, "seed {seed}: {property}");
    }
}

#[test]
fn closed_forms_lie_in_the_enclosures() {
    let properties = [
        r#"P=? [ "a" U<=3/2 "b" ]"#,
        r#"P=? [ F[1/2,2] "c" ]"#,
        r#"P=? [ F>1 "a" & end=0 ]"#,
        r#"P=? [ X[1/2,1] "b" ]"#,
        r#"P=? [ !"a" U[0,1) "b" U[1/2,2] "c" ]"#,
        r#"P=? [ (F<=1 "a") & (G<=2 !"b") ]"#,
        r#"P=? [ F<=1 "a" || F<=2 "b" ]"#,
        r#"P=? [ dta Watchdog(gap: 3/2, kick: tick, GOAL: end=1) ]"#,
        r#"S=? [ "c" ]"#,
        r#"R{"cost"}=? [ C<=2 ]"#,
        r#"R{"cost"}=? [ F end>0 ]"#,
        r#"R{"stake"}=? [ I=1 ] * R{"cost"}=? [ I=1 ]"#,
    ];
    let mut irrational = 0;
    for seed in 0..20 {
        let game = random_game(&mut Rng::with_seed(seed));
        for property in properties {
            let Some(value) = exact(&game, property) else { continue };
            let (lower, upper) =
                bounds(&check_with(&game, property, &options(|options| options.digits = 40)));
            let (low, high) = value.enclosure(300).unwrap();
            let holds = lower <= number(&high.to_string()) && number(&low.to_string()) <= upper;
            assert!(holds, "seed {seed}: {property} is not {value}");
            irrational += usize::from(value.rational().is_none());
        }
    }
    assert!(irrational > 100, "{irrational}");
}

#[test]
fn planted_ties_are_found_and_near_misses_are_strict() {
    let watchdog = |goal: &str| format!("dta Watchdog(gap: 1, kick: tick, GOAL: {goal})");
    for seed in 0..8 {
        let game = random_game(&mut Rng::with_seed(seed));
        assert_tie(&game, "P=? [ F[1,2] end=1 || F<=2 end>0 ]", "2/5", seed);
        assert_tie(
            &game,
            "P=? [ s=0 U[0,1] end=0 U[1,2] end=1 || s=0 U[0,1] end=0 U[1,2] end>0 ]",
            "2/5",
            seed,
        );
        assert_tie(
            &game,
            &format!("P=? [ {} || {} ]", watchdog("end=1"), watchdog("end>0")),
            "2/5",
            seed,
        );
        assert_tie(&game, r#"R{"stake"}=? [ C<=3 ]"#, "3/4", seed);
        assert_tie(
            &game,
            "P=? [ F<=1 end=1 ] * P=? [ F<=2 end=2 ]",
            "P=? [ F<=1 end=2 ] * P=? [ F<=2 end=1 ]",
            seed,
        );
        for query in [r#"R{"cost"}=? [ F end>0 ]"#, r#"P=? [ !"a" U "b" ]"#, r#"S=? [ "c" ]"#] {
            assert_tie(
                &game,
                query,
                &exact(&game, query).unwrap().rational().unwrap().to_string(),
                seed,
            );
        }
    }
}

#[test]
fn inclusion_and_exclusion_hold_exactly() {
    let formulas = [
        r#"(F<=1 "a")"#,
        r#"(!"c" U[1/2,2] "b")"#,
        r#"(G[0,2] "c")"#,
        r#"(X "a")"#,
        r#"("a" U<1 "b" U>1 "c")"#,
    ];
    for seed in 0..40 {
        let mut rng = Rng::with_seed(seed);
        let game = random_game(&mut rng);
        let a = formulas[rng.usize(..5)];
        let b = formulas[rng.usize(..5)];
        let [a, b, both, either] = [a, b, &format!("{a} & {b}"), &format!("{a} | {b}")]
            .map(|path| format!("P=? [ {path} ]"));
        assert_eq!(
            verdict(&game, &format!("{a} + {b} = {both} + {either}")),
            Verdict::True,
            "seed {seed}"
        );
        let [a, b, both, either] = [a, b, both, either].map(|query| exact(&game, &query).unwrap());
        assert_eq!(&a + &b, &both + &either, "seed {seed}");
    }
}

#[test]
fn ties_are_decided_in_every_state_of_a_nested_formula() {
    let race = gallery("race");
    let count = |comparison: &str| {
        let tie = format!("P{comparison}1/3 [ F<=2 \"won\" || F<=2 \"over\" ]");
        let options = options(|options| options.constants.push(("N".into(), "30".into())));
        bounds(&check_with(&race, &format!("filter(count, {tie}, !\"over\")"), &options)).0
    };
    assert_eq!([">=", ">", "<"].map(count), [31, 0, 0]);
}

#[test]
fn a_formula_and_its_negation_sum_to_one_with_many_restarts() {
    let mut race = gallery("race");
    race.add_automata(Source::new("watchdog.dta", WATCHDOG)).unwrap();
    let path = r#"(dta Watchdog(gap: 1, kick: tick, GOAL: "won"))"#;
    let options = options(|options| options.constants.push(("N".into(), "200".into())));
    let answer = check_with(&race, &format!("P=? [ {path} ] + P=? [ !{path} ] = 1"), &options);
    assert_eq!(answer.verdict, Some(Verdict::True), "{answer:?}");
}

#[test]
fn the_gallery_has_the_closed_forms_that_a_person_would_write() {
    for (model, property, expected) in [
        ("cancel", r#"P=? [ F[1,1] "goal" ]"#, "1/2"),
        ("cancel", r#"P=? [ F[t,t] "goal" ]"#, "1/2 + exp(-t)/2 - t*exp(-t)/2"),
        ("cancel", r#"P=? [ F>=t s=1 ]"#, "exp(-t) + t*exp(-t)"),
        ("cancel", r#"1 - P=? [ F<=t s=2 || F<=t s>1 ]"#, "1/2"),
        (
            "cancel",
            r#"P=? [ F<=t s>0 & P>=1/2 [ F[1,1] "goal" ] ]"#,
            "1/2 - exp(-t)/2 - t*exp(-t)/2",
        ),
        ("cancel", r#"P=? [ F[t,t] s=1 || F<=t s=1 ]"#, "t*exp(-t)/(1 - exp(-t))"),
        ("cycle", r#"P=? [ F[1,1] "home" ]"#, "1/3 + 2*exp(-3/2)*cos(sqrt(3)/2)/3"),
        (
            "golden",
            r#"P=? [ G<=2 !"goal" ]"#,
            "(1/2 + 3*sqrt(5)/10)*exp(-3 + sqrt(5)) + (1/2 - 3*sqrt(5)/10)*exp(-3 - sqrt(5))",
        ),
        (
            "cubic",
            r#"P=? [ F<=1 "overflow" ]"#,
            "1 - RootSum(x**3 + 5*x**2 + 6*x + 1, Lambda(x, (x**2 + 5*x + 6)*exp(x)/(3*x**2 + 10*x + 6)))",
        ),
    ] {
        let answer =
            check_with(&gallery(model), property, &options(|options| options.exact = true));
        assert_eq!((answer.exact.as_deref(), answer.verdict), (Some(expected), None), "{property}");
    }
}

#[test]
fn the_gallery_has_the_verdicts_that_it_claims() {
    for (model, constants, property, expected) in [
        ("cancel", "", r#"P>1/2 [ F[1,1] "goal" ]"#, "false"),
        ("tenths", "", r#"P>0.3 [ F "goal" ]"#, "false"),
        ("tenths", "", r#"P<0.3 [ F<=1000 "goal" ]"#, "true"),
        ("cycle", "", r#"P>1/3 [ F[40,40] "home" ]"#, "false"),
        ("cycle", "", r#"P>1/3 [ F[43,43] "home" ]"#, "true"),
        ("erlang", "K=200", r#"P>0 [ F<=1 "done" ]"#, "true"),
        ("twins", "N=25", r#"S=1/2 [ "heads" <=> x>y ]"#, "true"),
        ("twins", "N=25", r#"P=1/2 [ F[3,3] "heads" & x>y || F[3,3] coin>0 & x>y ]"#, "true"),
        ("race", "N=300", r#"P=1/3 [ F<=2 "won" || F<=2 "over" ]"#, "true"),
    ] {
        let output = run(&[
            "check",
            &format!("models/gallery/{model}.sm"),
            "--const",
            constants,
            "-p",
            property,
        ]);
        assert!(
            output.stdout.starts_with(expected),
            "{property}: {}{}",
            output.stdout,
            output.stderr
        );
    }
}

#[test]
fn a_time_stays_open_only_where_it_scales_every_duration() {
    let options = options(|options| options.exact = true);
    for (property, complaint) in [
        (r#"P=? [ F[1,t] "goal" ]"#, "only if every other time bound is 0"),
        (r#"P>0.5 [ F<=t "goal" ]"#, "`t` has no value"),
        (r#"P=? [ F<=t P>0.5 [ F<=t "goal" ] ]"#, "`t` has no value"),
        (r#"P=? [ F<=t s>t ]"#, "`t` has no value"),
        (r#"max(1/2, P=? [ F<=t "goal" ])"#, "`t` has no value"),
    ] {
        let error = gallery("cancel").check(property, &options).expect_err(property).to_string();
        assert!(error.contains(complaint), "{property}: {error}");
    }
}

#[test]
fn without_a_closed_form_the_enclosure_stays_and_a_reason_is_given() {
    for (model, flags, reason) in [
        (
            "irrational",
            ["-p", "P=? [ F<=1 \"goal\" ]", "--const", "", "--limit", "exact-order=9"],
            "is irrational",
        ),
        (
            "race",
            ["-p", "P=? [ F<=1 \"won\" ]", "--const", "N=30", "--limit", "exact-order=9"],
            "exact-order",
        ),
        (
            "race",
            ["-p", "P=? [ F<=1 \"won\" ]", "--const", "N=30", "--limit", "exact-memory=9000"],
            "exact-memory",
        ),
    ] {
        let output = run(&[
            &["check", &format!("models/gallery/{model}.sm"), "--exact", "--json"],
            &flags[..],
        ]
        .concat());
        let answer: serde_json::Value = serde_json::from_str(&output.stdout).unwrap();
        assert!(answer["exact"].is_null() && answer["lower"].is_string(), "{answer}");
        assert!(answer["reason"].as_str().unwrap().contains(reason), "{answer}");
    }
}

#[test]
fn the_three_bisimulations_differ() {
    // States 1 and 2 differ only in a jump between them. States 3 and 4 have one past, and
    // different labels.
    let model = "ctmc module m s : [0..4];
        [] s=0 -> 1 : (s'=1) + 2 : (s'=2);
        [] s=1 -> 5 : (s'=2);
        [] s=1 | s=2 -> 1 : (s'=3) + 1 : (s'=4);
        endmodule label \"three\" = s=3;";
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, model).unwrap();
    let output = run(&["info", file.path().to_str().unwrap(), "--minimise", "--json"]);
    assert!(
        output.stdout.contains(r#""quotients":{"strong":5,"weak":4,"backward":4}"#),
        "{}",
        output.stdout
    );
}

#[test]
fn exact_values_form_an_ordered_field() {
    let cubic = gallery("cubic");
    let whole = |value: i32| ExactValue::from(Rational::from_integer(value.into()));
    let entry = |from, to, time| {
        exact(&cubic, &format!("filter(state, P=? [ F[{time},{time}] n={to} ], n={from})")).unwrap()
    };
    // Chapman and Kolmogorov's equation holds only once the products of root sums are multiplied
    // out.
    let via = (0..4).fold(whole(0), |sum, via| &sum + &(&entry(0, via, 1) * &entry(via, 2, 2)));
    let direct = entry(0, 2, 3);
    assert_eq!(via.canonical().to_string(), direct.canonical().to_string());
    assert_eq!(
        via.checked_div(&direct).unwrap().rational(),
        Some(Rational::from_integer(1.into()))
    );
    assert!(direct.checked_div(&(&via - &direct)).is_none());
    let tiny = ExactValue::exp(&Rational::from_integer((-500).into()));
    assert_eq!((&(&via - &tiny) - &direct).sign(), Some(Ordering::Less));
    assert_eq!((&via - &direct).sign(), Some(Ordering::Equal));
    assert!(direct < &via + &tiny && whole(0) < direct);
}
