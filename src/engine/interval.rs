//! Interval arithmetic on MPFR. A result holds the exact result for every point of its operands.

use std::cmp::Ordering;
use std::ops::{Add, Div, Mul, Neg, Sub};

use rug::Float;
use rug::float::{Round, Special};
use rug::ops::{AddAssignRound, AssignRound, Pow};

use super::convert::to_rug;
use crate::basics::number::{Operation, Real};

/// The reals from `low` to `high`. An infinite end means that there is no bound on that side.
#[derive(Clone, Debug, PartialEq)]
pub struct Interval {
    pub low: Float,
    pub high: Float,
}

/// `value` rounded down to `bits` bits.
pub fn down<T>(bits: u32, value: T) -> Float
where
    Float: AssignRound<T, Round = Round, Ordering = Ordering>,
{
    Float::with_val_round(bits, value, Round::Down).0
}

/// `value` rounded up to `bits` bits.
pub fn up<T>(bits: u32, value: T) -> Float
where
    Float: AssignRound<T, Round = Round, Ordering = Ordering>,
{
    Float::with_val_round(bits, value, Round::Up).0
}

impl Interval {
    /// An end that is not a number, as from `inf - inf`, is no bound.
    pub fn new(low: Float, high: Float) -> Interval {
        let or = |end: Float, unbounded| {
            if end.is_nan() { Float::with_val(end.prec(), unbounded) } else { end }
        };
        Interval { low: or(low, Special::NegInfinity), high: or(high, Special::Infinity) }
    }

    /// Encloses a machine number, or a reference to one of rug's.
    pub fn of<T: Copy>(bits: u32, value: T) -> Interval
    where
        Float: AssignRound<T, Round = Round, Ordering = Ordering>,
    {
        Interval::new(down(bits, value), up(bits, value))
    }

    pub fn everything() -> Interval {
        Interval::new(down(64, Special::NegInfinity), up(64, Special::Infinity))
    }

    /// Encloses `value` to about `bits` bits.
    pub fn of_real(bits: u32, value: &Real) -> Interval {
        if let Some((numerator, denominator)) = value.small() {
            let numerator = Float::with_val(64, numerator);
            return Interval::new(
                down(bits, &numerator / denominator),
                up(bits, &numerator / denominator),
            );
        }
        if let Some(fraction) = value.rational() {
            return Interval::of(bits, &to_rug(&fraction));
        }
        let mut bounds = Interval::everything();
        // More bits are needed only where terms cancel.
        for guard in [32, 256, 8192] {
            bounds = Interval::of_expression(bits + guard, value);
            if !bounds.holds_zero() && bounds.width() << bits <= bounds.magnitude() {
                break;
            }
        }
        bounds.with_bits(bits)
    }

    fn of_expression(bits: u32, value: &Real) -> Interval {
        let Some(symbolic) = value.as_symbolic() else { return Interval::of_real(bits, value) };
        let left = Interval::of_expression(bits, &symbolic.left);
        let right = Interval::of_expression(bits, &symbolic.right);
        match symbolic.operation {
            Operation::Add => &left + &right,
            Operation::Multiply => &left * &right,
            Operation::Divide => &left / &right,
            Operation::Power => (&left.ln() * &right).exp(),
            Operation::Logarithm => &left.ln() / &right.ln(),
        }
    }

    /// The precision of arithmetic on the interval.
    pub fn bits(&self) -> u32 {
        self.low.prec().max(self.high.prec())
    }

    /// The same interval, on which arithmetic keeps `bits` bits.
    pub fn with_bits(&self, bits: u32) -> Interval {
        Interval::new(down(bits, &self.low), up(bits, &self.high))
    }

    /// At least the width.
    pub fn width(&self) -> Float {
        up(64, &self.high - &self.low)
    }

    /// The greatest absolute value.
    pub fn magnitude(&self) -> Float {
        self.low.clone().abs().max(&self.high.as_abs())
    }

    pub fn is_zero(&self) -> bool {
        self.low.is_zero() && self.high.is_zero()
    }

