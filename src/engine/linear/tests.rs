//! Each bound and each method against plain elimination in far more digits, on random chains.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use fastrand::Rng;
use rug::Float;

use super::factors::{Analysis, Factors};
use super::guess::{Leave, Matrix, Method, Readiness, Solution, Task, Values, methods};
use super::wide::Wide;
use super::*;
use crate::basics::budget::{Budget, Stop};
use crate::basics::graph::{Edge, Graph};
use crate::engine::context::Context;
use crate::engine::instructions::InstructionSet;
use crate::engine::interval::Interval;
use crate::engine::scalar::{DoubleDouble, Scalar, Spiteful, Upper};

const EXIT: u32 = u32::MAX;
const REFERENCE_BITS: u32 = 320;
/// The places of the methods in [`methods`].
const ITERATION: usize = 0;
const REGENERATION: usize = 1;
const ELIMINATION: usize = 2;

pub fn context(bits: u32, goal: i32, budget: &Budget) -> Context<'_> {
    Context {
        bits,
        tolerance: Upper::power_of_two(-goal),
        rounding_allowance: Upper::power_of_two(-8),
        instructions: InstructionSet::best(),
        budget,
    }
}

/// Each edge is a target and the index of a rate.
pub fn graph(rows: &[&[(u32, u32)]]) -> Graph {
    let mut graph = Graph::default();
    for row in rows {
        graph.push_row(row.iter().map(|&(target, rate)| Edge { target, rate }));
    }
    graph
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    /// The chance of getting to the top before falling out at the bottom.
    RareExit,
    /// The time until the top is reached.
    LongTime,
    /// The share of the time that is spent at the top.
    RareAverage,
}

const KINDS: [Kind; 3] = [Kind::RareExit, Kind::LongTime, Kind::RareAverage];

/// Levels of `width` nodes, with random edges within a level and to the two next to it.
struct Case {
    kind: Kind,
    graph: Graph,
    rates: Vec<Float>,
    earning: Vec<f64>,
}

impl Case {
    /// Going down is about `drift(level)` times as fast as going up.
    fn new(kind: Kind, levels: u32, width: u32, drift: impl Fn(u32) -> f64, seed: u64) -> Case {
        let mut rng = Rng::with_seed(seed);
        let mut case = Case { kind, graph: Graph::default(), rates: vec![], earning: vec![] };
        for level in 0..levels {
            let first_rate = case.rates.len() as u32;
            for scale in [1.0, drift(level), 0.3, 5.0] {
                case.rates.push(Float::with_val(REFERENCE_BITS, scale) * rng.u32(9..12) / 7);
            }
            let is_top = level + 1 == levels;
            for place in 0..width {
                let somewhere = |level: u32, rng: &mut Rng| level * width + rng.u32(..width);
                let up = match kind {
                    _ if !is_top => Some(somewhere(level + 1, &mut rng)),
                    Kind::RareAverage => None,
                    _ => Some(EXIT),
                };
                let down = match level.checked_sub(1) {
                    Some(below) => Some(somewhere(below, &mut rng)),
                    None => (kind == Kind::RareExit).then_some(EXIT),
                };
                let round = level * width + (place + 1) % width;
                let targets = [up, down, Some(round), Some(somewhere(level, &mut rng))];
                let edge =
                    |(target, rate): (Option<u32>, u32)| Some(Edge { target: target?, rate });
                case.graph.push_row(targets.into_iter().zip(first_rate..).filter_map(edge));
                case.earning.push(f64::from(u8::from(is_top || kind == Kind::LongTime)));
            }
        }
        case
    }

