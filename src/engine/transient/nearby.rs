//! A timed phase on just the nodes that a run is likely to come to; see "Far nodes" in proofs/transient.md.
//!
//! Which nodes those are is a guess. The chance of leaving them is then enclosed like any other value.

use rug::Float;

use super::kernel::Stepping;
use super::{Request, Uniformized};
use crate::basics::budget::Stop;
use crate::basics::graph::{Edge, Graph};
use crate::basics::number::Real;
use crate::engine::context::Context;
use crate::engine::interval::Interval;
use crate::engine::scalar::{Approx, Upper, magnitude};
use crate::front::plan::Target;

/// With fewer nodes or steps, the search costs more than it can save.
const LEAST_NODES: usize = 4096;
const LEAST_STEPS: f64 = 200.0;
/// Each part takes two passes, and some parts are tried in vain, so only one of at most this share of the nodes pays.
const GREATEST_SHARE: f64 = 0.3;
/// The first part, which only shows whether to go on, has about this share at most.
const FIRST_SHARE: f64 = 0.02;
/// Time counts against a path as if runs ended at a rate of this many for each duration.
const DISCOUNT: f64 = 8.0;

/// The nodes in about the order of the probability of the likeliest path to them.
struct Search<'a> {
    graph: &'a Graph,
    /// Each with its logarithm.
    rates: Vec<(f64, f32)>,
    discount: f64,
    /// For each node, the least cost found: minus the logarithm of that probability. Negative once it is taken.
    costs: Vec<f32>,
    /// The nodes that wait, by the whole part of their cost.
    waiting: Vec<Vec<u32>>,
    taken: Vec<u32>,
    /// How many were taken before each whole cost that has been passed.
    counts: Vec<usize>,
}

impl<'a> Search<'a> {
    const GREATEST_COST: usize = 1 << 16;

    fn new(graph: &'a Graph, rates: &[f64], duration: f64, starts: &[u32]) -> Search<'a> {
        let mut costs = vec![Self::GREATEST_COST as f32; graph.len()];
        starts.iter().for_each(|start| costs[*start as usize] = 0.0);
        let (rates, waiting) =
            (rates.iter().map(|rate| (*rate, rate.ln() as f32)).collect(), vec![starts.to_vec()]);
        Search {
            graph,
            rates,
            discount: DISCOUNT / duration,
            costs,
            waiting,
            taken: Vec::new(),
            counts: Vec::new(),
        }
    }

    /// Takes the nodes of a cost below `radius`, or of a lower one once they are `enough`. False if they are more than `most`.
    fn widen(&mut self, radius: usize, enough: usize, most: usize) -> bool {
        for level in self.counts.len()..radius {
            if self.taken.len() >= enough {
                break;
            }
            self.counts.push(self.taken.len());
            while let Some(nodes) =
                self.waiting.get_mut(level).map(std::mem::take).filter(|nodes| !nodes.is_empty())
            {
                nodes.into_iter().for_each(|node| self.take(node, level));
                if self.taken.len() > most {
                    return false;
                }
            }
        }
        true
    }

    fn take(&mut self, node: u32, level: usize) {
        let cost = std::mem::replace(&mut self.costs[node as usize], -1.0);
        if cost < 0.0 {
            return;
        }
        self.taken.push(node);
        let row = || self.graph.row(node).iter().filter(move |edge| edge.target != node);
        let exit: f64 = row().map(|edge| self.rates[edge.rate as usize].0).sum();
        let before = cost + (exit + self.discount).ln() as f32;
        for edge in row() {
            let cost = (before - self.rates[edge.rate as usize].1).max(level as f32);
            if let Some(known) =
                self.costs.get_mut(edge.target as usize).filter(|known| cost < **known)
            {
                *known = cost;
                if self.waiting.len() <= cost as usize {
                    self.waiting.resize(cost as usize + 1, Vec::new());
                }
                self.waiting[cost as usize].push(edge.target);
            }
        }
    }

    /// About how many nodes lie within `radius`, if their number goes on growing as the same power of it.
    fn forecast(&self, radius: f64) -> f64 {
        let (now, passed) = (self.taken.len() as f64, self.counts.len());
        now * (now / self.counts[passed / 2].max(1) as f64).powf((radius / passed as f64).log2())
    }
}

/// The graph on some of the nodes.
struct Part {
    /// Sorted.
    nodes: Vec<u32>,
    /// An edge to another node leads to the first port.
    graph: Graph,
}

impl Part {
    fn new(whole: &Graph, mut nodes: Vec<u32>) -> Part {
        nodes.sort_unstable();
        Part {
            graph: whole.induced(&nodes, Target::Port(0).pack(), |_| Target::Reject.pack()),
            nodes,
        }
    }

