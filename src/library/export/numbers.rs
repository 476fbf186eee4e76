//! The spelling of exported numbers.

use hashbrown::HashMap;
use num_bigint::BigInt;
use num_traits::{Pow, Zero};

use crate::basics::error::{Error, Result};
use crate::basics::number::{Rational, Real, Table};
use crate::engine::ladder::value::Value;
use crate::library::report::decimal;

/// The digits of a number that cannot be written exactly.
const DIGITS: usize = 20;

pub struct Numbers {
    pub table: Table,
    /// Whether the format can hold fractions.
    fractions: bool,
    spellings: HashMap<u32, String>,
}

/// The number as a decimal, if that ends.
fn finite_decimal(value: &Rational) -> Option<String> {
    // A denominator of b bits has fewer than b twos or fives, so the decimal ends within b places
    // if it ends at all. Each place, and each bit of the numerator, adds at most one digit.
    let places = value.denom().bits();
    if !(BigInt::from(10).pow(places) % value.denom()).is_zero() {
        return None;
    }
    let digits = (value.numer().bits() + places) as usize;
    decimal::bound(&Value::Exact(value.clone().into()), digits, false)
}

impl Numbers {
    pub fn new(fractions: bool) -> Numbers {
        Numbers { table: Table::default(), fractions, spellings: HashMap::new() }
    }

    /// Spells the numbers that are `used`, and says so if any had to be rounded.
    pub fn spell(&mut self, used: Vec<u32>) -> Result<Option<String>> {
        let mut rounded = 0;
        let mut remedy = "";
        for index in used.into_iter().chain([Table::ZERO, Table::ONE]) {
            if self.spellings.contains_key(&index) {
                continue;
            }
            let value = self.table.get(index);
            if let Some(spelling) = self.exactly(value) {
                self.spellings.insert(index, spelling);
                continue;
            }
            let spelling = decimal::bound(&Value::Exact(value.clone()), DIGITS, false)
                .ok_or_else(|| Error::new(format!("cannot evaluate {value}")))?;
            self.spellings.insert(index, spelling);
            rounded += 1;
            if value.rational().is_some() {
                remedy = "; `--exact` writes fractions";
            }
        }
        let note = format!("not exact: {rounded} number(s) are rounded to {DIGITS} digits{remedy}");
        Ok((rounded > 0).then_some(note))
    }

    fn exactly(&self, value: &Real) -> Option<String> {
        let fraction = value.rational()?;
        finite_decimal(&fraction).or_else(|| self.fractions.then(|| fraction.to_string()))
    }

    /// The spelling of a number that was used.
    pub fn get(&self, index: u32) -> &str {
        &self.spellings[&index]
    }
}
