//! The product of a matrix in slices and a vector.

use rayon::prelude::*;

use super::lane::{Doubles, Lane, Vectors};
use super::layout::{Layout, Offsets};
use super::wavefront::Wavefront;
use super::{Kernel, PAD, Padded, Recurrence, Rows, Stride, greater, recur_singly};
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
    pub recurrence: Recurrence<'a, S>,
}

/// Below this [`Layout::cost`], a step is over before a second thread could help.
const PARALLEL_COST: usize = 24_000;

impl<S: Lane> Kernel<S> for Slices<S> {
    fn new(rows: Rows<S>, instructions: InstructionSet) -> Slices<S> {
        Slices { layout: Layout::new(rows, instructions.picks_quickly()), instructions }
    }

    fn update(&self, input: &[S], output: &mut [S], recurrence: Recurrence<S>) -> S {
        let output = &mut output[PAD..][..self.layout.slices() * PAD];
        let threads = self.threads();
        let share = self.layout.slices().div_ceil(threads);
        let part = |(index, output)| {
            self.run(Task { first: index * share, input, origin: 0, output, recurrence })
        };
        if threads == 1 {
            part((0, output))
        } else {
            output.par_chunks_mut(share * PAD).enumerate().map(part).reduce(S::default, greater)
        }
    }

    fn threads(&self) -> usize {
        let cost = self.layout.cost();
        if cost < PARALLEL_COST {
            return 1;
        }
        rayon::current_num_threads().min(2 * cost / PARALLEL_COST)
    }

    fn recur(
        &self,
        vectors: &mut [Padded<S>; 2],
        recurrence: Recurrence<S>,
        steps: usize,
        watch: &[u32],
    ) -> Stride<S> {
        match self.wavefront(recurrence.source.is_some()).filter(|_| steps > 1) {
            Some(wavefront) => wavefront.recur(self, vectors, recurrence, steps, watch),
            None => recur_singly(self, vectors, recurrence, steps, watch),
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

    /// Returns the [`Stride::magnitude`] of the task's rows.
    pub(super) fn run(&self, task: Task<S>) -> S {
        /// Covers the distance from a number to its nearest double, and this product's rounding.
        const ABOVE_NEAREST: f64 = 1.0 + 2.0 * f64::EPSILON;
        S::from_f64(self.instructions.multiply(self, task) * ABOVE_NEAREST, 0)
    }

    /// Inlined into one function for each instruction set, which `vectors` stands for. With a
    /// momentum, returns the double nearest to the greatest absolute value that it wrote.
    #[inline(always)]
    pub(super) fn multiply(&self, task: Task<S>, vectors: impl Vectors) -> f64 {
        let reader = Reader::new(&self.layout, &task);
        let output = task.output.as_chunks_mut::<PAD>().0;
        let Some(momentum) = task.recurrence.momentum else {
            for (slice, rows) in output.iter_mut().enumerate() {
                S::store(reader.product::<false>(slice, vectors), rows, vectors);
            }
            return 0.0;
        };
        let forward = S::load(&[S::from_f64(1.0 + momentum, 0); PAD], vectors);
        let back = S::load(&[S::from_f64(-momentum, 0); PAD], vectors);
        let mut most = Doubles::default();
        for (slice, rows) in output.iter_mut().enumerate() {
            let product = reader.product::<true>(slice, vectors);
            let before = S::products(back, S::load(rows, vectors), vectors);
            let next = S::add_products::<true>(before, forward, product, vectors);
            most = vectors.raised(most, S::nearest(next));
            S::store(next, rows, vectors);
        }
        most.0.into_iter().fold(0.0, greater)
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
    /// From the task's first slice on.
    source: Option<&'a [[S; PAD]]>,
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
        let source = task.recurrence.source.map(|source| &source.as_chunks().0[first + 1..=end]);
        Reader { layout, offsets: &layout.offsets[first..=end], input, origin, source }
    }

    /// `matrix * input + source` in one of the task's slices, counted from its first.
    #[inline(always)]
    #[allow(unsafe_code)]
    fn product<const SIGNED: bool>(&self, slice: usize, vectors: impl Vectors) -> S::Pack {
        let start = self.offsets[slice];
        let end = self.offsets[slice + 1];
        let mut sum = match self.source {
            Some(source) => S::load(&source[slice], vectors),
            None => S::Pack::default(),
        };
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
            sum = S::add_products::<SIGNED>(sum, pack(run.pack), values, vectors);
        }
        for window in &windows[start.window as usize..end.window as usize] {
            let first = S::load(eight(window.columns[0]), vectors);
            let second = S::load(eight(window.columns[1]), vectors);
            let values = S::pick([first, second], window.lanes, vectors);
            sum = S::add_products::<SIGNED>(sum, pack(window.pack), values, vectors);
        }
        for gather in &gathers[start.gather as usize..end.gather as usize] {
            let mut values = [S::default(); PAD];
            for (value, column) in values.iter_mut().zip(gather.columns) {
                *value = eight(column)[0];
            }
            sum = S::add_products::<SIGNED>(
                sum,
                pack(gather.pack),
                S::load(&values, vectors),
                vectors,
            );
        }
        sum
    }
}
