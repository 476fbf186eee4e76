//! One pass over the phases of a plan, from the last to the first.

use std::sync::OnceLock;

use super::{Witness, restarts};
use crate::basics::budget::Stop;
use crate::basics::number::{Real, Weights};
use crate::engine::context::Context;
use crate::engine::linear::{Accuracy, System, Transient};
use crate::engine::scalar::{Approx, Scalar, Upper};
use crate::engine::transient::{Request, Stepping, Uniformized, evolve_nearby};
use crate::front::plan::{Phase, Plan, Ports, Recurrent, Target};

/// The accuracy that a pass aims at.
pub struct Aim<'a> {
    /// The absolute error that each part may leave.
    pub absolute: Upper,
    /// The starts whose relative error matters.
    pub wanted: &'a [usize],
}

pub struct Pass<'a, S: Stepping> {
    pub plan: &'a Plan,
    pub context: &'a Context<'a>,
    pub rates: &'a [S],
    /// The rates with more bits.
    precise: &'a [rug::Float],
    /// The matrix of each timed phase, once it has been needed.
    timed: Vec<OnceLock<Result<Uniformized<'a, S>, Stop>>>,
    unbounded: Option<Transient<'a, S>>,
    averages: Option<Approx<S>>,
    pub witness: Witness<Vec<S>>,
}

/// What the ends of a run are worth.
pub struct Exits<'a, S> {
    pub ports: &'a Approx<S>,
    /// Without it, only the part of the values that is linear in the ports is computed.
    pub accept: bool,
}

/// Which values of the first phase a pass delivers.
pub struct Watch<'a> {
    pub nodes: &'a [u32],
    /// Those among all nodes whose relative error matters.
    pub wanted: &'a [u32],
    /// Durations to take in turn in place of the first phase's.
    pub durations: &'a [Real],
}

fn spread<S: Scalar>(weights: &Weights, bits: u32) -> Result<Vec<S>, Stop> {
    let values = S::from_reals(&weights.values, bits)?;
    Ok(weights.indices.iter().map(|index| values[*index as usize].clone()).collect())
}

impl<'a, S: Stepping> Pass<'a, S> {
    pub fn new(
        plan: &'a Plan,
        rates: &'a [S],
        precise: &'a [rug::Float],
        unbounded: Option<&'a System<'a, S>>,
        context: &'a Context<'a>,
    ) -> Self {
        let (timed, unbounded) =
            (plan.phases.iter().map(|_| OnceLock::new()).collect(), unbounded.map(Transient::new));
        Pass {
            plan,
            context,
            rates,
            precise,
            timed,
            unbounded,
            averages: None,
            witness: Witness::default(),
        }
    }

