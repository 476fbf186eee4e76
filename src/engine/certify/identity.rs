//! Evidence that a term equals a closed form: partitions, exact solutions and the modes of each
//! timed layer.

use std::fmt::Display;
use std::ops::Range;

use hashbrown::HashMap;
use rug::ops::Pow;
use rug::{Integer, Rational};

use crate::basics::budget::{Budget, Stop};
use crate::basics::graph::{Components, Edge, Graph};
use crate::basics::number::Table;
use crate::engine::convert::to_rug;
use crate::engine::exact::algebra::krylov::Resolvent;
use crate::engine::exact::algebra::ring::Quotients;
use crate::engine::exact::algebra::{Row, common_denominator, factor, linear, whole};
use crate::engine::exact::guard::Guard;
use crate::engine::exact::{self, Solver};
use crate::engine::lump::{self, Direction};
use crate::verifier::exact::network::{self, Kind, Network, Node, ONE};
use crate::verifier::exact::ring::Symbol;
use crate::verifier::exact::{Equation, Goal};
use crate::verifier::format::{Identity, Mode, Partition, Solution};
use crate::verifier::number::real;
use crate::verifier::rule::Checked;
use crate::verifier::term::{Operation, Term};

/// Whether the exact engine finds the term to be 0.
pub fn is_zero(term: &Term, solver: &mut Solver, budget: &Budget) -> Result<bool, Stop> {
    let Some(term) = for_engine(term) else { return Ok(false) };
    match solver.is_zero(&term, budget) {
        Err(Stop::Unable(_) | Stop::OutOfMemory(_)) => Ok(false),
        outcome => outcome,
    }
}

fn for_engine(term: &Term) -> Option<exact::Term> {
    match term {
        Term::Number(number) => Some(exact::Term::Rational(number.rational()?)),
        Term::Start(plan, start) => Some(exact::Term::Value(plan.clone(), *start)),
        Term::Apply(operation, sides) => {
            let x = for_engine(&sides[0])?;
            let y = for_engine(&sides[1])?;
            match operation {
                Operation::Add => Some(exact::Term::Sum(vec![x, y])),
                Operation::Multiply => Some(exact::Term::Product(vec![x, y])),
                Operation::Divide => Some(exact::Term::Quotient(Box::new(x), Box::new(y))),
                Operation::Either => None,
            }
        }
        Term::Opaque => None,
    }
}

/// `likely` is a guess at the denominator of the values, with which they are found in half the
/// steps.
pub fn find(term: &Term, goal: Goal, likely: &Integer, budget: &Budget) -> Checked<Identity> {
    let equation = Equation::new(term, goal, budget)?;
    let guard = Guard::new(budget);
    let plans = equation.plans.len();
    let mut smallest = reduced(&equation, &vec![1.into(); plans], budget)?;
    // Plans that differ only in what they collect merge once their coefficients are moved there.
    if plans > 1 {
        let superposed = reduced(&equation, &leading_coefficients(&equation), budget)?;
        if superposed.network.0.len() < smallest.network.0.len() {
            smallest = superposed;
        }
    }
    let Reduced { mut identity, network } = smallest;
    let likely = if plans == 1 { likely } else { Integer::ONE };
    for source in [ONE].into_iter().chain(network.nodes(Kind::Restart)) {
        identity.untimed.push(untimed(&network, source, likely, &guard)?);
    }
    for layer in network.timed_layers() {
        identity.timed.push(modes(&annihilator(&network, layer, &guard)?, &guard)?);
    }
    Ok(identity)
}

/// For each plan, the coefficient of its first start in the term's numerator, or 1 if there is
/// none.
fn leading_coefficients(equation: &Equation) -> Vec<malachite::Rational> {
    let leading = |plan: usize| {
        let own = equation.unknowns.iter().filter(|(start, _)| start.plan == plan);
        let first = own.map(|(_, unknown)| *unknown).min()?;
        let coefficient = equation.polynomials[0].coefficient(vec![Symbol::Unknown(first)]);
        (coefficient != 0).then_some(coefficient)
    };
    (0..equation.plans.len()).map(|plan| leading(plan).unwrap_or(1.into())).collect()
}

