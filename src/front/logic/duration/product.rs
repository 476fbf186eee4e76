//! The product of a chain and a monitor, which remembers how fast each sum grows in each node.

use std::hash::Hash;

use hashbrown::HashMap;
use num_traits::Zero;

use super::course::Node;
use super::{Course, Durations, Quantity};
use crate::basics::error::Result;
use crate::basics::graph::{Edge, Graph};
use crate::basics::memory;
use crate::basics::number::{Rational, Real, Weights};
use crate::front::chain::Chain;
use crate::front::logic::determinism;
use crate::front::logic::monitor::{Clock, Event, Letters, Monitor, Outcome, Progress};
use crate::front::logic::path::{Atom, Shape};
use crate::front::logic::product::Site;
use crate::front::plan::Target;

/// Distinct values, numbered as they come.
struct Numbered<T> {
    values: Vec<T>,
    indices: HashMap<T, usize>,
}

impl<T: Clone + Eq + Hash> Numbered<T> {
    fn new() -> Self {
        Numbered { values: Vec::new(), indices: HashMap::new() }
    }

    fn index(&mut self, value: T) -> usize {
        *self.indices.entry(value).or_insert_with_key(|value| {
            self.values.push(value.clone());
            self.values.len() - 1
        })
    }
}

/// The drift of each inequality's sum in each state of the chain.
pub struct Slopes {
    /// For each state, an index into `distinct`.
    kinds: Vec<usize>,
    distinct: Vec<Vec<Rational>>,
}

impl Slopes {
    pub fn new(chain: &Chain, formula: &Durations, truth: &[Vec<bool>]) -> Result<Slopes> {
        for (rewards, span) in &formula.nonnegative {
            let earned = chain.evaluate(&rewards.state, chain.states())?;
            if let Some(state) = chain
                .states()
                .find(|state| earned.get(*state).sign().is_ok_and(|sign| sign.is_lt()))
            {
                let error = span.error(
                    "a reward bound in braces needs nonnegative rewards, but this one is negative",
                );
                return Err(error.in_state(&chain.describe(state)).hint(
                    "`F goal with reward(\"name\") <= 5` tests the reward at the first visit",
                ));
            }
        }
        let (mut kinds, mut distinct) =
            (vec![0; chain.len()], vec![vec![Rational::zero(); formula.inequalities.len()]]);
        for (sum, inequality) in formula.inequalities.iter().enumerate() {
            for (factor, quantity) in &inequality.terms {
                let weights = match quantity {
                    Quantity::Elapsed => Weights::indicator(chain.states().map(|_| true)),
                    Quantity::Time(argument) => {
                        Weights::indicator(truth[*argument].iter().copied())
                    }
                    Quantity::Reward(rewards) => chain.evaluate(&rewards.state, chain.states())?,
                };
                let mut pairs = Numbered::new();
                kinds
                    .iter_mut()
                    .zip(&weights.indices)
                    .for_each(|(kind, weight)| *kind = pairs.index((*kind, *weight)));
                let add = |(kind, weight): (usize, u32)| {
                    let mut drifts = distinct[kind].clone();
                    drifts[sum] += factor * rational(&weights.values[weight as usize], formula)?;
                    Ok(drifts)
                };
                distinct = pairs.values.into_iter().map(add).collect::<Result<_>>()?;
            }
        }
        Ok(Slopes { kinds, distinct })
    }
}

fn rational(value: &Real, formula: &Durations) -> Result<Rational> {
    let refusal =
        || format!("duration properties need rational rewards and times, but one is {value}");
    value.rational().ok_or_else(|| formula.path.span.error(refusal()))
}

/// The next layer, or the verdict.
type Step = std::result::Result<usize, bool>;

struct Product<'a> {
    monitor: &'a Monitor<'a>,
    letters: &'a Letters<'a>,
    /// Each a phase and a progress of the monitor.
    layers: Numbered<(usize, Vec<Progress>)>,
    /// Each a layer and a state.
    nodes: Numbered<(usize, u32)>,
    /// The step after a layer, an action or else the boundary, and a letter.
    steps: HashMap<(usize, Option<Option<u32>>, u32), Step>,
    formula: &'a Durations,
}

impl Product<'_> {
    /// Where the run is after `event` has left it in `state`.
    fn follow(&mut self, layer: usize, event: Event, state: u32) -> Result<Target> {
        let (kind, phase) = match event {
            Event::Start => (None, 0),
            Event::Jump { phase, action } => (Some(action), phase),
            Event::Boundary { phase } => (None, phase + 1),
        };
        let key = (layer, kind, self.letters.of(state));
        if !self.steps.contains_key(&key) {
            let step = match self.monitor.step(&self.layers.values[layer].1, event, key.2)? {
                Outcome::Decided(verdict) => Err(verdict),
                Outcome::Running { reset: true, .. } if !matches!(event, Event::Start) => {
                    let message = "an automaton that resets its clock cannot be combined with a duration constraint";
                    return Err(self.formula.path.span.error(message));
                }
                Outcome::Running { progress, .. } => Ok(self.layers.index((phase, progress))),
            };
            self.steps.insert(key, step);
        }
        Ok(match self.steps[&key] {
            Ok(layer) => Target::Node(self.nodes.index((layer, state)) as u32),
            Err(true) => Target::Accept,
            Err(false) => Target::Reject,
        })
    }
}

