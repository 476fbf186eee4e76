//! Files that are written whole or not at all.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use flate2::Compression;
use flate2::write::GzEncoder;
use tempfile::{NamedTempFile, TempPath};

use crate::basics::error::{Error, Result};
use crate::basics::memory::process_limit;

/// The temporary files that are being written.
static UNFINISHED: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

fn unfinished() -> MutexGuard<'static, Vec<PathBuf>> {
    UNFINISHED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Ends the process at once, and leaves no temporary file behind.
pub fn exit_cleanly(code: i32) -> ! {
    // The lock is held to the end, so no other thread starts a further file.
    let unfinished = unfinished();
    for path in unfinished.iter() {
        let _ = fs::remove_file(path);
    }
    std::process::exit(code)
}

/// Puts what `write` writes at `path`, as a [`FileSet`] of one file.
pub fn write_whole(
    path: &Path,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<()> {
    let mut files = FileSet::default();
    files.add(path, write)?;
    files.publish()
}

/// Files that appear together once all are written. Until then, and after a failure, their paths
/// are as they were.
#[derive(Default)]
pub struct FileSet(Vec<Staged>);

/// A whole file that waits under a temporary name.
struct Staged {
    temporary: TempPath,
    path: PathBuf,
}

type Content<'a> = Box<dyn FnOnce(&mut dyn Write) -> io::Result<()> + 'a>;

fn failure(path: &Path, error: io::Error) -> Error {
    Error::new(format!("cannot write {}: {error}", path.display()))
}

impl FileSet {
    /// Takes what `write` writes for `path`, gzipped if the name ends in `.gz`.
    ///
    /// A device or a pipe cannot be replaced, so it is written to directly; `-` is standard output.
    pub fn add(
        &mut self,
        path: &Path,
        write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<()> {
        self.stage(path, Box::new(write)).map_err(|error| failure(path, error))
    }

    /// Gives the files their names. Ctrl-C waits for the lock, so it cannot come between two of
    /// them.
    pub fn publish(self) -> Result<()> {
        let mut unfinished = unfinished();
        for Staged { temporary, path } in self.0 {
            unfinished.retain(|other| *other != *temporary);
            temporary.persist(&path).map_err(|refusal| failure(&path, refusal.error))?;
        }
        Ok(())
    }

    fn stage(&mut self, path: &Path, content: Content) -> io::Result<()> {
        let gzip = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("gz"));
        if path == Path::new("-") || path == Path::new("/dev/stdout") {
            return fill(&mut io::stdout().lock(), gzip, content);
        }
        let existing = fs::metadata(path).ok();
        let is_descriptor = path.starts_with("/dev/fd") || path == Path::new("/dev/stderr");
        if is_descriptor || existing.as_ref().is_some_and(|data| !data.is_file()) {
            return fill(&mut File::options().append(true).open(path)?, gzip, content);
        }
        if existing.as_ref().is_some_and(|data| data.permissions().readonly()) {
            return Err(io::Error::new(io::ErrorKind::PermissionDenied, "the file is read-only"));
        }
        // A link keeps pointing at the file.
        let path = fs::canonicalize(path).unwrap_or_else(|_| path.into());
        let (file, temporary) = temporary_beside(&path)?.into_parts();
        let room = process_limit("Max file size").unwrap_or(u64::MAX);
        fill(&mut Bounded { file: &file, room }, gzip, content)?;
        if let Some(data) = existing {
            file.set_permissions(data.permissions())?;
        }
        file.sync_all()?;
        self.0.push(Staged { temporary, path });
        Ok(())
    }
}

/// A hidden file in the same folder, since renaming is atomic only within one file system.
fn temporary_beside(path: &Path) -> io::Result<NamedTempFile> {
    let mut unfinished = unfinished();
    let folder = path.parent().unwrap_or(Path::new("."));
    let file = tempfile::Builder::new()
        .prefix(".lindemann-")
        .make_in(folder, |path| File::create_new(path))?;
    unfinished.push(file.path().into());
    Ok(file)
}

/// Fails before a write passes `ulimit -f`, at which the system would kill the process and leave
/// the file.
struct Bounded<'a> {
    file: &'a File,
    room: u64,
}

impl Write for Bounded<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if bytes.len() as u64 > self.room {
            return Err(io::Error::new(
                io::ErrorKind::FileTooLarge,
                "it would be larger than `ulimit -f` allows",
            ));
        }
        let count = self.file.write(bytes)?;
        self.room -= count as u64;
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

fn fill(file: &mut dyn Write, gzip: bool, content: Content) -> io::Result<()> {
    if gzip {
        let mut encoder = GzEncoder::new(&mut *file, Compression::default());
        fill(&mut encoder, false, content)?;
        return encoder.finish()?.flush();
    }
    let mut buffered = BufWriter::with_capacity(1 << 16, file);
    content(&mut buffered)?;
    buffered.flush()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::basics::source::Source;

    #[test]
    fn a_failure_keeps_the_old_file_and_leaves_nothing_else() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("out.txt.gz");
        write_whole(&path, |output| output.write_all(b"old")).unwrap();
        assert!(fs::read(&path).unwrap().starts_with(&[0x1f, 0x8b]));
        let failing = write_whole(&path, |output| {
            output.write_all(b"new").and(Err(io::ErrorKind::StorageFull.into()))
        });
        assert!(failing.unwrap_err().to_string().starts_with("cannot write"));
        assert_eq!(Source::read(&path).unwrap().text(), "old");
        assert_eq!(fs::read_dir(directory.path()).unwrap().count(), 1);
    }
}
