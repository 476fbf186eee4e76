//! A timed phase on just the nodes that a run is likely to come to; see "Truncation" in
//! proofs/transient.md.
//!
//! Which nodes to keep is a guess. The chance of leaving them is then enclosed like any other
//! value.

mod search;

use rug::Float;

use self::search::{DISCOUNT, GREATEST_SURPRISE, Search};
use super::TimedPhase;
use super::kernel::Stepping;
use super::request::{Evolved, Request};
use crate::basics::budget::Stop;
use crate::basics::graph::{Edge, Graph};
use crate::basics::number::Real;
use crate::engine::context::Context;
use crate::engine::interval::Interval;
use crate::engine::scalar::{Upper, magnitude};
use crate::front::plan::Target;

/// The search and the copying of parts cost about as much as this many steps on the whole graph.
const SEARCH_STEPS: f64 = 200.0;
/// What trying a few parts costs however small they are, in entries of a product in doubles: by the
/// series, and by implicit steps.
const SERIES_OVERHEAD: f64 = 4e6;
const IMPLICIT_OVERHEAD: f64 = 5e8;
/// About as many steps as implicit steps take the time of.
const IMPLICIT_STEPS: f64 = 3e4;
/// Each part takes two passes, and some are tried in vain, so only one of at most this share pays.
const GREATEST_SHARE: f64 = 0.3;
/// The first part, which only shows whether to go on, has about this share at most.
const FIRST_SHARE: f64 = 0.02;
/// Where an edge leads whose target is not kept.
const FRONTIER: Target = Target::Port(0);

/// What [`TimedPhase::evolve`] gives on the whole graph, and the nodes that were enough for it.
pub struct Truncated<S> {
    pub results: Vec<Evolved<S>>,
    /// Sorted.
    pub kept: Vec<u32>,
}

/// An enclosure for the whole graph, and how much of its error is due to reaching the frontier.
struct Widened<S> {
    result: Evolved<S>,
    /// From the upper end of the chance of reaching it.
    lost: Upper,
    /// Whether that chance stands out from its own error, so that keeping more nodes would help.
    is_real: bool,
}

/// The phase on some of its nodes.
struct Part<'p, 'a, S: Stepping> {
    whole: &'p TimedPhase<'a, S>,
    /// Sorted.
    kept: Vec<u32>,
    graph: Graph,
}

impl<'p, 'a, S: Stepping> Part<'p, 'a, S> {
    fn new(whole: &'p TimedPhase<'a, S>, mut kept: Vec<u32>) -> Self {
        kept.sort_unstable();
        let graph = whole.graph.induced(&kept, FRONTIER.pack(), |_| Target::Reject.pack());
        Part { whole, kept, graph }
    }

    /// Encloses the watched nodes, which must be kept, for each duration. A run that reaches the
    /// frontier loses what it would still have collected: at most `ceiling`.
    fn evolve(
        &self,
        request: &Request<S>,
        durations: &[Real],
        ceiling: &Upper,
    ) -> Result<Vec<Widened<S>>, Stop> {
        let select = |values: &[S]| {
            Vec::from_iter(self.kept.iter().map(|node| values[*node as usize].clone()))
        };
        let renumber = |node: &u32| self.kept.partition_point(|other| other < node) as u32;
        let watch = Vec::from_iter(request.watch.into_iter().flatten().map(renumber));
        let last = request.last.map(select);
        let inflow = request.inflow.map(select);
        let inside = Request {
            last: last.as_deref(),
            inflow: inflow.as_deref(),
            watch: Some(&watch),
            ..*request
        };
        let phase = TimedPhase::new(&self.graph, self.whole.rates, self.whole.context);
        let results = phase.evolve(&inside, durations)?;
        let chances = self.chances_of_leaving(&inside, durations, ceiling)?;
        let widen = |(mut result, chance): (Evolved<S>, Result<Interval, Stop>)| match chance {
            Ok(chance) => {
                let lost = Upper::of(&chance.high) * ceiling;
                result.values.absolute = result.values.absolute + &lost;
                Widened { result, lost, is_real: chance.low * 4u8 > chance.high }
            }
            // What was collected on the kept nodes remains a lower bound.
            Err(stop) => Widened {
                result: Evolved { cut_short: Some(stop), ..result },
                lost: Upper::zero(),
                is_real: false,
            },
        };
        Ok(results.into_iter().zip(chances).map(widen).collect())
    }

