//! Runs code that is compiled for the processor's vector instructions.

use super::lane::{Lane, Loops};
use super::slices::{Slices, Task};
#[cfg(target_arch = "x86_64")]
use super::x86;
use crate::engine::instructions::{InstructionSet, Level};

impl InstructionSet {
    /// Whether to pick eight entries from sixteen is faster than to load them one by one. AVX2 has
    /// no instruction for it.
    pub(super) fn picks_quickly(self) -> bool {
        match self.level() {
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => false,
            _ => true,
        }
    }

    /// Runs `work`. What is inlined into it is compiled for these instructions, which changes no
    /// result.
    #[allow(unsafe_code)]
    #[inline(always)]
    pub fn run<T>(self, work: impl FnOnce() -> T) -> T {
        match self.level() {
            Level::Portable => work(),
            // SAFETY: `available` makes this level only after detecting AVX2 and FMA.
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => unsafe { x86::run_with_avx2(work) },
            // SAFETY: `available` makes this level only after detecting AVX-512F and FMA.
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => unsafe { x86::run_with_avx512(work) },
        }
    }

    /// Runs [`Slices::multiply`], compiled for these instructions.
    #[allow(unsafe_code)]
    pub(super) fn multiply<S: Lane>(self, matrix: &Slices<S>, task: Task<S>) -> f64 {
        match self.level() {
            Level::Portable => matrix.multiply(task, Loops),
            // SAFETY: `available` makes this level only after detecting AVX2 and FMA.
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => unsafe { x86::avx2(matrix, task) },
            // SAFETY: `available` makes this level only after detecting AVX-512F and FMA.
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => unsafe { x86::avx512(matrix, task) },
        }
    }
}
