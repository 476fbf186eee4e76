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
    /// The kinds of event: the boundary, a deadlock's loop, and then each action, or one for all if none is read.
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

/// The plan whose values are the probabilities of `shape`. `truth` has the truth of each argument in each state.
pub fn probability(site: Site, path: &Path, shape: &Shape, truth: &[Vec<bool>]) -> Result<Plan> {
    let chain = site.chain;
    let (letters, clock) = (Letters::new(truth, chain.len()), Clock::new(path)?);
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
    let mut entries = vec![None; letters.all().len()];
    let mut starts = Vec::with_capacity(site.starts.len());
    for state in site.starts {
        let letter = letters.of(*state);
        let step = entries[letter as usize]
            .map_or_else(|| product.follow(&monitor.initial(), Event::Start, letter), Ok)?;
        starts.push((*entries[letter as usize].insert(step), *state));
    }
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
    fn follow(&mut self, before: &[Progress], event: Event, letter: u32) -> Result<Step> {
        let (progress, reset) = match self.monitor.step(before, event, letter)? {
            Outcome::Decided(verdict) => return Ok(Step::Decided(verdict)),
            Outcome::Running { progress, reset } => (progress, reset),
        };
        let (phase, reset) = match event {
            Event::Jump { phase, .. } if !reset => (phase, false),
            Event::Boundary { phase } if !reset => (phase + 1, false),
            _ => (0, !matches!(event, Event::Start)),
        };
        let layer =
            *self.indices.entry((phase, progress.clone())).or_insert(self.layers.len() as u32);
        if layer as usize == self.layers.len() {
            let (words, steps) =
                (self.chain.len().div_ceil(64), self.letters.all().len() * self.kinds);
            if self.layers.len().is_power_of_two() {
                memory::require(
                    self.layers.len() * (12 * words + 8 * steps + 200),
                    "build the product",
                )?;
            }
            self.layers.push(Layer {
                phase,
                progress,
                reached: vec![0; words],
                nodes: Vec::new(),
                steps: vec![None; steps],
            });
        }
        Ok(Step::Enter { layer, reset })
    }

    /// The step from `layer` on an event of `kind` that ends in `state`.
    #[inline(always)]
    fn step(&mut self, layer: u32, kind: usize, state: u32) -> Result<Step> {
        let letter = self.letters.of(state);
        let slot = letter as usize * self.kinds + kind;
        self.layers[layer as usize].steps[slot].map_or_else(|| self.learn(layer, kind, letter), Ok)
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

    /// The kind of event of each transition of `state`. A deadlock's loop has the rate after the chain's last.
    #[inline(always)]
    fn jumps(&self, state: u32) -> impl Iterator<Item = (usize, Edge)> + use<'a> {
        let (chain, reads_actions) = (self.chain, self.kinds > FIRST_ACTION + 1);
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
            let (word, bit) =
                (&mut self.layers[layer as usize].reached[state as usize / 64], 1 << (state % 64));
            if *word & bit == 0 {
                *word |= bit;
                pending.push((layer, state));
            }
        }
    }

    fn explore(&mut self, starts: &[(Step, u32)], site: Site, path: &Path) -> Result<()> {
        let (mut pending, mut nodes, mut edges) = (Vec::new(), 0usize, 0);
        starts.iter().for_each(|(step, state)| self.reach(*step, *state, &mut pending));
        while let Some((layer, state)) = pending.pop() {
            (nodes, edges) = (nodes + 1, edges + 1 + self.chain.graph.row(state).len());
            if nodes > site.max_states || edges > Graph::MOST_EDGES {
                let message = format!(
                    "the product of this formula and the chain passes the limit of {} states",
                    nodes - 1
                );
                return Err(path
                    .span
                    .error(message)
                    .hint("`--max-states N` raises it; fewer parts or fewer distinct time bounds make it smaller"));
            }
            if nodes % (1 << 16) == 0 {
                site.budget.report("building the product", None)?;
            }
            self.jumps(state).try_for_each(|(kind, edge)| {
                self.step(layer, kind, edge.target)
                    .map(|step| self.reach(step, edge.target, &mut pending))
            })?;
            if self.is_timed(&self.layers[layer as usize]) {
                let step = self.step(layer, BOUNDARY, state)?;
                self.reach(step, state, &mut pending);
            }
        }
        Ok(memory::require(16 * edges + 48 * nodes, "build the product")?)
    }

    /// The nodes at which the clock is reset, in the order in which the layers and their states come to them.
    fn restarts(&self) -> Vec<u32> {
        let resets = |layer: &&Layer| {
            layer.steps.iter().any(|step| matches!(step, Some(Step::Enter { reset: true, .. })))
        };
        let (mut restarts, mut seen) = (Vec::new(), HashSet::new());
        for own in self.layers.iter().filter(resets) {
            for state in own.states() {
                let jumps = self.jumps(state).map(|(kind, edge)| (kind, edge.target));
                for (kind, state) in jumps.chain(self.is_timed(own).then_some((BOUNDARY, state))) {
                    if let Step::Enter { layer, reset: true } = self.known_step(own, kind, state) {
                        restarts.extend(
                            Some(self.layers[layer as usize].node(state))
                                .filter(|node| seen.insert(*node)),
                        );
                    }
                }
            }
        }
        restarts
    }

    /// The plan before graph analysis, and each node's verdict should its run never end.
    fn into_plan(mut self, starts: &[(Step, u32)], durations: Vec<Real>) -> (Plan, Vec<Vec<bool>>) {
        let mut sizes = vec![0; self.phase_count];
        for layer in &mut self.layers {
            let size = &mut sizes[layer.phase];
            layer.nodes = layer
                .reached
                .iter()
                .map(|word| std::mem::replace(size, *size + word.count_ones()))
                .collect();
        }
        let restarts = self.restarts();
        let ports: HashMap<u32, u32> = restarts.iter().copied().zip(0..).collect();
        let target = |step: Step, state: u32| match step {
            Step::Decided(true) => Target::Accept,
            Step::Decided(false) => Target::Reject,
            Step::Enter { layer, reset: false } => {
                Target::Node(self.layers[layer as usize].node(state))
            }
            Step::Enter { layer, reset: true } => {
                Target::Port(ports[&self.layers[layer as usize].node(state)])
            }
        };
        let mut parts: Vec<(Graph, Vec<Target>)> = vec![Default::default(); self.phase_count];
        let mut limits = vec![Vec::new(); self.phase_count];
        for layer in &self.layers {
            let (states, (graph, onward)) = (layer.states(), &mut parts[layer.phase]);
            let after =
                |kind: usize, state: u32| target(self.known_step(layer, kind, state), state);
            graph.reserve(
                states.len(),
                states.iter().map(|state| self.chain.graph.row(*state).len()).sum(),
            );
            graph.push_rows(&states, |state, edges| {
                let (start, node) = (edges.len(), layer.node(state));
                let row = self
                    .jumps(state)
                    .map(|(kind, edge)| Edge { target: after(kind, edge.target).pack(), ..edge });
                row.filter(|edge| edge.target != node).for_each(|edge| edges.push(edge));
                edges[start..].sort_unstable_by_key(|edge| edge.target);
            });
            onward.extend(
                states.iter().filter(|_| self.is_timed(layer)).map(|state| after(BOUNDARY, *state)),
            );
            limits[layer.phase].resize(graph.len(), self.monitor.limit(&layer.progress));
        }
        let starts = starts.iter().map(|(step, state)| target(*step, *state)).collect();
        let mut durations = durations.into_iter();
        let phase = |(graph, onward)| Phase {
            duration: durations.next(),
            graph: Arc::new(graph),
            onward,
            earning: None,
            payoff: None,
        };
        let rates = Arc::new(self.chain.rates.iter().cloned().chain([Real::ONE]).collect());
        (
            Plan {
                rates,
                phases: parts.into_iter().map(phase).collect(),
                ports: Ports::Restarts(restarts),
                starts,
            },
            limits,
        )
    }
}
