//! The engine on random plans, against a naive evaluation of the plan's definition with 600 bits.

use std::sync::Arc;

use fastrand::Rng;
use rug::Float;

use super::algebra::field::Field;
use super::algebra::ring::Ring;
use super::network::Joined;
use super::screen::SeriesRing;
use super::value::wave::Roots;
use super::value::{Moments, Wave};
use super::*;
use crate::basics::graph::{Edge, Graph};
use crate::basics::number::{Rational, Real, Weights};
use crate::engine::convert::to_rug;
use crate::front::plan::{Bscc, Phase, Ports, Target};

const BITS: u32 = 600;

fn fraction(numerator: i64, denominator: i64) -> Rational {
    Rational::new(numerator.into(), denominator.into())
}

fn float(value: &Real) -> Float {
    Float::with_val(BITS, to_rug(&value.rational().unwrap()))
}

fn rates() -> Vec<Real> {
    [(1, 1), (1, 1), (2, 1), (1, 2), (5, 3)].map(|(a, b)| fraction(a, b).into()).to_vec()
}

/// A plan of every kind of phase and port. Each node can leave for good, so every run ends.
fn random_plan(rng: &mut Rng, most_nodes: u32) -> Plan {
    let sizes: Vec<u32> = (0..rng.usize(1..4)).map(|_| rng.u32(1..=most_nodes)).collect();
    let weights = |rng: &mut Rng, size| Weights {
        values: rates(),
        indices: (0..size).map(|_| rng.u32(..5)).collect(),
    };
    let class = |rng: &mut Rng| {
        let size = rng.u32(1..4);
        let mut graph = Graph::default();
        for node in 0..size {
            graph.push_row(
                [(node + 1) % size, rng.u32(..size)]
                    .map(|target| Edge { target, rate: rng.u32(..5) }),
            );
        }
        Bscc { graph: Arc::new(graph), earning: weights(rng, size) }
    };
    let ports = match rng.u8(..4) {
        0 => Ports::Restarts(vec![rng.u32(..sizes[0]), rng.u32(..sizes[0])]),
        1 => Ports::Averages(vec![class(rng), class(rng)]),
        _ => Ports::None,
    };
    let restarts = matches!(ports, Ports::Restarts(_));
    let target = |rng: &mut Rng, size: Option<&u32>| match (rng.u8(..10), size) {
        (0..7, Some(size)) => Target::Node(rng.u32(..*size)),
        (7, _) if ports != Ports::None => Target::Port(rng.u32(..2)),
        _ => [Target::Accept, Target::Reject][rng.usize(..2)],
    };
    let phase = |(at, size): (usize, &u32)| {
        let timed = at + 1 < sizes.len() || rng.bool();
        let mut graph = Graph::default();
        for node in 0..*size {
            let mut targets: Vec<Target> =
                (0..rng.usize(..3)).map(|_| target(rng, Some(size))).collect();
            targets.push(if node + 1 < *size { Target::Node(node + 1) } else { Target::Accept });
            graph.push_row(
                targets.iter().map(|target| Edge { target: target.pack(), rate: rng.u32(..5) }),
            );
        }
        Phase {
            duration: timed.then(|| fraction(rng.i64(1..4), 2).into()),
            graph: Arc::new(graph),
            onward: (0..*size).filter(|_| timed).map(|_| target(rng, sizes.get(at + 1))).collect(),
            earning: (!restarts && rng.u8(..4) == 0).then(|| weights(rng, *size)),
            payoff: (!restarts && timed && rng.u8(..4) == 0).then(|| weights(rng, *size)),
        }
    };
    let phases = sizes.iter().enumerate().map(phase).collect();
    Plan {
        rates: Arc::new(rates()),
        phases,
        starts: (0..sizes[0]).map(Target::Node).collect(),
        ports,
    }
}

/// The fixed point of an affine map, by Gauss and Jordan on its matrix.
fn fixed_point(size: usize, map: impl Fn(&[Float]) -> Vec<Float>) -> Vec<Float> {
    let unit =
        |at: usize| Vec::from_iter((0..size).map(|own| Float::with_val(BITS, u8::from(own == at))));
    let images: Vec<Vec<Float>> = (0..=size).map(|at| map(&unit(at))).collect();
    let entry = |row: usize, at: usize| match &images[size][row] {
        constant if at == size => constant.clone(),
        constant => constant.clone() - &images[at][row] + u8::from(row == at),
    };
    let mut rows: Vec<Vec<Float>> =
        (0..size).map(|row| (0..=size).map(|at| entry(row, at)).collect()).collect();
    for pivot in 0..size {
        let scaled: Vec<Float> =
            rows[pivot].iter().map(|entry| entry.clone() / &rows[pivot][pivot]).collect();
        for row in &mut rows {
            let factor = row[pivot].clone();
            for (entry, other) in row.iter_mut().zip(&scaled) {
                *entry -= factor.clone() * other;
            }
        }
        rows[pivot] = scaled;
    }
    rows.into_iter().map(|mut row| row.remove(size)).collect()
}

