//! One pass over the phases of a plan, from the last to the first.

use std::collections::BTreeMap;

use super::{Witness, restarts};
use crate::basics::budget::Stop;
use crate::basics::number::{Real, Weights};
use crate::engine::context::Context;
use crate::engine::interval::Interval;
use crate::engine::linear::{
    Accuracy, Average, AverageProof, AverageSolver, Solvers, System, Transient,
};
use crate::engine::scalar::{Approx, Scalar, Upper};
use crate::engine::transient::{Evolved, Rates, Request, Stepping, TimedPhase};
use crate::front::plan::{Bscc, Phase, Plan, Ports, Target};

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
    /// One for each phase; that of an unbounded phase is not used.
    timed: Vec<TimedPhase<'a, S>>,
    unbounded: Option<Transient<'a, S>>,
    average_solvers: &'a mut BTreeMap<usize, AverageSolver>,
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
        rates: &'a Rates<S>,
        unbounded: Option<&'a System<'a, S>>,
        solvers: &'a mut Solvers,
        context: &'a Context<'a>,
    ) -> Self {
        let timed = plan.phases.iter().map(|phase| {
            let mut timed = TimedPhase::new(&phase.graph, rates, context);
            timed.is_repeated = matches!(plan.ports, Ports::Restarts(_));
            timed
        });
        Pass {
            plan,
            context,
            rates: &rates.rounded,
            timed: timed.collect(),
            unbounded: unbounded.map(|system| Transient::new(system, &mut solvers.unbounded)),
            average_solvers: &mut solvers.averages,
            averages: None,
            witness: Witness::default(),
        }
    }

    pub fn timed(&self, phase: usize) -> &TimedPhase<'a, S> {
        &self.timed[phase]
    }

    /// Encloses the value of each start, for each of `durations` or else for the plan as it is.
    pub fn solve(&mut self, aim: &Aim, durations: &[Real]) -> Result<Vec<Evolved<S>>, Stop> {
        let plan = self.plan;
        let ports = match (&plan.ports, self.averages.take()) {
            (Ports::None, _) => Approx::exact(Vec::new()),
            (Ports::Restarts(nodes), _) => restarts::solve(self, nodes, &aim.absolute)?,
            (Ports::Averages(_), Some(known)) => known,
            (Ports::Averages(classes), None) => self.average(classes)?,
        };
        let node = |start: &Target| if let Target::Node(node) = start { Some(*node) } else { None };
        let nodes: Vec<u32> = plan.starts.iter().filter_map(node).collect();
        let wanted: Vec<u32> =
            aim.wanted.iter().filter_map(|start| node(&plan.starts[*start])).collect();
        let exits = Exits { ports: &ports, accept: true };
        let watch = Watch { nodes: &nodes, wanted: &wanted, durations };
        let mut results = self.through_phases(&exits, &watch, &aim.absolute)?;
        for result in &mut results {
            let mut at_nodes = std::mem::take(&mut result.values.values).into_iter();
            let value = |start: &Target| match start {
                Target::Node(_) => at_nodes.next(),
                exit => Some(exits.value(*exit, &[], self.context.bits)),
            };
            result.values.values = plan.starts.iter().filter_map(value).collect();
        }
        self.witness.ports.clone_from(&ports.values);
        self.averages = matches!(plan.ports, Ports::Averages(_)).then_some(ports);
        Ok(results)
    }

    /// The vectors behind the last call of [`Self::solve`].
    pub fn into_witness(self) -> Witness<Vec<S>> {
        let Some(solver) = self.unbounded else { return self.witness };
        let lyapunov = solver.lyapunov().to_vec();
        Witness { lyapunov, is_shaped: solver.is_shaped(), ..self.witness }
    }

    /// Each average as the middle of its enclosure, with the greatest of their errors: relative
    /// where that is small.
    fn average(&mut self, classes: &[Bscc]) -> Result<Approx<S>, Stop> {
        /// The earnings, the middle and its conversion are each rounded once.
        const ROUNDINGS: u64 = 3;
        let bits = self.context.bits;
        let mut averages = Approx::exact(Vec::new());
        for (index, class) in classes.iter().enumerate() {
            let bounds = self.average_of(index, class)?;
            let low = bounds.low.clone().max(&rug::Float::new(1));
            let width = Upper::of(&bounds.width());
            averages.values.push(S::from_float(&((bounds.high + &low) >> 1u32), bits));
            if *(width.clone() * 16).float() < low {
                averages.relative = averages.relative.max(&width.over(&(low << 1u32)));
            } else {
                averages.absolute = averages.absolute.max(&width);
            }
        }
        averages.after(&(S::unit(bits) * ROUNDINGS), &S::tiny())
    }

    /// Encloses the average of BSCC number `index`, and notes its proof in the witness.
    fn average_of(&mut self, index: usize, bscc: &Bscc) -> Result<Interval, Stop> {
        let solver = if AverageSolver::is_worth_keeping(&bscc.graph) {
            self.average_solvers.entry(index).or_default()
        } else {
            &mut AverageSolver::default()
        };
        let system = System::new(&bscc.graph, self.rates, self.context);
        let Average { bounds, proof } =
            system.average(&spread(&bscc.earning, self.context.bits)?, solver)?;
        match proof {
            AverageProof::Bias(bias) => self.witness.biases.push(bias),
            AverageProof::Cycle(cycle) => {
                self.witness.biases.push(Vec::new());
                self.witness.cycles.insert(index, cycle);
            }
        }
        Ok(bounds)
    }

    /// The values at the watched nodes of the first phase, with errors that cover the ports'.
    pub fn backwards(
        &mut self,
        exits: &Exits<S>,
        watch: &Watch,
        absolute: &Upper,
    ) -> Result<Vec<Approx<S>>, Stop> {
        self.through_phases(exits, watch, absolute)?.into_iter().map(Evolved::finished).collect()
    }

    /// As [`Self::backwards`], but the first phase may be cut short.
    fn through_phases(
        &mut self,
        exits: &Exits<S>,
        watch: &Watch,
        absolute: &Upper,
    ) -> Result<Vec<Evolved<S>>, Stop> {
        let mut results =
            vec![Evolved::whole(Approx { values: Vec::new(), ..exits.ports.clone() })];
        for (index, phase) in self.plan.phases.iter().enumerate().rev() {
            let later = results.remove(0).finished()?;
            let watch = (index == 0).then_some(watch);
            let inflow = self.inflow(phase, exits)?;
            let own = if phase.duration.is_some() {
                let last = self.last(phase, exits, &later.values)?;
                let request = Request {
                    last: last.as_deref(),
                    inflow: inflow.as_deref(),
                    watch: watch.map(|watch| watch.nodes),
                    tolerated: absolute,
                    // Poisson tails fall so fast that a wide margin costs less than a second pass.
                    negligible: &(absolute.clone() * &Upper::power_of_two(-36)),
                };
                let swept = watch.map(|watch| watch.durations).filter(|swept| !swept.is_empty());
                self.timed_phase(index, &request, swept.unwrap_or(phase.duration.as_slice()))?
            } else {
                let zeros = || vec![S::zero(self.context.bits); phase.graph.len()];
                let inflow = inflow.unwrap_or_else(zeros);
                vec![Evolved::whole(self.unbounded_phase(&inflow, watch, absolute)?)]
            };
            let relative = self.inflow_rounding(phase) + &later.relative;
            let absolute = later.absolute + &self.underflow();
            let with_later = |result: Evolved<S>| result.after(&relative, &absolute);
            results = own.into_iter().map(with_later).collect::<Result<_, _>>()?;
        }
        Ok(results)
    }

    fn timed_phase(
        &mut self,
        index: usize,
        request: &Request<S>,
        durations: &[Real],
    ) -> Result<Vec<Evolved<S>>, Stop> {
        let phase = &self.timed[index];
        let truncated = phase.evolve_truncated(request, durations)?;
        self.witness.kept = truncated.as_ref().map(|truncated| truncated.kept[..].into());
        let results = match truncated {
            Some(truncated) => truncated.results,
            None => phase.evolve(request, durations)?,
        };
        if let Some(result) = results.last() {
            self.witness.methods.insert(index, result.method.clone());
        }
        Ok(results)
    }

    /// The values of the watched nodes, or of all if the phase is not the first.
    fn unbounded_phase(
        &mut self,
        inflow: &[S],
        watch: Option<&Watch>,
        absolute: &Upper,
    ) -> Result<Approx<S>, Stop> {
        // The error of restarts is absolute, and all their passes share one Lyapunov vector.
        let has_restarts = matches!(self.plan.ports, Ports::Restarts(_));
        let wanted = watch.filter(|_| !has_restarts).map_or(&[][..], |watch| watch.wanted);
        let accuracy = Accuracy {
            absolute: if wanted.is_empty() { absolute } else { &Upper::zero() },
            relative: &self.context.tolerance,
            watch: wanted,
        };
        let solver = self.unbounded.as_mut();
        let solver = solver.ok_or_else(|| Stop::unable("only the last phase may be unbounded"))?;
        let mut result = solver.solve(inflow, &accuracy)?;
        self.witness.solution.clone_from(&result.values);
        if let Some(watch) = watch {
            let value = |node: &u32| result.values[*node as usize].clone();
            result.values = watch.nodes.iter().map(value).collect();
        }
        Ok(result)
    }

    /// An inflow is a sum of products of rounded numbers, one for each edge of its node.
    fn inflow_rounding(&self, phase: &Phase) -> Upper {
        const RATE: u64 = 1;
        const PRODUCT: u64 = 1;
        const EARNING: u64 = 1;
        let sums = phase.graph.degree() as u64;
        S::unit(self.context.bits) * (RATE + PRODUCT + EARNING + sums)
    }

    /// Underflow in a rate times a port is no more than this error in the port, as rates are within
    /// the range.
    fn underflow(&self) -> Upper {
        if self.plan.ports == Ports::None {
            Upper::zero()
        } else {
            S::tiny() * &Upper::power_of_two(S::RANGE + 2)
        }
    }

    /// What each node earns, and gains by its exits, for each unit of time; `None` if that is
    /// nothing anywhere.
    fn inflow(&self, phase: &Phase, exits: &Exits<S>) -> Result<Option<Vec<S>>, Stop> {
        let bits = self.context.bits;
        let size = phase.graph.len();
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
