//! One element of a JANI system: its locations and edges.

use hashbrown::{HashMap, HashSet};

use super::expression::{Place, compare, integer};
use super::reader::{Reader, by_name};
use super::{Assignment, Destination, Domain, Edge, Variable, named, names_in};
use crate::basics::error::Result;
use crate::basics::source::Span;
use crate::front::formats::json::Json;
use crate::front::syntax::ast::{Expr, Name, Operator, Relation, Type};

const KEYS: [&str; 7] = [
    "name",
    "variables",
    "functions",
    "restrict-initial",
    "locations",
    "initial-locations",
    "edges",
];

struct Locations<'a> {
    /// Holds the number of the location, if there is more than one.
    variable: Option<Name>,
    numbers: HashMap<&'a str, i64>,
}

impl Locations<'_> {
    fn number(&self, json: &Json) -> Result<Expr> {
        let name = json.text()?;
        let missing = || {
            json.error(format!("there is no location `{name}`"))
                .suggest(name, self.numbers.keys().copied())
        };
        Ok(integer(*self.numbers.get(name).ok_or_else(missing)?, &json.span))
    }

    fn is_at(&self, json: &Json) -> Result<Expr> {
        let number = self.number(json)?;
        Ok(match &self.variable {
            Some(variable) => compare(named(variable), Relation::Equal, number),
            None => Expr::boolean(true, json.span.clone()),
        })
    }
}

/// Whether `probability` is written as a quotient whose divisor is `rate`.
fn is_share_of(probability: &Json, rate: &Json) -> bool {
    probability.get("op").is_some_and(|op| op.text().is_ok_and(|op| op == "/"))
        && probability.get("right") == Some(rate)
}

fn rate_of(edge: &Json) -> Result<&Json> {
    let rate =
        edge.get("rate").ok_or_else(|| edge.error("in a CTMC, every edge needs a \"rate\""))?;
    rate.object(&["exp"])?.required("exp")
}

