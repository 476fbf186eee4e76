//! `lindemann verify`.

mod glossary;
mod spelling;
mod statement;
mod watch;

use std::path::{Path, PathBuf};
use std::time::Duration;

use super::Status;
use super::arguments::{seconds, states};
use super::terminal::Terminal;
use crate::basics::budget::{Budget, Stop};
use crate::basics::error::{Cause, Error, Result};
use crate::basics::notes;
use crate::basics::source::Source;
use crate::basics::text::{escaped, table};
use crate::front::formats::read_model;
use crate::verifier::format::{Certificate, Text};
use crate::verifier::rule::{Checked, Rejection, Rule};

const AFTER_HELP: &str = "Examples:
  lindemann check models/repair.sm --const N=4 -p 'P<0.01 [ F<=100 \"down\" ]' --certificate safe.json
  lindemann verify safe.json --model models/repair.sm

Exit codes: 0 every claim is proved; 1 a certificate is rejected; 2 a file is missing; 3 interrupted.";

#[derive(clap::Args)]
#[command(after_help = AFTER_HELP)]
pub struct Flags {
    /// Certificates, which may be gzipped, or folders of them
    #[arg(required = true, value_name = "CERTIFICATE")]
    certificates: Vec<PathBuf>,
    /// Also check that each certificate is about this model
    #[arg(long, value_name = "FILE")]
    model: Option<PathBuf>,
    /// Also check that each certificate has this properties file, and no other
    #[arg(long, value_name = "FILE")]
    properties: Option<PathBuf>,
    /// Also check that each certificate has these files of automata, and no others
    #[arg(long, value_name = "FILE")]
    dta: Vec<PathBuf>,
    /// The most states in a chain or a product [default: 200 million; fewer if the model looks
    /// infinite]
    #[arg(long, value_name = "N", value_parser = states)]
    max_states: Option<usize>,
    /// Reject a certificate that takes longer than this
    #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value = "600")]
    time_limit: Duration,
}

pub fn run(flags: &Flags, terminal: &Terminal) -> Result<Status> {
    let originals = Originals::read(flags)?;
    let mut paths = Vec::new();
    for path in &flags.certificates {
        paths.extend(files(path)?);
    }
    let mut status = Status::Answered;
    for path in &paths {
        let give_up = |stop| {
            terminal.remark(&rejected(
                path,
                &format!("{}\nno further certificate is looked at", Rejection::from(stop)),
            ));
            std::process::exit(1);
        };
        let work = || flags.verify(path, &originals, terminal);
        let outcome = watch::watched(flags.time_limit, give_up, work);
        let corrections = notes::take_corrections();
        match outcome {
            Ok(statement) if paths.len() == 1 => terminal.print(&statement)?,
            Ok(statement) => {
                let file = table([("file", escaped(&path.to_string_lossy()))], "  ", 10);
                terminal.print(&(statement + &file))?;
            }
            Err(rejection) if stop_behind(&rejection) == Some(&Stop::Interrupted) => {
                return Err(Stop::Interrupted.into());
            }
            Err(rejection) => {
                status = Status::Failed;
                terminal.remark(&rejected(path, &reason(&rejection, &corrections)));
            }
        }
    }
    Ok(status)
}

impl Flags {
    /// The statement that the certificate proves.
    fn verify(&self, path: &Path, originals: &Originals, terminal: &Terminal) -> Checked<String> {
        let budget = Budget { interrupt: terminal.interrupt(), ..Budget::default() };
        let budget = budget.within(self.time_limit);
        let certificate = Certificate::parse(Source::read(path)?.text())?;
        originals.compare(&certificate)?;
        let inputs = certificate.inputs()?;
        let states = certificate.verify(&inputs, self.max_states, &budget)?;
        for flag in originals.missing_flags(&certificate) {
            let path = escaped(&path.to_string_lossy());
            terminal.remark(&format!("note: {path} holds a text that only `{flag}` would compare"));
        }
        statement::statement(&certificate, &inputs, states)
    }
}

