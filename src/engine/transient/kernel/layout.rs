//! Lays a sparse matrix out in slices of eight rows, for vector instructions.
//!
//! States are sorted by their values, so in a slice the transitions of one command mostly lie on
//! one diagonal, or else close together. Eight such entries, one for each row, need one or two
//! contiguous loads. What is scattered is gathered. Each distinct set of eight coefficients is kept
//! once, as a *pack*, so the matrix takes few bytes.

use hashbrown::HashMap;
use smallvec::SmallVec;

use super::lane::{Lane, Loops};
use super::{PAD, Rows};
use crate::basics::graph::{Edge, Graph};

/// Eight entries in consecutive columns of the padded vector.
pub struct Run {
    pub column: u32,
    pub pack: u32,
}

/// Eight entries within two stretches of eight columns.
pub struct Window {
    pub columns: [u32; 2],
    /// Which of the sixteen columns each row reads, for [`super::lane::Vectors::pick`].
    pub lanes: u32,
    pub pack: u32,
}

/// Eight entries in any columns.
pub struct Gather {
    pub columns: [u32; PAD],
    pub pack: u32,
}

/// Where the entries of a slice start in each of the three lists.
#[derive(Clone, Copy, Default)]
pub struct Offsets {
    pub run: u32,
    pub window: u32,
    pub gather: u32,
}

pub struct Layout<S: Lane> {
    /// One for each slice, and a last one for the ends of the lists.
    pub offsets: Vec<Offsets>,
    pub runs: Vec<Run>,
    pub windows: Vec<Window>,
    pub gathers: Vec<Gather>,
    pub packs: Vec<S::Pack>,
    /// No slice reads an entry that is more than this many slices away, or outside the padded
    /// vector.
    pub reach: usize,
}

/// A diagonal with more entries than this in a slice is always a run.
const THIN: usize = 6;
/// The index of the coefficient of a row that has no entry, which stands for 0.
const EMPTY: u32 = u32::MAX;

/// For each row of a slice, the index of a coefficient.
type Indices = [u32; PAD];

impl<S: Lane> Layout<S> {
    /// The time that each kind of entry takes, in halves of a run of doubles.
    const RUN_COST: usize = 2 * S::COST;
    const WINDOW_COST: usize = Self::RUN_COST + 1;
    const GATHER_COST: usize = Self::RUN_COST + 3;

    pub fn new(Rows { graph, coefficients, diagonal }: Rows<S>, with_windows: bool) -> Layout<S> {
        let layout = Layout {
            offsets: vec![Offsets::default()],
            runs: Vec::new(),
            windows: Vec::new(),
            gathers: Vec::new(),
            packs: Vec::new(),
            reach: 1,
        };
        let mut builder = Builder {
            layout,
            with_windows,
            coefficients,
            known_values: HashMap::new(),
            known_packs: HashMap::new(),
        };
        let mut slice = Slice::default();
        for (diagonal, first) in diagonal.chunks(PAD).zip((0..).step_by(PAD)) {
            slice.read(graph, first);
            builder.add_slice(&mut slice, diagonal);
        }
        builder.layout
    }

    pub fn slices(&self) -> usize {
        self.offsets.len() - 1
    }

    /// The time of one product, in halves of a run of doubles.
    pub fn cost(&self) -> usize {
        self.runs.len() * Self::RUN_COST
            + self.windows.len() * Self::WINDOW_COST
            + self.gathers.len() * Self::GATHER_COST
    }

    /// The bytes that a product reads, apart from vectors and packs.
    pub fn bytes(&self) -> usize {
        size_of_val(&self.offsets[..])
            + size_of_val(&self.runs[..])
            + size_of_val(&self.windows[..])
            + size_of_val(&self.gathers[..])
    }

