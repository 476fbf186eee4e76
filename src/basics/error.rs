//! Messages about bad input.

use std::fmt;

use crate::basics::budget::Stop;
use crate::basics::source::Span;

pub type Result<T> = std::result::Result<T, Error>;

/// Why a question was not taken up. Its `Display` shows the line or names the state, and says what
/// to do.
#[derive(Clone, Debug)]
pub struct Error(Box<Details>);

#[derive(Clone, Debug)]
struct Details {
    message: String,
    span: Option<Span>,
    hint: Option<String>,
    cause: Cause,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Cause {
    BadInput,
    /// A constant has no value, which is a fault only if what uses it is used.
    MissingConstant(String),
    /// The input is fine, but the work was cut short.
    Stopped(Stop),
}

impl Error {
    pub(crate) fn new(message: impl ToString) -> Error {
        Error(Box::new(Details {
            message: message.to_string(),
            span: None,
            hint: None,
            cause: Cause::BadInput,
        }))
    }

    /// Points at `span`, unless the error already has a place.
    pub(crate) fn at(mut self, span: &Span) -> Error {
        self.0.span.get_or_insert_with(|| span.clone());
        self
    }

    pub(crate) fn hint(mut self, hint: impl ToString) -> Error {
        self.0.hint = Some(hint.to_string());
        self
    }

    pub(crate) fn hint_if(self, hint: Option<String>) -> Error {
        match hint {
            Some(hint) => self.hint(hint),
            None => self,
        }
    }

    pub(crate) fn in_state(mut self, state: &str) -> Error {
        self.0.message = format!("{} in state ({state})", self.0.message);
        self
    }

    pub(crate) fn because(mut self, cause: Cause) -> Error {
        self.0.cause = cause;
        self
    }

    /// The stop behind the error, or else the error itself.
    #[cfg(feature = "engines")]
    pub(crate) fn into_stop(self) -> Result<Stop> {
        if let Cause::Stopped(stop) = self.cause() { Ok(stop.clone()) } else { Err(self) }
    }

    pub(crate) fn cause(&self) -> &Cause {
        &self.0.cause
    }

    /// Hints at the name among `known` that `name` may be a slip for, or else lists them.
    pub(crate) fn suggest<'a>(self, name: &str, known: impl IntoIterator<Item = &'a str>) -> Error {
        /// The distance takes quadratic time, so only so many characters are compared.
        const COMPARED: usize = 64;
        const MOST_LISTED: usize = 12;
        let mut known: Vec<&str> = known.into_iter().collect();
        known.sort_unstable();
        known.dedup();
        let short = |word: &str| word.chars().take(COMPARED).collect::<String>().to_lowercase();
        let distance = |other: &str| strsim::damerau_levenshtein(&short(name), &short(other));
        match known.iter().min_by_key(|other| distance(other)) {
            Some(nearest) if distance(nearest) <= name.len() / 3 => {
                self.hint(format!("did you mean `{nearest}`?"))
            }
            Some(_) if known.len() <= MOST_LISTED => {
                self.hint(format!("the choices are: {}", known.join(", ")))
            }
            _ => self,
        }
    }
}

impl From<Stop> for Error {
    fn from(stop: Stop) -> Error {
        Error::new(&stop).because(Cause::Stopped(stop))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match &self.0.span {
            Some(span) => write!(f, "{}: {}\n{}", span.location(), self.0.message, span.excerpt())?,
            None => write!(f, "{}", self.0.message)?,
        }
        if let Some(hint) = &self.0.hint {
            write!(f, "\n  hint: {hint}")?;
        }
        Ok(())
    }
}

impl std::error::Error for Error {}
