//! One phase of a duration problem, uniformized in integers that are rounded down.

use malachite::base::num::arithmetic::traits::CheckedSub;
use malachite::base::num::conversion::traits::SaturatingFrom;
use malachite::{Natural, Rational};

use crate::basics::budget::Budget;
use crate::front::logic::duration::Problem;
use crate::front::plan::Target;
use crate::verifier::enclose::poisson::Poisson;
use crate::verifier::enclose::step::mean_steps;
use crate::verifier::enclose::word::ONE_WORD;
use crate::verifier::number::{
    CONVERSION, admitted, all_below, fraction, power_of_two, real, reserve, whole_part,
};
use crate::verifier::rule::{Checked, Rule};

const MOST_EVENTS: u64 = 1 << 24;

/// For each row, other rows with their chances.
pub type Moves = Vec<Vec<(usize, Natural)>>;

/// Its rows are the nodes of the phase, then the accepted runs, then the rejected ones. Its unit is
/// `2^-digits`.
pub struct Stage<'a> {
    problem: &'a Problem,
    nodes: Vec<u32>,
    /// Where one event leads. A row is short by at most [`CONVERSION`] for each move.
    pub moves: Moves,
    /// How much the sum grows in each row, in the whole time.
    pub growths: Vec<Rational>,
    /// The number of events in that time.
    pub poisson: Poisson,
    pub digits: u64,
    pub budget: &'a Budget,
}

impl<'a> Stage<'a> {
    /// The stage for so much `time` in one `phase`, in which only `sum` is followed.
    pub fn new(
        problem: &'a Problem,
        sum: usize,
        phase: usize,
        time: &Rational,
        digits: u64,
        budget: &'a Budget,
    ) -> Checked<Stage<'a>> {
        let product = &problem.product;
        let unit = power_of_two(admitted(digits)? as i64);
        let mean = u64::saturating_from(&mean_steps(&product.rates, &product.graph, &real(time))?);
        Rule::Sericola.require(
            digits >= ONE_WORD && mean <= MOST_EVENTS,
            || "it has too few digits or too many events",
        )?;
        reserve(product.len() + product.graph.edges().len(), digits)?;
        let nodes = (0..product.len() as u32).filter(|node| product.node(*node).phase == phase);
        let nodes = Vec::from_iter(nodes);
        let growths = nodes.iter().map(|node| fraction(problem.drift(sum, *node)) * time);
        let growths = growths.chain([0.into(), 0.into()]).collect();
        let poisson = Poisson::new(mean, digits, budget)?;
        let mut stage =
            Stage { problem, nodes, moves: Moves::new(), growths, poisson, digits, budget };
        let chances = all_below(&product.rates, &(unit * time / Rational::from(mean)))?;
        let moves = (0..stage.growths.len()).map(|row| stage.moves_from(row, &chances));
        stage.moves = moves.collect::<Checked<_>>()?;
        Ok(stage)
    }

    /// Lower bounds on a row of the matrix, from lower bounds on the `chances` of each rate.
    fn moves_from(&self, row: usize, chances: &[Natural]) -> Checked<Vec<(usize, Natural)>> {
        let mut moves = Vec::new();
        let mut leaves = Natural::default();
        if let Some(node) = self.nodes.get(row) {
            for edge in self.problem.product.graph.row(*node) {
                let chance = &chances[edge.rate as usize];
                moves.push((self.row(Target::unpack(edge.target)), chance.clone()));
                leaves += chance + Natural::from(CONVERSION);
            }
        }
        let stays = self.one().checked_sub(leaves);
        moves.push((row, stays.ok_or_else(|| Rule::Sericola.broken("it has too few digits"))?));
        Ok(moves)
    }

    pub fn one(&self) -> Natural {
        Natural::from(1u8) << self.digits
    }

    /// A number from 0 to 1 in units, rounded down.
    pub fn units(&self, number: &Rational) -> Natural {
        whole_part(number << self.digits).min(self.one())
    }

    fn row(&self, target: Target) -> usize {
        match target {
            Target::Node(node) => self.nodes.partition_point(|other| *other < node),
            end => self.nodes.len() + usize::from(end != Target::Accept),
        }
    }

    pub fn starts(&self) -> Vec<usize> {
        self.problem.starts().iter().map(|start| self.row(*start)).collect()
    }

    /// Where each node goes when the phase is over.
    pub fn onward_of_nodes(&self) -> Vec<Target> {
        let onward = |node: &u32| self.problem.product.node(*node).onward.unwrap_or(Target::Reject);
        self.nodes.iter().map(onward).collect()
    }

    /// For each row, the row of the `next` phase that it goes to.
    pub fn onward(&self, next: &Stage) -> Vec<usize> {
        let targets = self.onward_of_nodes().into_iter().chain([Target::Accept, Target::Reject]);
        targets.map(|target| next.row(target)).collect()
    }

    /// The units of Poisson mass that the numbers below `events` lack.
    pub fn missing_mass(&self, events: u64) -> Natural {
        let counted = (self.poisson.first..events).map(|n| self.poisson.weight(n));
        self.one() - counted.sum::<Natural>()
    }
}