fn spaced(entries: impl IntoIterator<Item = impl Display>) -> String {
    entries.into_iter().map(|entry| entry.to_string()).collect::<Vec<_>>().join(" ")
}

fn exactly(weight: &malachite::Rational) -> Rational {
    real(weight).rational().map(|weight| to_rug(&weight)).unwrap_or_default()
}

/// A network, and the scales and partitions that lead to it.
struct Reduced {
    identity: Identity,
    network: Network,
}

/// The network after bisimulations in both directions in turn, until neither helps.
fn reduced(
    equation: &Equation,
    scales: &[malachite::Rational],
    budget: &Budget,
) -> Checked<Reduced> {
    let mut network = equation.network(scales)?;
    let mut partitions = Vec::new();
    let mut was_idle = false;
    for direction in [Direction::Forward, Direction::Backward].into_iter().cycle() {
        let coarsest = bisimulation(&network, direction, budget)?;
        let is_idle = coarsest.count == network.0.len();
        if is_idle && was_idle {
            break;
        }
        was_idle = is_idle;
        if !is_idle {
            let blocks: Vec<usize> = coarsest.block.iter().map(|block| *block as usize).collect();
            network = network.merged(&blocks);
            let backward = direction == Direction::Backward;
            partitions.push(Partition { backward, blocks: spaced(blocks) });
        }
    }
    let identity = Identity { scales: spaced(scales), partitions, ..Identity::default() };
    Ok(Reduced { identity, network })
}

/// The coarsest one that respects the kinds.
fn bisimulation(
    network: &Network,
    direction: Direction,
    budget: &Budget,
) -> Result<lump::Partition, Stop> {
    let mut table = Table::default();
    let mut indices = HashMap::new();
    let mut edge = |(target, weight): &(usize, malachite::Rational)| {
        let rate = *indices.entry(weight.clone()).or_insert_with(|| table.index(real(weight)));
        Edge { target: *target as u32, rate }
    };
    let mut flow = Graph::default();
    let mut jump = Graph::default();
    for node in &network.0 {
        flow.push_row(node.flow.iter().map(&mut edge));
        jump.push_row(node.jump.iter().map(&mut edge));
    }
    let kinds = lump::Partition::by(network.0.iter().map(|node| node.kind));
    kinds.refine(&[&flow, &jump], &table.into_values(), direction, budget)
}

/// The entries of a row within `nodes`, numbered from the first of them.
fn inside(row: &network::Row, nodes: &Range<usize>) -> Row<Rational> {
    let own = row.iter().filter(|(target, _)| nodes.contains(target));
    own.map(|(target, weight)| ((target - nodes.start) as u32, exactly(weight))).collect()
}

/// The weighted sum over the targets that `values` covers.
fn outside(row: &network::Row, values: &[Rational]) -> Rational {
    row.iter().filter_map(|(target, weight)| Some(exactly(weight) * values.get(*target)?)).sum()
}

fn solve(
    matrix: &[Row<Rational>],
    side: Vec<Rational>,
    guard: &Guard,
) -> Result<Quotients<Integer>, Stop> {
    if side.iter().all(Rational::is_zero) {
        return Ok(Quotients {
            numerators: vec![Integer::new(); side.len()],
            denominator: 1.into(),
        });
    }
    Ok(linear::solve(matrix, &[side], guard)?.remove(0))
}

/// The flow within the nodes of a kind.
fn flow_within(network: &Network, kind: Kind) -> Vec<Row<Rational>> {
    let nodes = network.nodes(kind);
    network.0[nodes.clone()].iter().map(|node| inside(&node.flow, &nodes)).collect()
}

