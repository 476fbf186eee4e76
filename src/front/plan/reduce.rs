//! Graph analysis: finds the nodes of value 0 and of probability 1, and leaves a plan without them.

use std::sync::Arc;

use rayon::prelude::*;

use super::{Phase, Plan, Ports, Target};
use crate::basics::graph::{Components, Edge, Graph, spread_quickly};
use crate::basics::number::Weights;

/// What the values of a plan are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scale {
    /// Within `[0, 1]`, and each long-run average strictly so.
    Probability,
    Reward,
}

/// A run from here can collect something.
const GAINS: u8 = 1;
/// A run from here can end with less than 1.
const LOSES: u8 = 2;
const UNREACHED: u32 = u32::MAX - 2;

impl Plan {
    /// The plan with the same values that keeps the invariants. Probabilities that are left lie strictly between 0 and 1.
    ///
    /// `limit` says whether a run that stays for ever in the bottom component of a node, given by phase and number,
    /// accepts; nothing may be earned there. Any finite sequence of edges and boundaries has positive probability, and
    /// almost every run ends or settles in a bottom component, so what a node can reach tells all.
    pub fn reduced(self, scale: Scale, limit: impl Fn(usize, u32) -> bool) -> Plan {
        let numbering = Numbering::new(&self);
        let flags = numbering.flags(scale, limit);
        numbering.keep_undecided(&flags)
    }
}

/// The nodes of all phases, numbered in a row.
struct Numbering<'a> {
    plan: &'a Plan,
    offsets: Vec<u32>,
}

