//! The reachable product of a chain and a monitor, as a plan.

use std::sync::Arc;

use hashbrown::{HashMap, HashSet};

use super::determinism;
use super::monitor::{Clock, Event, Letters, Monitor, Outcome, Progress};
use super::path::{Atom, Path, Shape};
use crate::basics::budget::Budget;
use crate::basics::error::Result;
use crate::basics::graph::{Edge, Graph};
use crate::basics::memory;
use crate::basics::number::Real;
use crate::front::chain::Chain;
use crate::front::plan::{Phase, Plan, Ports, Scale, Target};

/// The copy of the chain that belongs to one phase and one progress of the monitor.
struct Layer {
    phase: usize,
    progress: Vec<Progress>,
    /// A bit for each state that is reached in this layer.
    reached: Vec<u64>,
    /// The node of the first reached state in each word of `reached`.
    nodes: Vec<u32>,
    /// The monitor's answers so far, for each letter and then each kind of event.
    steps: Vec<Option<Step>>,
}

#[derive(Clone, Copy)]
enum Step {
    Decided(bool),
    Enter { layer: u32, reset: bool },
}

struct Product<'a> {
    chain: &'a Chain,
    monitor: &'a Monitor<'a>,
    letters: &'a Letters<'a>,
    phase_count: usize,
    /// The kinds of event: the boundary, a deadlock's loop, and then each action, or one for all if
    /// none is read.
    kinds: usize,
    layers: Vec<Layer>,
    indices: HashMap<(usize, Vec<Progress>), u32>,
}

const BOUNDARY: usize = 0;
const DEADLOCK_LOOP: usize = 1;
const FIRST_ACTION: usize = 2;

/// What a plan is built for, and within which limits.
#[derive(Clone, Copy)]
pub struct Site<'a> {
    pub chain: &'a Chain,
    /// The states whose values are wanted, one for each start of the plan.
    pub starts: &'a [u32],
    pub max_states: usize,
    pub budget: &'a Budget,
}

/// The plan whose values are the probabilities of `shape`. `truth` has the truth of each argument
/// in each state.
pub fn probability(site: Site, path: &Path, shape: &Shape, truth: &[Vec<bool>]) -> Result<Plan> {
    let chain = site.chain;
    let letters = Letters::new(truth, chain.len());
    let clock = Clock::new(path)?;
    let mut kinds = FIRST_ACTION + 1;
    for atom in &path.atoms {
        if let Atom::Automaton(automaton) = atom {
            determinism::check(automaton, chain, &letters, &clock)?;
            kinds = FIRST_ACTION + chain.model.actions.len();
        }
    }
    let monitor = Monitor::new(path, shape, &letters, &clock);
    let phase_count = clock.instants.len();
    let mut product = Product {
        chain,
        monitor: &monitor,
        letters: &letters,
        phase_count,
        kinds,
        layers: Vec::new(),
        indices: HashMap::new(),
    };
    let starts = product.starts(site.starts)?;
    product.explore(&starts, site, path)?;
    let durations = clock
        .instants
        .windows(2)
        .map(|ends| ends[1].sub(&ends[0]).map_err(|fault| path.span.error(fault)));
    let (plan, limits) = product.into_plan(&starts, durations.collect::<Result<_>>()?);
    Ok(plan.reduced(Scale::Probability, |phase, node| limits[phase][node as usize]))
}

impl Layer {
    #[inline]
    fn node(&self, state: u32) -> u32 {
        let word = state as usize / 64;
        self.nodes[word] + (self.reached[word] & ((1 << (state % 64)) - 1)).count_ones()
    }

    fn states(&self) -> Vec<u32> {
        let mut states = Vec::new();
        for (mut bits, word) in self.reached.iter().copied().zip(0..) {
            while bits != 0 {
                states.push(word * 64 + bits.trailing_zeros());
                bits &= bits - 1;
            }
        }
        states
    }
}

impl<'a> Product<'a> {
    /// The first step from each of `states`, with the state.
    fn starts(&mut self, states: &[u32]) -> Result<Vec<(Step, u32)>> {
        let mut by_letter = vec![None; self.letters.all().len()];
        let mut starts = Vec::with_capacity(states.len());
        for state in states {
            let letter = self.letters.of(*state);
            let step = match by_letter[letter as usize] {
                Some(step) => step,
                None => self.follow(&self.monitor.initial(), Event::Start, letter)?,
            };
            by_letter[letter as usize] = Some(step);
            starts.push((step, *state));
        }
        Ok(starts)
    }

