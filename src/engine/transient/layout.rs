//! Lays a sparse matrix out in slices of eight rows, for vector instructions.
//!
//! States are sorted by their values, so in a slice the transitions of one command mostly lie on one diagonal, or else
//! close together. Such entries need one or two contiguous loads, and few bytes of matrix, as their coefficients are
//! kept once in a table. What is scattered is gathered.

use hashbrown::HashMap;
use smallvec::SmallVec;

use super::kernel::{PAD, Rows};
use super::lane::{Lane, Loops};
use crate::basics::graph::Edge;

/// Eight entries in consecutive columns of the padded vector.
pub struct Run {
    pub column: u32,
    pub pack: u32,
}

/// Eight entries within two stretches of eight columns, as [`super::lane::Vectors::pick`] reads `lanes`.
pub struct Window {
    pub columns: [u32; 2],
    pub lanes: u32,
    pub pack: u32,
}

/// Eight entries in any columns.
pub struct Gather {
    pub columns: [u32; PAD],
    pub pack: u32,
}

pub struct Layout<S: Lane> {
    /// Where the runs, the windows and the gathers of each slice start, and after the last, end.
    pub offsets: Vec<[u32; 3]>,
    pub runs: Vec<Run>,
    pub windows: Vec<Window>,
    pub gathers: Vec<Gather>,
    pub packs: Vec<S::Pack>,
    /// No slice reads an entry that is more than this many slices away, or outside the padded vector.
    pub reach: usize,
}

/// A diagonal with no more entries than this may be read in another way.
const THIN: usize = 6;
/// A lane with no entry.
const EMPTY: u32 = u32::MAX;

/// The time that a run, a window and a gather take, in halves of a run of doubles.
pub fn costs<S: Lane>() -> [usize; 3] {
    [0, 1, 3].map(|extra| 2 * S::COST + extra)
}

/// The distinct coefficients of eight lanes, by their indices.
struct Packs<S: Lane> {
    coefficients: Vec<S>,
    diagonals: HashMap<(u64, u64), u32>,
    indices: HashMap<[u32; PAD], u32>,
    packs: Vec<S::Pack>,
}

impl<S: Lane> Packs<S> {
    fn index(&mut self, lanes: [u32; PAD]) -> u32 {
        *self.indices.entry(lanes).or_insert_with(|| {
            self.packs.push(S::load(
                &lanes.map(|index| {
                    self.coefficients.get(index as usize).copied().unwrap_or_default()
                }),
                Loops,
            ));
            self.packs.len() as u32 - 1
        })
    }

    fn diagonal(&mut self, values: &[S]) -> u32 {
        let mut lanes = [EMPTY; PAD];
        for (lane, value) in lanes.iter_mut().zip(values) {
            *lane = *self.diagonals.entry(value.key()).or_insert_with(|| {
                self.coefficients.push(*value);
                self.coefficients.len() as u32 - 1
            });
        }
        self.index(lanes)
    }
}

/// Merges the rows of a slice along diagonals: for each, its first padded column and the coefficient in each lane.
fn diagonals(rows: &[Vec<Edge>; PAD], found: &mut Vec<(u32, [u32; PAD])>) {
    let mut next = [0; PAD];
    let column = |lane: usize, index: usize| {
        rows[lane].get(index).map_or(EMPTY, |edge| edge.target + (PAD - lane) as u32)
    };
    let mut heads: [u32; PAD] = std::array::from_fn(|lane| column(lane, 0));
    while let Some(least) = heads.into_iter().min().filter(|least| *least != EMPTY) {
        let mut lanes = [EMPTY; PAD];
        for lane in 0..PAD {
            if heads[lane] == least {
                lanes[lane] = rows[lane][next[lane]].rate;
                next[lane] += 1;
                heads[lane] = column(lane, next[lane]);
            }
        }
        found.push((least, lanes));
    }
}

/// Takes from the front of each row the entries that the next window can hold: its columns, lanes and coefficients.
fn next_window(rows: &mut [&[Edge]; PAD]) -> Option<([u32; 2], u32, [u32; PAD])> {
    let first = rows.iter().filter_map(|row| Some(row.first()?.target)).min()?;
    let beyond = rows
        .iter()
        .filter_map(|row| Some(row.first()?.target))
        .filter(|target| target - first >= PAD as u32);
    let starts = [first, beyond.min().unwrap_or(first)];
    let (mut lanes, mut indices) = (0, [EMPTY; PAD]);
    for (lane, row) in rows.iter_mut().enumerate() {
        let Some((edge, rest)) = row.split_first() else { continue };
        let half = usize::from(edge.target - first >= PAD as u32);
        if edge.target - starts[half] < PAD as u32 {
            lanes |= (edge.target - starts[half] + (half * PAD) as u32) << (4 * lane);
            (indices[lane], *row) = (edge.rate, rest);
        }
    }
    Some((starts.map(|start| start + PAD as u32), lanes, indices))
}

