use fastrand::Rng;
use rug::Float;

use super::walk::Walk;
use super::*;
use crate::basics::budget::Budget;
use crate::basics::graph::{Edge, Graph};
use crate::engine::context::Context;
use crate::engine::instructions::InstructionSet;
use crate::engine::scalar::{DoubleDouble, Scalar, Spiteful};
use crate::engine::transient::kernel::{Kernel, PAD, Padded, Recurrence};
use crate::front::plan::Target;

/// The rates of every chain here, by their indices.
const RATES: [f64; 5] = [1.0, 0.375, 0.046875, 0.001953125, 0.0];

fn context(bits: u32, goal: i32, budget: &Budget) -> Context<'_> {
    let tolerance = Upper::power_of_two(-goal);
    let rounding_allowance = Upper::power_of_two(-3);
    Context { bits, tolerance, rounding_allowance, instructions: InstructionSet::best(), budget }
}

fn matrix<'a, S: Stepping>(graph: &Graph, context: &'a Context<'a>) -> Uniformized<'a, S> {
    Uniformized::new(graph, &RATES.map(|rate| Float::with_val(400, rate)), context).unwrap()
}

/// A ring on which each node moves both ways at random rates, now and then jumps or leaves, and
/// moves on at the rate `turning` besides. A fast turning has eigenvalues far from real.
fn ring(size: u32, turning: u32, rng: &mut Rng) -> Graph {
    let links: Vec<u32> = (0..size).map(|_| rng.u32(1..3)).collect();
    let mut graph = Graph::default();
    for node in 0..size {
        let next = (node + 1) % size;
        let before = (node + size - 1) % size;
        let far = if rng.u8(..8) == 0 { Target::Reject.pack() } else { rng.u32(..size) };
        graph.push_row([
            Edge { target: next, rate: links[node as usize] },
            Edge { target: before, rate: links[before as usize] },
            Edge { target: next, rate: turning },
            Edge { target: far, rate: 3 },
        ]);
    }
    graph
}

/// A phase whose inflow and durations are counted in steps.
struct Case {
    graph: Graph,
    last: Option<Vec<f64>>,
    inflow: Option<Vec<f64>>,
    watch: Option<Vec<u32>>,
    means: Vec<Interval>,
}

impl Case {
    fn random(size: u32, turning: u32, steps: f64, rng: &mut Rng) -> Case {
        let graph = ring(size, turning, rng);
        let kind = rng.u8(1..4);
        let mut vector = |scale: f64| Vec::from_iter((0..size).map(|_| scale * rng.f64().round()));
        let last = Some(vector(1.0)).filter(|_| kind & 1 != 0);
        let inflow = Some(vector(1.0 / 1024.0)).filter(|_| kind & 2 != 0);
        let watched = [None, Some(2), Some(100)][rng.usize(..3)];
        let watch = watched.map(|count| (0..count).map(|_| rng.u32(..size)).collect());
        let means = [steps, steps * 0.7, steps / 9.0].map(|mean| Interval::of(400, mean)).to_vec();
        Case { graph, last, inflow, watch, means }
    }

    fn ask<S: Stepping, T>(
        &self,
        context: &Context,
        method: impl FnOnce(&Uniformized<S>, &Request<S>) -> T,
    ) -> T {
        let convert = |values: &Vec<f64>| {
            Vec::from_iter(values.iter().map(|value| S::from_f64(*value, context.bits)))
        };
        let last = self.last.as_ref().map(convert);
        let inflow = self.inflow.as_ref().map(convert);
        let request = Request {
            last: last.as_deref(),
            inflow: inflow.as_deref(),
            watch: self.watch.as_deref(),
            tolerated: &context.tolerance,
            negligible: &(context.tolerance.clone() * &Upper::power_of_two(-40)),
        };
        method(&matrix(&self.graph, context), &request)
    }

    fn by_chebyshev<S: Stepping>(&self, context: &Context, limit: u64) -> Outcome<S> {
        self.ask(context, |matrix, request| evolve(matrix, request, &self.means, limit).unwrap())
    }

    fn by_uniformization<S: Stepping>(&self, bits: u32, goal: i32) -> Vec<Approx<S>> {
        let results = self.ask(&context(bits, goal, &Budget::default()), |matrix, request| {
            matrix.by_steps(request, &self.means, &mut |_| false).unwrap().unwrap()
        });
        results.into_iter().map(|result| result.values).collect()
    }
}