    fn follow(&mut self, before: &[Progress], event: Event, letter: u32) -> Result<Step> {
        match self.monitor.step(before, event, letter)? {
            Outcome::Decided(verdict) => Ok(Step::Decided(verdict)),
            Outcome::Running { progress, reset } => {
                let phase = if reset { 0 } else { event.next_phase() };
                let layer = self.layer(phase, progress)?;
                Ok(Step::Enter { layer, reset: reset && event != Event::Start })
            }
        }
    }

    /// The index of a layer, which is added if it is new.
    fn layer(&mut self, phase: usize, progress: Vec<Progress>) -> Result<u32> {
        let count = self.layers.len();
        let layer = *self.indices.entry((phase, progress.clone())).or_insert(count as u32);
        if layer as usize == count {
            let words = self.chain.len().div_ceil(64);
            let steps = self.letters.all().len() * self.kinds;
            if count.is_power_of_two() {
                memory::require(count * (12 * words + 8 * steps + 200), "build the product")?;
            }
            self.layers.push(Layer {
                phase,
                progress,
                reached: vec![0; words],
                nodes: Vec::new(),
                steps: vec![None; steps],
            });
        }
        Ok(layer)
    }

    /// The step from `layer` on an event of `kind` that ends in `state`.
    #[inline(always)]
    fn step(&mut self, layer: u32, kind: usize, state: u32) -> Result<Step> {
        let letter = self.letters.of(state);
        let slot = letter as usize * self.kinds + kind;
        match self.layers[layer as usize].steps[slot] {
            Some(step) => Ok(step),
            None => self.learn(layer, kind, letter),
        }
    }

    #[inline(never)]
    fn learn(&mut self, layer: u32, kind: usize, letter: u32) -> Result<Step> {
        let Layer { phase, ref progress, .. } = self.layers[layer as usize];
        let action = kind.checked_sub(FIRST_ACTION).map(|action| action as u32);
        let event = if kind == BOUNDARY {
            Event::Boundary { phase }
        } else {
            Event::Jump { phase, action }
        };
        let step = self.follow(&progress.clone(), event, letter)?;
        Ok(*self.layers[layer as usize].steps[letter as usize * self.kinds + kind].insert(step))
    }

