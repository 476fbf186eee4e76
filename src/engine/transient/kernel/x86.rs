//! Eight doubles at once in AVX2 and AVX-512. These are written out because the compiler does not
//! reliably turn loops over lanes into whole vectors.
#![allow(unsafe_code)]

use std::arch::x86_64::*;
use std::mem::transmute;

use super::lane::{Doubles, Lane, Vectors};
use super::slices::{Slices, Task};
use crate::engine::scalar::FLUSH;

/// Made only by [`avx2`], so a value of this type shows that the processor has the instructions.
#[derive(Clone, Copy)]
struct Avx2;

/// Likewise, made only by [`avx512`].
#[derive(Clone, Copy)]
struct Avx512;

#[target_feature(enable = "avx2,fma")]
pub fn avx2<S: Lane>(matrix: &Slices<S>, task: Task<S>) -> f64 {
    matrix.multiply(task, Avx2)
}

#[target_feature(enable = "avx512f,fma")]
pub fn avx512<S: Lane>(matrix: &Slices<S>, task: Task<S>) -> f64 {
    matrix.multiply(task, Avx512)
}

#[target_feature(enable = "avx2,fma")]
pub fn run_with_avx2<T>(work: impl FnOnce() -> T) -> T {
    work()
}

#[target_feature(enable = "avx512f,fma")]
pub fn run_with_avx512<T>(work: impl FnOnce() -> T) -> T {
    work()
}

/// Writes methods of [`Vectors`] that work lane by lane. Eight doubles fill `$parts` registers, and
/// `$result` says what the method does with one register of each operand.
macro_rules! by_registers {
    ($register:ty, $parts:tt: $($name:ident($($operand:ident),+) => $result:expr;)+) => {$(
        #[inline(always)]
        fn $name(self, $($operand: Doubles),+) -> Doubles {
            // SAFETY: `self` shows that the instructions are there, and all these types are just
            // doubles in a row.
            unsafe {
                $(let $operand = transmute::<Doubles, [$register; $parts]>($operand);)+
                let mut results = transmute::<Doubles, [$register; $parts]>(Doubles::default());
                for (part, result) in results.iter_mut().enumerate() {
                    $(let $operand = $operand[part];)+
                    *result = $result;
                }
                transmute::<[$register; $parts], Doubles>(results)
            }
        }
    )+};
}

impl Vectors for Avx2 {
    by_registers! { __m256d, 2:
        add(a, b) => _mm256_add_pd(a, b);
        sub(a, b) => _mm256_sub_pd(a, b);
        mul(a, b) => _mm256_mul_pd(a, b);
        mul_add(a, b, c) => _mm256_fmadd_pd(a, b, c);
        raised(most, values) => _mm256_max_pd(_mm256_andnot_pd(_mm256_set1_pd(-0.0), values), most);
        flushed(values, sizes) => {
            let sizes = _mm256_andnot_pd(_mm256_set1_pd(-0.0), sizes);
            _mm256_andnot_pd(_mm256_cmp_pd::<_CMP_LT_OQ>(sizes, _mm256_set1_pd(FLUSH)), values)
        };
    }

    /// The sixteen lanes fill four registers. The low two bits of a choice pick a lane in each of
    /// them, and the high two bits pick the register.
    #[inline(always)]
    fn pick(self, packs: [Doubles; 2], lanes: u32) -> Doubles {
        // SAFETY: as in `by_registers`.
        unsafe {
            let mut quarters = transmute::<[Doubles; 2], [__m256; 4]>(packs)
                .map(|quarter| (quarter, _mm256_setzero_pd()));
            let mut halves = [_mm256_setzero_pd(); 2];
            for (half, first) in halves.iter_mut().zip([0, 16]) {
                let shifts = _mm256_add_epi32(
                    _mm256_setr_epi32(0, 0, 4, 4, 8, 8, 12, 12),
                    _mm256_set1_epi32(first),
                );
                let choices = _mm256_srlv_epi32(_mm256_set1_epi32(lanes as i32), shifts);
                // The permutation moves halves of doubles: double `i` is the words `2i` and
                // `2i + 1`.
                let words =
                    _mm256_or_si256(_mm256_slli_epi32::<1>(choices), _mm256_set1_epi64x(1 << 32));
                for (quarter, permuted) in &mut quarters {
                    *permuted = _mm256_castps_pd(_mm256_permutevar8x32_ps(*quarter, words));
                }
                let is_odd = _mm256_castsi256_pd(_mm256_slli_epi32::<29>(choices));
                let first = _mm256_blendv_pd(quarters[0].1, quarters[1].1, is_odd);
                let second = _mm256_blendv_pd(quarters[2].1, quarters[3].1, is_odd);
                *half = _mm256_blendv_pd(
                    first,
                    second,
                    _mm256_castsi256_pd(_mm256_slli_epi32::<28>(choices)),
                );
            }
            transmute::<[__m256d; 2], Doubles>(halves)
        }
    }
}

impl Vectors for Avx512 {
    by_registers! { __m512d, 1:
        add(a, b) => _mm512_add_pd(a, b);
        sub(a, b) => _mm512_sub_pd(a, b);
        mul(a, b) => _mm512_mul_pd(a, b);
        mul_add(a, b, c) => _mm512_fmadd_pd(a, b, c);
        raised(most, values) => _mm512_max_pd(_mm512_abs_pd(values), most);
        flushed(values, sizes) => {
            let sizes = _mm512_abs_pd(sizes);
            let is_kept = _mm512_cmp_pd_mask::<_CMP_NLT_UQ>(sizes, _mm512_set1_pd(FLUSH));
            _mm512_maskz_mov_pd(is_kept, values)
        };
    }

    #[inline(always)]
    fn pick(self, packs: [Doubles; 2], lanes: u32) -> Doubles {
        // SAFETY: as in `by_registers`.
        unsafe {
            let [first, second] = transmute::<[Doubles; 2], [__m512d; 2]>(packs);
            let shifts = _mm512_setr_epi64(0, 4, 8, 12, 16, 20, 24, 28);
            let choices = _mm512_srlv_epi64(_mm512_set1_epi32(lanes as i32), shifts);
            transmute::<__m512d, Doubles>(_mm512_permutex2var_pd(first, choices, second))
        }
    }
}
