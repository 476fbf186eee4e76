//! Multiple until, Boolean path formulas and conditionals, against paths judged straight from the
//! definitions.

use fastrand::Rng;
use lindemann::Verdict;

use crate::common::*;
use crate::random::{Chain, Condition, Visit, assert_plausible};

/// Ends are counted in halves, and no window reaches beyond this.
const HORIZON: f64 = 3.0;

#[derive(Clone, Copy)]
pub struct Window {
    low: (u8, bool),
    high: (u8, bool),
}

pub enum Formula {
    Until(Vec<Condition>, Vec<Window>),
    Next(Condition, Window),
    Always(Condition, Window),
    Weak(Condition, Condition, Window),
    Release(Condition, Condition, Window),
    Not(Box<Formula>),
    Join(&'static str, Box<Formula>, Box<Formula>),
}

impl Window {
    fn random(rng: &mut Rng) -> Window {
        let low = [0, 0, 1, 2][rng.usize(..4)];
        let length = [0, 1, 2, 3, 4, 4][rng.usize(..6)];
        Window {
            low: (low, length > 0 && rng.bool()),
            high: (low + length, length > 0 && rng.bool()),
        }
    }

    fn holds(self, time: f64) -> bool {
        let low = f64::from(self.low.0) / 2.0;
        let high = f64::from(self.high.0) / 2.0;
        (low < time || (low == time && !self.low.1))
            && (time < high || (time == high && !self.high.1))
    }
}

impl std::fmt::Display for Window {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(
            f,
            "{}{}/2,{}/2{}",
            if self.low.1 { '(' } else { '[' },
            self.low.0,
            self.high.0,
            if self.high.1 { ')' } else { ']' }
        )
    }
}

/// A path, and one time from each stretch on which neither it nor any window changes.
struct Sample<'a> {
    chain: &'a Chain,
    path: Vec<Visit>,
    times: Vec<f64>,
}

