//! `lindemann audit`.

use std::path::PathBuf;

use num_traits::{One, Signed};
use serde_json::json;

use super::Status;
use super::arguments::number;
use super::model_flags::ModelFlags;
use super::terminal::Terminal;
use crate::basics::error::{Error, Result};
use crate::basics::number::Rational;
use crate::basics::source::Source;
use crate::basics::text::{assignments, table};
use crate::library::audit::claims::{self, Claim};
use crate::library::audit::{Audit, Finding, Outcome};
use crate::library::report::text::{Extras, title};
use crate::library::report::{Answer, Verdict, json};
use crate::library::study::Options;

const AFTER_HELP: &str = "Examples:
  lindemann audit models/repair.sm models/published.csl
  lindemann audit model.prism model.props --against storm.log --tolerance 1e-6

Exit codes: 0 all confirmed; 1 some result is refuted; 2 bad input; 3 some result is undecided.";

#[derive(clap::Args)]
#[command(after_help = AFTER_HELP)]
pub struct Flags {
    #[command(flatten)]
    model: ModelFlags,
    /// A properties file, with results in `// RESULT: 0.5` or `// RESULT (N=2): 0.5` comments
    #[arg(required_unless_present = "against")]
    properties: Option<PathBuf>,
    /// Take the results from a log of PRISM or Storm instead
    #[arg(long, value_name = "LOG")]
    against: Option<PathBuf>,
    /// A result is right if it is within this share of the true value
    #[arg(long, value_name = "REL", default_value = "1e-5", value_parser = tolerance)]
    tolerance: Rational,
    /// Prove at least this many digits of each value
    #[arg(long, value_name = "D", default_value_t = 7)]
    digits: u32,
    /// A file of timed automata
    #[arg(long, value_name = "FILE")]
    dta: Vec<PathBuf>,
    /// Print one JSON object for each result
    #[arg(long)]
    json: bool,
}

fn tolerance(text: &str) -> std::result::Result<Rational, String> {
    Some(number(text)?)
        .filter(|share| !share.is_negative() && *share < Rational::one())
        .ok_or_else(|| "a tolerance is at least 0 and below 1".into())
}

pub fn run(flags: &Flags, terminal: &Terminal) -> Result<Status> {
    let study = flags.model.study_with(flags.properties.as_ref(), &flags.dta)?;
    let claims = match (&flags.against, study.inputs.properties_sources.first()) {
        (Some(log), _) => claims::in_log(&Source::read(log)?, &study.inputs)?,
        (None, Some(file)) => claims::in_comments(file, &study.inputs.properties.properties)?,
        (None, None) => Vec::new(),
    };
    let options = Options { digits: flags.digits, ..flags.model.options(terminal) };
    let audit = Audit { study: &study, tolerance: flags.tolerance.clone(), options };
    let mut applicable = Vec::new();
    for point in flags.model.points(terminal)? {
        applicable.extend(audit.applicable(&claims, &point, flags.against.is_none())?);
    }
    if applicable.is_empty() {
        return Err(Error::new(format!("there is no result to audit: {} were found, and none applies", claims.len()))
            .hint("write `// RESULT: 0.5` above a property, or give `--against LOG`; `--const` must agree with them"));
    }
    let (mut status, mut counts) = (Status::Answered, [0; 3]);
    for alike in applicable.chunk_by(|a, b| a.constants == b.constants) {
        for finding in audit.check(alike)? {
            terminal.print(&if flags.json { as_json(&finding) } else { as_text(&finding) })?;
            counts[rank(finding.outcome)] += 1;
            if finding.outcome == Outcome::Undecided {
                status = status
                    .max(finding.answer.as_ref().map_or_else(Status::of, |_| Status::Incomplete));
                finding
                    .answer
                    .as_ref()
                    .err()
                    .into_iter()
                    .for_each(|error| terminal.complain(error));
            }
        }
    }
    if !flags.json {
        let totals: Vec<_> =
            counts.iter().zip(WORDS).map(|(count, word)| format!("{count} {word}")).collect();
        terminal.print(&format!("{}\n", totals.join(", ")))?;
    }
    Ok(if counts[rank(Outcome::Refuted)] > 0 { Status::Failed } else { status })
}

const WORDS: [&str; 3] = ["confirmed", "refuted", "undecided"];

fn rank(outcome: Outcome) -> usize {
    match outcome {
        Outcome::Confirmed(_) => 0,
        Outcome::Refuted => 1,
        Outcome::Undecided => 2,
    }
}

fn reason(finding: &Finding) -> Option<String> {
    match &finding.answer {
        Err(error) => error.to_string().lines().next().map(String::from),
        Ok(answer) => answer.reason.clone().or_else(|| {
            (finding.outcome == Outcome::Undecided)
                .then(|| "the enclosure holds values within the tolerance and beyond".into())
        }),
    }
}

fn as_text(finding: &Finding) -> String {
    let Claim { property, constants, result } = &finding.claim;
    let proved = finding.answer.as_ref().ok().and_then(|answer| match answer.verdict {
        None | Some(Verdict::Unknown) => answer.enclosure.as_ref().map(ToString::to_string),
        Some(verdict) => Some(verdict.to_string()),
    });
    let digits = match finding.outcome {
        Outcome::Confirmed(Some(digits)) => format!(", at least {digits} correct digits"),
        _ => String::new(),
    };
    let rows = [
        ("where", Some(assignments(constants))),
        ("claimed", Some(format!("{} ({}){digits}", result.text(), result.location()))),
        ("proved", proved),
        ("reason", reason(finding)),
    ];
    let rows = table(rows.map(|(key, value)| (key, value.unwrap_or_default())), "  ", 9);
    format!(
        "{}  {}\n{rows}",
        WORDS[rank(finding.outcome)],
        title(property.name.as_deref(), &property.text)
    )
}

fn as_json(finding: &Finding) -> String {
    let Claim { property, constants, result } = &finding.claim;
    let answer = finding.answer.clone().unwrap_or_else(|_| Answer::unknown(property, constants));
    let mut line = json::answer(&answer, Extras { latex: false, explain: false });
    line["reason"] = json!(reason(finding));
    line["audit"] = json!(WORDS[rank(finding.outcome)]);
    line["claimed"] = json!(result.text());
    line["correct_digits"] =
        json!(if let Outcome::Confirmed(digits) = finding.outcome { digits } else { None });
    format!("{line}\n")
}
