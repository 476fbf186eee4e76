//! Input texts: the one place where bytes become text, and where a position becomes a line and a
//! column.

use std::io::Read;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use crate::basics::encoding::decode;
use crate::basics::error::{Error, Result};
use crate::basics::limits;
use crate::basics::memory;

/// A named text: a model, a properties file, an automaton, or a property on its own.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Source(Arc<Text>);

#[derive(Debug)]
struct Text {
    name: String,
    text: String,
    /// The line ends before each block of the text, so that many messages need not each count from
    /// the start.
    lines_before: OnceLock<Vec<usize>>,
}

/// The bytes in a block of [`Text::lines_before`].
const BLOCK: usize = 1 << 10;

impl PartialEq for Text {
    fn eq(&self, other: &Text) -> bool {
        (&self.name, &self.text) == (&other.name, &other.text)
    }
}

impl Eq for Text {}

impl Source {
    /// A text, and the name by which messages call it.
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Source {
        let mut text: String = text.into();
        if text.contains('\r') {
            text = text.replace("\r\n", "\n").replace('\r', "\n");
        }
        // Joined files keep their byte-order marks, and DOS ends a file with Ctrl-Z.
        if text.contains('\u{feff}') {
            text = text.replace('\u{feff}', "");
        }
        text.truncate(text.trim_end_matches('\u{1a}').len());
        Source(Arc::new(Text { name: name.into(), text, lines_before: OnceLock::new() }))
    }

    /// Reads a file, or standard input for `-`. It may be compressed with gzip or xz, alone in a
    /// tar archive, and in UTF-8, UTF-16, UTF-32 or Latin-1. A UMB model becomes a text too.
    pub fn read(path: impl AsRef<Path>) -> Result<Source> {
        let path = path.as_ref();
        let name = path.display().to_string();
        let failed = |reason: String| Error::new(format!("cannot read {name}: {reason}"));
        let bytes = read_bytes(path).map_err(failed)?;
        let text =
            decode(bytes).ok_or_else(|| failed("it is not text; save it as UTF-8".into()))?;
        Ok(Source::new(name, text))
    }

    /// The name by which messages call the text.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// The text, with `\n` for every line end.
    pub fn text(&self) -> &str {
        &self.0.text
    }

    /// Whether the two are one text, and not only alike.
    pub(crate) fn is(&self, other: &Source) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    /// Refuses a text that would not fit the memory once it is parsed.
    pub(crate) fn require_memory(&self, bytes_per_byte: usize) -> Result<()> {
        memory::require(
            self.text().len().saturating_mul(bytes_per_byte),
            &format!("read {}", self.name()),
        )
        .map_err(Error::new)
    }

    /// The number of the line that holds `position`, counted from 1.
    fn line(&self, position: usize) -> usize {
        let bytes = self.text().as_bytes();
        let lines_before = self.0.lines_before.get_or_init(|| {
            let mut counts = vec![0];
            for block in bytes.chunks(BLOCK) {
                counts.push(counts[counts.len() - 1] + line_ends(block));
            }
            counts
        });
        let block = position / BLOCK;
        lines_before[block] + line_ends(&bytes[block * BLOCK..position]) + 1
    }

    /// Where `part` stands, which is a slice of the text.
    pub(crate) fn span_of(&self, part: &str) -> Span {
        let start = part.as_ptr().addr().wrapping_sub(self.text().as_ptr().addr());
        if start > self.text().len() {
            self.span(0, 0)
        } else {
            self.span(start, start + part.len())
        }
    }

    pub(crate) fn span(&self, start: usize, end: usize) -> Span {
        Span { source: self.clone(), start, end }
    }
}

fn line_ends(bytes: &[u8]) -> usize {
    bytes.iter().filter(|byte| **byte == b'\n').count()
}

/// The content of a file or of standard input, unpacked.
fn read_bytes(path: &Path) -> std::result::Result<Vec<u8>, String> {
    let bytes = if path.as_os_str() == "-" {
        read_limited(std::io::stdin().lock())?
    } else {
        let file = std::fs::File::open(path).map_err(|error| error.to_string())?;
        limits::FILE_BYTES.admit(file.metadata().map_or(0, |data| data.len()))?;
        read_limited(file)?
    };
    super::archive::unpack(bytes)
}

/// Reads to the end, doubling the buffer while the memory allows. It never reads further than one
/// byte past the limit on a file's size.
pub(super) fn read_limited(reader: impl Read) -> std::result::Result<Vec<u8>, String> {
    const FIRST_STEP: u64 = 1 << 16;
    let describe = |error: std::io::Error| error.to_string();
    let mut reader = reader.take(limits::FILE_BYTES.get() + 1);
    let mut bytes = Vec::new();
    loop {
        let step = (bytes.len() as u64).max(FIRST_STEP).min(reader.limit());
        if let Err(shortage) = memory::require(step as usize, "hold it") {
            // More memory would not help a file that is past the limit, so that is told first.
            let rest = std::io::copy(&mut reader, &mut std::io::sink()).map_err(describe)?;
            limits::FILE_BYTES.admit(bytes.len() as u64 + rest)?;
            return Err(shortage.to_string());
        }
        bytes.reserve_exact(step as usize);
        let count = reader.by_ref().take(step).read_to_end(&mut bytes).map_err(describe)?;
        limits::FILE_BYTES.admit(bytes.len() as u64)?;
        if (count as u64) < step {
            bytes.shrink_to_fit();
            return Ok(bytes);
        }
    }
}

/// A stretch of a text, in bytes.
#[derive(Clone, Debug)]
pub struct Span {
    pub source: Source,
    pub start: usize,
    pub end: usize,
}

impl Span {
    pub fn text(&self) -> &str {
        &self.source.text()[self.start..self.end]
    }

    /// From the start of this span to the end of `last`.
    pub fn to(&self, last: &Span) -> Span {
        self.source.span(self.start, last.end.max(self.start))
    }

    pub fn error(&self, message: impl ToString) -> Error {
        Error::new(message).at(self)
    }

    /// `file:line:column`, counted from 1.
    pub fn location(&self) -> String {
        let before = &self.source.text()[..self.start];
        let column = before.chars().rev().take_while(|c| *c != '\n').count() + 1;
        format!("{}:{}:{column}", self.source.name(), self.source.line(self.start))
    }

    /// The line, cut to a window if it is long, and under it a mark at the span.
    pub fn excerpt(&self) -> String {
        let (before, after) = self.source.text().split_at(self.start);
        let before = rest_of_line(before.chars().rev());
        let after = rest_of_line(after.chars());
        let marks = self.text().trim_end().chars().take(after.len()).count().max(1);
        let line: String = before.iter().rev().chain(&after).collect();
        format!("  | {line}\n  | {}{}", " ".repeat(before.len()), "^".repeat(marks))
    }
}

/// The characters up to a line end, safe to print, and cut short with dots if they are many.
fn rest_of_line(characters: impl Iterator<Item = char>) -> Vec<char> {
    const WINDOW: usize = 70;
    let mut line =
        characters.take_while(|c| *c != '\n').map(|c| if c.is_control() { ' ' } else { c });
    let mut shown: Vec<char> = line.by_ref().take(WINDOW).collect();
    if line.next().is_some() {
        shown.extend(['.'; 3]);
    }
    shown
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_are_counted_across_blocks() {
        let source = Source::new("f", "abc\n".repeat(BLOCK));
        for position in 0..=source.text().len() {
            assert_eq!(
                source.span(position, position).location(),
                format!("f:{}:{}", position / 4 + 1, position % 4 + 1)
            );
        }
    }
}
