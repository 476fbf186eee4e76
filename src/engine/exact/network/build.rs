//! From plans to one network.

use std::collections::BTreeSet;

use rug::Rational;

use super::{Kind, Network, ONE, Writer, arithmetic};
use crate::basics::budget::Stop;
use crate::basics::graph::Edge;
use crate::basics::number::{Real, Weights};
use crate::engine::convert::to_rug;
use crate::engine::exact::algebra::Row;
use crate::engine::exact::guard::Guard;
use crate::front::plan::{Phase, Plan, Ports, Target};

/// The times at which phases are cut further, so that those of different plans line up and can
/// cancel.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Cuts(BTreeSet<Rational>);

impl Cuts {
    /// The ends of all phases, if they differ and one plan has them all. Other cuts would make
    /// longer products.
    pub fn aligning(plans: &[&Plan]) -> Result<Cuts, Stop> {
        let ends = plans
            .iter()
            .map(|plan| Ok(ends(plan)?.into_iter().collect()))
            .collect::<Result<Vec<_>, Stop>>()?;
        let all: BTreeSet<Rational> = ends.iter().flatten().cloned().collect();
        Ok(if ends.contains(&all) && ends.iter().any(|own| *own != all) {
            Cuts(all)
        } else {
            Cuts::default()
        })
    }
}

/// The times at which the timed phases end.
fn ends(plan: &Plan) -> Result<Vec<Rational>, Stop> {
    let mut now = Rational::new();
    let end = |duration: &Real| {
        now += to_rug(&duration.rational().ok_or_else(|| irrational("time bound", duration))?);
        Ok(now.clone())
    };
    plan.phases.iter().filter_map(|phase| phase.duration.as_ref()).map(end).collect()
}

fn irrational(what: &str, value: &Real) -> Stop {
    Stop::Unable(format!("the {what} {value} is irrational, and exact values need fractions"))
}

fn fraction(what: &str, value: &Real) -> Result<Real, Stop> {
    if value.small().is_some() || value.rational().is_some() {
        Ok(value.clone())
    } else {
        Err(irrational(what, value))
    }
}

/// Plans side by side. The network has no outputs yet, and its nodes are not sorted.
pub struct Joined {
    pub(super) network: Network,
    /// For each plan, the node of each start, or `None` where its value is 0.
    pub starts: Vec<Vec<Option<u32>>>,
}

/// A phase, or a part of one between two cuts.
struct Piece<'a> {
    phase: &'a Phase,
    /// When it starts and ends, unless it is unbounded.
    span: Option<(Rational, Rational)>,
    ends_phase: bool,
}

fn pieces<'a>(plan: &'a Plan, cuts: &Cuts) -> Result<Vec<Piece<'a>>, Stop> {
    let ends = ends(plan)?;
    let mut pieces = Vec::new();
    let mut now = Rational::new();
    for (phase, end) in plan.phases.iter().zip(&ends) {
        let inner: Vec<&Rational> = cuts.0.iter().filter(|cut| now < **cut && *cut < end).collect();
        for cut in inner.into_iter().chain([end]) {
            let span = Some((std::mem::replace(&mut now, cut.clone()), cut.clone()));
            pieces.push(Piece { phase, span, ends_phase: cut == end });
        }
    }
    pieces.extend(plan.phases.get(ends.len()).map(|phase| Piece {
        phase,
        span: None,
        ends_phase: true,
    }));
    Ok(pieces)
}

impl Joined {
    /// Joins plans, each with a factor on all that it collects. Phases with the same span of time
    /// share a kind.
    pub fn new(plans: &[(&Plan, Real)], cuts: &Cuts, guard: &Guard) -> Result<Joined, Stop> {
        let pieces =
            plans.iter().map(|(plan, _)| pieces(plan, cuts)).collect::<Result<Vec<_>, Stop>>()?;
        let spans: BTreeSet<_> =
            pieces.iter().flatten().filter_map(|piece| piece.span.clone()).collect();
        let spans: Vec<(Rational, Rational)> = spans.into_iter().rev().collect();
        let edges = pieces
            .iter()
            .flatten()
            .map(|piece| piece.phase.graph.edges().len() + 2 * piece.phase.graph.len());
        guard.memory(8 * edges.sum::<usize>())?;

        let mut writer = Writer::default();
        writer.push(Kind::One, &mut Vec::new(), &mut Vec::new())?;
        let mut starts = Vec::new();
        for ((plan, factor), pieces) in plans.iter().zip(&pieces) {
            let first = writer.kinds.len() as u32;
            let ports =
                first + pieces.iter().map(|piece| piece.phase.graph.len() as u32).sum::<u32>();
            let placed = Placed { plan, factor, first, ports, guard };
            for piece in pieces {
                let layer = spans.iter().position(|span| piece.span.as_ref() == Some(span));
                placed.write_piece(
                    &mut writer,
                    piece,
                    layer.map_or(Kind::Unbounded, |at| Kind::Timed(at as u32)),
                )?;
            }
            placed.write_ports(&mut writer)?;
            starts.push(plan.starts.iter().map(|start| placed.node(*start, first)).collect());
        }
        Ok(Joined {
            network: writer.finish(spans.into_iter().map(|(start, end)| end - start).collect()),
            starts,
        })
    }
}

