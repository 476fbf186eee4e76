//! Small random chains, and paths drawn from them.

use fastrand::Rng;

pub const LABELS: [&str; 3] = ["a", "b", "c"];
pub const ACTIONS: [&str; 3] = ["", "tick", "tock"];

pub struct Transition {
    pub source: usize,
    pub target: usize,
    pub action: usize,
    rate: Rate,
}

/// `numerator / denominator * 10^exponent`.
struct Rate {
    numerator: u32,
    denominator: u32,
    exponent: i32,
}

impl Rate {
    fn approximately(&self) -> f64 {
        f64::from(self.numerator) / f64::from(self.denominator) * 10f64.powi(self.exponent)
    }
}

pub struct Chain {
    pub transitions: Vec<Transition>,
    /// For each state, a bit for each label.
    pub labels: Vec<u8>,
    rewards: Vec<i32>,
}

/// A state, the time at which it was entered, and the action that led there; none at the start or
/// on a deadlock's loop.
#[derive(Clone, Copy)]
pub struct Visit {
    pub state: usize,
    pub time: f64,
    pub action: Option<usize>,
}

/// A state formula.
#[derive(Clone)]
pub struct Condition {
    /// Its truth table: bit `k` tells whether it holds in a state whose labels are the bits of `k`.
    table: u8,
    pub text: String,
}

impl Condition {
    pub fn random(rng: &mut Rng) -> Condition {
        let label = |rng: &mut Rng| {
            let index = rng.usize(..3);
            Condition { table: [0xaa, 0xcc, 0xf0][index], text: format!("\"{}\"", LABELS[index]) }
        };
        let first = label(rng);
        let second = label(rng);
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
        // A ring through all states, two more transitions from the first, and a few anywhere.
        let sources: Vec<usize> = (0..size)
            .chain([0, 0])
            .chain((0..rng.usize(..5)).map(|_| rng.usize(..size)))
            .filter(|state| Some(*state) != stuck)
            .collect();
        let transition = |(index, source): (usize, usize)| Transition {
            source,
            target: if index < size { (source + 1) % size } else { rng.usize(..size) },
            action: index % 3,
            rate: Rate {
                numerator: rng.u32(2..7),
                denominator: rng.u32(2..5),
                exponent: rng.i32(exponents.clone()),
            },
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
        self.transitions.iter().map(|transition| transition.rate.exponent).max().unwrap()
    }

    /// As a PRISM model, with the reward structures "signed" and "paid".
    pub fn text(&self) -> String {
        let mut text = format!("ctmc\nmodule m\n  s : [0..{}];\n", self.labels.len() - 1);
        for Transition { source, target, action, rate } in &self.transitions {
            let action = ACTIONS[*action];
            let rate = format!("{}e{}/{}", rate.numerator, rate.exponent, rate.denominator);
            text += &format!("  [{action}] s={source} -> {rate} : (s'={target});\n");
        }
        text += "endmodule\n";
        for (bit, name) in LABELS.iter().enumerate() {
            let states = (0..self.labels.len()).filter(|state| self.labels[*state] >> bit & 1 == 1);
            let cases: String = states.map(|state| format!(" | s={state}")).collect();
            text += &format!("label \"{name}\" = false{cases};\n");
        }
        let signed = self.state_rewards(|value| value);
        let paid = self.state_rewards(|value| value.max(0));
        text += &format!("rewards \"signed\" {signed}endrewards\n");
        text + &format!("rewards \"paid\" {paid}[tick] true : 1/2; endrewards\n")
    }

    fn state_rewards(&self, reward: fn(i32) -> i32) -> String {
        let item = |(state, value): (usize, &i32)| format!("s={state} : {}; ", reward(*value));
        self.rewards.iter().enumerate().map(item).collect()
    }

    /// A path up to `horizon`, and the first visit after it.
    pub fn simulate(&self, rng: &mut Rng, horizon: f64) -> Vec<Visit> {
        let mut visit = Visit { state: 0, time: 0.0, action: None };
        let mut path = vec![visit];
        while visit.time <= horizon {
            visit = self.next_visit(visit, rng);
            path.push(visit);
        }
        path
    }

    /// Each transition draws an exponential delay, and the shortest wins.
    fn next_visit(&self, Visit { state, time, .. }: Visit, rng: &mut Rng) -> Visit {
        let mut arrival = |rate: f64| time - (1.0 - rng.f64()).ln() / rate;
        let enabled = self.transitions.iter().filter(|transition| transition.source == state);
        let race = enabled.map(|transition| Visit {
            state: transition.target,
            time: arrival(transition.rate.approximately()),
            action: Some(transition.action),
        });
        let winner = race.min_by(|a, b| a.time.total_cmp(&b.time));
        winner.unwrap_or_else(|| Visit { state, time: arrival(1.0), action: None })
    }
}

/// Asserts that `hits` of `trials` is within five standard deviations of the probability between
/// `bounds`.
#[track_caller]
pub fn assert_plausible(
    bounds: (rug::Rational, rug::Rational),
    hits: usize,
    trials: usize,
    context: &str,
) {
    let probability = bounds.0.to_f64();
    let share = hits as f64 / trials as f64;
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
