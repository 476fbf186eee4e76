//! The arithmetics against one another, on random plans.

use std::sync::Arc;

use fastrand::Rng;

use super::*;
use crate::basics::graph::{Edge, Graph};
use crate::basics::number::{Weights, parse_rational};
use crate::engine::scalar::Spiteful;
use crate::front::plan::{Bscc, Phase, Ports, Scale};

pub const REFERENCE: Rung = Rung { arithmetic: Arithmetic::Multiple(256), goal: 140 };

pub fn real(text: &str) -> Real {
    parse_rational(text).unwrap().into()
}

/// Ordinary, stiff or tiny, and never exact in binary.
pub fn random_rates(rng: &mut Rng, is_timed: bool) -> Vec<Real> {
    let exponents =
        [0..1, -7..3, -40..1, if is_timed { -3..6 } else { -12..13 }][rng.usize(..4)].clone();
    (0..5).map(|_| real(&format!("{}e{}/7", rng.u32(1..30), rng.i32(exponents.clone())))).collect()
}

fn random_weights(rng: &mut Rng, size: u32) -> Weights {
    Weights {
        values: ["0", "1/3", "1000/7", "1e-9"].map(real).into(),
        indices: (0..size).map(|_| rng.u32(..4)).collect(),
    }
}

/// A ring with chords, whose edges `leave` may turn into exits.
pub fn random_graph(
    rng: &mut Rng,
    size: u32,
    mut leave: impl FnMut(&mut Rng) -> Option<Target>,
) -> Arc<Graph> {
    let mut graph = Graph::default();
    for node in 0..size {
        let mut targets = vec![(node + 1) % size];
        targets.extend((0..rng.usize(..3)).map(|_| rng.u32(..size)));
        targets.extend(leave(rng).map(Target::pack));
        graph.push_row(targets.into_iter().map(|target| Edge { target, rate: rng.u32(..5) }));
    }
    Arc::new(graph)
}

fn random_plan(rng: &mut Rng, size: u32) -> Plan {
    let timed = rng.usize(..3);
    let kind = rng.u8(..4);
    let ports = match kind {
        0 if timed > 0 && size < 20 => Ports::Restarts(vec![rng.u32(..size), rng.u32(..size)]),
        1 => {
            let mut class = |size| {
                let mut earning = random_weights(rng, size);
                earning.indices[0] = 1;
                Bscc { graph: random_graph(rng, size, |_| None), earning }
            };
            Ports::Averages(vec![class(size), class(3)])
        }
        _ => Ports::None,
    };
    let exit = |rng: &mut Rng| match rng.u8(..if ports == Ports::None { 2 } else { 4 }) {
        0 => Target::Accept,
        1 => Target::Reject,
        port => Target::Port(u32::from(port) - 2),
    };
    let count = (timed + usize::from(rng.bool())).max(1);
    let earns = kind == 2;
    let phase = |index: usize| {
        let is_timed = index < timed;
        let onward = |rng: &mut Rng| {
            if index + 1 < count && rng.bool() { Target::Node(rng.u32(..size)) } else { exit(rng) }
        };
        let mut first = true;
        Phase {
            duration: is_timed.then(|| {
                real(["1/3", "7/5", "1e-9", "40"][rng.usize(..if size < 20 { 4 } else { 3 })])
            }),
            graph: random_graph(rng, size, |rng| {
                (std::mem::take(&mut first) || rng.u8(..3) == 0).then(|| exit(rng))
            }),
            onward: (0..if is_timed { size } else { 0 }).map(|_| onward(rng)).collect(),
            earning: (earns && rng.bool()).then(|| random_weights(rng, size)),
            payoff: (earns && is_timed && rng.bool()).then(|| random_weights(rng, size)),
        }
    };
    let phases = (0..count).map(phase).collect();
    let rates = if size < 20 {
        random_rates(rng, timed > 0)
    } else {
        ["1/3", "2/7", "5/3", "1/70", "11/10"].map(real).into()
    };
    let scale = if kind == 1 || earns { Scale::Reward } else { Scale::Probability };
    Plan {
        rates: Arc::new(rates),
        phases,
        ports,
        starts: vec![Target::Node(0), Target::Node(size - 1)],
    }
    .reduced(scale, |_, _| false)
}

pub fn attempt(
    plan: &Plan,
    rung: Rung,
    instructions: InstructionSet,
) -> Result<Vec<Interval>, Stop> {
    let bounds = Attempt {
        plan,
        wanted: &[0, 1],
        thresholds: &[],
        rung,
        instructions,
        budget: &Budget::default(),
    }
    .enclose()?;
    Ok(vec![bounds.at(0), bounds.at(1)])
}

pub fn holds(outer: &Interval, inner: &Interval) -> bool {
    outer.low <= inner.low && inner.high <= outer.high
}

