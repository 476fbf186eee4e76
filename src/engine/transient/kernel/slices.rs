//! The product of a matrix in slices and a vector.

use rayon::prelude::*;

use super::lane::{Lane, Vectors};
use super::layout::{Layout, Offsets};
use super::wavefront::Wavefront;
use super::{Kernel, PAD, Padded, Rows, advance_singly};
use crate::engine::instructions::InstructionSet;

pub struct Slices<S: Lane> {
    /// Never changed after it is built, so what [`Layout`] says of its columns and packs holds.
    layout: Layout<S>,
    instructions: InstructionSet,
}

/// Some consecutive slices of one product.
pub struct Task<'a, S> {
    /// The first of the slices.
    pub first: usize,
    /// The padded vector from entry `origin` on, at least as far as the reach of the slices.
    pub input: &'a [S],
    pub origin: usize,
    /// The rows of the slices.
    pub output: &'a mut [S],
    /// A whole padded vector.
    pub source: Option<&'a [S]>,
}

/// Below this [`Layout::cost`], a step is over before a second thread could help.
const PARALLEL_COST: usize = 24_000;

impl<S: Lane> Kernel<S> for Slices<S> {
    fn new(rows: Rows<S>, instructions: InstructionSet) -> Slices<S> {
        Slices { layout: Layout::new(rows), instructions }
    }

    fn step(&self, input: &[S], output: &mut [S], source: Option<&[S]>) {
        let output = &mut output[PAD..][..self.layout.slices() * PAD];
        let threads = self.threads();
        let share = self.layout.slices().div_ceil(threads);
        let part = |(index, output)| {
            self.run(Task { first: index * share, input, origin: 0, output, source })
        };
        if threads == 1 {
            part((0, output))
        } else {
            output.par_chunks_mut(share * PAD).enumerate().for_each(part)
        }
    }

    fn threads(&self) -> usize {
        let cost = self.layout.cost();
        if cost < PARALLEL_COST {
            return 1;
        }
        rayon::current_num_threads().min(2 * cost / PARALLEL_COST)
    }

    fn advance(
        &self,
        vectors: &mut [Padded<S>; 2],
        source: Option<&[S]>,
        steps: usize,
        watch: &[u32],
    ) -> Vec<S> {
        match self.wavefront(source.is_some()).filter(|_| steps > 1) {
            Some(wavefront) => wavefront.advance(self, vectors, source, steps, watch),
            None => advance_singly(self, vectors, source, steps, watch),
        }
    }
}

impl<S: Lane> Slices<S> {
    pub(super) fn reach(&self) -> usize {
        self.layout.reach
    }

    fn wavefront(&self, has_source: bool) -> Option<Wavefront> {
        let slices = self.layout.slices();
        let vectors = if has_source { 3 } else { 2 };
        let slice_bytes = self.layout.bytes() / slices + vectors * PAD * size_of::<S>();
        Wavefront::new(slices, self.reach(), slice_bytes, self.threads())
    }

    pub(super) fn run(&self, task: Task<S>) {
        self.instructions.multiply(self, task);
    }

    /// Inlined into one function for each instruction set, which `vectors` stands for.
    #[inline(always)]
    pub(super) fn multiply(&self, task: Task<S>, vectors: impl Vectors) {
        let reader = Reader::new(&self.layout, &task);
        // The first slice of a padded vector is padding.
        let source = task.source.map(|source| &source.as_chunks().0[task.first + 1..]);
        let output = task.output.as_chunks_mut::<PAD>().0;
        for (slice, (rows, ends)) in output.iter_mut().zip(reader.offsets.windows(2)).enumerate() {
            let start = match source {
                Some(source) => S::load(&source[slice], vectors),
                None => S::Pack::default(),
            };
            S::store(reader.add_slice(start, ends[0], ends[1], vectors), rows, vectors);
        }
    }
}

/// Reads the input of a task with its bounds checked once. Checking each load would cost a sixth
/// of the time.
struct Reader<'a, S: Lane> {
    layout: &'a Layout<S>,
    /// Those of the task's slices, and of the one after.
    offsets: &'a [Offsets],
    input: &'a [S],
    origin: usize,
}

impl<'a, S: Lane> Reader<'a, S> {
    #[inline(always)]
    fn new(layout: &'a Layout<S>, task: &Task<'a, S>) -> Self {
        let Task { first, input, origin, .. } = *task;
        let end = first + task.output.len() / PAD;
        // These count the slices of the padded vector, which has one more at each end.
        let first_read = (first + 1).saturating_sub(layout.reach);
        let end_read = (end + 1 + layout.reach).min(layout.slices() + 2);
        assert!(
            origin <= first_read * PAD && end_read * PAD <= origin + input.len(),
            "a task lacks part of its input"
        );
        Reader { layout, offsets: &layout.offsets[first..=end], input, origin }
    }

    /// Adds to `sum` the products of one of the task's slices, whose entries are those from `start`
    /// to `end`.
    #[inline(always)]
    #[allow(unsafe_code)]
    fn add_slice(
        &self,
        mut sum: S::Pack,
        start: Offsets,
        end: Offsets,
        vectors: impl Vectors,
    ) -> S::Pack {
        let Layout { runs, windows, gathers, packs, .. } = self.layout;
        // SAFETY: eight entries from any column of the task's slices lie within their reach and
        // within the padded vector, so within `input` by the assertion in `new`.
        let eight = |column: u32| unsafe {
            &*self.input.as_ptr().add(column as usize - self.origin).cast::<[S; PAD]>()
        };
        // SAFETY: every index of a pack was returned on adding that pack to the table.
        let pack = |index: u32| unsafe { *packs.get_unchecked(index as usize) };
        for run in &runs[start.run as usize..end.run as usize] {
            let values = S::load(eight(run.column), vectors);
            sum = S::add_products(sum, pack(run.pack), values, vectors);
        }
        for window in &windows[start.window as usize..end.window as usize] {
            let first = S::load(eight(window.columns[0]), vectors);
            let second = S::load(eight(window.columns[1]), vectors);
            let values = S::pick([first, second], window.lanes, vectors);
            sum = S::add_products(sum, pack(window.pack), values, vectors);
        }
        for gather in &gathers[start.gather as usize..end.gather as usize] {
            let mut values = [S::default(); PAD];
            for (value, column) in values.iter_mut().zip(gather.columns) {
                *value = eight(column)[0];
            }
            sum = S::add_products(sum, pack(gather.pack), S::load(&values, vectors), vectors);
        }
        sum
    }
}
