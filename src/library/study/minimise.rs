//! The sizes of a chain's quotients under bisimulation.

use crate::basics::budget::{Budget, Stop};
use crate::basics::error::{Error, Result};
use crate::basics::graph::{Edge, Graph};
use crate::basics::memory;
use crate::basics::number::{Real, Table, Weights};
use crate::engine::lump::{Direction, Partition};
use crate::front::chain::Chain;
use crate::library::report::Quotients;

/// Estimates of the memory that the matrices and the refinement take.
const BYTES_PER_EDGE: usize = 32;
const BYTES_PER_STATE: usize = 128;

/// Strong and weak bisimulation respect the labels and rewards. Backward bisimulation respects the
/// initial states.
pub fn quotients(chain: &Chain, budget: &Budget) -> Result<Quotients> {
    if let Some(rate) = chain.rates.iter().find(|rate| rate.rational().is_none()) {
        return Err(Stop::unable(format!(
            "the rate {rate} is irrational, and bisimulation needs fractions"
        ))
        .into());
    }
    let bytes = BYTES_PER_EDGE * chain.graph.edges().len() + BYTES_PER_STATE * chain.len();
    memory::require(bytes, "minimise the chain")?;
    let Matrices { jumps, generator, weights } = Matrices::of(chain, budget)?;
    let count = |initial: &Partition, graph: &Graph, direction| {
        initial.refine(&[graph], &weights, direction, budget).map(|partition| partition.count)
    };
    let observed = observations(chain)?;
    let initial =
        Partition::by(chain.states().map(|state| chain.initial.binary_search(&state).ok()));
    Ok(Quotients {
        strong: count(&observed, &jumps, Direction::Forward)?,
        weak: count(&observed, &generator, Direction::Forward)?,
        backward: count(&initial, &generator, Direction::Backward)?,
    })
}

/// The two matrices whose coarsest lumpings are the bisimulations. Their edges index `weights`.
struct Matrices {
    /// The rate matrix, loops included, with one of rate 1 on each deadlock.
    jumps: Graph,
    /// The rate matrix less each row's sum on the diagonal, so rates within a block cancel.
    generator: Graph,
    weights: Vec<Real>,
}

impl Matrices {
    fn of(chain: &Chain, budget: &Budget) -> Result<Matrices> {
        let mut table = Table::default();
        let rates: Vec<u32> = chain.rates.iter().map(|rate| table.index(rate.clone())).collect();
        let mut jumps = Graph::default();
        let mut generator = Graph::default();
        for (row, state) in chain.graph.rows().zip(0..) {
            budget.check()?;
            let mut diagonal = Real::ZERO;
            for edge in row {
                let edge = Edge { rate: rates[edge.rate as usize], ..*edge };
                jumps.push(edge);
                generator.push(edge);
                diagonal = diagonal.sub(table.get(edge.rate)).map_err(Error::new)?;
            }
            if row.is_empty() {
                jumps.push(Edge { target: state, rate: Table::ONE });
            }
            generator.push(Edge { target: state, rate: table.index(diagonal) });
            jumps.end_row();
            generator.end_row();
        }
        Ok(Matrices { jumps, generator, weights: table.into_values() })
    }
}

/// The states by their labels and rewards. A label or reward that lacks a constant cannot be asked
/// about, and is passed over.
fn observations(chain: &Chain) -> Result<Partition> {
    let mut partition = Partition::by(chain.states().map(|_| ()));
    let mut split =
        |weights: Weights| partition = Partition::by(partition.block.iter().zip(weights.indices));
    for label in chain.model.labels.iter().flat_map(|(_, label)| label) {
        split(chain.evaluate(label, chain.states())?);
    }
    for rewards in chain.model.rewards.iter().flat_map(|(_, rewards)| rewards) {
        split(chain.evaluate(&rewards.state, chain.states())?);
        split(chain.earning_rates(rewards)?);
    }
    Ok(partition)
}
