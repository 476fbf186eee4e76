//! The top level of a JANI file: its kind and its declarations.

use hashbrown::{HashMap, HashSet};

use super::expression::{Place, Translator, compare};
use super::{Domain, Network, Transient, Variable, named, names_in};
use crate::basics::error::Result;
use crate::basics::source::Source;
use crate::front::formats::json::Json;
use crate::front::syntax::ast::{Constant, Expr, Operator, Property, Relation, Type};

/// The `features` are not looked at: what is not supported of one is refused where it is used.
const KEYS: [&str; 14] = [
    "jani-version",
    "name",
    "metadata",
    "type",
    "features",
    "actions",
    "datatypes",
    "constants",
    "variables",
    "functions",
    "restrict-initial",
    "properties",
    "automata",
    "system",
];

pub(super) struct Reader<'a> {
    pub translator: Translator<'a>,
    pub network: Network,
    actions: HashSet<&'a str>,
}

pub fn parse(source: &Source) -> Result<(Network, Vec<Property>)> {
    let root = Json::parse(source)?;
    check_kind(&root)?;
    let mut reader = Reader {
        translator: Translator::default(),
        network: Network::new(root.required("system")?.span.clone()),
        actions: by_name(root.list("actions")?)?.into_keys().collect(),
    };
    reader.translator.global.functions = by_name(root.list("functions")?)?;
    for constant in root.list("constants")? {
        reader.constant(constant)?;
    }
    reader.variables(&root, Place::default())?;
    reader.system(&root)?;
    reader.define_transients();
    reader.note_transient_reads();
    let properties = reader.properties(&root)?;
    reader.network.types = reader.translator.types;
    Ok((reader.network, properties))
}

fn check_kind(root: &Json) -> Result<()> {
    let version = root.required("jani-version")?;
    let kind = root.required("type")?;
    if !matches!(version.span.text(), "1" | "1.0") {
        return Err(version.error("only version 1 of JANI is supported"));
    }
    if kind.text()? != "ctmc" {
        return Err(kind.error(format!(
            "only CTMCs are supported, but the model's type is {:?}",
            kind.text()?
        )));
    }
    root.object(&KEYS)?;
    Ok(())
}

/// The items by their names, which must differ.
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
        for (bound, relation) in [(low, Relation::AtLeast), (high, Relation::AtMost)] {
            if let Some(bound) = bound {
                self.network.constant_bounds.push(compare(named(&name), relation, bound));
            }
        }
        self.translator.types.insert(name.text.clone(), base);
        let value = self.translator.optional(json, "value", Place::default())?;
        self.network.declarations.constants.push(Constant { name, value_type: base, value });
        Ok(())
    }

    /// Reads the variables of the model or of an automaton, and what restricts their start.
    pub fn variables(&mut self, owner: &Json, place: Place) -> Result<()> {
        for variable in owner.list("variables")? {
            self.variable(variable, place)?;
        }
        if let Some(restriction) = self.translator.wrapped(owner, "restrict-initial", place)? {
            self.network.restrictions.push(restriction);
        }
        Ok(())
    }

    fn variable(&mut self, json: &Json, place: Place) -> Result<()> {
        json.object(&["name", "type", "transient", "initial-value"])?;
        let mut name = json.required("name")?.name()?;
        name.text = place.qualified(&name.text);
        let domain = self.domain(json.required("type")?, place)?;
        let initial = self.translator.optional(json, "initial-value", place)?;
        self.translator.types.insert(name.text.clone(), domain.base);
        if json.flag("transient")? {
            let initial = initial
                .ok_or_else(|| json.error("a transient variable needs an \"initial-value\""))?;
            let index = self.network.transients.len();
            self.network.transient_indices.insert(name.text.clone(), index);
            self.network.transients.push(Transient {
                name,
                base: domain.base,
                initial,
                owner: None,
                cases: Vec::new(),
            });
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

    /// Makes each transient variable a formula for its value in a state.
    fn define_transients(&mut self) {
        for Transient { name, initial, cases, .. } in &mut self.network.transients {
            cases.push(initial.clone());
            let value = Expr::apply(Operator::Cases, std::mem::take(cases), name.span.clone());
            self.network.declarations.formulas.push((name.clone(), value));
        }
    }

    /// The specification gives a transient variable the value of its location when an edge is
    /// chosen, and Storm its initial value.
    fn note_transient_reads(&self) {
        let network = &self.network;
        let edges = network.automata.iter().flatten();
        let read = edges.flat_map(|edge| {
            let rates = edge.destinations.iter().map(|destination| &destination.rate);
            rates.chain([&edge.guard]).flat_map(names_in)
        });
        let mut noted = HashSet::new();
        for (name, span) in read {
            if network.transient(name).is_some_and(|own| own.owner.is_some()) && noted.insert(name)
            {
                span.note(format!(
                    "the transient variable `{name}` has the value of its location here, as JANI \
                     specifies; Storm would take its initial value"
                ));
            }
        }
    }

    fn properties(&mut self, root: &Json) -> Result<Vec<Property>> {
        let all = root.list("properties")?;
        by_name(all)?;
        let properties = all.iter().map(|json| self.translator.property(json)).collect();
        self.network.rewards = self.translator.rewards.take();
        properties
    }
}
