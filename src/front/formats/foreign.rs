//! Formats of the field that are not read. A file in one is refused by the format's name, where a
//! syntax error would only confuse.

use super::{extension, first_line};
use crate::basics::error::Result;
use crate::basics::source::Source;

struct Foreign {
    name: &'static str,
    extensions: &'static [&'static str],
    /// The tag of the root, for a format in XML.
    root: Option<&'static str>,
    /// How to convert it into a format that is read.
    remedy: &'static str,
}

const PETRI_NET: &str =
    "Storm's `storm-gspn --to-jani` turns a net with timed transitions into JANI";

const GALILEO: Foreign = Foreign {
    name: "a fault tree in the Galileo format",
    extensions: &["dft", "galileo"],
    root: None,
    remedy: "Storm's `storm-dft` builds the chain of a fault tree, and can export it as DRN",
};

const FORMATS: [Foreign; 4] = [
    Foreign {
        name: "an SBML model",
        extensions: &["sbml"],
        root: Some("sbml"),
        remedy: "PRISM's `sbml2prism` turns it into the PRISM language",
    },
    Foreign {
        name: "a Petri net in PNML",
        extensions: &["pnml"],
        root: Some("pnml"),
        remedy: PETRI_NET,
    },
    Foreign {
        name: "a GreatSPN project in PNPRO",
        extensions: &["pnpro"],
        root: Some("project"),
        remedy: PETRI_NET,
    },
    GALILEO,
];

const OTHER_XML: Foreign = Foreign {
    name: "XML",
    extensions: &[],
    root: None,
    remedy: "a model is read from the PRISM language, JANI, DRN, UMB or PRISM's explicit files",
};

/// Refuses a text that starts as one of these formats does, which no format that is read could.
pub fn check_content(source: &Source) -> Result<()> {
    let text = source.text();
    if text.trim_start().starts_with('<') {
        let root = root_tag(text);
        let known = FORMATS.iter().find(|format| root.is_some() && format.root == root);
        return refuse(source, known.unwrap_or(&OTHER_XML));
    }
    let first_word = first_line(text).split([' ', '\t', '"']).next().unwrap_or_default();
    if first_word.eq_ignore_ascii_case("toplevel") || first_word == "param" {
        return refuse(source, &GALILEO);
    }
    Ok(())
}

/// Refuses a file with the extension of one of these formats. It is asked only once parsing has
/// failed, since a PRISM model may have any name.
pub fn check_extension(source: &Source) -> Result<()> {
    let extension = extension(source.name());
    match FORMATS.iter().find(|format| format.extensions.contains(&extension.as_str())) {
        Some(format) => refuse(source, format),
        None => Ok(()),
    }
}

fn refuse(source: &Source, format: &Foreign) -> Result<()> {
    let message = format!("this is {}, which is not supported", format.name);
    Err(source.span(0, 0).error(message).hint(format.remedy))
}

/// The name of the first element, without its namespace.
fn root_tag(mut text: &str) -> Option<&str> {
    loop {
        (_, text) = text.split_once('<')?;
        if text.starts_with("!--") {
            (_, text) = text.split_once("-->")?;
        } else if !text.starts_with(['?', '!']) {
            let tag = text.split(|c: char| c.is_whitespace() || c == '>' || c == '/').next()?;
            return tag.rsplit(':').next();
        }
    }
}
