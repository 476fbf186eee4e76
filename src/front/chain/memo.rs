//! Remembers a function of a few variables, so that exact arithmetic runs once for each of their
//! valuations. The key of a state is the bits of those variables, pushed together.

use std::collections::BTreeSet;

use hashbrown::HashMap;
use smallvec::SmallVec;

use super::layout::Layout;
use crate::basics::error::Result;

/// Up to this many bits of key, a plain array holds the results.
pub const DIRECT_BITS: u32 = 16;
/// A map stops growing here: a function with so many keys gains little from it.
const MOST_ENTRIES: usize = 1 << 17;

/// A run of adjacent bits of a state, and where it goes in the key.
struct Piece {
    word: usize,
    rotation: u32,
    mask: u64,
}

pub struct Memo {
    pieces: SmallVec<[Piece; 3]>,
    /// Each result plus 1, or 0 where there is none yet. Empty if the keys are too long for it.
    direct: Vec<u32>,
    /// Absent if the keys are longer than a word.
    hashed: Option<HashMap<u64, u32>>,
}

/// The pieces that put the variables of `support`, which must fit a word, side by side.
fn pieces(layout: &Layout, support: &BTreeSet<usize>) -> SmallVec<[Piece; 3]> {
    let mut pieces = SmallVec::<[Piece; 3]>::new();
    let mut filled = 0;
    let fields = support.iter().rev().map(|variable| layout.fields[*variable]);
    for field in fields.filter(|field| field.bits > 0) {
        let rotation = field.shift.wrapping_sub(filled) % u64::BITS;
        let mask = field.mask().rotate_right(rotation);
        match pieces.last_mut() {
            Some(last) if last.word == field.word && last.rotation == rotation => last.mask |= mask,
            _ => pieces.push(Piece { word: field.word, rotation, mask }),
        }
        filled += field.bits;
    }
    pieces
}

impl Memo {
    /// For a function that reads only the variables of `support`.
    pub fn new(layout: &Layout, support: &BTreeSet<usize>) -> Memo {
        let bits = layout.bits(support);
        if bits > u64::BITS {
            return Memo { pieces: SmallVec::new(), direct: Vec::new(), hashed: None };
        }
        let direct = if bits <= DIRECT_BITS { vec![0; 1 << bits] } else { Vec::new() };
        Memo { pieces: pieces(layout, support), direct, hashed: Some(HashMap::new()) }
    }

    #[inline(always)]
    fn key(&self, state: &[u64]) -> u64 {
        self.pieces
            .iter()
            .fold(0, |key, piece| key | state[piece.word].rotate_right(piece.rotation) & piece.mask)
    }

    #[inline(always)]
    pub fn get(&self, state: &[u64]) -> Option<u32> {
        let key = self.key(state);
        match self.direct.get(key as usize) {
            Some(slot) => slot.checked_sub(1),
            None => self.hashed.as_ref()?.get(&key).copied(),
        }
    }

    /// Remembers `result` if there is room, and tells whether there was.
    pub fn insert(&mut self, state: &[u64], result: u32) -> bool {
        let key = self.key(state);
        match (self.direct.get_mut(key as usize), &mut self.hashed) {
            (Some(slot), _) => *slot = result + 1,
            (None, Some(map)) if map.len() < MOST_ENTRIES => {
                map.insert(key, result);
            }
            _ => return false,
        }
        true
    }

    #[inline(always)]
    pub fn get_or_compute(
        &mut self,
        state: &[u64],
        compute: impl FnOnce() -> Result<u32>,
    ) -> Result<u32> {
        if let Some(known) = self.get(state) {
            return Ok(known);
        }
        let result = compute()?;
        self.insert(state, result);
        Ok(result)
    }
}
