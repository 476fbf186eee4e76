//! The binary files of a UMB archive, each an array whose length the index announces.

use std::ops::Range;

use hashbrown::HashMap;
use num_bigint::{BigInt, Sign};
use num_traits::Zero;

use crate::basics::archive::Files;
use crate::basics::error::{Error, Result};
use crate::basics::limits;
use crate::basics::number::{Rational, Real, Table, parse_decimal};
use crate::basics::source::Source;
use crate::front::formats::json::Json;

/// How a rate, probability or reward is stored.
#[derive(Clone, Copy, PartialEq)]
pub enum Encoding {
    Double,
    /// A signed numerator and then a denominator, in so many bytes together.
    Fraction(usize),
}

impl Encoding {
    /// Reads a type of the index, such as `{"type": "rational", "size": 256}`.
    pub fn of(json: &Json) -> Result<Encoding> {
        /// Each half of a fraction is made of 64-bit words.
        const FRACTION_BITS: usize = 128;
        let name = json.required("type")?;
        let bits = json.get("size").map(Json::parsed::<usize>).transpose()?;
        match (name.text()?, bits) {
            ("double", None | Some(64)) => Ok(Encoding::Double),
            ("rational", None) => Ok(Encoding::Fraction(FRACTION_BITS / 8)),
            ("rational", Some(bits @ 1..)) if bits % FRACTION_BITS == 0 => {
                // Each half has bits / 2 bits, and a digit is worth more than 3.
                limits::DIGITS.admit(bits as u64 / 2 / 3).map_err(|refusal| json.error(refusal))?;
                Ok(Encoding::Fraction(bits / 8))
            }
            ("double" | "rational", _) => Err(json.error("no number has this size")),
            (other, _) => Err(name.error(format!("numbers of type {other:?} are not supported"))),
        }
    }

    fn bytes(self) -> usize {
        match self {
            Encoding::Double => 8,
            Encoding::Fraction(bytes) => bytes,
        }
    }
}

/// A double means the shortest decimal that rounds to it, so that 0.1 is one tenth as in a text.
/// `None` if it is not finite.
pub fn meaning_of_double(double: f64) -> Option<Real> {
    parse_decimal(&format!("{double:e}")).ok().map(Real::from)
}

fn meaning_of_fraction(bytes: &[u8]) -> Option<Real> {
    let (numerator, denominator) = bytes.split_at(bytes.len() / 2);
    let numerator = BigInt::from_signed_bytes_le(numerator);
    let denominator = BigInt::from_bytes_le(Sign::Plus, denominator);
    (!denominator.is_zero()).then(|| Rational::new(numerator, denominator).into())
}

/// An array of numbers. Most models repeat a few, so each is decoded once.
pub struct Numbers<'a> {
    pub encoding: Encoding,
    bytes: &'a [u8],
    known: HashMap<&'a [u8], u32>,
}

impl<'a> Numbers<'a> {
    fn entry(&self, index: usize) -> &'a [u8] {
        let width = self.encoding.bytes();
        &self.bytes[index * width..][..width]
    }

    /// The entry as it is stored, if that is as a double.
    pub fn double(&self, index: usize) -> Option<f64> {
        Some(f64::from_le_bytes(self.entry(index).try_into().ok()?))
    }

    /// The entry as an index into `table`, which must be the same at each call. `None` if it is no
    /// finite number.
    pub fn get(&mut self, index: usize, table: &mut Table) -> Option<u32> {
        let entry = self.entry(index);
        if let Some(known) = self.known.get(entry) {
            return Some(*known);
        }
        let value = match self.double(index) {
            Some(double) => meaning_of_double(double)?,
            None => meaning_of_fraction(entry)?,
        };
        Some(*self.known.entry(entry).or_insert(table.index(value)))
    }
}

/// Gives each of some items a run of others, as the rows of a sparse matrix have their entries.
pub struct Runs(Option<Vec<usize>>);

impl Runs {
    pub fn of(&self, item: usize) -> Range<usize> {
        match &self.0 {
            Some(starts) => starts[item]..starts[item + 1],
            None => item..item + 1,
        }
    }
}

pub struct Archive<'a> {
    pub source: &'a Source,
    pub files: Files<'a>,
}

impl<'a> Archive<'a> {
    pub fn error(&self, path: &str, message: impl std::fmt::Display) -> Error {
        Error::new(format!("{}: {}: {message}", self.source.name(), path.escape_debug()))
    }

    /// A file of `count` entries, each `width` bytes long. One that is missing would stand for
    /// zeros, which no writer relies on and which a damaged archive must not pass for.
    pub fn array(&self, path: &str, count: usize, width: usize) -> Result<&'a [u8]> {
        let bytes = self.files.get(path).copied().unwrap_or_default();
        if count.checked_mul(width) == Some(bytes.len()) {
            return Ok(bytes);
        }
        if !self.files.contains_key(path) {
            return Err(self.error(path, "the archive lacks this file"));
        }
        let message = format!("expected {count} entries of {width} bytes in its {}", bytes.len());
        Err(self.error(path, message))
    }

    /// Unsigned integers of `WIDTH` bytes each, which must all be less than `end`.
    pub fn indices<const WIDTH: usize>(
        &self,
        path: &str,
        count: usize,
        end: usize,
    ) -> Result<Vec<usize>> {
        let (entries, _) = self.array(path, count, WIDTH)?.as_chunks::<WIDTH>();
        let index = |entry: &[u8; WIDTH]| {
            let value = entry.iter().rev().fold(0, |high, byte| high << 8 | u64::from(*byte));
            match usize::try_from(value) {
                Ok(index) if index < end => Ok(index),
                _ => Err(self.error(path, format!("{value} is not less than {end}"))),
            }
        };
        entries.iter().map(index).collect()
    }

    pub fn numbers(&self, path: &str, count: usize, encoding: Encoding) -> Result<Numbers<'a>> {
        let bytes = self.array(path, count, encoding.bytes())?;
        Ok(Numbers { encoding, bytes, known: HashMap::new() })
    }

    /// The states whose bits are set, in a file of 64-bit words.
    pub fn states(&self, path: &str, count: usize) -> Result<Vec<u32>> {
        let bytes = self.array(path, count.div_ceil(64), 8)?;
        Ok((0..count).filter(|state| bit(bytes, *state)).map(|state| state as u32).collect())
    }

    /// Shares `total` things out among `count` items. Without the file, each item has one.
    pub fn runs(&self, path: &str, count: usize, total: usize) -> Result<Runs> {
        if count == total && !self.files.contains_key(path) {
            return Ok(Runs(None));
        }
        let starts = self.indices::<8>(path, count.saturating_add(1), total.saturating_add(1))?;
        if starts[0] != 0 || starts[count] != total || !starts.is_sorted() {
            return Err(self.error(path, format!("expected offsets that rise from 0 to {total}")));
        }
        Ok(Runs(Some(starts)))
    }

    /// The `count` strings in a folder.
    pub fn strings(&self, folder: &str, count: usize) -> Result<Vec<&'a str>> {
        let path = format!("{folder}/strings.bin");
        let bytes = self.files.get(&path).copied().unwrap_or_default();
        let runs = self.runs(&format!("{folder}/string-mapping.bin"), count, bytes.len())?;
        let string = |index| str::from_utf8(&bytes[runs.of(index)]);
        (0..count).map(|index| string(index).map_err(|error| self.error(&path, error))).collect()
    }
}

/// The bit at `position`, counted from the least of the first byte.
pub fn bit(bytes: &[u8], position: usize) -> bool {
    bytes[position / 8] >> (position % 8) & 1 == 1
}
