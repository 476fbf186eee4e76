//! Unbounded phases and long-run averages: solved by any means, and then proved (proofs/linear.md).
//!
//! For a graph with rates `R`, write `(Mx)_i` for the sum over the edges of node `i` of `R (x_i - x_target)`,
//! where `x` is 0 at every target that is no node.

#[allow(dead_code)]
mod cost;
mod elimination;
#[allow(dead_code, unused_imports)]
mod factors;
mod guess;
mod krylov;
#[allow(dead_code)]
mod shifted;
mod sweeps;
#[allow(dead_code)]
mod wide;

use rayon::prelude::*;
use rug::Float;

use self::guess::Guesser;
#[allow(unused_imports)]
pub use self::shifted::{Shifted, ShiftedSolver};
use super::context::Context;
use super::interval::{Interval, down};
use super::scalar::{Approx, Scalar, Upper, magnitude};
use crate::basics::budget::Stop;
use crate::basics::graph::Graph;

/// The operator `M` of a graph.
pub struct System<'a, S> {
    graph: &'a Graph,
    /// Each within a unit.
    rates: &'a [S],
    context: &'a Context<'a>,
    /// Times the sum of the sizes of a row's terms, bounds the error of that row of a residual.
    rounding: S,
}

/// `b - Mx` as computed, and for each row a bound on its error, short of underflow.
struct Residual<S> {
    values: Vec<S>,
    errors: Vec<S>,
}

/// Covers the handful of roundings in forming a bound from a residual.
fn safely(bound: Upper) -> Upper {
    bound * &Upper::of(&1.001)
}

fn largest<S: Scalar>(values: impl Iterator<Item = S>, bits: u32) -> S {
    values.fold(S::zero(bits), |most, value| if value > most { value } else { most })
}

impl<'a, S: Scalar> System<'a, S> {
    pub fn new(graph: &'a Graph, rates: &'a [S], context: &'a Context<'a>) -> Self {
        let degree = graph.degree() as u64;
        // A term has three roundings and joins `degree` sums; twice that covers the higher orders and this bound's own.
        let rounding =
            S::from_float((S::unit(context.bits) * (2 * degree + 8)).float(), context.bits);
        System { graph, rates, context, rounding }
    }

    /// Differences are taken first, so the error scales with the flow along the edges and not with the size of `x`.
    fn residual(&self, b: impl Fn(usize) -> S + Sync, x: &[S]) -> Result<Residual<S>, Stop> {
        magnitude(x, self.context.bits)?;
        let zero = S::zero(self.context.bits);
        let row = |node: usize| {
            let mut value = b(node);
            let mut size = value.abs();
            for edge in self.graph.row(node as u32) {
                let term = self.rates[edge.rate as usize]
                    .times(&x.get(edge.target as usize).unwrap_or(&zero).minus(&x[node]));
                (value, size) = (value.plus(&term), size.plus(&term.abs()));
            }
            (value, size.times(&self.rounding))
        };
        let (values, errors) = (0..x.len()).into_par_iter().with_min_len(4096).map(row).unzip();
        Ok(Residual { values, errors })
    }

    fn exit_rates(&self) -> Vec<S> {
        let exit = |(row, node): (&[crate::basics::graph::Edge], u32)| {
            let leaving = row.iter().filter(|edge| edge.target != node);
            leaving.fold(S::zero(self.context.bits), |sum, edge| {
                sum.plus(&self.rates[edge.rate as usize])
            })
        };
        self.graph.rows().zip(0..).map(exit).collect()
    }

