//! Implicit steps against uniformization, and the check against guesses that are wrong.

use std::sync::Arc;

use fastrand::Rng;

use super::*;
use crate::basics::graph::Edge;
use crate::basics::number::parse_rational;
use crate::engine::context::Context;
use crate::engine::instructions::InstructionSet;
use crate::engine::scalar::Spiteful;
use crate::engine::transient::stiff::Stiff;
use crate::engine::transient::{Rates, Request, Stepping, TimedPhase, Uniformized};
use crate::front::plan::Target;

fn real(text: &str) -> Real {
    parse_rational(text).unwrap().into()
}

fn context(bits: u32, budget: &Budget) -> Context<'_> {
    Context {
        bits,
        tolerance: Upper::power_of_two(-80),
        rounding_allowance: Upper::power_of_two(-8),
        instructions: InstructionSet::best(),
        budget,
    }
}

const RATES: [&str; 5] = ["100/3", "200/7", "1/3", "1/70", "1/900"];
/// Above every exit rate of a random chain.
const FASTEST: u32 = 70;

/// Groups of nodes with fast edges inside, slow ones between, and some exits. With `has_cycles`
/// the fast edges only go round their group.
fn random_chain(rng: &mut Rng, size: u32, has_cycles: bool) -> Graph {
    let group = rng.u32(2..12);
    let mut graph = Graph::default();
    for node in 0..size {
        let first = node - node % group;
        let within = |offset: u32| (first + offset % group).min(size - 1);
        graph.push(Edge { target: within(node + 1), rate: 0 });
        if !has_cycles {
            graph.push(Edge { target: within(node + group - 1), rate: 1 });
        }
        let near = (node + size - 2 * group + rng.u32(..4 * group)) % size;
        graph.push(Edge { target: near, rate: rng.u32(2..5) });
        if rng.u8(..8) == 0 {
            graph.push(Edge { target: Target::Reject.pack(), rate: rng.u32(2..5) });
        }
        graph.end_row();
    }
    graph
}

/// The enclosures of implicit steps, for each duration and watched node.
fn implicitly<S: Stepping>(
    phase: &TimedPhase<S>,
    request: &Request<S>,
    durations: &[Real],
) -> Vec<Vec<Interval>> {
    let rates = Vec::from_iter(phase.rates.precise.iter().map(Float::to_f64));
    let solver = Shifted::new(phase.graph, &rates, phase.context.budget).unwrap();
    let mut stiff = Stiff::new(phase, &solver, request, durations, &Float::with_val(24, FASTEST));
    let results = stiff.advance(f64::INFINITY).unwrap().unwrap();
    let intervals = |values: crate::engine::scalar::Approx<S>| {
        (0..values.values.len()).map(|node| values.interval(node)).collect()
    };
    results.into_iter().map(|result| intervals(result.values)).collect()
}

#[test]
fn intervals_meet_those_of_uniformization_and_are_as_narrow_as_asked() {
    let budget = Budget::default();
    let context = context(0, &budget);
    let rates = Rates::<DoubleDouble>::new(&Arc::new(RATES.map(real).into()), 0).unwrap();
    for (seed, size) in (0..).zip([50, 50, 60, 80, 120, 200, 300, 700, 1500, 5000]) {
        let mut rng = Rng::with_seed(seed);
        let graph = random_chain(&mut rng, size, seed % 2 == 1);
        let mut input = || {
            let entry = |_| DoubleDouble::from_f64([0.0, 0.0, 1.0, 0.001][rng.usize(..4)], 0);
            Vec::from_iter((0..size).map(entry))
        };
        let [last, inflow] = [input(), input()];
        // A coarse tolerance makes the errors real, and the finest needs MPFR.
        let digits = if seed == 0 { 90 } else { [8, 20, 45][seed as usize % 3] };
        let tolerated = &Upper::power_of_two(-digits);
        let request = Request {
            last: (seed % 4 != 1).then_some(&last[..]),
            inflow: (seed % 4 != 2).then_some(&inflow[..]),
            watch: None,
            tolerated,
            negligible: &Upper::power_of_two(-100),
        };
        let durations = ["1/7", "3", if size <= 300 { "200/3" } else { "31/3" }].map(real);
        let found = implicitly(&TimedPhase::new(&graph, &rates, &context), &request, &durations);
        let matrix = Uniformized::new(&graph, &rates.precise, &context).unwrap();
        let truths = matrix.by_series(&request, &durations, u64::MAX);
        for (found, truth) in found.iter().zip(truths.unwrap().unwrap()) {
            for (node, found) in found.iter().enumerate() {
                let truth = truth.values.interval(node);
                assert!(found.low <= truth.high && truth.low <= found.high, "seed {seed}");
                assert!(
                    found.width() <= *(tolerated.clone() * 8).float(),
                    "seed {seed}: {found:?}"
                );
            }
        }
    }
}

