//! The top level of a JANI file: its declarations and its system.

use hashbrown::{HashMap, HashSet};

use super::expression::{Names, Place, Translator, compare};
use super::json::{Json, Value};
use super::{Domain, Network, Synchronisation, Transient, Variable, named};
use crate::basics::error::Result;
use crate::basics::source::Source;
use crate::front::syntax::ast::{Constant, Expr, Operator, Property, Relation, Type};

const KEYS: [&str; 13] = [
    "jani-version",
    "name",
    "metadata",
    "type",
    "features",
    "actions",
    "constants",
    "variables",
    "functions",
    "restrict-initial",
    "properties",
    "automata",
    "system",
];

/// The features that leave the meaning of the rest alone. What is not supported of them is refused where it is used.
const FEATURES: [&str; 10] = [
    "derived-operators",
    "functions",
    "state-exit-rewards",
    "arrays",
    "datatypes",
    "hyperbolic-functions",
    "trigonometric-functions",
    "named-expressions",
    "nondet-selection",
    "tradeoff-properties",
];

pub(super) struct Reader<'a> {
    pub translator: Translator<'a>,
    pub network: Network,
    /// The place of each transient variable in the network.
    pub transients: HashMap<String, usize>,
    actions: HashSet<&'a str>,
}

pub fn parse(source: &Source) -> Result<(Network, Vec<Property>)> {
    let root = Json::parse(source)?;
    check_kind(&root)?;
    let (
        declarations,
        demands,
        variables,
        transients,
        restrictions,
        automata,
        synchronisations,
        earnings,
    ) = Default::default();
    let span = root.required("system")?.span.clone();
    let network = Network {
        span,
        declarations,
        demands,
        variables,
        transients,
        restrictions,
        automata,
        synchronisations,
        earnings,
    };
    let actions = by_name(root.list("actions")?)?.into_keys().collect();
    let mut reader =
        Reader { translator: Translator::default(), network, transients: HashMap::new(), actions };
    reader.translator.global.functions = by_name(root.list("functions")?)?;
    root.list("constants")?.iter().try_for_each(|constant| reader.constant(constant))?;
    root.list("variables")?
        .iter()
        .try_for_each(|variable| reader.variable(variable, Place::default()))?;
    reader.network.restrictions.extend(reader.translator.wrapped(
        &root,
        "restrict-initial",
        Place::default(),
    )?);
    reader.system(&root)?;

    let Reader { translator, mut network, .. } = reader;
    for Transient { name, initial, cases, .. } in &mut network.transients {
        cases.push(initial.clone());
        let value = Expr::apply(Operator::Cases, std::mem::take(cases), name.span.clone());
        network.declarations.formulas.push((name.clone(), value));
    }
    by_name(root.list("properties")?)?;
    let properties = root
        .list("properties")?
        .iter()
        .map(|json| translator.property(json))
        .collect::<Result<_>>()?;
    network.earnings = translator.earnings.take();
    Ok((network, properties))
}

fn check_kind(root: &Json) -> Result<()> {
    let (version, kind) = (root.required("jani-version")?, root.required("type")?);
    if !matches!(version.span.text(), "1" | "1.0") {
        return Err(version.error("only version 1 of JANI is supported"));
    }
    if kind.text()? != "ctmc" {
        return Err(kind.error(format!(
            "only CTMCs are supported, but the model's type is {:?}",
            kind.text()?
        )));
    }
    for feature in root.list("features")? {
        if !FEATURES.contains(&feature.text()?) {
            return Err(
                feature.error(format!("the feature {:?} is not supported", feature.text()?))
            );
        }
    }
    root.object(&KEYS).map(drop)
}

pub(super) fn by_name(items: &[Json]) -> Result<HashMap<&str, &Json>> {
    let mut found = HashMap::new();
    for item in items {
        let name = item.required("name")?;
        if found.insert(name.text()?, item).is_some() {
            return Err(name.error(format!("`{}` is declared twice", name.text()?)));
        }
    }
    Ok(found)
}

