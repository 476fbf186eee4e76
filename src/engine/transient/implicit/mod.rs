//! Implicit steps for stiff chains, whose cost grows with the logarithm of rate times time.
//!
//! Time is cut into windows that grow geometrically, as the fast parts of the solution die out. On
//! each, `krylov` guesses the solution as a polynomial in time, and `defect` proves a bound on the
//! error of that guess. The errors of the windows add up. See proofs/implicit.md.

mod cost;
mod defect;
mod dense;
mod equation;
mod krylov;
mod projected;
#[cfg(test)]
mod tests;

use rug::Float;
use rug::float::Round;

use self::cost::Work;
use self::defect::{Checked, Polynomial, Sampling};
use self::equation::{CHUNK, Equation};
use self::krylov::{STEPS_IN_WINDOW, Window, largest};
use crate::basics::budget::{Budget, Stop};
use crate::basics::graph::Graph;
use crate::basics::memory;
use crate::basics::number::Real;
use crate::engine::context::scalar_bytes;
use crate::engine::interval::Interval;
use crate::engine::linear::Shifted;
use crate::engine::scalar::{DoubleDouble, Scalar, Upper};

/// The first window is about this many mean jumps of the fastest node long.
const FIRST_WINDOW: f64 = 32.0;
/// A window is this many times as long as the one before, if that was easy.
const GROWTH: f64 = 8.0;
/// A window that finds no guess is tried again, shorter by this factor.
const RETREAT: f64 = 4.0;
/// Guesses are steered in doubles, so all sizes must lie within `2^±this`.
const RANGE: i32 = 400;
/// Holds every sum of lengths of windows exactly.
const TIME_BITS: u32 = 2 * RANGE as u32 + 128;

/// The equation `u' = Au + inflow` from `u(0) = start`, and the moments at which `u` is wanted.
pub struct Problem<'a> {
    pub graph: &'a Graph,
    pub rates: &'a [Real],
    /// Bounds every exit rate.
    pub fastest: Upper,
    pub start: Vec<Float>,
    pub inflow: Vec<Float>,
    pub watch: Vec<u32>,
    pub durations: &'a [Real],
    /// The absolute error to aim at.
    pub tolerated: Upper,
    /// An error of this share of the least watched value will do too. It must be 0 unless the
    /// values only rise.
    pub relative: f64,
}

/// The watched entries of `u` at some moment, each within `error`.
#[derive(Clone)]
pub struct Sample {
    pub values: Vec<Float>,
    pub error: Upper,
}

/// Is shown the guess of each window, for a certificate.
pub type Recorder<'a> = &'a mut dyn FnMut(Recorded);

/// A [`Polynomial`] in MPFR numbers, and the error that it aimed at.
pub struct Recorded {
    pub guess: Polynomial<Float>,
    pub tolerance: f64,
}

/// What decides the cost of a problem.
#[derive(Clone, Copy)]
pub struct Demand {
    /// The greatest exit rate times the longest duration.
    pub steps: f64,
    /// The binary logarithm of the size of the values over the tolerated error.
    pub digits: f64,
}

impl Demand {
    fn windows(self) -> f64 {
        1.0 + (self.steps / FIRST_WINDOW).max(1.0).log(GROWTH).ceil()
    }

    /// The arithmetic for a window of so many steps: 0 for double-doubles, else the bits of MPFR.
    /// Rounding a value by one unit leaves a defect of that unit for each step.
    fn bits(self) -> u32 {
        const ROUNDINGS: f64 = 7.0;
        let needed = self.digits + self.steps.max(1024.0).log2() + ROUNDINGS;
        if needed <= -DoubleDouble::unit(0).ln() / 2f64.ln() {
            0
        } else {
            (needed as u32 + 2).next_multiple_of(64) - 1
        }
    }

    /// About what the problem costs, in entries of a product in doubles. With no solver, that is
    /// all but the cost of solving.
    pub fn cost(self, graph: &Graph, solver: Option<&Shifted>) -> f64 {
        if !(self.digits < f64::from(RANGE) && self.steps.log2() < f64::from(RANGE)) {
            return f64::INFINITY;
        }
        let mut work = meter(graph, solver);
        work.foresee_window(self.digits.max(8.0), self.bits());
        work.total * self.windows()
    }
}

fn meter(graph: &Graph, solver: Option<&Shifted>) -> Work {
    let cost = |solves| solver.map_or(0.0, |solver| solver.cost(solves));
    Work::new(graph, cost(0), (cost(64) - cost(0)) / 64.0)
}

