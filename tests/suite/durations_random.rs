//! Duration properties on random chains, against simulation and against ordinary until.

use fastrand::Rng;
use lindemann::Verdict;

use crate::common::{bounds, check_with, options, study};

const STATES: usize = 4;
const GOAL: usize = STATES - 1;
const RUNS: u32 = 12_000;
/// Over five standard deviations of the estimate.
const MARGIN: f64 = 0.025;
/// Sums this close to their bound are at it: the simulation rounds, and the bound may be an atom.
const NEAR: f64 = 1e-9;

/// A ring with chords, as rates between states.
struct Chain([[u8; STATES]; STATES]);

impl Chain {
    fn random(rng: &mut Rng) -> Chain {
        let mut rates = [[0; STATES]; STATES];
        for (state, row) in rates.iter_mut().enumerate() {
            row[(state + 1) % STATES] = rng.u8(2..4);
        }
        for _ in 0..2 {
            rates[rng.usize(..STATES)][rng.usize(..STATES)] += 1;
        }
        Chain(rates)
    }

    fn text(&self) -> String {
        let pairs = (0..STATES).flat_map(|from| (0..STATES).map(move |to| (from, to)));
        let command = |(from, to): (usize, usize)| {
            format!("[] s={from} -> {} : (s'={to});\n", self.0[from][to])
        };
        let commands: String =
            pairs.filter(|(from, to)| self.0[*from][*to] > 0).map(command).collect();
        format!("ctmc module m s : [0..{GOAL}];\n{commands}endmodule")
    }

    /// The length of a stay, and the next state.
    fn step(&self, state: usize, rng: &mut Rng) -> (f64, usize) {
        let arrivals = (0..STATES)
            .map(|next| (-(1.0 - rng.f64()).ln() / f64::from(self.0[state][next]), next));
        arrivals.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap()
    }
}

struct Inequality {
    drifts: [f64; STATES],
    bound: f64,
    strict: bool,
}

struct Constraint {
    inequalities: Vec<Inequality>,
    all: bool,
}

impl Constraint {
    fn random(count: usize, rng: &mut Rng) -> Constraint {
        let inequality = |_| {
            let least = if rng.u8(..3) == 0 { 0 } else { -2 };
            let drifts = [(); STATES].map(|()| f64::from(rng.i8(least..3)));
            Inequality { drifts, bound: f64::from(rng.i8(-1..4)) / 2.0, strict: rng.bool() }
        };
        Constraint { inequalities: (0..count).map(inequality).collect(), all: rng.u8(..3) > 0 }
    }

    fn text(&self) -> String {
        let text = |own: &Inequality| {
            let terms: Vec<String> = (0..STATES)
                .map(|state| format!("({})*time(s={state})", own.drifts[state]))
                .collect();
            format!("{} {} {}", terms.join(" + "), if own.strict { "<" } else { "<=" }, own.bound)
        };
        self.inequalities.iter().map(text).collect::<Vec<_>>().join(if self.all {
            " & "
        } else {
            " | "
        })
    }

    /// Whether it holds `time` into a stay in `state` that began with these sums.
    fn holds(&self, sums: &[f64], state: usize, time: f64) -> bool {
        let mut each = self.inequalities.iter().zip(sums).map(|(own, sum)| {
            sum + own.drifts[state] * time - own.bound < if own.strict { -NEAR } else { NEAR }
        });
        if self.all { each.all(|holds| holds) } else { each.any(|holds| holds) }
    }

