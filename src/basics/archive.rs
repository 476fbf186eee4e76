//! Compressed files and tar archives, told by their first bytes and not by their names.
//!
//! Every input becomes a text, which a certificate can hold. An archive of one file stands for that
//! file. A UMB model is an archive of many, so its text is the file as it was read, in base64.

use std::borrow::Cow;
use std::collections::BTreeMap;

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::basics::memory;
use crate::basics::source::read_limited;

type Result<T> = std::result::Result<T, String>;

/// The first line of the text of a UMB model.
pub const UMB_HEADING: &str = "UMB archive in base64\n";

/// The file by which a UMB model is known.
pub const UMB_INDEX: &str = "index.json";

/// The contents of each file in an archive, by its path.
pub type Files<'a> = BTreeMap<String, &'a [u8]>;

/// The bytes of the text that a file with these bytes stands for.
pub fn unpack(bytes: Vec<u8>) -> Result<Vec<u8>> {
    let plain = decompress(&bytes)?;
    if !is_tar(&plain) {
        return Ok(match plain {
            Cow::Owned(plain) => plain,
            Cow::Borrowed(_) => bytes,
        });
    }
    let files = files(&plain)?;
    if files.contains_key(UMB_INDEX) {
        memory::require(2 * bytes.len(), "hold it").map_err(|stop| stop.to_string())?;
        let mut text = String::from(UMB_HEADING);
        BASE64_STANDARD.encode_string(&bytes, &mut text);
        return Ok(text.into_bytes());
    }
    match Vec::from_iter(files.values())[..] {
        [only] => read_limited(*only),
        _ => Err(format!("the archive holds {} files, not one; unpack it first", files.len())),
    }
}

/// The tar archive that the text of a UMB model stands for.
pub fn umb_from_text(text: &str) -> Result<Vec<u8>> {
    let encoded =
        text.strip_prefix(UMB_HEADING).ok_or("it is no tar archive with an index.json")?;
    let bytes = BASE64_STANDARD.decode(encoded).map_err(|error| error.to_string())?;
    Ok(decompress(&bytes)?.into_owned())
}

fn decompress(bytes: &[u8]) -> Result<Cow<'_, [u8]>> {
    /// An xz file says how much memory its decoder shall take. The highest preset asks for 65 MiB.
    const XZ_KIBIBYTES: u32 = 128 << 10;
    Ok(match bytes {
        [0x1f, 0x8b, ..] => read_limited(flate2::read::MultiGzDecoder::new(bytes))?.into(),
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => {
            read_limited(lzma_rust2::XzReader::new_mem_limit(bytes, true, XZ_KIBIBYTES))?.into()
        }
        _ => bytes.into(),
    })
}

/// The mark of POSIX or of GNU in the first header. Each has a zero byte, which no text has.
fn is_tar(bytes: &[u8]) -> bool {
    const MARK_AT: usize = 257;
    let rest = bytes.get(MARK_AT..).unwrap_or_default();
    rest.starts_with(b"ustar\0") || rest.starts_with(b"ustar  \0")
}

/// The files of a tar archive.
pub fn files(archive: &[u8]) -> Result<Files<'_>> {
    const END: [u8; 512] = [0; 512];
    let damaged = |error: std::io::Error| format!("the archive is damaged: {error}");
    let mut files = Files::new();
    let mut end = 0;
    for entry in tar::Archive::new(archive).entries().map_err(damaged)? {
        let entry = entry.map_err(damaged)?;
        let path = String::from_utf8_lossy(&entry.path_bytes()).into_owned();
        let path = path.trim_start_matches("./").trim_start_matches('/');
        let start = entry.raw_file_position() as usize;
        end = start.saturating_add(entry.size() as usize);
        let kind = entry.header().entry_type();
        // macOS puts the attributes of `name` in a file `._name`.
        let is_attributes = path.rsplit('/').next().is_some_and(|name| name.starts_with("._"));
        if kind.is_dir() || kind.is_pax_global_extensions() || is_attributes {
            continue;
        }
        let contents = archive.get(start..end).ok_or("the archive is cut short")?;
        if !kind.is_file() || files.insert(path.into(), contents).is_some() {
            return Err(format!("{path:?} is no plain file, or stands twice in the archive"));
        }
    }
    // An archive that was cut between two files would pass for a whole one.
    if !archive.get(end..).is_some_and(|rest| rest.ends_with(&END)) {
        return Err("the archive is cut short".into());
    }
    Ok(files)
}