/// The files on the disk that each certificate must hold. A kind that has none is not compared.
struct Originals {
    model: Vec<Source>,
    properties: Vec<Source>,
    automata: Vec<Source>,
}

impl Originals {
    fn read(flags: &Flags) -> Result<Originals> {
        Ok(Originals {
            model: flags.model.as_deref().map(read_model).transpose()?.unwrap_or_default(),
            properties: flags.properties.iter().map(Source::read).collect::<Result<_>>()?,
            automata: flags.dta.iter().map(Source::read).collect::<Result<_>>()?,
        })
    }

    fn compare(&self, certificate: &Certificate) -> Checked<()> {
        if !self.model.is_empty() {
            certificate.is_about(&self.model)?;
        }
        require_same(&certificate.properties, &self.properties)?;
        require_same(&certificate.automata, &self.automata)
    }

    /// Whoever compares one kind of file may take the others for compared too.
    fn missing_flags(&self, certificate: &Certificate) -> Vec<&'static str> {
        let kinds = [
            ("--model", &self.model, &certificate.model),
            ("--properties", &self.properties, &certificate.properties),
            ("--dta", &self.automata, &certificate.automata),
        ];
        if kinds.iter().all(|(_, files, _)| files.is_empty()) {
            return Vec::new();
        }
        let missing =
            kinds.iter().filter(|(_, files, texts)| files.is_empty() && !texts.is_empty());
        missing.map(|(flag, ..)| *flag).collect()
    }
}

/// Succeeds if no files are given, or if they have just these texts, in any order.
fn require_same(texts: &[Text], files: &[Source]) -> Checked<()> {
    for file in files {
        Rule::Model.require(texts.iter().any(|own| own.text == file.text()), || {
            format!("the certificate does not hold {}", file.name())
        })?;
    }
    let is_given = |own: &Text| files.iter().any(|file| own.text == file.text());
    Rule::Model.require(
        files.is_empty() || texts.iter().all(is_given),
        || "the certificate holds a further file of properties or automata",
    )
}

fn stop_behind(rejection: &Rejection) -> Option<&Stop> {
    match rejection {
        Rejection::Unchecked(error) if let Cause::Stopped(stop) = error.cause() => Some(stop),
        _ => None,
    }
}

/// A certificate that was made under a wrong reading of its texts fails at some arbitrary step, so
/// the reading is named first. Running out of time or memory has nothing to do with it.
fn reason(rejection: &Rejection, corrections: &[String]) -> String {
    let is_exhausted =
        matches!(stop_behind(rejection), Some(Stop::OutOfTime | Stop::OutOfMemory(_)));
    if corrections.is_empty() || is_exhausted {
        return rejection.to_string();
    }
    format!(
        "it does not hold under a corrected reading of its texts, which release 0.1.0 misread\n\
         {}\n{rejection}\nhint: check the property again, for a new answer and certificate",
        corrections.join("\n")
    )
}

/// The reason quotes the certificate, so none of its lines may start where one of ours would.
fn rejected(path: &Path, reason: &str) -> String {
    let lines: Vec<String> = reason.split('\n').map(escaped).collect();
    format!("rejected  {}: {}", escaped(&path.to_string_lossy()), lines.join("\n            "))
}

/// The file itself, or the certificates in a folder.
fn files(path: &Path) -> Result<Vec<PathBuf>> {
    let failed = |error| Error::new(format!("cannot read {}: {error}", path.display()));
    if path == Path::new("-") || !path.metadata().map_err(failed)?.is_dir() {
        return Ok(vec![path.into()]);
    }
    let mut files = Vec::new();
    for entry in path.read_dir().map_err(failed)? {
        let file = entry.map_err(failed)?.path();
        if [".json", ".json.gz"].iter().any(|ending| file.to_string_lossy().ends_with(ending)) {
            files.push(file);
        }
    }
    if files.is_empty() {
        return Err(Error::new(format!("{} holds no certificate", path.display())));
    }
    files.sort();
    Ok(files)
}
