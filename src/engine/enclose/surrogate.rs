//! A Markov chain that behaves roughly like a plan with restarts, as a preconditioner. Nothing here
//! needs to be right.
//!
//! The end of each timed phase becomes a transition, whose rate is the chance of lasting until then
//! over the time spent trying.

use super::pass::Pass;
use crate::basics::budget::Stop;
use crate::basics::graph::{Edge, Graph};
use crate::basics::number::Real;
use crate::engine::linear::Transient;
use crate::engine::scalar::{Scalar, Upper, magnitude};
use crate::engine::transient::{Request, Stepping, TimedPhase};
use crate::front::plan::{Phase, Target};

pub struct Surrogate<S> {
    /// The nodes of all phases in a row; a restart is an edge like any other.
    pub graph: Graph,
    pub rates: Vec<S>,
    restarts: Vec<Restart>,
    bits: u32,
}

/// An edge of the surrogate that stands for a restart.
struct Restart {
    source: usize,
    port: usize,
    rate: usize,
}

impl<S: Stepping> Surrogate<S> {
    /// `nodes` are those at which the ports restart.
    pub fn new(pass: &Pass<S>, nodes: &[u32]) -> Result<Surrogate<S>, Stop> {
        let mut surrogate = Surrogate {
            graph: Graph::default(),
            rates: pass.rates.to_vec(),
            restarts: Vec::new(),
            bits: pass.context.bits,
        };
        for (index, phase) in pass.plan.phases.iter().enumerate() {
            surrogate.push_phase(phase, nodes);
            if let Some(duration) = &phase.duration {
                surrogate.push_end_rates(pass.timed(index), phase.graph.len(), duration)?;
            }
        }
        magnitude(&surrogate.rates, surrogate.bits)?;
        Ok(surrogate)
    }

    /// Adds the nodes of a phase. The rates of its end must be added next.
    fn push_phase(&mut self, phase: &Phase, nodes: &[u32]) {
        let first_node = self.graph.len() as u32;
        let first_of_next = first_node + phase.graph.len() as u32;
        for (node, row) in phase.graph.rows().enumerate() {
            for edge in row {
                self.push_edge(Target::unpack(edge.target), first_node, edge.rate, nodes);
            }
            if let Some(onward) = phase.onward.get(node) {
                self.push_edge(*onward, first_of_next, (self.rates.len() + node) as u32, nodes);
            }
            self.graph.end_row();
        }
    }

    /// If `target` is a node, it is of the phase that starts at `first_node`.
    fn push_edge(&mut self, target: Target, first_node: u32, rate: u32, nodes: &[u32]) {
        let target = match target {
            Target::Node(node) => first_node + node,
            Target::Port(port) => {
                let source = self.graph.len();
                self.restarts.push(Restart { source, port: port as usize, rate: rate as usize });
                nodes[port as usize]
            }
            exit => exit.pack(),
        };
        self.graph.push(Edge { target, rate });
    }

    fn push_end_rates(
        &mut self,
        timed: &TimedPhase<S>,
        size: usize,
        duration: &Real,
    ) -> Result<(), Stop> {
        let ones = vec![S::from_f64(1.0, self.bits); size];
        let negligible = &Upper::power_of_two(-60);
        let evolve = |last, inflow| {
            let request = Request { last, inflow, watch: None, tolerated: negligible, negligible };
            timed.evolve_to_end(&request, duration)
        };
        let chances = evolve(Some(&ones), None)?.values;
        let times = evolve(None, Some(&ones))?.values;
        // No rate may be 0.
        let least = S::from_float(negligible.float(), self.bits);
        let rate = |(chance, time): (&S, &S)| chance.plus(&least).over(time);
        self.rates.extend(chances.iter().zip(&times).map(rate));
        Ok(())
    }
}

impl<S: Scalar> Surrogate<S> {
    /// Roughly `(I - T)^-1 values`: what the chain collects if each restart pays its port's value.
    /// `solver` is for its graph.
    pub fn invert(
        &self,
        solver: &mut Transient<S>,
        nodes: &[u32],
        values: &[S],
    ) -> Result<Vec<S>, Stop> {
        let mut inflow = vec![S::zero(self.bits); self.graph.len()];
        for restart in &self.restarts {
            inflow[restart.source].add_product(&self.rates[restart.rate], &values[restart.port]);
        }
        let tolerance = Upper::of(&magnitude(values, self.bits)?) * &Upper::power_of_two(-12);
        let collected = solver.guess(&inflow, &tolerance)?;
        let total = |(value, node): (&S, &u32)| value.plus(&collected[*node as usize]);
        Ok(values.iter().zip(nodes).map(total).collect())
    }
}
