//! Ways to ask, and to judge what comes back.

use std::process::Command;

use lindemann::{Answer, Options, Source, Study};
use rug::Rational;
use rug::ops::Pow;

pub fn study(model: &str) -> Study {
    Study::new(Source::new("model.sm", model)).unwrap_or_else(|error| panic!("{error}\n{model}"))
}

pub fn options(change: impl FnOnce(&mut Options)) -> Options {
    let mut options = Options::default();
    change(&mut options);
    options
}

pub fn check_with(study: &Study, property: &str, options: &Options) -> Answer {
    study.check(property, options).unwrap_or_else(|error| panic!("{property}: {error}"))
}

pub fn check(model: &str, property: &str) -> Answer {
    check_with(&study(model), property, &Options::default())
}

/// The message with which the model or the property is refused.
pub fn refusal(model: &str, property: &str) -> String {
    let result = Study::new(Source::new("model.sm", model))
        .and_then(|study| study.check(property, &Options::default()));
    result.expect_err(property).to_string()
}

/// A decimal or a fraction, exactly.
pub fn number(text: &str) -> Rational {
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let digits: Rational =
        format!("{whole}{fraction}").parse().unwrap_or_else(|_| panic!("{text} is no number"));
    digits * Rational::from(10).pow(exponent.parse::<i32>().unwrap() - fraction.len() as i32)
}

pub fn bounds(answer: &Answer) -> (Rational, Rational) {
    let enclosure = answer.enclosure.as_ref().unwrap_or_else(|| panic!("no enclosure: {answer:?}"));
    (number(&enclosure.lower), number(&enclosure.upper))
}

/// One unit in the last place of a decimal with a point, and 0 for any other number.
fn last_place(text: &str) -> Rational {
    let (mantissa, exponent) = text.split_once('e').unwrap_or((text, "0"));
    match mantissa.split_once('.') {
        Some((_, places)) => {
            number(&format!("1e{exponent}")) * number(&format!("1e-{}", places.len()))
        }
        None => Rational::new(),
    }
}

/// Asserts that the answer has six digits and holds `expected`: a fraction, or a decimal whose last
/// digit may be rounded.
#[track_caller]
pub fn assert_value(answer: &Answer, expected: &str) {
    let (lower, upper) = bounds(answer);
    let value = number(expected);
    let slack = last_place(expected);
    assert!(
        lower <= value.clone() + &slack && value.clone() - slack <= upper,
        "{answer:?} misses {expected}"
    );
    assert!((upper - lower) * 1_000_000 <= value.abs(), "{answer:?} is too wide");
}

/// What a run of the program left.
pub struct Run {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

/// The program under test: this build, unless `LINDEMANN` names another.
pub fn program_path() -> std::path::PathBuf {
    std::path::absolute(
        std::env::var("LINDEMANN").unwrap_or_else(|_| env!("CARGO_BIN_EXE_lindemann").into()),
    )
    .unwrap()
}

/// The program, to be run in the root of the repository.
pub fn program() -> Command {
    let mut command = Command::new(program_path());
    command.current_dir(env!("CARGO_MANIFEST_DIR"));
    command
}

impl Run {
    pub fn of(command: &mut Command) -> Run {
        let output = command.output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Run {
            code: output.status.code().unwrap_or(-1),
            stdout: text(output.stdout),
            stderr: text(output.stderr),
        }
    }

    /// The lines of `--json`.
    pub fn answers(&self) -> Vec<serde_json::Value> {
        self.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}

pub fn run(arguments: &[&str]) -> Run {
    Run::of(program().args(arguments))
}

/// Runs the program under `ulimit` with this option.
pub fn run_limited(limit: &str, arguments: &[&str]) -> Run {
    let mut shell = Command::new("sh");
    shell
        .args(["-c", &format!("ulimit {limit}; exec \"$0\" \"$@\"")])
        .arg(program_path())
        .args(arguments);
    Run::of(shell.current_dir(env!("CARGO_MANIFEST_DIR")))
}
