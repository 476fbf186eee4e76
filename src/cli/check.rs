//! `lindemann check`.

use std::path::PathBuf;

use super::Status;
use super::destination::Destination;
use super::model_flags::ModelFlags;
use super::terminal::Terminal;
use crate::basics::error::{Error, Result};
use crate::front::syntax::ast::{Kind, Property};
use crate::library::output::write_whole;
use crate::library::report::csv::Table;
use crate::library::report::plot::Plot;
use crate::library::report::text::Extras;
use crate::library::report::{Answer, Verdict, json, text};
use crate::library::study::{Options, Study};
use crate::library::sweep::Point;

const AFTER_HELP: &str = "Examples:
  lindemann check models/repair.sm models/repair.csl --const N=4,T=100
  lindemann check models/repair.sm --const N=2 -p 'S=? [ \"down\" ]' --exact
  lindemann check models/repair.sm models/repair.csl -p outage --const N=4,T=0:10:100 --csv --plot outage.svg";

#[derive(clap::Args)]
#[command(after_help = AFTER_HELP)]
pub struct Flags {
    #[command(flatten)]
    model: ModelFlags,
    /// A properties file; all its properties are checked unless -p chooses
    properties: Option<PathBuf>,
    /// A property, or the name of one in the properties file
    #[arg(short, long, allow_hyphen_values = true)]
    property: Vec<String>,
    /// A file of timed automata
    #[arg(long, value_name = "FILE")]
    dta: Vec<PathBuf>,
    /// Ask for upper - lower <= 10^-D * |value|
    #[arg(long, value_name = "D", default_value_t = 6)]
    digits: u32,
    /// Also print the fraction or the closed form
    #[arg(long)]
    exact: bool,
    /// As --exact, and also in LaTeX
    #[arg(long)]
    latex: bool,
    /// Show the steps that led to each answer
    #[arg(long)]
    explain: bool,
    /// Also give the answer in every state
    #[arg(long)]
    all_states: bool,
    /// Start from a distribution, such as 's=0:1/4,s=1:3/4'
    #[arg(long, value_name = "DISTRIBUTION")]
    initial: Option<String>,
    /// Write the evidence for `verify` to this file, or for several answers to this folder
    #[arg(long, value_name = "FILE")]
    certificate: Option<PathBuf>,
    /// Exit with code 1 if a property is false or undefined
    #[arg(long)]
    assert: bool,
    /// Print one JSON object for each answer
    #[arg(long)]
    json: bool,
    /// Print a table, with one row for each answer and for each listed state
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    /// Draw the enclosures and thresholds over a swept constant
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
}

pub fn run(flags: &Flags, terminal: &Terminal) -> Result<Status> {
    let study = flags.model.study_with(flags.properties.as_ref(), &flags.dta)?;
    let properties = match &flags.property[..] {
        [] => study.inputs.properties.properties.clone(),
        chosen => chosen.iter().map(|text| study.inputs.property(text)).collect(),
    };
    if properties.is_empty() {
        return Err(Error::new("there is no property to check")
            .hint("give a properties file, or a property with `-p`"));
    }
    let (digits, exact, all_states, initial) =
        (flags.digits, flags.exact || flags.latex, flags.all_states, flags.initial.clone());
    let options = Options {
        digits,
        exact,
        all_states,
        initial,
        certify: flags.certificate.is_some(),
        ..flags.model.options(terminal)
    };

    let (mut status, mut complaints) = (Status::Answered, hashbrown::HashSet::new());
    let points = flags.model.points(terminal)?;
    let destination = flags
        .certificate
        .as_ref()
        .map(|path| Destination::new(path, properties.len() * points.len()));
    let mut destination = destination.transpose()?;
    let mut plot = flags.plot.as_ref().map(|_| Plot::new(&points)).transpose()?;
    let table = flags.csv.then(|| flags.table(&study, &properties, &points[0])).transpose()?;
    table.iter().try_for_each(|table| terminal.print(&table.header()))?;
    study.check_all(&properties, &points, &options, &mut |result| {
        let fault = match result {
            Ok(answer) => {
                status = status.max(flags.status(&answer));
                terminal.print(
                    &table
                        .as_ref()
                        .map_or_else(|| flags.render(&answer), |table| table.rows(&answer)),
                )?;
                plot.iter_mut().for_each(|plot| plot.add(&answer));
                destination.as_mut().and_then(|destination| destination.write(&answer).err())
            }
            Err(error) => Some(error),
        };
        if let Some(error) = fault {
            status = status.max(Status::of(&error));
            // A sweep meets the same fault at every point.
            if complaints.insert(error.to_string()) {
                terminal.complain(&error);
            }
        }
        Ok(())
    })?;
    if let Some((path, plot)) = flags.plot.as_ref().zip(plot) {
        let picture = plot.svg()?;
        write_whole(path, |output| output.write_all(picture.as_bytes()))?;
    }
    Ok(status)
}

impl Flags {
    fn table(&self, study: &Study, properties: &[Property], point: &Point) -> Result<Table> {
        let lists_states = |property: &Property| {
            let kind = property.formula.as_ref().map(|formula| &formula.kind);
            matches!(kind, Ok(Kind::Filter { kind, .. }) if kind.text.starts_with("print"))
        };
        let mut variables = Vec::new();
        if self.all_states || properties.iter().any(lists_states) {
            let (model, _) = study.inputs.resolve(point)?;
            variables
                .extend(model.assignments(&vec![0; model.variables.len()]).map(|(name, _)| name));
        }
        Ok(Table { constants: point.iter().map(|(name, _)| name.clone()).collect(), variables })
    }

    fn status(&self, answer: &Answer) -> Status {
        match answer.verdict {
            Some(Verdict::Unknown) => Status::Incomplete,
            Some(Verdict::False | Verdict::Undefined) if self.assert => Status::Failed,
            _ => Status::Answered,
        }
    }

    fn render(&self, answer: &Answer) -> String {
        let extras = Extras { latex: self.latex, explain: self.explain };
        if self.json {
            format!("{}\n", json::answer(answer, extras))
        } else {
            text::answer(answer, extras)
        }
    }
}
