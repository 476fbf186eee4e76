//! Encloses the solution of `Mx = b` where every run leaves the graph, so that `M^-1 >= 0`.
//!
//! With the expected number of jumps as the Lyapunov vector, the bound is the same for all entries.
//! For entries far below the greatest, a Lyapunov vector shaped like `x` gives a relative bound.

use super::guess::{Aim, Guesser, Matrix};
use super::lyapunov::Lyapunov;
use super::system::{Residual, System, sum};
use crate::basics::budget::Stop;
use crate::engine::scalar::{Approx, Scalar, Upper};

/// Up to a relative error `e` of this size, `1 - e >= exp(-LOGARITHM_FACTOR * e)`.
const GREATEST_RELATIVE_ERROR: f64 = 0.0625;
const LOGARITHM_FACTOR: f64 = 1.125;

pub struct Transient<'a, S> {
    system: &'a System<'a, S>,
    matrix: Matrix<'a>,
    guesser: &'a mut Guesser,
    exit_rates: Vec<S>,
    jumps: Option<Lyapunov<S>>,
    /// What proved the last solution, unless `jumps` did.
    shaped: Option<Lyapunov<S>>,
}

/// A solution is good enough if its error is below `absolute`, or below `relative` times each
/// watched entry. Entries may be watched only if the right side is nonnegative.
pub struct Accuracy<'a> {
    pub absolute: &'a Upper,
    pub relative: &'a Upper,
    pub watch: &'a [u32],
}

/// A guess, with errors as in an [`Approx`].
struct Checked<S> {
    x: Vec<S>,
    residual: Vec<S>,
    relative: Upper,
    absolute: Upper,
    /// The residual is no more than rounding `x` would leave, so no method can do better.
    is_at_floor: bool,
}

/// A guess that has been refined as far as one method goes, with its Lyapunov vector if that is
/// shaped.
struct Refined<S> {
    checked: Checked<S>,
    shaped: Option<Lyapunov<S>>,
}

impl<'a, S: Scalar> Transient<'a, S> {
    /// `guesser` must be new, or have served the same graph and rates.
    pub fn new(system: &'a System<'a, S>, guesser: &'a mut Guesser) -> Self {
        let matrix = system.matrix();
        let exit_rates = system.exit_rates();
        Transient { system, matrix, guesser, exit_rates, jumps: None, shaped: None }
    }

    /// The Lyapunov vector that proved the last solution.
    pub fn lyapunov(&self) -> &[S] {
        self.shaped.as_ref().or(self.jumps.as_ref()).map_or(&[], |lyapunov| &lyapunov.values)
    }

    /// Whether that vector is shaped like the solution, so that its small entries matter too.
    pub fn is_shaped(&self) -> bool {
        self.shaped.is_some()
    }

    /// An unchecked `x` that aims at `|b - Mx| <= tolerance` times the exit rates.
    pub fn guess(&mut self, b: &[S], tolerance: &Upper) -> Result<Vec<S>, Stop> {
        self.guesser.prepare(&self.matrix)?;
        self.guess_as_prepared(b, tolerance)
    }

    fn guess_as_prepared(&self, b: &[S], tolerance: &Upper) -> Result<Vec<S>, Stop> {
        let aim = Aim { scale: &self.exit_rates, tolerance };
        self.guesser.solve(&self.matrix, b, &aim, self.system.context.bits)
    }

    /// Encloses the solution. Only where `b` is nonnegative may the values be read as an
    /// [`Approx`]; else they are a good guess. Once a bound is proved, it is returned whatever
    /// stops the work.
    pub fn solve(&mut self, b: &[S], accuracy: &Accuracy) -> Result<Approx<S>, Stop> {
        let x = self.first_guess(b, accuracy)?;
        let mut best = self.refine(b, x, accuracy)?;
        while !self.suffices(&best.checked, accuracy) {
            match self.try_harder(b, &best.checked, accuracy) {
                Ok(Some(next)) if next.checked.absolute < best.checked.absolute => best = next,
                Ok(Some(next)) if !next.checked.is_at_floor => {}
                _ => break,
            }
        }
        self.shaped = best.shaped;
        let Checked { mut x, relative, absolute, .. } = best.checked;
        let zero = self.system.zero();
        if b.iter().all(|value| *value >= zero) {
            for value in x.iter_mut().filter(|value| **value < zero) {
                *value = zero.clone();
            }
        }
        Ok(Approx { values: x, relative, absolute })
    }

