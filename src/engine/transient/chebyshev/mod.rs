//! The Chebyshev method: a timed phase as a weighted sum of the iterates of a three-term
//! recurrence, with a proved bound on its defect (proofs/chebyshev.md).
//!
//! If the eigenvalues are real, the cost grows with the root of rate times time. Complex ones make
//! the iterates grow, unless the recurrence is *damped*, which takes it part of the way to
//! uniformization. The bound is absolute, so small values are left to uniformization.
//!
//! `piece` proves a bound for any damping. This file only guesses: it cuts the phase into pieces,
//! finds the least damping for each, and gives up if that is too dear.

mod piece;
#[cfg(test)]
mod tests;
mod walk;

use std::sync::Arc;

use piece::{Equation, Moment, Piece};
use walk::{Sketch, momentum_for};

use super::kernel::Stepping;
use super::request::{Evolved, Method, Request};
use super::uniformization::{Uniformized, longest};
use crate::basics::budget::Stop;
use crate::engine::interval::Interval;
use crate::engine::scalar::{Approx, Upper};

/// Each piece ends this many times later than the one before. The early pieces cost little. They
/// smooth the solution, so that the later ones need less damping, and they show what is to come.
const PIECE_RATIO: u64 = 8;
/// The fewest steps in the first piece, which is fully damped.
const SHORTEST_PIECE: u64 = 16;
/// With more steps than this, the guesses in doubles lose their meaning.
const MOST_STEPS: f64 = 1e15;
/// The cost of a step of the recurrence, in products.
const STEP_COST: f64 = 1.25;
/// With more damping than this, uniformization is about as fast.
const GREATEST_DAMPING: f64 = 0.55;
/// A piece may lose this many times what rounding would cost if its iterates did not grow.
const GROWTH_ALLOWANCE: u64 = 8;
/// [`Request::tolerated`] starts from a guess of the values' size, which may be this much too low.
const UNDERESTIMATE: u64 = 1 << 9;

/// How an attempt ended.
pub enum Outcome<S> {
    /// For each duration an enclosure, unless that came out too wide beside its values.
    Solved(Vec<Option<Evolved<S>>>),
    /// It would take about this many products in all, which is more than the limit.
    TooDear(u64),
    /// The values are too small, or the eigenvalues too far from real.
    Unfit,
}

/// The guesses with which the method reached a duration, for a certificate.
#[derive(Clone, Default)]
pub struct Outline {
    pub pieces: Vec<Stretch>,
    /// The logarithm of the most by which the iterates outgrew the solution.
    pub log_growth: f64,
}

#[derive(Clone, Copy)]
pub struct Stretch {
    pub steps: u64,
    pub momentum: f64,
}

impl Outline {
    /// About the steps of the recurrence, if each piece leaves a tail of `exp(log_tail)`.
    pub fn levels(&self, log_tail: f64) -> u64 {
        let levels =
            |piece: &Stretch| Sketch::new(piece.momentum, piece.steps as f64).highest(log_tail);
        self.pieces.iter().map(levels).sum()
    }

    /// The same, with the last piece ending after about `time` steps.
    fn ending_at(&self, time: &Interval) -> Outline {
        let mut outline = self.clone();
        if let Some(last) = outline.pieces.last_mut() {
            last.steps = time.high.to_f64().ceil() as u64;
        }
        outline
    }
}

/// The steps at which the pieces start.
fn piece_starts(steps: f64) -> Vec<u64> {
    let mut starts = Vec::new();
    let mut start = steps as u64 / PIECE_RATIO;
    while start >= SHORTEST_PIECE {
        starts.push(start);
        start /= PIECE_RATIO;
    }
    starts.push(0);
    starts.reverse();
    starts
}

/// The damping to try first in a piece of so many steps, which costs next to nothing.
fn slight_damping(steps: f64) -> f64 {
    0.5 / steps.sqrt()
}

/// About the products that the weights and the bounds of one moment take as long as.
fn bookkeeping_cost<S: Stepping>(matrix: &Uniformized<S>, steps: f64) -> f64 {
    /// The time that they take, in entries of a product in doubles.
    const FOR_BOUNDS: f64 = 2e6;
    const FOR_EACH_DEVIATION: f64 = 2e4;
    (FOR_BOUNDS + FOR_EACH_DEVIATION * steps.sqrt()) / matrix.work() as f64
}

