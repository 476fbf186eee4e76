//! Several steps in one pass over memory, for a matrix whose entries lie near its diagonal.
//!
//! Each step trails the one before it by the matrix's reach, so what it reads is computed and still in the cache, and
//! what it overwrites has been read. Each thread takes a stretch of slices, which shrinks by the reach with each
//! step; the triangles left between the stretches are filled afterwards. Every entry is the same sum as in a plain step.

use std::ops::Range;

use rayon::prelude::*;

use super::kernel::{PAD, Padded};
use super::lane::Lane;
use super::slices::{Slices, Task};

/// The room to aim at in a core's own cache, and failing that, in the shared one.
const CACHES: [usize; 2] = [400 << 10, 6 << 20];
const DEEPEST: usize = 32;

pub struct Wavefront {
    slices: usize,
    reach: usize,
    /// The slices by which the front moves at a time.
    stride: usize,
    /// The most steps in a pass.
    depth: usize,
    threads: usize,
}

/// The slices that one thread works on: `span` moves in by `slopes` with each step, or out if they are negative.
struct Region<'a, S> {
    span: Range<usize>,
    slopes: (isize, isize),
    /// Both padded vectors, from entry `origin` on.
    vectors: [&'a mut [S]; 2],
    origin: usize,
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
        CACHES.into_iter().filter(|cache| share * slice_bytes > 2 * cache).find_map(|cache| {
            let stride = reach.max(cache / slice_bytes / 8);
            let depth = ((cache / slice_bytes).saturating_sub(stride) / reach)
                .min((share / (2 * reach)).saturating_sub(2));
            (depth >= 4).then_some(Wavefront {
                slices,
                reach,
                stride,
                depth: depth.min(DEEPEST),
                threads,
            })
        })
    }

    /// As [`super::kernel::Kernel::advance`].
    pub fn advance<S: Lane>(
        &self,
        matrix: &Slices<S>,
        vectors: &mut [Padded<S>; 2],
        source: Option<&[S]>,
        steps: usize,
        watch: &[u32],
    ) -> Vec<S> {
        let mut trail = vec![S::default(); steps * watch.len()];
        let (reach, cuts) = (
            self.reach as isize,
            (0..=self.threads).map(|part| part * self.slices / self.threads).collect::<Vec<_>>(),
        );
        let slope = |cut: usize| if cut == 0 || cut == self.slices { 0 } else { reach };
        let stretches: Vec<_> = cuts
            .windows(2)
            .map(|ends| (ends[0]..ends[1], (slope(ends[0]), slope(ends[1]))))
            .collect();
        let triangles: Vec<_> =
            cuts[1..self.threads].iter().map(|cut| (*cut..*cut, (-reach, -reach))).collect();
        for done in (0..steps).step_by(self.depth) {
            let depth = self.depth.min(steps - done);
            for shapes in [&stretches, &triangles] {
                let seen: Vec<_> = regions(shapes, vectors)
                    .into_par_iter()
                    .map(|region| self.sweep(matrix, region, source, depth, watch))
                    .collect();
                seen.into_iter()
                    .flatten()
                    .for_each(|(index, value)| trail[done * watch.len() + index] = value);
            }
            vectors.swap(0, depth % 2);
        }
        trail
    }

    /// Takes `depth` steps on a region, and returns the watched entries that it computed, by their place in the trail.
    fn sweep<S: Lane>(
        &self,
        matrix: &Slices<S>,
        region: Region<S>,
        source: Option<&[S]>,
        depth: usize,
        watch: &[u32],
    ) -> Vec<(usize, S)> {
        let (Region { span, slopes, vectors: [even, odd], origin }, mut seen) =
            (region, Vec::new());
        let lag = depth * self.reach;
        for front in (span.start..span.end + 2 * lag).step_by(self.stride) {
            for step in 1..=depth {
                let moved =
                    |end: usize, slope: isize| end.saturating_add_signed(slope * step as isize);
                let first =
                    moved(span.start, slopes.0).max(front.saturating_sub(step * self.reach));
                let end = moved(span.end, -slopes.1)
                    .min((front + self.stride).saturating_sub(step * self.reach));
                if first < end {
                    let (input, output) =
                        if step % 2 == 1 { (&*even, &mut *odd) } else { (&*odd, &mut *even) };
                    let output = &mut output[(first + 1) * PAD - origin..(end + 1) * PAD - origin];
                    matrix.run(Task { first, input, origin, output, source });
                    let entry = |node: &u32| {
                        output.get((*node as usize).checked_sub(first * PAD)?).copied()
                    };
                    seen.extend(
                        watch
                            .iter()
                            .zip((step - 1) * watch.len()..)
                            .filter_map(|(node, index)| Some((index, entry(node)?))),
                    );
                }
            }
        }
        seen
    }
}

/// Cuts the vectors midway between the shapes, which leaves each all that it reads and writes.
fn regions<'a, S>(
    shapes: &[(Range<usize>, (isize, isize))],
    [even, odd]: &'a mut [Padded<S>; 2],
) -> Vec<Region<'a, S>> {
    let (mut rest, mut origin) = ([&mut even[..], &mut odd[..]], 0);
    let mut regions = Vec::new();
    for (index, (span, slopes)) in shapes.iter().enumerate() {
        let length = shapes
            .get(index + 1)
            .map_or(rest[0].len(), |(next, _)| (span.end.midpoint(next.start) + 1) * PAD - origin);
        let [(even, even_rest), (odd, odd_rest)] = rest.map(|vector| vector.split_at_mut(length));
        regions.push(Region { span: span.clone(), slopes: *slopes, vectors: [even, odd], origin });
        (rest, origin) = ([even_rest, odd_rest], origin + length);
    }
    regions
}

#[cfg(test)]
mod tests {
    use super::super::kernel::{Kernel, Rows, advance_singly};
    use super::*;
    use crate::basics::graph::{Edge, Graph};
    use crate::engine::instructions::InstructionSet;

    #[test]
    fn a_wavefront_gives_the_same_bits_as_plain_steps() {
        for seed in 0..40 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let (size, band) = (rng.u32(2500..3000), rng.u32(1..24));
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
            let (matrix, slices) =
                (Slices::new(rows, InstructionSet::best()), (size as usize).div_ceil(PAD));
            let mut random = || Vec::from_iter((0..size).map(|_| rng.f64()));
            let (start, source) =
                (random(), Some(Padded::new(&random(), 0)).filter(|_| seed % 2 == 0));
            let (steps, watch) = (rng.usize(1..30), [0, rng.u32(..size), size / 2, size - 1]);
            let wavefront = Wavefront {
                slices,
                reach: matrix.reach(),
                stride: rng.usize(4..40),
                depth: rng.usize(1..8),
                threads: rng.usize(1..5),
            };
            let [mut plain, mut blocked] = [0; 2].map(|_| [0; 2].map(|_| Padded::new(&start, 0)));
            let expected = advance_singly(&matrix, &mut plain, source.as_deref(), steps, &watch);
            assert_eq!(
                wavefront.advance(&matrix, &mut blocked, source.as_deref(), steps, &watch),
                expected,
                "seed {seed}"
            );
            assert_eq!(*blocked[0], *plain[0], "seed {seed}");
        }
    }
}
