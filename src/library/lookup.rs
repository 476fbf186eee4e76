//! What a user means by the text after `-p`.

use crate::basics::source::Source;
use crate::front::inputs::Inputs;
use crate::front::syntax::{self, ast};

impl Inputs {
    /// The property with that name, or else the text as a property.
    pub fn property(&self, text: &str) -> ast::Property {
        let name = text.trim().trim_matches('"');
        let declared = &self.properties.properties;
        match declared.iter().find(|property| property.name.as_deref() == Some(name)) {
            Some(property) => property.clone(),
            None => syntax::parse_property(&Source::new("<property>", text)),
        }
    }
}
