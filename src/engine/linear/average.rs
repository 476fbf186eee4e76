//! Encloses the long-run average of an earning on a closed, strongly connected graph.
//!
//! A bias gives an absolute bound from one vector, and is tried first. The cycles from one visit of
//! a node to the next give a relative bound, from two systems that every run leaves.

use rug::Float;

use super::anchor::{cut_at, frequent_node, most_frequent_node};
use super::guess::{Aim, BiasGuesser, Guesser};
use super::system::{Residual, System, safely, sum};
use super::transient::{Accuracy, Transient};
use crate::basics::budget::Stop;
use crate::basics::graph::Graph;
use crate::engine::interval::{Interval, down};
use crate::engine::scalar::{Scalar, Upper};

/// What is kept of one BSCC from one arithmetic to the next.
#[derive(Default)]
pub struct AverageSolver {
    bias: BiasGuesser,
    /// Once a bias has been given up.
    regeneration: Option<Regeneration>,
}

struct Regeneration {
    anchor: u32,
    /// The graph in which runs end on coming to the anchor.
    graph: Graph,
    guesser: Guesser,
    /// The anchor is known to be visited often, where a random walk only suggested it.
    is_confirmed: bool,
}

/// The vectors from which the bounds on an average follow.
pub enum AverageProof<V> {
    Bias(V),
    Cycle(Cycle<V>),
}

/// What a run earns until it next comes to the anchor, and the time that takes.
pub struct Cycle<V> {
    pub anchor: u32,
    pub earned: V,
    pub earned_lyapunov: V,
    pub time: V,
    pub time_lyapunov: V,
}

pub struct Average<S> {
    pub bounds: Interval,
    pub proof: AverageProof<Vec<S>>,
}

/// A bias `h`, and what has been proved from it.
struct Bias<S> {
    values: Vec<S>,
    bounds: Interval,
    /// `earning - Mh`, less the middle of the bounds.
    residual: Vec<S>,
    /// The share of rounding in the bounds.
    error: Upper,
}

impl<V> Cycle<V> {
    pub fn map<'a, W>(&'a self, convert: impl Fn(&'a V) -> W) -> Cycle<W> {
        Cycle {
            anchor: self.anchor,
            earned: convert(&self.earned),
            earned_lyapunov: convert(&self.earned_lyapunov),
            time: convert(&self.time),
            time_lyapunov: convert(&self.time_lyapunov),
        }
    }
}

impl<S> From<Bias<S>> for Average<S> {
    fn from(bias: Bias<S>) -> Average<S> {
        Average { bounds: bias.bounds, proof: AverageProof::Bias(bias.values) }
    }
}

impl AverageSolver {
    /// Whether finding the method again would cost more than keeping it.
    pub fn is_worth_keeping(graph: &Graph) -> bool {
        graph.len() >= 256
    }
}

