//! The arithmetics that work on eight numbers at once.

use super::{PAD, greater};
use crate::engine::scalar::{DoubleDouble, FLUSH, Scalar};

/// Eight doubles on one cache line.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub struct Doubles(pub [f64; PAD]);

#[inline(always)]
fn each_lane(value: impl Fn(usize) -> f64) -> Doubles {
    let mut result = Doubles::default();
    for lane in 0..PAD {
        result.0[lane] = value(lane);
    }
    result
}

/// Operations on eight doubles. An instruction set may do them in its own way, with the same
/// results.
pub trait Vectors: Copy {
    #[inline(always)]
    fn add(self, a: Doubles, b: Doubles) -> Doubles {
        each_lane(|lane| a.0[lane] + b.0[lane])
    }

    #[inline(always)]
    fn sub(self, a: Doubles, b: Doubles) -> Doubles {
        each_lane(|lane| a.0[lane] - b.0[lane])
    }

    #[inline(always)]
    fn mul(self, a: Doubles, b: Doubles) -> Doubles {
        each_lane(|lane| a.0[lane] * b.0[lane])
    }

    /// `a * b + c`, rounded once.
    #[inline(always)]
    fn mul_add(self, a: Doubles, b: Doubles, c: Doubles) -> Doubles {
        each_lane(|lane| a.0[lane].mul_add(b.0[lane], c.0[lane]))
    }

    /// Picks each lane from the sixteen of two packs. Each four bits of `lanes` name one of those,
    /// starting with the lowest bits for the first lane.
    #[inline(always)]
    fn pick(self, packs: [Doubles; 2], lanes: u32) -> Doubles {
        let at = |lane: usize| (lanes >> (4 * lane)) as usize;
        each_lane(|lane| packs[at(lane) / PAD % 2].0[at(lane) % PAD])
    }

    /// The greater of `most` and the absolute value; `most` if the value is not a number.
    #[inline(always)]
    fn raised(self, most: Doubles, values: Doubles) -> Doubles {
        each_lane(|lane| greater(most.0[lane], values.0[lane].abs()))
    }

    /// `values`, with 0 in the lanes where `sizes` is tiny.
    #[inline(always)]
    fn flushed(self, values: Doubles, sizes: Doubles) -> Doubles {
        each_lane(|lane| if sizes.0[lane].abs() < FLUSH { 0.0 } else { values.0[lane] })
    }
}

/// Leaves the instructions to the compiler.
#[derive(Clone, Copy)]
pub struct Loops;

impl Vectors for Loops {}

/// An arithmetic that works on eight numbers at once.
pub trait Lane: Scalar + Copy + Default {
    /// Eight numbers, as the instructions want them.
    type Pack: Copy + Default + Send + Sync;
    /// The time of [`Lane::add_products`], relative to doubles.
    const COST: usize;

    /// The bits of the number, for hashing.
    fn key(self) -> (u64, u64);
    fn load(values: &[Self; PAD], vectors: impl Vectors) -> Self::Pack;
    /// As [`Vectors::pick`].
    fn pick(packs: [Self::Pack; 2], lanes: u32, vectors: impl Vectors) -> Self::Pack;
    /// The doubles nearest to the numbers.
    fn nearest(pack: Self::Pack) -> Doubles;
    /// As [`Scalar::times`].
    fn products(a: Self::Pack, b: Self::Pack, vectors: impl Vectors) -> Self::Pack;
    /// `sum + a * b`. The product is within a unit, and the sum errs by at most a unit of
    /// `|sum| + |a * b|`. Unless `SIGNED`, nothing may be negative.
    fn add_products<const SIGNED: bool>(
        sum: Self::Pack,
        a: Self::Pack,
        b: Self::Pack,
        vectors: impl Vectors,
    ) -> Self::Pack;
    /// Flushes tiny values to zero.
    fn store(pack: Self::Pack, values: &mut [Self; PAD], vectors: impl Vectors);
}

impl Lane for f64 {
    type Pack = Doubles;
    const COST: usize = 1;

    fn key(self) -> (u64, u64) {
        (self.to_bits(), 0)
    }

    #[inline(always)]
    fn load(values: &[f64; PAD], _: impl Vectors) -> Doubles {
        Doubles(*values)
    }