/// `Ax + b` for one phase or class, with `b` taken `source` times.
fn slope(
    graph: &Graph,
    earning: Option<&Weights>,
    x: &[Float],
    ports: &[Float],
    source: u8,
) -> Vec<Float> {
    let rates: Vec<Float> = rates().iter().map(float).collect();
    let node = |(edges, node): (&[Edge], u32)| {
        let earned = earning.map_or(Float::new(BITS), |earning| float(earning.get(node))) * source;
        edges.iter().fold(earned, |sum, edge| {
            let there = match Target::unpack(edge.target) {
                Target::Node(other) => x[other as usize].clone(),
                exit => worth(exit, &[], ports) * source,
            };
            sum + (there - &x[node as usize]) * &rates[edge.rate as usize]
        })
    };
    graph.rows().zip(0..).map(node).collect()
}

fn worth(target: Target, nodes: &[Float], ports: &[Float]) -> Float {
    match target {
        Target::Node(node) => nodes[node as usize].clone(),
        Target::Port(port) => ports[port as usize].clone(),
        exit => Float::with_val(BITS, u8::from(exit == Target::Accept)),
    }
}

fn plus(a: Vec<Float>, b: &[Float]) -> Vec<Float> {
    a.into_iter().zip(b).map(|(a, b)| a + b).collect()
}

/// The values of the first phase, given those of the ports.
fn sweep(plan: &Plan, ports: &[Float]) -> Vec<Float> {
    plan.phases.iter().rev().fold(Vec::new(), |next, phase| {
        let slope =
            |x: &[Float], source| slope(&phase.graph, phase.earning.as_ref(), x, ports, source);
        let Some(duration) = &phase.duration else {
            return fixed_point(phase.graph.len(), |x| plus(slope(x, 1), x));
        };
        let paid =
            |node| phase.payoff.as_ref().map_or(Float::new(BITS), |payoff| float(payoff.get(node)));
        let end = phase
            .onward
            .iter()
            .zip(0..)
            .map(|(target, node)| worth(*target, &next, ports) + paid(node));
        let mut term: Vec<Float> = end.collect();
        (1..200u8).fold(term.clone(), |sum, k| {
            let step = float(duration) / k;
            term = slope(&term, u8::from(k == 1)).into_iter().map(|entry| entry * &step).collect();
            plus(sum, &term)
        })
    })
}

fn naive_values(plan: &Plan) -> Vec<Float> {
    // Discounted at a tiny rate, the total earning times that rate is the average.
    let average = |class: &Bscc| {
        let step = |x: &[Float]| {
            let discounted: Vec<Float> = x.iter().map(|x| x.clone() - (x.clone() >> 280)).collect();
            plus(slope(&class.graph, Some(&class.earning), x, &[], 1), &discounted)
        };
        fixed_point(class.graph.len(), step).remove(0) >> 280
    };
    let ports = match &plan.ports {
        Ports::None => Vec::new(),
        Ports::Averages(classes) => classes.iter().map(average).collect(),
        Ports::Restarts(nodes) => fixed_point(nodes.len(), |ports| {
            let values = sweep(plan, ports);
            nodes.iter().map(|node| values[*node as usize].clone()).collect()
        }),
    };
    sweep(plan, &ports)
}

fn minus(a: Term, b: Term) -> Term {
    Term::Sum(vec![a, Term::Negation(Box::new(b))])
}

#[test]
fn closed_forms_have_the_values_that_plans_define() {
    for seed in 0..250 {
        let plan = Arc::new(random_plan(&mut Rng::with_seed(seed), 4));
        let mut solver = Solver::default();
        for (start, truth) in naive_values(&plan).iter().enumerate() {
            let value =
                solver.value(&Term::Value(plan.clone(), start), &Budget::default()).unwrap();
            let error = (value.enclose(220, &Budget::default()).unwrap().low - truth).abs();
            assert!(error < Float::with_val(64, 1) >> 200, "seed {seed}: {value} is not {truth}");
        }
    }
}