impl<'a> Sample<'a> {
    fn new(chain: &'a Chain, rng: &mut Rng) -> Sample<'a> {
        let path = chain.simulate(rng, HORIZON);
        let mut times: Vec<f64> = path
            .iter()
            .map(|visit| visit.time)
            .chain((1..=6).map(|half| f64::from(half) / 2.0))
            .collect();
        times.sort_by(f64::total_cmp);
        let times =
            times.windows(2).flat_map(|pair| [pair[0], pair[0].midpoint(pair[1])]).collect();
        Sample { chain, path, times }
    }

    fn at(&self, condition: &Condition, time: f64) -> bool {
        condition.holds(
            self.chain,
            self.path[self.path.partition_point(|visit| visit.time <= time) - 1].state,
        )
    }

    /// Whether `holds` is true on all of `[from, to)`.
    fn throughout(&self, from: f64, to: f64, holds: impl Fn(f64) -> bool) -> bool {
        from == to
            || (holds(from)
                && self
                    .path
                    .iter()
                    .filter(|visit| from < visit.time && visit.time < to)
                    .all(|visit| holds(visit.time)))
    }

    fn until(&self, from: f64, stages: &[Condition], windows: &[Window]) -> bool {
        let Some((window, later)) = windows.split_first() else { return self.at(&stages[0], from) };
        let mut choices =
            self.times.iter().copied().filter(|time| *time >= from && window.holds(*time));
        choices.any(|time| {
            self.throughout(from, time, |time| self.at(&stages[0], time))
                && self.until(time, &stages[1..], later)
        })
    }

    /// Whether at some time in the window `goal` holds, and `waiting` has held before.
    fn reaches(
        &self,
        window: Window,
        waiting: impl Fn(f64) -> bool,
        goal: impl Fn(f64) -> bool,
    ) -> bool {
        self.times
            .iter()
            .any(|time| window.holds(*time) && goal(*time) && self.throughout(0.0, *time, &waiting))
    }

    fn satisfies(&self, formula: &Formula) -> bool {
        match formula {
            Formula::Until(stages, windows) => self.until(0.0, stages, windows),
            Formula::Next(a, window) => {
                window.holds(self.path[1].time) && a.holds(self.chain, self.path[1].state)
            }
            Formula::Always(a, window) => {
                self.times.iter().all(|time| !window.holds(*time) || self.at(a, *time))
            }
            Formula::Weak(a, b, window) => !self.reaches(
                *window,
                |t| self.at(a, t) && !self.at(b, t),
                |t| !self.at(a, t) && !self.at(b, t),
            ),
            Formula::Release(a, b, window) => {
                !self.reaches(*window, |t| !self.at(a, t), |t| !self.at(b, t))
            }
            Formula::Not(inner) => !self.satisfies(inner),
            Formula::Join(symbol, left, right) => {
                match (*symbol, self.satisfies(left), self.satisfies(right)) {
                    ("&", left, right) => left && right,
                    ("|", left, right) => left || right,
                    ("=>", left, right) => !left || right,
                    (_, left, right) => left == right,
                }
            }
        }
    }
}

impl Formula {
    pub fn random(rng: &mut Rng, depth: u8) -> Formula {
        let a = Condition::random(rng);
        let b = Condition::random(rng);
        let window = Window::random(rng);
        match rng.u8(..if depth == 0 { 9 } else { 16 }) {
            0 => Formula::Next(a, window),
            1 => Formula::Always(a, window),
            2 => Formula::Weak(a, b, window),
            3 => Formula::Release(a, b, window),
            4..9 => {
                let length = rng.usize(1..5);
                Formula::Until(
                    (0..=length).map(|_| Condition::random(rng)).collect(),
                    (0..length).map(|_| Window::random(rng)).collect(),
                )
            }
            9 => Formula::Not(Box::new(Formula::random(rng, depth - 1))),
            _ => Formula::Join(
                ["&", "|", "=>", "<=>"][rng.usize(..4)],
                Box::new(Formula::random(rng, depth - 1)),
                Box::new(Formula::random(rng, depth - 1)),
            ),
        }
    }
}

impl std::fmt::Display for Formula {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Formula::Until(stages, windows) => {
                write!(f, "{}", stages[0].text)?;
                for (window, stage) in windows.iter().zip(&stages[1..]) {
                    write!(f, " U{window} {}", stage.text)?;
                }
                Ok(())
            }
            Formula::Next(a, window) => write!(f, "X{window} {}", a.text),
            Formula::Always(a, window) => write!(f, "G{window} {}", a.text),
            Formula::Weak(a, b, window) => write!(f, "{} W{window} {}", a.text, b.text),
            Formula::Release(a, b, window) => write!(f, "{} R{window} {}", a.text, b.text),
            Formula::Not(inner) => write!(f, "!({inner})"),
            Formula::Join(symbol, left, right) => write!(f, "({left}) {symbol} ({right})"),
        }
    }
}

#[test]
fn random_formulas_agree_with_simulation() {
    let mut strictly_between = 0;
    for seed in 0..500 {
        let mut rng = Rng::with_seed(seed);
        let chain = Chain::random(&mut rng, true, 0..=0);
        let event = Formula::random(&mut rng, 2);
        let given = (seed % 3 == 0).then(|| Formula::random(&mut rng, 1));
        let property = format!(
            "P=? [ {event}{} ]",
            given.as_ref().map_or(String::new(), |given| format!(" || {given}"))
        );
        let answer = check(&chain.text(), &property);
        let samples = (0..1500).map(|_| Sample::new(&chain, &mut rng));
        let outcomes: Vec<bool> = samples
            .filter(|sample| given.iter().all(|given| sample.satisfies(given)))
            .map(|sample| sample.satisfies(&event))
            .collect();
        let context = format!("seed {seed}: {property}\n{}", chain.text());
        if answer.verdict == Some(Verdict::Undefined) {
            assert!(outcomes.is_empty(), "{context}");
        } else if !outcomes.is_empty() {
            let hits = outcomes.iter().filter(|outcome| **outcome).count();
            strictly_between += usize::from(0 < hits && hits < outcomes.len());
            assert_plausible(bounds(&answer), hits, outcomes.len(), &context);
        }
    }
    assert!(strictly_between > 100, "only {strictly_between} formulas were a real test");
}

