//! The rule that follows the first phase on some of its nodes only.

use std::sync::Arc;

use malachite::Natural;

use super::timed::{Ends, TimedPhase};
use super::{Enclosure, Exits, select};
use crate::front::plan::{Phase, Target};
use crate::verifier::format::Stepping;
use crate::verifier::number::{CONVERSION, FLOOR, all_below, greatest, list, units};
use crate::verifier::rule::{Checked, Rule};

/// **Truncation.** A run that leaves the kept nodes is rejected. That loses no more than the
/// probability of reaching the frontier, times the most that any run collects.
pub struct Truncation {
    /// In ascending order.
    nodes: Vec<u32>,
    /// The phase on the kept nodes, with the frontier rejecting.
    pub kept: Phase,
    /// The same with only the frontier accepting.
    pub escape: Phase,
}

impl Truncation {
    /// `gaps` has, for each kept node, how many others are passed over before it.
    pub fn new(whole: &Phase, gaps: &str) -> Checked<Truncation> {
        let mut nodes = Vec::new();
        let mut next = 0u64;
        for gap in list::<u32>(gaps, gaps.split_ascii_whitespace().count())? {
            let node = next + u64::from(gap);
            Rule::Truncation
                .require(node < whole.graph.len() as u64, || "there is no such node")?;
            nodes.push(node as u32);
            next = node + 1;
        }
        let part = |graph, earning| Phase {
            duration: whole.duration.clone(),
            graph: Arc::new(graph),
            onward: Vec::new(),
            earning,
            payoff: None,
        };
        let reject = Target::Reject.pack();
        let earning = whole.earning.as_ref().map(|earning| earning.select(&nodes));
        let kept = part(whole.graph.induced(&nodes, reject, |exit| exit), earning);
        let escape = part(whole.graph.induced(&nodes, Target::Accept.pack(), |_| reject), None);
        Ok(Truncation { nodes, kept, escape })
    }

    /// As [`TimedPhase::enclose`] on the `whole` phase.
    pub(super) fn enclose(
        &self,
        whole: &TimedPhase,
        stepping: &Stepping,
        ends: Ends,
        wanted: &[u32],
    ) -> Checked<Enclosure> {
        let place = |node| match self.nodes.binary_search(node) {
            Ok(place) => Ok(place as u32),
            Err(_) => Err(Rule::Truncation.broken("a start is not among the kept nodes")),
        };
        let wanted = wanted.iter().map(place).collect::<Checked<Vec<u32>>>()?;

        let kept_ends = Ends { last: &select(ends.last, &self.nodes), exits: ends.exits };
        let kept = whole.in_phase(&self.kept).enclose(stepping, kept_ends, &wanted)?;

        let escape_ends = Ends {
            last: &vec![units(0); self.nodes.len()],
            exits: &Exits { accept: whole.grid.one(), ..Exits::default() },
        };
        let escape = whole.in_phase(&self.escape).enclose(stepping, escape_ends, &wanted)?;
        let lost = loss(whole, ends.greatest(), greatest(&escape.lows) + escape.width)?;
        Ok(Enclosure { lows: kept.lows, width: kept.width + lost })
    }
}

/// At least what is lost by rejecting runs that have this `probability`, if no value at the end of
/// the `whole` phase or at an exit passes `ceiling`.
pub fn loss(whole: &TimedPhase, ceiling: Natural, probability: Natural) -> Checked<Natural> {
    let earnings = whole.phase.earning.as_ref().map_or(&[][..], |earning| &earning.values);
    let earned = all_below(&whole.over_duration(earnings)?, &whole.grid.scale())?;
    let most_collected = ceiling + greatest(&earned) + units(CONVERSION);
    Ok(((most_collected * probability) >> whole.grid.bits) + units(FLOOR))
}
