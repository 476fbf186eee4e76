//! The engine's guesses in fixed point.

use std::fmt::Write;

use rayon::prelude::*;
use rug::Float;

use crate::basics::number::Real;
use crate::engine::enclose::Guess;
use crate::engine::interval::Interval;
use crate::verifier::format::Vector;

/// The entries that one thread takes at a time.
const ENTRIES_PER_TASK: usize = 4096;

/// The least `e` with `|value| < 2^e`, or 0 for what has none.
pub fn exponent(value: &Float) -> i64 {
    value.get_exp().unwrap_or(0).into()
}

pub fn real_exponent(value: &Real) -> i64 {
    exponent(&Interval::of_real(32, value).high)
}

/// A guess, less its least entry if that is negative. Only a bias has one, and a constant does not
/// change its drift.
pub struct Lifted<'a> {
    guess: &'a dyn Guess,
    least: Float,
    /// Every entry is below 2 to this power.
    pub exponent: i64,
}

impl<'a> Lifted<'a> {
    pub fn new(guess: &'a dyn Guess) -> Lifted<'a> {
        let [least, most] = span_with_zero(guess);
        Lifted { guess, exponent: exponent(&Float::with_val(32, &most - &least)), least }
    }

    /// With `digits` binary digits in the greatest entry, in units of `2^-bits`.
    pub fn written(&self, digits: i64, bits: i64) -> Vector {
        let places = digits - self.exponent;
        let shift = if self.guess.size() == 0 { 0 } else { (bits - places).max(0) as u64 };
        let fits_machine_numbers = digits < 63 && places.abs() < 1000;
        let entries = match self.guess.doubles() {
            Some(doubles) if fits_machine_numbers => self.short_entries(doubles, places),
            _ => self.long_entries(places),
        };
        Vector { shift, entries, shifts: None }
    }

    fn short_entries(&self, doubles: &[f64], places: i64) -> String {
        let scale = 2f64.powi(places as i32);
        let whole = |value: f64| (value * scale) as i64;
        let least = whole(self.least.to_f64());
        let mut entries = String::new();
        for value in doubles {
            // Writing to a string cannot fail.
            let _ = write!(entries, "{:x} ", whole(*value) - least);
        }
        entries
    }

    fn long_entries(&self, places: i64) -> String {
        let whole = |value: Float| (value << places as i32).to_integer().unwrap_or_default();
        let least = whole(self.least.clone());
        let entry = |index: usize| format!("{:x} ", whole(self.guess.entry(index)) - &least);
        (0..self.guess.size()).into_par_iter().with_min_len(ENTRIES_PER_TASK).map(entry).collect()
    }
}

/// A nonnegative guess with `digits` binary digits in each entry, in units of `2^-bits`.
pub fn written_entrywise(guess: &dyn Guess, digits: i64, bits: i64) -> Vector {
    let write = |index: usize| {
        let value = guess.entry(index);
        let shift = (exponent(&value) + bits - digits).max(0);
        let whole = (value << (bits - shift) as i32).to_integer().unwrap_or_default();
        let zeros = whole.find_one(0).unwrap_or(0);
        (format!("{:x} ", whole >> zeros), format!("{} ", shift + i64::from(zeros)))
    };
    let indices = (0..guess.size()).into_par_iter().with_min_len(ENTRIES_PER_TASK);
    let (entries, shifts) = indices.map(write).unzip();
    Vector { shift: 0, entries, shifts: Some(shifts) }
}

/// How many binary places lie between the least and the greatest of the entries and 1.
pub fn entrywise_spread(guess: &dyn Guess) -> i64 {
    let exponents = (0..guess.size()).map(|index| exponent(&guess.entry(index)));
    let [least, most] =
        exponents.fold([0; 2], |[least, most], own| [own.min(least), own.max(most)]);
    most - least
}

/// The least and the greatest of the entries and 0.
fn span_with_zero(guess: &dyn Guess) -> [Float; 2] {
    if let Some(doubles) = guess.doubles() {
        let least = doubles.iter().copied().fold(0.0, f64::min);
        let most = doubles.iter().copied().fold(0.0, f64::max);
        return [Float::with_val(53, least), Float::with_val(53, most)];
    }
    let point = |index| {
        let entry = guess.entry(index);
        [entry.clone(), entry]
    };
    let hull = |[a, b]: [Float; 2], [c, d]: [Float; 2]| {
        [if c < a { c } else { a }, if d > b { d } else { b }]
    };
    let indices = (0..guess.size()).into_par_iter().with_min_len(ENTRIES_PER_TASK);
    indices.map(point).reduce(|| [Float::new(1), Float::new(1)], hull)
}
