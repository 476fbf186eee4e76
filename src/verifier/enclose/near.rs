//! The rule that replays the first phase on some of its nodes only.

use std::sync::Arc;

use malachite::Natural;

use super::replay::times;
use super::{Band, Exits, Grid};
use crate::basics::number::Real;
use crate::front::plan::{Phase, Target};
use crate::verifier::format::Stepping;
use crate::verifier::number::{all_below, greatest, list};
use crate::verifier::rule::{Checked, Rule};

/// **Near.** A run that leaves the nodes is rejected, which loses no more than the chance of leaving times the most
/// that any run collects.
pub struct Near<'a> {
    whole: &'a Phase,
    nodes: Vec<u32>,
    pub inside: Phase,
    /// Accepts just the runs that leave.
    pub leaving: Phase,
}

impl<'a> Near<'a> {
    /// `gaps` has, for each of the nodes, how many others are passed over before it.
    pub fn new(whole: &'a Phase, gaps: &str) -> Checked<Near<'a>> {
        let (gaps, mut next) = (list::<u32>(gaps, gaps.split_ascii_whitespace().count())?, 0u64);
        let node = |gap: u32| {
            next += u64::from(gap) + 1;
            Rule::Near
                .require(next <= whole.graph.len() as u64, || "there is no such node")
                .map(|()| next as u32 - 1)
        };
        let nodes = gaps.into_iter().map(node).collect::<Checked<Vec<u32>>>()?;
        let part = |graph, earning| Phase {
            duration: whole.duration.clone(),
            graph: Arc::new(graph),
            onward: Vec::new(),
            earning,
            payoff: None,
        };
        let earning = whole.earning.as_ref().map(|earning| earning.select(&nodes));
        let inside = part(whole.graph.induced(&nodes, Target::Reject.pack(), |exit| exit), earning);
        let leaving = part(
            whole.graph.induced(&nodes, Target::Accept.pack(), |_| Target::Reject.pack()),
            None,
        );
        Ok(Near { whole, nodes, inside, leaving })
    }

    /// At least what leaving with this `chance` loses, if nothing at the end of the phase or at an exit passes `ceiling`.
    pub fn loss(
        &self,
        grid: Grid,
        duration: &Real,
        ceiling: Natural,
        chance: Natural,
    ) -> Checked<Natural> {
        let earnings = self.whole.earning.as_ref().map_or(&[][..], |earning| &earning.values);
        let earned =
            greatest(&all_below(&times(earnings, duration)?, &grid.scale())?) + Natural::from(2u8);
        Ok((((ceiling + earned) * chance) >> grid.bits) + Natural::from(1u8))
    }

    /// As [`Grid::timed`] on the whole phase.
    pub(super) fn run(
        &self,
        grid: Grid,
        (duration, stepping): (&Real, Stepping),
        (last, exits): (Vec<Natural>, &Exits),
        wanted: &[u32],
    ) -> Checked<Band> {
        let place = |node| self.nodes.binary_search(node).map(|place| place as u32);
        let wanted: Result<Vec<u32>, _> = wanted.iter().map(place).collect();
        let wanted = wanted.map_err(|_| Rule::Near.broken("a start is not among the nodes"))?;
        let own = self.nodes.iter().map(|node| last[*node as usize].clone()).collect();
        let inside = grid.timed(&self.inside, (duration, stepping), (own, exits), &wanted)?;
        let ends = (
            vec![Natural::default(); self.nodes.len()],
            &Exits { accept: grid.one(), ..Exits::default() },
        );
        let chance = grid.timed(&self.leaving, (duration, stepping), ends, &wanted)?;
        let ceiling = greatest(&last).max(exits.greatest());
        let loss = self.loss(grid, duration, ceiling, greatest(&chance.lows) + chance.width)?;
        Ok(Band { width: inside.width + loss, ..inside })
    }
}
