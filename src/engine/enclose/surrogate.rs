//! A Markov chain that behaves roughly like a plan with restarts, as a preconditioner. Nothing here needs to be right.
//!
//! Each boundary becomes a transition, whose rate is the chance of getting to the boundary over the time spent trying.

use super::pass::Pass;
use crate::basics::budget::Stop;
use crate::basics::graph::{Edge, Graph};
use crate::engine::linear::Transient;
use crate::engine::scalar::{Scalar, Upper, magnitude};
use crate::engine::transient::{Request, Stepping};
use crate::front::plan::Target;

pub struct Surrogate<S> {
    /// The nodes of all phases in a row; a restart is an edge like any other.
    pub graph: Graph,
    pub rates: Vec<S>,
    /// Each edge that restarts, as its source and its port with its rate.
    restarts: Vec<(usize, Edge)>,
    bits: u32,
}

impl<S: Stepping> Surrogate<S> {
    /// `nodes` are those at which the ports restart.
    pub fn new(pass: &Pass<S>, nodes: &[u32]) -> Result<Surrogate<S>, Stop> {
        let bits = pass.context.bits;
        let mut surrogate = Surrogate {
            graph: Graph::default(),
            rates: pass.rates.to_vec(),
            restarts: Vec::new(),
            bits,
        };
        for (index, phase) in pass.plan.phases.iter().enumerate() {
            let (offset, size, first_rate) =
                (surrogate.graph.len() as u32, phase.graph.len(), surrogate.rates.len() as u32);
            if let Some(duration) = &phase.duration {
                let ones = vec![S::from_f64(1.0, bits); size];
                let negligible = &Upper::power_of_two(-60);
                let evolve = |last, inflow| {
                    let request =
                        Request { last, inflow, watch: None, tolerated: negligible, negligible };
                    pass.timed(index).evolve_to_end(&request, duration)
                };
                let chances = evolve(Some(&ones), None)?.values;
                let times = evolve(None, Some(&ones))?.values;
                let least = S::from_float(negligible.float(), bits);
                surrogate.rates.extend(
                    chances.iter().zip(&times).map(|(chance, time)| chance.plus(&least).over(time)),
                );
            }
            for (node, row) in phase.graph.rows().enumerate() {
                let inner = row.iter().map(|edge| (offset, Target::unpack(edge.target), edge.rate));
                let boundary = phase
                    .onward
                    .get(node)
                    .map(|target| (offset + size as u32, *target, first_rate + node as u32));
                for (offset, target, rate) in inner.chain(boundary) {
                    if let Target::Port(port) = target {
                        surrogate
                            .restarts
                            .push((surrogate.graph.len(), Edge { target: port, rate }));
                    }
                    let target = match target {
                        Target::Node(node) => offset + node,
                        Target::Port(port) => nodes[port as usize],
                        exit => exit.pack(),
                    };
                    surrogate.graph.push(Edge { target, rate });
                }
                surrogate.graph.end_row();
            }
        }
        magnitude(&surrogate.rates, bits).map(|_| surrogate)
    }
}

impl<S: Scalar> Surrogate<S> {
    /// Roughly `(I - T)^-1 values`: what the chain collects if each restart pays its port's value. `solver` is for its graph.
    pub fn invert(
        &self,
        solver: &mut Transient<S>,
        nodes: &[u32],
        values: &[S],
    ) -> Result<Vec<S>, Stop> {
        let mut inflow = vec![S::zero(self.bits); self.graph.len()];
        for (source, edge) in &self.restarts {
            inflow[*source]
                .add_product(&self.rates[edge.rate as usize], &values[edge.target as usize]);
        }
        let collected = solver.guess(
            &inflow,
            &(Upper::of(&magnitude(values, self.bits)?) * &Upper::power_of_two(-12)),
        )?;
        Ok(values
            .iter()
            .zip(nodes)
            .map(|(value, node)| value.plus(&collected[*node as usize]))
            .collect())
    }
}
