//! Several steps in one pass over memory, for a matrix whose entries lie near its diagonal.
//!
//! A front moves over the slices, and each step trails the one before it by the matrix's reach. So
//! what a step reads is computed and still in the cache, and what it overwrites has been read.
//!
//! Each thread takes a stretch of slices. It cannot read its neighbour's entries, so the stretch
//! shrinks by the reach with each step. The triangles that this leaves between the stretches are
//! filled afterwards. Every entry is the same sum as in a plain step.

use std::ops::Range;

use rayon::prelude::*;

use super::lane::Lane;
use super::slices::{Slices, Task};
use super::{PAD, Padded, Recurrence, Stride, greater};

/// The bytes to aim at in a core's own cache, and failing that, in the shared one.
const CACHES: [usize; 2] = [400 << 10, 6 << 20];
/// A pass of fewer steps does not pay, and one of more gains nothing.
const LEAST_DEPTH: usize = 4;
const GREATEST_DEPTH: usize = 32;

pub struct Wavefront {
    slices: usize,
    reach: usize,
    /// The slices by which the front moves at a time.
    stride: usize,
    /// The most steps in a pass.
    depth: usize,
    threads: usize,
}

/// The slices that one thread computes in a pass: a stretch or a triangle.
#[derive(Clone)]
struct Shape {
    /// The slices before the first step.
    span: Range<usize>,
    /// By how many slices each end moves with each step.
    start_slope: isize,
    end_slope: isize,
}

impl Shape {
    fn at(&self, step: usize) -> Range<usize> {
        let start = self.span.start.saturating_add_signed(self.start_slope * step as isize);
        start..self.span.end.saturating_add_signed(self.end_slope * step as isize)
    }
}

/// A shape, with the part of the vectors that it reads and writes.
struct Region<'a, S> {
    shape: Shape,
    /// The padded vectors of the even and of the odd steps, from entry `origin` on.
    vectors: [&'a mut [S]; 2],
    origin: usize,
}

/// A region's part of a [`Stride`].
struct Seen<S> {
    /// The watched entries, each with its place in the trail of the pass.
    entries: Vec<(usize, S)>,
    magnitude: S,
}

impl Wavefront {
    /// `None` if the whole problem fits a cache anyway, or the reach is too long for one.
    pub fn new(
        slices: usize,
        reach: usize,
        slice_bytes: usize,
        threads: usize,
    ) -> Option<Wavefront> {
        let share = slices / threads;
        for cache in CACHES.into_iter().filter(|cache| share * slice_bytes > 2 * cache) {
            let cached = cache / slice_bytes;
            let stride = reach.max(cached / 8);
            // The steps of a pass must fit the cache, and two triangles must not meet.
            let fitting = cached.saturating_sub(stride) / reach;
            let apart = (share / (2 * reach)).saturating_sub(2);
            let depth = fitting.min(apart).min(GREATEST_DEPTH);
            if depth >= LEAST_DEPTH {
                return Some(Wavefront { slices, reach, stride, depth, threads });
            }
        }
        None
    }

    /// As [`super::Kernel::recur`].
    pub fn recur<S: Lane>(
        &self,
        matrix: &Slices<S>,
        vectors: &mut [Padded<S>; 2],
        recurrence: Recurrence<S>,
        steps: usize,
        watch: &[u32],
    ) -> Stride<S> {
        let mut trail = vec![S::default(); steps * watch.len()];
        let mut magnitude = S::default();
        let rounds = [self.stretches(), self.triangles()];
        for done in (0..steps).step_by(self.depth) {
            let depth = self.depth.min(steps - done);
            for shapes in &rounds {
                let sweep = |region| self.sweep(matrix, region, recurrence, depth, watch);
                let seen: Vec<_> = regions(shapes, vectors).into_par_iter().map(sweep).collect();
                for seen in seen {
                    magnitude = greater(magnitude, seen.magnitude);
                    for (index, value) in seen.entries {
                        trail[done * watch.len() + index] = value;
                    }
                }
            }
            vectors.swap(0, depth % 2);
        }
        Stride { trail, magnitude }
    }

    /// The first slice of a thread's stretch.
    fn cut(&self, thread: usize) -> usize {
        thread * self.slices / self.threads
    }

    fn stretches(&self) -> Vec<Shape> {
        let reach = self.reach as isize;
        let stretch = |thread: usize| Shape {
            span: self.cut(thread)..self.cut(thread + 1),
            start_slope: if thread == 0 { 0 } else { reach },
            end_slope: if thread + 1 == self.threads { 0 } else { -reach },
        };
        (0..self.threads).map(stretch).collect()
    }