    /// Guesses the solution, and on the first call finds the expected number of jumps beside it.
    fn first_guess(&mut self, b: &[S], accuracy: &Accuracy) -> Result<Vec<S>, Stop> {
        const WORTH_TWO_THREADS: usize = 2000;
        let level = self.system.norm_of_quotients(|node| b[node].over(&self.exit_rates[node]))?;
        let fine = level * accuracy.relative * &Upper::power_of_two(-9);
        while self.jumps.is_none() {
            self.guesser.prepare(&self.matrix)?;
            let guess_x = || self.guess_as_prepared(b, &fine);
            let guess_y = || self.guess_as_prepared(&self.exit_rates, &Upper::power_of_two(-2));
            let (x, y) = if b.len() < WORTH_TWO_THREADS {
                (guess_x(), guess_y())
            } else {
                rayon::join(guess_x, guess_y)
            };
            let y = y?;
            // The steps between neighbours, of about 1, must show in the digits of `y`.
            let is_too_long = self.system.norm(&y)? * &self.system.unit() > Upper::power_of_two(0);
            if !is_too_long {
                self.jumps = self.settle(y, &self.exit_rates)?;
            }
            if self.jumps.is_some() {
                return x;
            }
            let is_hopeless = is_too_long && self.guesser.is_entrywise();
            if is_hopeless || !self.guesser.try_harder(&self.matrix, false)? {
                return Err(Stop::unable("the chain is too stiff for this arithmetic"));
            }
        }
        self.guess(b, &fine)
    }

    /// Corrects a guess at `M^-1 wanted` until it is a Lyapunov vector, or stalls.
    fn settle(&self, mut y: Vec<S>, wanted: &[S]) -> Result<Option<Lyapunov<S>>, Stop> {
        let mut last_shortfall: Option<Upper> = None;
        loop {
            let lyapunov = Lyapunov::check(self.system, &y, wanted);
            if lyapunov.is_some() || self.guesser.has_fallen_short() {
                return Ok(lyapunov);
            }
            let residual = self.system.residual(|node| wanted[node].clone(), &y)?.values;
            let share = |node: usize| residual[node].over(&wanted[node]);
            let shortfall = self.system.norm_of_quotients(share)?;
            if last_shortfall.is_some_and(|last| shortfall.clone() * 2 >= last) {
                return Ok(None);
            }
            last_shortfall = Some(shortfall);
            let residual = self.beyond(&residual, |node| wanted[node].scaled(-4));
            y = sum(&y, &self.guess_as_prepared(&residual, &Upper::power_of_two(-2))?);
        }
    }

    /// The residual, without the entries that are within what is `allowed`. Those may be mere
    /// rounding, which a stiff chain would magnify into a far greater residual elsewhere.
    fn beyond(&self, residual: &[S], allowed: impl Fn(usize) -> S) -> Vec<S> {
        let kept = |(node, value): (usize, &S)| {
            if value.abs() > allowed(node) { value.clone() } else { self.system.zero() }
        };
        residual.iter().enumerate().map(kept).collect()
    }

    /// Goes on with another method, or more effort; `None` if that could not help.
    fn try_harder(
        &mut self,
        b: &[S],
        best: &Checked<S>,
        accuracy: &Accuracy,
    ) -> Result<Option<Refined<S>>, Stop> {
        let lacks_shape = !self.guesser.is_entrywise() && self.is_rare(&best.x, accuracy);
        if (best.is_at_floor && !lacks_shape)
            || !self.guesser.try_harder(&self.matrix, best.is_at_floor)?
        {
            return Ok(None);
        }
        // The noise that another method left in small entries would take many rounds to remove.
        let x = if self.guesser.is_entrywise() {
            self.guess_as_prepared(b, &Upper::zero())?
        } else {
            best.x.clone()
        };
        self.refine(b, x, accuracy).map(Some)
    }