    /// The kind of event of each transition of `state`. A deadlock's loop has the rate after the
    /// chain's last.
    #[inline(always)]
    fn jumps(&self, state: u32) -> impl Iterator<Item = (usize, Edge)> + use<'a> {
        let chain = self.chain;
        let reads_actions = self.kinds > FIRST_ACTION + 1;
        let action = move |edge: &Edge| {
            if reads_actions { chain.actions[edge.rate as usize] as usize } else { 0 }
        };
        let idle = chain
            .is_deadlock(state)
            .then(|| (DEADLOCK_LOOP, Edge { target: state, rate: chain.rates.len() as u32 }));
        chain
            .graph
            .row(state)
            .iter()
            .map(move |edge| (FIRST_ACTION + action(edge), *edge))
            .chain(idle)
    }

    /// As [`Self::step`], for an event that the search has met.
    #[inline(always)]
    fn known_step(&self, layer: &Layer, kind: usize, state: u32) -> Step {
        layer.steps[self.letters.of(state) as usize * self.kinds + kind]
            .expect("the search has taken every step")
    }

    fn is_timed(&self, layer: &Layer) -> bool {
        layer.phase + 1 < self.phase_count
    }

    #[inline(always)]
    fn reach(&mut self, step: Step, state: u32, pending: &mut Vec<(u32, u32)>) {
        if let Step::Enter { layer, .. } = step {
            let word = &mut self.layers[layer as usize].reached[state as usize / 64];
            let bit = 1 << (state % 64);
            if *word & bit == 0 {
                *word |= bit;
                pending.push((layer, state));
            }
        }
    }

    /// Marks in each layer the states that the starts lead to.
    fn explore(&mut self, starts: &[(Step, u32)], site: Site, path: &Path) -> Result<()> {
        let mut pending = Vec::new();
        for (step, state) in starts {
            self.reach(*step, *state, &mut pending);
        }
        let mut nodes = 0usize;
        let mut edges = 0;
        while let Some((layer, state)) = pending.pop() {
            nodes += 1;
            edges += 1 + self.chain.graph.row(state).len();
            if nodes > site.max_states || edges > Graph::MOST_EDGES {
                let message = format!(
                    "the product of this formula and the chain passes the limit of {} states",
                    nodes - 1
                );
                return Err(path.span.error(message).hint(
                    "`--max-states N` raises it; fewer parts or fewer distinct time bounds make it \
                     smaller",
                ));
            }
            if nodes.is_multiple_of(1 << 16) {
                site.budget.report("building the product", None)?;
            }
            for (kind, edge) in self.jumps(state) {
                let step = self.step(layer, kind, edge.target)?;
                self.reach(step, edge.target, &mut pending);
            }
            if self.is_timed(&self.layers[layer as usize]) {
                let step = self.step(layer, BOUNDARY, state)?;
                self.reach(step, state, &mut pending);
            }
        }
        Ok(memory::require(16 * edges + 48 * nodes, "build the product")?)
    }

    /// The nodes at which the clock is reset, in the order in which the layers and their states
    /// come to them.
    fn restarts(&self) -> Vec<u32> {
        let resets = |layer: &&Layer| {
            layer.steps.iter().any(|step| matches!(step, Some(Step::Enter { reset: true, .. })))
        };
        let mut restarts = Vec::new();
        let mut seen = HashSet::new();
        for own in self.layers.iter().filter(resets) {
            for state in own.states() {
                let jumps = self.jumps(state).map(|(kind, edge)| (kind, edge.target));
                for (kind, state) in jumps.chain(self.is_timed(own).then_some((BOUNDARY, state))) {
                    if let Step::Enter { layer, reset: true } = self.known_step(own, kind, state) {
                        let node = self.layers[layer as usize].node(state);
                        if seen.insert(node) {
                            restarts.push(node);
                        }
                    }
                }
            }
        }
        restarts
    }

    /// Numbers the nodes of each phase by layer, and within a layer by state.
    fn number_nodes(&mut self) {
        let mut sizes = vec![0; self.phase_count];
        for layer in &mut self.layers {
            layer.nodes.reserve_exact(layer.reached.len());
            for word in &layer.reached {
                layer.nodes.push(sizes[layer.phase]);
                sizes[layer.phase] += word.count_ones();
            }
        }
    }

    /// Where a step that ends in `state` leads in the plan. `ports` has the port of each restart.
    #[inline]
    fn target(&self, step: Step, state: u32, ports: &HashMap<u32, u32>) -> Target {
        match step {
            Step::Decided(verdict) => Target::verdict(verdict),
            Step::Enter { layer, reset } => {
                let node = self.layers[layer as usize].node(state);
                if reset { Target::Port(ports[&node]) } else { Target::Node(node) }
            }
        }
    }

    /// Adds the nodes of a layer to the graph of its phase, and to where they go when that is over.
    fn write(
        &self,
        layer: &Layer,
        ports: &HashMap<u32, u32>,
        graph: &mut Graph,
        onward: &mut Vec<Target>,
    ) {
        let states = layer.states();
        let after = |kind, state| self.target(self.known_step(layer, kind, state), state, ports);
        let edges = states.iter().map(|state| self.chain.graph.row(*state).len()).sum();
        graph.reserve(states.len(), edges);
        graph.push_rows(&states, |state, edges| {
            let start = edges.len();
            let node = layer.node(state);
            for (kind, edge) in self.jumps(state) {
                let target = after(kind, edge.target).pack();
                if target != node {
                    edges.push(Edge { target, ..edge });
                }
            }
            edges[start..].sort_unstable_by_key(|edge| edge.target);
        });
        if self.is_timed(layer) {
            onward.extend(states.iter().map(|state| after(BOUNDARY, *state)));
        }
    }

    /// The plan before graph analysis, and each node's verdict should its run never end.
    fn into_plan(mut self, starts: &[(Step, u32)], durations: Vec<Real>) -> (Plan, Vec<Vec<bool>>) {
        self.number_nodes();
        let restarts = self.restarts();
        let ports: HashMap<u32, u32> = restarts.iter().copied().zip(0..).collect();
        let mut parts: Vec<(Graph, Vec<Target>)> = vec![Default::default(); self.phase_count];
        let mut limits = vec![Vec::new(); self.phase_count];
        for layer in &self.layers {
            let (graph, onward) = &mut parts[layer.phase];
            self.write(layer, &ports, graph, onward);
            limits[layer.phase].resize(graph.len(), self.monitor.limit(&layer.progress));
        }
        let mut durations = durations.into_iter();
        let phase = |(graph, onward)| Phase::plain(durations.next(), graph, onward);
        let plan = Plan {
            rates: Arc::new(self.chain.rates.iter().cloned().chain([Real::ONE]).collect()),
            phases: parts.into_iter().map(phase).collect(),
            ports: Ports::Restarts(restarts),
            starts: starts.iter().map(|(step, state)| self.target(*step, *state, &ports)).collect(),
        };
        (plan, limits)
    }
}