    /// Adds the product in place, at this interval's precision.
    pub fn add_product(&mut self, weight: &Interval, value: &Interval) {
        let is_rising = weight.low >= 0;
        if !is_rising && weight.high > 0 {
            *self = (&*self + &(weight * value)).with_bits(self.bits());
            return;
        }
        // The weight has one sign, which tells at which end of the value the product is least. The
        // sign of that end then tells at which end of the weight.
        let least = if is_rising { &value.low } else { &value.high };
        let most = if is_rising { &value.high } else { &value.low };
        let for_least = if *least >= 0 { &weight.low } else { &weight.high };
        let for_most = if *most < 0 { &weight.low } else { &weight.high };
        self.low.add_assign_round(for_least * least, Round::Down);
        self.high.add_assign_round(for_most * most, Round::Up);
        if self.low.is_nan() || self.high.is_nan() {
            *self = Interval::everything();
        }
    }

    pub fn holds_zero(&self) -> bool {
        self.low <= 0 && self.high >= 0
    }

    /// The least interval that holds both.
    pub fn hull(&self, other: &Interval) -> Interval {
        let bits = self.bits().max(other.bits());
        Interval::new(
            down(bits, self.low.min_ref(&other.low)),
            up(bits, self.high.max_ref(&other.high)),
        )
    }

    /// The common part of two enclosures of one number.
    pub fn meet(&self, other: &Interval) -> Interval {
        let bits = self.bits().max(other.bits());
        Interval::new(
            down(bits, self.low.max_ref(&other.low)),
            up(bits, self.high.min_ref(&other.high)),
        )
    }

    /// Encloses the lesser of two numbers.
    pub fn min(&self, other: &Interval) -> Interval {
        Interval::new(self.hull(other).low, self.meet(other).high)
    }

    /// Encloses the greater of two numbers.
    pub fn max(&self, other: &Interval) -> Interval {
        Interval::new(self.meet(other).low, self.hull(other).high)
    }

    /// All that lies within `radius` of the interval.
    pub fn widened(&self, radius: &Float) -> Interval {
        Interval::new(down(self.bits(), &self.low - radius), up(self.bits(), &self.high + radius))
    }

    pub fn exp(&self) -> Interval {
        Interval::new(down(self.bits(), self.low.exp_ref()), up(self.bits(), self.high.exp_ref()))
    }

    /// `exp(x) - 1`, without cancellation.
    pub fn exp_m1(&self) -> Interval {
        Interval::new(
            down(self.bits(), self.low.exp_m1_ref()),
            up(self.bits(), self.high.exp_m1_ref()),
        )
    }

    /// Encloses the logarithm of every positive point.
    pub fn ln(&self) -> Interval {
        Interval::new(down(self.bits(), self.low.ln_ref()), up(self.bits(), self.high.ln_ref()))
    }

    /// A power of an interval that is not negative.
    pub fn powi(&self, exponent: u64) -> Interval {
        Interval::new(
            down(self.bits(), (&self.low).pow(exponent)),
            up(self.bits(), (&self.high).pow(exponent)),
        )
    }

    /// Encloses an operation that is monotone in each operand, by its values at the four pairs of
    /// ends. A pair such as `0 * inf` is passed over: it is a limit that the others cover.
    fn corners(
        &self,
        other: &Interval,
        apply: impl Fn(u32, &Float, &Float, Round) -> Float,
    ) -> Interval {
        let bits = self.bits().max(other.bits());
        let pairs = [
            (&self.low, &other.low),
            (&self.low, &other.high),
            (&self.high, &other.low),
            (&self.high, &other.high),
        ];
        let [a, b, c, d] = pairs.map(|(x, y)| apply(bits, x, y, Round::Down));
        let [e, f, g, h] = pairs.map(|(x, y)| apply(bits, x, y, Round::Up));
        Interval::new(a.min(&b).min(&c).min(&d), e.max(&f).max(&g).max(&h))
    }
}