    /// Checks a guess and corrects it, under a shaped Lyapunov vector if the plain one will not do.
    fn refine(&self, b: &[S], x: Vec<S>, accuracy: &Accuracy) -> Result<Refined<S>, Stop> {
        let jumps = self.jumps.as_ref().ok_or_else(|| Stop::unable("no bound on the jumps"))?;
        let check_plainly = |x| self.check_absolutely(b, x, jumps);
        let plain = check_plainly(x)?;
        if !self.suffices(&plain, accuracy)
            && let Some((shaped, floor)) = self.shape(&plain.x, accuracy)
            && let Ok(first) = self.check_relatively(b, plain.x.clone(), &shaped, &floor)
        {
            let check = |x| self.check_relatively(b, x, &shaped, &floor);
            let checked = self.correct(first, accuracy, &jumps.reach, check);
            if checked.absolute < plain.absolute {
                return Ok(Refined { checked, shaped: Some(shaped) });
            }
        }
        let checked = self.correct(plain, accuracy, &jumps.reach, check_plainly);
        Ok(Refined { checked, shaped: None })
    }

    /// A Lyapunov vector that weighs each jump by the value where it starts, or by the least
    /// watched value if that is more; and that least value.
    fn shape(&self, x: &[S], accuracy: &Accuracy) -> Option<(Lyapunov<S>, S)> {
        if !self.guesser.is_entrywise() || !self.is_rare(x, accuracy) {
            return None;
        }
        let floor = self.least_watched(x, accuracy)?.clone();
        let weighed = |(value, rate): (&S, &S)| at_least(value, &floor).times(rate);
        let wanted: Vec<S> = x.iter().zip(&self.exit_rates).map(weighed).collect();
        let y = self.guess_as_prepared(&wanted, &Upper::zero()).ok()?;
        Some((self.settle(y, &wanted).ok()??, floor))
    }

    /// Iterative refinement, until the bound suffices or stops falling.
    fn correct(
        &self,
        mut best: Checked<S>,
        accuracy: &Accuracy,
        jumps: &Upper,
        check: impl Fn(Vec<S>) -> Result<Checked<S>, Stop>,
    ) -> Checked<S> {
        while !self.suffices(&best, accuracy)
            && !best.is_at_floor
            && !self.guesser.should_give_way(&self.matrix)
        {
            let least = self.least_watched(&best.x, accuracy).map_or(Upper::zero(), Upper::of);
            let per_jump = |size: Upper| {
                (size * accuracy.relative).max(accuracy.absolute).over((jumps.clone() * 4).float())
            };
            let share =
                S::from_float(per_jump(least.clone()).float(), self.system.context.bits).scaled(-2);
            // A watched entry below the error says nothing about how far there is to go.
            let tolerance = per_jump(least.max(&best.absolute));
            let residual = self.beyond(&best.residual, |node| self.exit_rates[node].times(&share));
            let step = self.guess_as_prepared(&residual, &tolerance);
            let Ok(next) = step.and_then(|step| check(sum(&best.x, &step))) else { break };
            let has_stalled = next.absolute.clone() * 2 > best.absolute;
            if next.absolute < best.absolute {
                best = next;
            }
            if has_stalled {
                break;
            }
        }
        best
    }

    /// The error is at most `c y`, and so at most `c` times the greatest entry of `y`.
    fn check_absolutely(&self, b: &[S], x: Vec<S>, y: &Lyapunov<S>) -> Result<Checked<S>, Stop> {
        let residual = self.system.residual(|node| b[node].clone(), &x)?;
        let multiple = y.multiple(self.system, &residual)?;
        let greatest = S::from_float(self.system.norm(&x)?.float(), self.system.context.bits);
        Ok(Checked {
            is_at_floor: self.is_noise(&residual, |_| &greatest),
            x,
            residual: residual.values,
            relative: Upper::zero(),
            absolute: multiple * &y.reach,
        })
    }