    pub fn matrix(&self, phase: usize) -> Result<&Uniformized<'a, S>, Stop> {
        let build = || Uniformized::new(&self.plan.phases[phase].graph, self.precise, self.context);
        self.timed[phase].get_or_init(build).as_ref().map_err(Stop::clone)
    }

    /// Encloses the value of each start, for each of `durations` or else for the plan as it is.
    pub fn solve(&mut self, aim: &Aim, durations: &[Real]) -> Result<Vec<Approx<S>>, Stop> {
        let (plan, bits) = (self.plan, self.context.bits);
        let ports = match &plan.ports {
            Ports::None => Approx::exact(Vec::new()),
            Ports::Restarts(nodes) => restarts::solve(self, nodes, &aim.absolute)?,
            Ports::Averages(classes) => {
                self.averages.take().map_or_else(|| self.average(classes), Ok)?
            }
        };
        let node = |start: &Target| if let Target::Node(node) = start { Some(*node) } else { None };
        let nodes: Vec<u32> = plan.starts.iter().filter_map(node).collect();
        let wanted: Vec<u32> =
            aim.wanted.iter().filter_map(|start| node(&plan.starts[*start])).collect();
        let exits = Exits { ports: &ports, accept: true };
        let place = |result: Approx<S>| {
            let mut inner = result.values.into_iter();
            let value = |start: &Target| {
                node(start)
                    .and_then(|_| inner.next())
                    .unwrap_or_else(|| exits.value(*start, &[], bits))
            };
            Approx { values: plan.starts.iter().map(value).collect(), ..result }
        };
        let results = self
            .backwards(&exits, &Watch { nodes: &nodes, wanted: &wanted, durations }, &aim.absolute)?
            .into_iter()
            .map(place)
            .collect();
        self.witness.ports.clone_from(&ports.values);
        self.averages = matches!(plan.ports, Ports::Averages(_)).then_some(ports);
        Ok(results)
    }

    /// The vectors behind the last call of [`Self::solve`].
    pub fn into_witness(self) -> Witness<Vec<S>> {
        Witness { jumps: self.unbounded.map_or(Vec::new(), |solver| solver.jumps), ..self.witness }
    }

    /// Each average as the middle of its enclosure, with the greatest of their errors: relative where that is small.
    fn average(&mut self, classes: &[Recurrent]) -> Result<Approx<S>, Stop> {
        let bits = self.context.bits;
        let mut averages = Approx::exact(Vec::new());
        for class in classes {
            let (bounds, bias) = System::new(&class.graph, self.rates, self.context)
                .average(&spread(&class.earning, bits)?, &self.context.tolerance)?;
            self.witness.biases.push(bias);
            let (low, width) =
                (bounds.low.clone().max(&rug::Float::new(1)), Upper::of(&bounds.width()));
            averages.values.push(S::from_float(&((bounds.high + &low) >> 1u32), bits));
            if *(width.clone() * 16).float() < low {
                averages.relative = averages.relative.max(&width.over(&(low << 1u32)));
            } else {
                averages.absolute = averages.absolute.max(&width);
            }
        }
        // The earnings, the middle and its conversion are each rounded once.
        averages.after(&(S::unit(bits) * 3), &S::tiny())
    }

    /// The values at the watched nodes of the first phase, with errors that cover those of the ports.
    pub fn backwards(
        &mut self,
        exits: &Exits<S>,
        watch: &Watch,
        absolute: &Upper,
    ) -> Result<Vec<Approx<S>>, Stop> {
        let bits = self.context.bits;
        let mut results = vec![Approx { values: Vec::new(), ..exits.ports.clone() }];
        for (index, phase) in self.plan.phases.iter().enumerate().rev() {
            let later = results.remove(0);
            let (inflow, last) =
                (self.inflow(phase, exits)?, self.last(phase, exits, &later.values)?);
            results = match (&phase.duration, &mut self.unbounded) {
                (None, Some(solver)) => {
                    let (zero, wanted) =
                        (Upper::zero(), if index == 0 { watch.wanted } else { &[] });
                    let accuracy = Accuracy {
                        absolute: if wanted.is_empty() { absolute } else { &zero },
                        relative: &self.context.tolerance,
                        watch: wanted,
                    };
                    let mut result = solver.solve(
                        &inflow.unwrap_or_else(|| vec![S::zero(bits); phase.graph.len()]),
                        &accuracy,
                    )?;
                    self.witness.solution.clone_from(&result.values);
                    if index == 0 {
                        result.values = watch
                            .nodes
                            .iter()
                            .map(|node| result.values[*node as usize].clone())
                            .collect();
                    }
                    vec![result]
                }
                _ => {
                    // Poisson tails fall so fast that a generous margin costs less than a second pass.
                    let negligible = absolute.clone() * &Upper::power_of_two(-36);
                    let request = Request {
                        last: last.as_deref(),
                        inflow: inflow.as_deref(),
                        watch: (index == 0).then_some(watch.nodes),
                        negligible: &negligible,
                    };
                    let is_own = index > 0 || watch.durations.is_empty();
                    let durations =
                        if is_own { phase.duration.as_slice() } else { watch.durations };
                    // Restarts need many passes that all apply one linear map.
                    let nearby = (!matches!(self.plan.ports, Ports::Restarts(_))
                        && self.timed[index].get().is_none())
                    .then(|| {
                        evolve_nearby(&phase.graph, self.precise, self.context, &request, durations)
                    });
                    let nearby = nearby
                        .transpose()?
                        .flatten()
                        .map(|nearby| (nearby.results, nearby.nodes.into()));
                    let (results, near) = nearby.unzip();
                    self.witness.near = near;
                    match results {
                        Some(results) => results,
                        None => self.matrix(index)?.evolve(&request, durations)?,
                    }
                }
            };
            // An inflow is a sum of products of rounded numbers, one for each edge of its node.
            let degree = phase.graph.degree() as u64;
            let (relative, absolute) = (
                S::unit(bits) * (degree + 3) + &later.relative,
                later.absolute + &self.underflow(),
            );
            results = results
                .into_iter()
                .map(|result| result.after(&relative, &absolute))
                .collect::<Result<_, _>>()?;
        }
        Ok(results)
    }

    /// Underflow in a rate times a port is no more than this error in the port, as rates are within the range.
    fn underflow(&self) -> Upper {
        if self.plan.ports == Ports::None {
            Upper::zero()
        } else {
            S::tiny() * &Upper::power_of_two(S::RANGE + 2)
        }
    }

    /// What each node earns, and gains by its exits, for each unit of time; `None` if that is nothing anywhere.
    fn inflow(&self, phase: &Phase, exits: &Exits<S>) -> Result<Option<Vec<S>>, Stop> {
        let (bits, size) = (self.context.bits, phase.graph.len());
        let mut inflow = phase.earning.as_ref().map(|earning| spread(earning, bits)).transpose()?;
        for (node, row) in phase.graph.rows().enumerate() {
            for edge in row
                .iter()
                .filter(|edge| edge.target as usize >= size && edge.target != Target::Reject.pack())
            {
                let value = exits.value(Target::unpack(edge.target), &[], bits);
                inflow.get_or_insert_with(|| vec![S::zero(bits); size])[node]
                    .add_product(&self.rates[edge.rate as usize], &value);
            }
        }
        Ok(inflow)
    }

    /// The value of each node when the phase ends; `None` if that is nothing anywhere.
    fn last(&self, phase: &Phase, exits: &Exits<S>, later: &[S]) -> Result<Option<Vec<S>>, Stop> {
        let bits = self.context.bits;
        let mut last = phase.payoff.as_ref().map(|payoff| spread(payoff, bits)).transpose()?;
        for (node, target) in
            phase.onward.iter().enumerate().filter(|(_, target)| **target != Target::Reject)
        {
            let sum = &mut last.get_or_insert_with(|| vec![S::zero(bits); phase.graph.len()])[node];
            *sum = sum.plus(&exits.value(*target, later, bits));
        }
        Ok(last)
    }
}

impl<S: Scalar> Exits<'_, S> {
    fn value(&self, target: Target, nodes: &[S], bits: u32) -> S {
        match target {
            Target::Node(node) => nodes[node as usize].clone(),
            Target::Port(port) => self.ports.values[port as usize].clone(),
            Target::Accept if self.accept => S::from_f64(1.0, bits),
            Target::Accept | Target::Reject => S::zero(bits),
        }
    }
}
