//! One element of a JANI system: its locations and edges.

use hashbrown::{HashMap, HashSet};

use super::expression::{Place, compare, integer};
use super::json::Json;
use super::reader::{Reader, by_name};
use super::{Destination, Domain, Edge, Variable, find_name, named};
use crate::basics::error::Result;
use crate::front::syntax::ast::{Expr, Name, Operator, Relation, Type};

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

fn rate_of(edge: &Json) -> Result<&Json> {
    let rate =
        edge.get("rate").ok_or_else(|| edge.error("in a CTMC, every edge needs a \"rate\""))?;
    rate.object(&["exp"])?.required("exp")
}

impl Reader<'_> {
    pub(super) fn automaton(&mut self, json: &Json, prefix: &str, place: Place) -> Result<()> {
        json.object(&[
            "name",
            "variables",
            "functions",
            "restrict-initial",
            "locations",
            "initial-locations",
            "edges",
        ])?;
        json.list("variables")?.iter().try_for_each(|variable| self.variable(variable, place))?;
        self.network.restrictions.extend(self.translator.wrapped(
            json,
            "restrict-initial",
            place,
        )?);
        let locations = self.locations(json, prefix)?;
        for location in json.list("locations")? {
            self.transient_values(location, &locations, place)?;
        }
        let edges = json
            .list("edges")?
            .iter()
            .map(|edge| self.edge(edge, &locations, place))
            .collect::<Result<_>>()?;
        self.network.automata.push(edges);
        Ok(())
    }

    fn locations<'j>(&mut self, json: &'j Json, prefix: &str) -> Result<Locations<'j>> {
        let (all, span) = (json.list("locations")?, &json.required("locations")?.span);
        by_name(all)?;
        let numbers = all
            .iter()
            .zip(0..)
            .map(|(location, number)| Ok((location.required("name")?.text()?, number)));
        let variable = (all.len() > 1)
            .then(|| Name { text: self.fresh(format!("{prefix}_location")), span: span.clone() });
        let locations = Locations { variable, numbers: numbers.collect::<Result<_>>()? };
        let starts = json.list("initial-locations")?;
        let is_start =
            starts.iter().map(|start| locations.is_at(start)).collect::<Result<Vec<_>>>()?;
        let initial = match starts {
            [] => return Err(json.error("an automaton needs \"initial-locations\"")),
            [only] => Some(locations.number(only)?),
            _ => {
                self.network.restrictions.push(Expr::apply(Operator::Or, is_start, span.clone()));
                None
            }
        };
        if let Some(name) = locations.variable.clone() {
            let (low, high) = (Some(integer(0, span)), Some(integer(all.len() as i64 - 1, span)));
            self.translator.types.insert(name.text.clone(), Type::Int);
            self.network.variables.push(Variable {
                name,
                domain: Domain { base: Type::Int, low, high },
                initial,
            });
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
        for (name, value) in self.assignments(values.iter(), place)? {
            let index = self.transients.get(&name.text);
            let transient = &mut self.network.transients[*index.ok_or_else(|| {
                name.span.error(format!("`{}` is not a transient variable", name.text))
            })?];
            if *transient.owner.get_or_insert(automaton) != automaton {
                return Err(name
                    .span
                    .error(format!("the locations of two automata give `{}` a value", name.text)));
            }
            transient.cases.extend([locations.is_at(location.required("name")?)?, value]);
        }
        Ok(())
    }

    fn assignments<'j>(
        &self,
        all: impl Iterator<Item = &'j Json>,
        place: Place,
    ) -> Result<Vec<(Name, Expr)>> {
        let mut assigned = HashSet::new();
        let assignment = |json: &Json| {
            if let Some(index) = json
                .object(&["ref", "value", "index"])?
                .get("index")
                .filter(|index| index.span.text() != "0")
            {
                return Err(index.error(
                    "assignments in sequence, with an \"index\" other than 0, are not supported",
                ));
            }
            let target = json.required("ref")?;
            let name = target.text().map_err(|_| {
                target.error("only a variable can be assigned: arrays are not supported")
            })?;
            let name = Name { text: place.qualified(name), span: target.span.clone() };
            if !assigned.insert(name.text.clone()) {
                return Err(target.error(format!("`{}` is assigned twice", name.text)));
            }
            let value = self.translator.expression(json.required("value")?, place)?;
            match find_name(&value, &|name| self.transients.contains_key(name)) {
                Some((read, span)) => Err(span.error(format!(
                    "reading the transient variable `{read}` in an assignment is not supported"
                ))),
                None => Ok((name, value)),
            }
        };
        all.map(assignment).collect()
    }

    fn edge(&self, json: &Json, locations: &Locations, place: Place) -> Result<Edge> {
        json.object(&["location", "action", "rate", "guard", "destinations", "assignments"])?;
        let mut conditions = vec![locations.is_at(json.required("location")?)?];
        conditions.extend(self.translator.wrapped(json, "guard", place)?);
        let destinations = json
            .list("destinations")?
            .iter()
            .map(|own| self.destination(json, own, locations, place));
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
        let all = self.assignments(
            edge.list("assignments")?.iter().chain(json.list("assignments")?),
            place,
        )?;
        let (transient_assignments, mut assignments): (Vec<_>, Vec<_>) =
            all.into_iter().partition(|(name, _)| self.transients.contains_key(&name.text));
        let target = locations.number(json.required("location")?)?;
        assignments.extend(locations.variable.clone().map(|variable| (variable, target)));

        let total = rate_of(edge)?;
        let translate = |json| self.translator.expression(json, place);
        let probability = self
            .translator
            .wrapped(json, "probability", place)?
            .unwrap_or_else(|| integer(1, &json.span));
        let is_share = |share: &Json| {
            share.get("op").is_some_and(|op| op.text().is_ok_and(|op| op == "/"))
                && share.get("right") == Some(total)
        };
        let rate = match json.get("probability").and_then(|wrapper| wrapper.get("exp")) {
            None => translate(total)?,
            // Converters write `a / (a + b)` under the rate `a + b`. Cancelling keeps an irrational rate simple.
            Some(share) if is_share(share) => translate(share.required("left")?)?,
            // An edge of rate 0 is never taken, so its probabilities need no value.
            Some(_) => {
                let (rate, zero) = (translate(total)?, integer(0, &total.span));
                let product = Expr::apply(
                    Operator::Multiply,
                    vec![rate.clone(), probability.clone()],
                    total.span.clone(),
                );
                let cases = vec![compare(rate, Relation::Equal, zero.clone()), zero, product];
                Expr::apply(Operator::Cases, cases, total.span.clone())
            }
        };
        Ok(Destination { probability, rate, assignments, transient_assignments })
    }
}
