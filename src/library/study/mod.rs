//! A model with its properties and automata, and the questions that can be put to it.

mod batch;
mod certificate;
mod minimise;
mod options;

use std::sync::Arc;
use std::time::Instant;

pub use options::Options;

use crate::basics::error::{Error, Result};
use crate::basics::source::Source;
use crate::front::chain::Chain;
use crate::front::inputs::Inputs;
use crate::front::syntax::ast::Property;
use crate::library::report::{Answer, Info};

/// A model, with any properties files and automata that go with it.
///
/// ```
/// use lindemann::{Options, Source, Study, Verdict};
///
/// let model = "ctmc const double r; module m s : [0..1]; [] s=0 -> r : (s'=1); endmodule";
/// let study = Study::new(Source::new("step.sm", model))?;
/// let mut options = Options::default();
/// options.constants.push(("r".into(), "1/2".into()));
///
/// let answer = study.check("P>0.39 [ F<=1 s=1 ]", &options)?;
/// assert_eq!(answer.verdict, Some(Verdict::True));
/// assert!(answer.enclosure.unwrap().lower.starts_with("0.393469"));
/// # Ok::<(), lindemann::Error>(())
/// ```
pub struct Study {
    pub(crate) inputs: Inputs,
}

impl Study {
    /// Reads a model in the PRISM language, JANI, DRN or PRISM's explicit format. Its constants are
    /// given later, in the [`Options`].
    pub fn new(model: Source) -> Result<Study> {
        Ok(Study { inputs: Inputs::new(vec![model])? })
    }

    /// As [`Study::new`], from a file. A `.tra` file is read with the `.lab`, `.sta`, `.srew` and
    /// `.trew` beside it.
    pub fn open(path: impl AsRef<std::path::Path>) -> Result<Study> {
        Ok(Study { inputs: Inputs::new(crate::front::formats::read_model(path.as_ref())?)? })
    }

    /// Adds the properties, constants and labels of a properties file.
    pub fn add_properties(&mut self, properties: Source) -> Result<()> {
        self.inputs.add_properties(properties)
    }

    /// Adds the automata of a `.dta` file.
    pub fn add_automata(&mut self, automata: Source) -> Result<()> {
        self.inputs.add_automata(automata)
    }

    /// Checks a property, given as text or by its name in a properties file.
    ///
    /// An error means bad input. Work that is cut short gives an answer that is unknown.
    pub fn check(&self, property: &str, options: &Options) -> Result<Answer> {
        let mut answer = Err(Error::new("no answer"));
        self.check_all(
            &[self.inputs.property(property)],
            std::slice::from_ref(&options.constants),
            options,
            &mut |result| {
                answer = result;
                Ok(())
            },
        )?;
        answer
    }

    /// The properties with these names or texts; if there are none, all that the files have.
    pub(crate) fn properties(&self, chosen: &[String]) -> Vec<Property> {
        match chosen {
            [] => self.inputs.properties.properties.clone(),
            _ => chosen.iter().map(|text| self.inputs.property(text)).collect(),
        }
    }

    /// Builds the whole chain and describes it.
    pub fn info(&self, options: &Options) -> Result<Info> {
        let started = Instant::now();
        Ok(Info::of(&self.chain(options)?, options, started))
    }

    /// As [`Study::info`], with the sizes of the quotients under bisimulation.
    pub(crate) fn minimised_info(&self, options: &Options) -> Result<Info> {
        let started = Instant::now();
        let budget = options.budget();
        let chain = self.chain(options)?;
        let quotients = Some(minimise::quotients(&chain, &budget)?);
        Ok(Info { quotients, ..Info::of(&chain, options, started) })
    }

    /// The whole chain.
    pub(crate) fn chain(&self, options: &Options) -> Result<Chain> {
        let (model, _) = self.inputs.resolve(&options.constants)?;
        Chain::build(Arc::new(model), None, options.max_states, &options.budget())
    }
}

impl Info {
    pub(crate) fn of(chain: &Chain, options: &Options, started: Instant) -> Info {
        Info {
            constants: options.constants.clone(),
            states: chain.len(),
            transitions: chain.transition_count(),
            initial: chain.initial.len(),
            deadlocks: chain.states().filter(|state| chain.is_deadlock(*state)).count(),
            labels: chain.model.labels.iter().map(|(name, _)| name.clone()).collect(),
            rewards: chain.model.rewards.iter().map(|(name, _)| name.clone()).collect(),
            actions: chain.model.action_names(),
            seconds: started.elapsed().as_secs_f64(),
            quotients: None,
        }
    }
}