/// The nearest double, if it is far from overflow and underflow.
pub fn moderate(value: &Float) -> Option<f64> {
    let is_moderate = value.is_finite() && value.get_exp().unwrap_or(0).abs() < RANGE;
    is_moderate.then(|| value.to_f64())
}

/// A problem while it is being solved. It can be left and taken up again.
pub struct Stepper<'a> {
    problem: Problem<'a>,
    solver: &'a Shifted<'a>,
    budget: &'a Budget,
    /// Encloses each duration.
    moments: Vec<Interval>,
    /// For each duration that has been passed.
    pub samples: Vec<Option<Sample>>,
    /// How far the windows reach, exactly; the values there; and a bound on their error.
    time: Float,
    values: Vec<Float>,
    error: Upper,
    /// The length to try next.
    length: f64,
    has_retreated: bool,
    pub windows: usize,
    work: Work,
}

impl<'a> Stepper<'a> {
    pub fn new(mut problem: Problem<'a>, solver: &'a Shifted<'a>, budget: &'a Budget) -> Self {
        let moments = problem.durations.iter().map(|own| Interval::of_real(TIME_BITS, own));
        Stepper {
            moments: moments.collect(),
            samples: vec![None; problem.durations.len()],
            time: Float::new(TIME_BITS),
            values: std::mem::take(&mut problem.start),
            error: Upper::zero(),
            length: FIRST_WINDOW / problem.fastest.float().to_f64(),
            has_retreated: false,
            windows: 0,
            work: meter(problem.graph, Some(solver)),
            problem,
            solver,
            budget,
        }
    }

    /// How many threads have enough to do in each pass over the nodes.
    pub fn threads(&self) -> usize {
        1 + self.values.len() / (4 * CHUNK)
    }

    /// The watched entries where the windows have got to.
    pub fn so_far(&self) -> Sample {
        let values = self.problem.watch.iter().map(|node| self.values[*node as usize].clone());
        Sample { values: values.collect(), error: self.error.clone() }
    }

    /// Goes on until every duration has its sample, and then tells so, or until the work done in
    /// all passes `limit`.
    pub fn advance(&mut self, limit: f64, mut recorder: Option<Recorder>) -> Result<bool, Stop> {
        let ends = self.moments.iter().map(|moment| &moment.high);
        let horizon = ends.fold(Float::new(TIME_BITS), Float::max);
        while self.samples.iter().any(Option::is_none) {
            if self.work.total > limit {
                return Ok(false);
            }
            let demand = self.demand(&horizon);
            let progress = self.windows as f64 / (self.windows as f64 + 1.0).max(demand.windows());
            self.budget.report("taking implicit steps", Some(progress))?;
            // However many windows there come to be, these shares add up to about 1.
            let share = demand.windows() / (demand.windows() + self.windows as f64).powi(2);
            let length = self.next_length(&horizon)?;
            let own = Demand {
                steps: length * self.problem.fastest.float().to_f64(),
                digits: demand.digits - share.log2(),
            };
            let tolerance = self.tolerated() * share;
            let recorder = recorder.as_mut().map(|recorder| &mut **recorder as Recorder);
            match own.bits() {
                0 => self.try_window::<DoubleDouble>(length, tolerance, own, recorder)?,
                _ => self.try_window::<Float>(length, tolerance, own, recorder)?,
            }
        }
        Ok(true)
    }

    /// The error to aim at from here on.
    fn tolerated(&self) -> f64 {
        let watched = self.problem.watch.iter().map(|node| self.values[*node as usize].to_f64());
        let least = watched.reduce(f64::min).unwrap_or(0.0);
        self.problem.tolerated.float().to_f64().max(self.problem.relative * least)
    }

    /// The size of the values is taken from the present ones, and from what the next window can
    /// add.
    fn demand(&self, horizon: &Float) -> Demand {
        let fastest = self.problem.fastest.float().to_f64();
        let present = largest(&self.values);
        let inflow = largest(&self.problem.inflow);
        let added = (inflow * self.length).min(inflow / fastest + present * GROWTH);
        Demand {
            steps: horizon.to_f64() * fastest,
            digits: ((present + added) / self.tolerated()).log2().max(8.0),
        }
    }