    /// Encloses the long-run average of `earning` on a closed, strongly connected graph.
    ///
    /// The stationary distribution annihilates `Mh` for every `h`, so the average is a mean of the entries of
    /// `earning - Mh`, and lies between the least and the greatest. Each round makes them more equal.
    /// The last `h` comes with the enclosure.
    pub fn average(&self, earning: &[S], tolerance: &Upper) -> Result<(Interval, Vec<S>), Stop> {
        let bits = self.context.bits;
        let mut guesser = Guesser::new(self, true);
        let scale = vec![S::from_f64(1.0, bits); earning.len()];
        let mut bias = vec![S::zero(bits); earning.len()];
        let bound = |bias: &[S]| -> Result<(Interval, Vec<S>, Upper), Stop> {
            let Residual { values, errors } = self.residual(|node| earning[node].clone(), bias)?;
            let (least, greatest) =
                values.iter().fold((&values[0], &values[0]), |(least, greatest), value| {
                    (
                        if value < least { value } else { least },
                        if value > greatest { value } else { greatest },
                    )
                });
            let error = safely(Upper::of(&magnitude(&errors, bits)?) + &S::tiny());
            let bounds = Interval::new(least.to_float(), greatest.to_float())
                .with_bits(bits.max(128))
                .widened(error.float());
            let middle = least.plus(greatest).scaled(-1);
            Ok((bounds, values.iter().map(|value| value.minus(&middle)).collect(), error))
        };
        let (mut bounds, mut residual, mut error) = bound(&bias)?;
        let fastest = Upper::of(&magnitude(&self.exit_rates(), bits)?);
        loop {
            let (width, level) = (
                Upper::of(&bounds.width()),
                Upper::of(&bounds.low.clone().max(&(bounds.high.clone() >> 6u32))),
            );
            // Rounding `bias` to this arithmetic leaves a residual of its own.
            let noise = Upper::of(&magnitude(&bias, bits)?) * &fastest * &S::unit(bits) + &error;
            if *width.float() <= down(64, &bounds.low * tolerance.float()) || width <= noise * 8 {
                return Ok((bounds, bias));
            }
            let step = guesser.correction(
                &residual,
                &scale,
                &(level * tolerance).over(&Float::with_val(8, 3)),
            )?;
            let candidate: Vec<S> =
                bias.iter().zip(&step).map(|(old, step)| old.plus(step)).collect();
            let improved =
                bound(&candidate).ok().filter(|(narrower, ..)| narrower.width() < *width.float());
            let has_stalled = improved
                .as_ref()
                .is_none_or(|(narrower, ..)| narrower.width() * 2u8 > *width.float());
            if let Some(better) = improved {
                ((bounds, residual, error), bias) = (better, candidate);
            }
            if has_stalled && !guesser.try_harder() {
                return Ok((bounds, bias));
            }
        }
    }
}

/// Solves `Mx = b` where every run leaves the graph, so that `M` has a nonnegative inverse.
pub struct Transient<'a, S> {
    system: &'a System<'a, S>,
    guesser: Guesser<'a, S>,
    exits: Vec<S>,
    /// A positive vector below `My`, and the greatest entry of that `y`.
    yardstick: Option<(Vec<S>, Upper)>,
    /// That `y`.
    pub jumps: Vec<S>,
}

/// When a solution is good enough: its error is below `absolute`, or below `relative` times each watched entry.
pub struct Accuracy<'a> {
    pub absolute: &'a Upper,
    pub relative: &'a Upper,
    pub watch: &'a [u32],
}

impl<'a, S: Scalar> Transient<'a, S> {
    pub fn new(system: &'a System<'a, S>) -> Self {
        Transient {
            system,
            guesser: Guesser::new(system, false),
            exits: system.exit_rates(),
            yardstick: None,
            jumps: Vec::new(),
        }
    }

    /// An unchecked `x` that aims at `|b - Mx| <= tolerance` times the exit rates.
    pub fn guess(&mut self, b: &[S], tolerance: &Upper) -> Result<Vec<S>, Stop> {
        let x = self.guesser.correction(b, &self.exits, tolerance)?;
        Ok(if x.iter().all(S::is_tame) {
            x
        } else {
            vec![S::zero(self.system.context.bits); b.len()]
        })
    }

    /// A vector below `My`, if it is at least a quarter of `wanted` everywhere, and the greatest entry of `y`.
    fn measure(&self, y: &[S], wanted: &[S]) -> Option<(Vec<S>, Upper)> {
        let bits = self.system.context.bits;
        let Residual { values, errors } = self.system.residual(|_| S::zero(bits), y).ok()?;
        let (zero, tiny) = (S::zero(bits), S::from_float(S::tiny().float(), bits));
        let image: Vec<S> = values
            .iter()
            .zip(&errors)
            .map(|(value, error)| zero.minus(&value.plus(&error.plus(&tiny).scaled(1))))
            .collect();
        let is_positive = image
            .iter()
            .zip(wanted)
            .all(|(image, wanted)| image.scaled(2) >= *wanted && *image > tiny);
        is_positive.then_some((image, Upper::of(&magnitude(y, bits).ok()?)))
    }