fn meets<S: Scalar, T: Scalar>(found: &Approx<S>, truth: &Approx<T>) -> bool {
    assert_eq!(found.values.len(), truth.values.len());
    (0..truth.values.len()).all(|node| {
        let common = found.interval(node).meet(&truth.interval(node));
        common.low <= common.high
    })
}

/// The enclosures of an outcome that has them all.
fn solved<S>(outcome: Outcome<S>) -> Option<Vec<Approx<S>>> {
    let Outcome::Solved(results) = outcome else { return None };
    results.into_iter().map(|result| result?.finished().ok()).collect()
}

#[test]
fn random_chains_meet_uniformization_at_a_higher_precision() {
    let budget = Budget::default();
    let mut unfit = 0;
    for seed in 0..24 {
        let mut rng = Rng::with_seed(seed);
        let size = [50, 50, 50, 200, 900, 5000][seed as usize % 6];
        let turning = [4, 2, 1, 0][seed as usize / 6];
        let steps = (150_000.0 / f64::from(size)).max(140.0) * (1.0 + rng.f64());
        let case = Case::random(size, turning, steps, &mut rng);
        let Some(found) = solved(case.by_chebyshev::<f64>(&context(0, 24, &budget), u64::MAX))
        else {
            assert!(turning < 2, "seed {seed}: a chain with no fast cycle is not solved");
            unfit += 1;
            continue;
        };
        for (found, truth) in found.iter().zip(case.by_uniformization::<DoubleDouble>(0, 70)) {
            assert!(meets(found, &truth) && *found.absolute.float() < 1e-9, "seed {seed}");
        }
    }
    assert!((1..10).contains(&unfit), "{unfit} are unfit");
}

#[test]
fn longer_arithmetics_give_more_digits() {
    let budget = Budget::default();
    for seed in 0..3 {
        let case = Case::random(20, 2, 600.0, &mut Rng::with_seed(seed));
        let pairs = solved(case.by_chebyshev::<DoubleDouble>(&context(0, 76, &budget), u64::MAX));
        let long = solved(case.by_chebyshev::<Float>(&context(192, 160, &budget), u64::MAX));
        let found = pairs.unwrap().into_iter().zip(long.unwrap());
        for ((pairs, long), truth) in found.zip(case.by_uniformization::<Float>(256, 220)) {
            assert!(meets(&pairs, &truth) && pairs.absolute < Upper::power_of_two(-80));
            assert!(meets(&long, &truth) && long.absolute < Upper::power_of_two(-170));
        }
    }
}

#[test]
fn real_eigenvalues_cost_the_root_of_the_steps() {
    let budget = Budget::default();
    let mut case = Case::random(300, 4, 1e6, &mut Rng::with_seed(1));
    case.graph = Graph::default();
    for node in 0..300 {
        let neighbours = [(node + 1) % 300, (node + 299) % 300];
        case.graph.push_row(neighbours.map(|target| Edge { target, rate: 0 }));
    }
    case.watch = Some(vec![0]);
    // Over half of this limit stands for the weights, which cost much beside so small a product.
    assert!(solved(case.by_chebyshev::<f64>(&context(0, 20, &budget), 80_000)).is_some());
    assert!(matches!(
        case.by_chebyshev::<f64>(&context(0, 20, &budget), 5000),
        Outcome::TooDear(_)
    ));
}

/// Each would be too dear, not unfit, had it used up its limit.
#[test]
fn a_fast_cycle_and_a_small_value_are_given_up_early() {
    let budget = Budget::default();
    let context = context(0, 24, &budget);
    let mut case = Case::random(5000, 0, 1e5, &mut Rng::with_seed(2));
    assert!(matches!(case.by_chebyshev::<f64>(&context, 8000), Outcome::Unfit));

    case.graph = ring(5000, 4, &mut Rng::with_seed(2));
    case.graph.push_row([Edge { target: Target::Reject.pack(), rate: 0 }]);
    case.last = Some(vec![1.0; 5001]);
    case.inflow = None;
    case.watch = Some(vec![5000]);
    assert!(matches!(case.by_chebyshev::<f64>(&context, 12_000), Outcome::Unfit));
}

#[test]
fn a_stop_leaves_a_lower_bound() {
    let budget = Budget::default().within(std::time::Duration::ZERO);
    let case = Case::random(50, 4, 2000.0, &mut Rng::with_seed(3));
    let Outcome::Solved(results) = case.by_chebyshev::<f64>(&context(0, 24, &budget), u64::MAX)
    else {
        panic!("a stop is not reported")
    };
    for (result, truth) in results.into_iter().zip(case.by_uniformization::<f64>(0, 24)) {
        let Evolved { values, cut_short, .. } = result.unwrap();
        assert!(cut_short.is_some());
        assert!(
            (0..truth.values.len()).all(|at| values.interval(at).low <= truth.interval(at).low)
        );
    }
}

