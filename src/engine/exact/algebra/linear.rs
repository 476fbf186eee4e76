//! Rational linear systems, by Dixon's p-adic lifting and an exact check.

use rug::{Integer, Rational};

use super::field::Field;
use super::lu::Lu;
use super::ring::Quotients;
use super::{Row, bytes, cleared, common_denominator, dot, lift, whole};
use crate::basics::budget::Stop;
use crate::engine::exact::guard::Guard;

/// Solves `matrix * x = side` for each side. The rows are sorted by column, and the matrix must be
/// regular.
///
/// A matrix that is regular modulo a prime is regular, so a vector that passes the check is the
/// only solution.
pub fn solve(
    matrix: &[Row<Rational>],
    sides: &[Vec<Rational>],
    guard: &Guard,
) -> Result<Vec<Quotients<Integer>>, Stop> {
    let (rows, scales): (Vec<Row<Integer>>, Vec<Integer>) = matrix.iter().map(cleared).unzip();
    // The determinant is below Hadamard's bound, so only so many of the primes can divide it.
    let row_bits = |row: &Row<Integer>| {
        32 + row.iter().map(|(_, entry)| entry.significant_bits()).max().unwrap_or(0)
    };
    let unlucky = rows.iter().map(|row| row_bits(row) as usize).sum::<usize>() / 59;
    for field in Field::all().take(unlucky + 1) {
        let Some(lu) = Lu::new(field, rows.iter().map(|row| field.row(row)).collect(), guard)?
        else {
            continue;
        };
        let solve_one = |side: &Vec<Rational>| {
            let side: Vec<Rational> =
                side.iter().zip(&scales).map(|(entry, scale)| (entry * scale).into()).collect();
            let common = common_denominator(&side);
            let side: Vec<Integer> = side.iter().map(|entry| whole(entry, &common)).collect();
            let (numerators, denominator) = lifted(&rows, &side, field, &lu, guard)?;
            Ok(Quotients { numerators, denominator: denominator * common })
        };
        return sides.iter().map(solve_one).collect();
    }
    Err(Stop::unable("a linear system is singular"))
}

/// Integers `x` and `d > 0` with `rows * x = d * side`.
fn lifted(
    rows: &[Row<Integer>],
    side: &[Integer],
    field: Field,
    lu: &Lu,
    guard: &Guard,
) -> Result<(Vec<Integer>, Integer), Stop> {
    let prime = Integer::from(field.prime);
    let mut residual = side.to_vec();
    let mut expansion = vec![Vec::new(); rows.len()];
    // A mixture of all the unknowns has their common denominator, as a rule, and tells when to try
    // them all.
    let weights: Vec<u64> =
        field.arbitrary().map(|weight| weight % 1024 + 1).take(rows.len()).collect();
    let mut mixture = Integer::new();
    let mut modulus = Integer::from(1);
    let mut steps = 0;
    let mut next_try = 1;
    loop {
        guard.memory(3 * rows.len() * bytes(&modulus))?;
        guard.budget.report("lifting an exact solution", None)?;
        let mut digits: Vec<u64> = residual.iter().map(|entry| field.integer(entry)).collect();
        lu.solve(&mut digits);
        for (entry, row) in residual.iter_mut().zip(rows) {
            for (column, factor) in row.iter() {
                *entry -= factor * digits[*column as usize];
            }
            entry.div_exact_mut(&prime);
        }
        for (earlier, digit) in expansion.iter_mut().zip(&digits) {
            earlier.push(*digit);
        }
        let mixed: u128 =
            weights.iter().zip(&digits).map(|(a, b)| u128::from(*a) * u128::from(*b)).sum();
        mixture += &modulus * Integer::from(mixed);
        modulus *= &prime;
        steps += 1;
        if steps < next_try {
            continue;
        }
        next_try = steps + steps / 5 + 1;
        let Some(denominator) = lift::denominator(&mixture, &modulus, guard)? else { continue };
        let Some((numerators, denominator)) =
            fractions(&expansion, &prime, denominator, &modulus, guard)?
        else {
            continue;
        };
        if satisfies(rows, side, &numerators, &denominator, guard)? {
            return Ok((numerators, denominator));
        }
    }
}

