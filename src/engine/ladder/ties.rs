//! Asks the exact engine what enclosures have failed to show: whether two values are equal, and if
//! not, which is the greater.

use std::cmp::Ordering;
use std::time::{Duration, Instant};

use hashbrown::{HashMap, HashSet};

use super::evaluate::{Evaluator, Point};
use super::recipe::rational_term;
use super::terms::difference;
use super::value::Value;
use super::{Attempted, unless_stopped};
use crate::basics::budget::Stop;
use crate::basics::error::Result;
use crate::basics::number::Real;
use crate::engine::exact::{ExactValue, Solver, Term};
use crate::engine::interval::Interval;
use crate::front::logic::formula::Formula;
use crate::front::logic::truth::Truth;
use crate::front::model::expr::Relation;

/// Enclosures get this many rounds before the test for a tie: doubles, and one wider arithmetic.
const ROUNDS_BEFORE_TEST: u32 = 2;
/// A closed form costs far more than that test, so enclosures first get to 4,096 bits.
pub const ROUNDS_BEFORE_CLOSED_FORM: u32 = 8;
/// Where the exact engine cannot help, doubling the precision is given up after this many rounds.
const ROUNDS_WITHOUT_EXACT: u32 = 10;
/// The exact engine and the enclosures take turns. Its turn is so many times all the work so far,
/// and at least [`LEAST_TURN`].
const TURN_FACTOR: u32 = 4;
const LEAST_TURN: Duration = Duration::from_secs(4);
/// A nested formula may be tested in every state, so only so many tests are explained.
const EXPLAINED_TESTS: usize = 5;
/// The significant bits that are asked of a difference, of which only the sign matters.
const SIGN_BITS: u32 = 4;

/// Names two values that are compared at a point.
#[derive(PartialEq, Eq, Hash)]
pub struct Comparison {
    /// The identity of the numeric formula, or with no `number`, of the formula that compares.
    formula: usize,
    point: Point,
    number: Option<Real>,
}

impl Comparison {
    pub fn with_number(value: &Formula, point: Point, number: &Real) -> Comparison {
        Comparison { formula: value.identity(), point, number: Some(number.clone()) }
    }

    pub fn of_sides(formula: &Formula, point: Point) -> Comparison {
        Comparison { formula: formula.identity(), point, number: None }
    }
}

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

const TIE: Finding = Finding::Order(Ordering::Equal);

/// What the exact engine has been asked, and what it found.
pub struct Ties {
    pub solver: Solver,
    findings: HashMap<Comparison, Finding>,
    /// By formula and point, the values that equal a number or have digits from a closed form.
    values: HashMap<(usize, Point), Value>,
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
    spent_turn: Option<u32>,
}

impl Ties {
    pub fn new() -> Ties {
        Ties {
            solver: Solver::default(),
            findings: HashMap::new(),
            values: HashMap::new(),
            tried: HashSet::new(),
            obstacle: None,
            found: false,
            has_enclosed: false,
            started: Instant::now(),
            spent_turn: None,
        }
    }

    pub fn value(&self, formula: &Formula, point: Point) -> Option<Value> {
        self.values.get(&(formula.identity(), point)).cloned()
    }

    /// The `truth` that enclosures give a comparison, or if that is open, what was found exactly.
    pub fn settle(
        &self,
        truth: Truth,
        relation: Relation,
        comparison: impl FnOnce() -> Comparison,
    ) -> Truth {
        if !truth.is_settled()
            && let Some(Finding::Order(order)) = self.findings.get(&comparison())
        {
            return Truth::of(relation.holds(*order));
        }
        truth
    }
}