#[test]
fn the_papers_examples_have_their_values() {
    for (model, name, expected) in [
        ("zhang", "example", "0.02487002"),
        ("zhang", "phi1", "0.37138090"),
        ("zhang", "phi2", "0.40600584"),
        ("zigzag", "zigzag", "0"),
        ("overlapping", "overlapping", "0.26087214"),
        ("gao", "both", "0.04631076"),
        ("gao", "given", "0.09200908"),
    ] {
        let read = |extension| {
            lindemann::Source::read(format!(
                "{}/models/papers/{model}.{extension}",
                env!("CARGO_MANIFEST_DIR")
            ))
            .unwrap()
        };
        let mut study = lindemann::Study::new(read("sm")).unwrap();
        study.add_properties(read("csl")).unwrap();
        assert_value(&check_with(&study, name, &options(|_| ())), expected);
    }
}

const FORK: &str =
    "ctmc module m s : [0..3]; [] s=0 -> 0.1 : (s'=1) + 0.2 : (s'=2) + 0.7 : (s'=3); endmodule";

#[test]
fn unbounded_parts_combine() {
    for (property, expected) in [
        ("P=? [ (G s!=1) & (F s>0) ]", "9/10"),
        ("P=? [ (G s!=3) | (X s=3) ]", "1"),
        ("P=? [ s=0 U s=2 U[1,inf) s=2 ]", "1/5"),
        ("P=? [ s=0 U>=1 s=1 || G s!=3 ]", "0.12262648"),
        ("P=? [ true U[2,3] true U[0,1] s=1 ]", "0"),
        ("P=? [ s=0 & (F s=1) ]", "1/10"),
    ] {
        assert_value(&check(FORK, property), expected);
    }
}

#[test]
fn a_rare_condition_keeps_its_digits() {
    let stages = "ctmc module m k : [0..400]; [] k<400 -> 1 : (k'=k+1); endmodule";
    assert_value(&check(stages, "P=? [ F<=1 k=400 || F<=1 k=399 ]"), "0.00249998");
}

#[test]
fn undefined_spreads_unless_it_is_guarded() {
    let given = "P>=1/2 [ F s=1 || F s=1 | s=2 ]";
    for (property, expected) in [
        (format!("P>0.5 [ F<=1 {given} ]"), Verdict::Undefined),
        (format!("S>0.5 [ {given} ]"), Verdict::Undefined),
        (format!("filter(forall, {given} | s=3)"), Verdict::Undefined),
        (format!("P>0 [ F<=1 s!=3 & {given} ]"), Verdict::True),
        (format!("filter(forall, s=3 | {given})"), Verdict::False),
        (format!("filter(forall, s=1 => {given})"), Verdict::True),
        (format!("filter(exists, s=3 ? false : {given})"), Verdict::True),
        (format!("filter(forall, P>0 [ F {given} ], s=1)"), Verdict::True),
    ] {
        let answer = check(FORK, &property);
        assert_eq!(
            (answer.verdict, answer.reason.is_some()),
            (Some(expected), expected == Verdict::Undefined),
            "{property}"
        );
    }
}

#[test]
fn an_initial_distribution_weighs_the_outermost_operator() {
    let study = study(&format!("{FORK} rewards s>0 : s; endrewards"));
    let mixed = options(|options| options.initial = Some("s=0:0.5,s=2:1/2".into()));
    for (property, expected) in [
        ("P=? [ F s=1 || F s=1 | s=2 ]", "1/13"),
        ("S=? [ s=2 ]", "3/5"),
        ("R=? [ S ]", "23/10"),
        ("R=? [ I=0 ]", "1"),
    ] {
        assert_value(&check_with(&study, property, &mixed), expected);
    }
    assert_eq!(check_with(&study, "P>=0.6 [ F s=2 ]", &mixed).verdict, Some(Verdict::True));
    for (initial, complaint) in [
        ("s=0:0.5", "sum to 1/2"),
        ("s>0:1", "3 satisfy"),
        ("s=9:1", "none satisfies"),
        ("s=0:2,s=1:-1", "negative"),
    ] {
        let error = study
            .check("S=? [ s=2 ]", &options(|options| options.initial = Some(initial.into())))
            .unwrap_err()
            .to_string();
        assert!(error.contains(complaint), "{error}");
    }
}

#[test]
fn a_product_past_the_state_limit_is_refused() {
    let error = study(FORK)
        .check(
            "P=? [ (F[1,2] s=1) | (G[3,4] s<3) ]",
            &options(|options| options.max_states = Some(4)),
        )
        .unwrap_err();
    assert!(
        error.to_string().contains("product") && error.to_string().contains("--max-states"),
        "{error}"
    );
}
