//! The value of a duration property: a signed sum of plans and of problems for the duration engine.

use super::open_problem::{Open, probabilities};
use super::recipe::{Mix, Part, mean, ratio, rational_term};
use super::value::{Range, Value};
use crate::basics::budget::{Budget, Stop};
use crate::basics::error::Error;
use crate::basics::number::Real;
use crate::engine::duration::drift_sign;
use crate::engine::enclose::Rung;
use crate::engine::exact::Term;
use crate::front::logic::duration::{self, Durations, Piece};
use crate::front::logic::path::Shape;
use crate::front::logic::product::Site;
use crate::front::logic::truth::Truth;
use crate::front::model::expr::Operator;
use crate::front::plan::{Scale, Target};

pub struct DurationValue {
    /// The event and its negation, each together with the condition if there is one.
    hit: Sum,
    miss: Sum,
    is_conditional: bool,
}

struct Sum {
    /// Each with whether it is added.
    terms: Vec<(bool, Summand)>,
    is_positive: Vec<Option<bool>>,
}

enum Summand {
    /// With the plan's starts that each start is a mean of, if it is not just one of them.
    Plan(Part, Option<Vec<Vec<(usize, Real)>>>),
    Open(Box<Open>),
}

impl DurationValue {
    /// `None` while an argument is open.
    pub fn new(
        formula: &Durations,
        site: Site,
        arguments: &[Vec<Truth>],
    ) -> Result<Option<DurationValue>, Error> {
        if !arguments.iter().flatten().all(|truth| truth.is_settled()) {
            return Ok(None);
        }
        let truth: Vec<Vec<bool>> = arguments
            .iter()
            .map(|each| each.iter().map(|truth| *truth == Truth::TRUE).collect())
            .collect();
        let sum = |event: Shape| -> Result<Sum, Error> {
            let event = Shape::All([event].into_iter().chain(formula.given.clone()).collect());
            let sum =
                duration::probability(site, formula, &event, &truth, &|rates, graph, drifts| {
                    drift_sign(rates, graph, drifts, site.budget)
                })?;
            let terms = sum
                .pieces
                .into_iter()
                .map(|(is_added, piece)| (is_added, Summand::new(piece)))
                .collect();
            Ok(Sum { terms, is_positive: sum.is_positive })
        };
        let (hit, mut miss) =
            (sum(formula.path.shape.clone())?, sum(formula.path.shape.clone().negated())?);
        if formula.given.is_none() {
            miss.terms.clear();
        }
        Ok(Some(DurationValue { hit, miss, is_conditional: formula.given.is_some() }))
    }

    fn summands(&mut self) -> impl Iterator<Item = &mut Summand> {
        self.hit.terms.iter_mut().chain(&mut self.miss.terms).map(|(_, summand)| summand)
    }

    pub fn parts(&mut self) -> impl Iterator<Item = &mut Part> {
        self.summands().filter_map(|summand| {
            if let Summand::Plan(part, _) = summand { Some(part) } else { None }
        })
    }

    pub fn into_problems(self) -> impl Iterator<Item = Open> {
        let terms = self.hit.terms.into_iter().chain(self.miss.terms);
        terms.filter_map(
            |(_, summand)| if let Summand::Open(open) = summand { Some(*open) } else { None },
        )
    }

    pub fn value(&self, mix: Mix) -> Value {
        let known = [self.hit.is_positive(mix), self.miss.is_positive(mix)];
        let hit = self.hit.value(mix);
        let value = match (known, self.is_conditional) {
            ([_, Some(false)], false) => return Value::ONE,
            (_, false) => hit,
            (_, true) => {
                let miss = self.miss.value(mix);
                let is_positive =
                    |value: &Value| value.range(64).is_some_and(|range| range.bounds.low > 0);
                if !(known == [Some(false); 2]
                    || known.contains(&Some(true))
                    || is_positive(&hit)
                    || is_positive(&miss))
                {
                    return Value::Unsure;
                }
                ratio(&hit, &miss)
            }
        };
        let Value::Range(Range { bounds, .. }) = value else { return value };
        let strict =
            (bounds.low == 0 && known[0] == Some(true), bounds.high == 1 && known[1] == Some(true));
        Value::Range(Range { bounds, strict })
    }

