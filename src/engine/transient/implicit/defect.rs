//! The check of the implicit method, and all of it that a verdict relies on.
//!
//! `exp(As)` is nonnegative with row sums of at most 1. So over a window of time, any
//! differentiable guess `y` is within `|y(0) - u(0)| + integral of |y' - Ay - b|` of the solution
//! `u`, in the largest entry. See proofs/implicit.md.

use super::equation::{Equation, add_combination};
use crate::basics::budget::{Budget, Stop};
use crate::engine::interval::Interval;
use crate::engine::scalar::{Scalar, Upper, magnitude};

/// Covers the higher orders of a count of units, and the rounding of the sizes that it multiplies.
const HIGHER_ORDERS: u64 = 2;

/// A guess on a window: the sum of `y_k P_k(x)`, where `P_k` is Legendre's polynomial and `x` runs
/// from -1 to 1. Each `y_k` is the combination of the basis with `weights[k]`, as it is computed.
pub struct Polynomial<W> {
    /// The length of the window, exactly.
    pub length: f64,
    pub basis: Vec<Vec<W>>,
    pub weights: Vec<Vec<W>>,
}

/// The values of a guess, and their distance from the solution that starts where the guess should.
pub struct Checked<W> {
    /// At every node, at the end of the window.
    pub end: Vec<W>,
    /// At the watched nodes, for each of the moments.
    pub samples: Vec<Vec<W>>,
    pub error: Upper,
}

/// Where the values inside a window are wanted.
pub struct Sampling<'a> {
    /// Each encloses an `x` between -1 and 1.
    pub moments: &'a [Interval],
    pub nodes: &'a [u32],
}

impl<W: Scalar> Polynomial<W> {
    fn coefficient(&self, k: usize, equation: &Equation<W>) -> Vec<W> {
        let zero = equation.number(0.0);
        let terms = self.weights[k].iter().zip(self.basis.iter().map(Vec::as_slice));
        let terms: Vec<_> = terms.filter(|(weight, _)| **weight != zero).collect();
        let mut sum = vec![zero; equation.graph.len()];
        add_combination(&mut sum, &terms);
        sum
    }
}

/// Encloses the first `count` of Legendre's polynomials at `x`.
fn legendre(x: &Interval, count: usize) -> Vec<Interval> {
    let whole = |number: usize| Interval::of(x.bits(), number);
    let mut values = vec![whole(1), x.clone()];
    for k in 1..count {
        let scaled = &(&whole(2 * k + 1) * &(x * &values[k])) - &(&whole(k) * &values[k - 1]);
        values.push(&scaled / &whole(k + 1));
    }
    values.truncate(count);
    values
}

/// The greatest absolute value, raised so far that a unit of it covers an underflow too.
fn size<W: Scalar>(values: &[W], bits: u32) -> Result<Upper, Stop> {
    Ok(Upper::of(&magnitude(values, bits)?) + &W::tiny().over(W::unit(bits).float()))
}

