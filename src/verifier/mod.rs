//! The verifier: checks a certificate in integers and fractions, with no solver, no search and no
//! engine.
//!
//! It rebuilds the chain and the plans with the front end, and trusts nothing else that the
//! certificate says. proofs/certificates.md has the format, and the theorem behind each rule.

#![forbid(unsafe_code, clippy::float_arithmetic)]

mod claim;
pub mod duration;
pub mod enclose;
mod evaluate;
pub mod exact;
pub mod format;
mod measure;
pub mod number;
mod range;
pub mod rule;
pub mod term;
mod value;

use std::collections::BTreeMap;
use std::sync::Arc;

use malachite::Rational;

use crate::basics::budget::Budget;
use crate::basics::number::Real;
use crate::basics::source::Source;
use crate::front::chain::Chain;
use crate::front::formats::extension;
use crate::front::initial_distribution::InitialDistribution;
use crate::front::inputs::Inputs;
use crate::front::logic::formula::Query;
use crate::front::logic::{self, product::Site};
use crate::front::plan::Plan;
use crate::front::syntax::{self, ast};
use evaluate::Evaluator;
use exact::Goal;
use format::{Certificate, Claim, Evidence, Identity, PlanEvidence, Resolution, Text};
use rule::{Checked, Rule};
use term::Term;

/// A chain, and the limits on working with it.
#[derive(Clone, Copy)]
pub struct Problem<'a> {
    pub chain: &'a Chain,
    /// The states to start from, with their weights; empty for the model's own initial states.
    pub distribution: &'a [(u32, Real)],
    pub max_states: usize,
    pub budget: &'a Budget,
}

/// Fractions below and above the value of each start.
pub type Bounds = Vec<[Rational; 2]>;

/// Answers the questions that the meaning of a formula comes down to. The verifier answers them by
/// rules from the evidence; the writer of a certificate, by finding that evidence.
pub trait Oracle {
    /// Bounds on the plan, if any are proved.
    fn encloses(&mut self, plan: &Arc<Plan>) -> Checked<Option<Bounds>>;

    /// Whether the term is proved to equal what is `claimed`. With no claim the question is whether
    /// it is 0, which would make a tie of a comparison that enclosures leave open.
    fn proves(&mut self, term: &Term, claimed: Option<Goal>) -> Checked<bool>;

    /// How to follow a duration problem, if at all. Any answer is sound.
    fn resolves(&mut self, problem: &logic::duration::Problem) -> Checked<Option<Resolution>>;

    /// Bounds around those that a rule of this `width` will give for the last problem. Only a
    /// writer has any.
    fn foresees(&mut self, _width: &Rational) -> Option<Bounds> {
        None
    }
}

/// The only oracle that `verify` uses: it answers each question by a rule, from the next entry of
/// the evidence.
struct Reader<'a> {
    plans: std::slice::Iter<'a, Option<Box<PlanEvidence>>>,
    /// How many of those have been read.
    position: usize,
    /// The cuts that have not been used.
    cuts: BTreeMap<usize, String>,
    identities: std::slice::Iter<'a, Option<Box<Identity>>>,
    durations: std::slice::Iter<'a, Option<Resolution>>,
    budget: &'a Budget,
}

impl<'a> Reader<'a> {
    fn new(evidence: &'a Evidence, budget: &'a Budget) -> Reader<'a> {
        Reader {
            plans: evidence.plans.iter(),
            position: 0,
            cuts: evidence.cuts.clone(),
            identities: evidence.identities.iter(),
            durations: evidence.durations.iter(),
            budget,
        }
    }

    fn is_used_up(&self) -> bool {
        self.plans.len() + self.cuts.len() + self.identities.len() + self.durations.len() == 0
    }

    /// Encloses a plan as it is, by the next entry.
    fn whole(&mut self, plan: &Plan) -> Checked<Option<Bounds>> {
        self.position += 1;
        let Some(Some(evidence)) = self.plans.next() else { return Ok(None) };
        Ok(Some(enclose::enclose(plan, evidence, self.budget)?))
    }
}