    /// If it fails in a stretch of a stay, it does at an end of it or just beside a crossing.
    fn holds_between(&self, sums: &[f64], state: usize, from: f64, to: f64) -> bool {
        let crossings = self
            .inequalities
            .iter()
            .zip(sums)
            .map(|(own, sum)| (own.bound - sum) / own.drifts[state]);
        let moments = crossings.flat_map(|time| [time - 1e-6, time, time + 1e-6]).chain([from, to]);
        moments.filter(|time| (from..=to).contains(time)).all(|time| self.holds(sums, state, time))
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Form {
    Eventually,
    Until,
    Always,
}

/// Follows one path. An unbounded `G` is followed until the sum is far below its bound.
fn simulate(
    chain: &Chain,
    constraint: &Constraint,
    form: Form,
    (low, high): (f64, f64),
    rng: &mut Rng,
) -> bool {
    let mut state = 0;
    let mut now = 0.0;
    let mut sums = vec![0.0; constraint.inequalities.len()];
    loop {
        let (stay, next) = chain.step(state, rng);
        let arrives = form != Form::Always && state == GOAL && now + stay >= low;
        let length = if arrives { (low - now).max(0.0) } else { stay.min(high - now) };
        let watched_from = if form == Form::Always { (low - now).max(0.0) } else { 0.0 };
        if form != Form::Eventually && !constraint.holds_between(&sums, state, watched_from, length)
        {
            return false;
        }
        if arrives {
            return constraint.holds(&sums, state, length);
        }
        if now + stay >= high || (form == Form::Always && sums.iter().all(|sum| *sum < -12.0)) {
            return form == Form::Always;
        }
        for (sum, own) in sums.iter_mut().zip(&constraint.inequalities) {
            *sum += own.drifts[state] * stay;
        }
        state = next;
        now += stay;
    }
}

fn agrees_with_simulation(count: usize, seeds: u64, windows: &[(f64, f64)]) {
    let cases = [Form::Eventually, Form::Until, Form::Always]
        .into_iter()
        .flat_map(|form| windows.iter().map(move |w| (form, *w)));
    for ((form, window), index) in cases.zip(0..) {
        for seed in (0..seeds).map(|seed| 100 * index + seed) {
            let rng = &mut Rng::with_seed(seed);
            let chain = Chain::random(rng);
            let mut constraint = Constraint::random(count, rng);
            if form == Form::Always && window.1.is_infinite() {
                // A clear drift keeps the simulation short.
                for own in &mut constraint.inequalities {
                    own.drifts[2..].fill(-4.0);
                }
                constraint.all = true;
            }
            let interval = if window.1.is_infinite() {
                format!(">={}", window.0)
            } else {
                format!("[{},{}]", window.0, window.1)
            };
            let path = match form {
                Form::Eventually => format!("F{interval} (s={GOAL}) with {}", constraint.text()),
                Form::Until => format!("({}) U{interval} (s={GOAL})", constraint.text()),
                Form::Always => format!("G{interval} ({})", constraint.text()),
            };
            let hits =
                (0..RUNS).filter(|_| simulate(&chain, &constraint, form, window, rng)).count();
            let estimate = hits as f64 / f64::from(RUNS);
            let study = study(&chain.text());
            for (path, estimate) in
                [(path.clone(), estimate), (format!("!({path})"), 1.0 - estimate)]
            {
                let low = (estimate - MARGIN).max(0.0);
                let high = (estimate + MARGIN).min(1.0);
                let answer = check_with(
                    &study,
                    &format!("P in [{low:.4},{high:.4}] [ {path} ]"),
                    &options(|_| {}),
                );
                assert_eq!(
                    answer.verdict,
                    Some(Verdict::True),
                    "seed {seed}: {answer:?}\n{}",
                    chain.text()
                );
            }
        }
    }
}

#[test]
fn one_constraint_agrees_with_simulation() {
    agrees_with_simulation(1, 12, &[(0.0, 1.0), (1.0, 1.0), (0.5, 1.0), (0.0, f64::INFINITY)]);
}

#[test]
fn two_constraints_agree_with_simulation() {
    agrees_with_simulation(2, 8, &[(0.0, 1.0), (1.0, 1.0)]);
}

#[test]
fn two_constraints_with_no_time_bound_agree_with_simulation() {
    agrees_with_simulation(2, 2, &[(0.0, f64::INFINITY)]);
}

#[test]
fn a_bound_on_all_time_is_a_time_bound() {
    for seed in 0..20 {
        let study = study(&Chain::random(&mut Rng::with_seed(seed)).text());
        let value = |path: &str| {
            bounds(&check_with(&study, &format!("P=? [ {path} ]"), &options(|o| o.digits = 9)))
        };
        let (low, high) = value("s!=2 U<=3/2 s=3");
        for path in [
            "s!=2 U s=3 with time(true) <= 3/2",
            "s!=2 U s=3 with time(s=0) + time(s>0) <= 3/2",
            "s!=2 U<=3/2 s=3 with time(s=0) - time(s=1) <= 2",
            "(s!=2 & 2*time(s=0) + 2*time(s>0) < 3) U<=2 s=3",
        ] {
            let (own_low, own_high) = value(path);
            assert!(own_low <= high && low <= own_high, "seed {seed}: {path}");
        }
        // Levels, Sericola's recurrence and visits, on events that differ by far less than the
        // digits.
        let unbounded = value("F s=3 with time(s=0) - 2*time(s=1) <= 1/4");
        let bounded = value("F<=200 s=3 with time(s=0) - 2*time(s=1) <= 1/4");
        assert!(unbounded.0 <= bounded.1 && bounded.0 <= unbounded.1, "seed {seed}");
        let (low, high) = value("F<=1 s=3 with time(s=0) - 2*time(s=1) <= 1/4");
        let parts = ["<=", ">"].map(|side| {
            value(&format!("F<=1 s=3 with time(s=0) - 2*time(s=1) <= 1/4 & time(s<2) {side} 1/2"))
        });
        assert!(
            parts[0].0.clone() + &parts[1].0 <= high && low <= parts[0].1.clone() + &parts[1].1,
            "seed {seed}"
        );
    }
}

#[test]
fn a_weaker_copy_of_an_invariant_changes_nothing() {
    for seed in 0..16 {
        let rng = &mut Rng::with_seed(seed);
        let study = study(&Chain::random(rng).text());
        let mut constraint = Constraint::random(1, rng);
        let value = |constraint: &Constraint| {
            let property = format!("P=? [ G<=1/2 ({}) ]", constraint.text());
            bounds(&check_with(&study, &property, &options(|o| o.digits = 12)))
        };
        (constraint.all, constraint.inequalities[0].bound) = (true, f64::from(rng.u8(..4)) / 8.0);
        let (low, high) = value(&constraint);
        // Less rise in one state and more room: the sums are not multiples of one another.
        let mut weaker = Inequality {
            bound: constraint.inequalities[0].bound + 0.0625,
            ..constraint.inequalities[0]
        };
        weaker.drifts[rng.usize(..STATES)] -= 0.25;
        constraint.inequalities.push(weaker);
        let (least, most) = value(&constraint);
        assert!(low <= most && least <= high, "seed {seed}");
    }
}
