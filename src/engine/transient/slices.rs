//! The product of a matrix in slices and a vector.

use rayon::prelude::*;

use super::kernel::{Kernel, PAD, Padded, Rows, advance_singly};
use super::lane::{Lane, Vectors};
use super::layout::{Layout, costs};
use super::wavefront::Wavefront;
use crate::engine::instructions::InstructionSet;

pub struct Slices<S: Lane> {
    /// Never changed after it is built, so what [`Layout`] says of its columns and packs holds.
    layout: Layout<S>,
    instructions: InstructionSet,
}

/// Some consecutive slices of one product.
pub struct Task<'a, S> {
    pub first: usize,
    /// The padded vector from entry `origin` on, at least as far as the reach of the slices.
    pub input: &'a [S],
    pub origin: usize,
    pub output: &'a mut [S],
    pub source: Option<&'a [S]>,
}

/// Below this much work, a step is over before a second thread could help.
const PARALLEL_WORK: usize = 24_000;

impl<S: Lane> Kernel<S> for Slices<S> {
    fn new(rows: Rows<S>, instructions: InstructionSet) -> Slices<S> {
        Slices { layout: Layout::new(rows), instructions }
    }

    fn step(&self, input: &[S], output: &mut [S], source: Option<&[S]>) {
        let (output, threads) = (&mut output[PAD..][..self.len() * PAD], self.threads());
        let length = self.len().div_ceil(threads);
        let part = |(index, output)| {
            self.run(Task { first: index * length, input, origin: 0, output, source })
        };
        if threads == 1 {
            part((0, output))
        } else {
            output.par_chunks_mut(length * PAD).enumerate().for_each(part)
        }
    }

    fn threads(&self) -> usize {
        let counts = self.layout.offsets[self.len()];
        let work: usize =
            counts.iter().zip(costs::<S>()).map(|(count, cost)| *count as usize * cost).sum();
        if work < PARALLEL_WORK {
            1
        } else {
            rayon::current_num_threads().min(2 * work / PARALLEL_WORK)
        }
    }

    fn advance(
        &self,
        vectors: &mut [Padded<S>; 2],
        source: Option<&[S]>,
        steps: usize,
        watch: &[u32],
    ) -> Vec<S> {
        let Layout { offsets, runs, windows, gathers, .. } = &self.layout;
        let matrix_bytes = size_of_val(&runs[..])
            + size_of_val(&windows[..])
            + size_of_val(&gathers[..])
            + size_of_val(&offsets[..]);
        let slice_bytes =
            matrix_bytes / self.len() + (2 + usize::from(source.is_some())) * PAD * size_of::<S>();
        match Wavefront::new(self.len(), self.reach(), slice_bytes, self.threads())
            .filter(|_| steps > 1)
        {
            Some(wavefront) => wavefront.advance(self, vectors, source, steps, watch),
            None => advance_singly(self, vectors, source, steps, watch),
        }
    }
}

impl<S: Lane> Slices<S> {
    fn len(&self) -> usize {
        self.layout.offsets.len() - 1
    }

    pub(super) fn reach(&self) -> usize {
        self.layout.reach
    }

    pub(super) fn run(&self, task: Task<S>) {
        self.instructions.multiply(self, task);
    }

    #[inline(always)]
    #[allow(unsafe_code)]
    pub(super) fn multiply(
        &self,
        Task { first, input, origin, output, source }: Task<S>,
        vectors: impl Vectors,
    ) {
        let Layout { offsets, runs, windows, gathers, packs, reach } = &self.layout;
        let (output, source) = (
            output.as_chunks_mut::<PAD>().0,
            source.map(|source| &source.as_chunks().0[first + 1..]),
        );
        let read = (first + 1).saturating_sub(*reach)
            ..(first + 1 + output.len() + reach).min(self.len() + 2);
        assert!(
            origin <= read.start * PAD && read.end * PAD <= origin + input.len(),
            "a task lacks part of its input"
        );
        // SAFETY: eight entries from any column of these slices lie within their reach and the padded vector, so within
        // `input` by the assertion. Checking each load again would cost a sixth of the time.
        let eight = |column: u32| unsafe {
            &*input.as_ptr().add(column as usize - origin).cast::<[S; PAD]>()
        };
        // SAFETY: every index of a pack was returned on adding that pack to the table.
        let pack = |index: u32| unsafe { *packs.get_unchecked(index as usize) };
        for (slice, (sums, ends)) in output.iter_mut().zip(offsets[first..].windows(2)).enumerate()
        {
            let own = |kind: usize| ends[0][kind] as usize..ends[1][kind] as usize;
            let mut sum = S::Pack::default();
            if let Some(source) = source {
                sum = S::load(&source[slice], vectors);
            }
            for run in &runs[own(0)] {
                sum = S::add_products(
                    sum,
                    pack(run.pack),
                    S::load(eight(run.column), vectors),
                    vectors,
                );
            }
            for window in &windows[own(1)] {
                let both = [
                    S::load(eight(window.columns[0]), vectors),
                    S::load(eight(window.columns[1]), vectors),
                ];
                sum = S::add_products(
                    sum,
                    pack(window.pack),
                    S::pick(both, window.lanes, vectors),
                    vectors,
                );
            }
            for gather in &gathers[own(2)] {
                let mut values = [S::default(); PAD];
                for (value, column) in values.iter_mut().zip(gather.columns) {
                    *value = eight(column)[0];
                }
                sum = S::add_products(sum, pack(gather.pack), S::load(&values, vectors), vectors);
            }
            S::store(sum, sums, vectors);
        }
    }
}
