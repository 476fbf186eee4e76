//! Graph analysis: finds the nodes of value 0 and of probability 1, and leaves a plan without them.

use std::ops::Range;
use std::sync::Arc;

use hashbrown::HashMap;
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

// The marks of undecided nodes before they are numbered. No packed verdict equals either.
const UNREACHED: u32 = u32::MAX - 2;
const REACHED: u32 = 0;

impl Plan {
    /// The plan with the same values that keeps the invariants. Probabilities that are left lie
    /// strictly between 0 and 1.
    ///
    /// `limit` says whether a run that stays for ever in the BSCC of a node, given by phase and
    /// number, accepts; nothing may be earned there. Any finite sequence of edges and boundaries
    /// has positive probability, and almost every run ends or settles in a BSCC, so what a node can
    /// reach tells all.
    pub fn reduced(self, scale: Scale, limit: impl Fn(usize, u32) -> bool) -> Plan {
        let numbering = Numbering::new(&self);
        let flags = numbering.flags(scale, limit);
        Pruning::new(&numbering, &flags).into_plan()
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
        for phase in &plan.phases {
            offsets.push(offsets[offsets.len() - 1] + phase.graph.len() as u32);
        }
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
        let offset = self.offsets[phase];
        let size = graph.len() as u32;
        let edges = graph.row(local).iter().map(move |edge| match edge.target < size {
            true => offset + edge.target,
            false => self.resolve(phase, Target::unpack(edge.target)),
        });
        edges.chain(onward.get(local as usize).map(|target| self.resolve(phase + 1, *target)))
    }

    /// For each node, [`GAINS`] or [`LOSES`] or both, by all that it can reach.
    fn flags(&self, scale: Scale, limit: impl Fn(usize, u32) -> bool) -> Vec<u8> {
        let nodes = (0..self.len() as u32).into_par_iter().with_min_len(4096);
        let mut flags: Vec<u8> = nodes.map(|node| self.own_flags(node, scale)).collect();
        let is_complete = spread_quickly(&mut flags, GAINS | LOSES, |node| self.successors(node));
        if is_complete && !flags.contains(&0) { flags } else { self.by_components(&flags, limit) }
    }

    /// The flags that a node has by its own earnings and exits.
    #[inline]
    fn own_flags(&self, node: u32, scale: Scale) -> u8 {
        let (phase, local) = self.locate(node);
        let Phase { earning, payoff, .. } = &self.plan.phases[phase];
        let earns = [earning, payoff].into_iter().flatten().any(|own| !own.get(local).is_zero());
        // A reward is never rounded up to 1, so only "gains nothing" may decide it.
        let always = if scale == Scale::Reward { LOSES } else { 0 };
        let own = if earns { GAINS | always } else { always };
        self.successors(node).fold(own, |flags, next| match Target::unpack(next) {
            Target::Node(_) => flags,
            Target::Accept => flags | GAINS,
            Target::Reject => flags | LOSES,
            Target::Port(_) => flags | GAINS | LOSES,
        })
    }

    /// Passes `flags` back through the strongly connected components, each of which comes after all
    /// that it reaches. One that is left with no flag is a BSCC, and gets its flag from `limit`.
    fn by_components(&self, flags: &[u8], limit: impl Fn(usize, u32) -> bool) -> Vec<u8> {
        let components = Components::of(self.len(), |node| self.successors(node));
        let mut of_component = vec![0u8; components.len()];
        for (flags, component) in flags.iter().zip(&components.index) {
            of_component[*component as usize] |= flags;
        }
        for (component, members) in components.iter().enumerate() {
            let incomplete = members.iter().filter(|node| flags[**node as usize] != GAINS | LOSES);
            for next in incomplete.flat_map(|node| self.successors(*node)) {
                if let Some(other) = components.index.get(next as usize) {
                    of_component[component] |= of_component[*other as usize];
                }
            }
            if of_component[component] == 0 {
                let (phase, local) = self.locate(members[0]);
                of_component[component] = if limit(phase, local) { GAINS } else { LOSES };
            }
        }
        components.index.iter().map(|component| of_component[*component as usize]).collect()
    }

    /// Marks as [`REACHED`] each [`UNREACHED`] node that a start leads to through such nodes.
    fn mark_reached(&self, marks: &mut [u32]) {
        for start in &self.plan.starts {
            if let Some(mark) = marks.get_mut(self.resolve(0, *start) as usize)
                && *mark == UNREACHED
            {
                *mark = REACHED;
            }
        }
        // Going through the nodes in order is kind to the cache. Only those that are found behind
        // the cursor need the stack.
        let mut pending = Vec::new();
        for cursor in 0..self.len() as u32 {
            if marks[cursor as usize] == REACHED {
                pending.push(cursor);
            }
            while let Some(node) = pending.pop() {
                for next in self.successors(node) {
                    if marks.get(next as usize) == Some(&UNREACHED) {
                        marks[next as usize] = REACHED;
                        if next < cursor {
                            pending.push(next);
                        }
                    }
                }
            }
        }
    }
}

