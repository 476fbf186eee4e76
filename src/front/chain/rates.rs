//! The distinct pairs of a rate and an action, to which the edges of a chain refer by index.

use hashbrown::HashMap;

use crate::basics::error::{Error, Result};
use crate::basics::number::{Real, Table};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Pair {
    /// An index into the table of numbers.
    value: u32,
    action: u32,
}

#[derive(Default)]
pub struct Rates {
    table: Table,
    pairs: Vec<Pair>,
    indices: HashMap<Pair, u32>,
    /// From the indices of two pairs to that of their product.
    products: HashMap<(u32, u32), u32>,
}

impl Rates {
    pub fn index(&mut self, rate: Real, action: u32) -> u32 {
        let value = self.table.index(rate);
        self.index_of(Pair { value, action })
    }

    fn index_of(&mut self, pair: Pair) -> u32 {
        *self.indices.entry(pair).or_insert_with(|| {
            self.pairs.push(pair);
            self.pairs.len() as u32 - 1
        })
    }

    /// The product of two rates of one action.
    #[inline]
    pub fn product(&mut self, left: u32, right: u32) -> Result<u32> {
        let first = self.pairs[left as usize];
        let second = self.pairs[right as usize];
        if first.value == Table::ONE {
            return Ok(right);
        }
        if second.value == Table::ONE {
            return Ok(left);
        }
        if let Some(known) = self.products.get(&(left, right)) {
            return Ok(*known);
        }
        let value = self.table.product(first.value, second.value).map_err(Error::new)?;
        let product = self.index_of(Pair { value, action: first.action });
        self.products.insert((left, right), product);
        Ok(product)
    }

    /// The number and the action of each pair.
    pub fn finish(self) -> (Vec<Real>, Vec<u32>) {
        self.pairs.iter().map(|pair| (self.table.get(pair.value).clone(), pair.action)).unzip()
    }
}
