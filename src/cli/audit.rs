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
use crate::library::audit::{Audit, Claim, Claims, Finding, Form, Outcome};
use crate::library::report::text::{Extras, title};
use crate::library::report::{Answer, Enclosure, Verdict, json};
use crate::library::study::{Options, Study};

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
    /// Take the results from a log of PRISM or Storm, or from a file of PRISM's -exportresults
    #[arg(long, value_name = "LOG")]
    against: Option<PathBuf>,
    /// The properties of an exported file that does not spell them out, by name or text, in order
    #[arg(short, long, requires = "against", allow_hyphen_values = true)]
    property: Vec<String>,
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
    let share = number(text)?;
    if share.is_negative() || share >= Rational::one() {
        return Err("a tolerance is at least 0 and below 1".into());
    }
    Ok(share)
}

pub fn run(flags: &Flags, terminal: &Terminal) -> Result<Status> {
    let mut study = flags.model.study_with(flags.properties.as_ref(), &flags.dta)?;
    let claims = flags.claims(&mut study, terminal)?;
    let options = Options { digits: flags.digits, ..flags.model.options(terminal) };
    let audit = Audit { study: &study, tolerance: flags.tolerance.clone(), options };
    let mut status = Status::Answered;
    let mut words = Vec::new();
    for alike in claims.chunk_by(|a, b| a.constants == b.constants) {
        for finding in audit.check(alike)? {
            terminal.print(&if flags.json { as_json(&finding) } else { as_text(&finding) })?;
            words.push(word(finding.outcome));
            match (finding.outcome, &finding.answer) {
                (Outcome::Undecided, Ok(_)) => status = status.max(Status::Incomplete),
                (Outcome::Undecided, Err(error)) => {
                    terminal.complain(error);
                    status = status.max(Status::of(error));
                }
                _ => {}
            }
        }
    }
    let count = |outcome| words.iter().filter(|own| **own == word(outcome)).count();
    if !flags.json {
        let totals = [Outcome::Confirmed(None), Outcome::Refuted, Outcome::Undecided]
            .map(|outcome| format!("{} {}", count(outcome), word(outcome)));
        terminal.print(&format!("{}\n", totals.join(", ")))?;
    }
    Ok(if count(Outcome::Refuted) > 0 { Status::Failed } else { status })
}

impl Flags {
    fn claims(&self, study: &mut Study, terminal: &Terminal) -> Result<Vec<Claim>> {
        let points = self.model.points(terminal)?;
        let Claims { found, applicable } = match &self.against {
            Some(path) => {
                let checked = study.properties(&self.property);
                Claims::in_results(&Source::read(path)?, study, &checked, &points)?
            }
            None => Claims::in_comments(study, &points)?,
        };
        if applicable.is_empty() {
            let message =
                format!("there is no result to audit: {found} were found, and none applies");
            return Err(Error::new(message).hint(
                "write `// RESULT: 0.5` above a property, or give `--against LOG`; \
                 `--const` must agree with them",
            ));
        }
        Ok(applicable)
    }
}

fn word(outcome: Outcome) -> &'static str {
    match outcome {
        Outcome::Confirmed(_) => "confirmed",
        Outcome::Refuted => "refuted",
        Outcome::Undecided => "undecided",
    }
}

fn reason(finding: &Finding) -> Option<String> {
    if finding.remark.is_some() {
        return finding.remark.clone();
    }
    match &finding.answer {
        Err(error) => error.to_string().lines().next().map(String::from),
        Ok(answer) if answer.reason.is_none() && finding.outcome == Outcome::Undecided => {
            Some("the enclosure holds values within the tolerance and beyond".into())
        }
        Ok(answer) => answer.reason.clone(),
    }
}

/// The result, its place, and how good it is.
fn claimed(finding: &Finding) -> String {
    let Claim { result, form, .. } = &finding.claim;
    let mut text = result.text().to_string();
    if let Form::Bounded { radius, .. } = form {
        text += &format!(" +/- {}", radius.text());
    }
    text += &format!(" ({})", result.location());
    if let Outcome::Confirmed(Some(digits)) = finding.outcome {
        text += &format!(", at least {digits} correct digits");
    }
    text
}

/// What was proved, in the shape of the result.
fn proved(result: &str, answer: &Answer) -> String {
    /// Storm lists the values of fewer states than this, but the verdicts of any number.
    const MOST_LISTED: usize = 10;
    let spell = |verdict, enclosure: &Option<Enclosure>| match verdict {
        None | Some(Verdict::Unknown) => enclosure.as_ref().map(ToString::to_string),
        Some(verdict) => Some(verdict.to_string()),
    };
    if !result.starts_with('{') || answer.listing.is_empty() {
        return spell(answer.verdict, &answer.enclosure).unwrap_or_default();
    }
    let entries = answer.listing.iter().filter_map(|entry| spell(entry.verdict, &entry.enclosure));
    let mut values: Vec<String> = entries.collect();
    if values.len() > MOST_LISTED {
        values.sort();
        values.dedup();
    }
    if values.len() > MOST_LISTED {
        values.splice(MOST_LISTED.., ["...".into()]);
    }
    format!("{{{}}}", values.join(", "))
}

fn as_text(finding: &Finding) -> String {
    let Claim { property, constants, result, .. } = &finding.claim;
    let proved = finding.answer.as_ref().map(|answer| proved(result.text(), answer));
    let rows = [
        ("where", assignments(constants)),
        ("claimed", claimed(finding)),
        ("proved", proved.unwrap_or_default()),
        ("reason", reason(finding).unwrap_or_default()),
    ];
    let title = title(property.name.as_deref(), &property.text);
    format!("{}  {title}\n{}", word(finding.outcome), table(rows, "  ", 9))
}

fn as_json(finding: &Finding) -> String {
    let Claim { property, constants, result, .. } = &finding.claim;
    let answer = finding.answer.clone().unwrap_or_else(|_| Answer::unknown(property, constants));
    let mut line = json::answer(&answer, Extras { latex: false, explain: false });
    line["reason"] = json!(reason(finding));
    line["audit"] = json!(word(finding.outcome));
    line["claimed"] = json!(result.text());
    line["correct_digits"] = match finding.outcome {
        Outcome::Confirmed(digits) => json!(digits),
        _ => json!(null),
    };
    format!("{line}\n")
}