    #[inline(always)]
    fn pick(packs: [Doubles; 2], lanes: u32, vectors: impl Vectors) -> Doubles {
        vectors.pick(packs, lanes)
    }

    #[inline(always)]
    fn nearest(pack: Doubles) -> Doubles {
        pack
    }

    #[inline(always)]
    fn products(a: Doubles, b: Doubles, vectors: impl Vectors) -> Doubles {
        vectors.mul(a, b)
    }

    #[inline(always)]
    fn add_products<const SIGNED: bool>(
        sum: Doubles,
        a: Doubles,
        b: Doubles,
        vectors: impl Vectors,
    ) -> Doubles {
        vectors.add(sum, vectors.mul(a, b))
    }

    #[inline(always)]
    fn store(pack: Doubles, values: &mut [f64; PAD], vectors: impl Vectors) {
        *values = vectors.flushed(pack, pack).0;
    }
}

/// Choices for [`Vectors::pick`].
const EVEN_LANES: u32 = 0xeca8_6420;
const ODD_LANES: u32 = 0xfdb9_7531;

/// The rounded sum and its exact error.
#[inline(always)]
fn two_sum(a: Doubles, b: Doubles, v: impl Vectors) -> [Doubles; 2] {
    let sum = v.add(a, b);
    let part = v.sub(sum, a);
    [sum, v.add(v.sub(a, v.sub(sum, part)), v.sub(b, part))]
}

/// The rounded sum and its error, which is exact when `large` has the greater exponent.
#[inline(always)]
fn fast_two_sum(large: Doubles, small: Doubles, v: impl Vectors) -> [Doubles; 2] {
    let high = v.add(large, small);
    [high, v.sub(small, v.sub(high, large))]
}

impl Lane for DoubleDouble {
    /// The high parts and the low parts.
    type Pack = [Doubles; 2];
    const COST: usize = 6;

    fn key(self) -> (u64, u64) {
        (self.high.to_bits(), self.low.to_bits())
    }

    #[inline(always)]
    fn load(values: &[DoubleDouble; PAD], vectors: impl Vectors) -> Self::Pack {
        let part =
            |at: usize| if at.is_multiple_of(2) { values[at / 2].high } else { values[at / 2].low };
        let halves = [each_lane(part), each_lane(|lane| part(PAD + lane))];
        [vectors.pick(halves, EVEN_LANES), vectors.pick(halves, ODD_LANES)]
    }

    #[inline(always)]
    fn pick([first, second]: [Self::Pack; 2], lanes: u32, vectors: impl Vectors) -> Self::Pack {
        [vectors.pick([first[0], second[0]], lanes), vectors.pick([first[1], second[1]], lanes)]
    }

    #[inline(always)]
    fn nearest([high, _]: Self::Pack) -> Doubles {
        high
    }

    #[inline(always)]
    fn products(a: Self::Pack, b: Self::Pack, v: impl Vectors) -> Self::Pack {
        let high = v.mul(a[0], b[0]);
        let error = v.mul_add(a[0], b[0], v.sub(Doubles::default(), high));
        let cross = v.mul_add(a[1], b[0], v.mul(a[0], b[1]));
        fast_two_sum(high, v.add(error, cross), v)
    }

    /// The sum is cheaper than that of [`DoubleDouble`]; see "The kernel" in proofs/rounding.md.
    #[inline(always)]
    fn add_products<const SIGNED: bool>(
        sum: Self::Pack,
        a: Self::Pack,
        b: Self::Pack,
        v: impl Vectors,
    ) -> Self::Pack {
        let product = Self::products(a, b, v);
        let [high, error] = two_sum(sum[0], product[0], v);
        let low = v.add(error, v.add(sum[1], product[1]));
        // Where the high parts cancel, `low` may be the larger.
        if SIGNED { two_sum(high, low, v) } else { fast_two_sum(high, low, v) }
    }

    #[inline(always)]
    fn store([high, low]: Self::Pack, values: &mut [DoubleDouble; PAD], vectors: impl Vectors) {
        let low = vectors.flushed(low, high);
        let high = vectors.flushed(high, high);
        for (lane, value) in values.iter_mut().enumerate() {
            *value = DoubleDouble { high: high.0[lane], low: low.0[lane] };
        }
    }
}