/// Bounds the error of `guess` throughout its window, as a solution that starts from `start`,
/// which may have been rounded once.
pub fn check<W: Scalar>(
    equation: &Equation<W>,
    start: &[W],
    guess: &Polynomial<W>,
    sampling: &Sampling,
    budget: &Budget,
) -> Result<Checked<W>, Stop> {
    let bits = equation.bits;
    // The inflow is charged with the first coefficient.
    let count = guess.weights.len();
    if count == 0 {
        return Err(Stop::unable("a guess has no coefficient"));
    }
    let zeros = |length| vec![equation.number(0.0); length];
    let legendre: Vec<_> = sampling.moments.iter().map(|x| legendre(x, count)).collect();
    let mut samples = vec![zeros(sampling.nodes.len()); sampling.moments.len()];
    // The sums of the even and of the odd coefficients above `k`, and of the sizes of all these.
    let mut sums = [zeros(start.len()), zeros(start.len())];
    let mut total_size = Upper::zero();
    let mut defect = Upper::zero();
    for k in (0..count).rev() {
        budget.check()?;
        let y = guess.coefficient(k, equation);
        let own_size = size(&y, bits)?;
        let term =
            Term { k, y: &y, size: &own_size, above: &sums[1 - k % 2], size_above: &total_size };
        defect = defect + &term.defect(equation, guess.length, count)?;
        for (sample, legendre) in samples.iter_mut().zip(&legendre) {
            let weight = W::from_float(&legendre[k].low, bits);
            for (sum, node) in sample.iter_mut().zip(sampling.nodes) {
                sum.add_product(&weight, &y[*node as usize]);
            }
        }
        sums[k % 2] = equation.vector(|node| sums[k % 2][node].plus(&y[node]));
        total_size = total_size + &own_size;
    }

    // `P_k` is 1 at the end of the window, and at its start 1 or -1 as `k` is even or odd.
    let [even, odd] = &sums;
    let end = equation.vector(|node| even[node].plus(&odd[node]));
    let jump = equation.vector(|node| even[node].minus(&odd[node]).minus(&start[node]));
    let jump = Upper::of(&magnitude(&jump, bits)?);
    let widths = legendre.iter().flatten().map(|value| Upper::of(&value.width()));
    let uncertain_moment = widths.fold(Upper::zero(), |most, own| most.max(&own)) * &total_size;
    let evaluations = evaluation_rounding::<W>(count, bits) * &(total_size + &size(start, bits)?);
    /// `|P_k| <= 1` on a range of length 2.
    const RANGE: u64 = 2;
    Ok(Checked { end, samples, error: jump + &(defect * RANGE) + &uncertain_moment + &evaluations })
}

/// Times the sizes of the coefficients, bounds the rounding of two values of the polynomial: that
/// at the start, and the one that is returned.
fn evaluation_rounding<W: Scalar>(count: usize, bits: u32) -> Upper {
    /// A weight and its product; or the two differences in the jump.
    const BESIDE_THE_SUMS: u64 = 2;
    const VALUES: u64 = 2;
    W::unit(bits) * (count as u64 + BESIDE_THE_SUMS) * VALUES * HIGHER_ORDERS
}

/// One coefficient of a guess.
pub struct Term<'a, W> {
    pub k: usize,
    pub y: &'a [W],
    pub size: &'a Upper,
    /// `y_(k+1) + y_(k+3) + ...`, as computed.
    pub above: &'a [W],
    /// The sum of the sizes of all coefficients above this one.
    pub size_above: &'a Upper,
}

impl<W: Scalar> Term<'_, W> {
    /// Bounds the coefficient of `P_k` in `dy/dx - (length / 2)(Ay + b)`. That of `dy/dx` is
    /// `2k + 1` times `above`.
    pub fn defect(&self, equation: &Equation<W>, length: f64, count: usize) -> Result<Upper, Stop> {
        /// The product by `2k + 1`, and the last difference.
        const DERIVATIVE: u64 = 2;
        /// A rate, a difference, their product, that by half the length, and the last difference.
        const SLOPE: u64 = 5;
        let bits = equation.bits;
        let factor = 2 * self.k as u64 + 1;
        let [multiple, half] = [factor as f64, length / 2.0].map(|value| equation.number(value));
        let computed = equation.vector(
            #[inline(always)]
            |node| {
                let slope = equation.slope(self.y, node, self.k == 0);
                multiple.times(&self.above[node]).minus(&half.times(&slope))
            },
        );

        let inflow = size(if self.k == 0 { &equation.inflow } else { &[] }, bits)?;
        let differences = self.size.clone() * 2;
        let slope_size = (differences * &equation.fastest + &inflow) * &Upper::of(&half);
        let slope_units = slope_size * (SLOPE + equation.graph.degree() as u64);
        let derivative_size = (self.size_above.clone() + &size::<W>(&[], bits)?) * factor;
        let derivative_units = derivative_size * (DERIVATIVE + count as u64);
        let rounding = (slope_units + &derivative_units) * &W::unit(bits) * HIGHER_ORDERS;
        Ok(Upper::of(&magnitude(&computed, bits)?) + &rounding)
    }
}
