//! Distinct numbers kept once, so that states and transitions hold only small indices.

use hashbrown::HashMap;

use super::{NumberError, Real};

/// Numbers by index, with sums and products remembered.
pub struct Table {
    values: Vec<Real>,
    indices: HashMap<Real, u32>,
    sums: HashMap<(u32, u32), u32>,
    products: HashMap<(u32, u32), u32>,
}

impl Default for Table {
    fn default() -> Table {
        let values = vec![Real::ZERO, Real::ONE];
        let indices = values.iter().cloned().zip(0..).collect();
        Table { values, indices, sums: HashMap::new(), products: HashMap::new() }
    }
}

impl Table {
    pub const ZERO: u32 = 0;
    pub const ONE: u32 = 1;

    pub fn index(&mut self, value: Real) -> u32 {
        *self.indices.entry(value).or_insert_with_key(|value| {
            self.values.push(value.clone());
            self.values.len() as u32 - 1
        })
    }

    pub fn get(&self, index: u32) -> &Real {
        &self.values[index as usize]
    }

    pub fn sum(&mut self, a: u32, b: u32) -> Result<u32, NumberError> {
        if a == Table::ZERO || b == Table::ZERO {
            // The index of 0 is 0, so this is the other index.
            return Ok(a + b);
        }
        if let Some(known) = self.sums.get(&(a, b)) {
            return Ok(*known);
        }
        let sum = self.index(self.get(a).add(self.get(b))?);
        self.sums.insert((a, b), sum);
        Ok(sum)
    }

    pub fn product(&mut self, a: u32, b: u32) -> Result<u32, NumberError> {
        if a <= Table::ONE || b <= Table::ONE {
            // The indices of 0 and 1 are 0 and 1, and so multiply as the numbers do.
            return Ok(a * b);
        }
        if let Some(known) = self.products.get(&(a, b)) {
            return Ok(*known);
        }
        let product = self.index(self.get(a).mul(self.get(b))?);
        self.products.insert((a, b), product);
        Ok(product)
    }

    pub fn into_values(self) -> Vec<Real> {
        self.values
    }
}

/// One number for each state.
#[derive(Clone, Debug, PartialEq)]
pub struct Weights {
    pub values: Vec<Real>,
    /// For each state, an index into `values`.
    pub indices: Vec<u32>,
}

impl Weights {
    /// 1 where `holds`, else 0.
    pub fn indicator(holds: impl Iterator<Item = bool>) -> Weights {
        Weights { values: vec![Real::ZERO, Real::ONE], indices: holds.map(u32::from).collect() }
    }

    pub fn get(&self, state: u32) -> &Real {
        &self.values[self.indices[state as usize] as usize]
    }

    /// The weights of `states`, in that order.
    pub fn select(&self, states: &[u32]) -> Weights {
        let mut renumbered = HashMap::new();
        let mut values = Vec::new();
        let mut keep = |old: u32| {
            *renumbered.entry(old).or_insert_with(|| {
                values.push(self.values[old as usize].clone());
                values.len() as u32 - 1
            })
        };
        let indices = states.iter().map(|state| keep(self.indices[*state as usize])).collect();
        Weights { values, indices }
    }
}