#[test]
fn the_work_grows_with_the_logarithm_of_the_duration_and_threads_change_no_bit() {
    let graph = random_chain(&mut Rng::with_seed(1), 1200, false);
    let rates = RATES.map(real);
    let solve = |duration: &str, threads| {
        let durations = [real(duration)];
        let problem = Problem {
            graph: &graph,
            rates: &rates,
            fastest: Upper::of(&f64::from(FASTEST)),
            start: vec![Float::new(1); graph.len()],
            inflow: (0..graph.len()).map(|node| Float::with_val(8, node % 3)).collect(),
            watch: vec![0],
            durations: &durations,
            tolerated: Upper::power_of_two(-10),
            relative: 0.0,
        };
        let budget = Budget::default();
        let doubles = f64::from_reals(&rates, 0).unwrap();
        let solver = Shifted::new(&graph, &doubles, &budget).unwrap();
        let mut stepper = Stepper::new(problem, &solver, &budget);
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        assert!(pool.install(|| stepper.advance(f64::INFINITY, None)).unwrap());
        (stepper.work.total, stepper.so_far().values)
    };
    let (short, _) = solve("1e5", 1);
    let (long, values) = solve("1e11", 1);
    assert!(long < 2.0 * short, "{long} against {short}");
    assert_eq!(solve("1e11", 3).1, values);
}

/// One node with this many edges of rate 1 to an exit, and this inflow.
fn lone_node(edges: usize) -> Graph {
    let mut graph = Graph::default();
    graph.push_row(vec![Edge { target: Target::Reject.pack(), rate: 0 }; edges]);
    graph
}

fn equation<W: Scalar>(graph: &Graph, inflow: f64) -> Equation<'_, W> {
    let fastest = Upper::of(&(graph.degree() as f64));
    let inflow = [Float::with_val(53, inflow)];
    Equation::new(graph, &[Real::ONE], &inflow, &fastest, Spiteful::BITS).unwrap()
}

/// Checks the polynomial with these coefficients on a lone node, and encloses it at `moment`.
fn checked<W: Scalar>(
    equation: &Equation<W>,
    start: W,
    length: f64,
    coefficients: &[f64],
    moment: Interval,
) -> Interval {
    let guess = Polynomial {
        length,
        basis: vec![vec![equation.number(1.0)]],
        weights: coefficients.iter().map(|own| vec![equation.number(*own)]).collect(),
    };
    let sampling = Sampling { moments: &[moment], nodes: &[0] };
    let checked = defect::check(equation, &[start], &guess, &sampling, &Budget::default()).unwrap();
    Interval::of(200, &checked.samples[0][0].to_float()).widened(checked.error.float())
}

fn holds(interval: &Interval, value: f64) -> bool {
    interval.low <= value && value <= interval.high
}

/// From 0, a node that earns 1 and is never left is worth `4 + 4x` on a window of length 8.
#[test]
fn a_spoilt_guess_is_wide_and_holds_the_truth() {
    let graph = lone_node(0);
    let equation = equation::<DoubleDouble>(&graph, 1.0);
    let at_end = |coefficients: &[f64]| {
        checked(&equation, equation.number(0.0), 8.0, coefficients, Interval::of(200, 1))
    };
    assert!(at_end(&[4.0, 4.0]).width() < 1e-25 && holds(&at_end(&[4.0, 4.0]), 8.0));
    // A wrong start, a wrong slope, a wrong curve, and no guess at all.
    for spoilt in [&[5.0, 4.0][..], &[3.0, 3.0], &[3.5, 4.0, 0.5], &[4.0, 3.0, 0.0, 2.0], &[]] {
        let found = at_end(if spoilt.is_empty() { &[0.0] } else { spoilt });
        assert!(holds(&found, 8.0) && found.width() > 1, "{spoilt:?}: {found:?}");
    }
    let somewhere = Interval::new(Float::with_val(200, 0), Float::with_val(200, 0.5));
    assert!(holds(&checked(&equation, equation.number(0.0), 8.0, &[4.0, 4.0], somewhere), 6.0));
}

#[test]
fn spoiling_a_real_guess_widens_its_interval_as_far_as_it_errs() {
    let budget = &Budget::default();
    let rates = RATES.map(real);
    for seed in 0..6 {
        let mut rng = Rng::with_seed(seed);
        let graph = random_chain(&mut rng, 60, seed % 2 == 1);
        let inflow = Vec::from_iter((0..60).map(|_| Float::with_val(53, rng.f64())));
        let fastest = Upper::of(&f64::from(FASTEST));
        let equation =
            &Equation::<DoubleDouble>::new(&graph, &rates, &inflow, &fastest, 0).unwrap();
        let shifted = Shifted::new(&graph, &f64::from_reals(&rates, 0).unwrap(), budget).unwrap();
        let solver = &shifted.with_shift(4.0 * STEPS_IN_WINDOW).unwrap();
        let window = Window {
            equation,
            solver,
            length: 0.25,
            tolerance: 1e-11,
            most_vectors: 60,
            most_degree: 99,
            budget,
        };
        let start = vec![equation.number(0.0); 60];
        let mut guess = window.guess(&start, &mut meter(&graph, None)).unwrap().unwrap();
        let sampling = Sampling { moments: &[], nodes: &[] };
        let good = defect::check(equation, &start, &guess, &sampling, budget).unwrap();
        assert!(*good.error.float() < 1e-10);
        let spoilt = if seed < 3 { &mut guess.basis[1] } else { &mut guess.weights[2] };
        spoilt[1] = spoilt[1].plus(&equation.number(1e-3));
        let bad = defect::check(equation, &start, &guess, &sampling, budget).unwrap();
        let distances = good.end.iter().zip(&bad.end).map(|(a, b)| a.minus(b).to_f64().abs());
        let distance = distances.fold(0.0, f64::max);
        assert!(distance > 1e-8 && bad.error.float().to_f64() + 1e-10 >= distance, "seed {seed}");
    }
}