    /// Closes the slice whose first row has the padded column `own`, and makes the reach cover
    /// eight entries from each column that it names.
    fn end_slice(&mut self, own: u32) {
        let start = self.offsets[self.slices()];
        let runs = self.runs[start.run as usize..].iter().map(|run| run.column);
        let windows = self.windows[start.window as usize..].iter().flat_map(|it| it.columns);
        let gathers = self.gathers[start.gather as usize..].iter().flat_map(|it| it.columns);
        let distances = runs.chain(windows).chain(gathers).map(|column| column.abs_diff(own));
        let distance = distances.max().unwrap_or(0) as usize;
        self.reach = self.reach.max(distance.div_ceil(PAD));
        self.offsets.push(Offsets {
            run: self.runs.len() as u32,
            window: self.windows.len() as u32,
            gather: self.gathers.len() as u32,
        });
    }
}

/// The entries of a slice that lie on one diagonal.
struct Diagonal {
    /// The padded column in which it meets the first row.
    column: u32,
    indices: Indices,
}

impl Diagonal {
    fn is_thin(&self) -> bool {
        self.indices.iter().filter(|index| **index != EMPTY).count() <= THIN
    }
}

/// The entries of one slice that are still to be laid out, by rows and by diagonals.
#[derive(Default)]
struct Slice {
    /// The padded column of the first row's own node.
    own: u32,
    /// Each sorted by target.
    rows: [Vec<Edge>; PAD],
    diagonals: Vec<Diagonal>,
}

impl Slice {
    /// Takes the edges between different nodes, in the rows from `first` on.
    fn read(&mut self, graph: &Graph, first: u32) {
        let size = graph.len() as u32;
        self.own = first + PAD as u32;
        for (row, node) in self.rows.iter_mut().zip(first..) {
            let edges = if node < size { graph.row(node) } else { &[] };
            row.clear();
            row.extend(edges.iter().filter(|edge| edge.target != node && edge.target < size));
            row.sort_by_key(|edge| edge.target);
        }
        self.find_diagonals();
    }

    /// Merges the rows, as sorted lists of the diagonals that they meet.
    fn find_diagonals(&mut self) {
        let rows = &self.rows;
        let column = |lane: usize, position: usize| {
            rows[lane].get(position).map_or(EMPTY, |edge| edge.target + (PAD - lane) as u32)
        };
        let mut positions = [0; PAD];
        let mut heads: [u32; PAD] = std::array::from_fn(|lane| column(lane, 0));
        self.diagonals.clear();
        while let Some(least) = heads.into_iter().min().filter(|least| *least != EMPTY) {
            let mut indices = [EMPTY; PAD];
            for lane in 0..PAD {
                if heads[lane] == least {
                    indices[lane] = rows[lane][positions[lane]].rate;
                    positions[lane] += 1;
                    heads[lane] = column(lane, positions[lane]);
                }
            }
            self.diagonals.push(Diagonal { column: least, indices });
        }
    }

    fn keep_thin_diagonals(&mut self) {
        self.diagonals.retain(Diagonal::is_thin);
        for (lane, row) in self.rows.iter_mut().enumerate() {
            row.clear();
            for Diagonal { column, indices } in &self.diagonals {
                if indices[lane] != EMPTY {
                    let target = column + lane as u32 - PAD as u32;
                    row.push(Edge { target, rate: indices[lane] });
                }
            }
        }
    }

    /// The most entries in a row.
    fn depth(&self) -> usize {
        self.rows.iter().map(Vec::len).max().unwrap_or(0)
    }

    /// Windows that hold all the entries.
    fn windows(&self) -> SmallVec<[WindowDraft; 16]> {
        let mut left = self.rows.each_ref().map(Vec::as_slice);
        std::iter::from_fn(|| WindowDraft::take(&mut left)).collect()
    }
}

/// A [`Window`] whose pack is not yet in the table.
struct WindowDraft {
    columns: [u32; 2],
    lanes: u32,
    indices: Indices,
}

