//! Plans as one system of linear equations, in which plans can be added, compared and reduced
//! together.
//!
//! With `F` the matrix [`Network::flow`] and `J` the matrix [`Network::jump`], the values `x` of
//! the nodes obey the equation that each node's [`Kind`] names. Nodes are sorted by kind, and node
//! 0 is the constant 1.

mod build;
mod reduce;

use std::ops::Range;

use rug::Rational;

use super::algebra::Row;
use crate::basics::budget::Stop;
use crate::basics::graph::{Edge, Graph};
use crate::basics::number::{NumberError, Real, Table};
use crate::engine::convert::to_rug;

pub use build::{Cuts, Joined};

/// The node whose value is 1.
pub const ONE: u32 = 0;

/// In the order of evaluation. Only a restart refers to a later kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Kind {
    One,
    /// The long-run average of the flow to [`ONE`], in a closed class whose generator is the rest
    /// of the flow.
    Recurrent,
    /// `x = J x`, over recurrent nodes.
    Average,
    /// `x = J x`, over the nodes of a first phase.
    Restart,
    /// `F x = 0`.
    Unbounded,
    /// `x = y(d)`, where `d` is this entry of [`Network::durations`], `y(0) = J x`, and `y' = F y`
    /// among the nodes of this kind while all others keep their values.
    Timed(u32),
    /// `x = J x`: the value that is asked for, with its number.
    Output(u32),
}

#[derive(Clone, Debug)]
pub struct Network {
    pub kinds: Vec<Kind>,
    /// Includes the diagonal. Rows are sorted, and have at most one edge to each node.
    pub flow: Graph,
    pub jump: Graph,
    /// What the edges refer to. All are fractions.
    pub weights: Vec<Real>,
    pub durations: Vec<Rational>,
}

impl Network {
    /// The number of nodes that stand for states.
    pub fn size(&self) -> usize {
        self.kinds
            .iter()
            .filter(|kind| matches!(kind, Kind::Recurrent | Kind::Unbounded | Kind::Timed(_)))
            .count()
    }

    pub fn nodes(&self, kind: Kind) -> Range<u32> {
        let before = |test: &dyn Fn(&Kind) -> bool| self.kinds.partition_point(test) as u32;
        before(&|other| *other < kind)..before(&|other| *other <= kind)
    }

    pub fn outputs(&self) -> Range<u32> {
        self.nodes(Kind::Output(0)).start..self.kinds.len() as u32
    }

    /// The nodes and the duration of each timed layer, in the order of evaluation.
    pub fn timed_layers(&self) -> impl Iterator<Item = (Range<u32>, &Rational)> {
        let layers = self
            .durations
            .iter()
            .zip(0..)
            .map(|(duration, at)| (self.nodes(Kind::Timed(at)), duration));
        layers.filter(|(nodes, _)| !nodes.is_empty())
    }

    pub fn fractions(&self) -> Vec<Rational> {
        self.weights.iter().filter_map(Real::rational).map(|weight| to_rug(&weight)).collect()
    }
}

/// The entries of a row within `columns`, numbered from the first of them.
pub fn restricted<T: Clone>(row: &[Edge], columns: &Range<u32>, weights: &[T]) -> Row<T> {
    let inside = row.iter().filter(|edge| columns.contains(&edge.target));
    inside.map(|edge| (edge.target - columns.start, weights[edge.rate as usize].clone())).collect()
}

fn arithmetic<T>(result: Result<T, NumberError>) -> Result<T, Stop> {
    result.map_err(Stop::unable)
}

/// Writes a network node by node.
#[derive(Default)]
struct Writer {
    kinds: Vec<Kind>,
    flow: Graph,
    jump: Graph,
    table: Table,
}

impl Writer {
    /// Adds a node and empties the two rows. Parallel entries are summed.
    fn push(&mut self, kind: Kind, flow: &mut Row<Real>, jump: &mut Row<Real>) -> Result<(), Stop> {
        self.kinds.push(kind);
        for (graph, row) in [(&mut self.flow, flow), (&mut self.jump, jump)] {
            row.sort_unstable_by_key(|(target, _)| *target);
            for parallel in row.chunk_by(|a, b| a.0 == b.0) {
                let (target, first) = parallel[0].clone();
                let sum = arithmetic(
                    parallel[1..].iter().try_fold(first, |sum, (_, weight)| sum.add(weight)),
                )?;
                if !sum.is_zero() {
                    graph.push(Edge { target, rate: self.table.index(sum) });
                }
            }
            graph.end_row();
            row.clear();
        }
        Ok(())
    }

    fn finish(self, durations: Vec<Rational>) -> Network {
        Network {
            kinds: self.kinds,
            flow: self.flow,
            jump: self.jump,
            weights: self.table.into_values(),
            durations,
        }
    }
}