impl<'a> Numbering<'a> {
    fn new(plan: &'a Plan) -> Numbering<'a> {
        let mut offsets = vec![0];
        plan.phases
            .iter()
            .for_each(|phase| offsets.push(offsets[offsets.len() - 1] + phase.graph.len() as u32));
        Numbering { plan, offsets }
    }

    fn len(&self) -> usize {
        self.offsets[self.offsets.len() - 1] as usize
    }

    #[inline]
    fn locate(&self, node: u32) -> (usize, u32) {
        let phase = self.offsets.partition_point(|offset| *offset <= node) - 1;
        (phase, node - self.offsets[phase])
    }

    /// A target of `phase`, packed, with nodes and restarts in the common numbering.
    #[inline]
    fn resolve(&self, phase: usize, target: Target) -> u32 {
        match (target, &self.plan.ports) {
            (Target::Node(node), _) => self.offsets[phase] + node,
            (Target::Port(port), Ports::Restarts(nodes)) => nodes[port as usize],
            _ => target.pack(),
        }
    }

    #[inline(always)]
    fn successors(&self, node: u32) -> impl Iterator<Item = u32> {
        let (phase, local) = self.locate(node);
        let Phase { graph, onward, .. } = &self.plan.phases[phase];
        let (offset, size) = (self.offsets[phase], graph.len() as u32);
        let edges = graph.row(local).iter().map(move |edge| match edge.target < size {
            true => offset + edge.target,
            false => self.resolve(phase, Target::unpack(edge.target)),
        });
        edges.chain(onward.get(local as usize).map(|target| self.resolve(phase + 1, *target)))
    }

    fn flags(&self, scale: Scale, limit: impl Fn(usize, u32) -> bool) -> Vec<u8> {
        let always = if scale == Scale::Reward { LOSES } else { 0 };
        let at_once = |node: u32| {
            let (phase, local) = self.locate(node);
            let Phase { earning, payoff, .. } = &self.plan.phases[phase];
            let earns = [earning, payoff]
                .into_iter()
                .flatten()
                .any(|weights| !weights.get(local).is_zero());
            self.successors(node).fold(
                if earns { GAINS | always } else { always },
                |flags, next| match Target::unpack(next) {
                    Target::Node(_) => flags,
                    Target::Accept => flags | GAINS,
                    Target::Reject => flags | LOSES,
                    Target::Port(_) => flags | GAINS | LOSES,
                },
            )
        };
        let mut flags: Vec<u8> =
            (0..self.len() as u32).into_par_iter().with_min_len(4096).map(at_once).collect();
        if spread_quickly(&mut flags, GAINS | LOSES, |node| self.successors(node))
            && !flags.contains(&0)
        {
            return flags;
        }
        let components = Components::of(self.len(), |node| self.successors(node));
        let mut own = vec![0u8; components.len()];
        flags
            .iter()
            .zip(&components.index)
            .for_each(|(flags, component)| own[*component as usize] |= flags);
        for (members, component) in components.iter().zip(0..) {
            for next in members
                .iter()
                .filter(|node| flags[**node as usize] != GAINS | LOSES)
                .flat_map(|node| self.successors(*node))
            {
                own[component] |=
                    components.index.get(next as usize).map_or(0, |other| own[*other as usize]);
            }
            if own[component] == 0 {
                let (phase, local) = self.locate(members[0]);
                own[component] = if limit(phase, local) { GAINS } else { LOSES };
            }
        }
        components.index.iter().map(|component| own[*component as usize]).collect()
    }

    fn keep_undecided(&self, flags: &[u8]) -> Plan {
        let plan = self.plan;
        let fate = |flags: &u8| match *flags {
            GAINS => Target::Accept.pack(),
            LOSES => Target::Reject.pack(),
            _ => UNREACHED,
        };
        let mut fates: Vec<u32> = flags.iter().map(fate).collect();
        for start in plan.starts.iter().map(|start| self.resolve(0, *start)) {
            fates
                .get_mut(start as usize)
                .into_iter()
                .filter(|fate| **fate == UNREACHED)
                .for_each(|fate| *fate = 0);
        }
        // Going through the nodes in order is kind to the cache; only those that are found late need the stack.
        let mut pending = Vec::new();
        for cursor in 0..self.len() as u32 {
            pending.extend((fates[cursor as usize] == 0).then_some(cursor));
            while let Some(node) = pending.pop() {
                self.successors(node).for_each(|next| {
                    if let Some(fate @ &mut UNREACHED) = fates.get_mut(next as usize) {
                        *fate = 0;
                        pending.extend((next < cursor).then_some(next));
                    }
                });
            }
        }
        let number = |ends: &[u32]| {
            let fates = &mut fates[ends[0] as usize..ends[1] as usize];
            let kept: Vec<u32> =
                (0..fates.len() as u32).filter(|node| fates[*node as usize] == 0).collect();
            kept.iter().zip(0..).for_each(|(old, new)| fates[*old as usize] = new);
            kept
        };
        let kept: Vec<Vec<u32>> = self.offsets.windows(2).map(number).collect();

        let (mut used_ports, mut port_numbers) = (Vec::new(), hashbrown::HashMap::new());
        let mut convert = |phase: usize, target: Target| {
            let fate = fates
                .get(self.resolve(phase, target) as usize)
                .map_or(target, |fate| Target::unpack(*fate));
            match (target, fate) {
                (Target::Port(port), Target::Node(_) | Target::Port(_)) => {
                    Target::Port(*port_numbers.entry(port).or_insert_with(|| {
                        used_ports.push(port as usize);
                        used_ports.len() as u32 - 1
                    }))
                }
                _ => fate,
            }
        };
        let has_ports =
            !matches!(&plan.ports, Ports::None) && plan.ports != Ports::Restarts(Vec::new());
        let mut phases = Vec::new();
        for (index, (phase, kept)) in
            plan.phases.iter().zip(&kept).enumerate().take_while(|(_, (_, kept))| !kept.is_empty())
        {
            let graph = if kept.len() == phase.graph.len() && !has_ports {
                phase.graph.clone()
            } else {
                let mut graph = Graph::with_capacity(kept.len(), phase.graph.edges().len());
                if has_ports {
                    // Ports are numbered as they are met.
                    for row in kept.iter().map(|node| phase.graph.row(*node)) {
                        let target =
                            |edge: &Edge| convert(index, Target::unpack(edge.target)).pack();
                        graph.push_row(
                            row.iter()
                                .map(target)
                                .zip(row)
                                .map(|(target, edge)| Edge { target, ..*edge }),
                        );
                    }
                } else {
                    let fates =
                        &fates[self.offsets[index] as usize..self.offsets[index + 1] as usize];
                    let fate = |edge: &Edge| Edge {
                        target: *fates.get(edge.target as usize).unwrap_or(&edge.target),
                        ..*edge
                    };
                    graph.push_rows(kept, |node, edges| {
                        edges.extend(phase.graph.row(node).iter().map(fate))
                    });
                }
                Arc::new(graph)
            };
            let onward = kept
                .iter()
                .filter_map(|node| phase.onward.get(*node as usize))
                .map(|target| convert(index + 1, *target))
                .collect();
            let select = |weights: &Option<Weights>| {
                weights
                    .as_ref()
                    .map(|weights| weights.select(kept))
                    .filter(|weights| weights.values.iter().any(|value| !value.is_zero()))
            };
            phases.push(Phase {
                duration: phase.duration.clone(),
                graph,
                onward,
                earning: select(&phase.earning),
                payoff: select(&phase.payoff),
            });
        }
        let starts = plan.starts.iter().map(|start| convert(0, *start)).collect();
        let ports = match &plan.ports {
            Ports::Restarts(nodes) if !used_ports.is_empty() => Ports::Restarts(
                used_ports.iter().map(|port| fates[nodes[*port] as usize]).collect(),
            ),
            Ports::Averages(classes) if !used_ports.is_empty() => {
                Ports::Averages(used_ports.iter().map(|port| classes[*port].clone()).collect())
            }
            _ => Ports::None,
        };
        Plan { rates: plan.rates.clone(), phases, ports, starts }
    }
}
