//! One phase of a duration problem, uniformized in integers that are rounded down.

use malachite::base::num::arithmetic::traits::CheckedSub;
use malachite::base::num::conversion::traits::SaturatingFrom;
use malachite::{Natural, Rational};

use crate::basics::budget::Budget;
use crate::front::logic::duration::Problem;
use crate::front::plan::Target;
use crate::verifier::enclose::poisson::Poisson;
use crate::verifier::enclose::replay::{ONE_WORD, mean_steps};
use crate::verifier::number::{
    admitted, all_below, fraction, power_of_two, real, reserve, whole_part,
};
use crate::verifier::rule::{Checked, Rule};

/// For each row, other rows with their chances.
pub type Moves = Vec<Vec<(usize, Natural)>>;

/// Its rows are the nodes of the phase, then the accepted runs, then the rejected ones. Its unit is `2^-digits`.
pub struct Stage<'a> {
    problem: &'a Problem,
    nodes: Vec<u32>,
    /// Where one event leads. A row is short by at most 2 units for each move.
    pub moves: Moves,
    /// How much the sum grows in each row, in the whole time.
    pub growths: Vec<Rational>,
    /// The number of events in that time.
    pub poisson: Poisson,
    pub digits: u64,
    pub budget: &'a Budget,
}

impl<'a> Stage<'a> {
    pub fn new(
        (problem, sum): (&'a Problem, usize),
        (phase, time): (usize, &Rational),
        digits: u64,
        budget: &'a Budget,
    ) -> Checked<Stage<'a>> {
        const MOST_EVENTS: u64 = 1 << 24;
        let (course, unit) = (&problem.course, power_of_two(admitted(digits)? as i64));
        let mean = u64::saturating_from(&mean_steps(&course.rates, &course.graph, &real(time))?);
        Rule::Bands.require(
            digits >= ONE_WORD && mean <= MOST_EVENTS,
            || "it has too few digits or too many events",
        )?;
        reserve(course.len() + course.graph.edges().len(), digits)?;
        let nodes = Vec::from_iter(
            (0..course.len() as u32).filter(|node| course.nodes[*node as usize].phase == phase),
        );
        let growths = nodes.iter().map(|node| fraction(problem.drift(sum, *node)) * time);
        let growths = growths.chain([0.into(), 0.into()]).collect();
        let poisson = Poisson::new(mean, digits, budget)?;
        let mut stage =
            Stage { problem, nodes, moves: Moves::new(), growths, poisson, digits, budget };
        let chances = all_below(&course.rates, &(unit * time / Rational::from(mean)))?;
        for row in 0..stage.growths.len() {
            let edges = stage.nodes.get(row).map_or(&[][..], |node| course.graph.row(*node)).iter();
            let moves = edges.map(|edge| {
                (stage.row(Target::unpack(edge.target)), chances[edge.rate as usize].clone())
            });
            let mut moves = Vec::from_iter(moves);
            let leaves: Natural = moves.iter().map(|(_, chance)| chance + Natural::from(2u8)).sum();
            let stays = stage
                .one()
                .checked_sub(leaves)
                .ok_or_else(|| Rule::Bands.broken("it has too few digits"))?;
            moves.push((row, stays));
            stage.moves.push(moves);
        }
        Ok(stage)
    }

    pub fn one(&self) -> Natural {
        Natural::from(1u8) << self.digits
    }

    /// A number from 0 to 1 in units, rounded down.
    pub fn units(&self, number: &Rational) -> Natural {
        whole_part(number << self.digits).min(self.one())
    }

    pub fn row(&self, target: Target) -> usize {
        match target {
            Target::Node(node) => self.nodes.partition_point(|other| *other < node),
            end => self.nodes.len() + usize::from(end != Target::Accept),
        }
    }

    pub fn starts(&self) -> Vec<usize> {
        self.problem.course.starts.iter().map(|start| self.row(*start)).collect()
    }

    /// Where each row goes when the phase is over.
    pub fn onward(&self) -> Vec<Target> {
        let onward =
            |node: &u32| self.problem.course.nodes[*node as usize].onward.unwrap_or(Target::Reject);
        self.nodes.iter().map(onward).chain([Target::Accept, Target::Reject]).collect()
    }
}
