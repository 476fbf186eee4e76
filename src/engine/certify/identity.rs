//! Evidence that a term equals a closed form: partitions, exact solutions and the modes of each timed layer.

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
use crate::verifier::exact::{Equation, Goal};
use crate::verifier::format::{Identity, Mode, Partition, Solution};
use crate::verifier::number::real;
use crate::verifier::rule::Checked;
use crate::verifier::term::{Operation, Term};

/// Whether the exact engine finds the term to be 0.
pub fn is_zero(term: &Term, solver: &mut Solver, budget: &Budget) -> Result<bool, Stop> {
    match for_engine(term).map(|term| solver.is_zero(&term, budget)) {
        None | Some(Err(Stop::Unable(_) | Stop::OutOfMemory(_))) => Ok(false),
        Some(outcome) => outcome,
    }
}

fn for_engine(term: &Term) -> Option<exact::Term> {
    Some(match term {
        Term::Number(number) => exact::Term::Rational(number.rational()?),
        Term::Start(plan, start) => exact::Term::Value(plan.clone(), *start),
        Term::Apply(operation, sides) => {
            match (operation, for_engine(&sides[0])?, for_engine(&sides[1])?) {
                (Operation::Add, x, y) => exact::Term::Sum(vec![x, y]),
                (Operation::Multiply, x, y) => exact::Term::Product(vec![x, y]),
                (Operation::Divide, x, y) => exact::Term::Quotient(Box::new(x), Box::new(y)),
                (Operation::Either, ..) => return None,
            }
        }
        Term::Opaque => return None,
    })
}

/// `likely` is a guess at the denominator of the values, with which they are found in half the steps.
pub fn find(term: &Term, goal: Goal, likely: &Integer, budget: &Budget) -> Checked<Identity> {
    let (equation, guard) = (Equation::new(term, goal, budget)?, Guard::new(budget));
    let (mut identity, mut network) =
        reduced(&equation, &vec![1.into(); equation.plans.len()], budget)?;
    // Plans that differ only in what they collect merge once their coefficients are moved there.
    if equation.plans.len() > 1 {
        let superposed = reduced(&equation, &equation.leading_coefficients(), budget)?;
        (identity, network) =
            std::cmp::min_by_key((identity, network), superposed, |(_, network)| network.0.len());
    }
    let likely = if equation.plans.len() == 1 { likely } else { Integer::ONE };
    let sources = [ONE].into_iter().chain(network.nodes(Kind::Restart));
    identity.untimed = sources
        .map(|source| untimed(&network, source, likely, &guard))
        .collect::<Result<_, _>>()?;
    identity.timed = network
        .timed_layers()
        .into_iter()
        .map(|nodes| modes(&network, nodes, &guard))
        .collect::<Result<_, _>>()?;
    Ok(identity)
}

fn spaced(entries: impl IntoIterator<Item = impl Display>) -> String {
    entries.into_iter().map(|entry| entry.to_string()).collect::<Vec<_>>().join(" ")
}

fn exactly(weight: &malachite::Rational) -> Rational {
    real(weight).rational().map(|weight| to_rug(&weight)).unwrap_or_default()
}