impl<S: Scalar> System<'_, S> {
    /// Aims at the relative tolerance of the context. At a time limit it gives the last bounds that
    /// were proved. `solver` must be new, or have served the same graph and rates.
    pub fn average(&self, earning: &[S], solver: &mut AverageSolver) -> Result<Average<S>, Stop> {
        let mut bias = self.check_bias(earning, vec![self.zero(); earning.len()])?;
        let trivial_width = bias.bounds.width();
        if self.is_narrow(&bias.bounds) || self.is_at_floor(&bias)? {
            return Ok(bias.into());
        }
        if solver.regeneration.is_none() {
            bias = self.correct_bias(earning, bias, &mut solver.bias)?;
            // Unless the average is far below the earnings, more digits are all that a bias lacks.
            let is_rare = bias.bounds.low < self.norm(earning)?.float().clone() >> 16u32;
            if self.is_narrow(&bias.bounds) || (self.is_at_floor(&bias)? && !is_rare) {
                return Ok(bias.into());
            }
        }
        match self.regenerate(earning, solver) {
            Ok(average) if average.bounds.width() < bias.bounds.width() => Ok(average),
            Err(stop) if bias.bounds.width() >= trivial_width => Err(stop),
            _ => Ok(bias.into()),
        }
    }

    fn is_narrow(&self, bounds: &Interval) -> bool {
        bounds.width() <= down(64, &bounds.low * self.context.tolerance.float())
    }

    /// The steady-state distribution annihilates `Mh` for every `h`. So the average is a mean of
    /// the entries of `earning - Mh`, and lies between the least and the greatest.
    fn check_bias(&self, earning: &[S], bias: Vec<S>) -> Result<Bias<S>, Stop> {
        let Residual { values, errors } = self.residual(|node| earning[node].clone(), &bias)?;
        let least = values.iter().fold(&values[0], |a, b| if b < a { b } else { a });
        let greatest = values.iter().fold(&values[0], |a, b| if b > a { b } else { a });
        let error = safely(self.norm(&errors)? + &S::tiny());
        let bounds = Interval::new(least.to_float(), greatest.to_float())
            .with_bits(self.context.bits.max(128))
            .widened(error.float());
        let middle = least.plus(greatest).scaled(-1);
        let residual = values.iter().map(|value| value.minus(&middle)).collect();
        Ok(Bias { values: bias, bounds, residual, error })
    }

    /// Whether rounding the bias to this arithmetic could explain the width.
    fn is_at_floor(&self, bias: &Bias<S>) -> Result<bool, Stop> {
        let fastest = self.norm(&self.exit_rates())?;
        let noise = self.norm(&bias.values)? * &fastest * &self.unit() + &bias.error;
        Ok(Upper::of(&bias.bounds.width()) <= noise * 8)
    }

    /// Iterative refinement, which makes the entries of `earning - Mh` more equal in each round.
    fn correct_bias(
        &self,
        earning: &[S],
        mut best: Bias<S>,
        guesser: &mut BiasGuesser,
    ) -> Result<Bias<S>, Stop> {
        let bits = self.context.bits;
        let matrix = self.matrix();
        let scale = vec![S::from_f64(1.0, bits); earning.len()];
        loop {
            let Interval { low, high } = &best.bounds;
            let level = Upper::of(&low.clone().max(&(high.clone() >> 6u32)));
            let tolerance = (level * &self.context.tolerance).over(&Float::with_val(8, 3));
            let aim = Aim { scale: &scale, tolerance: &tolerance };
            let Ok(Some(step)) = guesser.solve(&matrix, &best.residual, &aim, bits) else { break };
            let Ok(next) = self.check_bias(earning, sum(&best.values, &step)) else { break };
            let has_stalled = next.bounds.width() * 2u8 > best.bounds.width();
            if next.bounds.width() < best.bounds.width() {
                best = next;
            }
            if has_stalled || self.is_narrow(&best.bounds) || self.is_at_floor(&best)? {
                break;
            }
        }
        Ok(best)
    }

    /// Encloses the average by cycles, and moves the anchor if it turns out to be seldom visited.
    fn regenerate(&self, earning: &[S], solver: &mut AverageSolver) -> Result<Average<S>, Stop> {
        self.context.budget.check()?;
        let own = solver.regeneration.get_or_insert_with(|| {
            let anchor = frequent_node(&self.matrix());
            let guesser = std::mem::take(&mut solver.bias).into_successor();
            Regeneration { anchor, graph: cut_at(self.graph, anchor), guesser, is_confirmed: false }
        });
        let first = self.by_cycles(earning, own);
        let is_done = first.as_ref().is_ok_and(|average| self.is_narrow(&average.bounds));
        if is_done || own.is_confirmed || !own.guesser.is_entrywise() {
            return first;
        }
        let cut = System::new(&own.graph, self.rates, self.context);
        let Ok(anchor) = most_frequent_node(cut.matrix(), own.anchor, &mut own.guesser) else {
            return first;
        };
        own.is_confirmed = true;
        if anchor == own.anchor {
            return first;
        }
        own.anchor = anchor;
        own.graph = cut_at(self.graph, anchor);
        own.guesser.forget_graph();
        self.by_cycles(earning, own).or(first)
    }

    /// By the renewal-reward theorem, the average is what a cycle earns over how long it lasts.
    fn by_cycles(&self, earning: &[S], own: &mut Regeneration) -> Result<Average<S>, Stop> {
        let anchor = own.anchor;
        let system = System::new(&own.graph, self.rates, self.context);
        let mut solver = Transient::new(&system, &mut own.guesser);
        let relative = self.context.tolerance.clone() * &Upper::power_of_two(-3);
        let accuracy = Accuracy { absolute: &Upper::zero(), relative: &relative, watch: &[anchor] };
        let ones = vec![S::from_f64(1.0, self.context.bits); earning.len()];
        let time = solver.solve(&ones, &accuracy)?;
        let time_lyapunov = solver.lyapunov().to_vec();
        let earned = solver.solve(earning, &accuracy)?;
        let length = time.interval(anchor as usize);
        if length.low <= 0 {
            return Err(Stop::unable("the chain is too stiff for this arithmetic"));
        }
        let bounds = &earned.interval(anchor as usize) / &length;
        let cycle = Cycle {
            anchor,
            earned: earned.values,
            earned_lyapunov: solver.lyapunov().to_vec(),
            time: time.values,
            time_lyapunov,
        };
        // A bias is the shorter evidence, where it is enough.
        Ok(match self.check_bias(earning, self.bias_of(&cycle)) {
            Ok(bias) if self.is_narrow(&bias.bounds) => bias.into(),
            _ => Average { bounds, proof: AverageProof::Cycle(cycle) },
        })
    }

    /// What a run earns above the average until it is at the anchor.
    fn bias_of(&self, cycle: &Cycle<Vec<S>>) -> Vec<S> {
        let anchor = cycle.anchor as usize;
        let average = cycle.earned[anchor].over(&cycle.time[anchor]);
        let excess = |(earned, time): (&S, &S)| earned.minus(&average.times(time));
        let mut bias: Vec<S> = cycle.earned.iter().zip(&cycle.time).map(excess).collect();
        bias[anchor] = self.zero();
        bias
    }
}
