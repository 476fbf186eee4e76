//! The methods and the arithmetics against one another, on random problems.

use fastrand::Rng;

use super::*;
use crate::basics::graph::{Edge, Graph};
use crate::basics::number::Rational;
use crate::engine::scalar::Spiteful;
use crate::front::logic::duration::{Condition, Limit, Node, ProductChain};

const SIZE: u32 = 3;

fn fraction(numerator: i32, denominator: i32) -> Rational {
    Rational::new(numerator.into(), denominator.into())
}

/// A ring in each phase, with a way out to acceptance if `may_stop`.
fn product(phases: u32, may_stop: bool, rng: &mut Rng) -> ProductChain {
    let mut graph = Graph::default();
    let mut nodes = Vec::new();
    for (phase, own) in (0..phases).flat_map(|phase| (0..SIZE).map(move |own| (phase, own))) {
        let next = Edge { target: phase * SIZE + (own + 1) % SIZE, rate: rng.u32(..3) };
        let stop = (may_stop && rng.u8(..3) == 0)
            .then_some(Edge { target: Target::Accept.pack(), rate: 0 });
        graph.push_row([next].into_iter().chain(stop));
        let end = if own > 0 && rng.bool() { Target::Reject } else { Target::Accept };
        let onward = if phase + 1 < phases { Target::Node(own + SIZE) } else { end };
        nodes.push(Node { phase: phase as usize, class: nodes.len(), onward: Some(onward) });
    }
    let rates = vec![1.into(), 2.into(), 3.into()].into();
    let starts = (0..SIZE).map(Target::Node).collect();
    ProductChain { rates, graph, nodes, durations: vec![fraction(1, 2); phases as usize], starts }
}

fn problem(kind: u64, rng: &mut Rng) -> Problem {
    let product = product(1 + u32::from(kind == 1), kind != 2, rng);
    let mut sum = |least: i32| {
        let drifts: Vec<Rational> =
            product.nodes.iter().map(|_| fraction(rng.i32(-2..3), 1)).collect();
        let bound = rng.i32(least..4);
        (drifts, Limit { bound: fraction(bound, 4), strict: bound != 0 && rng.bool() })
    };
    let clock =
        (vec![fraction(2, 1); product.len()], Limit { bound: fraction(1, 2), strict: true });
    let sums = match kind {
        0 => vec![sum(0), sum(0)],
        1 => vec![sum(0)],
        _ => vec![sum(-2), clock],
    };
    let condition = Condition::join(kind != 2, (0..sums.len()).map(Condition::Holds));
    let (drifts, limits) = sums.into_iter().unzip();
    Problem { product, drifts, limits, condition, test: Test::Always }
}

#[test]
fn cones_lie_within_the_grid() {
    let budget = Budget::default();
    let mut sharp = [0; 3];
    for seed in 0..120 {
        let problem = problem(seed % 3, &mut Rng::with_seed(seed));
        if Method::of(&problem) != Method::Cones {
            continue;
        }
        let enclose = |steps| {
            let effort = Effort {
                wanted: &[0, 1, 2],
                rung: Rung::for_goal(20),
                depth: 16,
                steps,
                share: 1.0,
                budget: &budget,
            };
            effort.enclose(&problem).unwrap()
        };
        for (exact, rough) in enclose(0).iter().zip(enclose(if seed % 3 == 1 { 1024 } else { 96 }))
        {
            assert!(
                exact.low <= rough.high && rough.low <= exact.high && exact.width() < 1e-4,
                "seed {seed}"
            );
            sharp[seed as usize % 3] +=
                usize::from(rough.width() < 0.02 && rough.low > 0.02 && rough.high < 0.98);
        }
    }
    assert!(sharp.iter().all(|count| *count >= 20), "{sharp:?}");
}

/// With a deep cut, rounding is all of the error; with a shallow one, the tail is.
#[test]
fn bounds_hold_when_every_operation_errs_to_one_side() {
    let budget = Budget::default();
    let effort = |bits, depth| {
        let rung = Rung { arithmetic: Arithmetic::Multiple(bits), goal: depth };
        Effort { wanted: &[0, 1, 2], rung, depth, steps: 0, share: 1.0, budget: &budget }
    };
    let case = |seed| {
        let mut problem = problem(seed % 2, &mut Rng::with_seed(seed));
        // Of two tails, each must hold where the other is far smaller.
        let lengths = [[16, 16], [16, 1 << 30], [1 << 30, 16]]
            [if seed % 2 == 1 { seed as usize % 3 } else { 0 }];
        for (own, part) in problem.product.durations.iter_mut().zip(lengths) {
            *own = fraction(1, part);
        }
        if seed == 2 {
            problem.product.durations[0] = fraction(12, 1);
        }
        for limit in &mut problem.limits {
            limit.bound /= fraction(8, 1);
        }
        problem.test = if seed % 4 == 2 { Test::Always } else { Test::Finally };
        let problem = if seed % 4 == 2 {
            problem.single(0, problem.limits[0].clone(), problem.test)
        } else {
            problem
        };
        (effort(192, 70).enclose(&problem).unwrap(), problem)
    };
    let cases = Vec::from_iter((0..16).map(case));
    Spiteful::each(|spite| {
        for ((seed, (truth, problem)), depth) in
            cases.iter().enumerate().flat_map(|case| [(case, 2), (case, 60)])
        {
            let enclose = match Method::of(problem) {
                Method::Sericola => sericola::enclose::<Spiteful>,
                Method::Convolution => convolution::enclose::<Spiteful>,
                _ => visits::enclose::<Spiteful>,
            };
            for (found, truth) in
                enclose(problem, &effort(Spiteful::BITS, depth)).unwrap().iter().zip(truth)
            {
                assert!(
                    found.low <= truth.high && truth.low <= found.high,
                    "seed {seed}, {spite:?}, depth {depth}"
                );
            }
        }
    });
}

