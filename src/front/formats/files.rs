//! Which files make up a model.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use crate::basics::error::{Error, Result};
use crate::basics::source::Source;

/// The extensions that go with `.tra`; the last two are old spellings.
const COMPANIONS: [&str; 6] = ["sta", "lab", "srew", "trew", "rews", "rewt"];

/// The stem of a file's name, its extension in lower case, and whether `.gz` follows that.
pub fn split_name(name: &str) -> (&str, String, bool) {
    let name = name.rsplit(['/', '\\']).next().unwrap_or(name);
    let plain = name
        .rsplit_once('.')
        .filter(|(_, last)| last.eq_ignore_ascii_case("gz"))
        .map(|(plain, _)| plain);
    let (stem, extension) = plain.unwrap_or(name).rsplit_once('.').unwrap_or((name, ""));
    (stem, extension.to_ascii_lowercase(), plain.is_some())
}

/// The extension in lower case, looking past `.gz`.
pub fn extension(name: &str) -> String {
    split_name(name).1
}

/// The text of the file, and after it those of its companions.
pub fn read_model(path: &Path) -> Result<Vec<Source>> {
    let first = Source::read(path)?;
    std::iter::once(Ok(first)).chain(companions(path)?.iter().map(Source::read)).collect()
}

/// For `m.tra`: `m.sta`, `m.lab`, `m.srew`, `m.trew`, and the numbered rewards `m1.srew`, `m2.srew` and so on.
pub fn companions(path: &Path) -> Result<Vec<PathBuf>> {
    let name = path.to_string_lossy();
    let (stem, extension, gzipped) = split_name(&name);
    if extension != "tra" {
        return Ok(Vec::new());
    }
    let directory =
        path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let entries = std::fs::read_dir(directory).map_err(|error| {
        Error::new(format!("cannot look for the files that go with {name}: {error}"))
    })?;
    let mut names: Vec<String> =
        entries.filter_map(|entry| entry.ok()?.file_name().into_string().ok()).collect();
    names.retain(|name| name.starts_with(stem));
    // Of a plain and a gzipped copy, the one that is like the .tra file comes last, and wins.
    names.sort_by_key(|name| (split_name(name).2 == gzipped, name.clone()));
    let is_model = |stem: &str| {
        names.iter().map(|name| split_name(name)).any(|parts| parts.0 == stem && parts.1 == "tra")
    };
    let place = |name: &str| {
        let (own, extension, _) = split_name(name);
        let kind = COMPANIONS.iter().position(|known| *known == extension)?;
        match own.strip_prefix(stem)? {
            "" => Some((0, kind)),
            number
                if kind >= 2
                    && number.bytes().all(|byte| byte.is_ascii_digit())
                    && !is_model(own) =>
            {
                Some((number.parse::<u32>().ok()?, kind))
            }
            _ => None,
        }
    };
    let found: BTreeMap<_, _> =
        names.iter().filter_map(|name| Some((place(name)?, name))).collect();
    // The numbers start at 1 and leave no gap; any others belong to a model with a longer name.
    let last =
        (1..).take_while(|number| found.keys().any(|(own, _)| own == number)).last().unwrap_or(0);
    Ok(found
        .into_iter()
        .filter(|((number, _), _)| *number <= last)
        .map(|(_, name)| path.with_file_name(name))
        .collect())
}
