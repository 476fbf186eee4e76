//! `lindemann check`.

use std::path::PathBuf;

use hashbrown::HashSet;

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
    let properties = flags.chosen(&study)?;
    let points = flags.model.points(terminal)?;
    let mut output = Output::start(flags, terminal, &study, &properties, &points)?;
    let options = flags.options(terminal);
    study.check_all(&properties, &points, &options, &mut |result| output.take(result))?;
    output.finish()
}

/// All the places that answers go to, and the worst outcome so far.
struct Output<'a> {
    flags: &'a Flags,
    terminal: &'a Terminal,
    certificates: Option<Destination<'a>>,
    plot: Option<Plot>,
    table: Option<Table>,
    /// A sweep meets the same fault at every point, and tells of it once.
    complaints: HashSet<String>,
    status: Status,
}

impl<'a> Output<'a> {
    /// Whatever is wrong with the flags for output is found here, before any work is done.
    fn start(
        flags: &'a Flags,
        terminal: &'a Terminal,
        study: &Study,
        properties: &[Property],
        points: &[Point],
    ) -> Result<Output<'a>> {
        let mut output = Output {
            flags,
            terminal,
            certificates: None,
            plot: None,
            table: None,
            complaints: HashSet::new(),
            status: Status::Answered,
        };
        if let Some(path) = &flags.certificate {
            output.certificates = Some(Destination::new(path, properties.len() * points.len())?);
        }
        if flags.plot.is_some() {
            output.plot = Some(Plot::new(points)?);
        }
        if flags.csv {
            let table = flags.table(study, properties, &points[0])?;
            terminal.print(&table.header())?;
            output.table = Some(table);
        }
        Ok(output)
    }

    /// Fails only if standard output does. Any other fault leaves the remaining questions to be
    /// asked.
    fn take(&mut self, result: Result<Answer>) -> Result<()> {
        let answer = match result {
            Ok(answer) => answer,
            Err(error) => {
                self.complain(&error);
                return Ok(());
            }
        };
        self.status = self.status.max(self.flags.status(&answer));
        self.terminal.print(&match &self.table {
            Some(table) => table.rows(&answer),
            None => self.flags.render(&answer),
        })?;
        if let Some(plot) = &mut self.plot {
            plot.add(&answer);
        }
        if let Some(certificates) = &mut self.certificates
            && let Err(error) = certificates.write(&answer)
        {
            self.complain(&error);
        }
        Ok(())
    }

    fn complain(&mut self, error: &Error) {
        self.status = self.status.max(Status::of(error));
        if self.complaints.insert(error.to_string()) {
            self.terminal.complain(error);
        }
    }

    fn finish(self) -> Result<Status> {
        if let (Some(path), Some(plot)) = (&self.flags.plot, self.plot) {
            let picture = plot.svg()?;
            write_whole(path, |output| output.write_all(picture.as_bytes()))?;
        }
        Ok(self.status)
    }
}

impl Flags {
    fn chosen(&self, study: &Study) -> Result<Vec<Property>> {
        let properties = study.properties(&self.property);
        if properties.is_empty() {
            return Err(Error::new("there is no property to check")
                .hint("give a properties file, or a property with `-p`"));
        }
        Ok(properties)
    }

    fn options(&self, terminal: &Terminal) -> Options {
        Options {
            digits: self.digits,
            exact: self.exact || self.latex,
            all_states: self.all_states,
            initial: self.initial.clone(),
            certify: self.certificate.is_some(),
            ..self.model.options(terminal)
        }
    }

    /// The header comes first, so whether variables need columns is told from the properties.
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