/// About the products that pieces cost, from each of `starts` to the next and last to `end`.
fn cost_of_pieces<S: Stepping>(
    matrix: &Uniformized<S>,
    starts: &[u64],
    end: f64,
    damping: f64,
) -> f64 {
    let ends = starts.iter().skip(1).map(|start| *start as f64).chain([end]);
    let cost = |(start, end): (&u64, f64)| {
        let steps = end - *start as f64;
        let momentum = if *start == 0 { 0.0 } else { momentum_for(damping) };
        let levels = Sketch::new(momentum, steps).highest(matrix.step_error.ln() - 2.0);
        STEP_COST * levels as f64 + bookkeeping_cost(matrix, steps)
    };
    starts.iter().zip(ends).map(cost).sum()
}

/// About the products that [`evolve`] takes if the eigenvalues are real, which is its least. `None`
/// if its rounding alone would be more than the request can bear.
pub fn cost<S: Stepping>(
    matrix: &Uniformized<S>,
    request: &Request<S>,
    means: &[Interval],
) -> Option<u64> {
    let steps = longest(means);
    let end = steps.float().to_f64();
    let bearable = match request.watch {
        Some(_) => request.tolerated.clone() * UNDERESTIMATE,
        None => request.tolerated.clone(),
    };
    let starts = piece_starts(end.min(MOST_STEPS));
    if starts.len() < 2 || end > MOST_STEPS || matrix.step_error.clone() * &steps > bearable {
        return None;
    }
    let moments = means.iter().skip(1).map(|mean| bookkeeping_cost(matrix, mean.high.to_f64()));
    Some((cost_of_pieces(matrix, &starts, end, 0.0) + moments.sum::<f64>()) as u64)
}

/// Encloses what is requested for each mean, unless it finds that more than `limit` products are
/// spent or ahead. The inflow and the durations are counted in steps, and [`cost`] must
/// have an answer for them.
pub fn evolve<S: Stepping>(
    matrix: &Uniformized<S>,
    request: &Request<S>,
    means: &[Interval],
    limit: u64,
) -> Result<Outcome<S>, Stop> {
    let zero = S::zero(matrix.context.bits);
    if [request.last, request.inflow].into_iter().flatten().flatten().any(|value| *value < zero) {
        return Ok(Outcome::Unfit);
    }
    let equation = Equation::new(matrix, request.inflow)?;
    let end = longest(means).float().to_f64();
    let start = request.last.map_or_else(|| vec![zero; matrix.size], <[S]>::to_vec);
    let mut march = March {
        equation: &equation,
        request,
        means,
        starts: piece_starts(end),
        end,
        reached: Approx::exact(start),
        results: vec![None; means.len()],
        outline: Outline::default(),
        lasting_damping: 0.0,
        last_damping: 0.0,
        spent: 0.0,
        limit: limit as f64,
    };
    match march.run() {
        Ok(()) => Ok(Outcome::Solved(march.results)),
        Err(Halt::TooDear(products)) => Ok(Outcome::TooDear(products)),
        Err(Halt::Unfit) => Ok(Outcome::Unfit),
        Err(Halt::Stopped(stop)) => Err(stop),
        Err(Halt::CutShort { piece, stop }) => Ok(Outcome::Solved(march.cut_short(piece, &stop))),
    }
}

/// Why a march ends before the phase does.
enum Halt {
    TooDear(u64),
    Unfit,
    /// The budget ran out in this piece.
    CutShort {
        piece: usize,
        stop: Stop,
    },
    Stopped(Stop),
}

impl From<Stop> for Halt {
    fn from(stop: Stop) -> Halt {
        Halt::Stopped(stop)
    }
}

/// How the iterates of a piece grew, when it was abandoned.
struct Growth {
    /// The logarithm of the factor for each step.
    rate: f64,
    /// Whether it started from rounding errors, which every later piece will have too.
    is_lasting: bool,
}

/// The way through the pieces of a phase.
struct March<'a, S: Stepping> {
    equation: &'a Equation<'a, S>,
    request: &'a Request<'a, S>,
    means: &'a [Interval],
    starts: Vec<u64>,
    /// About the longest mean.
    end: f64,
    /// The solution at the start of the current piece.
    reached: Approx<S>,
    results: Vec<Option<Evolved<S>>>,
    outline: Outline,
    /// The damping that every piece from here on needs.
    lasting_damping: f64,
    /// The damping with which the last piece succeeded.
    last_damping: f64,
    /// In products.
    spent: f64,
    limit: f64,
}

