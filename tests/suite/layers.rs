//! The folders of src/ import in one direction, as docs/architecture.md draws them.

use std::path::{Path, PathBuf};

/// Each may import from those before it.
const LAYERS: &[&str] = &["basics", "front", "verifier", "engine", "library", "cli"];
const ENGINE: &[&str] = &[
    "convert",
    "interval",
    "instructions",
    "scalar",
    "context",
    "lump",
    "linear",
    "transient",
    "enclose",
    "exact",
    "duration",
    "ladder",
    "certify",
];
const FRONT: &[&str] = &[
    "syntax",
    "model",
    "formats",
    "chain",
    "plan",
    "cut",
    "logic",
    "inputs",
    "initial_distribution",
];
const LIBRARY: &[&str] = &["lookup", "output", "sweep", "report", "export", "study", "audit"];

fn rust_files(path: &Path) -> Vec<PathBuf> {
    match path.read_dir() {
        Ok(entries) => entries.flat_map(|entry| rust_files(&entry.unwrap().path())).collect(),
        Err(_) if path.extension().is_some_and(|extension| extension == "rs") => vec![path.into()],
        Err(_) => Vec::new(),
    }
}

/// The paths from the crate's root that a file names, with `super` resolved.
fn paths_named(module: &[String], text: &str) -> Vec<Vec<String>> {
    let code: String =
        text.lines().map(|line| line.split("//").next().unwrap()).collect::<Vec<_>>().join(" ");
    // Inside an inline module of tests, `super` is the file itself.
    let code = code.split("mod tests {").next().unwrap();
    let mut paths = Vec::new();
    for word in code.split(|c: char| !c.is_alphanumeric() && c != '_' && c != ':') {
        let parts: Vec<&str> = word.split("::").collect();
        let ups = parts.iter().take_while(|part| **part == "super").count();
        let (root, rest) = match parts[0] {
            "crate" => (&module[..0], &parts[1..]),
            "super" => (&module[..module.len() - ups], &parts[ups..]),
            _ => continue,
        };
        paths.push(root.iter().cloned().chain(rest.iter().map(|part| part.to_string())).collect());
    }
    paths
}

/// Asserts that `order` lists every module in `folder`, and that none names a later one.
fn assert_ordered(folder: &[&str], order: &[&str]) {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let rank = |path: &[String]| {
        let is_inside = path.len() > folder.len() && path[..folder.len()] == *folder;
        is_inside.then(|| order.iter().position(|name| *name == path[folder.len()])).flatten()
    };
    for file in rust_files(&source.join(folder.join("/"))) {
        let relative = file.strip_prefix(&source).unwrap().with_extension("");
        let mut module: Vec<String> =
            relative.iter().map(|part| part.to_string_lossy().into()).collect();
        module.retain(|part| !["mod", "lib", "main"].contains(&part.as_str()));
        if module.len() == folder.len() {
            continue;
        }
        let own =
            rank(&module).unwrap_or_else(|| panic!("{} has no place in the order", file.display()));
        for path in paths_named(&module, &std::fs::read_to_string(&file).unwrap()) {
            assert!(
                rank(&path).is_none_or(|other| other <= own),
                "{} imports {}",
                file.display(),
                path.join("::")
            );
        }
    }
}

#[test]
fn imports_point_one_way() {
    assert_ordered(&[], LAYERS);
    assert_ordered(&["front"], FRONT);
    assert_ordered(&["engine"], ENGINE);
    assert_ordered(&["library"], LIBRARY);
}
