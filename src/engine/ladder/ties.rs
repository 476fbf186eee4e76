//! Asks the exact engine what enclosures have failed to show: whether values are equal, and if not, how they differ.

use std::cmp::Ordering;
use std::time::{Duration, Instant};

use hashbrown::{HashMap, HashSet};

use super::evaluate::{Evaluator, Point};
use super::recipe::rational_term;
use super::terms::difference;
use super::unless_stopped;
use super::value::Value;
use crate::basics::budget::Stop;
use crate::basics::error::Result;
use crate::basics::number::Real;
use crate::engine::exact::{ExactValue, Solver, Term};
use crate::engine::interval::Interval;
use crate::front::logic::formula::Formula;
use crate::front::logic::truth::Truth;
use crate::front::model::expr::Relation;

/// Enclosures get this many rounds first: doubles, and one wider arithmetic.
const ROUNDS_BEFORE: u32 = 2;
/// A closed form costs far more than the test for a tie, so enclosures first get to 4,096 bits.
const ROUNDS_BEFORE_CLOSED_FORM: u32 = 8;
/// Where the exact engine cannot help, doubling the precision is given up after this many rounds.
const ROUNDS_WITHOUT_EXACT: u32 = 10;
/// The least time that the exact engine is given before more precision gets a turn.
const LEAST_TURN: Duration = Duration::from_secs(4);

/// A comparison and a point; or a numeric formula, a point, and the number that it is compared with.
type Comparison = (usize, Point, Option<Real>);

/// Describes the two sides of a comparison; `None` if more must be settled first.
type Sides<'a, E> = &'a dyn Fn(&mut E) -> Result<Option<(Term, Term)>>;

#[derive(Clone, Copy, PartialEq)]
enum Finding {
    Order(Ordering),
    /// No tie; the closed form has yet to be asked which side is the greater.
    Unequal,
    /// The exact engine has no more to tell.
    Spent,
}

pub struct Ties {
    pub solver: Solver,
    findings: HashMap<Comparison, Finding>,
    /// Values that equal a number, or that have their digits from a closed form.
    pub values: HashMap<(usize, Point), Value>,
    /// The values whose closed form has been asked for its digits.
    tried: HashSet<(usize, Point)>,
    /// Why the exact engine could not answer.
    pub obstacle: Option<String>,
    /// Whether it found a tie.
    pub found: bool,
    /// Whether a closed form gave a sign or digits.
    pub has_enclosed: bool,
    started: Instant,
    /// The last round in which it used up its turn.
    tired: Option<u32>,
}

impl Default for Ties {
    fn default() -> Ties {
        let (solver, findings, values, tried, obstacle, found, has_enclosed, tired) =
            Default::default();
        Ties {
            solver,
            findings,
            values,
            tried,
            obstacle,
            found,
            has_enclosed,
            started: Instant::now(),
            tired,
        }
    }
}

impl Ties {
    /// The truth of a comparison: what enclosures make of it, or if they leave it open, what the exact engine found.
    pub fn settled(
        &self,
        truth: Truth,
        relation: Relation,
        formula: &Formula,
        point: Point,
        number: Option<&Real>,
    ) -> Truth {
        let finding = || self.findings.get(&(formula.identity(), point, number.cloned()));
        match (!truth.is_settled()).then(finding).flatten() {
            Some(Finding::Order(order)) => Truth::of(relation.holds(*order)),
            _ => truth,
        }
    }
}

