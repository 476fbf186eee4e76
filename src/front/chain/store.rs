//! The set of states found so far, numbered in the order of their discovery.

/// Odd numbers with well-mixed bits, for the hash.
const MULTIPLIERS: [u64; 2] = [0x9e37_79b9_7f4a_7c15, 0xd6e8_feb8_6659_fd93];

/// An open-addressing table of numbers, over one array of packed states. It is our own so that a
/// whole batch of look-ups can have its cache misses at once.
pub struct Store {
    pub packed: Vec<u64>,
    /// A state's number plus 1, or 0. Their count is a power of two, and at most half are used.
    slots: Vec<u32>,
    pub len: usize,
}

impl Store {
    pub fn new() -> Store {
        Store { packed: Vec::new(), slots: vec![0; 64], len: 0 }
    }

    /// The states, one after another. This frees the table.
    pub fn into_packed(self) -> Vec<u64> {
        self.packed
    }

    /// The slot at which the search for `state` starts.
    #[inline(always)]
    fn home(&self, state: &[u64]) -> usize {
        let mix = |hash: u64, word: &u64| {
            let product = u128::from(hash ^ word ^ word >> 31) * u128::from(MULTIPLIERS[0]);
            (product as u64 ^ (product >> 64) as u64).wrapping_mul(MULTIPLIERS[1])
        };
        (state.iter().fold(0, mix) >> (64 - self.slots.len().trailing_zeros())) as usize
    }

    /// Appends the number of each state in `states` to `numbers`, adding those that are new.
    #[inline(always)]
    pub fn number_all(&mut self, states: &[u64], width: usize, numbers: &mut Vec<u32>) {
        while 2 * (self.len + states.len() / width) > self.slots.len() {
            self.grow(width);
        }
        // Loads that depend on nothing overlap, and leave the slots in the cache for the loop.
        let first = numbers.len();
        numbers.extend(states.chunks_exact(width).map(|state| self.slots[self.home(state)]));
        for (state, slot) in states.chunks_exact(width).zip(&mut numbers[first..]) {
            if *slot == 0 || !self.holds(*slot, state) {
                *slot = self.find_or_add(state);
            }
            *slot -= 1;
        }
    }

    /// Whether a slot with this content, which is not 0, stands for `state`.
    #[inline(always)]
    fn holds(&self, slot: u32, state: &[u64]) -> bool {
        let start = (slot as usize - 1) * state.len();
        (0..state.len()).all(|word| self.packed[start + word] == state[word])
    }

    /// The content of the state's slot.
    #[inline(always)]
    fn find_or_add(&mut self, state: &[u64]) -> u32 {
        let mut position = self.home(state);
        while self.slots[position] != 0 && !self.holds(self.slots[position], state) {
            position = (position + 1) & (self.slots.len() - 1);
        }
        if self.slots[position] == 0 {
            self.packed.extend_from_slice(state);
            self.len += 1;
            self.slots[position] = self.len as u32;
        }
        self.slots[position]
    }

    #[inline(never)]
    fn grow(&mut self, width: usize) {
        // The old table is freed first, so that the two never take memory together.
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
