//! The set of states found so far, numbered in the order of their discovery.

/// An open-addressing table of numbers, over one array of packed states. It is our own so that a whole batch of
/// look-ups can have its cache misses at once.
pub struct Store {
    pub packed: Vec<u64>,
    /// A state's number plus 1, or 0. Never more than half full.
    slots: Vec<u32>,
    pub len: usize,
}

impl Store {
    pub fn new() -> Store {
        Store { packed: Vec::new(), slots: vec![0; 64], len: 0 }
    }

    #[inline(always)]
    fn home(&self, state: &[u64]) -> usize {
        let mix = |hash: u64, word: &u64| {
            let product = u128::from(hash ^ word ^ word >> 31) * 0x9e37_79b9_7f4a_7c15;
            (product as u64 ^ (product >> 64) as u64).wrapping_mul(0xd6e8_feb8_6659_fd93)
        };
        (state.iter().fold(0, mix) >> (64 - self.slots.len().trailing_zeros())) as usize
    }

    /// Appends the number of each state in `states` to `numbers`, adding those that are new.
    #[inline(always)]
    pub fn number_all(&mut self, states: &[u64], width: usize, numbers: &mut Vec<u32>) {
        while 2 * (self.len + states.len() / width) > self.slots.len() {
            self.grow(width);
        }
        // Loads that depend on nothing overlap, and leave the slots in the cache for the loop after.
        let first = numbers.len();
        numbers.extend(states.chunks_exact(width).map(|state| self.slots[self.home(state)]));
        let mask = self.slots.len() - 1;
        for (state, number) in states.chunks_exact(width).zip(&mut numbers[first..]) {
            let is_state = |packed: &[u64], slot: u32| {
                (0..width).all(|word| packed[(slot as usize - 1) * width + word] == state[word])
            };
            if *number == 0 || !is_state(&self.packed, *number) {
                let mut position = self.home(state);
                while self.slots[position] != 0 && !is_state(&self.packed, self.slots[position]) {
                    position = (position + 1) & mask;
                }
                if self.slots[position] == 0 {
                    self.packed.extend_from_slice(state);
                    self.len += 1;
                    self.slots[position] = self.len as u32;
                }
                *number = self.slots[position];
            }
            *number -= 1;
        }
    }

    #[inline(never)]
    fn grow(&mut self, width: usize) {
        let size = 2 * std::mem::take(&mut self.slots).len();
        self.slots = vec![0; size];
        for (state, number) in self.packed.chunks_exact(width).zip(1..) {
            let mut position = self.home(state);
            while self.slots[position] != 0 {
                position = (position + 1) & (size - 1);
            }
            self.slots[position] = number;
        }
    }
}