impl Oracle for Reader<'_> {
    fn encloses(&mut self, plan: &Arc<Plan>) -> Checked<Option<Bounds>> {
        match self.cuts.remove(&self.position) {
            Some(time) => enclose::cut::enclose(plan, &time, |side| self.whole(side)),
            None => self.whole(plan),
        }
    }

    fn proves(&mut self, term: &Term, claimed: Option<Goal>) -> Checked<bool> {
        let Some(Some(evidence)) = self.identities.next() else { return Ok(false) };
        exact::identity(term, claimed.unwrap_or(Goal::ZERO), evidence, self.budget)?;
        Ok(true)
    }

    fn resolves(&mut self, _: &logic::duration::Problem) -> Checked<Option<Resolution>> {
        Ok(self.durations.next().cloned().flatten())
    }
}

impl<'a> Problem<'a> {
    fn site(self, starts: &'a [u32]) -> Site<'a> {
        Site { chain: self.chain, starts, max_states: self.max_states, budget: self.budget }
    }

    /// Succeeds only if the claim follows from the oracle's answers. Tells whether they settled
    /// every comparison.
    pub fn judge(
        self,
        query: &Query,
        claim: &Claim,
        oracle: &mut dyn Oracle,
        precision: u64,
    ) -> Checked<bool> {
        let mut evaluator = Evaluator::new(self, oracle, number::admitted(precision)?);
        evaluator.claim(query, claim)?;
        Ok(evaluator.has_settled_all)
    }
}

impl Text {
    pub fn source(&self) -> Source {
        Source::new(&self.name, &self.text)
    }
}

impl Certificate {
    /// The texts, parsed.
    pub fn inputs(&self) -> Checked<Inputs> {
        let mut inputs = Inputs::new(self.model.iter().map(Text::source).collect())?;
        for text in &self.properties {
            inputs.add_properties(text.source())?;
        }
        for text in &self.automata {
            inputs.add_automata(text.source())?;
        }
        Ok(inputs)
    }

    /// The property that the claim is about.
    pub fn parsed_property(&self, inputs: &Inputs) -> Checked<ast::Property> {
        let Some(name) = &self.name else {
            return Ok(syntax::parse_property(&Source::new("<property>", &self.property)));
        };
        let found = inputs.declared_property(name, &self.property);
        found.cloned().ok_or_else(|| Rule::Format.broken("no property has that name and text"))
    }

    /// Succeeds only if the claim is true of the texts, which [`Certificate::inputs`] has parsed.
    /// Gives the number of states that were built.
    pub fn verify(
        &self,
        inputs: &Inputs,
        max_states: Option<usize>,
        budget: &Budget,
    ) -> Checked<usize> {
        let (model, scope) = inputs.resolve(&Vec::from_iter(self.constants.clone()))?;
        let lowering = inputs.lowering(&model, &scope);
        let query = lowering.open_query(&self.parsed_property(inputs)?.formula?)?;
        let initial = match &self.initial {
            Some(text) => Some(InitialDistribution::parse(text, &lowering)?),
            None => None,
        };

        // The chain may end where the query is settled, unless other states are asked about.
        let settled = query.settled().filter(|_| initial.is_none() && self.claim.values.is_empty());
        let chain = &Chain::build(Arc::new(model), settled.as_ref(), max_states, budget)?;
        let distribution = &match initial {
            Some(initial) => initial.on(chain)?,
            None => Vec::new(),
        };

        let max_states = Chain::state_limit(max_states);
        let problem = Problem { chain, distribution, max_states, budget };
        let mut reader = Reader::new(&self.evidence, budget);
        problem.judge(&query, &self.claim, &mut reader, self.evidence.precision)?;
        Rule::Format.require(reader.is_used_up(), || "some evidence is left over")?;
        Ok(chain.len())
    }

    /// **Model.** Succeeds only if these are the texts of the model's files.
    pub fn is_about(&self, files: &[Source]) -> Checked<()> {
        let own_texts = self.model.iter().map(|own| own.text.as_str());
        let has_texts = own_texts.eq(files.iter().map(Source::text));
        // What a further file means depends on its extension.
        let mut further = self.model.iter().zip(files).skip(1);
        let has_roles = further.all(|(own, file)| extension(&own.name) == extension(file.name()));
        Rule::Model.require(has_texts && has_roles, || {
            format!("the certificate is not about {}", files.first().map_or("", Source::name))
        })
    }
}