    fn triangles(&self) -> Vec<Shape> {
        let reach = self.reach as isize;
        let triangle = |cut: usize| Shape { span: cut..cut, start_slope: -reach, end_slope: reach };
        (1..self.threads).map(|thread| triangle(self.cut(thread))).collect()
    }

    /// Takes `depth` steps on a region.
    fn sweep<S: Lane>(
        &self,
        matrix: &Slices<S>,
        region: Region<S>,
        recurrence: Recurrence<S>,
        depth: usize,
        watch: &[u32],
    ) -> Seen<S> {
        let Region { shape, vectors: [even, odd], origin } = region;
        let mut seen = Seen { entries: Vec::new(), magnitude: S::default() };
        // The last step trails the front by this much, and a triangle grows by as much.
        let lag = depth * self.reach;
        for front in (shape.span.start..shape.span.end + 2 * lag).step_by(self.stride) {
            for step in 1..=depth {
                let behind = step * self.reach;
                let own = shape.at(step);
                let first = own.start.max(front.saturating_sub(behind));
                let end = own.end.min((front + self.stride).saturating_sub(behind));
                if first >= end {
                    continue;
                }
                let (input, output) =
                    if step % 2 == 1 { (&*even, &mut *odd) } else { (&*odd, &mut *even) };
                let output = &mut output[(first + 1) * PAD - origin..(end + 1) * PAD - origin];
                let magnitude = matrix.run(Task { first, input, origin, output, recurrence });
                seen.magnitude = greater(seen.magnitude, magnitude);
                for (node, index) in watch.iter().zip((step - 1) * watch.len()..) {
                    if let Some(row) = (*node as usize).checked_sub(first * PAD)
                        && let Some(value) = output.get(row)
                    {
                        seen.entries.push((index, *value));
                    }
                }
            }
        }
        seen
    }
}

/// Cuts the vectors midway between the shapes, which leaves each all that it reads and writes.
fn regions<'a, S>(shapes: &[Shape], [even, odd]: &'a mut [Padded<S>; 2]) -> Vec<Region<'a, S>> {
    let mut rest = [&mut even[..], &mut odd[..]];
    let mut origin = 0;
    let mut regions = Vec::new();
    for (index, shape) in shapes.iter().enumerate() {
        let length = match shapes.get(index + 1) {
            Some(next) => (shape.span.end.midpoint(next.span.start) + 1) * PAD - origin,
            None => rest[0].len(),
        };
        let [(even, even_rest), (odd, odd_rest)] = rest.map(|vector| vector.split_at_mut(length));
        regions.push(Region { shape: shape.clone(), vectors: [even, odd], origin });
        rest = [even_rest, odd_rest];
        origin += length;
    }
    regions
}

#[cfg(test)]
mod tests {
    use super::super::{Kernel, Rows, recur_singly};
    use super::*;
    use crate::basics::graph::{Edge, Graph};
    use crate::engine::instructions::InstructionSet;

    #[test]
    fn a_wavefront_gives_the_same_bits_as_plain_steps() {
        for seed in 0..40 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let size = rng.u32(2500..3000);
            let band = rng.u32(1..24);
            let mut graph = Graph::default();
            for node in 0..size {
                let mut near = || Edge {
                    target: (node + rng.u32(..=2 * band)).saturating_sub(band),
                    rate: rng.u32(..3),
                };
                graph.push_row([near(), near(), Edge { target: node + band, rate: 0 }]);
            }
            let rows = Rows {
                graph: &graph,
                coefficients: vec![0.1, 0.2, 0.3],
                diagonal: vec![0.25; size as usize],
            };
            let matrix = Slices::new(rows, InstructionSet::best());
            let mut random = || Vec::from_iter((0..size).map(|_| rng.f64()));
            let start = random();
            let source = Some(Padded::new(&random(), 0)).filter(|_| seed % 2 == 0);
            let steps = rng.usize(1..30);
            let watch = [0, rng.u32(..size), size / 2, size - 1];
            let wavefront = Wavefront {
                slices: (size as usize).div_ceil(PAD),
                reach: matrix.reach(),
                stride: rng.usize(4..40),
                depth: rng.usize(1..8),
                threads: rng.usize(1..5),
            };
            let [mut plain, mut blocked] = [0; 2].map(|_| [0; 2].map(|_| Padded::new(&start, 0)));
            let recurrence =
                Recurrence { source: source.as_deref(), momentum: (seed % 4 < 2).then_some(0.75) };
            let expected = recur_singly(&matrix, &mut plain, recurrence, steps, &watch);
            assert_eq!(
                wavefront.recur(&matrix, &mut blocked, recurrence, steps, &watch),
                expected,
                "seed {seed}"
            );
            assert!(*blocked[0] == *plain[0] && *blocked[1] == *plain[1], "seed {seed}");
        }
    }
}