/// A plan with its place in the network: its pieces from `first`, then its ports, then its
/// recurrent classes.
struct Placed<'a> {
    plan: &'a Plan,
    factor: &'a Real,
    first: u32,
    ports: u32,
    guard: &'a Guard,
}

impl Placed<'_> {
    /// The node for a target whose phase begins at the node `base`.
    fn node(&self, target: Target, base: u32) -> Option<u32> {
        match (target, &self.plan.ports) {
            (Target::Node(node), _) => Some(base + node),
            // With no timed phase, the clock does not matter.
            (Target::Port(port), Ports::Restarts(nodes))
                if self.plan.phases[0].duration.is_none() =>
            {
                Some(self.first + nodes[port as usize])
            }
            (Target::Port(port), _) => Some(self.ports + port),
            (Target::Accept, _) => Some(ONE),
            (Target::Reject, _) => None,
        }
    }

    fn entry(&self, node: u32, weight: Real) -> Result<(u32, Real), Stop> {
        Ok((node, if node == ONE { arithmetic(weight.mul(self.factor))? } else { weight }))
    }

    fn collected(&self, amounts: Option<&Weights>, node: u32) -> Result<Option<(u32, Real)>, Stop> {
        amounts.map(|amounts| self.entry(ONE, fraction("reward", amounts.get(node))?)).transpose()
    }

    /// The row of the generator, with the earning as a flow to [`ONE`].
    fn flow(
        &self,
        edges: &[Edge],
        base: u32,
        node: u32,
        earning: Option<&Weights>,
    ) -> Result<Row<Real>, Stop> {
        self.guard.check()?;
        let mut row = Vec::with_capacity(edges.len() + 2);
        let mut diagonal = Real::ZERO;
        for edge in edges.iter().filter(|edge| edge.target != node) {
            let rate = fraction("rate", &self.plan.rates[edge.rate as usize])?;
            diagonal = arithmetic(diagonal.sub(&rate))?;
            if let Some(target) = self.node(Target::unpack(edge.target), base) {
                row.push(self.entry(target, rate)?);
            }
        }
        row.push((base + node, diagonal));
        row.extend(self.collected(earning, node)?);
        Ok(row)
    }

    fn write_piece(&self, writer: &mut Writer, piece: &Piece, kind: Kind) -> Result<(), Stop> {
        let phase = piece.phase;
        let base = writer.kinds.len() as u32;
        let next = base + phase.graph.len() as u32;
        let mut jump = Vec::new();
        for (edges, node) in phase.graph.rows().zip(0..) {
            if !piece.ends_phase {
                jump.push((next + node, Real::ONE));
            } else if piece.span.is_some() {
                let onward = self.node(phase.onward[node as usize], next);
                jump.extend(onward.map(|target| self.entry(target, Real::ONE)).transpose()?);
                jump.extend(self.collected(phase.payoff.as_ref(), node)?);
            }
            writer.push(
                kind,
                &mut self.flow(edges, base, node, phase.earning.as_ref())?,
                &mut jump,
            )?;
        }
        Ok(())
    }

    fn write_ports(&self, writer: &mut Writer) -> Result<(), Stop> {
        match &self.plan.ports {
            Ports::None => {}
            Ports::Restarts(nodes) => {
                for node in nodes {
                    writer.push(
                        Kind::Restart,
                        &mut Vec::new(),
                        &mut vec![(self.first + node, Real::ONE)],
                    )?;
                }
            }
            Ports::Averages(classes) => {
                // All members of a class have one value. Their mean is the choice that keeps every
                // symmetry.
                let mut base = self.ports + classes.len() as u32;
                for class in classes {
                    let size = class.graph.len() as u32;
                    let share = arithmetic(Real::ONE.div(&i64::from(size).into()))?;
                    let mut members =
                        (base..base + size).map(|member| (member, share.clone())).collect();
                    writer.push(Kind::Average, &mut Vec::new(), &mut members)?;
                    base += size;
                }
                for class in classes {
                    let base = writer.kinds.len() as u32;
                    for (edges, node) in class.graph.rows().zip(0..) {
                        let mut flow = self.flow(edges, base, node, Some(&class.earning))?;
                        writer.push(Kind::Recurrent, &mut flow, &mut Vec::new())?;
                    }
                }
            }
        }
        Ok(())
    }
}