    /// If `y <= k max(x, floor)`, the error is at most `ck x + ck floor`. `floor` must be positive.
    fn check_relatively(
        &self,
        b: &[S],
        x: Vec<S>,
        y: &Lyapunov<S>,
        floor: &S,
    ) -> Result<Checked<S>, Stop> {
        let residual = self.system.residual(|node| b[node].clone(), &x)?;
        let multiple = y.multiple(self.system, &residual)?;
        let size = |node: usize| at_least(&x[node], floor);
        let share = y.reach_in_units(self.system, |node| size(node).clone())? * &multiple;
        let is_at_floor = self.is_noise(&residual, size);
        let (relative, absolute) = if share <= Upper::of(&GREATEST_RELATIVE_ERROR) {
            (share.clone() * &Upper::of(&LOGARITHM_FACTOR), share * &Upper::of(floor))
        } else {
            (Upper::zero(), multiple * &y.reach)
        };
        Ok(Checked { x, residual: residual.values, relative, absolute, is_at_floor })
    }

    /// Whether rounding the entries of a solution of this `size` could explain the residual.
    fn is_noise<'s>(&self, residual: &Residual<S>, size: impl Fn(usize) -> &'s S) -> bool {
        let unit = S::from_float(self.system.unit().float(), self.system.context.bits);
        let tiny = self.system.tiny();
        residual.values.iter().enumerate().all(|(node, value)| {
            let rounding = size(node).times(&self.exit_rates[node]).times(&unit);
            value.abs() <= rounding.plus(&residual.errors[node]).plus(&tiny).scaled(1)
        })
    }

    /// `None` if nothing is watched, or if a watched entry is not positive.
    fn least_watched<'x>(&self, x: &'x [S], accuracy: &Accuracy) -> Option<&'x S> {
        let watched = accuracy.watch.iter().map(|node| &x[*node as usize]);
        watched.reduce(|a, b| if b < a { b } else { a }).filter(|x| **x > self.system.zero())
    }

    /// Whether a watched entry is so far below the greatest that a relative bound gains much.
    fn is_rare(&self, x: &[S], accuracy: &Accuracy) -> bool {
        const RARITY: u64 = 64;
        let least = self.least_watched(x, accuracy).map_or(Upper::zero(), Upper::of);
        !accuracy.watch.is_empty() && self.system.norm(x).is_ok_and(|most| least * RARITY < most)
    }

    fn suffices(&self, checked: &Checked<S>, accuracy: &Accuracy) -> bool {
        let least = self.least_watched(&checked.x, accuracy).map_or(Upper::zero(), Upper::of);
        let error = least.clone() * &checked.relative + &checked.absolute;
        error <= (least * accuracy.relative).max(accuracy.absolute)
    }
}

fn at_least<'s, S: Scalar>(value: &'s S, floor: &'s S) -> &'s S {
    if value > floor { value } else { floor }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::basics::budget::Budget;
    use crate::engine::linear::tests::{context, graph};

    /// Each node only leaves, at rate 1, so the solution is `b` and the lemma has no slack.
    #[test]
    fn each_term_of_a_relative_bound_is_needed() {
        let budget = Budget::default();
        let context = context(0, 20, &budget);
        let graph = graph(&[&[(u32::MAX, 0)], &[(u32::MAX, 0)]]);
        let system = System::new(&graph, &[1.0], &context);
        let mut guesser = Guesser::default();
        let solver = Transient::new(&system, &mut guesser);
        let floor = 1e-20;
        let x = [1.0, 0.0];
        // With the second vector, `k` is 3.
        for y in [[1.0, floor], [3.0, 3.0 * floor]] {
            let y = Lyapunov::check(&system, &y, &y).unwrap();
            for b in [[0.94, 0.0], [1.0, 0.06 * floor], [0.5, 0.0]] {
                let checked = solver.check_relatively(&b, x.into(), &y, &floor).unwrap();
                let factor = checked.relative.float().to_f64().exp();
                let absolute = checked.absolute.float().to_f64();
                for (x, truth) in x.into_iter().zip(b) {
                    assert!(x / factor - absolute <= truth && truth <= x * factor + absolute);
                }
                assert_eq!(absolute < floor, b[0] > 0.9);
            }
        }
    }
}