impl Evaluator<'_> {
    /// Whether more rounds are pointless, as the enclosures are very narrow and a tie cannot be tested.
    pub fn is_hopeless(&self) -> bool {
        self.ties.obstacle.is_some() && self.round > ROUNDS_WITHOUT_EXACT
    }

    /// Compares the formula, at each point, with the `candidate` for its value there.
    pub fn pin(
        &mut self,
        formula: &Formula,
        points: &[Point],
        candidate: impl Fn(&Value) -> Option<Real>,
    ) -> Result<()> {
        if self.round <= ROUNDS_BEFORE {
            return Ok(());
        }
        for (point, value) in points.iter().zip(self.values(formula, points)?) {
            let Some(number) = candidate(&value).filter(|number| {
                value.compare(Relation::Equal, &Value::Exact(number.clone())) == Truth::OPEN
            }) else {
                continue;
            };
            let sides = |evaluator: &mut Self| {
                Ok(evaluator.term(formula, *point)?.zip(Some(rational_term(&number)?)))
            };
            if self.compare(formula, *point, Some(number.clone()), &sides)?
                == Some(Finding::Order(Ordering::Equal))
            {
                self.ties.values.insert((formula.identity(), *point), Value::Exact(number));
            }
        }
        Ok(())
    }

    /// Compares, at each point, the two sides of a comparison.
    pub fn tie(&mut self, comparison: &Formula, sides: &[Formula], points: &[Point]) -> Result<()> {
        for point in if self.round > ROUNDS_BEFORE { points } else { &[] } {
            let terms = |evaluator: &mut Self| {
                Ok(evaluator.term(&sides[0], *point)?.zip(evaluator.term(&sides[1], *point)?))
            };
            self.compare(comparison, *point, None, &terms)?;
        }
        Ok(())
    }

    /// Takes the digits of an outermost value from its closed form, where many rounds have not given them.
    pub fn take_digits(&mut self, formula: &Formula, points: &[Point]) -> Result<()> {
        for point in if self.round > ROUNDS_BEFORE_CLOSED_FORM { points } else { &[] } {
            let key = (formula.identity(), *point);
            if self.is_tired()
                || self.ties.tried.contains(&key)
                || self.ties.values.contains_key(&key)
            {
                continue;
            }
            let form = self.in_turn(formula, |evaluator| {
                let term = evaluator.term(formula, *point)?;
                term.map(|term| evaluator.closed_form(&term)).transpose()
            })?;
            self.ties.tried.extend((!matches!(form, Ok(None))).then_some(key));
            let Ok(Some(form)) = form else { continue };
            match self.enclose_form(formula, &form, self.setting.goal() + 16)? {
                Ok(bounds) => drop(self.ties.values.insert(key, bounds.into())),
                Err(Stop::Unable(_)) => {
                    let reason = "not even the closed form yields digits: the value is too near 0 for any arithmetic here";
                    return Err(Stop::unable(reason).into());
                }
                Err(_) => {}
            }
        }
        Ok(())
    }

    fn is_tired(&self) -> bool {
        self.ties.tired == Some(self.round)
    }

    /// Gives the exact engine a turn in proportion to the work so far. Only the end of the whole budget is an error.
    fn in_turn<T>(
        &mut self,
        formula: &Formula,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<std::result::Result<T, Stop>> {
        let whole = self.budget.clone();
        self.budget = whole.within(LEAST_TURN.max(4 * self.ties.started.elapsed()));
        let outcome = unless_stopped(work(self));
        self.budget = whole;
        self.budget.check()?;
        if matches!(outcome, Ok(Err(Stop::OutOfTime))) {
            self.ties.tired = Some(self.round);
            self.note(formula, "the exact engine is slow, so more precision gets a turn");
        }
        outcome
    }

    /// Takes the next step on a comparison, if one is due, and returns what is new.
    fn compare(
        &mut self,
        formula: &Formula,
        point: Point,
        number: Option<Real>,
        sides: Sides<Self>,
    ) -> Result<Option<Finding>> {
        let comparison = (formula.identity(), point, number);
        let finding = match self.ties.findings.get(&comparison) {
            _ if self.is_tired() => None,
            None => self.test_for_tie(formula, sides)?,
            Some(Finding::Unequal) if self.round > ROUNDS_BEFORE_CLOSED_FORM => {
                Some(self.find_order(formula, sides)?)
            }
            Some(_) => None,
        };
        self.ties.findings.extend(finding.map(|finding| (comparison, finding)));
        Ok(finding)
    }

    fn test_for_tie(&mut self, formula: &Formula, sides: Sides<Self>) -> Result<Option<Finding>> {
        let test = |evaluator: &mut Self| {
            sides(evaluator)?.map(|(left, right)| evaluator.same(left, right)).transpose()
        };
        let (finding, outcome) = match self.in_turn(formula, test)? {
            Ok(Some(true)) => (Finding::Order(Ordering::Equal), "a tie".into()),
            Ok(Some(false)) => (Finding::Unequal, "no tie".into()),
            Err(Stop::Unable(reason) | Stop::OutOfMemory(reason)) => {
                (Finding::Spent, self.ties.obstacle.insert(reason).clone())
            }
            Ok(None) | Err(_) => return Ok(None),
        };
        let explanation = self.ties.solver.take_explanation();
        if self.ties.findings.len() < 5 {
            self.note(formula, &format!("exact test: {outcome}"));
            self.log.extend(explanation.into_iter().map(|line| format!("  {line}")));
        }
        self.ties.found |= finding == Finding::Order(Ordering::Equal);
        self.progressed |= finding == Finding::Order(Ordering::Equal);
        Ok(Some(finding))
    }

    /// What the sides share cancels in the closed form of their difference, so even a tiny gap shows its sign.
    fn find_order(&mut self, formula: &Formula, sides: Sides<Self>) -> Result<Finding> {
        let subtract = |evaluator: &mut Self| {
            sides(evaluator)?
                .map(|(left, right)| evaluator.closed_form(&difference(left, right)))
                .transpose()
        };
        let Ok(Some(gap)) = self.in_turn(formula, subtract)? else { return Ok(Finding::Spent) };
        Ok(match self.enclose_form(formula, &gap, 4)? {
            Ok(gap) if gap.low > 0 => Finding::Order(Ordering::Greater),
            Ok(gap) if gap.high < 0 => Finding::Order(Ordering::Less),
            _ => Finding::Spent,
        })
    }

    fn closed_form(&mut self, term: &Term) -> Result<ExactValue> {
        Ok(self.ties.solver.value(term, &self.budget)?)
    }

    fn enclose_form(
        &mut self,
        formula: &Formula,
        form: &ExactValue,
        bits: u32,
    ) -> Result<std::result::Result<Interval, Stop>> {
        let bounds =
            self.in_turn(formula, |evaluator| Ok(form.enclose(bits, &evaluator.budget)?))?;
        if let Ok(bounds) = &bounds {
            (self.ties.has_enclosed, self.progressed) = (true, true);
            self.note(formula, &format!("the closed form gives about {:.2e}", bounds.low));
        }
        Ok(bounds)
    }
}