#[test]
fn every_arithmetic_holds_the_interval_from_256_bits() {
    let mut narrow = 0;
    for seed in 0..250 {
        let mut rng = Rng::with_seed(seed);
        let size = rng.u32(1..7);
        let plan = random_plan(&mut rng, size);
        let truth = attempt(&plan, REFERENCE, InstructionSet::best())
            .unwrap_or_else(|stop| panic!("seed {seed}: {stop}"));
        // With few bits and a goal beyond them, rounding is all of the error; with a low goal,
        // truncation is.
        let short = [(44, 60), (64, 2)]
            .map(|(bits, goal)| Rung { arithmetic: Arithmetic::Multiple(bits), goal });
        for rung in
            [Rung::for_goal(22), Rung::for_goal(3), Rung::for_goal(64)].into_iter().chain(short)
        {
            for instructions in InstructionSet::available()
                .into_iter()
                .take(if short.contains(&rung) { 1 } else { 3 })
            {
                let Ok(found) = attempt(&plan, rung, instructions) else { continue };
                for (found, truth) in found.iter().zip(&truth) {
                    assert!(
                        holds(found, truth),
                        "seed {seed}, {rung:?}, {instructions:?}: {found:?} misses {truth:?}"
                    );
                    narrow += usize::from(
                        rung.goal == 22
                            && instructions == InstructionSet::best()
                            && found.width() << 20u32 <= found.low,
                    );
                }
            }
        }
    }
    assert!(narrow > 380, "doubles gave six digits only {narrow} times of 500");
}

#[test]
fn bounds_hold_when_every_operation_errs_to_one_side() {
    let budget = Budget::default();
    let case = |seed| {
        let rng = &mut Rng::with_seed(seed);
        let size = rng.u32(1..7);
        let mut plan = random_plan(rng, size);
        let mut rate = || {
            real(&format!(
                "{}e{}/7",
                rng.u32(1..30),
                rng.i32([0..1, -7..1][seed as usize % 2].clone())
            ))
        };
        plan.rates = Arc::new(plan.rates.iter().map(|_| rate()).collect());
        (attempt(&plan, REFERENCE, InstructionSet::best()).unwrap(), plan)
    };
    let cases = Vec::from_iter((0..200).map(case));
    Spiteful::each(|spite| {
        let mut answered = 0;
        for (seed, (truth, plan)) in cases.iter().enumerate() {
            let rung = Rung { arithmetic: Arithmetic::Multiple(Spiteful::BITS), goal: 60 };
            let attempt = Attempt {
                plan,
                wanted: &[0, 1],
                thresholds: &[],
                rung,
                instructions: InstructionSet::best(),
                budget: &budget,
            };
            let Ok(bounds) =
                attempt.run::<Spiteful>(Spiteful::BITS, 4, &[], &mut Solvers::default())
            else {
                continue;
            };
            let found = [0, 1].map(|start| bounds[0].at(start));
            assert!(
                holds(&found[0], &truth[0]) && holds(&found[1], &truth[1]),
                "seed {seed}, {spite:?}"
            );
            answered += 1;
        }
        assert!(answered > 150, "{spite:?}: {answered}");
    });
}

#[test]
fn neither_threads_nor_instructions_change_a_bit() {
    for seed in 0..6 {
        let plan = random_plan(&mut Rng::with_seed(seed), if seed < 2 { 600 } else { 14_000 });
        let on = |threads, rung, instructions| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| attempt(&plan, rung, instructions)).unwrap()
        };
        let finer =
            on(2, if seed < 2 { REFERENCE } else { Rung::for_goal(64) }, InstructionSet::best());
        let expected = on(1, Rung::for_goal(22), InstructionSet::best());
        assert!(holds(&expected[0], &finer[0]) && holds(&expected[1], &finer[1]), "seed {seed}");
        for (threads, instructions) in (2..).zip(InstructionSet::available()) {
            assert_eq!(
                on(threads, Rung::for_goal(22), instructions),
                expected,
                "seed {seed}, {threads} threads"
            );
        }
    }
}

#[test]
fn a_large_class_is_solved_in_blocks() {
    let rng = &mut Rng::with_seed(1);
    let class =
        Bscc { graph: random_graph(rng, 21_000, |_| None), earning: random_weights(rng, 21_000) };
    let rates = Arc::new(["1/3", "2/7", "5/3", "7/9", "11/10"].map(real).into());
    let starts = vec![Target::Port(0); 2];
    let plan = Plan { rates, phases: Vec::new(), ports: Ports::Averages(vec![class]), starts };
    let [alone, shared] = [1, 3].map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| attempt(&plan, Rung::for_goal(22), InstructionSet::best())).unwrap()
    });
    assert!(alone == shared && alone[0].width() << 22u32 <= alone[0].low, "{alone:?}");
}