/// The network after bisimulations in both directions in turn, until neither helps.
fn reduced(
    equation: &Equation,
    scales: &[malachite::Rational],
    budget: &Budget,
) -> Checked<(Identity, Network)> {
    let (mut network, mut partitions, mut idle) = (equation.network(scales)?, Vec::new(), 0);
    for direction in [Direction::Forward, Direction::Backward].into_iter().cycle() {
        let (mut table, mut flow, mut jump) =
            (Table::default(), Graph::default(), Graph::default());
        let mut indices = HashMap::new();
        let mut edge = |(target, weight): &(usize, malachite::Rational)| {
            let rate = *indices.entry(weight.clone()).or_insert_with(|| table.index(real(weight)));
            Edge { target: *target as u32, rate }
        };
        for node in &network.0 {
            flow.push_row(node.flow.iter().map(&mut edge));
            jump.push_row(node.jump.iter().map(&mut edge));
        }
        let kinds = lump::Partition::by(network.0.iter().map(|node| node.kind));
        let coarsest = kinds.refine(&[&flow, &jump], &table.into_values(), direction, budget)?;
        idle = if coarsest.count < network.0.len() { 0 } else { idle + 1 };
        match idle {
            0 => {
                network = network
                    .merged(&Vec::from_iter(coarsest.block.iter().map(|block| *block as usize)))
            }
            1 => continue,
            _ => break,
        }
        partitions.push(Partition {
            backward: direction == Direction::Backward,
            blocks: spaced(coarsest.block),
        });
    }
    Ok((Identity { scales: spaced(scales), partitions, ..Identity::default() }, network))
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

/// Values are kept over one denominator throughout, which spares the gcds of long fractions.
fn untimed(
    network: &Network,
    source: usize,
    likely: &Integer,
    guard: &Guard,
) -> Result<Solution, Stop> {
    let rows = |kind: Kind| network.0[network.nodes(kind)].iter();
    let matrix = |kind: Kind| {
        Vec::from_iter(rows(kind).map(|node| inside(&node.flow, &network.nodes(kind))))
    };
    let side = |kind: Kind, values: &[Rational]| {
        rows(kind).map(|node| -outside(&node.flow, values)).collect()
    };

    // `Fh - g = -r`, where the first member of each class has the bias 0, and its column holds the average `g`.
    let mut generator = matrix(Kind::Recurrent);
    let classes = Components::of(generator.len(), |node| {
        generator[node as usize].iter().map(|(target, _)| *target)
    });
    let firsts = Vec::from_iter(
        classes.iter().map(|members| members.iter().fold(u32::MAX, |a, b| a.min(*b))),
    );
    let first = |node: usize| firsts[classes.index[node] as usize];
    for (node, row) in generator.iter_mut().enumerate() {
        row.retain(|(target, _)| *target != first(node));
        row.insert(0, (first(node), (-1).into()));
    }
    let earned = side(Kind::Recurrent, &[Rational::from(likely) * u8::from(source == ONE)]);
    let Quotients { numerators: mut biases, denominator: unit } = solve(&generator, earned, guard)?;
    let worth = |node: usize| Rational::from(&unit) * likely * u8::from(node == source);
    let mut values = vec![worth(ONE)];
    values.extend((0..biases.len()).map(|node| Rational::from(&biases[first(node) as usize])));
    firsts.iter().for_each(|first| biases[*first as usize] = Integer::new());

    // The members of an average have one value and weights that sum to 1, but a quotient may mix several.
    values.extend(Vec::from_iter(rows(Kind::Average).map(|node| outside(&node.jump, &values))));
    values.extend(network.nodes(Kind::Restart).map(worth));
    let unbounded = solve(&matrix(Kind::Unbounded), side(Kind::Unbounded, &values), guard)?;
    let common = common_denominator(&values);
    let scale = Integer::from(&common * &unbounded.denominator);
    let values = values
        .iter()
        .map(|value| whole(value, &scale))
        .chain(unbounded.numerators.into_iter().map(|value| value * &common));
    let (values, biases) = (spaced(values), spaced(biases.into_iter().map(|bias| bias * &scale)));
    Ok(Solution { denominator: (unit * scale * likely).to_string(), values, biases })
}

/// The factors of a polynomial that annihilates the layer, whatever the values of the nodes outside it: it is the
/// least one for arbitrary values. Each factor is monic, is given without its leading 1, and has a multiplicity.
fn annihilator(
    network: &Network,
    nodes: Range<usize>,
    guard: &Guard,
) -> Result<Vec<(Vec<Rational>, usize)>, Stop> {
    let mut rng = fastrand::Rng::with_seed(nodes.len() as u64);
    let arbitrary = Vec::from_iter((0..nodes.start).map(|_| Rational::from(rng.u64(1..))));
    let layer = &network.0[nodes.clone()];
    let row = |node: &Node| {
        [inside(&node.flow, &nodes), vec![(layer.len() as u32, outside(&node.flow, &arbitrary))]]
            .concat()
    };
    let matrix = Vec::from_iter(layer.iter().map(row).chain([Row::new()]));
    let start =
        Vec::from_iter(layer.iter().map(|node| outside(&node.jump, &arbitrary)).chain([1.into()]));

    let (scale, common) =
        (common_denominator(matrix.iter().flatten().map(|(_, a)| a)), common_denominator(&start));
    let matrix = Vec::from_iter(
        matrix.iter().map(|row| row.iter().map(|(at, a)| (*at, whole(a, &scale))).collect()),
    );
    let right: Row<Integer> = (0..).zip(start.iter().map(|entry| whole(entry, &common))).collect();
    let left: Row<Integer> =
        (0..right.len() as u32).map(|node| (node, rng.u64(1..).into())).collect();
    let factors =
        factor::split(&Resolvent::new(&matrix, &[left], &[right], guard)?.denominator, guard)?;
    let rescaled = |coefficients: &[Integer]| {
        let degree = coefficients.len() as u32 - 1;
        (0..degree)
            .map(|power| {
                Rational::from((&coefficients[power as usize], scale.clone().pow(degree - power)))
            })
            .collect()
    };
    Ok(factors
        .iter()
        .map(|(factor, multiplicity)| (rescaled(&factor.numerators), *multiplicity))
        .collect())
}

/// Finds the weights for which the derivatives of the modes at 0 sum to 0, ..., 0, 1.
fn modes(network: &Network, nodes: Range<usize>, guard: &Guard) -> Result<Vec<Mode>, Stop> {
    let factors = annihilator(network, nodes, guard)?;
    let order: usize =
        factors.iter().map(|(factor, multiplicity)| factor.len() * multiplicity).sum();
    let (mut matrix, mut column) = (vec![Row::new(); order], 0);
    for (factor, multiplicity) in &factors {
        // The sums of `g^k / V'(g)` over the roots.
        let mut sums =
            Vec::from_iter((1..=factor.len()).map(|k| Rational::from(u8::from(k == factor.len()))));
        for k in 0..order {
            guard.check()?;
            sums.push(
                -factor
                    .iter()
                    .zip(&sums[k..])
                    .map(|(a, sum)| Rational::from(a * sum))
                    .sum::<Rational>(),
            );
        }
        for (power, index) in
            (0..*multiplicity).flat_map(|power| (0..factor.len()).map(move |index| (power, index)))
        {
            for k in (power..order).filter(|k| !sums[k - power + index].is_zero()) {
                let falling: Integer = (k - power + 1..=k).map(Integer::from).product();
                matrix[k].push((column, falling * sums[k - power + index].clone()));
            }
            column += 1;
        }
    }
    let Quotients { numerators, denominator } =
        solve(&matrix, (1..=order).map(|k| u8::from(k == order).into()).collect(), guard)?;
    let mut weights =
        numerators.into_iter().map(|numerator| Rational::from((numerator, &denominator)));
    let mode = |(factor, multiplicity): &(Vec<Rational>, usize)| Mode {
        polynomial: spaced(factor),
        weights: (0..*multiplicity).map(|_| spaced(weights.by_ref().take(factor.len()))).collect(),
    };
    Ok(factors.iter().map(mode).collect())
}