impl<'a, S: Stepping> March<'a, S> {
    fn run(&mut self) -> Result<(), Halt> {
        for index in 0..self.starts.len() {
            let start = self.starts[index];
            let next = self.starts.get(index + 1).copied();
            // A moment is at least one step into its piece.
            let is_own = |own: &usize| {
                let mean = &self.means[*own].low;
                *mean > start + 1 && next.is_none_or(|next| *mean <= next + 1)
            };
            let own: Vec<usize> = (0..self.means.len()).filter(is_own).collect();
            let moment = |own: &usize| Moment {
                time: &self.means[*own] - &Interval::of(64, start),
                watch: self.request.watch,
            };
            let mut moments: Vec<Moment> = own.iter().map(moment).collect();
            if let Some(next) = next {
                moments.push(Moment { time: Interval::of(64, next - start), watch: None });
            }
            let mut solved = self.solve_piece(index, &moments)?;
            // The exact flow does not enlarge the error of its start.
            for result in &mut solved {
                result.absolute = result.absolute.clone() + &self.reached.absolute;
            }
            let mut solved = solved.into_iter();
            for ((own, moment), result) in own.into_iter().zip(&moments).zip(solved.by_ref()) {
                if self.is_narrow(&result) {
                    let method = Method::Chebyshev(Arc::new(self.outline.ending_at(&moment.time)));
                    self.results[own] = Some(Evolved { method, ..Evolved::whole(result) });
                }
            }
            if let Some(reached) = solved.next() {
                let before = std::mem::replace(&mut self.reached, reached);
                if self.will_stay_too_small(&before, self.starts.len() - 1 - index) {
                    return Err(Halt::Unfit);
                }
            }
        }
        Ok(())
    }

