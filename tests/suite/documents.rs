//! Every `console` example in the README, the manual and the proofs is run, and must print what it shows.

use std::path::{Path, PathBuf};
use std::process::Command;

fn copy_tree(from: &Path, to: &Path) {
    std::fs::create_dir_all(to).unwrap();
    for entry in from.read_dir().unwrap().map(Result::unwrap) {
        match entry.path() {
            path if path.is_dir() => copy_tree(&path, &to.join(entry.file_name())),
            path => drop(std::fs::copy(path, to.join(entry.file_name())).unwrap()),
        }
    }
}

/// `...` stands for any text.
fn line_matches(pattern: &str, line: &str) -> bool {
    match pattern.split_once("...") {
        None => pattern == line,
        Some((start, rest)) => line.strip_prefix(start).is_some_and(|line| {
            (0..=line.len()).any(|cut| line.get(cut..).is_some_and(|tail| line_matches(rest, tail)))
        }),
    }
}

/// A line of only `...` stands for any lines.
fn lines_match(patterns: &[&str], lines: &[&str]) -> bool {
    match patterns.split_first() {
        None => lines.is_empty(),
        Some((first, rest)) if first.trim() == "..." => {
            (0..=lines.len()).any(|cut| lines_match(rest, &lines[cut..]))
        }
        Some((first, rest)) => {
            lines.first().is_some_and(|line| line_matches(first.trim_end(), line.trim_end()))
                && lines_match(rest, &lines[1..])
        }
    }
}

#[cfg(unix)]
#[test]
fn examples_print_what_they_show() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut pages: Vec<PathBuf> = ["docs", "proofs"]
        .iter()
        .flat_map(|folder| root.join(folder).read_dir().unwrap())
        .map(|entry| entry.unwrap().path())
        .collect();
    pages.retain(|page| page.extension().is_some_and(|extension| extension == "md"));
    let programs = Path::new(env!("CARGO_BIN_EXE_lindemann")).parent().unwrap().display();
    let (mut count, mut faults) = (0, Vec::new());
    for page in pages.into_iter().chain([root.join("README.md")]) {
        let (text, scratch) =
            (std::fs::read_to_string(&page).unwrap(), tempfile::tempdir().unwrap());
        ["models", "proofs"]
            .iter()
            .for_each(|folder| copy_tree(&root.join(folder), &scratch.path().join(folder)));
        let blocks = text
            .split("```console")
            .skip(1)
            .map(|rest| rest.split("```").next().unwrap().replace("\\\n", " "));
        for example in blocks
            .flat_map(|block| block.split("\n$ ").skip(1).map(String::from).collect::<Vec<_>>())
        {
            let (command, expected) = example.split_once('\n').unwrap_or((&example, ""));
            let script = format!(
                "PATH='{programs}':$PATH; {}",
                command.replace("scripts/cargo run --release --", "lindemann")
            );
            let output =
                Command::new("sh").args(["-c", &script]).current_dir(&scratch).output().unwrap();
            let [stdout, stderr] =
                [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
            let expected: Vec<&str> = expected.trim_end().lines().collect();
            let shown = if expected.iter().any(|line| line.starts_with("error:")) {
                format!("{stdout}{stderr}")
            } else {
                stdout.to_string()
            };
            let has_failed = output.status.code() == Some(2) && !shown.contains("error:");
            count += 1;
            if has_failed || !lines_match(&expected, &shown.lines().collect::<Vec<_>>()) {
                faults.push(format!("{}: $ {command}\n{stdout}{stderr}", page.display()));
            }
        }
    }
    assert!(
        faults.is_empty() && count > 10,
        "{count} examples; these print something else:\n{}",
        faults.join("\n")
    );
}
