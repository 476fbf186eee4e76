//! The formats that a model may come in. Nothing here knows of an engine.

mod explicit;
mod files;
mod jani;

pub use files::{companions, extension, read_model, split_name};

use crate::basics::error::{Error, Result};
use crate::basics::source::Source;
use crate::front::model::{self, Model, Scope};
use crate::front::syntax::{self, ast};

/// A model that has been parsed, and awaits its constants.
pub enum Description {
    Prism(ast::ModelFile),
    Jani(jani::Network),
    Explicit(explicit::Explicit),
}

enum Format {
    Prism,
    Jani,
    Drn,
    PrismExplicit,
}

impl Format {
    /// By the extension, or else by the first character, with which no PRISM model could begin.
    fn of(source: &Source) -> Result<Format> {
        let mut lines = source
            .text()
            .lines()
            .map(str::trim)
            .filter(|line| !line.is_empty() && !line.starts_with("//"));
        Ok(
            match (
                extension(source.name()).as_str(),
                lines.next().and_then(|line| line.chars().next()),
            ) {
                ("jani", _) => Format::Jani,
                ("drn", _) => Format::Drn,
                ("tra" | "pexp", _) => Format::PrismExplicit,
                ("lab" | "sta" | "srew" | "trew", _) => {
                    return Err(Error::new(format!("{} is only a part of a model", source.name()))
                        .hint("give the .tra file; the files beside it are read with it"));
                }
                (_, Some('{')) => Format::Jani,
                (_, Some('@')) => Format::Drn,
                _ if explicit::prism::is_recognised(source.text()) => Format::PrismExplicit,
                _ => Format::Prism,
            },
        )
    }
}

impl Description {
    /// Parses the model, and any properties inside it. Only a .tra file is followed by further texts.
    pub fn parse(sources: &[Source]) -> Result<(Description, Vec<ast::Property>)> {
        let (first, rest) = sources.split_first().ok_or_else(|| Error::new("there is no model"))?;
        let description = match (Format::of(first)?, rest) {
            (Format::PrismExplicit, _) => Description::Explicit(explicit::prism::parse(sources)?),
            (_, [extra, ..]) => {
                return Err(Error::new(format!("{} is no part of {}", extra.name(), first.name())));
            }
            (Format::Prism, []) => Description::Prism(syntax::parse_model(first)?),
            (Format::Drn, []) => Description::Explicit(explicit::drn::parse(first)?),
            (Format::Jani, []) => {
                return jani::parse(first)
                    .map(|(network, properties)| (Description::Jani(network), properties));
            }
        };
        Ok((description, Vec::new()))
    }

    pub fn declarations(&self) -> Option<&ast::Declarations> {
        match self {
            Description::Prism(file) => Some(&file.declarations),
            Description::Jani(network) => Some(&network.declarations),
            Description::Explicit(_) => None,
        }
    }

    /// Resolves the model, and adds its variables to `scope`.
    pub fn resolve(&self, scope: &mut Scope) -> Result<Model> {
        match self {
            Description::Prism(file) => model::from_prism(file, scope),
            Description::Jani(network) => network.resolve(scope),
            Description::Explicit(explicit) => explicit.resolve(scope),
        }
    }
}