/// The runs that satisfy the ordinary formula `shape`, and the drift of each sum in each of their classes.
pub fn course(
    site: Site,
    formula: &Durations,
    shape: &Shape,
    truth: &[Vec<bool>],
    slopes: &Slopes,
) -> Result<(Course, Vec<Vec<Rational>>)> {
    let (chain, path) = (site.chain, &formula.path);
    let (letters, clock) = (Letters::new(truth, chain.len()), Clock::new(path)?);
    for atom in &path.atoms {
        if let Atom::Automaton(automaton) = atom {
            determinism::check(automaton, chain, &letters, &clock)?;
        }
    }
    let instants = clock
        .instants
        .iter()
        .map(|instant| rational(instant, formula))
        .collect::<Result<Vec<_>>>()?;
    let durations: Vec<Rational> = instants.windows(2).map(|ends| &ends[1] - &ends[0]).collect();
    let monitor = Monitor::new(path, shape, &letters, &clock);
    let (layers, nodes, steps) = (Numbered::new(), Numbered::new(), HashMap::new());
    let mut product =
        Product { monitor: &monitor, letters: &letters, layers, nodes, steps, formula };
    let before_start = product.layers.index((usize::MAX, monitor.initial()));
    let starts = site.starts.iter().map(|state| product.follow(before_start, Event::Start, *state));
    let starts = starts.collect::<Result<_>>()?;

    let (mut graph, mut nodes, mut limits) = (Graph::default(), Vec::new(), Vec::new());
    let (mut classes, mut known_classes) = (Numbered::new(), HashMap::new());
    while let Some((layer, state)) = product.nodes.values.get(nodes.len()).copied() {
        admit(site, formula, &graph)?;
        let (phase, progress) = &product.layers.values[layer];
        let (phase, kind) = (*phase, slopes.kinds[state as usize]);
        let class = *known_classes.entry((layer, kind)).or_insert_with(|| {
            let drifts = formula.inequalities.iter().zip(&slopes.distinct[kind]).map(
                |(inequality, drift)| {
                    let is_counted =
                        matches!(progress.get(inequality.atom), Some(Progress::Running { .. }));
                    if is_counted { drift.clone() } else { Rational::zero() }
                },
            );
            classes.index(drifts.collect::<Vec<_>>())
        });
        limits.push(monitor.limit(progress));
        let idle = chain
            .is_deadlock(state)
            .then_some(Edge { target: state, rate: chain.rates.len() as u32 });
        for edge in chain.graph.row(state).iter().chain(&idle) {
            let action = chain.actions.get(edge.rate as usize).copied();
            let target = product.follow(layer, Event::Jump { phase, action }, edge.target)?.pack();
            if target != nodes.len() as u32 {
                graph.push(Edge { target, ..*edge });
            }
        }
        graph.end_row();
        let onward = (phase < durations.len())
            .then(|| product.follow(layer, Event::Boundary { phase }, state));
        nodes.push(Node { phase, class, onward: onward.transpose()? });
    }
    let rates = chain.rates.iter().cloned().chain([Real::ONE]).collect::<Vec<_>>().into();
    let course = Course { rates, graph, nodes, durations, starts };
    let mut fates = vec![None; course.len()];
    for node in course.closed_classes().into_iter().flatten().filter(|node| !limits[*node as usize])
    {
        fates[node as usize] = Some(Target::Reject);
    }
    let drifts = |sum: usize| classes.values.iter().map(|drifts| drifts[sum].clone()).collect();
    Ok((course.ending(&fates), (0..formula.inequalities.len()).map(drifts).collect()))
}

/// Refuses a product that outgrows its limits.
fn admit(site: Site, formula: &Durations, graph: &Graph) -> Result<()> {
    if graph.len() >= site.max_states || graph.edges().len() > Graph::MOST_EDGES / 2 {
        let message = format!(
            "the product of this formula and the chain passes the limit of {} states",
            graph.len()
        );
        return Err(formula.path.span.error(message).hint("`--max-states N` raises it"));
    }
    if graph.len().is_multiple_of(1 << 16) {
        memory::require(32 * graph.edges().len() + 200 * graph.len(), "build the product")?;
        site.budget.report("building the product", None)?;
    }
    Ok(())
}