impl<S: Lane> Layout<S> {
    pub fn new(Rows { graph, coefficients, diagonal }: Rows<S>) -> Layout<S> {
        let mut packs = Packs {
            coefficients,
            diagonals: HashMap::new(),
            indices: HashMap::new(),
            packs: Vec::new(),
        };
        let (runs, windows, gathers) = Default::default();
        let mut layout =
            Layout { offsets: vec![[0; 3]], runs, windows, gathers, packs: Vec::new(), reach: 1 };
        let (mut rows, mut found) = (<[Vec<Edge>; PAD]>::default(), Vec::new());
        for (diagonal, first) in diagonal.chunks(PAD).zip((0..).step_by(PAD)) {
            layout.runs.push(Run { column: first + PAD as u32, pack: packs.diagonal(diagonal) });
            for (row, node) in rows.iter_mut().zip(first..) {
                let edges = if (node as usize) < graph.len() { graph.row(node) } else { &[] };
                row.clear();
                row.extend(
                    edges
                        .iter()
                        .filter(|edge| edge.target != node && (edge.target as usize) < graph.len()),
                );
                row.sort_by_key(|edge| edge.target);
            }
            found.clear();
            diagonals(&rows, &mut found);
            found.retain(|(column, lanes)| {
                let is_thin = lanes.iter().filter(|index| **index != EMPTY).count() <= THIN;
                layout
                    .runs
                    .extend((!is_thin).then(|| Run { column: *column, pack: packs.index(*lanes) }));
                is_thin
            });
            layout.add_thin(&found, first + PAD as u32, &mut rows, &mut packs);
            layout.end_slice(first + PAD as u32);
        }
        Layout { packs: packs.packs, ..layout }
    }

    /// Adds the `thin` diagonals of the slice at the column `own` in the cheapest way. `rows` is room to work in.
    fn add_thin(
        &mut self,
        thin: &[(u32, [u32; PAD])],
        own: u32,
        rows: &mut [Vec<Edge>; PAD],
        packs: &mut Packs<S>,
    ) {
        for (lane, row) in rows.iter_mut().enumerate() {
            let edge = |(column, lanes): &(u32, [u32; PAD])| {
                (lanes[lane] != EMPTY)
                    .then(|| Edge { target: column + lane as u32 - PAD as u32, rate: lanes[lane] })
            };
            row.clear();
            row.extend(thin.iter().filter_map(edge));
        }
        let (depth, [run, window, gather]) =
            (rows.iter().map(Vec::len).max().unwrap_or(0), costs::<S>());
        let (mut left, otherwise) =
            (rows.each_ref().map(Vec::as_slice), (thin.len() * run).min(depth * gather));
        let is_possible = depth * window < otherwise;
        let windows: SmallVec<[_; 16]> =
            std::iter::from_fn(|| is_possible.then(|| next_window(&mut left))?).collect();
        if is_possible && windows.len() * window < otherwise {
            let window =
                |(columns, lanes, indices)| Window { columns, lanes, pack: packs.index(indices) };
            self.windows.extend(windows.into_iter().map(window));
        } else if thin.len() * run == otherwise {
            self.runs.extend(
                thin.iter()
                    .map(|(column, lanes)| Run { column: *column, pack: packs.index(*lanes) }),
            );
        } else {
            self.gathers.extend((0..depth).map(|level| {
                Gather {
                    columns: rows
                        .each_ref()
                        .map(|row| row.get(level).map_or(own, |edge| edge.target + PAD as u32)),
                    pack: packs.index(
                        rows.each_ref().map(|row| row.get(level).map_or(EMPTY, |edge| edge.rate)),
                    ),
                }
            }));
        }
    }

    /// Closes the slice at the column `own`, and makes the reach cover eight entries from each column that it names.
    fn end_slice(&mut self, own: u32) {
        let [runs, windows, gathers] =
            self.offsets[self.offsets.len() - 1].map(|start| start as usize);
        let columns = (self.runs[runs..].iter().map(|run| run.column))
            .chain(self.windows[windows..].iter().flat_map(|window| window.columns))
            .chain(self.gathers[gathers..].iter().flat_map(|gather| gather.columns));
        self.reach = columns.fold(self.reach, |reach, column| {
            reach.max((column.abs_diff(own) as usize).div_ceil(PAD))
        });
        self.offsets
            .push([self.runs.len(), self.windows.len(), self.gathers.len()].map(|end| end as u32));
    }
}