impl Add for &Interval {
    type Output = Interval;

    fn add(self, other: &Interval) -> Interval {
        let bits = self.bits().max(other.bits());
        Interval::new(down(bits, &self.low + &other.low), up(bits, &self.high + &other.high))
    }
}

impl Sub for &Interval {
    type Output = Interval;

    fn sub(self, other: &Interval) -> Interval {
        let bits = self.bits().max(other.bits());
        Interval::new(down(bits, &self.low - &other.high), up(bits, &self.high - &other.low))
    }
}

impl Neg for &Interval {
    type Output = Interval;

    fn neg(self) -> Interval {
        Interval::new(-self.high.clone(), -self.low.clone())
    }
}

impl Mul for &Interval {
    type Output = Interval;

    fn mul(self, other: &Interval) -> Interval {
        if self.low >= 0 && other.low >= 0 {
            let bits = self.bits().max(other.bits());
            return Interval::new(
                down(bits, &self.low * &other.low),
                up(bits, &self.high * &other.high),
            );
        }
        self.corners(other, |bits, x, y, round| Float::with_val_round(bits, x * y, round).0)
    }
}

impl Div for &Interval {
    type Output = Interval;

    /// Everything, if the divisor may be zero.
    fn div(self, other: &Interval) -> Interval {
        if other.holds_zero() {
            return Interval::everything();
        }
        self.corners(other, |bits, x, y, round| Float::with_val_round(bits, x / y, round).0)
    }
}

#[cfg(test)]
mod tests {
    use rug::Rational;

    use super::*;

    #[test]
    fn irrational_numbers_are_enclosed_as_the_front_end_encloses_them() {
        let mut rng = fastrand::Rng::with_seed(7);
        for _ in 0..200 {
            let mut fraction =
                |least| Real::from(rng.i64(least..40) * 2 + 1).div(&8.into()).unwrap();
            let power = fraction(0).pow(&fraction(-40)).unwrap();
            let logarithm = fraction(0).log(&fraction(0)).unwrap();
            let value =
                power.add(&fraction(-40)).and_then(|sum| sum.mul(&logarithm)?.div(&power)).unwrap();
            let ours = Interval::of_real(100, &value);
            let (low, high) = value.enclose(160).unwrap();
            assert!(
                ours.low <= to_rug(&high)
                    && to_rug(&low) <= ours.high
                    && ours.width() << 97u32 <= ours.magnitude(),
                "{value}"
            );
            assert_eq!(value.sign().ok(), ours.low.cmp0());
        }
    }

    #[test]
    fn arithmetic_holds_the_exact_result() {
        let mut rng = fastrand::Rng::with_seed(3);
        let mut draw = || {
            let mut fraction = || Rational::from((rng.i32(-40..40), rng.i32(1..12)));
            let point = fraction();
            let other = fraction();
            let unbounded = Interval::new(down(8, &point), up(8, Special::Infinity));
            let choices = [
                Interval::of(8, &point),
                Interval::of(8, &point).hull(&Interval::of(8, &other)),
                unbounded,
            ];
            (choices[rng.usize(..3)].clone(), point)
        };
        for _ in 0..5000 {
            let (a, x) = draw();
            let (b, y) = draw();
            let mut results = vec![
                (&a + &b, x.clone() + &y),
                (&a - &b, x.clone() - &y),
                (&a * &b, x.clone() * &y),
            ];
            let mut sum = a.clone();
            sum.add_product(&a, &b);
            results.push((sum, x.clone() * &y + &x));
            if y != 0 {
                results.push((&a / &b, x.clone() / &y));
            }
            results.extend([
                (a.min(&b), x.clone().min(y.clone())),
                (a.max(&b), x.clone().max(y.clone())),
                (-&a, -x),
            ]);
            for (bounds, truth) in results {
                assert!(
                    bounds.low <= truth && truth <= bounds.high,
                    "{a:?} {b:?}: {bounds:?} misses {truth}"
                );
            }
        }
    }
}
