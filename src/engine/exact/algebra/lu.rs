//! Sparse Gaussian elimination modulo a prime, one strongly connected component at a time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::Row;
use super::field::Field;
use crate::basics::budget::Stop;
use crate::basics::graph::Components;
use crate::engine::exact::guard::Guard;

/// A factored square matrix.
pub struct Lu {
    field: Field,
    /// For each row, its entries in earlier components, then its multipliers of earlier pivot rows.
    lower: Vec<Row<u64>>,
    /// For each pivot row, its entries in later columns.
    upper: Vec<Row<u64>>,
    components: Vec<Factored>,
}

struct Factored {
    /// Each sparse pivot, with the inverse of its entry.
    pivots: Vec<(u32, u64)>,
    dense: Dense,
}

/// What is left of a component once it has filled in.
#[derive(Default)]
struct Dense {
    columns: Vec<u32>,
    /// Each row's index and factors. The diagonal holds the inverses of the pivots.
    rows: Vec<(u32, Vec<u64>)>,
}

impl Lu {
    /// Factors a matrix whose rows are sorted by column. Gives `None` if it is singular in this
    /// field.
    pub fn new(field: Field, matrix: Vec<Row<u64>>, guard: &Guard) -> Result<Option<Lu>, Stop> {
        let size = matrix.len();
        let parts =
            Components::of(size, |row| matrix[row as usize].iter().map(|(column, _)| *column));
        let mut lu = Lu { field, lower: Vec::new(), upper: Vec::new(), components: Vec::new() };
        let mut work = Elimination {
            users: vec![Vec::new(); size],
            counts: vec![0; size],
            done: vec![false; size],
            bytes: 0,
        };
        for (row, index) in matrix.into_iter().zip(0..) {
            let inside = |(column, _): &(u32, u64)| {
                parts.index[*column as usize] == parts.index[index as usize]
            };
            let (own, earlier): (Row<u64>, Row<u64>) = row.into_iter().partition(inside);
            for (column, _) in own.iter() {
                work.note(index, *column);
            }
            lu.lower.push(earlier);
            lu.upper.push(own);
        }
        for members in parts.iter() {
            let pivots = lu.eliminate(members, &mut work, guard)?;
            let rest: Vec<u32> =
                members.iter().copied().filter(|member| !work.done[*member as usize]).collect();
            work.bytes += 8 * rest.len() * rest.len();
            guard.memory(work.bytes)?;
            let Some(dense) = Dense::new(field, rest, &mut lu.upper, guard)? else {
                return Ok(None);
            };
            lu.components.push(Factored { pivots, dense });
        }
        Ok(Some(lu))
    }

    /// Takes the diagonal pivots that cause the least fill, while that is cheaper than dense
    /// elimination.
    fn eliminate(
        &mut self,
        members: &[u32],
        work: &mut Elimination,
        guard: &Guard,
    ) -> Result<Vec<(u32, u64)>, Stop> {
        const DENSE_ADVANTAGE: usize = 24;
        let cost = |lu: &Lu, work: &Elimination, node: u32| {
            lu.upper[node as usize].len().saturating_sub(1)
                * work.counts[node as usize].saturating_sub(1)
        };
        let mut queue: BinaryHeap<_> =
            members.iter().map(|node| Reverse((cost(self, work, *node), *node))).collect();
        let mut pivots = Vec::new();
        while let Some(Reverse((fill, pivot))) = queue.pop() {
            if work.done[pivot as usize] || fill != cost(self, work, pivot) {
                continue;
            }
            if fill * DENSE_ADVANTAGE > (members.len() - pivots.len()).pow(2) {
                break;
            }
            let row = &mut self.upper[pivot as usize];
            let Some(at) = row.iter().position(|(column, entry)| *column == pivot && *entry != 0)
            else {
                continue;
            };
            let inverse = self.field.inverse(row.remove(at).1);
            let row = std::mem::take(row);
            work.done[pivot as usize] = true;
            let mut users = std::mem::take(&mut work.users[pivot as usize]);
            users.retain(|user| !work.done[*user as usize]);
            for user in &users {
                guard.memory(work.bytes)?;
                self.subtract(*user, pivot, inverse, &row, work);
            }
            for (column, _) in row.iter() {
                work.counts[*column as usize] -= 1;
            }
            let changed = users.into_iter().chain(row.iter().map(|(column, _)| *column));
            queue.extend(changed.map(|node| Reverse((cost(self, work, node), node))));
            if queue.len() > 8 * members.len() {
                let left = members.iter().filter(|node| !work.done[**node as usize]);
                queue = left.map(|node| Reverse((cost(self, work, *node), *node))).collect();
            }
            self.upper[pivot as usize] = row;
            pivots.push((pivot, inverse));
        }
        Ok(pivots)
    }

