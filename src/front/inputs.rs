//! The texts of a study, parsed, and their meaning once the constants are given. No engine is involved.

use crate::basics::error::Result;
use crate::basics::source::Source;
use crate::front::formats::Description;
use crate::front::logic::Lowering;
use crate::front::model::{Model, Scope};
use crate::front::syntax::{self, ast};

pub struct Inputs {
    /// The model's file, and after a .tra file those that go with it. Their names matter.
    pub model_sources: Vec<Source>,
    pub properties_sources: Vec<Source>,
    pub automata_sources: Vec<Source>,
    model: Description,
    pub properties: ast::PropertiesFile,
    pub automata: Vec<ast::Automaton>,
}

impl Inputs {
    pub fn new(model_sources: Vec<Source>) -> Result<Inputs> {
        let (model, properties) = Description::parse(&model_sources)?;
        let properties = ast::PropertiesFile { properties, ..Default::default() };
        let (properties_sources, automata_sources, automata) = Default::default();
        Ok(Inputs {
            model_sources,
            properties_sources,
            automata_sources,
            model,
            properties,
            automata,
        })
    }

    /// A properties file takes the place of the properties inside the model, and may declare their constants again.
    pub fn add_properties(&mut self, source: Source) -> Result<()> {
        let ast::PropertiesFile { mut declarations, properties } =
            syntax::parse_properties(&source)?;
        if let Description::Jani(network) = &self.model {
            let is_repeated = |constant: &ast::Constant| {
                network.declarations.constants.iter().any(|own| own.name.text == constant.name.text)
            };
            declarations
                .constants
                .retain(|constant| constant.value.is_some() || !is_repeated(constant));
        }
        if self.properties_sources.is_empty() {
            self.properties.properties.clear();
        }
        let mut names = hashbrown::HashSet::new();
        let mut named = self
            .properties
            .properties
            .iter()
            .chain(&properties)
            .filter_map(|property| Some((property.name.as_ref()?, property)));
        if let Some((name, property)) = named.find(|(name, _)| !names.insert(name.to_string())) {
            return Err(property.span.error(format!("two properties are named \"{name}\"")));
        }
        self.properties.declarations.constants.extend(declarations.constants);
        self.properties.declarations.formulas.extend(declarations.formulas);
        self.properties.declarations.labels.extend(declarations.labels);
        self.properties.properties.extend(properties);
        self.properties_sources.push(source);
        Ok(())
    }

    pub fn add_automata(&mut self, source: Source) -> Result<()> {
        for automaton in syntax::parse_automata(&source)? {
            if self.automata.iter().any(|other| other.name.text == automaton.name.text) {
                return Err(automaton
                    .name
                    .span
                    .error(format!("two automata are named `{}`", automaton.name.text)));
            }
            self.automata.push(automaton);
        }
        self.automata_sources.push(source);
        Ok(())
    }

    /// The property with that name, or else the text as a property.
    #[cfg(feature = "engines")]
    pub fn property(&self, text: &str) -> ast::Property {
        let (name, all) = (text.trim().trim_matches('"'), &self.properties.properties);
        let named = all.iter().find(|property| property.name.as_deref() == Some(name));
        named.cloned().unwrap_or_else(|| syntax::parse_property(&Source::new("<property>", text)))
    }

    /// The constants and formulas, without the model's variables.
    pub fn scope(&self, constants: &[(String, String)]) -> Result<Scope<'_>> {
        let parse = |(name, value): &(String, String)| {
            Ok((
                name.clone(),
                syntax::parse_expression(&Source::new(format!("<--const {name}>"), value))?,
            ))
        };
        let given = constants.iter().map(parse).collect::<Result<Vec<_>>>()?;
        let declarations: Vec<_> =
            self.model.declarations().into_iter().chain([&self.properties.declarations]).collect();
        Scope::new(&declarations, &given)
    }

    /// The model for these constants, and the scope in which its properties are read.
    pub fn resolve(&self, constants: &[(String, String)]) -> Result<(Model, Scope<'_>)> {
        let mut scope = self.scope(constants)?;
        let mut model = self.model.resolve(&mut scope)?;
        model.add_labels(&self.properties.declarations.labels, &scope)?;
        Ok((model, scope))
    }

    pub fn lowering<'a>(&'a self, model: &'a Model, scope: &'a Scope<'a>) -> Lowering<'a> {
        Lowering::new(model, scope, &self.automata, &self.properties.properties)
    }
}
