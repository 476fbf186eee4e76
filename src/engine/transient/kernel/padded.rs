//! The vectors that the kernel works on.

use std::ops::{Deref, DerefMut};

use super::lane::Doubles;
use crate::engine::scalar::Scalar;

/// The rows in a slice, which are computed together; also the zeros before a vector's entries.
pub const PAD: usize = 8;

/// A vector whose entry `i` is at index `PAD + i`. Zeros fill its last slice, and a whole slice of
/// them stands at each end, so that a load of eight entries may overhang. Each slice starts a cache
/// line, if the size of the numbers allows it.
pub struct Padded<S> {
    storage: Vec<S>,
    start: usize,
}

impl<S: Scalar> Padded<S> {
    pub fn new(values: &[S], bits: u32) -> Padded<S> {
        let length = values.len().next_multiple_of(PAD) + 2 * PAD;
        let mut storage = Vec::<S>::with_capacity(length + PAD);
        let start = storage.as_ptr().align_offset(align_of::<Doubles>()) % PAD;
        storage.resize(start + PAD, S::zero(bits));
        storage.extend_from_slice(values);
        storage.resize(start + length, S::zero(bits));
        Padded { storage, start }
    }

    /// One of the zeros of the padding.
    pub fn zero(&self) -> &S {
        &self[0]
    }
}

impl<S> Deref for Padded<S> {
    type Target = [S];

    fn deref(&self) -> &[S] {
        &self.storage[self.start..]
    }
}

impl<S> DerefMut for Padded<S> {
    fn deref_mut(&mut self) -> &mut [S] {
        &mut self.storage[self.start..]
    }
}