impl Reader<'_> {
    /// Adds an element to the network. `prefix` names the variable of its location.
    pub(super) fn automaton(&mut self, json: &Json, prefix: &str, place: Place) -> Result<()> {
        json.object(&KEYS)?;
        self.variables(json, place)?;
        let locations = self.locations(json, prefix)?;
        for location in json.list("locations")? {
            self.transient_values(location, &locations, place)?;
        }
        let mut edges = Vec::new();
        for edge in json.list("edges")? {
            edges.push(self.edge(edge, &locations, place)?);
        }
        self.network.automata.push(edges);
        Ok(())
    }

    /// Numbers the locations, and if there are several, declares a variable for the current one.
    fn locations<'j>(&mut self, json: &'j Json, prefix: &str) -> Result<Locations<'j>> {
        let all = json.list("locations")?;
        let span = &json.required("locations")?.span;
        by_name(all)?;
        let mut locations = Locations { variable: None, numbers: HashMap::new() };
        for (location, number) in all.iter().zip(0..) {
            locations.numbers.insert(location.required("name")?.text()?, number);
        }
        if all.len() > 1 {
            let text = self.fresh(format!("{prefix}_location"));
            locations.variable = Some(Name { text, span: span.clone() });
        }
        let initial = match json.list("initial-locations")? {
            [] => return Err(json.error("an automaton needs \"initial-locations\"")),
            [only] => Some(locations.number(only)?),
            starts => {
                let ways = starts.iter().map(|start| locations.is_at(start));
                let any = Expr::apply(Operator::Or, ways.collect::<Result<_>>()?, span.clone());
                self.network.restrictions.push(any);
                None
            }
        };
        if let Some(name) = locations.variable.clone() {
            let domain = Domain {
                base: Type::Int,
                low: Some(integer(0, span)),
                high: Some(integer(all.len() as i64 - 1, span)),
            };
            self.translator.types.insert(name.text.clone(), Type::Int);
            self.network.variables.push(Variable { name, domain, initial });
        }
        Ok(locations)
    }

    fn transient_values(
        &mut self,
        location: &Json,
        locations: &Locations,
        place: Place,
    ) -> Result<()> {
        let automaton = self.network.automata.len();
        let values = location.object(&["name", "transient-values"])?.list("transient-values")?;
        for Assignment { target, value, index } in self.assignments(values.iter(), place)? {
            if index != 0 {
                return Err(target.span.error("the values of a location have no \"index\""));
            }
            for (read, span) in names_in(&value) {
                if self.network.transient(read).is_some() {
                    let message =
                        format!("a location may not read the transient variable `{read}`");
                    return Err(span.error(message));
                }
            }
            let Name { text: name, span } = target;
            let Some(index) = self.network.transient_indices.get(&name) else {
                return Err(span.error(format!("`{name}` is not a transient variable")));
            };
            let transient = &mut self.network.transients[*index];
            if *transient.owner.get_or_insert(automaton) != automaton {
                let message = format!("the locations of two automata give `{name}` a value");
                return Err(span.error(message));
            }
            transient.cases.extend([locations.is_at(location.required("name")?)?, value]);
        }
        Ok(())
    }

    fn assignments<'j>(
        &self,
        all: impl Iterator<Item = &'j Json>,
        place: Place,
    ) -> Result<Vec<Assignment>> {
        let mut assigned = HashSet::new();
        let mut assignments = Vec::new();
        for json in all {
            let assignment = self.assignment(json, place)?;
            let target = &assignment.target;
            if !assigned.insert((target.text.clone(), assignment.index)) {
                return Err(target.span.error(format!("`{}` is assigned twice", target.text)));
            }
            assignments.push(assignment);
        }
        Ok(assignments)
    }

    fn assignment(&self, json: &Json, place: Place) -> Result<Assignment> {
        json.object(&["ref", "value", "index"])?;
        let index = json.get("index").map(Json::parsed).transpose()?.unwrap_or(0);
        let reference = json.required("ref")?;
        let Ok(name) = reference.text() else {
            let message = "only a variable can be assigned: arrays are not supported";
            return Err(reference.error(message));
        };
        let target = Name { text: place.qualified(name), span: reference.span.clone() };
        let value = self.translator.expression(json.required("value")?, place)?;
        Ok(Assignment { target, value, index })
    }

    fn edge(&self, json: &Json, locations: &Locations, place: Place) -> Result<Edge> {
        json.object(&["location", "action", "rate", "guard", "destinations", "assignments"])?;
        let mut conditions = vec![locations.is_at(json.required("location")?)?];
        conditions.extend(self.translator.wrapped(json, "guard", place)?);
        let destinations = (json.list("destinations")?.iter())
            .map(|destination| self.destination(json, destination, locations, place));
        Ok(Edge {
            action: json.get("action").map(|action| self.action(action)).transpose()?,
            guard: Expr::apply(Operator::And, conditions, json.span.clone()),
            rate: self.translator.expression(rate_of(json)?, place)?,
            destinations: destinations.collect::<Result<_>>()?,
            span: json.span.clone(),
        })
    }

    fn destination(
        &self,
        edge: &Json,
        json: &Json,
        locations: &Locations,
        place: Place,
    ) -> Result<Destination> {
        json.object(&["location", "probability", "assignments"])?;
        // Storm writes on the edge what all its destinations assign.
        let written = edge.list("assignments")?.iter().chain(json.list("assignments")?);
        let mut assignments = self.assignments(written, place)?;
        let location = locations.number(json.required("location")?)?;
        if let Some(variable) = &locations.variable {
            assignments.push(Assignment { target: variable.clone(), value: location, index: 0 });
        }
        let probability = (self.translator.wrapped(json, "probability", place)?)
            .unwrap_or_else(|| integer(1, &json.span));
        let translate = |json| self.translator.expression(json, place);
        let total = rate_of(edge)?;
        let rate = match json.get("probability").and_then(|wrapper| wrapper.get("exp")) {
            None => translate(total)?,
            // Converters write `a / (a + b)` under the rate `a + b`. Cancelling keeps an irrational
            // rate simple.
            Some(share) if is_share_of(share, total) => translate(share.required("left")?)?,
            Some(_) => weighted(translate(total)?, probability.clone(), &total.span),
        };
        Ok(Destination { probability, rate, assignments })
    }
}

/// `rate * probability`. An edge of rate 0 is never taken, so its probabilities need no value.
fn weighted(rate: Expr, probability: Expr, span: &Span) -> Expr {
    let zero = integer(0, span);
    let is_idle = compare(rate.clone(), Relation::Equal, zero.clone());
    let product = Expr::apply(Operator::Multiply, vec![rate, probability], span.clone());
    Expr::apply(Operator::Cases, vec![is_idle, zero, product], span.clone())
}