impl WindowDraft {
    /// Takes from the front of each row the entry that the next window can hold, if any.
    fn take(rows: &mut [&[Edge]; PAD]) -> Option<WindowDraft> {
        const WIDTH: u32 = PAD as u32;
        let fronts = || rows.iter().filter_map(|row| Some(row.first()?.target));
        let first = fronts().min()?;
        let second = fronts().filter(|target| target - first >= WIDTH).min().unwrap_or(first);
        let starts = [first, second];
        let columns = starts.map(|start| start + WIDTH);
        let mut draft = WindowDraft { columns, lanes: 0, indices: [EMPTY; PAD] };
        for (lane, row) in rows.iter_mut().enumerate() {
            let Some((edge, rest)) = row.split_first() else { continue };
            let stretch = u32::from(edge.target - first >= WIDTH);
            let place = edge.target - starts[stretch as usize];
            if place < WIDTH {
                draft.lanes |= (stretch * WIDTH + place) << (4 * lane);
                draft.indices[lane] = edge.rate;
                *row = rest;
            }
        }
        Some(draft)
    }
}

struct Builder<S: Lane> {
    layout: Layout<S>,
    with_windows: bool,
    /// Those of the edges, and after them the distinct entries of the main diagonal.
    coefficients: Vec<S>,
    known_values: HashMap<(u64, u64), u32>,
    known_packs: HashMap<Indices, u32>,
}

impl<S: Lane> Builder<S> {
    fn add_slice(&mut self, slice: &mut Slice, main_diagonal: &[S]) {
        let mut indices = [EMPTY; PAD];
        for (index, value) in indices.iter_mut().zip(main_diagonal) {
            *index = self.coefficient(*value);
        }
        self.add_run(&Diagonal { column: slice.own, indices });
        for diagonal in slice.diagonals.iter().filter(|diagonal| !diagonal.is_thin()) {
            self.add_run(diagonal);
        }
        slice.keep_thin_diagonals();
        self.add_in_cheapest_way(slice);
        self.layout.end_slice(slice.own);
    }

    /// Each way sums the entries of a row in the order of their columns, with only zeros between
    /// them. So the choice changes no result.
    fn add_in_cheapest_way(&mut self, slice: &Slice) {
        let as_runs = slice.diagonals.len() * Layout::<S>::RUN_COST;
        let as_gathers = slice.depth() * Layout::<S>::GATHER_COST;
        let are_cheapest = |windows| windows * Layout::<S>::WINDOW_COST < as_runs.min(as_gathers);
        // A window holds one entry of each row at most.
        if self.with_windows && are_cheapest(slice.depth()) {
            let windows = slice.windows();
            if are_cheapest(windows.len()) {
                for WindowDraft { columns, lanes, indices } in windows {
                    let pack = self.pack(indices);
                    self.layout.windows.push(Window { columns, lanes, pack });
                }
                return;
            }
        }
        if as_runs <= as_gathers {
            for diagonal in &slice.diagonals {
                self.add_run(diagonal);
            }
        } else {
            for position in 0..slice.depth() {
                self.add_gather(slice, position);
            }
        }
    }

    fn add_run(&mut self, diagonal: &Diagonal) {
        let pack = self.pack(diagonal.indices);
        self.layout.runs.push(Run { column: diagonal.column, pack });
    }

    /// Adds the entry at `position` of each row.
    fn add_gather(&mut self, slice: &Slice, position: usize) {
        let edges = slice.rows.each_ref().map(|row| row.get(position));
        let columns = edges.map(|edge| edge.map_or(slice.own, |edge| edge.target + PAD as u32));
        let pack = self.pack(edges.map(|edge| edge.map_or(EMPTY, |edge| edge.rate)));
        self.layout.gathers.push(Gather { columns, pack });
    }

    /// The index of an entry of the main diagonal among the coefficients.
    fn coefficient(&mut self, value: S) -> u32 {
        *self.known_values.entry(value.key()).or_insert_with(|| {
            self.coefficients.push(value);
            self.coefficients.len() as u32 - 1
        })
    }

    /// The index of these coefficients among the packs.
    fn pack(&mut self, indices: Indices) -> u32 {
        *self.known_packs.entry(indices).or_insert_with(|| {
            let value = |index| self.coefficients.get(index as usize).copied().unwrap_or_default();
            self.layout.packs.push(S::load(&indices.map(value), Loops));
            self.layout.packs.len() as u32 - 1
        })
    }
}