#[test]
fn neither_threads_nor_instructions_change_a_bit() {
    fn all_agree<S: Stepping>(case: &Case) {
        let budget = Budget::default();
        let mut first = None;
        for (instructions, threads) in InstructionSet::available().into_iter().zip([1, 3, 2]) {
            let context = Context { instructions, ..context(0, 24, &budget) };
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            let results = solved(pool.install(|| case.by_chebyshev::<S>(&context, u64::MAX)));
            let results = results.unwrap().into_iter();
            let bits = Vec::from_iter(results.map(|result| (result.values, result.absolute)));
            assert!(*first.get_or_insert_with(|| bits.clone()) == bits, "{instructions:?}");
        }
    }
    all_agree::<f64>(&Case::random(34_000, 2, 130.0, &mut Rng::with_seed(4)));
    all_agree::<DoubleDouble>(&Case::random(4000, 2, 130.0, &mut Rng::with_seed(5)));
}

/// One piece for the case's first mean, with any momentum, window and number of levels.
fn one_piece<S: Stepping>(
    case: &Case,
    context: &Context,
    momentum: f64,
    log_tail: f64,
    levels: u64,
) -> Approx<S> {
    case.ask(context, |matrix: &Uniformized<S>, request| {
        let equation = Equation::new(matrix, request.inflow).unwrap();
        let zeros = vec![S::zero(context.bits); matrix.size];
        let moments = [Moment { time: case.means[0].clone(), watch: request.watch }];
        let start = request.last.unwrap_or(&zeros);
        let mut piece = Piece::new(&equation, start, momentum, &moments, log_tail).unwrap();
        while piece.level < levels {
            assert!(piece.advance(levels));
        }
        piece.finish().remove(0)
    })
}

#[test]
fn a_spoilt_guess_gives_a_wide_interval_and_never_a_wrong_one() {
    let budget = Budget::default();
    let mut wide = 0;
    for seed in 0..90 {
        let mut rng = Rng::with_seed(seed);
        let steps = 1.0 + 200.0 * rng.f64();
        let case = Case::random(12, rng.u32(..5), steps, &mut rng);
        let apt = Sketch::new(0.0, steps).highest(-40.0);
        let momentum = f64::from(rng.u8(..=8)) / 8.0;
        let context = context(0, 24, &budget);
        let found = match seed % 3 {
            0 => one_piece::<f64>(&case, &context, 1.0, -60.0, apt.min(200)),
            1 => one_piece(&case, &context, momentum, -60.0, rng.u64(..apt / 2)),
            _ => one_piece(&case, &context, momentum / 8.0, -20.0 * rng.f64(), apt),
        };
        let truth = case.by_uniformization::<DoubleDouble>(0, 70).remove(0);
        assert!(meets(&found, &truth), "seed {seed}");
        wide += usize::from(!meets(&Approx { absolute: Upper::of(&1e-9), ..found }, &truth));
    }
    assert!(wide >= 40, "only {wide} guesses were spoilt");
}

/// Two nodes that exchange their mass, and are both worth `value` for ever.
fn constant(value: f64, edges: usize, steps: f64) -> Case {
    let mut graph = Graph::default();
    for target in [1, 0] {
        graph.push_row(vec![Edge { target, rate: 0 }; edges]);
    }
    let means = vec![Interval::of(400, steps)];
    Case { graph, last: Some(vec![value; 2]), inflow: None, watch: None, means }
}

fn holds<S: Scalar>(found: &Approx<S>, truth: f64) -> bool {
    meets(found, &Approx::exact(vec![truth; found.values.len()]))
}

#[test]
fn the_rounding_of_steps_of_sums_and_of_earlier_pieces_is_accounted_for() {
    let budget = Budget::default();
    Spiteful::each(|spite| {
        let context = context(Spiteful::BITS, 4, &budget);
        let piece = |case, momentum, levels| {
            one_piece::<Spiteful>(&case, &context, momentum, -120.0, levels)
        };
        assert!(holds(&piece(constant(1.0, 40, 400.0), 0.75, 400), 1.0), "steps, {spite:?}");
        // The heavy first terms are rounded again with each of the many that follow.
        assert!(holds(&piece(constant(1.0, 1, 1.0), 0.0, 64), 1.0), "sums, {spite:?}");
        // What flows in is lost to underflow, a little in each step.
        let mut trickle = constant(0.0, 1, 4096.0);
        trickle.inflow = Some(vec![2f64.powi(-50); 2]);
        trickle.graph = constant(0.0, 0, 1.0).graph;
        let truth = 2f64.powi(-38);
        assert!(holds(&piece(trickle, 1.0, 1100), truth), "underflow, {spite:?}");
        // The second mean lies just after the start of the last piece.
        let mut case = constant(1.0, 40, 4000.0);
        case.means.push(Interval::of(400, 502));
        for found in solved(case.by_chebyshev::<Spiteful>(&context, u64::MAX)).unwrap() {
            assert!(holds(&found, 1.0), "pieces, {spite:?}");
        }
    });
}

