//! Which files make up a model. A .tra file has companions beside it; any other stands alone.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use crate::basics::error::{Error, Result};
use crate::basics::source::Source;

/// The extensions of companions, in the order in which they are read. The last two are old
/// spellings.
const COMPANIONS: [&str; 6] = ["sta", "lab", "srew", "trew", "rews", "rewt"];

/// The name of a file without its folders, in parts: `m.TRA.gz` has `m`, `tra` and `.gz`.
pub struct FileName<'a> {
    pub stem: &'a str,
    /// In lower case.
    pub extension: String,
    /// Empty if the name tells of no compression.
    pub compression: &'static str,
}

impl FileName<'_> {
    pub fn of(path: &str) -> FileName<'_> {
        let name = path.rsplit(['/', '\\']).next().unwrap_or(path);
        let (plain, compression) = match name.rsplit_once('.') {
            Some((plain, last)) if last.eq_ignore_ascii_case("gz") => (plain, ".gz"),
            Some((plain, last)) if last.eq_ignore_ascii_case("xz") => (plain, ".xz"),
            _ => (name, ""),
        };
        let (stem, extension) = plain.rsplit_once('.').unwrap_or((name, ""));
        FileName { stem, extension: extension.to_ascii_lowercase(), compression }
    }
}

/// The extension in lower case, looking past that of a compression.
pub fn extension(name: &str) -> String {
    FileName::of(name).extension
}

/// The text of the file, and after it those of its companions.
pub fn read_model(path: &Path) -> Result<Vec<Source>> {
    let mut sources = vec![Source::read(path)?];
    for companion in companions(path)? {
        sources.push(Source::read(companion)?);
    }
    Ok(sources)
}

/// What a companion holds. Companions are read in the order of their roles.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Role {
    /// The number of the reward structure in a name such as `m2.srew`, or else 0.
    number: u32,
    /// An index into [`COMPANIONS`].
    kind: usize,
}

impl Role {
    /// The role of the file `name` in the model `stem.tra`, given the other names in its folder.
    fn of(name: &str, stem: &str, neighbours: &[String]) -> Option<Role> {
        let name = FileName::of(name);
        let kind = COMPANIONS.iter().position(|known| *known == name.extension)?;
        let digits = name.stem.strip_prefix(stem)?;
        if digits.is_empty() {
            return Some(Role { number: 0, kind });
        }
        let is_reward = name.extension.contains("rew");
        let is_numbered = digits.bytes().all(|byte| byte.is_ascii_digit());
        let has_own_model = neighbours
            .iter()
            .map(|other| FileName::of(other))
            .any(|other| other.stem == name.stem && other.extension == "tra");
        if !is_reward || !is_numbered || has_own_model {
            return None;
        }
        Some(Role { number: digits.parse().ok()?, kind })
    }
}

/// For `m.tra`: `m.sta`, `m.lab`, `m.srew`, `m.trew`, and the numbered rewards `m1.srew`,
/// `m2.srew` and so on.
pub fn companions(path: &Path) -> Result<Vec<PathBuf>> {
    let whole_name = path.to_string_lossy();
    let main = FileName::of(&whole_name);
    if main.extension != "tra" {
        return Ok(Vec::new());
    }
    let mut names = names_beside(path)?;
    names.retain(|name| name.starts_with(main.stem));
    // Of a plain and a compressed copy, the one that is like the .tra file comes last, and wins.
    names.sort_by_key(|name| (FileName::of(name).compression == main.compression, name.clone()));
    let mut found = BTreeMap::new();
    for name in &names {
        if let Some(role) = Role::of(name, main.stem, &names) {
            found.insert(role, path.with_file_name(name));
        }
    }
    // The numbers start at 1 and leave no gap; any others belong to a model with a longer name.
    let mut gap = 1;
    while found.keys().any(|role| role.number == gap) {
        gap += 1;
    }
    found.retain(|role, _| role.number < gap);
    Ok(found.into_values().collect())
}

fn names_beside(path: &Path) -> Result<Vec<String>> {
    let folder = path.parent().filter(|parent| !parent.as_os_str().is_empty());
    let entries = std::fs::read_dir(folder.unwrap_or(Path::new("."))).map_err(|error| {
        Error::new(format!("cannot look for the files that go with {}: {error}", path.display()))
    })?;
    Ok(entries.filter_map(|entry| entry.ok()?.file_name().into_string().ok()).collect())
}