    /// Eliminates all nodes but the first, from the last down, and never subtracts.
    fn reference(&self) -> Float {
        let number = |value: f64| Float::with_val(REFERENCE_BITS, value);
        let mut rows = vec![BTreeMap::<u32, Float>::new(); self.graph.len()];
        let mut sources = vec![Vec::new(); self.graph.len()];
        let mut collected = Vec::from_iter(self.earning.iter().map(|x| [number(*x), number(1.0)]));
        let add = |rows: &mut [BTreeMap<u32, Float>], from: usize, to: u32, rate: Float| {
            *rows[from].entry(to).or_insert_with(|| number(0.0)) += rate;
        };
        for (node, row) in self.graph.rows().enumerate() {
            for edge in row {
                add(&mut rows, node, edge.target, self.rates[edge.rate as usize].clone());
                if edge.target != EXIT {
                    sources[edge.target as usize].push(node);
                }
            }
        }
        for node in (1..rows.len()).rev() {
            let mut own = std::mem::take(&mut rows[node]);
            own.remove(&(node as u32));
            let total = own.values().fold(number(0.0), |sum, rate| sum + rate);
            for source in std::mem::take(&mut sources[node]) {
                let Some(rate) = rows[source].remove(&(node as u32)) else { continue };
                let share = rate / &total;
                for (target, rate) in &own {
                    add(&mut rows, source, *target, rate.clone() * &share);
                    if *target != EXIT {
                        sources[*target as usize].push(source);
                    }
                }
                let gains = collected[node].clone().map(|own| own * &share);
                for (sum, gain) in collected[source].iter_mut().zip(gains) {
                    *sum += gain;
                }
            }
        }
        let [earned, time] = collected.swap_remove(0);
        earned / if self.kind == Kind::RareAverage { &time } else { &rows[0][&EXIT] }
    }

    fn enclose<S: Scalar>(
        &self,
        context: &Context,
        solvers: &mut Solvers,
    ) -> Result<Interval, Stop> {
        let bits = context.bits;
        let rates = Vec::from_iter(self.rates.iter().map(|rate| S::from_float(rate, bits)));
        let earning = Vec::from_iter(self.earning.iter().map(|x| S::from_f64(*x, bits)));
        let system = System::new(&self.graph, &rates, context);
        if self.kind == Kind::RareAverage {
            return Ok(system.average(&earning, solvers.averages.entry(0).or_default())?.bounds);
        }
        let accuracy =
            Accuracy { absolute: &Upper::zero(), relative: &context.tolerance, watch: &[0] };
        Ok(Transient::new(&system, &mut solvers.unbounded).solve(&earning, &accuracy)?.interval(0))
    }

    /// Whether the bounds have `goal` bits. They must hold the value.
    #[track_caller]
    fn judge(&self, bounds: &Interval, goal: i32) -> bool {
        let value = self.reference();
        let size = self.graph.len();
        assert!(
            bounds.low <= value && value <= bounds.high,
            "{:?} on {size} nodes: {bounds:?} misses {value}",
            self.kind
        );
        bounds.width() << (goal - 2) <= value
    }

    #[track_caller]
    fn assert_solved<S: Scalar>(&self, bits: u32, goal: i32, solvers: &mut Solvers) {
        let bounds = self.enclose::<S>(&context(bits, goal, &Budget::default()), solvers).unwrap();
        assert!(self.judge(&bounds, goal), "{:?} on {}: {bounds:?}", self.kind, self.graph.len());
    }
}

fn solvers_with(method: Box<dyn Method>) -> Solvers {
    Solvers { unbounded: Guesser::among(vec![method], 0.0), ..Solvers::default() }
}

#[test]
fn doubles_give_small_values_their_digits() {
    for (seed, (levels, width)) in (0..).zip([(50, 1), (30, 7), (40, 12), (1000, 5)]) {
        // The values are about 1e-100.
        let drift = 10f64.powf(100.0 / f64::from(levels));
        for kind in [Kind::RareExit, Kind::RareAverage] {
            let case = Case::new(kind, levels, width, |_| drift, seed);
            case.assert_solved::<f64>(0, 24, &mut Solvers::default());
        }
    }
}

#[test]
fn each_arithmetic_goes_on_with_the_solver_of_the_last() {
    let eliminations = Arc::new(AtomicUsize::new(0));
    let seen = eliminations.clone();
    let count = move |activity: &str, done: Option<f64>| {
        seen.fetch_add(
            usize::from(activity == "eliminating" && done == Some(0.0)),
            Ordering::Relaxed,
        );
    };
    let budget = Budget { progress: Some(Arc::new(count)), ..Budget::default() };
    // A run lasts about 1e40 jumps.
    let case = Case::new(Kind::LongTime, 40, 6, |_| 10.0, 0);
    let solvers = &mut Solvers::default();
    assert!(matches!(case.enclose::<f64>(&context(0, 24, &budget), solvers), Err(Stop::Unable(_))));
    assert!(case.enclose::<DoubleDouble>(&context(0, 64, &budget), solvers).is_err());
    assert!(case.judge(&case.enclose::<Float>(&context(256, 80, &budget), solvers).unwrap(), 80));
    assert_eq!(eliminations.load(Ordering::Relaxed), 1);
}

