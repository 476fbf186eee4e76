//! The value of a duration property: a signed sum of plans and of problems for the duration engine.

use super::booleans::true_sets;
use super::open_problem::{Open, probabilities};
use super::part::{Demand, Note, Part};
use super::recipe::{Mix, mean, ratio, rational_term};
use super::terms::share;
use super::value::{Range, Strict, Value};
use crate::basics::budget::Stop;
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
    /// The probability of the event, together with the condition if there is one.
    hit: Sum,
    /// The same for its negation. With no condition it has no terms, as only its sign is needed.
    miss: Sum,
    is_conditional: bool,
}

struct Sum {
    terms: Vec<Signed>,
    /// For each start, whether the sum is above 0, where qualitative analysis tells.
    is_positive: Vec<Option<bool>>,
}

struct Signed {
    is_added: bool,
    summand: Summand,
}

enum Summand {
    Plan(Part),
    /// Each start is a mix of the plan's starts.
    Mixture {
        part: Part,
        mixes: Vec<Vec<(usize, Real)>>,
    },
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
        let sets = true_sets(arguments);
        let hit = Sum::new(formula, formula.path.shape.clone(), site, &sets)?;
        let mut miss = Sum::new(formula, formula.path.shape.clone().negated(), site, &sets)?;
        let is_conditional = formula.given.is_some();
        if !is_conditional {
            miss.terms.clear();
        }
        Ok(Some(DurationValue { hit, miss, is_conditional }))
    }

    fn summands(&mut self) -> impl Iterator<Item = &mut Summand> {
        self.hit.terms.iter_mut().chain(&mut self.miss.terms).map(|term| &mut term.summand)
    }

    pub fn parts(&mut self) -> impl Iterator<Item = &mut Part> {
        self.summands().filter_map(|summand| match summand {
            Summand::Plan(part) | Summand::Mixture { part, .. } => Some(part),
            Summand::Open(_) => None,
        })
    }

    pub fn into_problems(self) -> impl Iterator<Item = Open> {
        self.hit.terms.into_iter().chain(self.miss.terms).filter_map(|term| match term.summand {
            Summand::Open(open) => Some(*open),
            _ => None,
        })
    }

    pub fn value(&self, mix: Mix) -> Value {
        let can_hit = self.hit.is_positive(mix);
        let can_miss = self.miss.is_positive(mix);
        let value = if self.is_conditional {
            self.conditional_value(mix)
        } else if can_miss == Some(false) {
            Value::ONE
        } else {
            self.hit.value(mix)
        };
        let Value::Range(Range { bounds, .. }) = value else { return value };
        let strict = Strict {
            low: bounds.low == 0 && can_hit == Some(true),
            high: bounds.high == 1 && can_miss == Some(true),
        };
        Value::Range(Range { bounds, strict })
    }

    /// Nothing is known until it is known whether the condition has a positive probability.
    fn conditional_value(&self, mix: Mix) -> Value {
        let hit = self.hit.value(mix);
        let miss = self.miss.value(mix);
        let signs = [self.hit.is_positive(mix), self.miss.is_positive(mix)];
        let is_above_zero = |value: &Value| value.range(64).is_some_and(|own| own.bounds.low > 0);
        let is_possible =
            signs.contains(&Some(true)) || is_above_zero(&hit) || is_above_zero(&miss);
        let is_impossible = signs == [Some(false); 2];
        if is_possible || is_impossible { ratio(&hit, &miss) } else { Value::Unsure }
    }

    pub fn term(&self, mix: Mix) -> Result<Term, Stop> {
        let hit = self.hit.term(mix)?;
        Ok(if self.is_conditional { share(hit, self.miss.term(mix)?) } else { hit })
    }

    /// Makes one more attempt on each problem, and returns the highest rung that it used. Fails
    /// only if no attempt succeeds.
    pub fn climb(&mut self, demand: Demand, note: Note) -> Result<Option<Rung>, Stop> {
        let mut reached = Vec::new();
        let mut refusal = None;
        for summand in self.summands() {
            let Summand::Open(open) = summand else { continue };
            let wanted: Vec<usize> =
                demand.wanted.iter().copied().filter(|start| open.matters(*start)).collect();
            if wanted.is_empty() {
                continue;
            }
            match open.climb(Demand { wanted: &wanted, ..demand }, note) {
                Ok(rung) => reached.push(rung),
                Err(stop) => refusal = Some(stop),
            }
        }
        match refusal {
            Some(stop) if reached.is_empty() => Err(stop),
            _ => Ok(reached.into_iter().max_by_key(|rung| rung.goal)),
        }
    }
}

