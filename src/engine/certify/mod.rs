//! Finds the evidence for a certificate.
//!
//! The verifier's own evaluation runs on an oracle that finds each piece of evidence as it is asked
//! for, so the evidence is complete and in order. The costly rules are not run where their outcome
//! can be foreseen. If the evidence is too coarse for the claim, all is done again on the next
//! level, with more precision.

mod duration;
mod enclosure;
mod forecast;
mod identity;
mod schedule;
mod stepping;
mod vector;
mod windows;

use std::sync::Arc;
use std::time::Duration;

use malachite::Rational;
use rug::Integer;

use crate::basics::budget::Stop;
use crate::basics::number::Real;
use crate::engine::exact::Solver;
use crate::engine::ladder::{Open, Setting, Shortened, Work};
use crate::front::cut::Cut;
use crate::front::logic;
use crate::front::logic::formula::{Accumulation, Formula, Kind, Measure, Query};
use crate::front::plan::Plan;
use crate::verifier::enclose::cut;
use crate::verifier::exact::Goal;
use crate::verifier::format::{Claim, Evidence, Resolution};
use crate::verifier::rule::{Checked, Rejection, Rule};
use crate::verifier::term::Term;
use crate::verifier::{Bounds, Oracle, Problem};
use duration::Aim;
use enclosure::{Outcome, Subject};

/// Each level doubles the bits that are added to those of the answer.
const LEVELS: u32 = 10;
/// From this level on, a comparison that is open is tested for a tie, though the answer needed
/// none.
const SUSPICIOUS_LEVEL: u32 = 3;
/// From this level on, every rule is run.
const CAREFUL_LEVEL: u32 = 2;
/// From this level on, a plan that the ladder cut short is enclosed whole.
const UNCUT_LEVEL: u32 = 3;
/// The time allowed where the user has set no limit.
const ALLOWANCE: Duration = Duration::from_secs(600);

const NO_RULE: &str = "the verifier has no rule for a duration with several constraints";

/// What to make of a comparison that the enclosures leave open.
#[derive(Clone, Copy)]
enum Ties {
    /// The answer needed none.
    Unlikely,
    /// The exact engine is asked first, since it refutes most at little cost.
    Possible,
    /// There is only one such comparison, and the answer found it to be a tie.
    Certain,
}

/// What an attempt has taken on trust, in ascending order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Foreseen {
    Nothing,
    /// The outcome of a rule that more digits would improve.
    Replay,
    /// The outcome of a rule on a guess, which only a new solution could improve.
    Guess,
}

struct Prover<'a> {
    setting: Setting<'a>,
    /// The significant bits that the claim calls for.
    goal: u32,
    level: u32,
    subjects: Vec<Subject>,
    cuts: Vec<Shortened>,
    solver: Solver,
    ties: Ties,
    /// That of the claim, if it is a fraction, and else 1.
    denominator: Integer,
    durations: Vec<Open>,
    /// Whether the outcome of a costly rule may be foreseen.
    may_foresee: bool,
    foreseen: Foreseen,
    /// What is known of the duration problem in hand.
    known: Option<Bounds>,
    /// Whether a duration was met that no rule encloses.
    lacks_rule: bool,
    evidence: Evidence,
}

impl Oracle for Prover<'_> {
    fn encloses(&mut self, plan: &Arc<Plan>) -> Checked<Option<Bounds>> {
        let Some(time) = self.time_of_cut(plan) else { return self.whole(plan) };
        self.evidence.cuts.insert(self.evidence.plans.len(), time.clone());
        cut::enclose(plan, &time, |side| self.whole(side))
    }

    /// The evidence for an identity that holds always passes, so the rules are not run.
    fn proves(&mut self, term: &Term, claimed: Option<Goal>) -> Checked<bool> {
        let budget = self.setting.budget;
        let holds = match self.ties {
            _ if claimed.is_some() => true,
            Ties::Unlikely if self.level < SUSPICIOUS_LEVEL => false,
            Ties::Certain if self.evidence.identities.is_empty() => true,
            _ => identity::is_zero(term, &mut self.solver, budget)?,
        };
        if !holds {
            self.evidence.identities.push(None);
            return Ok(false);
        }
        let likely = if claimed.is_some() { &self.denominator } else { Integer::ONE };
        let identity = identity::find(term, claimed.unwrap_or(Goal::ZERO), likely, budget)?;
        self.evidence.identities.push(Some(Box::new(identity)));
        Ok(true)
    }

    fn resolves(&mut self, problem: &logic::duration::Problem) -> Checked<Option<Resolution>> {
        let aim = Aim {
            goal: self.goal,
            level: self.level,
            earlier: &self.durations,
            budget: self.setting.budget,
        };
        let (resolution, known) = aim.resolve(problem)?.unzip();
        self.lacks_rule |= resolution.is_none();
        self.known = known.flatten().filter(|_| self.may_foresee);
        Ok(self.evidence.durations.push_mut(resolution).clone())
    }

    fn foresees(&mut self, width: &Rational) -> Option<Bounds> {
        let known = self.known.take()?;
        self.foreseen = self.foreseen.max(Foreseen::Replay);
        Some(known.into_iter().map(|[low, high]| [low - width, high + width]).collect())
    }
}

