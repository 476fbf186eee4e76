//! Boxes of lattice cells, and one step of the grid on them.

use std::ops::RangeInclusive;

use super::grid::{Axis, Move};
use crate::front::logic::duration::Condition;

/// A condition on the slacks of a cell.
pub struct Gate<'a> {
    pub condition: &'a Condition,
    pub axes: &'a [Axis],
    /// The least slack on each axis at which its inequality holds.
    pub least: Vec<i64>,
}

impl Gate<'_> {
    /// How many cells fail at the start of a line whose first cell has these slacks. The rest pass,
    /// having more slack.
    fn failing(&self, slack: impl Fn(usize) -> i64, length: usize) -> usize {
        let last = self.axes.len() - 1;
        let holds = |on_last: bool| {
            let on_axis =
                |axis: usize| if axis == last { on_last } else { slack(axis) >= self.least[axis] };
            self.condition.holds(&|sum| {
                self.axes.iter().position(|axis| axis.sum == sum).is_some_and(on_axis)
            })
        };
        match (holds(false), holds(true)) {
            (true, _) => 0,
            (_, true) => (self.least[last] - slack(last)).clamp(0, length as i64) as usize,
            _ => length,
        }
    }
}

/// A box of slacks, stored in lines along its last axis. A slack outside it stands for the nearest
/// one inside.
pub struct Window(pub Vec<RangeInclusive<i64>>);

fn length(range: &RangeInclusive<i64>) -> usize {
    (range.end() - range.start() + 1) as usize
}

impl Window {
    pub fn volume(&self) -> f64 {
        self.0.iter().map(|range| length(range) as f64).product()
    }

    /// Visits each line of `values` with the slacks at its first cell.
    fn lines(&self, values: &mut [f64], mut visit: impl FnMut(&mut [f64], &[i64])) {
        let last = self.0.len() - 1;
        let mut slack = vec![0; self.0.len()];
        for (mut index, line) in values.chunks_mut(length(&self.0[last])).enumerate() {
            slack[last] = *self.0[last].start();
            for (slack, range) in slack[..last].iter_mut().zip(&self.0).rev() {
                *slack = range.start() + (index % length(range)) as i64;
                index /= length(range);
            }
            visit(line, &slack);
        }
    }

    pub fn clear_failing(&self, values: &mut [f64], gate: &Gate) {
        self.lines(values, |line, slack| {
            let failing = gate.failing(|axis| slack[axis], line.len());
            line[..failing].fill(0.0);
        });
    }

    /// Sets `own` to the mean of `values`, which lie in the window `later`, over the moves.
    /// A move counts only where `guard` holds with the least slacks that it passes.
    pub fn gather(
        &self,
        own: &mut Vec<f64>,
        moves: &[Move<i64>],
        later: &Window,
        values: &[Vec<f64>],
        guard: Option<&Gate>,
    ) {
        let last = self.0.len() - 1;
        let width = length(&later.0[last]);
        own.resize(self.volume() as usize, 0.0);
        self.lines(own, |line, slack| {
            line.fill(0.0);
            for Move { target, growth, chance } in moves {
                let index = later.line_index(|axis| slack[axis] - growth[axis]);
                let source = &values[*target][index * width..][..width];
                let skipped = guard.map_or(0, |gate| {
                    gate.failing(|axis| slack[axis] - growth[axis].max(0), line.len())
                });
                let first = slack[last] + skipped as i64 - growth[last] - later.0[last].start();
                add_shifted(&mut line[skipped..], *chance, source, first);
            }
        });
    }

    /// The line that stands for these slacks on all axes but the last.
    fn line_index(&self, slack: impl Fn(usize) -> i64) -> usize {
        let mut index = 0;
        for (axis, range) in self.0[..self.0.len() - 1].iter().enumerate() {
            let nearest = slack(axis).clamp(*range.start(), *range.end());
            index = index * length(range) + (nearest - range.start()) as usize;
        }
        index
    }
}

/// Adds `chance * source[first + k]` to each `line[k]`. Beyond its ends, `source` is constant.
#[inline]
fn add_shifted(line: &mut [f64], chance: f64, source: &[f64], first: i64) {
    let (before, rest) = line.split_at_mut((-first).clamp(0, line.len() as i64) as usize);
    let inner = &source[first.clamp(0, source.len() as i64) as usize..];
    let (within, after) = rest.split_at_mut(inner.len().min(rest.len()));
    for value in before {
        *value += chance * source[0];
    }
    for (value, next) in within.iter_mut().zip(inner) {
        *value += chance * next;
    }
    for value in after {
        *value += chance * source[source.len() - 1];
    }
}
