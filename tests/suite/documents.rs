//! Every `console` example in the README, the manual and the proofs is run, and must print what it
//! shows.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::common::Run;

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

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn pages() -> Vec<PathBuf> {
    let mut pages = vec![root().join("README.md")];
    for folder in ["docs", "proofs"] {
        let files = root().join(folder).read_dir().unwrap().map(|entry| entry.unwrap().path());
        pages.extend(files.filter(|file| file.extension().is_some_and(|ending| ending == "md")));
    }
    pages
}

/// The contents of the code blocks of one language.
fn blocks<'a>(page: &'a str, language: &str) -> Vec<&'a str> {
    let fence = format!("```{language}");
    page.split(&fence).skip(1).map(|rest| rest.split("```").next().unwrap()).collect()
}

/// A command after `$`, and the lines under it.
struct Example {
    command: String,
    expected: String,
}

impl Example {
    fn all_in(page: &str) -> Vec<Example> {
        let mut examples = Vec::new();
        for block in blocks(page, "console") {
            for text in block.replace("\\\n", " ").split("\n$ ").skip(1) {
                let (command, expected) = text.split_once('\n').unwrap_or((text, ""));
                examples.push(Example { command: command.into(), expected: expected.into() });
            }
        }
        examples
    }

    /// Runs it in `folder`. If it prints something else than it shows, that is the error.
    fn run(&self, folder: &Path) -> Result<(), String> {
        let programs = Path::new(env!("CARGO_BIN_EXE_lindemann")).parent().unwrap().display();
        let command = self.command.replace("scripts/cargo run --release --", "lindemann");
        let script = format!("PATH='{programs}':$PATH; {command}");
        let run = Run::of(Command::new("sh").args(["-c", &script]).current_dir(folder));
        let everything = format!("{}{}", run.stdout, run.stderr);
        let expected: Vec<&str> = self.expected.trim_end().lines().collect();
        let shows_error = expected.iter().any(|line| line.starts_with("error:"));
        let printed = if shows_error { &everything } else { &run.stdout };
        let has_failed = run.code == 2 && !printed.contains("error:");
        if has_failed || !lines_match(&expected, &Vec::from_iter(printed.lines())) {
            return Err(everything);
        }
        Ok(())
    }
}

#[cfg(unix)]
#[test]
fn examples_print_what_they_show() {
    let mut count = 0;
    let mut faults = Vec::new();
    for page in pages() {
        // The examples of one page may use one another's files.
        let scratch = tempfile::tempdir().unwrap();
        for folder in ["models", "proofs"] {
            copy_tree(&root().join(folder), &scratch.path().join(folder));
        }
        for example in Example::all_in(&std::fs::read_to_string(&page).unwrap()) {
            count += 1;
            if let Err(printed) = example.run(scratch.path()) {
                faults.push(format!("{}: $ {}\n{printed}", page.display(), example.command));
            }
        }
    }
    assert!(count > 10, "only {count} examples were found");
    assert!(faults.is_empty(), "these print something else:\n{}", faults.join("\n"));
}

#[test]
fn the_tutorial_shows_the_model_that_it_runs() {
    let shown = blocks(include_str!("../../docs/tutorial.md"), "prism");
    assert_eq!(shown[0].trim(), include_str!("../../models/servers.sm").trim());
}