    /// For each duration, an enclosure for the whole graph at the watched nodes, which must be in the part, and the
    /// error in it that is due to leaving. A run that leaves loses what it would still have collected: at most `ceiling`.
    fn evolve<S: Stepping>(
        &self,
        rates: &[Float],
        context: &Context,
        request: &Request<S>,
        (durations, ceiling): (&[Real], &Upper),
    ) -> Result<Vec<(Approx<S>, Upper)>, Stop> {
        let (matrix, bits) = (Uniformized::<S>::new(&self.graph, rates, context)?, context.bits);
        let select = |values: &[S]| {
            Vec::from_iter(self.nodes.iter().map(|node| values[*node as usize].clone()))
        };
        let name = |node: &u32| self.nodes.partition_point(|other| other < node) as u32;
        let watch = Vec::from_iter(request.watch.into_iter().flatten().map(name));
        let (last, inflow) = (request.last.map(select), request.inflow.map(select));
        let inside = Request {
            last: last.as_deref(),
            inflow: inflow.as_deref(),
            watch: Some(&watch),
            ..*request
        };
        let values = matrix.evolve(&inside, durations)?;

        let leaving = |row: &[Edge]| {
            let edges = row.iter().filter(|edge| edge.target == Target::Port(0).pack());
            edges.fold(S::zero(bits), |sum, edge| {
                sum.plus(&S::from_float(&rates[edge.rate as usize], bits))
            })
        };
        let (leaving, degree) =
            (Vec::from_iter(self.graph.rows().map(leaving)), self.graph.degree() as u64);
        let negligible = &request.negligible.over(ceiling.float());
        let rough = Context {
            tolerance: Upper::power_of_two(-3),
            rounding_allowance: Upper::power_of_two(-3),
            ..*context
        };
        let outside =
            Request { last: None, inflow: Some(&leaving), watch: Some(&watch), negligible };
        let chances = Uniformized { context: &rough, ..matrix }.evolve(&outside, durations)?;
        let widen = |(value, chances): (Approx<S>, Approx<S>)| {
            let chances = chances.after(&(S::unit(bits) * (degree + 1)), &Upper::zero())?;
            let most = (0..watch.len())
                .fold(Upper::zero(), |most, at| most.max(&Upper::of(&chances.interval(at).high)));
            let lost = most * ceiling;
            Ok((Approx { absolute: value.absolute + &lost, ..value }, lost))
        };
        values.into_iter().zip(chances).map(widen).collect()
    }
}

/// What [`Uniformized::evolve`] gives on a whole graph, and the sorted nodes that were enough for it.
pub struct Nearby<S> {
    pub results: Vec<Approx<S>>,
    pub nodes: Vec<u32>,
}

/// For nonnegative inputs. `None` if no small part of `graph` is enough.
pub fn evolve_nearby<S: Stepping>(
    graph: &Graph,
    rates: &[Float],
    context: &Context,
    request: &Request<S>,
    durations: &[Real],
) -> Result<Option<Nearby<S>>, Stop> {
    let Some(starts) =
        request.watch.filter(|starts| graph.len() >= LEAST_NODES.max(64 * starts.len()))
    else {
        return Ok(None);
    };
    let longest = durations
        .iter()
        .fold(Upper::zero(), |most, own| most.max(&Upper::of(&Interval::of_real(64, own).high)));
    let (doubles, time) =
        (Vec::from_iter(rates.iter().map(Float::to_f64)), longest.float().to_f64());
    let exit = |node: usize| {
        graph.row(node as u32).iter().map(|edge| doubles[edge.rate as usize]).sum::<f64>()
    };
    let steps = (0..graph.len()).step_by(61).map(exit).fold(0.0, f64::max) * time;
    let greatest = |values: Option<&[S]>| {
        magnitude(values.unwrap_or(&[]), context.bits).map(|most| Upper::of(&most))
    };
    if starts.is_empty() || !(LEAST_STEPS..f64::INFINITY).contains(&steps) {
        return Ok(None);
    }
    // At least 1, so that it covers the bound that a verifier uses.
    let ceiling = greatest(request.inflow)? * &longest
        + &greatest(request.last)?.max(&Upper::power_of_two(0));

    let mut search = Search::new(graph, &doubles, time, starts);
    let mut radius = 2.0 * DISCOUNT - context.tolerance.ln();
    let [mut enough, most] =
        [FIRST_SHARE, GREATEST_SHARE].map(|share| (share * graph.len() as f64) as usize);
    while radius < Search::GREATEST_COST as f64 && search.widen(radius as usize, enough, most) {
        context.budget.check()?;
        let part = Part::new(graph, search.taken.clone());
        let results = part.evolve(rates, context, request, (durations, &ceiling))?;
        // By how much the logarithm of the chance of leaving must be multiplied.
        let shortfall = |(value, lost): &(Approx<S>, Upper)| {
            let least = value
                .values
                .iter()
                .map(Upper::of)
                .fold(ceiling.clone(), |a, b| if b < a { b } else { a });
            let allowed = (least * &context.tolerance).max(&(request.negligible.clone() * 64));
            (*lost > allowed)
                .then(|| (allowed.ln() - ceiling.ln()) / (lost.ln() - ceiling.ln()).min(-1e-3))
        };
        let Some(factor) = results.iter().filter_map(shortfall).reduce(f64::max) else {
            return Ok(Some(Nearby {
                results: results.into_iter().map(|(value, _)| value).collect(),
                nodes: part.nodes,
            }));
        };
        // The chance tends to fall faster and faster, so the part need not grow by quite that factor.
        (radius, enough) = (
            search.counts.len() as f64 * (1.1 * factor.powf(0.8)).clamp(1.2, 3.0) + 1.0,
            usize::MAX,
        );
        if search.forecast(radius) > graph.len() as f64 {
            break;
        }
    }
    Ok(None)
}