#[test]
fn values_outside_the_range_of_doubles_get_their_digits() {
    for (kind, bits) in KINDS.into_iter().zip([192, 2048, 192]) {
        let case = Case::new(kind, 50, 16, |_| 1e10, 1);
        case.assert_solved::<Float>(bits, 100, &mut Solvers::default());
    }
}

/// No one anchor is near both ends, and the run crosses between them once in 1e30 jumps.
#[test]
fn a_nearly_decomposable_chain_is_solved() {
    let case = Case::new(Kind::RareAverage, 60, 5, |level| if level < 30 { 10.0 } else { 0.1 }, 2);
    case.assert_solved::<Float>(256, 64, &mut Solvers::default());
}

/// A random walk stays in the first level, which has 1e-50 of the time.
#[test]
fn a_seldom_visited_anchor_is_replaced() {
    let mut case = Case::new(Kind::RareAverage, 26, 4, |_| 1e-2, 3);
    for rate in case.rates.chunks_mut(4).flat_map(|level| &mut level[..2]) {
        *rate >>= 17;
    }
    case.earning.reverse();
    case.assert_solved::<f64>(0, 16, &mut Solvers::default());
}

#[test]
fn each_method_solves_what_it_is_for() {
    let only = |index: usize| solvers_with(methods().swap_remove(index));
    for seed in 0..3 {
        let mild = Case::new(Kind::LongTime, 10, 20, |_| 1.0, seed);
        mild.assert_solved::<DoubleDouble>(0, 70, &mut only(ITERATION));
        for method in [REGENERATION, ELIMINATION] {
            let rare = Case::new(Kind::RareExit, 20, 10, |_| 1e4, seed);
            rare.assert_solved::<f64>(0, 30, &mut only(method));
            let rarer = Case::new(Kind::RareExit, 20, 10, |_| 1e30, seed);
            rarer.assert_solved::<Float>(128, 60, &mut only(method));
            let long = Case::new(Kind::LongTime, 10, 20, |_| 100.0, seed);
            long.assert_solved::<DoubleDouble>(0, 24, &mut only(method));
        }
    }
}

/// Puts a random relative error on each entry of what elimination gives, and after a few right
/// sides gives nothing, so that refinement cannot mend that.
struct Spoilt {
    inner: Box<dyn Method>,
    error: f64,
    solves: AtomicUsize,
    most_solves: usize,
}

impl Method for Spoilt {
    fn is_entrywise(&self) -> bool {
        true
    }

    fn prepare(&mut self, matrix: &Matrix, leave: &Leave) -> Result<Readiness, Stop> {
        self.inner.prepare(matrix, leave)
    }

    fn solve(&self, matrix: &Matrix, task: &Task) -> Result<Solution, Stop> {
        let count = self.solves.fetch_add(1, Ordering::Relaxed);
        let mut rng = Rng::with_seed(count as u64);
        let right = self.inner.solve(matrix, task)?.values;
        let spoilt = |node: usize| match count < self.most_solves {
            true => right.entry(node) * Wide::from(1.0 + self.error * rng.f64()),
            false => Wide::ZERO,
        };
        let values = Values::Wide((0..matrix.graph.len()).map(spoilt).collect());
        Ok(Solution { values, wasted: None })
    }

    fn release(&mut self) {}
}

#[test]
fn a_spoilt_guess_gives_a_wide_interval_and_the_search_ends() {
    let budget = Budget::default();
    let mut wide_and_relative = 0;
    for (seed, error) in (0..).zip([1e-8, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 10.0]) {
        for most_solves in 0..4 {
            let case = Case::new(Kind::RareExit, 17, 3, |_| 1e3, seed);
            let inner = methods().swap_remove(ELIMINATION);
            let spoilt = Spoilt { inner, error, solves: 0.into(), most_solves };
            let solvers = &mut solvers_with(Box::new(spoilt));
            if let Ok(bounds) = case.enclose::<f64>(&context(0, 34, &budget), solvers) {
                assert!(!case.judge(&bounds, 34));
                wide_and_relative += usize::from(bounds.low > 0);
            }
        }
    }
    assert!(wide_and_relative >= 3, "only {wide_and_relative} bounds were relative");
}

#[test]
fn bounds_hold_in_an_arithmetic_that_errs_to_one_side() {
    let budget = Budget::default();
    let mut narrow = 0;
    Spiteful::each(|_| {
        for (seed, drift) in (0..).zip([1.0, 2.0, 5.0, 100.0]) {
            for kind in KINDS {
                let case = Case::new(kind, 13, 4, |_| drift, seed);
                let context = context(Spiteful::BITS, 16, &budget);
                if let Ok(bounds) = case.enclose::<Spiteful>(&context, &mut Solvers::default()) {
                    narrow += usize::from(case.judge(&bounds, 12));
                }
            }
        }
    });
    assert!(narrow >= 18, "only {narrow} bounds were narrow");
}

