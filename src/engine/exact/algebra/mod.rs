//! Exact algebra that knows nothing of chains. Primes serve to find results; each is then checked
//! over the integers.

pub mod factor;
pub mod field;
pub mod krylov;
pub mod lift;
pub mod linear;
pub mod lu;
pub mod modular;
pub mod poly;
pub mod ring;
pub mod sparse;

use rug::{Integer, Rational};

/// A sparse vector, as pairs of an index and an entry.
pub type Row<T> = Vec<(u32, T)>;

/// The least positive integer that makes all of `values` whole.
pub fn common_denominator<'a>(values: impl IntoIterator<Item = &'a Rational>) -> Integer {
    let include = |common: Integer, value: &Rational| {
        if common.is_divisible(value.denom()) { common } else { common.lcm(value.denom()) }
    };
    values.into_iter().fold(Integer::from(1), include)
}

/// `value * multiple`, where `multiple` is a multiple of its denominator.
pub fn whole(value: &Rational, multiple: &Integer) -> Integer {
    Integer::from(multiple.div_exact_ref(value.denom())) * value.numer()
}

/// A row of integers, and the number by which to divide it to get `row`.
pub fn cleared(row: &Row<Rational>) -> (Row<Integer>, Integer) {
    let common = common_denominator(row.iter().map(|(_, value)| value));
    (row.iter().map(|(index, value)| (*index, whole(value, &common))).collect(), common)
}

pub fn dot(row: &Row<Integer>, vector: &[Integer]) -> Integer {
    row.iter().fold(Integer::new(), |sum, (index, entry)| sum + entry * &vector[*index as usize])
}

/// The transpose of a square matrix.
pub fn transpose<T: Clone>(matrix: &[Row<T>]) -> Vec<Row<T>> {
    let mut columns = vec![Vec::new(); matrix.len()];
    for (row, index) in matrix.iter().zip(0..) {
        for (column, entry) in row.iter() {
            columns[*column as usize].push((index, entry.clone()));
        }
    }
    columns
}

/// About the memory that a number takes.
pub fn bytes(value: &Integer) -> usize {
    32 + value.significant_digits::<u8>()
}
