//! The texts of a study, parsed, and their meaning once the constants are given.

use hashbrown::HashSet;

use crate::basics::error::Result;
use crate::basics::source::Source;
use crate::front::formats::{Description, modern_spelling};
use crate::front::logic::Lowering;
use crate::front::model::{Model, Scope};
use crate::front::syntax::{self, ast};

pub struct Inputs {
    /// The model's file, and after a .tra file those that go with it. Their names matter.
    pub model_sources: Vec<Source>,
    pub properties_sources: Vec<Source>,
    pub automata_sources: Vec<Source>,
    pub model: Description,
    pub properties: ast::PropertiesFile,
    pub automata: Vec<ast::Automaton>,
}

impl Inputs {
    pub fn new(model_sources: Vec<Source>) -> Result<Inputs> {
        let (model, properties) = Description::parse(&model_sources)?;
        Ok(Inputs {
            model_sources,
            properties_sources: Vec::new(),
            automata_sources: Vec::new(),
            model,
            properties: ast::PropertiesFile { properties, ..Default::default() },
            automata: Vec::new(),
        })
    }

    /// Adds a properties file. The first takes the place of the properties inside the model.
    pub fn add_properties(&mut self, source: Source) -> Result<()> {
        let ast::PropertiesFile { mut declarations, properties } =
            syntax::parse_properties(&source)?;
        declarations.constants.retain(|constant| !self.is_repeated(constant));
        if self.properties_sources.is_empty() {
            self.properties.properties.clear();
        }
        check_names(self.properties.properties.iter().chain(&properties))?;
        self.properties.declarations.constants.extend(declarations.constants);
        self.properties.declarations.formulas.extend(declarations.formulas);
        self.properties.declarations.labels.extend(declarations.labels);
        self.properties.properties.extend(properties);
        self.properties_sources.push(source);
        Ok(())
    }

    /// A JANI file declares the constants of its properties too. So a properties file may declare
    /// one of them again, with no value.
    fn is_repeated(&self, constant: &ast::Constant) -> bool {
        let Description::Jani(network) = &self.model else { return false };
        let declared = &network.declarations.constants;
        constant.value.is_none() && declared.iter().any(|own| own.name.text == constant.name.text)
    }

    pub fn add_automata(&mut self, source: Source) -> Result<()> {
        for automaton in syntax::parse_automata(&source)? {
            let name = &automaton.name;
            if self.automata.iter().any(|other| other.name.text == name.text) {
                return Err(name.span.error(format!("two automata are named `{}`", name.text)));
            }
            self.automata.push(automaton);
        }
        self.automata_sources.push(source);
        Ok(())
    }

    /// The property that the texts declare under `name`, if it is spelt `text`.
    pub fn declared_property(&self, name: &str, text: &str) -> Option<&ast::Property> {
        let is_jani = matches!(self.model, Description::Jani(_));
        let is_spelt = |own: &str| own == text || (is_jani && own == modern_spelling(text));
        (self.properties.properties.iter())
            .find(|property| property.name.as_deref() == Some(name) && is_spelt(&property.text))
    }

    /// The constants and formulas, without the model's variables.
    pub fn scope(&self, constants: &[(String, String)]) -> Result<Scope<'_>> {
        let mut given = Vec::new();
        for (name, value) in constants {
            let source = Source::new(format!("<--const {name}>"), value);
            given.push((name.clone(), syntax::parse_expression(&source)?));
        }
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

fn check_names<'a>(properties: impl Iterator<Item = &'a ast::Property>) -> Result<()> {
    let mut names = HashSet::new();
    for property in properties {
        if let Some(name) = &property.name
            && !names.insert(name)
        {
            return Err(property.span.error(format!("two properties are named \"{name}\"")));
        }
    }
    Ok(())
}
