//! Builds the product of a chain and a monitor, and notes how fast each sum grows in each node.

use std::hash::Hash;

use hashbrown::HashMap;
use num_traits::Zero;

use super::product_chain::Node;
use super::slopes::Slopes;
use super::{Durations, ProductChain};
use crate::basics::error::Result;
use crate::basics::graph::{Edge, Graph};
use crate::basics::memory;
use crate::basics::number::{Rational, Real};
use crate::front::logic::determinism;
use crate::front::logic::monitor::{Clock, Event, Letters, Monitor, Outcome, Progress};
use crate::front::logic::path::{Atom, Shape};
use crate::front::logic::product::Site;
use crate::front::plan::Target;

/// The runs that satisfy the ordinary formula `shape`, and for each sum its drift in each class.
pub fn product_chain(
    site: Site,
    formula: &Durations,
    shape: &Shape,
    truth: &[Vec<bool>],
    slopes: &Slopes,
) -> Result<(ProductChain, Vec<Vec<Rational>>)> {
    let path = &formula.path;
    let letters = Letters::new(truth, site.chain.len());
    let clock = Clock::new(path)?;
    for atom in &path.atoms {
        if let Atom::Automaton(automaton) = atom {
            determinism::check(automaton, site.chain, &letters, &clock)?;
        }
    }
    let instants = clock.instants.iter().map(|instant| formula.rational(instant));
    let instants = instants.collect::<Result<Vec<_>>>()?;
    let durations = instants.array_windows().map(|[start, end]| end - start).collect();
    let mut builder = Builder {
        site,
        formula,
        slopes,
        monitor: &Monitor::new(path, shape, &letters, &clock),
        letters: &letters,
        layers: Numbered::new(),
        nodes: Numbered::new(),
        steps: HashMap::new(),
        classes: Numbered::new(),
        known_classes: HashMap::new(),
    };
    let product = builder.explore(durations)?;
    let drifts = |sum: usize| builder.classes.values.iter().map(|own| own[sum].clone()).collect();
    let drifts = (0..formula.inequalities.len()).map(drifts).collect();
    Ok((builder.without_rejecting_bsccs(&product), drifts))
}

/// Distinct values, numbered as they come.
pub struct Numbered<T> {
    pub values: Vec<T>,
    indices: HashMap<T, usize>,
}

impl<T: Clone + Eq + Hash> Numbered<T> {
    pub fn new() -> Self {
        Numbered { values: Vec::new(), indices: HashMap::new() }
    }

    pub fn index(&mut self, value: T) -> usize {
        *self.indices.entry(value).or_insert_with_key(|value| {
            self.values.push(value.clone());
            self.values.len() - 1
        })
    }
}

/// The copy of the chain that belongs to one phase and one progress of the monitor.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Layer {
    phase: usize,
    progress: Vec<Progress>,
}

/// Where an event takes the monitor.
#[derive(Clone, Copy)]
enum Step {
    Enter { layer: usize },
    Accept,
    Reject,
}

struct Builder<'a> {
    site: Site<'a>,
    formula: &'a Durations,
    slopes: &'a Slopes,
    monitor: &'a Monitor<'a>,
    letters: &'a Letters<'a>,
    layers: Numbered<Layer>,
    /// Each a layer and a state.
    nodes: Numbered<(usize, u32)>,
    /// The monitor's answers so far, by layer, event and letter.
    steps: HashMap<(usize, Event, u32), Step>,
    /// Each the drifts of all sums.
    classes: Numbered<Vec<Rational>>,
    /// The classes found so far, by layer and kind of state.
    known_classes: HashMap<(usize, usize), usize>,
}

