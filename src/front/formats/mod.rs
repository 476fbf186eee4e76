//! The formats that a model may come in. Nothing here knows of an engine.

mod explicit;
mod files;
mod foreign;
mod jani;
mod json;

#[cfg(feature = "engines")]
pub use files::companions;
pub use files::{FileName, extension, read_model};
pub use jani::modern_spelling;

use crate::basics::archive::UMB_HEADING;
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
    Umb,
    PrismExplicit,
}

impl Format {
    fn of(source: &Source) -> Result<Format> {
        foreign::check_content(source)?;
        match extension(source.name()).as_str() {
            _ if source.text().starts_with(UMB_HEADING) => Ok(Format::Umb),
            "umb" => Ok(Format::Umb),
            "jani" => Ok(Format::Jani),
            "drn" => Ok(Format::Drn),
            "tra" | "pexp" => Ok(Format::PrismExplicit),
            "lab" | "sta" | "srew" | "trew" => {
                Err(Error::new(format!("{} is only a part of a model", source.name()))
                    .hint("give the .tra file; the files beside it are read with it"))
            }
            _ => Ok(Format::by_content(source.text())),
        }
    }

    /// Each of the other formats starts in a way that no PRISM model could.
    fn by_content(text: &str) -> Format {
        let start = first_line(text);
        if start.starts_with('{') {
            Format::Jani
        } else if start.starts_with('@') {
            Format::Drn
        } else if explicit::prism::is_recognised(text) {
            Format::PrismExplicit
        } else {
            Format::Prism
        }
    }
}

/// The first line that is neither blank nor a `//` comment.
fn first_line(text: &str) -> &str {
    let mut lines = text.lines().map(str::trim);
    lines.find(|line| !line.is_empty() && !line.starts_with("//")).unwrap_or_default()
}

impl Description {
    /// Parses the model, and any properties inside it. Only a .tra file is followed by further
    /// texts.
    pub fn parse(sources: &[Source]) -> Result<(Description, Vec<ast::Property>)> {
        let (first, rest) = sources.split_first().ok_or_else(|| Error::new("there is no model"))?;
        let description = match (Format::of(first)?, rest) {
            (Format::PrismExplicit, _) => Description::Explicit(explicit::prism::parse(sources)?),
            (_, [extra, ..]) => {
                return Err(Error::new(format!("{} is no part of {}", extra.name(), first.name())));
            }
            (Format::Prism, []) => match syntax::parse_model(first) {
                Ok(file) => Description::Prism(file),
                Err(error) => return foreign::check_extension(first).and(Err(error)),
            },
            (Format::Umb, []) => Description::Explicit(explicit::umb::parse(first)?),
            (Format::Drn, []) => Description::Explicit(explicit::drn::parse(first)?),
            (Format::Jani, []) => {
                let (network, properties) = jani::parse(first)?;
                return Ok((Description::Jani(network), properties));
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