impl Reader<'_> {
    fn domain(&self, json: &Json, place: Place) -> Result<Domain> {
        let name = match json.get("kind") {
            Some(kind) if kind.text()? == "bounded" => {
                json.object(&["kind", "base", "lower-bound", "upper-bound"])?.required("base")?
            }
            kind => kind.unwrap_or(json),
        };
        let base = match name.text()? {
            "bool" => Type::Bool,
            "int" => Type::Int,
            "real" => Type::Double,
            other => return Err(name.error(format!("the type {other:?} is not supported"))),
        };
        let bound = |key| self.translator.optional(json, key, place);
        Ok(Domain { base, low: bound("lower-bound")?, high: bound("upper-bound")? })
    }

    fn constant(&mut self, json: &Json) -> Result<()> {
        let name = json.object(&["name", "type", "value"])?.required("name")?.name()?;
        let Domain { base, low, high } = self.domain(json.required("type")?, Place::default())?;
        let bounds = [(low, Relation::AtLeast), (high, Relation::AtMost)].into_iter();
        self.network.demands.extend(
            bounds.filter_map(|(bound, relation)| Some(compare(named(&name), relation, bound?))),
        );
        self.translator.types.insert(name.text.clone(), base);
        let value = self.translator.optional(json, "value", Place::default())?;
        self.network.declarations.constants.push(Constant { name, value_type: base, value });
        Ok(())
    }

    pub fn variable(&mut self, json: &Json, place: Place) -> Result<()> {
        let mut name = json
            .object(&["name", "type", "transient", "initial-value"])?
            .required("name")?
            .name()?;
        name.text = place.qualified(&name.text);
        let domain = self.domain(json.required("type")?, place)?;
        let initial = self.translator.optional(json, "initial-value", place)?;
        self.translator.types.insert(name.text.clone(), domain.base);
        if json.flag("transient")? {
            let initial = initial
                .ok_or_else(|| json.error("a transient variable needs an \"initial-value\""))?;
            self.transients.insert(name.text.clone(), self.network.transients.len());
            self.network.transients.push(Transient {
                name,
                base: domain.base,
                initial,
                owner: None,
                cases: Vec::new(),
            });
        } else if domain.base == Type::Double {
            return Err(name
                .span
                .error("a variable of type \"real\" is supported only if it is transient"));
        } else {
            self.network.variables.push(Variable { name, domain, initial });
        }
        Ok(())
    }

    pub fn action(&self, json: &Json) -> Result<String> {
        let name = json.text()?;
        if self.actions.contains(name) {
            return Ok(name.into());
        }
        Err(json
            .error(format!("the action `{name}` is not declared"))
            .suggest(name, self.actions.iter().copied()))
    }

    /// `name`, lengthened until it is new.
    pub fn fresh(&self, mut name: String) -> String {
        while self.translator.types.contains_key(&name) {
            name.push('_');
        }
        name
    }

    fn system(&mut self, root: &Json) -> Result<()> {
        let (system, declared) = (
            root.required("system")?.object(&["elements", "syncs"])?,
            by_name(root.list("automata")?)?,
        );
        let (mut elements, mut copies, mut users) = (Vec::new(), HashMap::new(), HashMap::new());
        for element in system.list("elements")? {
            if let [action, ..] =
                element.object(&["automaton", "input-enable"])?.list("input-enable")?
            {
                return Err(action.error("\"input-enable\" is not supported"));
            }
            let name = element.required("automaton")?.text()?;
            let automaton = *declared.get(name).ok_or_else(|| {
                element
                    .error(format!("there is no automaton `{name}`"))
                    .suggest(name, declared.keys().copied())
            })?;
            by_name(automaton.list("variables")?)?
                .into_keys()
                .for_each(|name| *users.entry(name).or_insert(0) += 1);
            let copy = copies.entry(name).and_modify(|count| *count += 1).or_insert(1);
            elements.push((name, *copy, automaton));
        }
        if elements.is_empty() {
            return Err(system.error("the system has no elements"));
        }
        for (index, (name, copy, automaton)) in elements.into_iter().enumerate() {
            let prefix = if copies[name] > 1 { format!("{name}{copy}") } else { name.into() };
            let mut local =
                Names { functions: by_name(automaton.list("functions")?)?, ..Names::default() };
            for variable in automaton.list("variables")? {
                let name = variable.required("name")?.text()?;
                let is_unique = users[name] == 1 && !self.translator.types.contains_key(name);
                local.variables.insert(
                    name,
                    if is_unique { name.into() } else { self.fresh(format!("{prefix}_{name}")) },
                );
            }
            self.automaton(automaton, &prefix, Place::inside(&local))?;
            self.network
                .synchronisations
                .push(Synchronisation { members: vec![(index, None)], result: String::new() });
        }
        let labelled = self.network.automata.iter().flatten().find(|edge| edge.action.is_some());
        if let (None, Some(edge)) = (system.get("syncs"), labelled) {
            let error = edge.span.error("this edge has an action, but the system has no \"syncs\"");
            return Err(error.hint(
                "tools differ on whether it can then be taken; add a vector for the action",
            ));
        }
        // The vectors form a set, so a repeated one adds no rate.
        let mut seen = HashSet::new();
        for json in system.list("syncs")? {
            let vector = self.synchronisation(json)?;
            self.network.synchronisations.extend(seen.insert(vector.clone()).then_some(vector));
        }
        Ok(())
    }

    fn synchronisation(&self, json: &Json) -> Result<Synchronisation> {
        let vector = json.object(&["synchronise", "result"])?.list("synchronise")?;
        let present = vector.iter().enumerate().filter(|(_, action)| action.value != Value::Null);
        let members: Vec<_> = present
            .map(|(index, action)| Ok((index, Some(self.action(action)?))))
            .collect::<Result<_>>()?;
        if vector.len() != self.network.automata.len() || members.is_empty() {
            return Err(json.error(
                "a vector has an entry for each element of the system, and not all are null",
            ));
        }
        let result =
            json.get("result").map(|result| self.action(result)).transpose()?.unwrap_or_default();
        Ok(Synchronisation { members, result })
    }
}
