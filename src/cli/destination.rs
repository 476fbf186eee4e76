//! The files that `check --certificate` writes.

use std::path::{Path, PathBuf};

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
        self.written += 1;
        let missing = |reason: &str| {
            Stop::unable(format!("no certificate for {}: {reason}", answer.property))
        };
        let text = match &answer.certificate {
            Some(Ok(text)) => text,
            Some(Err(reason)) => return Err(missing(reason).into()),
            None => return Err(missing("the answer is unknown").into()),
        };
        let path = self.path_for(answer.name.as_deref(), text.len());
        write_whole(&path, |output| output.write_all(text.as_bytes()))
    }

    /// In a folder, as in `03-outage.json`.
    fn path_for(&self, property: Option<&str>, bytes: usize) -> PathBuf {
        /// A certificate of more bytes is gzipped.
        const LARGE: usize = 1 << 20;
        const LONGEST_NAME: usize = 60;
        let Some(digits) = self.digits else { return self.path.into() };
        let mut name = format!("{:0digits$}", self.written);
        if let Some(property) = property {
            let plain = |c: char| if c.is_alphanumeric() { c } else { '_' };
            name.push('-');
            name.extend(property.chars().take(LONGEST_NAME).map(plain));
        }
        name += if bytes > LARGE { ".json.gz" } else { ".json" };
        self.path.join(name)
    }
}