/// Writes the plan on the undecided nodes that the starts reach.
struct Pruning<'a> {
    numbering: &'a Numbering<'a>,
    /// What each old node becomes, packed: a verdict, or a node of its phase.
    renamed: Vec<u32>,
    /// The old numbers of the ports that are in use, which get new ones as they are met.
    used_ports: Vec<usize>,
    port_numbers: HashMap<u32, u32>,
}

impl<'a> Pruning<'a> {
    fn new(numbering: &'a Numbering<'a>, flags: &[u8]) -> Pruning<'a> {
        let mark = |flags: &u8| match *flags {
            GAINS => Target::Accept.pack(),
            LOSES => Target::Reject.pack(),
            _ => UNREACHED,
        };
        let mut renamed: Vec<u32> = flags.iter().map(mark).collect();
        numbering.mark_reached(&mut renamed);
        Pruning { numbering, renamed, used_ports: Vec::new(), port_numbers: HashMap::new() }
    }

    fn into_plan(mut self) -> Plan {
        let plan = self.numbering.plan;
        let kept = Vec::from_iter((0..plan.phases.len()).map(|phase| self.number(phase)));
        let reached = kept.iter().take_while(|kept| !kept.is_empty());
        let phases = reached.enumerate().map(|(index, kept)| self.phase(index, kept)).collect();
        let starts = plan.starts.iter().map(|start| self.convert(0, *start)).collect();
        Plan { rates: plan.rates.clone(), phases, ports: self.ports(), starts }
    }

    fn nodes_of(&self, phase: usize) -> Range<usize> {
        self.numbering.offsets[phase] as usize..self.numbering.offsets[phase + 1] as usize
    }

    /// Gives the reached nodes of a phase their new numbers, and returns their old ones.
    fn number(&mut self, phase: usize) -> Vec<u32> {
        let nodes = self.nodes_of(phase);
        let mut kept = Vec::new();
        for (mark, old) in self.renamed[nodes].iter_mut().zip(0..) {
            if *mark == REACHED {
                *mark = kept.len() as u32;
                kept.push(old);
            }
        }
        kept
    }

    /// What a target of `phase` becomes.
    fn convert(&mut self, phase: usize, target: Target) -> Target {
        let renamed = self.renamed.get(self.numbering.resolve(phase, target) as usize);
        match (target, renamed.map_or(target, |packed| Target::unpack(*packed))) {
            (Target::Port(port), Target::Node(_) | Target::Port(_)) => {
                Target::Port(*self.port_numbers.entry(port).or_insert_with(|| {
                    self.used_ports.push(port as usize);
                    self.used_ports.len() as u32 - 1
                }))
            }
            (_, renamed) => renamed,
        }
    }

    fn phase(&mut self, index: usize, kept: &[u32]) -> Phase {
        let phase = &self.numbering.plan.phases[index];
        let graph = self.graph(index, kept);
        let onward = kept.iter().filter_map(|node| phase.onward.get(*node as usize));
        let select = |weights: &Option<Weights>| {
            let weights = weights.as_ref()?.select(kept);
            weights.values.iter().any(|value| !value.is_zero()).then_some(weights)
        };
        Phase {
            duration: phase.duration.clone(),
            graph,
            onward: onward.map(|target| self.convert(index + 1, *target)).collect(),
            earning: select(&phase.earning),
            payoff: select(&phase.payoff),
        }
    }

    fn graph(&mut self, index: usize, kept: &[u32]) -> Arc<Graph> {
        let plan = self.numbering.plan;
        let old = &plan.phases[index].graph;
        let has_ports = match &plan.ports {
            Ports::None => false,
            Ports::Restarts(nodes) => !nodes.is_empty(),
            Ports::Averages(_) => true,
        };
        if kept.len() == old.len() && !has_ports {
            return old.clone();
        }
        let mut graph = Graph::with_capacity(kept.len(), old.edges().len());
        if has_ports {
            // Ports are numbered as they are met, so the rows cannot be written in parallel.
            for node in kept {
                for edge in old.row(*node) {
                    let target = self.convert(index, Target::unpack(edge.target)).pack();
                    graph.push(Edge { target, ..*edge });
                }
                graph.end_row();
            }
        } else {
            let renamed = &self.renamed[self.nodes_of(index)];
            let convert = |edge: &Edge| Edge {
                target: *renamed.get(edge.target as usize).unwrap_or(&edge.target),
                ..*edge
            };
            graph.push_rows(kept, |node, edges| edges.extend(old.row(node).iter().map(convert)));
        }
        Arc::new(graph)
    }

    fn ports(&self) -> Ports {
        let used = self.used_ports.iter();
        match &self.numbering.plan.ports {
            _ if self.used_ports.is_empty() => Ports::None,
            Ports::None => Ports::None,
            Ports::Restarts(nodes) => {
                Ports::Restarts(used.map(|port| self.renamed[nodes[*port] as usize]).collect())
            }
            Ports::Averages(bsccs) => {
                Ports::Averages(used.map(|port| bsccs[*port].clone()).collect())
            }
        }
    }
}