impl Sum {
    /// The probability of `event` together with the formula's condition.
    fn new(
        formula: &Durations,
        event: Shape,
        site: Site,
        sets: &[Vec<bool>],
    ) -> Result<Sum, Error> {
        let event = Shape::All([event].into_iter().chain(formula.given.clone()).collect());
        let sum = duration::probability(site, formula, &event, sets, &|rates, graph, drifts| {
            drift_sign(rates, graph, drifts, site.budget)
        })?;
        let signed = |(is_added, piece)| Signed { is_added, summand: Summand::new(piece) };
        let terms = sum.pieces.into_iter().map(signed).collect();
        Ok(Sum { terms, is_positive: sum.is_positive })
    }

    fn is_positive(&self, mix: Mix) -> Option<bool> {
        let has = |answer| mix.iter().any(|(start, _)| self.is_positive[*start] == answer);
        if has(Some(true)) {
            Some(true)
        } else if has(None) {
            None
        } else {
            Some(false)
        }
    }

    fn value(&self, mix: Mix) -> Value {
        if self.is_positive(mix) == Some(false) {
            return Value::ZERO;
        }
        let mut sum = Value::ZERO;
        for Signed { is_added, summand } in &self.terms {
            let value = mean(mix, |start| summand.at(start));
            let signed = if *is_added { value } else { value.unary(Operator::Negate) };
            sum = sum.binary(Operator::Add, &signed);
        }
        match sum {
            Value::Range(range) => range.bounds.meet(&probabilities()).into(),
            value => value,
        }
    }

    fn term(&self, mix: Mix) -> Result<Term, Stop> {
        let mut terms = Vec::new();
        for Signed { is_added, summand } in &self.terms {
            for (start, weight) in mix {
                let term = Term::Product(vec![rational_term(weight)?, summand.term(*start)?]);
                terms.push(if *is_added { term } else { Term::Negation(Box::new(term)) });
            }
        }
        Ok(Term::Sum(terms))
    }
}

impl Summand {
    fn new(piece: Piece) -> Summand {
        match piece {
            Piece::Plan(plan) => Summand::Plan(Part::new(plan, Scale::Probability)),
            Piece::Mixture { plan, means } => {
                Summand::Mixture { part: Part::new(plan, Scale::Probability), mixes: means }
            }
            Piece::Problem(problem) => Summand::Open(Box::new(Open::new(problem))),
        }
    }

    fn at(&self, start: usize) -> Value {
        match self {
            Summand::Plan(part) => part.value(&[(start, Real::ONE)]),
            Summand::Mixture { part, mixes } => part.value(&mixes[start]),
            Summand::Open(open) if open.matters(start) => {
                open.values.get(start).cloned().unwrap_or_else(probabilities).into()
            }
            Summand::Open(open) => {
                let is_accepted = open.problem.starts()[start] == Target::Accept;
                if is_accepted && open.problem.passes_at_once() { Value::ONE } else { Value::ZERO }
            }
        }
    }

    fn term(&self, start: usize) -> Result<Term, Stop> {
        if let Value::Exact(value) = self.at(start) {
            return rational_term(&value);
        }
        match self {
            Summand::Plan(part) => part.term(&[(start, Real::ONE)]),
            Summand::Mixture { part, mixes } => part.term(&mixes[start]),
            Summand::Open(_) => Err(Stop::unable(
                "a duration property has an exact value only where rescaling time makes it \
                 an ordinary until",
            )),
        }
    }
}
