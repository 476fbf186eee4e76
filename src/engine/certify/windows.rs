//! Guesses for the verifier's rule for stiff phases: implicit steps, written in fixed point.

use std::borrow::Cow;
use std::sync::{Mutex, PoisonError};

use malachite::Natural;
use rayon::prelude::*;
use rug::Float;
use rug::integer::Order;

use super::vector::exponent;
use crate::basics::budget::Stop;
use crate::basics::number::Real;
use crate::engine::interval::Interval;
use crate::engine::linear::Shifted;
use crate::engine::scalar::Upper;
use crate::engine::transient::implicit::{Problem, Recorded, Stepper, moderate};
use crate::front::plan::Target;
use crate::verifier::enclose::defect::Guesser;
use crate::verifier::enclose::step::mean_steps;
use crate::verifier::enclose::timed::{Ends, TimedPhase};
use crate::verifier::format::Window;
use crate::verifier::rule::Checked;

/// Finds each guess when the verifier asks for it, and keeps them in that order.
pub struct Finder {
    /// The error to aim at is `2^-accuracy`.
    accuracy: i64,
    /// The most work for one guess, in entries of a product in doubles.
    limit: f64,
    found: Mutex<Vec<Vec<Window>>>,
}

impl Finder {
    pub fn new(accuracy: i64, limit: f64) -> Finder {
        Finder { accuracy, limit, found: Mutex::default() }
    }

    pub fn into_guesses(self) -> Vec<Vec<Window>> {
        self.found.into_inner().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Guesser for Finder {
    /// Time is counted in durations of the phase, so that the lengths of windows are their shares.
    fn guess(&self, timed: &TimedPhase, ends: Ends) -> Checked<Cow<'_, [Window]>> {
        let graph = &*timed.phase.graph;
        let bits = timed.grid.bits;
        let exact_rates = timed.over_duration(&timed.grid.plan.rates)?;
        let rates = floats(&exact_rates, bits);
        let doubles: Option<Vec<f64>> = rates.iter().map(moderate).collect();
        let doubles = doubles.ok_or_else(|| Stop::unable("a rate is too far from 1"))?;
        let fastest = float(&mean_steps(&timed.grid.plan.rates, graph, &timed.duration)?, 0);
        let problem = Problem {
            graph,
            rates: &exact_rates,
            fastest: Upper::of(&fastest),
            start: ends.last.iter().map(|value| float(value, bits)).collect(),
            inflow: inflow(timed, ends, &rates)?,
            watch: Vec::new(),
            durations: &[Real::ONE],
            tolerated: Upper::power_of_two(-self.accuracy as i32),
            relative: 0.0,
        };
        let solver = Shifted::new(graph, &doubles, timed.grid.budget)?;
        let mut windows = Vec::new();
        let mut record = |recorded| windows.push(written(&recorded, fastest.to_f64(), bits));
        let mut stepper = Stepper::new(problem, &solver, timed.grid.budget);
        if !stepper.advance(self.limit, Some(&mut record))? {
            return Err(Stop::unable("implicit steps would take too long").into());
        }
        self.found.lock().unwrap_or_else(PoisonError::into_inner).push(windows.clone());
        Ok(Cow::Owned(windows))
    }
}

/// So many units of `2^-bits`.
fn float(value: &Natural, bits: u64) -> Float {
    let whole = rug::Integer::from_digits(&value.to_limbs_asc(), Order::Lsf);
    Float::with_val(whole.significant_bits().max(1), whole) >> bits as u32
}

fn floats(values: &[Real], bits: u64) -> Vec<Float> {
    values.iter().map(|value| Interval::of_real(bits as u32 + 64, value).low).collect()
}

/// What each node earns, and gains by its exits.
fn inflow(timed: &TimedPhase, ends: Ends, rates: &[Float]) -> Checked<Vec<Float>> {
    let bits = timed.grid.bits;
    let graph = &timed.phase.graph;
    let mut inflow = vec![Float::new(bits as u32 + 64); graph.len()];
    if let Some(earning) = &timed.phase.earning {
        let values = floats(&timed.over_duration(&earning.values)?, bits);
        for (sum, index) in inflow.iter_mut().zip(&earning.indices) {
            *sum += &values[*index as usize];
        }
    }
    for (sum, row) in inflow.iter_mut().zip(graph.rows()) {
        for edge in row.iter().filter(|edge| edge.target as usize >= graph.len()) {
            let exit = float(ends.exits.value(Target::unpack(edge.target), &[]), bits);
            *sum += &rates[edge.rate as usize] * &exit;
        }
    }
    Ok(inflow)
}

fn hexadecimal(value: &Float, places: i64) -> String {
    format!("{:x} ", (value.clone() << places as i32).to_integer().unwrap_or_default())
}

/// Each vector gets as many places as keep its rounding within the tolerance, given that the
/// equation magnifies that by the steps in the window and by the square of the degree.
fn written(Recorded { guess, tolerance }: &Recorded, fastest: f64, bits: u64) -> Window {
    let count = guess.weights.len() as f64;
    let gain = 4.0 * guess.basis.len() as f64 * (fastest * guess.length + count * count);
    let places_of = |vector: usize| {
        let weight: f64 = guess.weights.iter().map(|row| row[vector].to_f64().abs()).sum();
        (weight * gain / tolerance).max(1.0).log2().ceil() as i64
    };
    let places: Vec<i64> = (0..guess.basis.len()).map(places_of).collect();
    // With this shift, rounding a weight moves no value by more than a unit.
    let longest = |(vector, places): (&Vec<Float>, &i64)| {
        vector.iter().map(exponent).max().unwrap_or(0) + places
    };
    let shift = guess.basis.iter().zip(&places).map(longest).fold(0, i64::max);
    let vector = |(vector, places): (&Vec<Float>, &i64)| {
        vector.iter().map(|entry| hexadecimal(entry, *places)).collect()
    };
    let row = |row: &Vec<Float>| {
        let weight = |(weight, places)| hexadecimal(weight, bits as i64 + shift - places);
        row.iter().zip(places.iter().copied()).map(weight).collect()
    };
    Window {
        share: rug::Rational::from_f64(guess.length).unwrap_or_default().to_string(),
        shift: shift as u64,
        basis: guess.basis.par_iter().zip(&places).map(vector).collect(),
        weights: guess.weights.iter().map(row).collect(),
    }
}
