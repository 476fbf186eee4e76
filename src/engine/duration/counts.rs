//! Numbers the ways to share some stays among classes.

const NONE: u32 = u32::MAX;

/// All vectors of counts up to some total, in the order of their totals.
pub struct Counts {
    pub classes: usize,
    /// For each vector and class, the vector with one fewer in that class, if there is one.
    fewer: Vec<u32>,
    /// For each vector, a bit for each class that it has.
    pub present: Vec<u32>,
    /// Where the vectors of each total begin, and then where they end.
    levels: Vec<usize>,
}

impl Counts {
    /// A vector is written as its partial sums, which the combinatorial number system ranks.
    pub fn new(classes: usize, most: usize) -> Counts {
        // The number of ways to choose `index` ascending partial sums from 0 to `sum`.
        let mut ways = vec![vec![1u32; most + 1]; classes];
        for index in 1..classes {
            for sum in 1..=most {
                ways[index][sum] = ways[index][sum - 1] + ways[index - 1][sum];
            }
        }
        let mut counts =
            Counts { classes, fewer: Vec::new(), present: Vec::new(), levels: vec![0] };
        let mut sums = vec![0; classes];
        while sums[classes - 1] <= most {
            counts.push(&sums, &ways);
            let grown = (0..classes - 1)
                .find(|class| sums[*class] < sums[class + 1])
                .unwrap_or(classes - 1);
            sums[grown] += 1;
            sums[..grown].fill(0);
            if grown == classes - 1 {
                counts.levels.push(counts.present.len());
            }
        }
        counts
    }

    /// Adds the vector with these partial sums. One stay fewer in a class lowers every sum from
    /// that class on, and each of those lowers the rank by its number of `ways`.
    fn push(&mut self, sums: &[usize], ways: &[Vec<u32>]) {
        let rank = self.present.len();
        let mut offset = 0;
        let mut present = 0;
        self.fewer.resize((rank + 1) * self.classes, NONE);
        for class in (0..self.classes).rev().take_while(|class| sums[*class] > 0) {
            offset += ways[class][sums[class] - 1];
            if class == 0 || sums[class] > sums[class - 1] {
                self.fewer[rank * self.classes + class] = rank as u32 - offset;
                present |= 1 << class;
            }
        }
        self.present.push(present);
    }

    /// The vectors with this total.
    pub fn level(&self, total: usize) -> std::ops::Range<usize> {
        self.levels[total]..self.levels[total + 1]
    }

    pub fn fewer(&self, vector: usize, class: usize) -> usize {
        self.fewer[vector * self.classes + class] as usize
    }
}