    /// Finds a yardstick, the expected number of jumps, together with a first guess at the solution.
    fn prepare(&mut self, b: &[S], accuracy: &Accuracy) -> Result<Vec<S>, Stop> {
        let bits = self.system.context.bits;
        let level = Upper::of(&largest(
            b.iter().zip(&self.exits).map(|(b, exit)| b.abs().over(exit)),
            bits,
        ));
        let (rough, fine) =
            (Upper::power_of_two(-2), level * accuracy.relative * &Upper::power_of_two(-9));
        loop {
            self.guesser.prepare()?;
            let guess = |rhs, tolerance| self.guesser.solve(rhs, &self.exits, tolerance);
            let (x, y) = if b.len() < 2000 {
                (guess(b, &fine), guess(&self.exits, &rough))
            } else {
                rayon::join(|| guess(b, &fine), || guess(&self.exits, &rough))
            };
            self.jumps = y?;
            self.yardstick = self.measure(&self.jumps, &self.exits);
            if self.yardstick.is_some() {
                return x.map(|x| {
                    if x.iter().all(S::is_tame) { x } else { vec![S::zero(bits); b.len()] }
                });
            }
            if !self.guesser.try_harder() {
                return Err(Stop::unable("the chain is too stiff for this arithmetic"));
            }
        }
    }

    /// Encloses the solution. If `|b - Mx| <= c My` entry by entry, then `x` is within `c y` of it.
    /// Only where `b` is nonnegative may the values be read as an [`Approx`]; else they are a good guess.
    pub fn solve(&mut self, b: &[S], accuracy: &Accuracy) -> Result<Approx<S>, Stop> {
        let (system, bits) = (self.system, self.system.context.bits);
        let mut x = if self.yardstick.is_none() {
            self.prepare(b, accuracy)?
        } else {
            vec![S::zero(bits); b.len()]
        };
        let Some((image, reach)) = &self.yardstick else {
            return Err(Stop::unable("no bound on the number of jumps"));
        };
        let (zero, tiny) = (S::zero(bits), S::from_float(S::tiny().float(), bits));
        let bound = |x: &[S]| -> Result<(Upper, Vec<S>), Stop> {
            let Residual { values, errors } = system.residual(|node| b[node].clone(), x)?;
            let ratios =
                values.iter().zip(&errors).zip(image).map(|((value, error), image)| {
                    value.abs().plus(&error.plus(&tiny)).over(image)
                });
            Ok((safely((Upper::of(&largest(ratios, bits)) + &S::tiny()) * reach), values))
        };
        let (mut error, mut residual) = bound(&x)?;
        loop {
            let least = accuracy
                .watch
                .iter()
                .map(|node| &x[*node as usize])
                .reduce(|a, b| if b < a { b } else { a });
            let least = least.filter(|least| **least > zero).map_or(Upper::zero(), Upper::of);
            let target = (least.clone() * accuracy.relative).max(accuracy.absolute);
            let noise = Upper::of(&magnitude(&x, bits)?.times(&system.rounding)) * reach;
            if error <= target || error <= noise {
                break;
            }
            // While the watched entries are below the error, they say nothing about how far there is to go.
            let aim = if least > error {
                target
            } else {
                (error.clone() * accuracy.relative).max(accuracy.absolute)
            };
            let step = self.guesser.correction(
                &residual,
                &self.exits,
                &aim.over((reach.clone() * 4).float()),
            )?;
            let candidate: Vec<S> = x.iter().zip(&step).map(|(old, step)| old.plus(step)).collect();
            let improved = bound(&candidate).ok().filter(|(smaller, _)| *smaller < error);
            let has_stalled = improved
                .as_ref()
                .is_none_or(|(smaller, _)| smaller.clone() * 2 > error && *smaller > aim);
            if let Some(better) = improved {
                ((error, residual), x) = (better, candidate);
            }
            if has_stalled && !self.guesser.try_harder() {
                break;
            }
        }
        if b.iter().all(|value| *value >= zero) {
            x.iter_mut().filter(|value| **value < zero).for_each(|value| *value = zero.clone());
        }
        Ok(Approx { values: x, relative: Upper::zero(), absolute: error })
    }
}