/// Minus the flow from the nodes of a kind to the earlier ones, which have these values.
fn right_side(network: &Network, kind: Kind, values: &[Rational]) -> Vec<Rational> {
    network.0[network.nodes(kind)].iter().map(|node| -outside(&node.flow, values)).collect()
}

/// The long-run average and the bias of each node in a BSCC, over one denominator.
struct LongRun {
    averages: Vec<Integer>,
    biases: Vec<Integer>,
    denominator: Integer,
}

/// Solves `Fh - g = -r`, if [`ONE`] has this `worth`. The first member of each BSCC has the bias 0,
/// so its column is free to hold the average `g`.
fn long_run(network: &Network, worth: Rational, guard: &Guard) -> Result<LongRun, Stop> {
    let mut generator = flow_within(network, Kind::Bscc);
    let bsccs = Components::of(generator.len(), |node| {
        generator[node as usize].iter().map(|(target, _)| *target)
    });
    let firsts: Vec<u32> =
        bsccs.iter().map(|members| members.iter().fold(u32::MAX, |a, b| a.min(*b))).collect();
    let first = |node: usize| firsts[bsccs.index[node] as usize];
    for (node, row) in generator.iter_mut().enumerate() {
        row.retain(|(target, _)| *target != first(node));
        row.insert(0, (first(node), (-1).into()));
    }
    let Quotients { numerators: mut biases, denominator } =
        solve(&generator, right_side(network, Kind::Bscc, &[worth]), guard)?;
    let averages = (0..biases.len()).map(|node| biases[first(node) as usize].clone()).collect();
    for first in &firsts {
        biases[*first as usize] = Integer::new();
    }
    Ok(LongRun { averages, biases, denominator })
}

/// The values of the untimed nodes, if `source` is worth 1 and the other sources nothing. They are
/// kept over one denominator throughout, which spares the gcds of long fractions.
fn untimed(
    network: &Network,
    source: usize,
    likely: &Integer,
    guard: &Guard,
) -> Result<Solution, Stop> {
    let long_run = long_run(network, Rational::from(likely) * u8::from(source == ONE), guard)?;
    let unit = long_run.denominator * likely;
    let worth = |node: usize| Rational::from(&unit) * u8::from(node == source);

    // The values up to the restarts, times `unit`.
    let mut known = vec![worth(ONE)];
    known.extend(long_run.averages.into_iter().map(Rational::from));
    // The members of a BSCC have one value, but after a quotient an average may mix several.
    for node in network.nodes(Kind::Average) {
        known.push(outside(&network.0[node].jump, &known));
    }
    known.extend(network.nodes(Kind::Restart).map(worth));

    let side = right_side(network, Kind::Unbounded, &known);
    let unbounded = solve(&flow_within(network, Kind::Unbounded), side, guard)?;
    let common = common_denominator(&known);
    let scale = Integer::from(&common * &unbounded.denominator);
    let known = known.iter().map(|value| whole(value, &scale));
    let unbounded = unbounded.numerators.into_iter().map(|value| value * &common);
    Ok(Solution {
        denominator: Integer::from(&unit * &scale).to_string(),
        values: spaced(known.chain(unbounded)),
        biases: spaced(long_run.biases.into_iter().map(|bias| bias * &scale)),
    })
}

/// A power of a monic polynomial, which is given without its leading 1.
struct Factor {
    coefficients: Vec<Rational>,
    multiplicity: usize,
}