#[test]
fn a_piece_that_takes_no_step_is_charged_with_all_that_flows_in() {
    let budget = Budget::default();
    let mut case = constant(0.0, 0, 64.0);
    case.inflow = Some(vec![1.0; 2]);
    assert!(holds(&one_piece::<f64>(&case, &context(0, 24, &budget), 0.5, -120.0, 0), 64.0));
}

#[test]
fn the_momentum_adds_to_the_residual_of_a_step() {
    let budget = Budget::default();
    Spiteful::each(|spite| {
        let context = context(Spiteful::BITS, 4, &budget);
        let mut matrix = matrix::<Spiteful>(&constant(1.0, 0, 1.0).graph, &context);
        // All that a product by the identity loses: its entry, a product and a sum.
        matrix.step_error = Spiteful::unit(0) * 3;
        let ones = [0; 2].map(|_| Spiteful::from_f64(1.0, 0));
        let mut vectors = [0; 2].map(|_| Padded::new(&ones, 0));
        matrix.kernel.recur(&mut vectors, Recurrence { source: None, momentum: Some(0.5) }, 1, &[]);
        let residual = (vectors[0][PAD].to_float() - 1u8) / 1.5;
        let bound = Equation::new(&matrix, None).unwrap().residual(&Upper::power_of_two(0));
        assert!(Upper::of::<Float>(&residual) <= bound, "{spite:?}");
    });
}

/// For each level, the probability of ending there and the expected time there, by uniformization.
fn walk_by_steps(momentum: f64, time: f64) -> Vec<[Float; 2]> {
    const LEVELS: usize = 260;
    let zero = || Float::new(200);
    let mut law = vec![zero(); LEVELS + 1];
    law[0] += 1u8;
    let mut weight = Float::with_val(200, -time).exp();
    let mut beyond = 1u8 - weight.clone();
    let mut results = vec![[zero(), zero()]; LEVELS];
    for step in 1..=LEVELS {
        let mut next = vec![zero(); LEVELS + 1];
        for level in 0..step {
            results[level][0] += &weight * &law[level];
            results[level][1] += &beyond * &law[level];
            let up = law[level].clone() / (1.0 + momentum);
            next[level.saturating_sub(1)] += up.clone() * momentum;
            next[level + 1] += up;
        }
        law = next;
        weight = weight * time / step as u32;
        beyond -= &weight;
    }
    results
}

#[test]
fn the_bounds_of_a_walk_hold_its_distribution() {
    for (momentum, time) in [(0.0, 1.0), (0.0, 60.0), (0.125, 70.5), (0.875, 33.0), (1.0, 50.0)] {
        let truth = walk_by_steps(momentum, time);
        let walk = Walk::new(momentum, Interval::of(200, time));
        for level in 0..120 {
            let above = truth[level..].iter().fold(Float::new(200), |sum, own| sum + &own[0]);
            assert!(above - 1e-50 <= *walk.reaching(level as u64).float());
            assert!(truth[level][1].clone() - 1e-50 <= *walk.sojourn(level as u64).float());
        }
        let full = walk.sketch().window(-90.0);
        let late = (time / 1.5) as u64..=*full.end();
        let short = 0..=(time * 1.2) as u64;
        let vague = Walk::new(momentum, Interval::of(200, time).widened(&Float::with_val(9, 1e-6)));
        for (walk, window) in [(&walk, &full), (&walk, &late), (&walk, &short), (&vague, &full)] {
            let weights = walk.weights::<Float>(window, 130);
            for (own, level) in truth.iter().zip(0..) {
                let found = match window.contains(&level) {
                    true => weights.values[(level - window.start()) as usize].clone(),
                    false => Float::new(130),
                };
                let error = Float::with_val(200, &own[0] - &found).abs();
                assert!(error - 1e-39 <= *weights.error.float(), "{momentum} {time} {window:?}");
            }
        }
        assert!(*walk.weights::<Float>(&full, 130).error.float() < 1e-34);
    }
}