#[test]
fn an_interruption_keeps_the_last_bound() {
    for kind in [Kind::LongTime, Kind::RareAverage] {
        let case = Case::new(kind, 10, 300, |_| 1.0, 4);
        let whole = case
            .enclose::<DoubleDouble>(&context(0, 64, &Budget::default()), &mut Solvers::default())
            .unwrap();
        let interrupted_after = |allowed: usize| {
            // A right side reports its first steps with nothing done.
            let solves = AtomicUsize::new(0);
            let mut budget = Budget::default();
            let interrupt = budget.interrupt.clone();
            budget.progress = Some(Arc::new(move |_: &str, done: Option<f64>| {
                if done == Some(0.0) && solves.fetch_add(1, Ordering::Relaxed) >= allowed {
                    interrupt.store(true, Ordering::Relaxed);
                }
            }));
            let cut = case.enclose::<Float>(&context(400, 300, &budget), &mut Solvers::default());
            assert!(budget.check().is_err());
            cut.ok()
        };
        let cut = (1..99).find_map(interrupted_after).unwrap();
        assert!(cut.width() << 250u32 > cut.low && cut.width() << 20u32 < cut.low);
        assert!(cut.low <= whole.high && whole.low <= cut.high);
    }
}

/// A rate of 1 stands for any within a unit, while the residuals here are computed as exactly 0.
#[test]
fn an_exact_residual_leaves_the_error_of_the_rates() {
    let budget = Budget::default();
    let context = context(0, 70, &budget);
    let one = Float::with_val(REFERENCE_BITS, 1);
    let rates = vec![one.clone() + 2f64.powi(-53), one];
    let open = graph(&[&[(EXIT, 0)]]);
    let closed = graph(&[&[(1, 0)], &[(0, 1)]]);
    for case in [
        Case { kind: Kind::LongTime, graph: open, rates: rates.clone(), earning: vec![1.0] },
        Case { kind: Kind::RareAverage, graph: closed, rates, earning: vec![1.0, 0.0] },
    ] {
        assert!(case.judge(&case.enclose::<f64>(&context, &mut Solvers::default()).unwrap(), 40));
    }
}

/// Loops, parallel edges, several components, and fronts large enough for products of matrices.
#[test]
fn elimination_recovers_a_known_solution_on_any_graph() {
    let budget = Budget::default();
    let rates = [1.0, 3.0, 0.25];
    for seed in 0..60 {
        let mut rng = Rng::with_seed(seed);
        let size = rng.u32(1..[8, 60, 400][seed as usize % 3]);
        let most_edges = rng.usize(1..6);
        let mut graph = Graph::default();
        for _ in 0..size {
            let count = rng.usize(..=most_edges);
            let edge = |_| Edge { target: rng.u32(..=size), rate: rng.u32(..3) };
            graph.push_row((0..count).map(edge));
        }
        let x = Vec::from_iter((0..size).map(|_| rng.f64()));
        let flow = |node: usize, edge: &Edge| {
            rates[edge.rate as usize] * (x[node] - x.get(edge.target as usize).unwrap_or(&0.0))
        };
        let image = |(node, row): (usize, &[Edge])| {
            Wide::from(x[node] + row.iter().map(|edge| flow(node, edge)).sum::<f64>())
        };
        let rhs = Vec::from_iter(graph.rows().enumerate().map(image));

        let analysis = Analysis::default();
        let tree = analysis.tree(&graph, &budget).unwrap();
        let pattern = analysis.pattern(&graph, tree);
        assert_eq!(tree.entries(), pattern.entries, "seed {seed}");
        let doubles = Factors::new(pattern.clone(), rates.into(), 1.0, &budget).unwrap();
        let wide =
            Factors::new(pattern, rates.map(Wide::from).into(), 1.0.into(), &budget).unwrap();
        let precise = doubles.solve_precisely(&rhs, 100).iter().map(Wide::of_float).collect();
        for found in [doubles.solve(&rhs), wide.solve(&rhs), precise] {
            let is_near = |(found, x): (&Wide, &f64)| (found.in_units(0) - x).abs() < 1e-12;
            assert!(found.iter().zip(&x).all(is_near), "seed {seed}");
        }
    }
}