/// Guesses the fractions that are congruent to `expansion`, starting from a divisor of their common
/// denominator.
fn fractions(
    expansion: &[Vec<u64>],
    prime: &Integer,
    mut denominator: Integer,
    modulus: &Integer,
    guard: &Guard,
) -> Result<Option<(Vec<Integer>, Integer)>, Stop> {
    let mut numerators: Vec<Integer> = Vec::with_capacity(expansion.len());
    let squares = std::iter::successors(Some(prime.clone()), |power| {
        (power < modulus).then(|| power.clone().square())
    });
    let squares: Vec<Integer> = squares.collect();
    for digits in expansion {
        guard.check()?;
        let mut numerator = lift::balanced(from_digits(digits, &squares) * &denominator, modulus);
        if !lift::is_clearly_shorter(numerator.significant_bits(), modulus) {
            let Some(missing) = lift::denominator(&numerator, modulus, guard)? else {
                return Ok(None);
            };
            for value in numerators.iter_mut().chain([&mut denominator]) {
                *value *= &missing;
            }
            numerator = lift::balanced(numerator * missing, modulus);
        }
        numerators.push(numerator);
    }
    Ok(Some((numerators, denominator)))
}

/// The number with these digits, lowest first, given the base and its repeated squares.
fn from_digits(digits: &[u64], squares: &[Integer]) -> Integer {
    const SHORT: usize = 16;
    if digits.len() <= SHORT {
        return digits
            .iter()
            .rev()
            .fold(Integer::with_capacity(64 * SHORT), |high, low| high * &squares[0] + low);
    }
    let level = (digits.len() - 1).ilog2() as usize;
    let (low, high) = digits.split_at(1 << level);
    from_digits(high, squares) * &squares[level] + from_digits(low, squares)
}

fn satisfies(
    rows: &[Row<Integer>],
    side: &[Integer],
    numerators: &[Integer],
    denominator: &Integer,
    guard: &Guard,
) -> Result<bool, Stop> {
    for (row, entry) in rows.iter().zip(side) {
        guard.check()?;
        if dot(row, numerators) != Integer::from(entry * denominator) {
            return Ok(false);
        }
    }
    Ok(true)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn solution(matrix: &[Row<Rational>], side: Vec<Rational>) -> Vec<Rational> {
        let Quotients { numerators, denominator } =
            Guard::unbounded(|guard| solve(matrix, &[side], guard)).remove(0);
        numerators.into_iter().map(|numerator| (numerator, &denominator).into()).collect()
    }

    #[test]
    fn a_planted_solution_is_found() {
        for seed in 0..200 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let size = rng.u32(1..60);
            let row = |own: u32| {
                let mut row = std::collections::BTreeMap::new();
                for _ in 0..rng.usize(..4) {
                    row.insert(rng.u32(..size), Rational::from((rng.i32(-9..9), rng.i32(1..9))));
                }
                // Regular, by dominance. Half of the seeds move the large entries off the diagonal.
                row.insert((own + seed as u32 % 2) % size, Rational::from(30));
                Vec::from_iter(row)
            };
            let matrix: Vec<Row<Rational>> = (0..size).map(row).collect();
            let planted: Vec<Rational> =
                (0..size).map(|_| (rng.i64(..), rng.u64(1..)).into()).collect();
            let product = |row: &Row<Rational>| {
                row.iter().map(|(at, a)| a.clone() * &planted[*at as usize]).sum()
            };
            let side = matrix.iter().map(product).collect();
            assert_eq!(solution(&matrix, side), planted, "seed {seed}");
        }
    }

    #[test]
    fn a_denominator_that_mimics_a_short_fraction_is_found() {
        let almost = Field::all().next().unwrap().prime - 1;
        assert_eq!(
            solution(&[vec![(0, almost.into())]], vec![1.into()]),
            [Rational::from((1, almost))]
        );
    }

    #[test]
    fn a_prime_that_divides_the_determinant_is_passed_over() {
        let prime = Field::all().next().unwrap().prime;
        assert_eq!(
            solution(&[vec![(0, prime.into())]], vec![1.into()]),
            [Rational::from((1, prime))]
        );
    }
}
