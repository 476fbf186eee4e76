//! The spelling of exported numbers.

use hashbrown::HashMap;
use num_bigint::BigInt;
use num_traits::{Pow, Zero};

use crate::basics::error::{Error, Result};
use crate::basics::number::{Rational, Table};
use crate::engine::ladder::value::Value;
use crate::library::report::decimal;

/// The digits of a number that cannot be written exactly.
const DIGITS: usize = 20;

pub struct Numbers {
    pub table: Table,
    fractions: bool,
    spellings: HashMap<u32, String>,
}

/// The number as a decimal, if that ends.
fn finite_decimal(value: &Rational) -> Option<String> {
    let power = BigInt::from(10).pow(value.denom().bits());
    let digits = (value.numer().bits() + 3 * value.denom().bits()) as usize;
    (power % value.denom())
        .is_zero()
        .then(|| decimal::bound(&Value::Exact(value.clone().into()), digits, false))?
}

impl Numbers {
    pub fn new(fractions: bool) -> Numbers {
        Numbers { table: Table::default(), fractions, spellings: HashMap::new() }
    }

    /// Spells the numbers that are `used`, and says so if any had to be rounded.
    pub fn spell(&mut self, used: Vec<u32>) -> Result<Option<String>> {
        let (mut fractions, mut irrationals) = (0, 0);
        for index in used.into_iter().chain([Table::ZERO, Table::ONE]) {
            if self.spellings.contains_key(&index) {
                continue;
            }
            let (value, rational) = (self.table.get(index), self.table.get(index).rational());
            let exact = rational
                .as_ref()
                .and_then(|own| finite_decimal(own).or(self.fractions.then(|| own.to_string())));
            let spelling = exact.or_else(|| {
                *if rational.is_some() { &mut fractions } else { &mut irrationals } += 1;
                decimal::bound(&Value::Exact(value.clone()), DIGITS, false)
            });
            self.spellings.insert(
                index,
                spelling.ok_or_else(|| Error::new(format!("cannot evaluate {value}")))?,
            );
        }
        let (count, remedy) = (
            fractions + irrationals,
            if fractions > 0 { "; `--exact` writes fractions" } else { "" },
        );
        Ok((count > 0).then(|| {
            format!("not exact: {count} number(s) are rounded to {DIGITS} digits{remedy}")
        }))
    }

    pub fn get(&self, index: u32) -> &str {
        &self.spellings[&index]
    }
}