fn overlap(problem: &Problem, [rough, fine]: [(u32, u32, u32); 2], seed: u64) {
    let [rough, fine] = [rough, fine].map(|(goal, depth, steps)| {
        let rung = Rung::for_goal(goal);
        let budget = &Budget::default();
        Effort { wanted: &[0, 1, 2], rung, depth, steps, share: 1.0, budget }
            .enclose(problem)
            .unwrap()
    });
    assert!(
        rough
            .iter()
            .zip(fine)
            .all(|(rough, fine)| rough.low <= fine.high && fine.low <= rough.high),
        "seed {seed}"
    );
}

/// Adds a phase in which no sum moves, so long that a low goal stops it early.
fn with_long_ending(mut problem: Problem, rng: &mut Rng) -> Problem {
    let Problem { product, drifts, .. } = &mut problem;
    let first = product.len() as u32;
    let phase = product.durations.len();
    for (node, own) in product.nodes[(first - SIZE) as usize..].iter_mut().zip(first..) {
        node.onward = Some(Target::Node(own));
    }
    for own in 0..SIZE {
        let next = Edge { target: first + (own + 1) % SIZE, rate: rng.u32(..3) };
        product.graph.push_row([next]);
        let onward = Some(if own == 0 { Target::Accept } else { Target::Reject });
        product.nodes.push(Node { phase, class: product.nodes.len(), onward });
        for drifts in drifts.iter_mut() {
            drifts.push(Rational::default());
        }
    }
    product.durations.push(fraction(100, 1));
    problem
}

#[test]
fn rough_payoffs_are_accounted_for() {
    for seed in 0..24 {
        let rng = &mut Rng::with_seed(seed);
        let mut problem = problem(u64::from(seed % 4 == 0), rng);
        problem.product.durations.fill(fraction(1, 16));
        problem.test = if seed % 4 < 2 { Test::Finally } else { Test::Always };
        let problem = if seed % 4 == 3 {
            problem.single(0, problem.limits[0].clone(), problem.test)
        } else {
            problem
        };
        overlap(&with_long_ending(problem, rng), [(1, 34, 0), (38, 34, 0)], seed);
    }
}

/// With limits that no run comes near, the lattice is exact but for the runs that it leaves out.
#[test]
fn the_runs_that_a_grid_loses_are_accounted_for() {
    for seed in 0..40 {
        let mut problem = problem(1, &mut Rng::with_seed(seed));
        problem.limits[0].bound = fraction(9, 1);
        overlap(&problem, [(30, 1, 1 + seed as u32 % 10), (30, 30, 0)], seed);
    }
}

#[test]
fn levels_and_horizons_that_are_left_out_are_accounted_for() {
    for seed in 0..18 {
        let rng = &mut Rng::with_seed(seed);
        let mut problem = Problem { test: Test::Finally, ..problem(0, rng) };
        let ProductChain { graph, nodes, durations, .. } = &mut problem.product;
        (*graph, *durations) = Default::default();
        for (node, own) in nodes.iter_mut().zip(0..) {
            let stop = (seed % 3 != 0).then_some(Edge { target: Target::Accept.pack(), rate: 0 });
            graph.push_row([Edge { target: (own + 1) % SIZE, rate: 2 }].into_iter().chain(stop));
            node.onward = None;
        }
        problem.drifts[0] = [2, -1, -2].map(|drift| fraction(drift, 1)).into();
        match seed % 3 {
            0 => overlap(
                &problem.single(0, problem.limits[0].clone(), Test::Always),
                [(38, 1, 0), (38, 30, 0)],
                seed,
            ),
            1 => overlap(
                &problem.single(0, problem.limits[0].clone(), Test::Finally),
                [(38, 1, 0), (38, 30, 0)],
                seed,
            ),
            _ => overlap(&problem, [(30, 1, 0), (30, 7, 0)], seed),
        }
    }
}