    /// Clears the pivot's column in the row `user`.
    fn subtract(
        &mut self,
        user: u32,
        pivot: u32,
        inverse: u64,
        pivot_row: &Row<u64>,
        work: &mut Elimination,
    ) {
        let field = self.field;
        let old = &mut self.upper[user as usize];
        let entry = old.remove(old.partition_point(|(column, _)| *column < pivot)).1;
        let multiplier = field.mul(entry, inverse);
        self.lower[user as usize].push((pivot, multiplier));
        let factor = field.sub(0, multiplier);
        let mut merged = Vec::with_capacity(old.len() + pivot_row.len());
        let mut at = 0;
        for (column, entry) in pivot_row {
            while at < old.len() && old[at].0 < *column {
                merged.push(old[at]);
                at += 1;
            }
            let mut before = 0;
            if at < old.len() && old[at].0 == *column {
                before = old[at].1;
                at += 1;
            } else {
                work.note(user, *column);
            }
            merged.push((*column, field.mul_add(factor, *entry, before)));
        }
        merged.extend_from_slice(&old[at..]);
        *old = merged;
    }

    /// Turns the right-hand side into the solution.
    pub fn solve(&self, vector: &mut [u64]) {
        let field = self.field;
        let less = |rows: &[Row<u64>], row: u32, vector: &[u64]| {
            field.sub(vector[row as usize], field.sparse_dot(&rows[row as usize], vector))
        };
        for Factored { pivots, dense } in &self.components {
            for row in pivots.iter().map(|(pivot, _)| pivot).chain(&dense.columns) {
                vector[*row as usize] = less(&self.lower, *row, vector);
            }
            dense.solve(field, vector);
            for (pivot, inverse) in pivots.iter().rev() {
                vector[*pivot as usize] = field.mul(less(&self.upper, *pivot, vector), *inverse);
            }
        }
    }
}

/// Which rows use each column.
struct Elimination {
    users: Vec<Vec<u32>>,
    /// The number of users that are not done.
    counts: Vec<usize>,
    done: Vec<bool>,
    bytes: usize,
}

impl Elimination {
    fn note(&mut self, row: u32, column: u32) {
        self.users[column as usize].push(row);
        self.counts[column as usize] += 1;
        self.bytes += 32;
    }
}

impl Dense {
    /// Crout's method, whose inner loop is a dot product.
    fn new(
        field: Field,
        mut columns: Vec<u32>,
        sparse: &mut [Row<u64>],
        guard: &Guard,
    ) -> Result<Option<Dense>, Stop> {
        columns.sort_unstable();
        let size = columns.len();
        let spread = |index: &u32| {
            let mut row = vec![0; size];
            for (column, entry) in std::mem::take(&mut sparse[*index as usize]) {
                row[columns.partition_point(|other| *other < column)] = entry;
            }
            (*index, row)
        };
        let mut rows: Vec<(u32, Vec<u64>)> = columns.iter().map(spread).collect();
        let mut column = vec![0; size];
        for step in 0..size {
            guard.check()?;
            for (at, (_, row)) in rows.iter_mut().enumerate() {
                row[step] = field.sub(row[step], field.dot(&row[..at.min(step)], &column));
                column[at] = row[step];
            }
            let Some(pivot) = (step..size).find(|at| column[*at] != 0) else { return Ok(None) };
            rows.swap(step, pivot);
            let inverse = field.inverse(column[pivot]);
            rows[step].1[step] = inverse;
            for (_, row) in rows[step + 1..].iter_mut() {
                row[step] = field.mul(row[step], inverse);
            }
        }
        Ok(Some(Dense { columns, rows }))
    }

    fn solve(&self, field: Field, vector: &mut [u64]) {
        let mut values = Vec::with_capacity(self.rows.len());
        for (index, row) in &self.rows {
            values.push(field.sub(vector[*index as usize], field.dot(row, &values)));
        }
        for (at, (_, row)) in self.rows.iter().enumerate().rev() {
            values[at] = field
                .mul(field.sub(values[at], field.dot(&row[at + 1..], &values[at + 1..])), row[at]);
            vector[self.columns[at] as usize] = values[at];
        }
    }
}
