//! The sizes of a chain's quotients under bisimulation.

use crate::basics::budget::{Budget, Stop};
use crate::basics::error::{Error, Result};
use crate::basics::graph::{Edge, Graph};
use crate::basics::memory;
use crate::basics::number::{Real, Table, Weights};
use crate::engine::lump::{Direction, Partition};
use crate::front::chain::Chain;
use crate::library::report::Quotients;

/// Strong and weak bisimulation respect the labels and rewards. Backward bisimulation respects the initial states.
pub fn quotients(chain: &Chain, budget: &Budget) -> Result<Quotients> {
    if let Some(rate) = chain.rates.iter().find(|rate| rate.rational().is_none()) {
        return Err(Stop::unable(format!(
            "the rate {rate} is irrational, and bisimulation needs fractions"
        ))
        .into());
    }
    memory::require(32 * chain.graph.edges().len() + 128 * chain.len(), "minimise the chain")?;
    let mut table = Table::default();
    let rates: Vec<u32> = chain.rates.iter().map(|rate| table.index(rate.clone())).collect();
    let (mut jumps, mut generator) = (Graph::default(), Graph::default());
    for (row, state) in chain.graph.rows().zip(0..) {
        budget.check()?;
        let edges = row.iter().map(|edge| Edge { rate: rates[edge.rate as usize], ..*edge });
        let deadlock = row.is_empty().then_some(Edge { target: state, rate: Table::ONE });
        jumps.push_row(edges.clone().chain(deadlock));
        let diagonal =
            edges.clone().try_fold(Real::ZERO, |sum, edge| sum.sub(table.get(edge.rate)));
        generator.push_row(
            edges.chain([Edge { target: state, rate: table.index(diagonal.map_err(Error::new)?) }]),
        );
    }
    let weights = table.into_values();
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

/// The states by their labels and rewards. One that lacks a constant cannot be asked about, and is passed over.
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