impl Evaluator<'_> {
    /// Whether more rounds are pointless: the enclosures are very narrow, and no tie can be tested.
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
        if self.round <= ROUNDS_BEFORE_TEST {
            return Ok(());
        }
        for (point, value) in points.iter().zip(self.values(formula, points)?) {
            let Some(number) = candidate(&value) else { continue };
            let exact = Value::Exact(number.clone());
            if value.compare(Relation::Equal, &exact) != Truth::OPEN {
                continue;
            }
            let sides = |evaluator: &mut Self| {
                Ok(evaluator.term(formula, *point)?.zip(Some(rational_term(&number)?)))
            };
            let comparison = Comparison::with_number(formula, *point, &number);
            if self.compare(formula, comparison, &sides)? == Some(TIE) {
                self.ties.values.insert((formula.identity(), *point), exact);
            }
        }
        Ok(())
    }

    /// Compares, at each point, the two sides of a formula such as `P=? [...] < P=? [...]`.
    pub fn tie(&mut self, formula: &Formula, sides: &[Formula], points: &[Point]) -> Result<()> {
        if self.round <= ROUNDS_BEFORE_TEST {
            return Ok(());
        }
        for point in points {
            let terms = |evaluator: &mut Self| {
                Ok(evaluator.term(&sides[0], *point)?.zip(evaluator.term(&sides[1], *point)?))
            };
            self.compare(formula, Comparison::of_sides(formula, *point), &terms)?;
        }
        Ok(())
    }

    /// Takes the digits of an outermost value from its closed form, where many rounds have not
    /// given them.
    pub fn take_digits(&mut self, formula: &Formula, points: &[Point]) -> Result<()> {
        if self.round <= ROUNDS_BEFORE_CLOSED_FORM {
            return Ok(());
        }
        for point in points {
            let key = (formula.identity(), *point);
            let is_known = self.ties.tried.contains(&key) || self.ties.values.contains_key(&key);
            if is_known || self.has_spent_turn() {
                continue;
            }
            let form = self.in_turn(formula, |evaluator| {
                let term = evaluator.term(formula, *point)?;
                term.map(|term| evaluator.closed_form(&term)).transpose()
            })?;
            // With no term yet, a later round may have settled more.
            let Some(form) = form.transpose() else { continue };
            self.ties.tried.insert(key);
            let Ok(form) = form else { continue };
            match self.enclose_form(formula, &form, self.setting.goal() + 16)? {
                Ok(bounds) => {
                    self.ties.values.insert(key, bounds.into());
                }
                Err(Stop::Unable(_)) => {
                    let reason = "not even the closed form yields digits: \
                                  the value is too near 0 for any arithmetic here";
                    return Err(Stop::unable(reason).into());
                }
                Err(_) => {}
            }
        }
        Ok(())
    }

    /// Whether the exact engine gets no more time in this round.
    pub fn has_spent_turn(&self) -> bool {
        self.is_salvaging || self.ties.spent_turn == Some(self.round)
    }

    /// Gives the exact engine a turn. Only the end of the whole budget is an error.
    fn in_turn<T>(
        &mut self,
        formula: &Formula,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<Attempted<T>> {
        let whole = self.budget.clone();
        self.budget = whole.within(LEAST_TURN.max(TURN_FACTOR * self.ties.started.elapsed()));
        let outcome = unless_stopped(work(self));
        self.budget = whole;
        self.budget.check()?;
        if matches!(outcome, Ok(Err(Stop::OutOfTime))) {
            self.ties.spent_turn = Some(self.round);
            self.log.note(formula, "the exact engine is slow, so more precision gets a turn");
        }
        outcome
    }

    /// Takes the next step on a comparison, if one is due, and returns what is new.
    fn compare(
        &mut self,
        formula: &Formula,
        comparison: Comparison,
        sides: Sides<Self>,
    ) -> Result<Option<Finding>> {
        let finding = match self.ties.findings.get(&comparison) {
            _ if self.has_spent_turn() => None,
            None => self.test_for_tie(formula, sides)?,
            Some(Finding::Unequal) if self.round > ROUNDS_BEFORE_CLOSED_FORM => {
                Some(self.find_order(formula, sides)?)
            }
            Some(_) => None,
        };
        if let Some(finding) = finding {
            self.ties.findings.insert(comparison, finding);
        }
        Ok(finding)
    }

    fn test_for_tie(&mut self, formula: &Formula, sides: Sides<Self>) -> Result<Option<Finding>> {
        let test = |evaluator: &mut Self| {
            sides(evaluator)?.map(|(left, right)| evaluator.same(left, right)).transpose()
        };
        let finding = match self.in_turn(formula, test)? {
            Ok(Some(true)) => TIE,
            Ok(Some(false)) => Finding::Unequal,
            Err(Stop::Unable(reason) | Stop::OutOfMemory(reason)) => {
                self.ties.obstacle = Some(reason);
                Finding::Spent
            }
            Ok(None) | Err(_) => return Ok(None),
        };
        self.explain_test(formula, finding);
        if finding == TIE {
            self.ties.found = true;
            self.progressed = true;
        }
        Ok(Some(finding))
    }

    fn explain_test(&mut self, formula: &Formula, finding: Finding) {
        let details = self.ties.solver.take_explanation();
        if self.ties.findings.len() >= EXPLAINED_TESTS {
            return;
        }
        let outcome = match finding {
            Finding::Order(_) => "a tie",
            Finding::Unequal => "no tie",
            Finding::Spent => self.ties.obstacle.as_deref().unwrap_or_default(),
        };
        self.log.note(formula, &format!("exact test: {outcome}"));
        self.log.extend(details.into_iter().map(|line| format!("  {line}")));
    }

    /// What the sides share cancels in the closed form of their difference, so even a tiny gap
    /// shows its sign.
    fn find_order(&mut self, formula: &Formula, sides: Sides<Self>) -> Result<Finding> {
        let subtract = |evaluator: &mut Self| {
            let gap = sides(evaluator)?.map(|(left, right)| difference(left, right));
            gap.map(|gap| evaluator.closed_form(&gap)).transpose()
        };
        let Ok(Some(gap)) = self.in_turn(formula, subtract)? else { return Ok(Finding::Spent) };
        Ok(match self.enclose_form(formula, &gap, SIGN_BITS)? {
            Ok(gap) if gap.low > 0 => Finding::Order(Ordering::Greater),
            Ok(gap) if gap.high < 0 => Finding::Order(Ordering::Less),
            _ => Finding::Spent,
        })
    }

    fn enclose_form(
        &mut self,
        formula: &Formula,
        form: &ExactValue,
        bits: u32,
    ) -> Result<Attempted<Interval>> {
        let bounds =
            self.in_turn(formula, |evaluator| Ok(form.enclose(bits, &evaluator.budget)?))?;
        if let Ok(bounds) = &bounds {
            self.ties.has_enclosed = true;
            self.progressed = true;
            self.log.note(formula, &format!("the closed form gives about {:.2e}", bounds.low));
        }
        Ok(bounds)
    }
}