impl Builder<'_> {
    /// A breadth-first search, which numbers the nodes as it meets them.
    fn explore(&mut self, durations: Vec<Rational>) -> Result<ProductChain> {
        let chain = self.site.chain;
        let before_start = Layer { phase: usize::MAX, progress: self.monitor.initial() };
        let before_start = self.layers.index(before_start);
        let mut starts = Vec::new();
        for state in self.site.starts {
            starts.push(self.follow(before_start, Event::Start, *state)?);
        }
        let mut graph = Graph::default();
        let mut nodes = Vec::new();
        while let Some((layer, state)) = self.nodes.values.get(nodes.len()).copied() {
            self.admit(&graph)?;
            let phase = self.layers.values[layer].phase;
            let class = self.class(layer, state);
            // A deadlock's loop has the rate after the chain's last.
            let idle = Edge { target: state, rate: chain.rates.len() as u32 };
            let idle = chain.is_deadlock(state).then_some(idle);
            for edge in chain.graph.row(state).iter().chain(&idle) {
                let action = chain.actions.get(edge.rate as usize).copied();
                let target = self.follow(layer, Event::Jump { phase, action }, edge.target)?;
                if target != Target::Node(nodes.len() as u32) {
                    graph.push(Edge { target: target.pack(), ..*edge });
                }
            }
            graph.end_row();
            let onward = if phase < durations.len() {
                Some(self.follow(layer, Event::Boundary { phase }, state)?)
            } else {
                None
            };
            nodes.push(Node { phase, class, onward });
        }
        let rates = Vec::from_iter(chain.rates.iter().cloned().chain([Real::ONE])).into();
        Ok(ProductChain { rates, graph, nodes, durations, starts })
    }

    /// Where the run is after `event` has left it in `state`.
    fn follow(&mut self, layer: usize, event: Event, state: u32) -> Result<Target> {
        let letter = self.letters.of(state);
        let step = match self.steps.get(&(layer, event, letter)) {
            Some(step) => *step,
            None => self.learn(layer, event, letter)?,
        };
        Ok(match step {
            Step::Enter { layer } => Target::Node(self.nodes.index((layer, state)) as u32),
            Step::Accept => Target::Accept,
            Step::Reject => Target::Reject,
        })
    }

    /// Asks the monitor for a step, and keeps the answer.
    fn learn(&mut self, layer: usize, event: Event, letter: u32) -> Result<Step> {
        let step = match self.monitor.step(&self.layers.values[layer].progress, event, letter)? {
            Outcome::Decided(true) => Step::Accept,
            Outcome::Decided(false) => Step::Reject,
            Outcome::Running { reset: true, .. } if event != Event::Start => {
                return Err(self.formula.path.span.error(
                    "an automaton that resets its clock cannot be combined with a duration \
                     constraint",
                ));
            }
            Outcome::Running { progress, .. } => {
                let phase = event.next_phase();
                Step::Enter { layer: self.layers.index(Layer { phase, progress }) }
            }
        };
        self.steps.insert((layer, event, letter), step);
        Ok(step)
    }

    /// The class of a node. A sum grows only while the until that it belongs to is undecided.
    fn class(&mut self, layer: usize, state: u32) -> usize {
        let kind = self.slopes.kinds[state as usize];
        *self.known_classes.entry((layer, kind)).or_insert_with(|| {
            let progress = &self.layers.values[layer].progress;
            let mut drifts = self.slopes.drifts[kind].clone();
            for (drift, inequality) in drifts.iter_mut().zip(&self.formula.inequalities) {
                if !matches!(progress.get(inequality.atom), Some(Progress::Running { .. })) {
                    drift.set_zero();
                }
            }
            self.classes.index(drifts)
        })
    }

    /// A product chain accepts the runs that never end, so those that the monitor rejects must end.
    fn without_rejecting_bsccs(&self, product: &ProductChain) -> ProductChain {
        let mut verdicts = vec![None; product.len()];
        for node in product.bsccs().into_iter().flatten() {
            let (layer, _) = self.nodes.values[node as usize];
            if !self.monitor.limit(&self.layers.values[layer].progress) {
                verdicts[node as usize] = Some(Target::Reject);
            }
        }
        product.ending(&verdicts)
    }

    /// Refuses a product that outgrows its limits.
    fn admit(&self, graph: &Graph) -> Result<()> {
        let size = graph.len();
        if size >= self.site.max_states || graph.edges().len() > Graph::MOST_EDGES / 2 {
            let message = format!(
                "the product of this formula and the chain passes the limit of {size} states"
            );
            return Err(self.formula.path.span.error(message).hint("`--max-states N` raises it"));
        }
        if size.is_multiple_of(1 << 16) {
            memory::require(32 * graph.edges().len() + 200 * size, "build the product")?;
            self.site.budget.report("building the product", None)?;
        }
        Ok(())
    }
}
