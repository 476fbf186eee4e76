//! Cases in which one term of an error bound matters that others usually hide.

use fastrand::Rng;

use super::tests::{REFERENCE, attempt, holds, random_graph, random_rates, real};
use super::*;
use crate::basics::graph::{Edge, Graph};
use crate::basics::number::Weights;
use crate::engine::scalar::{Approx, Spiteful};
use crate::engine::transient::{Request, TimedPhase, Uniformized};
use crate::front::plan::{Bscc, Phase, Ports};

fn context(bits: u32, goal: i32, budget: &Budget) -> Context<'_> {
    let tolerance = Upper::power_of_two(-goal);
    let rounding_allowance = Upper::power_of_two(-8);
    Context { bits, tolerance, rounding_allowance, instructions: InstructionSet::best(), budget }
}

/// Each edge is a packed target and the index of a rate.
fn graph(rows: &[&[(u32, u32)]]) -> Graph {
    let mut graph = Graph::default();
    for row in rows {
        graph.push_row(row.iter().map(|&(target, rate)| Edge { target, rate }));
    }
    graph
}

/// By the series alone, whatever it costs.
fn by_series<S: Stepping>(
    matrix: &Uniformized<S>,
    request: &Request<S>,
    durations: &[Real],
) -> Vec<Approx<S>> {
    let results = matrix.by_series(request, durations, u64::MAX);
    results.unwrap().unwrap().into_iter().map(|result| result.finished().unwrap()).collect()
}

/// A pass always asks for negligible tails, which would hide a tail that is not accounted for.
#[test]
fn coarse_truncations_and_early_stops_are_accounted_for() {
    let budget = Budget::default();
    let coarse = context(80, 6, &budget);
    let fine = context(200, 120, &budget);
    for seed in 0..150 {
        let mut rng = Rng::with_seed(seed);
        let size = rng.u32(1..6);
        let graph =
            random_graph(&mut rng, size, |rng| (rng.u8(..4) == 0).then_some(Target::Reject));
        let rates = random_rates(&mut rng, false);
        let durations = [real(["1/3", "5", "60", "700", "1e5"][rng.usize(..5)])];
        let fastest = rates.iter().max_by(|a, b| a.compare(b).unwrap()).unwrap();
        let rates: Vec<Real> = rates.iter().map(|rate| rate.div(fastest).unwrap()).collect();
        let inputs: Vec<Vec<f64>> = (0..2)
            .map(|_| (0..size).map(|_| [0.0, 1.0, 0.001, 64.0][rng.usize(..4)]).collect())
            .collect();
        let kind = rng.u8(1..4);
        let slack = rng.i32(-12..0);
        let evolve = |context: &Context, negligible: i32| {
            let [last, inflow] = [0, 1].map(|index| {
                inputs[index]
                    .iter()
                    .map(|value| Float::with_val(context.bits, value))
                    .collect::<Vec<_>>()
            });
            let last = (kind & 1 != 0).then_some(&last[..]);
            let inflow = (kind & 2 != 0).then_some(&inflow[..]);
            let rates = Float::from_reals(&rates, 300).unwrap();
            let matrix = Uniformized::<Float>::new(&graph, &rates, context).unwrap();
            let negligible = &Upper::power_of_two(negligible);
            let request = Request { last, inflow, watch: None, tolerated: negligible, negligible };
            let series = matrix.by_series(&request, &durations, 3000).unwrap();
            series
                .unwrap_or_else(|| matrix.by_squaring(&request, &durations).unwrap())
                .remove(0)
                .values
        };
        let found = evolve(&coarse, slack);
        let truth = evolve(&fine, -150);
        for node in 0..size as usize {
            let found = found.interval(node);
            let truth = truth.interval(node);
            assert!(
                found.low <= truth.high && truth.low <= found.high,
                "seed {seed}: {found:?} misses {truth:?}"
            );
        }
    }
}

