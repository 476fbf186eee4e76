//! Guesses which nodes a run is likely to come to: Dijkstra's search on the surprise of a path,
//! which is minus the logarithm of its probability.

use crate::basics::graph::Graph;

/// Time counts against a path as if runs ended at a rate of this many for each duration.
pub const DISCOUNT: f64 = 8.0;
pub const GREATEST_SURPRISE: usize = 1 << 16;
/// Stands for the surprise of a node that has been kept.
const KEPT: f32 = -1.0;

/// The nodes in about the order of the probability of the likeliest path to them.
pub struct Search<'a> {
    graph: &'a Graph,
    rates: &'a [f64],
    log_rates: Vec<f32>,
    discount: f64,
    /// For each node, the least surprise found so far.
    surprises: Vec<f32>,
    /// The nodes that wait, by the whole part of their surprise.
    waiting: Vec<Vec<u32>>,
    pub kept: Vec<u32>,
    /// How many were kept before each whole surprise that has been passed.
    counts: Vec<usize>,
}

impl<'a> Search<'a> {
    pub fn new(graph: &'a Graph, rates: &'a [f64], duration: f64, starts: &[u32]) -> Search<'a> {
        let mut surprises = vec![GREATEST_SURPRISE as f32; graph.len()];
        for start in starts {
            surprises[*start as usize] = 0.0;
        }
        Search {
            graph,
            rates,
            log_rates: rates.iter().map(|rate| rate.ln() as f32).collect(),
            discount: DISCOUNT / duration,
            surprises,
            waiting: vec![starts.to_vec()],
            kept: Vec::new(),
            counts: Vec::new(),
        }
    }

    /// Every node of a surprise below this is kept.
    pub fn radius(&self) -> usize {
        self.counts.len()
    }

    /// Grows to `radius`, or until `enough` nodes are kept. False if that would be more than
    /// `most`.
    pub fn widen(&mut self, radius: usize, enough: usize, most: usize) -> bool {
        while self.radius() < radius && self.kept.len() < enough {
            let level = self.radius();
            self.counts.push(self.kept.len());
            while self.waiting.get(level).is_some_and(|nodes| !nodes.is_empty()) {
                for node in std::mem::take(&mut self.waiting[level]) {
                    self.keep(node, level);
                }
                if self.kept.len() > most {
                    return false;
                }
            }
        }
        true
    }

    fn keep(&mut self, node: u32, level: usize) {
        let surprise = std::mem::replace(&mut self.surprises[node as usize], KEPT);
        if surprise == KEPT {
            return;
        }
        self.kept.push(node);
        let edges = || self.graph.row(node).iter().filter(move |edge| edge.target != node);
        let exit: f64 = edges().map(|edge| self.rates[edge.rate as usize]).sum();
        let on_leaving = surprise + (exit + self.discount).ln() as f32;
        for edge in edges() {
            let surprise = (on_leaving - self.log_rates[edge.rate as usize]).max(level as f32);
            if let Some(known) = self.surprises.get_mut(edge.target as usize)
                && surprise < *known
            {
                *known = surprise;
                if self.waiting.len() <= surprise as usize {
                    self.waiting.resize(surprise as usize + 1, Vec::new());
                }
                self.waiting[surprise as usize].push(edge.target);
            }
        }
    }

    /// About how many nodes lie within `radius`, if their number goes on growing as the same power.
    pub fn forecast(&self, radius: f64) -> f64 {
        let now = self.kept.len() as f64;
        let doubling = now / self.counts[self.radius() / 2].max(1) as f64;
        now * doubling.powf((radius / self.radius() as f64).log2())
    }
}