    /// About the planned length, or one that reaches the horizon if that is near. Windows end at
    /// round numbers, so that the last can often end exactly at the horizon.
    fn next_length(&self, horizon: &Float) -> Result<f64, Stop> {
        const ROUND_BITS: i32 = 12;
        let left = Float::with_val(TIME_BITS, horizon - &self.time);
        let reach = if self.has_retreated { 1.0 } else { 1.5 };
        let length = if left <= reach * self.length {
            left.to_f64_round(Round::Up)
        } else {
            let places = ROUND_BITS - self.length.log2() as i32;
            let end = (Float::with_val(TIME_BITS, &self.time + self.length) << places).floor();
            ((end >> places) - &self.time).to_f64()
        };
        let is_stuck = self.length * self.problem.fastest.float().to_f64() < 1e-3;
        moderate(&Float::with_val(53, length))
            .filter(|length| *length > 0.0 && !is_stuck)
            .ok_or_else(|| Stop::unable("implicit steps make no progress"))
    }

    /// Takes one window, or plans a shorter one.
    fn try_window<W: Scalar>(
        &mut self,
        length: f64,
        tolerance: f64,
        demand: Demand,
        recorder: Option<Recorder>,
    ) -> Result<(), Stop> {
        let Problem { graph, rates, inflow, fastest, .. } = &self.problem;
        let bits = demand.bits();
        let most_vectors = 24 + demand.digits as usize;
        let most_degree = 24 + 2 * demand.digits as usize;
        let number_bytes = scalar_bytes::<W>(bits);
        memory::require(graph.len() * most_vectors * (number_bytes + 4), "take implicit steps")?;
        self.work.start_window(bits);
        let equation = &Equation::<W>::new(graph, rates, inflow, fastest, bits)?;
        let start: Vec<W> = self.values.iter().map(|value| W::from_float(value, bits)).collect();
        let window = Window {
            equation,
            solver: &self.solver.with_shift(STEPS_IN_WINDOW / length)?,
            length,
            tolerance,
            most_vectors,
            most_degree,
            budget: self.budget,
        };
        let Some(guess) = window.guess(&start, &mut self.work)? else {
            self.length = length / RETREAT;
            self.has_retreated = true;
            return Ok(());
        };
        self.accept(equation, &start, &guess)?;
        let vectors = guess.basis.len();
        let degree = guess.weights.len();
        self.work.check(vectors, degree);
        let was_hard = 3 * vectors > 2 * most_vectors || 3 * degree > 2 * most_degree;
        self.length = length
            * match (was_hard, std::mem::take(&mut self.has_retreated)) {
                (true, true) => 1.0,
                (false, false) => GROWTH,
                _ => 2.0,
            };
        if let Some(recorder) = recorder {
            recorder(Recorded { guess: guess.into_floats(), tolerance });
        }
        Ok(())
    }

    /// Checks a guess, takes the samples that fall in its window, and moves on to its end.
    fn accept<W: Scalar>(
        &mut self,
        equation: &Equation<W>,
        start: &[W],
        guess: &Polynomial<W>,
    ) -> Result<(), Stop> {
        let end = Float::with_val(TIME_BITS, &self.time + guess.length);
        let is_due =
            |index: &usize| self.samples[*index].is_none() && self.moments[*index].high <= end;
        let due: Vec<usize> = (0..self.moments.len()).filter(is_due).collect();
        if due.iter().any(|index| self.moments[*index].low < self.time) {
            return Err(Stop::unable("a time bound cannot be told from the end of a window"));
        }
        // Legendre's recurrence widens an interval by less than two bits for each degree.
        let precision = TIME_BITS + 2 * guess.weights.len() as u32;
        let half = Interval::of(precision, guess.length / 2.0);
        let middle = &Interval::of(precision, &self.time) + &half;
        let place = |index: &usize| &(&self.moments[*index].with_bits(precision) - &middle) / &half;
        let sampling = Sampling {
            moments: &Vec::from_iter(due.iter().map(place)),
            nodes: &self.problem.watch,
        };
        let Checked { end: values, samples, error } =
            defect::check(equation, start, guess, &sampling, self.budget)?;

        let floats = |values: Vec<W>| Vec::from_iter(values.iter().map(W::to_float));
        self.error = self.error.clone() + &error;
        for (index, values) in due.into_iter().zip(samples) {
            self.samples[index] =
                Some(Sample { values: floats(values), error: self.error.clone() });
        }
        self.values = floats(values);
        self.time = end;
        self.windows += 1;
        Ok(())
    }
}

impl<W: Scalar> Polynomial<W> {
    fn into_floats(self) -> Polynomial<Float> {
        let floats = |vectors: Vec<Vec<W>>| {
            vectors.into_iter().map(|vector| vector.iter().map(W::to_float).collect()).collect()
        };
        Polynomial { length: self.length, basis: floats(self.basis), weights: floats(self.weights) }
    }
}
