//! Timed automata, against CSL and against simulation.

use std::fmt::Write;

use fastrand::Rng;
use lindemann::{Source, Study, Verdict};

use crate::common::*;
use crate::random::{ACTIONS, Chain, Condition, Visit, assert_plausible};

const PAPER: &str = include_str!("../../models/papers/donatelli.dta");
const WATCHDOG: &str = include_str!("../../models/watchdog.dta");

fn with_automata(model: &str, automata: &str) -> Study {
    let mut study = study(model);
    study
        .add_automata(Source::new("automata.dta", automata))
        .unwrap_or_else(|error| panic!("{error}"));
    study
}

#[test]
fn the_papers_automata_give_exactly_the_values_of_next_and_until() {
    for seed in 0..40 {
        let mut rng = Rng::with_seed(seed);
        let study = with_automata(&Chain::random(&mut rng, false, 0..=0).text(), PAPER);
        let a = Condition::random(&mut rng).text;
        let b = Condition::random(&mut rng).text;
        let alpha = rng.u8(1..4);
        for (automaton, formula) in [
            (format!("Next(alpha: {alpha}/3, beta: 2, PHI: {a})"), format!("X[{alpha}/3,2] {a}")),
            (
                format!("Until(alpha: {alpha}/3, beta: 2, PHI: {a}, PSI: {b})"),
                format!("{a} U[{alpha}/3,2] {b}"),
            ),
        ] {
            let property = format!("filter(forall, P=? [ dta {automaton} ] = P=? [ {formula} ])");
            assert_eq!(
                check_with(&study, &property, &options(|_| ())).verdict,
                Some(Verdict::True),
                "seed {seed}: {property}"
            );
        }
    }
}

/// An edge's clock constraint: one of the stretches between 0, 1/2, 1 and infinity, or the instant
/// that starts it.
#[derive(Clone, Copy, PartialEq)]
enum Trigger {
    Inner { stretch: usize, action: usize },
    Boundary(usize),
}

struct Edge {
    source: usize,
    trigger: Trigger,
    /// Where it goes in states where `A` fails, and where it holds.
    targets: [Option<(usize, bool)>; 2],
}

/// Each of four places is two locations, one for `A` and one for `!A`, which makes it
/// deterministic. Place 3 accepts.
pub struct Automaton {
    edges: Vec<Edge>,
    condition: Condition,
}

const CUTS: [f64; 3] = [0.0, 0.5, 1.0];

impl Automaton {
    pub fn random(rng: &mut Rng) -> Automaton {
        let mut edges = Vec::new();
        for (source, stretch) in
            (0..3).flat_map(|source| (0..3).map(move |stretch| (source, stretch)))
        {
            for action in 0..3 {
                let targets =
                    [0, 1].map(|_| (rng.u8(..6) > 0).then(|| (rng.usize(..4), rng.u8(..3) == 0)));
                edges.push(Edge { source, trigger: Trigger::Inner { stretch, action }, targets });
            }
            let targets =
                [0, 1].map(|_| (rng.u8(..4) == 0).then(|| (rng.usize(source + 1..4), rng.bool())));
            edges.push(Edge { source, trigger: Trigger::Boundary(stretch), targets });
        }
        Automaton { edges, condition: Condition::random(rng) }
    }

    pub fn text(&self) -> String {
        let mut text = "DTA Random = { CLOCKVALUESET = { half, whole } ACTIONSET = { tick, tock } ATOMICPROPOSITIONSET = { A } LOCATIONS = {\n".to_string();
        for (place, marking) in ["INITIAL", "", "", "FINAL"].iter().enumerate() {
            writeln!(text, "{marking} p{place}_0 : !A; {marking} p{place}_1 : A;").unwrap();
        }
        text += "} EDGES = {\n";
        for Edge { source, trigger, targets } in &self.edges {
            let trigger = match *trigger {
                Trigger::Boundary(instant) => format!("x = {}, #", ["0", "half", "whole"][instant]),
                Trigger::Inner { stretch, action } => {
                    let actions = if action == 0 {
                        "Act \\ {tick, tock}".into()
                    } else {
                        format!("{{{}}}", ACTIONS[action])
                    };
                    format!(
                        "{}, {actions}",
                        ["x < half", "half < x <= whole", "x > whole"][stretch]
                    )
                }
            };
            for (from, to) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
                let Some((target, reset)) = targets[to] else { continue };
                writeln!(
                    text,
                    "p{source}_{from} -> p{target}_{to} ({trigger}{});",
                    if reset { ", RESET" } else { "" }
                )
                .unwrap();
            }
        }
        text + "} }\n"
    }

    /// With time counted in units of `10^unit`.
    pub fn call(&self, unit: i32) -> String {
        format!(
            "dta Random(half: 1e{unit}/2, whole: 1e{unit}, tick: tick, tock: tock, A: {})",
            self.condition.text
        )
    }

    /// Runs along the path; `None` if it is still running at the end.
    fn accepts(&self, chain: &Chain, path: &[Visit]) -> Option<bool> {
        let mut place = 0;
        let mut last_reset = 0.0;
        let mut next_cut = 0;
        let follow = |place, trigger, state| {
            let edge =
                self.edges.iter().find(|edge| (edge.source, edge.trigger) == (place, trigger))?;
            edge.targets[usize::from(self.condition.holds(chain, state))]
        };
        for pair in path.windows(2) {
            while place != 3 && next_cut < CUTS.len() && last_reset + CUTS[next_cut] < pair[1].time
            {
                match follow(place, Trigger::Boundary(next_cut), pair[0].state) {
                    Some((target, true)) => {
                        (place, last_reset, next_cut) = (target, last_reset + CUTS[next_cut], 0)
                    }
                    Some((target, false)) => place = target,
                    None => next_cut += 1,
                }
            }
            if let (Some(action), true) = (pair[1].action, place != 3) {
                let Some((target, reset)) =
                    follow(place, Trigger::Inner { stretch: next_cut - 1, action }, pair[1].state)
                else {
                    return Some(false);
                };
                place = target;
                if reset {
                    (last_reset, next_cut) = (pair[1].time, 0);
                }
            }
            if place == 3 {
                return Some(true);
            }
        }
        None
    }
}

