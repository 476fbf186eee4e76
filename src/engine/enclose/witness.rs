//! The guessed vectors behind an enclosure, from which a verifier can prove it again with no
//! solver.

use std::collections::BTreeMap;
use std::sync::Arc;

use rug::Float;

use super::Bounds;
use crate::engine::interval::Interval;
use crate::engine::linear::Cycle;
use crate::engine::scalar::Scalar;
use crate::engine::transient::{Evolved, Method};

/// Each vector is empty if the plan has no use for it.
#[derive(Default)]
pub struct Witness<V> {
    /// The value of each port.
    pub ports: V,
    /// For each BSCC, the bias of its nodes.
    pub biases: Vec<V>,
    /// By the number of the BSCC, what stands in place of a bias.
    pub cycles: BTreeMap<usize, Cycle<V>>,
    /// The values of the unbounded phase, given those of the ports.
    pub solution: V,
    /// The Lyapunov vector of the unbounded phase.
    pub lyapunov: V,
    /// It is shaped like the solution. Otherwise it is the expected number of jumps that are left.
    pub is_shaped: bool,
    /// The expected number of rounds from each restart.
    pub rounds: V,
    /// The values of the unbounded phase, if the ports are worth `rounds` and accepting is worth
    /// nothing.
    pub rounds_solution: V,
    /// The sorted nodes on which the first phase was solved, unless that was all of them.
    pub kept: Option<Arc<[u32]>>,
    /// By the number of each timed phase.
    pub methods: BTreeMap<usize, Method>,
}

impl<V> Witness<V> {
    /// Whether a bound rests on each entry of a vector having digits of its own.
    pub fn is_entrywise(&self) -> bool {
        self.is_shaped || !self.cycles.is_empty()
    }
}

/// A vector in any arithmetic.
pub trait Guess: Sync {
    fn size(&self) -> usize;
    fn entry(&self, index: usize) -> Float;
    /// The entries, if they are doubles.
    fn doubles(&self) -> Option<&[f64]>;
}

impl<S: Scalar> Guess for Vec<S> {
    fn size(&self) -> usize {
        self.len()
    }

    fn entry(&self, index: usize) -> Float {
        self[index].to_float()
    }

    fn doubles(&self) -> Option<&[f64]> {
        (self as &dyn std::any::Any).downcast_ref::<Vec<f64>>().map(Vec::as_slice)
    }
}

pub struct Witnessed<S> {
    pub result: Evolved<S>,
    pub witness: Arc<Witness<Vec<S>>>,
}

impl<S> Witnessed<S> {
    /// The durations of a sweep share all phases but the first.
    fn methods(&self) -> BTreeMap<usize, Method> {
        let mut methods = self.witness.methods.clone();
        if let Some(first) = methods.get_mut(&0) {
            first.clone_from(&self.result.method);
        }
        methods
    }
}

impl<S: Scalar> Bounds for Witnessed<S> {
    fn at(&self, start: usize) -> Interval {
        let bounds = self.result.values.interval(start);
        match self.result.cut_short {
            Some(_) => Interval::new(bounds.low, Interval::everything().high),
            None => bounds,
        }
    }

    fn witness(&self) -> Witness<&dyn Guess> {
        fn guess<S: Scalar>(values: &Vec<S>) -> &dyn Guess {
            values
        }
        let own = &*self.witness;
        Witness {
            ports: &own.ports,
            biases: own.biases.iter().map(guess).collect(),
            cycles: own.cycles.iter().map(|(bscc, cycle)| (*bscc, cycle.map(guess))).collect(),
            solution: &own.solution,
            lyapunov: &own.lyapunov,
            is_shaped: own.is_shaped,
            rounds: &own.rounds,
            rounds_solution: &own.rounds_solution,
            kept: own.kept.clone(),
            methods: self.methods(),
        }
    }
}
