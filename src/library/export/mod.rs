//! A chain in the formats of other tools. What a format cannot hold exactly is said, in the file
//! and to the user.

mod contents;
mod drn;
pub mod graphviz;
mod names;
mod numbers;
mod prism;

use std::path::Path;

use contents::Contents;
use prism::Part;

use crate::basics::error::{Error, Result};
use crate::front::chain::Chain;
use crate::front::formats;
use crate::library::output::write_whole;

#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    Drn,
    Graphviz,
    /// A .tra file and all that go with it.
    Files,
    /// All the parts in one .pexp file.
    Combined,
    Part(Part),
}

impl Format {
    fn is_prism(self) -> bool {
        matches!(self, Format::Files | Format::Combined | Format::Part(_))
    }

    pub fn named(extension: &str) -> Result<Format> {
        Ok(match extension.to_ascii_lowercase().as_str() {
            "drn" => Format::Drn,
            "dot" | "gv" => Format::Graphviz,
            "tra" => Format::Files,
            "pexp" => Format::Combined,
            "sta" => Format::Part(Part::States),
            "lab" => Format::Part(Part::Labels),
            "srew" => Format::Part(Part::StateRewards(0)),
            "trew" => Format::Part(Part::TransitionRewards(0)),
            _ => {
                let error = Error::new(format!("no format has the extension `{extension}`"));
                return Err(error.hint(
                    "end the name in .tra, .pexp, .sta, .lab, .srew, .trew, .drn or .dot, or give \
                     `--format`",
                ));
            }
        })
    }
}

/// Writes the chain, and returns what the user should know of the result. With `fractions`, PRISM's
/// files get them.
pub fn export(chain: &Chain, path: &Path, format: Format, fractions: bool) -> Result<Vec<String>> {
    if formats::FileName::of(&path.to_string_lossy()).compression == ".xz" {
        return Err(Error::new("xz is read, but not written").hint("end the name in .gz"));
    }
    let mut contents = Contents::of(chain, format, fractions)?;
    let structures = contents.rewards.len();
    match format {
        Format::Drn => write_whole(path, |output| contents.drn(output))?,
        Format::Graphviz => write_whole(path, |output| contents.graphviz(output))?,
        Format::Combined => write_whole(path, |output| contents.combined(output))?,
        Format::Part(part) if part.structure().is_some() && structures != 1 => {
            let message = format!("the model has {structures} reward structures, not one");
            return Err(
                Error::new(message).hint("export to a .tra file, which writes each beside it")
            );
        }
        Format::Part(part) => write_whole(path, |output| contents.part(part, output))?,
        Format::Files if formats::extension(&path.to_string_lossy()) == "tra" => {
            contents.files(path)?;
        }
        // Companions are found by the name of a .tra file, so under another name there are none.
        Format::Files => write_whole(path, |output| contents.part(Part::Transitions, output))?,
    }
    Ok(contents.notes)
}