impl Prover<'_> {
    /// Finds the evidence for a plan as it is.
    fn whole(&mut self, plan: &Arc<Plan>) -> Checked<Option<Bounds>> {
        let Prover { level, goal, .. } = *self;
        let budget = self.setting.budget;
        let index = self.subject_of(plan);
        let Some(mut draft) = self.subjects[index].draft(level, goal, budget)? else {
            self.evidence.plans.push(None);
            return Ok(None);
        };
        let Outcome { bounds, is_foreseen } = draft.outcome(self.may_foresee, budget)?;
        if is_foreseen {
            let kind = if enclosure::is_timed(plan) { Foreseen::Replay } else { Foreseen::Guess };
            self.foreseen = self.foreseen.max(kind);
        }
        self.evidence.plans.push(Some(Box::new(draft.evidence)));
        Ok(Some(bounds))
    }

    /// The time at which the ladder cut the plan short, as a fraction.
    ///
    /// If the ladder worked on a chain that several properties shared, its plan lists other rates.
    /// So one of the same shape will do; a cut at the wrong time only costs a further level.
    fn time_of_cut(&self, plan: &Plan) -> Option<String> {
        if self.level >= UNCUT_LEVEL || self.subjects.iter().any(|own| *own.plan == *plan) {
            return None;
        }
        let durations = |plan: &Plan| -> Vec<Option<Real>> {
            plan.phases.iter().map(|phase| phase.duration.clone()).collect()
        };
        let is_alike = |own: &Plan| own.size() == plan.size() && durations(own) == durations(plan);
        let cut = match self.cuts.iter().find(|cut| *cut.plan == *plan) {
            Some(cut) => cut,
            None if Cut::applies_to(plan) => self.cuts.iter().find(|cut| is_alike(&cut.plan))?,
            None => return None,
        };
        Some(cut.time.rational()?.to_string())
    }

    /// The place of the plan among the subjects, to which it is added if it is new.
    fn subject_of(&mut self, plan: &Arc<Plan>) -> usize {
        if let Some(index) = self.subjects.iter().position(|subject| subject.plan == *plan) {
            return index;
        }
        self.subjects.push(Subject::new(plan.clone()));
        self.subjects.len() - 1
    }

    /// Tells whether every comparison was settled.
    fn attempt(&mut self, query: &Query, claim: &Claim) -> Checked<bool> {
        let Setting { chain, distribution, max_states, budget, .. } = self.setting;
        let precision = u64::from(self.goal) + (64 << self.level);
        self.evidence = Evidence { precision, ..Evidence::default() };
        self.foreseen = Foreseen::Nothing;
        Problem { chain, distribution, max_states, budget }.judge(query, claim, self, precision)
    }

    fn prove(mut self, query: &Query, claim: &Claim) -> Checked<Evidence> {
        loop {
            match self.attempt(query, claim) {
                // The verifier's enclosures are narrower than those foreseen. If they settled
                // more, it would go another way.
                Ok(false) if self.foreseen != Foreseen::Nothing => self.may_foresee = false,
                Ok(_) => return Ok(self.evidence),
                Err(Rejection::Broken(..)) if self.lacks_rule => {
                    return Err(Stop::unable(NO_RULE).into());
                }
                Err(Rejection::Broken(Rule::Claim, _)) if self.foreseen == Foreseen::Guess => {
                    self.may_foresee = false
                }
                Err(Rejection::Broken(Rule::Claim | Rule::Lyapunov | Rule::Restarts, _))
                    if self.level < LEVELS =>
                {
                    self.level += 1;
                    self.may_foresee &= self.level < CAREFUL_LEVEL;
                }
                Err(rejection) => return Err(rejection),
            }
        }
    }
}

/// A little more than the bits of the digits in the claim's bounds.
fn goal(claim: &Claim) -> u32 {
    let digits = |bound: &String| {
        let significant = bound.trim_start_matches(['-', '0', '.']).bytes();
        significant.take_while(|byte| *byte != b'e').filter(u8::is_ascii_digit).count()
    };
    let most = claim.lower.iter().chain(&claim.upper).map(digits).max().unwrap_or(0);
    most as u32 * 10 / 3 + 2
}

/// Whether the query can meet only one comparison in a state: it is one operator with none inside,
/// and at most one threshold.
fn is_flat(query: &Query) -> bool {
    let value = match query.formula.kind() {
        Kind::Within(value, bounds) if bounds.len() == 1 => value,
        _ => &query.formula,
    };
    let is_plain = |argument: &Formula| argument.as_state().is_some();
    match value.kind() {
        // These compare drifts with 0.
        Kind::Measure(Measure::Durations(_) | Measure::Reward(_, Accumulation::Total(_))) => false,
        Kind::Measure(measure) => measure.arguments().iter().all(is_plain) && query.range.is_none(),
        _ => false,
    }
}

/// Evidence from which the verifier proves `claim`. `work` is what the claim was found from, and
/// the chain of the setting must be the one that the verifier will build.
pub fn evidence(query: &Query, claim: &Claim, setting: Setting, work: Work) -> Checked<Evidence> {
    let budget = &match setting.refinement {
        Some(_) => setting.budget.within(ALLOWANCE),
        None => setting.budget.clone(),
    };
    let has_one_comparison =
        is_flat(query) && setting.chain.initial.len() == 1 && query.listing.is_none();
    let ties = match (work.has_ties, &claim.exact) {
        (false, None) => Ties::Unlikely,
        (true, _) if has_one_comparison => Ties::Certain,
        _ => Ties::Possible,
    };
    let fraction = claim.exact.as_ref().and_then(|exact| exact.parse::<rug::Rational>().ok());
    let prover = Prover {
        setting: Setting { budget, ..setting },
        goal: goal(claim).max(setting.goal() + 10),
        level: 0,
        subjects: work.plans.into_iter().map(Subject::known).collect(),
        cuts: work.cuts,
        solver: Solver::default(),
        ties,
        denominator: fraction.map_or(1.into(), |fraction| fraction.into_numer_denom().1),
        durations: work.durations,
        may_foresee: true,
        foreseen: Foreseen::Nothing,
        known: None,
        lacks_rule: false,
        evidence: Evidence::default(),
    };
    prover.prove(query, claim)
}
