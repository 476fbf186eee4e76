//! The files that `check --certificate` writes.

use std::path::Path;

use crate::basics::budget::Stop;
use crate::basics::error::{Error, Result};
use crate::library::output::write_whole;
use crate::library::report::Answer;

/// Where `check` puts its certificates: one file, or a folder of numbered ones.
pub struct Destination<'a> {
    path: &'a Path,
    /// The digits in the number of a file; `None` for a single file.
    digits: Option<usize>,
    written: usize,
}

impl<'a> Destination<'a> {
    pub fn new(path: &'a Path, answers: usize) -> Result<Destination<'a>> {
        let is_folder = answers > 1
            || path.is_dir()
            || path.to_string_lossy().ends_with(std::path::is_separator);
        if is_folder {
            std::fs::create_dir_all(path).map_err(|error| {
                Error::new(format!("cannot make the folder {}: {error}", path.display()))
                    .hint("several answers give one certificate each, in a folder")
            })?;
        }
        Ok(Destination { path, digits: is_folder.then(|| answers.to_string().len()), written: 0 })
    }

    /// Writes the certificate of the next answer, or tells why there is none.
    pub fn write(&mut self, answer: &Answer) -> Result<()> {
        /// In a folder, a certificate of more bytes is gzipped.
        const LARGE: usize = 1 << 20;
        self.written += 1;
        let text = answer
            .certificate
            .as_ref()
            .map_or(Err("the answer is unknown"), |text| text.as_deref().map_err(String::as_str));
        let text = text.map_err(|reason| {
            Stop::unable(format!("no certificate for {}: {reason}", answer.property))
        })?;
        let path = self.digits.map_or(self.path.into(), |digits| {
            let plain = |name: &String| {
                name.chars()
                    .take(60)
                    .map(|c| if c.is_alphanumeric() { c } else { '_' })
                    .collect::<String>()
            };
            let name =
                answer.name.as_ref().map_or(String::new(), |name| format!("-{}", plain(name)));
            self.path.join(format!(
                "{:0digits$}{name}.json{}",
                self.written,
                if text.len() > LARGE { ".gz" } else { "" }
            ))
        });
        write_whole(&path, |output| output.write_all(text.as_bytes()))
    }
}