#[test]
fn a_function_of_time_gives_the_value_at_any_time() {
    let guard = Guard::new(&Budget::default());
    for seed in 0..150 {
        let plan = random_plan(&mut Rng::with_seed(seed), 3);
        let mut slower = plan.clone();
        for time in slower.phases.iter_mut().flat_map(|phase| &mut phase.duration) {
            *time = time.mul(&3.into()).unwrap();
        }
        let at_three = |function: Expression| -> Expression {
            let tripled = |(wave, coefficient): (&Wave, &rug::Rational)| {
                let mut coefficient = coefficient * rug::Rational::from(3u32.pow(wave.power));
                let mut sums = wave.sums.clone();
                for sum in &mut sums {
                    let depths = (1..=sum.roots.degree() as u32).rev();
                    let lower = sum
                        .roots
                        .lower()
                        .iter()
                        .zip(depths)
                        .map(|(a, depth)| a.clone() * 3u32.pow(depth));
                    coefficient *= 3u32.pow((sum.roots.degree() - 1 - sum.index) as u32);
                    sum.roots = Roots::new(lower.collect(), sum.roots.scale().clone());
                }
                (Wave { sums, shift: wave.shift.clone() * 3, power: 0 }, coefficient)
            };
            function.terms().map(tripled).collect()
        };
        let parts = Solver::default()
            .fraction(&Term::Value(Arc::new(plan), 0), Clock::Open, &guard)
            .unwrap();
        let [numerator, denominator] = parts.map(at_three);
        let expected = Solver::default().value(&Term::Value(Arc::new(slower), 0), &guard.budget);
        assert_eq!(ExactValue::new(numerator, denominator, &guard), expected, "seed {seed}");
    }
}

#[test]
fn the_quick_test_sees_the_leading_moment() {
    let guard = Guard::new(&Budget::default());
    let field = Field::all().next().unwrap();
    let ring = SeriesRing { field, length: 6, guard: &guard };
    for seed in 0..250 {
        let plan = random_plan(&mut Rng::with_seed(seed), 4);
        let joined = Joined::new(&[(&plan, Real::ONE)], &Cuts::default(), &guard).unwrap();
        let network =
            joined.asking(&[vec![(joined.starts[0][0].unwrap(), Real::ONE)]], &guard).unwrap();
        let (exact, _) = evaluate::outputs(&network, Clock::Fixed, &guard).unwrap();
        let mut rest = exact.numerators[0].clone();
        let mut image = ring.outputs(&network).unwrap().numerators.remove(0);
        // Taking off multiples of (exp(1) - 1)^k brings each moment to the front in turn.
        let exponential = |shift: i32| {
            Expression::term(Wave { shift: shift.into(), ..Default::default() }, 1.into())
        };
        let sums = algebra::sparse::SparseRing::new(&guard);
        let mut step = exponential(1);
        let mut power = exponential(0);
        step.add_multiple(rug::Rational::NEG_ONE, &power);
        let step_image: Vec<u64> = [0, 1, 2, 6, 24, 120]
            .iter()
            .map(|k| if *k == 0 { 0 } else { field.inverse(*k) })
            .collect();
        let mut power_image = ring.constant(rug::Rational::ONE);
        let mut factorial = 1;
        for index in 0..6 {
            let leading = Moments::of(&rest, &guard).unwrap().leading(&guard).unwrap();
            let moment = leading
                .filter(|(at, _)| *at == index)
                .map_or_else(rug::Rational::new, |(_, moment)| moment);
            let factor = -moment / factorial;
            rest.add_multiple(&factor, &power);
            field.add_multiple(&mut image, field.rational(&factor), &power_image);
            (power, power_image) = (
                sums.product(&power, &step).unwrap(),
                ring.product(&power_image, &step_image).unwrap(),
            );
            factorial *= index + 1;
        }
        assert_eq!(image, ring.zero(), "seed {seed}");
    }
}

/// The same plan with its first phase, which is timed, cut in two.
fn halved(plan: &Plan) -> Plan {
    let mut cut = plan.clone();
    let mut first = plan.phases[0].clone();
    first.duration = first.duration.map(|whole| whole.div(&2.into()).unwrap());
    cut.phases[0].duration.clone_from(&first.duration);
    (first.onward, first.payoff) =
        ((0..first.graph.len() as u32).map(Target::Node).collect(), None);
    cut.phases.insert(0, first);
    cut
}

