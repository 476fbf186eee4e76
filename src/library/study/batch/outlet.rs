//! Puts answers that arrive in any order back into that of the questions.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::basics::error::{Error, Result};
use crate::library::report::Answer;

/// Takes each answer, or each complaint about one property. An error from it ends the batch.
pub type Sink<'a> = &'a mut (dyn FnMut(Result<Answer>) -> Result<()> + Send);

pub struct Outlet<'a>(Mutex<Queue<'a>>);

struct Queue<'a> {
    sink: Sink<'a>,
    /// The number of the question whose turn it is.
    next: usize,
    /// `None` for a question that is passed over.
    waiting: BTreeMap<usize, Option<Result<Answer>>>,
    failure: Option<Error>,
}

impl<'a> Outlet<'a> {
    pub fn new(sink: Sink<'a>) -> Outlet<'a> {
        Outlet(Mutex::new(Queue { sink, next: 0, waiting: BTreeMap::new(), failure: None }))
    }

    pub fn deliver(&self, number: usize, result: Result<Answer>) {
        self.queue().accept(number, Some(result));
    }

    /// For a question whose fault has been reported with another.
    pub fn pass_over(&self, number: usize) {
        self.queue().accept(number, None);
    }

    /// Whether the sink has refused an answer, so that no more are wanted.
    pub fn has_failed(&self) -> bool {
        self.queue().failure.is_some()
    }

    pub fn finish(self) -> Result<()> {
        match self.queue().failure.take() {
            Some(error) => Err(error),
            None => Ok(()),
        }
    }

    fn queue(&self) -> MutexGuard<'_, Queue<'a>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Queue<'_> {
    fn accept(&mut self, number: usize, result: Option<Result<Answer>>) {
        self.waiting.insert(number, result);
        while let Some(result) = self.waiting.remove(&self.next) {
            self.next += 1;
            if let Some(result) = result
                && self.failure.is_none()
            {
                self.failure = (self.sink)(result).err();
            }
        }
    }
}
