//! A sum that only grows is a clock. With time rescaled to it, its limit is the time bound of an
//! ordinary until. See "Rescaling" in proofs/durations.md.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use num_traits::{Signed, Zero};

use super::{Piece, Problem, ProductChain};
use crate::basics::graph::{Edge, Graph};
use crate::basics::number::{Rational, Real, Table};
use crate::front::plan::{Phase, Plan, Ports, Scale, Target};

/// Eliminating nodes in exact numbers is given up after this much [`cost`].
const MOST_WORK: u64 = 400_000;

/// Packed targets with their rates.
type Row = BTreeMap<u32, Real>;

/// The value of a final test on one sum as a plan, if the sum has one sign and no time bound
/// matters. The sum must change in the first phase only, and be able to end on either side of its
/// bound.
pub fn as_until(problem: &Problem) -> Option<Piece> {
    let bound = &problem.limits[0].bound;
    let falls = bound.is_negative();
    let has_one_sign =
        problem.drifts_of(0).all(|drift| drift.is_zero() || drift.is_negative() == falls);
    let breaks_limit_by =
        |time: Rational| !falls && problem.drifts_of(0).all(|drift| drift * &time > *bound);
    if bound.is_zero() || !has_one_sign || !problem.horizon().is_none_or(breaks_limit_by) {
        return None;
    }
    let rescaled = Rescaled { problem, rows: without_still_nodes(problem)?, falls };
    let mut rates = Table::default();
    let mut phases = vec![rescaled.until_bound(&mut rates)?];
    if falls {
        phases.push(after_bound(&problem.product, &mut rates));
    }
    rescaled.piece(rates.into_values(), phases)
}

struct Rescaled<'a> {
    problem: &'a Problem,
    /// From [`without_still_nodes`].
    rows: Vec<Row>,
    /// A rising sum keeps to its limit until the clock runs out, and a falling one from then on.
    falls: bool,
}

impl Rescaled<'_> {
    /// What a packed target means while the clock has not run out.
    fn early(&self, packed: u32) -> Target {
        match Target::unpack(packed) {
            Target::Accept if self.falls => Target::Reject,
            target => target,
        }
    }

    /// The phase in which time is the size of the sum, and which lasts until that is at its bound.
    fn until_bound(&self, rates: &mut Table) -> Option<Phase> {
        let mut graph = Graph::default();
        for (row, drift) in self.rows.iter().zip(self.problem.drifts_of(0)) {
            if !drift.is_zero() {
                for (target, rate) in row {
                    let rate = rates.index(rate.div(&drift.abs().into()).ok()?);
                    graph.push(Edge { target: self.early(*target).pack(), rate });
                }
            }
            graph.end_row();
        }
        let onward = |node| if self.falls { Target::Node(node) } else { Target::Reject };
        let onward = (0..self.problem.size() as u32).map(onward).collect();
        Some(Phase::plain(Some(self.problem.limits[0].bound.abs().into()), graph, onward))
    }

    /// A start in a still node is left at once, so its value is a mean of those of its exits.
    fn piece(&self, rates: Vec<Real>, phases: Vec<Phase>) -> Option<Piece> {
        // The first starts of the plan stand in for the problem's; the terms of the means follow.
        let mut starts = vec![Target::Reject; self.problem.starts().len()];
        let mut means = Vec::new();
        for start in self.problem.starts() {
            let exits = match start {
                Target::Node(node) if !self.problem.moves(*node) => &self.rows[*node as usize],
                _ => &Row::from([(start.pack(), Real::ONE)]),
            };
            means.push(Vec::from_iter((starts.len()..).zip(exits.values().cloned())));
            starts.extend(exits.keys().map(|target| self.early(*target)));
        }
        let plan = Plan { rates: Arc::new(rates), phases, ports: Ports::None, starts };
        let mut plan = plan.reduced(Scale::Probability, |_, _| false);
        for (start, mean) in means.iter().enumerate() {
            // Nodes are packed first, so a stand-in is a node if any of its terms is.
            let terms = mean.iter().map(|(term, _)| plan.starts[*term]);
            plan.starts[start] = terms.min_by_key(|target| target.pack())?;
        }
        if means.iter().all(|mean| mean.len() == 1) {
            plan.starts.truncate(means.len());
            return Some(Piece::Plan(plan));
        }
        Some(Piece::Mixture { plan, means })
    }
}

/// Once a falling sum keeps to its limit, a run only has to be accepted.
fn after_bound(product: &ProductChain, rates: &mut Table) -> Phase {
    let indices: Vec<u32> = product.rates.iter().map(|rate| rates.index(rate.clone())).collect();
    let mut graph = Graph::default();
    for row in product.graph.rows() {
        graph.push_row(row.iter().map(|edge| Edge { rate: indices[edge.rate as usize], ..*edge }));
    }
    Phase::plain(None, graph, Vec::new())
}

/// The rates between the nodes in which the sum moves, with the others, the *still* ones, passed
/// through at once. The row of a still node is the distribution of the first target that is not
/// still. `None` if that is too much work.
fn without_still_nodes(problem: &Problem) -> Option<Vec<Row>> {
    let product = &problem.product;
    let mut elimination = Elimination {
        rows: vec![Row::new(); product.len()],
        sources: vec![BTreeSet::new(); product.len()],
        work: 0,
    };
    for (row, node) in product.graph.rows().zip(0..) {
        for edge in row {
            elimination.add(node, edge.target, &product.rates[edge.rate as usize])?;
        }
    }
    for node in (0..product.len() as u32).filter(|node| !problem.moves(*node)) {
        elimination.bypass(node)?;
    }
    for (row, node) in elimination.rows.iter_mut().zip(0..) {
        row.remove(&node);
    }
    Some(elimination.rows)
}

/// State elimination in exact numbers.
struct Elimination {
    rows: Vec<Row>,
    /// For each node, those that have had an edge to it.
    sources: Vec<BTreeSet<u32>>,
    work: u64,
}

impl Elimination {
    fn add(&mut self, from: u32, to: u32, rate: &Real) -> Option<()> {
        let entry = self.rows[from as usize].entry(to).or_insert(Real::ZERO);
        *entry = entry.add(rate).ok()?;
        if let Target::Node(to) = Target::unpack(to) {
            self.sources[to as usize].insert(from);
        }
        Some(())
    }

    /// Turns the row of `node` into a distribution, and shares out by it each edge that led there.
    fn bypass(&mut self, node: u32) -> Option<()> {
        let mut row = std::mem::take(&mut self.rows[node as usize]);
        row.remove(&node);
        let total = row.values().try_fold(Real::ZERO, |total, rate| total.add(rate).ok())?;
        for rate in row.values_mut() {
            *rate = rate.div(&total).ok()?;
        }
        for source in std::mem::take(&mut self.sources[node as usize]) {
            let Some(inflow) = self.rows[source as usize].remove(&node) else { continue };
            for (target, share) in &row {
                let flow = inflow.mul(share).ok()?;
                self.work += cost(&flow)?;
                if self.work > MOST_WORK {
                    return None;
                }
                self.add(source, *target, &flow)?;
            }
        }
        self.rows[node as usize] = row;
        Some(())
    }
}

/// The cost of an update, which grows with the square of its length. `None` if it is irrational.
fn cost(flow: &Real) -> Option<u64> {
    if flow.small().is_some() {
        return Some(1);
    }
    let words = flow.rational()?.denom().bits() / 64 + 1;
    Some(8 * words.pow(2))
}