    pub fn term(&self, mix: Mix) -> Result<Term, Stop> {
        let hit = || self.hit.term(mix);
        match self.is_conditional {
            true => Ok(Term::Quotient(
                Box::new(hit()?),
                Box::new(Term::Sum(vec![hit()?, self.miss.term(mix)?])),
            )),
            false => hit(),
        }
    }

    /// Narrows each problem at the `wanted` starts, of which `goal` bits are asked. Returns the highest rung that it used.
    pub fn refine(
        &mut self,
        wanted: &[usize],
        goal: u32,
        budget: &Budget,
        events: &mut Vec<String>,
    ) -> Result<Option<Rung>, Stop> {
        let (mut reached, mut stop) = (None::<Rung>, None);
        for summand in self.summands() {
            let Summand::Open(open) = summand else { continue };
            let wanted: Vec<usize> =
                wanted.iter().copied().filter(|start| open.matters(*start)).collect();
            match (!wanted.is_empty()).then(|| open.refine(&wanted, goal, budget, events)) {
                Some(Ok(rung)) => {
                    reached = reached.into_iter().chain([rung]).max_by_key(|rung| rung.goal)
                }
                Some(Err(refusal)) => stop = Some(refusal),
                None => {}
            }
        }
        stop.filter(|_| reached.is_none()).map_or(Ok(reached), Err)
    }
}

impl Sum {
    fn is_positive(&self, mix: Mix) -> Option<bool> {
        let has = |answer| mix.iter().any(|(start, _)| self.is_positive[*start] == answer);
        if has(Some(true)) { Some(true) } else { (!has(None)).then_some(false) }
    }

    fn value(&self, mix: Mix) -> Value {
        if self.is_positive(mix) == Some(false) {
            return Value::ZERO;
        }
        let add = |sum: Value, (is_added, summand): &(bool, Summand)| {
            let value = mean(mix, |start| summand.at(start));
            sum.binary(
                Operator::Add,
                &if *is_added { value } else { value.unary(Operator::Negate) },
            )
        };
        match self.terms.iter().fold(Value::ZERO, add) {
            Value::Range(range) => range.bounds.meet(&probabilities()).into(),
            value => value,
        }
    }

    fn term(&self, mix: Mix) -> Result<Term, Stop> {
        let mut terms = Vec::new();
        for ((is_added, summand), (start, weight)) in
            self.terms.iter().flat_map(|term| mix.iter().map(move |start| (term, start)))
        {
            let term = Term::Product(vec![rational_term(weight)?, summand.term(*start)?]);
            terms.push(if *is_added { term } else { Term::Negation(Box::new(term)) });
        }
        Ok(Term::Sum(terms))
    }
}

impl Summand {
    fn new(piece: Piece) -> Summand {
        match piece {
            Piece::Plan(plan) => Summand::Plan(Part::new(plan, Scale::Probability), None),
            Piece::Mixture { plan, means } => {
                Summand::Plan(Part::new(plan, Scale::Probability), Some(means))
            }
            Piece::Problem(problem) => Summand::Open(Box::new(Open::new(problem))),
        }
    }

    fn at(&self, start: usize) -> Value {
        match self {
            Summand::Plan(part, None) => part.value(&[(start, Real::ONE)]),
            Summand::Plan(part, Some(means)) => part.value(&means[start]),
            Summand::Open(open) if open.matters(start) => {
                open.values.get(start).cloned().unwrap_or_else(probabilities).into()
            }
            Summand::Open(open) => {
                let problem = &open.problem;
                let is_accepted = problem.course.starts[start] == Target::Accept;
                Value::Exact(i64::from(is_accepted && problem.passes_at_once()).into())
            }
        }
    }

    fn term(&self, start: usize) -> Result<Term, Stop> {
        match (self, self.at(start)) {
            (_, Value::Exact(value)) => rational_term(&value),
            (Summand::Plan(part, None), _) => part.term(&[(start, Real::ONE)]),
            (Summand::Plan(part, Some(means)), _) => part.term(&means[start]),
            _ => Err(Stop::unable(
                "a duration property has an exact value only where rescaling time makes it an ordinary until",
            )),
        }
    }
}
