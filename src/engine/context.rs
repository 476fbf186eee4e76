//! The precision, the tolerances and the budget of one attempt at an enclosure.

use super::instructions::InstructionSet;
use super::scalar::Upper;
use crate::basics::budget::Budget;

/// What every part of an attempt shares.
pub struct Context<'a> {
    /// The precision, if the arithmetic is MPFR.
    pub bits: u32,
    /// The relative error that one part of the work may leave.
    pub tolerance: Upper,
    /// With more relative rounding error than this in sight, the attempt is not worth making.
    pub rounding_allowance: Upper,
    pub instructions: InstructionSet,
    pub budget: &'a Budget,
}

impl Context<'_> {
    pub fn scalar_bytes<S>(&self) -> usize {
        scalar_bytes::<S>(self.bits)
    }
}

/// The memory of one number, where `bits` is 0 unless the arithmetic is MPFR.
pub fn scalar_bytes<S>(bits: u32) -> usize {
    size_of::<S>() + if bits > 0 { bits as usize / 8 + 24 } else { 0 }
}
