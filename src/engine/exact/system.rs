//! The plans of a term as one network, and the choice of the smallest problem that answers a
//! question on them.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Notes;
use super::algebra::Row;
use super::guard::Guard;
use super::network::{Cuts, Joined, Network, ONE};
use super::problem::Problem;
use super::term::{Polynomial, Question, Term};
use super::value::{Clock, Expression};
use crate::basics::budget::Stop;
use crate::basics::graph::Edge;
use crate::basics::number::Real;
use crate::engine::convert::from_rug;
use crate::engine::lump::Direction;
use crate::front::plan::Plan;

pub struct System {
    plans: Vec<Arc<Plan>>,
    cuts: Cuts,
    /// The forward quotient, which serves every start. Its outputs are the starts of all plans, in
    /// order.
    network: Network,
    weights: Vec<rug::Rational>,
    /// The values of nodes that are plain to see. Empty until one question has been decided, and
    /// explained in full.
    constants: Vec<Option<Real>>,
    verdicts: BTreeMap<Polynomial, bool>,
    /// The latest problem, with the combinations of nodes that are its outputs.
    latest: Option<(Vec<Row<Real>>, Problem)>,
    /// The total size of the problems that were solved so far.
    spent: usize,
    all_starts: AllStarts,
}

/// The problem whose outputs are all starts at once. It takes over once single questions have cost
/// as much.
enum AllStarts {
    NotYet,
    /// With the node behind each output, in order.
    InUse(Vec<u32>, Box<Problem>),
    TooLarge,
}

impl System {
    pub fn new(
        plans: Vec<Arc<Plan>>,
        cuts: Cuts,
        guard: &Guard,
        notes: &mut Notes,
    ) -> Result<System, Stop> {
        let joined = Joined::new(
            &Vec::from_iter(plans.iter().map(|plan| (&**plan, Real::ONE))),
            &cuts,
            guard,
        )?;
        let starts = joined
            .starts
            .iter()
            .flatten()
            .map(|start| Vec::from_iter(start.map(|node| (node, Real::ONE))));
        let whole = joined.asking(&starts.collect::<Vec<_>>(), guard)?;
        drop(joined);
        let before = whole.size();
        let network = whole.lumped(Direction::Forward, guard)?;
        if before > 0 {
            notes.add(format!(
                "states in all phases: {before}; after weak bisimulation: {}",
                network.size()
            ));
        }
        let (weights, (constants, verdicts)) = (network.fractions(), Default::default());
        Ok(System {
            plans,
            cuts,
            network,
            weights,
            constants,
            verdicts,
            latest: None,
            spent: 0,
            all_starts: AllStarts::NotYet,
        })
    }

    pub fn is_of(&self, plans: &[Arc<Plan>], cuts: &Cuts) -> bool {
        self.cuts == *cuts && self.plans.iter().map(Arc::as_ptr).eq(plans.iter().map(Arc::as_ptr))
    }

    pub fn is_zero(&mut self, term: &Term, guard: &Guard, notes: &mut Notes) -> Result<bool, Stop> {
        if self.constants.is_empty() && !self.verdicts.is_empty() {
            self.constants = self.network.constants(guard)?;
        }
        let [difference, _] = self.polynomials(term, guard)?;
        if difference.terms().all(|(nodes, _)| nodes.is_empty()) {
            if difference.is_empty() && self.network.size() > 0 {
                notes.add("tie: the terms of the difference are constants or values of bisimilar states, and cancel");
            }
            return Ok(difference.is_empty());
        }
        if let Some(known) = self.verdicts.get(&difference) {
            return Ok(*known);
        }
        let polynomials = std::slice::from_ref(&difference);
        let verdict = match self
            .with_all_starts(polynomials, guard, |all, own| all.is_zero(&own[0], guard, notes))?
        {
            Some(verdict) => verdict,
            None => self.is_zero_alone(term, polynomials, guard, notes)?,
        };
        self.verdicts.insert(difference, verdict);
        Ok(verdict)
    }

    fn is_zero_alone(
        &mut self,
        term: &Term,
        difference: &[Polynomial],
        guard: &Guard,
        notes: &mut Notes,
    ) -> Result<bool, Stop> {
        let Question { outputs, polynomials } = Question::new(difference);
        let size = self.problem(&outputs, guard, notes)?.network.size();
        if self.plans.len() > 1
            && let Some((network, polynomial)) = self.superposed(term, guard)?
            && network.size() < size
        {
            notes.add(format!("with the plans laid over one another: {}", network.size()));
            self.spent += network.size();
            return Problem::new(network).is_zero(&polynomial, guard, notes);
        }
        self.spent += size;
        self.problem(&outputs, guard, notes)?.is_zero(&polynomials[0], guard, notes)
    }

    /// A numerator and a denominator of the term.
    pub fn fraction(
        &mut self,
        term: &Term,
        clock: Clock,
        guard: &Guard,
        notes: &mut Notes,
    ) -> Result<[Expression; 2], Stop> {
        let parts = self.polynomials(term, guard)?;
        if let Some(ratio) = parts[0].ratio(&parts[1]) {
            return Ok([ratio, 1.into()].map(Expression::constant));
        }
        let together = match clock {
            Clock::Fixed => self
                .with_all_starts(&parts, guard, |all, own| all.values(own, clock, guard, notes))?,
            Clock::Open => None,
        };
        let mut values = match together {
            Some(values) => values,
            None => {
                let Question { outputs, polynomials } = Question::new(&parts);
                self.spent += self.problem(&outputs, guard, notes)?.network.size();
                self.problem(&outputs, guard, notes)?.values(&polynomials, clock, guard, notes)?
            }
        };
        Ok([values.remove(0), values.remove(0)])
    }