/// The factors of a polynomial that annihilates the layer, whatever the values of the nodes outside
/// it: it is the least one for arbitrary values.
fn annihilator(network: &Network, nodes: Range<usize>, guard: &Guard) -> Result<Vec<Factor>, Stop> {
    let mut rng = fastrand::Rng::with_seed(nodes.len() as u64);
    let arbitrary: Vec<Rational> = (0..nodes.start).map(|_| rng.u64(1..).into()).collect();

    // One more coordinate stays 1, and carries the inflow.
    let mut matrix = Vec::new();
    let mut start = Vec::new();
    for Node { flow, jump, .. } in &network.0[nodes.clone()] {
        let mut row = inside(flow, &nodes);
        row.push((nodes.len() as u32, outside(flow, &arbitrary)));
        matrix.push(row);
        start.push(outside(jump, &arbitrary));
    }
    matrix.push(Row::new());
    start.push(1.into());

    let scale = common_denominator(matrix.iter().flatten().map(|(_, a)| a));
    let whole_row =
        |row: &Row<Rational>| row.iter().map(|(at, a)| (*at, whole(a, &scale))).collect();
    let matrix: Vec<Row<Integer>> = matrix.iter().map(whole_row).collect();
    let common = common_denominator(&start);
    let right: Row<Integer> = (0..).zip(start.iter().map(|entry| whole(entry, &common))).collect();
    let left: Row<Integer> =
        (0..right.len() as u32).map(|node| (node, rng.u64(1..).into())).collect();
    let polynomial = Resolvent::new(&matrix, &[left], &[right], guard)?.denominator;

    let factors = factor::split(&polynomial, guard)?.into_iter().map(|(factor, multiplicity)| {
        Factor { coefficients: with_roots_divided(&factor.numerators, &scale), multiplicity }
    });
    Ok(factors.collect())
}

/// The monic polynomial whose roots are `scale` times smaller, without its leading 1.
fn with_roots_divided(monic: &[Integer], scale: &Integer) -> Vec<Rational> {
    let degree = monic.len() - 1;
    let divisor = |power: usize| scale.clone().pow((degree - power) as u32);
    (0..degree).map(|power| Rational::from((&monic[power], divisor(power)))).collect()
}

/// The sums of `g^k / V'(g)` over the roots `g` of `V`, for `k` below its degree plus `more`.
fn root_moments(monic: &[Rational], more: usize, guard: &Guard) -> Result<Vec<Rational>, Stop> {
    let mut sums = last_unit_vector(monic.len());
    for k in 0..more {
        guard.check()?;
        let terms = monic.iter().zip(&sums[k..]).map(|(a, sum)| Rational::from(a * sum));
        sums.push(-terms.sum::<Rational>());
    }
    Ok(sums)
}

fn last_unit_vector(length: usize) -> Vec<Rational> {
    (1..=length).map(|k| u8::from(k == length).into()).collect()
}

/// Finds the weights for which the derivatives of the modes at 0 sum to 0, ..., 0, 1.
fn modes(factors: &[Factor], guard: &Guard) -> Result<Vec<Mode>, Stop> {
    let order = factors.iter().map(|factor| factor.coefficients.len() * factor.multiplicity).sum();
    // Row `k` is derivative `k`. A column is `t^power g^index exp(gt) / V'(g)`, summed over roots.
    let mut matrix = vec![Row::new(); order];
    let mut column = 0;
    for Factor { coefficients, multiplicity } in factors {
        let sums = root_moments(coefficients, order, guard)?;
        for power in 0..*multiplicity {
            for index in 0..coefficients.len() {
                for k in (power..order).filter(|k| !sums[k - power + index].is_zero()) {
                    let falling: Integer = (k - power + 1..=k).map(Integer::from).product();
                    matrix[k].push((column, falling * sums[k - power + index].clone()));
                }
                column += 1;
            }
        }
    }
    let Quotients { numerators, denominator } = solve(&matrix, last_unit_vector(order), guard)?;
    let mut weights =
        numerators.into_iter().map(|numerator| Rational::from((numerator, &denominator)));
    let mut modes = Vec::new();
    for Factor { coefficients, multiplicity } in factors {
        let next_weight = |_| spaced(weights.by_ref().take(coefficients.len()));
        let weights = (0..*multiplicity).map(next_weight).collect();
        modes.push(Mode { polynomial: spaced(coefficients), weights });
    }
    Ok(modes)
}