#[test]
fn the_rounding_of_a_start_and_of_values_is_accounted_for() {
    let graph = lone_node(0);
    Spiteful::each(|spite| {
        let equation = equation::<Spiteful>(&graph, 0.0);
        // The start that the guess appears to meet exactly, and a truth that is a unit away.
        let zero = equation.number(0.0);
        let one = equation.number(1.0);
        let start = zero.plus(&zero.plus(&one.times(&one))).minus(&zero);
        let truth = Interval::of(200, &start.to_float()).widened(Spiteful::unit(0).float());
        let found = checked(&equation, start, 1.0, &[1.0], Interval::of(200, 1));
        assert!(found.low <= truth.low && truth.high <= found.high, "{spite:?}");
    });
}

/// The inflow underflows to 0, and over a long time comes to 1.
#[test]
fn underflow_is_accounted_for() {
    let graph = lone_node(0);
    Spiteful::each(|spite| {
        let equation = equation::<Spiteful>(&graph, 2f64.powi(-60));
        let found =
            checked(&equation, equation.number(0.0), 2f64.powi(60), &[0.0], Interval::of(200, 1));
        assert!(holds(&found, 1.0), "{spite:?}");
    });
}

/// Each case has one of the two parts of a defect, whose true size is 120.
#[test]
fn the_rounding_of_a_defect_is_accounted_for() {
    let graph = lone_node(40);
    Spiteful::each(|spite| {
        let equation = equation::<Spiteful>(&graph, 0.0);
        for (y, above) in [(3.0, 0.0), (0.0, 40.0)] {
            let term = defect::Term {
                k: 1,
                y: &[equation.number(y)],
                size: &Upper::of(&y),
                above: &[equation.number(above)],
                size_above: &Upper::of(&above),
            };
            assert!(*term.defect(&equation, 2.0, 3).unwrap().float() >= 120, "{spite:?}");
        }
    });
}

#[test]
fn rounding_the_result_is_accounted_for() {
    let graph = lone_node(0);
    let budget = Budget::default();
    let context = context(Spiteful::BITS, &budget);
    Spiteful::each(|spite| {
        let rates = Rates::<Spiteful>::new(&Arc::new(Vec::new()), Spiteful::BITS).unwrap();
        let fine = &Upper::power_of_two(-70);
        for value in [1.0, 2f64.powi(-55)] {
            let last = [Spiteful::from_f64(value, 0)];
            let request = Request {
                last: Some(&last),
                inflow: None,
                watch: None,
                tolerated: fine,
                negligible: fine,
            };
            let found =
                implicitly(&TimedPhase::new(&graph, &rates, &context), &request, &[real("1")]);
            assert!(holds(&found[0][0], value), "{spite:?}");
        }
    });
}

/// A node that is worth 0 for ever, and two windows that each guess 1 more than the last.
#[test]
fn the_errors_of_windows_add_up_and_an_empty_guess_is_refused() {
    let graph = lone_node(0);
    let budget = Budget::default();
    let solver = Shifted::new(&graph, &[], &budget).unwrap();
    let problem = Problem {
        graph: &graph,
        rates: &[],
        fastest: Upper::of(&1.0),
        start: vec![Float::new(1)],
        inflow: vec![Float::new(1)],
        watch: vec![0],
        durations: &[real("2")],
        tolerated: Upper::of(&1.0),
        relative: 0.0,
    };
    let mut stepper = Stepper::new(problem, &solver, &budget);
    let equation = equation::<DoubleDouble>(&graph, 0.0);
    let constant = |value| vec![equation.number(value)];
    let guess = |weights| Polynomial { length: 1.0, basis: vec![constant(1.0)], weights };
    assert!(stepper.accept(&equation, &constant(0.0), &guess(Vec::new())).is_err());
    for start in [0.0, 1.0] {
        stepper.accept(&equation, &constant(start), &guess(vec![constant(start + 1.0)])).unwrap();
    }
    let sample = stepper.samples[0].as_ref().unwrap();
    assert!(sample.values[0] == 2 && *sample.error.float() >= 2);
}