    /// The number of a start among those of all plans.
    fn start_number(&self, plan: &Arc<Plan>, index: usize) -> u32 {
        let earlier = self.plans.iter().take_while(|other| !Arc::ptr_eq(other, plan));
        (earlier.map(|other| other.starts.len()).sum::<usize>() + index) as u32
    }

    /// The term as a quotient of polynomials in the nodes of the forward quotient.
    fn polynomials(&self, term: &Term, guard: &Guard) -> Result<[Polynomial; 2], Stop> {
        let first = self.network.outputs().start;
        let start = |plan: &Arc<Plan>, index| {
            let edges = self.network.jump.row(first + self.start_number(plan, index)).iter();
            let part = |edge: &Edge| {
                let weight = self.weights[edge.rate as usize].clone();
                match self
                    .constants
                    .get(edge.target as usize)
                    .and_then(|known| known.as_ref()?.small())
                {
                    Some(value) => (Vec::new(), weight * rug::Rational::from(value)),
                    None => (Vec::from_iter((edge.target != ONE).then_some(edge.target)), weight),
                }
            };
            edges.map(part).collect()
        };
        term.fraction(&start, guard)
    }

    /// The reduced problem with these outputs.
    fn problem(
        &mut self,
        outputs: &[Row<Real>],
        guard: &Guard,
        notes: &mut Notes,
    ) -> Result<&mut Problem, Stop> {
        let latest = match self.latest.take() {
            Some(latest) if latest.0 == outputs => latest,
            _ => {
                let network = self.network.asking(outputs, guard)?.reduced(guard)?;
                notes.add(format!(
                    "after backward and weak bisimulation in turn: {}",
                    network.size()
                ));
                (outputs.to_vec(), Problem::new(network))
            }
        };
        Ok(&mut self.latest.insert(latest).1)
    }

    /// Answers from the problem of all starts, if that is in use. `answer` gets the polynomials in
    /// its outputs.
    fn with_all_starts<T>(
        &mut self,
        polynomials: &[Polynomial],
        guard: &Guard,
        answer: impl FnOnce(&mut Problem, &[Polynomial]) -> Result<T, Stop>,
    ) -> Result<Option<T>, Stop> {
        if matches!(self.all_starts, AllStarts::NotYet) && self.spent > 2 * self.network.size() {
            let edges = self.network.outputs().flat_map(|output| self.network.jump.row(output));
            let nodes = Vec::from_iter(
                edges.map(|edge| edge.target).collect::<std::collections::BTreeSet<u32>>(),
            );
            let outputs: Vec<Row<Real>> =
                nodes.iter().map(|node| vec![(*node, Real::ONE)]).collect();
            let network = self.network.asking(&outputs, guard)?.reduced(guard)?;
            self.all_starts = AllStarts::InUse(nodes, Box::new(Problem::new(network)));
        }
        let AllStarts::InUse(nodes, problem) = &mut self.all_starts else { return Ok(None) };
        let outputs = |own: &Vec<u32>| {
            own.iter().map(|node| nodes.partition_point(|other| other < node) as u32).collect()
        };
        let renumbered = |polynomial: &Polynomial| {
            polynomial.terms().map(|(own, a)| (outputs(own), a.clone())).collect()
        };
        match answer(problem, &Vec::from_iter(polynomials.iter().map(renumbered))) {
            Err(Stop::Unable(_) | Stop::OutOfMemory(_)) => {
                self.all_starts = AllStarts::TooLarge;
                Ok(None)
            }
            other => other.map(Some),
        }
    }

    /// The numerator of a term that is linear in the starts, with each plan's coefficient moved
    /// from its start to what it collects. Plans that differ only in what they collect are then
    /// backward bisimilar, and merge.
    fn superposed(
        &self,
        term: &Term,
        guard: &Guard,
    ) -> Result<Option<(Network, Polynomial)>, Stop> {
        let start = |plan: &Arc<Plan>, index| {
            Polynomial::term(vec![self.start_number(plan, index)], 1.into())
        };
        let [numerator, _] = term.fraction(&start, guard)?;
        if numerator.terms().any(|(starts, _)| starts.len() > 1) {
            return Ok(None);
        }
        let coefficients = |plan: &Arc<Plan>| -> Row<rug::Rational> {
            let first = self.start_number(plan, 0);
            let linear = numerator
                .terms()
                .filter_map(|(starts, a)| Some((starts.first()?.checked_sub(first)?, a.clone())));
            linear.filter(|(index, _)| (*index as usize) < plan.starts.len()).collect()
        };
        let factor =
            |plan| coefficients(plan).first().map_or(Real::ONE, |(_, a)| from_rug(a).into());
        let plans: Vec<(&Plan, Real)> =
            self.plans.iter().map(|plan| (&**plan, factor(plan))).collect();
        let joined = Joined::new(&plans, &self.cuts, guard)?;
        let mut output = Vec::new();
        for (own, starts) in self.plans.iter().map(coefficients).zip(&joined.starts) {
            for (index, a) in &own {
                let weight = |node| if node == ONE { a.clone() } else { (a / &own[0].1).into() };
                output.extend(
                    starts[*index as usize].map(|node| (node, from_rug(&weight(node)).into())),
                );
            }
        }
        let constant = numerator
            .terms()
            .filter(|(starts, _)| starts.is_empty())
            .map(|(_, a)| (Vec::new(), a.clone()));
        Ok(Some((
            joined.asking(&[output], guard)?.reduced(guard)?,
            constant.chain([(vec![0], 1.into())]).collect(),
        )))
    }
}
