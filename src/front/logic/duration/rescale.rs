//! A sum that only grows is a clock. With time rescaled to it, its limit is the time bound of an ordinary until.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use num_traits::{Signed, Zero};

use super::{Piece, Problem};
use crate::basics::graph::{Edge, Graph};
use crate::basics::number::{Rational, Real, Table};
use crate::front::plan::{Phase, Plan, Ports, Scale, Target};

/// Eliminating nodes in exact numbers is given up after this much work, in updates weighted by their length squared.
const MOST_WORK: u64 = 400_000;

/// Packed targets with their rates.
type Row = BTreeMap<u32, Real>;

/// The value of a final test on one sum as a plan, if the sum has one sign and no time bound matters.
/// The sum must change in the first phase only, and be able to end on either side of its bound.
pub fn as_until(problem: &Problem) -> Option<Piece> {
    let (course, bound) = (&problem.course, &problem.limits[0].bound);
    // A falling sum keeps to its limit once the clock has run out.
    let is_late = bound.is_negative();
    let has_one_sign =
        problem.drifts_of(0).all(|drift| drift.is_zero() || drift.is_negative() == is_late);
    let runs_out =
        |time: Rational| !is_late && problem.drifts_of(0).all(|drift| drift * &time > *bound);
    if bound.is_zero() || !has_one_sign || !problem.horizon().is_none_or(runs_out) {
        return None;
    }
    let rows = without_still_nodes(problem)?;
    let early = |packed: u32| {
        if is_late && packed == Target::Accept.pack() { Target::Reject.pack() } else { packed }
    };
    let (mut table, mut graph) = (Table::default(), Graph::default());
    for (row, drift) in rows.iter().zip(problem.drifts_of(0)) {
        for (target, rate) in row.iter().filter(|_| !drift.is_zero()) {
            graph.push(Edge {
                target: early(*target),
                rate: table.index(rate.div(&drift.abs().into()).ok()?),
            });
        }
        graph.end_row();
    }
    let onward = (0..course.len() as u32)
        .map(|node| if is_late { Target::Node(node) } else { Target::Reject });
    let phase = |duration, graph, onward| Phase {
        duration,
        graph: Arc::new(graph),
        onward,
        earning: None,
        payoff: None,
    };
    let mut phases = vec![phase(Some(bound.abs().into()), graph, onward.collect())];
    if is_late {
        let (mut rest, rates) =
            (Graph::default(), course.rates.iter().map(|rate| table.index(rate.clone())));
        let rates: Vec<u32> = rates.collect();
        for row in course.graph.rows() {
            rest.push_row(row.iter().map(|edge| Edge { rate: rates[edge.rate as usize], ..*edge }));
        }
        phases.push(phase(None, rest, Vec::new()));
    }

    // The first starts stand in for those of the problem; the terms of the means follow them.
    let (mut starts, mut means) = (vec![Target::Reject; course.starts.len()], Vec::new());
    for start in &course.starts {
        let entries = match start {
            Target::Node(node) if !problem.moves(*node) => rows[*node as usize].clone(),
            _ => Row::from([(start.pack(), Real::ONE)]),
        };
        means.push((starts.len()..).zip(entries.values().cloned()).collect::<Vec<_>>());
        starts.extend(entries.keys().map(|target| Target::unpack(early(*target))));
    }
    let plan = Plan { rates: Arc::new(table.into_values()), phases, ports: Ports::None, starts };
    let mut plan = plan.reduced(Scale::Probability, |_, _| false);
    for (start, mean) in means.iter().enumerate() {
        plan.starts[start] =
            mean.iter().map(|(term, _)| plan.starts[*term]).min_by_key(|target| target.pack())?;
    }
    if means.iter().all(|mean| mean.len() == 1) {
        plan.starts.truncate(means.len());
        return Some(Piece::Plan(plan));
    }
    Some(Piece::Mixture { plan, means })
}

/// The rates between the nodes that move, with the others passed through at once. The row of a node that does not
/// move is the distribution of the first target that is no such node.
fn without_still_nodes(problem: &Problem) -> Option<Vec<Row>> {
    let course = &problem.course;
    let (mut rows, mut sources) =
        (vec![Row::new(); course.len()], vec![BTreeSet::new(); course.len()]);
    let add = |rows: &mut [Row], sources: &mut [BTreeSet<u32>], from: u32, to: u32, rate: &Real| {
        let entry = rows[from as usize].entry(to).or_insert(Real::ZERO);
        *entry = entry.add(rate).ok()?;
        sources.get_mut(to as usize).map(|sources| sources.insert(from));
        Some(())
    };
    for (row, node) in course.graph.rows().zip(0..) {
        row.iter().try_for_each(|edge| {
            add(&mut rows, &mut sources, node, edge.target, &course.rates[edge.rate as usize])
        })?;
    }
    let mut work = 0;
    for node in (0..course.len() as u32).filter(|node| !problem.moves(*node)) {
        let mut row = std::mem::take(&mut rows[node as usize]);
        row.remove(&node);
        let total = row.values().try_fold(Real::ZERO, |total, rate| total.add(rate).ok())?;
        row.values_mut().try_for_each(|rate| rate.div(&total).ok().map(|share| *rate = share))?;
        for source in std::mem::take(&mut sources[node as usize]) {
            let Some(inflow) = rows[source as usize].remove(&node) else { continue };
            for (target, share) in &row {
                let flow = inflow.mul(share).ok()?;
                work += flow.small().map_or_else(
                    || Some(8 * (flow.rational()?.denom().bits() / 64 + 1).pow(2)),
                    |_| Some(1),
                )?;
                (work <= MOST_WORK)
                    .then(|| add(&mut rows, &mut sources, source, *target, &flow))??;
            }
        }
        rows[node as usize] = row;
    }
    rows.iter_mut().zip(0..).for_each(|(row, node)| drop(row.remove(&node)));
    Some(rows)
}