/// Two queues, whose runs stay near the empty corner. `leave` is where a run goes from the far end
/// of the first.
fn queues(side: u32, leave: Target, rng: &mut Rng) -> Graph {
    let mut graph = Graph::default();
    let goal = rng.u32(3..8);
    for (first, second) in (0..side).flat_map(|first| (0..side).map(move |second| (first, second)))
    {
        let node = first * side + second;
        let moves = [
            (first + 1 < side, node + side, 0),
            (first > 0 && second + 1 < side, (node + 1).wrapping_sub(side), 1),
            (second > 0, node.wrapping_sub(1), 2),
            (first == goal, leave.pack(), 0),
        ];
        let mut row = Vec::from_iter(
            moves.iter().filter(|own| own.0).map(|&(_, target, rate)| Edge { target, rate }),
        );
        row.sort_unstable();
        graph.push_row(row);
    }
    graph
}

#[test]
fn truncation_is_accounted_for() {
    let budget = Budget::default();
    let mut shortened = 0;
    for seed in 0..24 {
        let mut rng = Rng::with_seed(seed);
        let graph = queues(70, Target::Reject, &mut rng);
        let rates = [1, rng.u32(6..40), 30].map(|thirds| real(&format!("{thirds}/3")));
        let rates = Rates::<f64>::new(&Arc::new(rates.into()), 0).unwrap();
        // What a run is worth grows fast with its distance, so that leaving matters.
        let worth =
            Vec::from_iter((0..70 * 70).map(|node| 1.5f64.powi((node / 70 + node % 70).min(12))));
        let last = (seed % 3 != 0).then_some(&worth[..]);
        let inflow = (seed % 3 != 1).then_some(&worth[..]);
        let request = Request {
            last,
            inflow,
            watch: Some(&[0, 71]),
            tolerated: &Upper::power_of_two(-80),
            negligible: &Upper::power_of_two(-80),
        };
        let durations = [real("20"), real("3")];
        let [coarse, fine] = [rng.i32(1..8), 40].map(|goal| context(0, goal, &budget));
        let truth = by_series(
            &Uniformized::new(&graph, &rates.precise, &fine).unwrap(),
            &request,
            &durations,
        );
        let Some(found) = TimedPhase::new(&graph, &rates, &coarse)
            .evolve_truncated(&request, &durations)
            .unwrap()
        else {
            continue;
        };
        for (found, truth) in found.results.iter().map(|result| &result.values).zip(&truth) {
            assert!(
                (0..2).all(|at| holds(&found.interval(at), &truth.interval(at))),
                "seed {seed}"
            );
            shortened += usize::from(found.values[0] < truth.values[0] * (1.0 - 1e-10));
        }
    }
    assert!(shortened >= 10, "leaving mattered only {shortened} times");
}

#[test]
fn a_long_row_rounds_once_for_each_entry() {
    let budget = Budget::default();
    let graph = graph(&[&[(1, 0); 40], &[(0, 0); 40]]);
    Spiteful::each(|spite| {
        let context = context(Spiteful::BITS, 60, &budget);
        let ones = vec![Spiteful::from_f64(1.0, 0); 2];
        let matrix = Uniformized::new(&graph, &[Float::with_val(160, 1)], &context).unwrap();
        let request = Request {
            last: Some(&ones),
            inflow: None,
            watch: None,
            tolerated: &Upper::power_of_two(-70),
            negligible: &Upper::power_of_two(-70),
        };
        assert!(
            holds(&by_series(&matrix, &request, &[real("1")])[0].interval(0), &Interval::of(2, 1)),
            "{spite:?}"
        );
    });
}

