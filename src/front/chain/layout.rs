//! How the variables of a state are packed into words.

use crate::front::model::Variable;

/// The first variable takes the highest bits of the first word, so packed states sort as their
/// values do.
pub struct Layout {
    pub words: usize,
    pub fields: Vec<Field>,
}

/// The bits of one variable, which hold its value less `low`. They never span two words.
#[derive(Clone, Copy)]
pub struct Field {
    pub word: usize,
    pub shift: u32,
    pub bits: u32,
    low: i64,
}

impl Field {
    pub fn mask(&self) -> u64 {
        u64::MAX.unbounded_shr(64 - self.bits) << self.shift
    }

    /// The bits that stand for `value`, which must be in the variable's range.
    pub fn encode(&self, value: i64) -> u64 {
        (value.wrapping_sub(self.low) as u64) << self.shift
    }
}

impl Layout {
    pub fn new(variables: &[Variable]) -> Layout {
        let mut fields = Vec::new();
        let mut word = 0;
        let mut free = u64::BITS;
        for variable in variables {
            let bits = u64::BITS - variable.high.abs_diff(variable.low).leading_zeros();
            if bits > free {
                word += 1;
                free = u64::BITS;
            }
            free -= bits;
            fields.push(Field { word, shift: free % u64::BITS, bits, low: variable.low });
        }
        Layout { words: word + 1, fields }
    }

    pub fn pack(&self, values: &[i64]) -> Vec<u64> {
        let mut packed = vec![0; self.words];
        for (field, value) in self.fields.iter().zip(values) {
            packed[field.word] |= field.encode(*value);
        }
        packed
    }

    pub fn read(&self, packed: &[u64], variable: usize) -> i64 {
        let field = &self.fields[variable];
        field.low.wrapping_add(((packed[field.word] & field.mask()) >> field.shift) as i64)
    }

    pub fn unpack(&self, packed: &[u64], values: &mut [i64]) {
        for (variable, value) in values.iter_mut().enumerate() {
            *value = self.read(packed, variable);
        }
    }

    /// The bits that these variables take together.
    pub fn bits<'a>(&self, variables: impl IntoIterator<Item = &'a usize>) -> u32 {
        variables.into_iter().map(|variable| self.fields[*variable].bits).sum()
    }
}