#[test]
fn ties_are_found_and_near_misses_are_not() {
    let budget = Budget::default();
    let tiny = Rational::new(1.into(), num_bigint::BigInt::from(10).pow(200));
    for seed in 0..100 {
        let plan = random_plan(&mut Rng::with_seed(seed), 3);
        if plan.phases[0].duration.is_none() || plan.phases.len() > 2 {
            continue;
        }
        let [a, b] = [halved(&plan), plan].map(|plan| Term::Value(Arc::new(plan), 0));
        let mut solver = Solver::default();
        let [x, y] = [&a, &b].map(|term| solver.value(term, &budget).unwrap());
        assert_eq!(x, y, "seed {seed}");
        assert_eq!(x.canonical(), y, "seed {seed}");
        let share = Term::Quotient(
            Box::new(a.clone()),
            Box::new(Term::Sum(vec![a.clone(), b.clone(), b.clone()])),
        );
        assert_eq!(
            solver.value(&share, &budget).unwrap().rational(),
            Some(fraction(1, 3)),
            "seed {seed}"
        );
        for tie in [minus(a, b), minus(share, Term::Rational(fraction(1, 3)))] {
            assert_eq!(solver.is_zero(&tie, &budget), Ok(true), "seed {seed}");
            assert_eq!(
                solver.is_zero(&minus(tie, Term::Rational(tiny.clone())), &budget),
                Ok(false),
                "seed {seed}"
            );
        }
    }
}

/// The same plan, which accepts where it rejected. If `swap`, it also rejects where it accepted.
fn with_other_exits(plan: &Plan, swap: bool) -> Plan {
    let other = |target: Target| match target {
        Target::Reject => Target::Accept,
        Target::Accept if swap => Target::Reject,
        _ => target,
    };
    let mut changed = plan.clone();
    for phase in &mut changed.phases {
        let mut graph = Graph::default();
        for row in phase.graph.rows() {
            graph.push_row(
                row.iter().map(|edge| Edge {
                    target: other(Target::unpack(edge.target)).pack(),
                    ..*edge
                }),
            );
        }
        phase.graph = Arc::new(graph);
        for target in phase.onward.iter_mut() {
            *target = other(*target);
        }
    }
    changed
}

#[test]
fn combinations_of_related_plans_are_zero_just_when_their_values_are() {
    let mut ties = 0;
    for seed in 0..150 {
        let mut rng = Rng::with_seed(seed);
        let plan = random_plan(&mut rng, 3);
        let plans =
            [with_other_exits(&plan, true), with_other_exits(&plan, false), plan].map(Arc::new);
        let values = plans.each_ref().map(|plan| naive_values(plan));
        let mut solver = Solver::default();
        for _ in 0..20 {
            let constant = rng.i64(-1..=1);
            let mut terms = vec![Term::Rational(fraction(constant, 1))];
            let mut truth = Float::with_val(BITS, constant);
            for (plan, values) in plans.iter().zip(&values) {
                let start = rng.usize(..values.len());
                let factor = [-1, 0, 1, 1, 2][rng.usize(..5)];
                terms.push(Term::Product(vec![
                    Term::Rational(fraction(factor, 1)),
                    Term::Value(plan.clone(), start),
                ]));
                truth += values[start].clone() * factor;
            }
            let is_tie = truth.abs() < Float::with_val(64, 1) >> 200;
            assert_eq!(
                solver.is_zero(&Term::Sum(terms), &Budget::default()),
                Ok(is_tie),
                "seed {seed}"
            );
            ties += usize::from(is_tie);
        }
    }
    assert!(ties > 50, "{ties}");
}

#[test]
fn work_beyond_the_budget_or_the_fractions_is_refused() {
    let mut plan = random_plan(&mut Rng::with_seed(1), 4);
    let spent = Budget::default().within(std::time::Duration::ZERO);
    let ask = |plan: &Plan, budget| {
        Solver::default().value(&Term::Value(Arc::new(plan.clone()), 0), budget)
    };
    assert_eq!(ask(&plan, &spent), Err(Stop::OutOfTime));
    plan.rates = Arc::new(vec![Real::from(2).pow(&fraction(1, 2).into()).unwrap(); 5]);
    assert!(ask(&plan, &Budget::default()).unwrap_err().to_string().contains("is irrational"));
}