    /// Tries the piece with more and more damping.
    fn solve_piece(
        &mut self,
        index: usize,
        moments: &[Moment<'a>],
    ) -> Result<Vec<Approx<S>>, Halt> {
        /// The growth is measured roughly, and damping takes off a little less than it says.
        const MARGIN: f64 = 1.05;
        let matrix = self.equation.matrix;
        let end = self.starts.get(index + 1).map_or(self.end, |next| *next as f64);
        let steps = end - self.starts[index] as f64;
        let ceiling = self.equation.ceiling(&self.reached.values, &Upper::of(&steps))?;
        let mut damping = slight_damping(steps).max(self.lasting_damping);
        // What each failure adds to the damping at least, as a share of it.
        let mut haste = 0.0;
        loop {
            let own = cost_of_pieces(matrix, &self.starts[index..=index], end, damping);
            let later = &self.starts[index + 1..];
            let ahead = own + cost_of_pieces(matrix, later, self.end, self.lasting_damping);
            // What is spent is lost either way, so it does not count against what is ahead.
            if ahead.max(self.spent) > self.limit {
                return Err(Halt::TooDear((self.spent + ahead).ceil() as u64));
            }
            let momentum = if index == 0 { 0.0 } else { momentum_for(damping) };
            let log_tail = S::unit(matrix.context.bits).ln() - steps.ln() - 8.0;
            let mut piece =
                Piece::new(self.equation, &self.reached.values, momentum, moments, log_tail)?;
            let growth = self.follow(index, &mut piece, &ceiling)?;
            self.spent += STEP_COST * piece.level as f64 + bookkeeping_cost(matrix, steps);
            let Some(growth) = growth else {
                self.outline.pieces.push(Stretch { steps: steps as u64, momentum });
                let log_growth = piece.peak.ln() - ceiling.ln();
                self.outline.log_growth = self.outline.log_growth.max(log_growth);
                self.last_damping = if index == 0 { 0.0 } else { damping };
                return Ok(piece.finish());
            };
            let raised = damping + (MARGIN * growth.rate).max(haste * damping);
            // A growth that passes comes from the start, which is smoother than the last piece's.
            let may_repeat = !growth.is_lasting && damping < self.last_damping;
            damping = if may_repeat { raised.min(self.last_damping) } else { raised };
            haste = 2.0 * haste + 0.05;
            if index == 0 || damping > GREATEST_DAMPING {
                return Err(Halt::Unfit);
            }
            if growth.is_lasting {
                self.lasting_damping = damping;
            }
        }
    }

    /// Runs a piece to its end, or until its iterates have grown too far beyond `ceiling`.
    fn follow(
        &self,
        index: usize,
        piece: &mut Piece<S>,
        ceiling: &Upper,
    ) -> Result<Option<Growth>, Halt> {
        let context = self.equation.matrix.context;
        let rounding = self.equation.residual(ceiling);
        let truncation = rounding.clone() * &Upper::power_of_two(-2);
        let allowance = rounding * GROWTH_ALLOWANCE;
        while let Some(end) = piece.close_finished(&truncation) {
            let is_last = index + 1 == self.starts.len();
            let progress = is_last.then(|| piece.level as f64 / end as f64);
            if let Err(stop) = context.budget.report("summing a Chebyshev series", progress) {
                return Err(Halt::CutShort { piece: index, stop });
            }
            if !piece.advance(end) {
                return Err(Halt::Unfit);
            }
            if piece.exceeds(&allowance) {
                return self.measure_growth(piece, ceiling).map(Some);
            }
        }
        Ok(None)
    }

    /// Takes a few more steps, in which the growing part is all that shows.
    fn measure_growth(&self, piece: &mut Piece<S>, ceiling: &Upper) -> Result<Growth, Halt> {
        /// A part that has grown by this share of the arithmetic's digits was a rounding error.
        const OF_ALL_DIGITS: f64 = 0.7;
        let digits = -S::unit(self.equation.matrix.context.bits).ln();
        let level = piece.level as f64;
        let size = piece.size.ln();
        let is_lasting = |rate: f64| rate * level > OF_ALL_DIGITS * digits;
        let present = loop {
            if !piece.advance(u64::MAX) {
                return Err(Halt::Unfit);
            }
            let steps = piece.level as f64 - level;
            let rate = (piece.size.ln() - size) / steps;
            // Lasting growth is measured for longer, since it sets the cost of all that follows.
            if !is_lasting(rate) || steps > level / 3.0 {
                break rate;
            }
        };
        let so_far = (size - ceiling.ln()).max(1.0) / level;
        Ok(Growth { rate: present.max(so_far), is_lasting: is_lasting(present) })
    }

    /// Whether a result is as narrow as was asked. Of the watched values, some may not matter; but
    /// if the error is large beside all of them, then what was tolerated was a wrong guess.
    fn is_narrow(&self, result: &Approx<S>) -> bool {
        let error = &result.absolute;
        let tolerance = &self.equation.matrix.context.tolerance;
        let has_digits = |value: &S| *error <= Upper::of(value) * tolerance;
        error <= self.request.negligible
            || result.values.iter().all(has_digits)
            || (error <= self.request.tolerated
                && (self.request.watch.is_none() || result.values.iter().any(has_digits)))
    }

    /// Whether the watched values look as if they will end too small for [`Self::is_narrow`], even
    /// if they rise in each of the pieces that are `left` by as great a factor as in the last.
    fn will_stay_too_small(&self, before: &Approx<S>, left: usize) -> bool {
        let Some(watch) = self.request.watch else { return false };
        let log_greatest = |values: &[S]| {
            let sizes = watch.iter().map(|node| Upper::of(&values[*node as usize]));
            sizes.fold(Upper::zero(), |most, size| most.max(&size)).ln()
        };
        let error = self.reached.absolute.ln();
        let final_error = error + left as f64 * (PIECE_RATIO as f64).ln();
        if final_error <= self.request.negligible.ln() {
            return false;
        }
        let now = log_greatest(&self.reached.values);
        if now <= error {
            return left == 1;
        }
        let rise = (now - log_greatest(&before.values)).max(0.0);
        now + left as f64 * rise + self.equation.matrix.context.tolerance.ln() < final_error
    }

    /// The results when the budget has run out in a piece. With no values at the end the solution
    /// rises with time, so that at the start of the piece is a lower bound for the later means.
    fn cut_short(self, piece: usize, stop: &Stop) -> Vec<Option<Evolved<S>>> {
        let mut values = self.request.watched(&self.reached.values);
        let zero = S::zero(self.equation.matrix.context.bits);
        let nothing = Approx::exact(vec![zero; values.len()]);
        if self.request.last.is_some() {
            values.clone_from(&nothing.values);
        }
        let collected = Approx { values, ..self.reached };
        let fill = |(result, mean): (Option<Evolved<S>>, &Interval)| {
            let values = if mean.low >= self.starts[piece] { &collected } else { &nothing };
            result.or_else(|| {
                Some(Evolved { cut_short: Some(stop.clone()), ..Evolved::whole(values.clone()) })
            })
        };
        self.results.into_iter().zip(self.means).map(fill).collect()
    }
}
