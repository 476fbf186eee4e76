//! Small random chains, and paths drawn from them.

use std::fmt::Write;

use fastrand::Rng;

pub const LABELS: [&str; 3] = ["a", "b", "c"];
pub const ACTIONS: [&str; 3] = ["", "tick", "tock"];

pub struct Transition {
    pub source: usize,
    pub target: usize,
    pub action: usize,
    /// A numerator, a denominator and a power of ten.
    rate: (u32, u32, i32),
}

pub struct Chain {
    pub transitions: Vec<Transition>,
    /// For each state, a bit for each label.
    pub labels: Vec<u8>,
    rewards: Vec<i32>,
}

/// A state, the time at which it was entered, and the action that led there; none at the start or on a deadlock's loop.
#[derive(Clone, Copy)]
pub struct Visit {
    pub state: usize,
    pub time: f64,
    pub action: Option<usize>,
}

/// A state formula: the bit sets of labels that satisfy it, and its text.
#[derive(Clone)]
pub struct Condition {
    table: u8,
    pub text: String,
}

impl Condition {
    pub fn random(rng: &mut Rng) -> Condition {
        let label = |rng: &mut Rng| {
            let index = rng.usize(..3);
            Condition { table: [0xaa, 0xcc, 0xf0][index], text: format!("\"{}\"", LABELS[index]) }
        };
        let (first, second) = (label(rng), label(rng));
        match rng.u8(..8) {
            0 => Condition { table: 0xff, text: "true".into() },
            1 | 2 => Condition { table: !first.table, text: format!("(!{})", first.text) },
            3 | 4 => Condition {
                table: first.table | second.table,
                text: format!("({} | {})", first.text, second.text),
            },
            _ => first,
        }
    }

    pub fn holds(&self, chain: &Chain, state: usize) -> bool {
        self.table >> chain.labels[state] & 1 == 1
    }
}

impl Chain {
    /// Rates are near 1, times a power of ten from `exponents`. Every action occurs.
    pub fn random(
        rng: &mut Rng,
        deadlocks: bool,
        exponents: std::ops::RangeInclusive<i32>,
    ) -> Chain {
        let size = rng.usize(2..6);
        let stuck = (deadlocks && rng.bool()).then(|| rng.usize(1..size));
        let sources: Vec<usize> = (0..size)
            .chain([0, 0])
            .chain((0..rng.usize(..5)).map(|_| rng.usize(..size)))
            .filter(|state| Some(*state) != stuck)
            .collect();
        let transition = |(index, source): (usize, usize)| Transition {
            source,
            target: if index < size { (source + 1) % size } else { rng.usize(..size) },
            action: index % 3,
            rate: (rng.u32(2..7), rng.u32(2..5), rng.i32(exponents.clone())),
        };
        let transitions = sources.into_iter().enumerate().map(transition).collect();
        Chain {
            transitions,
            labels: (0..size).map(|_| rng.u8(..8)).collect(),
            rewards: (0..size).map(|_| rng.i32(-2..4)).collect(),
        }
    }

    /// The power of ten of the greatest rate.
    pub fn fastest(&self) -> i32 {
        self.transitions.iter().map(|transition| transition.rate.2).max().unwrap()
    }

    /// As a PRISM model, with the reward structures "signed" and "paid".
    pub fn text(&self) -> String {
        let mut text = format!("ctmc\nmodule m\n  s : [0..{}];\n", self.labels.len() - 1);
        for Transition { source, target, action, rate: (numerator, denominator, exponent) } in
            &self.transitions
        {
            writeln!(
                text,
                "  [{}] s={source} -> {numerator}e{exponent}/{denominator} : (s'={target});",
                ACTIONS[*action]
            )
            .unwrap();
        }
        text += "endmodule\n";
        for (bit, name) in LABELS.iter().enumerate() {
            let states = (0..self.labels.len()).filter(|state| self.labels[*state] >> bit & 1 == 1);
            writeln!(
                text,
                "label \"{name}\" = false{};",
                states.map(|state| format!(" | s={state}")).collect::<String>()
            )
            .unwrap();
        }
        let items = |reward: fn(i32) -> i32| {
            self.rewards
                .iter()
                .enumerate()
                .map(|(state, value)| format!("s={state} : {}; ", reward(*value)))
                .collect::<String>()
        };
        text + &format!(
            "rewards \"signed\" {}endrewards\nrewards \"paid\" {}[tick] true : 1/2; endrewards\n",
            items(|value| value),
            items(|value| value.max(0))
        )
    }

    /// A path up to `horizon`, and the first visit after it.
    pub fn simulate(&self, rng: &mut Rng, horizon: f64) -> Vec<Visit> {
        let mut path = vec![Visit { state: 0, time: 0.0, action: None }];
        while let Some(Visit { state, time, .. }) =
            path.last().copied().filter(|visit| visit.time <= horizon)
        {
            let mut delay = |rate: f64| time - (1.0 - rng.f64()).ln() / rate;
            let rate = |(numerator, denominator, exponent): (u32, u32, i32)| {
                f64::from(numerator) / f64::from(denominator) * 10f64.powi(exponent)
            };
            let race = self.transitions.iter().filter(|transition| transition.source == state);
            let race = race.map(|transition| Visit {
                state: transition.target,
                time: delay(rate(transition.rate)),
                action: Some(transition.action),
            });
            let winner = race.min_by(|a, b| a.time.total_cmp(&b.time));
            path.push(winner.unwrap_or_else(|| Visit { state, time: delay(1.0), action: None }));
        }
        path
    }
}

/// Asserts that `hits` of `trials` is within five standard deviations of the probability between `bounds`.
#[track_caller]
pub fn assert_plausible(
    bounds: (rug::Rational, rug::Rational),
    hits: usize,
    trials: usize,
    context: &str,
) {
    let (probability, share) = (bounds.0.to_f64(), hits as f64 / trials as f64);
    let is_certain = bounds.1 == 0 || bounds.0 == 1;
    let allowed = if is_certain {
        0.0
    } else {
        5.0 * (probability * (1.0 - probability) / trials as f64).sqrt() + 3.0 / trials as f64
    };
    assert!(
        (share - probability).abs() <= allowed,
        "{probability} but {hits} of {trials} paths: {context}"
    );
}
