//! `lindemann verify`.

use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::time::Duration;

use sha2::{Digest, Sha256};

use super::Status;
use super::arguments::{seconds, states};
use super::terminal::Terminal;
use crate::basics::budget::{Budget, Stop};
use crate::basics::error::{Cause, Error, Result};
use crate::basics::memory;
use crate::basics::source::Source;
use crate::basics::{notes, text};
use crate::front::formats::read_model;
use crate::verifier::format::{Certificate, Claim, Text};
use crate::verifier::rule::{Checked, Rejection};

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
    /// The most states in a chain or a product [default: 200 million; fewer if the model looks infinite]
    #[arg(long, value_name = "N", value_parser = states)]
    max_states: Option<usize>,
    /// Reject a certificate that takes longer than this
    #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value = "600")]
    time_limit: Duration,
}

pub fn run(flags: &Flags, terminal: &Terminal) -> Result<Status> {
    let model = flags.model.as_ref().map(|path| read_model(path)).transpose()?;
    let mut status = Status::Answered;
    for path in flags
        .certificates
        .iter()
        .map(|path| files(path))
        .collect::<Result<Vec<_>>>()?
        .iter()
        .flatten()
    {
        let budget = Budget { interrupt: terminal.interrupt(), ..Budget::default() }
            .within(flags.time_limit);
        let reject = |rejection: Rejection| {
            let reason = with_corrections(&rejection);
            terminal.remark(&printable(&format!("rejected  {}: {reason}", path.display())));
        };
        // Those of the certificate before this one.
        notes::take_corrections();
        match watched(flags.time_limit, &reject, || flags.verify(path, model.as_deref(), &budget)) {
            Ok(report) => terminal.print(&report)?,
            Err(Rejection::Unchecked(error))
                if *error.cause() == Cause::Stopped(Stop::Interrupted) =>
            {
                return Err(error);
            }
            Err(rejection) => {
                status = Status::Failed;
                reject(rejection);
            }
        }
    }
    Ok(status)
}

/// A certificate that was made under a wrong reading of its texts fails at some arbitrary step, so
/// the reading is named first. Running out of time or memory has nothing to do with it.
fn with_corrections(rejection: &Rejection) -> String {
    let corrections = notes::take_corrections();
    let is_stopped = matches!(rejection, Rejection::Unchecked(error) if matches!(error.cause(), Cause::Stopped(_)));
    if corrections.is_empty() || is_stopped {
        return rejection.to_string();
    }
    format!(
        "it does not hold under a corrected reading of its texts, which release 0.1.0 misread\n\
         {}\n{rejection}\nhint: check the property again, for a new answer and certificate",
        corrections.join("\n")
    )
}

/// Runs `work`, which looks at the clock and the memory between its steps. One step on huge numbers can be long, and
/// many small ones can fill the memory, so a second thread looks too. It cannot stop the work but by ending the process.
fn watched<T>(limit: Duration, reject: &(dyn Fn(Rejection) + Sync), work: impl FnOnce() -> T) -> T {
    const GRACE: Duration = Duration::from_secs(2);
    const TICK: Duration = Duration::from_millis(20);
    const SPARE_BYTES: usize = 32 << 20;
    let (late, (running, ended)) =
        (Budget::default().within(limit.saturating_add(GRACE)), mpsc::channel::<()>());
    let watch = move || {
        while ended.recv_timeout(TICK) == Err(mpsc::RecvTimeoutError::Timeout) {
            if let Err(stop) =
                late.check().and_then(|()| memory::require(SPARE_BYTES, "verify the certificate"))
            {
                reject(Stop::unable(format!("{stop}\nno further certificate is looked at")).into());
                std::process::exit(1);
            }
        }
    };
    std::thread::scope(move |scope| {
        // With no thread to be had, the work's own checks remain.
        let (_watcher, _running) =
            (std::thread::Builder::new().spawn_scoped(scope, watch), running);
        work()
    })
}

/// The file itself, or the certificates in a folder.
fn files(path: &Path) -> Result<Vec<PathBuf>> {
    let failed = |error| Error::new(format!("cannot read {}: {error}", path.display()));
    if path == Path::new("-") || !path.metadata().map_err(failed)?.is_dir() {
        return Ok(vec![path.into()]);
    }
    let entries =
        path.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut files: Vec<PathBuf> = entries.map_err(failed)?;
    files.retain(|file| {
        [".json", ".json.gz"].iter().any(|ending| file.to_string_lossy().ends_with(ending))
    });
    files.sort();
    if files.is_empty() {
        Err(Error::new(format!("{} holds no certificate", path.display())))
    } else {
        Ok(files)
    }
}

impl Flags {
    fn verify(&self, path: &Path, model: Option<&[Source]>, budget: &Budget) -> Checked<String> {
        let certificate = Certificate::parse(Source::read(path)?.text())?;
        model.map_or(Ok(()), |model| certificate.is_about(model))?;
        let states = certificate.verify(&certificate.inputs()?, self.max_states, budget)?;
        Ok(report(&certificate, states))
    }
}

/// A certificate's texts are not trusted to move the cursor, to turn the writing round, or to start lines of their own.
fn printable(text: &str) -> String {
    let steers = |c: char| matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.replace(|c: char| (c.is_control() && c != '\n') || steers(c), " ")
        .replace('\n', "\n            ")
}

fn in_words(claim: &Claim) -> String {
    let bounds = match (&claim.lower, &claim.upper) {
        (Some(lower), Some(upper)) if lower == upper => Some(format!("the value is {lower}")),
        (Some(lower), Some(upper)) => Some(format!("the value lies between {lower} and {upper}")),
        _ => None,
    };
    let verdict = claim.verdict.as_ref().map(|verdict| format!("the property is {verdict}"));
    let exact = claim.exact.as_ref().map(|exact| match (&verdict, &bounds) {
        (None, None) => {
            format!("for each positive time at which both are defined, the value is {exact}")
        }
        _ => format!("it is exactly {exact}"),
    });
    [verdict, bounds, exact].into_iter().flatten().collect::<Vec<_>>().join("; ")
}

fn digest(file: &Text) -> String {
    let hex: String = Sha256::digest(&file.text).iter().map(|byte| format!("{byte:02x}")).collect();
    format!("{}, sha256 {hex}", file.name)
}

fn report(certificate: &Certificate, states: usize) -> String {
    let mut rows = vec![
        ("property", certificate.property.clone()),
        ("where", text::assignments(&Vec::from_iter(certificate.constants.clone()))),
        ("initial", certificate.initial.clone().unwrap_or_default()),
    ];
    rows.extend(certificate.model.iter().map(|file| ("model", digest(file))));
    rows.extend(
        certificate
            .properties
            .iter()
            .chain(&certificate.automata)
            .map(|file| ("with", digest(file))),
    );
    rows.push(("states", states.to_string()));
    rows.extend(
        certificate
            .claim
            .values
            .iter()
            .map(|(state, claim)| ("state", format!("({state}) {}", in_words(claim)))),
    );
    let details =
        text::table(rows.into_iter().map(|(key, value)| (key, printable(&value))), "  ", 10);
    format!("proved  {}\n{details}", printable(&in_words(&certificate.claim)))
}