#[test]
fn random_automata_agree_with_simulation() {
    for seed in 0..100 {
        let mut rng = Rng::with_seed(seed);
        let chain = Chain::random(&mut rng, true, 0..=0);
        let automaton = Automaton::random(&mut rng);
        let study = with_automata(&chain.text(), &automaton.text());
        let negated = seed % 4 == 0;
        let answer = check_with(
            &study,
            &format!("P=? [ {}{} ]", if negated { "!" } else { "" }, automaton.call(0)),
            &options(|_| ()),
        );
        let hits = (0..1500)
            .filter(|_| {
                (automaton.accepts(&chain, &chain.simulate(&mut rng, 30.0)) == Some(true))
                    != negated
            })
            .count();
        assert_plausible(bounds(&answer), hits, 1500, &format!("seed {seed}"));
    }
}

const KICKED: &str = "ctmc module m s : [0..2];
    [tick] s=0 -> 20 : (s'=0); [] s=0 -> 0.00002 : (s'=1); [] s=1 -> 1 : (s'=2); endmodule";

#[test]
fn a_million_resets_do_not_slow_the_fixed_point() {
    // With p = exp(-20.00002), the value is (1 - p) 0.00002 / (0.00002 + 20 p).
    let answer = check_with(
        &with_automata(KICKED, WATCHDOG),
        "P=? [ dta Watchdog(gap: 1, kick: tick, GOAL: s=1) ]",
        &options(|_| ()),
    );
    assert_value(&answer, "0.99794312");
}

#[test]
fn many_restarts_give_the_value_that_a_small_equivalent_gives() {
    // The second module is invisible to the automaton, and only multiplies the restarts.
    let wide = format!(
        "{KICKED} module noise n : [0..60]; [] n<60 -> 2 : (n'=n+1); [] n>0 -> 1 : (n'=n-1); endmodule"
    );
    let answer = check_with(
        &with_automata(&wide, WATCHDOG),
        "P=? [ dta Watchdog(gap: 1, kick: tick, GOAL: s=1) ]",
        &options(|_| ()),
    );
    assert_value(&answer, "0.99794312");
}

#[test]
fn automata_combine_while_one_clock_serves() {
    let study = with_automata(KICKED, WATCHDOG);
    let watchdog = |gap, goal| format!("dta Watchdog(gap: {gap}, kick: tick, GOAL: {goal})");
    for property in [
        format!("P=? [ {} & (F s=2) ]", watchdog("1", "s=1")),
        format!("P=? [ {} & {} ]", watchdog("1", "s=1"), watchdog("2", "s=1")),
        format!("P=? [ {} || G s>=0 ]", watchdog("1", "P>0.5 [ F<=1 s=2 ]")),
    ] {
        assert_value(&check_with(&study, &property, &options(|_| ())), "0.99794312");
    }
    let error = study
        .check(&format!("P=? [ {} & (F<=9 s=2) ]", watchdog("1", "s=1")), &options(|_| ()))
        .unwrap_err();
    assert!(error.to_string().contains("two clocks"), "{error}");
}

#[test]
fn faults_of_an_automaton_are_named() {
    let call = "Watchdog(gap: 1, kick: tick, GOAL: s=1)";
    let edit = |old: &str, new: &str| WATCHDOG.replace(old, new);
    let with_edges = |edges: &str| edit("EDGES = {", &format!("EDGES = {{ {edges}"));
    for (automata, call, complaints) in [
        (
            edit("Act \\ {kick}", "Act"),
            call,
            &["not deterministic on actions", "[tick] from state (s=0)", "RESET"][..],
        ),
        (
            edit("running : !GOAL", "running : True"),
            call,
            &["initially deterministic", "(s=1)", "`running`", "`done`"],
        ),
        (
            with_edges("running -> running (x = gap, #, RESET);"),
            call,
            &["loop of boundary edges", "(s=0)"],
        ),
        (
            with_edges("running -> running (x = gap, #); running -> running (x = 1, #, RESET);"),
            call,
            &["on boundaries", "(s=0)"],
        ),
        (with_edges("running -> dome (x > gap, Act);"), call, &["no location `dome`", "`done`"]),
        (edit("{ gap }", "{ gap } WITH { gap < 1 }"), call, &["order `gap < 1`"]),
        (WATCHDOG.into(), "Watchdog(gap: 1, kick: tick)", &["`GOAL`", "missing"]),
        (
            WATCHDOG.into(),
            "Watchdog(gpa: 1, kick: tick, GOAL: s=1)",
            &["no parameter `gpa`", "`gap`"],
        ),
        (
            WATCHDOG.into(),
            "Watchdog(gap: 1, kick: tock, GOAL: s=1)",
            &["no action `tock`", "`tick`"],
        ),
        (WATCHDOG.into(), "Watchdig(gap: 1)", &["no automaton", "`Watchdog`"]),
    ] {
        let error = with_automata(KICKED, &automata)
            .check(&format!("P=? [ dta {call} ]"), &options(|_| ()))
            .unwrap_err()
            .to_string();
        assert!(complaints.iter().all(|complaint| error.contains(complaint)), "{error}");
    }
}