#[test]
fn a_sum_of_two_passes_has_the_errors_of_both() {
    let budget = Budget::default();
    let graph = graph(&[&[(Target::Reject.pack(), 0)]]);
    let context = context(0, 20, &budget);
    let matrix = Uniformized::<f64>::new(&graph, &[Float::with_val(160, 1)], &context).unwrap();
    let error = |last, inflow| {
        let request = Request {
            last,
            inflow,
            watch: None,
            tolerated: &Upper::power_of_two(-10),
            negligible: &Upper::power_of_two(-10),
        };
        by_series(&matrix, &request, &[real("1e5")]).remove(0).absolute
    };
    let tiny = Some(&[1e-20][..]);
    assert!(
        *error(tiny, tiny).float() >= error(tiny, None).float().clone() + error(None, tiny).float()
    );
}

fn restarting(
    rates: &[&str],
    graph: Arc<Graph>,
    duration: &str,
    onward: Vec<Target>,
    restarts: u32,
) -> Plan {
    let phases =
        vec![Phase { duration: Some(real(duration)), graph, onward, earning: None, payoff: None }];
    let rates = Arc::new(rates.iter().map(|rate| real(rate)).collect());
    let starts = vec![Target::Node(0), Target::Node(1)];
    Plan { rates, phases, ports: Ports::Restarts((0..restarts).collect()), starts }
}

#[test]
fn a_rough_fixed_point_of_restarts_is_accounted_for() {
    for seed in 0..4 {
        let exit = |rng: &mut Rng| [Target::Accept, Target::Reject].get(rng.usize(..4)).copied();
        let graph = random_graph(&mut Rng::with_seed(seed), 40, exit);
        let onward = (0..40).rev().map(Target::Port);
        let plan =
            restarting(&["1/3", "2/7", "5/3", "1/70", "11/10"], graph, "1/2", onward.collect(), 40);
        let [rough, fine] = [1, 38]
            .map(|goal| attempt(&plan, Rung::for_goal(goal), InstructionSet::best()).unwrap());
        assert!(holds(&rough[0], &fine[0]) && holds(&rough[1], &fine[1]), "seed {seed}");
    }
}

fn assert_holds_under_spite(plan: &Plan) {
    let budget = &Budget::default();
    let truth = attempt(plan, REFERENCE, InstructionSet::best()).unwrap();
    Spiteful::each(|spite| {
        let rung = Rung { arithmetic: Arithmetic::Multiple(Spiteful::BITS), goal: 20 };
        let attempt = Attempt {
            plan,
            wanted: &[0],
            thresholds: &[],
            rung,
            instructions: InstructionSet::best(),
            budget,
        };
        assert!(
            holds(
                &attempt.run::<Spiteful>(Spiteful::BITS, 4, &[], &mut Solvers::default()).unwrap()
                    [0]
                .at(0),
                &truth[0]
            ),
            "{spite:?}"
        );
    });
}

/// All that a round earns is lost to underflow, a little in each of many steps.
#[test]
fn underflow_in_each_round_is_accounted_for() {
    let graph =
        graph(&[&[(1, 0), (Target::Accept.pack(), 1)], &[(0, 0), (Target::Reject.pack(), 2)]]);
    let rates = ["1e6", "1e-9", "1e3"];
    assert_holds_under_spite(&restarting(
        &rates,
        Arc::new(graph),
        "1/1000",
        vec![Target::Port(0); 2],
        1,
    ));
}

/// A slow rate times a small average underflows, though over a long time it comes to nearly that
/// average.
#[test]
fn underflow_on_the_way_to_a_port_is_accounted_for() {
    let exit = &[(Target::Port(0).pack(), 0)][..];
    let earning = Weights { values: vec![real("0"), real("1e-6")], indices: vec![0, 1] };
    let class = Bscc { graph: Arc::new(graph(&[&[(1, 1)], &[(0, 1)]])), earning };
    let plan = restarting(
        &["1e-9", "1"],
        Arc::new(graph(&[exit, exit])),
        "1e9",
        vec![Target::Reject; 2],
        0,
    );
    assert_holds_under_spite(&Plan { ports: Ports::Averages(vec![class]), ..plan });
}