    /// For each duration, encloses the greatest probability of reaching the frontier from a watched
    /// node.
    fn chances_of_leaving(
        &self,
        inside: &Request<S>,
        durations: &[Real],
        ceiling: &Upper,
    ) -> Result<Vec<Result<Interval, Stop>>, Stop> {
        let TimedPhase { rates, context, .. } = *self.whole;
        let rate_of_leaving = |row: &[Edge]| {
            let edges = row.iter().filter(|edge| edge.target == FRONTIER.pack());
            edges.fold(S::zero(context.bits), |sum, edge| {
                sum.plus(&rates.rounded[edge.rate as usize])
            })
        };
        let inflow = Vec::from_iter(self.graph.rows().map(rate_of_leaving));
        let request = Request {
            last: None,
            inflow: Some(&inflow),
            watch: inside.watch,
            tolerated: &inside.tolerated.over(ceiling.float()),
            negligible: &inside.negligible.over(ceiling.float()),
        };
        let rough = Context {
            tolerance: Upper::power_of_two(-3),
            rounding_allowance: Upper::power_of_two(-3),
            ..*context
        };
        let chances = TimedPhase::new(&self.graph, rates, &rough).evolve(&request, durations)?;
        // A rate is rounded once, and passes a sum for each edge.
        let rounding = S::unit(context.bits) * (1 + self.graph.degree() as u64);
        let greatest = |chances: Evolved<S>| {
            let chances = chances.finished()?.after(&rounding, &Upper::zero())?;
            let each = (0..chances.values.len()).map(|node| chances.interval(node));
            Ok(each.fold(Interval::of(64, 0), |most, own| most.max(&own)))
        };
        Ok(chances.into_iter().map(greatest).collect())
    }

    /// By what factor the logarithm of the chance of leaving must grow, if it is too large.
    fn shortfall(
        &self,
        widened: &Widened<S>,
        request: &Request<S>,
        ceiling: &Upper,
    ) -> Option<f64> {
        let values = widened.result.values.values.iter().map(Upper::of);
        let least = values.fold(ceiling.clone(), |a, b| if b < a { b } else { a });
        let allowed =
            (least * &self.whole.context.tolerance).max(&(request.negligible.clone() * 64));
        let log_chance = (widened.lost.ln() - ceiling.ln()).min(-1e-3);
        (widened.is_real && widened.lost > allowed)
            .then(|| (allowed.ln() - ceiling.ln()) / log_chance)
    }
}

/// Bounds what a run collects from any node and moment. It is at least 1, so that it covers the
/// bound that a verifier uses.
fn ceiling<S: Stepping>(request: &Request<S>, longest: &Upper, bits: u32) -> Result<Upper, Stop> {
    let greatest = |values: Option<&[S]>| magnitude(values.unwrap_or_default(), bits);
    let at_the_end = Upper::of(&greatest(request.last)?).max(&Upper::power_of_two(0));
    Ok(Upper::of(&greatest(request.inflow)?) * longest + &at_the_end)
}

/// Whether a phase of so many steps costs more than trying to truncate it does.
fn may_pay(graph: &Graph, steps: f64) -> bool {
    let entries = (graph.len() + graph.edges().len()) as f64;
    let overhead = if steps > IMPLICIT_STEPS { IMPLICIT_OVERHEAD } else { SERIES_OVERHEAD };
    steps.is_finite() && steps >= SEARCH_STEPS && steps.min(IMPLICIT_STEPS) * entries >= overhead
}

/// For nonnegative inputs. `None` if no small part of the phase is enough.
pub fn evolve<S: Stepping>(
    phase: &TimedPhase<S>,
    request: &Request<S>,
    durations: &[Real],
) -> Result<Option<Truncated<S>>, Stop> {
    let TimedPhase { graph, context, .. } = *phase;
    let starts = request.watch.unwrap_or(&[]);
    if starts.is_empty() || graph.len() < 64 * starts.len() {
        return Ok(None);
    }
    let bounds = durations.iter().map(|duration| Upper::of(&Interval::of_real(64, duration).high));
    let longest = bounds.fold(Upper::zero(), |most, own| most.max(&own));
    let time = longest.float().to_f64();
    let rates = Vec::from_iter(phase.rates.precise.iter().map(Float::to_f64));
    let exit = |node| graph.row(node).iter().map(|edge| rates[edge.rate as usize]).sum::<f64>();
    let steps = (0..graph.len() as u32).step_by(61).map(exit).fold(0.0, f64::max) * time;
    if !may_pay(graph, steps) {
        return Ok(None);
    }
    let ceiling = ceiling(request, &longest, context.bits)?;

    let mut search = Search::new(graph, &rates, time, starts);
    let mut radius = 2.0 * DISCOUNT - context.tolerance.ln();
    let mut enough = (FIRST_SHARE * graph.len() as f64) as usize;
    let most = (GREATEST_SHARE * graph.len() as f64) as usize;
    while radius < GREATEST_SURPRISE as f64 && search.widen(radius as usize, enough, most) {
        context.budget.check()?;
        let part = Part::new(phase, search.kept.clone());
        let results = part.evolve(request, durations, &ceiling)?;
        let shortfalls = results.iter().filter_map(|own| part.shortfall(own, request, &ceiling));
        let Some(factor) = shortfalls.reduce(f64::max) else {
            let results = results.into_iter().map(|widened| widened.result).collect();
            return Ok(Some(Truncated { results, kept: part.kept }));
        };
        // The chance tends to fall faster and faster, so the radius need not grow by quite that.
        radius = search.radius() as f64 * (1.1 * factor.powf(0.8)).clamp(1.2, 3.0) + 1.0;
        enough = usize::MAX;
        if search.forecast(radius) > graph.len() as f64 {
            break;
        }
    }
    Ok(None)
}
