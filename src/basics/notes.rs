//! Remarks on input that is valid, but that another tool or release reads in another way.
//!
//! They are made deep in the front end, often about a text that is dropped at once, such as the
//! value of a constant. So they are kept for the whole process, as the limits are. No answer
//! depends on them.

use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::basics::source::Span;
use crate::basics::text::readable;

/// The most remarks of one kind. A generated file may give cause for one on every line.
const MOST: usize = 20;

static NOTES: Mutex<Remarks> = Mutex::new(Remarks::new());
static CORRECTIONS: Mutex<Remarks> = Mutex::new(Remarks::new());

/// What makes two remarks the same, although a sweep has read the text again in between.
#[derive(PartialEq)]
struct Key {
    file: String,
    position: usize,
    excerpt: String,
    message: String,
}

struct Remarks {
    seen: Vec<Key>,
    unread: Vec<String>,
}

impl Remarks {
    const fn new() -> Remarks {
        Remarks { seen: Vec::new(), unread: Vec::new() }
    }

    fn add(&mut self, span: &Span, message: impl ToString) {
        if self.seen.len() > MOST {
            return;
        }
        let key = Key {
            file: span.source.name().into(),
            position: span.start,
            excerpt: span.excerpt(),
            message: message.to_string(),
        };
        if self.seen.contains(&key) {
            return;
        }
        if self.seen.len() == MOST {
            self.unread.push(format!("those after the first {MOST} are left out"));
        } else {
            // The text may be part of a certificate, so it is not trusted to print as it reads.
            let headline = format!("{}: {}", span.location(), key.message);
            let lines = [headline.as_str()].into_iter().chain(key.excerpt.lines());
            self.unread.push(lines.map(readable).collect::<Vec<_>>().join("\n"));
        }
        self.seen.push(key);
    }
}

fn locked(remarks: &Mutex<Remarks>) -> MutexGuard<'_, Remarks> {
    remarks.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Span {
    /// Tells the user, once, of a doubt about how this place is read.
    pub fn note(&self, message: impl ToString) {
        locked(&NOTES).add(self, message);
    }

    /// Marks a place that release 0.1.0 misread. The message says how it is read, and is shown
    /// only if a certificate with this text is rejected.
    pub fn corrected(&self, message: impl ToString) {
        locked(&CORRECTIONS).add(self, message);
    }
}

/// The notes that were made since the last call.
pub fn take_notes() -> Vec<String> {
    std::mem::take(&mut locked(&NOTES).unread)
}

/// The corrected readings that were marked since the last call. Each can then be marked again.
pub fn take_corrections() -> Vec<String> {
    std::mem::replace(&mut *locked(&CORRECTIONS), Remarks::new()).unread
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::basics::source::Source;

    #[test]
    fn a_remark_is_made_once_however_often_the_text_is_read() {
        let mut remarks = Remarks::new();
        for _ in 0..3 {
            let source = Source::new("f", "a\nb ^ c");
            remarks.add(&source.span(4, 5), "doubt");
        }
        assert_eq!(remarks.unread, ["f:2:3: doubt\n  | b ^ c\n  |   ^"]);
    }

    #[test]
    fn a_remark_cannot_start_a_line_or_steer_the_terminal() {
        let source = Source::new("é\nproved", "\u{202e}x");
        let mut remarks = Remarks::new();
        remarks.add(&source.span(0, 0), "\u{1b}[2K");
        assert_eq!(remarks.unread, ["é\\nproved:1:1: \\u{1b}[2K\n  | \\u{202e}x\n  | ^"]);
    }

    #[test]
    fn remarks_are_bounded_in_number() {
        let mut remarks = Remarks::new();
        for count in 0..100 {
            remarks.add(&Source::new("f", "").span(0, 0), count);
        }
        assert!(remarks.unread[MOST - 1].starts_with("f:1:1: 19"));
        assert_eq!(remarks.unread[MOST..], ["those after the first 20 are left out"]);
    }
}
