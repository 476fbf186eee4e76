//! The engine's guesses in fixed point.

use std::fmt::Write;

use rayon::prelude::*;
use rug::Float;

use super::enclosure::exponent;
use crate::engine::enclose::Guess;
use crate::verifier::format::Vector;

/// The entries that one thread takes at a time.
const SHARE: usize = 4096;

/// A guess, less its least entry if that is negative. Only a bias has one, and a constant does not change its drift.
pub struct Lifted<'a> {
    guess: &'a dyn Guess,
    least: Float,
    /// Every entry is below 2 to this power.
    pub exponent: i64,
}

impl<'a> Lifted<'a> {
    pub fn new(guess: &'a dyn Guess) -> Lifted<'a> {
        let (least, most) = match guess.doubles() {
            Some(entries) => [f64::min, f64::max]
                .map(|end| Float::with_val(53, entries.iter().copied().fold(0.0, end)))
                .into(),
            None => {
                let entries = (0..guess.size())
                    .into_par_iter()
                    .with_min_len(SHARE)
                    .map(|index| guess.entry(index));
                let hull = |(a, b): (Float, Float), (c, d)| {
                    (if c < a { c } else { a }, if d > b { d } else { b })
                };
                entries
                    .map(|entry| (entry.clone(), entry))
                    .reduce(|| (Float::new(1), Float::new(1)), hull)
            }
        };
        Lifted { guess, exponent: exponent(&Float::with_val(32, &most - &least)), least }
    }

    /// With `digits` binary digits in the greatest entry, in units of `2^-bits`.
    pub fn written(&self, digits: i64, bits: i64) -> Vector {
        let places = digits - self.exponent;
        let shift = if self.guess.size() == 0 { 0 } else { (bits - places).max(0) as u64 };
        if let Some(doubles) = self.guess.doubles().filter(|_| digits < 63 && places.abs() < 1000) {
            let (scale, mut entries) = (2f64.powi(places as i32), String::new());
            let whole = |value: f64| (value * scale) as i64;
            let least = whole(self.least.to_f64());
            // Writing to a string cannot fail.
            doubles
                .iter()
                .try_for_each(|value| write!(entries, "{:x} ", whole(*value) - least))
                .unwrap_or_default();
            return Vector { shift, entries };
        }
        let whole = |value: Float| (value << places as i32).to_integer().unwrap_or_default();
        let least = whole(self.least.clone());
        let entry = |index: usize| format!("{:x} ", whole(self.guess.entry(index)) - &least);
        Vector {
            shift,
            entries: (0..self.guess.size())
                .into_par_iter()
                .with_min_len(SHARE)
                .map(entry)
                .collect(),
        }
    }
}
